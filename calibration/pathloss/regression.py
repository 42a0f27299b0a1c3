"""Censored linear regression."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from wscore.arrays import Bools, Floats, Ints

CONFIDENCE = 0.95


def t_quantile(freedom: int) -> float:
    """How many standard errors the interval reaches to either side."""
    return float(special.stdtrit(freedom, (1 + CONFIDENCE) / 2)) if freedom > 0 else math.inf


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float
    standard_error: float

    @classmethod
    def from_variance(cls, value: float, variance: float, freedom: int) -> "Estimate":
        error = math.sqrt(max(variance, 0.0))
        reach = t_quantile(freedom) * error if freedom > 0 else math.inf
        return cls(float(value), float(value - reach), float(value + reach), error)

    @classmethod
    def of_deviation(cls, value: float, freedom: int) -> "Estimate":
        """A standard deviation of normal errors, whose square follows the chi-squared law."""
        tails = ((1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2)
        low, high = (value * math.sqrt(freedom / float(special.chdtri(freedom, tail))) for tail in tails)
        return cls(value, low, high, value / math.sqrt(2 * freedom))

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2


_MAX_STEPS = 60
_EXACT_DB = 1e-6
_MAX_JACKKNIFE_CLUSTERS = 500


@dataclass(frozen=True, eq=False)
class Regression:
    coefficients: Floats
    covariance: Floats
    sigma: float
    freedom: int
    """Degrees of freedom for intervals. At zero there is nothing left over to estimate an error from."""
    unclustered: "Regression | None" = None
    """Where the covariance allows for readings of one cluster being alike, the fit that does not."""

    @property
    def clustered(self) -> bool:
        return self.unclustered is not None


def regress(
    design: Floats, response: Floats, censored: Bools, *, clusters: Ints | None = None, absorb: bool = False
) -> Regression:
    """Fit. `clusters` are numbered from 0, and with `absorb` each has a constant of its own.

    The columns of `design` must be independent over the readings that are not censored.
    """
    groups = clusters if absorb else None
    terms = np.column_stack([design, -response])
    heard = ~censored
    count = int(heard.sum())
    freedom = count - design.shape[1] - (0 if groups is None else int(groups.max()) + 1)
    within = _less_group_means(terms, heard.astype(np.float64), groups)
    gram = _gram(within, heard.astype(np.float64))
    coefficients = -np.linalg.pinv(gram[:-1, :-1], hermitian=True) @ gram[:-1, -1]
    index = within @ np.append(coefficients, 1.0)
    sigma = math.sqrt(float(np.sum(index[heard] ** 2)) / max(freedom, 1))
    if count == len(response) or sigma < _EXACT_DB or freedom < 1:
        # Scores and weights are left in decibels here, so the covariance is still to be scaled.
        within, scores, weights = within[:, :-1], -index * heard, heard.astype(np.float64)
        information, jacobian, scale = gram[:-1, :-1], np.eye(len(coefficients)), sigma**2
        extra = None
    else:
        start = np.append(coefficients, 1.0) / sigma
        point, index = _maximise(terms, censored, groups, start, index / sigma)
        scores, weights = _scores_and_weights(index, censored)
        within = _less_group_means(terms, weights, groups)
        information, extra = _gram(within, weights), heard / point[-1]
        information[-1, -1] += count / point[-1] ** 2
        coefficients = point[:-1] / point[-1]
        jacobian = np.column_stack([np.eye(len(coefficients)), -coefficients]) / point[-1]
        # Like least squares, maximum likelihood spends a degree of freedom on each coefficient.
        scale = count / freedom
        sigma = math.sqrt(scale) / point[-1]
    covariance = scale * jacobian @ np.linalg.pinv(information, hermitian=True) @ jacobian.T
    number = 0 if clusters is None else int(clusters.max()) + 1
    spent = 1 if absorb else _between_terms(design, clusters)
    plain = Regression(coefficients, covariance, sigma, max(freedom, 0))
    if clusters is None or number == len(response) or number - spent < 2 or freedom < 1:
        return plain
    shifts, complete = _cluster_shifts(within, scores, weights, extra, information, clusters)
    robust = jacobian @ shifts.T @ shifts @ jacobian.T * (number - 1) / number
    if not complete:
        # One cluster alone sets some coefficient, and leaving it out says nothing of that one's error.
        robust += np.diag(np.maximum(np.diag(covariance) - np.diag(robust), 0))
    return Regression(coefficients, robust, sigma, number - spent, plain)


def _gram(terms: Floats, weights: Floats) -> Floats:
    return np.array([(column * weights) @ terms for column in terms.T])


def _less_group_means(terms: Floats, weights: Floats, groups: Ints | None) -> Floats:
    if groups is None:
        return terms
    totals = np.maximum(np.bincount(groups, weights), 1e-300)
    return (
        terms
        - np.column_stack([np.bincount(groups, column * weights) / totals for column in terms.T])[groups]
    )


def _scores_and_weights(index: Floats, censored: Bools) -> tuple[Floats, Floats]:
    """The first derivative, and minus the second, of each reading's log likelihood by its index."""
    scores, weights = -index, np.ones(len(index))
    beyond = index[censored]
    hazard = math.sqrt(2 / math.pi) / special.erfcx(np.maximum(-beyond, -35) / math.sqrt(2))
    scores[censored], weights[censored] = hazard, np.clip(hazard * (hazard + beyond), 0, 1)
    return scores, weights


