"""One attempt over HTTP or gRPC, with the verdict that the stock exporters hide."""

import gzip
import ssl
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol
from urllib.parse import urlsplit

import httpx
from google.protobuf.message import DecodeError
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceResponse

from tracespool import SettingsError, Verdict
from tracespool_otlp.settings import OtlpSettings

Answer = tuple[Verdict, int]
"""The verdict, and how many spans a partial success rejected."""

_NOT_OTLP = Verdict.misconfigured("something other than an OTLP receiver answered; check otlp.endpoint")
_GRPC_METHOD = "/opentelemetry.proto.collector.trace.v1.TraceService/Export"


class Transport(Protocol):
    def send(self, request: bytes) -> Answer: ...
    def close(self) -> None: ...


def open_for(settings: OtlpSettings) -> Transport:
    for name in ("certificate", "client_certificate", "client_key"):
        if (path := getattr(settings, name)) and not Path(path).is_file():
            raise SettingsError(f"otlp.{name}: there is no file {path}")
    return _Grpc(settings) if settings.protocol == "grpc" else _Http(settings)


class _Http:
    def __init__(self, settings: OtlpSettings) -> None:
        self._url, self._gzip = settings.endpoint or "", settings.compression == "gzip"
        headers = settings.headers | {"content-type": "application/x-protobuf"}
        headers |= {"content-encoding": "gzip"} if self._gzip else {}
        tls = ssl.create_default_context(cafile=settings.certificate) if settings.certificate else None
        tls = tls or httpx.create_ssl_context()
        if settings.client_certificate:
            tls.load_cert_chain(settings.client_certificate, settings.client_key)
        self._client = httpx.Client(headers=headers, timeout=settings.timeout, verify=tls, follow_redirects=False)

    def send(self, request: bytes) -> Answer:
        body = gzip.compress(request, compresslevel=1, mtime=0) if self._gzip else request
        try:
            response = self._client.post(self._url, content=body)
        except httpx.HTTPError as error:
            return Verdict.try_later(f"cannot reach the receiver: {error or type(error).__name__}"), 0
        if response.status_code == 415:
            return Verdict.misconfigured("the receiver takes no protobuf (HTTP 415); check otlp.protocol"), 0
        content = response.content
        is_protobuf = "protobuf" in response.headers.get("content-type", "")
        # Of protobuf, only the readable text: a length byte can look like the "<" of a web page.
        said = bytes(byte for byte in content if 32 <= byte < 127 and byte != ord("<")) if is_protobuf else content
        verdict = Verdict.from_http(response.status_code, response.headers, said)
        if verdict.outcome != "delivered":
            return verdict, 0
        return _read_json(response) if content.startswith(b"{") else _read(content)

    def close(self) -> None:
        self._client.close()


class _Grpc:
    def __init__(self, settings: OtlpSettings) -> None:
        try:
            import grpc
        except ImportError:
            raise SettingsError(
                'gRPC is not installed: in tracespool\'s checkout, run pip install ".[otlp-grpc]"'
            ) from None
        url = urlsplit(settings.endpoint or "")
        compression = grpc.Compression.Gzip if settings.compression == "gzip" else None
        # Delivery has its own backoff, and the channel's would outlast it.
        options = [("grpc.max_reconnect_backoff_ms", 1000), ("grpc.enable_retries", 0)]
        if url.scheme == "https":
            files = (settings.certificate, settings.client_key, settings.client_certificate)
            credentials = grpc.ssl_channel_credentials(*(Path(file).read_bytes() if file else None for file in files))
            self._channel = grpc.secure_channel(url.netloc, credentials, options, compression)
        else:
            self._channel = grpc.insecure_channel(url.netloc, options, compression)
        self._export: Callable[..., bytes] = self._channel.unary_unary(_GRPC_METHOD)
        self._metadata, self._timeout = tuple(settings.headers.items()), settings.timeout

    def send(self, request: bytes) -> Answer:
        import grpc

        try:
            return _read(self._export(request, metadata=self._metadata, timeout=self._timeout))
        except grpc.RpcError as error:
            code, reason = error.code().name, f"gRPC {error.code().name} {error.details()}"
            retry_after = _retry_delay(error.trailing_metadata())
        if code in ("UNAUTHENTICATED", "PERMISSION_DENIED"):
            return Verdict.misconfigured(f"the credentials were refused ({reason}); check otlp.headers"), 0
        if code in ("UNIMPLEMENTED", "NOT_FOUND"):
            return _NOT_OTLP, 0
        if code == "RESOURCE_EXHAUSTED" and retry_after is None and "large" in reason:
            return Verdict.too_large(reason), 0
        if code in ("INVALID_ARGUMENT", "FAILED_PRECONDITION", "ALREADY_EXISTS"):
            return Verdict.rejected(reason), 0
        return Verdict.try_later(reason, retry_after), 0

    def close(self) -> None:
        self._channel.close()


def _read(body: bytes) -> Answer:
    try:
        partial = ExportTraceServiceResponse.FromString(body).partial_success
    except DecodeError:
        return _NOT_OTLP, 0
    return Verdict("delivered", partial.error_message), partial.rejected_spans


def _read_json(response: httpx.Response) -> Answer:
    """Some receivers answer in JSON whatever they were sent."""
    try:
        partial = response.json().get("partialSuccess") or {}
        return Verdict("delivered", str(partial.get("errorMessage", ""))), int(partial.get("rejectedSpans", 0))
    except (ValueError, AttributeError, TypeError):
        return _NOT_OTLP, 0


def _retry_delay(trailers: Any) -> float | None:
    from google.rpc import error_details_pb2, status_pb2

    status = dict(trailers or ()).get("grpc-status-details-bin", b"")
    for detail in status_pb2.Status.FromString(status).details:
        if detail.Unpack(info := error_details_pb2.RetryInfo()):
            return float(info.retry_delay.ToNanoseconds() / 1e9)
    return None
