"""The local store's tables, and the row that holds an observation."""

import math
import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from tracespool.backends.local import texts
from tracespool.backends.local.corrections import Grade
from tracespool.engine.enrich import list_prices
from tracespool.model.observations import Observation
from tracespool.system.database import Database, Migration

decode = msgspec.json.Decoder(Observation).decode

# `body` is the record. The other columns repeat parts of it so that reports can run on the two partial
# indexes alone, without touching any content.
MIGRATIONS: tuple[Migration, ...] = (
    """
    CREATE TABLE observations (
        key TEXT NOT NULL UNIQUE,
        session TEXT NOT NULL,
        kind TEXT NOT NULL,
        start_us INTEGER NOT NULL,
        duration_us INTEGER NOT NULL,
        failed INTEGER NOT NULL,
        title_call INTEGER NOT NULL,
        name TEXT,
        agent TEXT,
        project TEXT,
        input INTEGER,
        output INTEGER,
        reasoning INTEGER,
        cache_read INTEGER,
        cache_write INTEGER,
        cost REAL,
        cost_source TEXT,
        body TEXT NOT NULL
    );
    CREATE INDEX by_session ON observations (session);
    CREATE INDEX calls ON observations (
        start_us, kind, session, name, agent, project, failed, title_call,
        input, output, reasoning, cache_read, cache_write, cost, cost_source
    ) WHERE kind = 'generation';
    CREATE INDEX tools ON observations (start_us, kind, name, duration_us, failed) WHERE kind = 'tool';
    CREATE TABLE sessions (
        id TEXT PRIMARY KEY, title TEXT, name TEXT, project TEXT, start_us INTEGER NOT NULL, end_us INTEGER NOT NULL
    ) WITHOUT ROWID;
    CREATE INDEX recent ON sessions (end_us)
    """,
    """
    ALTER TABLE observations ADD COLUMN cache_write_1h INTEGER;
    ALTER TABLE observations ADD COLUMN provider TEXT;
    ALTER TABLE observations ADD COLUMN priced_by TEXT;
    ALTER TABLE observations ADD COLUMN instead_of REAL;
    ALTER TABLE observations ADD COLUMN lacks_usage INTEGER;
    ALTER TABLE observations ADD COLUMN source TEXT;
    ALTER TABLE observations ADD COLUMN user TEXT;
    ALTER TABLE observations ADD COLUMN tags TEXT;
    ALTER TABLE observations ADD COLUMN grade TEXT;
    DROP INDEX calls;
    DROP INDEX tools;
    UPDATE observations SET
        provider = coalesce(json_extract(body, '$.provider'), ''),
        lacks_usage = kind = 'generation' AND input IS NULL AND cost_source = ''
            AND json_extract(body, '$.status_code') IS NULL,
        source = json_extract(body, '$.trace.source'),
        user = coalesce(json_extract(body, '$.trace.user_id'), ''),
        tags = coalesce(json_extract(body, '$.trace.tags'), '[]');
    CREATE INDEX calls ON observations (
        start_us, kind, session, name, provider, agent, project, source, user, tags, failed, title_call, lacks_usage,
        input, output, reasoning, cache_read, cache_write, cache_write_1h, cost, cost_source, priced_by, instead_of
    ) WHERE kind = 'generation';
    CREATE INDEX tools ON observations (
        start_us, kind, name, duration_us, failed, session, agent, project, source, user, tags
    ) WHERE kind = 'tool';
    CREATE INDEX failed_calls ON observations (session) WHERE kind = 'generation' AND failed;
    CREATE TABLE titles (session TEXT PRIMARY KEY, title TEXT NOT NULL, at_us INTEGER NOT NULL) WITHOUT ROWID;
    CREATE TABLE texts (
        key TEXT NOT NULL, role TEXT NOT NULL, session TEXT NOT NULL, start_us INTEGER NOT NULL, text TEXT NOT NULL
    );
    CREATE INDEX texts_by_session ON texts (session, role, start_us);
    CREATE TABLE purges (session TEXT PRIMARY KEY, until_us INTEGER NOT NULL) WITHOUT ROWID;
    CREATE TABLE purged (key TEXT PRIMARY KEY, session TEXT NOT NULL) WITHOUT ROWID;
    CREATE TABLE imported (part TEXT PRIMARY KEY, receipt TEXT NOT NULL) WITHOUT ROWID;
    CREATE TRIGGER read_again AFTER DELETE ON observations WHEN NOT old.failed
    BEGIN DELETE FROM imported WHERE part = ''; END
    """,
    lambda store: store.executemany(texts.PUT.format(rows="(?, ?, ?, ?, ?)"), _all_texts(store)),
)

_ROWS = """
    observations (
        key, session, kind, start_us, duration_us, failed, title_call, name, agent, project,
        input, output, reasoning, cache_read, cache_write, cache_write_1h, instead_of,
        cost, cost_source, provider, priced_by, lacks_usage, source, user, tags, grade, body
    ) VALUES {rows}
"""
# To undo any other kind of insert, or one that calls a function, SQLite copies each page to a temporary file first.
ADD = f"INSERT OR FAIL INTO {_ROWS}"
REPLACE = f"INSERT OR REPLACE INTO {_ROWS}"
ROW = f"({'?, ' * 26}CAST(? AS TEXT))"

_NULL = math.nan  # which SQLite stores as NULL
_NO_USAGE = (_NULL,) * 6
_encode = msgspec.json.Encoder().encode


def _all_texts(store: sqlite3.Connection) -> Iterator[texts.Row]:
    for (body,) in store.execute("SELECT body FROM observations"):
        with suppress(ValueError):  # one bad record must not keep the store shut
            yield from texts.rows_of(decode(body))


def open_store(path: Path) -> Database:
    return Database(path, MIGRATIONS, if_damaged="Move it away, and import again.", page_size=16_384)


class Record:
    """An observation as the tables hold it.

    Raises msgspec.ValidationError for one that could not be read back, as when a source gave a wrong type.
    """

    __slots__ = ("grade", "observation", "row", "texts")

    def __init__(self, observation: Observation) -> None:
        body = _encode(observation)
        decode(body)
        self.observation, self.grade = observation, Grade.of(observation)
        self.row = (*_columns(observation), _encode(self.grade).decode(), body)
        self.texts = texts.rows_of(observation)


def _columns(one: Observation) -> tuple[Any, ...]:
    """sqlite3 binds plain numbers and strings several times faster than it does None and bools."""
    usage, cost, trace = one.usage, one.cost, one.trace
    name = one.model if one.kind == "generation" else one.tool_name if one.kind == "tool" else one.name
    return (
        *(one.key, trace.session_id, one.kind, one.start_us, one.end_us - one.start_us),
        *(int(one.failed), int(one.is_title_call), name or "", one.agent or "", trace.project or ""),
        *(msgspec.structs.astuple(usage) if usage else _NO_USAGE),
        _NULL if cost is None or cost.instead_of is None else cost.instead_of,
        *((cost.total, cost.source) if cost else (0.0, "")),
        *(one.provider or "", list_prices.edition() if usage else "", int(one.lacks_usage)),
        *(trace.source, trace.user_id or "", _encode(trace.tags).decode()),
    )
