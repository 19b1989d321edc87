"""Secrets that follow their name: in assignments, headers, flags, pairs, markup, defaults and sentences."""

import re
import string
from collections.abc import Callable
from typing import Any

from tracespool.engine.privacy.secret_patterns import names, pairs
from tracespool.engine.privacy.secret_patterns.scanning import (
    LINE_END,
    NEXT_LINE,
    QUOTE,
    REACH,
    Found,
    Rule,
    Text,
    compiled,
)

# Values
_OPENING = r"""(?:[bruf@LN]|u8|rb|br)?(?P<quote>\\*+(?:"{3}|'{3}|["'`])|&quot;|%22)"""
_QUOTED = rf"{_OPENING}(?P<value>(?:(?!(?P=quote))(?:\\.|[^\n]))*+)"
_CLOSES_A_STRING = r"\s|[)\]},;:]+(?:\s|\Z|[);.]|\\+n)|\.\w+\(|[+.,][\w.$()\[\] ]{1,30}[+.,]\Z|\\+n"
# A separator ends a value only where something else begins, since passwords hold these characters too.
_BARE = (
    r"""(?P<value>(?:[^\s\x1b"'`\\&;,<]|\\++(?![nrt"'])|<(?!/|br)"""
    r"""|[&;,](?![\s"'\\&]|\Z|amp;|[A-Za-z_][\w .-]{0,30}+[=:]))++)"""
)
_PHRASE = r"""(?P<value>[A-Za-z]++\d*+(?: [A-Za-z\d]++){1,23}+[!.]?)(?=[ \t]*+(?:[\r\n#;<"']|\\+[nr"]|\Z))"""
_SCHEME = r"(?i:bearer|basic) +|(?i:token|api-?key|key|bot) +(?=\S{12})"
_NAME_CHARACTERS = string.ascii_letters + string.digits + "_.-"
_NEW_VALUE = r"""(?:\\*" -> \\*"[^"\n\\]*)?"""  # a change in a plan
_WRAPPED_LINES = rf"""(?:{NEXT_LINE}(?:[\w+/=-]{{16,}}+(?=[\r\n\\]|\Z)|[\w+/=-]++(?=["'](?:[,}}\r\n]|\Z))))*+"""

# Pieces of what joins a name to its value
_CLOSE = r"""(?:\\*["'`]|\*\*|&quot;|%22)?(?:\[\d*\]|\])?"""
_TYPE = r"(?::[ \t]*&?(?:'static )?[\w.\[\]?]+(?: \| \w+)?| string| [A-Z][a-z]+) ="
_EQUALS = r"(?::=|=>|\?=|<-|[=:]|%3[ADad])"
_WRAPPER = (
    r"(?:(?:new |\[\])?[\w.:]*(?:Secret(?:Str|String)|Some|String|from|[bB]ytes?|fromhex|b64decode|Field)"
    r"\((?:default=)?|[\[(])"
)
_VALUE_KEY = r"(?i:[a-z_]*value|default|content|secret[_-]?string)"
_BETWEEN = rf"""(?:\\*["'])?[ \t]*(?:[,{{][ \t]*)?(?:{NEXT_LINE})?(?:\\*["'])?"""
_OTHER_FIELD = (
    r"""(?:(?i:type|description|sensitive|enabled)(?:\\*")? *[=:] *(?:\\*"[^"\n]*"|\w+)|\w+: (?:true|false|null))"""
)
_FALLBACK = (
    r"(?: *(?:\|\||\?\?|\?:|or |\{)|, *default *[=:]|\.(?:unwrap_or\w*|orElse|fill|type|send_?[kK]eys)\((?:\|_?\|)?) *"
)

# What stands between a name and its value, and who judges such a pair. The first to find a secret decides.
_Links = tuple[tuple[str, Callable[[pairs.Pair], bool]], ...]
_BEFORE_ANY_VALUE: _Links = (
    # name: X, and then value: y. So too in JSON, HCL, attributes and flags.
    (rf"(?:{_CLOSE}:)?{_BETWEEN}(?:{_OTHER_FIELD}{_BETWEEN})*{_VALUE_KEY}{_CLOSE} *[=:] *", pairs.paired),
    (rf"(?:{QUOTE})?(?: --[a-z-]+(?: \w+)?)* --(?:value|body|secret-string)[ =]", pairs.literal),
    # <password>y, <key>password</key><string>y, and a part of a form
    (
        rf"(?:</\w+>(?: *|{NEXT_LINE})<(?:string|value)|(?:{QUOTE})?(?: [\w:]+=[^\s>]+)?)>(?:<!\[CDATA\[)?",
        pairs.in_markup,
    ),
    (rf'\\*"{NEXT_LINE}{NEXT_LINE}', pairs.form_part),
    (rf"{QUOTE}(?: \[[\w=]+\])+: ", pairs.literal),  # a field in a browser's snapshot
    (r":[-=]", pairs.literal),  # ${X:-y}
    (rf": *(?:[|>][-+]?{NEXT_LINE}|(?:&|!!)\w+ |: )", pairs.literal),  # YAML's blocks, anchors and tags; LDIF
    (rf"{_CLOSE}[ \t]*{_EQUALS}(?:\*\*)?[ \t]*", pairs.assigned),
    (r":\[|=\{", pairs.bracketed),
)
_BEFORE_A_STRING: _Links = (
    (rf"{_CLOSE}(?: ?\}})?\)?{_FALLBACK}", pairs.quoted),  # getenv("X") or "y"
    (rf"{_CLOSE}[ \t]*[=!]==?[ \t]*", pairs.quoted),
    (rf"{_CLOSE}(?:{_TYPE}|[ \t]*{_EQUALS})[ \t]*{_WRAPPER}?(?:{NEXT_LINE})?", pairs.quoted),
    (rf"{QUOTE}(?:,? |,|,{NEXT_LINE})", pairs.listed),
    (r"\(", pairs.argument),
)
# Nearly any use of a word is followed by these, so the search asks more of the value.
_LOOSE: _Links = (
    (r"[ \t]+", pairs.spaced),
    (rf"(?:{QUOTE})?:?{NEXT_LINE}", pairs.on_next_line),
    (
        rf"{_CLOSE}(?: +\| +|(?: (?:for|of|on|in) (?:[\w.-]+ ){{1,3}}| )(?:is|was|to|is now|provided|here):? )",
        pairs.remarked,
    ),
)
_LINKS = (*_BEFORE_A_STRING, *_BEFORE_ANY_VALUE, *_LOOSE)


