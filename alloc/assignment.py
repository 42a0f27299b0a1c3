"""Editing an allocation one span at a time. It is plain Python, so it needs no time to load.

A set of bins is a bit mask: an integer in which bit i stands for bin i.
"""

import math
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from alloc.grid import BinSpan, Grid
from alloc.objectives import utility


def bin_mask(start: int, stop: int) -> int:
    """Return the mask of the bins from `start` to `stop` − 1."""
    return (1 << stop) - (1 << start)


def contiguous_runs(mask: int) -> Iterator[tuple[int, int]]:
    """Yield the start and stop of each run of adjacent bins in a mask, from the lowest."""
    while mask:
        lowest = mask & -mask
        carried = mask + lowest  # The carry clears the lowest run, and sets the bit above it.
        yield lowest.bit_length() - 1, (carried & -carried).bit_length() - 1
        mask &= carried


class Assignment:
    """The spans that each AP holds, in `held`, and the bins that are still free for it."""

    def __init__(self, grid: Grid, spans: Iterable[BinSpan] = ()) -> None:
        self.grid = grid
        self.held: list[list[BinSpan]] = [[] for _ in range(grid.ap_count)]
        self._held_masks = [0] * grid.ap_count
        self._ever_held = np.zeros(grid.ap_count, np.bool_)
        stops = grid.first_bin + grid.bin_count
        self._space_masks = list(map(bin_mask, grid.first_bin.tolist(), stops.tolist()))
        self._pattern_masks: dict[int, int] = {}
        for span in spans:
            self.add(span)

    def spans(self) -> list[BinSpan]:
        """Return the spans of all APs."""
        return [span for held in self.held for span in held]

    def add(self, span: BinSpan) -> None:
        """Give a span to its AP, without checking that it `fits`."""
        self.held[span.ap].append(span)
        self._ever_held[span.ap] = True
        self._held_masks[span.ap] |= bin_mask(span.start, span.stop)

    def remove(self, span: BinSpan) -> None:
        """Take a span from its AP."""
        self.held[span.ap].remove(span)
        self._held_masks[span.ap] &= ~bin_mask(span.start, span.stop)

    def clear(self, ap: int) -> None:
        """Take all spans from an AP."""
        self.held[ap], self._held_masks[ap] = [], 0

    def open_bins(self, ap: int) -> int:
        """Return the mask of the bins that an AP may use."""
        return self._mask_of_spaces(self.grid.bin_mbps[ap].tolist()) & ~self.grid.closed_bins[ap]

    def interferers(self, ap: int) -> dict[int, int]:
        """Return the neighbours that hold bins in which they conflict with `ap`, each with those bins."""
        graph = self.grid.graph
        edges = slice(graph.offsets[ap], graph.offsets[ap + 1])
        # On a crowded site most neighbours hold nothing.
        holding = self._ever_held[graph.neighbour[edges]]
        neighbours, patterns = (
            graph.neighbour[edges][holding].tolist(),
            graph.pattern[edges][holding].tolist(),
        )
        found = {}
        for other, pattern in zip(neighbours, patterns, strict=True):
            if pattern not in self._pattern_masks:
                self._pattern_masks[pattern] = self._mask_of_spaces(graph.patterns[pattern].tolist())
            if mask := self._held_masks[other] & self._pattern_masks[pattern]:
                found[other] = mask
        return found

    def free_bins(self, ap: int) -> int:
        """Return the mask of the bins that an idle radio of `ap` may use under CCI and ACI, if it has one."""
        if len(self.held[ap]) >= self.grid.radios[ap]:
            return 0
        free = self.open_bins(ap)
        for mask in self.interferers(ap).values():
            free &= ~mask
        for _, start, stop in self.held[ap]:
            free &= ~bin_mask(int(self.grid.guard_start[start]), int(self.grid.guard_stop[stop]))
        return free

    def fits(self, span: BinSpan) -> bool:
        """Return whether adding a span would leave the allocation legal."""
        width_is_legal = self.grid.min_bins <= span.stop - span.start <= self.grid.max_bins[span.ap]
        return bool(width_is_legal) and not bin_mask(span.start, span.stop) & ~self.free_bins(span.ap)

    def utility(self, ap: int, spans: Iterable[BinSpan]) -> float:
        """Return the utility that an AP would have with `spans`."""
        return utility(self.grid.objective, float(self.grid.demand_mbps[ap]), self._rate_mbps(spans))

    def add_best_span(self, ap: int, within: int = -1, max_bins: float = math.inf) -> BinSpan | None:
        """Give an idle radio of `ap` the free span that raises its utility most, and return that span.

        The span lies in the mask `within`, and is at most `max_bins` wide. Returns None if no span helps.
        """
        grid, held = self.grid, self.held[ap]
        unmet_mbps = float(grid.demand_mbps[ap]) - self._rate_mbps(held)
        best, best_rank = None, (self.utility(ap, held), 0)
        for start, stop in contiguous_runs(self.free_bins(ap) & within):
            width = min(stop - start, int(grid.max_bins[ap]), max_bins)
            if width < grid.min_bins:
                continue
            if grid.objective == "cm":
                needed = min(unmet_mbps / float(grid.bin_mbps[ap, grid.whitespace_of[start]]), width)
                width = math.ceil(max(needed - 1e-9, grid.min_bins))
            span = BinSpan(ap, start, start + int(width))
            # At equal utility the narrowest run is chosen (best fit), which leaves wide runs to other APs.
            rank = self.utility(ap, [*held, span]), start - stop
            if rank > best_rank:
                best, best_rank = span, rank
        if best:
            self.add(best)
        return best

    def _rate_mbps(self, spans: Iterable[BinSpan]) -> float:
        bin_mbps, whitespace_of = self.grid.bin_mbps, self.grid.whitespace_of
        return sum(float(bin_mbps[ap, whitespace_of[start]]) * (stop - start) for ap, start, stop in spans)

    def _mask_of_spaces(self, chosen: Iterable[float]) -> int:
        """Return the mask of the whitespaces whose entry in `chosen` is not zero."""
        return sum(mask for mask, wanted in zip(self._space_masks, chosen, strict=True) if wanted)


