"""The radio that sweeps for incumbents and works the control channel."""

import threading
from collections.abc import Callable

from measure.rssi import BurstKind, hear
from radio.capture import Capture, Tuning
from radio.interface import Radio
from radio.waveforms.beacon import CONTROL_SAMPLE_RATE_HZ, DutyLimiter, airtime_s, send_frame
from wscore.errors import InputError, RadioError, WsradioError
from wsradio.network.radios.jobs import (
    Heard,
    HeardFrame,
    Listen,
    Send,
    SensorFailed,
    SensorJob,
    SensorResult,
    Sent,
    Sweep,
    Swept,
    Turn,
)
from wsradio.network.radios.power import most_dbm
from wsradio.network.radios.sweeping import QuietPeriodOverError, sweep
from wsradio.network.site import Site

_CONTROL_BLOCK_SAMPLES = 1 << 15


class Sensor:
    """`reopen` closes a radio that has failed, and gives it back newly opened."""

    def __init__(self, site: Site, radio: Radio, reopen: Callable[[Radio], Radio] | None = None) -> None:
        self._site, self.radio, self._clock = site, radio, radio.clock
        self._frequency_hz = site.settings.control_channel.frequency_mhz * 1e6
        self._guard_s = site.schedule.guard_s
        self._limiter = DutyLimiter(radio.clock)
        self._undecoded: tuple[Turn | None, list[Capture], bool] | None = None
        self.cancelled = threading.Event()
        self._reopen = reopen
        self._failure = ""
        self._check_calibrated()

    @property
    def can_send(self) -> bool:
        """Whether it is known to reach the control channel's power."""
        if not (self.radio.info.transmit and self.radio.transmit_allowed):
            return False
        reach_dbm = most_dbm(self.radio, self._frequency_hz)
        return reach_dbm is not None and reach_dbm >= self._site.settings.control_channel.power_dbm

    def perform(self, job: SensorJob, post: Callable[[SensorResult], None]) -> None:
        """Wait for the job's window and do it. A radio's failure is a result like any other."""
        # The clients' window comes once in a cycle, and is the job whose loss matters least.
        if self._failure and isinstance(job, Listen) and job.turn is None:
            self._recover()
        if failure := self._failure or self._attempt(job, post):
            fault = f"The sensor failed: {failure}"
            post(Swept(job.window.start_s, (), fault) if isinstance(job, Sweep) else SensorFailed(fault))
            if isinstance(job, Listen):
                self._undecoded = None
                post(Heard(job, (), None))

    def _attempt(self, job: SensorJob, post: Callable[[SensorResult], None]) -> str:
        try:
            if isinstance(job, Sweep):
                self._wait_until(job.window.start_s)
                sweep(self._site, self.radio, job, self.cancelled, post)
            elif isinstance(job, Send):
                self._send(job, post)
            else:
                self._listen(job, post)
        except WsradioError as error:
            if self._reopen and isinstance(error, RadioError) and not isinstance(error, QuietPeriodOverError):
                self._failure = str(error)
            return str(error)
        return ""

    def _recover(self) -> None:
        assert self._reopen
        try:
            self.radio = self._reopen(self.radio)
            self._check_calibrated()  # What was plugged in may be another device.
            self._failure = ""
        except WsradioError as error:
            self._failure = str(error)

    def _check_calibrated(self) -> None:
        radio, tuning = self.radio, self._tune_to_control_channel()
        calibration = radio.profile.calibration(tuning) if radio.profile else None
        if calibration is None or calibration.dbm_at_full_scale is None:
            source = radio.info.source
            cause = f"{source} is not calibrated at the control channel, so it cannot measure links"
            raise InputError(cause, "Run wsradio calibrate-receiver.")

    def _wait_until(self, time_s: float) -> float:
        self._clock.sleep(time_s - self._clock.now_s())
        return self._clock.now_s()

    def _send(self, job: Send, post: Callable[[SensorResult], None]) -> None:
        """A frame that would be late, or over the duty cycle, is dropped: it would hit the next slot."""
        in_time = self.can_send and self._wait_until(job.window.start_s) <= job.window.stop_s
        if in_time and not self.cancelled.is_set() and not self._limiter.wait_s(airtime_s(job.frame)):
            sending = send_frame(self.radio, job.frame, self._frequency_hz, self._limiter)
            self._wait_until(sending.stop_s)
            post(Sent(job))

    def _listen(self, job: Listen, post: Callable[[SensorResult], None]) -> None:
        window, captures, whole = job.window, [], True
        if window.stop_s - window.start_s > self._guard_s:
            self._tune_to_control_channel()
            now_s = self._wait_until(window.start_s)
            whole = now_s <= window.start_s + self._guard_s
            if now_s < window.stop_s:
                for capture in self.radio.stream(window.stop_s - now_s, _CONTROL_BLOCK_SAMPLES):
                    if self.cancelled.is_set():
                        return
                    captures.append(capture)
        earlier, self._undecoded = self._undecoded, None
        if job.continues:
            self._undecoded = job.turn, captures, whole
        elif earlier and earlier[0] == job.turn:
            post(_decode(job, [earlier[1], captures], whole and earlier[2]))
        else:
            post(_decode(job, [captures], whole and job.turn is None))

    def _tune_to_control_channel(self) -> Tuning:
        limits = self.radio.receiver
        rate_hz = limits.lowest_rate_hz(CONTROL_SAMPLE_RATE_HZ)
        return self.radio.tune(self._frequency_hz, rate_hz, limits.default_gain_db)


def _decode(job: Listen, pieces: list[list[Capture]], whole: bool) -> Heard:
    hearings = [hear(piece) for piece in pieces if piece]
    bursts = [burst for hearing in hearings for burst in hearing.bursts]
    frames = tuple(HeardFrame(burst.frame, burst.rssi, burst.start_s) for burst in bursts if burst.frame)
    spoilt = any(h.gaps for h in hearings) or any(burst.kind is BurstKind.COLLISION for burst in bursts)
    levels_dbm = [hearing.sensitivity for hearing in hearings if hearing.sensitivity is not None]
    return Heard(job, frames, max(levels_dbm) if whole and levels_dbm and not spoilt else None)
