"""Noticing a suspend, during which the monotonic clock, and so every lease, stands still."""

import math

from wscore.clock import Clock

_LEAST_SLEEP_S = 0.25


class SleepWatch:
    """The date runs on. One that is set forward looks the same, and costs only an availability check."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._lead_s = math.inf

    def slept(self) -> bool:
        """Since the last call. The date is read between two times, so that a busy machine does not count."""
        clock = self._clock
        before_s, date_s, after_s = clock.now_s(), clock.utc().timestamp(), clock.now_s()
        last_lead_s, self._lead_s = self._lead_s, date_s - before_s
        return date_s - after_s > last_lead_s + _LEAST_SLEEP_S
