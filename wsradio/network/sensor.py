"""The sensor: the radio that sweeps for incumbents, and sends and receives on the control channel."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import replace

from measure.findings import ChannelFinding
from measure.plans import format_channels
from measure.rssi.bursts import BurstKind
from measure.rssi.meter import measure_rssi
from measure.rules import meets_thresholds
from measure.sensing.config import SensingConfig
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
"""The Pfa of one channel in one sweep. It is low because a false alarm closes a channel to the whole site."""


class Sensor:
    """Carries out `SensorJob`s on one radio, which must be calibrated at the control channel.

    `reopen` closes a failed radio and returns it newly opened. Setting `cancelled` ends the running job.
    """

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
        """Whether the radio may transmit, and is calibrated to reach the control channel's power."""
        if not (self.radio.info.transmit and self.radio.transmit_allowed):
            return False
        max_dbm = max_output_dbm(self.radio, self._frequency_hz)
        return max_dbm is not None and max_dbm >= self._site.settings.control_channel.power_dbm

    def perform(self, job: SensorJob, post: Callable[[SensorResult], None]) -> None:
        """Wait for the job's window, do the job, and `post` its results. A failure is posted, not raised."""
        # Reopening is slow, so it is tried once a cycle, in the clients' window, which matters least.
        if self._failure and isinstance(job, ListenJob) and job.turn is None:
            self._recover()
        if failure := self._failure or self._attempt(job, post):
            fault = f"The sensor failed: {failure}"
            is_sweep = isinstance(job, SweepJob)
            post(SweepDone(job.window.start_s, (), fault) if is_sweep else SensorFailed(fault))
            if isinstance(job, ListenJob):
                self._undecoded = None
                post(ListenDone(job, (), None))

    def _attempt(self, job: SensorJob, post: Callable[[SensorResult], None]) -> str:
        """Do a job, and return why it failed, or "". A fault of the radio also marks it for reopening."""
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
        """Open the failed radio again, and use it if it is calibrated."""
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
        """Sleep until this time, and return the time then."""
        self._clock.sleep(time_s - self._clock.now_s())
        return self._clock.now_s()

    def _send(self, job: SendJob, post: Callable[[SensorResult], None]) -> None:
        """Send a frame, unless it would be late and overlap the next slot, or exceed the duty cycle."""
        in_time = self.can_send and self._wait_until(job.window.start_s) <= job.window.stop_s
        if in_time and not self.cancelled.is_set() and not self._limiter.wait_s(airtime_s(job.frame)):
            sending = send_frame(self.radio, job.frame, self._frequency_hz, self._limiter)
            self._wait_until(sending.stop_s)
            post(SendDone(job))

    def _listen(self, job: ListenJob, post: Callable[[SensorResult], None]) -> None:
        """Record the job's window, and decode it together with the part before it, if there is one."""
        window, captures, complete = job.window, [], True
        if window.stop_s - window.start_s > self._guard_s:
            self._tune_to_control_channel()
            now_s = self._wait_until(window.start_s)
            complete = now_s <= window.start_s + self._guard_s
            if now_s < window.stop_s:
                for capture in self.radio.stream(window.stop_s - now_s, _CONTROL_BLOCK_SAMPLES):
                    if self.cancelled.is_set():
                        return
                    captures.append(capture)
        earlier, self._undecoded = self._undecoded, None
        if job.continues:
            self._undecoded = job.turn, captures, complete
        elif earlier and earlier[0] == job.turn:
            post(_decode(job, [earlier[1], captures], complete and earlier[2]))
        else:
            post(_decode(job, [captures], complete and job.turn is None))

    def _tune_to_control_channel(self) -> Tuning:
        limits = self.radio.receiver
        rate_hz = limits.lowest_rate_hz(CONTROL_SAMPLE_RATE_HZ)
        return self.radio.tune(self._frequency_hz, rate_hz, limits.default_gain_db)


