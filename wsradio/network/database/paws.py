"""A PAWS (RFC 7545) client: JSON-RPC over HTTPS, for a site that asks as one master device."""

import json
import time
from collections.abc import Callable, Iterable
from http.client import HTTPException, HTTPResponse
from itertools import count
from typing import Any
from urllib.error import HTTPError
from urllib.request import HTTPRedirectHandler, ProxyHandler, Request, build_opener

from pydantic import BaseModel, ValidationError

from wscore.errors import NetworkError
from wsradio.network.bus.addresses import is_loopback
from wsradio.network.database.answer import Answer
from wsradio.network.database.permission import DatabaseFailed
from wsradio.network.database.spectra import SpectrumResponse, to_answer
from wsradio.network.protocol.values import Band, first_fault
from wsradio.network.site import Site

MAX_RESPONSE_BYTES = 4 << 20
TIMEOUT_S = 10.0

_UNSUPPORTED, _OUTSIDE_COVERAGE, _UNAUTHORIZED, _NOT_REGISTERED = _REFUSALS = -102, -104, -301, -302
"""The errors that say no to the site itself. Any other may be a passing fault."""
_ERRORS = {
    -101: "VERSION",
    _UNSUPPORTED: "UNSUPPORTED",
    -103: "UNIMPLEMENTED",
    _OUTSIDE_COVERAGE: "OUTSIDE_COVERAGE",
    -105: "DATABASE_CHANGE",
    -201: "MISSING",
    -202: "INVALID_VALUE",
    _UNAUTHORIZED: "UNAUTHORIZED",
    _NOT_REGISTERED: "NOT_REGISTERED",
}


class _Fault(BaseModel):
    code: int
    message: str = ""


class _Envelope(BaseModel):
    id: str | int | None = None
    result: dict[str, Any] | None = None
    error: _Fault | None = None


class _PawsError(NetworkError):
    def __init__(self, cause: str, code: int = 0) -> None:
        super().__init__(cause)
        self.code = code


class _NoRedirects(HTTPRedirectHandler):
    """The site's position and identity go to the address that the operator gave, and nowhere else."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class PawsClient:
    def __init__(self, site: Site, now_s: Callable[[], float], timeout_s: float = TIMEOUT_S) -> None:
        entry = site.settings.database
        assert entry is not None
        assert entry.url is not None
        self._site, self._entry, self._url = site, entry, entry.url
        self._now_s, self._timeout_s = now_s, timeout_s
        self._opener = build_opener(_NoRedirects, ProxyHandler({} if is_loopback(entry.url) else None))
        self._numbers = count(1)
        self._introduced = False

    def ask(self) -> Answer | DatabaseFailed:
        try:
            if not self._introduced:
                self._call("init", "INIT_REQ")
                self._introduced = True
            try:
                return self._get_spectrum()
            except _PawsError as error:
                if error.code != _NOT_REGISTERED or not self._entry.owner:
                    raise
            card = ["vcard", [["version", {}, "text", "4.0"], ["fn", {}, "text", self._entry.owner]]]
            self._call("register", "REGISTRATION_REQ", deviceOwner={"owner": card}, **self._antenna)
            return self._get_spectrum()
        except _PawsError as error:
            self._introduced = False
            return DatabaseFailed(error.cause, refuses=error.code in _REFUSALS)

    def tell(self, bands: Iterable[Band]) -> DatabaseFailed | None:
        """Report what the site uses. Each channel is given all of its band's power, an upper bound."""
        profiles = [
            [{"hz": edge_mhz * 1e6, "dbm": band.power_dbm} for edge_mhz in (band.low_mhz, band.high_mhz)]
            for band in bands
        ]
        spectra = [{"resolutionBwHz": self._site.rules.channel_width_mhz * 1e6, "profiles": profiles}]
        try:
            self._call("notifySpectrumUse", "SPECTRUM_USE_NOTIFY", spectra=spectra if profiles else [])
        except _PawsError as error:
            return DatabaseFailed(error.cause, refuses=error.code in _REFUSALS)
        return None

    @property
    def _antenna(self) -> dict[str, Any]:
        height_m = self._entry.height_m
        return {} if height_m is None else {"antenna": {"height": height_m, "heightType": "AGL"}}

    def _get_spectrum(self) -> Answer:
        asked_s = self._now_s()
        result = self._call("getSpectrum", "AVAIL_SPECTRUM_REQ", **self._antenna)
        try:
            response = SpectrumResponse.model_validate(result)
        except ValidationError as error:
            raise _PawsError(f"its answer is malformed ({first_fault(error)})") from None
        named = self._entry.device.get("rulesetIds", [])
        rulesets = [named] if isinstance(named, str) else named
        if response.spectrum_specs and not response.under(rulesets):
            offered = response.spectrum_specs[0].ruleset_info.ruleset_id[:80]
            raise _PawsError(f"it answers under {offered}, which is not in device.rulesetIds", _UNSUPPORTED)
        return to_answer(response, self._site.channels.values(), rulesets, asked_s, self._now_s())

    def _call(self, method: str, kind: str, **more: Any) -> dict[str, Any]:
        centre = {"latitude": self._entry.latitude, "longitude": self._entry.longitude}
        params = {"type": kind, "version": "1.0", "deviceDesc": self._entry.device, **more}
        params["location"] = {"point": {"center": centre}}
        number = str(next(self._numbers))
        call = {"jsonrpc": "2.0", "method": f"spectrum.paws.{method}", "params": params, "id": number}
        request = Request(self._url, json.dumps(call).encode(), {"Content-Type": "application/json"})
        try:
            with self._opener.open(request, timeout=self._timeout_s) as response:
                envelope = _Envelope.model_validate_json(self._read(response))
        except ValidationError as error:
            raise _PawsError(f"its answer is malformed ({first_fault(error)})") from None
        except HTTPError as error:
            error.close()
            raise _PawsError(f"it answers with HTTP status {error.code}") from None
        except (OSError, HTTPException, UnicodeError) as error:
            raise _PawsError(f"it cannot be reached ({getattr(error, 'reason', error)})") from None
        if fault := envelope.error:
            name = _ERRORS.get(fault.code, "an error")
            raise _PawsError(f"it answers {name} ({fault.code}) {fault.message[:200]}".strip(), fault.code)
        if envelope.result is None or str(envelope.id) != number:
            raise _PawsError("its answer is not to our question")
        return envelope.result

    def _read(self, response: HTTPResponse) -> bytes:
        """In pieces, because a socket's timeout does not stop a server that trickles."""
        content, deadline_s = bytearray(), time.monotonic() + self._timeout_s
        while piece := response.read1(1 << 16):
            content += piece
            if len(content) > MAX_RESPONSE_BYTES:
                raise _PawsError(f"its answer is over the limit of {MAX_RESPONSE_BYTES >> 20} MB")
            if time.monotonic() > deadline_s:
                raise TimeoutError("timed out")
        return bytes(content)
