"""Turns a plan into leases, with break before make: a band is granted only once its last user has stopped.

A hold is the controller's record that an agent may be transmitting in a band. The invariants are:
1. Every grant has a hold, which is on the disk before the command is sent.
2. A hold ends only when its session reports a later command applied (or that it is leaving) and the band off
   the air, or when its lease has certainly ended.
3. No band is newly granted over the hold of a conflicting access point, of one that the plan does not
   include or includes at a lower power, or of an earlier session of the same one.
4. A controller that starts without saved state grants nothing until any earlier lease has ended.
5. No grant has more power than the plan's conflicts were predicted for.
"""

from collections.abc import Container, Iterator, Mapping
from typing import Annotated

from pydantic import Field, TypeAdapter

from wsradio.network.controller.channels import SiteChannels
from wsradio.network.controller.cycle import SiteCycle
from wsradio.network.controller.holds import HoldTable
from wsradio.network.controller.plan import AllocationPlan
from wsradio.network.controller.probe_rounds import ProbeRounds
from wsradio.network.controller.sessions import AgentSession
from wsradio.network.controller.store import StateStore
from wsradio.network.messages import Command, CommandOrder, Report
from wsradio.network.probe_messages import ProbeOrder
from wsradio.network.site import Site
from wsradio.network.values import BandEdges, TxBand

_ROUNDING_DB = 0.1
_EPOCH: TypeAdapter[int] = TypeAdapter(Annotated[int, Field(ge=0, lt=2**52)])


