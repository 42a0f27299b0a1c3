"""The RSSI meter: the bursts in a stream of captures, with summaries for the stream and for each sender."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from statistics import median
from typing import Any

from measure.rssi.bursts import BURST_OVERLOAD_FRACTION, BurstDetector, ReceivedBurst
from measure.rssi.noise_floor import RssiNoiseFloor
from radio.capture import Capture
from wscore.errors import InputError

MAX_BURSTS = 1_000_000
# A floor this far over the lowest one is a transmission with no pause in which to measure the noise.
_RAISED_FLOOR_DB = 6.0
# A floor under this level means that the samples are constant.
_SILENCE_DB = -250.0
# A floor can be a carrier only over this RMS amplitude in ADC codes or, for floats, over this power.
_COARSE_CODES = 4
_MIN_FLOAT_CARRIER = 1e-20


@dataclass(frozen=True)
class SenderSummary:
    """Medians over one sender's beacons. Those that overloaded the receiver count only if all did."""

    name: str
    beacons: int
    power_dbm: float | None
    """The transmit power that its last beacon declared."""
    rssi: float
    spread_db: float
    """The RSSI of its strongest beacon less that of its weakest."""
    noise: float | None
    """None, like `snr_db`, where the samples hold no noise."""
    snr_db: float | None
    overload: bool
    offset_hz: float
    """Its frequency, relative to where beacons were looked for."""
    path_loss_db: float | None
    """Declared power less RSSI. It needs a calibrated receiver that is not overloaded."""

    def to_json(self) -> dict[str, Any]:
        """Return the sender as an entry of `senders` in the result's JSON."""
        values = vars(self).items()
        return {key: round(value, 2) if isinstance(value, float) else value for key, value in values}


@dataclass(frozen=True)
class RssiSummary:
    """The bursts, senders and noise of one stream of captures. Levels are in `unit`."""

    unit: str
    bursts: tuple[ReceivedBurst, ...]
    senders: tuple[SenderSummary, ...]
    noise: float | None
    """The median power between bursts, in the whole band. None with no such time, or with `silent`."""
    sensitivity: float | None
    """The weakest beacon that would have been decoded. None where the sample rate is too low."""
    duration_s: float
    clipped_fraction: float
    gaps: int
    silent: bool
    """Whether the samples are constant between bursts, as from a generator or a dead receiver."""
    steady_signal: bool
    """Whether a signal that never pauses was taken for noise, for all of the time or some of it."""
    late_floor: RssiNoiseFloor | None
    """The noise floor, if it showed only after such a signal. A meter that is given it finds the signal."""

    @property
    def rssi(self) -> float | None:
        """The median over bursts of the power while the carrier is on."""
        return median(burst.rssi for burst in self.bursts) if self.bursts else None

    @property
    def overload(self) -> bool:
        """Whether the stream as a whole, or any burst, clipped."""
        return self.clipped_fraction > BURST_OVERLOAD_FRACTION or any(burst.overload for burst in self.bursts)


def measure_rssi(captures: Iterable[Capture]) -> RssiSummary:
    """Measure captures that follow each other in time and share a level unit."""
    meter = RssiMeter()
    for capture in captures:
        meter.feed(capture)
    return meter.finish()


