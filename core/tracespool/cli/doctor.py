"""`tracespool doctor`."""

import os
import shutil
from collections.abc import Iterator
from functools import partial
from importlib import metadata
from pathlib import Path

import click

from tracespool.cli import flags, status, tables, terminal
from tracespool.contract.agents import Check, Checks, Setup
from tracespool.delivery.guarded_backend import GuardedBackend
from tracespool.delivery.spool.ledger import NO_LOSS
from tracespool.engine.privacy import Redactor
from tracespool.intake import journal as journals
from tracespool.intake import recovery, worker
from tracespool.intake.guarded_source import GuardedSource
from tracespool.settings import loosening, plugins
from tracespool.settings.loading import Config
from tracespool.system import folders
from tracespool.system.background import Background
from tracespool.system.errors import SettingsError, TracespoolError

_COLOURS = {"ok": "green", "warn": "yellow", "fail": "red"}
_FIXES = {
    "try_later": "; check the URL and the network",
    "rejected": "; even an empty request is refused, so check the URL, with its scheme and port",
}
_PATIENCE = 60.0  # a check may start its agent
_ROOM_NEEDED = 10_000_000


@click.command()
@flags.as_json
@flags.with_settings
def doctor(common: flags.Common, as_json: bool) -> None:
    """Check each step from your agents to the backends, and say how to fix what fails."""
    checks, addresses = [*_journals(), *_plugins(), _disk(folders.state_folder())], {}
    try:
        config = common.load(quiet=True)
    except SettingsError as error:
        checks += [Check("fail", "settings", line) for line in str(error).splitlines()]
    else:
        checks += [*_settings(config, common), *_backends(config), *_spools(config)]
        addresses = {backend.name: backend.address for backend in config.settings.receiving}
    checks[:0] = _agents(Setup(project=common.project or Path.cwd(), addresses=addresses))
    if as_json:
        terminal.out_json([vars(check) for check in checks])
    else:
        rows = [
            (terminal.styled(one.state.replace("fail", "FAIL"), _COLOURS[one.state]), one.subject, one.finding)
            for one in checks
        ]
        tables.draw(("", "check", "finding"), rows)
    if any(check.state == "fail" for check in checks):
        raise SystemExit(1)


def _agents(setup: Setup) -> Iterator[Check]:
    for kind in plugins.installed().sources.values():
        if issubclass(kind, Checks):
            source = GuardedSource(kind)
            try:
                yield from source.ask("in its checks", partial(_checks_of, source, setup), _PATIENCE)
            except (TracespoolError, OSError) as error:
                yield Check("fail", kind.name, terminal.explained(error))


def _checks_of(source: GuardedSource, setup: Setup) -> list[Check]:
    checks = [*source.as_a(Checks).checks(setup)]
    if not all(isinstance(check, Check) and check.state in _COLOURS for check in checks):
        raise TypeError
    return checks


def _journals() -> Iterator[Check]:
    for directory in {one.run.directory for one in recovery.abandoned() if one.size()}:
        fix = f"run `tracespool flush --project {directory}`, and see {worker.log_file()}"
        yield Check("warn", "journal", f"events were captured but not processed; {fix}")
    for journal in journals.every():
        if journal.agent_is_alive() and not journal.is_followed():
            where = f"{journal.run.source} runs in {journal.run.directory}"
            yield Check("fail", "journal", f"{where}, but no worker follows it; see {worker.log_file()}")
    if dropped := sum(one.dropped() for one in journals.every()):
        yield Check("fail", "journal", f"{dropped:,} events found no room; free some, then `tracespool import`")


def _plugins() -> Iterator[Check]:
    release, ours = metadata.version("tracespool"), {f"tracespool-{extra}" for extra in plugins.backend_extras()}
    for plugin in plugins.installed().plugins:
        fix = f"upgrade or uninstall {plugin.distribution}"
        if plugin.problem:
            yield Check("fail", "plugin", f"{plugin.name} is not loaded: {plugin.problem}; {fix}")
        elif fault := plugin.recent_fault():
            yield Check("warn", "plugin", f"{plugin.name} failed lately: {fault}; {fix}")
        elif plugin.distribution in ours and plugin.version != release:
            mismatch = f"{plugin.distribution} is at {plugin.version}, and tracespool at {release}"
            yield Check("warn", "plugin", f"{mismatch}; upgrade again, with the extra [{plugin.name}]")


