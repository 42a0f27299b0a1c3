"""One channel, stitched from its parts, on one scale of level, with its neighbours' skirts marked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from measure.dsp.noise import quantile
from measure.plans import Channel
from measure.sensing.detectors.bumps import Bump
from measure.sensing.detectors.ofdm import Prefix
from measure.sensing.judging.parts import Part
from wscore.arrays import Bools, Floats, from_db_array
from wscore.units import from_db

_SKIRT_UNDER_NEIGHBOUR_DB = 18.0
"""Every transmit mask keeps skirts lower than this. What is higher is a signal in its own right."""
_SKIRT_OVER_FLOOR_DB = 0.4
_QUIET_SHARE = 0.12
"""Skirts from both sides leave at least this share of a channel's cells on the floor."""
_FAINT_NEIGHBOUR_DB = 0.6
"""A neighbour this far short of counting as a signal already raises the noise that bumps are held against."""
# A skirt has the ripple and the lines of its signal, each worth no more than this much of its density.
_SKIRT_RIPPLE_HZ, _SKIRT_LINE_HZ = 40e3, 1.5e3


@dataclass(frozen=True)
class Placed:
    """A part, with what the rest of the sweep says about it."""

    part: Part
    offset_db: float
    """From its dBFS to the report's unit."""
    floor_db: float | None = None
    """The noise that the sweep found elsewhere, where this look has none as low."""
    lost_db: float = 0.0
    """The sensitivity that this look's gain cost, against the sweep's looks at higher ones."""
    backed_off: bool = False
    """The sweep lowered the gain by itself, because the samples clipped."""


@dataclass(frozen=True, eq=False)
class Picture:
    """Powers and densities are in the report's unit, but linear."""

    channel: Channel
    cells_hz: Floats
    density: Floats
    cell_hz: float
    raised: Bools
    skirt: Bools
    noise_density: float
    margin_db: float
    neighbours: tuple[float, float]
    """The highest density just below the channel and just above it."""
    bumps: list[list[Bump]]
    """By part."""
    prefix: Prefix | None
    tolerance_hz: float
    distortion_power: float

    @property
    def all_bumps(self) -> list[Bump]:
        return [bump for part in self.bumps for bump in part]

    @property
    def beside_neighbour(self) -> bool:
        return max(self.neighbours) > self.noise_density * from_db(self.margin_db - _FAINT_NEIGHBOUR_DB)

    def density_between(self, low_hz: float, high_hz: float) -> float:
        cells = self.density[(self.cells_hz >= low_hz) & (self.cells_hz <= high_hz)]
        return float(cells.mean()) if len(cells) else 0.0

    def filled_between(self, low_hz: float, high_hz: float) -> float:
        """The density with the wide bumps put back. Echoes make a strong signal a row of them."""
        low_hz, high_hz = max(low_hz, self.cells_hz[0]), min(high_hz, self.cells_hz[-1])
        lumps = [b.power for b in self.all_bumps if not b.is_line and low_hz <= b.frequency_hz <= high_hz]
        return self.density_between(low_hz, high_hz) + sum(lumps) / max(high_hz - low_hz, self.cell_hz)

    def hidden_power(self, frequency_hz: float, is_line: bool) -> float:
        """The most power that a bump can have there and still be part of a skirt."""
        nearest = int(np.abs(self.cells_hz - frequency_hz).argmin())
        # On a steep skirt, the cell on the neighbour's side is the measure.
        around = slice(max(nearest - 1, 0), nearest + 2)
        excess = float((self.density[around] - self.noise_density)[self.skirt[around]].max(initial=0.0))
        return excess * (_SKIRT_LINE_HZ if is_line else _SKIRT_RIPPLE_HZ)


def stitch(channel: Channel, placed: Sequence[Placed]) -> Picture | None:
    """None where the parts show nothing but the channel's very edge."""
    seen = sorted((each for each in placed if len(each.part.cells_hz)), key=lambda each: each.part.low_hz)
    if not seen:
        return None
    cells_hz, levels_db, raised = _joined_cells(seen)
    below_db, above_db = np.max([np.add(each.part.neighbours_db, each.offset_db) for each in seen], axis=0)
    margin_db = max(each.part.margin_db for each in seen)
    quiet_db = quantile(levels_db, _QUIET_SHARE)
    skirt = _skirt(levels_db, below_db, quiet_db, margin_db)
    skirt |= _skirt(levels_db[::-1], above_db, quiet_db, margin_db)[::-1]
    raised &= ~skirt
    clear = ~raised & ~skirt
    floors_db = [(e.part.floor.level_db if e.floor_db is None else e.floor_db) + e.offset_db for e in seen]
    prefixes = [each.part.heard.prefix for each in seen if each.part.heard.prefix]
    picture = Picture(
        channel=channel,
        cells_hz=cells_hz,
        density=from_db_array(levels_db),
        cell_hz=seen[0].part.cell_hz,
        raised=raised,
        skirt=skirt,
        noise_density=from_db(quantile(levels_db[clear], 0.5) if clear.mean() > 0.5 else min(floors_db)),
        margin_db=margin_db,
        neighbours=(from_db(below_db), from_db(above_db)),
        bumps=[[_scaled(bump, from_db(each.offset_db)) for bump in each.part.bumps] for each in seen],
        prefix=max(prefixes, key=lambda prefix: prefix.margin, default=None),
        tolerance_hz=max(each.part.heard.tolerance_hz for each in seen),
        distortion_power=max(each.part.distortion_power * from_db(each.offset_db) for each in seen),
    )
    if not skirt.any():
        return picture
    clear_of_skirts = [
        [bump for bump in bumps if bump.power > picture.hidden_power(bump.frequency_hz, bump.is_line)]
        for bumps in picture.bumps
    ]
    return replace(picture, bumps=clear_of_skirts)


def _joined_cells(seen: Sequence[Placed]) -> tuple[Floats, Floats, Bools]:
    """Where two parts overlap, a signal in either counts, and the level is from the nearer centre."""
    hz = np.concatenate([each.part.cells_hz for each in seen])
    levels_db = np.concatenate([each.part.cells_db + each.offset_db for each in seen])
    raised = np.concatenate(
        [
            each.part.raised
            if each.floor_db is None
            else each.part.cells_db > (each.floor_db + each.part.floor.level_db) / 2
            for each in seen
        ]
    )
    off_centre = np.concatenate([np.abs(each.part.cells_hz - each.part.floor.frequency_hz) for each in seen])
    slots = np.floor((hz - hz.min()) / seen[0].part.cell_hz + 0.5)
    order = np.lexsort((off_centre, ~raised, slots))
    chosen = order[np.unique(slots[order], return_index=True)[1]]
    return hz[chosen], levels_db[chosen], raised[chosen]


def _scaled(bump: Bump, gain: float) -> Bump:
    return replace(bump, power=bump.power * gain, noise_density=bump.noise_density * gain)


def _skirt(levels_db: Floats, neighbour_db: float, quiet_db: float, margin_db: float) -> Bools:
    """The cells from the first onward that only fall away from a much stronger neighbour."""
    falling = levels_db <= np.minimum.accumulate(levels_db) + margin_db
    low_enough = levels_db <= neighbour_db - _SKIRT_UNDER_NEIGHBOUR_DB
    return np.logical_and.accumulate(falling & low_enough & (levels_db > quiet_db + _SKIRT_OVER_FLOOR_DB))
