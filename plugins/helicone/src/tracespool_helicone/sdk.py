"""Has `HeliconeManualLogger` compose each request, but not send it.

Its `send_log` has no time-out, opens a connection for each log, prints errors and returns None whatever
happens, and offers no hook. So its code runs here against a private `requests` that only takes notes.
Nothing is patched for the rest of the process.
"""

from dataclasses import dataclass
from types import FunctionType, SimpleNamespace
from typing import Any

from helicone_helpers import HeliconeManualLogger

from tracespool_helicone.logs import Log

_HALF_A_MILLISECOND = 0.0005  # the SDK truncates floats, which would lose a millisecond half of the time


@dataclass(frozen=True)
class Request:
    url: str
    headers: dict[str, str]
    body: dict[str, Any]


class _Composed(BaseException):
    """Carries the request out of `send_log`, past its `except Exception`."""


def _intercept(url: str, *, json: dict[str, Any], headers: dict[str, str]) -> None:
    raise _Composed(Request(url, headers, json))


class Composer:
    def __init__(self, api_key: str, base_url: str) -> None:
        self._logger = HeliconeManualLogger(api_key, logging_endpoint=base_url)
        original = HeliconeManualLogger.send_log
        private = original.__globals__ | {"requests": SimpleNamespace(post=_intercept), "print": lambda *_: None}
        self._send_log = FunctionType(original.__code__, private)

    def compose(self, log: Log) -> Request:
        options = {
            "start_time": log.start_us // 1000 / 1000 + _HALF_A_MILLISECOND,
            "end_time": log.end_us // 1000 / 1000 + _HALF_A_MILLISECOND,
            "additional_headers": log.headers,
            "time_to_first_token_ms": log.first_token_us and (log.first_token_us - log.start_us) // 1000,
        }
        try:
            self._send_log(self._logger, None, log.request, log.response, options)
        except _Composed as composed:
            request: Request = composed.args[0]
        else:
            raise RuntimeError("helicone-helpers has changed; install the version that this plugin pins")
        # The SDK always logs status 200 and no meta, and marks every response as a tool's.
        request.body["providerRequest"]["meta"] = log.meta
        request.body["providerResponse"] |= {"status": log.status, "json": log.response}
        return request
