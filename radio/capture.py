"""Samples, and all that is needed to interpret them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from wscore.arrays import Samples

# Noise that clips this often spreads distortion about 50 dB under itself, which is the floor of 8 bits.
OVERLOAD_FRACTION = 1e-4


@dataclass(frozen=True)
class Tuning:
    """How a receiver is set. The gain is None where it is not known, as in most recordings."""

    frequency_hz: float
    sample_rate_hz: float
    gain_db: float | None = None


@dataclass(frozen=True, order=True)
class ReceiverSpur:
    """A carrier of the receiver's own making."""

    frequency_hz: float
    """On the receiver's uncorrected scale."""
    level_dbfs: float
    """The most that it reaches. A profile measures it at the highest gain that does not clip."""


@dataclass(frozen=True)
class Calibration:
    """What is known about one receiver at one tuning. Each part is None until it has been measured."""

    origin: str
    """Where this comes from, in words for a report."""
    dbm_at_full_scale: float | None = None
    """Add this to a level in dBFS to get dBm at the antenna connector."""
    clock_error_ppm: float | None = None
    """Positive where the radio's crystal runs fast, so that carriers appear too low."""
    noise_dbfs_per_hz: float | None = None
    """The receiver's own noise with its input terminated, in the flat part of its passband."""
    spurs: tuple[ReceiverSpur, ...] = ()


@dataclass(frozen=True)
class Gap:
    """Samples were lost just before `index`. `lost_samples` is None where the driver cannot count them."""

    index: int
    lost_samples: int | None = None


@dataclass(frozen=True, eq=False)
class Capture:
    """Complex samples whose I and Q reach ±1 at full scale. A full-scale tone is 0 dBFS."""

    samples: Samples
    frequency_hz: float
    sample_rate_hz: float
    gain_db: float | None = None
    time_s: float = 0.0
    """When the first sample was taken, on the radio's clock."""
    time_utc: datetime | None = None
    calibration: Calibration | None = None
    clipped_fraction: float = 0.0
    """The share of samples with I or Q at the end of the converter's range."""
    gaps: tuple[Gap, ...] = ()
    bits: int | None = None
    """The resolution of each of I and Q; None for floating point."""
    usable_fraction: float = 1.0
    """The central share of the sample rate that the receiver passes flat and free of aliases."""
    simulated: bool = False

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.sample_rate_hz

    @property
    def overload(self) -> bool:
        """Whether so many samples clip that levels and weak signals cannot be trusted."""
        return self.clipped_fraction > OVERLOAD_FRACTION

    @property
    def corrected_frequency_hz(self) -> float:
        """The frequency at the centre of the samples, after any known clock error."""
        error_ppm = self.calibration.clock_error_ppm if self.calibration else None
        return self.frequency_hz * (1 + (error_ppm or 0.0) * 1e-6)

    @property
    def level_unit(self) -> str:
        """`dBm` where the receiver is calibrated at this tuning, and otherwise `dBFS`."""
        return "dBm" if self.calibration and self.calibration.dbm_at_full_scale is not None else "dBFS"

    @property
    def level_offset_db(self) -> float:
        """What to add to a level in dBFS to get it in `level_unit`."""
        return (self.calibration.dbm_at_full_scale if self.calibration else None) or 0.0

    def unbroken_runs(self) -> Iterator[Samples]:
        """The stretches between gaps. No transform may span two of them."""
        edges = [0, *(gap.index for gap in self.gaps), len(self.samples)]
        return (self.samples[start:stop] for start, stop in pairwise(edges) if stop > start)

    def delayed(self, delay_s: float) -> "Capture":
        """The same samples, dated later."""
        time_utc = self.time_utc and self.time_utc + timedelta(seconds=delay_s)
        return replace(self, time_s=self.time_s + delay_s, time_utc=time_utc)


def join_captures(blocks: Sequence[Capture]) -> Capture:
    """One capture from consecutive blocks of a stream."""
    if len(blocks) == 1:
        return blocks[0]
    gaps: list[Gap] = []
    count, clipped = 0, 0.0
    for block in blocks:
        gaps += [replace(gap, index=gap.index + count) for gap in block.gaps]
        count += len(block.samples)
        clipped += block.clipped_fraction * len(block.samples)
    samples = np.concatenate([block.samples for block in blocks])
    return replace(blocks[0], samples=samples, gaps=tuple(gaps), clipped_fraction=clipped / max(count, 1))


def clipped_fraction(samples: Samples, bits: int | None) -> float:
    """The share of samples with I or Q on the converter's first or last code."""
    if not len(samples):
        return 0.0
    # Drivers differ by half a code on where zero lies, and the next code in is a whole one further.
    rail = 1 - 1.25 / 2 ** (min(bits or 12, 12) - 1)
    parts = np.ascontiguousarray(samples).view(np.float32)
    if parts.max() < rail and parts.min() > -rail:
        return 0.0
    on_rail = np.abs(parts) >= rail
    return float(np.count_nonzero(on_rail[0::2] | on_rail[1::2])) / len(samples)
