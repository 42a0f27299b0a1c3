"""Whether the quietest part of a scan can be believed to be noise, and not the weakest of many stations."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from measure.scans.judging.floor import Floor
from measure.scans.judging.slots import Slot
from measure.scans.scan import Scan
from wscore.units import THERMAL_NOISE_DBM_PER_HZ

_GOOD_NOISE_FIGURE_DB = 30.0
_WORST_NOISE_FIGURE_DB = 45.0
_WIDEST_USUAL_RBW_HZ = 300e3
_CLEAR_GAP_DB = 6.0

TOO_HIGH = "the quietest level is too high to be a receiver's noise"
UNPROVEN = "nothing shows that the quietest level is noise, and not a station"


def doubt_about(floor: Floor, slots: Sequence[Slot], scan: Scan) -> str:
    """Why no channel may be called vacant on this floor, or nothing."""
    if not floor.members.any():
        return UNPROVEN
    members = [slot for slot, member in zip(slots, floor.members, strict=True) if member]
    rises_db = np.array([slot.level for slot in slots]) - floor.levels
    raised = rises_db[rises_db > [floor.margin_db(slot) for slot in slots]]
    if scan.unit == "dBm" or scan.likely_dbm:
        figure_db = min(map(_noise_figure_db, members))
        if figure_db <= _GOOD_NOISE_FIGURE_DB:
            return ""
        # A file that names no unit may have any offset, so there the stations above the floor still count.
        if figure_db > _WORST_NOISE_FIGURE_DB and (scan.unit == "dBm" or not len(raised)):
            return TOO_HIGH
    edges = [edges for edges, member in zip(floor.edges, floor.members, strict=True) if member]
    if any(edges.falling == 2 for edges in floor.edges) and any(edge.level for edge in edges):
        return ""
    if len(members) == 1 and not len(raised):
        return "" if edges[0].level == 2 else UNPROVEN
    alike = [abs(a.level - b.level) <= _alike_db(a, b, floor) for a, b in pairwise(members)]
    just_above = int(np.count_nonzero(raised < _CLEAR_GAP_DB))
    shared = (
        sum(alike) >= max(len(alike) / 2, min(just_above + 1, 3))
        if just_above
        else 2 * sum(alike) >= len(alike)
    )
    return "" if shared else UNPROVEN


def _noise_figure_db(slot: Slot) -> float:
    """Where the bandwidth is not stated, this is the least that it is likely to be."""
    bandwidth_hz = slot.rbw_hz or max(slot.step_hz, _WIDEST_USUAL_RBW_HZ)
    return slot.level - THERMAL_NOISE_DBM_PER_HZ - 10 * math.log10(bandwidth_hz)


def _alike_db(slot: Slot, other: Slot, floor: Floor) -> float:
    apart_hz = other.channel.centre_hz - slot.channel.centre_hz
    return 0.5 + 2 * floor.scatter.of_level(slot) + min(0.03e-6 * apart_hz, 1.0)
