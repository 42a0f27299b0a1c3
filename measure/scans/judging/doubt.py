"""Whether the quietest part of a scan can be believed to be noise, and not the weakest of many stations."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from measure.scans.judging.edges import fall_together
from measure.scans.judging.floor import DRIFT_DB_PER_HZ, Floor, is_alike
from measure.scans.judging.slots import Slot, smoothed
from measure.scans.scan import Scan
from wscore.arrays import Floats
from wscore.units import THERMAL_NOISE_DBM_PER_HZ

_GOOD_NOISE_FIGURE_DB = 30.0
_POOR_NOISE_FIGURE_DB = 45.0
_WORST_NOISE_FIGURE_DB = 55.0
_WIDEST_USUAL_RBW_HZ = 300e3
_CLEAR_GAP_DB = 6.0
_SAME_LEVEL_DB = 0.5
_FLAT_DB = 3.0
_CONVINCING_NEIGHBOURS = 5

TOO_HIGH = "the quietest level is too high to be a receiver's noise"
LIKE_STATIONS = "the quietest channels fall away at their edges, as stations do"
CONSTANT = "every level is the same, which no measurement of noise gives"
UNPROVEN = "nothing shows that the quietest level is noise, and not a station"


def doubt_about(floor: Floor, slots: Sequence[Slot], scan: Scan) -> str:
    """Why no channel may be called vacant on this floor, or nothing."""
    if np.ptp(scan.levels) == 0:
        return CONSTANT
    members = floor.among(slots)
    if not members:
        return UNPROVEN
    if fall_together(members, floor.scatter):
        return LIKE_STATIONS
    rises_db = (np.array([slot.level for slot in slots]) - floor.levels)[~floor.members]
    if (figure_db := _least_noise_figure_db(members, scan)) is not None:
        if figure_db <= _GOOD_NOISE_FIGURE_DB:
            return ""
        worst_db = _POOR_NOISE_FIGURE_DB
        if np.any(rises_db > _CLEAR_GAP_DB):
            # With stations over it, a high floor may be an attenuator's, or in no true dBm at all.
            worst_db = math.inf if scan.likely_dbm else _WORST_NOISE_FIGURE_DB
        if figure_db > worst_db:
            return TOO_HIGH
    proven = _is_level_to_the_edges(members, floor) or _stands_apart(members, rises_db, floor)
    return "" if proven else UNPROVEN


def rests_on_agreement(floor: Floor, slots: Sequence[Slot], scan: Scan) -> bool:
    """Whether all that speaks for the floor is that its channels agree, as equal stations would too."""
    members = floor.among(slots)
    figure_db = _least_noise_figure_db(members, scan)
    suits_a_receiver = figure_db is not None and figure_db <= _GOOD_NOISE_FIGURE_DB
    return not (suits_a_receiver or _is_level_to_the_edges(members, floor))


def _is_level_to_the_edges(members: Sequence[Slot], floor: Floor) -> bool:
    """Whether most of the floor's edges are level, in a scan that would have shown a station's to fall."""
    level = sum(edges.level for edges in floor.among(floor.edges))
    if not all(slot.sees_microphones for slot in members):
        return False
    if floor.members.all():
        return level > len(members)
    return any(edges.falling == 2 for edges in floor.edges) and level > max(len(members), 2)


def _stands_apart(members: Sequence[Slot], rises_db: Floats, floor: Floor) -> bool:
    """Whether the floor's channels agree, and few others are near. Stations come in every strength."""
    alike = [pair for pair in pairwise(members) if is_alike(*pair, floor.scatter)]
    gap_db = max(_CLEAR_GAP_DB, 2 * floor.margin_db(members[0]))
    if _is_ragged(members, floor) if len(members) > 3 else all(map(_has_fades, members)):
        return False
    # Any one of these will do. All else stands far over the floor;
    if len(rises_db) and rises_db.min() >= 1.5 * gap_db:
        return True
    # its channels are all but equal;
    if len(members) >= 3 and np.ptp([slot.level for slot in members]) <= _SAME_LEVEL_DB:
        return True
    # each is like the next, and nothing else is near;
    if len(alike) == len(members) - 1 and not np.any(rises_db < gap_db):
        return bool(alike) or bool(len(rises_db))
    # many that adjoin are alike;
    if sum(slot.channel.adjoins(other.channel) for slot, other in alike) >= _CONVINCING_NEIGHBOURS:
        return True
    # or those that agree far outnumber those that stray or stand near.
    agreeing = len({slot for pair in alike for slot in pair})
    strays = len(members) - agreeing + int(np.count_nonzero(rises_db < 1.7 * gap_db))
    return agreeing >= 2 * strays + 2


def _has_fades(slot: Slot) -> bool:
    """Whether it rises and falls across the channel, as a station does that arrives by several paths."""
    levels, points = slot.clear_levels, slot.points_in(slot.channel.width_hz / 10)
    if len(levels) < 4:
        return False
    noise_db = np.median(np.abs(np.diff(levels))) / math.sqrt(points)
    low, high = np.quantile(smoothed(levels, points), [0.05, 0.95])
    return bool(high - low > max(_FLAT_DB, 5 * noise_db))


def _is_ragged(members: Sequence[Slot], floor: Floor) -> bool:
    """Whether the floor, apart from its slope, changes from channel to channel by more than noise would."""
    changes_db = np.diff([slot.level for slot in members])
    apart_hz = np.diff([slot.channel.centre_hz for slot in members])
    slope = np.clip(np.median(changes_db / apart_hz), -DRIFT_DB_PER_HZ, DRIFT_DB_PER_HZ)
    noise_db = np.median([floor.scatter.of_level(slot) for slot in members])
    usual_db = min(np.median(np.abs(changes_db - slope * apart_hz)), np.median(np.abs(changes_db)))
    return bool(usual_db > max(1.0, (1.5 + 3 / len(members)) * noise_db))


def _least_noise_figure_db(members: Sequence[Slot], scan: Scan) -> float | None:
    """None where the levels are not in dBm."""
    in_dbm = scan.unit == "dBm" or scan.likely_dbm
    return min(map(_noise_figure_db, members), default=None) if in_dbm else None


def _noise_figure_db(slot: Slot) -> float:
    """Where the bandwidth is not stated, this is the least that it is likely to be."""
    bandwidth_hz = slot.rbw_hz or max(slot.step_hz, _WIDEST_USUAL_RBW_HZ)
    return slot.level - THERMAL_NOISE_DBM_PER_HZ - 10 * math.log10(bandwidth_hz)
