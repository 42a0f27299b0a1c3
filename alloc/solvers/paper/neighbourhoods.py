"""Algorithm 2, BestNeighborhoodFirst: one whitespace and one radio, on any interference graph."""

import heapq
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import TypeAlias

from alloc.solvers.paper.clique import CapacityClique, FairClique, Shares

# By AP: itself, and those that it interferes with.
Neighbourhoods: TypeAlias = Mapping[int, frozenset[int]]
# By AP: its first cell and the cell after its last, counted from the whitespace's low edge.
Slices: TypeAlias = dict[int, tuple[int, int]]


class OutOfTimeError(Exception):
    """The time limit came before the algorithm's end."""


def best_neighbourhood_first(
    near: Neighbourhoods, clique: FairClique | CapacityClique, expired: Callable[[], bool] = lambda: False
) -> tuple[float, Slices]:
    """The total utility, and who gets which cells."""
    # Neighbours often ask about the same set of APs.
    plan = cache(partial(_plan_neighbourhood, near=near, share=cache(clique.share)))
    candidates = set(clique.candidates)
    plans: dict[int, tuple[float, Slices]] = {}
    queue: list[tuple[float, int]] = []
    stale = set(candidates)
    total, granted = 0.0, {}
    while candidates:
        # Steps 3-15. A neighbourhood that lost nobody in the last pass would give the same plan again.
        for u in stale:
            if expired():
                raise OutOfTimeError
            plans[u] = plan(near[u] & candidates)
            heapq.heappush(queue, (-plans[u][0], u))
        negated, u = heapq.heappop(queue)  # Step 16.
        while u not in candidates or plans[u][0] != -negated:
            negated, u = heapq.heappop(queue)
        utility, slices = plans[u]
        total += utility
        granted.update(slices)
        removed = {v for ap in slices for v in near[ap]} & candidates  # Step 17.
        candidates -= removed
        stale = {v for ap in removed for v in near[ap]} & candidates
    return total, granted


def _plan_neighbourhood(
    remaining: frozenset[int], near: Neighbourhoods, share: Callable[[frozenset[int]], Shares]
) -> tuple[float, Slices]:
    """Steps 4-14: TU(u), and the allocation behind it."""
    total, slices = 0.0, {}
    while remaining:
        groups = [remaining & near[v] for v in sorted(remaining)]
        worths = [share(group)[0] for group in groups]
        best = groups[worths.index(max(worths))]
        utility, widths = share(best)
        total += utility
        start = 0
        for ap, cells in widths.items():
            slices[ap] = start, start + cells
            start += cells
        remaining = remaining.difference(best, *(near[ap] for ap in widths))
    return total, slices
