"""Runs rounds of probes: one window in a cycle, just before the quiet period.

A round has three steps. It is announced, and each agent promises silence in its window. Shortly before the
window, each probe that is safe is granted. After it, the senders' and listeners' results are joined.

A probe is granted only if:
1. Its channel is open to the sender and has passed its availability check. It has at most 40 mW.
2. The sender has promised silence, and so has each session that conflicts with it and holds the channel.

From then until the window ends, a session that cannot know the window gets no new grant on that channel. That
is saved first, so it also holds after a restart.
"""

import math
import os
from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from pydantic import TypeAdapter

from calibration.extrapolation.survey import RULE_1_POWER_DBM
from wscore.units import counted
from wsradio.network.controller.channels import SiteChannels
from wsradio.network.controller.cycle import SiteCycle
from wsradio.network.controller.holds import HoldTable
from wsradio.network.controller.plan import AllocationPlan, WantedProbe
from wsradio.network.controller.probe_readings import ProbedLoss, ProbeReadings, beacon_losses_db
from wsradio.network.controller.sessions import AgentSession
from wsradio.network.controller.store import StateStore
from wsradio.network.messages import Report
from wsradio.network.probe_messages import (
    MAX_PROBE_SLOTS,
    PROBING_SESSION,
    ProbeOrder,
    ProbeReport,
    ProbeSlot,
    probe_guard_s,
    probe_window_s,
)
from wsradio.network.site import Site
from wsradio.network.values import BandEdges, TxBand

MAX_AIRTIME_SHARE = 0.005
"""The long-run share of time in probe windows, once the first measurements are made."""
_MAX_CYCLE_SHARE = 0.1
_FREE_ATTEMPTS = 3
"""A probe that is still wanted after this many rounds waits twice as long each time."""
_MAX_DOUBLINGS = 8

_Session = tuple[str, str]
"""An access point, and the name of one run of its agent."""
_SAVED_GRANT: TypeAdapter[tuple[list[int], list[_Session]] | None] = TypeAdapter(
    tuple[list[int], list[_Session]] | None
)


@dataclass
class _ProbeRound:
    """A round that has been announced. Probe n is sent in slot n."""

    order: ProbeOrder
    probes: list[WantedProbe]
    reports: dict[_Session, ProbeReport] = field(default_factory=dict)
    """The latest from each session that has promised silence."""
    granting: bool = False
    senders: dict[int, str] = field(default_factory=dict)
    """The session to which each slot's probe has been granted."""

    @cached_property
    def participants(self) -> set[str]:
        """The access points that send or listen."""
        return {ap for probe in self.probes for ap in (probe.sender, *probe.listeners)}