def _disk(folder: Path) -> Check:
    existing = next(above for above in (folder, *folder.parents) if os.path.exists(above))  # noqa: PTH110
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        return Check("fail", "disk", f"{folder} is not writable; fix that, or set TRACESPOOL_HOME")
    if shutil.disk_usage(existing).free < _ROOM_NEEDED:
        return Check("fail", "disk", f"the disk that holds {folder} is full; free some space")
    return Check("ok", "disk", f"{folder} is writable")


def _settings(config: Config, common: flags.Common) -> Iterator[Check]:
    settings = config.settings
    for warning in config.findings.warnings:
        blocks = warning in config.findings.blocking
        yield Check("fail" if blocks else "warn", "settings", warning + " Nothing is sent until then." * blocks)
    if config.untrusted_files:
        yield Check("warn", "settings", common.untrusted_note(config))
    for entry, effect in loosening.in_project(common.project or Path.cwd(), config.users):
        yield Check(
            "warn", "project", f"{entry.source}: {'.'.join(entry.key)} {effect}, where this file applies in full"
        )
    try:
        config.sources()
    except SettingsError as error:
        yield Check("fail", "settings", f"sources: {error}")
    if not settings.general.enabled:
        yield Check("fail", "settings", f"disabled by {settings.entries['enabled',].source}; set enabled to true")
    elif settings.selected and not settings.receiving:
        yield Check("fail", "settings", "disabled by privacy.mode = off; set it to full or metadata_only")
    elif not settings.selected_names:
        yield Check("fail", "settings", "no backend is selected; set `backends`")
    else:
        yield Check("ok", "settings", f"valid; selected backends: {', '.join(settings.selected_names)}")


def _backends(config: Config) -> Iterator[Check]:
    settings = config.settings
    for problem in (*config.unusable_backends().values(), *config.missing_plugins()):
        yield Check("fail", "backend", problem)
    for name, backend in settings.backends.items():
        half_set_up = backend.missing and backend.enabled is None and any(key[0] == name for key in settings.entries)
        if half_set_up and settings.general.backends is None:
            yield Check("fail", "backend", str(backend.missing))
    redact, answers = Redactor(credentials=settings.credentials).text, []
    for backend in settings.receiving:
        guarded = GuardedBackend(partial(backend.kind, backend.own), config.registry.owner(backend.kind), redact)
        answers.append((backend, guarded, Background(guarded.check)))
    for backend, guarded, answer in answers:
        where = f"{backend.name} at {backend.address}" if backend.address else backend.name
        try:
            verdict = answer.result(5 + (backend.own.timeout if backend.own else 0))
        except TimeoutError as error:
            yield Check("fail", "backend", f"{where}: its plugin hangs ({error}); upgrade or deselect it")
            continue
        guarded.close()
        if verdict.outcome == "delivered":
            yield Check("ok", "backend", f"{where}: {verdict.reason or 'reachable and authorised'}")
        else:
            fix = _FIXES.get(verdict.outcome, "")
            fix = "; a rate limit or a quota is used up for now" if verdict.reason.startswith("HTTP 429") else fix
            yield Check("fail", "backend", f"{where}: {verdict.reason}{fix}")


def _spools(config: Config) -> Iterator[Check]:
    if config.settings.general.spool.dir:
        yield _disk(config.settings.spool_folder)
    for name, state in status.spools(config).items():
        if isinstance(state, str):
            yield Check("fail", "spool", state)
            continue
        lost = sum(count for reason, count in state.dropped.items() if reason not in NO_LOSS)
        counts = f"{name}: {state.pending:,} pending, {state.dead:,} dead, {lost:,} dropped"
        healthy = not (state.dead or lost or (state.pending and status.is_failing(state)))
        yield (
            Check("ok", "spool", counts) if healthy else Check("warn", "spool", f"{counts}; see `tracespool status`")
        )
