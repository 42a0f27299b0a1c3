"""Design Rule 3: conflict graphs."""

import math
from dataclasses import dataclass
from itertools import chain
from statistics import NormalDist

import numpy as np

from calibration.extrapolation.survey import Site, Survey, SurveyedWhitespace
from calibration.pathloss.model import PathLossModel
from wscore.arguments import check_range
from wscore.arrays import Bools, Floats, Ints, to_db_array
from wscore.errors import InputError
from wscore.sites import MAX_CONFLICTS
from wscore.units import from_db

DEFAULT_CONFIDENCE = 0.99
ASSUMED_CARRY_ERROR_DB = 6.0
"""Stands in where no link was measured at two frequencies. Indoor fading alone comes near it."""
ASSUMED_EXPONENT_ERROR = 0.7
"""Stands in where the frequency exponent was not fitted: published ones run from under 2 to about 3."""
# These keep a distance finite where the loss hardly grows. Farther than this is as good as anywhere.
_LEAST_EXPONENT, _MOST_DECADES = 1e-3, 12


@dataclass(frozen=True)
class Margins:
    """Bounds on path loss that each hold for a given link with probability `confidence`."""

    model: PathLossModel
    control_hz: float
    confidence: float = DEFAULT_CONFIDENCE

    def __post_init__(self) -> None:
        if not 0.5 <= self.confidence < 1:
            fix = "Give a share from 0.5 (50%), which is no margin, to just under 1, such as 0.99."
            raise InputError(f"--confidence cannot be {self.confidence:g}", fix)

    @property
    def deviations(self) -> float:
        return NormalDist().inv_cdf(self.confidence)

    def margin_db(self, frequency_hz: float) -> float:
        return self.deviations * self._carry_sigma_db(self.control_hz, frequency_hz)

    def least_carry_db(self, frequency_hz: float) -> float:
        """A link loses at least this much more at `frequency_hz` than on the control channel."""
        return self.model.carry_db(self.control_hz, frequency_hz) - self.margin_db(frequency_hz)

    def reach_m(self, loss_db: Floats, frequency_hz: float) -> Floats:
        """Beyond this distance a link loses more than `loss_db`, even through no wall. It can be infinite."""
        model = self.model
        known_m = model.distance_range_m[1] if model.distance_range_m else 1.0
        known_db, exponent = model.loss_db(known_m, frequency_hz), model.distance_exponent
        if known_db is None or model.sigma_db is None or exponent is None or exponent <= 0:
            return np.full_like(loss_db, math.inf)
        spread_db = math.hypot(model.sigma_db, self._exponent_sigma_db(self._fitted_hz, frequency_hz))
        beyond_db = loss_db - (known_db - self.deviations * spread_db)
        # Past the farthest link that was measured, the exponent's own error adds up.
        far_exponent = max(
            exponent - self.deviations * (model.distance_exponent_error or 0.0), _LEAST_EXPONENT
        )
        decades = beyond_db / (10 * np.where(beyond_db > 0, far_exponent, max(exponent, _LEAST_EXPONENT)))
        reach_m = known_m * 10 ** np.minimum(decades, _MOST_DECADES)
        return np.where(decades < _MOST_DECADES, reach_m, math.inf)

    @property
    def _fitted_hz(self) -> float:
        low_mhz, high_mhz = self.model.frequency_range_mhz or [self.model.frequency_mhz or 0.0] * 2
        return math.sqrt(low_mhz * high_mhz) * 1e6 or self.control_hz

    def _exponent_sigma_db(self, from_hz: float, to_hz: float) -> float:
        fitted = self.model.frequency_exponent is not None
        error = (self.model.frequency_exponent_error or 0.0) if fitted else ASSUMED_EXPONENT_ERROR
        return 10 * error * math.log10(to_hz / from_hz)

    def _carry_sigma_db(self, from_hz: float, to_hz: float) -> float:
        error_db = ASSUMED_CARRY_ERROR_DB if self.model.carry_error_db is None else self.model.carry_error_db
        return math.hypot(error_db, self._exponent_sigma_db(from_hz, to_hz))