def _decode(job: ListenJob, pieces: list[list[Capture]], complete: bool) -> ListenDone:
    """Decode the frames in each piece of a recording.

    The sensitivity is given only if no frame can have been missed: the window was `complete`, with no lost
    samples and no collision. Only then does a missing beacon show that a link is weak.
    """
    summaries = [measure_rssi(piece) for piece in pieces if piece]
    bursts = [burst for summary in summaries for burst in summary.bursts]
    frames = tuple(ReceivedFrame(burst.frame, burst.rssi, burst.start_s) for burst in bursts if burst.frame)
    unreliable = any(s.gaps for s in summaries) or any(burst.kind is BurstKind.COLLISION for burst in bursts)
    levels_dbm = [summary.sensitivity for summary in summaries if summary.sensitivity is not None]
    return ListenDone(job, frames, max(levels_dbm) if complete and levels_dbm and not unreliable else None)


class QuietPeriodOverError(RadioError):
    """The sweep did not finish within the quiet period. The radio itself is working."""


def sweep_quiet_period(
    site: Site, radio: Radio, job: SweepJob, cancelled: threading.Event, post: Callable[[SweepDone], None]
) -> None:
    """Sense every channel of the site. Post each occupied channel at once, and all findings at the end.

    A channel with only faint signals is posted as vacant, unless the site protects them.
    On a site with no database, a vacant finding is dropped unless it reached the rules' detection thresholds.
    """
    start_s = job.window.start_s
    config = SensingConfig(
        site.settings.timers.dwell_s, FALSE_ALARM, protect_faint=site.settings.protect_faint
    )
    findings = sense_radio(
        _QuietPeriodRadio(radio, job.window.stop_s, cancelled),
        list(site.channels.values()),
        config,
        site.rules,
        on_occupied=lambda finding: post(SweepDone(start_s, (finding,))),
    )
    found = [replace(each, state=each.state_for_rules(config.protect_faint)) for each in findings.channels]
    fault = findings.failure or ""
    # With no database, only sensing protects the incumbents.
    vacant = (finding for finding in found if finding.state == "vacant")
    insensitive = [f for f in vacant if findings.unit != "dBm" or not meets_thresholds(f, site.rules)]
    if insensitive and site.settings.database is None:
        found = [finding for finding in found if finding not in insensitive]
        numbers = format_channels(finding.channel.number for finding in insensitive)
        fault = fault or f"Sensing misses the rules' thresholds on {numbers}. Raise timers.dwell_s."
    post(
        SweepDone(
            start_s, tuple(_subtract_receiver_noise(radio, found, findings.unit)), fault, findings.trace
        )
    )


def _subtract_receiver_noise(
    radio: Radio, found: list[ChannelFinding], unit: str
) -> Iterator[ChannelFinding]:
    """Replace each channel's level with its ambient interference, 10·log10(P − N0·B) dBm.

    P is the measured power in mW, N0 the receiver's calibrated noise density in mW/Hz, and B the channel's
    width. Without that calibration the level becomes None.
    """
    calibration = radio.profile.calibration(radio.tuning) if radio.profile and unit == "dBm" else None
    noise_mw_per_hz = None
    if (
        calibration
        and calibration.noise_dbfs_per_hz is not None
        and calibration.dbm_at_full_scale is not None
    ):
        noise_mw_per_hz = from_db(calibration.noise_dbfs_per_hz + calibration.dbm_at_full_scale)
    for finding in found:
        if finding.level is None or noise_mw_per_hz is None:
            yield replace(finding, level=None)
        else:
            noise_mw = noise_mw_per_hz * finding.channel.width_hz
            yield replace(finding, level=to_db(from_db(finding.level) - noise_mw))


class _QuietPeriodRadio(Radio):
    """Wraps a radio, and refuses samples from after `stop_s`, which would hold the site's own signals."""

    def __init__(self, radio: Radio, stop_s: float, cancelled: threading.Event) -> None:
        super().__init__(radio.info, radio.clock)
        self.profile = radio.profile
        self._radio, self._stop_s, self._cancelled = radio, stop_s, cancelled

    def stream(
        self, duration_s: float | None = None, block_samples: int = STREAM_BLOCK_SAMPLES
    ) -> Iterator[Capture]:
        """Yield the radio's blocks, and raise `QuietPeriodOverError` at the first that ends too late."""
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
    """Return a radio's highest full-scale output power at a frequency, or None if it is not calibrated."""
    if radio.profile is None or not radio.transmitter.reaches(frequency_hz):
        return None
    outputs_dbm = (
        radio.profile.output_dbm_at_full_scale(frequency_hz, g) for g in radio.transmitter.gains_db
    )
    return max((output_dbm for output_dbm in outputs_dbm if output_dbm is not None), default=None)
