"""The embedded store: one SQLite file, which `show`, `report` and `view` read."""

import sqlite3
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path

import msgspec

from tracespool import Backend, BackendSettings, Observation, Verdict, hookimpl
from tracespool.backends.local import purges, schema, writing
from tracespool.backends.local.corrections import Grade
from tracespool.backends.local.schema import Record
from tracespool.contract.correctable import CorrectableBackend
from tracespool.model import ids
from tracespool.system import folders
from tracespool.system.database import insert_rows
from tracespool.system.errors import StorageError


class LocalBackend(CorrectableBackend):
    name = "local"
    stays_on_machine = True
    defaults = {"batch.size": 2000}  # each transaction rewrites the same index pages

    class Settings(BackendSettings, frozen=True):
        path: str | None = None

        def address(self) -> str:
            return self.path or str(folders.state_folder() / "local.db")

        def account(self) -> str:
            return ""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._store = schema.open_store(Path(settings.address()))

    def wanted(self, observations: Sequence[Observation]) -> dict[str, Observation]:
        held: dict[str, Grade] = {}
        with suppress(StorageError, OSError):  # then they wait in the spool, and `export` decides
            if observations and self._store.path.exists():
                with self._store.transaction() as store:
                    observations = self._spared(store, observations)
                    held = writing.grades(store, observations)
        wanted = {}
        for one in observations:
            grade = Grade.of(one)
            if one.key not in held or grade.improves_on(held[one.key]):
                held[one.key] = grade
                wanted[ids.derive(one.key, *msgspec.structs.astuple(grade))] = one
        return wanted

    def without_known(self, observations: Sequence[Observation]) -> Sequence[Observation]:
        held: dict[str, Grade] = {}
        with suppress(StorageError, OSError):
            if observations and self._store.path.exists():
                with self._store.transaction() as store:
                    held = writing.grades(store, observations)
        return [one for one in observations if one.key not in held or Grade.of(one).may_improve_on(held[one.key])]

    def export(self, batch: Sequence[Observation]) -> Verdict:
        try:
            self._put(batch, durable=True)
        except StorageError as error:
            return Verdict.misconfigured(str(error))
        except OverflowError:
            return Verdict.rejected("a number is too large for the local store")
        return Verdict.delivered()

    def put(self, observations: Sequence[Observation]) -> int:
        return self._put(observations, durable=False)

    def retitle(self, notices: Sequence[Observation]) -> None:
        if titled := [one for one in notices if one.trace.title]:
            with self._store.transaction(write=True) as store:
                writing.retitle(store, titled if self.restores else purges.spared_titles(store, titled))

    def receipts(self) -> dict[str, str]:
        return dict(self._store.select("SELECT part, receipt FROM imported"))

    def keep_receipts(self, receipts: Mapping[str, str]) -> None:
        with self._store.transaction(write=True) as store:
            insert_rows(store, "INSERT OR REPLACE INTO imported VALUES {rows}", [*receipts.items()])

    def purge(self, sessions: Sequence[str], before_us: int | None) -> int:
        """Returns how many observations went."""
        now_us = time.time_ns() // 1000
        with self._store.transaction(write=True) as store:
            count = sum(purges.remove_session(store, session, now_us) for session in sessions)
            count += 0 if before_us is None else purges.remove_before(store, before_us, now_us)
        self._store.shrink()
        return count

    def lift_purges(self) -> None:
        if self._store.path.exists():
            with self._store.transaction(write=True) as store:
                purges.lift(store)

    def close(self) -> None:
        self._store.close()

    def _put(self, observations: Sequence[Observation], *, durable: bool) -> int:
        records = {id(one): Record(one) for one in observations}  # before the lock, for which others may wait
        with self._store.transaction(write=True, durable=durable) as store:
            if self.restores:
                purges.restore(store, observations)
            spared = self._spared(store, observations)
            new, corrected = writing.put(store, [records[id(one)] for one in spared])
        self.kept_out += len(observations) - len(spared)
        self.corrected += corrected
        return new + corrected

    def _spared(self, store: sqlite3.Connection, observations: Sequence[Observation]) -> Sequence[Observation]:
        return observations if self.restores else purges.spared(store, observations)


def erase(path: Path) -> None:
    """Empties it in place, since a running worker may have it open. That takes room, and deleting it does not."""
    if not path.exists():
        return
    with closing(schema.open_store(path)) as store:
        try:
            with store.transaction(write=True) as connection:
                for table in ("observations", "sessions", "titles", "texts", "imported"):
                    connection.execute(f"DELETE FROM {table}")
            store.shrink()
        except StorageError as error:
            if error.__cause__ is None:  # the file itself is sound
                raise
            store.delete()


@hookimpl
def tracespool_register_backends(register: Callable[[type[Backend]], None]) -> None:
    register(LocalBackend)