DEFAULT_CONFLICT_DBM = -87.0
"""The paper's β."""
MAX_DOUBTFUL_LINKS = 10_000_000
# Where ambient power alone is over the threshold, the paper's sum makes a conflict of any AP however far.
_LEAST_SHARE_OF_THRESHOLD = 0.01
_TOO_MANY_FIX = "Give the APs positions and a model with a distance law, or a better sensitivity_dbm."


@dataclass(frozen=True, eq=False)
class ConflictGraph:
    """The conflicts in one whitespace."""

    pairs: Ints
    """Rows of two positions in the survey's APs, the lower first."""
    unheard: Bools
    """For each pair, whether it is counted only because nothing rules it out."""
    carry_db: float
    margin_db: float
    needed_sensitivity_dbm: float
    """With this at every AP, silence would rule out a conflict."""
    deaf: Bools
    """For each AP, whether a beacon too weak for it could still mean a conflict."""


@dataclass(frozen=True, eq=False)
class _Band:
    frequency_hz: float
    least_carry_db: float
    bearable_dbm: Floats
    """What each AP can take from one other before its total is over the threshold."""
    needed_dbm: Floats


@dataclass(frozen=True, eq=False)
class _Links:
    """Links in one direction. The loss on the control channel is a lower bound where they were not heard."""

    senders: Ints
    listeners: Ints
    loss_db: Floats


def find_conflicts(survey: Survey, site: Site, margins: Margins, conflict_dbm: float) -> list[ConflictGraph]:
    check_range("--conflict", conflict_dbm, -200, 30, "dBm")
    # An AP does not listen in a whitespace that is closed to it, whatever is there.
    spare_mw = from_db(conflict_dbm) - np.where(site.available, site.ambient_mw, 0.0)
    bearable_dbm = to_db_array(np.maximum(spare_mw, from_db(conflict_dbm) * _LEAST_SHARE_OF_THRESHOLD))
    bands = [_band(site, margins, *both) for both in zip(survey.whitespaces, bearable_dbm.T, strict=True)]
    index = {ap.id: position for position, ap in enumerate(survey.aps)}
    heard = _heard_links(survey, site, index)
    unheard = _unheard_links(survey, site, index, heard, _doubtful_keys(site, margins, bands))
    apart_m = np.linalg.norm(site.positions_m[unheard.senders] - site.positions_m[unheard.listeners], axis=1)
    graphs, total = [], 0
    for band in bands:
        graphs.append(_graph(site, margins, band, heard, unheard, apart_m))
        if (total := total + len(graphs[-1].pairs)) > MAX_CONFLICTS:
            raise InputError(f"there are over {MAX_CONFLICTS:,} conflicts, the limit", _TOO_MANY_FIX)
    return graphs


def _band(site: Site, margins: Margins, space: SurveyedWhitespace, bearable_dbm: Floats) -> _Band:
    """A whitespace, at the edge where signals carry farthest."""
    frequency_hz = min(space.low_mhz * 1e6, space.high_mhz * 1e6, key=margins.least_carry_db)
    carry_db = margins.least_carry_db(frequency_hz)
    louder_db = np.max(site.data_power_dbm - site.beacon_power_dbm, initial=-np.inf)
    return _Band(frequency_hz, carry_db, bearable_dbm, bearable_dbm + carry_db - louder_db)


def _graph(
    site: Site, margins: Margins, band: _Band, heard: _Links, unheard: _Links, apart_m: Floats
) -> ConflictGraph:
    """`apart_m` is the length of each unheard link, or NaN."""

    def safe_loss_db(links: _Links) -> Floats:
        return site.data_power_dbm[links.senders] - band.bearable_dbm[links.listeners]

    count, safe_db = len(site.data_power_dbm), safe_loss_db(unheard)
    too_far = apart_m > margins.reach_m(safe_db, band.frequency_hz)
    certain = _pair_keys(heard, heard.loss_db + band.least_carry_db < safe_loss_db(heard), count)
    assumed = _pair_keys(unheard, (unheard.loss_db + band.least_carry_db < safe_db) & ~too_far, count)
    keys = np.concatenate([certain, assumed])
    order = np.argsort(keys)
    return ConflictGraph(
        np.column_stack(np.divmod(keys[order], max(count, 1))),
        order >= len(certain),
        margins.model.carry_db(margins.control_hz, band.frequency_hz),
        margins.margin_db(band.frequency_hz),
        float(np.min(band.needed_dbm, initial=np.inf)),
        site.sensitivity_dbm > band.needed_dbm,
    )


