"""An allocation being edited one grant at a time, in plain Python: quick to start, and always legal.

Sets of cells are integers with one bit for each cell.
"""

import math
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from alloc.grid.cells import Grid, Span
from alloc.objectives import utility


def cells_between(start: int, stop: int) -> int:
    return (1 << stop) - (1 << start)


def runs(cells: int) -> Iterator[tuple[int, int]]:
    """The start and stop of each run of cells."""
    while cells:
        lowest = cells & -cells
        carried = cells + lowest
        yield lowest.bit_length() - 1, (carried & -carried).bit_length() - 1
        cells &= carried


class Layout:
    def __init__(self, grid: Grid, spans: Iterable[Span] = ()) -> None:
        self.grid = grid
        self.held: list[list[Span]] = [[] for _ in range(grid.ap_count)]
        self._cells = [0] * grid.ap_count
        ends = zip(grid.first_cell.tolist(), (grid.first_cell + grid.size).tolist(), strict=True)
        self._space_cells = [cells_between(start, stop) for start, stop in ends]
        self._pattern_cells: dict[int, int] = {}
        for span in spans:
            self.add(span)

    def spans(self) -> list[Span]:
        return [span for held in self.held for span in held]

    def add(self, span: Span) -> None:
        self.held[span.ap].append(span)
        self._cells[span.ap] |= cells_between(span.start, span.stop)

    def remove(self, span: Span) -> None:
        self.held[span.ap].remove(span)
        self._cells[span.ap] &= ~cells_between(span.start, span.stop)

    def open_cells(self, ap: int) -> int:
        return self._in_spaces(self.grid.cell_mbps[ap].tolist())

    def blockers(self, ap: int) -> dict[int, int]:
        """The neighbours that hold cells in which they would interfere with `ap`, and those cells."""
        graph = self.grid.graph
        edges = slice(graph.offsets[ap], graph.offsets[ap + 1])
        found = {}
        for other, pattern in zip(
            graph.neighbour[edges].tolist(), graph.pattern[edges].tolist(), strict=True
        ):
            if pattern not in self._pattern_cells:
                self._pattern_cells[pattern] = self._in_spaces(graph.patterns[pattern].tolist())
            if cells := self._cells[other] & self._pattern_cells[pattern]:
                found[other] = cells
        return found

    def free_cells(self, ap: int) -> int:
        """Where one more radio of `ap` could go."""
        if len(self.held[ap]) >= self.grid.radios[ap]:
            return 0
        free = self.open_cells(ap)
        for cells in self.blockers(ap).values():
            free &= ~cells
        for _, start, stop in self.held[ap]:
            free &= ~cells_between(int(self.grid.guard_start[start]), int(self.grid.guard_stop[stop]))
        return free

    def fits(self, span: Span) -> bool:
        width_is_legal = self.grid.min_cells <= span.stop - span.start <= self.grid.max_cells[span.ap]
        return bool(width_is_legal) and not cells_between(span.start, span.stop) & ~self.free_cells(span.ap)

    def rate_mbps(self, spans: Iterable[Span]) -> float:
        grid = self.grid
        return sum(float(grid.cell_mbps[s.ap, grid.space_of[s.start]]) * (s.stop - s.start) for s in spans)

    def utility(self, ap: int, spans: Iterable[Span]) -> float:
        return utility(self.grid.objective, float(self.grid.demand_mbps[ap]), self.rate_mbps(spans))

    def grow(self, ap: int, within: int = -1, max_cells: float = math.inf) -> bool:
        """Give one idle radio the most useful free span among the cells `within`, if any is of use."""
        grid, held = self.grid, self.held[ap]
        unmet_mbps = float(grid.demand_mbps[ap]) - self.rate_mbps(held)
        best, best_worth = None, (self.utility(ap, held), 0)
        for start, stop in runs(self.free_cells(ap) & within):
            width = min(stop - start, int(grid.max_cells[ap]), max_cells)
            if width < grid.min_cells:
                continue
            if grid.objective == "cm":
                needed = min(unmet_mbps / float(grid.cell_mbps[ap, grid.space_of[start]]), width)
                width = math.ceil(max(needed - 1e-9, grid.min_cells))
            span = Span(ap, start, start + int(width))
            # Of equals, the one in the tightest gap leaves the most for others.
            worth = self.utility(ap, [*held, span]), start - stop
            if worth > best_worth:
                best, best_worth = span, worth
        if best:
            self.add(best)
        return best is not None

    def _in_spaces(self, chosen: Iterable[float]) -> int:
        return sum(cells for cells, wanted in zip(self._space_cells, chosen, strict=True) if wanted)


def trim_surplus(grid: Grid, spans: Iterable[Span], keep: Collection[Span]) -> list[Span]:
    """Give back spectrum that adds nothing to the score, so that no radio transmits for nothing."""
    spans = sorted(spans, key=lambda span: span.stop - span.start)
    wanted_mbps = grid.demand_mbps if grid.objective == "cm" else np.where(grid.demand_mbps > 0, np.inf, 0.0)
    rates_mbps = grid.rates_mbps(spans)
    surplus = (rates_mbps > wanted_mbps).tolist()
    trimmed = []
    for span in spans:
        ap, start, stop = span
        if surplus[ap] and span not in keep:
            cell_mbps = float(grid.cell_mbps[ap, grid.space_of[start]])
            others_mbps = float(rates_mbps[ap]) - cell_mbps * (stop - start)
            needed = (float(wanted_mbps[ap]) * (1 - 1e-12) - others_mbps) / cell_mbps
            useless = needed <= 0 or wanted_mbps[ap] == 0
            stop = start if useless else start + max(math.ceil(min(needed, stop - start)), grid.min_cells)
            rates_mbps[ap] = others_mbps + cell_mbps * (stop - start)
        if start < stop:
            trimmed.append(Span(ap, start, stop))
    return trimmed
