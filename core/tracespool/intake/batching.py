"""Each stage runs markedly faster over many things in a row than taking turns with the next."""

import queue
from collections.abc import Iterator, Sequence
from itertools import islice

from tracespool.events import Event
from tracespool.model.content import Text, ToolResult
from tracespool.model.observations import Observation
from tracespool.system.background import Background

_EVENTS = 400
_OBSERVATIONS = 1000
_CHARACTERS = 3_000_000


class Group:
    """Observations that go to the spools together."""

    def __init__(self) -> None:
        self._members: list[Observation] = []
        self._characters = 0

    @property
    def is_full(self) -> bool:
        return len(self._members) >= _OBSERVATIONS or self._characters >= _CHARACTERS

    def add(self, observations: Sequence[Observation]) -> None:
        self._members += observations
        for part in [part for one in observations for message in one.input for part in message.parts]:
            text = part.text if type(part) is Text else part.output if type(part) is ToolResult else ""
            self._characters += len(text) if type(text) is str else 0  # the two things that can be large

    def take(self) -> list[Observation]:
        members, self._members, self._characters = self._members, [], 0
        return members


def in_batches(events: Iterator[Event]) -> Iterator[list[Event]]:
    while True:
        batch: list[Event] = []
        try:
            batch.extend(islice(events, _EVENTS))
        except Exception:
            yield from filter(None, [batch])  # what was read before the fault still counts
            raise
        if not batch:
            return
        yield batch


def as_they_come(events: Iterator[Event]) -> Iterator[list[Event]]:
    """For a pipe that may stay open: an empty batch marks each quiet second."""
    handover: queue.Queue[Event | None] = queue.Queue(_EVENTS)

    def pump() -> None:
        try:
            for event in events:
                handover.put(event)
        finally:
            handover.put(None)

    pumping = Background(pump)
    while True:
        try:
            event = handover.get(timeout=1)
        except queue.Empty:
            yield []
            continue
        if event is None:
            return pumping.result()
        yield [event]
