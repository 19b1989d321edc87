"""Looks past what a printer adds for the eye: colours and links, breaks in a long string, and a table's frame."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable
from itertools import accumulate

from tracespool.engine.privacy.secret_patterns import names
from tracespool.engine.privacy.secret_patterns.scanning import LINE_END, NEXT_LINE, Span, compiled, linear

Finder = Callable[[str], Iterable[Span]]

_BEFORE_A_SECRET = r"(?:Bearer|Basic|Token|[ ']-[a-z]|--[a-z-]*(?:key|token|password|secret|user)) "
# In these two, the group that matches is what goes.
_CODE = r"((?:\x1b|\\{1,8}(?:u00|x)1b)\[[\d;]*[mK]|\x1b\]8;[^\x1b\x07]*(?:\x1b\\|\x07))"
_BREAK = rf" ('{NEXT_LINE}  ')|{_BEFORE_A_SECRET}({LINE_END})"  # as pprint makes it, and as rich does
_BARS = "│┃║"
_FRAME = {code: "|" if chr(code) in _BARS else "-" for code in range(0x2500, 0x2571)}

# Source code breaks strings as pprint does, so only a break at a likely place is worth a second search.
_CODE_OR_BREAK = rf"\x1b[\[\]]|[0x]1b\[|{_BEFORE_A_SECRET}'?{LINE_END}"
HINT = rf"{_CODE_OR_BREAK}|{names.TELLING}'? +(?:{'|'.join(_BARS)})"


def find_behind_layout(text: str, find: Finder) -> list[Span]:
    """What `find` finds once the layout is gone, by its place in `text`."""
    if not (any(bar in text for bar in _BARS) or linear(_CODE_OR_BREAK).search(text.encode())):
        return []
    return _without(_CODE, text.translate(_FRAME), lambda uncoloured: _without(_BREAK, uncoloured, find))


def _without(pattern: str, text: str, find: Finder) -> list[Span]:
    gaps = [match.span(match.lastindex or 0) for match in compiled(pattern).finditer(text)]
    edges = [0, *(edge for gap in gaps for edge in gap), len(text)]
    kept = [text[start:end] for start, end in zip(edges[::2], edges[1::2], strict=True)]
    places = [*accumulate(map(len, kept[:-1]))]
    shifts = [*accumulate((end - start for start, end in gaps), initial=0)]
    return [
        (start + shifts[bisect_right(places, start)], end + shifts[bisect_left(places, end)])
        for start, end in find("".join(kept))
    ]
