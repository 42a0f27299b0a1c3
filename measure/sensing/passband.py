"""Estimating the receiver's passband: the shape of its noise floor against the offset from the tuning.

The passband moves with the tuning and signals do not, so a sweep learns it as the shape that its hops share.
A hop that has too few others to compare with is given a smooth curve that is fitted to its own spectrum.
Offsets are shares of the sample rate, from -0.5 to 0.5.
"""

import math
from collections import deque
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from measure.dsp.cfar import PD_90_SIGMAS, gaussian_threshold, known_noise_threshold
from measure.dsp.noise import quantile, row_medians, running_median
from measure.dsp.periodogram import Periodogram, cell_means
from measure.sensing.hops import MIN_USABLE_FRACTION
from measure.tv import DIGITAL_MICROPHONE_HZ, MICROPHONE_HZ
from radio.capture import Tuning
from wscore.arrays import Floats
from wscore.units import from_db

CELLS = 96
_OFFSETS = (np.arange(CELLS, dtype=np.float64) + 0.5) / CELLS - 0.5
_CENTRAL = np.abs(_OFFSETS) < 0.3
"""No receiver's filter is taken to roll off within these cells."""
_PARABOLAS = np.vander(_OFFSETS[_CENTRAL], 3)
_LESS_PARABOLA = np.eye(len(_PARABOLAS)) - _PARABOLAS @ np.linalg.pinv(_PARABOLAS)
"""Takes the central cells to what is left of them after the parabola that fits best."""
_DB_PER_NEPER = 10 / math.log(10)
_MAX_CELL_SIGMA_DB, MAX_FIT_SIGMA_DB = 1.0, 0.5
"""Cells that scatter more show no ripple, in several hops and in one. The thresholds are then above it."""
_CARRIER_OVER_NOISE = 8.0
"""Bins are limited to this before they are averaged, so that carriers do not raise a cell."""

_MIN_HOPS, _MAX_HOPS = 3, 12
"""The shape comes from the latest hops only, because it changes slowly across the band."""
_MIN_HOP_SPACING = 0.2
"""Hops that are nearer than this have their signals at nearly the same offsets."""
_FILLED_DB = 3.0
"""A hop that is this far over another at the same gain is filled by a signal, whose fading is no passband."""
_AGREEMENT_DB = 0.1
"""Hops of noise differ by no more than this beyond their scatter. Hops of a fading signal do."""
_MAX_HUMP_DB = 4.0
"""A cell that is further over its hop's median holds a signal, even if it does so in every hop."""
_MAX_CORRECTION_DB = 10.0
_EFFICIENCY = 0.8
"""Taking out each hop's slope and winsorising give the variance of a mean of this share of the hops."""
_LEARNED_TOLERANCE = 0.05
"""The share of the ripple that may change from one hop to the next."""

_CUTOFF_CYCLES = 8.0
"""The fitted curve follows ripple of up to about this many periods in the sample rate. A dongle has 3.2."""
_DIFFERENCE_ORDER = 4
_BOX_CELLS = (1, 2, 3, 4, 6, 8, 12)
_MAX_SIGNAL_TERMS = 32
_MIN_FIT_SIGMA_DB = 0.08
"""No passband follows a smooth curve more closely than this, however long the dwell."""
_FILTER_SLOPE_DB = 120.0
"""A steeper fall, in dB per sample rate, is the edge of the filter or of a signal. The fit ends there."""
_FITTED_TOLERANCE, _EDGE_TOLERANCE = 0.1, 0.08
"""What the curve may leave, as a share of the ripple and of the roll-off that it found."""
_BOX_ALIGNMENT = 0.87
"""The share of a microphone's power that the nearest box holds, since its edges fall inside cells."""
_CURVE_P_FA = 0.002
_MAX_DOME_DB = 20.0


