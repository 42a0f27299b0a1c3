"""Turns the site's cycle into jobs for an agent's sensor, on the agent's own clock."""

import math
import zlib
from collections.abc import Callable, Iterator

from radio.waveforms.beacon import BeaconFrame
from wsradio.network.agent.lease import Lease
from wsradio.network.agent.probing import ProbeSchedule
from wsradio.network.agent.sweep_order import SweepOrder
from wsradio.network.jobs import BeaconTurn, ListenJob, SendJob, SensorCapabilities, SensorJob, SweepJob
from wsradio.network.messages import Command
from wsradio.network.schedule import TimeWindow

_SWEEP, _BEFORE_OUR_SLOT, _FROM_OUR_SLOT, _CLIENTS, _BACKGROUND = _PARTS = range(5)
_MAX_LEAD_S = 0.25
_SPREAD_LEAD_S = 0.4
"""A slow sensor needs this long to tune to its first hop before a quiet period."""


class SensorSchedule:
    """Issues each cycle's jobs: sweep, listen to beacons, send our own, listen to clients, and sweep again.

    A step is one of a cycle's five parts, counted from cycle 0. Each job is issued just before its window, so
    that a beacon's content is current when it is sent. Only a sensor whose sweep is spread, in the `order`
    given, has the last part. `make_beacon` is given the command, the cycle and the slot's end, and returns
    None if no beacon may be sent.
    """

    def __init__(
        self,
        lease: Lease,
        sensor: SensorCapabilities | None,
        order: SweepOrder | None,
        probes: ProbeSchedule,
        make_beacon: Callable[[Command, int, float], BeaconFrame | None],
    ) -> None:
        self._lease, self._sensor, self._order, self._make_beacon = lease, sensor, order, make_beacon
        self._probes = probes
        self._next_step: int | None = None
        self._step_s = math.inf
        self.wake_s = math.inf

    def restart(self) -> None:
        """Find the next step again, after a change of the schedule or of the controller's clock."""
        self._next_step, self._step_s = None, -math.inf if self._sensor else math.inf

    def next_quiet_period(self, now_s: float) -> TimeWindow:
        """Return the current quiet period, or else the next one. If the site has none, it never begins."""
        assert self._lease.command
        if not (schedule := self._lease.command.schedule).has_quiet_periods:
            return TimeWindow(math.inf, math.inf)
        quiet = schedule.quiet_period(self._cycle(self._lease.command, now_s))
        quiet = quiet.shifted(-self._lease.offset_s)
        return quiet if now_s < quiet.stop_s else quiet.shifted(schedule.cycle_s)

    def due(self, now_s: float) -> Iterator[SensorJob]:
        """Yield the jobs that start soon, and set `wake_s`. After a gap, skip those that are late."""
        if not (command := self._lease.command):
            return
        yield from self._probes.due(now_s)
        # The sensor takes its jobs in order, so the sweep must wait until the last probe has been issued.
        probing = self._probes.wake_s - now_s < command.schedule.pause_s / 2
        if now_s >= self._step_s and not probing:
            yield from self._steps(command, now_s)
        self.wake_s = min(self._probes.wake_s, math.inf if probing else self._step_s)

    def _steps(self, command: Command, now_s: float) -> Iterator[SensorJob]:
        lead_s = min(command.schedule.pause_s / 2, _SPREAD_LEAD_S if self._order else _MAX_LEAD_S)
        first_step = len(_PARTS) * self._cycle(command, now_s)
        step = first_step if self._next_step is None else max(self._next_step, first_step)
        joining = step != self._next_step
        while True:
            if self._has_part(step % len(_PARTS)):
                if now_s < (window := self._window(command, step)).start_s - lead_s:
                    break
                if not joining or now_s < window.start_s or step % len(_PARTS) == _BACKGROUND:
                    yield from self._jobs(command, step, window, lead_s, now_s)
            step += 1
        self._next_step, self._step_s = step, window.start_s - lead_s

    def _has_part(self, part: int) -> bool:
        assert self._sensor
        return (
            self._order is not None if part == _BACKGROUND else part == _SWEEP or self._sensor.control_channel
        )

    def _cycle(self, command: Command, now_s: float) -> int:
        return math.floor((now_s + self._lease.offset_s) / command.schedule.cycle_s)

    def _window(self, command: Command, step: int) -> TimeWindow:
        schedule, (cycle, part) = command.schedule, divmod(step, len(_PARTS))
        if part == _SWEEP:
            window = schedule.quiet_period(cycle)
        elif part == _CLIENTS:
            window = schedule.client_window(cycle)
        elif part == _BACKGROUND:
            before = (
                schedule.client_window(cycle) if self._has_part(_CLIENTS) else schedule.quiet_period(cycle)
            )
            window = TimeWindow(before.stop_s, schedule.quiet_period(cycle + 1).start_s)
        else:
            all_slots = schedule.beacon_window(cycle)
            ours_s = schedule.beacon_slot(cycle, command.slot).start_s
            before, after = TimeWindow(all_slots.start_s, ours_s), TimeWindow(ours_s, all_slots.stop_s)
            window = before if part == _BEFORE_OUR_SLOT else after
        return window.shifted(-self._lease.offset_s)

    def _jobs(
        self, command: Command, step: int, window: TimeWindow, lead_s: float, now_s: float
    ) -> Iterator[SensorJob]:
        """Yield the jobs of one step. A beacon is sent only if its slot ends within the lease."""
        schedule, (cycle, part) = command.schedule, divmod(step, len(_PARTS))
        guard_s, start_s = schedule.guard_s, window.start_s
        if part == _SWEEP:
            if schedule.has_quiet_periods:
                channels, urgent = (
                    self._order.for_quiet_period(start_s, schedule.cycle_s) if self._order else (None, 0)
                )
                yield SweepJob(
                    TimeWindow(start_s + guard_s, window.stop_s - guard_s), channels, urgent=urgent
                )
        elif part == _BACKGROUND:
            assert self._order
            channels = self._order.for_background(start_s)
            stop_s = self._probes.first_silence(TimeWindow(window.stop_s, math.inf), now_s).start_s
            yield SweepJob(TimeWindow(start_s, stop_s - lead_s), channels, quiet=False)
        elif part == _CLIENTS:
            yield ListenJob(window)
        # With a larger clock error, the agent could send in another's slot, or miss a beacon unknowingly.
        elif self._lease.clock_error_s(now_s) <= guard_s / 2:
            turn = _turn(command, cycle)
            if part == _FROM_OUR_SLOT and schedule.has_turn(cycle, command.slot):
                stop_s = start_s + schedule.slot_s
                if stop_s < self._lease.until_s and (frame := self._make_beacon(command, cycle, stop_s)):
                    yield SendJob(TimeWindow(start_s + guard_s, start_s + 2 * guard_s), frame, turn)
                start_s += schedule.slot_s
            yield ListenJob(TimeWindow(start_s, window.stop_s), turn, continues=part == _BEFORE_OUR_SLOT)


def _turn(command: Command, cycle: int) -> BeaconTurn:
    """Return a cycle's place in its round. The id includes the epoch, since site time changes with it."""
    number, index = divmod(cycle, command.schedule.turns)
    round_id = zlib.crc32(f"{command.order[0]}:{number}".encode())
    return BeaconTurn(round_id, index, command.schedule.turns, cycle)
