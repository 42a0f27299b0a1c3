"""A bound that counts interference, at a cost that grows linearly with the number of APs.

It relaxes the problem to how much of each whitespace each AP holds, with rows that every legal allocation
obeys: a clique's widths fit in the whitespace, and an AP's grants fit its radios and guard bands. Any prices
on those rows give a valid bound (Lagrangian duality). Chambolle and Pock's primal-dual steps look for good
prices, so stopping early costs tightness and never validity. An LP solver that is stopped early has
nothing to show.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from scipy import sparse

from alloc.grid.cells import Grid
from alloc.grid.cliques import expected_time_s, find_cliques
from alloc.objectives import utilities
from alloc.problem import TOLERANCE_MHZ
from alloc.solvers.bounds.alone import bound_alone, most_rate_mbps
from alloc.solvers.budget import Budget
from wscore.arrays import Floats

_SET_UP_SHARE = 0.6
_MOST_STEPS = 3000
_STEPS_PER_CHECK = 25
_CHECKS_TO_STALL = 8
# The share by which the bound must still fall over that many checks.
_STALL = 2e-5
# In whitespaces. See `_radio_rows`.
_LONGEST_WINDOW = 3
_ROUNDING = 1e-10

_Rows = tuple[sparse.csr_array, Floats]


def bound_by_prices(grid: Grid, budget: Budget, time_share: float = 1.0) -> float:
    """Sets up the rows, and then improves the prices for at most `time_share` of the time that is left."""
    bounds = [bound_alone(grid)]
    # With the cliques of only some whitespaces, the bound would be no better than that one.
    setting_up = budget.part(_SET_UP_SHARE)
    if bounds[0] == 0 or setting_up.left_s <= sum(expected_time_s(p, grid.ap_count) for p in grid.conflicts):
        return bounds[0]
    relaxation = _Relaxation(grid, setting_up)
    stepping = budget.part(time_share)
    steps = _MOST_STEPS if budget.iterations is None else min(_MOST_STEPS, budget.iterations // grid.ap_count)
    for step, prices in zip(range(1, steps + 1), relaxation.improve_prices(), strict=False):
        expired = stepping.expired
        if expired or step % _STEPS_PER_CHECK == 0:
            bounds.append(min(bounds[-1], relaxation.bound_at(prices)))
            recent = bounds[-_CHECKS_TO_STALL:]
            if expired or (len(bounds) > 2 * _CHECKS_TO_STALL and recent[0] < recent[-1] * (1 + _STALL)):
                break
    return bounds[-1]


class _Relaxation:
    """The variables are each AP's holding in each whitespace, in units of its widest grant there, and then
    each AP's rate, as a share of its most."""

    def __init__(self, grid: Grid, budget: Budget) -> None:
        self._grid = grid
        widest = np.maximum(np.minimum(grid.max_cells[:, None], grid.size), 1)
        self._tops = (np.minimum(grid.radios[:, None], grid.size / widest) * grid.useful).ravel()
        cell_mbps, most_mbps = grid.cell_mbps * grid.useful, most_rate_mbps(grid)
        if grid.objective == "cm":
            # Even the narrowest grant is worth no more than the demand.
            cell_mbps = np.minimum(cell_mbps, grid.demand_mbps[:, None] / grid.min_cells)
            most_mbps = np.minimum(most_mbps, grid.demand_mbps)
        # An AP with figures too small to compute with is simply credited with its most.
        active = np.minimum(grid.demand_mbps, most_mbps) > 1e-30
        self._credit = utilities(grid.objective, grid.demand_mbps, most_mbps)[~active].sum()
        self._most_mbps = np.where(active, most_mbps, 1.0)
        self._demand_mbps = grid.demand_mbps * active
        # No rate lies between nothing and the narrowest grant's, so a straight line spans that stretch.
        least_mbps = np.where(grid.useful, cell_mbps, np.inf).min(axis=1) * grid.min_cells
        self._least = np.where(active, np.clip(least_mbps / self._most_mbps, 1e-100, 1.0), 1.0)
        self._first_slope = self._utility(self._least) / self._least

        earned = _by_ap(cell_mbps * widest / self._most_mbps[:, None])
        rows = [
            *_radio_rows(grid, widest.astype(np.float64)),
            *_clique_rows(grid, widest / grid.size, budget),
        ]
        holdings = sparse.vstack([-earned, *(matrix for matrix, _ in rows)], format="csr")
        rates = sparse.eye_array(holdings.shape[0], grid.ap_count, format="csr")
        self._matrix = sparse.hstack([holdings, rates], format="csr")
        self._transposed = self._matrix.T.tocsr()
        self._limits = np.concatenate([np.zeros(grid.ap_count), *(limits for _, limits in rows)])

    def bound_at(self, prices: Floats) -> float:
        """What the rows are worth at these prices, plus the most that each variable could then profit."""
        holding_costs, rate_costs = np.split(self._transposed @ prices, [len(self._tops)])
        shares = np.ones_like(rate_costs)
        if self._grid.objective == "pf":
            peak = self._demand_mbps / np.maximum(rate_costs, 1e-100) - 1 / self._most_mbps
            shares = np.clip(peak, self._least, 1.0)
        rate_profit = np.maximum(self._utility(shares) - rate_costs * shares, 0).sum()
        holding_profit = (np.maximum(-holding_costs, 0) * self._tops).sum()
        bound = (prices * self._limits).sum() + rate_profit + holding_profit + self._credit
        return float(bound) * (1 + _ROUNDING)

    def improve_prices(self) -> Iterator[Floats]:
        whole, half = (self._utility(np.full_like(self._least, share)).sum() for share in (1.0, 0.5))
        typical_price = max((whole - half) / max(np.count_nonzero(self._demand_mbps), 1), 1e-100)
        sizes = abs(self._matrix)
        strides = 1 / (typical_price * np.maximum(sizes.sum(axis=0), 1e-3))
        price_strides = typical_price / np.maximum(sizes.sum(axis=1), 1e-3)
        values, prices, split = np.zeros(len(strides)), np.zeros(len(price_strides)), len(self._tops)
        while True:
            moved = values - strides * (self._transposed @ prices)
            np.clip(moved[:split], 0, self._tops, out=moved[:split])
            moved[split:] = self._pull_rates(moved[split:], strides[split:])
            prices = np.maximum(
                prices + price_strides * (self._matrix @ (2 * moved - values) - self._limits), 0
            )
            values = moved
            yield prices

    def _utility(self, shares: Floats) -> Floats:
        return utilities(self._grid.objective, self._demand_mbps, shares * self._most_mbps)

    def _pull_rates(self, shares: Floats, strides: Floats) -> Floats:
        """The proximal step: as far up the utility's slope as `strides` carry each share."""
        pulled = shares + strides * self._first_slope
        if self._grid.objective == "pf":
            offset = 1 / self._most_mbps
            curved = (shares - offset + np.sqrt((shares + offset) ** 2 + 4 * strides * self._demand_mbps)) / 2
            pulled = np.minimum(pulled, np.maximum(curved, self._least))
        return np.clip(pulled, 0.0, 1.0)