class RssiMeter:
    """`measure_rssi` for a stream: call `feed` with each capture, and then `finish`.

    Beacons are looked for around `beacon_frequency_hz`, by default the centre of the captures. `floor` is
    used as the noise floor until the captures show their own.
    """

    def __init__(self, beacon_frequency_hz: float | None = None, floor: RssiNoiseFloor | None = None) -> None:
        self._detector = BurstDetector(beacon_frequency_hz, floor)
        self._bursts: list[ReceivedBurst] = []
        self._unit: str | None = None
        self._bits: int | None = None
        self._duration_s = self._clipped_s = self._analysed_s = 0.0
        self._gaps = 0
        self._analysing = False

    def feed(self, capture: Capture) -> None:
        """Take the next capture."""
        if self._unit not in (None, capture.level_unit):
            raise InputError("only some of the samples are calibrated", "Measure the two parts separately.")
        self._unit, self._bits = capture.level_unit, capture.bits
        self._gaps += len(capture.gaps)
        self._duration_s += capture.duration_s
        self._clipped_s += capture.clipped_fraction * capture.duration_s
        self._analyse(lambda: self._detector.feed(capture))
        if len(self._bursts) > MAX_BURSTS:
            raise InputError(f"there are over {MAX_BURSTS:,} bursts, the limit", "Use a shorter duration.")

    def finish(self) -> RssiSummary:
        """Return the summary. If Ctrl-C interrupted the analysis, it covers what was analysed before."""
        detector = self._detector
        if not self._analysing:
            self._analyse(detector.finish)
        bursts = sorted(self._bursts, key=lambda burst: burst.start_s)
        lowest = min((level for level in detector.noise_s if level > _SILENCE_DB), default=_SILENCE_DB)
        quiet_s = {level: s for level, s in detector.noise_s.items() if level <= lowest + _RAISED_FLOOR_DB}
        raised, steady = len(quiet_s) < len(detector.noise_s), self._floor_is_a_carrier()
        noise = _median_over_time(quiet_s)
        # No working receiver is free of noise, so such samples say nothing about its sensitivity.
        silent = noise is not None and noise <= _SILENCE_DB
        if silent:
            bursts = [replace(burst, noise=None, snr_db=None) for burst in bursts]
        return RssiSummary(
            unit=self._unit or "dBFS",
            bursts=tuple(bursts),
            senders=_senders(bursts, calibrated=self._unit == "dBm"),
            noise=None if silent else noise,
            sensitivity=None if silent else _median_over_time(detector.sensitivity_s),
            duration_s=self._analysed_s,
            clipped_fraction=self._clipped_s / self._duration_s if self._duration_s else 0.0,
            gaps=self._gaps,
            silent=silent,
            steady_signal=steady or raised,
            late_floor=detector.floor if raised and not steady else None,
        )

    def _analyse(self, step: Callable[[], list[ReceivedBurst]]) -> None:
        """Run a step of the detector. If it is interrupted, `_analysing` stays set, and no more is run."""
        self._analysing = True
        self._bursts += step()
        self._analysed_s = max(self._duration_s - self._detector.buffered_s, 0.0)
        self._analysing = False

    def _floor_is_a_carrier(self) -> bool:
        """Whether the level that was taken for the noise floor has a constant envelope."""
        floor = self._detector.floor
        # Noise that spans only a code or two of the converter has a steady envelope too.
        least = (_COARSE_CODES * 2.0 ** (1 - self._bits)) ** 2 if self._bits else _MIN_FLOAT_CARRIER
        return floor is not None and floor.power > least and floor.is_carrier


def _median_over_time(seconds_at_level: dict[float, float]) -> float | None:
    """Return the median level, with each level weighted by its duration."""
    remaining_s = sum(seconds_at_level.values()) / 2
    for level in sorted(seconds_at_level):
        if (remaining_s := remaining_s - seconds_at_level[level]) <= 0:
            return level
    return None


def _known_median(values: Iterable[float | None]) -> float | None:
    """Return the median of the values that are not None, if there are any."""
    known = [value for value in values if value is not None]
    return median(known) if known else None


def _senders(bursts: list[ReceivedBurst], *, calibrated: bool) -> tuple[SenderSummary, ...]:
    """Group the beacons by sender, the strongest sender first."""
    by_name = defaultdict(list)
    for burst in bursts:
        if burst.frame:
            by_name[burst.frame.sender].append((burst, burst.frame.power_dbm))
    senders = [_sender(name, beacons, calibrated=calibrated) for name, beacons in by_name.items()]
    return tuple(sorted(senders, key=lambda sender: -sender.rssi))


def _sender(
    name: str, beacons: list[tuple[ReceivedBurst, float | None]], *, calibrated: bool
) -> SenderSummary:
    """Summarise one sender's beacons, each given with its declared power."""
    clean = [(burst, power_dbm) for burst, power_dbm in beacons if not burst.overload]
    used = [burst for burst, _ in clean or beacons]
    levels = [burst.rssi for burst in used]
    losses_db = [power_dbm - burst.rssi for burst, power_dbm in clean if power_dbm is not None]
    return SenderSummary(
        name,
        len(beacons),
        beacons[-1][1],
        median(levels),
        max(levels) - min(levels),
        _known_median(burst.noise for burst in used),
        _known_median(burst.snr_db for burst in used),
        not clean,
        median(burst.offset_hz or 0.0 for burst in used),
        median(losses_db) if losses_db and calibrated else None,
    )
