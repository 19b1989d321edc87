"""Runs contenders in turn, and reports the ratio of their medians."""

import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

TRACESPOOL = Path(sys.executable).with_name("tracespool")


@dataclass
class Spent:
    wall: float
    cpu: float
    megabytes: float
    output: bytes


def spend(*command: object) -> Spent:
    began = time.perf_counter()
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    with process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, f"{command} failed"
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Spent(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, megabytes, output)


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
