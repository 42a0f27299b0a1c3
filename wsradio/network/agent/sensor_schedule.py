"""Turns the site's cycle into jobs for an agent's sensor, on the agent's own clock."""

import math
import zlib
from collections.abc import Callable, Iterator

from radio.waveforms.beacon import BeaconFrame
from wsradio.network.agent.lease import Lease
from wsradio.network.jobs import BeaconTurn, ListenJob, SendJob, SensorJob, SweepJob
from wsradio.network.messages import Command
from wsradio.network.schedule import TimeWindow

_SWEEP, _BEFORE_OUR_SLOT, _FROM_OUR_SLOT, _CLIENTS = _PARTS = range(4)
_MAX_LEAD_S = 0.25


class SensorSchedule:
    """Issues each cycle's jobs: sweep, listen to beacons, send our own, and listen to clients.

    A step is one of a cycle's four parts, counted from cycle 0. Each job is issued just before its window, so
    that a beacon's content is current when it is sent.
    """

    def __init__(self, lease: Lease, make_beacon: Callable[[Command], BeaconFrame]) -> None:
        self._lease, self._make_beacon = lease, make_beacon
        self._next_step: int | None = None
        self.wake_s = math.inf

    def restart(self) -> None:
        """Find the next step again, after a change of the schedule or of the controller's clock."""
        self._next_step, self.wake_s = None, -math.inf

    def next_quiet_period(self, now_s: float) -> TimeWindow:
        """Return the current quiet period, or else the next one."""
        assert self._lease.command
        schedule = self._lease.command.schedule
        quiet = schedule.quiet_period(self._cycle(self._lease.command, now_s))
        quiet = quiet.shifted(-self._lease.offset_s)
        return quiet if now_s < quiet.stop_s else quiet.shifted(schedule.cycle_s)

    def due(self, now_s: float) -> Iterator[SensorJob]:
        """Yield the jobs that start soon, and set `wake_s`. After a gap, skip those that are late."""
        if now_s < self.wake_s or not (command := self._lease.command):
            return
        lead_s = min(command.schedule.pause_s / 2, _MAX_LEAD_S)
        first_step = len(_PARTS) * self._cycle(command, now_s)
        step = first_step if self._next_step is None else max(self._next_step, first_step)
        joining = step != self._next_step
        while now_s >= (window := self._window(command, step)).start_s - lead_s:
            if not joining or now_s < window.start_s:
                yield from self._jobs(command, step, window, now_s)
            step += 1
        self._next_step, self.wake_s = step, window.start_s - lead_s

    def _cycle(self, command: Command, now_s: float) -> int:
        return math.floor((now_s + self._lease.offset_s) / command.schedule.cycle_s)

    def _window(self, command: Command, step: int) -> TimeWindow:
        schedule, (cycle, part) = command.schedule, divmod(step, len(_PARTS))
        if part == _SWEEP:
            window = schedule.quiet_period(cycle)
        elif part == _CLIENTS:
            window = schedule.client_window(cycle)
        else:
            all_slots = schedule.beacon_window(cycle)
            ours_s = schedule.beacon_slot(cycle, command.slot).start_s
            before, after = TimeWindow(all_slots.start_s, ours_s), TimeWindow(ours_s, all_slots.stop_s)
            window = before if part == _BEFORE_OUR_SLOT else after
        return window.shifted(-self._lease.offset_s)

    def _jobs(self, command: Command, step: int, window: TimeWindow, now_s: float) -> Iterator[SensorJob]:
        """Yield the jobs of one step. A beacon is sent only if its slot ends within the lease."""
        schedule, (cycle, part) = command.schedule, divmod(step, len(_PARTS))
        guard_s, start_s = schedule.guard_s, window.start_s
        if part == _SWEEP:
            yield SweepJob(TimeWindow(start_s + guard_s, window.stop_s - guard_s))
        elif part == _CLIENTS:
            yield ListenJob(window)
        # With a larger clock error, the agent could send in another's slot, or miss a beacon unknowingly.
        elif self._lease.clock_error_s(now_s) <= guard_s / 2:
            turn = _turn(command, cycle)
            if part == _FROM_OUR_SLOT and schedule.has_turn(cycle, command.slot):
                if start_s + schedule.slot_s < self._lease.until_s:
                    starting = TimeWindow(start_s + guard_s, start_s + 2 * guard_s)
                    yield SendJob(starting, self._make_beacon(command), turn)
                start_s += schedule.slot_s
            yield ListenJob(TimeWindow(start_s, window.stop_s), turn, continues=part == _BEFORE_OUR_SLOT)


def _turn(command: Command, cycle: int) -> BeaconTurn:
    """Return a cycle's place in its round. The id includes the epoch, since site time changes with it."""
    number, index = divmod(cycle, command.schedule.turns)
    return BeaconTurn(zlib.crc32(f"{command.order[0]}:{number}".encode()), index, command.schedule.turns)
