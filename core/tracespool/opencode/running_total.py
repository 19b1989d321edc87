"""OpenCode 2 shows a title call's usage only as the part of a session's total that no message explains."""

from msgspec.structs import asdict

from tracespool import Usage
from tracespool.opencode import meanings, wire


class RunningTotal:
    def __init__(self) -> None:
        self._total, self._total_cost = Usage(), 0.0
        self._explained, self._explained_cost = Usage(), 0.0

    def update(self, tokens: wire.Tokens | None, cost: float | None) -> None:
        self._total, self._total_cost = meanings.usage(tokens) or Usage(), cost or 0.0

    def explain(self, tokens: wire.Tokens | None, cost: float | None) -> None:
        self._explained += meanings.usage(tokens) or Usage()
        self._explained_cost += cost or 0.0

    def unexplained(self) -> tuple[Usage | None, float | None]:
        explained = asdict(self._explained)
        rest = {bucket: count - explained[bucket] for bucket, count in asdict(self._total).items()}
        if min(rest.values()) < 0 or not any(rest.values()):
            return None, None
        return Usage(**rest), round(self._total_cost - self._explained_cost, 12)