def _pair_keys(links: _Links, chosen: Bools, count: int) -> Ints:
    """One number for each pair: either direction makes a conflict."""
    senders, listeners = links.senders[chosen], links.listeners[chosen]
    return _distinct(np.minimum(senders, listeners) * count + np.maximum(senders, listeners))


def _distinct(keys: Ints) -> Ints:
    rising = np.sort(keys)
    return np.asarray(rising[np.diff(rising, prepend=-1) != 0])


def _heard_links(survey: Survey, site: Site, index: dict[str, int]) -> _Links:
    """Both directions of every link that was heard in either. A path loses the same both ways."""
    count = len(index)
    listeners = np.repeat(np.arange(count), np.array([len(ap.heard) for ap in survey.aps], np.int64))
    senders = np.array([index[name] for ap in survey.aps for name in ap.heard], np.int64)
    loss_db = site.beacon_power_dbm[senders] - [level for ap in survey.aps for level in ap.heard.values()]
    one_way = ~np.isin(listeners * count + senders, senders * count + listeners)
    return _Links(
        np.concatenate([senders, listeners[one_way]]),
        np.concatenate([listeners, senders[one_way]]),
        np.concatenate([loss_db, loss_db[one_way]]),
    )


def _unheard_links(
    survey: Survey, site: Site, index: dict[str, int], heard: _Links, doubtful: Ints
) -> _Links:
    count = max(len(index), 1)
    listed = [(index[ap.id], index[name]) for ap in survey.aps for name in ap.unmeasured]
    unmeasured = np.array([key for a, b in listed for key in (a * count + b, b * count + a)], np.int64)
    keys = _distinct(np.concatenate([doubtful, unmeasured]))
    keys = keys[~np.isin(keys, heard.senders * count + heard.listeners) & (keys // count != keys % count)]
    senders, listeners = np.divmod(keys, count)
    # Neither end heard the other, so the keener of the two sets the bound.
    loss_db = np.maximum(
        site.beacon_power_dbm[senders] - site.sensitivity_dbm[listeners],
        site.beacon_power_dbm[listeners] - site.sensitivity_dbm[senders],
    )
    return _Links(senders, listeners, np.where(np.isin(keys, unmeasured), -np.inf, loss_db))


def _doubtful_keys(site: Site, margins: Margins, bands: list[_Band]) -> Ints:
    """sender·count + listener, for the links that neither sensitivity nor distance rules out wholesale."""
    count = len(site.data_power_dbm)
    reach_m = np.full(count, -1.0)
    for band in bands:
        if (deaf := site.sensitivity_dbm > band.needed_dbm).any():
            safe_db = site.data_power_dbm.max() - band.bearable_dbm[deaf]
            reach_m[deaf] = np.maximum(reach_m[deaf], margins.reach_m(safe_db, band.frequency_hz))
    placed = ~np.isnan(site.positions_m[:, 0])
    bounded = (reach_m >= 0) & placed & np.isfinite(reach_m)
    near, anywhere = np.flatnonzero(bounded), np.flatnonzero((reach_m >= 0) & ~bounded)
    unplaced = np.flatnonzero(~placed)
    links = len(anywhere) * count + len(near) * len(unplaced)
    _check_links(links)
    keys = [np.add.outer(np.arange(count) * count, anywhere), np.add.outer(unplaced * count, near)]
    if len(near):
        from scipy.spatial import KDTree

        tree, centres_m = KDTree(site.positions_m[placed]), site.positions_m[near]
        counts = np.asarray(tree.query_ball_point(centres_m, reach_m[near], return_length=True))
        _check_links(links + int(counts.sum()))
        found = np.fromiter(chain.from_iterable(tree.query_ball_point(centres_m, reach_m[near])), np.int64)
        keys.append(np.flatnonzero(placed)[found] * count + np.repeat(near, counts))
    return np.concatenate([part.ravel() for part in keys])


def _check_links(count: int) -> None:
    if count > MAX_DOUBTFUL_LINKS:
        cause = (
            f"nothing rules out {count:,} unheard links, which is over the limit of {MAX_DOUBTFUL_LINKS:,}"
        )
        raise InputError(cause, _TOO_MANY_FIX)
