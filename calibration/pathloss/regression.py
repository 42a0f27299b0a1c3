"""Linear regression with right-censored responses and cluster-robust errors, and confidence intervals.

The model is y = x·β + e, with e normal of standard deviation σ. A censored y is only a lower bound. With no
censored y the fit is ordinary least squares. Otherwise it is the Tobit model (Tobin, 1958), fitted by maximum
likelihood in the parameters θ = (β/σ, 1/σ). The log likelihood is concave in θ (Olsen, 1978), so Newton's
method finds its one maximum.

Below, `freedom` is a number of degrees of freedom. `terms` is the matrix [x, -y], and
z = terms·θ = (x·β - y)/σ is the standardised residual.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from wscore.arrays import Bools, Floats, Ints

CONFIDENCE = 0.95
_MAX_NEWTON_STEPS = 60
# Under this σ the readings fit exactly, and the likelihood has no finite maximum.
_EXACT_FIT_SIGMA = 1e-6
_MAX_JACKKNIFE_CLUSTERS = 500


def t_quantile(freedom: int) -> float:
    """Return the half-width of a 95% interval in standard errors, from Student's t with `freedom` degrees."""
    return float(special.stdtrit(freedom, (1 + CONFIDENCE) / 2)) if freedom > 0 else math.inf


