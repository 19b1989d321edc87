"""Reads a TOML, JSON or JSONC settings file as data. Nothing in it or beside it is ever run."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from tracespool.system.errors import SettingsError

MAX_FILE_BYTES = 1_000_000

_STRING = r'"(?:[^"\\\n]++|\\.)*+"?'
_COMMENTS = re.compile(rf"({_STRING})|//[^\n]*+|/\*.*?(?:\*/|\Z)", re.DOTALL)
_TRAILING_COMMAS = re.compile(rf"({_STRING})|,(?=\s*+[}}\]])")
_NO_BREAK_SPACES = re.compile(rf"({_STRING}|'[^'\n]*')|\xa0")
_CAPITALISED_TRUTH = re.compile(rf"({_STRING}|'[^'\n]*')|(?<=[=:])[ \t]*+(?i:true|false|yes|no)\b(?=\s*+([#,}}\n]|\Z))")


def read(path: Path) -> dict[str, Any]:
    return parse(_text(path), path)


def parse(text: str, path: Path) -> dict[str, Any]:
    is_json = path.suffix.lower() in (".json", ".jsonc") or text.lstrip().startswith(("{", "//", "/*"))
    try:
        content = _parse(text, is_json)
    except RecursionError:
        raise SettingsError(f"{path} is nested too deeply to be a settings file.") from None
    except ValueError as error:
        fix = "Fix that line; text needs straight quotes, and a backslash inside double quotes is written twice"
        if "twice" in str(error):
            fix = "Move its settings under the first heading of that name"
        raise SettingsError(f"{path} is not valid {'JSON' if is_json else 'TOML'}: {error}. {fix}.") from None
    if not isinstance(content, dict):
        raise SettingsError(f"{path} must hold one JSON object, {{…}}.")
    return content


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    if len(data) > MAX_FILE_BYTES:
        raise SettingsError(f"{path} is over the limit of 1 MB for a settings file.")
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise SettingsError(f"{path}, line {line}, is not UTF-8 or UTF-16 text. Save it as UTF-8.") from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _parse(text: str, is_json: bool) -> Any:
    if is_json:
        text = _TRAILING_COMMAS.sub(_blank, _COMMENTS.sub(_blank, text))
        if not text.strip():
            return {}
    # Numbers with a point stay text until the schema says otherwise: release 1.10 is not 1.1.
    loads = json.loads if is_json else tomllib.loads
    try:
        return loads(text, parse_float=_AsWritten)
    except ValueError:
        spaced = _NO_BREAK_SPACES.sub(_blank, text)
        return loads(_CAPITALISED_TRUTH.sub(_plain_truth, spaced), parse_float=_AsWritten)


class _AsWritten(float):
    """A number that remembers how it was written."""

    def __init__(self, written: str) -> None:
        self._written = written

    def __str__(self) -> str:
        return self._written


def _blank(match: re.Match[str]) -> str:
    """Strings stay. The rest becomes spaces, so that errors still name the right line and column."""
    return match[1] or re.sub(r"[^\n]", " ", match[0])


def _plain_truth(match: re.Match[str]) -> str:
    return match[1] or (" true" if match[0].strip().lower() in ("true", "yes") else " false")
