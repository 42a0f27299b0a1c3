"""The methods `search`, `exact` and `paper`: which solvers each one runs, in what order and for how long.

- `search`: the greedy solver, HiGHS if the problem is small or medium, the Lagrangian bound, and annealing.
- `exact`: the same, but HiGHS runs on a problem of any size, and annealing gets less of the time.
- `paper`: Algorithms 1-3. HiGHS, on a small problem, and the Lagrangian relaxation give only the bound.

HiGHS runs in a second process, beside the others. Each step is skipped once the best allocation reaches the
bound. So a small problem never compiles the annealer, and a large one does not wait for HiGHS.
"""

import math
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace

from alloc.assignment import trim_surplus
from alloc.config import Method
from alloc.grid import NO_BONUS, BinSpan, Grid, KeepBonus, Solution, count_served
from alloc.solvers.budget import Budget
from alloc.solvers.exact import MilpLimits, solve_exactly
from alloc.solvers.greedy import allocate_greedily
from alloc.solvers.loader import SolverLoader
from alloc.solvers.milp import count_shapes
from alloc.solvers.paper import allocate_as_paper
from alloc.solvers.worker import WorkerJob, WorkerPool
from wscore.units import counted

MORE_TIME = "Allow more time."
"""The advice that ends each warning about the time limit."""

# The largest problems that count as small and as medium, by APs and by `milp.SpanShape`s.
_SMALL_APS, _MEDIUM_APS = 16, 80
_SMALL_SHAPES, _MEDIUM_SHAPES, _MAX_SHAPES = 3_000, 10_000, 300_000
# The most candidate spans in a model: beside a search, on a small problem, and for `exact`.
_SEARCH_SPANS, _SMALL_SPANS, _EXACT_SPANS = 4_000, 30_000, 500_000
# How long HiGHS works on a small problem before the other solvers start.
_SMALL_WAIT_S = 2.5
# With less time than this, the search runs before the bound.
_SHORT_BUDGET_S = 2.0
# The bound then gets only the time that is left after this.
_MIN_SEARCH_S = 0.9
_PAPER_BOUND_S = 5.0
# The greedy solver is plain Python. On more APs than this, the annealer's first descent is quicker.
_MAX_GREEDY_APS = 500
# With more neighbours for each AP than this, a move takes so long that the greedy solver is quicker again.
_DENSE_DEGREE = 100
_POLL_S = 0.05
# To serve one more AP, up to this many running grants may move.
_MOVES_PER_SERVED_AP = 10
_NOTABLE_LOSS = 0.01
# HiGHS is told to stop a little early, since what it has found is lost if it is killed.
_HIGHS_TIME_SHARE = 0.9
_ITERATIONS_PER_NODE = 1000
_MAX_NODES = 2**30  # HiGHS keeps its limit in 32 bits.


