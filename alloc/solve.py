"""From a problem to a checked allocation."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from numbers import Integral
from typing import get_args

from alloc.bounds.alone import bound_alone
from alloc.budget import Budget, Timer
from alloc.grid import OPTIMALITY_TOLERANCE, Grid, Span, build_grid, to_grants
from alloc.methods import Solution, run_method
from alloc.objectives import Objective, fairness_index, rates_mbps
from alloc.outcomes import describe_aps
from alloc.problem import Grant, Problem
from alloc.repair import Repair, radios_moved, repair, undo_idle_moves
from alloc.result import Allocation, Change, Method
from alloc.validator import require_legal
from wscore.errors import InputError, suggest

DEFAULT_TIME_LIMIT_S = 5.0
DEFAULT_THRESHOLD = 0.05
MAX_ITERATIONS = 10**15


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
    moves instead and makes the result depend on `seed` alone.

    With `previous`, the running grants stay unless they have become illegal or the score can rise by more
    than the share `threshold`. They may name APs and whitespaces that are gone. An infinite `threshold`
    asks for the repair alone, which takes milliseconds.
    """
    check_settings(objective, method, time_limit_s, iterations, seed, threshold)
    timer = Timer(time_limit_s or (DEFAULT_TIME_LIMIT_S if iterations is None else math.inf))
    grid = build_grid(problem, objective)
    budget = Budget(timer, _stop_solving_at_s(grid, timer), iterations, seed)
    budget = replace(budget, on_progress=on_progress or budget.on_progress, on_note=on_note or budget.on_note)
    if previous is None:
        solution, change = run_method(method, grid, budget, []), None
    else:
        solution, change = _carry_on(problem, grid, method, budget, tuple(previous), threshold)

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
        upper_bound=grid.score(max(solution.bound, total)),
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
        raise InputError(f"the threshold is {threshold}", "Give a share of the score, such as 0.05 for 5%.")


def _stop_solving_at_s(grid: Grid, timer: Timer) -> float:
    """Leave time to check and describe the result, which takes a few times as long as setting up did."""
    _ = grid.graph
    return timer.limit_s * 0.98 - 0.005 - 4 * timer.used_s


def _carry_on(
    problem: Problem, grid: Grid, method: Method, budget: Budget, previous: Sequence[Grant], threshold: float
) -> tuple[Solution, Change]:
    repaired = repair(problem, grid, previous)
    solution = Solution(repaired.spans, bound_alone(grid))
    if math.isfinite(threshold):
        solution = run_method(method, grid, budget.part(0.6), repaired.spans)
    gain = _gain(grid, solution.spans, repaired.spans)
    improved = gain > max(threshold, OPTIMALITY_TOLERANCE)
    spans = (
        _spare_radios(grid, method, budget, solution.spans, repaired, threshold)
        if improved
        else repaired.spans
    )
    grants = to_grants(problem, grid, spans)
    rounded = [Grant(grant.ap, round(grant.low_mhz, 6), round(grant.high_mhz, 6)) for grant in previous]
    now = [Grant(grant.ap, round(grant.low_mhz, 6), round(grant.high_mhz, 6)) for grant in grants]
    change = Change(
        action="improved" if improved else "repaired" if repaired.faults else "kept",
        radios_moved=radios_moved(rounded, now),
        removed=tuple(sorted(set(rounded) - set(now))),
        added=tuple(sorted(set(now) - set(rounded))),
        faults=tuple(map(str, repaired.faults)),
        gain=gain,
        threshold=threshold,
    )
    return replace(solution, spans=spans), change


def _spare_radios(
    grid: Grid, method: Method, budget: Budget, best: list[Span], repaired: Repair, threshold: float
) -> list[Span]:
    return undo_idle_moves(grid, best, repaired.untouched)


def _gain(grid: Grid, spans: list[Span], baseline: list[Span]) -> float:
    new, old = (grid.score(grid.total_utility(side)) for side in (spans, baseline))
    return max(new / old - 1, 0.0) if old > 0 else math.inf if new > 0 else 0.0


def _why_passed_over(method: Method, change: Change | None) -> str:
    if change:
        return "the gain does not justify a change"
    return "the paper's algorithm leaves it unused" if method == "paper" else "the solve ended first"
