"""What the white space database allows each access point, and which call to the database is due.

Each device has its own answer, which expires by itself. Where the database wants to be told of use, a channel
is granted only after the database has acknowledged the report.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, TypeAdapter

from wscore.positions import geodesic_distance_m
from wsradio.network.controller.database_answer import DatabaseAnswer
from wsradio.network.controller.paws_devices import PawsDevice, device_warnings, paws_devices
from wsradio.network.controller.store import StateStore
from wsradio.network.locations import ApLocation
from wsradio.network.security import check_database_url
from wsradio.network.site import LEASE_MARGIN, Site, database_cap_dbm
from wsradio.network.values import Eirp

_RETRIES_PER_RECHECK = 60
_MIN_POLL_S = 1.0
_MIN_UPDATE_S = 2 * _MIN_POLL_S
"""An answer that lasts less than this cannot be renewed in time."""
_INSTANT_S = 1e-3
_POLL_EARLY = 0.9
"""A query is sent at this share of the longest interval, so that it still arrives in time."""
_MAX_LOCATION_CHANGE_M = 100.0
"""Where the database states none (47 CFR 15.711(d))."""
_VERSION_1_KEYS = ("channels", "max_eirp_dbm", "url", "latitude", "longitude", "height_m", "device", "owner")


@dataclass(frozen=True)
class DatabaseQuery:
    """Action: ask the database for a device's available spectrum."""

    device: PawsDevice


@dataclass(frozen=True)
class SpectrumUseReport:
    """Action: tell the database the EIRP in each channel that a device will use."""

    device: PawsDevice
    powers_dbm: Mapping[int, float]
    resolutions_hz: tuple[float, ...]


DatabaseCall: TypeAlias = DatabaseQuery | SpectrumUseReport


@dataclass(frozen=True)
class DatabaseFailed:
    """Why a call failed. If the database `refuses` the device, its last answer ends at once."""

    reason: str
    refuses: bool = False
    retry_s: float = 0.0
    """How long the database asks to be left alone."""


@dataclass(frozen=True)
class DatabaseReply:
    """Event: the outcome of a call, which is None for an acknowledged report."""

    call: DatabaseCall
    outcome: DatabaseAnswer | DatabaseFailed | None
    urls: tuple[str, ...] = ()
    """The database's addresses after the call."""


class _SavedAnswer(BaseModel):
    """An answer as it is stored, with a text or hash of what was asked, and the use that was acknowledged."""

    model_config = ConfigDict(allow_inf_nan=False)

    question: str
    answer: DatabaseAnswer
    reported_dbm: dict[int, Eirp] = Field(default_factory=dict)


_SAVED_ANSWER: TypeAdapter[_SavedAnswer | None] = TypeAdapter(_SavedAnswer | None)
_SAVED_URLS: TypeAdapter[list[str]] = TypeAdapter(list[Annotated[str, AfterValidator(check_database_url)]])


