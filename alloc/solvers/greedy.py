"""A greedy allocation. It is the quickest solver, and the others start from its result."""

import numpy as np

from alloc.assignment import Assignment
from alloc.grid import BinSpan, Grid
from alloc.solvers.budget import Budget


def allocate_greedily(grid: Grid, budget: Budget) -> list[BinSpan]:
    """Return legal spans from two passes over the APs, in order of falling demand.

    The first pass gives each AP one span of the minimum width, so that as many as possible are served. The
    second replaces that span by the best free ones for all of the AP's radios.
    """
    assignment = Assignment(grid)
    order = np.argsort(-grid.demand_mbps, kind="stable").tolist()
    for ap in order:
        if budget.expired():
            return assignment.spans()
        assignment.add_best_span(ap, max_bins=grid.min_bins)
    for ap in order:
        if budget.expired():
            break
        assignment.clear(ap)
        while assignment.add_best_span(ap):
            pass
    return assignment.spans()
