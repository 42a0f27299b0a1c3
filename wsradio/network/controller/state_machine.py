"""The controller's state machine: it collects reports, asks for plans, and issues leases.

A report is checked in `sessions`, and its incumbents go to `channels`. After a change, `planner` makes a new
plan. `leases` then grants each agent the part of the plan that is safe now. Closing a channel or silencing an
access point takes effect in the next commands, without waiting for a plan.
"""

import math
from collections.abc import Iterator
from typing import Any, TypeAlias

from pydantic import TypeAdapter

from alloc.problem import Problem
from wscore.errors import InputError
from wsradio.network.authentication import new_beacon_key
from wsradio.network.bus import RateLimiter
from wsradio.network.controller.channels import SiteChannels
from wsradio.network.controller.database import DatabaseCall, DatabaseReply
from wsradio.network.controller.leases import LeaseManager
from wsradio.network.controller.manual_grants import ManualGrants, check_manual_grant
from wsradio.network.controller.plan import AllocationPlan, PlanFailed, PlanInput
from wsradio.network.controller.sessions import AgentSession, rejection_reason, replan_reason
from wsradio.network.controller.store import AuditEvent, StateStore
from wsradio.network.messages import BeaconKey, Command, Measurements, Report, RetuneRequest
from wsradio.network.site import Site
from wsradio.network.site_edits import SiteEdited

ControllerEvent: TypeAlias = AllocationPlan | PlanFailed | DatabaseReply | SiteEdited
ControllerAction: TypeAlias = Command | PlanInput | DatabaseCall | AuditEvent

_REPLAN_DELAY_S = 0.2
"""A change is often reported by many agents at once. This delay lets one plan cover them all."""
_SAVED_MANUAL_GRANTS: TypeAdapter[ManualGrants] = TypeAdapter(ManualGrants)


