"""A client of the Protocol to Access White-Space databases (PAWS, RFC 7545): the order of its calls.

Each device initialises, registers if it must, has its Mode I devices validated, and then asks for spectrum.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from pydantic import ValidationError

from wsradio.network.controller.database import (
    DatabaseCall,
    DatabaseFailed,
    DatabaseQuery,
    DatabaseReply,
    SpectrumUseReport,
)
from wsradio.network.controller.database_answer import DatabaseAnswer
from wsradio.network.controller.paws_devices import PawsDevice, PawsObject
from wsradio.network.controller.paws_messages import (
    DatabaseUpdate,
    PawsResponse,
    RulesetInfo,
    SpectrumResponse,
    ValidationResponse,
    to_answer,
    to_spectra,
)
from wsradio.network.controller.paws_transport import PawsCode, PawsError, PawsTransport, next_address
from wsradio.network.site import Site
from wsradio.network.site_file import FCC_RULESET
from wsradio.network.values import first_validation_error

_REFUSALS = (PawsCode.UNSUPPORTED, PawsCode.OUTSIDE_COVERAGE, PawsCode.UNAUTHORIZED, PawsCode.NOT_REGISTERED)
"""The errors that refuse the device itself."""
_REJECTIONS = (PawsCode.VERSION, PawsCode.MISSING, PawsCode.INVALID_VALUE)
"""Those that a query will meet again, so they end its last answer too. Any other may be temporary."""
_MAX_ADDRESSES = 5

ResponseT = TypeVar("ResponseT", bound=PawsResponse)


@dataclass
class _PawsSession:
    """What one database has been told by one device, and the rulesets that it gave in return."""

    url: str
    rulesets: dict[str, RulesetInfo] = field(default_factory=dict)
    owner_in_request: bool = False
    """The database has no `register`, and takes the owner with each request for spectrum (4.4)."""


class PawsClient:
    """Makes a site's PAWS calls. They block, so they belong on a worker thread.

    `urls` are the database's addresses, tried in order. A `databaseChange` puts new ones first.
    """

    def __init__(
        self, site: Site, urls: Sequence[str], now_s: Callable[[], float], transport: PawsTransport
    ) -> None:
        self._site, self._urls, self._now_s, self._transport = site, list(urls), now_s, transport
        self._sessions: dict[str, _PawsSession] = {}

    def perform(self, call: DatabaseCall) -> DatabaseReply:
        """Ask for a device's spectrum, or report its use. This raises nothing."""
        outcome: DatabaseAnswer | DatabaseFailed | None = None
        try:
            if isinstance(call, SpectrumUseReport):
                self._report_use(call)
            else:
                outcome = self._ask(call.device)
        except PawsError as error:
            self._sessions.pop(call.device.key, None)
            rejected = isinstance(call, DatabaseQuery) and error.code in _REJECTIONS
            outcome = DatabaseFailed(error.cause, rejected or error.code in _REFUSALS, error.retry_s)
        return DatabaseReply(call, outcome, tuple(self._urls))

    def _ask(self, device: PawsDevice) -> DatabaseAnswer:
        """Ask at the first address that works. A refusal at one is not taken to another."""
        failures: dict[str, PawsError] = {}
        while len(failures) < 2 * _MAX_ADDRESSES and (left := [u for u in self._urls if u not in failures]):
            try:
                return self._ask_at(left[0], device)
            except PawsError as error:
                if error.code in _REFUSALS:
                    raise
                failures[left[0]] = error
        raise failures.get(self._urls[0]) or next(iter(failures.values()))

    def _ask_at(self, url: str, device: PawsDevice) -> DatabaseAnswer:
        session = self._sessions.get(device.key)
        if session is None or session.url != url:
            session = _PawsSession(url)
            self._call(session, "init", "INIT_REQ", PawsResponse, (device.master or device).identity)
            if device.fixed and device.owner and FCC_RULESET in device.rulesets:
                try:
                    self._register(session, device)
                except PawsError as error:
                    # With no operator in the site file, it may still have been registered in another way.
                    if error.code != PawsCode.MISSING or "operator" in device.owner:
                        raise
        self._validate(session, device)
        try:
            answer = self._get_spectrum(session, device)
        except PawsError as error:
            if error.code != PawsCode.NOT_REGISTERED or not device.owner:
                raise
            try:
                self._register(session, device)
                answer = self._get_spectrum(session, device)
            except PawsError as second:  # The refusal stands, whatever went wrong after it.
                raise PawsError(second.cause, error.code, retry_s=second.retry_s) from None
        self._sessions[device.key] = session
        return answer

    def _register(self, session: _PawsSession, device: PawsDevice) -> None:
        params = device.identity | device.antenna | {"deviceOwner": device.owner}
        try:
            self._call(session, "register", "REGISTRATION_REQ", PawsResponse, params)
        except PawsError as error:
            if error.code != PawsCode.UNIMPLEMENTED:
                raise
            session.owner_in_request = True

    def _validate(self, session: _PawsSession, device: PawsDevice) -> None:
        """Raise a refusal unless the database calls each of the Mode I devices valid (4.6)."""
        if not (descriptors := device.mode_1_descriptors):
            return
        params: PawsObject = {"deviceDescs": descriptors}
        if (master := device.master or device).descriptor not in descriptors:
            params["masterDeviceDesc"] = master.descriptor
        try:
            response = self._call(session, "verifyDevice", "DEV_VALID_REQ", ValidationResponse, params)
        except PawsError as error:
            # Only the FCC's ruleset demands validation (47 CFR 15.711(e)).
            if error.code == PawsCode.UNIMPLEMENTED and FCC_RULESET not in device.rulesets:
                return
            raise
        for descriptor in descriptors:
            names: PawsObject = {
                key: descriptor[key] for key in ("serialNumber", "fccId") if key in descriptor
            }
            found = [v for v in response.device_validities if _same_device(names, v.device_desc)]
            if not found or not all(validity.is_valid for validity in found):
                reason = next((f" ({v.reason[:200]})" for v in found if v.reason and not v.is_valid), "")
                name = " ".join(map(str, names.values()))[:80]
                cause = f"it does not validate the Mode I device {name}".strip() + reason
                raise PawsError(cause, PawsCode.UNAUTHORIZED)

    def _get_spectrum(self, session: _PawsSession, device: PawsDevice) -> DatabaseAnswer:
        params = device.identity | device.antenna
        if session.owner_in_request:
            params["owner"] = device.owner
        asked_s = self._now_s()
        response = self._call(session, "getSpectrum", "AVAIL_SPECTRUM_REQ", SpectrumResponse, params)
        if not (offered := response.spectrum_specs):
            intervals_s = filter(None, (ruleset.max_polling_secs for ruleset in session.rulesets.values()))
            return DatabaseAnswer(asked_s=asked_s, periods=(), recheck_s=min(intervals_s, default=None))
        ours = [spec for spec in offered if spec.ruleset_info.ruleset_id in device.rulesets]
        if not ours and device.descriptor.get("rulesetIds"):
            name = offered[0].ruleset_info.ruleset_id[:80]
            cause = f"it answers under {name}, which is not in device.rulesetIds"
            raise PawsError(cause, PawsCode.UNSUPPORTED)
        spec = (ours or offered)[0]
        initial = session.rulesets.get(spec.ruleset_info.ruleset_id)
        return to_answer(response, spec, initial, self._site.sensed_channels.values(), asked_s, self._now_s())

    def _report_use(self, report: SpectrumUseReport) -> None:
        """Tell the database that gave the device's answer which channels it will use."""
        session = self._sessions.get(report.device.key) or _PawsSession(self._urls[0])
        powers_dbm = {self._site.sensed_channels[number]: dbm for number, dbm in report.powers_dbm.items()}
        params = report.device.identity | {"spectra": to_spectra(powers_dbm, report.resolutions_hz)}
        self._call(session, "notifySpectrumUse", "SPECTRUM_USE_NOTIFY", PawsResponse, params)

    def _call(
        self, session: _PawsSession, method: str, kind: str, model: type[ResponseT], params: PawsObject
    ) -> ResponseT:
        """Make one call, and take in the rulesets and any change of database that its response has."""
        try:
            result = self._transport.call(session.url, method, {"type": kind, "version": "1.0", **params})
            response = model.model_validate(result)
        except ValidationError as error:
            raise PawsError(f"its answer is malformed ({first_validation_error(error)})") from None
        except PawsError as error:
            if error.code == PawsCode.DATABASE_CHANGE:
                with suppress(ValidationError):
                    self._move(session.url, DatabaseUpdate.model_validate(error.data.get("spec")), gone=True)
            raise
        session.rulesets |= {ruleset.ruleset_id: ruleset for ruleset in response.ruleset_infos}
        if response.database_change:
            self._move(session.url, response.database_change, gone=False)
        return response

    def _move(self, url: str, update: DatabaseUpdate, *, gone: bool) -> None:
        """Put the secure ones of the new addresses first (4.1.2).

        A move is announced weeks ahead, when they may not work yet, so `url` is kept until it is `gone`.
        """
        new = []
        for database in update.databases:
            with suppress(PawsError):
                new.append(next_address(url, database.uri))
        if new:
            kept = [old for old in self._urls if not (gone and old == url)]
            self._urls = list(dict.fromkeys([*new[: _MAX_ADDRESSES - 1], *kept]))[:_MAX_ADDRESSES]


def _same_device(names: PawsObject, descriptor: dict[str, Any]) -> bool:
    """Return whether a descriptor in an answer agrees with `names`, as far as it repeats them."""
    return all(descriptor.get(key, name) == name for key, name in names.items())