def _by_ap(weights: Floats) -> sparse.csr_array:
    """One row for each AP, over its own holdings."""
    aps, spaces = np.nonzero(weights)
    places = aps, aps * weights.shape[1] + spaces
    return sparse.csr_array((weights[aps, spaces], places), shape=(len(weights), weights.size))


def _radio_rows(grid: Grid, widest: Floats) -> Iterator[_Rows]:
    """An AP has only so many radios, and so many grants and guard bands fit in a window of spectrum."""
    yield _by_ap(grid.useful.astype(np.float64)), grid.radios.astype(np.float64)
    low_mhz, high_mhz = grid.edge_mhz[grid.first_cell], grid.edge_mhz[grid.first_cell + grid.size]
    spaces, guard_mhz = np.arange(len(grid.size)), grid.guard_mhz
    for first in spaces:
        for last in spaces[first : first + _LONGEST_WINDOW]:
            if last > first and low_mhz[last] - high_mhz[last - 1] >= guard_mhz:
                break
            inside = grid.useful & (spaces >= first) & (spaces <= last)
            room_mhz = high_mhz[last] - low_mhz[first] + guard_mhz + 1000 * TOLERANCE_MHZ
            most_grants = room_mhz // (grid.min_cells * grid.step_mhz + guard_mhz)
            for weights in inside / most_grants, inside * (widest * grid.step_mhz + guard_mhz) / room_mhz:
                reach = (weights * grid.size / widest).sum(axis=1)
                binding = np.flatnonzero(np.minimum(reach, weights.max(axis=1) * grid.radios) > 1)
                yield _by_ap(weights)[binding], np.ones(len(binding))


def _clique_rows(grid: Grid, share_of_space: Floats, budget: Budget) -> Iterator[_Rows]:
    for space, pairs in enumerate(grid.conflicts):
        cliques = find_cliques(pairs, lambda: budget.expired)
        aps = np.fromiter(chain.from_iterable(cliques), np.int64)
        places = np.repeat(np.arange(len(cliques)), list(map(len, cliques))), aps * len(grid.size) + space
        weights = (share_of_space[:, space] * grid.useful[:, space])[aps]
        yield (
            sparse.csr_array((weights, places), shape=(len(cliques), grid.useful.size)),
            np.ones(len(cliques)),
        )
