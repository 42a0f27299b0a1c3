"""The controller: it gathers reports, has plans made, and leases out what is safe to lease."""

import math
from collections.abc import Iterator
from typing import Any, TypeAlias

from pydantic import TypeAdapter

from alloc.problem import Problem
from wscore.errors import InputError
from wsradio.network.bus import RateLimiter
from wsradio.network.controller.channels import SiteChannels
from wsradio.network.controller.database import (
    DatabaseAnswer,
    DatabaseFailed,
    DatabaseQuery,
    SpectrumUseReport,
)
from wsradio.network.controller.leases import LeaseManager
from wsradio.network.controller.manual_grants import ManualGrants, check_manual_grant
from wsradio.network.controller.plan import AllocationPlan, PlanFailed, PlanInput
from wsradio.network.controller.sessions import AgentSession, rejection_reason, replan_reason
from wsradio.network.controller.store import AuditEvent, StateStore
from wsradio.network.messages import Command, Report, RetuneRequest
from wsradio.network.site import Site, SiteEdited

ControllerEvent: TypeAlias = AllocationPlan | PlanFailed | DatabaseAnswer | DatabaseFailed | SiteEdited
ControllerAction: TypeAlias = Command | PlanInput | DatabaseQuery | SpectrumUseReport | AuditEvent

_REPLAN_DELAY_S = 0.2
"""News comes from many agents at once, and one plan should take it all in."""
_SAVED_MANUAL_GRANTS: TypeAdapter[ManualGrants] = TypeAdapter(ManualGrants)


