"""The sensor: the radio that sweeps for incumbents, and sends and receives on the control channel."""

import math
import threading
from collections.abc import Callable

from measure.rssi.bursts import BurstKind
from measure.rssi.meter import measure_rssi
from radio.capture import Capture, Tuning
from radio.duty_account import duty_limiter
from radio.interface import Radio
from radio.waveforms.beacon import airtime_s, send_frame
from radio.waveforms.control_channel import CONTROL_SAMPLE_RATE_HZ, DutyLimiter
from wscore.errors import InputError, RadioError, WsradioError
from wsradio.network.jobs import (
    BeaconTurn,
    ListenDone,
    ListenJob,
    ProbeDone,
    ProbeJob,
    ReceivedFrame,
    SendDone,
    SendJob,
    SensorCapabilities,
    SensorFailed,
    SensorJob,
    SensorResult,
    SweepDone,
    SweepJob,
)
from wsradio.network.probe_radio import can_probe, listen_for_probe, send_probe
from wsradio.network.site import Site
from wsradio.network.sweeps import QuietPeriodOverError, Sweeper

_CONTROL_BLOCK_SAMPLES = 1 << 15


class Sensor:
    """Carries out `SensorJob`s on one radio.

    The radio must be calibrated at the control channel, unless it is an access point's and the database
    suffices. Without a calibration it then only sweeps.

    `reopen` closes a failed radio and returns it newly opened. Setting `cancelled` ends the running job.
    """

    def __init__(
        self,
        site: Site,
        radio: Radio,
        reopen: Callable[[Radio], Radio] | None = None,
        *,
        of_client: bool = False,
    ) -> None:
        self._site, self.radio, self._clock = site, radio, radio.clock
        self._frequency_hz = site.settings.control_channel.frequency_mhz * 1e6
        self._guard_s = site.schedule.guard_s
        self._limiter: DutyLimiter | None = None
        self._undecoded: tuple[BeaconTurn | None, list[Capture], bool] | None = None
        self.cancelled = threading.Event()
        self._reopen = reopen
        self._failure = ""
        self._sweeper = Sweeper(site, radio, self.cancelled)
        self._optional = site.database_suffices and not of_client
        self.uses_control_channel = not self._optional or (site.has_beacons and self._is_calibrated())
        self._check_calibrated()

    def measure_capabilities(self) -> SensorCapabilities:
        """Return what the sensor can do. Where the database suffices, this times a few hops."""
        channels = self._sweeper.channels_per_quiet_period() if self._optional else math.inf
        wide = can_probe(self.radio, self._site.rules.channel_width_mhz * 1e6)
        probes = self.uses_control_channel and wide and self.can_send
        return SensorCapabilities(self.uses_control_channel, channels, probes)

    @property
    def can_send(self) -> bool:
        """Whether the radio may transmit, and is calibrated to reach the control channel's power."""
        if not (self.uses_control_channel and self.radio.info.transmit and self.radio.transmit_allowed):
            return False
        max_dbm = max_output_dbm(self.radio, self._frequency_hz)
        return max_dbm is not None and max_dbm >= self._site.settings.control_channel.power_dbm

    def perform(self, job: SensorJob, post: Callable[[SensorResult], None]) -> None:
        """Wait for the job's window, do the job, and `post` its results. A failure is posted, not raised."""
        # Reopening is slow, so it is tried in the clients' window, which matters least, or with no such
        # window after a sweep.
        if self._failure and isinstance(job, ListenJob) and job.turn is None:
            self._recover()
        if failure := self._failure or self._attempt(job, post):
            fault = f"The sensor failed: {failure}"
            is_sweep = isinstance(job, SweepJob)
            post(SweepDone(job.window.start_s, (), fault) if is_sweep else SensorFailed(fault))
            if isinstance(job, ProbeJob):
                post(ProbeDone(job))
            elif isinstance(job, ListenJob):
                self._undecoded = None
                post(ListenDone(job, (), None))
            elif self._failure and not self.uses_control_channel and not self.cancelled.is_set():
                self._recover()

    def _attempt(self, job: SensorJob, post: Callable[[SensorResult], None]) -> str:
        """Do a job, and return why it failed, or "". A fault of the radio also marks it for reopening."""
        try:
            if isinstance(job, SweepJob):
                self._sweeper.sweep(job, post)
            elif isinstance(job, ProbeJob):
                post(self._probe(job))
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
        """Open the failed radio again, and use it if it has the calibration that it needs."""
        assert self._reopen
        try:
            self.radio = self._reopen(self.radio)
            self._sweeper.use(self.radio)
            self._check_calibrated()  # What was plugged in may be another device.
            self._failure = ""
        except WsradioError as error:
            self._failure = str(error)

    def _is_calibrated(self) -> bool:
        radio = self.radio
        if radio.profile is None or not radio.receiver.reaches(self._frequency_hz):
            return False
        calibration = radio.profile.calibration(self._tune_to_control_channel())
        return calibration is not None and calibration.dbm_at_full_scale is not None

    def _check_calibrated(self) -> None:
        if self.uses_control_channel and not self._is_calibrated():
            site, fix = self._site, "Run wsradio calibrate-receiver."
            if site.settings.database is None and site.rules.database_only:
                fix += " A site with a [database] needs no calibration."
            source = self.radio.info.source
            cause = f"{source} is not calibrated at the control channel, so it cannot measure levels"
            raise InputError(cause, fix)

    def _wait_until(self, time_s: float) -> float:
        """Sleep until this time, and return the time then."""
        self._clock.sleep(time_s - self._clock.now_s())
        return self._clock.now_s()

    def _probe(self, job: ProbeJob) -> ProbeDone:
        if self.cancelled.is_set():
            return ProbeDone(job)
        if job.power_dbm is None:
            return listen_for_probe(self.radio, job)
        return send_probe(self.radio, job, max_output_dbm(self.radio, job.channel.centre_hz))

    def _send(self, job: SendJob, post: Callable[[SensorResult], None]) -> None:
        """Send a frame, unless it would be late and overlap the next slot, or exceed the duty cycle."""
        if not self.can_send:
            return
        self._limiter = self._limiter or duty_limiter(self.radio)
        in_time = self._wait_until(job.window.start_s) <= job.window.stop_s
        wanted = not (self.cancelled.is_set() or job.withdrawn.is_set())
        if in_time and wanted and not self._limiter.wait_s(airtime_s(job.frame)):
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


def max_output_dbm(radio: Radio, frequency_hz: float) -> float | None:
    """Return a radio's highest full-scale output power at a frequency, or None if it is not calibrated."""
    if radio.profile is None or not radio.transmitter.reaches(frequency_hz):
        return None
    outputs_dbm = (
        radio.profile.output_dbm_at_full_scale(frequency_hz, g) for g in radio.transmitter.gains_db
    )
    return max((output_dbm for output_dbm in outputs_dbm if output_dbm is not None), default=None)
