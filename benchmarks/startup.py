import sys
from pathlib import Path

from benchmarks.measuring import TRACESPOOL, compare, spend


def run(_folder: Path) -> None:
    compare(
        "tracespool --help / python -c pass",
        lambda: spend(TRACESPOOL, "--help").wall * 1000,
        lambda: spend(sys.executable, "-c", "pass").wall * 1000,
        "ms",
        rounds=31,
    )
