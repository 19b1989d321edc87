"""Prints rows as columns that fit the terminal."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

from tracespool.cli.terminal import styled

if TYPE_CHECKING:
    from rich.text import Text

_PIPE_WIDTH, _NARROWEST_COLUMN, _GAP = 160, 16, "  "


@dataclass(frozen=True)
class Essential:
    """An elastic cell that must stay legible. If its column is narrower than it `needs`, it goes on the next line."""

    fitted: Callable[[int], "Text"]
    """Its text for a width. What is still too long is cut at the end."""
    needs: int
    indent: str = "  "


Cell: TypeAlias = "str | Text | Essential"


def fits(headers: Sequence[str], rows: Iterable[Sequence["str | Text"]]) -> bool:
    """A pipe takes any width."""
    from rich.console import Console

    console = Console()
    if not console.is_terminal:
        return True
    columns = zip([header.lstrip(">") for header in headers], *rows, strict=True)
    widths = [max((styled(cell) if isinstance(cell, str) else cell).cell_len for cell in one) for one in columns]
    return _span(widths) <= console.width


def draw(headers: Sequence[str], rows: Iterable[Sequence[Cell]], *, elastic: str = "", squeeze: bool = False) -> None:
    """A header that begins with `>` is right-aligned.

    Only the `elastic` column, which is the last, is cut to fit; with `squeeze` on a terminal, then the first too.
    If none is elastic, the first is cut only where that makes the table fit and leaves its cells distinct.
    """
    from rich.console import Console
    from rich.text import Text

    console = Console(highlight=False, soft_wrap=True)
    whole = console.width if console.is_terminal else _PIPE_WIDTH
    lines: list[list[Text | Essential]] = [[styled(header.lstrip(">"), "dim") for header in headers]]
    lines += [[styled(cell) if isinstance(cell, str) else cell for cell in row] for row in rows]
    columns = [*zip(*lines, strict=True)]
    widths = [max(cell.cell_len for cell in column if isinstance(cell, Text)) for column in columns]
    if elastic:
        room = whole - sum(widths[:-1]) - len(_GAP) * len(widths[:-1])
        if squeeze and console.is_terminal:
            given = max(0, min(_NARROWEST_COLUMN - room, widths[0] - _NARROWEST_COLUMN))
            widths[0], room = widths[0] - given, room + given
        can_move = console.is_terminal and all(isinstance(cell, Essential) for cell in columns[-1][1:])
        widths[-1] = room if room >= _NARROWEST_COLUMN else 0 if can_move else _NARROWEST_COLUMN
    elif squeeze and console.is_terminal and (room := whole - _span([0, *widths[1:]])) >= _NARROWEST_COLUMN:
        names = {str(cell) for cell in columns[0]}
        if len({name[: room - 1] for name in names}) == len(names):
            widths[0] = min(widths[0], room)

    def cut(text: Text, to: int) -> Text:
        text.truncate(to, overflow="ellipsis" if to and console.encoding.startswith("utf") else "crop")
        return text

    printed = []
    for line in lines:
        cells, below = [], []
        for header, cell, size in zip(headers, line, widths, strict=True):
            if isinstance(cell, Essential) and console.is_terminal and size < cell.needs:
                below.append(cut(styled(cell.indent, "dim") + cell.fitted(whole - len(cell.indent)), whole))
            else:
                cells.append(cut(cell if isinstance(cell, Text) else cell.fitted(size), size))
                cells[-1].align("right" if header.startswith(">") else "left", size)
        printed += [Text(_GAP).join(cells), *below]
    for text in printed:
        text.rstrip()
    console.print(Text("\n").join(printed))


def _span(widths: Sequence[int]) -> int:
    return sum(widths) + len(_GAP) * len(widths[1:])
