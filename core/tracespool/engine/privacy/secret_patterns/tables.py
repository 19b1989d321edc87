"""Secrets in a column of CSV, of a Markdown table or of SQL, known by the column's heading."""

from itertools import accumulate
from typing import Any

from tracespool.engine.privacy.secret_patterns import names, values
from tracespool.engine.privacy.secret_patterns.names import Secrecy
from tracespool.engine.privacy.secret_patterns.scanning import LINE_END, NEXT_LINE, Found, Rule, Span, Text, compiled

_ROW = r"(?:[^\r\n\\]|\\++(?![nr]))*+"
_HEADING = r"""[-+ "'\\*]*(?:[A-Za-z][\w -]{0,30}|\(index\))?[ "'\\*]*"""
_SEPARATOR = r"(?:,|\t| *\| )"


def _columns(text: Text, match: Any) -> Found:
    start = match.start() - len(compiled(LINE_END).split(text.before(match.start(), 200))[-1])
    header = text.match(_ROW, start)
    if not header or header.end() <= match.start():
        return [], match.end()
    separator = max("|,\t", key=header[0].count)
    headings = header[0].split(separator)
    ratings = [names.secrecy(heading.strip(" \"'\\*")) for heading in headings]
    # The first may have a margin before it. A list of arguments ends in its separator.
    is_header = all(map(compiled(_HEADING).fullmatch, headings[1:])) and not (separator == "," and ", " in header[0])
    position = header.end()
    if separator == "|":  # its header is the row above the rule
        is_header = is_header and bool(text.match(rf"{LINE_END}[^\n]{{0,40}}---", position))
    if not is_header or max(ratings) < Secrecy.LIKELY or compiled(r"[(=]").search(headings[0]):
        return [], position
    spans: list[Span] = []
    while (row := text.match(rf"{LINE_END}({_ROW})", position, 4000)) and row[1]:
        cells = row[1].split(separator)
        if len(cells) == len(headings):
            spans += _secret_cells(cells, ratings, row.start(1))
        elif "---" not in row[1]:
            break
        position = row.end()
    return spans, position


def _secret_cells(cells: list[str], ratings: list[Secrecy], start: int) -> list[Span]:
    spans = []
    for cell, rating, offset in zip(
        cells, ratings, accumulate((len(c) + 1 for c in cells), initial=start), strict=False
    ):
        value = cell.strip(" \"'`\\")
        if rating >= Secrecy.LIKELY and values.is_secret(value, rating) and not names.is_secret_name(value):
            spans.append((offset + cell.index(value), offset + cell.index(value) + len(value)))
    return spans


def _inserted(text: Text, match: Any) -> Found:
    ratings = [names.secrecy(column.strip(' \t\n"`\\')) for column in match[1].decode().split(",")]
    spans: list[Span] = []
    position = match.end()
    while row := text.match(r"[\s,]*+\(((?:'[^']*+'|\([^()]*+\)|[^'()])*+)\)", position, 4000):
        cells = compiled(r"(?:'[^']*+'|\([^()]*+\)|[^,])++").findall(row[1])
        spans += _secret_cells(cells, ratings, row.start(1))
        position = row.end()
    return spans, position


_QUOTES = r"""(?:\\*")?"""
_BEFORE_A_COLUMN = rf"{names.TELLING}{_QUOTES}(?:[,\t]{_QUOTES}[A-Za-z]| +\|)"
_AS_LAST_COLUMN = rf"{_SEPARATOR}{_QUOTES}[\w -]*{names.TELLING}{_QUOTES} *{NEXT_LINE}"

RULES = (
    Rule(
        f"{_BEFORE_A_COLUMN}|{_AS_LAST_COLUMN}",
        _columns,
        hint=rf"""{names.TELLING}[\\"]*(?:[,\t][\\"A-Za-z]| +\|| *{LINE_END})""",
    ),
    Rule(r"""\(([\w\s,"`\\]+)\)\s*(?:VALUES|values)""", _inserted, hint=r"\)\s*(?:VALUES|values)"),
)
