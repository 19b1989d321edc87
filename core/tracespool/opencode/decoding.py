"""Decodes one stored record into a wire struct, and reports it if that cannot be done."""

from typing import TypeVar

import msgspec

from tracespool import Input

T = TypeVar("T")


def decode(record: bytes | msgspec.Raw, kind: type[T], input: Input) -> T | None:
    try:
        return msgspec.json.decode(record, type=kind)
    except (ValueError, RecursionError):
        repaired = input.parse(bytes(record))
    try:
        return None if repaired is None else msgspec.json.decode(msgspec.json.encode(repaired), type=kind)
    except msgspec.ValidationError as error:
        input.skip(f"it is not as OpenCode writes it ({error})")
        return None
