"""Charts as plain data, which templates/charts.html draws as SVG.

Positions are percentages of the plot, so a chart fills any width and its text keeps its size. Colours come
from CSS classes, so they follow the reader's dark mode. matplotlib's fixed pictures can do neither.
"""

import base64
import math
import struct
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from measure.occupancy.history import from_ms, to_ms
from wscore.arrays import Floats

PATH_UNITS = 10_000
"""The width and height of a plot in the coordinates of its paths."""
COLOUR_STOPS = ("0d1b35", "1c4585", "1f8bb0", "4fc8a4", "e3e36a", "fff6d6")
"""A waterfall's colours, from its lowest level to its highest. Their lightness rises steadily."""
_SHADES = 64
_IMAGE_PIXELS = (200, 700)
"""The rows and columns that an image should have."""
_LEAST_SPAN_DB = 20.0
_TIME_STEPS_S = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10_800, 21_600, 43_200, 86_400)


class Tick(NamedTuple):
    """A label on an axis, at a percentage of its length."""

    at: float
    text: str
    style: str = ""


class Mark(NamedTuple):
    """A rectangle, dot or label, in percent from the top left. `text` is its label or its tooltip."""

    style: str
    x: float
    y: float
    width: float = 0.0
    height: float = 0.0
    text: str = ""


