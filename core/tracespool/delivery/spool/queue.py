"""Queue operations, each one ledger transaction.

A file is synced before the ledger names it, and removed only after the ledger has let it go. So a crash
at any point leaves at worst a file that the ledger does not know, which the next write or start adopts or removes.
"""

import sqlite3
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from tracespool.delivery.spool import ledger, segments
from tracespool.delivery.spool.ledger import EXHAUSTED, PENDING, REJECTED, Status
from tracespool.settings import schema
from tracespool.system import folders
from tracespool.system.database import LISTED, Database, as_list

LEDGER = "ledger.db"
_SEGMENT_BYTES = 3_000_000
_NEXT = f"items WHERE state = {PENDING} ORDER BY deaths, id LIMIT ?"


class Item(NamedTuple):
    id: int
    key: str
    segment: int
    attempts: int
    payload: bytes


class Spool:
    """Safe to share among threads and processes. Any method may raise StorageError, changing nothing.

    Without `keeps_keys`, it forgets a key once that is delivered.
    """

    def __init__(
        self, folder: Path, limits: schema.Spool, clock: Callable[[], float], *, keeps_keys: bool = True
    ) -> None:
        self._keeps_keys = keeps_keys
        self.folder = folder
        self._limits = limits
        self._clock = clock
        advice = (
            "Move that file away: the queued items beside it are then taken up again. It is also the record of what "
            "was sent, so the next import would send that backend all history again: give it --since."
        )
        self._ledger = Database(folder / LEDGER, ledger.MIGRATIONS, if_damaged=advice)
        self._recovered = -1
        self._unneeded: list[int] = []
        self._cached: dict[int, dict[str, bytes]] = {}
        self._compacted: set[int] = set()

    @staticmethod
    def folders_in(root: Path) -> list[Path]:
        """`spool.dir` may be a folder that holds other things too."""
        return sorted({path.parent for name in (LEDGER, "[0-9]" * 12 + ".jsonl") for path in root.glob(f"*-*/{name}")})

    @staticmethod
    def backend_of(name: str) -> str:
        """A spool's folder is named after its backend, and then a hash."""
        return name.rpartition("-")[0]

    @property
    def largest_item(self) -> int:
        return self._limits.max_bytes // 2

    def exists(self) -> bool:
        return self._ledger.path.is_file()

    def append(
        self, payloads: Mapping[str, bytes], *, evict: bool = True, incomplete: Mapping[str, bytes] = {}
    ) -> tuple[int, dict[str, bytes]]:
        """Queue the payloads whose keys are new. Returns their number, and those left for lack of room.

        `incomplete` says, for calls that may yet be completed, what they spent so far.
        """
        with self._change() as db:
            fresh = self._unknown(db, payloads)
            queued = 0
            for group, size in self._groups(fresh):
                while ledger.number(db, "bytes") + size > self._limits.max_bytes:
                    oldest = db.execute("SELECT min(id) FROM segments").fetchone()[0]
                    if oldest is None:
                        break
                    if not evict:
                        return queued, dict(list(fresh.items())[queued:])
                    self._drop_segment(db, "size_limit", oldest)
                self._store(db, group, fresh)
                spent = [(key, incomplete[key].decode()) for key in incomplete.keys() & group.keys()]
                db.executemany("INSERT OR IGNORE INTO incomplete VALUES (?, ?)", spent)
                queued += len(group)
            return queued, {}

    def known(self, keys: Iterable[str]) -> set[str]:
        with self._ledger.transaction() as db:
            return self._known(db, keys)

    def incomplete(self, keys: Iterable[str]) -> dict[str, str]:
        with self._ledger.transaction() as db:
            rows = _select(db, "key, spent", f"incomplete WHERE key {LISTED}", *as_list(keys))
        return {row[0]: row[1] for row in rows}

    def receipts(self) -> dict[str, str]:
        """What `keep_receipts` was given. The one for the part "" goes when any key is forgotten."""
        if not self.exists():
            return {}
        with self._ledger.transaction() as db:
            return dict(db.execute("SELECT part, receipt FROM imported"))

    def keep_receipts(self, receipts: Mapping[str, str]) -> None:
        with self._change() as db:
            db.executemany("INSERT OR REPLACE INTO imported VALUES (?, ?)", receipts.items())

    def delivered(self, keys: Iterable[str]) -> set[str]:
        with self._ledger.transaction() as db:
            known = self._known(db, keys)
            return known - {key for (key,) in _select(db, "key", f"items WHERE key {LISTED}", *as_list(known))}

    def is_empty(self) -> bool:
        with self._change() as db:  # which first takes up any files that the ledger lacks
            return not db.execute("SELECT 1 FROM items").fetchone()

    def has_pending(self) -> bool:
        with self._ledger.transaction() as db:
            return bool(db.execute(f"SELECT 1 FROM items WHERE state = {PENDING}").fetchone())

    def take(self, count: int, max_bytes: int) -> tuple[list[Item], bool]:
        """The next pending items, which stay queued, and whether more wait behind them.

        Items that have been dead letters come last and in ever smaller batches, so that one item which
        makes a server fail cannot keep others out for good.
        """
        with self._change() as db:
            rows = sorted(_select(db, "deaths, id, key, segment, attempts", _NEXT, count + 1))
            items: list[Item] = []
            for deaths, id, key, segment, attempts in rows:
                if deaths != rows[0][0] or len(items) >= max(1, count >> deaths):
                    break
                payload = (self._cached.get(segment) or self._load(db, segment)).get(key)
                if payload is not None:
                    max_bytes -= len(payload)
                    if items and max_bytes < 0:
                        break
                    items.append(Item(id, key, segment, attempts, payload))
            return items, len(rows) > len(items)

    def newest(self) -> Item | None:
        """The pending item that came last."""
        with self._change() as db:
            last = f"SELECT id, key, segment, attempts FROM items WHERE state = {PENDING} ORDER BY id DESC LIMIT 1"
            for id, key, segment, attempts in db.execute(last).fetchall():
                if payload := self._load(db, segment).get(key):
                    return Item(id, key, segment, attempts, payload)
            return None

    def acknowledge(self, items: Sequence[Item]) -> None:
        with self._change() as db:
            gone = db.execute(f"DELETE FROM items WHERE id {LISTED}", _ids(items)).rowcount
            if not self._keeps_keys:
                db.execute(f"DELETE FROM keys WHERE key {LISTED}", as_list([item.key for item in items]))
            elif gone < len(items):  # a limit dropped some while they were on the wire
                db.executemany("INSERT OR IGNORE INTO keys VALUES (?)", [(item.key,) for item in items])
            ledger.add(db, {"delivered": gone})
            ledger.note(db, last_success=self._clock())
            db.execute("UPDATE items SET state = ?, attempts = 0 WHERE state = ?", (PENDING, EXHAUSTED))
            self._tidy(db, {item.segment for item in items})

    def count_attempt(self, items: Sequence[Item], allowed: int) -> int:
        """Returns how many of them this made dead letters."""
        with self._change() as db:
            db.execute(f"UPDATE items SET attempts = attempts + 1 WHERE id {LISTED}", _ids(items))
            bury = f"UPDATE items SET state = ?, deaths = deaths + 1 WHERE attempts >= ? AND id {LISTED}"
            return db.execute(bury, (EXHAUSTED, allowed, *_ids(items))).rowcount

    def reject(self, items: Sequence[Item]) -> None:
        with self._change() as db:
            db.execute(f"UPDATE items SET state = ? WHERE id {LISTED}", (REJECTED, *_ids(items)))

    def compact(self) -> None:
        """Rewrite the files that only dead letters keep alive, without the lines that have left the queue."""
        with self._change() as db:
            if not db.execute(f"SELECT 1 FROM items WHERE state = {PENDING}").fetchone():
                self._expire(db)
            dead = f"SELECT DISTINCT segment FROM items WHERE state > {PENDING}"
            pending = f"SELECT 1 FROM items WHERE segment = ? AND state = {PENDING}"
            for (number,) in db.execute(dead).fetchall():
                if number not in self._compacted and not db.execute(pending, (number,)).fetchone():
                    self._compact(db, number)

    def revive(self, *, rejected_too: bool = False) -> int:
        with self._change() as db:
            revive = "UPDATE items SET state = ?, attempts = 0 WHERE state IN (?, ?)"
            return db.execute(revive, (PENDING, EXHAUSTED, REJECTED if rejected_too else None)).rowcount

    def purge(self, *, dead_only: bool = False, forget_keys: bool = False) -> int:
        with self._change() as db:
            purged = self._drop(db, "purged", "state >= ?", EXHAUSTED if dead_only else PENDING)
            if forget_keys:
                db.execute("DELETE FROM keys WHERE key NOT IN (SELECT key FROM items)")
                db.execute("DELETE FROM incomplete")
        with self._change() as db:  # only now, or a crash could leave the ledger naming lost lines
            for (number,) in db.execute("SELECT id FROM segments").fetchall():
                self._compact(db, number)
        return purged

    def discard(self, items: Sequence[Item], reason: str) -> int:
        with self._change() as db:
            return self._drop(db, reason, f"id {LISTED}", *_ids(items))

    def contents(self) -> Iterator[list[Item]]:
        """All that is pending or dead, a file at a time."""
        with self._change() as db:
            numbers = [number for (number,) in db.execute("SELECT id FROM segments ORDER BY id")]
        for number in numbers:
            with self._change() as db:
                payloads = self._load(db, number)
                rows = _select(db, "id, key", "items WHERE segment = ?", number)
            yield [Item(id, key, number, 0, payloads[key]) for id, key in rows]

    def count_unqueued(self, fate: str, count: int) -> None:
        """Count items that never reached a file: delivered, or dropped for this reason."""
        with self._change() as db:
            ledger.add(db, {"accepted": count, fate if fate == ledger.DELIVERED else f"dropped.{fate}": count})
            if fate == ledger.DELIVERED:
                ledger.note(db, last_success=self._clock())

    def pause(self, seconds: float) -> None:
        """Record a server's Retry-After, for every process to honour."""
        with self._change() as db:
            ledger.note(db, paused_until=self._clock() + seconds)

    def pause_left(self) -> float:
        with self._ledger.transaction() as db:
            return ledger.number(db, "paused_until") - self._clock()

    def note_identity(self, address: str, history: str | None) -> None:
        with self._change() as db:
            ledger.note(db, address=address, history=history)

    def identity(self) -> tuple[str | None, str | None]:
        with self._ledger.transaction() as db:
            facts = dict(db.execute("SELECT name, value FROM facts"))
            return facts.get("address"), facts.get("history")

    def note_error(self, outcome: str, reason: str) -> None:
        with self._change() as db:
            ledger.note(db, last_outcome=outcome, last_error=reason, last_error_at=self._clock())
            self._expire(db)  # not before, since what is old deserves one more attempt

    def status(self) -> Status:
        with self._change() as db:
            return ledger.read(db)

    def take_untold_losses(self) -> dict[str, int]:
        """By reason: what was dropped since this was last asked, for a command to say."""
        with self._change() as db:
            lost = {why: count for why, count in ledger.read(db).dropped.items() if why not in ledger.NO_LOSS}
            untold = {why: count - int(ledger.number(db, f"told.{why}")) for why, count in lost.items()}
            ledger.add(db, {f"told.{why}": count for why, count in untold.items()})
            return {why: count for why, count in untold.items() if count}

    def close(self) -> None:
        self._ledger.close()

    @contextmanager
    def _change(self) -> Iterator[sqlite3.Connection]:
        unneeded: list[int] = []
        try:
            with self._ledger.transaction(write=True) as db:
                self._unneeded = unneeded
                if self._recovered != (ledger_file := self._ledger.replacements):
                    self._cached, self._compacted = {}, set()
                    self._recover(db)
                yield db
        except BaseException:
            self._cached = {}  # it may reflect a repair that was rolled back
            raise
        self._recovered = ledger_file
        for number in unneeded:
            self._cached.pop(number, None)
            with suppress(OSError):  # Windows refuses while another process reads it; the next start tries again
                segments.path_of(self.folder, number).unlink()

    def _recover(self, db: sqlite3.Connection) -> None:
        for draft in self.folder.glob("*.tmp"):  # no one else can be writing: we hold the ledger
            draft.unlink()
        listed = {number for (number,) in db.execute("SELECT id FROM segments")}
        newest = db.execute("SELECT total(seq) FROM sqlite_sequence WHERE name = 'segments'").fetchone()[0]
        for number in folders.numbered_files(self.folder):
            if number > newest:
                path = segments.path_of(self.folder, number)
                payloads, status = segments.read(path).payloads, path.stat()
                db.execute("INSERT INTO segments VALUES (?, ?, ?)", (number, status.st_size, self._clock()))
                self._enlist(db, number, list(self._unknown(db, payloads)), status.st_size)
                self._load(db, number)
                self._tidy(db, [number])
            elif number not in listed:
                self._unneeded.append(number)

    def _known(self, db: sqlite3.Connection, keys: Iterable[str]) -> set[str]:
        return {key for (key,) in _select(db, "key", f"keys WHERE key {LISTED}", *as_list(keys))}

    def _unknown(self, db: sqlite3.Connection, payloads: Mapping[str, bytes]) -> dict[str, bytes]:
        known = self._known(db, payloads) if payloads else ()
        return {key: payload for key, payload in payloads.items() if key not in known}

    def _groups(self, payloads: dict[str, bytes]) -> Iterator[tuple[dict[str, bytes], int]]:
        limit = min(_SEGMENT_BYTES, self._limits.max_bytes // 10)
        group: dict[str, bytes] = {}
        size = 0
        for key, payload in payloads.items():
            if group and size + len(payload) > limit:
                yield group, size
                group, size = {}, 0
            group[key] = payload
            size += len(payload) + segments.LINE_OVERHEAD
        if group:
            yield group, size

    def _store(self, db: sqlite3.Connection, group: dict[str, bytes], coming: Container[str]) -> None:
        number = db.execute("INSERT INTO segments VALUES (NULL, 0, ?)", (self._clock(),)).lastrowid or 0
        path = segments.path_of(self.folder, number)
        # A writer that was killed while it committed has left this file. Its lines must stay: if we die as well,
        # SQLite may find that commit in its log, and the ledger then names them.
        left = segments.read(path).payloads
        size = segments.write(path, left | group)
        db.execute("UPDATE segments SET bytes = ? WHERE id = ?", (size, number))
        orphans = self._unknown(db, {key: left[key] for key in left if key not in coming})
        self._enlist(db, number, [*orphans, *group], size)

    def _enlist(self, db: sqlite3.Connection, number: int, keys: list[str], size: int) -> None:
        listed = as_list(keys)
        db.execute("INSERT INTO keys SELECT value FROM json_each(?)", listed)
        db.execute("INSERT INTO items (key, segment) SELECT value, ? FROM json_each(?)", (number, *listed))
        ledger.add(db, {"accepted": len(keys), "bytes": size})

    def _members(self, db: sqlite3.Connection, number: int) -> list[str]:
        return [key for (key,) in _select(db, "key", "items WHERE segment = ?", number)]

    def _load(self, db: sqlite3.Connection, number: int) -> dict[str, bytes]:
        content = segments.read(segments.path_of(self.folder, number))
        lost = [key for key in self._members(db, number) if key not in content.payloads]
        if lost or content.damaged_lines:
            strays = max(0, content.damaged_lines - len(lost))
            ledger.add(db, {"accepted": strays, "dropped.corrupt": strays})
            self._rewrite(db, number, content.payloads)
            self._drop(db, "corrupt", f"key {LISTED}", *as_list(lost))
        self._cached = {number: content.payloads}
        return content.payloads

    def _expire(self, db: sqlite3.Connection) -> None:
        oldest_allowed = self._clock() - self._limits.max_age_days * 86_400
        while oldest := db.execute("SELECT id, created FROM segments ORDER BY id LIMIT 1").fetchone():
            if oldest[1] >= oldest_allowed:
                break
            self._drop_segment(db, "age_limit", oldest[0])

    def _drop_segment(self, db: sqlite3.Connection, reason: str, number: int) -> None:
        if not self._drop(db, reason, "segment = ?", number):
            self._tidy(db, [number])

    def _drop(self, db: sqlite3.Connection, reason: str, where: str, value: object) -> int:
        """Their keys go too, so that an import can bring the items back."""
        rows = _select(db, "key, segment", f"items WHERE {where}", value)
        db.execute(f"DELETE FROM items WHERE {where}", (value,))
        db.execute(f"DELETE FROM keys WHERE key {LISTED}", as_list([key for key, _ in rows]))
        ledger.add(db, {f"dropped.{reason}": len(rows)})
        self._tidy(db, {segment for _, segment in rows})
        return len(rows)

    def _tidy(self, db: sqlite3.Connection, numbers: Iterable[int]) -> None:
        """Let go of each file that holds nothing of use."""
        for number in numbers:
            if not db.execute("SELECT 1 FROM items WHERE segment = ?", (number,)).fetchone():
                self._resize(db, number, 0)
                db.execute("DELETE FROM segments WHERE id = ?", (number,))
                self._unneeded.append(number)

    def _compact(self, db: sqlite3.Connection, number: int) -> None:
        payloads, members = self._load(db, number), self._members(db, number)
        if 0 < len(members) < len(payloads):
            self._rewrite(db, number, {key: payloads[key] for key in members})
        self._compacted.add(number)

    def _rewrite(self, db: sqlite3.Connection, number: int, payloads: dict[str, bytes]) -> None:
        self._resize(db, number, segments.write(segments.path_of(self.folder, number), payloads))

    def _resize(self, db: sqlite3.Connection, number: int, size: int) -> None:
        before = db.execute("SELECT total(bytes) FROM segments WHERE id = ?", (number,)).fetchone()[0]
        db.execute("UPDATE segments SET bytes = ? WHERE id = ?", (size, number))
        ledger.add(db, {"bytes": size - int(before)})


def _select(db: sqlite3.Connection, columns: str, rest: str, value: object) -> list[list[Any]]:
    """Rows in no particular order, fetched in one step for the reason that `database.insert_rows` gives."""
    query = f"SELECT json_group_array(json_array({columns})) FROM (SELECT {columns} FROM {rest})"
    rows: list[list[Any]] = msgspec.json.decode(db.execute(query, (value,)).fetchone()[0])
    return rows


def _ids(items: Sequence[Item]) -> tuple[str]:
    return as_list([item.id for item in items])
