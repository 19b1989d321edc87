import sys
from pathlib import Path

from benchmarks import workloads
from benchmarks.measuring import compare, import_all, spend

PARSE = "import json, sys\nfor line in open(sys.argv[1], 'rb'): json.loads(line)"


def run(folder: Path) -> None:
    _measure(folder / "log", "every 1.x recording", workloads.EVERY_1X_RUN)
    _measure(folder / "log", "the tool loop", workloads.TOOL_LOOP)


def _measure(path: Path, label: str, names: list[str]) -> None:
    observations = workloads.write_log(path, names, 3000)
    compare(
        f"CPU to import 3,000 turns of {label} / json.loads",
        lambda: import_all(path, observations).cpu,
        lambda: spend(sys.executable, "-c", PARSE, path).cpu,
        "s",
    )
