"""What redaction catches, what it hides by mistake, and how its time grows on hostile text."""

import random
import sysconfig
import time
from pathlib import Path

from benchmarks.measuring import report
from support import secret_corpus as corpus
from tracespool.engine.privacy import Redactor, secret_patterns

SEEDS = range(20)
HOSTILE = (
    "key/",
    'password="',
    "--token --a ",
    "mysql redis-cli -a word ",
    "://a:b@",
    "a,password,b\n",
    '{"key":["-a",',
    "token: {a: '",
    '[["password","a"],',
)
_NOT_THE_LIBRARY = {"site-packages", "test", "tests", "idle_test"}


def run(_folder: Path) -> None:
    _tally(
        "providers whose bare keys are always caught",
        {name: _is_always_caught(shape) for name, shape in corpus.PROVIDERS.items()},
    )
    _tally(
        "carriers that are always caught",
        {name: not any(corpus.leaks(carrier, SEEDS, kinds)) for name, carrier, kinds in corpus.every_carrier()},
    )
    _false_hits()
    for unit in HOSTILE:
        report(f"CPU for 400 KB of {unit!r} / 100 KB", _cpu(unit, 400_000), _cpu(unit, 100_000), "s")


def _is_always_caught(shape: str) -> bool:
    keys = [corpus.fill(shape, random.Random(seed)) for seed in range(200)]
    return not any(corpus.shows(key, f"use {key}, please") for key in keys)


def _tally(label: str, caught: dict[str, bool]) -> None:
    missed = ", ".join(name for name, is_caught in caught.items() if not is_caught)
    print(f"{label:<62} {sum(caught.values())} of {len(caught)}   {missed and f'(not {missed})'}", flush=True)


def _false_hits() -> None:
    library, total, hidden = Path(sysconfig.get_path("stdlib")), 0, 0
    for path in library.rglob("*.py"):
        if _NOT_THE_LIBRARY.isdisjoint(path.relative_to(library).parts):
            text = path.read_text("utf-8", "replace")
            total += len(text)
            spans = (*secret_patterns.find(text), *secret_patterns.find_in_json(text))
            hidden += len({place for span in spans for place in range(*span)})
    print(f"{'text of the standard library that is hidden':<62} {hidden / total:.4%}   ({hidden:,} of {total:,})")


def _cpu(unit: str, size: int) -> float:
    text, began = unit * (size // len(unit)), time.process_time()
    Redactor().text(text)
    return time.process_time() - began
