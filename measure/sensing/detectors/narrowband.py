"""The detector of narrow signals, from a bare carrier to a digital microphone.

It is a greatest-of cell-averaging CFAR test on the periodogram. Windows of several widths slide along it,
and a window must exceed the noise on both of its sides, so a slope, a step or a filter's edge does not pass.
The narrowest window goes first. What it finds is replaced by the noise level before the next is tried, so
that each signal is counted once.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from measure.dsp.cfar import PD_90_SIGMAS, ca_cfar_threshold
from measure.dsp.noise import running_sums
from measure.dsp.periodogram import FrequencyAxis, Periodogram, leakage_reach_bins
from measure.sensing.passband import CELLS, Passband
from measure.tv import DIGITAL_MICROPHONE_HZ, MICROPHONE_HZ
from wscore.arrays import Floats, Ints
from wscore.units import from_db

SIDEBAND_SHARE = 0.005
"""The sidebands of even a silent FM microphone, from its pilot tone, hold twice this share of its power."""
NEAREST_SIDEBAND_HZ = 1e3
"""What is nearer to a carrier may be its own phase noise or mains hum."""
_FARTHEST_SIDEBAND_HZ = 50e3

_WIDE_WINDOWS_HZ = (40e3, 90e3, DIGITAL_MICROPHONE_HZ)
_REFERENCE_BINS, _REFERENCE_HZ = 256, 150e3
"""The reference on each side of a narrow window is the lesser of these."""
_MIN_THRESHOLD = 1.02
"""No noise floor is flatter than this ratio, however long the dwell."""
_RIPPLE_WIDTH = 0.06
"""A window of this share of the sample rate gets all of the passband's tolerance; a narrower one less."""
_CORNER = 0.25
"""Beyond this share of the rate from the centre, rising noise may meet the filter's edge and make a peak."""
_EDGE, _EDGE_RIPPLE_WIDTH = 0.35, 0.015
"""Beyond this share of the rate the filter rolls off, and may have shoulders as narrow as that share."""
_MAX_TREND = 1.25
_MAX_SIDE_RATIO = 1.2
"""The mean of two references is under this many times the lower, unless one of them holds a signal."""
_CAPTURED_SHARE = 0.88
"""The share of a digital microphone's power that the widest window holds, wherever its steps fall."""


@dataclass(frozen=True)
class NarrowbandDetection:
    """Power over the local noise, in one window or a run of windows that overlap."""

    low_hz: float
    high_hz: float
    power: float
    """Without the noise, relative to full scale."""
    noise_density: float
    margin: float
    """Its power over the least that would have been reported, as a linear ratio."""
    is_line: bool = False
    """Whether it is one bin wide, as a steady carrier is."""
    burst_power: float = 0.0
    """How far the power around it, in the strongest frame, was over its mean across all frames."""
    has_line_rate_sidebands: bool = False
    """Whether it lies where a picture carrier belongs, and has the sidebands of one."""

    @property
    def frequency_hz(self) -> float:
        return (self.low_hz + self.high_hz) / 2

    @property
    def width_hz(self) -> float:
        return self.high_hz - self.low_hz


class MicrophoneSnrs(NamedTuple):
    """The linear SNR in 200 kHz for Pd = 0.9 on a digital microphone, which is the hardest kind.

    None where the spectrum is too narrow for the window that finds it.
    """

    isolated: float | None
    beside_neighbour: float | None


@dataclass(frozen=True)
class _CfarWindow:
    """A test window, and on each side a guard and references. All lengths are in bins."""

    bins: int
    step: int
    guard: int
    references: tuple[int, ...]
    """The long one is more sensitive. The short one fits between a signal and a strong neighbour."""
    thresholds: tuple[float, ...]
    """For each reference."""
    sigmas: tuple[float, ...]
    """For each reference: the standard deviation of the ratio on noise."""


class _Crossings(NamedTuple):
    """Where one window passes its threshold: the first bin, the mean level and the noise beside it."""

    starts: Ints
    heights: Floats
    noise: Floats


