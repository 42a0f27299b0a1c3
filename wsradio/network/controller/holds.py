"""The controller's record of which agent may be transmitting in which band. `leases` gives its invariants."""

from collections.abc import Container, Iterable, Iterator, KeysView
from dataclasses import dataclass

from wsradio.network.controller.store import StateStore
from wsradio.network.messages import NO_ORDER, CommandOrder, Report
from wsradio.network.site import LEASE_MARGIN
from wsradio.network.values import BandEdges, TxBand


@dataclass
class Hold:
    """The time by which an agent has certainly stopped using a band, unless its lease is renewed."""

    expires_s: float
    granted_by: CommandOrder
    """The last command that granted it. An agent that has applied a later one never uses it again."""


class HoldTable:
    """The holds of each access point, by session and band. They are kept in the `StateStore`."""

    def __init__(self, state: StateStore, epoch: int, lease_s: float, now_s: float) -> None:
        self._state, self._epoch, self._lease_s = state, epoch, lease_s
        self._by_ap: dict[str, dict[tuple[str, TxBand], Hold]] = {}
        self.releases = 0
        # Renewals are not saved, so each hold may have been renewed just before this start.
        for ap, session, band, saved_lease_s in state.holds():
            hold = Hold(now_s + saved_lease_s * LEASE_MARGIN, (epoch, 0))
            self._by_ap.setdefault(ap, {})[session, band] = hold
            state.add_hold(ap, session, band, max(saved_lease_s, lease_s))

    @property
    def holders(self) -> KeysView[str]:
        """The access points that have any hold."""
        return self._by_ap.keys()

    def of(self, ap: str) -> Iterator[tuple[str, TxBand, Hold]]:
        """Yield the session, band and hold of each of an access point's holds."""
        return ((session, band, hold) for (session, band), hold in self._by_ap.get(ap, {}).items())

    def has(self, ap: str, session: str, band: TxBand, now_s: float) -> bool:
        """Return whether this session has an unexpired hold on exactly this band."""
        hold = self._by_ap.get(ap, {}).get((session, band))
        return hold is not None and now_s < hold.expires_s

    def blocker(
        self, span: BandEdges, holders: Iterable[str], ignored: Container[tuple[str, str]], now_s: float
    ) -> str | None:
        """Return the first of `holders` that may still send in a span, other than in an `ignored` session."""
        for holder in holders:
            for session, held, hold in self.of(holder):
                if (holder, session) not in ignored and now_s < hold.expires_s and held.overlaps(span):
                    return holder
        return None

    def take(self, ap: str, session: str, band: TxBand, order: CommandOrder, received_s: float) -> None:
        """Record that the command `order` grants or renews a band, for a report received at that time."""
        held, expires_s = self._by_ap.setdefault(ap, {}), received_s + self._lease_s * LEASE_MARGIN
        if (before := held.get((session, band))) is None:
            self._state.add_hold(ap, session, band, self._lease_s)
        held[session, band] = Hold(max(expires_s, before.expires_s if before else expires_s), order)

    def confirm(self, report: Report, now_s: float) -> list[TxBand]:
        """Release the holds that a report shows to have ended.

        Return the bands that are on the air although no grant covers them. They get holds too.
        """
        ours = [(band, hold) for session, band, hold in self.of(report.ap) if session == report.session]
        # A higher epoch comes from an earlier controller, whose state is lost and whose clock was ahead.
        applied = report.applied_order if report.applied_order[0] <= self._epoch else NO_ORDER
        ended = [band for band, hold in ours if report.leaving or applied > hold.granted_by]
        current = [band for band, _ in ours if band not in ended]
        ungranted = [sent for sent in report.on_air if not any(sent.within(band) for band in current)]
        for band in ended:
            if band not in ungranted:
                self._release(report.ap, report.session, band, "its agent confirmed that it stopped", now_s)
        for band in ungranted:
            self.take(report.ap, report.session, band, NO_ORDER, now_s)
        return [band for band in ungranted if band not in ended]

    def expire(self, now_s: float) -> None:
        """Release the holds whose leases have certainly ended."""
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
