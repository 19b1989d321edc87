"""Delivers observations to Helicone, one log each."""

from collections.abc import Callable, Sequence
from typing import Annotated

from tracespool import Backend, BackendSettings, Observation, Option, Verdict, hookimpl

_CLOUD_LOGGING = "https://api.worker.helicone.ai"
_CLOUD_API = "https://api.helicone.ai"
_SELF_HOSTED_SUFFIX = "/v1/trace"


class HeliconeBackend(Backend):
    name = "helicone"
    # A request for each log: small batches bound what a crash can repeat, and a backlog needs several lanes.
    defaults = {"batch.flush_interval": 30.0, "batch.size": 25, "workers": 4}

    class Settings(BackendSettings, frozen=True):
        api_key: Annotated[str, Option(variables=("HELICONE_API_KEY",), secret=True)]
        base_url: Annotated[str, Option(url=True)] = _CLOUD_LOGGING

        def account(self) -> str:
            return self.api_key

    settings: Settings

    def __init__(self, settings: Settings) -> None:
        from tracespool_helicone.connection import Connection
        from tracespool_helicone.sdk import Composer

        super().__init__(settings)
        self._composer = Composer(settings.api_key, settings.base_url)
        self._connection = Connection(settings.timeout)

    def export(self, batch: Sequence[Observation]) -> list[Verdict]:
        from tracespool_helicone import logs

        verdicts: list[Verdict] = []
        for observation in batch:
            verdict = self._connection.send(self._composer.compose(logs.of(observation)))
            if verdict.outcome in ("try_later", "misconfigured"):  # the rest would only fare the same
                return verdicts + [verdict] * (len(batch) - len(verdicts))
            verdicts.append(verdict)
        return verdicts

    def check(self) -> Verdict:
        """Asks the query API for one request, since the logging route has no way to test a key."""
        base_url = self.settings.base_url
        api = _CLOUD_API if base_url == _CLOUD_LOGGING else base_url.removesuffix(_SELF_HOSTED_SUFFIX)
        return self._connection.check(f"{api}/v1/request/query", self.settings.api_key)

    def close(self) -> None:
        self._connection.close()


@hookimpl
def tracespool_register_backends(register: Callable[[type[Backend]], None]) -> None:
    register(HeliconeBackend)
