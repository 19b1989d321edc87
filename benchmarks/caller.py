from functools import partial
from pathlib import Path

from benchmarks.measuring import compare
from benchmarks.throughput import SIZES, send


def _microseconds(name: str, size: int, count: int) -> float:
    return send(name, size, count)[1] / count * 1e6


def run(_folder: Path) -> None:
    for count, label in ((900, "a burst of 900"), (2000, "2,000 (queue full)")):
        for size in SIZES:
            compare(
                f"Time in the caller, {label}, {size // 1000} KB / langfuse SDK",
                partial(_microseconds, "langfuse", size, count),
                partial(_microseconds, "langfuse_sdk", size, count),
                "µs",
            )
