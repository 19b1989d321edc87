"""Moves observations from a spool to its backend."""

from tracespool.delivery.destination import Destination

__all__ = ["Destination"]
