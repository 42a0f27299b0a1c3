"""All that was heard in a stream, summed up as a whole and by sender."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from statistics import median
from typing import Any

from measure.rssi.bursts import OVERLOAD_FRACTION, BurstDetector, ReceivedBurst
from measure.rssi.noise_floor import RssiNoiseFloor
from radio.capture import Capture
from wscore.errors import InputError

MAX_BURSTS = 1_000_000
# A floor this far over the lowest is a transmission that left no pause in which to see the noise.
_RAISED_FLOOR_DB = 6.0
_SILENCE_DB = -250.0
_COARSE_CODES = 4
_LEAST_FLOAT_CARRIER = 1e-20


@dataclass(frozen=True)
class SenderSummary:
    """Medians over one sender's beacons. Those that overloaded the receiver count only if all did."""

    name: str
    beacons: int
    power_dbm: float | None
    """What its last beacon declared."""
    rssi: float
    spread_db: float
    """From its weakest beacon to its strongest."""
    noise: float | None
    """None, like `snr_db`, where the samples hold no noise."""
    snr_db: float | None
    overload: bool
    offset_hz: float
    """From the frequency at which beacons were looked for."""
    path_loss_db: float | None
    """Known only with a declared power and a calibrated receiver that is not overloaded."""

    def to_json(self) -> dict[str, Any]:
        values = vars(self).items()
        return {key: round(value, 2) if isinstance(value, float) else value for key, value in values}


@dataclass(frozen=True)
class RssiSummary:
    """Levels are in `unit`."""

    unit: str
    bursts: tuple[ReceivedBurst, ...]
    senders: tuple[SenderSummary, ...]
    noise: float | None
    """Between bursts, in all that was received. None with no time between them, or with `silent`."""
    sensitivity: float | None
    """A beacon this strong would have been heard, unless it collided. None at too low a sample rate."""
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
        return self.clipped_fraction > OVERLOAD_FRACTION or any(burst.overload for burst in self.bursts)


def measure_rssi(captures: Iterable[Capture]) -> RssiSummary:
    """Listen to captures that follow each other in time and share a unit."""
    ear = RssiMeter()
    for capture in captures:
        ear.feed(capture)
    return ear.finish()


class RssiMeter:
    """Feed it captures that follow each other in time and share a unit, then call `finish`.

    Beacons are looked for around `beacon_frequency_hz`, by default the centre of the captures. `floor`
    stands in for the noise until the captures show their own.
    """

    def __init__(self, beacon_frequency_hz: float | None = None, floor: RssiNoiseFloor | None = None) -> None:
        self._finder = BurstDetector(beacon_frequency_hz, floor)
        self._bursts: list[ReceivedBurst] = []
        self._unit: str | None = None
        self._bits: int | None = None
        self._duration_s = self._clipped_s = self._analysed_s = 0.0
        self._gaps = 0
        self._analysing = False

    def feed(self, capture: Capture) -> None:
        if self._unit not in (None, capture.level_unit):
            raise InputError("only some of the samples are calibrated", "Measure the two parts apart.")
        self._unit, self._bits = capture.level_unit, capture.bits
        self._gaps += len(capture.gaps)
        self._duration_s += capture.duration_s
        self._clipped_s += capture.clipped_fraction * capture.duration_s
        self._analyse(lambda: self._finder.feed(capture))
        if len(self._bursts) > MAX_BURSTS:
            raise InputError(f"there are over {MAX_BURSTS:,} bursts, the limit", "Listen for less time.")

    def finish(self) -> RssiSummary:
        """All that was heard. If Ctrl-C broke into the analysis, only what was analysed before that."""
        finder = self._finder
        if not self._analysing:
            self._analyse(finder.finish)
        bursts = sorted(self._bursts, key=lambda burst: burst.start_s)
        lowest = min((level for level in finder.noise_s if level > _SILENCE_DB), default=_SILENCE_DB)
        quiet_s = {level: s for level, s in finder.noise_s.items() if level <= lowest + _RAISED_FLOOR_DB}
        raised, steady = len(quiet_s) < len(finder.noise_s), self._floor_is_a_carrier()
        noise = _median_over_time(quiet_s)
        # No working receiver is free of noise, so such samples say nothing of what one could hear.
        silent = noise is not None and noise <= _SILENCE_DB
        if silent:
            bursts = [replace(burst, noise=None, snr_db=None) for burst in bursts]
        return RssiSummary(
            unit=self._unit or "dBFS",
            bursts=tuple(bursts),
            senders=_senders(bursts, calibrated=self._unit == "dBm"),
            noise=None if silent else noise,
            sensitivity=None if silent else _median_over_time(finder.sensitivity_s),
            duration_s=self._analysed_s,
            clipped_fraction=self._clipped_s / self._duration_s if self._duration_s else 0.0,
            gaps=self._gaps,
            silent=silent,
            steady_signal=steady or raised,
            late_floor=finder.floor if raised and not steady else None,
        )

    def _analyse(self, step: Callable[[], list[ReceivedBurst]]) -> None:
        """A step that is broken off leaves `_analysing` set, and the finder unfit to go on."""
        self._analysing = True
        self._bursts += step()
        self._analysed_s = max(self._duration_s - self._finder.backlog_s, 0.0)
        self._analysing = False

    def _floor_is_a_carrier(self) -> bool:
        floor = self._finder.floor
        # Noise that spans only a code or two of the converter has a steady envelope too.
        least = (_COARSE_CODES * 2.0 ** (1 - self._bits)) ** 2 if self._bits else _LEAST_FLOAT_CARRIER
        return floor is not None and floor.power > least and floor.is_carrier


def _median_over_time(seconds_at_level: dict[float, float]) -> float | None:
    to_go_s = sum(seconds_at_level.values()) / 2
    for level in sorted(seconds_at_level):
        if (to_go_s := to_go_s - seconds_at_level[level]) <= 0:
            return level
    return None


def _known_median(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return median(known) if known else None


def _senders(bursts: list[ReceivedBurst], *, calibrated: bool) -> tuple[SenderSummary, ...]:
    by_name = defaultdict(list)
    for burst in bursts:
        if burst.frame:
            by_name[burst.frame.sender].append((burst, burst.frame.power_dbm))
    senders = [_sender(name, beacons, calibrated=calibrated) for name, beacons in by_name.items()]
    return tuple(sorted(senders, key=lambda sender: -sender.rssi))


def _sender(
    name: str, beacons: list[tuple[ReceivedBurst, float | None]], *, calibrated: bool
) -> SenderSummary:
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
