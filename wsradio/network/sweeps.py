"""Sweeping for incumbents within a window of time: all channels at once, or one channel after another.

A channel's sweep that does not fit in its window is paused, and goes on in the next window of that kind. The
samples taken so far are kept, and the sweep is run again from its start on them. So it needs no thread.
"""

import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from measure.findings import ChannelFinding, Findings
from measure.plans import Channel, format_channels
from measure.rules import meets_thresholds
from measure.sensing.config import SensingConfig
from measure.sensing.deaf_tuner import DEAF_REASON
from measure.sensing.hops import plan_hops
from measure.sensing.state import SweepMemory
from measure.sensing.sweep import sense_radio
from radio.capture import Capture, Tuning
from radio.interface import STREAM_BLOCK_SAMPLES, Radio, SampleBlock
from wscore.errors import RadioError
from wscore.units import from_db, to_db
from wsradio.network.jobs import SweepDone, SweepJob
from wsradio.network.schedule import TimeWindow
from wsradio.network.site import Site

FALSE_ALARM = 1e-6
"""The Pfa of one channel in one sweep. It is low because a false alarm closes a channel to the whole site."""
_TIMED_HOPS = 3
_ANALYSIS_S = 0.01
_WHOLE_SWEEP_MARGIN = 1.5
"""Second tunings and changes of gain make a sweep longer than its planned hops."""

_Post: TypeAlias = Callable[[SweepDone], None]


class QuietPeriodOverError(RadioError):
    """The sweep did not finish within the quiet period. The radio itself is working."""


class _WindowOver(Exception):
    """Pauses a channel's sweep. It is no `RadioError`, so that half a channel is not judged."""


@dataclass
class _ChannelSweep:
    """The tunings and samples of one channel's sweep so far."""

    channel: Channel
    start_s: float = math.inf
    tunings: dict[Tuning, Tuning] = field(default_factory=dict)
    """What the radio really had, for each tuning that was asked for."""
    captures: dict[tuple[Tuning, float | None], list[Capture]] = field(default_factory=dict)


