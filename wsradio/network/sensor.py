"""The radio that sweeps for incumbents and works the control channel."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import replace

from measure.plans import format_channels
from measure.rssi import BurstKind, hear
from measure.sensing.report import ChannelFinding
from measure.sensing.sweep import sense_radio
from radio.capture import Capture, Tuning
from radio.interface import STREAM_BLOCK_SAMPLES, Block, Radio
from radio.waveforms.beacon import CONTROL_SAMPLE_RATE_HZ, DutyLimiter, airtime_s, send_frame
from wscore.errors import InputError, RadioError, WsradioError
from wscore.units import from_db, to_db
from wsradio.network.jobs import (
    Heard,
    HeardFrame,
    Listen,
    Send,
    SensorJob,
    SensorResult,
    Sent,
    Sweep,
    Swept,
    Turn,
)
from wsradio.network.site import Site

FALSE_ALARM = 1e-6
"""For each channel and sweep. One false alarm closes a channel to the whole site."""
_CONTROL_BLOCK_SAMPLES = 1 << 15


class Sensor:
    def __init__(self, site: Site, radio: Radio) -> None:
        self._site, self.radio, self._clock = site, radio, radio.clock
        self._frequency_hz = site.settings.control_channel.frequency_mhz * 1e6
        self._guard_s = site.schedule.guard_s
        self._limiter = DutyLimiter(radio.clock)
        self._undecoded: tuple[Turn | None, list[Capture], bool] | None = None
        self.cancelled = threading.Event()
        tuning = self._tune_to_control_channel()
        calibration = radio.profile.calibration(tuning) if radio.profile else None
        if calibration is None or calibration.dbm_at_full_scale is None:
            cause = (
                f"{radio.info.source} is not calibrated at the control channel, so it cannot measure links"
            )
            raise InputError(cause, "Run wsradio calibrate-receiver.")

    @property
    def can_send(self) -> bool:
        radio = self.radio
        if not (radio.info.transmit and radio.profile and radio.transmit_allowed):
            return False
        output_dbm = radio.profile.output_dbm_at_full_scale
        return any(
            output_dbm(self._frequency_hz, gain_db) is not None for gain_db in radio.transmitter.gains_db
        )

    def perform(self, job: SensorJob, post: Callable[[SensorResult], None]) -> None:
        """Wait for the job's window and do it. A radio's failure is a result like any other."""
        try:
            if isinstance(job, Sweep):
                self._sweep(job, post)
            elif isinstance(job, Send):
                self._send(job, post)
            else:
                self._listen(job, post)
        except WsradioError as error:
            post(Swept(job.window.start_s, (), f"The sensor failed: {error}"))
            if isinstance(job, Listen):
                self._undecoded = None
                post(Heard(job, (), None))

    def _wait_until(self, time_s: float) -> float:
        self._clock.sleep(time_s - self._clock.now_s())
        return self._clock.now_s()

    def _sweep(self, job: Sweep, post: Callable[[SensorResult], None]) -> None:
        site, start_s = self._site, job.window.start_s
        self._wait_until(start_s)
        findings = sense_radio(
            _WhileQuiet(self.radio, job.window.stop_s, self.cancelled),
            list(site.channels.values()),
            dwell_s=site.settings.timers.dwell_s,
            false_alarm=FALSE_ALARM,
            gain_db=self.radio.receiver.default_gain_db,
            on_occupied=lambda finding: post(Swept(start_s, (finding,))),
        )
        found, fault = list(findings.channels), findings.failure or ""
        # With no database, sensing alone protects the incumbents, and must be as keen as the rules ask.
        dull = [f for f in found if f.state == "vacant" and not self._keen_enough(f, findings.unit)]
        if dull and site.settings.database is None:
            found = [finding for finding in found if finding not in dull]
            numbers = format_channels(finding.channel.number for finding in dull)
            fault = fault or f"Sensing misses the rules' thresholds on {numbers}. Raise timers.dwell_s."
        post(Swept(start_s, tuple(self._less_own_noise(found, findings.unit)), fault, findings.trace))

    def _keen_enough(self, finding: ChannelFinding, unit: str) -> bool:
        limits, tv_dbm = self._site.rules.thresholds, finding.atsc_sensitivity or finding.tv_sensitivity
        reached = (tv_dbm, limits.digital_tv_dbm), (finding.microphone_sensitivity, limits.microphone_dbm)
        return unit == "dBm" and all(level is not None and level <= limit for level, limit in reached)

    def _less_own_noise(self, found: list[ChannelFinding], unit: str) -> Iterator[ChannelFinding]:
        """Each level becomes the ambient interference: what there is over the receiver's own noise."""
        radio = self.radio
        known = radio.profile.calibration(radio.tuning) if radio.profile and unit == "dBm" else None
        for finding in found:
            if (
                finding.level is None
                or not known
                or None in (known.noise_dbfs_per_hz, known.dbm_at_full_scale)
            ):
                yield replace(finding, level=None)
                continue
            own_mw = from_db((known.noise_dbfs_per_hz or 0.0) + (known.dbm_at_full_scale or 0.0))
            yield replace(finding, level=to_db(from_db(finding.level) - own_mw * finding.channel.width_hz))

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


class _WhileQuiet(Radio):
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
                raise RadioError("The sweep did not fit in the quiet period", "Raise timers.quiet_s.")
            yield capture

    def _tune(self, wanted: Tuning) -> Tuning:
        return self._radio.tune(wanted.frequency_hz, wanted.sample_rate_hz, wanted.gain_db)

    def _restart(self) -> None:
        self._radio._restart()

    def _read(self, count: int) -> Block | None:
        return self._radio._read(count)
