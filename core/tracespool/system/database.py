"""A versioned SQLite file that threads, processes and forks can share."""

import json
import os
import re
import sqlite3
import threading
import time
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import chain
from pathlib import Path, PurePath
from typing import Any, NoReturn

from tracespool.system import folders
from tracespool.system.errors import StorageError

LISTED = "IN (SELECT value FROM json_each(?))"
_BUSY_TIMEOUT = 30.0
_ROWS_AT_ONCE = 128

Migration = str | Callable[[sqlite3.Connection], object]


class Database:
    """Opens on first use, and again if the file is deleted or replaced.

    `migrations[n]` takes the schema from version n to n + 1.
    """

    def __init__(self, path: Path, migrations: Sequence[Migration], *, if_damaged: str, page_size: int = 4096) -> None:
        self.path = path
        self._migrations = migrations
        self._if_damaged = if_damaged
        self._page_size = page_size
        self._lock = threading.RLock()
        self._connection: sqlite3.Connection | None = None
        self._inode: int | None = None
        self.replacements = 0
        """How often it has found another file, or none, in the place of its own."""
        _instances.add(self)

    @contextmanager
    def transaction(self, *, write: bool = False, durable: bool = True) -> Iterator[sqlite3.Connection]:
        """One consistent view, or with `write` the one writer. Any disk fault becomes a StorageError.

        A power cut may undo a write that is not `durable`, and then all later ones too.
        """
        with self._lock:
            try:
                connection = self._connected(_inode_of(self.path))
                if write:
                    connection.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
                connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                with connection:
                    yield connection
            except (OSError, sqlite3.DatabaseError) as error:
                self._explain(error)

    def select(self, query: str, *values: object) -> list[Any]:
        """The rows of one statement. A file that is not there has none, and is not made."""
        with self._lock:
            try:
                inode = _inode_of(self.path)
                return [] if inode is None else self._connected(inode).execute(query, values).fetchall()
            except (OSError, sqlite3.DatabaseError) as error:
                self._explain(error)

    def shrink(self) -> None:
        """Give back the space of deleted rows, and leave no trace of them in the files."""
        with self.transaction() as connection:
            connection.commit()
            connection.execute("VACUUM")
            is_held_up, *_ = connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
        if is_held_up:
            raise StorageError(
                f"another program is reading {self.path}, so the text of what was removed is still in that file. "
                "Close the program, and run this command again."
            )

    def open_for_reading(self) -> None:
        """Where nothing can be written, as on a full or read-only disk, it reads the file as it lies."""
        try:
            with self.transaction():
                return
        except StorageError as error:
            if not isinstance(error.__cause__, OSError | sqlite3.OperationalError):
                raise
            log = _companions(self.path)[0]
            mode = "mode=ro" if log.exists() and log.stat().st_size else "immutable=1"
            try:
                self._connection = self._up_to_date(
                    sqlite3.connect(f"{uri_of(self.path.absolute())}?{mode}", uri=True, isolation_level=None)
                )
            except sqlite3.Error:
                raise error from None

    def delete(self) -> None:
        self.close()
        for path in (self.path, *_companions(self.path)):
            path.unlink(missing_ok=True)

    def close(self) -> None:
        with self._lock:
            if self._connection is not None:
                self._connection.close()
                self._connection = None

    def _connected(self, inode: int | None) -> sqlite3.Connection:
        if self._inode is not None and self._inode != inode:
            self.close()
            self._inode, self.replacements = None, self.replacements + 1
        self._connection = self._connection or self._open()
        return self._connection

    def _explain(self, error: OSError | sqlite3.DatabaseError) -> NoReturn:
        if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_ERROR:
            raise StorageError(
                f"SQLite {sqlite3.sqlite_version} cannot use {self.path} ({error}). {self._if_damaged}"
            ) from error
        if isinstance(error, OSError | sqlite3.OperationalError):
            raise StorageError(
                f"cannot use {self.path.parent}: {getattr(error, 'strerror', None) or error}. "
                "Check that the disk has room and that the folder is writable."
            ) from error
        if type(error) is sqlite3.DatabaseError:
            raise StorageError(f"{self.path} is damaged ({error}). {self._if_damaged}") from error
        raise error

    def _open(self) -> sqlite3.Connection:
        folders.make_private_folder(self.path.parent)
        # Closing any descriptor of a database drops this process's locks on it, so never open one that exists.
        with _creating:
            if not self.path.exists():
                os.close(folders.private_opener(self.path, os.O_CREAT | os.O_RDWR))
        connection = sqlite3.connect(
            self.path, timeout=_BUSY_TIMEOUT, isolation_level=None, check_same_thread=False, cached_statements=64
        )
        try:
            if self._version(connection) < len(self._migrations):
                self._migrate(connection)
            connection.execute("PRAGMA cache_size = 384")  # in pages
        except BaseException:
            connection.close()
            raise
        self._inode = _inode_of(self.path)
        return connection

    def _up_to_date(self, connection: sqlite3.Connection) -> sqlite3.Connection:
        if self._version(connection) == len(self._migrations):
            return connection
        copy = sqlite3.connect("", isolation_level=None)  # a temporary file
        with closing(connection):
            connection.backup(copy)
        self._migrate(copy)
        return copy

    def _version(self, connection: sqlite3.Connection) -> int:
        version: int = connection.execute("PRAGMA user_version").fetchone()[0]
        if version > len(self._migrations):
            raise newer_format(self.path, version)
        return version

    def _migrate(self, connection: sqlite3.Connection) -> None:
        connection.execute(f"PRAGMA page_size = {self._page_size}")
        _switch_to_write_ahead_log(connection)
        connection.execute("BEGIN IMMEDIATE")
        with connection:
            for step in self._migrations[self._version(connection) :]:
                if isinstance(step, str):
                    for statement in re.split(";(?! END)", step):  # `executescript` would commit
                        connection.execute(statement)
                else:
                    step(connection)
            connection.execute(f"PRAGMA user_version = {len(self._migrations)}")