@dataclass(frozen=True)
class Estimate:
    """A fitted `value`, its 95% confidence interval from `low` to `high`, and its `standard_error`."""

    value: float
    low: float
    high: float
    standard_error: float

    @classmethod
    def from_variance(cls, value: float, variance: float, freedom: int) -> "Estimate":
        """Build Student's t interval, value ± t·√variance, with `freedom` degrees of freedom."""
        error = math.sqrt(max(variance, 0.0))
        half_width = t_quantile(freedom) * error if freedom > 0 else math.inf
        return cls(float(value), float(value - half_width), float(value + half_width), error)

    @classmethod
    def of_deviation(cls, value: float, freedom: int) -> "Estimate":
        """Build the interval of a standard deviation s of normal errors. freedom·s²/σ² is chi-squared."""
        tails = ((1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2)
        low, high = (value * math.sqrt(freedom / float(special.chdtri(freedom, tail))) for tail in tails)
        return cls(value, low, high, value / math.sqrt(2 * freedom))

    @property
    def half_width(self) -> float:
        """Half the width of the interval."""
        return (self.high - self.low) / 2


@dataclass(frozen=True, eq=False)
class Regression:
    """The fitted β with its covariance matrix, and σ."""

    coefficients: Floats
    covariance: Floats
    sigma: float
    freedom: int
    """The degrees of freedom of intervals. At zero, the errors cannot be estimated."""
    unclustered: "Regression | None" = None
    """If `covariance` is cluster-robust, the same fit with every reading taken as independent."""
    uncorrelated: "Regression | None" = None
    """If `covariance` allows for correlation between clusters, the same fit without that."""
    sigma_freedom: int | None = None
    """The degrees of freedom of σ, if that correlation leaves it fewer than `freedom`."""

    @property
    def clustered(self) -> bool:
        """Whether `covariance` is cluster-robust."""
        return self.unclustered is not None


def regress(
    design: Floats,
    response: Floats,
    censored: Bools,
    *,
    clusters: Ints | None = None,
    fixed_effects: bool = False,
) -> Regression:
    """Fit `response` to the columns of `design`, which must be independent over the uncensored rows.

    `clusters` numbers the rows from 0. Errors within a cluster may be correlated, so the covariance comes
    from the leave-one-cluster-out jackknife, if there are enough clusters. With `fixed_effects` each cluster
    also has its own intercept, which is removed by subtracting the cluster's means.
    """
    groups = clusters if fixed_effects else None
    terms = np.column_stack([design, -response])
    measured = ~censored
    count, weights = int(measured.sum()), measured.astype(np.float64)
    freedom = count - design.shape[1] - (0 if groups is None else int(groups.max()) + 1)

    # Least squares on the uncensored rows. It is the answer, or else the start of Newton's method.
    centred = _subtract_group_means(terms, weights, groups)
    gram = _gram(centred, weights)
    coefficients = -np.linalg.pinv(gram[:-1, :-1], hermitian=True) @ gram[:-1, -1]
    residuals = centred @ np.append(coefficients, 1.0)
    sigma = math.sqrt(float(np.sum(residuals[measured] ** 2)) / max(freedom, 1))
    if count == len(response) or sigma < _EXACT_FIT_SIGMA or freedom < 1:
        # These scores are not divided by σ, so the covariance is scaled by σ² instead.
        centred, scores, sigma_scores = centred[:, :-1], -residuals * measured, None
        information, jacobian, scale = gram[:-1, :-1], np.eye(len(coefficients)), sigma**2
    else:
        start = np.append(coefficients, 1.0) / sigma
        theta, z = _maximise_likelihood(terms, censored, groups, start, residuals / sigma)
        scores, weights = scores_and_weights(z, censored)
        centred = _subtract_group_means(terms, weights, groups)
        information, sigma_scores = _gram(centred, weights), measured / theta[-1]
        information[-1, -1] += count / theta[-1] ** 2
        coefficients = theta[:-1] / theta[-1]
        # The delta method converts the covariance of θ to that of β.
        jacobian = np.column_stack([np.eye(len(coefficients)), -coefficients]) / theta[-1]
        # Maximum likelihood underestimates σ². This is the same correction as in least squares.
        scale = count / freedom
        sigma = math.sqrt(scale) / theta[-1]
    covariance = scale * jacobian @ np.linalg.pinv(information, hermitian=True) @ jacobian.T
    unclustered = Regression(coefficients, covariance, sigma, max(freedom, 0))
    if clusters is None:
        return unclustered

    cluster_count = int(clusters.max()) + 1
    cluster_freedom = cluster_count - (1 if fixed_effects else _count_cluster_level_terms(design, clusters))
    if cluster_count == len(response) or cluster_freedom < 2 or freedom < 1:
        return unclustered
    shifts, determined = _jackknife_shifts(centred, scores, weights, sigma_scores, information, clusters)
    robust = jacobian @ shifts.T @ shifts @ jacobian.T * (cluster_count - 1) / cluster_count
    if not determined:
        # Some coefficient depends on one cluster alone, so the jackknife underestimates its error.
        robust += np.diag(np.maximum(np.diag(covariance) - np.diag(robust), 0))
    return Regression(coefficients, robust, sigma, cluster_freedom, unclustered)


def _gram(terms: Floats, weights: Floats) -> Floats:
    """Return termsᵀ·diag(weights)·terms, a column at a time to save memory."""
    return np.array([(column * weights) @ terms for column in terms.T])


def _subtract_group_means(terms: Floats, weights: Floats, groups: Ints | None) -> Floats:
    """Subtract each group's weighted mean from its rows: the "within" transform of a fixed-effects fit."""
    if groups is None:
        return terms
    totals = np.maximum(np.bincount(groups, weights), 1e-300)
    means = np.column_stack([np.bincount(groups, column * weights) / totals for column in terms.T])
    return terms - means[groups]


def scores_and_weights(z: Floats, censored: Bools) -> tuple[Floats, Floats]:
    """Return the first derivative, and minus the second, of each row's log likelihood with respect to z.

    They are -z and 1 for an uncensored row. For a censored row they are λ and λ·(λ + z), where
    λ = φ(z)/Φ(z) is the inverse Mills ratio.
    """
    scores, weights = -z, np.ones(len(z))
    mills = math.sqrt(2 / math.pi) / special.erfcx(np.maximum(-z[censored], -35) / math.sqrt(2))
    scores[censored], weights[censored] = mills, np.clip(mills * (mills + z[censored]), 0, 1)
    return scores, weights


def _maximise_likelihood(
    terms: Floats, censored: Bools, groups: Ints | None, theta: Floats, z: Floats
) -> tuple[Floats, Floats]:
    """Return θ and z at the maximum of the Tobit log likelihood, by Newton's method with step halving.

    The log likelihood is Σ(log(1/σ) - z²/2) over the uncensored rows, plus Σ log Φ(z) over the censored.
    """
    count = len(z) - int(censored.sum())

    def log_likelihood(inverse_sigma: float, at: Floats) -> float:
        tails = float(special.log_ndtr(at[censored]).sum())
        return count * math.log(inverse_sigma) - float(np.sum(at[~censored] ** 2)) / 2 + tails

    best = log_likelihood(theta[-1], z)
    for _ in range(_MAX_NEWTON_STEPS):
        scores, weights = scores_and_weights(z, censored)
        centred = _subtract_group_means(terms, weights, groups)
        gradient, information = scores @ centred, _gram(centred, weights)
        gradient[-1] += count / theta[-1]
        information[-1, -1] += count / theta[-1] ** 2
        step = np.linalg.pinv(information, hermitian=True) @ gradient
        z_step = centred @ step
        if groups is not None:
            # The Newton step of each group's own intercept.
            z_step += (np.bincount(groups, scores) / np.bincount(groups, weights))[groups]
        for fraction in 0.5 ** np.arange(30):
            inverse_sigma = theta[-1] + fraction * step[-1]
            if (
                inverse_sigma > 0
                and (reached := log_likelihood(inverse_sigma, z + fraction * z_step)) >= best
            ):
                break
        else:
            break
        theta, z, gain, best = theta + fraction * step, z + fraction * z_step, reached - best, reached
        if gain < 1e-7:
            break
    return theta, z


def _count_cluster_level_terms(design: Floats, clusters: Ints) -> int:
    """Count the columns that are constant within every cluster. Each takes one degree of freedom."""
    member = np.zeros(int(clusters.max()) + 1, np.int64)
    member[clusters] = np.arange(len(clusters))
    return sum(bool(np.array_equal(column, column[member][clusters])) for column in design.T)


def _jackknife_shifts(
    terms: Floats,
    scores: Floats,
    weights: Floats,
    sigma_scores: Floats | None,
    information: Floats,
    clusters: Ints,
) -> tuple[Floats, bool]:
    """Return the change in the fit when each cluster is left out, and whether every such fit is determined.

    The change is one Newton step, (H - Hc)⁻¹·gc, where H is the information matrix, and Hc and gc are the
    cluster's information and score. With many clusters Hc is small and is left out, which gives the sandwich
    estimator. In a censored fit, `sigma_scores` is each row's further score for 1/σ.
    """
    totals = np.column_stack([np.bincount(clusters, column * scores) for column in terms.T])
    if sigma_scores is not None:
        totals[:, -1] += np.bincount(clusters, sigma_scores)
    if len(totals) > _MAX_JACKKNIFE_CLUSTERS:
        return totals @ np.linalg.pinv(information, hermitian=True), True
    own = np.array([[np.bincount(clusters, a * b * weights) for b in terms.T] for a in terms.T]).T
    if sigma_scores is not None:
        own[:, -1, -1] += np.bincount(clusters, sigma_scores**2)
    scales = np.sqrt(np.maximum(np.diag(information), 1e-300))
    without = (information - own) / np.outer(scales, scales)
    shifts = np.linalg.pinv(without, rcond=1e-10, hermitian=True) @ (totals / scales)[:, :, None]
    return shifts[:, :, 0] / scales, bool(np.linalg.eigvalsh(without)[:, 0].min() > 1e-10)
