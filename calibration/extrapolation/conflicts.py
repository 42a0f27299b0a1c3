"""Design Rule 3: the conflict graph of each whitespace, from beacon levels and from positions.

A link's loss at frequency f is its loss on the control channel plus 10·γ·log10(f / control frequency), which
is Eq. 11 with the site's own γ, minus a margin for the model's error. Two APs conflict if, in either
direction, data power - loss + ambient power is over the threshold β. A link's loss runs from the sender's
EIRP to the receiver's input, so the gain of the receiving antenna lowers it.

If neither AP heard the other, the sensitivity gives one lower bound on the loss, and the distance between
them another. The pair conflicts unless one of these rules it out. Pairs that are ruled out for all
whitespaces are never listed, so the time grows with the number of conflicts and not with the square of the
number of APs.

In-band readings replace these bounds (`in_band`). Without them a pair is surely in conflict if it conflicts
even with the margin in its favour, surely apart if it is not in the graph, and otherwise doubtful.

A pair is stored as one integer key: lower index · (number of APs) + higher index.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from calibration.extrapolation.bounds import LossBounds, antenna_heights_m
from calibration.extrapolation.config import ExtrapolationConfig
from calibration.extrapolation.in_band import InBandBounds, InBandLosses, in_band_losses
from calibration.extrapolation.standard_models import PropagationModel
from calibration.extrapolation.survey import Survey, SurveyArrays, SurveyedWhitespace
from wscore.arrays import Bools, Floats, Ints, sorted_distinct, to_db_array
from wscore.errors import InputError
from wscore.sites import MAX_CONFLICTS
from wscore.units import from_db

MAX_UNHEARD_LINKS = 2 * MAX_CONFLICTS
# If ambient power alone is over β, the paper's sum makes every AP a conflict, however far away it is.
# An AP then conflicts only if it adds more than this fraction of β.
_MIN_FRACTION_OF_THRESHOLD = 0.01
_TOO_MANY_FIX = "Give the APs positions and a model with a distance exponent, or a better sensitivity_dbm."


@dataclass(frozen=True, eq=False)
class PredictedConflicts:
    """The conflict graph of one whitespace, and the figures behind it."""

    pairs: Ints
    """One row for each conflict: two indices into the survey's APs, the lower first. The rows are sorted."""
    unheard: Bools
    """For each pair, whether neither heard the other, so that it counts because nothing rules it out."""
    excess_db: Floats
    """For each pair, how far the interference may be over what is tolerable. Infinite if it has no bound."""
    length_m: Floats
    """For each pair, its distance. NaN if a position is not known."""
    measured: Bools
    """For each pair, whether an in-band reading shows the conflict. The others are assumed."""
    doubtful: Ints
    """The pairs whose conflict only in-band readings can settle, whether or not they have some."""
    doubt_sigmas: Floats
    """For each of those, how many standard errors its predicted interference is under what is tolerable."""
    parted: Ints
    """The pairs that in-band readings have taken out of the graph."""
    extra_loss_db: float
    """The extra loss over the control channel's, at the edge of the whitespace with the least loss."""
    margin_db: float
    needed_sensitivity_dbm: float
    """With this sensitivity at every AP, an unheard beacon would rule out a conflict."""
    insensitive: Bools
    """For each AP, whether a beacon under its sensitivity could still mean a conflict."""
    merged: bool = False
    """Whether `pairs` are those of all whitespaces together, because separate graphs would be too large."""


@dataclass(frozen=True, eq=False)
class _WhitespaceLimits:
    """One whitespace, at the edge with the least loss. The arrays have one entry for each AP."""

    frequency_hz: float
    """The edge with the least loss over the control channel's."""
    low_hz: float
    min_extra_loss_db: float
    power_dbm: Floats
    tolerable_dbm: Floats
    """The most power from one other AP: β minus the ambient power, subtracted in milliwatts."""
    needed_sensitivity_dbm: Floats
    """The level of the weakest beacon whose sender could cause `tolerable_dbm`."""


@dataclass(frozen=True, eq=False)
class _CandidatePairs:
    """The pairs that could conflict in some whitespace. The last axis of each array is the pair."""

    keys: Ints
    ends: Ints
    """Two rows: the AP with the lower index, and the other."""
    heard: Bools
    path_db: Floats
    """Two rows: the control channel's path loss from each of `ends` to the other. If unheard, a bound."""
    length_m: Floats
    heights_m: Floats
    """Two rows: the lower antenna, and the higher."""


