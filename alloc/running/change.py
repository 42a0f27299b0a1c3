"""Remark 3: whether a running allocation should change at all, and how few radios need to move."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from alloc.config import Method
from alloc.grid.cells import OPTIMALITY_TOLERANCE, Anchors, Grid, Span, to_grants
from alloc.problem import Grant, Problem
from alloc.result import AllocationChange
from alloc.running.repair import Repair, repair, undo_idle_moves
from alloc.solvers.bounds.alone import bound_alone
from alloc.solvers.budget import Budget
from alloc.solvers.methods import Solution, run_anchored, run_method

# Even with no threshold, a little of the score may go to moving fewer radios: enough to settle ties
# between optima, and for an unproven result about as much as one search differs from the next.
_LEAST_SACRIFICE, _UNPROVEN_SACRIFICE = 10 * OPTIMALITY_TOLERANCE, 0.01


def carry_on(
    problem: Problem, grid: Grid, method: Method, budget: Budget, previous: Sequence[Grant], threshold: float
) -> tuple[Solution, AllocationChange]:
    repaired = repair(problem, grid, previous)
    spans, improved = repaired.spans, False
    solution = Solution(spans, bound_alone(grid))
    if math.isfinite(threshold):
        hurdle = grid.scaled_utility(grid.total_utility(spans), 1 + max(threshold, OPTIMALITY_TOLERANCE))
        share = 1.0 if method == "paper" else 0.5
        solution = run_method(method, grid, budget.part(share), spans, hurdle)
        if improved := grid.total_utility(solution.spans) > hurdle:
            least = max(hurdle, _least_acceptable(grid, solution, threshold))
            spans = _spare_radios(grid, method, budget.after(share), solution.spans, repaired, least)
    before, after = _rounded(previous), _rounded(to_grants(problem, grid, spans))
    change = AllocationChange(
        action="improved" if improved else "repaired" if repaired.faults else "kept",
        radios_moved=radios_moved(before, after),
        removed=tuple(sorted(set(before) - set(after))),
        added=tuple(sorted(set(after) - set(before))),
        faults=tuple(map(str, repaired.faults)),
        gain=_gain(grid, spans if improved else solution.spans, repaired.spans),
        min_gain=threshold,
    )
    return replace(solution, spans=spans), change


def radios_moved(before: Iterable[Grant | Span], after: Iterable[Grant | Span]) -> int:
    """How many radios must retune, start or stop."""
    old, new = Counter(before), Counter(after)
    stopped, started = (Counter(grant.ap for grant in side.elements()) for side in (old - new, new - old))
    return (stopped | started).total()


def _least_acceptable(grid: Grid, best: Solution, threshold: float) -> float:
    """A total utility from which `best` would not be worth another change."""
    total = grid.total_utility(best.spans)
    doubt = min(grid.score(best.bound) / grid.score(total) - 1, _UNPROVEN_SACRIFICE)
    return grid.scaled_utility(total, 1 / (1 + max(threshold, doubt, _LEAST_SACRIFICE)))


def _spare_radios(
    grid: Grid, method: Method, budget: Budget, best: list[Span], repaired: Repair, least: float
) -> list[Span]:
    """Solve again with a price on each move, for a total utility above `least` with fewer moves than `best`.

    All the moves of `best` together are priced at less than its lead over `least`, so whatever is better at
    that price stays above `least`.
    """
    running = repaired.untouched
    best = undo_idle_moves(grid, best, running)
    moved, total = len(running.difference(best)), grid.total_utility(best)
    if method == "paper" or not moved:
        return best
    anchors = Anchors(running, (total - least) / (moved + 1))
    calmer = undo_idle_moves(grid, run_anchored(method, grid, budget, repaired.spans, best, anchors), running)
    fewer = radios_moved(running, calmer) < radios_moved(running, best)
    return calmer if fewer and grid.total_utility(calmer) > least else best


def _gain(grid: Grid, spans: list[Span], baseline: list[Span]) -> float:
    new, old = (grid.score(grid.total_utility(side)) for side in (spans, baseline))
    return max(new / old - 1, 0.0) if old > 0 else math.inf if new > 0 else 0.0


def _rounded(grants: Iterable[Grant]) -> list[Grant]:
    """To the hertz, so that a grant that went through a file or a radio still equals itself."""
    return [Grant(grant.ap, round(grant.low_mhz, 6), round(grant.high_mhz, 6)) for grant in grants]
