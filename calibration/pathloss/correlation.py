"""Widening a regression's intervals where nearby links share their shadowing.

The shadowing of two links a distance Δ apart has the correlation ρ·exp(-Δ/L) (Gudmundson, 1991). Neither ρ
nor the decorrelation distance L is known, and one walk says little about them, so no single pair is chosen:

1. Neighbouring links are averaged into at most `_MAX_CELLS` cells, which bounds the cost.
2. Each pair (ρ, L) on a grid is weighted by the restricted likelihood (REML) of the cells' residuals.
3. Each pair gives the variance aᵀ·Σ·a of a coefficient, whose error is the weighted sum aᵀ·e of the errors.
4. The interval holds 95% of the weighted mixture of their Student's t distributions.

Δ is measured both on the map and along the table's rows, and the likelihood weighs those two as well. A walk
that gives only distances has no map. There Δ² is the change in distance, squared, plus a drift sideways that
grows with the rows between the links, and the likelihood weighs a slow drift and a fast one. The residuals
cannot show which picture of the walk is right, so the wider of that interval and the first one is taken.
The fitted values never change.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from calibration.pathloss.regression import CONFIDENCE, Regression, scores_and_weights, t_quantile
from wscore.arrays import Bools, Floats, Ints

_MAX_CELLS = 96
_MIN_SPARE_LINKS = 3
_MAX_RUN_SCATTER = 4.0
_CORRELATED_SHARES = np.array([0.1, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99])
"""The grid of ρ, for the mean of a cell."""
_DISTANCE_STEPS = 10
_LONGEST = 4.0
"""The longest L on the grid, in RMS distances of the cells from their centre."""
# The prior was chosen for its coverage in bench/pathloss_walks.py. These are odds against independent links.
_PRIOR_ODDS_OF_PLACE, _PRIOR_ODDS_OF_ORDER = 1.5, 0.25
_DENSE_LINKS = 200
_MIN_ODDS_WITHOUT_POSITIONS = 5.0
_MIN_WALK_LINKS, _MAX_WALK_STEP = 50, 0.5
"""Rows are a walk if they are so many, and their RMS step in distance is under this share of its spread."""
_SIDEWAYS_DRIFTS = (0.03, 0.3)
"""The drift from one row to the next, as a share of that step."""
_MIN_WIDENING = 1.05
# A link that is nearly sure to be censored says nothing about the shadowing around it.
_MIN_WEIGHT = 0.05
_MIN_SIGMA_DB = 1e-3


@dataclass(frozen=True, eq=False)
class _LinkResiduals:
    """A fit's residuals, summed over the readings of each link. Each array has a row for each link."""

    residual_db: Floats
    weight: Floats
    """1 for a link that was heard, and less for one that is censored."""
    terms: Floats
    influence: Floats
    """The change in each coefficient for 1 dB more on this link."""
    error: Floats
    """The sum of influence × residual over the link's readings."""


@dataclass(frozen=True, eq=False)
class _Hypotheses:
    """Models of the correlation. Each array has a row for each model."""

    log_odds: Floats
    """Against independent links."""
    covariance: Floats
    freedom: Floats
    sigma_spread: Floats
    """What the correlation adds to the variance of the estimate of σ², in dB⁴."""


