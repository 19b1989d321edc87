"""Decides whether a second record of one thing is better than the first, and keeps the best of both."""

import re
import zlib

import msgspec
from msgspec.structs import replace

from tracespool.model.content import Message, ToolCall, ToolResult
from tracespool.model.observations import Observation

REVISION = 2
"""Raise it in a release that reads old history in a better way, and one import corrects what is stored."""

_MOST_TOKENS = _UNCUT = 2**53
_HIDDEN = "[hidden by "
_CUT = re.compile(r"\[cut at (\d{1,15}) bytes by tools\.max_bytes]\Z")
_KEPT_IF_MISSING = ("model", "provider", "response_id", "first_token_us", "finish_reason", "parameters")


class Grade(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """Enough of a record to judge another by, without reading its body."""

    revision: int
    session: int
    is_final: bool
    depth: int
    """A subagent is the deeper once its caller is known."""
    hidden: int
    """2 if the rules took all its content, 1 if they took a tool's."""
    tokens: int
    """More is better. For a title call it counts down, as on import its usage also holds that of deleted messages."""
    end_us: int
    """For a turn or a stand-in, which a log that was cut may have ended early."""
    ending: int
    knows_release: bool = False
    """Without the agent's release, its way of counting tokens is a guess."""
    was_witnessed: bool = False
    room: int = _UNCUT
    """The `tools.max_bytes` at which its content was cut."""

    @classmethod
    def of(cls, one: Observation, revision: int = REVISION) -> "Grade":
        may_go_on = one.kind == "turn" or one.is_stand_in
        tokens = one.usage.total_tokens if one.usage else -1
        hidden, room = _losses(one)
        return cls(
            revision,
            zlib.crc32(one.trace.session_id.encode()),
            not one.is_stand_in,
            len(one.path) + bool(one.parent_id),
            hidden,
            _MOST_TOKENS - tokens if one.is_title_call and one.usage else tokens,
            one.end_us if may_go_on else 0,
            zlib.crc32(msgspec.json.encode((one.output, one.level))) if may_go_on else 0,
            "source_version" in one.trace.metadata and not one.is_title_call,
            _was_witnessed(one),
            room,
        )

    def improves_on(self, old: "Grade") -> bool:
        if self.is_final != old.is_final:
            return self.is_final
        return self.session == old.session and (  # a copy in another session is the poorer record
            self.revision > old.revision
            or self.depth > old.depth
            or (self.hidden, -self.room) < (old.hidden, -old.room)
            or self.was_witnessed > old.was_witnessed
            or self._counts_better_than(old)
            or (self.end_us > old.end_us and self.ending != old.ending)
        )

    def may_improve_on(self, old: "Grade") -> bool:
        """Before privacy rules. They only ever make a record poorer, but may change its session's id."""
        return self.session != old.session or self.improves_on(old)

    def _counts_better_than(self, old: "Grade") -> bool:
        if self.knows_release != old.knows_release and self.tokens != old.tokens and min(self.tokens, old.tokens) >= 0:
            return self.knows_release
        return self.tokens > old.tokens


def best_of(old: Observation, new: Observation) -> Observation:
    """`new` improves on `old`, but may lack what only live capture saw, or what other rules or a longer log gave."""
    old_grade, new_grade = Grade.of(old), Grade.of(new)
    kept = {name: getattr(old, name) for name in _KEPT_IF_MISSING if not getattr(new, name)}
    if old_grade.was_witnessed and not (new_grade.was_witnessed or old.is_stand_in):
        kept |= {"start_us": old.start_us, "end_us": old.end_us, "first_token_us": old.first_token_us}
    if old.usage and (new.usage is None or (old.is_title_call and old.usage.total_tokens <= new.usage.total_tokens)):
        kept |= {"usage": old.usage, "cost": old.cost}
    kept["input"] = (() if _system(new) else _system(old)) + new.input if new.input else old.input
    if new_grade.hidden > old_grade.hidden:
        kept |= {"output": old.output, "hidden_by": old.hidden_by}
        if _results(new) <= _results(old):  # else the old one took a tool's output for a prompt
            kept["input"] = old.input
    if old_grade.depth > new_grade.depth:
        return replace(new, **kept, trace=old.trace, parent_id=old.parent_id, path=old.path)
    was, now = old.trace, new.trace
    trace = replace(
        now,
        session_id=was.session_id,
        name=was.name if "flow_id" in was.metadata else now.name,
        title=now.title or was.title,
        user_id=was.user_id or now.user_id,
        tags=was.tags or now.tags,
        release=was.release or now.release,
        environment=was.environment or now.environment,
        project=now.project or was.project,
        metadata=now.metadata | was.metadata,
    )
    name = trace.name if new.name == now.name else new.name
    return replace(new, **kept, name=name, trace=trace, metadata=old.metadata | new.metadata)


def place_of(call: Observation) -> tuple[object, ...] | None:
    """What the attempts at one model call share. An agent may give each a new time, and so a new key."""
    is_numbered = call.kind == "generation" and call.path and call.trace.source != "python"
    return (call.trace.session_id, call.parent_id, call.path) if is_numbered else None


def _was_witnessed(one: Observation) -> bool:
    """Live capture sees the request, and has better times than the agent stores."""
    return bool(one.parameters or _system(one) or "permission_wait_seconds" in one.metadata)


def _results(one: Observation) -> set[str]:
    return {part.id for message in one.input for part in message.parts if type(part) is ToolResult}


def _system(one: Observation) -> tuple[Message, ...]:
    return tuple(message for message in one.input if message.role == "system")


def _losses(one: Observation) -> tuple[int, int]:
    """Its grade's `hidden` and `room`."""
    hidden, room = 0, _UNCUT
    for message in one.input + one.output:
        for part in message.parts:
            value = part.output if type(part) is ToolResult else part.input if type(part) is ToolCall else None
            if type(value) is str and value.endswith("]"):
                hidden |= value.startswith(_HIDDEN)
                room = min(room, int(note[1])) if (note := _CUT.search(value[-60:])) else room
    return 2 if one.hidden_by else hidden, room
