"""From a plan to commands: each agent gets the part of its share that is open and free just now."""

from collections.abc import Container, Iterable, Iterator, Mapping
from typing import Annotated

from pydantic import Field, TypeAdapter

from wsradio.network.controller.leases.holds import Holds
from wsradio.network.controller.peers import Peer
from wsradio.network.controller.planning.plan import Plan
from wsradio.network.controller.spectrum import Spectrum
from wsradio.network.controller.state.store import State
from wsradio.network.protocol.messages import Command, Report
from wsradio.network.protocol.values import Band, Span
from wsradio.network.site import Site

_EPOCH: TypeAdapter[int] = TypeAdapter(Annotated[int, Field(ge=0, lt=2**52)])


class Leasing:
    def __init__(self, site: Site, state: State, spectrum: Spectrum, now_s: float) -> None:
        self._site, self._state, self._spectrum = site, state, spectrum
        last_epoch = state.fact("epoch", _EPOCH.validate_python)
        self._epoch, self._serial = max((last_epoch or 0) + 1, int(now_s)), 0
        self.holds = Holds(state, self._epoch, site.lease_s, now_s)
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
        self, peers: Mapping[str, Peer], plan: Plan, silenced: Container[str], now_s: float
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

    def _grantable(self, peer: Peer, spans: Iterable[Span], plan: Plan, now_s: float) -> tuple[Band, ...]:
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

    def _blocker(self, report: Report, band: Band, plan: Plan, now_s: float) -> str | None:
        if self._blind:
            return "an earlier controller's leases"
        if self._strangers is None:
            # Nothing is known of a holder that the plan leaves out, so it counts as a neighbour of all.
            self._strangers = self.holds.holders - plan.names
        rivals = (*plan.rivals(report.ap, band), *self._strangers)
        return self.holds.blocker(report.ap, report.session, band, rivals, now_s)

    def _command(self, peer: Peer, grants: tuple[Band, ...], plan: Plan, now_s: float) -> Command:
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
