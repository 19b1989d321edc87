"""`tracespool status`."""

import time
from contextlib import closing
from typing import Any

import click
import msgspec

from tracespool.cli import flags, terminal
from tracespool.delivery.spool import Spool, Status
from tracespool.delivery.spool.ledger import NO_LOSS
from tracespool.engine.privacy import Redactor
from tracespool.intake import journal as journals
from tracespool.settings.loading import Config
from tracespool.system.errors import StorageError

_LOSSES = {
    "age_limit": "observations that could not be delivered within spool.max_age_days",
    "size_limit": "observations, pushed out at spool.max_bytes",
    "corrupt": "observations that were damaged on disk",
    "disk_fault": "observations while the disk could not be written",
    "journal_full": "events for which the disk or the journal had no room",
    "journal_corrupt": "damaged events, which a full disk can also cause; whole turns may be missing",
    "journal_expired": "journals that nobody finished within spool.max_age_days",
}
_FROM_RELEASE_0_1 = "columns but 18 values were supplied"
"""What a process of that release notes once the local store has been migrated."""
_RESTORE = "`tracespool import` restores what the agent's own history still holds."


@click.command()
@flags.as_json
@flags.with_settings
def status(common: flags.Common, as_json: bool) -> None:
    """Show, for each destination, what is queued, delivered and lost, and what to do about it."""
    config = common.load()
    selected = {backend.destination: backend.address for backend in config.settings.selected}
    found = {name: Status() for name in selected} | spools(config)
    destinations = [_describe(name, state, selected.get(name)) for name, state in found.items()]
    left = [
        {"project": one.run.directory, "bytes": one.size(), "live": one.agent_is_alive(), "dropped": one.dropped()}
        for one in journals.every()
    ]
    if as_json:
        terminal.out_json({"destinations": destinations, "journals": left})
    else:
        for destination in destinations:
            _print(destination)
        for one in left:
            state = "capturing" if one["live"] else f"waiting for `tracespool flush --project {one['project']}`"
            lost = f", {one['dropped']:,} events dropped" if one["dropped"] else ""
            terminal.out(f"journal  {one['project']}  {one['bytes']:,} bytes{lost}, {state}")
    if any("problem" in destination for destination in destinations):
        raise SystemExit(1)


def spools(config: Config) -> dict[str, Status | str]:
    """The status of every spool on this machine, or why they cannot be read."""
    found: dict[str, Status | str] = {}
    redact = Redactor(credentials=config.settings.credentials).text  # release 0.1 noted secret URLs too
    for folder in Spool.folders_in(config.settings.spool_folder):
        with closing(Spool(folder, config.settings.general.spool, time.time)) as spool:
            try:
                state = spool.status()
                found[folder.name] = msgspec.structs.replace(state, address=state.address and redact(state.address))
            except StorageError as error:
                found[folder.name] = str(error)
    return found


def advice(state: Status) -> str:
    if state.pending and _FROM_RELEASE_0_1 in (state.last_error or "") and is_failing(state):
        return "Everything is kept, but release 0.1 still runs: restart your agent, then run `tracespool flush`."
    if state.pending and state.last_outcome == "misconfigured" and is_failing(state):
        return (
            "Everything is kept: fix the settings, then run `tracespool flush`. It tells what a new key or URL needs."
        )
    if state.rejected:
        return "`tracespool retry` sends rejected items again; `tracespool purge --dead` deletes them."
    if state.pending or state.dead:
        return "Everything is kept: it goes out at the next start, or with `tracespool flush`."
    return ""


def losses(counts: dict[str, int]) -> list[str]:
    """Each with its cause and the way to restore it."""
    return [
        f"lost {count:,} {_LOSSES.get(reason, f'observations ({reason})')}. {_RESTORE}"
        for reason, count in counts.items()
    ]


def is_failing(state: Status) -> bool:
    return (state.last_error_at or 0) > (state.last_success or 0)


def _describe(name: str, state: Status | str, address: str | None) -> dict[str, Any]:
    identity = {"spool": name, "backend": Spool.backend_of(name), "selected": address is not None}
    if isinstance(state, str):
        return identity | {"address": address, "problem": state}
    to_do = advice(state)
    if address is None and to_do:
        to_do = (
            "These settings do not select it. Run `tracespool flush` with the settings that do, "
            f"or move it to today's key and URL with `tracespool retry --from {name}`."
        )
    return identity | msgspec.structs.asdict(state) | {"address": address or state.address, "advice": to_do or None}


def _print(one: dict[str, Any]) -> None:
    terminal.out(f"{one['backend']}  {one['address'] or ''}{'' if one['selected'] else '  (not selected)'}", bold=True)
    if "problem" in one:
        terminal.out(f"  {one['problem']}", colour="red")
        return
    terminal.out(f"  {one['pending']:,} pending, {one['delivered']:,} delivered, {one['dead']:,} dead")
    if one["dropped"]:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in one["dropped"].items())
        terminal.out(f"  dropped: {reasons}", colour="yellow")
        for loss in losses({reason: count for reason, count in one["dropped"].items() if reason not in NO_LOSS}):
            terminal.out(f"  {loss}")
    terminal.out(f"  last success: {terminal.ago(one['last_success']) if one['last_success'] else 'never'}")
    if one["last_error"]:
        terminal.out(f"  last error, {terminal.ago(one['last_error_at'])}: {one['last_error']}", colour="yellow")
    if one["advice"]:
        terminal.out(f"  {one['advice']}")
