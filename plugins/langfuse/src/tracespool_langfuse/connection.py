"""The SDK's API client. Unlike its ordinary one, it starts no thread and says what the server answered."""

from collections.abc import Callable
from importlib import metadata
from typing import Any

import httpx
from langfuse.api import LangfuseAPI
from langfuse.api.core import ApiError, RequestOptions

from tracespool import Verdict

_ONE_ATTEMPT: RequestOptions = {"max_retries": 0, "additional_headers": {"x-langfuse-ingestion-version": "4"}}


class _Encoded(str):
    """Stands in for resource spans that are JSON already. The SDK would walk every node of them, twice."""

    json: bytes


class _Client(httpx.Client):
    def request(self, *args: Any, **kwargs: Any) -> httpx.Response:
        match kwargs.get("json"):
            case {"resourceSpans": [_Encoded() as spans]}:
                kwargs |= {"json": None, "content": b'{"resourceSpans":[%b]}' % spans.json}
        response = super().request(*args, **kwargs)
        verdict = Verdict.from_http(response.status_code, response.headers, response.content)
        if verdict.outcome != "delivered":
            raise _Refused(verdict)
        return response


class _Refused(Exception):
    def __init__(self, verdict: Verdict) -> None:
        self.verdict = verdict


class Connection:
    def __init__(self, base_url: str, public_key: str, secret_key: str, timeout: float) -> None:
        self._client = _Client(timeout=timeout, follow_redirects=False)
        self._api = LangfuseAPI(
            base_url=base_url,
            username=public_key,
            password=secret_key,
            x_langfuse_sdk_name="python",
            x_langfuse_sdk_version=metadata.version("langfuse"),
            x_langfuse_public_key=public_key,
            httpx_client=self._client,
            timeout=timeout,
        )
        self._export_traces = self._api.opentelemetry.export_traces

    def export(self, resource_spans: bytes) -> Verdict:
        encoded: Any = _Encoded()
        encoded.json = resource_spans
        return _attempt(lambda: self._export_traces(resource_spans=[encoded], request_options=_ONE_ATTEMPT))

    def check(self) -> Verdict:
        return _attempt(lambda: self._api.projects.get(request_options=_ONE_ATTEMPT))

    def close(self) -> None:
        self._client.close()


def _attempt(call: Callable[[], object]) -> Verdict:
    try:
        call()
    except _Refused as refusal:
        return refusal.verdict
    except httpx.HTTPError as error:
        return Verdict.try_later(f"cannot reach Langfuse: {error or type(error).__name__}")
    except ApiError as error:
        if error.body:  # a 2xx that is not JSON
            return Verdict.misconfigured("something other than Langfuse answered; check langfuse.base_url")
    except ValueError:
        pass  # a 2xx in JSON that the SDK's model does not describe
    return Verdict.delivered()
