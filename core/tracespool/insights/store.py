"""Reads the local store."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tracespool.backends.local.schema import decode, open_store
from tracespool.engine.enrich.cost import Pricer
from tracespool.engine.enrich.list_prices import edition
from tracespool.insights.selection import Selection
from tracespool.model.observations import Observation
from tracespool.model.rewriting import valid_unicode
from tracespool.system.errors import InputError

IS_OUTDATED = """
    (input IS NOT NULL AND (instead_of IS NOT NULL
        OR (priced_by IS NOT ? AND cost_source NOT IN ('reported', 'configured'))))
"""
"""Whether a call's cost rests on prices that may have changed, given today's edition of the list prices."""
TITLE = """
    coalesce(nullif(trim(title), ''), (
        SELECT substr(text, 1, 80) FROM texts
        WHERE role = 'prompt' AND texts.session = sessions.id
            AND (SELECT source FROM observations WHERE observations.key = texts.key) != 'python'
        ORDER BY texts.start_us LIMIT 1
    ), name)
"""
"""Of a row of `sessions`. An agent that gives no titles has the same name for all, so the first prompt stands in."""
_SESSIONS = f"SELECT id, {TITLE}, project, start_us, end_us FROM sessions"


@dataclass(frozen=True)
class Session:
    id: str
    title: str
    project: str | None
    start_us: int
    end_us: int


class SubagentError(InputError):
    """What was named is stored as a part of `session`."""

    def __init__(self, name: str, session: Session) -> None:
        super().__init__(f"{name} is a subagent of the session {session.id}")
        self.session = session


class Store:
    """What it gives is priced as of today, and the sessions that it lists are the selected ones."""

    def __init__(self, path: Path, pricer: Pricer, selection: Selection | None = None) -> None:
        self.path, self.pricer, self.selection = path, pricer, selection or Selection()
        self._database = open_store(path)
        if path.exists():
            self._database.open_for_reading()

    def query(self, sql: str, *parameters: object) -> list[Any]:
        """A store that does not exist is empty, and is not created."""
        if not self.path.exists():
            return []
        with self._database.transaction() as store:
            return store.execute(sql, parameters).fetchall()

    def session_count(self) -> int:
        selected, values = self.selection.of_sessions()
        return sum(count for (count,) in self.query(f"SELECT count(*) FROM sessions WHERE {selected}", *values))

    def is_empty(self) -> bool:
        return not self.query("SELECT 1 FROM sessions LIMIT 1")

    def newest(self, limit: int) -> list[Session]:
        selected, values = self.selection.of_sessions()
        rows = self.query(f"{_SESSIONS} WHERE {selected} ORDER BY end_us DESC, id LIMIT ?", *values, limit)
        return [Session(*row) for row in rows]

    def find(self, name: str) -> Session:
        """By `last`, an id, or the beginning of one, with or without a prefix that ends in `_`.

        Raises InputError, which for a subagent's id is SubagentError.
        """
        name = valid_unicode(name)
        if name == "last":
            found = self.newest(1)
        else:
            starting = f"{_SESSIONS} WHERE id >= ? AND id < ? || char(1114111) ORDER BY id LIMIT 4"
            unprefixed = f"{_SESSIONS} WHERE instr(substr(id, instr(id, '_') + 1), ?) = 1 ORDER BY id LIMIT 4"
            rows = self.query(starting, name, name) or self.query(unprefixed, name)
            found = [Session(*row) for row in rows]
        if len(found) == 1 or (found and found[0].id == name):
            return found[0]
        if found:
            raise InputError(f"{name} could be {', '.join(one.id for one in found)}; type more of the id.")
        callers = self._with_subagent(name)
        if len(callers) == 1:
            raise SubagentError(name, callers[0])
        if callers:
            raise InputError(f"{name} could be a subagent of {' or '.join(one.id for one in callers)}; name one.")
        raise InputError(f"no session matches {name}; `tracespool show` lists the recent ones.")

    def was_purged(self, session: str) -> bool:
        """And has had no turn since."""
        query = """
            SELECT session FROM purges WHERE session = ? UNION SELECT session FROM purged WHERE session = ?
            EXCEPT SELECT id FROM sessions
        """
        return bool(self.query(query, *[valid_unicode(session)] * 2))

    def purge_mark(self) -> object:
        """It differs after each purge, which ends by rewriting the file."""
        return self.query("PRAGMA schema_version")

    def observations(self, session: str) -> list[Observation]:
        rows = self.query(f"SELECT body, {IS_OUTDATED} FROM observations WHERE session = ?", edition(), session)
        found = (self.pricer.repriced(decode(body), is_outdated=is_outdated) for body, is_outdated in rows)
        return sorted(found, key=lambda one: (one.start_us, one.kind != "turn"))

    def close(self) -> None:
        self._database.close()

    def _with_subagent(self, name: str) -> list[Session]:
        """Its id may stand behind a prefix, or behind its caller's id and a colon."""
        callers = """
            SELECT session FROM observations WHERE kind = 'turn'
            AND instr('_' || replace(json_extract(body, '$.metadata.subagent_session_id'), ':', '_'), ?)
        """
        rows = self.query(f"{_SESSIONS} WHERE id IN ({callers}) ORDER BY id LIMIT 4", f"_{name.replace(':', '_')}")
        return [Session(*row) for row in rows]
