"""Tells whether an agent has history that the local store has not been given, without reading that history."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext, suppress
from pathlib import Path

from tracespool.contract.agents import TranscriptSource
from tracespool.contract.correctable import CorrectableBackend
from tracespool.contract.hookspecs import Source
from tracespool.contract.input import Input
from tracespool.intake import consent
from tracespool.intake.guarded_source import GuardedSource
from tracespool.intake.receipts import digest_of, name_of
from tracespool.system import processes
from tracespool.system.errors import StorageError, TracespoolError

_WATCHER = "watch"


def note_watcher(store: CorrectableBackend, kinds: Sequence[type[Source]]) -> None:
    """For as long as this process runs, their history arrives by itself."""
    with suppress(StorageError, OSError):
        watcher = f"{os.getpid()} {processes.identity(os.getpid())}"
        store.keep_receipts({name_of(kind, _WATCHER): watcher for kind in kinds})


def has_news(kind: type[Source], receipts: Mapping[str, str]) -> bool:
    """An agent that is captured or watched has none: what it does arrives by itself."""
    pid, _, identity = receipts.get(name_of(kind, _WATCHER), "").partition(" ")
    if pid and processes.identity(int(pid)) == identity:
        return False
    source, changed = GuardedSource(kind), []

    def note(part: str, state: object) -> bool:
        if not receipts.get(name_of(kind, part), "").startswith(digest_of(state)):
            changed.append(part)
        return False

    with suppress(TracespoolError, OSError):
        for path in () if consent.is_captured(kind, None) else source.discover():
            if issubclass(kind, TranscriptSource):
                note(str(path), source.state_of(path))
            elif not path.is_fifo():
                _ask_for_parts(source, path, note)
            if changed:
                return True
    return False


def _ask_for_parts(source: GuardedSource, path: Path, note: Callable[[str, object], bool]) -> None:
    """A source that has no parts to offer is stopped at its first event."""
    with nullcontext() if path.is_dir() else path.open("rb", buffering=0) as file:
        next(source.read(Input(path, file, on_part=note)), None)
