"""Reads a stream of OpenCode's records, of either release line, and hands each to its translator."""

from collections.abc import Callable, Iterable, Iterator

import msgspec

from tracespool import Input, events
from tracespool.opencode import novelty, wire
from tracespool.opencode.decoding import repair
from tracespool.opencode.documents import Documents
from tracespool.opencode.v1 import V1
from tracespool.opencode.v2 import V2

Recall = Callable[[str], tuple[wire.Info, list[events.Event]] | None]
"""Looks a session up in OpenCode's store: its description, and the events of its history."""

_decode = msgspec.json.Decoder(wire.Record).decode


class _Head(msgspec.Struct):
    type: str = ""


class Stream:
    """With `recall` it follows a live journal, which may join a session long after it began."""

    def __init__(self, input: Input, recall: Recall | None = None) -> None:
        self._input = input
        self._recall = recall
        self._met: set[str] = set()
        self._v1, self._v2 = V1(live=recall is not None), V2()
        self._documents = Documents(input)
        self.understood = False
        """Whether anything so far was OpenCode's."""

    def read(self, text: bytes) -> Iterable[events.Event]:
        try:
            record = _decode(text)
        except (ValueError, RecursionError):
            return self._read_again(text)
        try:
            return self._translate(record, text)
        except wire.Incomplete as error:
            self._input.skip(str(error))
            return ()

    def sessions_in_progress(self) -> set[str]:
        return self._v1.sessions_in_progress() | self._v2.sessions_in_progress()

    def close(self) -> Iterator[events.Event]:
        yield from self._documents.close()
        yield from self._v1.close()
        yield from self._v2.close()

    def _translate(self, record: wire.Record, text: bytes) -> Iterable[events.Event]:
        kind, body, data = record.type, record.properties, record.data
        if body is not None and (handler := self._v1.handlers.get(kind)):
            if kind == "message.part.delta":
                return handler(record, body)
            translated = self._join(_session_of(body), kind) if self._recall else []
            translated += handler(record, body)
        elif type(data) is wire.Data and kind in self._v2.handlers:
            translated = self._join(data.session_id, kind) if self._recall else []
            translated += self._v2.event(record, data)
        else:
            return self._other(record)
        self.understood = True
        for name in novelty.unknown_fields(text):
            self._input.unknown(name)
        return translated

    def _other(self, record: wire.Record) -> Iterable[events.Event]:
        if capture := record.capture:
            if record.type == "tracespool.v1":
                return self._v1.captured(capture)
            self._v2.captured(capture)
        elif record.type in self._v1.handlers or record.type in self._v2.handlers:
            wire.needed(None)
        elif novelty.is_of_no_use(record.type):
            self.understood = True
        elif record.type:
            self._input.unknown(f"event {record.type}")
        elif record.payload:  # /global/event wraps each event
            return self.read(bytes(record.payload))
        elif (translated := self._documents.read(record)) is not None:
            self.understood = True
            return translated
        else:
            self._input.skip("it is no event, export or message list")
        return ()

    def _read_again(self, text: bytes) -> Iterable[events.Event]:
        repaired = repair(text, self._input)
        if repaired is None:
            return ()
        try:
            _decode(repaired)
        except msgspec.ValidationError as error:
            kind = _type_of(repaired)
            if not kind or kind in self._v1.handlers or kind in self._v2.handlers:
                self._input.skip(f"it is not as OpenCode writes it ({error})")
                return ()
            return self._other(wire.Record(type=kind))  # an event we do not use may have any shape
        return self.read(repaired)

    def _join(self, session: str | None, kind: str) -> list[events.Event]:
        if not session or not self._recall or session in self._met:
            return []
        self._met.add(session)
        if kind == "session.created" or not (recalled := self._recall(session)):
            return []
        info, history = recalled
        earlier = [one for one in history if isinstance(one, events.Turn | events.Call) and one.created_us]
        if turns := [one.id for one in earlier if isinstance(one, events.Turn)]:
            self._v2.resume(session, turns[-1])
        numbering = events.Session(session=session, earlier=tuple(one.id for one in earlier))
        return [numbering, *self._v1.session(info)]


def _session_of(body: wire.Properties) -> str | None:
    if body.info:
        return body.info.session_id or body.info.id
    return body.part.session_id if body.part else body.session_id


def _type_of(text: bytes) -> str:
    try:
        return msgspec.json.decode(text, type=_Head).type
    except msgspec.ValidationError:
        return ""