@dataclass
class Chart:
    """One plot. Each range runs from the left, or from the bottom."""

    x_range: tuple[float, float]
    y_range: tuple[float, float]
    x_label: str = ""
    y_label: str = ""
    x_ticks: list[Tick] = field(default_factory=list)
    y_ticks: list[Tick] = field(default_factory=list)
    top_ticks: list[Tick] = field(default_factory=list)
    boxes: list[Mark] = field(default_factory=list)
    paths: list[tuple[str, str]] = field(default_factory=list)
    dots: list[Mark] = field(default_factory=list)
    labels: list[Mark] = field(default_factory=list)
    legend: dict[str, str] = field(default_factory=dict)
    """The meaning of each style."""
    image: tuple[Mark, str] | None = None
    colour_scale: tuple[str, str] | None = None
    """The labels of the two ends of the image's colours."""

    def x(self, value: float) -> float:
        """Return a value's percentage from the left."""
        low, high = self.x_range
        return round(100 * (value - low) / (high - low or 1), 3)

    def y(self, value: float) -> float:
        """Return a value's percentage from the top."""
        low, high = self.y_range
        return round(100 * (high - value) / (high - low or 1), 3)

    def with_ticks(self, *, x: bool = True, y: bool = True) -> "Chart":
        """Put ticks at round numbers, and return the chart."""
        if x:
            self.x_ticks = [Tick(self.x(value), f"{value:.10g}") for value in round_numbers(*self.x_range, 9)]
        if y:
            self.y_ticks = [Tick(self.y(value), f"{value:.10g}") for value in round_numbers(*self.y_range, 6)]
        return self

    def add_line(
        self, xs: ArrayLike, ys: ArrayLike, style: str, legend: str = "", *, fill: bool = False
    ) -> None:
        """Add a curve, which is broken wherever `ys` is NaN. With `fill`, shade the area under it too."""
        (left, right), (bottom, top) = self.x_range, self.y_range
        across = np.round((np.asarray(xs, float) - left) / (right - left or 1) * PATH_UNITS)
        down = np.round((top - np.asarray(ys, float)) / (top - bottom or 1) * PATH_UNITS)
        known = np.flatnonzero(np.isfinite(across) & np.isfinite(down))
        points = np.clip(np.column_stack([across, down]), -PATH_UNITS, 2 * PATH_UNITS)
        runs = [points[run].astype(int) for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)]
        texts = [(run, " ".join(map(str, run.ravel().tolist()))) for run in runs if len(run)]
        if fill:
            areas = (f"M{run[0, 0]} {PATH_UNITS} {text}V{PATH_UNITS}Z" for run, text in texts)
            self.paths.append((f"under {style}", "".join(areas)))
        self.paths.append((f"line {style}", "".join(f"M{text}h0" for _, text in texts)))
        if legend and texts:
            self.legend[f"line {style}"] = legend

    def add_box(
        self, low: float, high: float, style: str, text: str = "", ys: tuple[float, float] | None = None
    ) -> None:
        """Add a rectangle from `low` to `high` along x, and between `ys` or over the whole height."""
        top, bottom = sorted(map(self.y, ys or self.y_range))
        left, right = sorted((self.x(low), self.x(high)))
        self.boxes.append(Mark(style, left, top, round(right - left, 3), round(bottom - top, 3), text))

    def add_dot(self, x: float, y: float, style: str, text: str = "") -> None:
        """Add a dot, if it lies in the plot."""
        if 0 <= self.x(x) <= 100 and 0 <= self.y(y) <= 100:
            self.dots.append(Mark(style, self.x(x), self.y(y), text=text))

    def add_label(self, x: float, y: float, text: str, style: str = "") -> None:
        """Add text over a point."""
        self.labels.append(Mark(style, self.x(x), self.y(y), text=text))

    def set_image(self, levels: Floats, xs: tuple[float, float], ys: tuple[float, float], unit: str) -> None:
        """Show levels as colours. The first row is at the top, at `ys[0]`. NaN is left clear."""
        if not (known := levels[np.isfinite(levels)]).size:
            return
        low = math.floor(np.quantile(known[:: 1 + len(known) // 20_000], 0.02)) - 2
        high = max(math.ceil(known.max()), low + _LEAST_SPAN_DB)
        # A browser that shrinks an image would lose narrow peaks, and one that enlarges it would blur it.
        group = math.ceil(levels.shape[1] / _IMAGE_PIXELS[1])
        levels = np.fmax.reduceat(levels, np.arange(0, levels.shape[1], group), axis=1)
        height_share = abs(self.y(ys[1]) - self.y(ys[0])) / 100
        levels = levels.repeat(max(round(height_share * _IMAGE_PIXELS[0] / len(levels)), 1), axis=0)
        levels = levels.repeat(_IMAGE_PIXELS[1] // levels.shape[1], axis=1)
        shades = 1 + np.clip((levels - low) / (high - low), 0, 1) * (_SHADES - 1)
        left, top = self.x(xs[0]), self.y(ys[0])
        place = Mark("", left, top, round(self.x(xs[1]) - left, 3), round(self.y(ys[1]) - top, 3))
        self.image = place, _png_url(np.nan_to_num(shades).round().astype(np.uint8))
        self.colour_scale = f"{low:g}", f"{high:g} {unit}"


def round_numbers(low: float, high: float, most: int) -> list[float]:
    """Return at most `most` multiples of 1, 2 or 5 times a power of ten, from `low` to `high`."""
    low, high = sorted((low, high))
    if not 1e-9 < high - low < math.inf:
        return []
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(power * factor for factor in (1, 2, 5, 10, 20) if (high - low) / (power * factor) < most)
    return [step * n + 0.0 for n in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]


def level_range(*curves: ArrayLike) -> tuple[float, float]:
    """Return a range of decibels that holds the curves, with room above, in steps of 5 dB."""
    levels = np.concatenate([np.asarray(curve, float).ravel() for curve in curves])
    if not (levels := levels[np.isfinite(levels)]).size:
        return 0.0, _LEAST_SPAN_DB
    low = 5.0 * math.floor((levels.min() - 1) / 5)
    return low, max(5.0 * math.ceil((levels.max() + 4) / 5), low + _LEAST_SPAN_DB)


def local_time(time_ms: int) -> datetime:
    """Return a time in this computer's zone."""
    return from_ms(time_ms).astimezone()


def time_ticks(start_ms: int, end_ms: int, most: int = 6) -> list[Tick]:
    """Return ticks at round local times, in percent from the start. Midnight is labelled with its date."""
    span_s = max(end_ms - start_ms, 1) / 1e3
    step_s = next((s for s in _TIME_STEPS_S if span_s / s < most), 86_400 * math.ceil(span_s / 86_400 / most))
    start = local_time(start_ms).replace(tzinfo=None)
    midnight = start.replace(hour=0, minute=0, second=0, microsecond=0)
    first, ticks = math.ceil((start - midnight).total_seconds() / step_s), []
    for number in range(first, first + most + 1):
        time = midnight + timedelta(seconds=number * step_s)
        if 0 <= (at := (to_ms(time) - start_ms) / 10 / span_s) <= 100:
            clock = f"{time:%H:%M:%S}" if step_s < 60 else f"{time:%H:%M}"
            is_midnight = step_s >= 60 and clock == "00:00"
            ticks.append(Tick(round(at, 3), f"{time.day} {time:%b}" if is_midnight else clock))
    return ticks


def step_area(heights: Iterable[float], width: float) -> str:
    """Return the path of adjacent bars, each `width` wide, with heights from 0 to 1 of a plot 100 high."""
    steps, last = ["M0 100"], 100
    for at, height in enumerate([*heights, 0.0]):
        if (top := 100 - round(100 * height)) != last:
            steps.append(f"H{at * width:.1f}V{(last := top)}")
    return f"{''.join(steps)}Z" if len(steps) > 1 else ""


def _png_url(shades: np.ndarray) -> str:
    """Encode palette indices as a PNG in a data URL. Index 0 is transparent."""
    stops = np.array([list(bytes.fromhex(colour)) for colour in COLOUR_STOPS], float)
    places = np.linspace(0, len(stops) - 1, _SHADES)
    palette = np.column_stack([np.interp(places, np.arange(len(stops)), part) for part in stops.T])
    height, width = shades.shape
    chunks: Sequence[tuple[bytes, bytes]] = (
        (b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 3, 0, 0, 0)),
        (b"PLTE", bytes(3) + palette.round().astype(np.uint8).tobytes()),
        (b"tRNS", b"\0"),
        # Each row starts with its filter type, which is 0 for none.
        (b"IDAT", zlib.compress(np.pad(shades, ((0, 0), (1, 0))).tobytes(), 3)),
        (b"IEND", b""),
    )
    content = b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        for kind, body in chunks
    )
    return f"data:image/png;base64,{base64.b64encode(content).decode()}"
