"""The durable queue of one destination."""

from tracespool.spool.books import Books
from tracespool.spool.queue import Item, Spool

__all__ = ["Books", "Item", "Spool"]
