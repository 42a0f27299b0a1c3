"""The exact solver: up to three models from `milp`, from the smallest to the full one.

1. The relaxation without positions gives an upper bound, and the widths that a good allocation has.
2. A positioned model with only those widths usually reaches that bound.
3. If it does not, the positioned model with all widths gives both the spans and the bound.
"""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from alloc.grid import BinSpan, Grid, KeepBonus, Solution
from alloc.solvers.cliques import find_cliques
from alloc.solvers.milp import AllocationMilp, MilpInputs, ShapesByAp, SpanShape, count_spans, useful_shapes


@dataclass(frozen=True)
class MilpLimits:
    """The limits of an exact solve."""

    deadline_s: float
    """A reading of `time.time`, which is the same in both processes."""
    max_nodes: int | None
    """Of branch and bound, for each model."""
    max_spans: int
    """A positioned model with more candidate spans than this is skipped."""


def solve_exactly(
    grid: Grid, start: list[BinSpan], bonus: KeepBonus, limits: MilpLimits
) -> Iterator[Solution]:
    """Yield the best spans and bound after each model is solved, until they meet or a limit is reached."""
    solver = _ExactSolver(grid, start, bonus, limits)
    all_shapes = _with_shapes_of(grid, useful_shapes(grid), bonus.spans)
    if bonus.spans:
        # The bonus depends on positions, which the relaxation lacks. `start` already has good widths.
        promising = [*start, *bonus.spans]
    else:
        yield from solver.solve(all_shapes, positioned=False, gives_bound=True, time_share=0.5)
        promising = solver.last_spans
    few_shapes = _with_shapes_of(grid, [[] for _ in all_shapes], promising)
    yield from solver.solve(few_shapes, positioned=True, gives_bound=False, time_share=0.4)
    yield from solver.solve(all_shapes, positioned=True, gives_bound=True, time_share=1.0)


def _with_shapes_of(grid: Grid, shapes: ShapesByAp, spans: Iterable[BinSpan]) -> ShapesByAp:
    """Return `shapes` with the shape of each span added for its AP."""
    merged = [set(own) for own in shapes]
    for ap, start, stop in spans:
        merged[ap].add(SpanShape(int(grid.whitespace_of[start]), stop - start))
    return [sorted(own) for own in merged]


class _ExactSolver:
    """Solves one model after another, and keeps the best spans and the lowest bound."""

    def __init__(self, grid: Grid, start: list[BinSpan], bonus: KeepBonus, limits: MilpLimits) -> None:
        self._grid, self._bonus, self._limits = grid, bonus, limits
        self._inputs = MilpInputs(grid, [find_cliques(pairs) for pairs in grid.conflicts], bonus)
        self._best = start
        self._bound = grid.interference_free_bound + bonus.highest(grid)
        self.last_spans: list[BinSpan] = []

    def solve(
        self, shapes: ShapesByAp, *, positioned: bool, gives_bound: bool, time_share: float
    ) -> Iterator[Solution]:
        """Solve one model, and again with more tangents while it overestimates the utility of its solution.

        Only a model that omits no useful shape `gives_bound` for the whole problem.
        """
        grid, limits = self._grid, self._limits
        if positioned and count_spans(grid, shapes) > limits.max_spans:
            return
        deadline_s = time.time() + (limits.deadline_s - time.time()) * time_share
        while time.time() < deadline_s and self._value(self._best) < grid.optimality_threshold(self._bound):
            model = AllocationMilp(self._inputs, shapes, positioned=positioned)
            result = model.program.maximise(self._bound, deadline_s - time.time(), limits.max_nodes)
            if result is None:
                return
            self.last_spans = model.spans(result.values)
            if positioned:
                self._best = max(self._best, self.last_spans, key=self._value)
            if gives_bound and math.isfinite(result.bound):
                self._bound = min(self._bound, result.bound)
            yield Solution(self._best, self._bound)
            # Half of the tolerance is left for the model that gives these spans their positions.
            converged = (
                2 * self._value(self.last_spans) >= grid.optimality_threshold(result.bound) + result.bound
            )
            if not model.refine_tangents(self.last_spans) or converged or not result.optimal:
                return

    def _value(self, spans: list[BinSpan]) -> float:
        return self._grid.total_utility(spans) + self._bonus.earned(spans)
