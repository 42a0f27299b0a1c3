"""Real and virtual clocks. Code that waits or expires takes a `Clock`, so simulations need not wait."""

import time
from datetime import UTC, datetime, timedelta
from typing import Protocol

VIRTUAL_EPOCH = datetime(2025, 1, 1, tzinfo=UTC)


class Clock(Protocol):
    """A source of time that can also wait."""

    def now_s(self) -> float:
        """Return monotonic seconds from an arbitrary start. Timers and leases use this."""

    def utc(self) -> datetime:
        """Return the date and time. It can jump, so use it only for records."""

    def sleep(self, duration_s: float) -> None:
        """Wait. A duration of zero or less returns at once."""


class SystemClock:
    """The computer's own clock."""

    def now_s(self) -> float:
        return time.monotonic()

    def utc(self) -> datetime:
        return datetime.now(UTC)

    def sleep(self, duration_s: float) -> None:
        time.sleep(max(duration_s, 0.0))


class VirtualClock:
    """A simulated clock. `sleep` advances it and returns at once, and nothing else advances it."""

    def __init__(self, start_s: float = 0.0, epoch: datetime = VIRTUAL_EPOCH) -> None:
        self._now_s = start_s
        self._epoch = epoch

    def now_s(self) -> float:
        return self._now_s

    def utc(self) -> datetime:
        return self._epoch + timedelta(seconds=self._now_s)

    def sleep(self, duration_s: float) -> None:
        self._now_s += max(duration_s, 0.0)
