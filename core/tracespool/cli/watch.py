"""`tracespool watch`."""

import dataclasses
import signal
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress

import click

from tracespool.cli import flags, terminal
from tracespool.cli.outcomes import tell
from tracespool.cli.queues import announce, summarise
from tracespool.contract.agents import Capture, TranscriptSource
from tracespool.contract.hookspecs import Source
from tracespool.intake import consent, news
from tracespool.intake.outlet import Outcome, Outlet
from tracespool.intake.watching import Watch
from tracespool.system.errors import TracespoolError

_PAUSE = 0.2
_STOPPING = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


@click.command()
@click.argument("agents", nargs=-1, metavar="[AGENT]...")
@flags.backends
@flags.since
@flags.with_settings
def watch(common: flags.Common, agents: tuple[str, ...], backends: tuple[str, ...], since: int | None) -> None:
    """Follow the files of each AGENT, or of all, until Ctrl-C. Nothing is installed.

    It first catches up on what the files hold, so nothing is missed while it does not run. Nothing is sent twice.
    """
    sources = _followable(common.load(quiet=True, heed_current_folder=False).sources(agents), named=bool(agents))
    config = common.load_for_sending(backends, source=sources[0].name, heed_current_folder=False)
    unasked = () if agents else consent.unasked(sources, config, common.project)
    outlet = Outlet(config, project=common.project, unasked=unasked, since_us=since, endless=True)
    with closing(outlet.pipeline) as pipeline:
        if not announce(pipeline, "Sending"):
            return
        pipeline.start()
        for store in () if common.project else outlet.stores:
            news.note_watcher(store, sources)
        with suppress(KeyboardInterrupt), _asked_to_stop() as stop:
            _follow(Watch(outlet, sources), outlet.outcome, stop)
            pipeline.flush(pipeline.settings.shutdown_timeout)
        tell(dataclasses.replace(outlet.outcome, errors=[], out_of_room=[], unasked=set()), None)  # those are said
        results = [summarise(destination) for destination in pipeline.destinations]
    undelivered = any(one["pending"] or one["dead"] for one in results)
    raise SystemExit(1 if outlet.outcome.errors else terminal.UNDELIVERED if undelivered else 0)


def _follow(watching: Watch, outcome: Outcome, stop: list[int]) -> None:
    said: set[str] = set()
    active = watching.step()
    for agent in watching.agents:
        terminal.say(f"Watching {agent.source.kind.name}: {terminal.plural(len(agent), 'file')} so far.")
    while not stop:
        _say_what_is_new(outcome, said)
        time.sleep(0 if active and any(agent.is_behind for agent in watching.agents) else _PAUSE)
        active = watching.step()
    watching.stop()
    _say_what_is_new(outcome, said)


def _say_what_is_new(outcome: Outcome, said: set[str]) -> None:
    notes = [
        f"the spool for {name} is full, so its oldest items go; an import restores them."
        for name in outcome.out_of_room
    ]
    notes += [f"{name} stays on this machine; `tracespool watch {name}` sends it." for name in outcome.unasked]
    warnings, outcome.tally.remarks = [*(f"{remark}." for remark in outcome.tally.remarks), *notes], []
    for say, lines in ((terminal.warn, warnings), (terminal.fail, outcome.errors)):
        for line in lines:
            if line not in said:
                said.add(line)
                say(line)


def _followable(sources: Sequence[type[Source]], *, named: bool) -> list[type[Source]]:
    others = [kind for kind in sources if not issubclass(kind, TranscriptSource)]
    reasons = [
        f"{kind.name} appends to no files that can be followed; use `tracespool "
        f"{'install' if issubclass(kind, Capture) else 'import --source'} {kind.name}`."
        for kind in others
    ]
    if len(others) == len(sources) or (others and named):
        raise TracespoolError("\n".join(reasons) or "there is no agent to watch; see `sources` in `tracespool config`.")
    for reason in reasons:
        terminal.say(reason)
    return [kind for kind in sources if kind not in others]


@contextmanager
def _asked_to_stop() -> Iterator[list[int]]:
    """The first signal is noted, to be acted on between two steps. A second one means now."""
    received: list[int] = []

    def note(number: int, _frame: object) -> None:
        if received:
            raise KeyboardInterrupt
        received.append(number)

    heeded = [number for number in _STOPPING if signal.getsignal(number) != signal.SIG_IGN]  # as under nohup
    previous = {number: signal.signal(number, note) for number in heeded}
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
