"""The time-division cycle that a whole site keeps.

    | quiet period | pause | beacon slots | pause | client slots | pause |

In the quiet period no radio of the site transmits, and every agent sweeps for incumbents. The three pauses
are equal, and give the sensors time to analyse what they have received. A site without sensors has no
quiet periods.

Times are site time: the controller's monotonic clock, set to UTC when it starts. Cycle n starts at
n·cycle_s, so the cycle keeps its phase when the controller restarts.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field, model_validator

from radio.waveforms.beacon import MAX_PAYLOAD_BYTES, MAX_SENDER_BYTES, BeaconFrame, airtime_s
from wscore.clock import Clock
from wscore.errors import InputError
from wsradio.network.values import Seconds, WireModel

CLIENT_SLOTS = 24
REQUEST_BYTES = 11
NO_QUIET_PERIOD_S = 0.001
"""Stands for none, because the protocol needs a length over zero."""
_REQUEST_AIRTIME_S = airtime_s(BeaconFrame("x" * MAX_SENDER_BYTES, None, bytes(REQUEST_BYTES)))
_MIN_IDLE_FRACTION = 0.3
_SHORT_RETUNES_S = 0.54
"""Time for two retunes of a dongle behind rtl_tcp."""
_SHORT_CYCLE_QUIET_PERIODS = 5.5 / 0.6
_BEACON_FIELD_LIMIT = 2**16
"""A beacon has 16 bits for each count, and for the milliseconds of the guard and the slot."""

_SlotSeconds = Annotated[float, Field(gt=0, le=(_BEACON_FIELD_LIMIT - 1) / 1e3)]
_SlotCount = Annotated[int, Field(ge=1, lt=_BEACON_FIELD_LIMIT)]


@dataclass(frozen=True)
class TimeWindow:
    """An interval of time, on site time or on one machine's own clock."""

    start_s: float
    stop_s: float

    def shifted(self, by_s: float) -> "TimeWindow":
        """Return the same interval, `by_s` later."""
        return TimeWindow(self.start_s + by_s, self.stop_s + by_s)


class CycleSchedule(WireModel):
    """The lengths of a cycle's parts. Its methods give their windows in site time, by cycle number."""

    cycle_s: Seconds
    quiet_s: Seconds
    guard_s: _SlotSeconds
    """The allowance for timing error, at each end of a slot or a quiet period."""
    slot_s: _SlotSeconds
    slots: _SlotCount
    """Beacon slots in one cycle."""
    turns: _SlotCount
    """Cycles in one round, in which every access point has one beacon slot."""

    @model_validator(mode="after")
    def _check_fit(self) -> Self:
        if self.pause_s <= 0:
            raise ValueError("its parts do not fit in its cycle")
        return self

    @property
    def pause_s(self) -> float:
        """The idle time after each of the cycle's three parts."""
        clients_s = CLIENT_SLOTS * _client_slot_s(self.guard_s)
        return (self.cycle_s - self.quiet_s - self.slots * self.slot_s - clients_s) / 3

    @property
    def has_quiet_periods(self) -> bool:
        """Whether the site falls silent in each cycle, which needs some time between the two guards."""
        return self.quiet_s > 2 * self.guard_s

    def has_slot(self, slot: int) -> bool:
        """Return whether a round has a beacon slot of this number."""
        return slot < min(self.slots * self.turns, _BEACON_FIELD_LIMIT)

    def has_turn(self, cycle: int, slot: int) -> bool:
        """Return whether the round's beacon slot `slot` falls in this cycle."""
        return cycle % self.turns == slot // self.slots

    def quiet_period(self, cycle: int) -> TimeWindow:
        """Return the window in which the whole site is silent."""
        return TimeWindow(0.0, self.quiet_s).shifted(cycle * self.cycle_s)

    def beacon_window(self, cycle: int) -> TimeWindow:
        """Return the window that holds all of a cycle's beacon slots."""
        start_s = self.quiet_period(cycle).stop_s + self.pause_s
        return TimeWindow(start_s, start_s + self.slots * self.slot_s)

    def beacon_slot(self, cycle: int, slot: int) -> TimeWindow:
        """Return the position of a beacon slot in this cycle, whether or not it has its turn."""
        start_s = self.beacon_window(cycle).start_s + slot % self.slots * self.slot_s
        return TimeWindow(start_s, start_s + self.slot_s)

    def client_window(self, cycle: int) -> TimeWindow:
        """Return the window that holds all of a cycle's client slots."""
        start_s = self.beacon_window(cycle).stop_s + self.pause_s
        return TimeWindow(start_s, start_s + CLIENT_SLOTS * _client_slot_s(self.guard_s))

    def client_slot(self, cycle: int, slot: int) -> TimeWindow:
        """Return one of the slots that clients choose among at random (slotted ALOHA)."""
        length_s = _client_slot_s(self.guard_s)
        return TimeWindow(0.0, length_s).shifted(self.client_window(cycle).start_s + slot * length_s)


def make_schedule(names: list[str], cycle_s: float, quiet_s: float, guard_s: float) -> CycleSchedule:
    """Return the schedule that gives each named access point a beacon slot, in the fewest cycles.

    A slot holds the longest possible beacon and two guards. At least 30% of the cycle stays idle.
    """
    longest = max(names, key=lambda name: len(name.encode()))
    slot_s = round(airtime_s(BeaconFrame(longest, None, bytes(MAX_PAYLOAD_BYTES))) + 2 * guard_s, 3)
    fixed_s = quiet_s + CLIENT_SLOTS * _client_slot_s(guard_s)
    max_slots = math.floor(((1 - _MIN_IDLE_FRACTION) * cycle_s - fixed_s) / slot_s)
    if max_slots < 1:
        needed_s = math.ceil((fixed_s + slot_s) / (1 - _MIN_IDLE_FRACTION) * 10) / 10
        cause = f"a cycle of {cycle_s:g} s has no room for the quiet period, a beacon and the clients"
        raise InputError(cause, f"Raise cycle_s to {needed_s:g}, or lower quiet_s or guard_s.")
    turns = math.ceil(len(names) / max_slots)
    slots = math.ceil(len(names) / turns)
    return CycleSchedule(
        cycle_s=cycle_s, quiet_s=quiet_s, guard_s=guard_s, slot_s=slot_s, slots=slots, turns=turns
    )


def short_schedule(names: list[str], guard_s: float, dwell_s: float) -> CycleSchedule | None:
    """Return a schedule with many short quiet periods: by default 0.6 s in every 5.5 s.

    The quiet period holds three hops of the slowest kind of dongle, and leaves equipment 0.4 s to resume
    within a second. Return None if the guard or the dwell is too long for such a cycle.
    """
    quiet_s = round(_SHORT_RETUNES_S + 2 * guard_s + dwell_s, 3)
    with suppress(InputError):
        if quiet_s <= 1:
            return make_schedule(names, round(_SHORT_CYCLE_QUIET_PERIODS * quiet_s, 3), quiet_s, guard_s)
    return None


def site_time_offset_s(clock: Clock) -> float:
    """Return what a controller that starts now adds to its monotonic clock to get site time."""
    return clock.utc().timestamp() - clock.now_s()


def _client_slot_s(guard_s: float) -> float:
    return _REQUEST_AIRTIME_S + 2 * guard_s
