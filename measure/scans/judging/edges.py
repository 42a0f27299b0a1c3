"""What a channel's edges show. Television falls away at both, and noise does not know where they are."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from measure.scans.judging.scatter import Scatter
from measure.scans.judging.slots import Slot, smoothed
from wscore.arrays import Floats

_Edge: TypeAlias = Literal["falls", "level", "hidden"]
_EDGE_SHARE = 1 / 30
"""The gap inside each edge of a channel: 200 kHz of 6 MHz. No television standard leaves much less."""
_LEAST_FALL_DB = 1.5


@dataclass(frozen=True)
class Edges:
    """An edge is hidden where it was not scanned finely, or a neighbour spills over it."""

    sides: tuple[_Edge, _Edge]
    lowest: float
    """The level at an edge that falls, or else the channel's own. The floor is no higher."""

    @property
    def falling(self) -> int:
        return self.sides.count("falls")

    @property
    def level(self) -> int:
        return self.sides.count("level")


def read_edges(slot: Slot, scatter: Scatter) -> Edges:
    width_hz = _EDGE_SHARE * slot.channel.width_hz
    points = slot.points_in(width_hz)
    body = smoothed(slot.levels[slot.body], points)
    if len(body) < 4:
        return Edges(("hidden", "hidden"), slot.level)
    sigma_db = scatter.point_db / math.sqrt(max(points / scatter.alike_points, 1.0))
    margin_db = max(_LEAST_FALL_DB, scatter.sigmas * sigma_db)
    # The dips between a receiver's hops come in both halves of a channel. One fade does not.
    usual_low = max(float(np.min(half)) for half in np.array_split(body, 2))

    def read(distances_hz: Floats, near: float) -> tuple[_Edge, float]:
        if distances_hz.min() > width_hz:
            return "hidden", slot.level
        power = np.mean(10 ** ((slot.levels[distances_hz <= width_hz] - slot.level) / 10))
        level = slot.level + 10 * math.log10(power)
        if level < min(usual_low, near) - margin_db:
            return "falls", level
        return "level" if abs(level - near) <= margin_db else "hidden", slot.level

    lower, lower_level = read(slot.hz - slot.channel.low_hz, slot.thirds[0])
    upper, upper_level = read(slot.channel.high_hz - slot.hz, slot.thirds[2])
    return Edges((lower, upper), min(lower_level, upper_level))
