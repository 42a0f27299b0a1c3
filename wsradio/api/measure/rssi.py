"""Measuring the bursts on a control channel, from a radio or a recording."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from measure.rssi import Burst, BurstKind, Hearing, Sender, hear
from measure.rssi.floor import Floor
from measure.rssi.modem.channel import CHANNEL_RATE_HZ
from radio.capture import Capture, Tuning
from radio.interface import Radio
from radio.recordings.playback import RecordingRadio
from radio.sources import RadioSet
from radio.waveforms.beacon import CONTROL_FREQUENCY_HZ, CONTROL_SAMPLE_RATE_HZ
from wscore.arguments import check_range
from wscore.files.text import FilePath
from wscore.units import format_duration, format_frequency
from wsradio.api.outputs import check_outputs

LISTEN_S = 2.0
_GAIN_STEP_DB = 10.0
_MAX_DURATION_S = 3.6e7


@dataclass(frozen=True)
class RssiResult:
    """Levels are in `unit`: dBm from a calibrated radio, and otherwise dBFS."""

    unit: str
    rssi: float | None
    """The median over bursts of the power while the carrier is on. None with no burst."""
    noise: float | None
    """Between bursts, in the whole of the sample rate."""
    overload: bool
    bursts: tuple[Burst, ...]
    senders: tuple[Sender, ...]
    sensitivity: float | None
    """A beacon this strong would have been heard, unless it collided."""
    frequency_hz: float
    sample_rate_hz: float
    gain_db: float | None
    start_s: float
    """When listening began, on the clock of the bursts."""
    duration_s: float
    simulated: bool
    interrupted: bool
    """Ctrl-C ended it early. What was heard until then is kept."""
    warnings: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {
            "rssi": None if self.rssi is None else round(self.rssi, 2),
            "bursts": [burst.to_json() for burst in self.bursts],
            "senders": [sender.to_json() for sender in self.senders],
        }


def rssi(
    source: FilePath | None = None,
    *,
    frequency_hz: float | None = None,
    duration_s: float | None = None,
    sample_rate_hz: float | None = None,
    gain_db: float | None = None,
    beacon_frequency_hz: float | None = None,
    bias_tee: bool = False,
    plot: FilePath | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> RssiResult:
    """Measure every burst, of any modulation, and name the sender of each of our own beacons.

    A radio listens at 433.92 MHz for 2 s by default, and with no `gain_db` it lowers its gain until nothing
    clips. A recording is read to its end, in constant memory. Beacons are looked for at the centre of the
    band, or else at `beacon_frequency_hz`.
    """
    check_range("--duration", duration_s, 1e-6, _MAX_DURATION_S, "s")
    check_range("--beacon-frequency", beacon_frequency_hz, 1e4, 1e12, "Hz")
    check_outputs([source], plot=plot)
    with RadioSet() as radios:
        radio = radios.open(
            source, frequency_hz=frequency_hz, sample_rate_hz=sample_rate_hz, bias_tee=bias_tee
        )
        listener = _Listener(radio, on_progress)
        if isinstance(radio, RecordingRadio):
            hearing = listener.replay(radio, duration_s, beacon_frequency_hz)
        else:
            rate_hz = sample_rate_hz or radio.receiver.lowest_rate_hz(CONTROL_SAMPLE_RATE_HZ)
            radio.tune(frequency_hz or beacon_frequency_hz or CONTROL_FREQUENCY_HZ, rate_hz, gain_db)
            hearing = listener.listen(duration_s or LISTEN_S, beacon_frequency_hz, set_gain=gain_db is None)
    result = listener.result(hearing)
    if plot is not None:
        from wsradio.plots.rssi import plot_rssi

        plot_rssi(plot, result)
    return result


@dataclass(frozen=True)
class _Pass:
    hearing: Hearing
    tuning: Tuning
    start_s: float


class _Listener:
    """Listens as often as it takes to find the right gain, or the beacons in a wide recording."""

    def __init__(self, radio: Radio, on_progress: Callable[[float], None] | None) -> None:
        self._radio = radio
        self._on_progress = on_progress
        self._notes: list[str] = []
        self._interrupted = False
        self._simulated = False
        self._start_s: float | None = None

    def listen(self, duration_s: float, beacon_hz: float | None, *, set_gain: bool) -> _Pass:
        if not set_gain:
            return self._pass(duration_s, beacon_hz)
        first = best = self._pass(min(duration_s, LISTEN_S), beacon_hz)
        while best.hearing.overload and not self._interrupted and self._radio.reduce_gain(_GAIN_STEP_DB):
            again = self._pass(min(duration_s, LISTEN_S), beacon_hz)
            # A burst that does not come again is better reported clipped than not at all.
            if best.hearing.bursts and not again.hearing.bursts:
                break
            best = again
        if duration_s > LISTEN_S and not self._interrupted:
            best = self._pass(duration_s, beacon_hz)
        kept = {sender.name for sender in best.hearing.senders}
        if best.tuning != first.tuning and (
            lost := [s.name for s in first.hearing.senders if s.name not in kept]
        ):
            self._notes.append(
                f"The gain was lowered to stop clipping, which lost {', '.join(lost[:10])}. "
                f"Listen again with --gain {first.tuning.gain_db:g} for those."
            )
        return best

    def replay(self, radio: RecordingRadio, duration_s: float | None, beacon_hz: float | None) -> _Pass:
        tunings, wanted_hz = radio.info.recorded_tunings, beacon_hz or CONTROL_FREQUENCY_HZ
        tuning = min(tunings, key=lambda tuning: abs(tuning.frequency_hz - wanted_hz))
        if len(tunings) > 1:
            at = format_frequency(tuning.frequency_hz)
            self._notes.append(f"The recording has {len(tunings)} tunings. Only one, at {at}, is measured.")

        def from_the_start(at_hz: float | None) -> _Pass:
            radio.tune(tuning.frequency_hz, gain_db=tuning.gain_db)
            return self._pass(min(duration_s or math.inf, radio.remaining_s), at_hz, floor)

        floor: Floor | None = None
        heard = from_the_start(beacon_hz)
        if heard.hearing.late_floor and not self._interrupted:
            # The recording starts within a long burst, which shows only against the noise that follows it.
            floor = heard.hearing.late_floor
            heard = from_the_start(beacon_hz)
        off_centre = 0 < abs(wanted_hz - tuning.frequency_hz) < (tuning.sample_rate_hz - CHANNEL_RATE_HZ) / 2
        if beacon_hz is None and off_centre and not heard.hearing.senders and not self._interrupted:
            # People often tune beside a signal, to keep it off the receiver's DC spike.
            again = from_the_start(wanted_hz)
            return again if again.hearing.senders else heard
        return heard

    def result(self, heard: _Pass) -> RssiResult:
        hearing, tuning = heard.hearing, heard.tuning
        return RssiResult(
            hearing.unit,
            hearing.rssi,
            hearing.noise,
            hearing.overload,
            hearing.bursts,
            hearing.senders,
            hearing.sensitivity,
            tuning.frequency_hz,
            tuning.sample_rate_hz,
            tuning.gain_db,
            heard.start_s,
            hearing.duration_s,
            self._simulated,
            self._interrupted,
            (*self._notes, *_doubts(hearing, live=self._radio.info.live)),
        )

    def _pass(self, duration_s: float, beacon_hz: float | None, floor: Floor | None = None) -> _Pass:
        hearing = hear(self._captures(duration_s), beacon_hz, floor)
        return _Pass(hearing, self._radio.tuning, self._start_s or 0.0)

    def _captures(self, duration_s: float) -> Iterator[Capture]:
        done_s = rewound_s = 0.0
        try:
            for capture in self._radio.stream(duration_s):
                if not done_s:
                    if self._start_s is None or not isinstance(self._radio, RecordingRadio):
                        self._start_s, self._simulated = capture.time_s, capture.simulated
                    # A recording's clock runs on when it is played again, and its bursts must not move.
                    rewound_s = self._start_s - capture.time_s
                yield capture.delayed(rewound_s)
                done_s += capture.duration_s
                if self._on_progress:
                    self._on_progress(min(done_s / duration_s, 1.0))
        except KeyboardInterrupt:
            if not done_s:
                raise
            self._interrupted = True


def _doubts(hearing: Hearing, *, live: bool) -> Iterator[str]:
    if hearing.overload:
        fix = "Lower --gain or add an attenuator." if live else "Record again at a lower gain."
        yield f"The receiver is overloaded, so the true power of a clipped burst is higher. {fix}"
    if spoilt := sum(burst.kind in (BurstKind.COLLISION, BurstKind.DAMAGED) for burst in hearing.bursts):
        yield f"No sender is credited with {spoilt:,} of the bursts: beacons collided or failed their CRC."
    if hearing.steady_signal:
        yield "A signal that never pauses is counted as noise, and not as a burst."
    if hearing.gaps:
        yield f"The stream has {hearing.gaps:,} gaps, and a burst may be missing or cut short at each."
    if hearing.noise is None and not hearing.bursts:
        yield f"{format_duration(hearing.duration_s)} of samples is too little to measure."