def find_conflicts(
    survey: Survey, arrays: SurveyArrays, model: PropagationModel, config: ExtrapolationConfig
) -> list[PredictedConflicts]:
    """Return the conflict graph of each of the survey's whitespaces.

    If the graphs together hold more than `MAX_CONFLICTS`, all whitespaces share their union.
    """
    losses = in_band_losses(survey, arrays)
    bounds = LossBounds(model, survey.control_frequency_mhz * 1e6, config.confidence)
    refined = losses.refine(bounds.fit, bounds.control_hz, _control_path_db(survey, arrays, losses))
    bounds = replace(bounds, refined=refined)
    threshold_mw = from_db(config.conflict_dbm)
    # An AP does not receive in a whitespace that is closed to it, so the ambient power there does not count.
    spare_mw = threshold_mw - np.where(arrays.available, arrays.ambient_mw, 0.0)
    tolerable_dbm = to_db_array(np.maximum(spare_mw, threshold_mw * _MIN_FRACTION_OF_THRESHOLD))
    columns = zip(survey.whitespaces, arrays.data_power_dbm.T, tolerable_dbm.T, strict=True)
    spaces = [_limits(arrays, bounds, *each) for each in columns]
    candidates = _candidate_pairs(survey, arrays, bounds, spaces, losses.keys)
    in_band = InBandBounds(losses, bounds.carry, config.confidence, survey.rated_width_mhz * 1e6)
    probed = np.searchsorted(candidates.keys, losses.keys)
    graphs, total, worst_db = [], 0, np.full(len(candidates.heard), -np.inf)
    for surveyed, space in zip(survey.whitespaces, spaces, strict=True):
        needed_db, path_db = _needed_and_predicted_db(arrays, bounds, space, candidates)
        predicted_db = (needed_db - path_db).max(axis=0)
        excess_db, measured = predicted_db.copy(), np.zeros(len(predicted_db), np.bool_)
        least_db, heard_db = in_band.min_path_db(surveyed, path_db[:, probed].min(axis=0))
        excess_db[probed] = needed_db[:, probed].max(axis=0) - least_db
        measured[probed] = needed_db[:, probed].max(axis=0) > heard_db
        worst_db = np.maximum(worst_db, excess_db)
        total += int(np.count_nonzero(excess_db > 0))
        rows = np.flatnonzero(excess_db > 0) if total <= MAX_CONFLICTS else np.empty(0, np.int64)
        graphs.append(
            PredictedConflicts(
                **_conflict_rows(candidates, excess_db, measured, rows),
                **_doubtful_rows(arrays, bounds, space, candidates, predicted_db, excess_db),
                parted=candidates.ends[:, probed[(predicted_db[probed] > 0) & (excess_db[probed] <= 0)]].T,
                extra_loss_db=bounds.carry.carry_db(bounds.control_hz, space.frequency_hz),
                margin_db=bounds.margin_db(space.frequency_hz),
                needed_sensitivity_dbm=float(np.min(space.needed_sensitivity_dbm, initial=np.inf)),
                insensitive=arrays.sensitivity_dbm > space.needed_sensitivity_dbm,
            )
        )
    if total <= MAX_CONFLICTS:
        return graphs
    if len(rows := np.flatnonzero(worst_db > 0)) > MAX_CONFLICTS:
        raise InputError(f"there are over {MAX_CONFLICTS:,} conflicts, the limit", _TOO_MANY_FIX)
    union = _conflict_rows(candidates, worst_db, np.zeros(len(worst_db), np.bool_), rows)
    return [replace(graph, **union, parted=graph.parted[:0], merged=True) for graph in graphs]


def _control_path_db(survey: Survey, arrays: SurveyArrays, losses: InBandLosses) -> Floats:
    """Return the lower control-channel path loss of each pair with in-band readings, or NaN if unheard."""

    def path_db(sender: int, receiver: int) -> float:
        level_dbm = survey.aps[receiver].heard.get(survey.aps[sender].id, np.nan)
        return float(arrays.beacon_power_dbm[sender] + arrays.antenna_gain_dbi[receiver] - level_dbm)

    ends = (divmod(key, len(survey.aps)) for key in losses.keys.tolist())
    return np.array([np.fmin(path_db(one, other), path_db(other, one)) for one, other in ends], np.float64)


