"""Reads the files that sources parse, however they were saved."""

from tracespool.reading.input import Input, Tally

__all__ = ["Input", "Tally"]
