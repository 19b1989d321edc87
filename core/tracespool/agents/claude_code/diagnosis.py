"""Claude Code's lines in `tracespool doctor`."""

import json
import os
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from tracespool import Check, Checks, Setup
from tracespool.agents.claude_code import files, installation
from tracespool.agents.claude_code.installation import SOURCE

_INSTALL = "run `tracespool install claude-code`"
_ENDPOINTS = [f"OTEL_EXPORTER_OTLP{signal}_ENDPOINT" for signal in ("", "_TRACES", "_LOGS")]
_COLLECTOR_PORTS = (4317, 4318)
_VERSION = re.compile(rb'"version":\s*"(\d+\.\d+\.\d+)"')
_TAIL_BYTES = 256 * 1024


class Diagnosis(Checks):
    def checks(self, setup: Setup) -> Iterator[Check]:
        above = [setup.project.resolve(), *setup.project.resolve().parents] if setup.project else []
        projects = [one for one in (None, *above) if installation.is_ours(installation.plugin_folder(one))]
        if not (projects or files.config_folder().is_dir()):
            return
        settings = _settings(setup.project)
        if projects:
            for project in projects:
                yield _plugin(setup, project, settings)
            yield _last_hook(setup)
            yield from _lost_variables(setup)
        else:
            yield Check("warn", SOURCE, f"found, but not captured; if you want that, {_INSTALL}")
        yield from _own_telemetry(setup, settings)


def _plugin(setup: Setup, project: Path | None, settings: Mapping[Path, Mapping[str, Any]]) -> Check:
    folder = installation.plugin_folder(project)
    again = f"{_INSTALL} again{f' with --project {project}' if project else ''}"
    script = installation.content_of(folder / installation.SCRIPT)
    hooks = installation.content_of(folder / installation.HOOKS)
    if not (script and hooks):
        return Check("fail", SOURCE, f"{folder} is incomplete; {again}")
    if gone := setup.gone_from(script):
        return Check("fail", SOURCE, f"the hooks need {gone[0]}, which is gone; {again}")
    for file, values in reversed([*settings.items()]):
        plugins = values.get("enabledPlugins")
        for name, is_on in plugins.items() if isinstance(plugins, dict) else ():
            if name.partition("@")[0] == folder.name and is_on is False:
                return Check("fail", SOURCE, f"{file} turns the plugin off; remove {name} from enabledPlugins")
        if values.get("disableAllHooks"):
            return Check(
                "fail", SOURCE, f"{file} turns all hooks off; remove disableAllHooks, or use `tracespool watch`"
            )
        if "disableAllHooks" in values:
            break
    if hooks != installation.render(Setup(project=project))[installation.HOOKS]:
        return Check("warn", SOURCE, f"{folder} was edited, or is from another release; {again}")
    return Check("ok", SOURCE, f"hooks installed at {folder}")


def _last_hook(setup: Setup) -> Check:
    with suppress(OSError):
        when = time.localtime(installation.last_hook_file(setup).stat().st_mtime)
        return Check("ok", SOURCE, f"a hook last ran {time.strftime('%Y-%m-%d %H:%M', when)}")
    if (version := setup.version or _last_version()) and installation.is_too_old(version):
        return Check("warn", SOURCE, f"the latest session is from release {version}. {installation.TOO_OLD}")
    return Check("warn", SOURCE, "no hook has run yet; restart Claude Code, and without --bare or --safe-mode")


def _lost_variables(setup: Setup) -> Iterator[Check]:
    used = [name for name in _ENDPOINTS if _is_same_server(os.environ.get(name), setup.addresses.get("otlp"))]
    used += [name for name in ("OTEL_EXPORTER_OTLP_HEADERS",) if "otlp" in setup.addresses and os.environ.get(name)]
    if used:
        fix = "give the values in tracespool's own `otlp` settings"
        yield Check("warn", SOURCE, f"its hooks do not get {' or '.join(used)}, so live capture lacks them; {fix}")


def _own_telemetry(setup: Setup, settings: Mapping[Path, Mapping[str, Any]]) -> Iterator[Check]:
    variables: dict[str, Any] = dict(os.environ)
    for values in settings.values():
        variables |= values["env"] if isinstance(values.get("env"), dict) else {}
    if str(variables.get("CLAUDE_CODE_ENABLE_TELEMETRY")).lower() in ("1", "true", "yes", "on"):
        endpoints = [str(variables[name]) for name in _ENDPOINTS if variables.get(name)] or ["http://localhost:4318"]
        for backend, address in setup.addresses.items():
            if any(_is_same_server(endpoint, address) for endpoint in endpoints):
                fix = "send it elsewhere, or unset CLAUDE_CODE_ENABLE_TELEMETRY"
                yield Check("warn", SOURCE, f"its own telemetry goes to {backend} too, so calls arrive twice; {fix}")


def _is_same_server(one: str | None, other: str | None) -> bool:
    return (server := _server(one or "")) is not None and server == _server(other or "")


def _server(url: str) -> tuple[str, int] | None:
    with suppress(ValueError):
        parts = urlsplit(url if "//" in url else f"//{url}")
        if host := parts.hostname:
            port = parts.port or (443 if parts.scheme == "https" else 80)
            host = "localhost" if host in ("127.0.0.1", "::1") else host
            return host, _COLLECTOR_PORTS[0] if port in _COLLECTOR_PORTS else port
    return None


def _settings(project: Path | None) -> dict[Path, Mapping[str, Any]]:
    """Later wins."""
    paths = [files.config_folder() / "settings.json"]
    paths += [project / ".claude" / name for name in ("settings.json", "settings.local.json") if project]
    found: dict[Path, Mapping[str, Any]] = {}
    for path in paths:
        with suppress(OSError, ValueError):
            if isinstance(values := json.loads(path.read_bytes()), dict):
                found[path] = values
    return found


def _last_version() -> str | None:
    """From the latest transcript, since the program on PATH need not be the one that an editor runs."""
    if path := files.History().latest_in(files.config_folder() / "projects"):
        with suppress(OSError), path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - _TAIL_BYTES))
            if versions := _VERSION.findall(file.read()):
                return str(versions[-1].decode())
    return None
