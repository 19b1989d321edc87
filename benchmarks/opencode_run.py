"""`opencode run` from start to exit, on a tool loop with a subagent."""

import os
import time
from pathlib import Path
from statistics import median, stdev

from benchmarks.measuring import TRACESPOOL, report, spend
from support.model import Model
from support.opencode import OpenCode
from support.receivers import RESET, Langfuse

ROUNDS = 9
STATES = {"healthy": lambda _: None, "slow": lambda _: time.sleep(5), "down": lambda _: RESET}


def run(folder: Path) -> None:
    for version in ("1.19.5", "2.2.5"):
        with Model() as model, Langfuse() as langfuse:
            os.environ |= langfuse.variables | {"TRACESPOOL_RETRY__BASE_DELAY": "0.1"}
            os.environ["HOME"] = str(folder / version)
            os.environ["TRACESPOOL_HOME"] = str(folder / version / "state")
            _measure(OpenCode(version, folder / version, model), langfuse)
            for name in (*langfuse.variables, "TRACESPOOL_RETRY__BASE_DELAY"):
                del os.environ[name]


def _measure(opencode: OpenCode, langfuse: Langfuse) -> None:
    opencode.run("#hello")
    seconds: dict[str, list[float]] = {state: [] for state in ("none", *STATES)}
    for _ in range(ROUNDS):
        for state, times in seconds.items():
            spend(TRACESPOOL, "uninstall" if state == "none" else "install")
            langfuse.judge = STATES.get(state, STATES["healthy"])
            began = time.perf_counter()
            opencode.run("#work")
            times.append(time.perf_counter() - began)
            opencode.settle()
    langfuse.judge = STATES["healthy"]
    spend(TRACESPOOL, "flush")
    assert sum(one.kind == "turn" and not one.is_subagent for one in langfuse.seen()) == ROUNDS * len(STATES)
    noise = f"s; with no plugin it varies by ±{stdev(seconds['none']):.2f}"
    for state in STATES:
        label = f"opencode {opencode.version} run, backend {state} / no plugin"
        report(label, median(seconds[state]), median(seconds["none"]), noise)
