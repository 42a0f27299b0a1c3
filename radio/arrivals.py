"""Measuring a stream's true sample rate from the times at which its samples arrive.

Samples can arrive late, but never early. So on a plot of arrival time against the count of samples, all the
points lie on or above a line of slope 1 / rate, and queues and bursts do not move that line. The method is
that of Moon, Skelly and Towsley for the skew between two clocks.
"""

from bisect import bisect_left

import numpy as np

from wscore.arrays import Floats


class ArrivalLog:
    """The time of each arrival, and the number of samples that had come by then."""

    def __init__(self) -> None:
        self.count = 0
        self._times_s: list[float] = []
        self._counts: list[int] = []

    def add(self, count: int, arrived_s: float) -> None:
        """Record that `count` more samples arrived at `arrived_s`."""
        self.count += count
        self._times_s.append(arrived_s)
        self._counts.append(self.count)

    @property
    def span_s(self) -> float:
        """The time from the first arrival to the last."""
        return self._times_s[-1] - self._times_s[0] if self._times_s else 0.0

    @property
    def pauses_s(self) -> Floats:
        """The times between one arrival and the next."""
        return np.diff(np.array(self._times_s, float))

    def rate_hz(self, window_s: float) -> float:
        """Return the rate over the last `window_s`: that of the lower convex hull, at the middle count."""
        times_s, counts = self._last(window_s)
        if len(counts) < 2 or times_s[-1] == times_s[0]:
            return 0.0
        middle, low, high = (counts[0] + counts[-1]) / 2, 0, len(counts) - 1
        while True:
            slope = (times_s[high] - times_s[low]) / (counts[high] - counts[low])
            lowest = low + int(np.argmin((times_s - slope * counts)[low : high + 1]))
            if lowest in (low, high):
                return float(1 / slope) if slope > 0 else 0.0
            low, high = (lowest, high) if counts[lowest] < middle else (low, lowest)

    def keeps_rate(self, rate_hz: float, window_s: float, tolerance: float, parts: int = 5) -> bool:
        """Return whether the last `window_s` shows this rate, within the relative `tolerance`.

        The window is cut into equal `parts`. The least delay, time - count / rate, must be the same in each,
        to within what an error of `tolerance` builds up from the first part to the last.
        """
        times_s, counts = self._last(window_s)
        if not len(counts) or rate_hz <= 0:
            return False
        starts = np.searchsorted(times_s, times_s[-1] - window_s * np.arange(parts, 0, -1) / parts)
        if len(set(starts)) < parts:
            return False
        least_s = np.minimum.reduceat(times_s - counts / rate_hz, starts)
        return bool(np.ptp(least_s) <= tolerance * window_s * (parts - 1) / parts)

    def next_due_s(self, rate_hz: float, window_s: float) -> float:
        """Return when the next sample would arrive if it were as prompt as any in the last `window_s`."""
        times_s, counts = self._last(window_s)
        return float(np.min(times_s + (self.count - counts) / rate_hz))

    def _last(self, window_s: float) -> tuple[Floats, Floats]:
        first = bisect_left(self._times_s, self._times_s[-1] - window_s) if self._times_s else 0
        return np.array(self._times_s[first:], float), np.array(self._counts[first:], float)
