"""An upper bound on the total utility by Lagrangian relaxation, at a cost linear in the number of APs.

The relaxed problem chooses only how much of each whitespace each AP uses, and not where:

    maximise Σ U(rate)  subject to  A·x ≤ b  and  0 ≤ x ≤ x_max

Every legal allocation obeys the rows of A: an AP's rate comes from its bandwidth, a clique's bandwidths fit
in the whitespace, and an AP's grants fit its radios and guard bands. By weak duality, any multipliers λ ≥ 0
give the bound λ·b + max over x of (Σ U − λ·A·x). So stopping early gives a looser bound that is still valid,
which an LP solver does not offer. The multipliers come from the primal-dual iteration of Chambolle and Pock,
*A first-order primal-dual algorithm for convex problems with applications to imaging* (2011).
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from scipy import sparse

from alloc.grid import Grid, each_once
from alloc.objectives import utilities
from alloc.problem import TOLERANCE_MHZ
from alloc.solvers.budget import Budget
from alloc.solvers.cliques import clique_time_s, find_cliques
from wscore.arrays import Floats

_SETUP_TIME_SHARE = 0.6
_MAX_STEPS = 3000
_STEPS_PER_CHECK = 25
# The iteration has converged when the bound falls by less than this share over this many checks.
_CONVERGED_FALL, _CONVERGED_CHECKS = 2e-5, 8
_MAX_WINDOW_WHITESPACES = 3
# The bound is raised by this share, to cover rounding errors.
_BOUND_MARGIN = 1e-10

_Rows = tuple[sparse.csr_array, Floats]
"""Some rows of A, over the bandwidth variables, and their limits b."""


def lagrangian_bound(grid: Grid, budget: Budget, time_share: float = 1.0) -> float:
    """Return an upper bound on the total utility. After set-up it uses `time_share` of the time left."""
    bounds = [grid.interference_free_bound]
    # With time for the cliques of only some whitespaces, the result would be no better than that bound.
    setup = budget.part(_SETUP_TIME_SHARE)
    cliques_s = sum(clique_time_s(pairs, grid.ap_count) for pairs in each_once(grid.conflicts))
    if bounds[0] == 0 or setup.left_s <= cliques_s:
        return bounds[0]
    relaxation = _Relaxation(grid, setup)
    iterating = budget.part(time_share)
    steps = _MAX_STEPS if budget.iterations is None else min(_MAX_STEPS, budget.iterations // grid.ap_count)
    for step, multipliers in zip(range(1, steps + 1), relaxation.iterate(), strict=False):
        expired = iterating.expired()
        if expired or step % _STEPS_PER_CHECK == 0:
            bounds.append(min(bounds[-1], relaxation.dual_bound(multipliers)))
            long_enough = len(bounds) > 2 * _CONVERGED_CHECKS
            if expired or (long_enough and bounds[-_CONVERGED_CHECKS] < bounds[-1] * (1 + _CONVERGED_FALL)):
                break
    return bounds[-1]


class _Relaxation:
    """The relaxed problem and its dual.

    x holds each AP's bandwidth in each whitespace, in units of its widest grant there, and then each
    AP's rate, as a share of its highest possible rate.
    """

    def __init__(self, grid: Grid, budget: Budget) -> None:
        self._objective = grid.objective
        widest = np.maximum(np.minimum(grid.max_bins[:, None], grid.bin_count), 1)
        self._max_widths = (np.minimum(grid.radios[:, None], grid.bin_count / widest) * grid.useful).ravel()
        bin_mbps, max_mbps = grid.bin_mbps * grid.useful, grid.max_rate_mbps
        if grid.objective == "cm":
            # Even the narrowest grant adds no more than the demand.
            bin_mbps = np.minimum(bin_mbps, grid.demand_mbps[:, None] / grid.min_bins)
            max_mbps = np.minimum(max_mbps, grid.demand_mbps)
        # An AP whose figures would underflow is left out, and its highest utility is added to the bound.
        active = np.minimum(grid.demand_mbps, max_mbps) > 1e-30
        self._inactive_utility = utilities(grid.objective, grid.demand_mbps, max_mbps)[~active].sum()
        self._max_mbps = np.where(active, max_mbps, 1.0)
        self._demand_mbps = grid.demand_mbps * active
        # No rate lies between 0 and that of the narrowest grant, so U is replaced there by its chord.
        min_mbps = np.where(grid.useful, bin_mbps, np.inf).min(axis=1) * grid.min_bins
        self._min_share = np.where(active, np.clip(min_mbps / self._max_mbps, 1e-100, 1.0), 1.0)
        self._chord_slope = self._utility(self._min_share) / self._min_share

        carried = _row_per_ap(bin_mbps * widest / self._max_mbps[:, None])
        rows = [
            *_radio_rows(grid, widest.astype(np.float64)),
            *_clique_rows(grid, widest / grid.bin_count, budget),
        ]
        width_columns = sparse.vstack([-carried, *(matrix for matrix, _ in rows)], format="csr")
        rate_columns = sparse.eye_array(width_columns.shape[0], grid.ap_count, format="csr")
        self._matrix = sparse.hstack([width_columns, rate_columns], format="csr")
        self._transposed = self._matrix.T.tocsr()
        self._limits = np.concatenate([np.zeros(grid.ap_count), *(limits for _, limits in rows)])

    def dual_bound(self, multipliers: Floats) -> float:
        """Return λ·b + max over x of (Σ U − λ·A·x). Each variable is maximised alone, in closed form."""
        width_costs, rate_costs = np.split(self._transposed @ multipliers, [len(self._max_widths)])
        shares = np.ones_like(rate_costs)
        if self._objective == "pf":
            stationary = self._demand_mbps / np.maximum(rate_costs, 1e-100) - 1 / self._max_mbps
            shares = np.clip(stationary, self._min_share, 1.0)
        rate_terms = np.maximum(self._utility(shares) - rate_costs * shares, 0).sum()
        width_terms = (np.maximum(-width_costs, 0) * self._max_widths).sum()
        bound = (multipliers * self._limits).sum() + rate_terms + width_terms + self._inactive_utility
        return float(bound) * (1 + _BOUND_MARGIN)

    def iterate(self) -> Iterator[Floats]:
        """Yield the multipliers λ after each primal-dual step, without end.

        A step is x' = prox(x − τ·Aᵀλ), then λ' = max(0, λ + σ·(A·(2x' − x) − b)). The step sizes τ and σ are
        inverse to the column and row sums of |A| (diagonal preconditioning), and scaled to a typical λ.
        """
        full, half = (self._utility(np.full_like(self._min_share, share)).sum() for share in (1.0, 0.5))
        typical_multiplier = max((full - half) / max(np.count_nonzero(self._demand_mbps), 1), 1e-100)
        magnitudes = abs(self._matrix)
        tau = 1 / (typical_multiplier * np.maximum(magnitudes.sum(axis=0), 1e-3))
        sigma = typical_multiplier / np.maximum(magnitudes.sum(axis=1), 1e-3)
        x, multipliers, first_rate = np.zeros(len(tau)), np.zeros(len(sigma)), len(self._max_widths)
        while True:
            next_x = x - tau * (self._transposed @ multipliers)
            np.clip(next_x[:first_rate], 0, self._max_widths, out=next_x[:first_rate])
            next_x[first_rate:] = self._proximal_rates(next_x[first_rate:], tau[first_rate:])
            multipliers = np.maximum(
                multipliers + sigma * (self._matrix @ (2 * next_x - x) - self._limits), 0
            )
            x = next_x
            yield multipliers

    def _utility(self, shares: Floats) -> Floats:
        return utilities(self._objective, self._demand_mbps, shares * self._max_mbps)

    def _proximal_rates(self, shares: Floats, tau: Floats) -> Floats:
        """Return for each AP the share y from 0 to 1 that maximises U(y) − (y − share)² / 2τ."""
        best = shares + tau * self._chord_slope
        if self._objective == "pf":
            offset = 1 / self._max_mbps
            on_curve = (shares - offset + np.sqrt((shares + offset) ** 2 + 4 * tau * self._demand_mbps)) / 2
            best = np.minimum(best, np.maximum(on_curve, self._min_share))
        return np.clip(best, 0.0, 1.0)


def _row_per_ap(weights: Floats) -> sparse.csr_array:
    """Turn weights by AP and whitespace into one row for each AP, over its own bandwidth variables."""
    aps, spaces = np.nonzero(weights)
    indices = aps, aps * weights.shape[1] + spaces
    return sparse.csr_array((weights[aps, spaces], indices), shape=(len(weights), weights.size))


def _radio_rows(grid: Grid, widest: Floats) -> Iterator[_Rows]:
    """Yield the rows for each AP's number of radios, and for the guard bands between them (ACI).

    A window is a few whitespaces that are less than a guard band apart. An AP's grants in it, each with one
    guard band, must fit in the window plus one guard band. That limits their number and their total width.
    """
    yield _row_per_ap(grid.useful.astype(np.float64)), grid.radios.astype(np.float64)
    low_mhz, high_mhz = grid.edge_mhz[grid.first_bin], grid.edge_mhz[grid.first_bin + grid.bin_count]
    spaces, guard_mhz = np.arange(len(grid.bin_count)), grid.guard_mhz
    for first in spaces:
        for last in spaces[first : first + _MAX_WINDOW_WHITESPACES]:
            if last > first and low_mhz[last] - high_mhz[last - 1] >= guard_mhz:
                break
            inside = grid.useful & (spaces >= first) & (spaces <= last)
            window_mhz = high_mhz[last] - low_mhz[first] + guard_mhz + 1000 * TOLERANCE_MHZ
            max_grants = window_mhz // (grid.min_bins * grid.step_mhz + guard_mhz)
            for weights in inside / max_grants, inside * (widest * grid.step_mhz + guard_mhz) / window_mhz:
                # A row is left out if the AP could not exceed it anyway.
                max_sum = (weights * grid.bin_count / widest).sum(axis=1)
                binding = np.flatnonzero(np.minimum(max_sum, weights.max(axis=1) * grid.radios) > 1)
                yield _row_per_ap(weights)[binding], np.ones(len(binding))


def _clique_rows(grid: Grid, share_of_space: Floats, budget: Budget) -> Iterator[_Rows]:
    """Yield the rows for CCI: the shares of a whitespace that a clique's APs use add up to at most 1."""
    graphs = each_once(grid.conflicts)
    # A whitespace with no cliques would leave the bound loose, so each graph gets its share of the time.
    found = {
        id(pairs): find_cliques(pairs, budget.part(1 / (len(graphs) - done)).expired)
        for done, pairs in enumerate(graphs)
    }
    for space, pairs in enumerate(grid.conflicts):
        cliques = found[id(pairs)]
        aps = np.fromiter(chain.from_iterable(cliques), np.int64)
        rows = np.repeat(np.arange(len(cliques)), list(map(len, cliques)))
        columns = aps * len(grid.bin_count) + space
        weights = (share_of_space[:, space] * grid.useful[:, space])[aps]
        matrix = sparse.csr_array((weights, (rows, columns)), shape=(len(cliques), grid.useful.size))
        yield matrix, np.ones(len(cliques))
