"""DivideSpectrum and Algorithm 3, PfMultWSMultRadio, with its counterpart for CM-WSA (Section 6.3)."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from alloc.grid.cells import Grid, Span
from alloc.objectives import utilities
from alloc.solvers.budget import Budget
from alloc.solvers.paper.clique import Bid, CapacityClique, FairClique
from alloc.solvers.paper.neighbourhoods import (
    Neighbourhoods,
    OutOfTimeError,
    Slices,
    best_neighbourhood_first,
)
from wscore.arrays import Bools, Floats

# The loop runs N_WS × ln(1/ε) times.
EPSILON = 0.05


@dataclass(frozen=True)
class Segment:
    """Part of the whitespace `space` that one radio could cover."""

    space: int
    start: int
    stop: int


def divide_spectrum(grid: Grid) -> list[Segment]:
    """Cut each whitespace into segments of the maximum width. A last one too narrow to use is dropped."""
    widest = max(int(grid.max_cells.max(initial=0)), grid.min_cells)
    return [
        Segment(space, start, min(start + widest, first + size))
        for space, (first, size) in enumerate(zip(grid.first_cell.tolist(), grid.size.tolist(), strict=True))
        for start in range(first, first + size - grid.min_cells + 1, widest)
    ]


def allocate_as_paper(grid: Grid, budget: Budget) -> tuple[list[Span], bool]:
    """The best allocation that the local search visits, and whether it ran to its end."""
    state = _State(grid)
    best: list[Span] = []
    visited = set()
    rounds = math.ceil(len(state.segments) * math.log(1 / EPSILON))
    for done in range(rounds):
        if math.isinf(budget.timer.limit_s):
            budget.on_progress(done / rounds)
        offers = []
        with suppress(OutOfTimeError):
            for segment in range(len(state.segments)):
                offers.append(state.offer(segment, budget))
        if offers:
            chosen = max(range(len(offers)), key=lambda segment: offers[segment][0])  # Step 9.
            state.reallocate(chosen, offers[chosen][1])
        spans = state.spans()
        # A step can lower the objective.
        best = max(best, spans, key=grid.total_utility)
        if len(offers) < len(state.segments):
            return best, False
        if (key := frozenset(spans)) in visited:
            break  # From here on the loop would only go round the same allocations.
        visited.add(key)
    return best, True


class _State:
    """The rates r_il, by AP and segment, and the cells behind them."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.segments = divide_spectrum(grid)
        self.rates_mbps = np.zeros((grid.ap_count, len(self.segments)))
        self.slices: list[Slices] = [{} for _ in self.segments]
        self._starts = np.array([segment.start for segment in self.segments])
        self._stops = np.array([segment.stop for segment in self.segments])
        self._neighbourhoods: dict[int, Neighbourhoods] = {}

    def offer(self, index: int, budget: Budget) -> tuple[float, Slices]:
        """Steps 4-7: a fresh allocation of one segment, and the objective that step 9 expects of it."""
        if budget.expired:
            raise OutOfTimeError
        grid, segment = self.grid, self.segments[index]
        width = segment.stop - segment.start
        others = self.rates_mbps.copy()
        others[:, index] = 0
        elsewhere_mbps = others.sum(axis=1)
        aps = np.flatnonzero(grid.useful[:, segment.space])
        columns = (
            grid.demand_mbps,
            grid.cell_mbps[:, segment.space],
            np.minimum(grid.max_cells, width),
            (others * self._to_give_up(index, others)).sum(axis=1),
            elsewhere_mbps,
        )
        bids = dict(zip(aps.tolist(), map(Bid, *(column[aps].tolist() for column in columns)), strict=True))
        clique = (FairClique if grid.objective == "pf" else CapacityClique)(bids, width, grid.min_cells)
        gain, slices = best_neighbourhood_first(self._near(segment.space), clique, lambda: budget.expired)
        return gain + float(utilities(grid.objective, grid.demand_mbps, elsewhere_mbps).sum()), slices

    def reallocate(self, index: int, slices: Slices) -> None:
        """Steps 10 and 11. Only the APs that gain spectrum here give up any elsewhere."""
        self.rates_mbps[:, index] = 0
        lost = self._to_give_up(index, self.rates_mbps)
        self.slices[index] = dict(slices)
        for ap, (start, stop) in slices.items():
            for other in np.flatnonzero(lost[ap]):
                self.rates_mbps[ap, other] = 0
                del self.slices[other][ap]
            self.rates_mbps[ap, index] = self.grid.cell_mbps[ap, self.segments[index].space] * (stop - start)

    def spans(self) -> list[Span]:
        return [
            Span(ap, segment.start + start, segment.start + stop)
            for segment, slices in zip(self.segments, self.slices, strict=True)
            for ap, (start, stop) in slices.items()
        ]

    def _to_give_up(self, index: int, others: Floats) -> Bools:
        """Eq. 17: by AP and segment, what must go if the AP is to use this one, for ACI or for a radio."""
        grid, segment = self.grid, self.segments[index]
        reach = grid.guard_start[segment.start], grid.guard_stop[segment.stop]
        held = others > 0
        lost: Bools = held & (self._stops > reach[0]) & (self._starts < reach[1])
        full = np.flatnonzero(held.any(axis=1) & ~lost.any(axis=1) & (held.sum(axis=1) >= grid.radios))
        lost[full, np.where(held, others, np.inf)[full].argmin(axis=1)] = True
        return lost

    def _near(self, space: int) -> Neighbourhoods:
        if space not in self._neighbourhoods:
            near = [[ap] for ap in range(self.grid.ap_count)]
            for a, b in self.grid.conflicts[space].tolist():
                near[a].append(b)
                near[b].append(a)
            self._neighbourhoods[space] = dict(enumerate(map(frozenset, near)))
        return self._neighbourhoods[space]
