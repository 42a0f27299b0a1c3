"""Reading a radio continuously, finding lost samples, and discarding samples from before a retune.

Most radios give no timestamps and report no losses, so `SampleTimeline` works out both from the arrival
times. In `ReceiveBuffer`, new samples are *unconfirmed* until the timeline shows that none before them was
lost. Those from before the last restart or retune are then dropped, and the rest join the *backlog*, which
the caller reads. All times are on `perf_counter`.
"""

import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from time import perf_counter

from radio.arrivals import ArrivalLog
from radio.capture import Tuning
from radio.drivers.driver import Driver, SamplesLost
from radio.drivers.faults import CHECK_CABLE, DeviceError, lower_rate_fix

# The relative rate error allowed between the radio's crystal and the computer's clock.
_MAX_DRIFT = 1e-3
# At the start of a stream every sample may have been queued, so arrival times are not yet trusted.
_WARM_UP_S = 1.0
# Samples count as lost when the stream is still late this long after any queue would have emptied.
_LOSS_MARGIN_S = 0.25
_MAX_LATE_S = 3.0

# A radio that sends nothing for this long has failed.
STALL_S = 2.0
# The limits on the samples that are kept for a slow reader.
BACKLOG_S = 4.0
BACKLOG_BYTES = 128 << 20
# A read fails if samples arrive for this long, but none of them can be kept.
_NO_VALID_SAMPLES_S = 8.0
# A stream that nobody has read for this long is stopped.
_IDLE_S = 10.0
# A longer pause between reads does not count towards _NO_VALID_SAMPLES_S.
_MAX_PAUSE_S = 1.0
_MAX_POLL_S = 0.1


class SampleTimeline:
    """Estimates when a stream's samples were taken, and whether any were lost, from arrival times.

    Samples are taken at a steady rate, and can arrive late but never early. So the time at which the newest
    is due follows the earliest arrivals: due = min(arrived, previous due + duration · (1 + drift)). A queue
    makes the stream late for a while. A stream that stays late has lost samples.
    """

    def __init__(self, sample_rate_hz: float, started_s: float, jitter_s: float) -> None:
        self.count = 0
        self._rate_hz = sample_rate_hz
        self._started_s = started_s
        self._jitter_s = jitter_s
        # When the newest sample would have arrived with no queueing.
        self._due_s = math.inf
        self._late_s = 0.0
        self._worst_late_s = 0.0
        self._unconfirmed_s = 0.0

    def add(self, count: int, arrived_s: float) -> None:
        """Record that `count` samples arrived at `arrived_s`."""
        duration_s = count / self._rate_hz
        self.count += count
        self._due_s = min(arrived_s, self._due_s + duration_s * (1 + _MAX_DRIFT))
        self._late_s = arrived_s - self._due_s
        # A radio with long buffers can only lose a whole one.
        if self._late_s <= max(self._jitter_s, duration_s / 2):
            self._worst_late_s = self._unconfirmed_s = 0.0
        else:
            self._worst_late_s = max(self._worst_late_s, self._late_s)
            self._unconfirmed_s += duration_s

    @property
    def on_time(self) -> bool:
        """Whether the newest samples arrived on time, which shows that none before them was lost."""
        return not self._unconfirmed_s

    @property
    def lost_samples(self) -> bool:
        """Whether the stream is still late after all that could have been queued has been read."""
        return self._unconfirmed_s > self._worst_late_s + _LOSS_MARGIN_S or self._late_s > _MAX_LATE_S

    def arrival_s(self, index: int) -> float:
        """Return when the sample `index` would have arrived with no queueing."""
        return self._due_s - (self.count - index) / self._rate_hz

    def earliest_s(self, index: int) -> float:
        """Return `arrival_s`, bounded by the start time for the first second, when all may be queued."""
        if self.count > _WARM_UP_S * self._rate_hz:
            return self.arrival_s(index)
        return min(self.arrival_s(index), self._started_s + index / self._rate_hz)


@dataclass(frozen=True)
class _Chunk:
    """The bytes of consecutive samples. `index` is that of the first, counting lost samples too."""

    index: int
    data: memoryview


