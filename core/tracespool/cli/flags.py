"""The options that several commands share."""

import datetime
import functools
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from tracespool.cli import terminal
from tracespool.settings import loading
from tracespool.settings.layers import Layer
from tracespool.settings.loading import Config
from tracespool.settings.schema import DEFAULT_SOURCE
from tracespool.system import log
from tracespool.system.errors import SettingsError

Command = Callable[..., None]

as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
backends = click.option(
    "--backend", "backends", multiple=True, metavar="NAME", help="Use this backend only. Repeatable."
)


@dataclass(frozen=True)
class Common:
    """Where the user said that settings come from."""

    settings_file: Path | None
    project: Path | None
    verbose: bool

    def load(self, backends: Sequence[str] = (), *, quiet: bool = False, **options: Any) -> Config:
        flags = [Layer("--backend", {"backends": ",".join(backends)})] if backends else []
        flags += [Layer("--verbose", {"verbose": True})] if self.verbose else []
        config = loading.load(project=self.project, settings_file=self.settings_file, flags=flags, **options)
        if config.settings.general.verbose:
            log.to_stream(sys.stderr)
        for warning in () if quiet else config.findings.warnings:
            terminal.warn(warning)
        if config.untrusted_files and not quiet:
            terminal.say(self.untrusted_note(config))
        return config

    def load_for_sending(self, backends: Sequence[str], **options: Any) -> Config:
        config = self.load(backends, **options)
        if config.settings.general.enabled and (unusable := config.unusable_backends()):
            raise SettingsError("\n".join(f"{problem}." for problem in unusable.values()))
        for problem in config.registry.problems():
            terminal.warn(f"{problem}. Any settings in its agent's files are not applied.")
        for hint in config.missing_plugins():
            terminal.warn(f"{hint}.")
        return config

    def untrusted_note(self, config: Config) -> str:
        files, folder = ", ".join(map(str, config.untrusted_files)), self.project or Path.cwd()
        saw = f"Saw {files}: used only to tighten privacy"
        if not self.project and config.trusts(folder, DEFAULT_SOURCE):
            return f"{saw} here. It applies in full to live capture, and with `--project .`."
        return f"{saw}. List its project in trusted_projects to apply it in full."


def with_settings(command: Command) -> Command:
    """Adds the options that choose settings, and passes them as the first argument."""

    @click.option("--settings", "settings_file", metavar="FILE", help="Also read this TOML, JSON or JSONC file.")
    @click.option("--project", metavar="DIR", help="Apply this project's settings files in full.")
    @click.option("-v", "--verbose", is_flag=True, help="Log each export.")
    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        before_command = click.get_current_context().find_root().params
        file, project, verbose = (
            arguments.pop(name) or before_command.get(name) for name in ("settings_file", "project", "verbose")
        )
        folder = Path(project).expanduser().absolute() if project else None
        if folder and not folder.is_dir():
            raise SettingsError(
                f"--project {project}: there is no such folder. It chooses settings; reports take --where project=NAME."
            )
        command(Common(Path(file).expanduser() if file else None, folder, bool(verbose)), **arguments)

    return run


class Moment(click.ParamType[int]):
    """A point in local time, as microseconds. With `end_of_day`, a date includes that day."""

    name = "when"

    def __init__(self, *, end_of_day: bool = False, takes_minutes: bool = True) -> None:
        self._end_of_day, self._takes_minutes = end_of_day, takes_minutes

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            return int(self._parse(str(value).strip()).timestamp() * 1e6)
        except (ValueError, OverflowError, OSError):
            self.fail(f"{value!r} is not a time; use 2026-01-31, 2026-01-31T09:00, today, 12h or 7d", param, ctx)

    def _parse(self, text: str) -> datetime.datetime:
        if relative := re.fullmatch(r"(\d+) ?([mhdw])", text.lower()):
            if relative[2] == "m" and not self._takes_minutes:
                self.fail(f"{text} could mean minutes or months; use hours, days or weeks, such as 12h or 180d")
            minutes = int(relative[1]) * {"m": 1, "h": 60, "d": 1440, "w": 10_080}[relative[2]]
            return datetime.datetime.now(datetime.UTC) - datetime.timedelta(minutes=minutes)
        if text.lower() in ("today", "yesterday"):
            text = (datetime.date.today() - datetime.timedelta(days=text.lower() == "yesterday")).isoformat()
        whole_day = len(text) <= len("2026-01-31") and self._end_of_day
        return datetime.datetime.fromisoformat(text) + datetime.timedelta(days=whole_day)


since = click.option("--since", type=Moment(), help="Only turns from this date or time, or from 12h, 7d, … ago.")
