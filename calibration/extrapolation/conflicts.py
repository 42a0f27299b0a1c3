"""Design Rule 3: the conflict graph of each whitespace, from beacon levels on the control channel.

A link's loss at frequency f is its loss on the control channel plus 10·γ·log10(f / control frequency), which
is Eq. 11 with the site's own γ, minus a margin for the model's error. Two APs conflict if, in either
direction, data power - loss + ambient power is over the threshold β.

If neither AP heard the other, the sensitivity gives a lower bound on the loss. The pair conflicts unless
that bound, or the distance between them, rules it out. Pairs that are ruled out for all whitespaces are never
listed, so the time grows with the number of conflicts and not with the square of the number of APs.

A directed link is stored as one integer key: sender · (number of APs) + receiver.
"""

import math
from dataclasses import dataclass
from itertools import chain
from statistics import NormalDist

import numpy as np

from calibration.extrapolation.config import ExtrapolationConfig
from calibration.extrapolation.survey import Survey, SurveyArrays, SurveyedWhitespace
from calibration.pathloss.model import PathLossModel
from wscore.arrays import Bools, Floats, Ints, sorted_distinct, to_db_array
from wscore.errors import InputError
from wscore.sites import MAX_CONFLICTS
from wscore.units import from_db

ASSUMED_CARRY_ERROR_DB = 6.0
"""Used if no link was measured at two frequencies. Indoor fading alone gives nearly this much."""
ASSUMED_EXPONENT_ERROR = 0.7
"""Used if the frequency exponent was not fitted. Published values run from under 2 to about 3."""
MAX_UNHEARD_LINKS = 10_000_000
# These keep the arithmetic finite if the loss hardly grows with distance. A longer range counts as infinite.
_MIN_EXPONENT, _MAX_DECADES = 1e-3, 12
# If ambient power alone is over β, the paper's sum makes every AP a conflict, however far away it is.
# An AP then conflicts only if it adds more than this fraction of β.
_MIN_FRACTION_OF_THRESHOLD = 0.01
_TOO_MANY_FIX = "Give the APs positions and a model with a distance exponent, or a better sensitivity_dbm."


@dataclass(frozen=True)
class LossBounds:
    """Lower bounds on path loss. If errors are normal, each holds with probability `confidence`."""

    model: PathLossModel
    control_hz: float
    confidence: float

    def margin_db(self, frequency_hz: float) -> float:
        """Return z·√(carry error² + (10·σγ·log10(f / control frequency))²), where σγ is the error of γ.

        The carry error is the RMS error of predicting a link's loss at one frequency from that at another.
        """
        error_db = ASSUMED_CARRY_ERROR_DB if self.model.carry_error_db is None else self.model.carry_error_db
        return self._z * math.hypot(error_db, self._exponent_error_db(self.control_hz, frequency_hz))

    def min_extra_loss_db(self, frequency_hz: float) -> float:
        """Return the least that a link loses at `frequency_hz`, over its loss on the control channel."""
        return self.model.carry_db(self.control_hz, frequency_hz) - self.margin_db(frequency_hz)

    def max_range_m(self, loss_db: Floats, frequency_hz: float) -> Floats:
        """Return the distance beyond which a link loses more than `loss_db`, even through no wall.

        This inverts the model, lowered by z standard deviations of shadowing. Beyond the longest measured
        link, n is lowered by z standard errors too. The result is infinite if the model has no distance term.
        """
        model = self.model
        longest_m = model.distance_range_m[1] if model.distance_range_m else 1.0
        median_db, exponent = model.loss_db(longest_m, frequency_hz), model.distance_exponent
        if median_db is None or model.sigma_db is None or exponent is None or exponent <= 0:
            return np.full_like(loss_db, math.inf)
        low_mhz, high_mhz = model.frequency_range_mhz or [model.frequency_mhz or 0.0] * 2
        fitted_hz = math.sqrt(low_mhz * high_mhz) * 1e6 or self.control_hz
        sigma_db = math.hypot(model.sigma_db, self._exponent_error_db(fitted_hz, frequency_hz))
        excess_db = loss_db - (median_db - self._z * sigma_db)
        far_exponent = exponent - self._z * (model.distance_exponent_error or 0.0)
        decades = excess_db / (
            10 * np.maximum(np.where(excess_db > 0, far_exponent, exponent), _MIN_EXPONENT)
        )
        return np.where(decades < _MAX_DECADES, longest_m * 10 ** np.minimum(decades, _MAX_DECADES), math.inf)

    @property
    def _z(self) -> float:
        """The standard normal quantile of `confidence`."""
        return NormalDist().inv_cdf(self.confidence)

    def _exponent_error_db(self, from_hz: float, to_hz: float) -> float:
        """Return the standard error of `model.carry_db` that comes from the error of γ."""
        fitted = self.model.frequency_exponent is not None
        error = (self.model.frequency_exponent_error or 0.0) if fitted else ASSUMED_EXPONENT_ERROR
        return 10 * error * math.log10(to_hz / from_hz)


