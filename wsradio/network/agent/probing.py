"""An agent's part in rounds of probes: silence in their windows, its own slots, and its results."""

import math
from collections.abc import Callable, Iterator

from wsradio.network.agent.lease import Lease
from wsradio.network.jobs import ProbeDone, ProbeJob
from wsradio.network.probe_messages import ProbeOrder, ProbeReport, ProbeResult
from wsradio.network.schedule import TimeWindow
from wsradio.network.site import Site
from wsradio.network.values import as_dbm

_LEAD_S = 0.05


class ProbeSchedule:
    """Turns the order in the command in force into jobs for the sensor, on the agent's own clock.

    A window that has been announced is kept even if a later command leaves it out, because another agent may
    still send in it. Each job is issued just before its slot, so that a probe needs a lease and a clear
    channel at that time. `power_limit_dbm` gives a channel's limit until a time, or minus infinity.
    """

    def __init__(self, site: Site, lease: Lease, power_limit_dbm: Callable[[int, float], float]) -> None:
        self._site, self._lease, self._power_limit_dbm = site, lease, power_limit_dbm
        self._windows: dict[int, TimeWindow] = {}
        self._order: ProbeOrder | None = None
        self._round = -1
        self._next_index = self._running = 0
        self._results: list[ProbeResult] = []
        self.wake_s = math.inf

    def follow(self, order: ProbeOrder | None, now_s: float) -> bool:
        """Take in the order of a command that has come into force. Return whether its round is new."""
        self._order = order
        self._windows = {number: window for number, window in self._windows.items() if window.stop_s > now_s}
        if order is None:
            return False
        window = order.window.shifted(-self._lease.offset_s)
        error_s = self._lease.clock_error_s(window.stop_s)
        self._windows[order.round] = TimeWindow(window.start_s - error_s, window.stop_s + error_s)
        if new := order.round != self._round:
            self._round, self._next_index, self._running, self._results = order.round, 0, 0, []
        return new

    def first_silence(self, quiet: TimeWindow, now_s: float) -> TimeWindow:
        """Return the quiet period, or a probe window that has not ended if one starts earlier."""
        coming = (window for window in self._windows.values() if window.stop_s > now_s)
        return min((quiet, *coming), key=lambda window: window.start_s)

    def due(self, now_s: float) -> Iterator[ProbeJob]:
        """Yield the jobs whose slots start soon, and set `wake_s`. It is infinite once none is left."""
        self.wake_s = math.inf
        if (order := self._order) is None:
            return
        for slot in (slot for slot in order.slots if slot.index >= self._next_index):
            window = order.slot_window(slot.index).shifted(-self._lease.offset_s)
            if now_s < window.start_s - _LEAD_S:
                self.wake_s = window.start_s - _LEAD_S
                return
            self._next_index = slot.index + 1
            channel, power_dbm = self._site.channels.get(slot.channel), slot.power_dbm
            if power_dbm is not None:
                leased = window.stop_s < self._lease.until_s
                power_dbm = min(
                    power_dbm, self._power_limit_dbm(slot.channel, window.stop_s) if leased else -math.inf
                )
            synchronised = self._lease.clock_error_s(window.stop_s) <= order.guard_s / 2
            if channel and synchronised and power_dbm != -math.inf and now_s < window.stop_s:
                self._running += 1
                yield ProbeJob(window, order.guard_s, channel, power_dbm, order.round, slot.index)

    def record(self, done: ProbeDone) -> bool:
        """Take in a job's result. Return whether it was the round's last."""
        if done.job.round != self._round:
            return False
        self._running -= 1
        if done.dbm is not None:
            self._results.append(ProbeResult(index=done.job.index, dbm=as_dbm(done.dbm), heard=done.heard))
        return self._finished

    def report(self, on_air_until_s: float, now_s: float) -> ProbeReport | None:
        """Return the round's report, if the radios' confirmed deadline keeps its window silent."""
        if self._order is None or now_s >= self._lease.until_s:
            return None
        window = self._windows.get(self._round)
        if window and now_s < window.stop_s and on_air_until_s > window.start_s + self._order.guard_s / 2:
            return None
        return ProbeReport(round=self._round, results=tuple(self._results), done=self._finished)

    @property
    def _finished(self) -> bool:
        return not self._running and self.wake_s == math.inf and self._next_index > 0
