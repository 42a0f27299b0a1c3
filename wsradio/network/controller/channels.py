"""Which channels are open to the site, and at what power: the rules, the database and sensing together."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from pydantic import TypeAdapter

from measure.findings import State as ChannelState
from measure.plans import format_channels
from measure.rules import apply_rules
from wscore.units import to_db
from wsradio.network.controller.database import DatabaseReply, SiteDatabase
from wsradio.network.controller.reach import IncumbentReach
from wsradio.network.controller.store import StateStore
from wsradio.network.messages import CommandOrder, Incumbent, Measurements
from wsradio.network.site import Site
from wsradio.network.site_edits import SiteEdited
from wsradio.network.values import BandEdges, TxBand

_WIDTH_TOLERANCE_MHZ = 1e-6
_FORGET_AFTER_INTERVALS = 10
"""An incumbent that is not reported for this many monitoring intervals is dropped."""


@dataclass
class IncumbentReport:
    """An incumbent, and when an access point last reported it."""

    incumbent: Incumbent
    reported_s: float
    known_since: CommandOrder | None = None
    """This controller's last command when it learned of it. None until the first report after a restart."""


_SAVED_INCUMBENTS = TypeAdapter(list[tuple[str, Incumbent]])


class SiteChannels:
    """The site's open channels, each with its EIRP limit.

    An incumbent that one access point detects closes its channel to all that could reach it, since it may be
    hidden from them. The channel reopens when each that detected it has found it clear again, or has long
    stopped reporting it. Incumbents are kept across a restart.
    """

    def __init__(self, site: Site, state: StateStore, now_s: float) -> None:
        self._site, self._state = site, state
        self.database, self._reach = SiteDatabase(site, state, now_s), IncumbentReach(site)
        self.incumbents: dict[int, dict[str, IncumbentReport]] = {}
        """For each occupied channel, the report of each access point that detected it."""
        for ap, found in state.load_value("incumbents", _SAVED_INCUMBENTS.validate_python) or ():
            self.incumbents.setdefault(found.channel, {})[ap] = IncumbentReport(found, now_s)
        self.ap_powers_dbm: dict[str, Mapping[int, float]] = {ap: {} for ap in site.access_points}
        """For each access point, the EIRP limit of each channel that is open to it."""
        self.powers_dbm: dict[int, float] = {}
        """The highest limit of each channel that is open to any access point."""
        self._listed: dict[str, dict[int, float]] = {ap: {} for ap in site.access_points}
        self._limits_dbm: Mapping[int, float] = site.limits_dbm
        self._bands: dict[tuple[str, tuple[BandEdges, ...]], tuple[TxBand, ...]] = {}
        self._known_powers_dbm: dict[object, dict[int, float]] = {}
        self._unsaved = False
        self._reason = ""
        self.review_s = now_s

    def width_limits_mhz(self, ap: str) -> tuple[float, float]:
        """Return the database's limits on one block of an access point's spectrum, and on all of it."""
        answer = self.database.answer(ap)
        contiguous_mhz, total_mhz = (
            (answer.max_contiguous_mhz, answer.max_total_mhz) if answer else (None, None)
        )
        total_mhz = math.inf if total_mhz is None else total_mhz
        return total_mhz if contiguous_mhz is None else min(contiguous_mhz, total_mhz), total_mhz

    def open_bands(self, ap: str, spans: tuple[BandEdges, ...]) -> tuple[TxBand, ...]:
        """Return those of an access point's spans, lowest first, that it may use, each at its EIRP limit.

        A band has the lowest limit of its channels. Where the database limits the total power, n bands each
        have 1/n of the lowest limit among them all.
        """
        if (ap, spans) not in self._bands:
            limits_dbm, answer = self.ap_powers_dbm[ap], self.database.answer(ap)
            powers_dbm: dict[BandEdges, float] = {}
            for span in filter(None, (self._site.usable_part(span, limits_dbm) for span in spans)):
                if _fits([*powers_dbm, span], *self.width_limits_mhz(ap)):
                    powers_dbm[span] = min(limits_dbm[n] for n in self._site.channels_of(span))
            if answer and answer.limits_total_power and len(powers_dbm) > 1:
                share_dbm = _round_down(min(powers_dbm.values()) - to_db(len(powers_dbm)))
                powers_dbm = dict.fromkeys(powers_dbm, share_dbm)
            self._bands[ap, spans] = tuple(TxBand(**dict(s), power_dbm=dbm) for s, dbm in powers_dbm.items())
        return self._bands[ap, spans]

    def as_reported(self, ap: str, band: TxBand) -> TxBand | None:
        """Return a band at no more power than the database has been told of, or None if it has not been."""
        if (reported_dbm := self.database.reported_dbm(ap)) is None:
            return band
        power_dbm = min(
            band.power_dbm, *(reported_dbm.get(n, -math.inf) for n in self._site.channels_of(band))
        )
        return band.model_copy(update={"power_dbm": power_dbm}) if power_dbm > -math.inf else None

    def allows_beacons(self, ap: str) -> bool:
        """Return whether the TV channels under the control channel, if any, allow the beacons' power."""
        reported_dbm = self.database.reported_dbm(ap) if self._site.beacon_channels else None
        return self._covers_beacons(self.ap_powers_dbm[ap]) and (
            reported_dbm is None or self._covers_beacons(reported_dbm)
        )

    def beacon_uses(self) -> Iterator[tuple[str, tuple[int, ...], float]]:
        """Yield each access point that may send beacons on TV channels, with those channels and the power."""
        site = self._site
        for ap, entry in site.access_points.items() if site.beacon_channels else ():
            if (entry.sensor or site.simulated) and self._covers_beacons(self.ap_powers_dbm[ap]):
                yield ap, tuple(site.beacon_channels), site.settings.control_channel.power_dbm

    def _covers_beacons(self, limits_dbm: Mapping[int, float]) -> bool:
        power_dbm = self._site.settings.control_channel.power_dbm
        return all(limits_dbm.get(number, -math.inf) >= power_dbm for number in self._site.beacon_channels)

    def closed_because(self, channel: int, ap: str | None = None) -> str:
        """Return why a channel is closed to an access point, or to all; or "" if it is open."""
        if heard_by := self._heard_in_reach(channel, ap):
            found = self.incumbents[channel][heard_by].incumbent
            return f"{heard_by} hears {found.kind} at {found.frequency_mhz:g} MHz"
        if channel in (self.ap_powers_dbm[ap] if ap else self.powers_dbm):
            return ""
        if channel not in self._limits_dbm:
            return "the site's settings do not allow it"
        ap = ap or next(iter(self._listed))
        if not self._site.lists_channel(ap, channel):
            return "the access point's own channels leave it out"
        if self._site.eirp_limit_dbm(ap, channel) == -math.inf:
            return "the rules close it to that class of device"
        if channel in self._listed[ap] and ap in self._site.masters:
            return f"its master, {self._site.masters[ap]}, has no open channel"
        return self.database.closed_because(ap)

    def apply_edit(self, edit: SiteEdited, now_s: float) -> None:
        """Apply the limits and positions of an edited site file."""
        if edit.limits_dbm is not None:
            self._limits_dbm, self._known_powers_dbm = edit.limits_dbm, {}
            self.database.relocate(edit.locations)
            self._reason, self.review_s = "the site file changed", now_s

    def record_sensing(
        self, ap: str, measurements: Measurements, applied: CommandOrder, latest: CommandOrder, now_s: float
    ) -> None:
        """Take in an access point's incumbents, and drop those in channels that it has cleared.

        Its report has `applied` some command, and the `latest` has been sent. A delayed report may be from
        before an incumbent was found, so only one that has applied a later command clears a channel.
        """
        for found in measurements.incumbents:
            heard_by = self.incumbents.setdefault(found.channel, {})
            if not self._heard_in_reach(found.channel, ap):
                self._reason = f"{found.kind} at {found.frequency_mhz:g} MHz closed channel {found.channel}"
                self._state.log(now_s, "incumbent", self._reason, ap)
            if ap not in heard_by:
                self._unsaved, self.review_s = True, now_s
            known_since = heard_by[ap].known_since if ap in heard_by else None
            heard_by[ap] = IncumbentReport(found, now_s, known_since or latest)
        for channel in self.incumbents.keys() & set(measurements.clear_channels):
            if reported := self.incumbents[channel].get(ap):
                reported.known_since = reported.known_since or latest
                if reported.known_since < applied <= latest:
                    self._forget(channel, ap, "has passed the availability check again", now_s)

    def record_reply(self, reply: DatabaseReply, now_s: float) -> None:
        """Take in the database's answer, acknowledgement or failure."""
        self.database.record(reply, now_s)
        self._bands, self.review_s = {}, now_s

    def review(self, now_s: float) -> str:
        """Update the open channels if that is due, and save the incumbents. Return why they changed."""
        before, reason = self.ap_powers_dbm, ""
        if now_s >= self.review_s:
            self._forget_old(now_s)
            listed = self.database.powers_dbm(now_s)
            if self.database.remote:
                self._log_lists(listed, now_s)
            self._listed, self.ap_powers_dbm = listed, self._ap_powers_dbm(listed)
            self.review_s = min(self.database.next_change_s(now_s), now_s + self._site.lease_s)
            if self.ap_powers_dbm != before:
                self._bands, reason = {}, self._reason or "the controller started"
                self.powers_dbm = _highest(self.ap_powers_dbm.values())
        if self._unsaved:
            rows = [(ap, s.incumbent.model_dump()) for by in self.incumbents.values() for ap, s in by.items()]
            self._state.save_value("incumbents", rows)
            self._unsaved = False
        return reason

    def _log_lists(self, listed: Mapping[str, dict[int, float]], now_s: float) -> None:
        """Log each access point's new list from the database, or one line if they all have the same."""
        changed = {ap: format_channels(now) for ap, now in listed.items() if now != self._listed[ap]}
        alike = len(changed) == len(listed) and len(set(changed.values())) == 1
        for ap, channels in list(changed.items())[: 1 if alike else None]:
            self._reason = f"the database allows {channels or 'no channel'}"
            self._state.log(now_s, "database", self._reason, None if alike else ap)

    def _ap_powers_dbm(self, listed: Mapping[str, dict[int, float]]) -> dict[str, Mapping[int, float]]:
        """Return each access point's open channels. A Mode I device never has more power than its master."""
        powers_dbm: dict[str, Mapping[int, float]] = {}
        # Most access points are alike, and as they were at the last review. Each case is worked out once.
        known: dict[object, dict[int, float]] = {}
        earlier = self._known_powers_dbm
        for ap, own in listed.items():
            occupied = frozenset(n for n in self.incumbents if self._heard_in_reach(n, ap))
            entry = self._site.access_points[ap]
            if (key := (tuple(own.items()), occupied, self._site.ap_limits[ap], entry.channels)) not in known:
                known[key] = earlier[key] if key in earlier else self._powers_dbm(ap, own, occupied)
            powers_dbm[ap] = known[key]
        self._known_powers_dbm = known
        for ap, master in self._site.masters.items():
            cap_dbm = max(powers_dbm[master].values(), default=None)
            powers_dbm[ap] = (
                {} if cap_dbm is None else {n: min(p, cap_dbm) for n, p in powers_dbm[ap].items()}
            )
        return powers_dbm

    def _powers_dbm(self, ap: str, listed: dict[int, float], occupied: frozenset[int]) -> dict[int, float]:
        """Return each open channel's lowest limit: the rules', the database's or the site file's.

        The rules' limit is lower beside a channel that may hold TV. A PAWS server has allowed for the
        stations that it knows. With a list, any channel that is not on it may hold one.
        """
        site, powers_dbm = self._site, {}
        states: dict[int, ChannelState] = {
            n: "occupied" if n in occupied else "vacant" for n in (*listed, *occupied)
        }
        sensing_only, device = site.settings.database is None, site.ap_limits[ap].device
        permissions = apply_rules(site.plan, site.rules, states, device=device, sensing_only=sensing_only)
        for n, allowed in permissions.items():
            if allowed.usable and n in self._limits_dbm and site.lists_channel(ap, n):
                beside_tv = any(other.number in occupied for other in site.plan.neighbours(allowed.channel))
                beside_tv |= bool(allowed.restriction) and not self.database.remote
                limit_dbm = site.eirp_limit_dbm(ap, n, beside_tv=beside_tv)
                powers_dbm[n] = _round_down(min(limit_dbm, listed[n], self._limits_dbm[n]))
        return powers_dbm

    def _heard_in_reach(self, channel: int, ap: str | None) -> str | None:
        """Return an access point that hears an incumbent in the channel which `ap` could reach, or None."""
        heard_by = self.incumbents.get(channel, ())
        return next((by for by in heard_by if ap not in self._reach.out_of_reach(by, channel)), None)

    def _forget_old(self, now_s: float) -> None:
        oldest_s = now_s - _FORGET_AFTER_INTERVALS * self._site.legal_timers.monitoring_interval_s
        for channel, heard_by in list(self.incumbents.items()):
            for ap in [ap for ap, reported in heard_by.items() if reported.reported_s < oldest_s]:
                self._forget(channel, ap, "is no longer reported occupied", now_s)

    def _forget(self, channel: int, ap: str, why: str, now_s: float) -> None:
        """Drop one access point's report of an incumbent. The channel reopens with the last one."""
        if self.incumbents[channel].pop(ap, None):
            self._unsaved, self.review_s = True, now_s
        if not self.incumbents[channel]:
            del self.incumbents[channel]
            self._reason = f"channel {channel} {why}"
            self._state.log(now_s, "reopened", self._reason)


