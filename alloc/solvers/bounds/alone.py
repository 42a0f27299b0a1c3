"""The bound that costs nothing: every AP as if it had no neighbours."""

import numpy as np

from alloc.grid.cells import Grid
from alloc.objectives import utilities
from wscore.arrays import Floats


def most_rate_mbps(grid: Grid) -> Floats:
    """By AP, a rate that it cannot exceed: each radio in turn takes the best that the others left."""
    rates_mbps = np.zeros(grid.ap_count)
    if not len(grid.size):
        return rates_mbps
    aps = np.arange(grid.ap_count)
    left = np.tile(grid.size, (grid.ap_count, 1))
    for radio in range(int(grid.radios.max(initial=0))):
        offers_mbps = grid.cell_mbps * np.clip(left, 0, grid.max_cells[:, None])
        best = offers_mbps.argmax(axis=1)
        rates_mbps += offers_mbps[aps, best] * (radio < grid.radios)
        left[aps, best] -= grid.max_cells
    return rates_mbps


def bound_alone(grid: Grid) -> float:
    return float(utilities(grid.objective, grid.demand_mbps, most_rate_mbps(grid)).sum())
