"""Judges the JSON in a text as the structure that it is. So too what Python, JavaScript and Ruby print like JSON.

No parser would do: tools cut it short, number its lines, and print other things around it.
"""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from tracespool.engine.privacy.secret_patterns.scanning import Span
from tracespool.engine.privacy.secret_patterns.searching import may_hold_telling_json
from tracespool.engine.privacy.secret_patterns.structures import given_away_by

_TOKEN = re.compile(
    r"""(?:"|(?<![\w\\])b?(?P<single>'))(?P<string>(?(single)(?:[^'\\\n]++|\\.)*+|(?:[^"\\\n]++|\\.)*+))"""
    r"""(?(single)(?:'|\Z)|"?)(?P<colon>[ \t]*+(?::|=>))?|[][{}]"""
    r"""|(?<![\w.])(?:(?P<bare_key>[A-Za-z_]\w*+): (?=["'\[{]|true)"""
    r"|(?:[tT]rue|[fF]alse|null|None)\b|\d[\d.]*+(?=[ \r\n]*+[,\]}]))"  # a tab follows a line number
)
_ESCAPE = re.compile(r"\\u[0-9a-fA-F]{4}|\\.")


def find_in_json(text: str) -> Iterator[Span]:
    if not may_hold_telling_json(text):
        return
    tokens = [*_TOKEN.finditer(text)]
    secrets = {secret for structure in _structures(tokens) for secret in given_away_by(structure)}
    for token in tokens:
        if token["string"] and not token["colon"]:
            value = _unescaped(token["string"])
            if value in secrets:
                yield token.span("string")
            elif inner := [*find_in_json(value)]:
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