class BestSolution:
    """The best spans and the lowest upper bound so far, from any solver, including a running HiGHS job.

    Spans are compared by value: total utility plus `bonus`. The caller needs no value under `cutoff`.
    """

    def __init__(self, grid: Grid, bonus: KeepBonus = NO_BONUS, cutoff: float = -math.inf) -> None:
        self.bonus = bonus
        self.spans: list[BinSpan] = []
        self.bound = grid.interference_free_bound + bonus.highest(grid)
        self.warnings: list[str] = []
        self._grid, self._cutoff = grid, cutoff
        self._value = -math.inf
        self._job: WorkerJob[Solution] | None = None
        self._last_report: Solution | None = None

    def update_spans(self, spans: Sequence[BinSpan]) -> None:
        """Take legal spans if their value is the highest so far."""
        if (value := self._grid.total_utility(spans) + self.bonus.earned(spans)) > self._value:
            self.spans, self._value = list(spans), value

    def update_bound(self, bound: float) -> None:
        """Take an upper bound if it is the lowest so far."""
        self.bound = min(self.bound, bound)

    def target(self) -> float:
        """Return the value at which a search may stop, or minus infinity if none is needed any more."""
        self._read_report()
        optimal = self._grid.optimality_threshold(self.bound)
        return -math.inf if self._value >= optimal or self.bound <= self._cutoff else optimal

    @property
    def is_final(self) -> bool:
        """Whether the spans are proven optimal, or the bound shows that none can pass the cutoff."""
        return self.target() == -math.inf

    def start_highs(self, workers: WorkerPool, budget: Budget, max_spans: int) -> None:
        """Start the exact solver in a second process, on models of at most `max_spans` candidate spans."""
        nodes = None
        if budget.iterations is not None:
            nodes = 1 + min(budget.iterations // _ITERATIONS_PER_NODE, _MAX_NODES)
        limits = MilpLimits(time.time() + budget.left_s * _HIGHS_TIME_SHARE, nodes, max_spans)
        self._job = WorkerJob(workers, solve_exactly, self._grid, self.spans, self.bonus, limits)

    def wait_for_highs(self, budget: Budget) -> None:
        """Wait until HiGHS ends, the solution is final, or the budget expires."""
        while self._job and not self._job.wait(min(budget.left_s, _POLL_S)):
            # With `iterations` the result must repeat, so it must not depend on which report a poll sees.
            if budget.expired() or (self.is_final and budget.iterations is None):
                break
        self._read_report()

    def close(self) -> None:
        """Stop HiGHS, and add a warning if it failed."""
        if self._job:
            # A job ends just after its last report. Its process can then be used again, and is not killed.
            if self.is_final:
                self._job.wait(_POLL_S / 5)
            self._job.close()
            if self._job.failure:
                self.warnings.append(f"HiGHS failed ({self._job.failure}), so the bound may be loose.")

    def _read_report(self) -> None:
        if self._job and (report := self._job.latest) and report is not self._last_report:
            self._last_report = report
            self.update_spans(report.spans)
            self.update_bound(report.bound)


@dataclass(frozen=True)
class MethodRunner:
    """Runs the solvers of one method on one grid.

    Which solvers run depends only on the method, the grid's size, the budget and the state of `loader`.
    """

    method: Method
    grid: Grid
    loader: SolverLoader
    serve_all: bool = False
    """Whether more APs with a grant come before a higher score."""

    def run(self, budget: Budget, start: Sequence[BinSpan] = (), cutoff: float = -math.inf) -> Solution:
        """Solve from the legal spans `start`. It may stop once no total utility can exceed `cutoff`.

        With `serve_all`, a second solve follows if the first leaves an AP out. The bound then holds for
        the allocations that serve as many APs.
        """
        if not self.serve_all:
            return self._run_once(budget, start, cutoff)
        solution = self._run_once(budget.part(0.5), start, cutoff)
        if count_served(solution.spans) == self.grid.servable_count:
            return solution
        better = max(list(start), solution.spans, key=count_served)
        served = self._solve_with_bonus(budget.after(0.5), better, None, NO_BONUS)
        total, first_total = map(self.grid.total_utility, (served.spans, solution.spans))
        bound, warnings = min(solution.bound, served.bound), solution.warnings
        more = count_served(served.spans) - count_served(solution.spans)
        if more > 0 and bound >= first_total:
            loss = 1 - self.grid.score(total) / self.grid.score(first_total)
            cost = f"Serving {counted(more, 'more AP')} lowers the score by {loss:.0%}"
            warnings += (f"{cost}, which is part of the gap to the bound.",) * (loss > _NOTABLE_LOSS)
        return Solution(served.spans, bound, warnings)

    def _run_once(self, budget: Budget, start: Sequence[BinSpan], cutoff: float) -> Solution:
        with closing(BestSolution(self.grid, cutoff=cutoff)) as best:
            if self.method == "paper":
                spans = self._run_paper(best, budget)
            else:
                best.update_spans(start)
                if self.grid.ap_count <= _MAX_GREEDY_APS and not best.is_final:
                    best.update_spans(allocate_greedily(self.grid, budget))
                elif (
                    not best.is_final and len(self.grid.graph.neighbour) > _DENSE_DEGREE * self.grid.ap_count
                ):
                    best.update_spans(allocate_greedily(self.grid, Budget()))
                self._improve(best, budget)
                if not best.spans and not best.is_final:
                    # Setting up a large site can use all of the time, and it must still get an allocation.
                    best.update_spans(allocate_greedily(self.grid, Budget()))
        if self.method != "paper":
            spans = trim_surplus(self.grid, best.spans, frozenset(start))
        return Solution(spans, best.bound, tuple(best.warnings))

    def run_with_bonus(
        self, budget: Budget, start: list[BinSpan], running: list[BinSpan], bonus: KeepBonus
    ) -> list[BinSpan]:
        """Maximise the total utility plus `bonus`, searching from both `running` and `start`."""
        return self._solve_with_bonus(budget, start, running, bonus).spans

    def _solve_with_bonus(
        self, budget: Budget, start: list[BinSpan], running: list[BinSpan] | None, bonus: KeepBonus
    ) -> Solution:
        """Return the spans, and a bound on the total utility of those that earn as much bonus."""
        if self.serve_all:
            per_served_ap = max(self.grid.interference_free_bound, _MOVES_PER_SERVED_AP * bonus.per_span)
            bonus = replace(bonus, per_served_ap=per_served_ap)
        with closing(BestSolution(self.grid, bonus)) as best:
            best.update_spans(start)
            if running is not None and self.serve_all:
                best.update_spans(running)
            self._improve(best, budget, running)
        return Solution(
            trim_surplus(self.grid, best.spans, bonus.spans), best.bound - bonus.earned(best.spans)
        )

    def _run_paper(self, best: BestSolution, budget: Budget) -> list[BinSpan]:
        """Return the spans of the paper's algorithm. The other solvers run only to give `best` a bound."""
        spans, finished = allocate_as_paper(self.grid, budget.part(0.9))
        if not finished:
            best.warnings.append(f"The time limit cut the paper's algorithm short. {MORE_TIME}")
        best.update_spans(spans)
        if budget.iterations is None and math.isinf(budget.until_s):
            budget = budget.at_most(_PAPER_BOUND_S)
        if self._is_small() and self._start_highs(best, budget):
            best.wait_for_highs(_first_wait(budget))
        self._tighten_bound(best, budget, 1.0)
        return spans

    def _improve(self, best: BestSolution, budget: Budget, running: list[BinSpan] | None = None) -> None:
        """Run HiGHS, the Lagrangian bound and the annealer, as `search` and `exact` do."""
        timed, highs_started = budget.iterations is None, self._start_highs(best, budget)
        if highs_started and (self._is_small() or not timed):
            best.wait_for_highs(_first_wait(budget))
        bound_share = 0.3
        if timed and budget.left_s < _SHORT_BUDGET_S and self.loader.bound_startup_s:
            # Loading the bound takes much of the time, and the score matters more.
            searching = budget.at_most(max(budget.left_s - 2 * self.loader.bound_startup_s, _MIN_SEARCH_S))
            bound_share = 1.0 if self._anneal(best, searching, running) else 0.7
        if best.bonus == NO_BONUS:
            self._tighten_bound(best, budget, bound_share)
        if self.method == "exact" and highs_started and timed:
            # HiGHS is slow to find good allocations. One from the annealer often reaches its bound.
            self._anneal(best, budget.part(0.3), running)
            best.wait_for_highs(budget)
        if not self._anneal(best, budget, running) and not self.loader.annealer_loaded and running is None:
            # Only the solvers in plain Python can still run.
            best.update_spans(allocate_greedily(self.grid, budget))
            best.update_spans(allocate_as_paper(self.grid, budget)[0])
            best.wait_for_highs(budget)
            if not best.is_final and self.method == "search":
                best.warnings.append(f"The time limit was too short to load the search. {MORE_TIME}")

    def _is_small(self) -> bool:
        """Return whether HiGHS is likely to prove the optimum at once."""
        return self.grid.useful.any(axis=1).sum() <= _SMALL_APS and count_shapes(self.grid) <= _SMALL_SHAPES

    def _is_medium(self) -> bool:
        """Return whether HiGHS is likely to tighten the bound within seconds."""
        return self.grid.ap_count <= _MEDIUM_APS and count_shapes(self.grid) <= _MEDIUM_SHAPES

    def _start_highs(self, best: BestSolution, budget: Budget) -> bool:
        """Start HiGHS if the method, the problem's size and the budget call for it. Return whether it did."""
        timed = budget.iterations is None
        if best.is_final or budget.left_s < self.loader.highs_startup_s:
            return False
        if self.method == "exact":
            if count_shapes(self.grid) > _MAX_SHAPES:
                best.warnings.append("The problem is too large for an exact model, so it was only searched.")
                return False
            max_spans = _EXACT_SPANS
        elif self._is_small() and budget.iterations != 0:
            max_spans = _SMALL_SPANS if timed else _SEARCH_SPANS
        elif timed and budget.left_s > _SHORT_BUDGET_S and self._is_medium():
            max_spans = _SEARCH_SPANS
        else:
            return False
        best.start_highs(self.loader.workers, budget, max_spans)
        return True

    def _tighten_bound(self, best: BestSolution, budget: Budget, time_share: float) -> None:
        """Compute the Lagrangian bound, if it is needed and there is time to load it."""
        if not best.is_final and budget.left_s > self.loader.bound_startup_s:
            self.loader.load_bound()
            from alloc.solvers.lagrangian import lagrangian_bound

            best.update_bound(lagrangian_bound(self.grid, budget, time_share))

    def _anneal(self, best: BestSolution, budget: Budget, running: list[BinSpan] | None) -> bool:
        """Anneal from `running`, if given, and from the best spans. Return False if there was no time to."""
        if best.is_final or budget.iterations == 0:
            return True
        if budget.left_s <= self.loader.annealer_startup_s:
            return False
        self.loader.load_annealer()
        from alloc.solvers.annealing import anneal

        if running is not None:
            best.update_spans(anneal(self.grid, running, best.bonus, budget.part(0.5), best.target))
            budget = budget.after(0.5)
        best.update_spans(anneal(self.grid, best.spans, best.bonus, budget, best.target))
        return True


def _first_wait(budget: Budget) -> Budget:
    """Return how long to wait for HiGHS before the other solvers start.

    With `iterations`, HiGHS has a node limit and runs to its end, so that the result repeats.
    """
    half = budget.part(0.5)
    return half.at_most(_SMALL_WAIT_S) if budget.iterations is None else half