def _doubtful_rows(
    arrays: SurveyArrays,
    bounds: LossBounds,
    space: _WhitespaceLimits,
    candidates: _CandidatePairs,
    predicted_db: Floats,
    excess_db: Floats,
) -> dict[str, Any]:
    """Return the doubtful pairs, and those that in-band readings have added to the graph.

    A pair that has not exchanged beacons is left out, since those will tell more at less cost.
    """
    margin_db, sigma_db = bounds.margin_db(space.frequency_hz), bounds.carry_sigma_db(space.frequency_hz)
    certain = candidates.heard & (predicted_db > 2 * margin_db)
    surveyed = arrays.measured[candidates.ends].all(axis=0) & np.isfinite(predicted_db)
    rows = np.flatnonzero(((predicted_db > 0) | (excess_db > 0)) & ~certain & surveyed)
    sigmas = (margin_db - predicted_db[rows]) / max(sigma_db, 1.0)
    return {"doubtful": candidates.ends[:, rows].T, "doubt_sigmas": sigmas}


def _conflict_rows(
    candidates: _CandidatePairs, excess_db: Floats, measured: Bools, rows: Ints
) -> dict[str, Any]:
    """Return the fields of `PredictedConflicts` that have an entry for each pair."""
    return {
        "pairs": np.ascontiguousarray(candidates.ends[:, rows].T),
        "unheard": ~(candidates.heard[rows] | measured[rows]),
        "measured": measured[rows],
        "excess_db": excess_db[rows],
        "length_m": candidates.length_m[rows],
    }


def _limits(
    arrays: SurveyArrays,
    bounds: LossBounds,
    space: SurveyedWhitespace,
    power_dbm: Floats,
    tolerable_dbm: Floats,
) -> _WhitespaceLimits:
    """Return a whitespace's worst-case frequency, and the sensitivity that each AP needs for it."""
    low_hz = space.low_mhz * 1e6
    frequency_hz = min(low_hz, space.high_mhz * 1e6, key=bounds.min_extra_loss_db)
    extra_db = bounds.min_extra_loss_db(frequency_hz)
    needed_dbm = tolerable_dbm + extra_db - np.max(power_dbm - arrays.beacon_power_dbm, initial=-np.inf)
    return _WhitespaceLimits(frequency_hz, low_hz, extra_db, power_dbm, tolerable_dbm, needed_dbm)


def _needed_and_predicted_db(
    arrays: SurveyArrays, bounds: LossBounds, space: _WhitespaceLimits, candidates: _CandidatePairs
) -> tuple[Floats, Floats]:
    """Return the path loss that each direction of each pair needs, and its predicted lower bound."""
    senders, receivers = candidates.ends, candidates.ends[::-1]
    path_db = candidates.path_db + space.min_extra_loss_db
    if bounds.knows_distance:
        by_length_db = bounds.min_loss_db(candidates.length_m, space.low_hz, *candidates.heights_m)
        path_db = np.maximum(path_db, np.where(candidates.heard, -np.inf, by_length_db))
    return space.power_dbm[senders] + (arrays.antenna_gain_dbi - space.tolerable_dbm)[receivers], path_db


