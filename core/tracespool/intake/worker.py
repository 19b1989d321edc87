"""The process that a shim or hook starts. It follows one journal, and exits once its agent has gone."""

import json
import os
import re
import signal
import threading
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import get_args

from tracespool.contract.agents import JournalSource
from tracespool.engine.pipeline import Pipeline
from tracespool.engine.provider_metadata import Dialect, request_fields
from tracespool.intake import journal as journals
from tracespool.intake import recovery
from tracespool.intake.follower import Follower
from tracespool.intake.journal import Journal
from tracespool.settings import loading, places, plugins
from tracespool.system import folders, log, processes
from tracespool.system.errors import TracespoolError
from tracespool.system.guard import guarded

DISABLED = 10
"""The exit code that tells the shim to stop capturing. After any other, it starts the worker again."""

_BUSY_POLL, _IDLE_POLL = 0.1, 1.0
_LIVENESS_POLL = 10.0
_HEAD_START_US = 5_000_000  # a run's first prompt may be older than its journal
_LONGEST_GOODBYE = 120.0
_OF_ONE_RUN = ("flow", "session_id", "parent")


def log_file() -> Path:
    return folders.state_folder() / "worker.log"


def main(folder: Path, source: str = "", pid: str = "0") -> int:
    log.to_file(log_file())
    with guarded("running the worker"):
        try:
            if source:
                _forget_another_runs_variables(source, int(pid))
                journals.describe_hooks_run(folder, source, int(pid), os.environ)
            journal = journals.at(folder)
            if not (journal and journal.claim()):
                return 0
            journal.note_agent()
            return _work(journal)
        except TracespoolError as error:
            log.error("nothing is sent; the journal is kept", reason=str(error))
    return 1


def _forget_another_runs_variables(source: str, pid: int) -> None:
    """A hook does not say whose run it is, and the first to prompt a shared server need not have started it."""
    if names := sorted(places.run_variables(os.environ, _OF_ONE_RUN)):
        kind = plugins.installed().source(source)
        if issubclass(kind, JournalSource) and kind().is_shared(pid):
            log.warning("ignoring variables, since a shared server has them from one run", source=source, names=names)
            for name in names:
                del os.environ[name]


def _work(journal: Journal) -> int:
    project = Path(journal.run.directory)
    config = loading.load(project=project, source=journal.run.source)
    if config.settings.general.verbose:
        log.be_verbose()
    unusable = config.unusable_backends()
    for warning in (*config.findings.warnings, *unusable.values()):
        log.warning("settings", problem=warning)
    with closing(Pipeline(config)) as pipeline:
        _tell_shim(pipeline)
        pipeline.projects.note_run(journal.run.directory, int(journal.run.started * 1000) - _HEAD_START_US)
        if not pipeline.destinations:
            if unusable and config.settings.general.enabled:
                return 1
            journal.remove()
            return DISABLED
        if hasattr(os, "nice"):
            os.nice(10)
        recovery.recover_project(project, pipeline)
        _follow(journal, pipeline.start())
    return 0


def _follow(journal: Journal, pipeline: Pipeline) -> None:
    agent_gone, told_to_stop = threading.Event(), []
    if journal.run.attached:
        threading.Thread(target=_await_end_of_stdin, args=(journal, agent_gone), daemon=True).start()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: told_to_stop.append(True))
    follower = Follower(journal, pipeline)
    pause, checked = _BUSY_POLL, time.monotonic()
    while not (agent_gone.is_set() or told_to_stop):
        pause = _BUSY_POLL if follower.step() else min(_IDLE_POLL, pause * 1.2)
        # Even when attached: a child of the agent may have kept our stdin open.
        if time.monotonic() - checked > (_LIVENESS_POLL if journal.run.attached else _IDLE_POLL):
            checked = time.monotonic()
            if not journal.agent_is_alive():
                agent_gone.set()
        agent_gone.wait(pause)
    if agent_gone.is_set():
        follower.finish()
    else:
        follower.step()
    for number in (signal.SIGTERM, signal.SIGINT):  # everything is on disk now
        signal.signal(number, signal.SIG_DFL)
    pipeline.flush(pipeline.settings.shutdown_timeout if told_to_stop else _LONGEST_GOODBYE)


def _await_end_of_stdin(journal: Journal, agent_gone: threading.Event) -> None:
    with suppress(OSError), os.fdopen(processes.take_stdin(), "rb", buffering=0) as stdin:
        for line in stdin:
            if said := re.fullmatch(rb"dropped (\d+)\s*", line):
                journal.said_dropped = int(said[1])
    agent_gone.set()


def _tell_shim(pipeline: Pipeline) -> None:
    """Hands over provider metadata with blanks for what only the shim knows."""
    settings = pipeline.settings
    tags = pipeline.tags_for_a_provider(settings.tags) + ["agent:{{agent}}"] * ("agent" in settings.default_tags)
    session = settings.session_id or "{{session}}"
    plan = {
        name.lower(): {
            dialect: request_fields(provider.metadata, dialect, session, pipeline.user_id, tags)
            for dialect in get_args(Dialect)
        }
        for name, provider in settings.providers.items()
        if pipeline.is_on
    }
    with suppress(OSError):  # the agent may have gone already
        os.write(1, f"{json.dumps(plan)}\n".encode())
