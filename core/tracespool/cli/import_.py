"""`tracespool import`."""

import signal
import sys
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

import click
import msgspec

from tracespool.backends.local import LocalBackend
from tracespool.cli import flags, terminal
from tracespool.cli.outcomes import tell
from tracespool.cli.progress import ProgressBar
from tracespool.cli.queues import announce, summarise
from tracespool.contract.hookspecs import Source
from tracespool.engine.pipeline import Pipeline
from tracespool.intake import consent
from tracespool.intake.importing import Import
from tracespool.intake.outlet import Outcome, Outlet
from tracespool.model.observations import Observation
from tracespool.settings.loading import Config
from tracespool.system.errors import InputError


@click.command("import")
@click.argument("paths", nargs=-1)
@flags.backends
@click.option("--source", "sources", multiple=True, metavar="AGENT", help="Only this agent's history. Repeatable.")
@flags.since
@click.option("--session", metavar="ID", help="Only the session with this id, or this start of one.")
@click.option("--restore", is_flag=True, help="Also bring back what `purge --session` or `--before` removed.")
@click.option("--dry-run", is_flag=True, help="Print what would be sent, as JSON Lines, and keep nothing.")
@click.option("--as-partner", type=(Path, Path), hidden=True)
@flags.as_json
@flags.with_settings
def import_(
    common: flags.Common,
    paths: tuple[str, ...],
    backends: tuple[str, ...],
    sources: tuple[str, ...],
    since: int | None,
    session: str | None,
    restore: bool,
    dry_run: bool,
    as_partner: tuple[Path, Path] | None,
    as_json: bool,
) -> None:
    """Import your agents' history, or PATHS: transcripts, databases, storage folders, exports and event logs.

    `-` is standard input. With no PATHS, --project imports that project alone.
    Nothing is sent twice, so it is safe to stop and to run again.
    """
    inputs = [None if path == "-" else Path(path).expanduser() for path in paths]
    if missing := next((path for path in inputs if path and not path.exists()), None):
        raise InputError(f"{missing} does not exist; check the path.")
    outcome, interrupted = Outcome(), False
    ran: list[Pipeline] = []
    turned_off: Pipeline | None = None
    lifts_purges = restore and not (paths or sources or since or session or common.project or dry_run)
    groups = _by_settings(common, backends, sources, named_paths=bool(paths))
    for config, kinds in groups:
        outlet = Outlet(
            config,
            project=None if paths else common.project,
            unasked=() if paths or sources else consent.unasked(kinds, config, common.project),
            outcome=outcome,
            since_us=since,
            session=session,
            show=_print if dry_run else None,
            restore=restore and not lifts_purges,
        )
        if lifts_purges:
            _lift_purges(outlet)
        click.get_current_context().call_on_close(outlet.pipeline.close)
        if as_partner:
            _be_a_partner(outlet, kinds, *as_partner)
            continue
        run = Import(outlet, kinds, partner_command=_partner_command(common, inputs, [kind.name for kind in kinds]))
        found: Sequence[Path | str | None] = inputs or run.discover()
        if not outlet.is_open:
            turned_off = outlet.pipeline
        elif found and not interrupted:
            announce(outlet.pipeline, "Would send" if dry_run else "Sending")
            interrupted = _run(run, found, deliver=not dry_run)
            ran.append(outlet.pipeline)
    if as_partner:
        return
    if turned_off and not ran:
        announce(turned_off, "Sending")
        return
    if not ran:
        names = ", ".join(kind.name for _, kinds in groups for kind in kinds) or "any agent"
        nothing = f"found no history of {names} on this machine; pass the path of a database or a log."
        raise InputError("\n".join(outcome.errors) or nothing)
    tell(outcome, session)
    if common.project and not (paths or outcome.kinds or outcome.errors):
        terminal.say(f"No session ran in {common.project}. If it was moved, name the agent's files as PATHS.")
    results = [] if dry_run else [summarise(one) for pipeline in ran for one in pipeline.destinations]
    if as_json and not dry_run:
        counts = {"malformed": outcome.tally.malformed, "unknown": outcome.tally.unknown, "open": outcome.left_open}
        terminal.out_json({"observations": outcome.kinds, **counts, "destinations": results})
    if interrupted:
        terminal.say("Stopped. Import again to go on from here: nothing is sent twice.")
    undelivered = interrupted or outcome.out_of_room or any(one["pending"] or one["dead"] for one in results)
    raise SystemExit(1 if outcome.errors else terminal.UNDELIVERED if undelivered else 0)


