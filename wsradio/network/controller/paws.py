"""A client of the Protocol to Access White-Space databases (PAWS, RFC 7545): JSON-RPC over HTTPS.

The whole site asks as one master device. The models below are the parts of the RFC's answer that we use.
"""

import json
import time
from collections.abc import Callable, Collection, Iterable
from http.client import HTTPException, HTTPResponse
from itertools import count, pairwise
from typing import Annotated, Any, Literal
from urllib.error import HTTPError
from urllib.request import HTTPRedirectHandler, ProxyHandler, Request, build_opener

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError
from pydantic.alias_generators import to_camel

from measure.plans import EDGE_TOLERANCE_HZ, Channel
from radio.waveforms.generators import OCCUPIED_FRACTION
from wscore.errors import NetworkError
from wscore.units import to_db
from wsradio.network.controller.database import AvailabilityPeriod, DatabaseAnswer, DatabaseFailed
from wsradio.network.security import is_loopback
from wsradio.network.site import Site
from wsradio.network.site_file import MIN_USEFUL_DBM
from wsradio.network.values import TxBand, first_validation_error

MAX_RESPONSE_BYTES = 4 << 20
TIMEOUT_S = 10.0

_UNSUPPORTED, _OUTSIDE_COVERAGE, _UNAUTHORIZED, _NOT_REGISTERED = _REFUSALS = -102, -104, -301, -302
"""The errors that refuse the site itself. Any other may be temporary."""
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

Hertz = Annotated[float, Field(ge=0, le=1e12)]


class _PawsElement(BaseModel):
    """Base of the RFC's objects, whose keys are in camelCase. Unknown keys are ignored."""

    model_config = ConfigDict(alias_generator=to_camel, allow_inf_nan=False, frozen=True)


class _ProfilePoint(_PawsElement):
    """A corner of a spectrum profile: a frequency, and the power limit there."""

    hz: Hertz
    dbm: float = Field(ge=-1000, le=1000)


class _PawsSpectrum(_PawsElement):
    """Limits on power in `resolution_bw_hz`. Each profile is piecewise linear in dBm over frequency."""

    resolution_bw_hz: float = Field(ge=1, le=1e12)
    profiles: list[list[_ProfilePoint]]


class _EventTime(_PawsElement):
    start_time: AwareDatetime
    stop_time: AwareDatetime


class _SpectrumSchedule(_PawsElement):
    """The limits that hold during one interval of time."""

    event_time: _EventTime
    spectra: list[_PawsSpectrum]


class _RulesetInfo(_PawsElement):
    ruleset_id: str
    max_polling_secs: float | None = Field(None, gt=0)


class _SpectrumSpec(_PawsElement):
    """The answer under one ruleset."""

    ruleset_info: _RulesetInfo
    spectrum_schedules: list[_SpectrumSchedule]
    needs_spectrum_report: bool = False
    max_total_bw_hz: Hertz | None = None
    max_contiguous_bw_hz: Hertz | None = None


class SpectrumResponse(_PawsElement):
    """The AVAIL_SPECTRUM_RESP message."""

    type: Literal["AVAIL_SPECTRUM_RESP"]
    timestamp: AwareDatetime
    spectrum_specs: list[_SpectrumSpec]

    def specs_for(self, rulesets: Collection[str]) -> list[_SpectrumSpec]:
        """Return its answers under any of these rulesets, or all of them if none is named."""
        return [s for s in self.spectrum_specs if not rulesets or s.ruleset_info.ruleset_id in rulesets]


