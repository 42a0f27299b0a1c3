"""The radio that sweeps for incumbents and works the control channel."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import replace

from measure.findings import ChannelFinding
from measure.plans import format_channels
from measure.rssi.bursts import BurstKind
from measure.rssi.meter import measure_rssi
from measure.rules import meets_thresholds
from measure.sensing.sweep import sense_radio
from radio.capture import Capture, Tuning
from radio.interface import STREAM_BLOCK_SAMPLES, Radio, SampleBlock
from radio.waveforms.beacon import airtime_s, send_frame
from radio.waveforms.control_channel import CONTROL_SAMPLE_RATE_HZ, DutyLimiter
from wscore.errors import InputError, RadioError, WsradioError
from wscore.units import from_db, to_db
from wsradio.network.jobs import (
    BeaconTurn,
    ListenDone,
    ListenJob,
    ReceivedFrame,
    SendDone,
    SendJob,
    SensorFailed,
    SensorJob,
    SensorResult,
    SweepDone,
    SweepJob,
)
from wsradio.network.site import Site

_CONTROL_BLOCK_SAMPLES = 1 << 15
FALSE_ALARM = 1e-6
"""For each channel and sweep. One false alarm closes a channel to the whole site."""


class Sensor:
    """`reopen` closes a radio that has failed, and gives it back newly opened."""

    def __init__(self, site: Site, radio: Radio, reopen: Callable[[Radio], Radio] | None = None) -> None:
        self._site, self.radio, self._clock = site, radio, radio.clock
        self._frequency_hz = site.settings.control_channel.frequency_mhz * 1e6
        self._guard_s = site.schedule.guard_s
        self._limiter = DutyLimiter(radio.clock)
        self._undecoded: tuple[BeaconTurn | None, list[Capture], bool] | None = None
        self.cancelled = threading.Event()
        self._reopen = reopen
        self._failure = ""
        self._check_calibrated()

    @property
    def can_send(self) -> bool:
        """Whether it is known to reach the control channel's power."""
        if not (self.radio.info.transmit and self.radio.transmit_allowed):
            return False
        reach_dbm = max_output_dbm(self.radio, self._frequency_hz)
        return reach_dbm is not None and reach_dbm >= self._site.settings.control_channel.power_dbm

    def perform(self, job: SensorJob, post: Callable[[SensorResult], None]) -> None:
        """Wait for the job's window and do it. A radio's failure is a result like any other."""
        # The clients' window comes once in a cycle, and is the job whose loss matters least.
        if self._failure and isinstance(job, ListenJob) and job.turn is None:
            self._recover()
        if failure := self._failure or self._attempt(job, post):
            fault = f"The sensor failed: {failure}"
            post(
                SweepDone(job.window.start_s, (), fault) if isinstance(job, SweepJob) else SensorFailed(fault)
            )
            if isinstance(job, ListenJob):
                self._undecoded = None
                post(ListenDone(job, (), None))

    def _attempt(self, job: SensorJob, post: Callable[[SensorResult], None]) -> str:
        try:
            if isinstance(job, SweepJob):
                self._wait_until(job.window.start_s)
                sweep_quiet_period(self._site, self.radio, job, self.cancelled, post)
            elif isinstance(job, SendJob):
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

    def _send(self, job: SendJob, post: Callable[[SensorResult], None]) -> None:
        """A frame that would be late, or over the duty cycle, is dropped: it would hit the next slot."""
        in_time = self.can_send and self._wait_until(job.window.start_s) <= job.window.stop_s
        if in_time and not self.cancelled.is_set() and not self._limiter.wait_s(airtime_s(job.frame)):
            sending = send_frame(self.radio, job.frame, self._frequency_hz, self._limiter)
            self._wait_until(sending.stop_s)
            post(SendDone(job))

    def _listen(self, job: ListenJob, post: Callable[[SensorResult], None]) -> None:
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


def _decode(job: ListenJob, pieces: list[list[Capture]], whole: bool) -> ListenDone:
    hearings = [measure_rssi(piece) for piece in pieces if piece]
    bursts = [burst for hearing in hearings for burst in hearing.bursts]
    frames = tuple(ReceivedFrame(burst.frame, burst.rssi, burst.start_s) for burst in bursts if burst.frame)
    spoilt = any(h.gaps for h in hearings) or any(burst.kind is BurstKind.COLLISION for burst in bursts)
    levels_dbm = [hearing.sensitivity for hearing in hearings if hearing.sensitivity is not None]
    return ListenDone(job, frames, max(levels_dbm) if whole and levels_dbm and not spoilt else None)