class Controller:
    """The logic of a site's controller. All times are site time."""

    def __init__(self, site: Site, state: StateStore, now_s: float) -> None:
        self.site, self.state = site, state
        self.channels = SiteChannels(site, state, now_s)
        self._leases = LeaseManager(site, state, self.channels, now_s)
        self._holds, self.probes, self.cycle = self._leases.holds, self._leases.probes, self._leases.cycle
        self.beacon_key = BeaconKey(epoch=self._leases.epoch, key=new_beacon_key().hex())
        self.agents: dict[str, AgentSession] = {}
        self.plan = state.load_value("plan", self._saved_plan) or AllocationPlan(Problem((), ()), (), "")
        # "pins" is the name of the manual grants in the stored format.
        saved = state.load_value("pins", _SAVED_MANUAL_GRANTS.validate_python) or {}
        self.manual_grants = {ap: spans for ap, spans in saved.items() if ap in site.access_points}
        self._silenced = {ap for ap, spans in self.manual_grants.items() if not spans}
        self._manual_in_plan: ManualGrants = {}
        self.site_warning = ""
        self.started_s = now_s
        self._reports_due_s = now_s + site.hold_s
        """By this time after the start, every running agent has had time to report."""
        self._reason, self._plan_s, self._planning = "", math.inf, False
        self._expiry_check_s = now_s
        self._use_changed = True
        self._log_limit = RateLimiter(per_s=1 / 60, burst=3)
        self._total_log_limit = RateLimiter(per_s=0.1, burst=100)
        self.rejected = 0
        self.wake_s = now_s
        holders = len(self._holds.holders)
        state.log(now_s, "start", f"the controller started, with {holders} APs holding grants")

    def receive(self, report: Report, now_s: float) -> None:
        """Take in an agent's report. Raise `InputError`, and change nothing, if it is not plausible."""
        ap, agent = report.ap, self.agents.get(report.ap)
        if reason := rejection_reason(self.site, agent, report, now_s):
            raise InputError(reason)
        if agent is None or agent.report.session != report.session:
            agent = self.agents[ap] = AgentSession(report, now_s, online=False)
        elif report.number <= agent.report.number:
            return
        # A fault whose wording changes with each report must not push the grants out of the log.
        if report.fault != agent.logged_fault and self._log_limit.admits((ap, "fault"), now_s):
            agent.logged_fault = report.fault
            self.state.log(now_s, "fault", report.fault or "its fault has cleared", ap)
        agent.report, agent.heard_s = report, now_s
        for band in self._holds.confirm(report, now_s):
            if self._log_limit.admits((ap, "stray"), now_s):
                self.state.log(now_s, "fault", "on the air, and not yet or no longer granted", ap, band)
        self._set_online(ap, not report.leaving, "its agent has stopped", now_s)
        if report.measurements:
            if change := replan_reason(agent.measurements, report.measurements):
                self._replan(f"{ap} {change}", now_s)
            agent.measurements, agent.measurements_number = report.measurements, report.measurements_number
            self._drop_shifted_readings(ap, report.measurements, now_s)
        self.cycle.receive(report)
        self.probes.receive(report)
        if agent.measurements:
            self.channels.record_sensing(
                ap, agent.measurements, report.applied_order, self._leases.latest_order, now_s
            )
        self._leases.answer(ap)

    def reject(self, sender: str, reason: str, now_s: float) -> None:
        """Count and log a rejected message."""
        self.rejected += 1
        self.log_rate_limited("rejected", f"a message from {sender}: {reason}", now_s)

    def log_rate_limited(self, kind: str, text: str, now_s: float) -> None:
        """Log an event unless too many have come, so that a flood cannot fill the disk."""
        if self._log_limit.admits(text, now_s) and self._total_log_limit.admits(None, now_s):
            self.state.log(now_s, kind, text)

    def retune(self, request: RetuneRequest, operator: str, now_s: float) -> None:
        """Set or end a manual grant. Raise `InputError`, and change nothing, if it is not legal."""
        ap = self.site.access_point(request.ap).name
        if request.bands is None:
            self.manual_grants.pop(ap, None)
            what = "handed it back to the allocator"
        else:
            check_manual_grant(self.site, self._plan_input("", now_s), ap, request.bands)
            self.manual_grants.pop(ap, None)
            self.manual_grants[ap] = tuple(sorted(request.bands, key=lambda span: span.low_mhz))
            what = f"set it to {', '.join(map(str, request.bands)) or 'silence'}"
            if not request.bands:
                self._silenced.add(ap)
        self.state.save_value("pins", _SAVED_MANUAL_GRANTS.dump_python(self.manual_grants))
        self.state.log(now_s, "retune", f"{operator} {what}", ap)
        self._replan(f"{operator} retuned {ap}", now_s, urgent=True)
        self._leases.review_all()

    def handle(self, event: ControllerEvent, now_s: float) -> None:
        """Take in the result of planning or of a database query, or an edit of the site file."""
        if isinstance(event, SiteEdited):
            self.site_warning = event.warning
            self.state.log(now_s, "settings", str(event))
            self.channels.apply_edit(event, now_s)
            return
        if isinstance(event, DatabaseReply):
            before = self._width_limits_mhz()
            self.channels.record_reply(event, now_s)
            if self._width_limits_mhz() != before:
                self._replan("the database changed its limits on width", now_s, urgent=True)
            self._use_changed = True
            self._leases.review_all()
            return
        self._planning = False
        self._plan_s = min(self._plan_s, now_s + self.site.settings.timers.reallocate_s)
        if isinstance(event, PlanFailed):
            self.state.log(now_s, "fault", f"no allocation could be made: {event.reason}")
            return
        for ap in event.suspended.keys() - self.plan.suspended.keys():
            self.state.log(now_s, "retune", f"its manual grant is suspended: {event.suspended[ap]}", ap)
        if event.spans != self.plan.spans:
            self.state.log(now_s, "plan", f"a new allocation, because {event.reason}")
            self._use_changed = True
        self.plan = event
        # An ordered silence ends only with a plan that was made after the order that ends it.
        now, then = self.manual_grants, self._manual_in_plan
        self._silenced = {ap for ap in self._silenced if now.get(ap) == () or now.get(ap) != then.get(ap)}
        self.state.save_value("plan", (self.site.digest, event.text))
        self._leases.review_all()

    def poll(self, now_s: float) -> list[ControllerAction]:
        """Return the actions that are due, and set `wake_s`.

        The state is committed first, so no command is ever sent before its holds are on the disk.
        """
        if now_s >= self._expiry_check_s:
            self._expire(now_s)
        if change := self.channels.review(now_s):
            self._replan(change, now_s, urgent=True)
            self._use_changed = True
            self._leases.review_all()
        if now_s >= self.probes.wake_s:
            self._advance_probes(now_s)
        commands = self._leases.commands(self.agents, self.plan, self._silenced, now_s)
        actions: list[ControllerAction] = [*commands, *self._background_jobs(now_s)]
        query_s = self.channels.database.next_call_s
        self.wake_s = min(
            self._expiry_check_s, self.channels.review_s, query_s, self._plan_due_s(), self.probes.wake_s
        )
        self.state.commit()
        return [*actions, *self.state.take_events()]

    def _advance_probes(self, now_s: float) -> None:
        """Take a round's next step, and tell the agents that have a part in it."""
        if reason := self.probes.advance(self.agents, self.plan, now_s):
            self._replan(reason, now_s)
            self._leases.review_all()
        elif self.probes.running:
            for ap in (ap for ap, agent in self.agents.items() if agent.can_probe):
                self._leases.answer(ap)

    def _drop_shifted_readings(self, ap: str, measured: Measurements, now_s: float) -> None:
        def rounds_sent(sender: str) -> tuple[int, ...]:
            agent = self.agents.get(sender)
            return agent.measurements.rounds_sent if agent and agent.measurements else ()

        for other in sorted(self.probes.readings.drop_shifted(ap, measured, rounds_sent)):
            reason = f"the beacon level of {other} at {ap} shifted, so their in-band readings are dropped"
            self.state.log(now_s, "probe", reason, ap)
            self._replan(reason, now_s, urgent=True)

    def _saved_plan(self, saved: Any) -> AllocationPlan | None:
        """Return the saved plan, unless it was made for a site with another digest."""
        digest, text = saved
        return AllocationPlan.from_text(text) if digest == self.site.digest else None

    def _expire(self, now_s: float) -> None:
        """Release expired holds, and mark agents offline that have not reported for a whole lease."""
        self._expiry_check_s = now_s + self.site.heartbeat_s
        self._holds.expire(now_s)
        for ap, agent in self.agents.items():
            if now_s >= agent.heard_s + self.site.lease_s:
                self._set_online(ap, False, "nothing has been heard from it for a whole lease", now_s)

    def _set_online(self, ap: str, online: bool, why_not: str, now_s: float) -> None:
        agent = self.agents[ap]
        if agent.online != online:
            agent.online, agent.granted, agent.waiting = online, (), {}
            kind, reason = ("online", "its agent reports") if online else ("offline", why_not)
            self.state.log(now_s, kind, reason, ap)
            if agent.measurements or ap in self.plan.spans:
                self._replan(f"{ap} {'came back' if online else 'went offline'}", now_s)

    def _replan(self, reason: str, now_s: float, *, urgent: bool = False) -> None:
        """Ask for a new plan soon. An `urgent` reason replaces an earlier one in the log."""
        if urgent or not self._reason:
            self._reason = reason
        self._plan_s = min(self._plan_s, now_s + _REPLAN_DELAY_S)

    def _plan_due_s(self) -> float:
        """Return when the next plan is due. The first waits for all agents, or until `_reports_due_s`."""
        if self._planning:
            return math.inf
        if self._plan_s >= self._reports_due_s:
            return self._plan_s
        all_heard = len(self.agents) == len(self.site.access_points)
        everyone = all_heard and all(agent.measurements for agent in self.agents.values())
        return self._plan_s if everyone else self._reports_due_s

    def _width_limits_mhz(self) -> dict[str, tuple[float, float]]:
        return {ap: self.channels.width_limits_mhz(ap) for ap in self.site.access_points}

    def _plan_input(self, reason: str, now_s: float) -> PlanInput:
        """Return a snapshot of the measurements, the open channels and the manual grants."""
        channels, measurements = self.channels, {}
        for ap in self.site.access_points:
            if (agent := self.agents.get(ap)) and agent.measurements:
                if agent.online:
                    grantable = channels.ap_powers_dbm[ap].keys() & self.site.channels.keys()
                    clear = tuple(n for n in agent.measurements.clear_channels if n in grantable)
                    measurements[ap] = agent.measurements.model_copy(update={"clear_channels": clear})
                elif ap in self._holds.holders:
                    # It gets no grant, but stays in the conflict graph while it may still be on the air.
                    measurements[ap] = agent.measurements.model_copy(update={"clear_channels": ()})
        return PlanInput(
            measurements=measurements,
            powers_dbm=channels.powers_dbm,
            ap_powers_dbm=channels.ap_powers_dbm,
            width_limits_mhz=self._width_limits_mhz(),
            manual_grants=dict(self.manual_grants),
            running=self.plan,
            reason=reason,
            probing_aps=frozenset(
                ap
                for ap in measurements.keys() - self._silenced
                if self.agents[ap].online and self.agents[ap].can_probe
            ),
            probed_losses={ap: self.probes.readings.by_listener[ap] for ap in measurements},
            time_s=now_s,
            closed={number: channels.closed_because(number) for number in self.site.channels},
        )

    def _background_jobs(self, now_s: float) -> Iterator[PlanInput | DatabaseCall]:
        """Yield the database call and the planning that are due."""
        channels, database = self.channels, self.channels.database
        if self._use_changed and database.remote:
            bands = (
                (ap, b)
                for ap in self.site.access_points
                for b in channels.open_bands(ap, self.plan.spans.get(ap, ()))
            )
            uses = [(ap, self.site.channels_of(band), band.power_dbm) for ap, band in bands]
            database.plan_use([*uses, *channels.beacon_uses()], now_s)
        self._use_changed = False
        if now_s >= database.next_call_s:
            yield database.start_call()
        if now_s >= self._plan_due_s():
            self._manual_in_plan = dict(self.manual_grants)
            self.probes.readings.drop_old(now_s)
            yield self._plan_input(self._reason or "a periodic review was due", now_s)
            self._reason, self._plan_s, self._planning = "", math.inf, True
