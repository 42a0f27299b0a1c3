"""Changing a running allocation with few retunes: the threshold policy that Remark 3 suggests.

1. Repair: keep the running grants that are still legal, and move the others to free spectrum.
2. Solve, starting from the repaired grants. Keep those unless the score rises by more than `min_gain`.
3. If it does, solve again with a bonus for each grant that is kept, so that fewer radios retune.

With `serve_all`, step 1 also moves as few grants as it can to make room for APs that have none.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from alloc.assignment import Assignment, bin_mask
from alloc.grid import OPTIMALITY_TOLERANCE, BinSpan, Grid, KeepBonus, Solution, count_served, to_grants
from alloc.problem import Grant, Problem
from alloc.result import AllocationChange
from alloc.solvers.budget import Budget
from alloc.solvers.methods import MethodRunner
from alloc.validator import SLACK_MHZ, Violation, find_violations

# Even with a `min_gain` of 0, these shares of the score may be given up to retune fewer radios. The first
# breaks ties between optima. The second is about the difference between two runs of an unproven search.
_TIE_LOSS, _UNPROVEN_LOSS = 10 * OPTIMALITY_TOLERANCE, 0.01


def reallocate(
    problem: Problem, runner: MethodRunner, budget: Budget, previous: Sequence[Grant], min_gain: float
) -> tuple[Solution, AllocationChange]:
    """Return the allocation that follows the running grants `previous`, and how it differs from them.

    `min_gain` is a share of the score. If it is infinite, the grants are only repaired.
    """
    grid, violations = runner.grid, find_violations(problem, previous)
    repaired, kept = _repair(problem, grid, previous, violations)
    spans, improved = repaired, False
    solution = Solution(repaired, grid.interference_free_bound)
    share = 1.0 if runner.method == "paper" else 0.5
    if runner.serve_all:
        solution = runner.run(budget.part(share), repaired)
        if violations or count_served(solution.spans) > count_served(repaired):
            rest = budget.after(share).part(0.5 if math.isfinite(min_gain) else 1.0)
            spans = repaired = _serve_with_few_moves(runner, rest, solution.spans, repaired, kept)
    if math.isfinite(min_gain):
        cutoff = grid.scaled_utility(grid.total_utility(repaired), 1 + max(min_gain, OPTIMALITY_TOLERANCE))
        if not runner.serve_all:
            solution = runner.run(budget.part(share), repaired, cutoff)
        if improved := grid.total_utility(solution.spans) > cutoff:
            min_utility = max(cutoff, _min_stable_utility(grid, solution, min_gain))
            spans = _reduce_retunes(runner, budget.after(share), solution.spans, repaired, kept, min_utility)
    before, after = _rounded(previous), _rounded(to_grants(problem, grid, spans))
    change = AllocationChange(
        action="improved" if improved else "repaired" if violations or set(before) != set(after) else "kept",
        radios_moved=radios_moved(before, after),
        removed=tuple(sorted(set(before) - set(after))),
        added=tuple(sorted(set(after) - set(before))),
        faults=tuple(map(str, violations)),
        gain=_gain(grid, spans if improved else solution.spans, repaired),
        min_gain=min_gain,
    )
    return replace(solution, spans=spans), change


def radios_moved(before: Iterable[Grant | BinSpan], after: Iterable[Grant | BinSpan]) -> int:
    """Return how many radios must retune, start or stop to go from one allocation to another."""
    old, new = Counter(before), Counter(after)
    stopped, started = (Counter(grant.ap for grant in side.elements()) for side in (old - new, new - old))
    return (stopped | started).total()


def _repair(
    problem: Problem, grid: Grid, previous: Sequence[Grant], violations: Iterable[Violation]
) -> tuple[list[BinSpan], frozenset[BinSpan]]:
    """Keep each grant that can stay, and move the others. Return all the spans, and those that stayed."""
    violation_count = Counter(grant for violation in violations for grant in violation.grants)
    assignment = Assignment(grid)
    known = [grant for grant in previous if grant.ap in problem.ap_index]
    covered = dict(zip(known, _covered_bins(problem, grid, known), strict=True))
    displaced = []
    # Of grants that exclude each other, those in the fewest violations stay, and then the widest.
    for grant in sorted(known, key=lambda grant: (violation_count[grant], -grant.width_mhz, grant)):
        span = covered[grant]
        if not violation_count[grant] or (_has_same_edges(grid, span, grant) and assignment.fits(span)):
            assignment.add(span)
        else:
            displaced.append(span)
    kept = frozenset(assignment.spans())
    _reassign(assignment, sorted(displaced, key=lambda span: -grid.demand_mbps[span.ap]))
    return assignment.spans(), kept


def _serve_with_few_moves(
    runner: MethodRunner,
    budget: Budget,
    best: list[BinSpan],
    repaired: list[BinSpan],
    running: frozenset[BinSpan],
) -> list[BinSpan]:
    """Return spans that serve the most APs, then keep the most of `running`, and then score the highest."""
    bonus = KeepBonus(running, runner.grid.interference_free_bound)
    start = _undo_needless_moves(runner.grid, best, running)
    return runner.run_with_bonus(budget, start, repaired, bonus)


def _covered_bins(problem: Problem, grid: Grid, grants: Sequence[Grant]) -> list[BinSpan]:
    """Return the whole bins inside each grant. They can lie in several whitespaces, or be none."""
    starts = np.searchsorted(grid.edge_mhz, [grant.low_mhz - SLACK_MHZ for grant in grants])
    stops = np.searchsorted(grid.edge_mhz, [grant.high_mhz + SLACK_MHZ for grant in grants], "right") - 1
    # Where two whitespaces touch, the spacer bin between them has the same edge as the next bin.
    spacers = grid.first_bin + grid.bin_count
    starts += np.isin(starts, spacers)
    stops -= np.isin(stops - 1, spacers)
    return [
        BinSpan(problem.ap_index[grant.ap], start, max(start, stop))
        for grant, start, stop in zip(grants, starts.tolist(), stops.tolist(), strict=True)
    ]


def _has_same_edges(grid: Grid, span: BinSpan, grant: Grant) -> bool:
    """Return whether a span is exactly the grant, and not only the whole bins inside it."""
    if span.start == span.stop:
        return False
    errors_mhz = grid.edge_mhz[span.start] - grant.low_mhz, grid.edge_mhz[span.stop] - grant.high_mhz
    return bool(max(map(abs, errors_mhz)) <= SLACK_MHZ)


def _reassign(assignment: Assignment, displaced: Sequence[BinSpan]) -> None:
    """Find new spans for radios whose grants have become illegal.

    Each takes the free part of its old band, or else a span of the minimum width anywhere. Only when all have
    had that turn does each move to its best free span, so that an early one cannot take all the spectrum.
    """
    spans = [assignment.add_best_span(ap, within=bin_mask(start, stop)) for ap, start, stop in displaced]
    unplaced = [old.ap for old, new in zip(displaced, spans, strict=True) if not new]
    spans += [assignment.add_best_span(ap, max_bins=assignment.grid.min_bins) for ap in unplaced]
    for span in filter(None, spans):
        assignment.remove(span)
        assignment.add_best_span(span.ap)


def _min_stable_utility(grid: Grid, best: Solution, min_gain: float) -> float:
    """Return the least total utility that `best` exceeds by too little to justify another change.

    That is by `min_gain`, or by `_TIE_LOSS` or the unproven gap (up to `_UNPROVEN_LOSS`) if those are more.
    """
    total = grid.total_utility(best.spans)
    gap = min(grid.score(best.bound) / grid.score(total) - 1, _UNPROVEN_LOSS)
    return grid.scaled_utility(total, 1 / (1 + max(min_gain, gap, _TIE_LOSS)))


def _reduce_retunes(
    runner: MethodRunner,
    budget: Budget,
    best: list[BinSpan],
    repaired: list[BinSpan],
    running: frozenset[BinSpan],
    min_utility: float,
) -> list[BinSpan]:
    """Look for spans that keep more of `running` than `best` does, with a total utility above `min_utility`.

    If `best` has utility U and moves n spans, the bonus for each kept span is (U − min_utility) / (n + 1).
    Keeping all n then earns less than U − min_utility, so whatever beats `best` stays above `min_utility`.
    """
    grid = runner.grid
    best = _undo_needless_moves(grid, best, running)
    moved = len(running.difference(best))
    if runner.method == "paper" or not moved:
        return best
    bonus = KeepBonus(running, (grid.total_utility(best) - min_utility) / (moved + 1))
    found = _undo_needless_moves(grid, runner.run_with_bonus(budget, best, repaired, bonus), running)
    moves_fewer = radios_moved(running, found) < radios_moved(running, best)
    return found if moves_fewer and grid.total_utility(found) > min_utility else best


def _undo_needless_moves(grid: Grid, spans: Iterable[BinSpan], running: Iterable[BinSpan]) -> list[BinSpan]:
    """Put each AP back on its running spans if they still fit and give it no less utility."""
    assignment = Assignment(grid, spans)
    for ap, old in enumerate(Assignment(grid, running).held):
        new = list(assignment.held[ap])
        if set(old) <= set(new) or assignment.utility(ap, old) < assignment.utility(ap, new) * (1 - 1e-12):
            continue
        if not _replace_spans(assignment, ap, old):
            _replace_spans(assignment, ap, new)
    return assignment.spans()


def _replace_spans(assignment: Assignment, ap: int, spans: Sequence[BinSpan]) -> bool:
    """Give an AP `spans` in place of its own. Stop and return False at the first that does not fit."""
    assignment.clear(ap)
    for span in spans:
        if not assignment.fits(span):
            return False
        assignment.add(span)
    return True


def _gain(grid: Grid, spans: list[BinSpan], baseline: list[BinSpan]) -> float:
    """Return the rise in score over `baseline` as a share: 0 for a fall, and infinite for a rise from 0."""
    new, old = (grid.score(grid.total_utility(side)) for side in (spans, baseline))
    return max(new / old - 1, 0.0) if old > 0 else math.inf if new > 0 else 0.0


def _rounded(grants: Iterable[Grant]) -> list[Grant]:
    """Round the edges to 1 Hz, so that a grant that was stored or sent to a radio still compares equal."""
    return [Grant(grant.ap, round(grant.low_mhz, 6), round(grant.high_mhz, 6)) for grant in grants]
