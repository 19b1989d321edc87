"""Sends requests over kept connections, and judges Helicone's answers."""

import os
import re
import urllib.request
from urllib.parse import unquote

import msgspec
import urllib3
from requests.utils import DEFAULT_CA_BUNDLE_PATH

from tracespool import Verdict
from tracespool_helicone.sdk import Request

MAX_REQUEST_BYTES = 9_500_000  # past 10 MB the server answers 400, which would read as a rejection
_ABOUT_THE_KEY = re.compile(
    r"api.?key|unauthori[sz]ed|authenticat|authori[sz]ation|forbidden|invalid.*(key|token)", re.I
)


class Connection:
    def __init__(self, base_url: str, timeout: float) -> None:
        self._pool = _pool_for(base_url)
        self._timeout = urllib3.Timeout(total=timeout)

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
        self._pool.clear()

    def _post(self, url: str, headers: dict[str, str], body: bytes) -> Verdict:
        try:
            response = self._pool.urlopen(
                "POST", url, body=body, headers=headers, timeout=self._timeout, retries=False, redirect=False
            )
        except urllib3.exceptions.HTTPError as error:
            return Verdict.try_later(f"cannot reach Helicone: {error.__cause__ or error}")
        verdict = Verdict.from_http(response.status, response.headers, response.data)
        if verdict.outcome == "delivered" and (said := _error_in(response.data)):
            if _ABOUT_THE_KEY.search(said):
                return Verdict.misconfigured(f"the key was refused ({said}); check helicone.api_key")
            return Verdict.try_later(f"Helicone could not log it: {said}")
        return verdict


def _error_in(body: bytes) -> str | None:
    """Helicone reports a failure to log, a bad key included, as 200 with an `error`."""
    if not body.lstrip().startswith(b"{"):
        return None
    try:
        error = msgspec.json.decode(body).get("error")
    except ValueError:
        return "its answer was cut short"
    return None if error is None else str(error)


def _pool_for(base_url: str) -> urllib3.PoolManager:
    """With the proxy and the certificates that the SDK's own `requests` would use."""
    url = urllib3.util.parse_url(base_url)
    certificates = os.environ.get("REQUESTS_CA_BUNDLE") or os.environ.get("SSL_CERT_FILE") or DEFAULT_CA_BUNDLE_PATH
    proxy = urllib.request.getproxies().get(url.scheme or "")
    if not proxy or urllib.request.proxy_bypass(url.netloc or ""):
        return urllib3.PoolManager(maxsize=64, ca_certs=certificates)
    proxy = proxy if "://" in proxy else f"http://{proxy}"
    login = urllib3.util.parse_url(proxy).auth
    headers = urllib3.make_headers(proxy_basic_auth=unquote(login)) if login else None
    return urllib3.ProxyManager(proxy, proxy_headers=headers, maxsize=64, ca_certs=certificates)
