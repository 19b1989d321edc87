"""Secrets that a JSON structure gives away, though no string in it does alone."""

import re
from collections.abc import Container, Iterable, Iterator
from itertools import pairwise
from typing import Any

import msgspec

from tracespool.engine.privacy.secret_patterns import names, values
from tracespool.engine.privacy.secret_patterns.names import Secrecy
from tracespool.engine.privacy.secret_patterns.scanning import REACH, compiled
from tracespool.engine.privacy.secret_patterns.searching import find
from tracespool.model.rewriting import as_plain

# In lower case. Any key that ends in "name" or "key" holds a name, and any that ends in "value" a value.
_NAME_KEYS = frozenset({"header", "variable", "field", "label", "selector", "element"})
_VALUE_KEYS = frozenset({"val", "values", "default", "secretstring", "text"})
_VERSIONS = frozenset({"default", "before", "after", "raw", "computed"})
"""Under a secret's name, these hold its value too."""
_SECRET_FLAGS = ("sensitive", "secret", "masked")
_SECRET_TYPES = ("SecureString", "CONCEALED")
_WIDGET = re.compile(r"(?i) (?:field|input|textbox)\Z")
_SCALARS, _SEQUENCES, _NESTED = (str, int, float), (list, tuple), (dict, list)
_PRIVATE_JWK_PARTS = ("d", "p", "q", "dp", "dq", "qi", "k")


def is_secret_field(name: str, value: str) -> bool:
    if not (name and _may_name_a_secret(name)):
        return False
    secrecy = names.secrecy(name)
    if secrecy >= Secrecy.LIKELY or _names_a_cookie(name):
        is_folder = secrecy is Secrecy.LIKELY and values.is_location(value[:REACH])  # as under PWD
        return values.is_literal(value[:REACH]) and not is_folder
    return values.is_secret(value[:REACH], secrecy)


def secrets_in(value: Any) -> Iterator[str]:
    """The strings that are secret because of their neighbours."""
    yield from given_away_by(value)
    for child in _structures_in(value):
        yield from secrets_in(child)


def is_telling(value: Any) -> bool:
    """True of any structure that makes a string secret, by its key or by its neighbours."""
    if isinstance(value, dict) and any(map(_may_name_a_secret, map(str, value))):
        return True
    return any(given_away_by(value)) or any(map(is_telling, _structures_in(value)))


def _may_name_a_secret(name: str) -> bool:
    return bool(names.secrecy(name)) or _names_a_cookie(name)


def _names_a_cookie(name: str) -> bool:
    return name[-7:].lower().endswith(("cookie", "cookies"))


def _structures_in(value: Any) -> list[Any]:
    """The dictionaries and sequences right below it. A part or a trace is looked through."""
    found: list[Any] = []
    if isinstance(value, msgspec.Struct):
        value = msgspec.structs.astuple(value)
    for child in value.values() if isinstance(value, dict) else value if isinstance(value, _SEQUENCES) else ():
        if child and not isinstance(child, _SCALARS):
            plain = as_plain(child)
            found += _structures_in(plain) if isinstance(plain, msgspec.Struct) else (plain,)
    return found


def given_away_by(value: Any) -> Iterable[str]:
    if isinstance(value, dict):
        return _in_record(value)
    if isinstance(value, _SEQUENCES) and len(value) >= 2 and isinstance(value[0], str):
        return _in_list([str(item) for item in value if isinstance(item, str | int)])
    if isinstance(value, _SEQUENCES) and len(value) >= 2 and isinstance(value[0], list):
        return filter(_is_generated, _in_rows(value[0], value[1:]))  # the first row need not be a header
    return ()


