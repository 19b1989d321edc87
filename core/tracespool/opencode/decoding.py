"""Decodes one record into a wire struct, and reports it if that cannot be done."""

from typing import TypeVar

import msgspec

from tracespool import Input

T = TypeVar("T")

Record = bytes | msgspec.Raw


def decode(record: Record, kind: type[T], input: Input) -> T | None:
    try:
        return msgspec.json.decode(record, type=kind)
    except (ValueError, RecursionError):
        repaired = repair(record, input)
    if repaired is None:
        return None
    try:
        return msgspec.json.decode(repaired, type=kind)
    except msgspec.ValidationError as error:
        input.skip(f"it is not as OpenCode writes it ({error})")
        return None


def repair(record: Record, input: Input) -> bytes | None:
    """The record as strict JSON, with lone surrogates and NaN replaced. None if it was skipped."""
    value = input.parse(bytes(record))
    return None if value is None else msgspec.json.encode(value)
