"""Runs contenders in turn, and reports the ratio of their medians."""

import json
import os
import shutil
import statistics
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

TRACESPOOL = Path(sys.executable).with_name("tracespool")

# A child's peak memory starts at its parent's, so the parent has to be small.
_LAUNCHER = """
import os, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print("\\n", status, time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss, file=sys.stderr)
"""


@dataclass
class Spent:
    wall: float
    cpu: float
    megabytes: float
    output: bytes


def spend(*command: object) -> Spent:
    done = subprocess.run([sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)], capture_output=True)
    status, wall, cpu, peak = map(float, done.stderr.splitlines()[-1].split())
    assert status == 0, f"{command} failed: {done.stderr.decode()}"
    return Spent(wall, cpu, peak * (1 if sys.platform == "darwin" else 1024) / 1e6, done.stdout)


def start_afresh() -> None:
    shutil.rmtree(os.environ["TRACESPOOL_HOME"], ignore_errors=True)


def import_all(path: Path, observations: int) -> Spent:
    start_afresh()
    spent = spend(TRACESPOOL, "import", path, "--json")
    assert json.loads(spent.output)["destinations"][0]["delivered"] == observations, spent.output
    return spent


def compare(label: str, ours: Callable[[], float], reference: Callable[[], float], unit: str, rounds: int = 5) -> None:
    mine, theirs = zip(*((ours(), reference()) for _ in range(rounds)), strict=True)
    report(label, statistics.median(mine), statistics.median(theirs), unit)


def report(label: str, ours: float, reference: float, unit: str) -> None:
    print(f"{label:<62} {ours / reference:6.2f}x   ({ours:,.4g} against {reference:,.4g} {unit})", flush=True)
