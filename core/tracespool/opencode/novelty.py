"""Notices the events and fields that a newer OpenCode has added, so that an import can count them."""

from collections.abc import Iterator
from typing import Any

import msgspec

from tracespool.opencode import wire

_OF_NO_USE = (
    *("agent.", "catalog.", "command.", "file.", "installation.", "integration.", "location.", "lsp.", "mcp."),
    *("model.", "permission.", "plugin.", "project.", "provider.", "pty.", "question.", "reference."),
    *("server.", "shell.", "skill.", "sync", "todo.", "tui.", "vcs.", "websearch.", "worktree."),
    *("message.removed", "message.part.removed", "session.compacted", "session.deleted", "session.diff"),
    *("session.agent.", "session.model.", "session.instructions.", "session.compaction.delta"),
    *("session.tool.input.", "session.inbox.", "session.viewed", "session.revert."),
)


def is_of_no_use(event_type: str) -> bool:
    return event_type.startswith(_OF_NO_USE)


def _keys(used: type[msgspec.Struct], unused: str, **inner: Any) -> Any:
    """A struct that takes exactly these keys, with any values."""
    names = dict.fromkeys((*used.__struct_encode_fields__, *unused.split()), msgspec.Raw) | inner
    fields = [(name, kind, None) for name, kind in names.items()]
    return msgspec.defstruct("Keys", fields, forbid_unknown_fields=True, gc=False)


_Info = _keys(
    wire.Info,
    "model path permission projectID slug variant share revert system tools format structured workspaceID metadata",
)
_Part = _keys(wire.Part, "agent description files hash metadata model overflow reason snapshot source attempt error")
_Properties = _keys(wire.Properties, "arguments", info=_Info, part=_Part)
_Data = _keys(
    wire.Data,
    "at boundary executed files instructions instructionEntries location native projectID rawFinish slug "
    "snapshot subpath description",
)
_Event = _keys(wire.Record, "metadata", properties=_Properties, data=_Data)
_check = msgspec.json.Decoder(_Event).decode


def unknown_fields(record: bytes) -> list[str]:
    try:
        _check(record)
    except msgspec.ValidationError:
        try:
            return list(_unknown(msgspec.json.decode(record), _Event, ""))
        except ValueError:
            return []
    return []


def _unknown(value: Any, keys: Any, prefix: str) -> Iterator[str]:
    for name in value if isinstance(value, dict) else ():
        kind = keys.__annotations__.get(name)
        if kind is None:
            yield f"field {prefix}{name}"
        elif kind is not msgspec.Raw:
            yield from _unknown(value[name], kind, f"{name}.")
