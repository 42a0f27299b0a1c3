"""The quickest solver, whose answer the others start from."""

import numpy as np

from alloc.grid.cells import Grid, Span
from alloc.grid.layout import Layout
from alloc.solvers.budget import Budget


def allocate_greedily(grid: Grid, budget: Budget) -> list[Span]:
    """A fair first answer: a narrow grant for each AP in order of demand, then whatever is left."""
    layout = Layout(grid)
    order = np.argsort(-grid.demand_mbps, kind="stable").tolist()
    for ap in order:
        if budget.expired:
            return layout.spans()
        layout.grow(ap, max_cells=grid.min_cells)
    for ap in order:
        if budget.expired:
            break
        for span in list(layout.held[ap]):
            layout.remove(span)
        while layout.grow(ap):
            pass
    return layout.spans()
