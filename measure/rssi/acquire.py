"""Streaming a radio or a recording into an `RssiMeter`, again where the gain or frequency must change."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from measure.rssi.beacon_receiver import CHANNEL_RATE_HZ
from measure.rssi.config import LIVE_DURATION_S, RssiConfig
from measure.rssi.meter import RssiMeter, RssiSummary
from measure.rssi.noise_floor import RssiNoiseFloor
from radio.capture import Tuning
from radio.interface import Radio
from radio.recordings.playback import RecordingRadio
from radio.waveforms.control_channel import CONTROL_FREQUENCY_HZ
from wscore.arguments import parameter
from wscore.errors import RadioError
from wscore.units import format_frequency

_GAIN_STEP_DB = 10.0
_MAX_SENDERS_NAMED = 10


@dataclass(frozen=True)
class RssiRun:
    """One measurement at one tuning. The times of its bursts count from its start."""

    summary: RssiSummary
    tuning: Tuning
    beacon_frequency_hz: float
    """Where beacons were looked for."""


class RssiAcquirer:
    """Measures RSSI from one radio, and collects warnings about the acquisition in `notes`.

    Ctrl-C or a failure of the radio ends the measurement early, and is stored in `ended_by`. It is raised
    only if nothing had been analysed yet.
    """

    def __init__(
        self, radio: Radio, config: RssiConfig, on_progress: Callable[[float], None] | None = None
    ) -> None:
        self._radio, self._config, self._on_progress = radio, config, on_progress
        self.notes: list[str] = []
        self.ended_by: KeyboardInterrupt | RadioError | None = None

    def measure_live(self, *, auto_gain: bool) -> RssiRun:
        """Measure at the radio's present tuning.

        With `auto_gain`, trials of at most `LIVE_DURATION_S` first lower the gain until no burst clips.
        """
        duration_s, beacon_hz = self._config.duration_s or LIVE_DURATION_S, self._config.beacon_frequency_hz
        if not auto_gain:
            return self._run(duration_s, beacon_hz)
        trial_s = min(duration_s, LIVE_DURATION_S)
        first = best = self._run(trial_s, beacon_hz)
        while best.summary.overload and not self.ended_by and self._radio.reduce_gain(_GAIN_STEP_DB):
            again = self._run(trial_s, beacon_hz, earlier=best)
            # A burst that does not come again is better reported clipped than not at all.
            if best.summary.bursts and not again.summary.bursts:
                break
            best = again
        if duration_s > trial_s and not self.ended_by:
            best = self._run(duration_s, beacon_hz, earlier=best)
        kept = {sender.name for sender in best.summary.senders}
        lost = [sender.name for sender in first.summary.senders if sender.name not in kept]
        if lost and best.tuning != first.tuning:
            self.notes.append(
                f"The gain was lowered to stop clipping, which lost {', '.join(lost[:_MAX_SENDERS_NAMED])}. "
                f"Measure again with {parameter('gain_db', first.tuning.gain_db)} for those."
            )
        return best

    def measure_recording(self) -> RssiRun:
        """Measure a recording, at the one of its tunings that is nearest to the beacons' frequency."""
        radio, beacon_hz = self._radio, self._config.beacon_frequency_hz
        assert isinstance(radio, RecordingRadio)
        tunings, wanted_hz = radio.info.recorded_tunings, beacon_hz or CONTROL_FREQUENCY_HZ
        tuning = min(tunings, key=lambda tuning: abs(tuning.frequency_hz - wanted_hz))
        if len(tunings) > 1:
            at = format_frequency(tuning.frequency_hz)
            self.notes.append(f"The recording has {len(tunings)} tunings. Only one, at {at}, is measured.")

        def replay(at_hz: float | None, floor: RssiNoiseFloor | None, earlier: RssiRun | None) -> RssiRun:
            radio.tune(tuning.frequency_hz, gain_db=tuning.gain_db)
            duration_s = min(self._config.duration_s or math.inf, radio.remaining_s)
            return self._run(duration_s, at_hz, floor, earlier)

        run = replay(beacon_hz, None, None)
        if (floor := run.summary.late_floor) and not self.ended_by:
            # The recording starts within a long burst, which shows only against the noise that follows it.
            run = replay(beacon_hz, floor, run)
        off_centre = 0 < abs(wanted_hz - tuning.frequency_hz) < (tuning.sample_rate_hz - CHANNEL_RATE_HZ) / 2
        if beacon_hz is None and off_centre and not run.summary.senders and not self.ended_by:
            # People often tune beside a signal, to keep it off the receiver's DC spike.
            again = replay(wanted_hz, floor, run)
            return again if again.summary.senders else run
        return run

    def _run(
        self,
        duration_s: float,
        beacon_hz: float | None,
        floor: RssiNoiseFloor | None = None,
        earlier: RssiRun | None = None,
    ) -> RssiRun:
        """Stream and measure once. If that is cut shorter than `earlier` was, return `earlier`."""
        meter, tuning = RssiMeter(beacon_hz, floor), self._radio.tuning
        start_s, done_s = math.inf, 0.0
        try:
            for capture in self._radio.stream(duration_s):
                start_s = min(start_s, capture.time_s)
                meter.feed(replace(capture, time_s=capture.time_s - start_s))
                done_s += capture.duration_s
                if self._on_progress:
                    self._on_progress(min(done_s / duration_s, 1.0))
            summary = meter.finish()
        except (KeyboardInterrupt, RadioError) as error:
            self.ended_by, summary = error, meter.finish()
            if earlier and earlier.summary.duration_s > summary.duration_s:
                return earlier
            if not summary.duration_s:
                raise
        return RssiRun(summary, tuning, beacon_hz or tuning.frequency_hz)
