"""Break before make: the record of all spectrum that any agent may be using."""

from collections.abc import Container, Iterable, Iterator, KeysView, Mapping
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field, TypeAdapter

from wsradio.network.controller.channels import SiteChannels
from wsradio.network.controller.plan import AllocationPlan
from wsradio.network.controller.sessions import AgentSession
from wsradio.network.controller.store import StateStore
from wsradio.network.messages import NO_ORDER, Command, CommandOrder, Report
from wsradio.network.site import LEASE_MARGIN, Site
from wsradio.network.values import FrequencySpan, TxBand

_EPOCH: TypeAdapter[int] = TypeAdapter(Annotated[int, Field(ge=0, lt=2**52)])


@dataclass
class Hold:
    expires_s: float
    granted_by: CommandOrder
    """The last command that carried it. An agent that has applied a later one will never take it up again."""


class HoldTable:
    def __init__(self, state: StateStore, epoch: int, lease_s: float, now_s: float) -> None:
        self._state, self._epoch, self._lease_s = state, epoch, lease_s
        self._by_ap: dict[str, dict[tuple[str, TxBand], Hold]] = {}
        self.releases = 0
        # Renewals are not written down, so each hold may have been renewed just before we started.
        for ap, session, band, then_s in state.holds():
            self._by_ap.setdefault(ap, {})[session, band] = Hold(now_s + then_s * LEASE_MARGIN, (epoch, 0))
            state.add_hold(ap, session, band, max(then_s, lease_s))

    @property
    def holders(self) -> KeysView[str]:
        return self._by_ap.keys()

    def of(self, ap: str) -> Iterator[tuple[str, TxBand, Hold]]:
        return ((session, band, hold) for (session, band), hold in self._by_ap.get(ap, {}).items())

    def has(self, ap: str, session: str, band: TxBand, now_s: float) -> bool:
        hold = self._by_ap.get(ap, {}).get((session, band))
        return hold is not None and now_s < hold.expires_s

    def blocker(self, ap: str, session: str, band: TxBand, rivals: Iterable[str], now_s: float) -> str | None:
        """Who may still be sending in `band`: a rival, or an earlier run of this access point's own agent."""
        for holder in (ap, *rivals):
            for its_session, held, hold in self.of(holder):
                if (holder, its_session) != (ap, session) and now_s < hold.expires_s and held.overlaps(band):
                    return holder
        return None

    def take(self, ap: str, session: str, band: TxBand, order: CommandOrder, asked_s: float) -> None:
        """Note that the command `order` grants or renews a band, for a report that came in at `asked_s`."""
        held, expires_s = self._by_ap.setdefault(ap, {}), asked_s + self._lease_s * LEASE_MARGIN
        if (before := held.get((session, band))) is None:
            self._state.add_hold(ap, session, band, self._lease_s)
        held[session, band] = Hold(max(expires_s, before.expires_s if before else expires_s), order)

    def confirm(self, report: Report, now_s: float) -> list[TxBand]:
        """Release what the report shows to have ended for good.

        Returns the bands that are on the air although no grant covers them. They are held like any other.
        """
        ours = [(band, hold) for session, band, hold in self.of(report.ap) if session == report.session]
        # A higher epoch is that of an earlier controller, whose state we lack and whose clock was ahead.
        applied = report.applied_order if report.applied_order[0] <= self._epoch else NO_ORDER
        ended = [band for band, hold in ours if report.leaving or applied > hold.granted_by]
        current = [band for band, _ in ours if band not in ended]
        strays = [sent for sent in report.on_air if not any(band.covers(sent) for band in current)]
        for band in ended:
            if band not in strays:
                self._release(report.ap, report.session, band, "its agent confirmed that it stopped", now_s)
        for band in strays:
            self.take(report.ap, report.session, band, NO_ORDER, now_s)
        return [band for band in strays if band not in ended]

    def expire(self, now_s: float) -> None:
        for ap in list(self._by_ap):
            for session, band, hold in list(self.of(ap)):
                if now_s >= hold.expires_s:
                    self._release(ap, session, band, "its lease has ended", now_s)

    def _release(self, ap: str, session: str, band: TxBand, reason: str, now_s: float) -> None:
        del self._by_ap[ap][session, band]
        if not self._by_ap[ap]:
            del self._by_ap[ap]
        self._state.drop_hold(ap, session, band)
        self._state.log(now_s, "release", reason, ap, band)
        self.releases += 1


