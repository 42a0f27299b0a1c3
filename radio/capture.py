"""A capture: I/Q samples with their tuning, time, calibration, clipping and gaps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from wscore.arrays import Samples, mean_power

OVERLOAD_FRACTION = 1e-4
"""The clipped fraction above which a capture is overloaded.

Gaussian noise that clips this often has distortion about 50 dB below its power, the floor of an 8-bit ADC.
"""


@dataclass(frozen=True)
class Tuning:
    """A receiver's settings. `gain_db` is None if it is unknown, as in most recordings."""

    frequency_hz: float
    sample_rate_hz: float
    gain_db: float | None = None


@dataclass(frozen=True, order=True)
class ReceiverSpur:
    """A spur: a carrier that the receiver generates itself."""

    frequency_hz: float
    """As the receiver shows it, before correction for its clock error."""
    level_dbfs: float
    """Its highest level, measured at the highest gain that does not clip."""


@dataclass(frozen=True)
class Calibration:
    """The calibration of one receiver at one tuning. Each value is None if it has not been measured."""

    origin: str
    """Where the values come from, in words for a report."""
    dbm_at_full_scale: float | None = None
    """Add this to a level in dBFS to get dBm at the antenna connector."""
    clock_error_ppm: float | None = None
    """Positive if the radio's crystal runs fast, which makes carriers appear too low."""
    noise_dbfs_per_hz: float | None = None
    """The receiver's noise PSD with its input terminated, in the flat part of its passband."""
    spurs: tuple[ReceiverSpur, ...] = ()


@dataclass(frozen=True)
class Gap:
    """Samples were lost just before sample `index`. `lost_samples` is None if their number is unknown."""

    index: int
    lost_samples: int | None = None


@dataclass(frozen=True, eq=False)
class Capture:
    """Complex baseband samples, with what is needed to interpret them. `Radio.capture` returns one.

    Args:
        samples: A complex64 array. I and Q are ±1 at full scale, so a full-scale tone is 0 dBFS.
        frequency_hz: The centre frequency that the receiver was tuned to, in Hz.
        sample_rate_hz: The sample rate, in complex samples per second.
        gain_db: The receiver's gain in dB, or None if it is unknown.
        time_s: The time of the first sample on the radio's clock, in seconds.
        time_utc: The date and time of the first sample, or None if it is unknown.
        calibration: The receiver's calibration at this tuning. Without one, levels are in dBFS.
        clipped_fraction: The fraction of samples, from 0 to 1, with I or Q at the end of the ADC's range.
        gaps: Where samples were lost. Each gap has an `index` and a count of `lost_samples`.
        bits: The resolution of each of I and Q, in bits. None for floating point.
        usable_fraction: The central fraction of the sample rate in which the passband is flat and has no
            aliases.
        simulated: Whether the samples come from the simulator.

    Example:
        with wsradio.open_radio("sim") as radio:
            radio.tune(566.8e6)
            capture = radio.capture_unclipped(0.01)
        print(capture.samples.shape, capture.level_unit, capture.overload)
    """

    samples: Samples
    frequency_hz: float
    sample_rate_hz: float
    gain_db: float | None = None
    time_s: float = 0.0
    time_utc: datetime | None = None
    calibration: Calibration | None = None
    clipped_fraction: float = 0.0
    gaps: tuple[Gap, ...] = ()
    bits: int | None = None
    usable_fraction: float = 1.0
    simulated: bool = False

    @property
    def duration_s(self) -> float:
        """The length of the samples in seconds, not counting gaps."""
        return len(self.samples) / self.sample_rate_hz

    @property
    def overload(self) -> bool:
        """Whether more than 0.01% of the samples clip. Levels and weak signals are then not reliable."""
        return self.clipped_fraction > OVERLOAD_FRACTION

    @property
    def corrected_frequency_hz(self) -> float:
        """The true centre frequency: frequency_hz · (1 + clock_error_ppm · 10⁻⁶), if the error is known."""
        error_ppm = self.calibration.clock_error_ppm if self.calibration else None
        return self.frequency_hz * (1 + (error_ppm or 0.0) * 1e-6)

    @property
    def level_unit(self) -> str:
        """`dBm` if the receiver is calibrated at this tuning, and otherwise `dBFS`."""
        return "dBm" if self.calibration and self.calibration.dbm_at_full_scale is not None else "dBFS"

    @property
    def level_offset_db(self) -> float:
        """The dB to add to a level in dBFS to get it in `level_unit`."""
        return (self.calibration.dbm_at_full_scale if self.calibration else None) or 0.0

    def unbroken_runs(self) -> Iterator[Samples]:
        """Yield the runs of samples between gaps. An FFT must not span two of them."""
        edges = [0, *(gap.index for gap in self.gaps), len(self.samples)]
        return (self.samples[start:stop] for start, stop in pairwise(edges) if stop > start)

    def delayed(self, delay_s: float) -> "Capture":
        """Return the same capture with its times `delay_s` seconds later."""
        time_utc = self.time_utc and self.time_utc + timedelta(seconds=delay_s)
        return replace(self, time_s=self.time_s + delay_s, time_utc=time_utc)


def join_captures(blocks: Sequence[Capture]) -> Capture:
    """Concatenate consecutive blocks of one stream, keeping their gaps and clipped fraction."""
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


def clipped_fraction(samples: Samples, bits: int | None, clip_level: float | None = None) -> float:
    """Return the fraction of samples with I or Q on the first or last code of an ADC of `bits` bits.

    The threshold is 1.25 codes below full scale. More than 12 bits, or floating point, counts as 12.
    `clip_level` is another threshold, for a radio whose overload does not stay on the last code.
    """
    if not len(samples):
        return 0.0
    # Drivers put the last code 0 to 1 code below full scale, and the code before it at least 1.5 below.
    rail = clip_level or 1 - 1.25 / 2 ** (min(bits or 12, 12) - 1)
    parts = np.ascontiguousarray(samples).view(np.float32)
    if parts.max() < rail and parts.min() > -rail:
        return 0.0
    on_rail = np.abs(parts) >= rail
    return float(np.count_nonzero(on_rail[0::2] | on_rail[1::2])) / len(samples)


def wrapped_fraction(samples: Samples) -> float:
    """Return the fraction of samples that may have passed full scale and wrapped round to the other sign.

    Noise that wraps leaves samples near full scale, so those within 1.2 dB of it count. A strong tone can
    step over that range, so above a mean power of -9 dBFS those within 6 dB count.
    """
    return clipped_fraction(samples, None, 0.5 if len(samples) and mean_power(samples) > 0.125 else 0.875)