def _in_record(record: dict[Any, Any]) -> Iterator[str]:
    fields = {str(key).lower(): item for key, item in record.items()}
    if held := _held(fields, _VALUE_KEYS):
        name = _most_telling_name(fields)
        yield from (one for one in held if is_secret_field(name, one))
        if any(fields.get(key) is True for key in _SECRET_FLAGS) or fields.get("type") in _SECRET_TYPES:
            yield from filter(values.is_literal, held)
    for name, item in record.items():
        is_nested = item.startswith('{"') if isinstance(item, str) else isinstance(item, _NESTED)
        if is_nested and _may_name_a_secret(str(name)):
            yield from _below(str(name), item)
    # Kubernetes
    listed = fields.get("items") if fields.get("kind") == "SecretList" else None
    for secret in [fields] if fields.get("kind") == "Secret" or fields.get("type") == "Opaque" else _records(listed):
        yield from _strings(*map(secret.get, ("data", "stringdata", "stringData", "string_data")))
    if isinstance(columns := fields.get("columns"), list) and isinstance(rows := fields.get("rows"), list):
        yield from _in_rows(columns, rows)
    if "input" in fields and isinstance(place := fields.get("loc"), _SEQUENCES) and place:  # pydantic's errors
        yield from (one for one in _strings(fields["input"]) if is_secret_field(str(place[-1]), one))
    if isinstance(secrets := fields.get("secrets"), dict):
        yield from filter(values.is_literal, _strings(secrets))
    if "kty" in fields:
        yield from _strings(*map(fields.get, _PRIVATE_JWK_PARTS))
    if jar := fields.get("cookies"):
        cookies = [one.get("value") for one in _records(jar)] if isinstance(jar, list) else [jar]
        yield from _strings(*cookies)
    if isinstance(login := fields.get("auth"), list | tuple) and len(login) == 2:
        yield from _strings(login[1])
    if isinstance(program := fields.get("command"), str) and isinstance(arguments := fields.get("args"), list):
        yield from _in_list([program, *map(str, arguments)])


def _below(name: str, item: Any) -> Iterator[str]:
    held = _held(item, _VERSIONS) if isinstance(item, dict) else _strings(item)
    yield from (one for one in held if is_secret_field(name, one))
    if isinstance(item, dict):  # api_keys.openai, password.old
        yield from (one for key, one in item.items() if isinstance(one, str) and is_secret_field(f"{name} {key}", one))


def _in_rows(columns: list[Any], rows: Iterable[Any]) -> Iterator[str]:
    for row in (row for row in rows if isinstance(row, list)):
        cells = ((str(name), cell) for name, cell in zip(columns, row, strict=False) if isinstance(cell, str))
        yield from (cell for name, cell in cells if is_secret_field(name, cell))


def _is_generated(value: str) -> bool:
    return values.is_generated(value[:REACH])


def _most_telling_name(fields: dict[str, Any]) -> str:
    keys = [key for key in fields if key in _NAME_KEYS or key.endswith(("name", "key"))]
    keys += ["path"] * ("op" in fields)  # a JSON patch
    given = [_WIDGET.sub("", name) for name in map(fields.get, keys) if isinstance(name, str)]
    return max(given, key=lambda name: (_names_a_cookie(name), names.secrecy(name)), default="")


def _held(record: dict[Any, Any], keys: Container[str]) -> list[str]:
    held: list[str] = []
    for key, item in record.items():
        if key in keys or str(key)[-5:].lower() == "value":
            held += _strings(item, *(one.get("value") for one in _records(item)))
    return held


def _records(value: Any) -> list[dict[Any, Any]]:
    return [one for one in value if isinstance(one, dict)] if isinstance(value, list) else []


def _in_list(items: list[str]) -> Iterator[str]:
    for name, value in pairwise(items):
        if compiled(r"\w[\w.-]{1,60}").fullmatch(name) and is_secret_field(name, value):
            head = value[:REACH]
            is_name = compiled(r"[A-Za-z_]+|(?:[A-Z][a-z]*-?)+|[\w/-]*\.\w{1,4}").fullmatch(
                head
            ) or names.is_secret_name(head)
            is_header = len(items) == 2 or name.lower().startswith(("x-", "authorization", "cookie"))
            if values.is_generated(head) or (is_header and not is_name):
                yield value
    if any(item.startswith("-") for item in items):
        yield from _in_arguments(items)


def _in_arguments(arguments: list[str]) -> Iterator[str]:
    """Each is judged as a word of the command line that they make. What it shows alone is left to that."""
    words = [f"'{argument}'" if " " in argument else argument for argument in arguments]
    spans = sorted(find(" ".join(words)), reverse=True)
    end = -1
    for argument, word in zip(arguments, words, strict=True):
        end += len(word) + 1
        is_hit = False
        while spans and spans[-1][0] < end:
            is_hit = bool(spans.pop())
        if is_hit and not any(find(argument)):
            yield argument


def _strings(*holders: Any) -> Iterator[str]:
    for holder in holders:
        items = holder.values() if isinstance(holder, dict) else holder if isinstance(holder, list) else [holder]
        yield from (item for item in items if isinstance(item, str) and item)
