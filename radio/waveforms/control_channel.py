"""The control channel's frequency and bandwidth, and the legal limits on its power and duty cycle."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from wscore.clock import Clock
from wscore.errors import InputError, suggest
from wscore.units import format_duration, format_frequency

CONTROL_FREQUENCY_HZ = 433.92e6
BEACON_POWER_DBM = 10.0
BANDWIDTH_HZ = 26e3
"""The beacon's 99% occupied bandwidth."""
CONTROL_SAMPLE_RATE_HZ = 250e3


@dataclass(frozen=True)
class DutyCycle:
    """A limit of `share` of any `window_s` seconds on the air. The defaults are Europe's at 433 MHz."""

    share: float = 0.1
    window_s: float = 3600.0
    silence_s: float = 0.0
    """The shortest silence after each burst."""

    def __post_init__(self) -> None:
        if not (0 < self.share <= 1 and 0 < self.window_s < math.inf and 0 <= self.silence_s < math.inf):
            raise InputError(
                f"{self} is not a valid limit", "Give a share over 0 and up to 1, and finite times."
            )

    def shortest_interval_s(self, airtime_s: float) -> float:
        """Return the shortest period for regular bursts: max(airtime / share, airtime + silence)."""
        return max(airtime_s / self.share, airtime_s + self.silence_s)


@dataclass(frozen=True)
class RegionalLimits:
    """A region's band, radiated power and duty cycle for a beacon with no licence. `title` is the rule."""

    title: str
    low_hz: float
    high_hz: float
    max_power_dbm: float
    duty: DutyCycle

    def covers(self, frequency_hz: float) -> bool:
        """Return whether a beacon at this frequency is inside the band. One across an edge is refused."""
        half_hz = BANDWIDTH_HZ / 2
        lowest_hz, highest_hz = self.low_hz + half_hz, self.high_hz - half_hz
        inside = lowest_hz <= frequency_hz <= highest_hz
        if not inside and self.low_hz - half_hz < frequency_hz < self.high_hz + half_hz:
            cause = f"a beacon at {format_frequency(frequency_hz)} lies across the edge of the band"
            fix = f"Keep it from {format_frequency(lowest_hz)} to {format_frequency(highest_hz)}."
            raise InputError(cause, fix)
        return inside


REGIONAL_LIMITS = {
    "eu": RegionalLimits("ERC Recommendation 70-03", 433.05e6, 434.79e6, BEACON_POWER_DBM, DutyCycle()),
    # The rule asks for a silence of 30 times the burst, which is a share of 1/31, and of at least 10 s.
    "us": RegionalLimits("47 CFR 15.231(e)", 433.05e6, 434.79e6, -22.4, DutyCycle(1 / 31, silence_s=10.0)),
}


def find_regional_limits(region: str) -> RegionalLimits:
    """Return the limits of a region, `eu` or `us`."""
    if (name := region.strip().lower()) not in REGIONAL_LIMITS:
        raise InputError(
            f"the limits of the region '{region}' are not known", suggest(name, list(REGIONAL_LIMITS))
        )
    return REGIONAL_LIMITS[name]


class DutyLimiter:
    """Records one transmitter's bursts, and delays the next to keep a `DutyCycle` in a sliding window.

    `earlier` has the end and the airtime of the bursts before it was made, oldest first. `save` is given the
    same of each new burst, before that is sent.
    """

    def __init__(
        self,
        clock: Clock,
        limit: DutyCycle | None = None,
        earlier: Iterable[tuple[float, float]] = (),
        save: Callable[[float, float], None] = lambda stop_s, airtime_s: None,
    ) -> None:
        self._limit = limit or DutyCycle()
        self._clock, self._save = clock, save
        self._bursts = deque(earlier)
        self._used_s = sum(airtime_s for _, airtime_s in self._bursts)
        self._free_from_s = self._bursts[-1][0] + self._limit.silence_s if self._bursts else -math.inf

    def wait_s(self, airtime_s: float) -> float:
        """Return the seconds until a burst of length `airtime_s` may start."""
        limit, now_s = self._limit, self._clock.now_s()
        allowed_s = limit.share * limit.window_s
        if airtime_s > allowed_s:
            cause = f"a burst of {format_duration(airtime_s)} is more than the duty cycle ever allows"
            raise InputError(cause, "Shorten the frame.")
        while self._bursts and self._bursts[0][0] <= now_s - limit.window_s:
            self._used_s -= self._bursts.popleft()[1]
        start_s, excess_s = max(now_s, self._free_from_s), self._used_s + airtime_s - allowed_s
        for stop_s, length_s in self._bursts:
            if excess_s <= 1e-9:
                break
            # This burst must be outside the window that ends with the new burst.
            start_s, excess_s = max(start_s, stop_s + limit.window_s - airtime_s), excess_s - length_s
        return start_s - now_s

    def acquire(self, airtime_s: float) -> None:
        """Sleep until a burst of length `airtime_s` may start, and record it."""
        self._clock.sleep(self.wait_s(airtime_s))
        stop_s = self._clock.now_s() + airtime_s
        self._save(stop_s, airtime_s)
        self._bursts.append((stop_s, airtime_s))
        self._used_s += airtime_s
        self._free_from_s = stop_s + self._limit.silence_s