class DeviceAnswer:
    """One device's last answer and acknowledged use, and when its next calls are due.

    During an outage the answer holds until `database_expiry_s` after it was asked for.
    """

    def __init__(self, site: Site, device: PawsDevice, saved: _SavedAnswer | None, now_s: float) -> None:
        self._site, self.device = site, device
        # An answer from the future means that the date was changed, so its age is unknown.
        self.answer = saved.answer if saved and saved.answer.asked_s <= now_s else None
        self.reported_dbm = saved.reported_dbm if saved and self.answer else {}
        """The use that the database is known to have on record."""
        self.planned_dbm: Mapping[int, float] | None = None
        self.failure = ""
        self.query_s, self.report_s = now_s, math.inf

    @property
    def expires_s(self) -> float:
        """When the answer ends unless it is renewed, whatever its periods say."""
        if (answer := self.answer) is None:
            return -math.inf
        update_s = answer.recheck_s if answer.ends_at_recheck else None
        return answer.asked_s + min(self._site.legal_timers.database_expiry_s, update_s or math.inf)

    @property
    def lease_s(self) -> float:
        """The site's lease, shortened if need be so that it has certainly ended within half an answer."""
        update_s = self.answer.recheck_s if self.answer and self.answer.ends_at_recheck else None
        return min(self._site.lease_s, max(update_s or math.inf, _MIN_UPDATE_S) / 2 / LEASE_MARGIN)

    @property
    def _hold_s(self) -> float:
        return self.lease_s * LEASE_MARGIN

    def powers_dbm(self, now_s: float) -> dict[int, float]:
        """Return the channels that stay open until a lease granted now has certainly ended."""
        end_s = now_s + self._hold_s
        return self.answer.powers_dbm(now_s, end_s) if self.answer and end_s < self.expires_s else {}

    def next_change_s(self, now_s: float) -> float:
        """Return the next time at which the result of `powers_dbm` may change."""
        if self.answer is None:
            return math.inf
        # A period that begins just as the lookahead reaches it counts from the next instant on.
        ahead_s = self._hold_s - _INSTANT_S
        coming_s = self.answer.next_edge_s(now_s + ahead_s) - ahead_s
        changes_s = (self.answer.next_edge_s(now_s), coming_s, self.expires_s - ahead_s)
        return min((change_s for change_s in changes_s if change_s > now_s), default=math.inf)

    def plan_use(self, powers_dbm: Mapping[int, float], now_s: float) -> None:
        """Take in the channels that the plan gives the device. A change is reported at once."""
        if powers_dbm != self.planned_dbm:
            self.planned_dbm = powers_dbm
            if self.answer and self.answer.wants_reports and powers_dbm != self.reported_dbm:
                self.report_s = min(self.report_s, now_s)

    def start_report(self) -> SpectrumUseReport:
        """Return a report of the planned use. Until it is acknowledged, only use in both reports counts."""
        planned_dbm, self.report_s = self.planned_dbm or {}, math.inf
        self.reported_dbm = {
            n: min(dbm, planned_dbm[n]) for n, dbm in self.reported_dbm.items() if n in planned_dbm
        }
        resolutions_hz = self.answer and self.answer.resolutions_hz
        width_hz = self._site.rules.channel_width_mhz * 1e6
        return SpectrumUseReport(self.device, planned_dbm, resolutions_hz or (width_hz,))

    def record(self, reply: DatabaseReply, now_s: float) -> None:
        """Take in the outcome of a call, and set the times of the next ones."""
        call, outcome = reply.call, reply.outcome
        self.failure = outcome.reason if isinstance(outcome, DatabaseFailed) else ""
        if isinstance(outcome, DatabaseAnswer):
            self.answer = outcome
            self.query_s = self._renewal_s(outcome, now_s)
            self.report_s = now_s if outcome.wants_reports and self.planned_dbm else math.inf
        elif isinstance(outcome, DatabaseFailed):
            again_s = now_s + max(self._retry_s, min(outcome.retry_s, self._recheck_s))
            if outcome.refuses:
                self.answer, self.reported_dbm, self.query_s, self.report_s = None, {}, again_s, math.inf
            elif isinstance(call, DatabaseQuery):
                self.query_s = again_s
            else:
                self.report_s = again_s
        elif isinstance(call, SpectrumUseReport):
            self.reported_dbm = dict(call.powers_dbm)
            self.report_s = math.inf if call.powers_dbm == self.planned_dbm else now_s

    @property
    def _recheck_s(self) -> float:
        """The longest time between queries: the rules' or the database's, whichever is shorter."""
        stated_s = self.answer and self.answer.recheck_s
        return min(self._site.legal_timers.database_recheck_s, stated_s or math.inf)

    @property
    def _retry_s(self) -> float:
        return max(self._recheck_s / _RETRIES_PER_RECHECK, min(self._recheck_s, _MIN_POLL_S))

    def _renewal_s(self, answer: DatabaseAnswer, now_s: float) -> float:
        """Return when to ask again: within the longest interval, and half-way to the last possible lease."""
        lasts_s = min(answer.stop_s, self.expires_s) - now_s
        least_s = min(_MIN_POLL_S, (self.expires_s - answer.asked_s) / 4)
        pause_s = max((lasts_s - self._hold_s) / 2, least_s) if lasts_s > 0 else self._retry_s
        due_s = min(now_s + pause_s, answer.asked_s + _POLL_EARLY * self._recheck_s)
        return max(due_s, now_s + min(self._site.legal_timers.database_recheck_s, _MIN_POLL_S) / 2)