def to_answer(
    response: SpectrumResponse,
    channels: Collection[Channel],
    rulesets: Collection[str],
    asked_s: float,
    answered_s: float,
) -> DatabaseAnswer:
    """Convert a response to an EIRP limit for each channel and period, in site time.

    Times are taken relative to the server's own timestamp, so a wrong date on this machine cannot extend
    them. The round trip, from `asked_s` to `answered_s`, shortens a period and never lengthens it.
    """
    if not (specs := response.specs_for(rulesets)):
        return DatabaseAnswer(asked_s=asked_s, periods=())
    spec = specs[0]
    stops = {schedule.event_time.stop_time for schedule in spec.spectrum_schedules}

    def site_time_s(schedule: _SpectrumSchedule, *, start: bool) -> float:
        moment = schedule.event_time.start_time if start else schedule.event_time.stop_time
        # Adjoining periods must still adjoin, so only a start after a gap is delayed by the round trip.
        origin_s = answered_s if start and moment not in stops else asked_s
        return origin_s + (moment - response.timestamp).total_seconds()

    periods = tuple(
        AvailabilityPeriod(
            start_s=site_time_s(schedule, start=True),
            stop_s=site_time_s(schedule, start=False),
            powers_dbm=_open_channels(schedule.spectra, channels),
        )
        for schedule in spec.spectrum_schedules
    )
    return DatabaseAnswer(
        asked_s=asked_s,
        periods=periods,
        recheck_s=spec.ruleset_info.max_polling_secs,
        max_contiguous_mhz=None if spec.max_contiguous_bw_hz is None else spec.max_contiguous_bw_hz / 1e6,
        max_total_mhz=None if spec.max_total_bw_hz is None else spec.max_total_bw_hz / 1e6,
        wants_reports=spec.needs_spectrum_report,
    )


def _open_channels(spectra: list[_PawsSpectrum], channels: Iterable[Channel]) -> dict[int, float]:
    """Return each open channel's EIRP limit: the lowest over all resolution bandwidths."""
    powers_dbm = {}
    for channel in channels:
        limits_dbm = [_limit_dbm(spectrum, channel) for spectrum in spectra]
        if limits_dbm and min(limits_dbm) >= MIN_USEFUL_DBM:
            powers_dbm[channel.number] = min(limits_dbm)
    return powers_dbm


def _limit_dbm(spectrum: _PawsSpectrum, channel: Channel) -> float:
    """Return a channel's EIRP limit under one spectrum, or a level of no power if it is not all covered.

    limit = min(profile) + max(10·log10(B / RBW), 0) dBm, where B is the bandwidth that the signal occupies.
    """
    low_hz, high_hz = channel.low_hz + EDGE_TOLERANCE_HZ, channel.high_hz - EDGE_TOLERANCE_HZ
    segments = [
        (left, right)
        for profile in spectrum.profiles
        for left, right in pairwise(profile)
        if left.hz < right.hz and left.hz < high_hz and right.hz > low_hz
    ]
    covered_hz, levels_dbm = low_hz, []
    for left, right in sorted(segments, key=lambda segment: segment[0].hz):
        if left.hz <= covered_hz:
            covered_hz = max(covered_hz, right.hz)
        slope = (right.dbm - left.dbm) / (right.hz - left.hz)
        levels_dbm += [
            left.dbm + slope * (hz - left.hz) for hz in (max(left.hz, low_hz), min(right.hz, high_hz))
        ]
    if covered_hz < high_hz:
        return to_db(0.0)
    return min(levels_dbm) + max(to_db(OCCUPIED_FRACTION * channel.width_hz / spectrum.resolution_bw_hz), 0.0)


class _RpcError(BaseModel):
    code: int
    message: str = ""


class _RpcResponse(BaseModel):
    """A JSON-RPC 2.0 response, which has either a result or an error."""

    id: str | int | None = None
    result: dict[str, Any] | None = None
    error: _RpcError | None = None


class _PawsError(NetworkError):
    """A failed call. `code` is the server's PAWS error code, or 0 for any other failure."""

    def __init__(self, cause: str, code: int = 0) -> None:
        super().__init__(cause)
        self.code = code


