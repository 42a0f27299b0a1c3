"""The annealing schedule: how hot, how long, and when to stop. Importing this module loads numba."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numba.core import event

from alloc.grid.cells import Anchors, Grid, Span
from alloc.objectives import utilities
from alloc.solvers.budget import Budget
from alloc.solvers.search.kernel import run_moves
from alloc.solvers.search.state import BEST, NOW, best_spans, build_state

# In units of what a typical AP would lose with half of its rate.
_HOT, _COLD, _HOPE = 0.28, 0.012, 0.8
# With anchors, a start too cool to melt the running allocation.
_WARM = 0.14
# Moves for each AP. Beyond one cooling's worth, starting again gains more than cooling more slowly.
_DESCENT, _COOLING = 20, 60_000
_TEMPERATURE_STEPS = 100
_BATCH_S = 0.005

COMPILE_NOTE = "Compiling the search, which takes a few seconds. This happens once."


def anneal(
    grid: Grid, start: Iterable[Span], anchors: Anchors, budget: Budget, enough: Callable[[], float]
) -> list[Span]:
    """The best spans found, never worse than `start`. It stops once their worth reaches `enough()`."""
    run = _Run(grid, start, anchors, budget, enough)
    descent_moves = _DESCENT * len(run.state.movers)
    run.cool(0.0, 0.0, math.inf, budget.part(0.3), descent_moves)
    rates_mbps = grid.rates_mbps(best_spans(run.state))
    if grid.objective == "cm":
        rates_mbps = np.minimum(rates_mbps, grid.demand_mbps)
    full, half = (utilities(grid.objective, grid.demand_mbps, rates_mbps * share) for share in (1.0, 0.5))
    unit = float((full - half).sum()) / max(int(np.count_nonzero(full)), 1)
    hot = _WARM if anchors.spans else _HOT
    annealing = budget.part(0.98)
    while not run.finished(annealing):
        run.cool(hot * unit, _COLD * unit, _HOPE * unit, annealing, _COOLING * len(run.state.movers))
    # APs that count for little are still hot at the end. A last descent hands them what is free.
    run.go_back_to_best()
    run.cool(0.0, 0.0, math.inf, budget, 10 * descent_moves)
    return best_spans(run.state)


class _Run:
    def __init__(
        self, grid: Grid, start: Iterable[Span], anchors: Anchors, budget: Budget, enough: Callable[[], float]
    ) -> None:
        self.state = build_state(grid, start, anchors, budget.seed)
        self._enough = enough
        self._moves = 0
        self._batch = 64
        with event.install_listener("numba:compile", _CompileWatch(budget)):
            run_moves(self.state, 0, 0, 0.0, 0.0)

    def finished(self, budget: Budget) -> bool:
        spent = budget.iterations is not None and self._moves >= budget.iterations
        return spent or budget.expired or bool(self.state.totals[BEST] >= self._enough())

    def cool(self, hot: float, cold: float, hope: float, budget: Budget, most_moves: int) -> None:
        """Go from `hot` to `cold` in `most_moves`, or in what is left of `budget` if that is less."""
        first, time_s = self._moves, budget.left_s
        moves = most_moves if budget.iterations is None else min(most_moves, budget.iterations - first)
        for step in range(1, _TEMPERATURE_STEPS + 1):
            share = step / _TEMPERATURE_STEPS
            last = first + math.ceil(moves * share)
            while self._moves < last and budget.left_s > (time_s * (1 - share) if time_s < math.inf else 0):
                self._run_batch(last, hot ** (1 - share) * cold**share, hope, budget)
            if self.finished(budget):
                return

    def go_back_to_best(self) -> None:
        self.state.rows[NOW] = self.state.rows[BEST]
        run_moves(self.state, 0, 0, 0.0, 0.0)

    def _run_batch(self, last: int, temperature: float, hope: float, budget: Budget) -> None:
        """Batches stay short, for the clock and for Ctrl-C. Their length has no effect on the moves."""
        moves, began_s = min(self._batch, last - self._moves), budget.timer.used_s
        run_moves(self.state, self._moves + 1, moves, temperature, hope)
        self._moves += moves
        if budget.timer.used_s - began_s > min(_BATCH_S, budget.timer.limit_s / (3 * _TEMPERATURE_STEPS)):
            self._batch = max(self._batch // 2, 1)
        elif moves == self._batch:
            self._batch *= 2
        budget.report_progress(self._moves)


class _CompileWatch(event.Listener):
    """Announces a compile, and keeps it off the clock. Loading from the cache is not one."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._depth = 0
        self._began_s = 0.0

    def on_start(self, event: Any) -> None:
        if self._depth == 0:
            self._began_s = self._budget.timer.used_s
            self._budget.on_note(COMPILE_NOTE)
        self._depth += 1

    def on_end(self, event: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._budget.timer.refund(self._budget.timer.used_s - self._began_s)