class SiteDatabase:
    """The channels that the database allows each access point: a PAWS server, a fixed list, or no database.

    Only one call is made at a time. Answers, acknowledged use and a change of address survive a restart.
    """

    def __init__(self, site: Site, state: StateStore, now_s: float) -> None:
        self._site, self._state, self._entry = site, state, site.settings.database
        self._url = (self._entry and self._entry.url) or ""
        self.remote = bool(self._url)
        devices = paws_devices(site) if self.remote else {}
        self._device_warnings = device_warnings(devices)
        unique = {device.key: device for device in devices.values()}
        self._by_key = {key: DeviceAnswer(site, one, self._load(one), now_s) for key, one in unique.items()}
        self._by_ap = {ap: self._by_key[device.key] for ap, device in devices.items()}
        saved = state.load_value("database_urls", _SAVED_URLS.validate_python) or []
        self.urls = tuple(saved[1:]) if saved[:1] == [self._url] and saved[1:] else (self._url,)
        """The database's addresses. They differ from the site file's after a `databaseChange`."""
        self._moved_m: dict[str, float] = {}
        self.next_call_s = now_s if self.remote else math.inf
        self._calling = False

    def answer(self, ap: str) -> DatabaseAnswer | None:
        """Return the server's last answer for an access point, if it has one."""
        return self._by_ap[ap].answer if self.remote else None

    def lease_s(self, ap: str) -> float:
        """Return the length of an access point's leases. A Mode I device's master can shorten them."""
        if not self.remote:
            return self._site.lease_s
        return min(self._by_ap[name].lease_s for name in (ap, self._site.masters.get(ap, ap)))

    def reported_dbm(self, ap: str) -> Mapping[int, float] | None:
        """Return the use that the database has acknowledged, or None if it wants no reports."""
        answer = self.answer(ap)
        return self._by_ap[ap].reported_dbm if answer and answer.wants_reports else None

    def powers_dbm(self, now_s: float) -> dict[str, dict[int, float]]:
        """Return each access point's channels that stay open for a whole lease, with their EIRP limits."""
        site, entry = self._site, self._entry
        cap_dbm = database_cap_dbm(site.settings, site.rules)
        if not self.remote:
            listed = (
                site.plan.select(entry.channels)
                if entry and entry.channels
                else site.sensed_channels.values()
            )
            powers_dbm = {channel.number: cap_dbm for channel in listed}
            return dict.fromkeys(site.access_points, powers_dbm)
        by_key = {
            key: {n: min(dbm, cap_dbm) for n, dbm in device.powers_dbm(now_s).items()}
            for key, device in self._by_key.items()
        }
        return {ap: {} if self._has_moved(ap) else by_key[one.device.key] for ap, one in self._by_ap.items()}

    def closed_because(self, ap: str) -> str:
        """Return why the database leaves a channel out of an access point's list."""
        if self._has_moved(ap):
            return f"the site file has moved it by {self._moved_m[ap]:.0f} m, so restart the controller"
        if self.remote and not self.answer(ap):
            failure = self._by_ap[ap].failure
            return f"the database failed: {failure}" if failure else "the database has not answered"
        return "the database does not allow it"

    def next_change_s(self, now_s: float) -> float:
        """Return the next time at which the result of `powers_dbm` may change."""
        return min((device.next_change_s(now_s) for device in self._by_key.values()), default=math.inf)

    def relocate(self, locations: Mapping[str, ApLocation]) -> None:
        """Take in the positions of an edited site file. An answer holds only near where it was asked."""
        self._moved_m = {
            ap: float(geodesic_distance_m(*asked_at, *now_at))
            for ap, one in self._by_ap.items()
            if (asked_at := one.device.location.coordinates)
            and ap in locations
            and (now_at := locations[ap].coordinates)
        }

    def plan_use(self, uses: Iterable[tuple[str, Sequence[int], float]], now_s: float) -> None:
        """Take in all planned use: for each band, its access point, its channels and its EIRP.

        Each channel is given all of its band's power, which is an upper bound.
        """
        planned: dict[str, dict[int, float]] = {key: {} for key in self._by_key}
        for ap, channels, power_dbm in uses if self.remote else ():
            powers_dbm = planned[self._by_ap[ap].device.key]
            powers_dbm |= {n: max(power_dbm, powers_dbm.get(n, power_dbm)) for n in channels}
        for key, powers_dbm in planned.items():
            self._by_key[key].plan_use(powers_dbm, now_s)
        self._schedule()

    def start_call(self) -> DatabaseCall:
        """Return the call that has been due for longest. No other is due until its reply is recorded."""
        due = min(self._by_key.values(), key=lambda device: min(device.query_s, device.report_s))
        self._calling, self.next_call_s = True, math.inf
        if due.query_s <= due.report_s:
            return DatabaseQuery(due.device)
        report = due.start_report()
        self._save(due)
        return report

    def record(self, reply: DatabaseReply, now_s: float) -> None:
        """Take in a reply, log what has changed, and save the answer that now holds."""
        device = self._by_key[reply.call.device.key]
        before = device.failure
        device.record(reply, now_s)
        if device.failure != before:
            text = (
                f"the database failed: {device.failure}" if device.failure else "the database answers again"
            )
            ap = (
                next(ap for ap, one in self._by_ap.items() if one is device)
                if len(self._by_key) > 1
                else None
            )
            self._state.log(now_s, "database", text, ap)
        if reply.urls and reply.urls != self.urls:
            self.urls = reply.urls
            self._state.save_value("database_urls", [self._url, *self.urls])
            self._state.log(now_s, "database", f"the database has moved to {self.urls[0]}")
        self._save(device)
        self._calling = False
        self._schedule()

    @property
    def warnings(self) -> list[str]:
        """What the operator should change in the site file."""
        warnings = list(self._device_warnings)
        if self.urls[0] != self._url:
            warnings.append(f"The database has moved to {self.urls[0]}. Put that in database.url.")
        answers = filter(None, (device.answer for device in self._by_key.values()))
        update_s = min((a.recheck_s or math.inf for a in answers if a.ends_at_recheck), default=math.inf)
        if update_s < _MIN_UPDATE_S:
            warnings.append(f"The database's answers last only {update_s:g} s, too short to stay on the air.")
        return warnings

    def to_json(self, now_s: float, ap: str | None = None) -> dict[str, Any]:
        """Return the `database` key of the status: the worst of all access points' figures, or one's own."""
        devices = [self._by_ap[ap]] if ap and self.remote else list(self._by_key.values())
        answers = [(device.answer, device.expires_s) for device in devices if device.answer]
        return {
            "kind": "paws" if self.remote else "list" if self._entry else "none",
            "age_s": max((now_s - answer.asked_s for answer, _ in answers), default=None),
            "expires_in_s": min((max(min(s, a.stop_s) - now_s, 0.0) for a, s in answers), default=None),
            "failure": next((device.failure for device in devices if device.failure), ""),
            "max_polling_s": min(filter(None, (a.recheck_s for a, _ in answers)), default=None),
            "max_location_change_m": min(
                filter(None, (a.max_location_change_m for a, _ in answers)), default=None
            ),
        }

    def _has_moved(self, ap: str) -> bool:
        stated_m = answer.max_location_change_m if (answer := self.answer(ap)) else None
        return self._moved_m.get(ap, 0.0) > (_MAX_LOCATION_CHANGE_M if stated_m is None else stated_m)

    def _schedule(self) -> None:
        if not self._calling:
            times_s = (min(device.query_s, device.report_s) for device in self._by_key.values())
            self.next_call_s = min(times_s, default=math.inf)

    def _save(self, device: DeviceAnswer) -> None:
        saved = device.answer and _SavedAnswer(
            question=self._url + self._site.digest, answer=device.answer, reported_dbm=device.reported_dbm
        )
        self._state.save_value(f"database {device.device.key}", saved and saved.model_dump())
        self._state.save_value("database", None)

    def _load(self, device: PawsDevice) -> _SavedAnswer | None:
        """Return a device's saved answer, if it was asked under today's settings.

        Earlier releases saved one answer for the site's position, which still holds for a device there.
        """
        entry, digest = self._entry, self._site.digest
        assert entry is not None
        saved = self._state.load_value(f"database {device.key}", _SAVED_ANSWER.validate_python)
        if saved and saved.question == self._url + digest:
            return saved
        at_site = device.location.coordinates == (entry.latitude, entry.longitude)
        as_before = at_site and device.location.height_m == entry.height_m and not device.mode_1_descriptors
        saved = self._state.load_value("database", _SAVED_ANSWER.validate_python) if as_before else None
        return (
            saved
            if saved and saved.question == entry.model_dump_json(include={*_VERSION_1_KEYS}) + digest
            else None
        )
