"""The energy detector, for wide signals of any kind. It knows a signal by its edges.

The noise floor may slope and bow, but it changes slowly with frequency, except where the receiver's filter
rolls off. A level that rises faster than that is a signal, for as far as it stays up.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from measure.dsp.cfar import ca_cfar_threshold
from measure.dsp.noise import quantile, running_median
from measure.dsp.periodogram import FrequencyAxis, Periodogram, cell_means
from wscore.arrays import Bools, Floats
from wscore.units import FrequencySpan, to_db

_CELL_HZ = 100e3
_MIN_CELLS = 24
_SAMPLES_PER_LEVEL = 1000
_RIPPLE_DB = 1.0
"""The least step that counts, however long the dwell."""
_SLOPE_DB_PER_RATE, _SLOPE_DB_PER_MHZ = 12.0, 1.0
"""The noise floor may slope by the greater of these."""
_FLAT_TO = 0.3
"""No filter is taken to roll off nearer the centre than this share of the sample rate."""
_SHELF_TO = 0.36
"""Out to this share of the sample rate, a level that holds steady is still the floor."""
_SIGNAL_EDGE_DB = 20.0
"""A fall this deep at a channel's edge is a signal's, whatever lies beyond."""
_TAKEN_OUT_DB = 2.0
_PASSBAND_EDGE_DB = 6.0
"""Where the filter has rolled off this far, the spectrum counts as not measured."""


@dataclass(frozen=True, eq=False)
class CoarseSpectrum:
    """A PSD in cells of about 100 kHz."""

    frequencies_hz: Floats
    levels_db: Floats
    """In dB relative to full scale, per hertz."""
    width_hz: float


@dataclass(frozen=True, eq=False)
class EnergyDetection:
    """What the energy detector found in one tuning."""

    cells: CoarseSpectrum
    raised: Bools
    """The cells that hold a signal."""
    floor_db: float
    """The median of the other cells. It is the noise floor, unless a signal fills the whole spectrum."""
    floor_is_in_passband: bool
    """If not, `floor_db` is from the filter's slopes, and cannot be compared with other tunings."""
    margin_db: float
    """The least step that counts as a signal."""


