"""What a rule is, and the pieces of pattern that rules share. They are valid in both RE2 and `re`."""

import re
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

from msgspec import Struct

from tracespool.system.patterns import compile_linear

Span = tuple[int, int]
Found = tuple[list[Span], int]
"""The secrets at a candidate, and the position to search on from."""

REACH = 400
"""How far `re` may read to judge a candidate. This bound keeps the whole search linear."""
_LONGEST_MATCH = 16_000

# Text is often the inside of a JSON string, or of one within another, so any number of backslashes may escape these.
QUOTE = r"""\\*["'`]"""
LINE_END = r"(?:\r?\n|(?:\\+r)?\\+n)"
MARGIN = (
    r"(?:[\w./-]+:\d+:|[\w-]*[./][\w./-]*-\d+-|\d{1,5}-| *\d{1,6}(?:[:|\t ?]|\\+t|[^\x00-\x7f]{1,3}))?(?:[-+ \t]|\\+t)*"
)
"""What tools put before a line: a file's name, a line number, a diff's mark, and then its indentation."""
NEXT_LINE = LINE_END + MARGIN


class Text:
    def __init__(self, text: str, label: str) -> None:
        self.text, self.label = text, label
        # RE2 is quickest on bytes. With one for each character, its offsets are those of the text.
        self.ascii = text.encode("ascii", "replace")

    def search(self, pattern: str, position: int = 0) -> Any:
        """RE2 may read far past a match before it settles on it, so a long text is searched in overlapping windows."""
        while position + 2 * _LONGEST_MATCH < len(self.ascii):
            match = linear(pattern).search(self.ascii, position, position + 2 * _LONGEST_MATCH)
            position += _LONGEST_MATCH
            if match and match.start() < position:
                return match
        return linear(pattern).search(self.ascii, position)

    def match(self, pattern: str, position: int, reach: int = REACH) -> re.Match[str] | None:
        return compiled(pattern).match(self.text, position, position + reach)

    def run_end(self, pattern: str, position: int) -> int:
        """The end of a secret, however long. The caller must go on from there."""
        match = compiled(pattern).match(self.text, position)
        return match.end() if match else position

    def before(self, position: int, length: int = 80) -> str:
        return self.text[max(0, position - length) : position]

    def follows(self, pattern: str, position: int, length: int = 80) -> bool:
        return bool(compiled(rf"(?:{pattern})\Z").search(self.before(position, length)))

    def starts_word(self, position: int) -> bool:
        return not self.before(position, 1).isalnum() or self.follows(r"\\[nrt]|%\w\w|\[\d*m|[^\x00-\x7f]", position, 4)


Reader = Callable[[Text, Any], Found]


class Rule(Struct, frozen=True):
    pattern: str
    read: Reader | None
    hint: str = ""
    """A simpler pattern for the quick scan, which must match wherever `pattern` does."""
    may_apply: Callable[[bytes], bool] = bool
    """For a rule whose hint ordinary ids meet: a closer look, which spares the walk through an observation."""

    def find(self, text: Text) -> Iterator[Span]:
        position = 0
        while self.read and (match := text.search(self.pattern, position)):
            spans, position = self.read(text, match)
            yield from spans


def last_group(judge: Callable[[str], object]) -> Reader:
    """For a pattern whose last group is the candidate, and whose rest is context."""

    def read(text: Text, match: Any) -> Found:
        start, end = match.span(match.lastindex or 0)
        return [(start, end)] if judge(text.text[start : min(end, start + REACH)]) else [], end

    return read


# Most patterns are never needed in a run, so each is compiled on first use.
@cache
def compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.ASCII)


@cache
def linear(pattern: str) -> Any:
    return compile_linear(pattern.encode())
