"""Looks at coloured text as a terminal shows it, since a code may stand anywhere in a name or a secret."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable
from itertools import accumulate

from tracespool.engine.privacy.secret_patterns.scanning import COLOUR, Span, compiled


def find_behind_colours(text: str, find: Callable[[str], Iterable[Span]]) -> list[Span]:
    """What `find` finds once the codes are gone, by its place in `text`."""
    if "\x1b[" not in text and "1b[" not in text:
        return []
    pieces = compiled(f"({COLOUR})").split(text)
    shown, codes = pieces[::2], pieces[1::2]
    places, shifts = [*accumulate(map(len, shown[:-1]))], [*accumulate(map(len, codes), initial=0)]
    return [
        (start + shifts[bisect_right(places, start)], end + shifts[bisect_left(places, end)])
        for start, end in find("".join(shown))
    ]