@dataclass(frozen=True, eq=False)
class PredictedConflicts:
    """The conflict graph of one whitespace, and the figures behind it."""

    pairs: Ints
    """One row for each conflict: two indices into the survey's APs, the lower first."""
    unheard: Bools
    """For each pair, whether it counts only because nothing rules it out."""
    extra_loss_db: float
    """The extra loss over the control channel's, at the edge of the whitespace with the least loss."""
    margin_db: float
    needed_sensitivity_dbm: float
    """With this sensitivity at every AP, an unheard beacon would rule out a conflict."""
    insensitive: Bools
    """For each AP, whether a beacon under its sensitivity could still mean a conflict."""


@dataclass(frozen=True, eq=False)
class _WhitespaceLimits:
    """One whitespace, at the edge with the least loss. The arrays have one entry for each AP."""

    frequency_hz: float
    min_extra_loss_db: float
    tolerable_dbm: Floats
    """The most power from one other AP: β minus the ambient power, subtracted in milliwatts."""
    needed_sensitivity_dbm: Floats
    """The level of the weakest beacon whose sender could cause `tolerable_dbm`."""


@dataclass(frozen=True, eq=False)
class _DirectedLinks:
    """Links from one AP to another. The arrays have one entry for each link."""

    senders: Ints
    receivers: Ints
    loss_db: Floats
    """On the control channel. For a link that was not heard, it is a lower bound."""


def find_conflicts(
    survey: Survey, arrays: SurveyArrays, model: PathLossModel, config: ExtrapolationConfig
) -> list[PredictedConflicts]:
    """Return the conflict graph of each of the survey's whitespaces."""
    bounds = LossBounds(model, survey.control_frequency_mhz * 1e6, config.confidence)
    threshold_mw = from_db(config.conflict_dbm)
    # An AP does not receive in a whitespace that is closed to it, so the ambient power there does not count.
    spare_mw = threshold_mw - np.where(arrays.available, arrays.ambient_mw, 0.0)
    tolerable_dbm = to_db_array(np.maximum(spare_mw, threshold_mw * _MIN_FRACTION_OF_THRESHOLD))
    spaces = [
        _limits(arrays, bounds, *each) for each in zip(survey.whitespaces, tolerable_dbm.T, strict=True)
    ]
    index = {ap.id: position for position, ap in enumerate(survey.aps)}
    heard = _heard_links(survey, arrays, index)
    unheard = _unheard_links(survey, arrays, index, heard, _candidate_keys(arrays, bounds, spaces))
    positions_m = arrays.positions_m
    length_m = np.linalg.norm(positions_m[unheard.senders] - positions_m[unheard.receivers], axis=1)
    graphs, total = [], 0
    for space in spaces:
        graphs.append(_conflict_graph(arrays, bounds, space, heard, unheard, length_m))
        if (total := total + len(graphs[-1].pairs)) > MAX_CONFLICTS:
            raise InputError(f"there are over {MAX_CONFLICTS:,} conflicts, the limit", _TOO_MANY_FIX)
    return graphs


def _limits(
    arrays: SurveyArrays, bounds: LossBounds, space: SurveyedWhitespace, tolerable_dbm: Floats
) -> _WhitespaceLimits:
    """Return a whitespace's worst-case frequency, and the sensitivity that each AP needs for it."""
    frequency_hz = min(space.low_mhz * 1e6, space.high_mhz * 1e6, key=bounds.min_extra_loss_db)
    extra_db = bounds.min_extra_loss_db(frequency_hz)
    data_over_beacon_db = np.max(arrays.data_power_dbm - arrays.beacon_power_dbm, initial=-np.inf)
    needed_dbm = tolerable_dbm + extra_db - data_over_beacon_db
    return _WhitespaceLimits(frequency_hz, extra_db, tolerable_dbm, needed_dbm)