def _read(text: Text, match: Any) -> Found:
    name_end = text.run_end(rf"(?:{pairs.DIRECTIVE})?+(?:{names.QUALIFIED_KEY})?+[\w.-]?[\w-]*+", match.start())
    name = _name_before(text, name_end)
    if secrecy := names.secrecy(name):
        for pattern, judge in _LINKS:
            if link := text.match(pattern, name_end):
                for start, end, is_quoted in _readings(text, link.end(), name):
                    value = text.text[start:end]
                    pair = pairs.Pair(text, name_end - len(name), name, secrecy, link[0], value, end, is_quoted)
                    if judge(pair):
                        end = _whole_end(text, link, start, end)
                        return [(start, end)], end
    return [], name_end


def _name_before(text: Text, end: int) -> str:
    before = text.before(end)
    qualified = compiled(names.QUALIFIED_KEY).search(before[-20:])
    kept = len(qualified[0]) if qualified and before.endswith(qualified[0]) else 0
    name = before[len(before[: len(before) - kept].rstrip(_NAME_CHARACTERS)) :]
    if text.before(end - len(name), 1) == "\\":
        name = name[1:]  # the n of an escaped line end
    is_diff_mark = (
        name.startswith("-") and not name.startswith("--") and text.follows(rf"\A|{LINE_END}", end - len(name), 4)
    )
    return name[1:] if is_diff_mark else name


def _readings(text: Text, position: int, name: str) -> list[tuple[int, int, bool]]:
    """Where the value that begins here may start and end, and whether it is in quotes."""
    if quoted := text.match(_QUOTED, position):
        start, end = quoted.span("value")
        if compiled(_CLOSES_A_STRING).match(quoted["value"]):
            return []
        return [(_after_scheme(text, start, name), end, True)]
    start = _after_scheme(text, position, name)
    is_header = start > position
    readings = []
    if phrase := text.match(_PHRASE, start):
        readings.append((start, phrase.end(), False))
    if bare := text.match(_BARE, start):
        readings.append((start, start + len(_without_closers(bare[0])), is_header))
    return readings


def _after_scheme(text: Text, position: int, name: str) -> int:
    is_header = name.lower().endswith("authorization")
    scheme = text.match(_SCHEME, position) or (
        is_header and text.match(r"(?i:token) +|[A-Za-z][\w-]{1,20} (?=\S{12})", position)
    )
    return scheme.end() if scheme else position


def _without_closers(value: str) -> str:
    """Brackets that close what was opened before the value are not a part of it."""
    kept = value.removesuffix("/>").rstrip(")]}>")
    return value if compiled(r"[(\[{<]").search(kept) else kept


def _whole_end(text: Text, link: re.Match[str], start: int, end: int) -> int:
    if end >= link.end() + REACH - 1:
        end = text.run_end(_QUOTED if text.match(_OPENING, link.end()) else _BARE, link.end())
    end = text.run_end(_NEW_VALUE, end)
    return text.run_end(_WRAPPED_LINES, end) if end - start >= 40 or compiled(LINE_END).search(link[0]) else end


def _any(links: _Links) -> str:
    return f"(?:{'|'.join(pattern for pattern, _ in links)})"


# The search looks for a name, a link, and the start of a value.
_STRING = r"""(?:[bruf@LN]|u8|rb|br)?(?:\\*["'`]|&quot;|%22)"""
_UNLIKE_A_WORD = rf"(?:{_STRING}|[^\s(]*(?:\d[A-Za-z]|[A-Za-z]\W?\d|\d{{6}}|-\w+-)|[A-Za-z+/]{{16}})"
_ANY_VALUE = r"""(?:[^\s=]\S\S|["'])"""
_PLAIN_PASS = r"""(?i:pass)(?:\\*["'])?(?: ?=|:) ?\S"""
_AFTER_A_TELLING_NAME = (
    rf"{names.TELLING}(?:{_any(_BEFORE_ANY_VALUE)}{_ANY_VALUE}|{_any(_BEFORE_A_STRING)}{_STRING}"
    rf"|{_any(_LOOSE)}{_UNLIKE_A_WORD})",
    _PLAIN_PASS,
    # After a flag or a directive, even a plain word is a value.
    rf"(?:-|{pairs.DIRECTIVE})[\w-]*{names.TELLING} +\S|requirepass |masterauth ",
)
_GAP = r"(?:\W|\\[nr])+"
_AFTER_A_VAGUE_NAME = rf"{names.VAGUE}{_GAP}(?:(?:[vV]alue|is|str|string|b){_GAP})?[\w+/-]*?[A-Za-z\d+/-]{{12}}"

RULES = (
    Rule("|".join(_AFTER_A_TELLING_NAME), _read, hint=f"{names.TELLING_WORD}|{_PLAIN_PASS}"),
    Rule(_AFTER_A_VAGUE_NAME, _read),
)