class Controller:
    """All times are site time. Nothing that `poll` returns is ahead of what is on the disk."""

    def __init__(self, site: Site, state: StateStore, now_s: float) -> None:
        self.site, self.state = site, state
        self.spectrum = SiteChannels(site, state, now_s)
        self._leasing = LeaseManager(site, state, self.spectrum, now_s)
        self._holds = self._leasing.holds
        self.peers: dict[str, AgentSession] = {}
        self.plan = state.fact("plan", self._saved_plan) or AllocationPlan(Problem((), ()), (), "")
        saved_pins = state.fact("pins", _SAVED_MANUAL_GRANTS.validate_python) or {}
        self.pins: ManualGrants = {ap: spans for ap, spans in saved_pins.items() if ap in site.access_points}
        self._silenced = {ap for ap, spans in self.pins.items() if not spans}
        self._planned_pins: ManualGrants = {}
        self.site_warning = ""
        self.started_s = now_s
        self._gathered_s = now_s + site.hold_s
        self._reason, self._plan_s, self._planning = "", math.inf, False
        self._tidy_s = now_s
        self._to_tell = False
        self._complaints = RateLimiter(per_s=1 / 60, burst=3)
        self._all_complaints = RateLimiter(per_s=0.1, burst=100)
        self.rejected = 0
        self.wake_s = now_s
        holders = len(self._holds.holders)
        state.log(now_s, "start", f"the controller started, with {holders} APs holding grants")

    def receive(self, report: Report, now_s: float) -> None:
        """Raises `InputError`, with nothing changed, for a report that cannot be believed."""
        ap, peer = report.ap, self.peers.get(report.ap)
        if reason := rejection_reason(self.site, peer, report, now_s):
            raise InputError(reason)
        if peer is None or peer.report.session != report.session:
            peer = self.peers[ap] = AgentSession(report, now_s, online=False)
        elif report.number <= peer.report.number:
            return
        # A fault whose wording changes with each report must not push the grants out of the log.
        if report.fault != peer.logged_fault and self._complaints.admits((ap, "fault"), now_s):
            peer.logged_fault = report.fault
            self.state.log(now_s, "fault", report.fault or "its fault has cleared", ap)
        peer.report, peer.heard_s = report, now_s
        for band in self._holds.confirm(report, now_s):
            if self._complaints.admits((ap, "stray"), now_s):
                self.state.log(now_s, "fault", "on the air, and not yet or no longer granted", ap, band)
        self._set_online(ap, not report.leaving, "its agent has stopped", now_s)
        if report.measurements:
            if news := replan_reason(peer.measurements, report.measurements):
                self._replan(f"{ap} {news}", now_s)
            peer.measurements, peer.measurements_number = report.measurements, report.measurements_number
        if peer.measurements:
            self.spectrum.hear(ap, peer.measurements, now_s)
        self._leasing.answer(ap)

    def reject(self, sender: str, reason: str, now_s: float) -> None:
        self.rejected += 1
        self.complain("rejected", f"a message from {sender}: {reason}", now_s)

    def complain(self, kind: str, text: str, now_s: float) -> None:
        """A flood of refusals must not fill the disk."""
        if self._complaints.admits(text, now_s) and self._all_complaints.admits(None, now_s):
            self.state.log(now_s, kind, text)

    def retune(self, request: RetuneRequest, operator: str, now_s: float) -> None:
        """Raises `InputError`, with nothing changed, for a manual grant that would not be legal."""
        ap = self.site.access_point(request.ap).name
        if request.bands is None:
            self.pins.pop(ap, None)
            what = "handed it back to the allocator"
        else:
            check_manual_grant(self.site, self._situation(""), ap, request.bands)
            self.pins.pop(ap, None)
            self.pins[ap] = tuple(sorted(request.bands, key=lambda span: span.low_mhz))
            what = f"set it to {', '.join(map(str, request.bands)) or 'silence'}"
            if not request.bands:
                self._silenced.add(ap)
        self.state.set_fact("pins", _SAVED_MANUAL_GRANTS.dump_python(self.pins))
        self.state.log(now_s, "retune", f"{operator} {what}", ap)
        self._replan(f"{operator} retuned {ap}", now_s, urgent=True)
        self._leasing.review_all()

    def handle(self, event: ControllerEvent, now_s: float) -> None:
        if isinstance(event, SiteEdited):
            self.site_warning = event.warning
            self.state.log(now_s, "settings", str(event))
            if event.limits_dbm is not None:
                self.spectrum.narrow(event.limits_dbm, now_s)
            return
        if isinstance(event, DatabaseAnswer | DatabaseFailed):
            before = self.spectrum.permission.width_limits_mhz
            self.spectrum.answered(event, now_s)
            if self.spectrum.permission.width_limits_mhz != before:
                self._replan("the database changed its limits on width", now_s, urgent=True)
            self._to_tell = self._to_tell or isinstance(event, DatabaseAnswer)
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
            self._to_tell = True
        self.plan = event
        # Silence ends only with a plan that was made for the order that ends it, not with an older one.
        self._silenced = {
            ap
            for ap in self._silenced
            if self.pins.get(ap) == () or self.pins.get(ap) != self._planned_pins.get(ap)
        }
        self.state.set_fact("plan", (self.site.digest, event.text))
        self._leasing.review_all()

    def poll(self, now_s: float) -> list[ControllerAction]:
        if now_s >= self._tidy_s:
            self._tidy(now_s)
        if news := self.spectrum.review(now_s):
            self._replan(news, now_s, urgent=True)
            self._leasing.review_all()
        commands = self._leasing.commands(self.peers, self.plan, self._silenced, now_s)
        actions: list[ControllerAction] = [*commands, *self._errands(now_s)]
        self.wake_s = min(self._tidy_s, self.spectrum.review_s, self.spectrum.permission.ask_s, self._due_s())
        self.state.commit()
        return [*actions, *self.state.take_events()]

    def _saved_plan(self, saved: Any) -> AllocationPlan | None:
        digest, text = saved
        return AllocationPlan.from_text(text) if digest == self.site.digest else None

    def _tidy(self, now_s: float) -> None:
        self._tidy_s = now_s + self.site.heartbeat_s
        self._holds.expire(now_s)
        for ap, peer in self.peers.items():
            if now_s >= peer.heard_s + self.site.lease_s:
                self._set_online(ap, False, "nothing has been heard from it for a whole lease", now_s)

    def _set_online(self, ap: str, online: bool, why_not: str, now_s: float) -> None:
        peer = self.peers[ap]
        if peer.online != online:
            peer.online, peer.granted, peer.waiting = online, (), {}
            kind, reason = ("online", "its agent reports") if online else ("offline", why_not)
            self.state.log(now_s, kind, reason, ap)
            if peer.measurements or ap in self.plan.spans:
                self._replan(f"{ap} {'came back' if online else 'went offline'}", now_s)

    def _replan(self, reason: str, now_s: float, *, urgent: bool = False) -> None:
        if urgent or not self._reason:
            self._reason = reason
        self._plan_s = min(self._plan_s, now_s + _REPLAN_DELAY_S)

    def _due_s(self) -> float:
        """After a restart, a plan waits for the agents to report, or it would leave the slower ones out."""
        if self._planning:
            return math.inf
        if self._plan_s >= self._gathered_s:
            return self._plan_s
        all_heard = len(self.peers) == len(self.site.access_points)
        everyone = all_heard and all(peer.measurements for peer in self.peers.values())
        return self._plan_s if everyone else self._gathered_s

    def _situation(self, reason: str) -> PlanInput:
        holders = set(self._holds.holders)
        max_contiguous_mhz, max_total_mhz = self.spectrum.permission.width_limits_mhz
        measured = {
            ap: peer for ap in self.site.access_points if (peer := self.peers.get(ap)) and peer.measurements
        }
        return PlanInput(
            # One that has gone offline stays in the conflict graph while it may still be on the air.
            measurements={
                ap: peer.measurements
                if peer.online
                else peer.measurements.model_copy(update={"clear_channels": ()})
                for ap, peer in measured.items()
                if peer.measurements and (peer.online or ap in holders)
            },
            powers_dbm=self.spectrum.powers_dbm,
            pins=dict(self.pins),
            running=self.plan,
            reason=reason,
            max_contiguous_mhz=max_contiguous_mhz,
            max_total_mhz=max_total_mhz,
            closed={number: self.spectrum.closed_because(number) for number in self.site.channels},
        )

    def _errands(self, now_s: float) -> Iterator[PlanInput | DatabaseQuery | SpectrumUseReport]:
        permission = self.spectrum.permission
        if now_s >= permission.ask_s:
            yield permission.asking()
        if self._to_tell and permission.answer and permission.answer.wants_reports:
            bands = {self.spectrum.band(span) for spans in self.plan.spans.values() for span in spans}
            yield SpectrumUseReport(tuple(sorted(filter(None, bands), key=lambda b: (b.low_mhz, b.high_mhz))))
        self._to_tell = False
        if now_s >= self._due_s():
            self._planned_pins = dict(self.pins)
            yield self._situation(self._reason or "a periodic review was due")
            self._reason, self._plan_s, self._planning = "", math.inf, True
