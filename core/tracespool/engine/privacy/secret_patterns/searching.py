"""Runs the rules over a text. Two quick scans for their hints say which of them need to run at all."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import re2

from tracespool.engine.privacy.secret_patterns import (
    carriers,
    commands,
    layout,
    named,
    names,
    private_keys,
    providers,
    tables,
)
from tracespool.engine.privacy.secret_patterns.scanning import Rule, Span, Text, linear


class _Hints:
    def __init__(self, rules: Sequence[Rule]) -> None:
        self._rules = rules

    def rules_for(self, content: bytes) -> list[Rule]:
        return [self._rules[index] for index in self._set.Match(content) or ()]

    @cached_property
    def _set(self) -> Any:
        options = re2.Options()
        options.encoding, options.log_errors = re2.Options.Encoding.LATIN1, False
        options.max_mem = 32 << 20  # a ceiling for its states; under the default it would keep making them anew
        hints = re2.Set.SearchSet(options)
        for rule in self._rules:
            hints.Add((rule.hint or rule.pattern).encode())
        hints.Compile()
        return hints


_MARKS = r"(?i:pass|cookies|sensitive|masked|securestring|concealed)|Opaque|kty"
_NAMES = rf"{names.TELLING_WORD}[\w /.()-]*|{_MARKS}"
# These three find nothing themselves. They say that a text needs a closer look.
_LAID_OUT = Rule(layout.HINT, None)
TELLING_JSON = Rule(rf'(?:{_NAMES}|{names.VAGUE})\\*"[ \t]*[,:=\]}}\r\n\\]|"args\\*" ?[:=]|  \\*"-[\w-]', None)
"""It matches in any JSON that gives a secret away by its structure."""
TELLING_PRINT = Rule(
    rf"""(?:{_NAMES})(?:'[,:\]}}\r\n]|: (?:(?:\\*["'])?[\[{{]|true))|(?:args|auth|ookie)'?: \[|'Cookie'""", None
)
"""The same with single quotes or bare keys. Source code is full of those, so a vague name is not enough."""
# In one scan, RE2 would need a state for each word at each length of a run, and would spend its time on making them.
_BY_WORD = _Hints(
    [rule for module in (private_keys, named, tables, carriers, commands) for rule in module.RULES]
    + [*providers.BY_PREFIX, _LAID_OUT, TELLING_JSON, TELLING_PRINT]
)
_BY_SHAPE = _Hints(providers.BY_SHAPE)


def is_suspicious(content: bytes) -> bool:
    """True of any UTF-8 or MessagePack in whose text a secret would be found."""
    if any(rule.may_apply(content) for rule in _BY_SHAPE.rules_for(content)):
        return True
    return any(not rule.hint or linear(rule.pattern).search(content) for rule in _BY_WORD.rules_for(content))


def hinted_rules(text: str) -> list[Rule]:
    return _BY_WORD.rules_for(text.encode("ascii", "replace"))


def find(text: str, label: str = "") -> Iterator[Span]:
    """`label` is the dictionary key that the text stands under."""
    scanned = Text(text, label)
    for rule in _BY_WORD.rules_for(scanned.ascii) + _BY_SHAPE.rules_for(scanned.ascii):
        yield from rule.find(scanned)
