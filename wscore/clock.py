"""Time, injected: whatever waits or expires takes a clock, so that simulations need not wait."""

import time
from datetime import UTC, datetime, timedelta
from typing import Protocol

VIRTUAL_EPOCH = datetime(2025, 1, 1, tzinfo=UTC)


class Clock(Protocol):
    def now_s(self) -> float:
        """Monotonic seconds from an arbitrary start. Timers and leases use this."""

    def utc(self) -> datetime:
        """The date, for records only: it can jump."""

    def sleep(self, duration_s: float) -> None:
        """Wait. A duration of zero or less returns at once."""


class SystemClock:
    def now_s(self) -> float:
        return time.monotonic()

    def utc(self) -> datetime:
        return datetime.now(UTC)

    def sleep(self, duration_s: float) -> None:
        time.sleep(max(duration_s, 0.0))


class VirtualClock:
    """A clock that moves only when it is slept on."""

    def __init__(self, start_s: float = 0.0, epoch: datetime = VIRTUAL_EPOCH) -> None:
        self._now_s = start_s
        self._epoch = epoch

    def now_s(self) -> float:
        return self._now_s

    def utc(self) -> datetime:
        return self._epoch + timedelta(seconds=self._now_s)

    def sleep(self, duration_s: float) -> None:
        self._now_s += max(duration_s, 0.0)
