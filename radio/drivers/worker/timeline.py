"""When samples were taken, worked out from when they arrived.

Most radios stamp nothing and report no losses. But samples are taken at a steady rate, and can only arrive
late, never early. So the promptest arrivals date the whole stream, however much has queued on the way, and a
stream that falls behind and stays behind has lost samples.
"""

import math

# Far more than a crystal and the computer's clock can differ by.
_DRIFT = 1e-3
_WARM_UP_S = 1.0
# How much more than could have been queued is read, still late, before samples count as lost.
_PATIENCE_S = 0.25
_HOPELESS_S = 3.0


class Timeline:
    def __init__(self, sample_rate_hz: float, started_s: float, jitter_s: float) -> None:
        self.count = 0
        self._rate_hz = sample_rate_hz
        self._started_s = started_s
        self._jitter_s = jitter_s
        # When the latest sample would have arrived with nothing in its way.
        self._due_s = math.inf
        self._late_s = 0.0
        self._worst_late_s = 0.0
        self._unconfirmed_s = 0.0

    def add(self, count: int, arrived_s: float) -> None:
        duration_s = count / self._rate_hz
        self.count += count
        self._due_s = min(arrived_s, self._due_s + duration_s * (1 + _DRIFT))
        self._late_s = arrived_s - self._due_s
        # A radio with long buffers can only lose a whole one.
        if self._late_s <= max(self._jitter_s, duration_s / 2):
            self._worst_late_s = self._unconfirmed_s = 0.0
        else:
            self._worst_late_s = max(self._worst_late_s, self._late_s)
            self._unconfirmed_s += duration_s

    @property
    def complete(self) -> bool:
        """Whether the latest samples came on time, which shows that none before them is missing."""
        return not self._unconfirmed_s

    @property
    def broken(self) -> bool:
        """Whether the stream is still late after all that could have been queued has been read."""
        return self._unconfirmed_s > self._worst_late_s + _PATIENCE_S or self._late_s > _HOPELESS_S

    def arrival_s(self, index: int) -> float:
        """When a sample would have arrived with nothing in its way."""
        return self._due_s - (self.count - index) / self._rate_hz

    def earliest_s(self, index: int) -> float:
        """Like `arrival_s`, but not fooled by a young stream in which nothing has yet come promptly."""
        if self.count > _WARM_UP_S * self._rate_hz:
            return self.arrival_s(index)
        return min(self.arrival_s(index), self._started_s + index / self._rate_hz)
