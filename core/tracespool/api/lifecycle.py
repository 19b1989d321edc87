"""Closes every client when the program ends, and gives each a fresh start in a forked child."""

import atexit
import concurrent.futures.thread  # noqa: F401 - SDKs import it, which fails once the interpreter is exiting
import os
import signal
import sys
import threading
from contextlib import suppress
from types import FrameType
from typing import Protocol


class Member(Protocol):
    def close(self) -> object: ...
    def _after_fork(self) -> None: ...


_PATIENCE = 30.0
_members: list[Member] = []


def join(member: Member) -> None:
    _members.append(member)
    # SIGINT ends in a normal exit by itself. A program with its own SIGTERM handler keeps it.
    if threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        signal.signal(signal.SIGTERM, _on_terminate)


def leave(member: Member) -> None:
    if member in _members:
        _members.remove(member)


def close_with_multiprocessing() -> None:
    """Its children leave by `os._exit`, which runs its finalisers but not `atexit`."""
    if (util := sys.modules.get("multiprocessing.util")) is not None:
        util.Finalize(None, _close_all, exitpriority=0)


def _close_all() -> None:
    for member in list(_members):
        member.close()


def _at_exit() -> None:
    _close_all()
    # Any import that runs exec() makes CPython forget the Ctrl-C, and exit with 1. This reminds it.
    if getattr(sys, "last_type", None) is KeyboardInterrupt and not hasattr(sys, "ps1"):
        with suppress(KeyboardInterrupt):
            exec("raise KeyboardInterrupt")


def _on_terminate(number: int, _frame: FrameType | None) -> None:
    # On a thread of its own: the interrupted code may hold a lock that closing needs.
    signal.signal(number, signal.SIG_DFL)

    def close_and_die() -> None:
        try:
            _close_all()
        finally:
            os.kill(os.getpid(), number)

    closing = threading.Thread(target=close_and_die, name="tracespool-closing")
    closing.start()
    closing.join(_PATIENCE)


def _after_fork() -> None:
    for member in _members:
        member._after_fork()


atexit.register(_at_exit)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
