"""`tracespool install` and `tracespool uninstall`."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

import click

from tracespool.cli import flags, terminal
from tracespool.contract.agents import Capture, Setup, TranscriptSource
from tracespool.intake.guarded_source import GuardedSource
from tracespool.settings import loading, plugins
from tracespool.settings.schema import DEFAULT_SOURCE
from tracespool.system.errors import SettingsError, TracespoolError

_agents = click.argument("agents", nargs=-1, metavar="[AGENT]...")


@click.command(
    help=f"Capture each AGENT, for you or with --project for one project. With none named: {DEFAULT_SOURCE}."
)
@_agents
@click.option("--all", "every", is_flag=True, help="Every agent that is found on this machine.")
@click.option(
    "--agent-version",
    f"--{DEFAULT_SOURCE}-version",
    "version",
    metavar="X.Y.Z",
    help="Its release, if it is not on PATH.",
)
@flags.with_settings
def install(common: flags.Common, agents: tuple[str, ...], every: bool, version: str | None) -> None:
    wanted = _chosen(agents, every)
    chosen = [one for one in wanted if not every or _holds(one, lambda agent: agent.is_present())]
    absent = [one.kind.name for one in wanted if one not in chosen]
    if not chosen:
        _mention_absent(absent)
        raise TracespoolError("found no agent to capture on this machine.")
    if version and len(chosen) > 1:
        raise click.UsageError("--agent-version goes with one agent")
    setup = Setup(project=common.project, version=version)
    failures = _act(chosen, "to install", lambda agent: agent.install(setup))
    _mention_absent(absent)
    if failures < len(chosen):
        _explain_settings(common, chosen[0].kind.name)
    if not (agents or every):
        _mention_others("install", "Also found", lambda agent: agent.is_present() and not agent.is_installed(setup))
    raise SystemExit(1 if failures else 0)


@click.command(help=f"Stop capturing each AGENT. Stored traces stay. With none named: {DEFAULT_SOURCE}.")
@_agents
@click.option("--all", "every", is_flag=True, help="Every agent.")
@flags.with_settings
def uninstall(common: flags.Common, agents: tuple[str, ...], every: bool) -> None:
    setup = Setup(project=common.project)
    failures = _act(_chosen(agents, every), "to uninstall", lambda agent: agent.uninstall(setup))
    if not (agents or every):
        _mention_others("uninstall", "Still captured", lambda agent: agent.is_installed(setup))
    terminal.say("`tracespool purge --store` deletes what was kept.")
    raise SystemExit(1 if failures else 0)


def _capturable() -> list[GuardedSource]:
    return [GuardedSource(kind) for kind in plugins.installed().sources.values() if issubclass(kind, Capture)]


def _chosen(names: Sequence[str], every: bool) -> list[GuardedSource]:
    if every and names:
        raise click.UsageError("name agents or pass --all, not both")
    if every:
        for problem in plugins.installed().problems():
            terminal.warn(f"{problem}. Any agent that it adds is left as it is.")
        return _capturable()
    kinds = dict.fromkeys(map(plugins.installed().source, names or [DEFAULT_SOURCE]))
    for kind in kinds:
        if not issubclass(kind, Capture):
            instead = f"watch {kind.name}" if issubclass(kind, TranscriptSource) else f"import --source {kind.name}"
            raise TracespoolError(f"{kind.name} has nothing to install; use `tracespool {instead}`.")
    return [*map(GuardedSource, kinds)]


def _act(sources: Sequence[GuardedSource], doing: str, action: Callable[[Capture], Iterable[str] | None]) -> int:
    """Returns how many failed."""
    failures = 0
    for source in sources:
        try:
            with source.blamed(doing):
                for line in action(source.as_a(Capture)) or ():
                    terminal.say(line)
        except (TracespoolError, OSError) as error:
            terminal.fail(terminal.explained(error))
            failures += 1
    return failures


def _holds(source: GuardedSource, question: Callable[[Capture], bool]) -> bool:
    with suppress(TracespoolError, OSError):
        return source.ask("to look for its agent", lambda: question(source.as_a(Capture)))
    return False


def _mention_others(command: str, heading: str, question: Callable[[Capture], bool]) -> None:
    if names := [one.kind.name for one in _capturable() if one.kind.name != DEFAULT_SOURCE and _holds(one, question)]:
        terminal.say(f"{heading}: {', '.join(names)}. See `tracespool {command} {' '.join(names)}`.")


def _mention_absent(names: Sequence[str]) -> None:
    if names:
        terminal.say(f"Not found: {', '.join(names)}. To install for one anyway: `tracespool install {names[0]}`.")


def _explain_settings(common: flags.Common, source: str) -> None:
    if common.settings_file:
        terminal.warn("live capture will not see --settings; put those values where `tracespool init` does.")
    try:
        config = loading.load(project=common.project, source=source)
    except SettingsError as error:
        terminal.warn(str(error))
        return
    for problem in (*config.findings.warnings, *config.unusable_backends().values(), *config.missing_plugins()):
        terminal.warn(problem)
    for backend in config.settings.receiving:
        terminal.say(f"Traces will go to {backend.name} at {backend.address}")
    if not config.settings.receiving:
        terminal.warn("tracespool is off or has no backend, so nothing will be recorded. See `tracespool config`.")
    terminal.say("Next: send a prompt, and run `tracespool show last`.")
    terminal.say("`tracespool import` brings in your history; `tracespool doctor` checks the set-up.")
