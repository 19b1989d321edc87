"""Decides what each backend may see. It runs before anything is written to a spool."""

from tracespool.privacy.masking import Mask
from tracespool.privacy.policy import Policy
from tracespool.privacy.redaction import Redactor

__all__ = ["Mask", "Policy", "Redactor"]
