"""`opencode export` files, and the lists of messages that OpenCode's server returns."""

from collections.abc import Iterable, Iterator

import msgspec

from tracespool import Input, events
from tracespool.opencode import meanings, v2_stored, wire
from tracespool.opencode.decoding import decode
from tracespool.opencode.v1 import V1

Events = Iterator[events.Event]


class _Exported(wire.StoredMessage):
    """A message of either release line: 1.x fills these two fields, and 2.x the others."""

    info: wire.Info | None = None
    parts: list[msgspec.Raw] | None = None


class Documents:
    def __init__(self, input: Input) -> None:
        self._input = input
        self._v1 = V1()

    def read(self, record: wire.Record) -> Iterable[events.Event] | None:
        """None if the record is none of these."""
        if record.info and record.messages is not None:
            return self._export(record.info, record.messages)
        if record.info and record.info.session_id and record.parts is not None:
            return self._message_v1(record.info, record.parts)
        if isinstance(record.data, list):
            return self._list_v2(record.data)
        return None

    def close(self) -> Events:
        return self._v1.close()

    def _export(self, info: wire.Info, raw_messages: list[msgspec.Raw]) -> Events:
        messages = [message for raw in raw_messages if (message := decode(raw, _Exported, self._input))]
        if any(message.info for message in messages):
            yield from self._v1.session(info)
            for message in messages:
                if message.info:
                    message.info.session_id = info.id
                    yield from self._message_v1(message.info, message.parts or [])
        else:
            if len(messages) < len(raw_messages):
                info.tokens = None  # what a skipped message spent would be taken for the title call's
            yield meanings.session(info)
            yield from v2_stored.read(info, messages)

    def _message_v1(self, info: wire.Info, raw_parts: list[msgspec.Raw]) -> Events:
        parts = [part for raw in raw_parts if (part := decode(raw, wire.Part, self._input))]
        return self._v1.stored(info, parts)

    def _list_v2(self, raw_messages: list[msgspec.Raw]) -> Events:
        messages = [one for raw in raw_messages if (one := decode(raw, wire.StoredMessage, self._input))]
        times = [(message.time or wire.NO_TIMES).created or 0 for message in messages]
        if messages and times[0] > times[-1]:
            messages.reverse()
        if messages and not self._input.session:
            self._input.remark(
                "an OpenCode 2 message list does not name its session, so it got an id of its own. "
                "Pass --session ID, or its calls count again when that session is imported another way"
            )
        if messages:
            yield from v2_stored.read(wire.Info(self._input.session or f"ses_of_{messages[0].id}"), messages)
