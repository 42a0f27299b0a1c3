"""From a problem to a checked allocation."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import get_args

from alloc.config import Method, Objective
from alloc.grid.cells import Grid, build_grid, to_grants
from alloc.objectives import fairness_index, rates_mbps
from alloc.outcomes import describe_aps
from alloc.problem import Grant, Problem, checked_grants, with_matching_ids
from alloc.result import Allocation, AllocationChange
from alloc.running.change import carry_on
from alloc.solvers.budget import Budget, Timer
from alloc.solvers.methods import run_method
from alloc.validator import require_legal
from wscore.arguments import check_choice, check_count, check_range

DEFAULT_TIME_LIMIT_S = 5.0
DEFAULT_THRESHOLD = 0.05
MAX_ITERATIONS = 10**15
_TIME_LIMIT_RANGE_S = (1e-6, 365 * 86400.0)
# Whoever adds up the same rates in another order must still come out under the bound.
_ROUNDING = 1e-12


def solve(
    problem: Problem,
    objective: Objective = "pf",
    method: Method = "search",
    *,
    time_limit_s: float | None = None,
    iterations: int | None = None,
    seed: int = 0,
    previous: Iterable[Grant] | None = None,
    threshold: float = DEFAULT_THRESHOLD,
    on_progress: Callable[[float], None] | None = None,
    on_note: Callable[[str], None] | None = None,
) -> Allocation:
    """Allocate spectrum. The grants have passed the validator.

    The solve takes at most `time_limit_s`: 5 s unless `iterations` is given, which counts the search's
    moves instead and makes the result depend on `seed` alone. `paper` has no limit unless given one, since a
    run that is cut short is not the paper's algorithm.

    With `previous`, the running grants stay unless they have become illegal or the score can rise by more
    than the share `threshold`. They may name APs and whitespaces that are gone. An infinite `threshold`
    asks for the repair alone, which takes milliseconds.
    """
    check_settings(objective, method, time_limit_s, iterations, seed, threshold)
    running = None if previous is None else checked_grants("previous", previous)
    running = running and tuple(with_matching_ids(problem, running))
    timed = iterations is None and method != "paper"
    timer = Timer(time_limit_s or (DEFAULT_TIME_LIMIT_S if timed else math.inf))
    grid = build_grid(problem, objective)
    budget = Budget(timer, _stop_solving_at_s(grid, timer), iterations, seed)
    budget = replace(budget, on_progress=on_progress or budget.on_progress, on_note=on_note or budget.on_note)
    if running is None:
        solution, change = run_method(method, grid, budget), None
    else:
        solution, change = carry_on(problem, grid, method, budget, running, threshold)

    grants = to_grants(problem, grid, solution.spans)
    require_legal(problem, grants)
    total, rates = grid.total_utility(solution.spans), rates_mbps(problem, grants)
    proven = total >= grid.good_enough(solution.bound)
    return Allocation(
        problem=problem,
        objective=objective,
        method="repair" if change and math.isinf(threshold) else method,
        grants=grants,
        score=grid.score(total),
        upper_bound=grid.score(max(solution.bound, total)) * (1 + _ROUNDING),
        proven=proven,
        fairness=fairness_index(grid.demand_mbps, rates),
        aps=describe_aps(problem, grid, solution.spans, rates, _why_passed_over(method, change)),
        change=change,
        warnings=solution.warnings,
        elapsed_s=timer.used_s,
    )


def check_settings(
    objective: str,
    method: str,
    time_limit_s: float | None,
    iterations: int | None,
    seed: int,
    threshold: float,
) -> None:
    check_choice("objective", objective, get_args(Objective))
    check_choice("method", method, get_args(Method))
    check_range("--time-limit", time_limit_s, *_TIME_LIMIT_RANGE_S, "s")
    check_count("--iterations", iterations, 0, MAX_ITERATIONS)
    check_count("--seed", seed, 0, 2**64 - 1)
    check_range("--min-gain", threshold, 0, math.inf)


def _stop_solving_at_s(grid: Grid, timer: Timer) -> float:
    """Leave time to check and describe the result, which takes several times as long as setting up did."""
    _ = grid.graph
    return timer.limit_s * 0.98 - 0.005 - min(8 * timer.used_s, timer.limit_s / 2)


def _why_passed_over(method: Method, change: AllocationChange | None) -> str:
    if change and math.isinf(change.min_gain):
        return "a repair moves only the grants that have become illegal"
    if change:
        return "the gain does not justify a change"
    return "the paper's algorithm leaves it unused" if method == "paper" else "the solve ended first"
