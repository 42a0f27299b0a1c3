"""Evidence, in a capture itself, of what the receiver adds to a spectrum."""

from dataclasses import replace

import numpy as np

from measure.masks.mask import Target
from measure.masks.trace import Doubt, Trace
from radio.capture import Capture
from wscore.arrays import Floats, Samples
from wscore.units import from_db

# Converters lose up to a bit to their own noise, on top of rounding. That noise is white, so it cannot
# be much over the quietest part of the spectrum.
_CONVERTER_ALLOWANCE = (2.0, 4.0)
_QUIETEST_ALLOWANCE = 1.5
_PROFILE_ALLOWANCE = from_db(2.0)
# Rounding a pure tone gives harmonics. One may hold this share of the usual error, or all of it and more
# where the signal repeats so soon that no white floor appears.
_HARMONIC_SHARE, _PERIODIC_SHARE = 0.05, 1.5
# A clipped sample of a noise-like signal loses about an eighth of the mean power. This leaves room.
_CLIPPING_ALLOWANCE = 0.5
_SPUR_HALF_WIDTH_HZ = 2e3
_LATTICE_SAMPLES = 1 << 15
_FEWEST_LEVELS = 6


def lattice_step(samples: Samples) -> float:
    """The step of the converter that these samples passed through, or 0 if they show none.

    This finds 8-bit samples that were saved as floats, and 12 bits in a 16-bit file.
    """
    values = samples[:_LATTICE_SAMPLES].view(np.float32)
    levels = np.unique(values).astype(np.float64)
    if not _FEWEST_LEVELS <= len(levels) <= len(values) / 2:
        return 0.0
    gaps = np.diff(levels)
    step = float(np.median(gaps))
    on_lattice = np.abs(gaps / step - np.maximum(np.rint(gaps / step), 1)) < 0.02
    return step if on_lattice.mean() > 0.98 else 0.0


def with_floors(
    trace: Trace, target: Target, capture: Capture, density: Floats, step: float, clipped_fraction: float
) -> Trace:
    """Add what quantisation, stray clipping and the receiver's profile explain. Levels are in full scale."""
    rate_hz, calibration = capture.sample_rate_hz, capture.calibration
    rounding = max(step, 2.0 ** (1 - capture.bits) if capture.bits else 0.0) ** 2 / 6 / rate_hz
    quietest = float(
        np.quantile([part.mean() for part in np.array_split(density, min(len(density), 64))], 0.1)
    )
    least, most = (allowance * rounding for allowance in _CONVERTER_ALLOWANCE)
    floor, doubt = rounding, min(max(_QUIETEST_ALLOWANCE * quietest, least), most)
    kinds = ["quantisation"] if rounding else []
    if quietest < rounding / 2:
        doubt = max(doubt, _PERIODIC_SHARE * rounding * rate_hz / target.mask.rbw_hz)
    elif np.sort(density)[-16:].sum() > 0.99 * density.sum() and len(density) > 1024:
        doubt = max(doubt, _HARMONIC_SHARE * rounding * rate_hz / target.mask.rbw_hz)
    doubt += _CLIPPING_ALLOWANCE * clipped_fraction * float(density.mean())
    if calibration and calibration.noise_dbfs_per_hz is not None:
        noise = from_db(calibration.noise_dbfs_per_hz)
        measured = noise * (_PROFILE_ALLOWANCE + 4 * trace.scatter)
        floor, doubt = max(floor, noise), max(doubt, measured)
        kinds.append("profile")
    doubts, why = trace.doubt + doubt, trace.why.copy()
    for spur in calibration.spurs if calibration else ():
        true_hz = spur.frequency_hz * capture.corrected_frequency_hz / capture.frequency_hz
        half_hz = trace.blur_hz + _SPUR_HALF_WIDTH_HZ
        cells = target.cells(true_hz - half_hz, true_hz + half_hz)
        doubts[cells] = np.fmax(doubts[cells], trace.density[cells])
        why[cells] = Doubt.SPUR
    return replace(trace, floor=np.full_like(doubts, floor), doubt=doubts, why=why, floors=tuple(kinds))
