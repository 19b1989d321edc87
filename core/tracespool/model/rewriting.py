"""Rewrites every piece of free text in an observation, leaving ids, kinds and numbers alone."""

from collections.abc import Callable
from typing import Any, get_args

import msgspec
from msgspec.structs import replace

from tracespool.model.content import Message, Part
from tracespool.model.observations import Observation, Trace

Rewrite = Callable[[str, str], str]
"""Takes a string and the dictionary key it stands under ("" if none), and returns its replacement."""

# Listing what to leave, not what to rewrite, means that a new field is covered from the start.
_STRUCTURE = {
    "Observation": {"key", "kind", "span_id", "parent_id", "level", "started_by", "usage", "cost"},
    "Trace": {"id", "own_id"},
    "Message": {"role"},
}
_PLAIN = frozenset({str, int, float, bool, type(None), dict, list, tuple, Observation, Trace, Message, *get_args(Part)})


def as_plain(value: Any) -> Any:
    """A source may give a dataclass, a set or the like. This is what a backend would get of it."""
    if type(value) in _PLAIN:
        return value
    return msgspec.json.decode(value) if isinstance(value, msgspec.Raw) else msgspec.to_builtins(value)


def rewrite(value: Any, change: Rewrite, label: str = "") -> Any:
    """A copy of an observation, or of any part or JSON value in one, with `change` applied throughout."""
    value = as_plain(value)
    if isinstance(value, str):
        return change(value, label)
    if isinstance(value, dict):
        changed: dict[str, Any] = {}
        for key, item in value.items():
            new_key = change(str(key), "")
            if new_key in changed:  # two redacted keys must not swallow each other
                new_key = f"{new_key} ({len(changed)})"
            changed[new_key] = rewrite(item, change, label if key == "value" else str(key))
        return changed
    if isinstance(value, list | tuple):
        return type(value)(rewrite(item, change, label) for item in value)
    if isinstance(value, msgspec.Struct):
        structure = _STRUCTURE.get(type(value).__name__, ())
        fields = msgspec.structs.asdict(value).items()
        return replace(value, **{k: rewrite(v, change) for k, v in fields if v and k not in structure})
    return value


def valid_unicode(text: str) -> str:
    """Replace lone surrogates, which JavaScript makes when it cuts a string inside an emoji."""
    return text if text.isascii() else text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def cut(text: str, limit: int, note: str) -> str:
    """`text` within `limit` bytes of UTF-8, cut between characters and ending in `note` if it was cut."""
    if len(text) * 4 <= limit:
        return text
    encoded = text.encode()
    if len(encoded) <= limit:
        return text
    return encoded[: max(0, limit - len(note.encode()))].decode(errors="ignore") + note


def cut_down(observation: Observation, limit: int, why: str) -> Observation | None:
    """The observation within `limit` bytes of JSON, or None if no loss of content gets it there."""
    note = f"… [cut {why}]"
    longest = limit
    while longest >= 256:
        smaller: Observation = rewrite(observation, _cutter(longest, note))
        if len(msgspec.json.encode(smaller)) <= limit:
            return smaller
        longest //= 2
    bare: Observation = rewrite(without_content(observation, f"a cut {why}"), _cutter(256, note))
    return bare if len(msgspec.json.encode(bare)) <= limit else None


def without_content(observation: Observation, why: str) -> Observation:
    return replace(observation, input=(), output=(), metadata={}, parameters={}, hidden_by=why)


def _cutter(limit: int, note: str) -> Rewrite:
    return lambda text, _label: cut(text, limit, note)
