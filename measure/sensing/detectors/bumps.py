"""Narrow signals, from a bare carrier to a digital microphone: bumps that stand over both their sides.

Windows of several widths slide along the spectrum. A window must exceed the noise on its left and on its
right, so no slope, step or filter edge can pass for a signal, and the noise level is never assumed.
What one width finds is painted out before the next looks, so that each signal is counted once.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from measure.dsp.cfar import NINE_IN_TEN, ratio_threshold
from measure.sensing.detectors.periodogram import Axis, Periodogram, leakage_reach_bins
from wscore.arrays import Floats, Ints

MICROPHONE_HZ = 200e3
_WIDE_WINDOWS_HZ = (40e3, 90e3, 180e3)
_REFERENCE_BINS, _REFERENCE_HZ = 256, 150e3
"""A narrow window is held against the lesser of these, on each side."""
_RIPPLE = 1.02
"""No passband is flatter than this, however long we listen."""
_CORNER = 0.25
"""Beyond this share of the rate from the centre, noise that rises may meet the filter and make a peak."""
_STEEPEST_TREND = 1.25
_SIDES_AGREE = 1.2
"""Two sides of a bump differ by less than this from their mean, unless one holds another signal."""
_CAUGHT = 0.88
"""The share of a digital microphone's power that the widest window holds, wherever its steps fall."""


@dataclass(frozen=True)
class Bump:
    low_hz: float
    high_hz: float
    power: float
    """Over the noise, relative to full scale."""
    noise_density: float
    margin: float
    """Its power over the least that would have been reported."""
    is_line: bool = False
    """Whether it is as narrow as a steady carrier."""

    @property
    def frequency_hz(self) -> float:
        return (self.low_hz + self.high_hz) / 2

    @property
    def width_hz(self) -> float:
        return self.high_hz - self.low_hz


@dataclass(frozen=True)
class _Window:
    bins: int
    step: int
    guard: int
    references: tuple[int, ...]
    """The lengths of noise to compare with. The short one finds room beside a strong neighbour."""
    thresholds: tuple[float, ...]


class _Passed(NamedTuple):
    """The places at which one window passes: where each begins, its mean level, and the noise beside it."""

    starts: Ints
    heights: Floats
    noise: Floats


class MicrophoneSnrs(NamedTuple):
    """The SNR in 200 kHz at which the hardest microphone, a digital one, is found nine times in ten.

    None where the view is too narrow for the window that finds it.
    """

    in_the_open: float | None
    beside_neighbour: float | None


def _windows(spectrum: Periodogram, false_alarm_per_hz: float) -> list[_Window]:
    # Rounding the counts of samples down lets successive hops share their thresholds.
    counts = math.floor(10 * spectrum.frames) / 10, math.floor(200 * spectrum.samples_per_bin) / 200
    return _plan_windows(spectrum.axis.bin_hz, spectrum.axis.size, *counts, false_alarm_per_hz)


