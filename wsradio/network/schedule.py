"""When things happen. Each cycle holds a quiet period, a beacon window and a window for clients.

Times are site time: the controller's monotonic clock, set to UTC when it starts, so that the cycle keeps
its place across a restart. The idle time is spread between the three parts, for radios to analyse in.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field, model_validator

from radio.waveforms.beacon import MAX_PAYLOAD_BYTES, MAX_SENDER_BYTES, BeaconFrame, airtime_s
from wscore.clock import Clock
from wscore.errors import InputError
from wsradio.network.values import Seconds, WireModel

CLIENT_SLOTS = 24
REQUEST_BYTES = 11
_REQUEST_AIRTIME_S = airtime_s(BeaconFrame("x" * MAX_SENDER_BYTES, None, bytes(REQUEST_BYTES)))
_MIN_IDLE_FRACTION = 0.3
_BEACON_FIELD_LIMIT = 2**16
"""A beacon has 16 bits for each count, and for the milliseconds of the guard and the slot."""

_SlotSeconds = Annotated[float, Field(gt=0, le=(_BEACON_FIELD_LIMIT - 1) / 1e3)]
_SlotCount = Annotated[int, Field(ge=1, lt=_BEACON_FIELD_LIMIT)]


class CycleSchedule(WireModel):
    """The cycle that a whole site keeps to. The functions below turn it into times."""

    cycle_s: Seconds
    quiet_s: Seconds
    guard_s: _SlotSeconds
    slot_s: _SlotSeconds
    slots: _SlotCount
    turns: _SlotCount
    """How many cycles it takes for every access point to have had a slot."""

    @model_validator(mode="after")
    def _check_fit(self) -> Self:
        if idle_s(self) <= 0:
            raise ValueError("its parts do not fit in its cycle")
        return self

    def has_slot(self, slot: int) -> bool:
        return slot < min(self.slots * self.turns, _BEACON_FIELD_LIMIT)


@dataclass(frozen=True)
class TimeWindow:
    start_s: float
    stop_s: float

    def shifted(self, by_s: float) -> "TimeWindow":
        return TimeWindow(self.start_s + by_s, self.stop_s + by_s)


def site_time_offset_s(clock: Clock) -> float:
    """What a controller that starts now adds to its monotonic clock."""
    return clock.utc().timestamp() - clock.now_s()


def make_schedule(names: list[str], cycle_s: float, quiet_s: float, guard_s: float) -> CycleSchedule:
    """A slot for each access point, in as few cycles as they fit."""
    longest = max(names, key=lambda name: len(name.encode()))
    slot_s = round(airtime_s(BeaconFrame(longest, None, bytes(MAX_PAYLOAD_BYTES))) + 2 * guard_s, 3)
    fixed_s = quiet_s + CLIENT_SLOTS * _client_slot_s(guard_s)
    room = math.floor(((1 - _MIN_IDLE_FRACTION) * cycle_s - fixed_s) / slot_s)
    if room < 1:
        needed_s = math.ceil((fixed_s + slot_s) / (1 - _MIN_IDLE_FRACTION) * 10) / 10
        cause = f"a cycle of {cycle_s:g} s has no room for the quiet period, a beacon and the clients"
        raise InputError(cause, f"Raise cycle_s to {needed_s:g}, or lower quiet_s or guard_s.")
    turns = math.ceil(len(names) / room)
    slots = math.ceil(len(names) / turns)
    return CycleSchedule(
        cycle_s=cycle_s, quiet_s=quiet_s, guard_s=guard_s, slot_s=slot_s, slots=slots, turns=turns
    )


def quiet_period(schedule: CycleSchedule, cycle: int) -> TimeWindow:
    return TimeWindow(0.0, schedule.quiet_s).shifted(cycle * schedule.cycle_s)


def beacon_window(schedule: CycleSchedule, cycle: int) -> TimeWindow:
    start_s = quiet_period(schedule, cycle).stop_s + idle_s(schedule)
    return TimeWindow(start_s, start_s + schedule.slots * schedule.slot_s)


def beacon_slot(schedule: CycleSchedule, cycle: int, slot: int) -> TimeWindow:
    start_s = beacon_window(schedule, cycle).start_s + slot % schedule.slots * schedule.slot_s
    return TimeWindow(start_s, start_s + schedule.slot_s)


def has_turn(schedule: CycleSchedule, cycle: int, slot: int) -> bool:
    return cycle % schedule.turns == slot // schedule.slots


def client_window(schedule: CycleSchedule, cycle: int) -> TimeWindow:
    start_s = beacon_window(schedule, cycle).stop_s + idle_s(schedule)
    return TimeWindow(start_s, start_s + CLIENT_SLOTS * _client_slot_s(schedule.guard_s))


def client_slot(schedule: CycleSchedule, cycle: int, slot: int) -> TimeWindow:
    length_s = _client_slot_s(schedule.guard_s)
    return TimeWindow(0.0, length_s).shifted(client_window(schedule, cycle).start_s + slot * length_s)


def idle_s(schedule: CycleSchedule) -> float:
    """The pause after each part of the cycle."""
    clients_s = CLIENT_SLOTS * _client_slot_s(schedule.guard_s)
    return (schedule.cycle_s - schedule.quiet_s - schedule.slots * schedule.slot_s - clients_s) / 3


def _client_slot_s(guard_s: float) -> float:
    return _REQUEST_AIRTIME_S + 2 * guard_s
