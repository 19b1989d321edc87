"""Reads the usual chat shapes as typed content, so that tool text in them obeys the privacy rules.

It knows OpenAI's chat and Responses shapes, Anthropic's, Gemini's and LangChain's. Anything else is data.
"""

import json
from collections.abc import Iterator
from typing import Any

from tracespool.content import Data, Message, Part, Reasoning, Role, Text, ToolCall, ToolResult, attachment_at

_ROLES: dict[object, Role] = {
    **dict.fromkeys(("system", "developer"), "system"),
    **dict.fromkeys(("user", "human"), "user"),
    **dict.fromkeys(("assistant", "ai", "model", "AIMessageChunk"), "assistant"),
    **dict.fromkeys(("tool", "function"), "tool"),
}
_CALLS = ("function_call", "tool_use", "tool_call", "server_tool_use", "mcp_tool_use", "custom_tool_call")
_RESULTS = ("function_call_output", "tool_result", "mcp_tool_result", "custom_tool_call_output")
_FILES = ("image", "image_url", "input_image", "input_audio", "audio", "document", "file", "input_file")


def as_data(value: Any, role: Role) -> tuple[Message, ...]:
    """For a span. Messages inside it, as in a graph's state, are still read as messages."""
    if value is None:
        return ()
    if isinstance(value, str):
        return (Message(role, (Text(value),)),)
    found: list[Message] = []
    rest = _Reader().extract(value, found)
    return (*found, *([Message(role, (Data(rest),))] if rest or not found else ()))


def as_chat(value: Any, role: Role) -> tuple[Message, ...]:
    """For a model call: a list of messages, one message, a whole response, or its content blocks."""
    match value:
        case {"choices": [{"message": dict(message)}, *_]} | {"candidates": [{"content": dict(message)}, *_]}:
            value = message
        case {"object": "response", "output": list(items)}:
            value = items
        case [{"type": "text" | "thinking" | "tool_use"}, *_]:
            value = {"role": role, "content": value}
    return as_data(value, role)


def _is_message(value: Any) -> bool:
    if not isinstance(value, dict):
        return False
    role = value.get("role") or value.get("type")
    if not isinstance(role, str):
        return False
    return role in _CALLS + _RESULTS or (role in _ROLES and not {"content", "parts", "tool_calls"}.isdisjoint(value))


class _Reader:
    def __init__(self) -> None:
        self._calls: dict[str, ToolCall] = {}

    def extract(self, value: Any, found: list[Message]) -> Any:
        """Moves the messages in `value` to `found`, and returns what is left: None if that is nothing."""
        before = len(found)
        if _is_message(value):
            found.append(self._message(value))
            return None
        if isinstance(value, dict):
            pairs = [(key, item, self.extract(item, found)) for key, item in value.items()]
            kept: Any = {key: rest for key, item, rest in pairs if rest is not None or item is None}
        elif isinstance(value, list):
            kept = [rest for item in value if (rest := self.extract(item, found)) is not None or item is None]
        else:
            return value
        return value if len(found) == before else kept or None

    def _message(self, raw: dict[str, Any]) -> Message:
        role = _ROLES.get(raw.get("role") or raw.get("type"))
        if role is None:
            return Message("assistant" if raw.get("type") in _CALLS else "tool", (self._block(raw),))
        if role == "tool" and "parts" not in raw:
            return Message("tool", (self._result(raw, raw.get("content")),))
        parts = list(self._parts(raw))
        only_results = parts and all(isinstance(part, ToolResult) for part in parts)
        return Message("tool" if only_results else role, tuple(parts))

    def _parts(self, raw: dict[str, Any]) -> Iterator[Part]:
        if isinstance(thought := raw.get("reasoning_content") or raw.get("reasoning"), str):
            yield Reasoning(thought)
        content = raw.get("content") or raw.get("parts")
        blocks = [self._block(block) for block in (content if isinstance(content, list) else [content]) if block]
        yield from blocks
        listed = raw.get("tool_calls") or raw.get("function_call") or []
        for call in listed if isinstance(listed, list) else [listed]:
            if isinstance(call, dict) and (part := self._call(call)) not in blocks:
                yield part

    def _block(self, block: Any) -> Part:
        match block:
            case str():
                return Text(block)
            case {"type": kind} if kind in _CALLS:
                return self._call(block)
            case {"type": kind} if kind in _RESULTS:
                return self._result(block, block.get("content", block.get("output")))
            case {"functionCall": dict(call)} | {"function_call": dict(call)}:
                return self._call(call)
            case {"functionResponse": dict(result)} | {"function_response": dict(result)}:
                return self._result(result, result.get("response"))
            case {"thinking": str(text)} | {"type": "reasoning", "reasoning": str(text)}:
                return Reasoning(text)
            case {"text": str(text)}:
                return Text(text)
            case {"inline_data": dict(file)} | {"inlineData": dict(file)}:
                return _attachment(file)
            case {"type": kind} if kind in _FILES:
                return _attachment(block)
        return Data(block)

    def _call(self, raw: dict[str, Any]) -> ToolCall:
        inner = raw["function"] if isinstance(raw.get("function"), dict) else raw
        arguments = next((inner[key] for key in ("arguments", "input", "args") if key in inner), None)
        name = str(inner.get("name") or "tool")
        call = ToolCall(str(raw.get("call_id") or raw.get("id") or name), name, _parsed(arguments))
        self._calls[call.id] = call
        return call

    def _result(self, raw: dict[str, Any], output: Any) -> ToolResult:
        id = next((raw[key] for key in ("tool_call_id", "tool_use_id", "call_id", "id", "name") if raw.get(key)), "")
        call = self._calls.get(str(id))
        name = call.name if call else str(raw.get("name") or "tool")
        if isinstance(output, list):
            output = [_without_bytes(block) for block in output]
        return ToolResult(str(id), name, output, None, call.input if call else None)


def _attachment(block: dict[str, Any]) -> Part:
    inner = next((block[key] for key in ("source", *_FILES) if key in block), block)
    file = inner if isinstance(inner, dict) else {"url": inner}
    url = file.get("url") or file.get("file_data") or f"data:;base64,{file.get('data') or file.get('base64') or ''}"
    kind = file.get("media_type") or file.get("mime_type") or file.get("mimeType")
    name = file.get("filename")
    return attachment_at(str(url), name and str(name), kind and str(kind))


def _without_bytes(block: Any) -> Any:
    return {"type": block["type"]} if isinstance(block, dict) and block.get("type") in _FILES else block


def _parsed(arguments: Any) -> Any:
    try:
        return json.loads(arguments, parse_constant=str) if isinstance(arguments, str) else arguments
    except (ValueError, RecursionError):
        return arguments
