import json
import sys
from functools import partial
from pathlib import Path

from benchmarks.measuring import compare, spend, start_afresh
from support.receivers import Receiver, Request, spans_in

SIZES = (2_000, 20_000)
COUNT = 2000  # the SDKs' queues hold 2,048, and drop what does not fit


class Sink(Receiver):
    """Acknowledges at once. What arrived is counted afterwards, off the clock."""

    def decode(self, request: Request) -> list[object]:
        return []


def send(name: str, size: int, count: int) -> tuple[float, float]:
    """Seconds until all were acknowledged, and seconds in the caller."""
    start_afresh()
    with Sink() as sink:
        output = spend(sys.executable, "-m", "benchmarks.senders", name, sink.url, size, count).output
    assert sum(map(_count, sink.requests)) == count + 1, f"{name} lost some"
    total, in_caller = map(float, output.split())
    return total, in_caller


def _count(request: Request) -> int:
    if request.path.endswith("/log"):
        return 1
    if "json" in request.headers["Content-Type"]:
        return len(json.loads(request.body)["resourceSpans"][0]["scopeSpans"][0]["spans"])
    return len(spans_in(request.body))


def _rate(name: str, size: int) -> float:
    return COUNT / send(name, size, COUNT)[0]


def run(_folder: Path) -> None:
    for backend in ("langfuse", "otlp", "helicone"):
        for size in SIZES:
            label = f"Acknowledged per second, {backend}, {size // 1000} KB / its SDK"
            compare(label, partial(_rate, backend, size), partial(_rate, f"{backend}_sdk", size), "a second")
