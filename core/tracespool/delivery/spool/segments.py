"""The spool's JSON Lines files. Each is written whole, and synced."""

import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import msgspec

from tracespool.system import folders
from tracespool.system.database import newer_format

VERSION = 1


class _Line(msgspec.Struct, gc=False):
    v: int
    key: str = ""
    crc: int = 0
    observation: msgspec.Raw = msgspec.Raw()


_decode = msgspec.json.Decoder(_Line).decode
_LINE = b'{"v":%d,"key":"%b","crc":%d,"observation":%b}\n'
LINE_OVERHEAD = len(_LINE % (VERSION, b"0" * 32, 2**32, b""))


@dataclass
class Content:
    payloads: dict[str, bytes]
    damaged_lines: int = 0


def path_of(folder: Path, number: int) -> Path:
    return folder / f"{number:012d}.jsonl"


def write(path: Path, payloads: Mapping[str, bytes]) -> int:
    """Returns the file's size."""
    data = b"".join([_LINE % (VERSION, key.encode(), zlib.crc32(json), json) for key, json in payloads.items()])
    folders.write_whole(path, data)
    return len(data)


def read(path: Path) -> Content:
    """A missing file is empty. Raises StorageError for a newer format."""
    content = Content({})
    try:
        lines = path.read_bytes().split(b"\n")
    except FileNotFoundError:
        return content
    for text in filter(None, lines):
        try:
            line = _decode(text)
        except (ValueError, RecursionError):
            version = re.match(rb'\{"v":(\d{1,9}),', text)  # a newer line may have any shape
            line = _Line(int(version[1]) if version else VERSION)
        if line.v > VERSION:
            raise newer_format(path, line.v)
        if line.key and zlib.crc32(line.observation) == line.crc:
            content.payloads[line.key] = bytes(line.observation)
        else:
            content.damaged_lines += 1
    return content