def find_narrowband(
    spectrum: Periodogram, passband: Passband, p_fa_per_hz: float
) -> tuple[list[NarrowbandDetection], Floats]:
    """Return the detections, and the density with each of them replaced by the noise beside it.

    The tests run on the density divided by `passband`, but the results are on the scale of `spectrum`.
    Noise alone gives at most `p_fa_per_hz` detections in each hertz, on average.
    """
    windows, size = _windows(spectrum, passband, p_fa_per_hz), spectrum.axis.size
    level = passband.flatten(spectrum.density)
    padding = min(max(window.guard + 2 * window.references[0] for window in windows), size)
    sums = np.empty(size + 1 + 2 * padding)
    detections: list[NarrowbandDetection] = []
    level_changed = True
    for window in windows:
        if level_changed:
            _accumulate(level, padding, sums)
        crossings = _crossings(level, sums, padding, window, _edge_ratio(passband, window.bins / size))
        if level_changed := bool(len(crossings.starts)):
            if window.bins == 1:
                crossings = _noise_beyond_leakage(sums, padding, crossings, window.references[0])
            detections += _extract(spectrum.axis, passband.gains(size), level, window, crossings)
    return detections, level * passband.gains(size) if detections else spectrum.density


def microphone_snrs(
    spectrum: Periodogram, passband: Passband, p_fa_per_hz: float, reach_hz: float
) -> MicrophoneSnrs:
    """Return the sensitivity of `find_narrowband`, from a Gaussian approximation of its widest window.

    It holds for a microphone up to `reach_hz` from the centre.
    """
    window, rate_hz = _windows(spectrum, passband, p_fa_per_hz)[-1], spectrum.axis.rate_hz
    width_hz = window.bins * spectrum.axis.bin_hz
    if width_hz < 0.9 * _WIDE_WINDOWS_HZ[-1]:
        return MicrophoneSnrs(None, None)
    edge = _edge_ratio(passband, width_hz / rate_hz) if reach_hz > _EDGE * rate_hz else 1.0

    def snr(choice: int) -> float:
        # Taking the greater of two sides, and the trend, each put the reference a little high.
        spread = (
            PD_90_SIGMAS * window.sigmas[choice] + 0.6 / spectrum.samples(window.references[choice]) ** 0.5
        )
        plain = (
            float(edge * window.thresholds[choice] * (1 + spread) - 1)
            * width_hz
            / MICROPHONE_HZ
            / _CAPTURED_SHARE
        )
        return passband.microphone_snr(plain, rate_hz)

    return MicrophoneSnrs(isolated=snr(0), beside_neighbour=snr(-1))


def within(
    detections: Sequence[NarrowbandDetection], frequency_hz: float, reach_hz: float
) -> list[NarrowbandDetection]:
    """Return the detections whose centres are within `reach_hz` of a frequency."""
    return [each for each in detections if abs(each.frequency_hz - frequency_hz) <= reach_hz]


def sideband_power(detections: Sequence[NarrowbandDetection], carrier_hz: float, bin_hz: float) -> float:
    """Return the power that lies symmetrically about a carrier, 1 to 50 kHz from it.

    Modulation puts equal power on both sides. Another carrier that happens to be near lies on one side only.
    """
    near = [
        d for d in within(detections, carrier_hz, _FARTHEST_SIDEBAND_HZ) if d.width_hz < _FARTHEST_SIDEBAND_HZ
    ]
    if not near:
        return 0.0
    offsets_hz = np.array([each.frequency_hz - carrier_hz for each in near])
    widths_hz, powers = np.array([each.width_hz for each in near]), np.array([each.power for each in near])
    powers[np.maximum(np.abs(offsets_hz), widths_hz / 2) < NEAREST_SIDEBAND_HZ] = 0
    # A detection that spans the carrier is its own mirror image.
    mirrored = (
        np.abs(np.add.outer(offsets_hz, offsets_hz))
        <= np.maximum.outer(widths_hz, widths_hz) / 2 + 2 * bin_hz
    )
    return float(np.minimum(powers, mirrored @ powers).sum())