@lru_cache(maxsize=64)
def _plan_windows(
    bin_hz: float, size: int, frames: float, per_bin: float, false_alarm_per_hz: float
) -> list[_Window]:
    narrow = [4**power for power in range(9) if power == 0 or 4**power * bin_hz < _WIDE_WINDOWS_HZ[0] / 2]
    wide = [bins for hz in _WIDE_WINDOWS_HZ if (bins := round(hz / bin_hz)) >= 4]
    least = min(_REFERENCE_BINS, max(round(_REFERENCE_HZ / bin_hz), 16), size // 8)
    shapes: list[tuple[int, int, int, tuple[int, ...]]] = [
        *((bins, max(bins // 2, 1), max(bins, 2), (max(2 * bins, least),)) for bins in narrow),
        *((bins, bins // 4, bins // 8 + 1, (2 * bins, bins // 4)) for bins in wide),
    ]
    windows = []
    for bins, step, guard, references in shapes:
        chance = false_alarm_per_hz * step * bin_hz / (len(shapes) * len(references))
        thresholds = tuple(
            _RIPPLE
            * ratio_threshold(chance, max(bins * per_bin, frames, 1), max(length * per_bin, frames, 1))
            for length in references
        )
        if bins <= size // 6:
            windows.append(_Window(bins, step, guard, references, thresholds))
    return windows


def find_bumps(spectrum: Periodogram, tilt: Floats, false_alarm_per_hz: float) -> tuple[list[Bump], Floats]:
    """The bumps, and the density without them. `tilt` is the overall slope, as a gain at each bin."""
    windows = _windows(spectrum, false_alarm_per_hz)
    level, size = spectrum.density / tilt, spectrum.axis.size
    margin = min(max(window.guard + 2 * window.references[0] for window in windows), size)
    sums = np.zeros(size + 1 + 2 * margin)
    bumps: list[Bump] = []
    painted = True
    for window in windows:
        if painted:
            _accumulate(level, margin, sums)
        passed = _passing(sums, margin, window)
        if painted := bool(len(passed.starts)):
            if window.bins == 1:
                passed = _beyond_leakage(sums, margin, passed, window.references[0])
            bumps += _paint_out(spectrum.axis, tilt, level, window, passed)
    return bumps, level * tilt if bumps else spectrum.density


def _accumulate(level: Floats, margin: int, sums: Floats) -> None:
    """Fill `sums` with the running sum of `level`, which is mirrored for `margin` bins beyond each end."""
    inner = sums[margin : len(sums) - margin]
    np.cumsum(level, out=inner[1:])
    np.negative(inner[1 : margin + 1][::-1], out=sums[:margin])
    np.subtract(2 * inner[-1], inner[-margin - 1 : -1][::-1], out=sums[len(sums) - margin :])


def _passing(sums: Floats, margin: int, window: _Window) -> _Passed:
    size, bins, guard = len(sums) - 1 - 2 * margin, window.bins, window.guard

    def along(offset: int) -> Floats:
        return sums[margin + offset : margin + offset + size - bins + 1 : window.step]

    def mean(offset: int, length: int) -> Floats:
        return (sums[margin + starts + offset + length] - sums[margin + starts + offset]) / length

    totals, long = along(bins) - along(0), window.references[0]
    # Nearly all fail on the first side, and only the rest are worth indexing.
    over = np.zeros(len(totals), np.bool_)
    for length, threshold in zip(window.references, window.thresholds, strict=True):
        left = along(-guard) - along(-guard - length)
        left *= threshold * bins / length
        over |= totals > left
    chosen = np.flatnonzero(over)
    starts, heights = chosen * window.step, totals[chosen] / bins
    if not len(starts):
        return _Passed(starts, heights, heights)
    position = (starts + bins / 2) / size - 0.5
    passes = np.ones(len(starts), np.bool_)
    sides = []
    for is_left, inward in ((True, position > _CORNER), (False, position < -_CORNER)):
        near = [mean(-guard - n if is_left else bins + guard, n) for n in window.references]
        far = mean(-guard - 2 * long if is_left else bins + guard + long, long)
        # Towards a corner, the noise is taken to go on rising as it does on the inner side.
        trend = np.where(inward & (len(near) > 1), np.clip(near[0] / far, 1, _STEEPEST_TREND), 1)
        bars = [side * threshold for side, threshold in zip(near, window.thresholds, strict=True)]
        passes &= heights > trend * np.min(bars, axis=0)
        sides.append(np.choose(np.argmin(bars, axis=0), near))
    return _Passed(starts[passes], heights[passes], _noise_between(*sides)[passes])


def _noise_between(left: Floats, right: Floats) -> Floats:
    """The mean of two sides, unless one holds another signal."""
    return np.minimum((left + right) / 2, _SIDES_AGREE * np.minimum(left, right))


def _beyond_leakage(sums: Floats, margin: int, lines: _Passed, length: int) -> _Passed:
    """Lines with their noise taken from further out, where the nearest bins hold their own sidelobes."""
    places, noise = margin + lines.starts, lines.noise
    guards = 3 * leakage_reach_bins(lines.heights / noise).astype(np.int64)
    sides = []
    for starts in (places - guards - length, places + guards):
        starts = np.clip(starts, 0, len(sums) - 1 - length)
        sides.append((sums[starts + length] - sums[starts]) / length)
    beyond = _noise_between(*sides)
    return lines._replace(noise=np.where(beyond < 0.8 * noise, beyond, noise))


def _paint_out(axis: Axis, tilt: Floats, level: Floats, window: _Window, passed: _Passed) -> list[Bump]:
    """One bump for each run of windows that overlap. `level` loses them."""
    (starts, heights, noise), bins = passed, window.bins
    breaks = np.flatnonzero(np.diff(starts) > bins) + 1
    excess = heights - noise
    reaches = leakage_reach_bins(excess / noise) if bins == 1 else np.zeros(len(starts))
    bumps, spans = [], []
    for first, last in zip([0, *breaks.tolist()], [*breaks.tolist(), len(starts)], strict=True):
        best = first + int(excess[first:last].argmax())
        start, floor, reach = int(starts[best]), float(noise[best]), int(reaches[best])
        low, high = max(int(starts[first]) - 1, 0), min(int(starts[last - 1]) + bins + 1, axis.size)
        total = max(float(level[low:high].sum()) - floor * (high - low), float(excess[best]) * bins)
        gain, margin = float(tilt[start]), float(excess[best]) / floor / (window.thresholds[0] - 1)
        middle = start + (bins - 1) / 2 if bins == 1 else low + _centroid(level[low:high] - floor)
        edges_hz = axis.hz(middle - bins / 2), axis.hz(middle + bins / 2)
        bumps.append(Bump(*edges_hz, total * gain * axis.bin_hz, floor * gain, max(margin, 1.0), bins == 1))
        spans.append((max(low - reach, 0), high + reach, floor))
    for low, high, floor in spans:
        level[low:high] = floor
    return bumps


def _centroid(excess: Floats) -> float:
    """Where half of the excess has gone by. Unlike a mean, this cannot be thrown outside by noise."""
    gathered = np.cumsum(excess)
    return float(np.count_nonzero(gathered < gathered[-1] / 2)) if gathered[-1] > 0 else len(excess) / 2


def microphone_snrs(spectrum: Periodogram, false_alarm_per_hz: float) -> MicrophoneSnrs:
    window = _windows(spectrum, false_alarm_per_hz)[-1]
    width_hz = window.bins * spectrum.axis.bin_hz
    if width_hz < 0.9 * _WIDE_WINDOWS_HZ[-1]:
        return MicrophoneSnrs(None, None)

    def snr(choice: int) -> float:
        own, reference = spectrum.samples(window.bins), spectrum.samples(window.references[choice])
        # The greater of two sides, and the trend, each read a little high.
        spread = NINE_IN_TEN * (1 / own + 1 / reference) ** 0.5 + 0.6 / reference**0.5
        return float(window.thresholds[choice] * (1 + spread) - 1) * width_hz / MICROPHONE_HZ / _CAUGHT

    return MicrophoneSnrs(in_the_open=snr(0), beside_neighbour=snr(-1))


def within(bumps: list[Bump], frequency_hz: float, reach_hz: float) -> list[Bump]:
    return [bump for bump in bumps if abs(bump.frequency_hz - frequency_hz) <= reach_hz]