class ReceiveBuffer:
    """Tunes a driver, keeps its stream running, and buffers up to `BACKLOG_S` of valid samples."""

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        # The settings last asked for, and those that the device really has.
        self._wanted: Tuning | None = None
        self._applied: Tuning | None = None
        self._rate_hz = 1.0
        self._timeline: SampleTimeline | None = None
        self._failure: DeviceError | None = None
        # When the last retune has settled, when the caller last read, and when a sample was last kept.
        self._settled_s = self._last_read_s = self._last_kept_s = 0.0
        self._silent_for_s = 0.0
        # Samples from before this are dropped. None once a later one has come.
        self._valid_from_s: float | None = None
        self._unconfirmed: list[_Chunk] = []
        self._backlog: deque[_Chunk] = deque()
        self._backlog_bytes = 0
        # The backlog has indices of its own, which continue when the device's stream is restarted.
        self._next_kept = 0
        self._next_read: int | None = None
        self._kept_until_s: float | None = None

    @property
    def streaming(self) -> bool:
        """Whether the device is sending samples, so that `drain` must be called without a pause."""
        return self._timeline is not None or (self._driver.streams_when_idle and not self._failure)

    def tune(self, wanted: Tuning, quickly: bool = False) -> Tuning:
        """Apply the settings that changed, and return those that the device really has."""
        before = self._applied
        if before and wanted in (before, self._wanted):
            return before
        asked, same_rate = wanted, False
        if before and self._wanted and wanted.sample_rate_hz in (self._rate_hz, self._wanted.sample_rate_hz):
            # A radio rounds its rate. Asking again for the exact or the rounded rate changes nothing.
            asked, same_rate = replace(wanted, sample_rate_hz=self._rate_hz), True
            wanted = replace(wanted, sample_rate_hz=self._wanted.sample_rate_hz)
        if not (same_rate and self._driver.streams_through_retune and quickly == self._driver.hops_quickly):
            self._stop(flush=False)
        self._driver.hops_quickly = quickly
        # A failure leaves the settings unknown, and then all of them are applied again.
        self._applied = None
        applied = self._driver.tune(asked, before)
        self._wanted, self._applied, self._rate_hz = wanted, applied, applied.sample_rate_hz
        timing = self._driver.timing
        settle_s = timing.quick_settle_s if quickly and timing.quick_settle_s else timing.settle_s
        self._settled_s = max(self._settled_s, perf_counter()) + settle_s
        return applied

    def restart(self) -> float:
        """Discard all samples so far. Return the seconds until the first that will be kept."""
        self._backlog.clear()
        self._backlog_bytes, self._next_read, self._kept_until_s = 0, None, None
        self._last_kept_s = asked_s = perf_counter()
        self._resume()
        self._last_read_s = perf_counter()
        self._keep_from(asked_s)
        return max(self._settled_s - perf_counter(), 0.0)

    def read(self, count: int, should_yield: Callable[[], bool]) -> tuple[bytes, int] | None:
        """Return `count` samples, or fewer before a gap, and the number lost before them.

        Return None if `should_yield()` becomes true while waiting. The caller then asks again.
        """
        size = self._driver.sample_bytes
        # The backlog drops its oldest samples when full, so a read may wait for only part of it.
        wanted_bytes = min(count, self._capacity_bytes // size // 2) * size
        if perf_counter() - self._last_read_s > _MAX_PAUSE_S:
            self._last_kept_s = perf_counter()
        while self._backlog_bytes < wanted_bytes and not (self._backlog and self._failure):
            self._resume()
            self._last_read_s = perf_counter()
            if self._last_read_s - max(self._last_kept_s, self._settled_s) > _NO_VALID_SAMPLES_S:
                raise DeviceError("keeps losing samples", lower_rate_fix())
            if should_yield():
                return None
            self.drain()
        self._last_read_s = perf_counter()
        return self._take(wanted_bytes)

    def time_stream(self, duration_s: float) -> ArrivalLog:
        """Discard samples for `duration_s`, or until the device reports a loss, and return their arrivals."""
        self._resume()
        arrivals, until_s = ArrivalLog(), perf_counter() + duration_s
        with suppress(SamplesLost):
            while perf_counter() < until_s:
                if data := self._driver.read():
                    arrivals.add(len(data) // self._driver.sample_bytes, perf_counter())
        self._stop(flush=True)
        return arrivals

    def suspend(self) -> None:
        """Stop receiving, so that the device can transmit. The next read starts again, after a gap."""
        self._stop(flush=True)
        self._applied = None

    def drain(self) -> None:
        """Read what the device has now. A failure is raised only after the samples before it are read."""
        try:
            if not self._timeline:
                if self.streaming:
                    self._driver.read()
            elif perf_counter() - self._last_read_s > _IDLE_S or not self._poll(self._timeline):
                self._stop(flush=True)
        except DeviceError as failure:
            self._failure, self._timeline = self._failure or failure, None

    @property
    def _capacity_bytes(self) -> int:
        return min(round(BACKLOG_S * self._rate_hz) * self._driver.sample_bytes, BACKLOG_BYTES)

    def _resume(self) -> None:
        """Raise any stored failure. Otherwise tune and start the stream, if that is needed."""
        if self._failure:
            raise self._failure
        if not self._applied and self._wanted:
            self.tune(self._wanted)
        if not self._timeline:
            started_s = self._driver.start()
            self._timeline = SampleTimeline(self._rate_hz, started_s, self._driver.timing.jitter_s)
            self._silent_for_s, self._last_kept_s = -self._driver.timing.start_s, perf_counter()
            self._keep_from(started_s)

    def _keep_from(self, time_s: float) -> None:
        self._valid_from_s = max(time_s, self._settled_s) + self._driver.timing.latency_s

    def _stop(self, *, flush: bool) -> None:
        timeline, self._timeline = self._timeline, None
        self._unconfirmed.clear()
        if timeline:
            self._driver.stop(flush=flush or not timeline.on_time)

    def _poll(self, timeline: SampleTimeline) -> bool:
        """Read once from the device. Return False if samples were lost, so that the stream must restart."""
        before_s = perf_counter()
        try:
            data = self._driver.read()
        except SamplesLost:
            return False
        now_s = perf_counter()
        # Time in which this process was not running does not count towards a stall.
        self._silent_for_s = 0.0 if data else self._silent_for_s + min(now_s - before_s, _MAX_POLL_S)
        if self._silent_for_s > STALL_S:
            raise DeviceError(f"sent no samples for {STALL_S:g} s", CHECK_CABLE)
        if not data:
            return True
        self._unconfirmed.append(_Chunk(timeline.count, memoryview(data)))
        timeline.add(len(data) // self._driver.sample_bytes, now_s)
        if timeline.on_time:
            for chunk in self._unconfirmed:
                self._keep(chunk, timeline)
            self._unconfirmed.clear()
        return not timeline.lost_samples

    def _keep(self, chunk: _Chunk, timeline: SampleTimeline) -> None:
        """Add the valid part of a chunk to the backlog. After a restart, skip the indices of the gap."""
        size, stale = self._driver.sample_bytes, 0
        if self._valid_from_s is not None:
            stale = max(math.ceil((self._valid_from_s - timeline.earliest_s(chunk.index)) * self._rate_hz), 0)
            if stale * size >= len(chunk.data):
                return
            self._valid_from_s = None
            if self._kept_until_s is not None:
                missed_s = timeline.arrival_s(chunk.index + stale) - self._kept_until_s
                self._next_kept += max(round(missed_s * self._rate_hz), 1)
        data = chunk.data[stale * size :]
        self._backlog.append(_Chunk(self._next_kept, data))
        if self._next_read is None:
            self._next_read = self._next_kept
        self._next_kept += len(data) // size
        self._backlog_bytes += len(data)
        self._kept_until_s = timeline.arrival_s(chunk.index + len(chunk.data) // size)
        self._last_kept_s = perf_counter()
        while self._backlog_bytes > self._capacity_bytes and len(self._backlog) > 1:
            self._backlog_bytes -= len(self._backlog.popleft().data)

    def _take(self, wanted_bytes: int) -> tuple[bytes, int]:
        """Remove bytes from the backlog, up to the next gap. Also return the samples lost before them."""
        assert self._next_read is not None
        lost, size = self._backlog[0].index - self._next_read, self._driver.sample_bytes
        self._next_read += lost
        pieces: list[memoryview] = []
        while wanted_bytes and self._backlog and self._backlog[0].index == self._next_read:
            data = self._backlog.popleft().data
            pieces.append(data[:wanted_bytes])
            taken_bytes = len(pieces[-1])
            self._next_read += taken_bytes // size
            self._backlog_bytes -= taken_bytes
            wanted_bytes -= taken_bytes
            if taken_bytes < len(data):
                self._backlog.appendleft(_Chunk(self._next_read, data[taken_bytes:]))
        return b"".join(pieces), lost
