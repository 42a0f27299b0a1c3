"""Break before make: the record of all spectrum that any agent may be using."""

from collections.abc import Iterable, Iterator, KeysView
from dataclasses import dataclass

from wsradio.network.controller.state.store import State
from wsradio.network.protocol.messages import NO_ORDER, Order, Report
from wsradio.network.protocol.values import Band
from wsradio.network.site.reading import LEASE_MARGIN


@dataclass
class Hold:
    expires_s: float
    granted_by: Order
    """The last command that carried it. An agent that has applied a later one will never take it up again."""


class Holds:
    def __init__(self, state: State, epoch: int, lease_s: float, now_s: float) -> None:
        self._state, self._epoch, self._lease_s = state, epoch, lease_s
        self._by_ap: dict[str, dict[tuple[str, Band], Hold]] = {}
        self.releases = 0
        # Renewals are not written down, so each hold may have been renewed just before we started.
        for ap, session, band, then_s in state.holds():
            self._by_ap.setdefault(ap, {})[session, band] = Hold(now_s + then_s * LEASE_MARGIN, (epoch, 0))
            state.add_hold(ap, session, band, max(then_s, lease_s))

    @property
    def holders(self) -> KeysView[str]:
        return self._by_ap.keys()

    def of(self, ap: str) -> Iterator[tuple[str, Band, Hold]]:
        return ((session, band, hold) for (session, band), hold in self._by_ap.get(ap, {}).items())

    def has(self, ap: str, session: str, band: Band, now_s: float) -> bool:
        hold = self._by_ap.get(ap, {}).get((session, band))
        return hold is not None and now_s < hold.expires_s

    def blocker(self, ap: str, session: str, band: Band, rivals: Iterable[str], now_s: float) -> str | None:
        """Who may still be sending in `band`: a rival, or an earlier run of this access point's own agent."""
        for holder in (ap, *rivals):
            for its_session, held, hold in self.of(holder):
                if (holder, its_session) != (ap, session) and now_s < hold.expires_s and held.overlaps(band):
                    return holder
        return None

    def take(self, ap: str, session: str, band: Band, order: Order, asked_s: float) -> None:
        """Note that the command `order` grants or renews a band, for a report that came in at `asked_s`."""
        held, expires_s = self._by_ap.setdefault(ap, {}), asked_s + self._lease_s * LEASE_MARGIN
        if (before := held.get((session, band))) is None:
            self._state.add_hold(ap, session, band, self._lease_s)
        held[session, band] = Hold(max(expires_s, before.expires_s if before else expires_s), order)

    def confirm(self, report: Report, now_s: float) -> list[Band]:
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

    def _release(self, ap: str, session: str, band: Band, reason: str, now_s: float) -> None:
        del self._by_ap[ap][session, band]
        if not self._by_ap[ap]:
            del self._by_ap[ap]
        self._state.drop_hold(ap, session, band)
        self._state.log(now_s, "release", reason, ap, band)
        self.releases += 1
