"""Decides what each backend may see. It runs before anything is written to a spool."""

from tracespool.engine.privacy.masking import Mask
from tracespool.engine.privacy.policy import Policy, is_sampled, redactor_for
from tracespool.engine.privacy.redaction import Redactor

__all__ = ["Mask", "Policy", "Redactor", "is_sampled", "redactor_for"]
