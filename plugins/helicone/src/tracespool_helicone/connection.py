"""Sends requests over kept connections, and judges Helicone's answers.

Helicone takes one log in each request, so the HTTP client is most of the cost. libcurl's is a fraction
of any in Python, and it reads the usual proxy variables.
"""

import io
import os
import queue
import re

import certifi
import msgspec
import pycurl

from tracespool import Verdict
from tracespool_helicone.sdk import Request

MAX_REQUEST_BYTES = 9_500_000  # past 10 MB the server answers 400, which would read as a rejection
_ABOUT_THE_KEY = re.compile(r"api.?key|unauthori[sz]ed|authenticat|authori[sz]ation|forbidden|invalid.*token", re.I)


class Connection:
    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._idle: queue.SimpleQueue[pycurl.Curl] = queue.SimpleQueue()

    def send(self, request: Request) -> Verdict:
        body = msgspec.json.encode(request.body)
        if len(body) > MAX_REQUEST_BYTES:
            return Verdict.too_large("Helicone takes less than 10 MB in one log")
        return self._post(request.url, request.headers, body)

    def check(self, url: str, api_key: str) -> Verdict:
        headers = {"Authorization": f"Bearer {api_key}", "Content-Type": "application/json"}
        verdict = self._post(url, headers, b'{"filter":"all","limit":1}')
        if verdict.outcome == "rejected" or "HTTP 404" in verdict.reason:
            return Verdict("delivered", "reachable, but it has no query API with which to test the key")
        return verdict

    def close(self) -> None:
        while not self._idle.empty():
            self._idle.get().close()

    def _post(self, url: str, headers: dict[str, str], body: bytes) -> Verdict:
        curl, head, content = self._borrow(), io.BytesIO(), io.BytesIO()
        try:
            curl.setopt(pycurl.URL, url.encode())
            curl.setopt(pycurl.HTTPHEADER, ["Expect:", *(f"{name}: {value}" for name, value in headers.items())])
            curl.setopt(pycurl.POSTFIELDS, body)
            curl.setopt(pycurl.HEADERFUNCTION, head.write)
            curl.setopt(pycurl.WRITEFUNCTION, content.write)
            curl.perform()
            status = curl.getinfo(pycurl.RESPONSE_CODE)
        except pycurl.error as error:
            return Verdict.try_later(f"cannot reach Helicone: {error.args[-1]}")
        finally:
            self._idle.put(curl)
        fields = (line.partition(":") for line in head.getvalue().decode("latin-1").splitlines())
        return _judge(status, {name: value.strip() for name, _, value in fields}, content.getvalue())

    def _borrow(self) -> pycurl.Curl:
        """A handle keeps its connection open, and serves one thread at a time."""
        try:
            return self._idle.get_nowait()
        except queue.Empty:
            curl = pycurl.Curl()
        certificates = os.environ.get("REQUESTS_CA_BUNDLE") or os.environ.get("SSL_CERT_FILE") or certifi.where()
        curl.setopt(pycurl.CAINFO, os.fsencode(certificates))
        curl.setopt(pycurl.TIMEOUT_MS, int(self._timeout * 1000))
        curl.setopt(pycurl.NOSIGNAL, 1)
        curl.setopt(pycurl.USERAGENT, "tracespool")
        return curl


def _judge(status: int, headers: dict[str, str], body: bytes) -> Verdict:
    """Helicone reports a failure to log, a bad key included, as 200 with an `error`."""
    verdict = Verdict.from_http(status, headers, body)
    if verdict.outcome != "delivered" or not body.lstrip().startswith(b"{"):
        return verdict
    try:
        error = msgspec.json.decode(body).get("error")
    except ValueError:
        error = "its answer is not valid JSON"
    if error is None:
        return verdict
    if _ABOUT_THE_KEY.search(str(error)):
        return Verdict.misconfigured(f"the key was refused ({error}); check helicone.api_key")
    return Verdict.try_later(f"Helicone could not log it: {error}")