def _fits(spans: Sequence[BandEdges], max_contiguous_mhz: float, max_total_mhz: float) -> bool:
    """Return whether spans, lowest first, keep to a limit on each block that they form, and on their sum."""
    blocks_mhz, end_mhz = [0.0], -math.inf
    for span in spans:
        if span.low_mhz - end_mhz > _WIDTH_TOLERANCE_MHZ:
            blocks_mhz.append(0.0)
        blocks_mhz[-1] += span.high_mhz - span.low_mhz
        end_mhz = span.high_mhz
    return max(max(blocks_mhz) - max_contiguous_mhz, sum(blocks_mhz) - max_total_mhz) <= _WIDTH_TOLERANCE_MHZ


def _highest(limits_dbm: Iterable[Mapping[int, float]]) -> dict[int, float]:
    """Return each channel's highest limit in any of the mappings."""
    highest_dbm: dict[int, float] = {}
    for one in limits_dbm:
        highest_dbm |= {n: dbm for n, dbm in one.items() if dbm > highest_dbm.get(n, -math.inf)}
    return dict(sorted(highest_dbm.items()))


def _round_down(power_dbm: float) -> float:
    """Round down to 0.1 dB, so that a printed power never overstates a limit."""
    return math.floor(power_dbm * 10 + 1e-9) / 10