class LeaseManager:
    """Makes the commands. An agent is granted its planned bands that are open, clear and not held.

    The epoch in a command's order rises with each start of the controller. It is at least the time in
    seconds, so that it normally rises even if the state is lost.
    """

    def __init__(self, site: Site, state: StateStore, channels: SiteChannels, now_s: float) -> None:
        self._site, self._state, self._channels = site, state, channels
        last_epoch = state.load_value("epoch", _EPOCH.validate_python)
        self.epoch, self._serial = max((last_epoch or 0) + 1, int(now_s)), 0
        self.holds = HoldTable(state, self.epoch, site.lease_s, now_s)
        self.cycle = SiteCycle(site, state)
        self.probes = ProbeRounds(site, state, channels, self.holds, self.cycle, now_s)
        # Without its state, a controller does not know an earlier one's leases, and waits for them to end.
        # "blind" is saved as true during that wait, so that a restart does not cut it short.
        state_lost = last_epoch is None or state.load_value("blind", bool)
        self._state_lost_until_s = now_s + (site.hold_s if state_lost else 0.0)
        self._state_lost = self._state_lost_until_s > now_s
        self._slots = {name: slot for slot, name in enumerate(site.access_points)}
        self._to_answer: dict[str, None] = {}
        self._waiting: set[str] = set()
        self._review_all = False
        self._releases_seen = 0
        self._over_plan: tuple[AllocationPlan | None, set[str]] = None, set()
        self._unplanned_holders: set[str] | None = None
        state.save_value("epoch", self.epoch)
        state.save_value("blind", self._state_lost)

    @property
    def latest_order(self) -> CommandOrder:
        """The order of the last command that was made."""
        return self.epoch, self._serial

    def answer(self, ap: str) -> None:
        """Have the next `commands` answer this access point's report."""
        self._to_answer[ap] = None

    def review_all(self) -> None:
        """Have the next `commands` work out every agent's grants again."""
        self._review_all = True

    def commands(
        self, agents: Mapping[str, AgentSession], plan: AllocationPlan, silenced: Container[str], now_s: float
    ) -> Iterator[Command]:
        """Yield a command for each unanswered report, and for each other agent whose grants changed.

        `silenced` access points get no grant, even if the plan does not yet reflect the operator's order.
        """
        if self._state_lost and now_s >= self._state_lost_until_s:
            self._state_lost, self._review_all = False, True
            self._state.save_value("blind", False)
        freed = self.holds.releases != self._releases_seen
        to_review = agents.keys() if self._review_all else self._waiting if freed else set()
        to_answer, others = self._to_answer, sorted(to_review - self._to_answer.keys())
        self._to_answer, self._review_all, self._releases_seen = {}, False, self.holds.releases
        self._unplanned_holders = None
        for ap in (*to_answer, *others):
            agent = agents[ap]
            if agent.online and now_s < agent.heard_s + self._site.lease_s:
                spans = () if ap in silenced else plan.spans.get(ap, ())
                grants = self._grantable(agent, spans, plan, now_s)
                if (waiting := agent.waiting) and not grants and self._site.database_suffices:
                    grants = self._grantable(agent, self._unclaimed_spans(agent, plan), plan, now_s)
                    agent.waiting = waiting
                (self._waiting.add if waiting else self._waiting.discard)(ap)
                beacons = self._channels.allows_beacons(ap)
                if ap in to_answer or (grants, beacons) != (agent.granted, agent.beacons):
                    agent.beacons = beacons
                    probes = self.probes.order_for(agent, plan, silenced, now_s)
                    yield self._command(agent, grants, probes, plan, now_s)

    def _grantable(
        self, agent: AgentSession, spans: tuple[BandEdges, ...], plan: AllocationPlan, now_s: float
    ) -> tuple[TxBand, ...]:
        """Return the planned bands that can be granted now. Those that are held go in `agent.waiting`."""
        ap, found, grants, agent.waiting = agent.report.ap, agent.measurements, [], {}
        for planned in self._channels.open_bands(ap, spans):
            if planned.power_dbm > (predicted_dbm := plan.power_dbm(ap, planned)):
                planned = planned.model_copy(update={"power_dbm": predicted_dbm})
            if (band := self._channels.as_reported(ap, planned)) is None:
                agent.waiting[planned] = "the database to acknowledge its use"
                continue
            if found and (band := self._site.usable_part(band, found.clear_channels)) is None:
                continue
            # After a restart the measurements come one report late. What is held is renewed meanwhile.
            if not (held := self.holds.has(ap, agent.report.session, band, now_s)) and not found:
                continue
            renewal = held and band in agent.granted
            if blocker := None if renewal else self._blocker(agent.report, band, plan, now_s):
                agent.waiting[band] = blocker
            else:
                grants.append(band)
        return tuple(grants)

    def _unclaimed_spans(self, agent: AgentSession, plan: AllocationPlan) -> tuple[BandEdges, ...]:
        """Return the parts of an agent's last grants that the plan gives to no conflicting access point.

        It stays on these while it waits for its planned bands, which a dead neighbour may hold for seconds.
        """
        site, parts = self._site, []
        for band in agent.granted:
            rivals = plan.conflicting_aps(agent.report.ap, band)
            claimed = {n for ap in rivals for span in plan.spans.get(ap, ()) for n in site.channels_of(span)}
            span = BandEdges(low_mhz=band.low_mhz, high_mhz=band.high_mhz)
            parts.append(site.usable_part(span, site.channels.keys() - claimed))
        return tuple(filter(None, parts))

    def _blocker(self, report: Report, band: TxBand, plan: AllocationPlan, now_s: float) -> str | None:
        """Return whose hold prevents a new grant of this band, or None."""
        if self._state_lost:
            return "an earlier controller's leases"
        if self.probes.blocks(report, band, now_s):
            return "a round of probes"
        if self._unplanned_holders is None:
            # The conflicts of a holder outside the plan are unknown, so it conflicts with all.
            self._unplanned_holders = self.holds.holders - plan.names
        stronger = self._holders_over_plan(plan)
        # An earlier session of the same access point may still be on the air too.
        holders = (report.ap, *plan.conflicting_aps(report.ap, band), *self._unplanned_holders, *stronger)
        return self.holds.blocker(band, holders, {(report.ap, report.session)}, now_s)

    def _holders_over_plan(self, plan: AllocationPlan) -> set[str]:
        """Return the holders of a band at more power than the plan's conflicts allow for."""
        checked_plan, holders = self._over_plan
        # Under one plan no grant adds to them, so only a new plan calls for a look at all.
        holders = {
            ap
            for ap in (holders if plan is checked_plan else self.holds.holders & plan.names)
            if any(
                band.power_dbm > plan.power_dbm(ap, band) + _ROUNDING_DB for _, band, _ in self.holds.of(ap)
            )
        }
        self._over_plan = plan, holders
        return holders

    def _command(
        self,
        agent: AgentSession,
        grants: tuple[TxBand, ...],
        probes: ProbeOrder | None,
        plan: AllocationPlan,
        now_s: float,
    ) -> Command:
        """Take or renew the holds of these grants, and return the command that carries them."""
        self._serial += 1
        order, ap, session = self.latest_order, agent.report.ap, agent.report.session
        reason = "a manual grant" if ap in plan.manual else plan.reason
        for band in grants:
            if not self.holds.has(ap, session, band, now_s):
                self._state.log(now_s, "grant", reason, ap, band)
            self.holds.take(ap, session, band, order, agent.heard_s)
        agent.granted = grants
        return Command(
            ap=ap,
            session=session,
            order=order,
            report_number=agent.report.number,
            lease_s=self._channels.database.lease_s(ap),
            grants=grants,
            measurements_number=agent.measurements_number,
            received_s=agent.heard_s,
            sent_s=now_s,
            schedule=self.cycle.schedule,
            slot=self._slots[ap],
            beacons=agent.beacons,
            probes=probes,
        )
