"""Which channels are open to the site, and at what power: the rules, the database and sensing together."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from pydantic import BaseModel, TypeAdapter

from calibration.extrapolation.survey import RULE_1_POWER_DBM
from measure.findings import State as ChannelState
from measure.plans import format_channels
from measure.rules import apply_rules
from wsradio.network.controller.database import DatabaseAnswer, DatabaseCache, DatabaseFailed
from wsradio.network.controller.store import StateStore
from wsradio.network.messages import Incumbent, Measurements
from wsradio.network.site import Site
from wsradio.network.values import BandEdges, TxBand

_FORGET_AFTER_INTERVALS = 10
"""An incumbent that is not reported for this many monitoring intervals is dropped."""


@dataclass
class IncumbentReport:
    """An incumbent, and when an access point last reported it."""

    incumbent: Incumbent
    reported_s: float


class _SavedAnswer(BaseModel):
    """The database's last answer as it is stored, with the settings that it was asked under."""

    question: str
    answer: DatabaseAnswer


_SAVED_ANSWER: TypeAdapter[_SavedAnswer | None] = TypeAdapter(_SavedAnswer | None)
_SAVED_INCUMBENTS = TypeAdapter(list[tuple[str, Incumbent]])


class SiteChannels:
    """The site's open channels, each with its EIRP limit.

    An incumbent that one access point detects closes its channel to all, since it may be hidden from the
    others. The channel reopens when each that detected it has found it clear again, or has long stopped
    reporting it. Incumbents and the database's answer are kept across a restart.
    """

    def __init__(self, site: Site, state: StateStore, now_s: float) -> None:
        self._site, self._state = site, state
        # A saved answer is valid only for the settings that it was asked under, such as the position.
        database = site.settings.database
        self._query_id = database.model_dump_json() + site.digest if database else ""
        saved = state.load_value("database", _SAVED_ANSWER.validate_python)
        answer = saved.answer if saved and saved.question == self._query_id else None
        self.database = DatabaseCache(site, answer, now_s)
        self.incumbents: dict[int, dict[str, IncumbentReport]] = {}
        """For each occupied channel, the report of each access point that detected it."""
        for ap, found in state.load_value("incumbents", _SAVED_INCUMBENTS.validate_python) or ():
            self.incumbents.setdefault(found.channel, {})[ap] = IncumbentReport(found, now_s)
        self.powers_dbm: dict[int, float] = {}
        """The EIRP limit of each open channel."""
        self.listed: dict[int, float] = {}
        """The EIRP limit of each channel that the database allows."""
        self._limits_dbm: Mapping[int, float] = site.limits_dbm
        self._bands: dict[BandEdges, TxBand | None] = {}
        self._unsaved = False
        self._reason = ""
        self.review_s = now_s

    def band(self, span: BandEdges) -> TxBand | None:
        """Return a span at the lowest limit of its channels, or None unless all of them are open."""
        if span not in self._bands:
            powers_dbm = [self.powers_dbm.get(n, -math.inf) for n in self._site.channels_of(span)]
            power_dbm = min(powers_dbm, default=-math.inf)
            self._bands[span] = TxBand(**dict(span), power_dbm=power_dbm) if power_dbm > -math.inf else None
        return self._bands[span]

    def closed_because(self, channel: int) -> str:
        """Return why a channel is closed, or "" if it is open."""
        if heard_by := self.incumbents.get(channel):
            ap, found = next((ap, reported.incumbent) for ap, reported in heard_by.items())
            return f"{ap} hears {found.kind} at {found.frequency_mhz:g} MHz"
        if channel in self.powers_dbm:
            return ""
        if channel not in self._limits_dbm:
            return "the site's settings do not allow it"
        return "the database does not allow it" if self.database.answer else "the database has not answered"

    def set_limits(self, limits_dbm: Mapping[int, float], now_s: float) -> None:
        """Apply the limits that remain after an edit of the site file."""
        self._limits_dbm = limits_dbm
        self._reason, self.review_s = "the site file changed", now_s

    def record_sensing(self, ap: str, measurements: Measurements, now_s: float) -> None:
        """Take in an access point's incumbents, and drop those in channels that it has cleared."""
        for found in measurements.incumbents:
            heard_by = self.incumbents.setdefault(found.channel, {})
            if not heard_by:
                self._reason = f"{found.kind} at {found.frequency_mhz:g} MHz closed channel {found.channel}"
                self._state.log(now_s, "incumbent", self._reason, ap)
                self.review_s = now_s
            self._unsaved |= ap not in heard_by
            heard_by[ap] = IncumbentReport(found, now_s)
        for channel in self.incumbents.keys() & set(measurements.clear_channels):
            self._forget(channel, ap, "has passed the availability check again", now_s)

    def record_answer(self, outcome: DatabaseAnswer | DatabaseFailed, now_s: float) -> None:
        """Take in the database's answer or failure, and save the answer that now holds."""
        if isinstance(outcome, DatabaseFailed) and outcome.reason != self.database.failure:
            self._state.log(now_s, "database", f"the database failed: {outcome.reason}")
        elif isinstance(outcome, DatabaseAnswer) and self.database.failure:
            self._state.log(now_s, "database", "the database answers again")
        self.database.record(outcome, now_s)
        answer = self.database.answer
        saved = None if answer is None else _SavedAnswer(question=self._query_id, answer=answer).model_dump()
        self._state.save_value("database", saved)
        self.review_s = now_s

    def review(self, now_s: float) -> str:
        """Update `powers_dbm` if that is due, and save the incumbents. Return why it changed, or ""."""
        before, reason = self.powers_dbm, ""
        if now_s >= self.review_s:
            self._forget_old(now_s)
            ahead_s = self._site.hold_s
            listed = self.database.powers_dbm(now_s, ahead_s)
            if listed != self.listed and self.database.remote:
                self._reason = f"the database allows {format_channels(listed) or 'no channel'}"
                self._state.log(now_s, "database", self._reason)
            self.listed, self.powers_dbm = listed, self._powers_dbm(listed)
            self.review_s = min(self.database.next_change_s(now_s, ahead_s), now_s + self._site.lease_s)
            if self.powers_dbm != before:
                self._bands, reason = {}, self._reason or "the controller started"
        if self._unsaved:
            rows = [(ap, s.incumbent.model_dump()) for by in self.incumbents.values() for ap, s in by.items()]
            self._state.save_value("incumbents", rows)
            self._unsaved = False
        return reason

    def _powers_dbm(self, listed: dict[int, float]) -> dict[int, float]:
        """Return each open channel's lowest limit: the rules', the database's, the site's or 40 mW."""
        site, limits_dbm = self._site, self._limits_dbm
        states: dict[int, ChannelState] = {
            n: "occupied" if n in self.incumbents else "vacant" if n in listed else "unknown"
            for n in site.channels
        }
        return {
            n: _round_down(
                min(
                    math.inf if allowed.max_eirp_dbm is None else allowed.max_eirp_dbm,
                    listed[n],
                    limits_dbm[n],
                    RULE_1_POWER_DBM,
                )
            )
            for n, allowed in apply_rules(site.plan, site.rules, states).items()
            if allowed.usable and n in limits_dbm
        }

    def _forget_old(self, now_s: float) -> None:
        oldest_s = now_s - _FORGET_AFTER_INTERVALS * self._site.legal_timers.monitoring_interval_s
        for channel, heard_by in list(self.incumbents.items()):
            for ap in [ap for ap, reported in heard_by.items() if reported.reported_s < oldest_s]:
                self._forget(channel, ap, "is no longer reported occupied", now_s)

    def _forget(self, channel: int, ap: str, why: str, now_s: float) -> None:
        """Drop one access point's report of an incumbent. The channel reopens with the last one."""
        self._unsaved |= self.incumbents[channel].pop(ap, None) is not None
        if not self.incumbents[channel]:
            del self.incumbents[channel]
            self._reason, self.review_s = f"channel {channel} {why}", now_s
            self._state.log(now_s, "reopened", self._reason)


def _round_down(power_dbm: float) -> float:
    """Round down to 0.1 dB, so that a printed power never overstates a limit."""
    return math.floor(power_dbm * 10 + 1e-9) / 10