def _edge_ratio(passband: Passband, width: float) -> float:
    """Return how much higher the threshold is in the roll-off, for a window of this share of the rate."""
    return from_db(passband.edge_tolerance_db * min(width / _EDGE_RIPPLE_WIDTH, 1))


def _windows(spectrum: Periodogram, passband: Passband, p_fa_per_hz: float) -> list[_CfarWindow]:
    # Rounding to the safe side lets successive hops share their thresholds.
    return _plan_windows(
        spectrum.axis.bin_hz,
        spectrum.axis.size,
        math.floor(10 * spectrum.frames) / 10,
        math.floor(200 * spectrum.samples_per_bin) / 200,
        passband.hops,
        math.ceil(100 * passband.tolerance_db) / 100,
        p_fa_per_hz,
    )


@lru_cache(maxsize=256)
def _plan_windows(
    bin_hz: float,
    size: int,
    frames: float,
    per_bin: float,
    hops: float,
    tolerance_db: float,
    p_fa_per_hz: float,
) -> list[_CfarWindow]:
    """Lay out the windows, narrowest first. Each width has an equal share of the false alarms."""

    def samples(bins: int) -> float:
        # A learned passband adds the variance of its own cells.
        own = max(bins * per_bin, frames, 1)
        return 1 / (1 / own + 1 / (hops * max(own, size / CELLS * per_bin)))

    narrow = [4**power for power in range(9) if power == 0 or 4**power * bin_hz < _WIDE_WINDOWS_HZ[0] / 2]
    wide = [bins for hz in _WIDE_WINDOWS_HZ if (bins := round(hz / bin_hz)) >= 4]
    shortest = min(_REFERENCE_BINS, max(round(_REFERENCE_HZ / bin_hz), 16), size // 8)
    shapes: list[tuple[int, int, int, tuple[int, ...]]] = [
        *((bins, max(bins // 2, 1), max(bins, 2), (max(2 * bins, shortest),)) for bins in narrow),
        *((bins, bins // 4, bins // 8 + 1, (2 * bins, bins // 4)) for bins in wide),
    ]
    windows = []
    for bins, step, guard, references in shapes:
        p_fa = p_fa_per_hz * step * bin_hz / (len(shapes) * len(references))
        ripple = _MIN_THRESHOLD * from_db(tolerance_db * min(bins / size / _RIPPLE_WIDTH, 1))
        thresholds = tuple(ripple * ca_cfar_threshold(p_fa, samples(bins), samples(n)) for n in references)
        sigmas = tuple(math.sqrt(1 / samples(bins) + 1 / samples(n)) for n in references)
        if bins <= size // 6:
            windows.append(_CfarWindow(bins, step, guard, references, thresholds, sigmas))
    return windows


def _accumulate(level: Floats, padding: int, sums: Floats) -> None:
    """Fill `sums` with the running sum of `level`, which is mirrored for `padding` bins beyond each end."""
    inner = sums[padding : len(sums) - padding]
    inner[0] = 0
    running_sums(level, inner[1:])
    np.negative(inner[1 : padding + 1][::-1], out=sums[:padding])
    np.subtract(2 * inner[-1], inner[-padding - 1 : -1][::-1], out=sums[len(sums) - padding :])


def _crossings(
    level: Floats, sums: Floats, padding: int, window: _CfarWindow, edge_ratio: float
) -> _Crossings:
    """Slide one window along `level` by its running sums, and return where it exceeds both of its sides.

    Where the filter begins to roll off, the thresholds are `edge_ratio` times as high.
    """
    size, bins, guard = len(level), window.bins, window.guard

    def along(offset: int) -> Floats:
        return sums[padding + offset : padding + offset + size - bins + 1 : window.step]

    def mean(offset: int, length: int) -> Floats:
        return (sums[padding + starts + offset + length] - sums[padding + starts + offset]) / length

    totals, long = level if bins == 1 else along(bins) - along(0), window.references[0]
    # Nearly all fail on the first side, and only the rest are worth indexing.
    limits = []
    for length, threshold in zip(window.references, window.thresholds, strict=True):
        left = along(-guard) - along(-guard - length)
        left *= threshold * bins / length
        limits.append(left)
    (chosen,) = (totals > reduce(np.minimum, limits)).nonzero()
    if not len(chosen):
        return _Crossings(chosen, totals[:0], totals[:0])
    starts, heights = chosen * window.step, totals[chosen] / bins
    position = (starts + bins / 2) / size - 0.5
    passes, edge = np.ones(len(starts), np.bool_), np.where(np.abs(position) > _EDGE, edge_ratio, 1)
    sides = []
    for is_left, inward in ((True, position > _CORNER), (False, position < -_CORNER)):
        near = [mean(-guard - n if is_left else bins + guard, n) for n in window.references]
        far = mean(-guard - 2 * long if is_left else bins + guard + long, long)
        # Towards the filter's edge, the noise is taken to go on rising as it does on the inner side.
        trend = np.where(inward & (len(near) > 1), np.clip(near[0] / far, 1, _MAX_TREND), 1)
        limits = [side * threshold for side, threshold in zip(near, window.thresholds, strict=True)]
        passes &= heights > edge * trend * np.min(limits, axis=0)
        sides.append(np.choose(np.argmin(limits, axis=0), near))
    return _Crossings(starts[passes], heights[passes], _noise_between(*sides)[passes])


def _noise_between(left: Floats, right: Floats) -> Floats:
    """Return the mean of two references, or little more than the lower if the other holds a signal."""
    return np.minimum((left + right) / 2, _MAX_SIDE_RATIO * np.minimum(left, right))


def _noise_beyond_leakage(sums: Floats, padding: int, lines: _Crossings, length: int) -> _Crossings:
    """Take the noise of strong lines from further out, since the nearest bins hold their own sidelobes."""
    places, noise = padding + lines.starts, lines.noise
    guards = 3 * leakage_reach_bins(lines.heights / noise).astype(np.int64)
    sides = []
    for starts in (places - guards - length, places + guards):
        starts = np.clip(starts, 0, len(sums) - 1 - length)
        sides.append((sums[starts + length] - sums[starts]) / length)
    beyond = _noise_between(*sides)
    return lines._replace(noise=np.where(beyond < 0.8 * noise, beyond, noise))


def _extract(
    axis: FrequencyAxis, gains: Floats, level: Floats, window: _CfarWindow, crossings: _Crossings
) -> list[NarrowbandDetection]:
    """Return one detection for each run of windows that overlap, and set its bins in `level` to the noise."""
    (starts, heights, noise), bins = crossings, window.bins
    breaks = np.flatnonzero(np.diff(starts) > bins) + 1
    excess = heights - noise
    reaches = leakage_reach_bins(excess / noise) if bins == 1 else np.zeros(len(starts))
    detections, spans = [], []
    for first, last in zip([0, *breaks.tolist()], [*breaks.tolist(), len(starts)], strict=True):
        best = first + int(excess[first:last].argmax())
        start, floor, reach = int(starts[best]), float(noise[best]), int(reaches[best])
        low, high = max(int(starts[first]) - 1, 0), min(int(starts[last - 1]) + bins + 1, axis.size)
        total = max(float(level[low:high].sum()) - floor * (high - low), float(excess[best]) * bins)
        gain, margin = float(gains[start]), float(excess[best]) / floor / (window.thresholds[0] - 1)
        middle = start + (bins - 1) / 2 if bins == 1 else low + _median_bin(level[low:high] - floor)
        edges_hz, power = (axis.hz(middle - bins / 2), axis.hz(middle + bins / 2)), total * gain * axis.bin_hz
        detections.append(NarrowbandDetection(*edges_hz, power, floor * gain, max(margin, 1.0), bins == 1))
        spans.append((max(low - reach, 0), high + reach, floor))
    for low, high, floor in spans:
        level[low:high] = floor
    return detections


def _median_bin(excess: Floats) -> float:
    """Return the bin that has half of the excess under it. Noise cannot put it outside, as it can a mean."""
    cumulative = np.cumsum(excess)
    return float(np.count_nonzero(cumulative < cumulative[-1] / 2)) if cumulative[-1] > 0 else len(excess) / 2