def refresh(common: flags.Common) -> None:
    """Brings new history into the local store alone, and speaks only of what goes wrong."""
    config = common.load(["local"], quiet=True, heed_current_folder=False)
    outlet = Outlet(config)
    with closing(outlet.pipeline):
        if not outlet.is_open:
            terminal.warn("your settings turn the local store off, so --refresh does nothing.")
            return
        run = Import(outlet, config.sources(), partner_command=_partner_command(common, (), ()))
        if _run(run, run.discover(), deliver=True, quiet=True):
            raise click.Abort
    for problem in (*outlet.outcome.errors, *(f"{remark}." for remark in outlet.outcome.tally.remarks)):
        terminal.warn(problem)


def _partner_command(common: flags.Common, inputs: Sequence[Path | None], sources: Sequence[str]) -> list[str]:
    """It comes to the same settings, which depend on whether any path is named."""
    options = {"--settings": common.settings_file, "--project": common.project, "--source": ",".join(sources)}
    given = [f"{name}={value}" for name, value in options.items() if value] + ["."] * bool(inputs)
    return [sys.executable, "-P", "-m", "tracespool", "import", "--backend=local", *given, "--as-partner"]


def _be_a_partner(outlet: Outlet, kinds: Sequence[type[Source]], store: Path, claims: Path) -> None:
    _run(Import(outlet, kinds, claims=claims), [store], deliver=True)
    for one in outlet.pipeline.destinations:
        click.echo(f"{one.queued} {one.corrected}")


def _lift_purges(outlet: Outlet) -> None:
    for store in outlet.stores:
        if isinstance(store, LocalBackend):
            store.lift_purges()


def _by_settings(
    common: flags.Common, backends: Sequence[str], sources: Sequence[str], *, named_paths: bool
) -> list[tuple[Config, list[type[Source]]]]:
    """History that is found by itself follows its own project, which may be trusted for one agent and not another."""
    config = common.load_for_sending(backends, heed_current_folder=named_paths)
    if named_paths:
        return [(config, config.sources(sources) if sources else [*config.registry.sources.values()])]
    kinds, project = config.sources(sources), common.project
    others = [kind for kind in kinds if project and config.applied and not config.trusts(project, kind.name)]
    groups = [(config, [kind for kind in kinds if kind not in others])]
    if others:
        groups.append((common.load(backends, quiet=True, source=others[0].name), others))
    return [group for group in groups if group[1]] or groups


def _run(run: Import, inputs: Sequence[Path | str | None], *, deliver: bool, quiet: bool = False) -> bool:
    """Returns whether it was interrupted."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if deliver:
            run.outlet.pipeline.start()
        with closing(ProgressBar(run, len(inputs))) as progress:
            for path in inputs:
                if len(inputs) <= 3 and not quiet:
                    terminal.say(f"Reading {path or 'standard input'}")
                run.read(Path(path) if path else None)
                progress.inputs_done += 1
        run.finish()
        if deliver:
            run.outlet.pipeline.flush()
    except KeyboardInterrupt:
        with suppress(KeyboardInterrupt):  # a second one means now
            if None in inputs:  # this is how a pipe ends, and it cannot be read again
                run.finish()
            run.outlet.pipeline.flush(run.outlet.pipeline.settings.shutdown_timeout)
        return True
    finally:
        signal.signal(signal.SIGTERM, previous)
    return False


def _print(backend: str, observation: Observation) -> None:
    terminal.out_json({"backend": backend, **msgspec.to_builtins(observation)}, indent=None)