def packed_low(grid: Grid, spans: Iterable[BinSpan]) -> list[BinSpan]:
    """Move each span to the lowest free place where its rate is no lower."""
    assignment = Assignment(grid, spans)
    for span in sorted(assignment.spans(), key=lambda span: (span.start, span.ap)):
        assignment.remove(span)
        width, bin_mbps = span.stop - span.start, grid.bin_mbps[span.ap]
        start = next(
            start
            for start, stop in contiguous_runs(assignment.free_bins(span.ap))
            if stop - start >= width
            and bin_mbps[grid.whitespace_of[start]] >= bin_mbps[grid.whitespace_of[span.start]]
        )
        assignment.add(BinSpan(span.ap, start, start + width))
    return assignment.spans()


def trim_surplus(grid: Grid, spans: Iterable[BinSpan], keep: Collection[BinSpan]) -> list[BinSpan]:
    """Narrow or drop the spans that carry more than adds to the score, apart from those in `keep`.

    The surplus is the rate above the demand under `cm`, and any rate of an AP with no demand under `pf`.
    """
    spans = sorted(spans, key=lambda span: span.stop - span.start)
    wanted_mbps = grid.demand_mbps if grid.objective == "cm" else np.where(grid.demand_mbps > 0, np.inf, 0.0)
    rates_mbps = grid.rates_mbps(spans)
    has_surplus = (rates_mbps > wanted_mbps).tolist()
    trimmed = []
    for span in spans:
        ap, start, stop = span
        if has_surplus[ap] and span not in keep:
            bin_mbps = float(grid.bin_mbps[ap, grid.whitespace_of[start]])
            others_mbps = float(rates_mbps[ap]) - bin_mbps * (stop - start)
            needed = (float(wanted_mbps[ap]) * (1 - 1e-12) - others_mbps) / bin_mbps
            useless = needed <= 0 or wanted_mbps[ap] == 0
            stop = start if useless else start + max(math.ceil(min(needed, stop - start)), grid.min_bins)
            rates_mbps[ap] = others_mbps + bin_mbps * (stop - start)
        if start < stop:
            trimmed.append(BinSpan(ap, start, stop))
    return trimmed