class Sweeper:
    """Carries out `SweepJob`s on one radio. Setting `cancelled` ends the running one."""

    def __init__(self, site: Site, radio: Radio, cancelled: threading.Event) -> None:
        self._site, self._cancelled = site, cancelled
        settings = site.settings
        self._config = SensingConfig(
            settings.timers.dwell_s,
            FALSE_ALARM,
            protect_faint=settings.protect_faint,
            empty_band=settings.empty_band,
        )
        self._hop_s = 0.0
        self.use(radio)

    def use(self, radio: Radio) -> None:
        """Start on a newly opened radio, and forget what any earlier one measured."""
        self._radio, memory = radio, SweepMemory()
        # Each is kept apart for quiet periods (True) and other times, when the site's own signals are on.
        self._paused: dict[bool, dict[int, _ChannelSweep]] = {True: {}, False: {}}
        self._memories = {True: memory, False: SweepMemory(pilot_errors=memory.pilot_errors)}

    def channels_per_quiet_period(self) -> float:
        """Time a few hops, and return how many channels fit in a quiet period: inf if all of them do.

        The first hop is tuned beforehand, so n hops take one dwell and n - 1 times the time of a hop.
        """
        radio, schedule, dwell_s = self._radio, self._site.schedule, self._config.dwell_s
        limits, channels = radio.receiver, list(self._site.sensed_channels.values())

        def tunings(swept: list[Channel]) -> list[Tuning]:
            hops = plan_hops(swept, limits, limits.default_sample_rate_hz, limits.default_gain_db)
            return [hop.tuning for hop in hops]

        if not (planned := tunings(channels)):
            return math.inf
        times_s = []
        for index in range(_TIMED_HOPS + 1):
            tuning, started_s = planned[index % len(planned)], radio.clock.now_s()
            radio.tune(tuning.frequency_hz, tuning.sample_rate_hz, tuning.gain_db)
            radio.capture(dwell_s)
            times_s.append(radio.clock.now_s() - started_s)
        self._hop_s, window_s = min(times_s[1:]), schedule.quiet_s - 2 * schedule.guard_s
        if _WHOLE_SWEEP_MARGIN * len(planned) * self._hop_s <= window_s:
            return math.inf
        hops = 1 + max(math.floor((window_s - dwell_s) / (self._hop_s + _ANALYSIS_S)), 0)
        return hops / max(len(tunings([channel])) for channel in channels)

    def sweep(self, job: SweepJob, post: _Post) -> None:
        """Wait for the job's window, and post what is found in it."""
        if job.channels is None:
            self._sweep_all(job.window, post)
            return
        clock, oldest_s = (
            self._radio.clock,
            job.window.start_s - self._site.legal_timers.monitoring_interval_s / 2,
        )
        paused = self._paused[job.quiet] = {
            n: s for n, s in self._paused[job.quiet].items() if s.start_s > oldest_s
        }
        urgent = job.channels[: job.urgent]
        order = [*(n for n in urgent if n in paused), *urgent, *paused, *job.channels]
        # Outside a quiet period, a hop that ended late would delay the first tuning for the next one.
        last_start_s = job.window.stop_s - (self._config.dwell_s if job.quiet else self._hop_s)
        for number in dict.fromkeys(order):
            sweep = paused.pop(number, None) or _ChannelSweep(self._site.sensed_channels[number])
            radio = _ResumingRadio(self._radio, sweep, job.window, last_start_s, self._cancelled)
            try:
                self._sweep_channel(radio, sweep, job.quiet, post)
            except _WindowOver:
                if sweep.captures:
                    paused[number] = sweep
                return
            if clock.now_s() > last_start_s:
                return

    def _sweep_all(self, window: TimeWindow, post: _Post) -> None:
        """Sense every channel. Post each occupied channel at once, and all findings at the end."""
        site, radio, start_s = self._site, self._radio, window.start_s
        radio.clock.sleep(start_s - radio.clock.now_s())
        findings = sense_radio(
            _QuietPeriodRadio(radio, window.stop_s, self._cancelled),
            list(site.sensed_channels.values()),
            self._config,
            site.rules,
            systems=site.plan.systems,
            on_occupied=lambda finding: post(SweepDone(start_s, (finding,))),
        )
        found, fault = self._for_rules(radio, findings)
        post(SweepDone(start_s, found, fault, findings.trace))

    def _sweep_channel(self, radio: Radio, sweep: _ChannelSweep, quiet: bool, post: _Post) -> None:
        """Sense one channel, and post its finding. In a quiet period, an incumbent is posted at once."""
        findings = sense_radio(
            radio,
            [sweep.channel],
            self._config,
            self._site.rules,
            systems=self._site.plan.systems,
            on_occupied=(lambda finding: post(SweepDone(sweep.start_s, (finding,)))) if quiet else None,
            memory=self._memories[quiet],
        )
        found, fault = self._for_rules(radio, findings)
        start_s = min(sweep.start_s, radio.clock.now_s())
        post(SweepDone(start_s, found, fault, quiet=quiet, partial=True))
        if findings.failure:
            raise RadioError(findings.failure)

    def _for_rules(self, radio: Radio, findings: Findings) -> tuple[tuple[ChannelFinding, ...], str]:
        """Return the findings as the agent uses them, and the sweep's fault or "".

        A channel with only faint signals is vacant, unless the site protects them. On a site with no
        database, a vacant finding is dropped unless it reached the rules' detection thresholds. ATSC 3.0
        is left out of that test, because it needs up to ten times the default dwell. The agent logs that.
        """
        site, fault = self._site, findings.failure or ""
        found = [replace(f, state=f.state_for_rules(self._config.protect_faint)) for f in findings.channels]
        vacant = (finding for finding in found if finding.state == "vacant")
        insensitive = [
            f for f in vacant if findings.unit != "dBm" or not meets_thresholds(f, site.rules, by_pilot=True)
        ]
        if insensitive and site.settings.database is None:
            found = [finding for finding in found if finding not in insensitive]
            numbers = format_channels(finding.channel.number for finding in insensitive)
            fault = fault or f"Sensing misses the rules' thresholds on {numbers}. Raise timers.dwell_s."
        if any(finding.reason == DEAF_REASON for finding in found):
            fix = "Update its librtlsdr to 2.0 and check its antenna, or set empty_band = true."
            fault = fault or f"No channel counts as vacant: {DEAF_REASON}. {fix}"
        return tuple(_subtract_receiver_noise(radio, found, findings.unit)), fault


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


class _ResumingRadio(_QuietPeriodRadio):
    """Wraps a radio for one channel's sweep. It repeats the samples already taken, and takes the others.

    A new hop is tuned at once, so that the tuner settles before the window opens.
    """

    def __init__(
        self,
        radio: Radio,
        sweep: _ChannelSweep,
        window: TimeWindow,
        last_start_s: float,
        cancelled: threading.Event,
    ) -> None:
        super().__init__(radio, window.stop_s, cancelled)
        self._sweep, self._start_s, self._last_start_s = sweep, window.start_s, last_start_s
        self._wanted: Tuning | None = None

    def stream(
        self, duration_s: float | None = None, block_samples: int = STREAM_BLOCK_SAMPLES
    ) -> Iterator[Capture]:
        """Yield the blocks of one hop. Raise `_WindowOver` if they cannot be taken within the window."""
        assert self._wanted
        sweep, key = self._sweep, (self._wanted, duration_s)
        if key in sweep.captures:
            yield from sweep.captures[key]
            return
        self._tune_in_time(self._wanted)
        self.clock.sleep(self._start_s - self.clock.now_s())
        try:
            for capture in super().stream(duration_s, block_samples):
                sweep.start_s = min(sweep.start_s, capture.time_s)
                sweep.captures.setdefault(key, []).append(capture)
                yield capture
        except QuietPeriodOverError:
            sweep.captures.pop(key, None)
            raise _WindowOver from None

    def _tune(self, wanted: Tuning) -> Tuning:
        self._wanted, known = wanted, self._sweep.tunings
        if wanted not in known:
            known[wanted] = self._tune_in_time(wanted)
        return known[wanted]

    def _tune_in_time(self, wanted: Tuning) -> Tuning:
        if self.clock.now_s() > self._last_start_s or self._cancelled.is_set():
            raise _WindowOver
        return super()._tune(wanted)