class QuietPeriodOverError(RadioError):
    """The sweep was too slow. Nothing is wrong with the radio."""


def sweep_quiet_period(
    site: Site, radio: Radio, job: SweepJob, cancelled: threading.Event, post: Callable[[SweepDone], None]
) -> None:
    """Posts each incumbent as soon as it is known, and then all the findings."""
    start_s = job.window.start_s
    findings = sense_radio(
        _QuietPeriodRadio(radio, job.window.stop_s, cancelled),
        list(site.channels.values()),
        dwell_s=site.settings.timers.dwell_s,
        false_alarm=FALSE_ALARM,
        gain_db=radio.receiver.default_gain_db,
        on_occupied=lambda finding: post(SweepDone(start_s, (finding,))),
    )
    found, fault = list(findings.channels), findings.failure or ""
    # With no database, sensing alone protects the incumbents, and must be as keen as the rules ask.
    vacant = (finding for finding in found if finding.state == "vacant")
    dull = [f for f in vacant if findings.unit != "dBm" or not meets_thresholds(f, site.rules)]
    if dull and site.settings.database is None:
        found = [finding for finding in found if finding not in dull]
        numbers = format_channels(finding.channel.number for finding in dull)
        fault = fault or f"Sensing misses the rules' thresholds on {numbers}. Raise timers.dwell_s."
    post(
        SweepDone(
            start_s, tuple(_subtract_receiver_noise(radio, found, findings.unit)), fault, findings.trace
        )
    )


def _subtract_receiver_noise(
    radio: Radio, found: list[ChannelFinding], unit: str
) -> Iterator[ChannelFinding]:
    """Each level becomes the ambient interference: what there is over the receiver's own noise."""
    known = radio.profile.calibration(radio.tuning) if radio.profile and unit == "dBm" else None
    own_mw_per_hz = None
    if known and known.noise_dbfs_per_hz is not None and known.dbm_at_full_scale is not None:
        own_mw_per_hz = from_db(known.noise_dbfs_per_hz + known.dbm_at_full_scale)
    for finding in found:
        if finding.level is None or own_mw_per_hz is None:
            yield replace(finding, level=None)
        else:
            own_mw = own_mw_per_hz * finding.channel.width_hz
            yield replace(finding, level=to_db(from_db(finding.level) - own_mw))


class _QuietPeriodRadio(Radio):
    """A radio that fails once the quiet period is over, since it would then hear the network itself."""

    def __init__(self, radio: Radio, stop_s: float, cancelled: threading.Event) -> None:
        super().__init__(radio.info, radio.clock)
        self.profile = radio.profile
        self._radio, self._stop_s, self._cancelled = radio, stop_s, cancelled

    def stream(
        self, duration_s: float | None = None, block_samples: int = STREAM_BLOCK_SAMPLES
    ) -> Iterator[Capture]:
        for capture in self._radio.stream(duration_s, block_samples):
            if capture.time_s + capture.duration_s > self._stop_s or self._cancelled.is_set():
                cause = "The sweep did not fit in the quiet period"
                raise QuietPeriodOverError(cause, "Raise timers.quiet_s.")
            yield capture

    def _tune(self, wanted: Tuning) -> Tuning:
        return self._radio.tune(wanted.frequency_hz, wanted.sample_rate_hz, wanted.gain_db)

    def _restart(self) -> None:
        self._radio._restart()

    def _read(self, count: int) -> SampleBlock | None:
        return self._radio._read(count)


def max_output_dbm(radio: Radio, frequency_hz: float) -> float | None:
    """At full scale, or None where its calibration does not say."""
    if radio.profile is None or not radio.transmitter.reaches(frequency_hz):
        return None
    outputs_dbm = (
        radio.profile.output_dbm_at_full_scale(frequency_hz, g) for g in radio.transmitter.gains_db
    )
    return max((output_dbm for output_dbm in outputs_dbm if output_dbm is not None), default=None)
