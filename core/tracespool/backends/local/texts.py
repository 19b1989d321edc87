"""What `search` looks through: prompts, answers, commands and paths, apart from the tools' far larger output."""

import re
import sqlite3
import unicodedata
from collections.abc import Iterator, Sequence

from tracespool.model.chat import as_text, plain_value
from tracespool.model.content import Data, Message, Text
from tracespool.model.gist import telling_arguments
from tracespool.model.observations import Observation
from tracespool.system.database import LISTED, as_list

PUT = "INSERT OR FAIL INTO texts VALUES {rows}"
_OTHER_ARGUMENTS = 4000
_ESCAPE = re.compile(r'\\(?:(["\\])|[nrt])')

Row = tuple[str, str, str, int, str]


def rows_of(one: Observation) -> list[Row]:
    return [(one.key, role, one.trace.session_id, one.start_us, plain(text)) for role, text in _texts(one) if text]


def remove(store: sqlite3.Connection, keys: Sequence[str]) -> None:
    """While their observations are still there. An index by key would be rewritten all over by each batch."""
    if keys:
        sessions = f"SELECT session FROM observations WHERE key {LISTED}"
        store.execute(f"DELETE FROM texts WHERE session IN ({sessions}) AND key {LISTED}", as_list(keys) * 2)


def plain(text: str) -> str:
    """As texts are kept and looked for, so that no line break or way to write an accent hides one."""
    return unicodedata.normalize("NFC", " ".join(text.replace("\0", " ").split()))  # LIKE stops at a NUL


def _texts(one: Observation) -> Iterator[tuple[str, str]]:
    if one.kind == "tool":
        arguments = plain_value(one.input)
        yield one.tool_name, "\n".join(telling_arguments(arguments)) or _unescaped(arguments or "")[:_OTHER_ARGUMENTS]
        return
    # An agent's turn holds the prompt and its calls hold the answers. A program may have given them to either.
    is_a_programs = one.trace.source == "python"
    if one.started_by or is_a_programs:
        yield "prompt", _said(one.input[-1:] if one.kind == "generation" else one.input)
    if one.kind == "generation" or is_a_programs:
        yield "answer", _said(one.output)


def _said(messages: Sequence[Message]) -> str:
    parts = (part for message in messages if message.role != "system" for part in message.parts)
    said = (part.text if isinstance(part, Text) else part.value for part in parts if isinstance(part, Text | Data))
    return "\n".join(map(_unescaped, said))


def _unescaped(value: object) -> str:
    """As JSON, but with the quotes, backslashes and line breaks in its strings as a person would type them."""
    text = as_text(value)
    return text if isinstance(value, str) else _ESCAPE.sub(lambda sign: sign[1] or " ", text)
