"""What a channel's edges show. Television falls away at both, and noise does not know where they are."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from measure.scans.judging.scatter import Scatter
from measure.scans.judging.slots import Slot
from wscore.arrays import Floats

_EDGE_SHARE = 1 / 60
"""The gap that television leaves inside each edge of its channel: 100 kHz of 6 MHz, at the least."""
_LEAST_FALL_DB = 1.5
_LEAST_SHARED_FALL_DB = 0.25


@dataclass(frozen=True)
class Edges:
    """An edge neither falls nor is level where it was not scanned finely, or a neighbour spills over it."""

    falling: int
    level: int
    lowest: float
    """The most that the floor can be, by an edge that falls or else by the channel's own level."""


def read_edges(slot: Slot, scatter: Scatter) -> Edges:
    width_hz = _EDGE_SHARE * slot.channel.width_hz
    points = slot.points_in(width_hz)
    body = uniform_filter1d(slot.levels[slot.body], points, mode="mirror")
    if len(body) < 4:
        return Edges(0, 0, slot.level)
    sigma_db = scatter.point_db / math.sqrt(max(points / scatter.alike_points, 1.0))
    # In decibels noise strays further down than up, and more so the less it is averaged.
    margin_db = max(_LEAST_FALL_DB, scatter.sigmas * sigma_db * (1 + sigma_db / 5))
    # The dips between a receiver's hops come in both halves of a channel. One fade does not.
    usual_low = max(float(np.min(half)) for half in np.array_split(body, 2))
    falls, level = [], 0
    for away_hz, near in (
        (slot.hz - slot.channel.low_hz, slot.thirds[0]),
        (slot.channel.high_hz - slot.hz, slot.thirds[2]),
    ):
        if away_hz.min() <= 2 * width_hz:
            edge = float(np.mean(slot.levels[away_hz <= max(width_hz, away_hz.min())]))
            if edge < min(near - margin_db, usual_low - max(_LEAST_FALL_DB, sigma_db)):
                falls.append(min(edge + max(near - usual_low, margin_db), slot.level))
            level += abs(edge - near) <= margin_db <= 2 * _LEAST_FALL_DB
    return Edges(len(falls), level, min(falls, default=slot.level))


def fall_together(slots: Sequence[Slot], scatter: Scatter) -> bool:
    """Whether these channels, laid over each other, show gaps too shallow to be seen in any one."""
    whole = [slot for slot in slots if slot.covered]
    if not whole:
        return False
    places = np.linspace(0.0, 1.0, min(max(min(len(slot.hz) for slot in whole), 3), 25))

    def shape_db(slot: Slot) -> Floats:
        # A neighbour's spill, or a pilot, must not make up for the gaps elsewhere.
        levels = np.minimum(slot.levels - slot.level, 2 * scatter.point_db)
        return np.asarray(np.interp(slot.channel.low_hz + places * slot.channel.width_hz, slot.hz, levels))

    shapes = np.array([shape_db(slot) for slot in whole])
    edges, inside = (shapes[:, 0] + shapes[:, -1]) / 2, shapes[:, np.abs(places - 0.5) < 0.35].mean(axis=0)
    sigma_db = scatter.point_db / math.sqrt(len(whole))
    # One false alarm here would cast doubt on every channel, so it is held to a stricter standard.
    by_chance_db = 1.25 * scatter.sigmas * sigma_db * math.sqrt(1 / 2 + 1 / len(inside))
    ripple_db = max(_LEAST_SHARED_FALL_DB, sigma_db, float(inside.mean() - inside.min()))
    highest_db = min(inside.mean() - by_chance_db, inside.min() - ripple_db)
    return bool(max(edges.mean(), np.median(edges)) < highest_db)
