"""The three methods: which solvers each one runs, in what order and for how long.

Each step is skipped once the best allocation meets the bound. So HiGHS settles a small problem before
numba is even imported, and the annealer meets a large one without waiting for HiGHS.
"""

import math
import sys
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from importlib import import_module

from alloc.config import Method
from alloc.grid.cells import NO_ANCHORS, Anchors, Grid, Span
from alloc.grid.layout import trim_surplus
from alloc.solvers.budget import Budget
from alloc.solvers.contest import Contest
from alloc.solvers.exact.shapes import count_shapes
from alloc.solvers.exact.worker import has_idle_process
from alloc.solvers.greedy import allocate_greedily
from alloc.solvers.paper.local_search import allocate_as_paper

# HiGHS usually proves a small problem at once, and tightens the bound of a medium one within seconds.
_SMALL_APS, _MEDIUM_APS = 16, 80
_SMALL_SHAPES, _MEDIUM_SHAPES, _MOST_SHAPES = 3_000, 10_000, 300_000
# The candidate spans that a model may have: beside a search, on a small problem, and for `exact`.
_FEW_SPANS, _MANY_SPANS, _MOST_SPANS = 4_000, 30_000, 500_000
# How long HiGHS has a small problem to itself.
_SMALL_WAIT_S = 2.5
# With less time than this, the score comes before the bound.
_HURRY_S = 2.0
_PAPER_BOUND_S = 5.0
_ANNEALER = "alloc.solvers.search.annealer"
# The greedy start is plain Python. On more APs, the annealer's first descent is quicker.
_MOST_GREEDY_APS = 500
# What it takes to start a process with scipy in it, to import numba, and to import scipy.sparse.
_HIGHS_START_S, _ANNEALER_START_S, _PRICES_START_S = 0.7, 0.5, 0.25
_IDLE_HIGHS_START_S = 0.02
MORE_TIME = "Give it longer."


@dataclass(frozen=True)
class Solution:
    spans: list[Span]
    bound: float
    warnings: tuple[str, ...] = ()


def load_search() -> None:
    """For a program that solves again and again, so that loading comes out of no solve's time limit."""
    import_module(_ANNEALER)


def run_method(
    method: Method, grid: Grid, budget: Budget, start: Sequence[Span] = (), hurdle: float = -math.inf
) -> Solution:
    """Solve, from the legal spans `start`. It may stop once no total utility above `hurdle` is possible."""
    with closing(Contest(grid, NO_ANCHORS, hurdle)) as contest:
        if method == "paper":
            spans = _run_paper(contest, budget)
        else:
            contest.offer(start)
            if grid.ap_count <= _MOST_GREEDY_APS and not contest.decided:
                contest.offer(allocate_greedily(grid, budget))
            _improve(method, contest, budget, None)
    if method != "paper":
        spans = trim_surplus(grid, contest.best, frozenset(start))
    return Solution(spans, contest.bound, tuple(contest.warnings))


def run_anchored(
    method: Method, grid: Grid, budget: Budget, running: list[Span], best: list[Span], anchors: Anchors
) -> list[Span]:
    """Spans that beat `best` once each anchor kept earns its price, looked for near it and near `running`."""
    with closing(Contest(grid, anchors)) as contest:
        contest.offer(best)
        _improve(method, contest, budget, running)
    return trim_surplus(grid, contest.best, anchors.spans)


def _run_paper(contest: Contest, budget: Budget) -> list[Span]:
    spans, finished = allocate_as_paper(contest.grid, budget.part(0.9))
    if not finished:
        contest.warnings.append(f"The time limit cut the paper's algorithm short. {MORE_TIME}")
    contest.offer(spans)
    if budget.iterations is None and math.isinf(budget.until_s):
        budget = replace(budget, until_s=budget.timer.used_s + _PAPER_BOUND_S)
    if _is_small(contest.grid) and _start_highs("paper", contest, budget):
        contest.wait_for_highs(_small_wait(budget))
    _bound_by_prices(contest, budget, 1.0)
    return spans