def _conflict_graph(
    arrays: SurveyArrays,
    bounds: LossBounds,
    space: _WhitespaceLimits,
    heard: _DirectedLinks,
    unheard: _DirectedLinks,
    length_m: Floats,
) -> PredictedConflicts:
    """Return the conflicts of one whitespace. `length_m` is the length of each unheard link, or NaN."""
    count = len(arrays.data_power_dbm)

    def needed_loss_db(links: _DirectedLinks) -> Floats:
        return arrays.data_power_dbm[links.senders] - space.tolerable_dbm[links.receivers]

    def conflict_keys(links: _DirectedLinks, in_range: Bools | bool = True) -> Ints:
        """Return one key for each pair that has too little loss in either direction."""
        conflicting = (links.loss_db + space.min_extra_loss_db < needed_loss_db(links)) & in_range
        senders, receivers = links.senders[conflicting], links.receivers[conflicting]
        return sorted_distinct(np.minimum(senders, receivers) * count + np.maximum(senders, receivers))

    out_of_range = length_m > bounds.max_range_m(needed_loss_db(unheard), space.frequency_hz)
    measured = conflict_keys(heard)
    keys = np.concatenate([measured, conflict_keys(unheard, ~out_of_range)])
    order = np.argsort(keys)
    return PredictedConflicts(
        pairs=np.column_stack(np.divmod(keys[order], max(count, 1))),
        unheard=order >= len(measured),
        extra_loss_db=bounds.model.carry_db(bounds.control_hz, space.frequency_hz),
        margin_db=bounds.margin_db(space.frequency_hz),
        needed_sensitivity_dbm=float(np.min(space.needed_sensitivity_dbm, initial=np.inf)),
        insensitive=arrays.sensitivity_dbm > space.needed_sensitivity_dbm,
    )


def _heard_links(survey: Survey, arrays: SurveyArrays, index: dict[str, int]) -> _DirectedLinks:
    """Return both directions of every link that was heard. By reciprocity, one direction gives the other."""
    count = len(index)
    receivers = np.repeat(np.arange(count), np.array([len(ap.heard) for ap in survey.aps], np.int64))
    senders = np.array([index[name] for ap in survey.aps for name in ap.heard], np.int64)
    loss_db = arrays.beacon_power_dbm[senders] - [level for ap in survey.aps for level in ap.heard.values()]
    one_way = ~np.isin(receivers * count + senders, senders * count + receivers)
    return _DirectedLinks(
        np.concatenate([senders, receivers[one_way]]),
        np.concatenate([receivers, senders[one_way]]),
        np.concatenate([loss_db, loss_db[one_way]]),
    )


def _unheard_links(
    survey: Survey, arrays: SurveyArrays, index: dict[str, int], heard: _DirectedLinks, candidates: Ints
) -> _DirectedLinks:
    """Return the `candidates` and the `unmeasured` links (whose loss has no bound), unless heard."""
    count = max(len(index), 1)
    listed = [(index[ap.id], index[name]) for ap in survey.aps for name in ap.unmeasured]
    unmeasured = np.array([key for a, b in listed for key in (a * count + b, b * count + a)], np.int64)
    keys = sorted_distinct(np.concatenate([candidates, unmeasured]))
    keys = keys[~np.isin(keys, heard.senders * count + heard.receivers) & (keys // count != keys % count)]
    senders, receivers = np.divmod(keys, count)
    # Neither end heard the other, so the direction with the larger link budget gives the bound.
    loss_db = np.maximum(
        arrays.beacon_power_dbm[senders] - arrays.sensitivity_dbm[receivers],
        arrays.beacon_power_dbm[receivers] - arrays.sensitivity_dbm[senders],
    )
    return _DirectedLinks(senders, receivers, np.where(np.isin(keys, unmeasured), -np.inf, loss_db))


def _candidate_keys(arrays: SurveyArrays, bounds: LossBounds, spaces: list[_WhitespaceLimits]) -> Ints:
    """Return the links that could conflict without being heard.

    Their receiver is too insensitive for some whitespace, and their sender is in range or has no position.
    A k-d tree finds the senders in range.
    """
    count = len(arrays.data_power_dbm)
    range_m = np.full(count, -1.0)
    for space in spaces:
        if (rows := arrays.sensitivity_dbm > space.needed_sensitivity_dbm).any():
            needed_loss_db = arrays.data_power_dbm.max() - space.tolerable_dbm[rows]
            range_m[rows] = np.maximum(range_m[rows], bounds.max_range_m(needed_loss_db, space.frequency_hz))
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
    return np.concatenate([part.ravel() for part in keys])


def _check_link_count(count: int) -> None:
    if count > MAX_UNHEARD_LINKS:
        cause = f"nothing rules out {count:,} unheard links, which is over the limit of {MAX_UNHEARD_LINKS:,}"
        raise InputError(cause, _TOO_MANY_FIX)
