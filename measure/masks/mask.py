"""A spectral mask, the band that it applies to, and the frequency grid on which it is checked."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal, TypeAlias

import numpy as np

from wscore.arrays import Floats, from_db_array
from wscore.errors import InputError
from wscore.units import MAX_FREQUENCY_HZ, FrequencySpan, format_frequency

MaskReference: TypeAlias = Literal["highest", "mean", "total", "channel", "absolute"]
"""What 0 dB is: the band's highest or mean power in one RBW, its total power, the power of its nearest
channel, or 1 mW."""

Points: TypeAlias = tuple[tuple[float, float], ...]

MAX_SPAN_IN_RBW = 50_000
OFFSETS_IN_MHZ = "The offsets of a mask's points are in MHz: write 250 kHz as 0.25."
# The grid is this many times as wide as the mask. Its cells are widened where there would be too many.
_GRID_SPANS = 4
_CELLS_PER_RBW = 100
_MAX_CELLS = 400_000


@dataclass(frozen=True)
class MaskClauses:
    """The clause of the rule or standard behind each kind of limit, or an empty string."""

    points: str = ""
    in_band: str = ""
    power: str = ""


@dataclass(frozen=True)
class FarLimit(FrequencySpan):
    """A limit in dBm on a fixed range of frequencies. It holds wherever a mask's points do not."""

    low_hz: float
    high_hz: float
    level_dbm: float
    rbw_hz: float
    clause: str


@dataclass(frozen=True)
class Mask:
    """Limits on the power in each resolution bandwidth (RBW), against the offset from a channel's edges.

    Levels in dBm are at the transmitter's connector: any antenna gain has been taken off them.
    """

    name: str
    title: str
    reference: MaskReference
    points: Points
    """Pairs of an offset beyond the channel's edge in Hz and the limit there in dB, for both sides."""
    rbw_hz: float = 100e3
    in_band_dbm: float | None = None
    """The limit on the power in one RBW inside the channel."""
    power_dbm: float | None = None
    """The limit on the power in any `power_bandwidth_hz` of the channel."""
    unverified: tuple[str, ...] = ()
    """What has not been checked against the text of the rule."""
    notes: tuple[str, ...] = ()
    clauses: MaskClauses = MaskClauses()
    power_bandwidth_hz: float = 6e6
    floor_dbm: float | None = None
    """The level under which the points' limit never falls."""
    applies_hz: tuple[float, float] | None = None
    """The band in which the points hold. The last one's level then continues to its ends."""
    far_limits: tuple[FarLimit, ...] = ()
    max_hold_rbw_hz: float | None = None
    """The RBW in which the highest RMS level over time is held, if the mask's method asks for that."""
    antenna_gain_db: float | None = None
    """The antenna gain in dBi that was given."""
    excess_gain_db: float = 0.0
    """How far that gain lowered the conducted limits inside the channel."""

    @property
    def depends_on_dbm(self) -> bool:
        """Whether a wrong calibration or loss can change the verdict."""
        return self.reference == "absolute" or self.floor_dbm is not None or self.power_dbm is not None

    @property
    def outermost_hz(self) -> tuple[float, float] | None:
        """The range of the limits that go beyond the points, or None if there are none."""
        ends_hz = [
            *(self.applies_hz or ()),
            *(hz for far in self.far_limits for hz in (far.low_hz, far.high_hz)),
        ]
        return (min(ends_hz), max(ends_hz)) if ends_hz else None


@dataclass(frozen=True)
class TransmitBand(FrequencySpan):
    """The band that the transmitter may fill, and the width of the adjacent channel on each side."""

    low_hz: float
    high_hz: float
    adjacent_hz: float
    gaps: tuple[tuple[float, float], ...] = ()
    """The lower and upper edge of each run of channels in it that the transmitter does not use."""

    @property
    def blocks(self) -> list[tuple[float, float]]:
        """The lower and upper edge of each run of channels in use."""
        edges_hz = [self.low_hz, *(hz for gap in self.gaps for hz in gap), self.high_hz]
        return list(zip(edges_hz[::2], edges_hz[1::2], strict=True))

    def uses(self, frequency_hz: float) -> bool:
        """Whether a frequency lies in a channel in use."""
        return any(low_hz < frequency_hz < high_hz for low_hz, high_hz in self.blocks)

    def __post_init__(self) -> None:
        if not 0 < self.low_hz < self.high_hz < MAX_FREQUENCY_HZ:
            edges = f"{format_frequency(self.low_hz)} to {format_frequency(self.high_hz)}"
            fix = "Give the centre and width with their units, as in 569M and 6M."
            raise InputError(f"a channel cannot run from {edges}", fix)


