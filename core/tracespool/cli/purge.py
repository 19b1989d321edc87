"""`tracespool purge`."""

import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import click

from tracespool.backends import jsonl, local
from tracespool.backends.local.schema import decode
from tracespool.cli import asking, flags, terminal, view
from tracespool.cli.terminal import plural
from tracespool.delivery.spool import Spool
from tracespool.engine.enrich.cost import Pricer
from tracespool.insights.store import Session, Store, SubagentError
from tracespool.intake import recovery
from tracespool.settings.loading import Config
from tracespool.system.errors import InputError
from tracespool.system.patterns import looks_random


@click.command()
@flags.backends
@click.option("--dead", is_flag=True, help="Delete dead letters only.")
@click.option("--store", is_flag=True, help="Also delete the local store, the audit log and the viewer's page.")
@click.option("--session", "sessions", multiple=True, metavar="ID", help="Only remove this from the local store.")
@click.option(
    "--before",
    type=flags.Moment(takes_minutes=False),
    help="Only remove the turns before this time from the local store.",
)
@click.option("-y", "--yes", is_flag=True, help="Do not ask.")
@flags.with_settings
def purge(
    common: flags.Common,
    backends: tuple[str, ...],
    dead: bool,
    store: bool,
    sessions: tuple[str, ...],
    before: int | None,
    yes: bool,
) -> None:
    """Delete what waits in every spool, and the journals that dead workers left.

    The record of what was delivered stays, so nothing is sent twice. An import brings the rest back.
    What --session and --before remove stays away until `import --session ID` or `import --restore`.
    """
    if dead and store:
        raise click.UsageError("choose --dead or --store, not both")
    config = common.load()
    if sessions or before is not None:
        if dead or store or set(backends) - {"local"}:
            raise click.UsageError("--session and --before concern the local store alone, and take no other choice")
        if common.project and before is not None:
            raise click.UsageError(
                "--project only chooses settings, and --before concerns every project. To remove one project's "
                "sessions, list them with `tracespool show --where project=NAME` and give each to --session"
            )
        _remove_from_store(config, sessions, before, yes=yes)
        return
    settings = config.settings
    what = "dead letters" if dead else "everything undelivered" + (" and the stored traces" if store else "")
    if common.project:
        terminal.warn("--project only chooses settings, so this concerns every project.")
    if not yes and sys.stdin.isatty():
        click.confirm(f"Delete {what}?", abort=True, err=True)
    stores = [name for name in ("local", "jsonl") if store and name in (backends or (name,))]
    audit_log = settings.backends["jsonl"].destination if "jsonl" in stores else None
    for name in stores:
        _delete_store(config, name)
    purged = 0
    for folder in Spool.folders_in(settings.spool_folder):
        if not backends or Spool.backend_of(folder.name) in backends:
            with closing(Spool(folder, settings.general.spool, time.time)) as spool:
                purged += spool.purge(dead_only=dead, forget_keys=folder.name == audit_log)
    journals = [] if dead or backends else [one for one in recovery.abandoned() if one.claim()]
    for journal in journals:
        journal.remove()
    terminal.say(f"Deleted {plural(purged, 'queued observation')} and {plural(len(journals), 'journal')}.")


def _remove_from_store(config: Config, names: tuple[str, ...], before: int | None, *, yes: bool) -> None:
    settings, backend = config.settings, config.settings.backends["local"]
    if names and before is not None:
        raise click.UsageError("choose --session or --before, not both")
    if not all(name.strip() for name in names):
        raise click.UsageError("--session needs an id, the start of one, or `last`")
    if before is not None and before > time.time() * 1e6:
        danger = f"{terminal.moment(before / 1e6)} is in the future, so --before would remove every session"
        if not (yes or sys.stdin.isatty()):
            raise click.UsageError(f"{danger}; add --yes if you mean that")
        terminal.warn(f"{danger}.")
    with closing(Store(Path(backend.address), Pricer({}))) as store:
        if "last" in names and (behind := asking.with_newer_history(config, store)):
            raise InputError(
                f"there is newer history of {' and '.join(behind)}, so `last` may not be the session that you mean. "
                "Run `tracespool show --refresh`, and give its id."
            )
        gone = [name for name in names if store.was_purged(name)]
        sessions = [*dict.fromkeys(_whole_session(store, name) for name in names if name not in gone)]
        reached = len(store.query("SELECT 1 FROM sessions WHERE start_us < ?", before or 0))
        scope = "" if names else f" That concerns {reached:,} of {plural(store.session_count(), 'session')}."
    for name in gone:
        terminal.say(f"{name} was removed before. Any turn that it has had since stays out too.")
    what = ", ".join(f"{one.id} ({one.title})" for one in sessions)
    what = what if before is None else f"all before {terminal.moment(before / 1e6)}"
    if what and not yes and sys.stdin.isatty():
        click.confirm(terminal.printable(f"Remove {what} from the local store?{scope}"), abort=True, err=True)
    count = _remove(config, [*gone, *(one.id for one in sessions)], before)
    if what:
        terminal.say(f"Removed {what} from {backend.address}: {plural(count, 'observation')}.")
    terminal.say("Imports leave that out from now on; with --restore they bring back what an agent's history holds.")
    terminal.say("Later turns and forks may quote it.")
    if others := [one.name for one in settings.selected if one.name != "local"]:
        terminal.say(f"What went to {', '.join(others)}, or waits for it, is untouched.")


def _remove(config: Config, sessions: list[str], before: int | None) -> int:
    settings, backend = config.settings, config.settings.backends["local"]
    with (
        closing(local.LocalBackend(local.LocalBackend.Settings(path=backend.address))) as target,
        closing(
            Spool(settings.spool_folder / backend.destination, settings.general.spool, time.time, keeps_keys=False)
        ) as spool,
    ):
        for items in spool.contents() if spool.exists() else ():  # what waits for the store may be among it
            with suppress(ValueError, OverflowError):
                target.put([decode(item.payload) for item in items])
                spool.acknowledge(items)
        with _and_then_the_page():
            return target.purge(sessions, before)


def _whole_session(store: Store, name: str) -> Session:
    try:
        session = store.find(name)
    except SubagentError as found:
        fix = f"`tracespool purge --session {found.session.id}` removes both"
        raise InputError(f"{found}, which holds its task and its answer too; {fix}.") from None
    if name not in (session.id, "last") and not looks_random(session.id):  # build-7 is not short for build-71
        raise InputError(f"no session has the id {name}; if you mean {session.id}, give all of that.")
    return session


@contextmanager
def _and_then_the_page() -> Iterator[None]:
    """Last, so that a `view` that runs meanwhile either notices the change or loses its page."""
    try:
        yield
    finally:
        view.default_page().unlink(missing_ok=True)


def _delete_store(config: Config, backend: str) -> None:
    path = Path(config.settings.backends[backend].address)
    if backend == "local":
        with _and_then_the_page():
            local.erase(path)
    else:
        for file in (path, jsonl.older_file(path)):
            file.unlink(missing_ok=True)
    terminal.say(f"Emptied {path}")
