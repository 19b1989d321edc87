"""What a source may offer besides import. It derives from each class that applies to its agent."""

import os
import re
import shlex
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Literal

from tracespool.contract.hookspecs import Source
from tracespool.contract.input import Input
from tracespool.events import Event
from tracespool.system import folders
from tracespool.system.errors import TracespoolError


class TranscriptSource(Source):
    """Its agent appends to files, which `read` then serves for import and for live capture alike.

    A followed file gets an instance of its own, and `input` waits for lines that are still to come. It may
    end at any line and be read again from its start, so the end of the input is not the end of a turn.
    """

    @abstractmethod
    def discover(self) -> Iterable[Path]:
        """The main file of each session. `watch` asks again and again."""

    def companions(self, transcript: Path) -> Iterable[Path]:
        """The session's further files, such as its subagents'. Each goes to `read`, after the main one."""
        return ()

    def side_state(self, transcript: Path) -> object:
        """Any JSON value that differs once something else does that `read` consults, such as a title in an index.

        Import passes over a discovered session while this, its file and its companions stay as they are.
        """
        return None


class JournalSource(Source):
    """A shim or hook in its agent writes a journal, and starts `Setup.worker` to follow it."""

    @abstractmethod
    def read_journal(self, input: Input) -> Iterable[Event | Path]:
        """Called with each batch of new lines, and then `finish`. Yield a transcript's path to have it followed."""

    def sessions_in_progress(self) -> Iterable[str]:
        """Those with lines that were read but have given no event yet, and so must not be deleted."""
        return ()

    def is_shared(self, pid: int) -> bool:
        """Whether the process that ran `Setup.hook_script` serves many runs, with the variables of the first.

        The variables that name one run's flow, session or caller then apply to none of them.
        """
        return False


def _python() -> str:
    """On Windows, the one that opens no console."""
    windowless = Path(sys.executable).with_name("pythonw.exe")
    return str(windowless) if windowless.exists() else sys.executable


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What a source needs to know to install and check its capture."""

    project: Path | None = None
    """The one project to capture, or None for all of the user's. In a check, also look at the user's."""
    version: str | None = None
    """The agent's release, if the user named it."""
    worker: tuple[str, ...] = field(default_factory=lambda: (_python(), "-E", "-P", "-m", "tracespool.live.worker"))
    """With a journal's folder added, this starts its worker. It imports nothing of the project's."""
    journals: Path = field(default_factory=folders.journals)
    home: Path | None = field(default_factory=folders.chosen_home)
    """If set, the worker needs it as TRACESPOOL_HOME."""
    settings_file: Path = field(default_factory=folders.user_settings_file)
    addresses: Mapping[str, str] = field(default_factory=dict)
    """In a check: where each selected backend sends."""

    def hook_script(self, source: str) -> bytes:
        """For an agent that runs hooks as commands: a script that gives `read_journal` each hook's input.

        Write it to a file, and have the hooks run `sh FILE AGENT_PID [PROJECT_FOLDER] >/dev/null 2>&1 || true`.
        The first must be the agent's own process, which in the hook's command is usually `"$PPID"`.
        """
        python, *arguments = self.worker
        values = {
            "source": source,
            "python": python,
            "arguments": " ".join(arguments),
            "package": Path(__file__).parents[1] / "__init__.py",
        }
        values |= {"home": self.home or "", "journals": self.journals}
        assignments = "\n".join(f"{name}={shlex.quote(str(value))}" for name, value in values.items())
        return os.fsencode(Path(__file__).with_name("hook.sh").read_text("utf-8").replace("# installed", assignments))

    def gone_from(self, script: bytes) -> list[Path]:
        """The files that an installed `hook_script` needs and that are no longer there. It then does nothing."""
        needed = re.findall(r"(?m)^(?:python|package)=(.+)$", os.fsdecode(script))
        return [Path(path) for value in needed for path in shlex.split(value) if not Path(path).exists()]

    def write(self, path: Path, content: bytes) -> None:
        """Replace a file, so that the agent finds all of the old content or all of the new.

        A link stays a link, and a file keeps its permissions.
        """
        path = Path(os.path.realpath(path))
        try:
            mode = path.stat().st_mode if path.exists() else None
            path.parent.mkdir(parents=True, exist_ok=True)
            folders.write_whole(path, content)
            if mode is not None:
                path.chmod(mode)
        except OSError as error:
            raise TracespoolError(f"cannot write {path}: {error.strerror}.") from error


class Capture(ABC):
    """Hooks into the agent. Each action yields lines for the user, or raises a TracespoolError."""

    @abstractmethod
    def install(self, setup: Setup) -> Iterable[str]:
        """Doing it twice changes nothing."""

    @abstractmethod
    def uninstall(self, setup: Setup) -> Iterable[str]:
        """Remove only what `install` made."""

    @abstractmethod
    def is_installed(self, setup: Setup) -> bool: ...

    def is_present(self) -> bool:
        """Whether the agent is on this machine, and so one of `install --all`."""
        return True


@dataclass(frozen=True)
class Check:
    """One line of `tracespool doctor`. A finding that is not ok names its fix."""

    state: Literal["ok", "warn", "fail"]
    subject: str
    finding: str


class Checks(ABC):
    @abstractmethod
    def checks(self, setup: Setup) -> Iterable[Check]: ...


class SettingsFiles:
    """The agent's own files and variables may hold tracespool's settings. Files are JSON, JSONC or TOML."""

    project_files: ClassVar[tuple[str, ...]] = ()
    """Looked for in each folder from a repository's root down. Later wins."""
    variables: ClassVar[Mapping[str, str]] = {}
    """The setting, such as `privacy.mode`, that each sets. tracespool's own variables win."""
    overriding_variables: ClassVar[Mapping[str, str]] = {}
    """Likewise, but these win."""

    @classmethod
    def user_files(cls, environment: Mapping[str, str]) -> Iterable[Path]:
        """Those that come before a project's. They need not exist. Later wins."""
        return ()

    @classmethod
    def overriding_files(cls, environment: Mapping[str, str]) -> Iterable[Path | str]:
        """Those that come after a project's. A string names a variable that holds a file's text."""
        return ()

    @classmethod
    def settings_in(cls, content: Mapping[str, Any]) -> Iterable[tuple[str, Any]]:
        """Each table of settings in one of the files, after a label for it. Later wins."""
        return [("tracespool", content["tracespool"])] if "tracespool" in content else ()

    @classmethod
    def is_its_format(cls, path: Path, content: Mapping[str, Any]) -> bool:
        """Whether a file that the user named is the agent's, and not plain settings."""
        return False
