"""From a problem to a checked allocation."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from numbers import Integral
from typing import get_args

from alloc.grid.cells import Grid, build_grid, to_grants
from alloc.objectives import Objective, fairness_index, rates_mbps
from alloc.outcomes import describe_aps
from alloc.problem import Grant, Problem
from alloc.result import Allocation, Change, Method
from alloc.running.change import carry_on
from alloc.solvers.budget import Budget, Timer
from alloc.solvers.methods import run_method
from alloc.validator import require_legal
from wscore.errors import InputError, suggest

DEFAULT_TIME_LIMIT_S = 5.0
DEFAULT_THRESHOLD = 0.05
MAX_ITERATIONS = 10**15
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
    timed = iterations is None and method != "paper"
    timer = Timer(time_limit_s or (DEFAULT_TIME_LIMIT_S if timed else math.inf))
    grid = build_grid(problem, objective)
    budget = Budget(timer, _stop_solving_at_s(grid, timer), iterations, seed)
    budget = replace(budget, on_progress=on_progress or budget.on_progress, on_note=on_note or budget.on_note)
    if previous is None:
        solution, change = run_method(method, grid, budget), None
    else:
        solution, change = carry_on(problem, grid, method, budget, tuple(previous), threshold)

    grants = to_grants(problem, grid, solution.spans)
    require_legal(problem, grants)
    total, rates = grid.total_utility(solution.spans), rates_mbps(problem, grants)
    proven = total >= grid.good_enough(solution.bound)
    return Allocation(
        problem=problem,
        objective=objective,
        method=method,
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
    for name, given, choices in (("objective", objective, Objective), ("method", method, Method)):
        if given not in get_args(choices):
            raise InputError(f"there is no {name} '{given}'", suggest(str(given), list(get_args(choices))))
    if time_limit_s is not None and not 0 < time_limit_s < math.inf:
        raise InputError(f"the time limit is {time_limit_s} s", "Give a finite time of more than zero.")
    for name, count, most in (("iterations", iterations or 0, MAX_ITERATIONS), ("seed", seed, 2**64 - 1)):
        if not isinstance(count, int | Integral) or not 0 <= count <= most:
            raise InputError(f"{name} is {count}", f"Give a whole number from 0 to {most:,}.")
    if not threshold >= 0:
        raise InputError(
            f"the minimum gain is {threshold}", "Give a share of the score, such as 0.05 for 5%."
        )


def _stop_solving_at_s(grid: Grid, timer: Timer) -> float:
    """Leave time to check and describe the result, which takes several times as long as setting up did."""
    _ = grid.graph
    return timer.limit_s * 0.98 - 0.005 - min(8 * timer.used_s, timer.limit_s / 2)


def _why_passed_over(method: Method, change: Change | None) -> str:
    if change:
        return "the gain does not justify a change"
    return "the paper's algorithm leaves it unused" if method == "paper" else "the solve ended first"