class LeaseManager:
    def __init__(self, site: Site, state: StateStore, spectrum: SiteChannels, now_s: float) -> None:
        self._site, self._state, self._spectrum = site, state, spectrum
        last_epoch = state.fact("epoch", _EPOCH.validate_python)
        self._epoch, self._serial = max((last_epoch or 0) + 1, int(now_s)), 0
        self.holds = HoldTable(state, self._epoch, site.lease_s, now_s)
        # Without its state, a controller cannot know what an earlier one leased out, and must wait it out.
        self._blind_until_s = now_s + (
            site.hold_s if last_epoch is None or state.fact("blind", bool) else 0.0
        )
        self._blind = self._blind_until_s > now_s
        self._slots = {name: slot for slot, name in enumerate(site.access_points)}
        self._to_answer: dict[str, None] = {}
        self._waiting: set[str] = set()
        self._review_all = False
        self._releases_seen = 0
        self._strangers: set[str] | None = None
        state.set_fact("epoch", self._epoch)
        state.set_fact("blind", self._blind)

    def answer(self, ap: str) -> None:
        self._to_answer[ap] = None

    def review_all(self) -> None:
        self._review_all = True

    def commands(
        self, peers: Mapping[str, AgentSession], plan: AllocationPlan, silenced: Container[str], now_s: float
    ) -> Iterator[Command]:
        """One for each report that is unanswered, and for each other agent whose grants have changed.

        An operator has `silenced` some access points, which must not wait for a plan that says so.
        """
        if self._blind and now_s >= self._blind_until_s:
            self._blind, self._review_all = False, True
            self._state.set_fact("blind", False)
        freed = self.holds.releases != self._releases_seen
        to_review = peers.keys() if self._review_all else self._waiting if freed else set()
        to_answer, others = self._to_answer, sorted(to_review - self._to_answer.keys())
        self._to_answer, self._review_all, self._releases_seen = {}, False, self.holds.releases
        self._strangers = None
        for ap in (*to_answer, *others):
            peer = peers[ap]
            if peer.online and now_s < peer.heard_s + self._site.lease_s:
                spans = () if ap in silenced else plan.spans.get(ap, ())
                grants = self._grantable(peer, spans, plan, now_s)
                if ap in to_answer or grants != peer.granted:
                    yield self._command(peer, grants, plan, now_s)

    def _grantable(
        self, peer: AgentSession, spans: Iterable[FrequencySpan], plan: AllocationPlan, now_s: float
    ) -> tuple[TxBand, ...]:
        ap, found, grants, peer.waiting = peer.report.ap, peer.measurements, [], {}
        for span in spans:
            if (band := self._spectrum.band(span)) is None:
                continue
            # After a restart the measurements come one report late. What is held is renewed meanwhile.
            held = self.holds.has(ap, peer.report.session, band, now_s)
            if not (set(found.clear_channels).issuperset(self._site.channels_of(span)) if found else held):
                continue
            renewal = held and band in peer.granted
            if blocker := None if renewal else self._blocker(peer.report, band, plan, now_s):
                peer.waiting[band] = blocker
            else:
                grants.append(band)
        (self._waiting.add if peer.waiting else self._waiting.discard)(ap)
        return tuple(grants)

    def _blocker(self, report: Report, band: TxBand, plan: AllocationPlan, now_s: float) -> str | None:
        if self._blind:
            return "an earlier controller's leases"
        if self._strangers is None:
            # Nothing is known of a holder that the plan leaves out, so it counts as a neighbour of all.
            self._strangers = self.holds.holders - plan.names
        rivals = (*plan.rivals(report.ap, band), *self._strangers)
        return self.holds.blocker(report.ap, report.session, band, rivals, now_s)

    def _command(
        self, peer: AgentSession, grants: tuple[TxBand, ...], plan: AllocationPlan, now_s: float
    ) -> Command:
        self._serial += 1
        order, ap, session = (self._epoch, self._serial), peer.report.ap, peer.report.session
        reason = "a manual grant" if ap in plan.manual else plan.reason
        for band in grants:
            if not self.holds.has(ap, session, band, now_s):
                self._state.log(now_s, "grant", reason, ap, band)
            self.holds.take(ap, session, band, order, peer.heard_s)
        peer.granted = grants
        return Command(
            ap=ap,
            session=session,
            order=order,
            report_number=peer.report.number,
            lease_s=self._site.lease_s,
            grants=grants,
            measurements_number=peer.measurements_number,
            received_s=peer.heard_s,
            sent_s=now_s,
            schedule=self._site.schedule,
            slot=self._slots[ap],
        )
