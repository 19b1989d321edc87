"""All output. Data goes to stdout and messages to stderr, and no control character gets into either."""

import datetime
import json
import re
import time
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import click

from tracespool.insights.spending import Spending

if TYPE_CHECKING:
    from rich.text import Text

UNDELIVERED = 3

# C0 and C1 controls, line and paragraph separators, text direction overrides, and lone surrogates.
_BEYOND_ASCII = r"\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff"
_UNPRINTABLE = re.compile(rf"[\x00-\x1f{_BEYOND_ASCII}]")
_UNPRINTABLE_IN_JSON = re.compile(f"[{_BEYOND_ASCII}]")


def printable(text: str) -> str:
    """One line that a terminal shows and does not obey."""
    return _UNPRINTABLE.sub(lambda match: " " if match[0].isspace() else "\ufffd", text)


def say(message: str = "", *, colour: str | None = None) -> None:
    for line in message.split("\n"):
        click.secho(printable(line), fg=colour, err=True)


def warn(message: str) -> None:
    say(f"warning: {message}", colour="yellow")


def fail(message: str) -> None:
    say(f"error: {message}", colour="red")


def explained(error: Exception) -> str:
    return f"{error.filename}: {error.strerror}." if isinstance(error, OSError) and error.filename else str(error)


def out(line: str = "", *, colour: str | None = None, bold: bool | None = None) -> None:
    click.secho(printable(line), fg=colour, bold=bold)


def out_json(value: Any, *, indent: int | None = 2) -> None:
    text = json.dumps(value, indent=indent, ensure_ascii=False, default=str)
    click.echo(_UNPRINTABLE_IN_JSON.sub(lambda match: f"\\u{ord(match[0]):04x}", text).encode())


def styled(text: str, style: str = "") -> "Text":
    from rich.text import Text

    return Text(printable(text), style)


def width() -> int | None:
    """The terminal's, or None if the output goes elsewhere."""
    from rich.console import Console

    console = Console()
    return console.width if console.is_terminal else None


def out_facts(facts: Iterable[str | None], *, bold: bool | None = None) -> None:
    """On one line, or on as many as the terminal needs to keep each of them whole."""
    from rich.cells import cell_len

    room = width()
    lines: list[str] = []
    for fact in filter(None, facts):
        if lines and (room is None or cell_len(f"{lines[-1]} · {fact}") <= room):
            lines[-1] += f" · {fact}"
        else:
            lines.append(fact)
    for line in lines:
        out(line, bold=bold)


def plural(count: int, word: str) -> str:
    return f"{count:,} {word}{'' if count == 1 else 's'}"


def dollars(spending: Spending) -> str:
    """`~` marks a figure with estimates in it, and `+?` one that lacks calls of unknown cost."""
    if not spending.cost_by_source:
        return "unknown" if spending.requests or spending.without_usage else ""
    if spending.is_free:
        return "$0 free"
    amount = f"${spending.cost:,.2f}" if spending.cost >= 10 else f"${spending.cost:.4f}"
    is_incomplete = spending.unpriced or spending.without_usage
    return ("~" if "estimated" in spending.cost_by_source else "") + amount + ("+?" if is_incomplete else "")


def duration(seconds: float) -> str:
    if seconds < 1:
        return f"{seconds * 1000:.0f} ms"
    if seconds < 60:
        return f"{seconds:.1f} s"
    return f"{seconds // 60:.0f}m {int(seconds % 60):02d}s" if seconds < 3600 else f"{seconds / 3600:.1f} h"


def moment(epoch_seconds: float) -> str:
    return datetime.datetime.fromtimestamp(epoch_seconds).strftime("%Y-%m-%d %H:%M")


def ago(epoch_seconds: float) -> str:
    seconds = max(0, time.time() - epoch_seconds)
    for unit, length in (("day", 86_400), ("hour", 3600), ("minute", 60)):
        if seconds >= length:
            return f"{plural(int(seconds // length), unit)} ago"
    return "just now"
