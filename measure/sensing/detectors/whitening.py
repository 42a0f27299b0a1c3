"""Whitening the part of a channel that a hop covers, for the detectors of television's hidden features.

Their thresholds hold for white Gaussian noise. So the passband's shape is divided out, and narrow signals and
the skirts of a strong neighbour are taken away.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from measure.dsp.noise import quantile, running_median
from measure.dsp.periodogram import FrameSpectrum, FrequencyAxis
from measure.tv import OFDM_OCCUPIED_SHARE
from wscore.arrays import Samples
from wscore.units import FrequencySpan

MIN_BANDWIDTH_HZ = 500e3
"""In a narrower band, one microphone could fill the band, and its tone would pass for a symbol rate."""
_CELL_HZ = 50e3
_SKIRT_HZ = 1e6
_NEIGHBOUR_FROM_HZ, _NEIGHBOUR_TO_HZ = 250e3, 600e3
"""Where a neighbour's level is read, beyond the channel's edge."""
_STRONG_NEIGHBOUR = 30.0
_LEVEL_CELLS = 15
_CLIP_BIN_POWER = 8.0
"""Bins are limited to this many mean powers. That removes carriers, and seldom changes noise."""
_CLIP_LINE_POWER = 20.0
"""The limit in the periodogram is higher, because continual pilots are weak carriers."""
_MAX_BIN_SIGMAS = 25.0
_SINGLE_PRECISION_FRAMES = 256


@dataclass(frozen=True, eq=False)
class WhiteFrame:
    """The FFT bins of one frame in a `ChannelBand`. Noise has unit power in them."""

    bins: Samples
    powers: NDArray[np.float32]
    """The periodogram, with a row for each cell."""
    kept: int
    """The number of bins that were not set to zero."""


class ChannelBand:
    """The bins that television would fill, within `reach_hz` of the tuning. They make whole cells."""

    def __init__(self, axis: FrequencyAxis, channel: FrequencySpan, reach_hz: float) -> None:
        low_hz, high_hz = channel.low_hz, channel.high_hz
        empty_hz = channel.width_hz * (1 - OFDM_OCCUPIED_SHARE) / 2
        band = axis.between(
            max(axis.centre_hz - reach_hz, low_hz + empty_hz),
            min(axis.centre_hz + reach_hz, high_hz - empty_hz),
        )
        self._cell = max(round(_CELL_HZ / axis.bin_hz), 32)
        cells = max((band.stop - band.start) // self._cell, 0)
        self.size = cells * self._cell
        self.low_hz, self.width_hz = axis.hz(band.start), self.size * axis.bin_hz
        # Rounded, so that successive hops share one plan of each search.
        self.frame_s = float(f"{1 / axis.bin_hz:.9g}")
        self._band = slice(band.start, band.start + self.size)
        self._centres_hz = self.low_hz + (np.arange(cells) + 0.5) * self._cell * axis.bin_hz
        self._edges = [
            (low_hz, axis.between(low_hz - _NEIGHBOUR_TO_HZ, low_hz - _NEIGHBOUR_FROM_HZ)),
            (high_hz, axis.between(high_hz + _NEIGHBOUR_FROM_HZ, high_hz + _NEIGHBOUR_TO_HZ)),
        ]

    def whiten(self, frame: FrameSpectrum) -> WhiteFrame:
        """Divide each cell by the median level around it, and set the cells that hold a signal to zero."""
        powers = frame.powers[self._band].reshape(-1, self._cell)
        means = np.einsum("ij->i", powers).astype(np.float64) / self._cell
        levels = running_median(means, _LEVEL_CELLS)
        keep = (means < 2 * levels) & (levels > 1e-20)
        typical = quantile(levels, 0.5)
        for edge_hz, beyond in self._edges:
            # The skirts of a neighbour carry its prefix, pilots and syncs too.
            if beyond.stop > beyond.start and frame.powers[beyond].mean() > _STRONG_NEIGHBOUR * typical:
                distances_hz = np.abs(self._centres_hz - edge_hz)
                clear_hz = distances_hz[levels <= 1.05 * quantile(levels, 0.3)].min()
                keep &= distances_hz > max(clear_hz, _SKIRT_HZ)
        scales = np.where(keep, 1 / np.maximum(levels, 1e-20), 0).astype(np.float32)[:, None]
        powers = powers * scales
        bins = frame.bins[self._band].reshape(powers.shape) * np.sqrt(scales)
        high = np.flatnonzero(powers > _CLIP_BIN_POWER)
        bins, high_powers = bins.reshape(-1), powers.reshape(-1)[high]
        bins[high] *= np.sqrt(_CLIP_BIN_POWER / high_powers)
        powers.reshape(-1)[high] = np.minimum(high_powers, _CLIP_LINE_POWER)
        return WhiteFrame(bins, powers, int(keep.sum()) * self._cell)


class WhitePeriodogram:
    """The sum of one band's whitened periodograms."""

    def __init__(self) -> None:
        self._powers: NDArray[np.floating] = np.zeros(0, np.float32)
        self.frames, self.kept = 0, 0

    def add(self, white: WhiteFrame) -> None:
        """Add one frame."""
        if self.frames == _SINGLE_PRECISION_FRAMES:
            self._powers = self._powers.astype(np.float64)
        self._powers = np.add(self._powers, white.powers, out=self._powers) if self.frames else white.powers
        self.frames, self.kept = self.frames + 1, self.kept + white.kept

    def ripple(self) -> NDArray[np.float32]:
        """Return the powers less a straight line through each cell, with carriers limited."""
        powers = self._powers.astype(np.float32, copy=False)
        ramp = np.linspace(-1, 1, powers.shape[1], dtype=np.float32)
        lines = np.stack([np.ones_like(ramp) / math.sqrt(len(ramp)), ramp / np.linalg.norm(ramp)])
        flat: NDArray[np.float32] = (powers - (powers @ lines.T) @ lines).reshape(-1)
        np.minimum(flat, _MAX_BIN_SIGMAS * np.sqrt(flat @ flat / len(flat)), out=flat)
        return flat