@dataclass(frozen=True, eq=False)
class Passband:
    """An estimate of the passband, and how far it can be trusted."""

    gains_db: Floats
    """At the centre of each of `CELLS` equal cells. The mean over the central 60% is 0 dB."""
    tolerance_db: float = 0.0
    """The height of the ripple that may be left after dividing by it."""
    hops: float = math.inf
    """If it was learned: the number of hops whose mean would have the same variance."""
    edge_tolerance_db: float = 0.0
    """If it was fitted: the same where the filter begins to roll off, which the curve follows less well."""
    dome_db: float = 0.0
    """If it was fitted, and is mostly a parabola: the fall of that from the centre to the edges."""
    min_microphone_snr: float = 0.0
    """If it was fitted: the linear SNR in 200 kHz under which the fit may take in part of a microphone."""

    def microphone_snr(self, flat_snr: float, rate_hz: float) -> float:
        """Return the linear SNR at which a microphone is found, given that on a passband known to be flat.

        The fitted curve is a low-pass filter of bandwidth B along frequency. Of a signal of width w it takes
        in the share u = 2Bw, and it raises the references, 1.6·w away, by u·sinc(1.6·u), with
        sinc(x) = sin(πx) / (πx). The contrast that is left is 1 - u·(1 - sinc(1.6·u)), and 8% more is
        lost in trials. From `min_microphone_snr` upwards the curve takes in nothing.
        """
        width = 2 * _CUTOFF_CYCLES * DIGITAL_MICROPHONE_HZ / rate_hz
        angle = math.pi * 1.6 * width
        kept = max(0.92 - width * (1 - math.sin(angle) / angle), 1e-3)
        return min(flat_snr / kept, max(flat_snr, self.min_microphone_snr))

    def gains(self, size: int) -> Floats:
        """Return the linear power gain at each of `size` bins. To save time it changes in small steps."""
        step = max(size // 2048, 1)
        offsets = (np.arange(size // step + 1) + 0.5) * (step / size) - 0.5
        return np.exp(np.interp(offsets, _OFFSETS, self.gains_db / _DB_PER_NEPER)).repeat(step)[:size]

    def flatten(self, density: Floats) -> Floats:
        """Return a PSD divided by the gains."""
        gains = self.gains(len(density))
        return np.divide(density, gains, out=gains)


@dataclass(frozen=True, eq=False)
class CellLevels:
    """A hop's spectrum in `CELLS` cells, without its carriers."""

    levels_db: Floats
    """Relative to `median_db`."""
    median_db: float
    """Of the central cells, in dBFS per hertz."""
    sigma_db: float
    """The standard deviation of a cell of noise."""


def sloping_passband(tilt_db: float) -> Passband:
    """Return a straight line that rises by `tilt_db` from one edge to the other."""
    return Passband(tilt_db * _OFFSETS)


def fill_stopband(density: Floats, usable_fraction: float) -> None:
    """Beyond each edge of a narrow filter, replace a PSD by its reflection in that edge, in place.

    The stopband would otherwise pass for the noise floor, and the passband for a signal. Unlike a constant,
    a reflection scatters as noise does, which the detectors' thresholds rely on.
    """
    if usable_fraction < MIN_USABLE_FRACTION:
        outside = int(len(density) * (1 - usable_fraction) / 2)
        density[:] = np.pad(density[outside:-outside], outside, "symmetric")


def cell_levels(spectrum: Periodogram) -> CellLevels | None:
    """Average a periodogram into cells. None if it has too few samples to show a passband."""
    width = spectrum.axis.size // CELLS
    sigma_db = _DB_PER_NEPER / math.sqrt(spectrum.samples(width))
    if width < 4 or sigma_db > _MAX_CELL_SIGMA_DB:
        return None
    edges = spectrum.axis.cell_edges(CELLS)
    limits = _CARRIER_OVER_NOISE * running_median(cell_means(spectrum.density, edges), 5)
    limited = limits.repeat(edges[1:] - edges[:-1])
    levels_db = 10 * np.log10(cell_means(np.minimum(spectrum.density, limited, out=limited), edges))
    median_db = quantile(levels_db[_CENTRAL], 0.5)
    return CellLevels(levels_db - median_db, median_db, sigma_db)


class PassbandLearner:
    """Learns the passband from the hops of one sweep that hold no wide signal."""

    def __init__(self, usable_fraction: float) -> None:
        self._reach = min(usable_fraction / 2 + 0.03, 0.45)
        self._hops: deque[tuple[Tuning, CellLevels]] = deque(maxlen=_MAX_HOPS)
        self._latest: tuple[list[Tuning], Passband] | None = None
        """The tunings that the last estimate came from, and that estimate."""
        self._added_since = 0

    def add(self, tuning: Tuning, cells: CellLevels) -> None:
        """Take in one hop, unless it is filled by a signal or an earlier one was tuned almost alike.

        Earlier hops that it shows to have been filled are forgotten.
        """
        for earlier in [each for each in self._hops if each[0].gain_db == tuning.gain_db]:
            if cells.median_db > earlier[1].median_db + _FILLED_DB or not _far_apart(tuning, earlier[0]):
                return
            if earlier[1].median_db > cells.median_db + _FILLED_DB:
                self._hops.remove(earlier)
                self._latest = None
        self._hops.append((tuning, cells))
        self._added_since += 1

    def passband(self, tuning: Tuning) -> Passband | None:
        """Return the shape that other hops at this gain and rate share, or None if too few of them agree."""
        if self._latest:
            tunings, latest = self._latest
            # To save time, an estimate from n hops is used until n / 3 more have been added.
            if self._added_since < len(tunings) // 3 and all(_comparable(tuning, other) for other in tunings):
                return latest
        others = [(other, cells) for other, cells in self._hops if _comparable(tuning, other)]
        shared = (
            _shared_shape([cells for _, cells in others], self._reach) if len(others) >= _MIN_HOPS else None
        )
        if shared:
            self._latest, self._added_since = ([other for other, _ in others], shared), 0
        return shared


def _shared_shape(hops: list[CellLevels], reach: float) -> Passband | None:
    """Return the shape that most of the hops have out to the offset `reach`, or None if they differ.

    In each cell it is the mean over the hops, with values that are over 2.5 standard deviations from their
    median moved to that limit (a winsorised mean). So a signal in a minority of hops has no effect.
    """
    levels_db, sigma_db = np.array([cells.levels_db for cells in hops]), max(cells.sigma_db for cells in hops)
    # The receiver's gain changes across the band, which gives each hop a slope of its own.
    levels_db -= _robust_lines(levels_db - row_medians(levels_db.T))
    median_db = row_medians(levels_db.T)
    misfits_db = np.sort(np.abs(levels_db - median_db)[:, _CENTRAL])[:, round(0.7 * (len(_PARABOLAS) - 1))]
    agreeing = np.count_nonzero(misfits_db < 2 * sigma_db + _AGREEMENT_DB)
    shape_db = median_db + np.clip(levels_db - median_db, -2.5 * sigma_db, 2.5 * sigma_db).mean(axis=0)
    known = (np.abs(_OFFSETS) <= reach) & (shape_db < _MAX_HUMP_DB)
    if agreeing < max(_MIN_HOPS, len(hops) / 2) or not known.any():
        return None
    shape_db = np.maximum(np.interp(_OFFSETS, _OFFSETS[known], shape_db[known]), -_MAX_CORRECTION_DB)
    shape_db -= shape_db[_CENTRAL].mean()
    return Passband(shape_db, _LEARNED_TOLERANCE * _ripple_db(shape_db, sigma_db), _EFFICIENCY * len(hops))


def _comparable(one: Tuning, other: Tuning) -> bool:
    """Return whether two hops have the same passband, and their signals at different offsets."""
    return (one.gain_db, one.sample_rate_hz) == (other.gain_db, other.sample_rate_hz) and _far_apart(
        one, other
    )


def _far_apart(one: Tuning, other: Tuning) -> bool:
    return abs(one.frequency_hz - other.frequency_hz) >= _MIN_HOP_SPACING * one.sample_rate_hz


def _robust_lines(rows_db: Floats) -> Floats:
    """Return for each row the line through the medians of the lower and upper halves of its central cells."""
    lower_db, upper_db = row_medians(rows_db[:, _CENTRAL].reshape(len(rows_db), 2, -1)).T[:, :, None]
    return np.asarray((lower_db + upper_db) / 2 + (upper_db - lower_db) / 0.3 * _OFFSETS)


def _ripple_db(shape_db: Floats, sigma_db: float) -> float:
    """Return the central cells' peak-to-peak departure from a parabola, less what noise alone would give."""
    ripple_db = _LESS_PARABOLA @ shape_db[_CENTRAL]
    return max(float(np.ptp(running_median(ripple_db, 5))) - 1.5 * sigma_db, 0.0)


def fit_passband(cells: CellLevels, rate_hz: float, p_fa: float) -> Passband:
    """Fit a smooth passband to one hop, leaving out the steps and peaks that signals make.

    The model is levels = s + Σ aₖ·tₖ + noise. The curve s minimises |residual|² + λ·|D⁴s|², where D⁴ takes
    fourth differences (a Whittaker smoother). Each term tₖ is a step or a box. They are added one at a time,
    the most significant first (orthogonal matching pursuit), until none passes its test at `p_fa`.
    A straight line takes the place of s if a chi-squared test finds no difference, since it hides less.
    """
    span = _within_filter(cells)
    smoother, terms, filtered = _smoother_and_terms(span.stop - span.start)
    levels_db, filtered = cells.levels_db[span], filtered.copy()
    sigma_db = math.hypot(cells.sigma_db, _MIN_FIT_SIGMA_DB)
    threshold = gaussian_threshold(p_fa / (2 * len(terms)))
    chosen: list[int] = []
    while len(chosen) < _MAX_SIGNAL_TERMS:
        # A row of `filtered` is what the curve and the chosen terms cannot fit of one term.
        energies = np.maximum(np.einsum("ij,ij->i", filtered, terms), 1e-6)
        scores = np.abs(filtered @ levels_db) / np.sqrt(energies)
        if scores[best := int(scores.argmax())] < threshold * sigma_db:
            break
        chosen.append(best)
        filtered -= np.outer(filtered @ terms[best], filtered[best] / energies[best])
    if chosen:
        rough = terms[chosen] - terms[chosen] @ smoother
        levels_db = levels_db - np.linalg.solve(rough @ terms[chosen].T, rough @ levels_db) @ terms[chosen]
    curve_db, offsets = smoother @ levels_db, _OFFSETS[span]
    line_db = np.asarray(np.polyval(np.polyfit(offsets, curve_db, 1), offsets), np.float64)
    # Chi-squared with 2n degrees of freedom is twice the sum of n unit exponentials.
    limit = 2 * known_noise_threshold(_CURVE_P_FA, round(float(np.trace(smoother)) / 2) - 1)
    if np.sum((curve_db - line_db) ** 2) < limit * cells.sigma_db**2:
        curve_db = line_db
    shape_db = np.interp(_OFFSETS, offsets, curve_db)
    shape_db -= shape_db[_CENTRAL].mean()
    return Passband(
        shape_db,
        _FITTED_TOLERANCE * _ripple_db(shape_db, cells.sigma_db),
        edge_tolerance_db=_EDGE_TOLERANCE * min(max(-float(shape_db.min()) - cells.sigma_db, 0.0), 8.0),
        dome_db=_dome_db(shape_db),
        min_microphone_snr=_microphone_box_snr(smoother, threshold, sigma_db, rate_hz),
    )


def _microphone_box_snr(smoother: Floats, threshold: float, sigma_db: float, rate_hz: float) -> float:
    """Return the linear SNR in 200 kHz at which the fit gives a digital microphone a box, with Pd = 0.9.

    A box b of height h dB has the score h·√(bᵀ(I - S)b) / σ, which must be 1.28 over the threshold.
    """
    cells = max(round(DIGITAL_MICROPHONE_HZ / rate_hz * CELLS), 1)
    box = (np.arange(len(smoother)) - max(len(smoother) - cells, 0) // 2) // cells == 0
    height_db = (threshold + PD_90_SIGMAS) * sigma_db / math.sqrt(max(box.sum() - box @ smoother @ box, 1e-2))
    return (from_db(height_db) - 1) / _BOX_ALIGNMENT * float(box.sum()) * rate_hz / CELLS / MICROPHONE_HZ


def _dome_db(shape_db: Floats) -> float:
    """Return the depth at the edges of the parabola that fits a shape, or 0 if the shape is not a dome.

    A dome falls both near the centre and far from it. A flat-topped signal falls only at its own edges.
    """
    inner = np.abs(_OFFSETS) < 0.4
    depth_db = -float(np.polyfit(_OFFSETS[inner], shape_db[inner], 2)[0]) / 4
    at_db = np.interp([0.0, 0.2, 0.32, 0.42], _OFFSETS, (shape_db + shape_db[::-1]) / 2)
    # A parabola falls by 0.16 and by 0.30 of its depth over these two spans.
    falls = at_db[0] - at_db[1] > 0.1 * depth_db and at_db[2] - at_db[3] > 0.09 * depth_db
    return depth_db if falls and 0 < depth_db < _MAX_DOME_DB else 0.0


def _within_filter(cells: CellLevels) -> slice:
    """Return the cells up to where the level first falls steeply, on each side of the central ones."""
    levels_db, apart = running_median(cells.levels_db, 5), 3
    steep_db = _FILTER_SLOPE_DB * apart / CELLS + 3 * cells.sigma_db
    outer = np.count_nonzero(~_CENTRAL) // 2
    ends = []
    for side_db in (levels_db[outer::-1], levels_db[-outer - 1 :]):
        falls = np.flatnonzero(side_db[:-apart] - side_db[apart:] > steep_db)
        ends.append(outer - int(falls[0]) if len(falls) else 0)
    return slice(ends[0], CELLS - ends[1])


@lru_cache(maxsize=8)
def _smoother_and_terms(count: int) -> tuple[Floats, Floats, Floats]:
    """Return the smoother's matrix S, the steps and boxes as rows, and those rows times (I - S)."""
    differences = np.diff(np.eye(count), _DIFFERENCE_ORDER, axis=0)
    weight = (2 * math.sin(math.pi * _CUTOFF_CYCLES / CELLS)) ** (-2 * _DIFFERENCE_ORDER)
    smoother = np.asarray(np.linalg.inv(np.eye(count) + weight * differences.T @ differences), np.float64)
    steps = np.triu(np.ones((count, count)))
    terms = np.vstack([steps[1:], *(steps[:-cells] - steps[cells:] for cells in _BOX_CELLS)])
    return smoother, terms, terms - terms @ smoother
