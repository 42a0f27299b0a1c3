"""The parts of commands and reports that order probes and give their results. See docs/probes.md.

Only an agent whose session name ends in `PROBING_SESSION` is sent an order, and it reports on probes only
while it has one. So a controller or agent from before probes never meets these keys.
"""

from typing import Annotated, Self

from pydantic import Field, model_validator

from wsradio.network.schedule import TimeWindow
from wsradio.network.values import Count, Dbm, SiteTime, WireModel

PROBING_SESSION = "+probes"
MAX_PROBE_SLOTS = 128
_MIN_GUARD_S = 0.003
"""A slot must leave time to tune and to capture, even where clocks are better than this."""
_SLOT_GUARDS = 4

_SlotIndex = Annotated[int, Field(ge=0, lt=MAX_PROBE_SLOTS)]


def probe_guard_s(site_guard_s: float) -> float:
    """Return the guard time of a site's probe slots."""
    return max(site_guard_s, _MIN_GUARD_S)


def probe_window_s(slots: int, guard_s: float) -> float:
    """Return the length of a window: a guard for the radios to stop, the slots, and two before the sweep."""
    return (1 + _SLOT_GUARDS * slots + 2) * guard_s


class ProbeSlot(WireModel):
    """What an agent does in one slot: it sends a probe at `power_dbm`, or with no power it listens."""

    index: _SlotIndex
    channel: Count
    power_dbm: Dbm | None = None


class ProbeOrder(WireModel):
    """A round of probes: a window from `start_s`, in which the agent's data radios are silent.

    A slot lasts four guards. The probe is on the air after the first, and is measured in the third.
    """

    round: Count
    start_s: SiteTime
    guard_s: Annotated[float, Field(ge=_MIN_GUARD_S, le=10)]
    slot_count: Annotated[int, Field(ge=1, le=MAX_PROBE_SLOTS)]
    slots: Annotated[tuple[ProbeSlot, ...], Field(max_length=MAX_PROBE_SLOTS)] = ()
    """This agent's slots, in order."""

    @model_validator(mode="after")
    def _check_slots(self) -> Self:
        indices = [slot.index for slot in self.slots]
        if indices != sorted(set(indices)) or any(index >= self.slot_count for index in indices):
            raise ValueError("the slots are out of order, or outside the window")
        return self

    @property
    def window(self) -> TimeWindow:
        """The whole window, in site time."""
        return TimeWindow(self.start_s, self.start_s + probe_window_s(self.slot_count, self.guard_s))

    def slot_window(self, index: int) -> TimeWindow:
        """Return one slot, in site time."""
        start_s = self.start_s + (1 + _SLOT_GUARDS * index) * self.guard_s
        return TimeWindow(start_s, start_s + _SLOT_GUARDS * self.guard_s)


class ProbeResult(WireModel):
    """One slot's result: the power that was sent, or the level that was measured.

    If the probe was not `heard`, its level was under this one.
    """

    index: _SlotIndex
    dbm: Dbm
    heard: bool = True


class ProbeReport(WireModel):
    """An agent's promise that its data radios are silent in a round's window, and its results so far."""

    round: Count
    results: Annotated[tuple[ProbeResult, ...], Field(max_length=MAX_PROBE_SLOTS)] = ()
    done: bool = False
