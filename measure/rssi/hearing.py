"""All that was heard in a stream, summed up as a whole and by sender."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import median
from typing import Any

from measure.rssi.bursts import OVERLOAD_FRACTION, Burst
from measure.rssi.finder import BurstFinder
from measure.rssi.floor import Floor
from radio.capture import Capture
from wscore.errors import InputError

MAX_BURSTS = 1_000_000
# A floor this far over the lowest is a transmission that left no pause in which to see the noise.
_RAISED_FLOOR_DB = 6.0
_SILENCE_DB = -250.0


@dataclass(frozen=True)
class Sender:
    """Medians over one sender's beacons. Those that overloaded the receiver count only if all did."""

    name: str
    beacons: int
    power_dbm: float | None
    """What its last beacon declared."""
    rssi: float
    spread_db: float
    """From its weakest beacon to its strongest."""
    noise: float
    snr_db: float
    overload: bool
    offset_hz: float
    path_loss_db: float | None
    """Known only with a declared power and a calibrated receiver that is not overloaded."""

    def to_json(self) -> dict[str, Any]:
        values = vars(self).items()
        return {key: round(value, 2) if isinstance(value, float) else value for key, value in values}


@dataclass(frozen=True)
class Hearing:
    """Levels are in `unit`."""

    unit: str
    bursts: tuple[Burst, ...]
    senders: tuple[Sender, ...]
    noise: float | None
    """Between bursts, in all that was received. None where there was no time between them."""
    sensitivity: float | None
    """A beacon this strong would have been heard, unless it collided. None at too low a sample rate."""
    duration_s: float
    clipped_fraction: float
    gaps: int
    steady_signal: bool
    """Whether a signal that never pauses was taken for noise, for all of the time or some of it."""
    late_floor: Floor | None = None
    """The noise, where it showed only after such a signal. Given that, `hear` finds the signal too."""

    @property
    def rssi(self) -> float | None:
        """The median over bursts of the power while the carrier is on."""
        return median(burst.rssi for burst in self.bursts) if self.bursts else None

    @property
    def overload(self) -> bool:
        return self.clipped_fraction > OVERLOAD_FRACTION or any(burst.overload for burst in self.bursts)


def find_bursts(captures: Iterable[Capture]) -> list[Burst]:
    """The bursts in order of time, with our own frames decoded."""
    return list(hear(captures).bursts)


def hear(
    captures: Iterable[Capture], beacon_frequency_hz: float | None = None, floor: Floor | None = None
) -> Hearing:
    """Listen to captures that follow each other in time and share a unit.

    Beacons are looked for around `beacon_frequency_hz`, by default the centre of the captures.
    """
    finder = BurstFinder(beacon_frequency_hz, floor)
    bursts: list[Burst] = []
    unit, bits, duration_s, clipped_s, gaps = "", None, 0.0, 0.0, 0
    for capture in captures:
        if unit not in ("", capture.level_unit):
            raise InputError("only some of the samples are calibrated", "Measure the two parts apart.")
        bursts += finder.feed(capture)
        if len(bursts) > MAX_BURSTS:
            raise InputError(f"there are over {MAX_BURSTS:,} bursts, the limit", "Listen for less time.")
        unit, bits, gaps = capture.level_unit, capture.bits, gaps + len(capture.gaps)
        duration_s += capture.duration_s
        clipped_s += capture.clipped_fraction * capture.duration_s
    bursts = sorted(bursts + finder.finish(), key=lambda burst: burst.start_s)
    # Noise that spans only a code or two of the converter has a steady envelope too.
    coarse = 4.0 ** (3 - bits) if bits else 1e-20
    steady = finder.floor is not None and finder.floor.power > coarse and finder.floor.is_carrier
    lowest = min((level for level in finder.noise_s if level > _SILENCE_DB), default=_SILENCE_DB)
    quiet_s = {level: s for level, s in finder.noise_s.items() if level <= lowest + _RAISED_FLOOR_DB}
    raised = len(quiet_s) < len(finder.noise_s)
    return Hearing(
        unit or "dBFS",
        tuple(bursts),
        _senders(bursts, calibrated=unit == "dBm"),
        _median_over_time(quiet_s),
        _median_over_time(finder.sensitivity_s),
        duration_s,
        clipped_s / duration_s if duration_s else 0.0,
        gaps,
        steady or raised,
        finder.floor if raised and not steady else None,
    )


def _median_over_time(seconds_at_level: dict[float, float]) -> float | None:
    to_go_s = sum(seconds_at_level.values()) / 2
    for level in sorted(seconds_at_level):
        if (to_go_s := to_go_s - seconds_at_level[level]) <= 0:
            return level
    return None


def _senders(bursts: list[Burst], *, calibrated: bool) -> tuple[Sender, ...]:
    by_name = defaultdict(list)
    for burst in bursts:
        if burst.frame:
            by_name[burst.frame.sender].append((burst, burst.frame.power_dbm))
    senders = [_sender(name, beacons, calibrated=calibrated) for name, beacons in by_name.items()]
    return tuple(sorted(senders, key=lambda sender: -sender.rssi))


def _sender(name: str, beacons: list[tuple[Burst, float | None]], *, calibrated: bool) -> Sender:
    clean = [(burst, power_dbm) for burst, power_dbm in beacons if not burst.overload]
    used = [burst for burst, _ in clean or beacons]
    levels = [burst.rssi for burst in used]
    losses_db = [power_dbm - burst.rssi for burst, power_dbm in clean if power_dbm is not None]
    return Sender(
        name,
        len(beacons),
        beacons[-1][1],
        median(levels),
        max(levels) - min(levels),
        median(burst.noise for burst in used),
        median(burst.snr_db for burst in used),
        not clean,
        median(burst.offset_hz or 0.0 for burst in used),
        median(losses_db) if losses_db and calibrated else None,
    )
