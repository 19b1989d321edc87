"""Judges the JSON in a text as the structure that it is. So too what Python, JavaScript and Ruby print like JSON.

No parser would do: tools cut it short, number its lines, and print other things around it.
"""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from tracespool.engine.privacy.secret_patterns.scanning import Span, compiled
from tracespool.engine.privacy.secret_patterns.searching import TELLING_JSON, TELLING_PRINT, hinted_rules
from tracespool.engine.privacy.secret_patterns.structures import given_away_by

_IN_DOUBLE_QUOTES, _IN_SINGLE_QUOTES = r'(?:[^"\\\n]++|\\.)*+', r"(?:[^'\\\n]++|\\.)*+"
_COLON_OR_OTHER_TOKEN = (
    r"(?P<colon>[ \t]*+(?::|=>))?|[][{}]"
    r"""|(?<![\w.])(?:(?P<bare_key>[A-Za-z_]\w*+): (?=["'\[{]|true)"""
    r"|(?:[tT]rue|[fF]alse|null|None)\b|\d[\d.]*+(?=[ \r\n]*+[,\]}]))"  # a tab follows a line number
)
# JSON gets a reading of its own, in which no apostrophe can open a string.
_TOKENS = {
    TELLING_JSON: rf'"(?P<string>{_IN_DOUBLE_QUOTES})"?{_COLON_OR_OTHER_TOKEN}',
    TELLING_PRINT: rf"""(?:"|(?<![\w\\])b?('))(?P<string>(?(1){_IN_SINGLE_QUOTES}|{_IN_DOUBLE_QUOTES}))"""
    rf"""(?(1)(?:'|\Z)|"?){_COLON_OR_OTHER_TOKEN}""",
}
_DEEPEST = 6
_ESCAPE = re.compile(r"\\u[0-9a-fA-F]{4}|\\.")


def find_in_json(text: str, depth: int = _DEEPEST) -> Iterator[Span]:
    """`depth` is how many strings within strings are read as JSON."""
    for rule in hinted_rules(text) if depth and ("{" in text or "[" in text) else ():
        if rule in _TOKENS:
            yield from _find([*compiled(_TOKENS[rule]).finditer(text)], depth)


def _find(tokens: list[re.Match[str]], depth: int) -> Iterator[Span]:
    secrets = {secret for structure in _structures(tokens) for secret in given_away_by(structure)}
    for token in tokens:
        if token["string"] and not token["colon"]:
            value = _unescaped(token["string"])
            if value in secrets:
                yield token.span("string")
            elif inner := [*find_in_json(value, depth - 1)]:
                places = _places(token)
                yield from ((places[start], places[end]) for start, end in inner)


def _structures(tokens: list[re.Match[str]]) -> list[Any]:
    """Every object and array, closed or not. Of what is no string, only `true` tells anything."""
    structures: list[Any] = []
    enclosing: list[Any] = []
    key = ""
    for token in tokens:
        if token["colon"] or token["bare_key"]:
            key = token["string"] or token["bare_key"] or ""
        elif token[0] in "]}":
            del enclosing[-1:]
        else:
            value: Any = {"{": {}, "[": [], "true": True, "True": True}.get(token[0])
            value = value if token["string"] is None else _unescaped(token["string"])
            if enclosing and isinstance(enclosing[-1], dict):
                enclosing[-1].setdefault(key, value)
            elif enclosing:
                enclosing[-1].append(value)
            if token[0] in "[{":
                structures.append(value)
                enclosing.append(value)
    return structures


def _unescaped(written: str) -> str:
    """One character for each escape."""
    return _ESCAPE.sub(_character, written) if "\\" in written else written


def _character(escape: re.Match[str]) -> str:
    with suppress(ValueError):
        return str(json.loads(f'"{escape[0]}"'))
    return escape[0][1]


def _places(token: re.Match[str]) -> list[int]:
    """Where in the text each character of a string's value begins, and where the last one ends."""
    places: list[int] = []
    position, end = token.span("string")
    for escape in _ESCAPE.finditer(token.string, position, end):
        places += range(position, escape.start() + 1)
        position = escape.end()
    return [*places, *range(position, end + 1)]