def _improve(method: Method, contest: Contest, budget: Budget, start: list[Span] | None) -> None:
    started = _start_highs(method, contest, budget)
    if started and (_is_small(contest.grid) or budget.iterations is not None):
        contest.wait_for_highs(_small_wait(budget))
    bound_share = 0.3
    if budget.iterations is None and budget.left_s < _HURRY_S and _ANNEALER not in sys.modules:
        # Loading the annealer takes much of the time, and the score matters more than the bound.
        bound_share = 1.0 if _anneal(contest, budget.part(0.85), start) else 0.7
    if not contest.anchors.spans:
        _bound_by_prices(contest, budget, bound_share)
    if method == "exact" and started and budget.iterations is None:
        # HiGHS is slow to find good allocations. One from the annealer often meets its bound.
        _anneal(contest, budget.part(0.3), start)
        contest.wait_for_highs(budget)
    if not _anneal(contest, budget, start) and _ANNEALER not in sys.modules and start is None:
        contest.offer(allocate_greedily(contest.grid, budget))
        contest.offer(allocate_as_paper(contest.grid, budget)[0])
        contest.wait_for_highs(budget)
        if not contest.decided and method == "search":
            contest.warnings.append(f"The time limit was too short to load the search. {MORE_TIME}")


def _is_small(grid: Grid) -> bool:
    return grid.useful.any(axis=1).sum() <= _SMALL_APS and count_shapes(grid) <= _SMALL_SHAPES


def _is_medium(grid: Grid) -> bool:
    return grid.ap_count <= _MEDIUM_APS and count_shapes(grid) <= _MEDIUM_SHAPES


def _small_wait(budget: Budget) -> Budget:
    """Under an iteration budget HiGHS has a node limit, and is heard out so that the result repeats."""
    half = budget.part(0.5)
    if budget.iterations is not None:
        return half
    return replace(half, until_s=min(half.until_s, budget.timer.used_s + _SMALL_WAIT_S))


def _start_highs(method: Method, contest: Contest, budget: Budget) -> bool:
    grid, counted = contest.grid, budget.iterations is not None
    if contest.decided or budget.left_s < (_IDLE_HIGHS_START_S if has_idle_process() else _HIGHS_START_S):
        return False
    if method == "exact":
        if count_shapes(grid) > _MOST_SHAPES:
            contest.warnings.append("The problem is too large for an exact model, so it was only searched.")
            return False
        contest.start_highs(budget, _MOST_SPANS)
    elif _is_small(grid) and budget.iterations != 0:
        contest.start_highs(budget, _FEW_SPANS if counted else _MANY_SPANS)
    elif not counted and budget.left_s > _HURRY_S and _is_medium(grid):
        contest.start_highs(budget, _FEW_SPANS)
    else:
        return False
    return True


def _has_time_for(module: str, start_s: float, budget: Budget) -> bool:
    return budget.left_s > (0 if module in sys.modules else start_s)


def _bound_by_prices(contest: Contest, budget: Budget, time_share: float) -> None:
    if not contest.decided and _has_time_for("scipy", _PRICES_START_S, budget):
        from alloc.solvers.bounds.prices import bound_by_prices

        contest.tighten(bound_by_prices(contest.grid, budget, time_share))


def _anneal(contest: Contest, budget: Budget, start: list[Span] | None) -> bool:
    """Returns False if annealing was called for, but there was no time to load it."""
    if contest.decided or budget.iterations == 0:
        return True
    if not _has_time_for(_ANNEALER, _ANNEALER_START_S, budget):
        return False
    from alloc.solvers.search.annealer import anneal

    if start is not None:
        contest.offer(anneal(contest.grid, start, contest.anchors, budget.part(0.5), contest.enough))
        budget = budget.after(0.5)
    contest.offer(anneal(contest.grid, contest.best, contest.anchors, budget, contest.enough))
    return True
