"""PAWS's transport (RFC 7545, sections 6 and 7): JSON-RPC 2.0 over HTTPS, with its redirects and errors."""

import json
import math
import ssl
import time
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from enum import IntEnum
from functools import cache
from itertools import count
from typing import Any
from urllib.parse import urljoin, urlsplit

import httpx
from pydantic import BaseModel, ValidationError

from wscore.errors import InputError, NetworkError
from wsradio.network.security import check_database_url, is_loopback
from wsradio.network.values import first_validation_error

MAX_RESPONSE_BYTES = 4 << 20
TIMEOUT_S = 10.0
_MAX_REDIRECTS = 5
_MAX_REDIRECT_DELAY_S = 600.0
_REDIRECTS = (301, 302, 303, 307, 308)


class PawsCode(IntEnum):
    """The error codes of section 5.17."""

    VERSION = -101
    UNSUPPORTED = -102
    UNIMPLEMENTED = -103
    OUTSIDE_COVERAGE = -104
    DATABASE_CHANGE = -105
    MISSING = -201
    INVALID_VALUE = -202
    UNAUTHORIZED = -301
    NOT_REGISTERED = -302


class PawsError(NetworkError):
    """A failed call. `code` and `data` are those of the server's JSON-RPC error, and 0 and empty without one.

    `retry_s` is how long the server asks to be left alone.
    """

    def __init__(self, cause: str, code: int = 0, data: Any = None, retry_s: float = 0.0) -> None:
        super().__init__(cause)
        self.code, self.data, self.retry_s = code, data if isinstance(data, dict) else {}, retry_s


class _RpcError(BaseModel):
    # Only the code is checked, so that a refusal is never lost to a flaw in the rest.
    code: int
    message: Any = None
    data: Any = None

    def __str__(self) -> str:
        name = next((code.name for code in PawsCode if code == self.code), "an error")
        missing = self.data.get("parameters") if isinstance(self.data, dict) else None
        names = f": {', '.join(map(str, missing))}" if isinstance(missing, list) else ""
        return f"{name} ({self.code}) {str(self.message or '')[:200]}".strip() + names[:200]


class _RpcResponse(BaseModel):
    """A JSON-RPC 2.0 response, which has either a result or an error."""

    id: Any = None
    result: Any = None
    error: _RpcError | None = None


def next_address(url: str, target: str) -> str:
    """Return the address to which the server at `url` sends us. Raise `PawsError` if it is less secure."""
    try:
        address = check_database_url(urljoin(url, target))
        if urlsplit(address).scheme == "https" or urlsplit(url).scheme != "https":
            return address
    except (InputError, ValueError):
        pass
    raise PawsError(f"it sends us to {target[:80]}, which is not a secure address")


@cache
def _certificates() -> ssl.SSLContext:
    """Return the system's trusted certificates, to which an operator can add a database's."""
    return ssl.create_default_context()


class PawsTransport:
    """Makes JSON-RPC calls. They block, so they belong on a worker thread."""

    def __init__(self, timeout_s: float = TIMEOUT_S) -> None:
        self._timeout_s, self._numbers = timeout_s, count(1)

    def call(self, url: str, method: str, params: dict[str, Any]) -> dict[str, Any]:
        """Return the result of one call, following redirects. Raise `PawsError` for any failure.

        The RFC gives its errors no HTTP status, so a JSON-RPC error counts whatever status it comes with.
        """
        number = str(next(self._numbers))
        call = {"jsonrpc": "2.0", "method": f"spectrum.paws.{method}", "params": params, "id": number}
        for _ in range(_MAX_REDIRECTS + 1):
            status, headers, body = self.post(url, json.dumps(call).encode())
            delay_s = _retry_after_s(headers)
            if status not in _REDIRECTS or "location" not in headers:
                return _result(status, body, number, delay_s)
            url = next_address(url, headers["location"])
            if delay_s > _MAX_REDIRECT_DELAY_S:
                raise PawsError(f"it redirects, but only after {delay_s:.0f} s", retry_s=delay_s)
            time.sleep(delay_s)
        raise PawsError(f"it redirects more than {_MAX_REDIRECTS} times")

    def post(self, url: str, content: bytes) -> tuple[int, httpx.Headers, bytes]:
        """Return a response's status, headers and body, read under limits on its size and total time."""
        # An uncompressed body cannot grow past the limit on its size.
        headers = {"Content-Type": "application/json", "Accept-Encoding": "identity"}
        body, deadline_s = bytearray(), time.monotonic() + 2 * self._timeout_s
        try:
            with (
                httpx.Client(
                    verify=_certificates(), timeout=self._timeout_s, trust_env=not is_loopback(url)
                ) as client,
                client.stream("POST", url, content=content, headers=headers) as response,
            ):
                for piece in response.iter_raw():
                    body += piece
                    if len(body) > MAX_RESPONSE_BYTES:
                        raise PawsError(f"its answer is over the limit of {MAX_RESPONSE_BYTES >> 20} MB")
                    if time.monotonic() > deadline_s:
                        raise TimeoutError("timed out")
        # A proxy of a kind that httpx does not know gives ValueError or ImportError.
        except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError, ImportError) as error:
            raise PawsError(f"it cannot be reached ({str(error)[:200] or 'timed out'})") from None
        return response.status_code, response.headers, bytes(body)


def _result(status: int, body: bytes, number: str, retry_s: float) -> dict[str, Any]:
    """Return the result in a response to the call `number`, or raise `PawsError`."""
    malformed = ""
    try:
        envelope = _RpcResponse.model_validate_json(body)
    except ValidationError as error:
        envelope, malformed = _RpcResponse(), first_validation_error(error)
    if fault := envelope.error:
        raise PawsError(f"it answers {fault}", fault.code, fault.data, retry_s)
    if not httpx.codes.is_success(status):
        raise PawsError(f"it answers with HTTP status {status}", retry_s=retry_s)
    if malformed:
        raise PawsError(f"its answer is malformed ({malformed})")
    if not isinstance(envelope.result, dict) or str(envelope.id) != number:
        raise PawsError("its answer does not match the request")
    return envelope.result


def _retry_after_s(headers: httpx.Headers) -> float:
    """Return the delay in a Retry-After header, which gives seconds or a date. 0 if there is none."""
    given = headers.get("retry-after", "0")
    try:
        delay_s = float(given)
    except ValueError:
        try:
            now = parsedate_to_datetime(headers["date"]) if "date" in headers else datetime.now(UTC)
            delay_s = (parsedate_to_datetime(given) - now).total_seconds()
        except (ValueError, TypeError, OverflowError):
            return 0.0
    return max(delay_s, 0.0) if math.isfinite(delay_s) else 0.0
