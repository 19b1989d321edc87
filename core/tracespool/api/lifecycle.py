"""Closes every client when the program ends, and gives each a fresh start in a forked child."""

import atexit
import concurrent.futures.thread  # noqa: F401 - SDKs import it, which fails once the interpreter is exiting
import os
import signal
import sys
import threading
import traceback
from contextlib import suppress
from types import FrameType
from typing import Protocol

# SIGINT ends in a normal exit by itself.
_FATAL_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_PATIENCE = 30.0


class Member(Protocol):
    def close(self) -> object: ...
    def _after_fork(self) -> None: ...


_members: list[Member] = []


def join(member: Member, *, has_data: bool) -> None:
    _members.append(member)
    if has_data:
        _swap_handlers(signal.SIG_DFL, _on_fatal_signal)


def leave(member: Member) -> None:
    if member in _members:
        _members.remove(member)
    if not _members:
        _swap_handlers(_on_fatal_signal, signal.SIG_DFL)


def close_with_multiprocessing() -> None:
    """Its children leave by `os._exit`, which runs its finalisers but not `atexit`."""
    if (util := sys.modules.get("multiprocessing.util")) is not None:
        util.Finalize(None, _close_all, exitpriority=0)


def _swap_handlers(old: "signal._HANDLER", new: "signal._HANDLER") -> None:
    """A program that has its own handler keeps it."""
    if threading.current_thread() is threading.main_thread():
        for number in _FATAL_SIGNALS:
            if signal.getsignal(number) == old:
                signal.signal(number, new)


def _close_all() -> None:
    for member in list(_members):
        member.close()


def _at_exit() -> None:
    _close_all()
    # Any import that runs exec() makes CPython forget the Ctrl-C, and exit with 1. This reminds it.
    if getattr(sys, "last_type", None) is KeyboardInterrupt and not hasattr(sys, "ps1"):
        with suppress(KeyboardInterrupt):
            exec("raise KeyboardInterrupt")


def _on_fatal_signal(number: int, frame: FrameType | None) -> None:
    signal.signal(number, signal.SIG_DFL)

    def close_and_die() -> None:
        try:
            _close_all()
        finally:
            os.kill(os.getpid(), number)

    closing = threading.Thread(target=close_and_die, name="tracespool-closing")
    with suppress(RuntimeError):  # the interpreter is exiting, and closing them already
        closing.start()
        # The program stops here, unless it is inside a client and may hold a lock that closing needs.
        if not any(one.f_globals.get("__name__") == "tracespool.api.client" for one, _ in traceback.walk_stack(frame)):
            closing.join(_PATIENCE)


def _after_fork() -> None:
    for member in _members:
        member._after_fork()


atexit.register(_at_exit)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
