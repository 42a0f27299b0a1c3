"""Solving a problem: build its grid, run the method, validate the grants, and describe the result."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from alloc.assignment import Assignment, contiguous_runs, packed_low
from alloc.config import AllocateConfig
from alloc.grid import Grid, build_grid, to_grants
from alloc.objectives import fairness_index, rates_mbps
from alloc.problem import Grant, Problem, checked_grants, with_matching_ids
from alloc.reallocation import reallocate
from alloc.result import Allocation, ApOutcome, Cause
from alloc.solvers.budget import Budget, SolveTimer
from alloc.solvers.loader import SHARED_LOADER, SolverLoader
from alloc.solvers.methods import MethodRunner
from alloc.validator import require_legal

# The bound is raised by this share, so that a score summed in another order is still under it.
_BOUND_MARGIN = 1e-12
_MAX_NAMED_NEIGHBOURS = 4


def solve(
    problem: Problem,
    config: AllocateConfig,
    *,
    previous: Iterable[Grant] | None = None,
    on_progress: Callable[[float], None] | None = None,
    on_note: Callable[[str], None] | None = None,
    loader: SolverLoader = SHARED_LOADER,
) -> Allocation:
    """Solve PF-WSA or CM-WSA (Section 5.2.2). The grants that it returns have passed the validator.

    Args:
        problem: The APs and whitespaces.
        config: The objective, the method and the budget.
        previous: The running grants, which change as `alloc.reallocation` describes. They may name APs and
            whitespaces that are gone.
        on_progress: Called with the share of the work that is done, from 0 to 1.
        on_note: Called with the announcement of a first-run compile.
        loader: Records which solvers have been started, and so which fit in a short time limit.
    """
    running = None if previous is None else with_matching_ids(problem, checked_grants("previous", previous))
    timer = SolveTimer(config.effective_time_limit_s)
    grid = build_grid(problem, config.objective)
    budget = Budget(
        timer, _solver_deadline_s(grid, timer), config.iterations, config.seed, on_progress, on_note
    )
    runner = MethodRunner(config.method, grid, loader, config.serve_all)
    if running is None:
        solution, change = runner.run(budget), None
        if config.pack_low:
            solution = replace(solution, spans=packed_low(grid, solution.spans))
    else:
        solution, change = reallocate(problem, runner, budget, running, config.effective_min_gain)

    grants = to_grants(problem, grid, solution.spans)
    require_legal(problem, grants)
    total, rates = grid.total_utility(solution.spans), rates_mbps(problem, grants)
    assignment, why_unused = Assignment(grid, solution.spans), _why_unused(config, change is not None)
    return Allocation(
        problem=problem,
        objective=config.objective,
        method="repair" if change and config.repair_only and not config.serve_all else config.method,
        grants=grants,
        score=grid.score(total),
        upper_bound=grid.score(max(solution.bound, total)) * (1 + _BOUND_MARGIN),
        proven=total >= grid.optimality_threshold(solution.bound),
        fairness=fairness_index(grid.demand_mbps, rates),
        aps=tuple(
            ApOutcome(ap.id, ap.demand_mbps, rate_mbps)
            if assignment.held[index]
            else ApOutcome(ap.id, ap.demand_mbps, 0.0, *_why_no_grant(problem, assignment, index, why_unused))
            for index, (ap, rate_mbps) in enumerate(zip(problem.aps, rates.tolist(), strict=True))
        ),
        change=change,
        warnings=solution.warnings,
        elapsed_s=timer.used_s,
    )


def _solver_deadline_s(grid: Grid, timer: SolveTimer) -> float:
    """Return the timer reading at which the solvers must stop, to leave time for validating and describing.

    That takes several times as long as building the grid and its graph did.
    """
    _ = grid.graph
    return timer.limit_s * 0.98 - 0.005 - min(8 * timer.used_s, timer.limit_s / 2)


def _why_unused(config: AllocateConfig, has_previous: bool) -> str:
    """Return why spectrum that an AP could use may have been left free."""
    if has_previous and config.repair_only:
        return "a repair moves only the grants that have become illegal"
    if has_previous:
        return "the gain does not justify a change"
    return "the paper's algorithm leaves it unused" if config.method == "paper" else "the solve ended first"


def _why_no_grant(problem: Problem, assignment: Assignment, index: int, why_unused: str) -> tuple[Cause, str]:
    """Return why AP number `index` has no grant, as a fixed word and as a sentence."""
    ap, grid = problem.aps[index], assignment.grid
    min_width = f"{grid.min_bins * problem.step_mhz:g} MHz"
    if ap.demand_mbps == 0:
        return "no-demand", "it has no demand"
    if ap.radios == 0:
        return "no-radio", "it has no radio"
    if not problem.whitespaces:
        return "no-whitespace", "there is no whitespace"
    if not len(grid.bin_count):
        return "no-whitespace", f"no whitespace is {min_width} wide"
    if grid.max_bins[index] < grid.min_bins:
        return "narrow-radio", f"its radios span {ap.max_width_mhz:g} MHz, and a grant needs {min_width}"
    if not assignment.open_bins(index):
        return "closed", f"no whitespace of {min_width} or more is open to it"
    if any(stop - start >= grid.min_bins for start, stop in contiguous_runs(assignment.free_bins(index))):
        return "passed-over", f"spectrum is free for it, but {why_unused}"
    ids = [problem.aps[other].id for other in sorted(assignment.interferers(index))]
    more = f" and {len(ids) - _MAX_NAMED_NEIGHBOURS} more" if len(ids) > _MAX_NAMED_NEIGHBOURS else ""
    return (
        "crowded",
        f"no {min_width} is clear of its neighbours ({', '.join(ids[:_MAX_NAMED_NEIGHBOURS])}{more})",
    )
