"""Listening to a radio as often as it takes to find the right gain, or the beacons in a wide recording."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from measure.rssi.floor import Floor
from measure.rssi.hearing import Ear, Hearing
from measure.rssi.modem.channel import CHANNEL_RATE_HZ
from radio.capture import Tuning
from radio.interface import Radio
from radio.recordings.playback import RecordingRadio
from radio.waveforms.control_channel import CONTROL_FREQUENCY_HZ
from wscore.errors import RadioError
from wscore.units import format_frequency

LISTEN_S = 2.0
"""Long enough for a few beacons from each sender. The gain is tried for no longer than this."""
_GAIN_STEP_DB = 10.0
_MOST_NAMED = 10


@dataclass(frozen=True)
class Pass:
    """One stretch of listening. The times of its bursts run from its start."""

    hearing: Hearing
    tuning: Tuning
    beacon_frequency_hz: float


class Listener:
    """Ctrl-C or the radio's failure ends it early, and is raised only if nothing was heard until then."""

    def __init__(self, radio: Radio, on_progress: Callable[[float], None] | None = None) -> None:
        self._radio = radio
        self._on_progress = on_progress
        self.notes: list[str] = []
        self.ended_by: KeyboardInterrupt | RadioError | None = None

    def listen(self, duration_s: float, beacon_hz: float | None) -> Pass:
        """At the radio's present settings."""
        return self._pass(duration_s, beacon_hz)

    def listen_unclipped(self, duration_s: float, beacon_hz: float | None) -> Pass:
        """At the highest gain, from the present one down, at which nothing is overloaded."""
        trial_s = min(duration_s, LISTEN_S)
        first = best = self._pass(trial_s, beacon_hz)
        while best.hearing.overload and not self.ended_by and self._radio.reduce_gain(_GAIN_STEP_DB):
            again = self._pass(trial_s, beacon_hz, earlier=best)
            # A burst that does not come again is better reported clipped than not at all.
            if best.hearing.bursts and not again.hearing.bursts:
                break
            best = again
        if duration_s > trial_s and not self.ended_by:
            best = self._pass(duration_s, beacon_hz, earlier=best)
        kept = {sender.name for sender in best.hearing.senders}
        lost = [sender.name for sender in first.hearing.senders if sender.name not in kept]
        if lost and best.tuning != first.tuning:
            self.notes.append(
                f"The gain was lowered to stop clipping, which lost {', '.join(lost[:_MOST_NAMED])}. "
                f"Listen again with --gain {first.tuning.gain_db:g} for those."
            )
        return best

    def replay(self, duration_s: float | None, beacon_hz: float | None) -> Pass:
        """A recording, at whichever of its tunings is nearest to the control channel."""
        radio, wanted_hz = self._radio, beacon_hz or CONTROL_FREQUENCY_HZ
        assert isinstance(radio, RecordingRadio)
        tunings = radio.info.recorded_tunings
        tuning = min(tunings, key=lambda tuning: abs(tuning.frequency_hz - wanted_hz))
        if len(tunings) > 1:
            at = format_frequency(tuning.frequency_hz)
            self.notes.append(f"The recording has {len(tunings)} tunings. Only one, at {at}, is measured.")

        def from_the_start(at_hz: float | None, floor: Floor | None, earlier: Pass | None) -> Pass:
            radio.tune(tuning.frequency_hz, gain_db=tuning.gain_db)
            return self._pass(min(duration_s or math.inf, radio.remaining_s), at_hz, floor, earlier)

        heard = from_the_start(beacon_hz, None, None)
        if (floor := heard.hearing.late_floor) and not self.ended_by:
            # The recording starts within a long burst, which shows only against the noise that follows it.
            heard = from_the_start(beacon_hz, floor, heard)
        off_centre = 0 < abs(wanted_hz - tuning.frequency_hz) < (tuning.sample_rate_hz - CHANNEL_RATE_HZ) / 2
        if beacon_hz is None and off_centre and not heard.hearing.senders and not self.ended_by:
            # People often tune beside a signal, to keep it off the receiver's DC spike.
            again = from_the_start(wanted_hz, floor, heard)
            return again if again.hearing.senders else heard
        return heard

    def _pass(
        self,
        duration_s: float,
        beacon_hz: float | None,
        floor: Floor | None = None,
        earlier: Pass | None = None,
    ) -> Pass:
        """`earlier` is returned in its place if this one is ended before it has heard as much."""
        ear, tuning = Ear(beacon_hz, floor), self._radio.tuning
        try:
            self._feed(ear, duration_s)
            hearing = ear.finish()
        except (KeyboardInterrupt, RadioError) as error:
            self.ended_by, hearing = error, ear.finish()
            if earlier and earlier.hearing.duration_s > hearing.duration_s:
                return earlier
            if not hearing.duration_s:
                raise
        return Pass(hearing, tuning, beacon_hz or tuning.frequency_hz)

    def _feed(self, ear: Ear, duration_s: float) -> None:
        start_s, done_s = math.inf, 0.0
        for capture in self._radio.stream(duration_s):
            start_s = min(start_s, capture.time_s)
            ear.feed(replace(capture, time_s=capture.time_s - start_s))
            done_s += capture.duration_s
            if self._on_progress:
                self._on_progress(min(done_s / duration_s, 1.0))
