"""When samples were taken, worked out from when they arrived.

Most radios stamp nothing and report no losses. But samples are taken at a steady rate, and can only arrive
late, never early. So the promptest arrivals date the whole stream, however much has queued on the way, and a
stream that falls behind and stays behind has lost samples.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from time import perf_counter

from radio.capture import Tuning
from radio.drivers.driver import Driver, SamplesLost
from radio.drivers.faults import CHECK_CABLE, LOWER_RATE, DeviceError

# Far more than a crystal and the computer's clock can differ by.
_DRIFT = 1e-3
_WARM_UP_S = 1.0
# How much more than could have been queued is read, still late, before samples count as lost.
_PATIENCE_S = 0.25
_HOPELESS_S = 3.0


class SampleTimeline:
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


STALL_S = 2.0
BACKLOG_S = 4.0
BACKLOG_BYTES = 128 << 20
# A read gives up when samples come, but for this long none that can be kept.
_STARVED_S = 8.0
# A stream that nobody has read for this long is stopped.
_IDLE_S = 10.0
# A caller that was away for longer has not been starved meanwhile.
_LONGEST_PAUSE_S = 1.0
_LONGEST_POLL_S = 0.1


@dataclass(frozen=True)
class _Chunk:
    index: int
    """Of its first sample, counting those that were lost."""
    data: memoryview


class ReceiveBuffer:
    def __init__(self, device: Driver) -> None:
        self._device = device
        # What was last asked for, and what the device made of it.
        self._wanted: Tuning | None = None
        self._applied: Tuning | None = None
        self._rate_hz = 1.0
        self._timeline: SampleTimeline | None = None
        self._failure: DeviceError | None = None
        # When the last change of settings is over, the caller last read, and a sample was last kept.
        self._settled_s = self._asked_s = self._fed_s = 0.0
        self._silent_for_s = 0.0
        # Samples from before this are dropped. None once a later one has come.
        self._fresh_s: float | None = None
        self._unconfirmed: list[_Chunk] = []
        self._backlog: deque[_Chunk] = deque()
        self._backlog_bytes = 0
        # The backlog has indices of its own, which run on from one of the device's streams to the next.
        self._next_kept = 0
        self._next_read: int | None = None
        self._kept_until_s: float | None = None

    @property
    def streaming(self) -> bool:
        return self._timeline is not None

    def tune(self, wanted: Tuning) -> Tuning:
        before = self._applied
        if before and wanted in (before, self._wanted):
            return before
        asked, same_rate = wanted, False
        if before and self._wanted and wanted.sample_rate_hz in (self._rate_hz, self._wanted.sample_rate_hz):
            # A radio rounds its rate. Asking again for either figure is no change.
            asked, same_rate = replace(wanted, sample_rate_hz=self._rate_hz), True
            wanted = replace(wanted, sample_rate_hz=self._wanted.sample_rate_hz)
        if not (same_rate and self._device.streams_through_retune):
            self._stop(flush=False)
        # A failure leaves the settings unknown, and then all of them are applied again.
        self._applied = None
        applied = self._device.tune(asked, before)
        self._wanted, self._applied, self._rate_hz = wanted, applied, applied.sample_rate_hz
        self._settled_s = max(self._settled_s, perf_counter()) + self._device.timing.settle_s
        return applied

    def restart(self) -> float:
        """Forget every sample so far. Returns how long it is until the first that will be kept."""
        self._backlog.clear()
        self._backlog_bytes, self._next_read, self._kept_until_s = 0, None, None
        self._asked_s = self._fed_s = perf_counter()
        self._resume()
        self._keep_from(self._asked_s)
        return max(self._settled_s - perf_counter(), 0.0)

    def read(self, count: int, should_yield: Callable[[], bool]) -> tuple[bytes, int] | None:
        """`count` samples, or fewer before a gap, and how many were lost before them. None is "ask again"."""
        size = self._device.sample_bytes
        # The backlog drops its oldest samples when full, so a read may wait for only part of it.
        wanted_bytes = min(count, self._capacity_bytes // size // 2) * size
        if perf_counter() - self._asked_s > _LONGEST_PAUSE_S:
            self._fed_s = perf_counter()
        while self._backlog_bytes < wanted_bytes and not (self._backlog and self._failure):
            self._resume()
            self._asked_s = perf_counter()
            if self._asked_s - max(self._fed_s, self._settled_s) > _STARVED_S:
                raise DeviceError("keeps losing samples", LOWER_RATE)
            if should_yield():
                return None
            self.drain()
        self._asked_s = perf_counter()
        return self._take(wanted_bytes)

    def suspend(self) -> None:
        """Give the device up to the transmitter. The next read sets it up again, after a gap."""
        self._stop(flush=True)
        self._applied = None

    def drain(self) -> None:
        """Take what the device has. A failure is kept until the samples before it have been read."""
        try:
            if not self._timeline:
                self._device.idle()
            elif perf_counter() - self._asked_s > _IDLE_S or not self._poll(self._timeline):
                self._stop(flush=True)
        except DeviceError as failure:
            self._failure, self._timeline = self._failure or failure, None

    @property
    def _capacity_bytes(self) -> int:
        return min(round(BACKLOG_S * self._rate_hz) * self._device.sample_bytes, BACKLOG_BYTES)

    def _resume(self) -> None:
        if self._failure:
            raise self._failure
        if not self._applied and self._wanted:
            self.tune(self._wanted)
        if not self._timeline:
            started_s = self._device.start()
            self._timeline = SampleTimeline(self._rate_hz, started_s, self._device.timing.jitter_s)
            self._silent_for_s = 0.0
            self._keep_from(started_s)

    def _keep_from(self, time_s: float) -> None:
        self._fresh_s = max(time_s, self._settled_s) + self._device.timing.latency_s

    def _stop(self, *, flush: bool) -> None:
        timeline, self._timeline = self._timeline, None
        self._unconfirmed.clear()
        if timeline:
            self._device.stop(flush=flush or not timeline.complete)

    def _poll(self, timeline: SampleTimeline) -> bool:
        """False once samples have been lost. Only a new stream can then be dated."""
        before_s = perf_counter()
        try:
            data = self._device.read()
        except SamplesLost:
            return False
        now_s = perf_counter()
        # Time in which this process was not running is not held against the radio.
        self._silent_for_s = 0.0 if data else self._silent_for_s + min(now_s - before_s, _LONGEST_POLL_S)
        if self._silent_for_s > STALL_S:
            raise DeviceError(f"sent no samples for {STALL_S:g} s", CHECK_CABLE)
        if not data:
            return True
        self._unconfirmed.append(_Chunk(timeline.count, memoryview(data)))
        timeline.add(len(data) // self._device.sample_bytes, now_s)
        if timeline.complete:
            for chunk in self._unconfirmed:
                self._keep(chunk, timeline)
            self._unconfirmed.clear()
        return not timeline.broken

    def _keep(self, chunk: _Chunk, timeline: SampleTimeline) -> None:
        size, stale = self._device.sample_bytes, 0
        if self._fresh_s is not None:
            stale = max(math.ceil((self._fresh_s - timeline.earliest_s(chunk.index)) * self._rate_hz), 0)
            if stale * size >= len(chunk.data):
                return
            self._fresh_s = None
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
        self._fed_s = perf_counter()
        while self._backlog_bytes > self._capacity_bytes and len(self._backlog) > 1:
            self._backlog_bytes -= len(self._backlog.popleft().data)

    def _take(self, wanted_bytes: int) -> tuple[bytes, int]:
        assert self._next_read is not None
        lost, size = self._backlog[0].index - self._next_read, self._device.sample_bytes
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
