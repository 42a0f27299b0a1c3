"""Where the site may transmit, and how strongly: the rules, the database and sensing together."""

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
from wsradio.network.values import FrequencySpan, TxBand

_FORGET_AFTER_INTERVALS = 10


@dataclass
class IncumbentReport:
    incumbent: Incumbent
    reported_s: float


class _SavedAnswer(BaseModel):
    question: str
    answer: DatabaseAnswer


_SAVED_ANSWER: TypeAdapter[_SavedAnswer | None] = TypeAdapter(_SavedAnswer | None)
_SAVED_INCUMBENTS = TypeAdapter(list[tuple[str, Incumbent]])


class SiteChannels:
    """An incumbent that one access point hears closes its channel to all, since others may be hidden from it.

    It reopens when each of those that heard it has found it clear again, or has long stopped reporting it.
    """

    def __init__(self, site: Site, state: StateStore, now_s: float) -> None:
        self._site, self._state = site, state
        # An answer that was given to another question, such as from another place, no longer counts.
        database = site.settings.database
        self._question = database.model_dump_json() + site.digest if database else ""
        saved = state.fact("database", _SAVED_ANSWER.validate_python)
        answer = saved.answer if saved and saved.question == self._question else None
        self.permission = DatabaseCache(site, answer, now_s)
        self.sightings: dict[int, dict[str, IncumbentReport]] = {}
        for ap, found in state.fact("incumbents", _SAVED_INCUMBENTS.validate_python) or ():
            self.sightings.setdefault(found.channel, {})[ap] = IncumbentReport(found, now_s)
        self.powers_dbm: dict[int, float] = {}
        """The open channels."""
        self.listed: dict[int, float] = {}
        """Those that the database allows."""
        self._limits_dbm: Mapping[int, float] = site.limits_dbm
        self._bands: dict[FrequencySpan, TxBand | None] = {}
        self._unsaved = False
        self._news = ""
        self.review_s = now_s

    def band(self, span: FrequencySpan) -> TxBand | None:
        """A span with its power, or None unless all of it is open."""
        if span not in self._bands:
            powers_dbm = [self.powers_dbm.get(n, -math.inf) for n in self._site.channels_of(span)]
            power_dbm = min(powers_dbm, default=-math.inf)
            self._bands[span] = TxBand(**dict(span), power_dbm=power_dbm) if power_dbm > -math.inf else None
        return self._bands[span]

    def closed_because(self, channel: int) -> str:
        """Nothing for one that is open."""
        if heard_by := self.sightings.get(channel):
            ap, found = next((ap, sighting.incumbent) for ap, sighting in heard_by.items())
            return f"{ap} hears {found.kind} at {found.frequency_mhz:g} MHz"
        if channel in self.powers_dbm:
            return ""
        if channel not in self._limits_dbm:
            return "the site's settings do not allow it"
        return "the database does not allow it" if self.permission.answer else "the database has not answered"

    def narrow(self, limits_dbm: Mapping[int, float], now_s: float) -> None:
        """To what an edit of the site file has left of its limits."""
        self._limits_dbm = limits_dbm
        self._news, self.review_s = "the site file changed", now_s

    def hear(self, ap: str, measurements: Measurements, now_s: float) -> None:
        for found in measurements.incumbents:
            heard_by = self.sightings.setdefault(found.channel, {})
            if not heard_by:
                self._news = f"{found.kind} at {found.frequency_mhz:g} MHz closed channel {found.channel}"
                self._state.log(now_s, "incumbent", self._news, ap)
                self.review_s = now_s
            self._unsaved = self._unsaved or ap not in heard_by
            heard_by[ap] = IncumbentReport(found, now_s)
        for channel in self.sightings.keys() & set(measurements.clear_channels):
            self._forget(channel, ap, "has passed the availability check again", now_s)

    def answered(self, outcome: DatabaseAnswer | DatabaseFailed, now_s: float) -> None:
        if isinstance(outcome, DatabaseFailed) and outcome.reason != self.permission.failure:
            self._state.log(now_s, "database", f"the database failed: {outcome.reason}")
        elif isinstance(outcome, DatabaseAnswer) and self.permission.failure:
            self._state.log(now_s, "database", "the database answers again")
        self.permission.record(outcome, now_s)
        answer = self.permission.answer
        saved = None if answer is None else _SavedAnswer(question=self._question, answer=answer).model_dump()
        self._state.set_fact("database", saved)
        self.review_s = now_s

    def review(self, now_s: float) -> str:
        """Bring `powers_dbm` up to date. Returns why it changed, or nothing if it did not."""
        before, news = self.powers_dbm, ""
        if now_s >= self.review_s:
            self._forget_old(now_s)
            ahead_s = self._site.hold_s
            listed = self.permission.powers_dbm(now_s, ahead_s)
            if listed != self.listed and self.permission.remote:
                self._news = f"the database allows {format_channels(listed) or 'no channel'}"
                self._state.log(now_s, "database", self._news)
            self.listed, self.powers_dbm = listed, self._powers_dbm(listed)
            self.review_s = min(self.permission.next_change_s(now_s, ahead_s), now_s + self._site.lease_s)
            if self.powers_dbm != before:
                self._bands, news = {}, self._news or "the controller started"
        if self._unsaved:
            rows = [(ap, s.incumbent.model_dump()) for by in self.sightings.values() for ap, s in by.items()]
            self._state.set_fact("incumbents", rows)
            self._unsaved = False
        return news

    def _powers_dbm(self, listed: dict[int, float]) -> dict[int, float]:
        site, limits_dbm = self._site, self._limits_dbm
        states: dict[int, ChannelState] = {
            n: "occupied" if n in self.sightings else "vacant" if n in listed else "unknown"
            for n in site.channels
        }
        return {
            # Rounding down keeps a printed power from overstating the limit.
            n: math.floor(min(allowed.max_eirp_dbm, listed[n], limits_dbm[n], RULE_1_POWER_DBM) * 10 + 1e-9)
            / 10
            for n, allowed in apply_rules(site.plan, site.rules, states).items()
            if allowed.max_eirp_dbm is not None and n in limits_dbm
        }

    def _forget_old(self, now_s: float) -> None:
        oldest_s = now_s - _FORGET_AFTER_INTERVALS * self._site.legal_timers.monitoring_interval_s
        for channel, heard_by in list(self.sightings.items()):
            for ap in [ap for ap, sighting in heard_by.items() if sighting.reported_s < oldest_s]:
                self._forget(channel, ap, "is no longer reported occupied", now_s)

    def _forget(self, channel: int, ap: str, why: str, now_s: float) -> None:
        self._unsaved = self.sightings[channel].pop(ap, None) is not None or self._unsaved
        if not self.sightings[channel]:
            del self.sightings[channel]
            self._news, self.review_s = f"channel {channel} {why}", now_s
            self._state.log(now_s, "reopened", self._news)
