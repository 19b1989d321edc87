"""Turns a stream of events into a few finished observations."""

from tracespool.consolidator.machine import Consolidator
from tracespool.consolidator.shapes import Shape

__all__ = ["Consolidator", "Shape"]