class _NoRedirects(HTTPRedirectHandler):
    """Refuses redirects, so that the site's position and identity go only to the configured address."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class PawsClient:
    """Makes a site's PAWS calls. They block, so they belong on a worker thread."""

    def __init__(self, site: Site, now_s: Callable[[], float], timeout_s: float = TIMEOUT_S) -> None:
        entry = site.settings.database
        assert entry is not None
        assert entry.url is not None
        self._site, self._entry, self._url = site, entry, entry.url
        self._now_s, self._timeout_s = now_s, timeout_s
        self._opener = build_opener(_NoRedirects, ProxyHandler({} if is_loopback(entry.url) else None))
        self._numbers = count(1)
        self._initialised = False

    def ask(self) -> DatabaseAnswer | DatabaseFailed:
        """Ask for the available spectrum, after initialising and, if the server demands it, registering."""
        try:
            if not self._initialised:
                self._call("init", "INIT_REQ")
                self._initialised = True
            try:
                return self._get_spectrum()
            except _PawsError as error:
                if error.code != _NOT_REGISTERED or not self._entry.owner:
                    raise
            card = ["vcard", [["version", {}, "text", "4.0"], ["fn", {}, "text", self._entry.owner]]]
            self._call("register", "REGISTRATION_REQ", deviceOwner={"owner": card}, **self._antenna)
            return self._get_spectrum()
        except _PawsError as error:
            self._initialised = False
            return DatabaseFailed(error.cause, refuses=error.code in _REFUSALS)

    def report_use(self, bands: Iterable[TxBand]) -> DatabaseFailed | None:
        """Report the bands in use. Each channel is given all of its band's power, an upper bound."""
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

    def _get_spectrum(self) -> DatabaseAnswer:
        asked_s = self._now_s()
        result = self._call("getSpectrum", "AVAIL_SPECTRUM_REQ", **self._antenna)
        try:
            response = SpectrumResponse.model_validate(result)
        except ValidationError as error:
            raise _PawsError(f"its answer is malformed ({first_validation_error(error)})") from None
        named = self._entry.device.get("rulesetIds", [])
        rulesets = [named] if isinstance(named, str) else named
        if response.spectrum_specs and not response.specs_for(rulesets):
            offered = response.spectrum_specs[0].ruleset_info.ruleset_id[:80]
            raise _PawsError(f"it answers under {offered}, which is not in device.rulesetIds", _UNSUPPORTED)
        return to_answer(response, self._site.channels.values(), rulesets, asked_s, self._now_s())

    def _call(self, method: str, kind: str, **more: Any) -> dict[str, Any]:
        """Make one JSON-RPC call, and return its result. Raise `_PawsError` for any failure."""
        centre = {"latitude": self._entry.latitude, "longitude": self._entry.longitude}
        params = {"type": kind, "version": "1.0", "deviceDesc": self._entry.device, **more}
        params["location"] = {"point": {"center": centre}}
        number = str(next(self._numbers))
        call = {"jsonrpc": "2.0", "method": f"spectrum.paws.{method}", "params": params, "id": number}
        request = Request(self._url, json.dumps(call).encode(), {"Content-Type": "application/json"})
        try:
            with self._opener.open(request, timeout=self._timeout_s) as response:
                envelope = _RpcResponse.model_validate_json(self._read(response))
        except ValidationError as error:
            raise _PawsError(f"its answer is malformed ({first_validation_error(error)})") from None
        except HTTPError as error:
            error.close()
            raise _PawsError(f"it answers with HTTP status {error.code}") from None
        except (OSError, HTTPException, UnicodeError) as error:
            raise _PawsError(f"it cannot be reached ({getattr(error, 'reason', error)})") from None
        if fault := envelope.error:
            name = _ERRORS.get(fault.code, "an error")
            raise _PawsError(f"it answers {name} ({fault.code}) {fault.message[:200]}".strip(), fault.code)
        if envelope.result is None or str(envelope.id) != number:
            raise _PawsError("its answer does not match the request")
        return envelope.result

    def _read(self, response: HTTPResponse) -> bytes:
        """Read a body under limits on size and total time. A socket's timeout applies only to each piece."""
        content, deadline_s = bytearray(), time.monotonic() + self._timeout_s
        while piece := response.read1(1 << 16):
            content += piece
            if len(content) > MAX_RESPONSE_BYTES:
                raise _PawsError(f"its answer is over the limit of {MAX_RESPONSE_BYTES >> 20} MB")
            if time.monotonic() > deadline_s:
                raise TimeoutError("timed out")
        return bytes(content)
