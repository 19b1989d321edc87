"""Puts records into the local store's tables, keeping the better of two."""

import sqlite3
from collections.abc import Iterable, Sequence
from typing import Any

import msgspec

from tracespool.backends.local import schema, texts
from tracespool.backends.local.corrections import Grade, best_of, place_of
from tracespool.backends.local.schema import Record
from tracespool.model.observations import Observation
from tracespool.system.database import LISTED, as_list, insert_rows

_EXTEND_SESSION = """
    INSERT INTO sessions VALUES {rows} ON CONFLICT (id) DO UPDATE SET
        title = CASE WHEN excluded.end_us >= end_us THEN coalesce(excluded.title, title)
                     ELSE coalesce(title, excluded.title) END,
        project = coalesce(excluded.project, project),
        start_us = min(start_us, excluded.start_us),
        end_us = max(end_us, excluded.end_us)
"""
_NOTE_TITLE = """
    INSERT INTO titles VALUES {rows} ON CONFLICT (session) DO UPDATE SET title = excluded.title, at_us = excluded.at_us
    WHERE excluded.at_us >= at_us
"""
_APPLY_TITLES = f"""
    UPDATE sessions SET title = coalesce((SELECT title FROM titles WHERE session = id), title) WHERE id {LISTED}
"""
_UNGRADED = 1
"""The revision of what release 0.1 stored."""
_decode_grades = msgspec.json.Decoder(dict[str, Grade | None]).decode


def put(store: sqlite3.Connection, records: Sequence[Record]) -> tuple[int, int]:
    """Returns how many were new, and how many were corrections."""
    held = grades(store, [record.observation for record in records])
    best: dict[str, Record] = {}
    for record in records:
        key = record.observation.key
        if key not in held and key not in best:
            best[key] = record
        elif record.grade.improves_on(best[key].grade if key in best else held[key]):
            old = best[key].observation if key in best else _stored(store, key)
            best[key] = Record(best_of(old, record.observation))
    stored = [record.observation for record in best.values()]
    corrected = [one.key for one in stored if one.key in held]
    texts.remove(store, corrected)
    insert_rows(store, schema.REPLACE if corrected else schema.ADD, [one.row for one in best.values()], schema.ROW)
    insert_rows(store, texts.PUT, [row for record in best.values() for row in record.texts])
    sessions = _sessions(stored)
    insert_rows(store, _EXTEND_SESSION, sessions)
    store.execute(_APPLY_TITLES, as_list(session for session, *_ in sessions))
    _drop_earlier_attempts(store, stored)
    return len(stored) - len(corrected), len(corrected)


def retitle(store: sqlite3.Connection, notices: Sequence[Observation]) -> None:
    insert_rows(store, _NOTE_TITLE, [(one.trace.session_id, one.trace.title, one.start_us) for one in notices])
    store.execute(_APPLY_TITLES, as_list(one.trace.session_id for one in notices))


def grades(store: sqlite3.Connection, observations: Sequence[Observation]) -> dict[str, Grade]:
    """Of those that it holds."""
    query = f"SELECT json_group_object(key, json(grade)) FROM observations WHERE key {LISTED}"
    found = _decode_grades(store.execute(query, as_list(one.key for one in observations)).fetchone()[0])
    return {key: grade or Grade.of(_stored(store, key), _UNGRADED) for key, grade in found.items()}


def _drop_earlier_attempts(store: sqlite3.Connection, stored: Sequence[Observation]) -> None:
    """A stand-in goes once its call is there under a later attempt's key, whichever of them came first."""

    def calls(sessions: Iterable[str], only: str = "") -> list[Observation]:
        query = f"SELECT body FROM observations WHERE kind = 'generation' {only} AND session {LISTED}"
        return [schema.decode(body) for (body,) in store.execute(query, as_list(set(sessions)))]

    if stand_ins := [one for one in calls((one.trace.session_id for one in stored), "AND failed") if one.is_stand_in]:
        others = calls(one.trace.session_id for one in stored if one.is_stand_in and place_of(one))
        finished = {place_of(one) for one in (*stored, *others) if not one.is_stand_in} - {None}
        outlived = [one.key for one in stand_ins if place_of(one) in finished]
        texts.remove(store, outlived)
        store.execute(f"DELETE FROM observations WHERE key {LISTED}", as_list(outlived))


def _stored(store: sqlite3.Connection, key: str) -> Observation:
    return schema.decode(store.execute("SELECT body FROM observations WHERE key = ?", (key,)).fetchone()[0])


def _sessions(batch: Iterable[Observation]) -> list[tuple[Any, ...]]:
    grouped: dict[str, list[Observation]] = {}
    for one in batch:
        grouped.setdefault(one.trace.session_id, []).append(one)
    rows = []
    for session, members in grouped.items():
        title = next((one.trace.title for one in reversed(members) if one.trace.title), None)
        start, end = min(one.start_us for one in members), max(one.end_us for one in members)
        rows.append((session, title, members[0].trace.name, members[0].trace.project, start, end))
    return rows