def allow_for_correlation(
    fit: Regression,
    design: Floats,
    loss_db: Floats,
    censored: Bools,
    links: Ints,
    places: Floats,
    *,
    in_walk_order: bool,
) -> Regression:
    """Return `fit` with the covariance of correlated shadowing, or unchanged if that is hardly wider.

    `places` has a row for each link: its position, or else its length alone. Lengths are a guess at which
    links are neighbours, so the residuals must give clear evidence unless the lengths change as on a walk.
    `in_walk_order` says that the links may be numbered in the order of the walk.
    """
    if fit.sigma < _MIN_SIGMA_DB or int(links.max()) + 1 < design.shape[1] + _MIN_SPARE_LINKS:
        return fit
    residuals, kept = _link_residuals(fit, design, loss_db, censored, links)
    has_positions = places.shape[1] > 1
    places, order = places[kept], np.flatnonzero(kept)[:, None].astype(np.float64)
    if len(places) < design.shape[1] + _MIN_SPARE_LINKS:
        return fit
    cells = _cells(places)
    runs = np.arange(len(places)) * min(len(places), _MAX_CELLS) // len(places)
    ways = [(places, cells, _PRIOR_ODDS_OF_PLACE)]
    if in_walk_order:
        # Two likelihoods compare best on the same cells, so runs of rows serve both if they are compact.
        if has_positions and _scatter(places, runs) <= _MAX_RUN_SCATTER * _scatter(places, cells):
            ways = [(places, runs, _PRIOR_ODDS_OF_PLACE)]
        ways.append((order, runs, _PRIOR_ODDS_OF_ORDER))
    fits = [_widened(fit, residuals, ways, needs_evidence=not has_positions)]
    if in_walk_order and not has_positions and (step := _walk_step(places[:, 0])):
        odds = _PRIOR_ODDS_OF_PLACE / len(_SIDEWAYS_DRIFTS)
        ways = [(np.column_stack([places, drift * step * order]), runs, odds) for drift in _SIDEWAYS_DRIFTS]
        fits.append(_widened(fit, residuals, ways, needs_evidence=False))
    # The first slope is that of the distance, if it was fitted.
    return max(fits, key=lambda each: float(each.covariance.diagonal()[1:2].sum()))


def _widened(
    fit: Regression, links: _LinkResiduals, ways: list[tuple[Floats, Ints, float]], *, needs_evidence: bool
) -> Regression:
    """Return `fit` under the mixture of all models. Each way to measure Δ is places, cells and prior odds."""
    found = [each for way in ways if (each := _hypotheses(links, *way))]
    if not found:
        return fit
    log_odds = np.concatenate([each.log_odds for each in found])
    if needs_evidence and special.logsumexp(log_odds) < math.log(_MIN_ODDS_WITHOUT_POSITIONS):
        return fit
    weights = special.softmax(np.append(0.0, log_odds))
    covariances = np.concatenate([fit.covariance[None], *(each.covariance for each in found)])
    freedoms = np.concatenate([[fit.freedom], *(each.freedom for each in found)])
    errors = np.sqrt(np.maximum(np.diagonal(covariances, axis1=1, axis2=2), 1e-30))
    wanted = np.maximum(_mixture_half_widths(weights, errors, freedoms) / t_quantile(fit.freedom), errors[0])
    if (wanted[1:] < _MIN_WIDENING * errors[0, 1:]).all():
        return fit
    mean = np.tensordot(weights, covariances, 1)
    scales = wanted / np.sqrt(np.maximum(np.diag(mean), 1e-30))
    # The variance of an estimate of σ² is 2σ⁴ / freedom.
    spread = weights[1:] @ np.concatenate([each.sigma_spread for each in found])
    sigma_freedom = max(round(1 / (1 / fit.freedom + spread / (2 * fit.sigma**4))), 1)
    return replace(
        fit, covariance=mean * np.outer(scales, scales), uncorrelated=fit, sigma_freedom=sigma_freedom
    )


def _walk_step(lengths: Floats) -> float | None:
    """Return the RMS change in length from one link to the next, or None if the links are no walk."""
    step = math.sqrt(float(np.mean(np.diff(lengths) ** 2)))
    return step if len(lengths) >= _MIN_WALK_LINKS and step < _MAX_WALK_STEP * lengths.std() else None


