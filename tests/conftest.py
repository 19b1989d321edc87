import logging
import os
import signal
from pathlib import Path

import pytest

from support import receivers
from support import scribe as scribe_plugin
from support.commands import Cli
from tracespool.api import lifecycle
from tracespool.settings import plugins
from tracespool.system import guard

_FOREIGN = (
    "TRACESPOOL_",
    "OPENCODE_",
    "SCRIBE_",
    *("CLAUDE", "ANTHROPIC_", "CODEX_", "OPENAI_", "TRACEPARENT"),
    "LANGFUSE_",
    "HELICONE_",
    "OTEL_",
    "XDG_",
    "LANGSMITH_",
    "LANGCHAIN_",
)


def pytest_configure():
    """A background job or nohup ignores these, and the processes that tests signal would inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_DFL)


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """Every test runs in a throw-away home and project, and fails if anything was swallowed."""
    for name in list(os.environ):
        if name.startswith(_FOREIGN):
            monkeypatch.delenv(name)
    project = tmp_path / "project"
    (project / ".git").mkdir(parents=True)
    monkeypatch.chdir(project)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1,localhost")
    monkeypatch.setenv("TRACESPOOL_HOME", str(tmp_path / "tracespool"))
    monkeypatch.setenv("TRACESPOOL_RETRY__BASE_DELAY", "0.001")
    on_terminate = signal.getsignal(signal.SIGTERM)
    guard.swallowed.clear()

    yield tmp_path / "tracespool"

    lifecycle._close_all()
    lifecycle.last_words.clear()
    signal.signal(signal.SIGTERM, on_terminate)
    logger = logging.getLogger("tracespool")
    logger.handlers = [handler for handler in logger.handlers if handler.name != "tracespool"]
    logger.setLevel(logging.NOTSET)
    if guard.swallowed:
        raise guard.swallowed.pop()
    for log in tmp_path.rglob("worker.log*"):
        assert "internal error" not in log.read_text(), log.read_text()
    assert not [fault.read_text() for fault in tmp_path.glob("*/journal/*/fault")]


@pytest.fixture
def cli():
    return Cli()


@pytest.fixture
def setenv(monkeypatch):
    def set_all(**variables):
        for name, value in variables.items():
            monkeypatch.setenv(name, str(value))

    return set_all


def _receiver(kind):
    @pytest.fixture
    def fixture(setenv):
        with kind() as receiver:
            setenv(**receiver.variables)
            yield receiver

    return fixture


langfuse = _receiver(receivers.Langfuse)
helicone = _receiver(receivers.Helicone)
otlp = _receiver(receivers.Otlp)


@pytest.fixture(params=["langfuse", "helicone", "otlp"])
def remote(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def add_plugin(tmp_path, monkeypatch):
    """Installs a module's text as a plugin, for this process and those that it starts."""

    def add(name, code, distribution=None):
        site, module = tmp_path / "site", f"{name.replace('-', '_')}_{abs(hash(code))}"
        (about := site / f"{module}-1.0.dist-info").mkdir(parents=True)
        (about / "METADATA").write_text(f"Name: {distribution or f'{name}-plugin'}\nVersion: 1.0\n")
        (about / "entry_points.txt").write_text(f"[tracespool]\n{name} = {module}\n")
        (site / f"{module}.py").write_text(code)
        monkeypatch.syspath_prepend(site)
        monkeypatch.setenv("PYTHONPATH", str(site))
        plugins.installed.cache_clear()

    yield add
    plugins.installed.cache_clear()


@pytest.fixture
def scribe(add_plugin):
    """A stranger's agent that offers all that a source can."""
    add_plugin("my-scribe", Path(scribe_plugin.__file__).read_text())
    return scribe_plugin


@pytest.fixture
def every_kind(add_plugin):
    """Gives a function that writes a file for that plugin's source."""
    add_plugin("every-kind", (Path(scribe_plugin.__file__).with_name("every_kind.py")).read_text())

    def write(session="s", directory="/shop"):
        Path(session).write_text(f"session {session} {directory}")
        return session

    return write
