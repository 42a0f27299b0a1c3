"""Anything else, by its energy. The noise floor may slope and bow, so a signal is known by its edges.

Noise changes slowly with frequency, except where the receiver's filter rolls off. What rises faster than
that is a signal, for as far as it stays up.
"""

import math
from dataclasses import dataclass

import numpy as np

from measure.dsp.cfar import ratio_threshold
from measure.dsp.noise import quantile, running_median
from measure.plans import Channel
from measure.sensing.detectors.periodogram import Periodogram
from wscore.arrays import Bools, Floats
from wscore.units import to_db

CELL_HZ = 100e3
_FEWEST_CELLS = 24
_SAMPLES_PER_LEVEL = 1000
_RIPPLE_DB = 1.0
_SLOPE_DB_PER_VIEW = 12.0
_SLOPE_DB_PER_MHZ = 1.0
_FLAT_TO = 0.3
"""No filter is taken to roll off nearer the centre than this share of the sample rate."""
_SHELF_TO = 0.36
"""Out to here, a level that holds steady is still the floor."""
_CLIFF_DB = 20.0
"""A fall this deep at a channel's edge is a signal's, whatever lies beyond."""
_DEAF_DB = 6.0
"""Where the filter has rolled off this far, nothing is claimed."""


@dataclass(frozen=True, eq=False)
class Cells:
    """A coarse spectrum, in dB per hertz."""

    frequencies_hz: Floats
    levels_db: Floats
    width_hz: float


@dataclass(frozen=True, eq=False)
class Energy:
    cells: Cells
    raised: Bools
    """The cells that hold a signal."""
    quiet_db: float
    """The level of the rest. It is the noise, unless a signal fills the whole view."""
    quiet_in_passband: bool
    """If not, `quiet_db` is from the filter's slopes, and tells other tunings nothing."""
    margin_db: float
    """The least step that counts."""
    passband_hz: tuple[float, float]


def to_cells(spectrum: Periodogram, density: Floats) -> Cells:
    axis = spectrum.axis
    count = min(max(round(axis.rate_hz / CELL_HZ), _FEWEST_CELLS), axis.size // 8)
    edges = np.linspace(0, axis.size, count + 1).astype(np.intp)
    means = np.add.reduceat(density, edges[:-1]) / np.diff(edges)
    centres_hz = axis.hz(-0.5) + (edges[:-1] + edges[1:]) / 2 * axis.bin_hz
    return Cells(centres_hz, 10 * np.log10(means), axis.rate_hz / count)


def tilt_db(cells: Cells) -> float:
    """The overall rise from one end of the view to the other. Steps and peaks do not sway a median."""
    count = len(cells.levels_db)
    middle, apart = cells.levels_db[count // 8 : count - count // 8], max(count // 12, 1)
    rise_db = quantile(middle[apart:] - middle[:-apart], 0.5) * count / apart
    return min(max(rise_db, -_SLOPE_DB_PER_VIEW), _SLOPE_DB_PER_VIEW)


def find_energy(
    spectrum: Periodogram, smooth: Floats, channels: list[Channel], usable_fraction: float, false_alarm: float
) -> Energy:
    """Judge `smooth`, the density without its narrow signals."""
    axis, cells = spectrum.axis, to_cells(spectrum, smooth)
    count = len(cells.levels_db)
    samples = spectrum.samples(axis.size // count)
    span = min(math.ceil(_SAMPLES_PER_LEVEL / samples), count // 8, 9) | 1
    cells = Cells(cells.frequencies_hz, running_median(cells.levels_db, span), cells.width_hz)
    # A median is worth about 0.6 of the samples that a mean would be.
    samples = max(samples * max(0.6 * span, 1) // 1, 1)
    # Any cell may be compared with any other.
    margin_db = _RIPPLE_DB + to_db(ratio_threshold(false_alarm / count**2, samples, samples))

    position = (cells.frequencies_hz - axis.centre_hz) / axis.rate_hz
    level = cells.levels_db - tilt_db(cells) * position
    trusted = _shows_the_floor(level, position, margin_db)
    slope_db = max(_SLOPE_DB_PER_VIEW / count, _SLOPE_DB_PER_MHZ * cells.width_hz / 1e6)
    raised = _up_from_the_left(level, trusted, slope_db, margin_db)
    raised |= _up_from_the_left(level[::-1], trusted[::-1], slope_db, margin_db)[::-1]
    for channel in channels:
        raised |= _alone_in(channel, cells, level, margin_db)
    quiet = cells.levels_db[trusted & ~raised]
    quiet_db = quantile(quiet, 0.5) if len(quiet) else float(cells.levels_db.min())
    reach_hz = min(usable_fraction / 2, _passband_reach(level)) * axis.rate_hz
    passband_hz = axis.centre_hz - reach_hz, axis.centre_hz + reach_hz
    return Energy(cells, raised, quiet_db, len(quiet) > 2, margin_db, passband_hz)


def _shows_the_floor(level: Floats, position: Floats, margin_db: float) -> Bools:
    """The cells that are not low merely because the filter rolls off."""
    count = len(level)
    outward = np.clip(
        np.arange(count) + np.sign(position).astype(np.intp) * max(count // 25, 2), 0, count - 1
    )
    on_shelf = level - level[outward] < margin_db - 0.8 * _RIPPLE_DB
    # A filter only falls, so a dip that something further out rises from is not its doing.
    highest_beyond = np.where(
        position < 0, np.maximum.accumulate(level), np.maximum.accumulate(level[::-1])[::-1]
    )
    in_dip, distance = highest_beyond > level + margin_db, np.abs(position)
    return np.asarray((distance <= _FLAT_TO) | ((distance < _SHELF_TO) & (on_shelf | in_dip)))


def _up_from_the_left(level: Floats, trusted: Bools, slope_db: float, margin_db: float) -> Bools:
    """The cells from each rising edge until the level is back at its foot, or has fallen as sharply."""
    allowance = slope_db * np.arange(len(level))
    feet = np.minimum.accumulate(np.where(trusted, level, np.inf) - allowance) + allowance
    raised: Bools = level > feet + margin_db
    if not raised.any():
        return raised
    falling = level > np.minimum.accumulate((level + allowance)[::-1])[::-1] - allowance + margin_db
    rising, foot_db = raised.copy(), math.inf
    for index in range(1, len(level)):
        if rising[index]:
            foot_db = min(foot_db, feet[index])
        elif level[index] <= foot_db + margin_db or (falling[index - 1] and not falling[index]):
            foot_db = math.inf
        else:
            raised[index] = True
    return raised


def _alone_in(channel: Channel, cells: Cells, level: Floats, margin_db: float) -> Bools:
    """The cells of a signal that fills most of the view, told from a passband by ending within its channel.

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
        if step_db < margin_db or not (on_floor or step_db > _CLIFF_DB):
            return np.zeros(len(level), np.bool_)
    return inside & (level > top_db - margin_db)


def _passband_reach(level: Floats) -> float:
    """How far from the centre the filter passes, as a share of the rate. It falls alike on both sides."""
    count = len(level)
    outer = max(round(count * (0.5 - _FLAT_TO)), 1)
    sides = [np.maximum.accumulate(side[:outer]) for side in (level, level[::-1])]
    middle_db = quantile(level[outer:-outer], 0.5)
    drops_db = np.minimum(*(min(float(side[-1]), middle_db + _DEAF_DB) - side for side in sides))
    return 0.5 - np.count_nonzero(drops_db > _DEAF_DB) / count