class ProbeRounds:
    """Schedules the probes that the plan wants, grants them, and stores what they measure."""

    def __init__(
        self,
        site: Site,
        state: StateStore,
        channels: SiteChannels,
        holds: HoldTable,
        cycle: SiteCycle,
        now_s: float,
    ) -> None:
        self._site, self._state, self._channels, self._holds = site, state, channels, holds
        self._cycle = cycle
        self.readings = ProbeReadings(site, state, now_s)
        self._guard_s, schedule = probe_guard_s(site.schedule.guard_s), site.schedule
        longest_s = min(schedule.pause_s / 2, _MAX_CYCLE_SHARE * schedule.cycle_s)
        fitting = (n for n in range(MAX_PROBE_SLOTS, 0, -1) if probe_window_s(n, self._guard_s) <= longest_s)
        self._max_slots = (
            next(fitting, 0) if site.settings.allocation.probes and schedule.has_quiet_periods else 0
        )
        self._lead_s = min(site.heartbeat_s, schedule.cycle_s / 6)
        # The budget starts at two windows of one probe for each sender and channel. Probes share a
        # window's guards, so that is enough to measure every link over three times.
        self._max_budget_s = (
            2 * len(site.access_points) * len(site.channels) * probe_window_s(1, self._guard_s)
        )
        self._budget_s, self._budget_at_s = self._max_budget_s, now_s
        self._round: _ProbeRound | None = None
        self._used_plan: AllocationPlan | None = None
        self._attempts: dict[tuple[str, int], tuple[int, float]] = {}
        self._earlier_grant = state.load_value("probe grant", _SAVED_GRANT.validate_python)
        self._earlier_ends_s = now_s + site.hold_s
        self._started_s, self._rounds, self.airtime_s = now_s, 0, 0.0
        self.wake_s = self._earlier_ends_s

    @property
    def running(self) -> bool:
        """Whether a round has been announced, and has not ended."""
        return self._round is not None

    def receive(self, report: Report) -> None:
        """Take in an agent's promise of silence and its results."""
        if (running := self._round) and report.probes and report.probes.round == running.order.round:
            new = (report.ap, report.session) not in running.reports
            running.reports[report.ap, report.session] = report.probes
            if new and running.senders:
                self._save_grant(running)
            if running.participants <= {ap for (ap, _), latest in running.reports.items() if latest.done}:
                self.wake_s = min(self.wake_s, running.order.window.stop_s)

    def advance(self, agents: Mapping[str, AgentSession], plan: AllocationPlan, now_s: float) -> str:
        """Take the step that is due at `wake_s`. Return why a new plan is needed, or ""."""
        if self._earlier_grant:
            self._earlier_grant = None
            self._state.save_value("probe grant", None)
        if (running := self._round) is None:
            self._announce(agents, plan, now_s)
            return ""
        if not running.granting:
            running.granting = True
            self.wake_s = running.order.window.stop_s + 2 * self._lead_s
            return ""
        self._round, self.wake_s = None, now_s
        if running.senders:
            self._state.save_value("probe grant", None)
        text = f"{counted(self._store_results(running, agents, now_s), 'in-band reading')} came in"
        self._state.log(now_s, "probe", f"{text}, from {counted(len(running.senders), 'probe')}")
        return text

    def order_for(
        self, agent: AgentSession, plan: AllocationPlan, silenced: Container[str], now_s: float
    ) -> ProbeOrder | None:
        """Return the order for an agent's next command, with the probes that it may send now."""
        ap, session = agent.report.ap, agent.report.session
        if (running := self._round) is None or not agent.can_probe:
            return None
        slots, before = [], dict(running.senders)
        may_send = running.granting and ap not in silenced and (ap, session) in running.reports
        for index, probe in enumerate(running.probes):
            if ap in probe.listeners:
                slots.append(ProbeSlot(index=index, channel=probe.channel))
            elif (
                may_send
                and probe.sender == ap
                and running.senders.get(index, session) == session
                and (index in running.senders or now_s < running.order.slot_window(index).start_s)
                and (band := self._safe_band(agent, probe.channel, plan, running.reports, now_s))
            ):
                running.senders[index] = session
                slots.append(ProbeSlot(index=index, channel=probe.channel, power_dbm=band.power_dbm))
        if running.senders != before:
            self._save_grant(running)
        return running.order.model_copy(update={"slots": tuple(slots)})

    def blocks(self, report: Report, band: TxBand, now_s: float) -> bool:
        """Return whether a granted probe may be sent in a band, at a time that this session cannot know."""
        if self._earlier_grant and (report.ap, report.session) not in self._earlier_grant[1]:
            return not set(self._earlier_grant[0]).isdisjoint(self._site.channels_of(band))
        if (running := self._round) is None or report.session.endswith(PROBING_SESSION):
            return False
        channels = {running.probes[index].channel for index in running.senders}
        return now_s < running.order.window.stop_s + self._guard_s and not channels.isdisjoint(
            self._site.channels_of(band)
        )

    def to_json(self, now_s: float) -> dict[str, Any]:
        """Return the `probes` key of the status."""
        return {
            "readings": sum(map(len, self.readings.by_listener.values())),
            "rounds": self._rounds,
            "airtime_share": round(self.airtime_s / max(now_s - self._started_s, self._site.lease_s), 5),
        }

    def _announce(self, agents: Mapping[str, AgentSession], plan: AllocationPlan, now_s: float) -> None:
        """Start a round in the coming cycle, if the plan wants probes and the budget has room."""
        cycle_s = self._site.schedule.cycle_s
        ahead_s = 2 * self._lead_s + probe_window_s(self._max_slots, self._guard_s)
        quiet_s = math.ceil((now_s + ahead_s - self._lead_s / 2) / cycle_s) * cycle_s
        if now_s < quiet_s - ahead_s:
            self.wake_s = quiet_s - ahead_s
            return
        self.wake_s = quiet_s + cycle_s - ahead_s
        if self._cycle.lengthened:  # A window of the short cycle could fall in a long quiet period.
            return
        # A plan's list is out of date once a round has been made from it.
        if plan is self._used_plan or not (probes := self._choose(agents, plan, now_s)):
            return
        length_s = probe_window_s(len(probes), self._guard_s)
        if not self._spend_airtime(length_s, now_s):
            return
        self._count_attempts(probes, now_s)
        # The number must differ from any that an earlier run of the controller gave.
        number = int.from_bytes(os.urandom(6))
        order = ProbeOrder(
            round=number, start_s=quiet_s - length_s, guard_s=self._guard_s, slot_count=len(probes)
        )
        self._round, self._used_plan, self._rounds = _ProbeRound(order, probes), plan, self._rounds + 1
        self.wake_s = order.start_s - self._lead_s

    def _spend_airtime(self, length_s: float, now_s: float) -> bool:
        """Take a window from the budget, which refills at `MAX_AIRTIME_SHARE`. False if it has too little."""
        self._budget_s += (now_s - self._budget_at_s) * MAX_AIRTIME_SHARE
        self._budget_s, self._budget_at_s = min(self._budget_s, self._max_budget_s), now_s
        if length_s > self._budget_s:
            return False
        self._budget_s, self.airtime_s = self._budget_s - length_s, self.airtime_s + length_s
        return True

    def _count_attempts(self, probes: list[WantedProbe], now_s: float) -> None:
        """Count one more round for each probe, and set when it may next be sent."""
        for probe in probes:
            count = self._attempts.get((probe.sender, probe.channel), (0, 0.0))[0] + 1
            cycles = 2 ** min(count - _FREE_ATTEMPTS + 1, _MAX_DOUBLINGS) if count >= _FREE_ATTEMPTS else 0
            self._attempts[probe.sender, probe.channel] = count, now_s + cycles * self._site.schedule.cycle_s

    def _choose(
        self, agents: Mapping[str, AgentSession], plan: AllocationPlan, now_s: float
    ) -> list[WantedProbe]:
        """Return the plan's first probes that could be granted if every probing agent promises silence."""
        wanted = {(probe.sender, probe.channel): probe for probe in plan.probes}
        self._attempts = {key: attempts for key, attempts in self._attempts.items() if key in wanted}
        able = {(ap, a.report.session) for ap, a in agents.items() if a.online and a.can_probe}
        chosen: list[WantedProbe] = []
        for key, probe in wanted.items():
            if len(chosen) == self._max_slots:
                break
            agent = agents.get(probe.sender)
            ready = (
                agent and agent.online and agent.can_probe and now_s >= self._attempts.get(key, (0, 0.0))[1]
            )
            if agent and ready and self._safe_band(agent, probe.channel, plan, able, now_s):
                chosen.append(probe)
        return chosen

    def _safe_band(
        self,
        agent: AgentSession,
        number: int,
        plan: AllocationPlan,
        silent: Container[_Session],
        now_s: float,
    ) -> TxBand | None:
        """Return the band and power of a probe, or None unless it is safe with these sessions silent."""
        ap, channel = agent.report.ap, self._site.channels[number]
        span = BandEdges(low_mhz=channel.low_hz / 1e6, high_mhz=channel.high_hz / 1e6)
        bands = self._channels.open_bands(ap, (span,))
        if not (bands and agent.measurements and number in agent.measurements.clear_channels):
            return None
        holders = {ap, *plan.conflicting_aps(ap, span), *(self._holds.holders - plan.names)}
        if self._holds.blocker(span, holders, silent, now_s):
            return None
        power_dbm = min(bands[0].power_dbm, plan.power_dbm(ap, span), RULE_1_POWER_DBM)
        return self._channels.as_reported(ap, bands[0].model_copy(update={"power_dbm": power_dbm}))

    def _save_grant(self, running: _ProbeRound) -> None:
        channels = sorted({running.probes[index].channel for index in running.senders})
        self._state.save_value("probe grant", (channels, list(running.reports)))

    def _store_results(self, running: _ProbeRound, agents: Mapping[str, AgentSession], now_s: float) -> int:
        """Join each listener's levels with the powers that were really sent. Return how many there are."""
        sent_dbm = {
            result.index: result.dbm
            for (ap, session), report in running.reports.items()
            for result in report.results
            if running.senders.get(result.index) == session and running.probes[result.index].sender == ap
        }
        count = 0
        for (ap, _), report in running.reports.items():
            measured, losses = agents[ap].measurements, {}
            beacons_db = beacon_losses_db(measured) if measured else {}
            for result in report.results:
                if (
                    measured
                    and result.index in sent_dbm
                    and ap in (probe := running.probes[result.index]).listeners
                ):
                    loss_db = round(max(sent_dbm[result.index] - result.dbm, 0.0), 1)
                    beacon_db = beacons_db.get(probe.sender)
                    losses[probe.sender, probe.channel] = ProbedLoss(loss_db, result.heard, now_s, beacon_db)
            if losses:
                self.readings.add(ap, losses)
                count += len(losses)
        return count