def coarse_spectrum(axis: FrequencyAxis, density: Floats) -> CoarseSpectrum:
    """Average a periodogram's density into cells."""
    count = min(max(round(axis.rate_hz / _CELL_HZ), _MIN_CELLS), axis.size // 8)
    edges = axis.cell_edges(count)
    centres_hz = axis.hz(-0.5) + (edges[:-1] + edges[1:]) / 2 * axis.bin_hz
    return CoarseSpectrum(centres_hz, 10 * np.log10(cell_means(density, edges)), axis.rate_hz / count)


def tilt_db(levels_db: Floats) -> float:
    """Return the floor's rise from one end of the cells to the other, as the median of the local slopes."""
    count = len(levels_db)
    middle, apart = levels_db[count // 8 : count - count // 8], max(count // 12, 1)
    rise_db = quantile(middle[apart:] - middle[:-apart], 0.5) * count / apart
    return min(max(rise_db, -_SLOPE_DB_PER_RATE), _SLOPE_DB_PER_RATE)


def find_energy(
    spectrum: Periodogram,
    total: CoarseSpectrum,
    background: Floats,
    dome_db: float,
    channels: Sequence[FrequencySpan],
    p_fa: float,
) -> EnergyDetection:
    """Find the cells of wide signals in `background`, which is the density without the narrow ones.

    `total` is the `coarse_spectrum` of the density with them.
    The passband is taken to fall by `dome_db`, as a parabola, from its centre to its edges.
    A step counts if it exceeds the slope allowed by 1 dB plus the cell-averaging CFAR threshold for comparing
    two cells at `p_fa` / (number of cells)².
    """
    axis = spectrum.axis
    cells = total if background is spectrum.density else coarse_spectrum(axis, background)
    count = len(cells.levels_db)
    samples = spectrum.samples(axis.size // count)
    span = min(math.ceil(_SAMPLES_PER_LEVEL / samples), count // 8, 9) | 1
    cells = replace(cells, levels_db=running_median(cells.levels_db, span))
    # A median has the variance of a mean of 0.6 times as many samples.
    samples = max(samples * max(0.6 * span, 1) // 1, 1)
    margin_db = _RIPPLE_DB + to_db(ca_cfar_threshold(p_fa / count**2, samples, samples))

    offsets = (cells.frequencies_hz - axis.centre_hz) / axis.rate_hz
    level = cells.levels_db + dome_db * (2 * offsets) ** 2
    level -= tilt_db(level) * offsets
    in_passband = _not_rolled_off(level, offsets, margin_db)
    slope_db = max(_SLOPE_DB_PER_RATE / count, _SLOPE_DB_PER_MHZ * cells.width_hz / 1e6)
    raised = _after_rising_edges(level, in_passband, slope_db, margin_db)
    raised |= _after_rising_edges(level[::-1], in_passband[::-1], slope_db, margin_db)[::-1]
    for channel in channels:
        raised |= _fills_channel(channel, cells, level, margin_db)
    # Where a strong narrow signal was taken out, the level is that of its sides, and one may be rolled off.
    is_measured = total.levels_db < cells.levels_db + margin_db + _TAKEN_OUT_DB
    quiet = cells.levels_db[in_passband & ~raised & is_measured]
    floor_db = quantile(quiet, 0.5) if len(quiet) else float(cells.levels_db.min())
    return EnergyDetection(cells, raised, floor_db, len(quiet) > 2, margin_db)


def passband_reach(levels_db: Floats) -> float:
    """Return the offset at which the filter is 6 dB down on both sides, as a share of the sample rate."""
    count = len(levels_db)
    level = levels_db - tilt_db(levels_db) * (np.arange(count) / (count - 1) - 0.5)
    outer = max(round(count * (0.5 - _FLAT_TO)), 1)
    sides = [np.maximum.accumulate(side[:outer]) for side in (level, level[::-1])]
    highest_db = quantile(level[outer:-outer], 0.5) + _PASSBAND_EDGE_DB
    drops_db = np.minimum(*(min(float(side[-1]), highest_db) - side for side in sides))
    return 0.5 - np.count_nonzero(drops_db > _PASSBAND_EDGE_DB) / count


def _not_rolled_off(level: Floats, offsets: Floats, margin_db: float) -> Bools:
    """Return the cells that are not low merely because the filter rolls off."""
    count = len(level)
    outward = np.arange(count) + np.sign(offsets).astype(np.intp) * max(count // 25, 2)
    on_shelf = level - level.take(outward, mode="clip") < margin_db - 0.8 * _RIPPLE_DB
    # A filter only falls, so it did not make a dip that has a higher level further out.
    highest_beyond = np.where(
        offsets < 0, np.maximum.accumulate(level), np.maximum.accumulate(level[::-1])[::-1]
    )
    in_dip, distance = highest_beyond > level + margin_db, np.abs(offsets)
    return np.asarray((distance <= _FLAT_TO) | ((distance < _SHELF_TO) & (on_shelf | in_dip)))


def _after_rising_edges(level: Floats, in_passband: Bools, slope_db: float, margin_db: float) -> Bools:
    """Return the cells from each rising edge until the level is back down, or has fallen as sharply."""
    allowance = slope_db * np.arange(len(level))
    floors = np.minimum.accumulate(np.where(in_passband, level, np.inf) - allowance) + allowance
    raised: Bools = level > floors + margin_db
    if not raised.any():
        return raised
    falling = level > np.minimum.accumulate((level + allowance)[::-1])[::-1] - allowance + margin_db
    rising, floor_db = raised.copy(), math.inf
    for index in range(1, len(level)):
        if rising[index]:
            floor_db = min(floor_db, floors[index])
        elif level[index] <= floor_db + margin_db or (falling[index - 1] and not falling[index]):
            floor_db = math.inf
        else:
            raised[index] = True
    return raised


def _fills_channel(channel: FrequencySpan, cells: CoarseSpectrum, level: Floats, margin_db: float) -> Bools:
    """Return the cells of a signal that fills most of the spectrum and ends at its channel's edges.

    Beyond a signal the level stays on the floor, while beyond a passband it keeps falling.
    """
    inside = (cells.frequencies_hz > channel.low_hz) & (cells.frequencies_hz < channel.high_hz)
    indices = np.flatnonzero(inside)
    if len(indices) * cells.width_hz < channel.width_hz - 1.5 * cells.width_hz or not len(indices):
        return np.zeros(len(level), np.bool_)
    top_db = quantile(level[inside], 0.5)
    for beyond in (level[: indices[0] + 1][::-1], level[indices[-1] :]):
        edge_db = float(beyond[:2].min())
        step_db = top_db - edge_db
        on_floor = len(beyond) > 3 and edge_db - quantile(beyond[2:6], 0.5) < step_db / 6
        if step_db < margin_db or not (on_floor or step_db > _SIGNAL_EDGE_DB):
            return np.zeros(len(level), np.bool_)
    return inside & (level > top_db - margin_db)
