"""Finds what was said or done. The text is taken as it is, whatever signs it holds, and case is ignored."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from tracespool.backends.local.texts import plain
from tracespool.insights.selection import matching
from tracespool.insights.store import TITLE, Store
from tracespool.model.rewriting import valid_unicode

LONGEST_QUERY, MOST_PHRASES = 1000, 100
_BEFORE, _AFTER = 30, 130


@dataclass(frozen=True)
class Hit:
    session: str
    title: str
    project: str | None
    start_us: int
    key: str
    found_in: str
    """`prompt`, `answer`, or a tool's name."""
    snippet: str


def find(store: Store, phrases: Sequence[str], period: tuple[int, int], limit: int) -> tuple[list[Hit], int]:
    """The newest texts that hold every phrase, and how many there are in all."""
    phrases = [*map(as_sought, phrases)]
    conditions = [matching("text", ["", phrase, ""]) for phrase in phrases]
    wanted, values = [sql for sql, _ in conditions], [value for _, (value,) in conditions]
    if store.selection:
        selected, more = store.selection.of_others()
        wanted.append(f"EXISTS (SELECT 1 FROM observations WHERE key = texts.key AND {selected})")
        values += more
    query = f"""
        SELECT session, {TITLE}, project, texts.start_us, key, role, text, matches FROM (
            SELECT rowid AS found, count(*) OVER () AS matches FROM texts
            WHERE start_us >= ? AND start_us < ? AND {" AND ".join(wanted)} ORDER BY start_us DESC LIMIT ?
        ) JOIN texts ON texts.rowid = found JOIN sessions ON id = session ORDER BY texts.start_us DESC, role
    """
    rows = store.query(query, *period, *values, limit)
    hits = [
        Hit(session, title, project, start_us, key, role, _snippet(text, phrases[0]))
        for session, title, project, start_us, key, role, text, _ in rows
    ]
    return hits, rows[0][-1] if rows else 0


def place_of(phrase: str, text: str) -> tuple[int, int]:
    """Where it first starts and ends in a hit's text."""
    match = re.search(re.escape(as_sought(phrase)), text, re.IGNORECASE)
    return match.span() if match else (0, 0)


def as_sought(phrase: str) -> str:
    return plain(valid_unicode(phrase))


def _snippet(text: str, phrase: str) -> str:
    start, end = place_of(phrase, text)
    start, end = max(0, start - _BEFORE), end + _AFTER
    return "…" * (start > 0) + text[start:end].strip() + "…" * (end < len(text))
