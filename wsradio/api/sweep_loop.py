"""Sweeping one live radio again and again, through its failures. `watch` and `monitor` both run on this."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace

from measure.findings import ChannelFinding, Findings
from measure.occupancy.history import SweepRecord, from_ms, to_ms
from measure.rules import ChannelPermission, merge_whitespaces
from radio.interface import Radio
from radio.sources import RadioSet
from wscore.clock import Clock, SystemClock
from wscore.errors import RadioError, WsradioError
from wscore.units import format_duration
from wsradio.api.sense import SenseRequest
from wsradio.api.sense_result import SensedChannel, SenseResult
from wsradio.api.sources import open_source

STALL_S = 7.0
"""A radio that gives no samples for this long is taken to hang."""
RETRY_DELAYS_S = (1.0, 2.0, 4.0)
"""The waits before a radio that failed is tried again. The last one repeats."""
_PROBE_EVERY_S = 2.0
"""Between sweeps a few samples are taken this often, so that a long interval does not hide a failure."""
_PROBE_S = 0.001
_LATE_MS = 2000
"""A sweep that starts this much after its time leaves a gap, as when the computer was asleep."""


class _StoppedError(Exception):
    """Leaves a sweep part-way."""


class SweepLoop:
    """One radio, and what carries over from sweep to sweep. Use it in a `with` block, which closes the radio.

    A real radio that was given by name is opened again after a failure. `sim_clock` is the clock of a
    simulated one that is given by name, and is virtual by default.
    """

    def __init__(
        self,
        source: str | Radio | None,
        request: SenseRequest,
        interval_s: float,
        *,
        whole_channels: bool,
        bias_tee: bool,
        sim_clock: Clock | None,
        on_progress: Callable[[float], None] | None = None,
    ) -> None:
        self.radio: Radio | None = None
        self.stop = threading.Event()
        """Any thread may set this to end `sweeps`."""
        self._source, self._request, self._interval_s = source, request, interval_s
        self._whole_channels, self._bias_tee, self._on_progress = whole_channels, bias_tee, on_progress
        self._sim_clock = sim_clock
        self._clock: Clock = SystemClock()
        self._opened = ExitStack()
        self._latest: tuple[SenseResult, SweepRecord] | None = None
        self._last_busy_s: dict[int, float] = {}
        self._deadline_s = math.inf
        self._listening = False
        self._heard_s = self._resumed_s = self._ended_s = -math.inf

    def __enter__(self) -> "SweepLoop":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def open(self) -> Radio:
        """Return the radio, and open it first if it is not open."""
        if self.radio is None:
            opening = open_source(self._source, RadioSet(self._sim_clock), bias_tee=self._bias_tee)
            self.radio = radio = self._opened.enter_context(opening)
            self._opened.callback(setattr, radio, "on_samples", radio.on_samples)
            radio.on_samples, self._clock = self._note_samples, radio.clock
            # After a failure, another radio that is attached must not be taken for this one.
            self._source = self._source or radio.info.source
        return self.radio

    def close(self) -> None:
        """Close the radio, unless the caller opened it."""
        self.radio = None
        with suppress(RadioError):
            self._opened.close()

    @property
    def is_stalled(self) -> bool:
        """Whether samples were asked for, and none has come for `STALL_S`. Any thread may ask."""
        return self._listening and self._clock.now_s() - self._heard_s > STALL_S

    def sweeps(
        self, duration_s: float | None = None, *, unattended: bool = False
    ) -> Iterator[tuple[SenseResult, SweepRecord]]:
        """Yield each sweep, and one with every channel unknown for each try that fails.

        The first sweep is finished even if it takes longer than `duration_s`. If it fails, the error is
        raised, unless `unattended` is set and the fault is the radio's.
        """
        failures, due_s = 0, -math.inf
        with suppress(_StoppedError):
            while True:
                try:
                    self._wait_until(due_s, probing=not failures)
                    radio = self.open()
                    started_s = self._clock.now_s()
                    swept = self._sweep(radio)
                except Exception as error:
                    if not self._outlasts(error, unattended):
                        raise
                    started_s, swept = self._clock.now_s(), self.failed_sweep(str(error) or repr(error))
                if self._latest is None and duration_s is not None:
                    self._deadline_s = started_s + duration_s
                self._latest = swept
                yield swept
                failures, due_s = (failures + 1 if swept[0].failure else 0), started_s + self._interval_s
                if failures:
                    if isinstance(self._source, str) and not swept[0].simulated:
                        self.close()
                    due_s = self._clock.now_s() + RETRY_DELAYS_S[min(failures, len(RETRY_DELAYS_S)) - 1]

    def failed_sweep(self, failure: str) -> tuple[SenseResult, SweepRecord]:
        """Return a sweep of this moment in which every channel is unknown. Any thread may call this."""
        last, channels = self._latest and self._latest[0], self._request.live_channels
        unknown = tuple(ChannelFinding(channel, "unknown", reason="the radio failed") for channel in channels)
        simulated = bool(last and last.simulated)
        findings = Findings(last.unit if last else "dBFS", unknown, simulated=simulated, failure=failure)
        source, description = (last.source, last.description) if last else (str(self._source), "")
        now_ms = to_ms(self._clock.utc())
        result = self._request.result(findings, channels, source, description, from_ms(now_ms))
        return result, result.to_record(now_ms, now_ms, now_ms)

    def _outlasts(self, error: Exception, unattended: bool) -> bool:
        """Whether the loop goes on after an error. Unattended, nothing ends one that has got going."""
        if self._latest is None:
            return unattended and isinstance(error, RadioError)
        return isinstance(error, WsradioError) or (unattended and not isinstance(error, _StoppedError))

    def _sweep(self, radio: Radio) -> tuple[SenseResult, SweepRecord]:
        """Sweep once, and work out the time that the sweep stands for."""
        started_s, time_ms = self._listen(), to_ms(self._clock.utc())
        try:
            result = self._request.sweep(radio, self._whole_channels, self._on_progress)
        finally:
            self._listening = False
        result = self._after_availability_check(replace(result, time=from_ms(time_ms)))
        until_ms = time_ms + round(1e3 * (self._heard_s - started_s))
        since_ms = time_ms + round(1e3 * max(self._resumed_s - started_s, 0.0))
        if self._latest and not self._latest[1].failure and self._resumed_s <= self._ended_s:
            # The pause since the last sweep counts with this one.
            pause_ms = time_ms - self._latest[1].until_ms
            if -_LATE_MS <= pause_ms <= 1e3 * self._interval_s + _LATE_MS:
                since_ms = min(self._latest[1].until_ms, until_ms)
        self._ended_s = self._heard_s
        return result, result.to_record(time_ms, since_ms, until_ms)

    def _after_availability_check(self, result: SenseResult) -> SenseResult:
        """Keep a channel closed until the rules' availability check has passed since it was last busy."""
        check_s, now_s = result.rules.timers.availability_check_s if result.rules else 0, self._clock.now_s()

        def checked(sensed: SensedChannel) -> SensedChannel:
            if sensed.reading.activity(result.protect_faint) == "busy":
                self._last_busy_s[sensed.channel] = now_s
            if sensed.usable and now_s - self._last_busy_s.get(sensed.channel, -math.inf) < check_s:
                why = f"occupied in the last {format_duration(check_s)}"
                return replace(sensed, usable=False, max_eirp_dbm=None, restriction=why)
            return sensed

        channels = tuple(map(checked, result.channels))
        permissions = (
            ChannelPermission(result.plan.channel(c.channel), c.usable, c.max_eirp_dbm) for c in channels
        )
        return replace(result, channels=channels, whitespaces=merge_whitespaces(permissions))

    def _wait_until(self, due_s: float, *, probing: bool) -> None:
        """Wait for the next sweep. Raise `RadioError` if a probe fails meanwhile."""
        until_s = min(due_s, self._deadline_s)
        if not isinstance(self._clock, SystemClock):
            self._clock.sleep(until_s - self._clock.now_s())
        else:
            while (left_s := until_s - self._clock.now_s()) > 0:
                self.stop.wait(min(left_s, _PROBE_EVERY_S))
                self._check_running()
                if probing and self.radio and left_s > _PROBE_EVERY_S:
                    self._listen()
                    try:
                        self.radio.capture(_PROBE_S)
                    finally:
                        self._listening = False
        self._check_running()

    def _listen(self) -> float:
        """Start timing the wait for samples, and return the time."""
        self._heard_s = self._clock.now_s()
        self._listening = True
        return self._heard_s

    def _note_samples(self) -> None:
        if self._listening:
            now_s = self._clock.now_s()
            if now_s - self._heard_s > STALL_S:
                self._resumed_s = now_s
            self._heard_s = now_s
            self._check_running()

    def _check_running(self) -> None:
        if self.stop.is_set() or self._clock.now_s() >= self._deadline_s:
            raise _StoppedError
