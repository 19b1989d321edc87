"""Checks each layer of settings against the schema, and turns it into typed entries."""

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from msgspec import Struct

from tracespool.contract.hookspecs import Backend
from tracespool.settings import schema, values
from tracespool.settings.plugins import backend_extras
from tracespool.settings.tree import Key, Leaf, Named, Node, describe, same_word
from tracespool.system.errors import SettingsError
from tracespool.system.patterns import looks_random

NOTHING_IS_SENT = "Nothing is sent until this is fixed."
PREFIX = "TRACESPOOL_"
_PRIVACY_TABLES = {"privacy", "tools"}
_PATH_KEYS = {"dir", "path", "certificate", "client_key", "client_certificate"}
_VERBATIM_KEYS = {"name_prefix"}


class Layer(Struct, frozen=True):
    source: str
    content: Mapping[str, Any]
    file: Path | None = None
    """Set for a file: `env:NAME` is expanded in it, and its relative paths start from its folder."""


class Entry(Struct, frozen=True):
    key: Key
    value: Any
    source: str


@dataclass
class Findings:
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    blocking: list[str] = field(default_factory=list)
    """The warnings that also stop all sending: the user may have meant to hide something."""
    lost_urls: dict[str, str] = field(default_factory=dict)
    """By backend: a warning about a URL that was meant for it. Its default must not stand in."""
    unset: list[Key] = field(default_factory=list)
    """Settings that were passed over because they name a variable that is not set."""
    absent_backends: set[str] = field(default_factory=set)


def refuse_if(problems: Sequence[str]) -> None:
    if problems:
        raise SettingsError("\n".join([*problems, NOTHING_IS_SENT]))


def environment_layers(environment: Mapping[str, str]) -> Iterator[Layer]:
    for name, value in sorted(environment.items()):
        if name.startswith(PREFIX) and name != "TRACESPOOL_HOME" and value.strip():
            yield layer_of(name, tuple(name.removeprefix(PREFIX).lower().split("__")), value)


def layer_of(source: str, key: Key, value: Any) -> Layer:
    for name in reversed(key):
        value = {name: value}
    return Layer(source, value)


def concerns_privacy(key: Key) -> bool:
    return bool(_PRIVACY_TABLES.intersection(key[:2])) or key[-1:] in (("enabled",), ("trusted_projects",))


@dataclass
class Checker:
    tree: dict[str, Node]
    uninstalled: frozenset[str] = frozenset()
    """Backends that exist but are not installed. Their tables are no mistake."""
    findings: Findings = field(default_factory=Findings)

    @classmethod
    def of(cls, backends: Mapping[str, type[Backend]]) -> "Checker":
        overrides = describe(schema.Overrides)
        tables: dict[str, Node] = {name: describe(kind.Settings) | overrides for name, kind in backends.items()}
        return cls(describe(schema.Settings) | tables, backend_extras().difference(backends))

    def entries(self, layer: Layer, *, privacy_only: bool = False) -> list[Entry]:
        found = self._walk(layer, (), self.tree, layer.content)
        kept = (item for item in found if not privacy_only or concerns_privacy(item[0]))
        return [entry for key, node, raw in kept if (entry := self._entry(layer, key, node, raw))]

    def _walk(self, layer: Layer, key: Key, node: Node, raw: Any) -> Iterator[tuple[Key, Node, Any]]:
        if isinstance(node, Leaf) or not isinstance(raw, Mapping):
            if raw is not None:
                yield key, node, raw
            return
        for written, value in raw.items():
            if isinstance(node, Named):
                yield from self._walk(layer, (*key, written), node.each, value)
                continue
            first, dot, rest = written.partition(".")
            name = next((name for name in node if same_word(name) == same_word(first)), None)
            if name:
                yield from self._walk(layer, (*key, name), node[name], {rest: value} if dot else value)
            elif not key and same_word(first) in self.uninstalled:
                if value != {}:  # `init` writes a heading for each
                    self.findings.absent_backends.add(same_word(first))
            elif written != "$schema":
                self._unknown(layer, key, written, value, node)

    def _entry(self, layer: Layer, key: Key, node: Node, raw: Any) -> Entry | None:
        secret = not isinstance(node, Leaf) or node.option.secret or (node.option.url and _may_hold_a_key(str(raw)))
        value = raw
        try:
            if not isinstance(node, Leaf):
                names = f" such as {', '.join(list(node)[:3])}" if isinstance(node, dict) else ""
                raise ValueError(f"this is a table, so set the keys in it{names}")
            value = values.expand(raw) if layer.file else raw
            if isinstance(value, str) and key[-1] not in _VERBATIM_KEYS:
                value = value.strip()
            if value == "" and not concerns_privacy(key):
                return None
            value = values.read(value, node.kind, node.option)
        except ValueError as error:
            shown = "" if secret else f" = {_short(raw)}"
            said = str(error)
            if secret and isinstance(value, str) and value and not isinstance(error, values.Unset):
                said = said.replace(value, "…")  # a plugin's own check may quote it
            message = f"{layer.source}: {'.'.join(key)}{shown}: {said}."
            ignorable = isinstance(error, values.Unset) and not concerns_privacy(key)
            (self.findings.warnings if ignorable else self.findings.errors).append(message)
            if ignorable:
                self.findings.unset.append(key)
            if isinstance(node, Leaf) and node.option.url:
                self.findings.lost_urls[key[0]] = message
            return None
        if key[-1] in _PATH_KEYS and isinstance(value, str):
            value = str((layer.file.parent if layer.file else Path()).absolute() / os.path.expanduser(value))  # noqa: PTH111 - never raises
        return Entry(key, value, layer.source)

    def _unknown(self, layer: Layer, table: Key, written: str, value: Any, siblings: dict[str, Node]) -> None:
        from difflib import get_close_matches

        # Tables one level down are candidates too, for a key written without its table.
        candidates: dict[str, Key] = {
            same_word(spelling): (*table, name, inner)
            for name, node in siblings.items()
            if isinstance(node, dict) and name not in self._backend_tables()
            for inner in node
            for spelling in (inner, name + inner)
        }
        candidates |= {same_word(name): (*table, name) for name in siblings}
        close = get_close_matches(same_word(written), candidates, n=1, cutoff=0.7)
        nearest = candidates[close[0]] if close else ()
        advice = f"Did you mean {'.'.join(nearest)}?" if nearest else "Remove it, or see settings.toml."
        if table and not nearest and isinstance(self.tree.get(written), Leaf):
            advice = "It belongs in no table, so in TOML above the first [heading]."
        message = f"{layer.source}: unknown setting {'.'.join((*table, written))}. {advice}"
        self.findings.warnings.append(message)
        if concerns_privacy(table) or concerns_privacy(nearest) or re.search("mode$|redact", same_word(written)):
            self.findings.blocking.append(message)
        elif table and (same_word(written).endswith(("url", "host", "endpoint")) or "://" in str(value)):
            self.findings.lost_urls[table[0]] = message

    def _backend_tables(self) -> set[str]:
        return {name for name, node in self.tree.items() if isinstance(node, dict) and "timeout" in node}


def _may_hold_a_key(url: str) -> bool:
    return bool(re.search("[@?]", url)) or any(map(looks_random, re.split("[/#]", url)))


def _short(raw: Any) -> str:
    text = json.dumps(raw, ensure_ascii=False, default=str).replace("\\\\", "\\")
    return text if len(text) <= 120 else text[:119] + "…"