def _link_residuals(
    fit: Regression, design: Floats, loss_db: Floats, censored: Bools, links: Ints
) -> tuple[_LinkResiduals, Bools]:
    """Return the residuals of the links that have enough weight, and which those are.

    A censored reading's residual is the working residual of the Tobit likelihood: its score over its weight.
    """
    scores, weights = scores_and_weights((design @ fit.coefficients - loss_db) / fit.sigma, censored)
    scores *= fit.sigma
    totals = np.bincount(links, weights)
    link_weights = totals / np.bincount(links)
    kept = link_weights >= _MIN_WEIGHT

    def sums(values: Floats) -> Floats:
        return np.array([np.bincount(links, column * values)[kept] for column in design.T], np.float64).T

    # This is (XᵀWX)⁻¹, and in a censored fit it also allows for the error of σ.
    inverse = (fit.unclustered or fit).covariance / fit.sigma**2
    terms, totals = sums(weights), totals[kept]
    influence, error = (inverse @ terms.T).T, (inverse @ sums(scores).T).T
    terms /= totals[:, None]
    residual_db = np.bincount(links, scores)[kept] / totals
    return _LinkResiduals(residual_db, link_weights[kept], terms, influence, error), kept


def _cells(places: Floats) -> Ints:
    """Number compact groups of about equal size, by splitting each across its longer side (a k-d tree)."""
    cells = np.zeros(len(places), np.int64)
    pending = [(np.arange(len(places)), 0, min(len(places), _MAX_CELLS))]
    while pending:
        rows, first, count = pending.pop()
        if count == 1 or count == len(rows):
            cells[rows] = first + np.arange(len(rows)) % count
            continue
        along = max((column[rows] for column in places.T), key=np.ptp)
        split = len(rows) * (count // 2) // count
        rows = rows[np.argpartition(along, split)]
        pending += [(rows[:split], first, count // 2), (rows[split:], first + count // 2, count - count // 2)]
    return cells


def _scatter(places: Floats, cells: Ints) -> float:
    """Return the sum of the squared distances of places from the centres of their cells."""
    counts = np.bincount(cells)
    return sum(float(np.sum((axis - (np.bincount(cells, axis) / counts)[cells]) ** 2)) for axis in places.T)


def _hypotheses(links: _LinkResiduals, places: Floats, cells: Ints, prior_odds: float) -> _Hypotheses | None:
    """Return the models of a grid of ρ and L, with Δ between `places`. None if the places do not differ."""
    weight = np.bincount(cells, links.weight)

    def sums(values: Floats) -> Floats:
        return np.column_stack([np.bincount(cells, column) for column in values.T])

    def means(values: Floats) -> Floats:
        return sums(values * links.weight[:, None]) / weight[:, None]

    centres = means(places)
    radii = np.sqrt(means((places - centres[cells]) ** 2).sum(axis=1))
    extent = math.sqrt(float(centres.var(axis=0).sum()))
    if extent < 1e-6:
        return None
    # The RMS distance between a link of one cell and a link of another.
    apart = np.sqrt(((centres[:, None] - centres) ** 2).sum(axis=2) + radii[:, None] ** 2 + radii**2)
    nearest = np.partition(apart, 1, axis=1)[:, 1]
    link_spacing = np.quantile(nearest, 0.25) / min(len(cells) / len(weight), 4)
    shortest = float(np.clip(link_spacing / 2, extent / 1000, extent / 4))

    residual_db, influence = means(links.residual_db[:, None])[:, 0], sums(links.influence)
    within = sums(links.error) - influence * residual_db[:, None]
    # Scaling each cell by √weight makes the errors of independent links equal in all cells.
    root = np.sqrt(weight / weight.mean())
    vectors, strengths, _ = np.linalg.svd(means(links.terms) * root[:, None], full_matrices=False)
    basis = vectors[:, strengths > 1e-9 * strengths[0]]
    data = np.column_stack([basis, residual_db * root])
    freedom = len(weight) - basis.shape[1]

    independent, independent_db2 = _restricted_likelihood(data, np.ones((1, len(weight))))
    if independent_db2[0] < _MIN_SIGMA_DB**2:
        return None
    log_odds, covariances, spreads = [], [], []
    shares, parts = _CORRELATED_SHARES[:, None], weight / weight.sum()
    lengths = np.geomspace(shortest, _LONGEST * extent, _DISTANCE_STEPS)
    for length in lengths:
        kernel = np.exp(-apart / length)
        np.fill_diagonal(kernel, 1 / (1 + 1.4 * radii / length))
        kernel /= kernel.diagonal().mean()
        values, vectors = np.linalg.eigh(kernel * np.outer(root, root))
        variances = shares * np.maximum(values, 0) + 1 - shares
        likelihood, scale_db2 = _restricted_likelihood(vectors.T @ data, variances)
        turned = vectors.T @ (influence / root[:, None])
        log_odds.append(likelihood - independent[0])
        covariances.append(turned.T * (variances * scale_db2[:, None])[:, None] @ turned)
        spreads.append(2 * (_CORRELATED_SHARES * scale_db2) ** 2 * (parts @ kernel**2 @ parts))
    # With a prior that is flat in log L, the intervals of a dense walk are too wide. There it falls as 1/√L.
    prior = np.minimum(lengths / extent, 0.4) ** (-0.5 * min(len(cells) / _DENSE_LINKS, 1))
    prior *= prior_odds / (prior.sum() * len(_CORRELATED_SHARES))
    every = (np.array(log_odds) + np.log(prior)[:, None]).ravel()

    scatter_db2 = float(links.weight @ (links.residual_db - residual_db[cells]) ** 2)
    between_db2 = float(independent_db2[0] * weight.mean())
    every += _log_odds_of_cell_effect(between_db2, freedom, scatter_db2, len(cells) - len(weight))
    return _Hypotheses(
        every,
        np.concatenate(covariances) + within.T @ within,
        np.full(len(every), float(freedom)),
        np.concatenate(spreads),
    )


def _restricted_likelihood(data: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Return the REML log likelihood, and the estimate s² of the scale, for each row of `variances`.

    `data` is [X, y], with independent rows of variance s²·v. The log likelihood is, but for a constant,
    -(Σ log v + log|XᵀV⁻¹X| + freedom·log s²) / 2.
    """
    freedom = data.shape[0] - data.shape[1] + 1
    grams = data.T / variances[:, None] @ data
    grams[:, -1, -1] += 1e-12 + 1e-10 * grams[:, -1, -1]  # An exact fit must not fail the factorisation.
    pivots = np.diagonal(np.linalg.cholesky(grams), axis1=1, axis2=2) ** 2
    scale = pivots[:, -1] / freedom
    determinants = np.log(variances).sum(axis=1) + np.log(pivots[:, :-1]).sum(axis=1)
    return -(determinants + freedom * np.log(scale)) / 2, scale


def _log_odds_of_cell_effect(between_db2: float, freedom: int, scatter_db2: float, spare: int) -> float:
    """Return the log odds that links differ more between cells than within them, as in a one-way ANOVA.

    `between_db2` is a mean square with `freedom` degrees, and `scatter_db2` a sum of squares with `spare`.
    """
    if not spare:
        return 0.0
    ratios = np.geomspace(1.01, 1000, 40)
    total = freedom + spare

    def likelihood(ratio: Floats | float) -> Floats:
        return np.asarray(
            -(freedom * np.log(ratio) + total * np.log(freedom * between_db2 / ratio + scatter_db2)) / 2
        )

    return float(special.logsumexp(likelihood(ratios) - likelihood(1.0)) - math.log(len(ratios)))


def _mixture_half_widths(weights: Floats, errors: Floats, freedoms: Floats) -> Floats:
    """Return h for each coefficient, such that ±h holds 95% of a mixture of Student's t, by bisection."""
    likely = weights > 1e-4
    weights, errors, freedoms = (
        weights[likely] / weights[likely].sum(),
        errors[likely],
        freedoms[likely, None],
    )
    low, high = errors.min(axis=0), errors.max(axis=0) * t_quantile(1)
    for _ in range(14):
        middle = np.sqrt(low * high)
        enough = weights @ special.stdtr(freedoms, middle / errors) >= (1 + CONFIDENCE) / 2
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return np.asarray(high)
