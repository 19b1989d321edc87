"""Runs files, folders and standard input through the pipeline."""

import queue
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import BinaryIO, TypeVar

from tracespool import plugins
from tracespool.background import Background
from tracespool.configuration import Config
from tracespool.consolidator import Consolidator
from tracespool.delivery import Destination
from tracespool.errors import InputError, SettingsError, TracespoolError
from tracespool.events import Event
from tracespool.guard import whereabouts
from tracespool.hookspecs import Source
from tracespool.observations import Observation
from tracespool.pipeline import Pipeline
from tracespool.reading import Input, Tally
from tracespool.settings.layers import Entry

_GROUP = 2000
_EVENTS_AT_ONCE = 500
_LONGEST_LOCAL_WAIT = 1.0

T = TypeVar("T")
Preview = Callable[[str, Observation], None]


@dataclass
class Outcome:
    tally: Tally = field(default_factory=Tally)
    kinds: Counter[str] = field(default_factory=Counter)
    left_open: int = 0
    errors: list[str] = field(default_factory=list)
    out_of_room: list[str] = field(default_factory=list)
    """Backends whose spool filled up and did not drain, so that they did not get everything."""


class Import:
    """With `preview`, it is shown what would be sent and nothing is written."""

    def __init__(
        self,
        config: Config,
        *,
        since_us: int | None = None,
        session: str | None = None,
        preview: Preview | None = None,
        clock: Callable[[], float] = time.time,
        scratch: Path | None = None,
    ) -> None:
        self.outcome = Outcome()
        self.pipeline = Pipeline(config, restrictions=self._restrictions, read_only=bool(preview), scratch=scratch)
        self.on_progress: Callable[[], None] = lambda: None
        self._config, self._preview, self._clock = config, preview, clock
        self._since_us, self._session = since_us, session
        self._sources = [(config.registry.owner(kind), kind) for kind in config.registry.sources.values()]
        self._consolidators: dict[str, Consolidator] = {}
        self._group: list[Observation] = []
        self._open = list(self.pipeline.destinations)

    def discover(self) -> list[Path]:
        return [path for source in self._sources for path in self._ask(*source, lambda it: [*it.discover()]) or ()]

    def read(self, path: Path | None) -> None:
        """Import one input; None is standard input. What goes wrong with it lands in `outcome.errors`."""
        try:
            with path.open("rb", buffering=0) if path and not path.is_dir() else nullcontext() as file:
                stream = file if path else _stdin()
                self._read(Input(path, stream, self.outcome.tally, since_us=self._since_us, session=self._session))
        except TracespoolError as error:
            self.outcome.errors.append(str(error))
        except OSError as error:
            self.outcome.errors.append(f"cannot read {path or 'standard input'}: {error.strerror}.")

    def finish(self) -> None:
        """The input has ended. Once this returns, everything is in the spools."""
        for consolidator in self._consolidators.values():
            self._group += consolidator.finish(agent_gone=False)
            self.outcome.left_open += consolidator.left_open
        self._submit()

    def _read(self, input: Input) -> None:
        if not input.head.strip() and not (input.path and input.path.is_dir()):
            raise InputError(f"{input} is empty, so there is nothing to import.")
        claims = (pair for pair in self._sources if self._ask(*pair, lambda source: source.recognises(input)))
        plugin, kind = next(claims, (None, None))
        if plugin is None or kind is None:
            raise input.unreadable()
        if kind.name not in self._consolidators:
            self._consolidators[kind.name] = self.pipeline.consolidator(kind.name, self._clock)
        consolidator = self._consolidators[kind.name]
        feed, group = consolidator.feed, self._group
        events = _blaming(plugin, input, lambda: kind().read(input))
        # Each stage runs markedly faster over many events in a row than taking turns with the next.
        for batch in iter(lambda: [*islice(events, _EVENTS_AT_ONCE)], []) if input.path else _with_pauses(events):
            for event in batch:
                group += feed(event)
            if not batch:
                group += consolidator.tick()
            if len(group) >= _GROUP or not batch:
                self._submit()
                if not self._open:
                    return

    def _submit(self) -> None:
        wanted = [one for one in self._group if self._is_wanted(one)]
        self._group.clear()
        self.outcome.kinds.update("subagent" if one.kind == "turn" and one.parent_id else one.kind for one in wanted)
        if self._preview:
            self._show(wanted, self._preview)
        else:
            self.pipeline.submit(wanted, evict=False, to=self._open)
            self._open = [destination for destination in self._open if self._make_room(destination)]
            self._let_local_work_finish()
        self.on_progress()

    def _let_local_work_finish(self) -> None:
        """It has no network to wait for, and two busy threads only fight over the GIL: a fifth more CPU."""
        deadline = time.monotonic() + _LONGEST_LOCAL_WAIT
        for destination in self._open:
            if destination.config.kind.stays_on_machine:
                destination.wait(deadline)

    def _is_wanted(self, observation: Observation) -> bool:
        trace = observation.trace
        return trace.start_us >= (self._since_us or 0) and trace.session_id.startswith(self._session or "")

    def _show(self, observations: list[Observation], preview: Preview) -> None:
        prepared, _ = self.pipeline.prepare(observations)
        self.pipeline.positions.discard_unsaved()
        for destination in self._open:
            spool = destination.spool
            known = spool.known(one.key for one in prepared) if spool.exists() else set()
            for observation in self.pipeline.allowed(destination, prepared):
                if observation.key not in known:
                    preview(destination.config.name, observation)

    def _make_room(self, destination: Destination) -> bool:
        """An import never evicts. It waits for room, and leaves out a backend that makes none."""
        while destination.unwritten and not destination.disk_fault:
            before = destination.unwritten, destination.delivered
            destination.hurry()
            destination.wait(None, for_room=True)
            destination.accept((), evict=False)
            if (destination.unwritten, destination.delivered) == before:
                self.outcome.out_of_room.append(destination.config.name)
                break
        if destination.disk_fault:
            self.outcome.errors.append(destination.disk_fault)
        return not destination.give_up_unwritten()

    def _restrictions(self, directory: str | None) -> Sequence[Entry] | None:
        try:
            return self._config.restrictions_in(Path(directory)) if directory else ()
        except (SettingsError, ValueError) as error:
            message = f"The sessions of {directory} were left out. {error}"
            if message not in self.outcome.errors:
                self.outcome.errors.append(message)
            return None

    def _ask(self, plugin: plugins.Plugin, kind: type[Source], question: Callable[[Source], T]) -> T | None:
        try:
            return Background(lambda: question(kind())).result(plugins.PATIENCE)
        except Exception as error:  # noqa: BLE001
            hung = isinstance(error, TimeoutError)
            plugin.note_fault("its source did not answer" if hung else f"its source raised {whereabouts(error)}")
            self._sources = [pair for pair in self._sources if pair[1] is not kind]
            return None


def _stdin() -> BinaryIO:
    """Unbuffered: a read returns what is there, and a thread left waiting in it cannot crash the exit."""
    return getattr(sys.stdin.buffer, "raw", sys.stdin.buffer)


def _blaming(plugin: plugins.Plugin, input: Input, read: Callable[[], Iterable[Event]]) -> Iterator[Event]:
    try:
        yield from read()
    except (TracespoolError, OSError):
        raise
    except Exception as error:
        plugin.note_fault(f"its source raised {whereabouts(error)}")
        raise InputError(f"the {plugin.name} plugin failed on {input} ({whereabouts(error)}); report it.") from error


def _with_pauses(events: Iterator[Event]) -> Iterator[list[Event]]:
    """An empty batch for each quiet second, so that a pipe that stays open still gets its traces delivered."""
    handover: queue.Queue[Event | None] = queue.Queue(_GROUP)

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