def _candidate_pairs(
    survey: Survey,
    arrays: SurveyArrays,
    bounds: LossBounds,
    spaces: list[_WhitespaceLimits],
    in_band_keys: Ints,
) -> _CandidatePairs:
    """Return the pairs that have readings, are listed as unmeasured, or could conflict unheard."""
    index = {ap.id: position for position, ap in enumerate(survey.aps)}
    count, beacon_dbm, gain_dbi = max(len(index), 1), arrays.beacon_power_dbm, arrays.antenna_gain_dbi

    def links(names: list[Collection[str]]) -> tuple[Ints, Ints]:
        """Return the sender and receiver of each link, from the senders that each AP names."""
        senders = np.fromiter(map(index.__getitem__, chain.from_iterable(names)), np.int64)
        return senders, np.repeat(np.arange(len(names)), np.fromiter(map(len, names), np.int64))

    def keys_of(one: Ints, other: Ints) -> Ints:
        return np.asarray((np.minimum(one, other) * count + np.maximum(one, other))[one != other])

    senders, receivers = links([ap.heard for ap in survey.aps])
    heard_keys = keys_of(senders, receivers)
    unmeasured_keys = keys_of(*links([ap.unmeasured for ap in survey.aps]))
    in_range_keys = keys_of(*_links_in_range(arrays, bounds, spaces))
    keys = sorted_distinct(np.concatenate([heard_keys, unmeasured_keys, in_range_keys, in_band_keys]))
    ends = np.stack(np.divmod(keys, count))

    # Where neither end heard the other, the direction with the larger link budget bounds the path's loss.
    path_db = (beacon_dbm[ends] + (gain_dbi - arrays.sensitivity_dbm)[ends[::-1]]).max(axis=0)
    path_db[np.searchsorted(keys, unmeasured_keys)] = -np.inf
    path_db[~arrays.measured[ends].all(axis=0)] = -np.inf
    path_db = np.stack([path_db, path_db])
    # By reciprocity, a reading stands for both directions, unless the other has a reading of its own.
    rows, direction = np.searchsorted(keys, heard_keys), (senders > receivers).astype(np.int64)
    levels_dbm = [level for ap in survey.aps for level in ap.heard.values()]
    read_db = beacon_dbm[senders] + gain_dbi[receivers] - levels_dbm
    path_db[1 - direction, rows] = read_db
    path_db[direction, rows] = read_db
    heard = np.zeros(len(keys), np.bool_)
    heard[rows] = True
    length_m = np.sqrt(sum((axis[ends[0]] - axis[ends[1]]) ** 2 for axis in arrays.positions_m.T))
    one_m, other_m = antenna_heights_m(arrays.positions_m)[ends]
    heights_m = np.stack([np.minimum(one_m, other_m), np.maximum(one_m, other_m)])
    return _CandidatePairs(keys, ends, heard, path_db, length_m, heights_m)


def _links_in_range(
    arrays: SurveyArrays, bounds: LossBounds, spaces: list[_WhitespaceLimits]
) -> tuple[Ints, Ints]:
    """Return the two ends of each link that could conflict without being heard.

    One end did not measure or is too insensitive for some whitespace, and the other is in range or has no
    position. A k-d tree finds those in range.
    """
    count = len(arrays.measured)
    range_m = np.full(count, -1.0)
    highest_m = float(antenna_heights_m(arrays.positions_m).max(initial=0.0))
    for space in spaces:
        if (rows := (arrays.sensitivity_dbm > space.needed_sensitivity_dbm) | ~arrays.measured).any():
            spare_db = arrays.antenna_gain_dbi - space.tolerable_dbm
            # An AP that sent no beacon may also harm a sensitive one, which could not have heard it.
            sent_db = np.where(arrays.measured, -np.inf, space.power_dbm + spare_db.max())
            needed_db = np.maximum(space.power_dbm.max() + spare_db, sent_db)[rows]
            range_m[rows] = np.maximum(range_m[rows], bounds.max_range_m(needed_db, space.low_hz, highest_m))
    insensitive, has_position = range_m >= 0, ~np.isnan(arrays.positions_m[:, 0])
    has_range = insensitive & has_position & np.isfinite(range_m)
    limited, unlimited = np.flatnonzero(has_range), np.flatnonzero(insensitive & ~has_range)
    no_position = np.flatnonzero(~has_position)
    links = len(unlimited) * count + len(limited) * len(no_position)
    _check_link_count(links)
    keys = [np.add.outer(np.arange(count) * count, unlimited), np.add.outer(no_position * count, limited)]
    if len(limited):
        from scipy.spatial import KDTree

        tree, centres_m = KDTree(arrays.positions_m[has_position]), arrays.positions_m[limited]
        counts = np.asarray(tree.query_ball_point(centres_m, range_m[limited], return_length=True))
        _check_link_count(links + int(counts.sum()))
        found = np.fromiter(chain.from_iterable(tree.query_ball_point(centres_m, range_m[limited])), np.int64)
        keys.append(np.flatnonzero(has_position)[found] * count + np.repeat(limited, counts))
    return np.divmod(np.concatenate([part.ravel() for part in keys]), max(count, 1))


def _check_link_count(count: int) -> None:
    if count > MAX_UNHEARD_LINKS:
        cause = f"nothing rules out {count:,} unheard links, which is over the limit of {MAX_UNHEARD_LINKS:,}"
        raise InputError(cause, _TOO_MANY_FIX)
