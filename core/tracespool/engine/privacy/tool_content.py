"""Hides and cuts what tools were given and what they returned, wherever it stands."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import msgspec

from tracespool.engine.privacy.quotes import without_quotes
from tracespool.model.chat import as_text
from tracespool.model.content import Attachment, Message, Part, ToolCall, ToolResult
from tracespool.model.rewriting import as_plain, cut
from tracespool.system.patterns import compile_paths, wildcard_matcher

HIDDEN_PATH = "[hidden by tools.hide_paths]"

_JUDGEMENTS_KEPT = 64
_SHORT_ARGUMENT = 500
# These arguments hold a file's text. `process.env` or `item.key` in there names no file.
_FILE_BODIES = frozenset({"content", "oldString", "newString", "old_string", "new_string", "unified_diff"})
_LINE_OF_A_FILE = re.compile(r"(?m)^[-+ @].*")
_encode = msgspec.json.Encoder().encode


class ToolRules:
    """`logs_input` and `logs_output` hold one wildcard list for each party that has a say. All must agree."""

    def __init__(
        self,
        *,
        enabled: bool,
        logs_input: Sequence[Sequence[str]],
        logs_output: Sequence[Sequence[str]],
        hide_paths: Sequence[str],
        max_bytes: int,
    ) -> None:
        self._input_stand_in = _stand_in(enabled, logs_input, "tools.log_input")
        self._output_stand_in = _stand_in(enabled, logs_output, "tools.log_output")
        self._paths = compile_paths(hide_paths) if hide_paths else None
        self.max_bytes = max_bytes
        self._note = f"… [cut at {max_bytes} bytes by tools.max_bytes]"
        self._judged: dict[int, tuple[Any, bool]] = {}

    def hide(self, messages: tuple[Message, ...]) -> tuple[Message, ...]:
        return tuple(map(self._hide, messages))

    def is_too_long(self, messages: tuple[Message, ...]) -> bool:
        for message in messages:
            for part in message.parts:
                if type(part) is ToolCall and _size(part.input) > self.max_bytes:
                    return True
                if type(part) is ToolResult and max(_size(part.output), _size(part.error)) > self.max_bytes:
                    return True
        return False

    def cut(self, messages: tuple[Message, ...]) -> tuple[Message, ...]:
        return tuple([Message(message.role, tuple(map(self._cut, message.parts))) for message in messages])

    def cut_text(self, text: str) -> str:
        return cut(text, self.max_bytes, self._note)

    def _names_hidden_path(self, arguments: Any) -> bool:
        if self._paths is None or arguments is None:
            return False
        # One object stands in the call, in its result, and in the generations before and after it.
        if id(arguments) not in self._judged:
            if len(self._judged) >= _JUDGEMENTS_KEPT:
                self._judged.clear()
            text = "\n".join(_strings(arguments))
            text = text.replace("\\", "/").replace("process.env", "")
            self._judged[id(arguments)] = arguments, bool(self._paths.search(text.encode(errors="replace")))
        return self._judged[id(arguments)][1]

    def _hide(self, message: Message) -> Message:
        kept: list[Part] = []
        shown_results = set()
        for part in message.parts:
            if type(part) is ToolCall:
                stand_in = self._input_stand_in(part.name)
                if stand_in or self._names_hidden_path(part.input):
                    part = ToolCall(part.id, part.name, stand_in or HIDDEN_PATH)
            elif type(part) is ToolResult:
                stand_in, error = self._output_stand_in(part.name), part.error
                if (error or not stand_in) and self._names_hidden_path(part.input):
                    stand_in, error = HIDDEN_PATH, error and HIDDEN_PATH
                elif error:
                    error = self._without_hidden(error, part, stand_in)
                if not stand_in:
                    shown_results.add(part.id)
                output = None if part.output is None else stand_in or part.output
                part = ToolResult(part.id, part.name, output, error)
            elif type(part) is Attachment and part.tool_call and part.tool_call not in shown_results:
                continue
            kept.append(part)
        return Message(message.role, tuple(kept))

    def _without_hidden(self, error: str, result: ToolResult, output_stand_in: str | None) -> str:
        """An error is always logged, and often repeats the arguments."""
        for value, stand_in in ((result.input, self._input_stand_in(result.name)), (result.output, output_stand_in)):
            if stand_in and value and value != error:
                # The rest is cut in the end, and a secret that straddles that cut is still whole here.
                error = without_quotes(error[: 4 * self.max_bytes], _quotable(value), stand_in)
        return error

    def _cut(self, part: Part) -> Part:
        if type(part) is ToolCall:
            return ToolCall(part.id, part.name, self._cut_value(part.input))
        if type(part) is ToolResult:
            return ToolResult(part.id, part.name, self._cut_value(part.output), self._cut_value(part.error))
        return part

    def _cut_value(self, value: Any) -> Any:
        if _size(value) <= self.max_bytes:
            return value
        if isinstance(value, dict):  # a path that follows a file's text would be lost
            value = dict(sorted(value.items(), key=lambda item: _size(item[1]) > _SHORT_ARGUMENT))
        return self.cut_text(as_text(value))


def _stand_in(enabled: bool, lists: Sequence[Sequence[str]], setting: str) -> Callable[[str], str | None]:
    """Gives, for a tool's name, the text that replaces its content, or None if the content may stay."""
    matchers = [wildcard_matcher(wildcards) for wildcards in lists]

    def stand_in(name: str) -> str | None:
        if not enabled:
            return "[hidden by tools.enabled]"
        return None if all(matches(name) for matches in matchers) else f"[hidden by {setting}]"

    return lru_cache(1024)(stand_in)


def _without_patched_lines(text: str) -> str:
    return _LINE_OF_A_FILE.sub("", text) if text.startswith("*** Begin Patch\n") else text


def _size(value: Any) -> int:
    """In bytes, as `as_text` writes it."""
    if type(value) is str:
        return len(value) if value.isascii() else len(value.encode())
    return 0 if value is None else len(_encode(value))


def _strings(value: Any) -> Iterator[str]:
    """Those that may name a file, keys among them."""
    value = as_plain(value)
    if isinstance(value, str):
        yield _without_patched_lines(value)
    elif isinstance(value, dict):
        for key, item in value.items():
            if key not in _FILE_BODIES:
                yield str(key)
                yield from _strings(item)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _strings(item)


def _quotable(value: Any, *, is_outermost: bool = True) -> Iterator[str]:
    """All that it holds, but the names of the arguments."""
    value = as_plain(value)
    if isinstance(value, dict):
        yield from (str(key) for key in value if not (is_outermost and str(key).isidentifier()))
        for item in value.values():
            yield from _quotable(item, is_outermost=False)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _quotable(item, is_outermost=is_outermost)
    elif value is not None and not isinstance(value, bool):
        yield str(value)
