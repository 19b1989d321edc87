"""Puts the hooks where Codex finds them, checks on them, and takes them away again."""

import os
import shlex
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from tracespool import Capture, Check, Checks, Setup, TracespoolError
from tracespool.agents.codex import home
from tracespool.agents.codex.hooks_file import SCRIPT, Entry, HooksFile

if TYPE_CHECKING:
    from tracespool.agents.codex.config import Config

EVENTS = ("SessionStart", "UserPromptSubmit", "Stop")
"""Few, since each needs the user's approval. Any of them starts a worker; the later ones replace one that died."""

_MADE = "# Made in hooks.json, and so removed by `tracespool uninstall`: "
_APPROVE = "start `codex`, and trust tracespool's hooks when it asks, or under /hooks"
_AGAIN = "run `tracespool install codex` again"


class Installation(Capture, Checks):
    def install(self, setup: Setup) -> Iterator[str]:
        if os.name != "posix":
            raise TracespoolError("tracespool's hooks need a POSIX shell; use `tracespool watch codex` instead.")
        folder = _folder(setup.project)
        hooks, script = HooksFile(folder / "hooks.json"), folder / SCRIPT
        before = _read(script)
        made = dict.fromkeys([*_made(before), *hooks.add(EVENTS, _hook(script))])
        content = setup.hook_script("codex") + f"{_MADE}{', '.join(made)}\n".encode()
        is_changed = hooks.save(setup) or content != before
        if content != before:
            setup.write(script, content)
        yield f"Installed {hooks.path}" if is_changed else f"Already installed: {hooks.path}"
        yield f"Codex runs no hook until you approve it, and `codex exec` skips one silently: {_APPROVE}."
        if setup.project:
            yield "Codex reads a project's hooks only if you trust the project."

    def uninstall(self, setup: Setup) -> Iterator[str]:
        folder = _folder(setup.project)
        hooks, script = HooksFile(folder / "hooks.json"), folder / SCRIPT
        if not (hooks.ours() or script.exists()):
            yield f"Nothing to remove: tracespool has no hooks in {hooks.path}"
            return
        made = _made(_read(script))
        moved_others = hooks.remove(made)
        hooks.save(setup, made)
        script.unlink(missing_ok=True)
        if setup.project:
            with suppress(OSError):  # only if it is empty
                folder.rmdir()
        yield f"Removed tracespool's hooks from {hooks.path}"
        if moved_others:
            yield "Your hooks that came after them have moved up, so Codex will ask you to approve those again."

    def is_installed(self, setup: Setup) -> bool:
        folder = _folder(setup.project)
        with suppress(TracespoolError):  # an import asks too, and has no business in the user's settings otherwise
            return (folder / SCRIPT).exists() and bool(HooksFile(folder / "hooks.json").ours())
        return False

    def is_present(self) -> bool:
        return shutil.which("codex") is not None or home.folder().is_dir()

    def checks(self, setup: Setup) -> Iterator[Check]:
        files, is_broken = [], False
        for folder in dict.fromkeys((_folder(None), _folder(setup.project))):
            try:
                files.append(HooksFile(folder / "hooks.json"))
            except TracespoolError as error:
                is_broken = True
                yield Check("fail" if (folder / SCRIPT).exists() else "warn", "codex", str(error))
        if not (installed := [hooks for hooks in files if hooks.ours()]):
            if self.is_present() and not is_broken:
                yield Check("warn", "codex", "found, but not captured; run `tracespool install codex` if you mean to")
            return
        from tracespool.agents.codex.config import Config

        config = Config(home.folder() / "config.toml")
        for hooks in installed:
            yield _check_script(hooks, setup)
            yield _check_approval(hooks.path, hooks.ours(), config)
        for backend, address in setup.addresses.items():
            for exporter in config.exporters_to(address):
                finding = f"its own {exporter} also sends to {backend}, so calls may count twice; turn one of them off"
                yield Check("warn", "codex", finding)


def _folder(project: Path | None) -> Path:
    return project.absolute() / ".codex" if project else home.folder()


def _hook(script: Path) -> dict[str, object]:
    """Any change to this ends the user's approval. `exec` makes Codex the parent, whatever the user's shell."""
    command = f"""exec sh -c 'sh "$0" $PPID >/dev/null 2>&1; exit 0' {shlex.quote(str(script))}"""
    return {"type": "command", "command": command, "timeout": 10}


def _read(script: Path) -> bytes:
    with suppress(FileNotFoundError, NotADirectoryError):
        return script.read_bytes()
    return b""


def _made(script: bytes) -> list[str]:
    return [*filter(None, os.fsdecode(script).partition(_MADE)[2].strip().split(", "))]


def _check_script(hooks: HooksFile, setup: Setup) -> Check:
    path = hooks.path.with_name(SCRIPT)
    script = _read(path)
    if gone := setup.gone_from(script) if _MADE.encode() in script else [path]:
        return Check("fail", "codex", f"{gone[0]} is gone or damaged; {_AGAIN}")
    if {entry.event for entry in hooks.ours() if entry.hook["command"] == _hook(path)["command"]} < set(EVENTS):
        return Check("warn", "codex", f"some of tracespool's hooks in {hooks.path} are missing or changed; {_AGAIN}")
    if not script.startswith(setup.hook_script("codex")):
        return Check("warn", "codex", f"{path} is from another release or set-up; {_AGAIN}")
    return Check("ok", "codex", f"hooks installed in {hooks.path}")


def _check_approval(file: Path, entries: list[Entry], config: "Config") -> Check:
    if config.turns_hooks_off:
        return Check("fail", "codex", f"{config.path} turns hooks off; remove `hooks = false` from its [features]")
    states = {entry.event: config.approval(file, entry) for entry in entries}
    if not (idle := [f"{event} ({state})" for event, state in states.items() if state != "given"]):
        return Check("ok", "codex", "hooks approved")
    finding = f"hooks run only with your approval, and these lack it: {', '.join(idle)}; {_APPROVE}"
    return Check("warn" if "given" in states.values() else "fail", "codex", finding)
