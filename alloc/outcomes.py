"""Each AP's rate, and why an AP got no spectrum."""

from collections.abc import Iterable

from alloc.grid.cells import Grid, Span
from alloc.grid.layout import Layout, runs
from alloc.problem import Problem
from alloc.result import ApOutcome, Cause
from wscore.arrays import Floats

_MOST_NAMES = 4


def describe_aps(
    problem: Problem, grid: Grid, spans: Iterable[Span], rates_mbps: Floats, why_passed_over: str
) -> tuple[ApOutcome, ...]:
    """`why_passed_over` is the reason to give where a grant would still fit."""
    layout = Layout(grid, spans)
    return tuple(
        ApOutcome(ap.id, ap.demand_mbps, rate_mbps)
        if layout.held[index]
        else ApOutcome(ap.id, ap.demand_mbps, 0.0, *_why_nothing(problem, layout, index, why_passed_over))
        for index, (ap, rate_mbps) in enumerate(zip(problem.aps, rates_mbps.tolist(), strict=True))
    )


def _why_nothing(problem: Problem, layout: Layout, index: int, why_passed_over: str) -> tuple[Cause, str]:
    ap, grid = problem.aps[index], layout.grid
    narrowest = f"{grid.min_cells * problem.step_mhz:g} MHz"
    if ap.demand_mbps == 0:
        return "no-demand", "it has no demand"
    if ap.radios == 0:
        return "no-radio", "it has no radio"
    if not problem.whitespaces:
        return "no-whitespace", "there is no whitespace"
    if not len(grid.size):
        return "no-whitespace", f"no whitespace is {narrowest} wide"
    if grid.max_cells[index] < grid.min_cells:
        return "narrow-radio", f"its radios span {ap.max_width_mhz:g} MHz, and a grant needs {narrowest}"
    if not layout.open_cells(index):
        return "closed", f"no whitespace of {narrowest} or more is open to it"
    if any(stop - start >= grid.min_cells for start, stop in runs(layout.free_cells(index))):
        return "passed-over", f"spectrum is free for it, but {why_passed_over}"
    names = [problem.aps[other].id for other in sorted(layout.blockers(index))]
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return "crowded", f"no {narrowest} is clear of its neighbours ({', '.join(names[:_MOST_NAMES])}{more})"
