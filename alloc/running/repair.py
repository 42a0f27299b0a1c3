"""Carrying a running allocation over to a changed problem, with as few retunes as can be."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from alloc.grid.cells import Grid, Span
from alloc.grid.layout import Layout, cells_between
from alloc.problem import Grant, Problem
from alloc.validator import SLACK_MHZ, Violation, find_violations


@dataclass(frozen=True)
class Repair:
    """`spans` is legal. `untouched` are those of its spans that were already running."""

    spans: list[Span]
    untouched: frozenset[Span]
    faults: tuple[Violation, ...]


def repair(problem: Problem, grid: Grid, previous: Sequence[Grant]) -> Repair:
    """Keep every grant that can stay, and move the radios of the others to what is left free."""
    faults = find_violations(problem, previous)
    quarrels = Counter(grant for fault in faults for grant in fault.grants)
    layout = Layout(grid)
    known = [grant for grant in previous if grant.ap in problem.ap_index]
    covered = dict(zip(known, _covered_cells(problem, grid, known), strict=True))
    displaced = []
    # Of grants that rule each other out, those in the fewest quarrels stay, and then the widest.
    for grant in sorted(known, key=lambda grant: (quarrels[grant], -grant.width_mhz, grant)):
        span = covered[grant]
        if not quarrels[grant] or (_is_exactly(grid, span, grant) and layout.fits(span)):
            layout.add(span)
        else:
            displaced.append(span)
    untouched = frozenset(layout.spans())
    _rehouse(layout, sorted(displaced, key=lambda span: -grid.demand_mbps[span.ap]))
    return Repair(layout.spans(), untouched, faults)


def undo_idle_moves(grid: Grid, spans: Iterable[Span], running: Iterable[Span]) -> list[Span]:
    """Put each AP back on its running grants where they still fit and serve it as well."""
    layout = Layout(grid, spans)
    for ap, before in enumerate(Layout(grid, running).held):
        now = list(layout.held[ap])
        if set(before) <= set(now) or layout.utility(ap, before) < layout.utility(ap, now) * (1 - 1e-12):
            continue
        if not _swap(layout, ap, before):
            _swap(layout, ap, now)
    return layout.spans()


def _covered_cells(problem: Problem, grid: Grid, grants: Sequence[Grant]) -> list[Span]:
    """The whole cells under each grant. They can lie in several whitespaces, or be none."""
    starts = np.searchsorted(grid.edge_mhz, [grant.low_mhz - SLACK_MHZ for grant in grants])
    stops = np.searchsorted(grid.edge_mhz, [grant.high_mhz + SLACK_MHZ for grant in grants], "right") - 1
    # Where two whitespaces touch, the unusable cell between them has the same edge as the next one.
    spacers = grid.first_cell + grid.size
    starts += np.isin(starts, spacers)
    stops -= np.isin(stops - 1, spacers)
    return [
        Span(problem.ap_index[grant.ap], start, max(start, stop))
        for grant, start, stop in zip(grants, starts.tolist(), stops.tolist(), strict=True)
    ]


def _is_exactly(grid: Grid, span: Span, grant: Grant) -> bool:
    if span.start == span.stop:
        return False
    errors_mhz = grid.edge_mhz[span.start] - grant.low_mhz, grid.edge_mhz[span.stop] - grant.high_mhz
    return bool(max(map(abs, errors_mhz)) <= SLACK_MHZ)


def _rehouse(layout: Layout, displaced: Sequence[Span]) -> None:
    """Each radio first keeps what is left of its band, or else finds a narrow one. Then all spread out."""
    homeless = []
    placed = []
    for ap, start, stop in displaced:
        if layout.grow(ap, within=cells_between(start, stop)):
            placed.append(layout.held[ap][-1])
        else:
            homeless.append(ap)
    placed += [layout.held[ap][-1] for ap in homeless if layout.grow(ap, max_cells=layout.grid.min_cells)]
    for span in placed:
        layout.remove(span)
        layout.grow(span.ap)


def _swap(layout: Layout, ap: int, spans: Sequence[Span]) -> bool:
    for span in list(layout.held[ap]):
        layout.remove(span)
    for span in spans:
        if not layout.fits(span):
            return False
        layout.add(span)
    return True