def insert_rows(
    connection: sqlite3.Connection, statement: str, rows: Sequence[Sequence[object]], row: str = ""
) -> None:
    """`executemany`, but with many rows at a time in place of `{rows}`.

    sqlite3 gives up the GIL for each row, and beside a busy thread it waits 5 ms each time to get it back.
    Each size of group is a statement that it caches along with its last values, so sizes are powers of two.
    """
    done = 0
    while left := len(rows) - done:
        group = rows[done : done + min(_ROWS_AT_ONCE, 1 << (left.bit_length() - 1))]
        done += len(group)
        places = ", ".join([row or f"({', '.join('?' * len(group[0]))})"] * len(group))
        connection.execute(statement.format(rows=places), [*chain.from_iterable(group)])


def as_list(values: Iterable[str | int]) -> tuple[str]:
    """The parameter for LISTED."""
    return (json.dumps(list(values)),)


def uri_of(path: PurePath) -> str:
    """SQLite takes no host in a URI, so the server of a Windows share has to be part of the path."""
    uri = path.as_uri()
    return uri if uri.startswith("file:///") else f"file://{uri.removeprefix('file:')}"


def newer_format(path: Path, version: int) -> StorageError:
    return StorageError(
        f"{path} is in format {version}, from a newer tracespool. It was left untouched: upgrade tracespool."
    )


def _inode_of(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except OSError:
        return None


def _companions(path: Path) -> list[Path]:
    return [path.with_name(path.name + ending) for ending in ("-wal", "-shm")]


def _switch_to_write_ahead_log(connection: sqlite3.Connection) -> None:
    # This pragma ignores the busy time-out when two processes create the file at once.
    give_up = time.monotonic() + _BUSY_TIMEOUT
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > give_up:
                raise
            time.sleep(0.01)
        else:
            return


_creating = threading.Lock()
_instances: weakref.WeakSet[Database] = weakref.WeakSet()
_paused: list[Database] = []


def _close_for_fork() -> None:
    # A child that inherits a connection believes it holds the parent's locks, and can corrupt the file.
    for database in list(_instances):
        database._lock.acquire()
        _paused.append(database)
        database.close()


def _resume_after_fork() -> None:
    while _paused:
        _paused.pop()._lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_close_for_fork, after_in_parent=_resume_after_fork, after_in_child=_resume_after_fork)
