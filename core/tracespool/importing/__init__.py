"""Runs files, folders and standard input through the pipeline."""

from tracespool.importing.run import Import, Outcome

__all__ = ["Import", "Outcome"]
