"""Spectra that are thinned for keeping and drawing, and their history. Thinning keeps the peaks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from measure.findings import SpectrumTrace
from measure.plans import Channel
from wscore.arrays import Floats

MAX_POINTS = 1500
_FINEST_STEP_HZ = 25e3
_DB_PER_CODE = 0.5


@dataclass(frozen=True, eq=False)
class ThinnedSpectrum:
    """The highest level in each step of frequency, and NaN where nothing was measured.

    Point `i` covers one step from `low_hz + i·step_hz`. `levels` is one sweep, or has a row for each of
    several. They are still powers in `rbw_hz`.
    """

    low_hz: float
    step_hz: float
    rbw_hz: float
    levels: Floats

    @classmethod
    def of(cls, trace: SpectrumTrace, channels: Sequence[Channel], max_points: int = MAX_POINTS) -> Self:
        """Thin the peaks of a trace, over the span of the channels."""
        low_hz, high_hz = min(c.low_hz for c in channels), max(c.high_hz for c in channels)
        hz = trace.frequencies_hz
        step_hz, count = _grid(low_hz, high_hz, float(np.median(np.diff(hz))), max_points)
        return cls(low_hz, step_hz, trace.rbw_hz, _peaks(hz, trace.peak_levels, low_hz, step_hz, count))

    @property
    def high_hz(self) -> float:
        """The upper edge of the last point."""
        return self.low_hz + self.step_hz * int(self.levels.shape[-1])

    @property
    def frequencies_hz(self) -> Floats:
        """The centre of each point."""
        return self.low_hz + self.step_hz * (np.arange(self.levels.shape[-1], dtype=np.float64) + 0.5)

    def on_span(self, low_hz: float, high_hz: float, least_step_hz: float) -> Self:
        """Return it over another span, in steps that are no finer than its own."""
        step_hz, count = _grid(low_hz, high_hz, max(least_step_hz, self.step_hz), MAX_POINTS)
        if (low_hz, step_hz, count) == (self.low_hz, self.step_hz, self.levels.shape[-1]):
            return self
        levels = _peaks(self.frequencies_hz, self.levels, low_hz, step_hz, count)
        return type(self)(low_hz, step_hz, self.rbw_hz, levels)

    def encoded(self) -> tuple[float, bytes]:
        """Return a base level, and a byte for each point: level = base + byte / 2, and 0 is not measured."""
        top = float(np.fmax.reduce(self.levels, axis=None, initial=-300.0))
        base = math.ceil(top) - 255 * _DB_PER_CODE
        codes = np.clip(np.round((self.levels - base) / _DB_PER_CODE), 1, 255)
        return base, np.nan_to_num(codes).astype(np.uint8).tobytes()

    @classmethod
    def decoded(cls, low_hz: float, step_hz: float, rbw_hz: float, base: float, content: bytes) -> Self:
        """Undo `encoded`, for one sweep."""
        codes = np.frombuffer(content, np.uint8)
        return cls(low_hz, step_hz, rbw_hz, np.where(codes, base + codes * _DB_PER_CODE, np.nan))

    def to_json(self) -> dict[str, Any]:
        """Return its part of a JSON document, with frequencies in MHz."""
        place = {"low_mhz": self.low_hz / 1e6, "step_mhz": self.step_hz / 1e6, "rbw_khz": self.rbw_hz / 1e3}
        return place | {"levels": self.levels.round(1)}


class PeakWaterfall:
    """The highest levels in each column of a timeline. Row `i` of `spectra.levels` is column `i`."""

    def __init__(self, spectra: ThinnedSpectrum | None = None, column_ms: int = 0) -> None:
        self.spectra, self.column_ms = spectra, column_ms

    def add(self, spectrum: ThinnedSpectrum, columns: range, column_ms: int) -> None:
        """Add a sweep to the columns that it covers. `column_ms` is their width now, which only doubles."""
        held = self.spectra
        if held is None:
            empty = np.empty((0, len(spectrum.levels)))
            held = ThinnedSpectrum(spectrum.low_hz, spectrum.step_hz, spectrum.rbw_hz, empty)
        elif column_ms > self.column_ms and len(held.levels):
            starts = np.arange(0, len(held.levels), column_ms // self.column_ms)
            held = _with_levels(held, np.fmax.reduceat(held.levels, starts))
        span_hz = min(held.low_hz, spectrum.low_hz), max(held.high_hz, spectrum.high_hz)
        held = held.on_span(*span_hz, spectrum.step_hz)
        if (missing := columns.stop - len(held.levels)) > 0:
            held = _with_levels(held, np.pad(held.levels, ((0, missing), (0, 0)), constant_values=np.nan))
        rows = held.levels[columns.start : columns.stop]
        np.fmax(rows, spectrum.on_span(*span_hz, held.step_hz).levels, out=rows)
        self.spectra, self.column_ms = held, column_ms


def _with_levels(spectrum: ThinnedSpectrum, levels: Floats) -> ThinnedSpectrum:
    return ThinnedSpectrum(spectrum.low_hz, spectrum.step_hz, spectrum.rbw_hz, levels)


def _grid(low_hz: float, high_hz: float, least_step_hz: float, max_points: int) -> tuple[float, int]:
    """Return the finest step of 25 kHz·2ⁿ that will do, and the number of points."""
    needed_hz = max(0.999 * least_step_hz, (high_hz - low_hz) / max_points, _FINEST_STEP_HZ)
    step_hz = _FINEST_STEP_HZ * 2 ** math.ceil(math.log2(needed_hz / _FINEST_STEP_HZ))
    return step_hz, math.ceil((high_hz - low_hz) / step_hz - 1e-6)


def _peaks(hz: Floats, levels: Floats, low_hz: float, step_hz: float, count: int) -> Floats:
    """Return the highest of the levels in each step, along the last axis. `hz` must rise."""
    # Half a hertz keeps a point that lies on an edge from falling either way.
    edges = np.searchsorted(hz, low_hz + step_hz * np.arange(count + 1) - 0.5)
    padded = np.concatenate([levels, np.full((*levels.shape[:-1], 1), np.nan)], axis=-1)
    return np.where(np.diff(edges) > 0, np.fmax.reduceat(padded, edges, axis=-1)[..., :-1], np.nan)
