"""Merges entries with dynaconf: later wins, tables merge, lists replace."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from tracespool.settings.layers import Entry
from tracespool.settings.tree import Key

_ADDITIVE = ("privacy", "redact")


def merge(entries: Sequence[Entry]) -> dict[Key, Entry]:
    if not entries:
        return {}
    with _dynaconf_variables_hidden():
        from dynaconf import Dynaconf

        # It is given no file, loader or variable, since each of those can make it run code. Values go in
        # as opaque entries and keys as hex, so it finds no tokens in them and no dots in a model's name.
        store = Dynaconf(
            settings_files=[],
            includes=[],
            preload=[],
            secrets=None,
            loaders=[],
            core_loaders=[],
            environments=False,
            load_dotenv=False,
            auto_cast=False,
            merge_enabled=False,
        )
        for entry in entries:
            name = "k" + "\0".join(entry.key).encode("utf-8", "surrogatepass").hex()
            if entry.key[-2:] == _ADDITIVE and (earlier := store.get(name)):
                entry = Entry(entry.key, earlier.value + entry.value, f"{earlier.source} and {entry.source}")
            store.set(name, entry, loader_identifier=entry.source, tomlfy=False, merge=False)
        return {entry.key: entry for entry in store.as_dict().values() if isinstance(entry, Entry)}


def table(merged: dict[Key, Entry], *under: str) -> dict[str, Any]:
    """The values below a key, as nested dictionaries."""
    nested: dict[str, Any] = {}
    for key, entry in merged.items():
        if key[: len(under)] == under and len(key) > len(under):
            place = nested
            for name in key[len(under) : -1]:
                place = place.setdefault(name, {})
            place[key[-1]] = entry.value
    return nested


@contextmanager
def _dynaconf_variables_hidden() -> Iterator[None]:
    hidden = {name: os.environ.pop(name) for name in list(os.environ) if name.endswith("_FOR_DYNACONF")}
    try:
        yield
    finally:
        os.environ.update(hidden)
