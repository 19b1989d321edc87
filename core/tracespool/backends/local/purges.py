"""Removes sessions and old turns, and keeps them out until the user asks for them again."""

import sqlite3
from collections.abc import Iterable, Sequence

from tracespool.backends.local import texts
from tracespool.model.observations import Observation
from tracespool.system.database import LISTED, as_list

_ANY_SESSION = ""
"""Its time holds for each session that has none of its own."""
_BEGAN = "coalesce(json_extract(body, '$.trace.start_us'), start_us)"
_NOTE = """
    INSERT INTO purges VALUES (?, ?)
    ON CONFLICT (session) DO UPDATE SET until_us = max(until_us, excluded.until_us)
"""


def remove_session(store: sqlite3.Connection, session: str, now_us: int) -> int:
    """A turn that it has later is stored as usual."""
    (end_us,) = store.execute("SELECT max(end_us) FROM sessions WHERE id = ?", (session,)).fetchone()
    store.execute(_NOTE, (session, max(now_us, (end_us or 0) + 1)))
    return _remove(store, [session], 2**62)


def remove_before(store: sqlite3.Connection, time_us: int, now_us: int) -> int:
    """Whole turns, by when they began."""
    store.execute(_NOTE, (_ANY_SESSION, min(time_us, now_us)))
    store.execute("UPDATE purges SET until_us = max(until_us, ?)", (min(time_us, now_us),))
    sessions = [id for (id,) in store.execute("SELECT id FROM sessions WHERE start_us < ?", (time_us,))]
    return _remove(store, sessions, time_us)


def lift(store: sqlite3.Connection) -> None:
    for table in ("purges", "purged"):
        store.execute(f"DELETE FROM {table}")
    store.execute("DELETE FROM imported WHERE part = ''")  # which voids the receipts for what was kept out


def restore(store: sqlite3.Connection, observations: Sequence[Observation]) -> None:
    """So that they come back by themselves if the store is emptied."""
    if not _has_purges(store):
        return
    store.execute(f"DELETE FROM purged WHERE key {LISTED}", as_list(one.key for one in observations))
    until = _times(store, observations)
    for session, began in {(one.trace.session_id, _began(one)) for one in observations}:
        if began < until[session]:
            until[session] = began
            store.execute("INSERT OR REPLACE INTO purges VALUES (?, ?)", (session, began))


def spared(store: sqlite3.Connection, observations: Sequence[Observation]) -> Sequence[Observation]:
    """Times keep out what the store never had, and keys the copy in a fork. What was restored may be corrected."""
    if not _has_purges(store):
        return observations
    until = _times(store, observations)
    keys = as_list(one.key for one in observations)
    purged, held = (
        {key for (key,) in store.execute(f"SELECT key FROM {table} WHERE key {LISTED}", keys)}
        for table in ("purged", "observations")
    )
    return [
        one
        for one in observations
        if one.key in held or (one.key not in purged and _began(one) >= until[one.trace.session_id])
    ]


def spared_titles(store: sqlite3.Connection, notices: Sequence[Observation]) -> Sequence[Observation]:
    """A session that the store lacks may be a purged one under another id, as when `session_id` was set."""
    if not _has_purges(store):
        return notices
    sessions = as_list(one.trace.session_id for one in notices)
    held = {id for (id,) in store.execute(f"SELECT id FROM sessions WHERE id {LISTED}", sessions)}
    return [one for one in spared(store, notices) if one.trace.session_id in held]


def _has_purges(store: sqlite3.Connection) -> bool:
    return bool(store.execute("SELECT 1 FROM purges").fetchone())


def _times(store: sqlite3.Connection, observations: Sequence[Observation]) -> dict[str, int]:
    """For each of their sessions, the time before which its turns are kept out."""
    sessions = {_ANY_SESSION, *(one.trace.session_id for one in observations)}
    noted = dict(store.execute(f"SELECT session, until_us FROM purges WHERE session {LISTED}", as_list(sessions)))
    return {session: noted.get(session, noted.get(_ANY_SESSION, 0)) for session in sessions}


def _began(one: Observation) -> int:
    return one.trace.start_us or one.start_us


def _remove(store: sqlite3.Connection, sessions: Iterable[str], before_us: int) -> int:
    listed = as_list(sessions)
    doomed = f"observations WHERE session {LISTED} AND {_BEGAN} < ?"
    store.execute(f"INSERT OR REPLACE INTO purged SELECT key, session FROM {doomed}", (*listed, before_us))
    keys = [key for (key,) in store.execute(f"SELECT key FROM {doomed}", (*listed, before_us))]
    texts.remove(store, keys)
    store.execute(f"DELETE FROM observations WHERE key {LISTED}", as_list(keys))
    first = "(SELECT min(start_us) FROM observations WHERE session = id)"
    store.execute(f"DELETE FROM sessions WHERE id {LISTED} AND {first} IS NULL", listed)
    store.execute(f"UPDATE sessions SET start_us = {first} WHERE id {LISTED}", listed)
    store.execute("DELETE FROM titles WHERE session NOT IN (SELECT id FROM sessions)")
    return len(keys)
