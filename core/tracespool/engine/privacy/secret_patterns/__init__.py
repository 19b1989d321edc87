"""Finds secrets by their own shape and by what carries them. Ordinary code, hashes and UUIDs must not match.

RE2 finds candidates in linear time. Python then judges each by a bounded stretch of the text around it.
"""

from tracespool.engine.privacy.secret_patterns.json_in_text import find_in_json
from tracespool.engine.privacy.secret_patterns.layout import find_behind_layout
from tracespool.engine.privacy.secret_patterns.searching import find, is_suspicious
from tracespool.engine.privacy.secret_patterns.structures import is_secret_field, is_telling, secrets_in

__all__ = [
    "find",
    "find_behind_layout",
    "find_in_json",
    "is_secret_field",
    "is_suspicious",
    "is_telling",
    "secrets_in",
]
