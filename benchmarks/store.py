"""`show last` and a month's `report` on a million observations, spread over 90 days."""

import json
import time
from pathlib import Path
from statistics import median

import msgspec
from msgspec.structs import replace

from benchmarks.measuring import TRACESPOOL, spend
from support.recordings import log
from tracespool import Observation
from tracespool.backends.local import LocalBackend

TURNS, TURNS_IN_A_SESSION = 62_500, 5
DAY_US = 86_400 * 10**6


def run(_folder: Path) -> None:
    lines = spend(TRACESPOOL, "import", log("1.19.5/b_tools"), "--dry-run").output.splitlines()
    turn = [msgspec.json.decode(line, type=Observation) for line in lines]
    store, first = LocalBackend(LocalBackend.Settings()), time.time_ns() // 1000 - 90 * DAY_US
    for start in range(0, TURNS, 500):
        store.export([_moved(one, number, first) for number in range(start, start + 500) for one in turn])
    store.close()
    assert json.loads(spend(TRACESPOOL, "report", "--json").output)["total_requests"] == TURNS * 7
    month = ["report", "--since", "30d", "--by"]
    for command in (["show", "last"], *([*month, by] for by in ("model", "day", "session", "tool")), ["report"]):
        seconds = median(spend(TRACESPOOL, *command).wall for _ in range(5))
        print(f"{'On a million observations: ' + ' '.join(command):<62} {seconds:6.2f} s", flush=True)


def _moved(one: Observation, number: int, first_us: int) -> Observation:
    shift = first_us + 90 * DAY_US * number // TURNS - one.trace.start_us
    return replace(
        one,
        key=f"{number:08x}{one.key[8:]}",
        span_id=f"{number:08x}{one.span_id[8:]}",
        parent_id=one.parent_id and f"{number:08x}{one.parent_id[8:]}",
        trace=replace(one.trace, session_id=f"ses_{number // TURNS_IN_A_SESSION:08d}"),
        model=one.model and f"model-{number % 5}",
        start_us=one.start_us + shift,
        end_us=one.end_us + shift,
    )