@dataclass(frozen=True)
class MaskGrid:
    """A mask placed on a band, with the grid of equal frequency cells that all traces of a check share.

    The channel's edges fall exactly between cells, and `window` cells make one RBW.
    """

    mask: Mask
    band: TransmitBand
    extra_hz: float = 0.0
    """The least distance that the grid extends beyond each edge, for the limits further out."""

    def __post_init__(self) -> None:
        rbw, points = self.mask.rbw_hz, self.mask.points
        fix = "Check the width, or use a mask file with another rbw_khz."
        if min(self.band.width_hz, points[-1][0] - points[0][0]) < rbw * (1 - 1e-9):
            cause = f"the channel or the mask is narrower than its resolution, {format_frequency(rbw)}"
            raise InputError(cause, fix)
        if self.low_hz < 0:
            cause = (
                f"the mask reaches {format_frequency(self.reach_hz)} beyond the channel, and so below 0 Hz"
            )
            raise InputError(cause, OFFSETS_IN_MHZ)
        if self.high_hz - self.low_hz > MAX_SPAN_IN_RBW * rbw:
            raise InputError(f"the mask is over the limit of {MAX_SPAN_IN_RBW:,} resolution bandwidths", fix)

    def covering(self, low_hz: float, high_hz: float) -> "MaskGrid":
        """Return a grid that also holds as much of a measured range as the mask has limits for."""
        if (outermost_hz := self.mask.outermost_hz) is None:
            return self
        low_hz, high_hz = max(low_hz, outermost_hz[0]), min(high_hz, outermost_hz[1])
        return replace(self, extra_hz=max(self.band.low_hz - low_hz, high_hz - self.band.high_hz, 0.0))

    @property
    def _extent_hz(self) -> float:
        return max(_GRID_SPANS * (self.high_hz - self.low_hz), self.band.width_hz + 2 * self.extra_hz)

    @property
    def reach_hz(self) -> float:
        """How far the mask extends beyond each edge of the channel."""
        return max(self.mask.points[-1][0], 0.0)

    @property
    def low_hz(self) -> float:
        """The lowest frequency of the mask."""
        return self.band.low_hz - self.reach_hz

    @property
    def high_hz(self) -> float:
        """The highest frequency of the mask."""
        return self.band.high_hz + self.reach_hz

    @property
    def needed_hz(self) -> tuple[float, float]:
        """The range that a pass needs.

        Where the last level continues to the ends of a band, half of its first stretch is enough.
        """
        (near_hz, near_db), (_, far_db) = self.mask.points[-2:]
        continues = self.mask.applies_hz and near_db == far_db
        reach_hz = (max(near_hz, 0.0) + self.reach_hz) / 2 if continues else self.reach_hz
        return self.band.low_hz - reach_hz, self.band.high_hz + reach_hz

    @cached_property
    def cell_hz(self) -> float:
        """The width of a cell: about 1/100 of the RBW, and up to 1/10 for a very wide mask."""
        per_rbw = min(max(int(_MAX_CELLS * self.mask.rbw_hz / self._extent_hz), 10), _CELLS_PER_RBW)
        return self.band.width_hz / round(self.band.width_hz / self.mask.rbw_hz * per_rbw)

    @property
    def window(self) -> int:
        """The number of cells in one RBW."""
        return round(self.mask.rbw_hz / self.cell_hz)

    @cached_property
    def edges_hz(self) -> Floats:
        """The cells' edges. They extend well past the mask, because spurs are listed there too."""
        beyond = math.ceil((self._extent_hz - self.band.width_hz) / 2 / self.cell_hz)
        below = min(beyond, math.ceil(self.band.low_hz / self.cell_hz)) if self.extra_hz else beyond
        steps = np.arange(-below, round(self.band.width_hz / self.cell_hz) + beyond + 1, dtype=np.float64)
        return self.band.low_hz + steps * self.cell_hz

    @cached_property
    def centres_hz(self) -> Floats:
        """The cells' centres."""
        return self.edges_hz[:-1] + self.cell_hz / 2

    def index(self, frequency_hz: float) -> int:
        """Return the index of the nearest cell edge, limited to the grid."""
        nearest = (frequency_hz - float(self.edges_hz[0])) / self.cell_hz
        return round(min(max(nearest, 0), len(self.centres_hz)))

    def cells(self, low_hz: float, high_hz: float) -> slice:
        """Return the cells between two frequencies."""
        return slice(self.index(low_hz), self.index(high_hz))

    @property
    def span(self) -> slice:
        """The cells of the whole mask."""
        return self.cells(self.low_hz, self.high_hz)

    @property
    def channel(self) -> slice:
        """The cells of the transmitter's band."""
        return self.cells(self.band.low_hz, self.band.high_hz)

    def sides(self, near_hz: float, far_hz: float) -> tuple[slice, slice]:
        """Return the cells between two offsets beyond the channel's edge, below it and above it."""
        low_hz, high_hz = self.band.low_hz, self.band.high_hz
        return self.cells(low_hz - far_hz, low_hz - near_hz), self.cells(high_hz + near_hz, high_hz + far_hz)

    @property
    def adjacent(self) -> tuple[slice, slice]:
        """The cells of the lower and the upper adjacent channel."""
        return self.sides(0, self.band.adjacent_hz)

    @property
    def skirts(self) -> tuple[slice, slice]:
        """The cells in which the mask's points set a limit, below the channel and above it."""
        return self.sides(self.mask.points[0][0], self.mask.points[-1][0])

    @property
    def steps_hz(self) -> list[float]:
        """The offsets at which a compliant spectrum may drop sharply: the edge and the mask's steps."""
        pairs = pairwise(self.mask.points)
        falls = {near[0] for near, far in pairs if far[0] - near[0] < self.cell_hz and far[1] < near[1]}
        if self.mask.far_limits and not self.mask.applies_hz:
            falls.add(self.reach_hz)
        return sorted(falls | {0.0, self.mask.points[0][0]})

    @cached_property
    def beyond_hz(self) -> Floats:
        """Each cell's offset beyond the nearest edge of the channels in use. It is negative inside."""
        offsets_hz = [np.abs(self.centres_hz - (lo + hi) / 2) - (hi - lo) / 2 for lo, hi in self.band.blocks]
        return np.asarray(np.min(offsets_hz, axis=0))

    @cached_property
    def shape(self) -> Floats:
        """The limit at each cell, as a power ratio to the reference. Past the last point, it stays level."""
        offsets_hz, levels_db = zip(*self.mask.points, strict=True)
        return from_db_array(np.interp(self.beyond_hz, offsets_hz, levels_db))
