"""Stand-ins for time and for a backend."""

import os
from collections import deque
from collections.abc import Sequence

from tracespool import Backend, BackendSettings, Observation, Verdict


class FakeClock:
    """Call it for the time in seconds. It moves only when told to."""

    def __init__(self, now: float = 1_800_000_000.0) -> None:
        self.now = now

    def __call__(self) -> float:
        return self.now

    def advance(self, seconds: float) -> None:
        self.now += seconds


class RecordingBackend(Backend):
    """Keeps what it is sent: `Client(backends=[recorder])`. It gives `verdicts` first, then accepts all."""

    name = "recording"

    class Settings(BackendSettings, frozen=True):
        identity: str = ""

    def __init__(self, settings: Settings | None = None, *, verdicts: Sequence[Verdict] = ()) -> None:
        super().__init__(settings or self.Settings(identity=os.urandom(8).hex()))  # so each has its own spool
        self.observations: list[Observation] = []
        self._verdicts = deque(verdicts)

    def export(self, batch: Sequence[Observation]) -> Verdict:
        verdict = self._verdicts.popleft() if self._verdicts else Verdict.delivered()
        if verdict.outcome == "delivered":
            self.observations += batch
        return verdict