def _maximise(
    terms: Floats, censored: Bools, groups: Ints | None, point: Floats, index: Floats
) -> tuple[Floats, Floats]:
    """The best point, and each reading's index there: its prediction less its value, over σ."""
    count = len(index) - int(censored.sum())

    def likelihood(precision: float, at: Floats) -> float:
        tails = float(special.log_ndtr(at[censored]).sum())
        return count * math.log(precision) - float(np.sum(at[~censored] ** 2)) / 2 + tails

    best = likelihood(point[-1], index)
    for _ in range(_MAX_STEPS):
        scores, weights = _scores_and_weights(index, censored)
        within = _less_group_means(terms, weights, groups)
        gradient, information = scores @ within, _gram(within, weights)
        gradient[-1] += count / point[-1]
        information[-1, -1] += count / point[-1] ** 2
        step = np.linalg.pinv(information, hermitian=True) @ gradient
        change = within @ step
        if groups is not None:
            change += (np.bincount(groups, scores) / np.bincount(groups, weights))[groups]
        for share in 0.5 ** np.arange(30):
            precision = point[-1] + share * step[-1]
            if precision > 0 and (reached := likelihood(precision, index + share * change)) >= best:
                break
        else:
            break
        point, index, gain, best = point + share * step, index + share * change, reached - best, reached
        if gain < 1e-7:
            break
    return point, index


def _between_terms(design: Floats, clusters: Ints | None) -> int:
    """How many terms are constant within every cluster. Each costs a cluster's degree of freedom."""
    if clusters is None:
        return 0
    member = np.zeros(int(clusters.max()) + 1, np.int64)
    member[clusters] = np.arange(len(clusters))
    return sum(bool(np.array_equal(column, column[member][clusters])) for column in design.T)


def _cluster_shifts(
    terms: Floats, scores: Floats, weights: Floats, extra: Floats | None, information: Floats, clusters: Ints
) -> tuple[Floats, bool]:
    """How far the fit moves when each cluster is left out, and whether it stays determined each time.

    `extra` is each reading's further score for the last term, which is 1/σ in a censored fit.
    """
    totals = np.column_stack([np.bincount(clusters, column * scores) for column in terms.T])
    if extra is not None:
        totals[:, -1] += np.bincount(clusters, extra)
    if len(totals) > _MAX_JACKKNIFE_CLUSTERS:
        return totals @ np.linalg.pinv(information, hermitian=True), True
    own = np.array([[np.bincount(clusters, a * b * weights) for b in terms.T] for a in terms.T]).T
    if extra is not None:
        own[:, -1, -1] += np.bincount(clusters, extra**2)
    scales = np.sqrt(np.maximum(np.diag(information), 1e-300))
    without = (information - own) / np.outer(scales, scales)
    shifts = np.linalg.pinv(without, rcond=1e-10, hermitian=True) @ (totals / scales)[:, :, None]
    return shifts[:, :, 0] / scales, bool(np.linalg.eigvalsh(without)[:, 0].min() > 1e-10)
