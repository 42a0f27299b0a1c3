"""The algorithms of the paper's Section 6, kept as it gives them so that ours can be compared with them.

Algorithm 1 shares one whitespace within a clique. Algorithm 2 applies it to any conflict graph, and
Algorithm 3 applies that to many whitespaces and radios. Step numbers and symbols are the paper's, and widths
are in bins. docs/paper.md lists where this departs from the printed text.
"""

import heapq
import math
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from alloc.grid import BinSpan, Grid
from alloc.objectives import utilities
from alloc.solvers.budget import Budget
from wscore.arrays import Bools, Floats

EPSILON_Q = 0.01
"""ε_q, the quantisation step of the utility in Algorithm 1."""
EPSILON = 0.05
"""ε in Algorithm 3, whose loop runs N_WS·ln(1/ε) times."""

CliqueWidths: TypeAlias = tuple[float, dict[int, int]]
"""A clique's total utility TU, and the width of each AP that gets spectrum."""
Neighbourhoods: TypeAlias = Mapping[int, frozenset[int]]
"""By AP: N_uj, the APs that it conflicts with in one whitespace, and also itself."""
BinRanges: TypeAlias = dict[int, tuple[int, int]]
"""By AP: the start and stop of its span, counted from the first bin of the whitespace or segment."""


class UtilityParameters(NamedTuple):
    """The parameters of one AP's utility in one whitespace (Eq. 16 and 19), given its other grants."""

    demand_mbps: float
    """d."""
    bin_mbps: float
    """η, as the rate of one bin."""
    max_bins: int
    forfeit_mbps: float = 0.0
    """m (Eq. 17): the rate that it must give up elsewhere to use this whitespace."""
    elsewhere_mbps: float = 0.0
    """R − r: its rate in the other whitespaces."""


class UtilityLevel(NamedTuple):
    """A quantised utility ε_q·(1 + ε_q)^r, the width q(r) that reaches it, and the slope up to it."""

    slope: float
    bins: int
    utility: float


@lru_cache(maxsize=1 << 14)
def utility_levels(ap: UtilityParameters, min_bins: int) -> tuple[UtilityLevel, ...]:
    """Return an AP's quantised utilities, from its steepest first step up (Algorithm 1, steps 1-4, 9-14).

    The utility of a width b is d·ln(1 + (η·b − m)⁺ / (1 + R − r)) (Eq. 19). Widths are rounded up to whole
    bins, and levels that then share a width count as one.
    """
    bins_for: dict[float, int] = {}
    for bins in range(min_bins, ap.max_bins + 1):
        useful_mbps = max(ap.bin_mbps * bins - ap.forfeit_mbps, 0.0)
        utility = ap.demand_mbps * math.log1p(useful_mbps / (1 + ap.elsewhere_mbps))
        if utility >= EPSILON_Q:
            r = math.floor(math.log(utility / EPSILON_Q, 1 + EPSILON_Q))
            bins_for.setdefault(EPSILON_Q * (1 + EPSILON_Q) ** r, bins)
    first = max(bins_for, key=lambda utility: utility / bins_for[utility], default=math.inf)
    levels, last = [], UtilityLevel(0.0, 0, 0.0)
    for utility, bins in bins_for.items():
        if utility >= first:
            last = UtilityLevel((utility - last.utility) / (bins - last.bins), bins, utility)
            levels.append(last)
    return tuple(levels)


class PfCliqueAllocator:
    """Algorithm 1, PfSpecAllocClique, in a whitespace of `width` bins, for the APs in `candidates`."""

    def __init__(self, aps: Mapping[int, UtilityParameters], width: int, min_bins: int) -> None:
        self._width = width
        self._levels = {ap: levels for ap, own in aps.items() if (levels := utility_levels(own, min_bins))}
        self._first_steps = {ap: (-levels[0].slope, ap, 0) for ap, levels in self._levels.items()}
        self.candidates = frozenset(self._levels)

    def allocate(self, clique: Collection[int]) -> CliqueWidths:
        """Raise the AP with the steepest slope by one level, until the whitespace is full (steps 5-30)."""
        steps = sorted([self._first_steps[ap] for ap in clique])  # A sorted list is a heap.
        widths: dict[int, int] = {}
        used, total = 0, 0.0
        while used < self._width and steps:
            _, ap, index = heapq.heappop(steps)  # Step 16.
            levels = self._levels[ap]
            _, bins, utility = levels[index]
            used += bins - widths.get(ap, 0)
            if used > self._width:
                # Steps 24-30: the step that overran is undone, unless its AP alone has more utility.
                return (utility, {ap: bins}) if utility > total else (total, widths)
            total += utility - (levels[index - 1].utility if index else 0.0)
            widths[ap] = bins
            if index + 1 < len(levels):
                heapq.heappush(steps, (-levels[index + 1].slope, ap, index + 1))
        return total, widths


class CmCliqueAllocator:
    """The greedy steps of Section 6.2.2, in a whitespace of `width` bins, for the APs in `candidates`.

    The demand d in its formulas is the demand that the other whitespaces leave unmet.
    """

    def __init__(self, aps: Mapping[int, UtilityParameters], width: int, min_bins: int) -> None:
        self._aps, self._width, self._min_bins = aps, width, min_bins
        self._unmet_mbps = {ap: own.demand_mbps - own.elsewhere_mbps for ap, own in aps.items()}
        # b_max = (d + m) / η, the width that meets the demand.
        self._b_max = {
            ap: (self._unmet_mbps[ap] + own.forfeit_mbps) / own.bin_mbps
            for ap, own in aps.items()
            if self._capacity_mbps(ap, width) > 1e-9
        }
        self._ranks_by_width: dict[int, dict[int, tuple[float, int]]] = {}
        self.candidates = frozenset(self._b_max)

    def allocate(self, clique: Collection[int]) -> CliqueWidths:
        """Give b_max to each AP, in order of effective spectral efficiency, until the whitespace is full."""
        waiting = set(clique)
        widths: dict[int, int] = {}
        available, total = self._width, 0.0
        while waiting and available >= self._min_bins:
            ap = max(waiting, key=self._ranks(available).__getitem__)
            wanted = max(math.ceil(min(self._b_max[ap], available) - 1e-9), self._min_bins)
            bins = min(wanted, self._aps[ap].max_bins)
            if (gain := self._capacity_mbps(ap, bins)) <= 0:
                break
            waiting.remove(ap)
            widths[ap] = bins
            available -= bins
            total += gain
        return total, widths

    def _capacity_mbps(self, ap: int, bins: int) -> float:
        """Return C = min((η·b − m)⁺, d) for a width of b bins (Eq. 16)."""
        own = self._aps[ap]
        return min(max(own.bin_mbps * min(bins, own.max_bins) - own.forfeit_mbps, 0.0), self._unmet_mbps[ap])

    def _ranks(self, available: int) -> dict[int, tuple[float, int]]:
        """Rank the APs by ese = min(d / b_max, C(ABW) / ABW), where ABW is the width that is `available`."""
        if available not in self._ranks_by_width:
            self._ranks_by_width[available] = {
                ap: (min(self._unmet_mbps[ap] / b_max, self._capacity_mbps(ap, available) / available), -ap)
                for ap, b_max in self._b_max.items()
            }
        return self._ranks_by_width[available]


class _OutOfTimeError(Exception):
    """The time limit came before the algorithm's end."""


def best_neighbourhood_first(
    neighbours: Neighbourhoods,
    allocator: PfCliqueAllocator | CmCliqueAllocator,
    expired: Callable[[], bool] = lambda: False,
) -> tuple[float, BinRanges]:
    """Allocate one whitespace, to one radio of each AP, on any conflict graph (Algorithm 2).

    It serves the neighbourhood with the highest total utility, removes the APs served and their neighbours,
    and repeats. Returns the total utility and the bins of each AP served.
    """
    # Cached, because APs that are close together often have the same neighbourhood.
    plan = cache(partial(_allocate_neighbourhood, neighbours=neighbours, allocate=cache(allocator.allocate)))
    candidates = set(allocator.candidates)
    plans: dict[int, tuple[float, BinRanges]] = {}
    queue: list[tuple[float, int]] = []
    changed = set(candidates)
    total, granted = 0.0, {}
    while candidates:
        # Steps 3-15. A neighbourhood that lost no AP in the last pass would give the same plan again.
        for u in changed:
            if expired():
                raise _OutOfTimeError
            plans[u] = plan(neighbours[u] & candidates)
            heapq.heappush(queue, (-plans[u][0], u))
        negated, u = heapq.heappop(queue)  # Step 16. Entries that are out of date are skipped.
        while u not in candidates or plans[u][0] != -negated:
            negated, u = heapq.heappop(queue)
        utility, ranges = plans[u]
        total += utility
        granted.update(ranges)
        removed = {v for ap in ranges for v in neighbours[ap]} & candidates  # Step 17.
        candidates -= removed
        changed = {v for ap in removed for v in neighbours[ap]} & candidates
    return total, granted


def _allocate_neighbourhood(
    remaining: frozenset[int], neighbours: Neighbourhoods, allocate: Callable[[frozenset[int]], CliqueWidths]
) -> tuple[float, BinRanges]:
    """Return TU(u) and its allocation, for the candidates CN_uj around one AP (Algorithm 2, steps 4-14).

    Each set CN_uj ∩ N_vj is treated as a clique, and the one with the highest utility is served first.
    """
    total, ranges = 0.0, {}
    while remaining:
        cliques = [remaining & neighbours[v] for v in sorted(remaining)]
        totals = [allocate(clique)[0] for clique in cliques]
        best = cliques[totals.index(max(totals))]
        utility, widths = allocate(best)
        total += utility
        start = 0
        for ap, bins in widths.items():
            ranges[ap] = start, start + bins
            start += bins
        remaining = remaining.difference(best, *(neighbours[ap] for ap in widths))
    return total, ranges


@dataclass(frozen=True)
class WhitespaceSegment:
    """The bins from `start` to `stop` − 1 of whitespace `space`. It is no wider than one radio can cover."""

    space: int
    start: int
    stop: int


def divide_spectrum(grid: Grid) -> list[WhitespaceSegment]:
    """Cut each whitespace into segments of the maximum width B_m (DivideSpectrum, Section 6.3.1).

    A last segment under the minimum width is dropped.
    """
    widest = max(int(grid.max_bins.max(initial=0)), grid.min_bins)
    edges = zip(grid.first_bin.tolist(), (grid.first_bin + grid.bin_count).tolist(), strict=True)
    return [
        WhitespaceSegment(space, start, min(start + widest, end))
        for space, (first, end) in enumerate(edges)
        for start in range(first, end - grid.min_bins + 1, widest)
    ]


def allocate_as_paper(grid: Grid, budget: Budget) -> tuple[list[BinSpan], bool]:
    """Run Algorithm 3, PfMultWSMultRadio, or its form for CM-WSA (Section 6.3.2).

    Each round reallocates the one segment where that gains most. Returns the best allocation of any round,
    since a round can lower the objective, and whether the algorithm ran to its end.
    """
    search = _LocalSearch(grid)
    best: list[BinSpan] = []
    visited = set()
    rounds = math.ceil(len(search.segments) * math.log(1 / EPSILON))
    for done in range(rounds):
        budget.report_progress(done / rounds)
        trials = []
        with suppress(_OutOfTimeError):
            for index in range(len(search.segments)):
                trials.append(search.try_segment(index, budget))
        if trials:
            chosen = max(range(len(trials)), key=lambda index: trials[index][0])  # Step 9.
            search.reallocate(chosen, trials[chosen][1])
        spans = search.spans()
        best = max(best, spans, key=grid.total_utility)
        if len(trials) < len(search.segments):
            return best, False
        if (key := frozenset(spans)) in visited:
            break  # The remaining rounds would repeat the same allocations.
        visited.add(key)
    return best, True


class _LocalSearch:
    """The state of Algorithm 3: the rate r_il and the bins of each AP i in each segment l."""

    def __init__(self, grid: Grid) -> None:
        self.segments = divide_spectrum(grid)
        self._grid = grid
        self._rates_mbps = np.zeros((grid.ap_count, len(self.segments)))
        self._ranges: list[BinRanges] = [{} for _ in self.segments]
        self._starts = np.array([segment.start for segment in self.segments])
        self._stops = np.array([segment.stop for segment in self.segments])
        self._neighbours_by_space: dict[int, Neighbourhoods] = {}

    def try_segment(self, index: int, budget: Budget) -> tuple[float, BinRanges]:
        """Allocate one segment again (steps 4-7). Return the objective that step 9 compares, and the bins."""
        if budget.expired():
            raise _OutOfTimeError
        grid, segment = self._grid, self.segments[index]
        width = segment.stop - segment.start
        others_mbps = self._rates_mbps.copy()
        others_mbps[:, index] = 0
        elsewhere_mbps = others_mbps.sum(axis=1)
        # The paper has no closed bands, so an AP with one in the segment stays out of all of it.
        useful = np.flatnonzero(grid.useful[:, segment.space]).tolist()
        aps = np.array(
            [ap for ap in useful if grid.is_open(BinSpan(ap, segment.start, segment.stop))], np.int64
        )
        columns = (
            grid.demand_mbps,
            grid.bin_mbps[:, segment.space],
            np.minimum(grid.max_bins, width),
            (others_mbps * self._forfeited(segment, others_mbps)).sum(axis=1),
            elsewhere_mbps,
        )
        parameters = map(UtilityParameters, *(column[aps].tolist() for column in columns))
        kind = PfCliqueAllocator if grid.objective == "pf" else CmCliqueAllocator
        allocator = kind(dict(zip(aps.tolist(), parameters, strict=True)), width, grid.min_bins)
        gain, ranges = best_neighbourhood_first(self._neighbours(segment.space), allocator, budget.expired)
        return gain + float(utilities(grid.objective, grid.demand_mbps, elsewhere_mbps).sum()), ranges

    def reallocate(self, index: int, ranges: BinRanges) -> None:
        """Adopt a segment's new allocation (steps 10, 11). Only APs that gain here lose elsewhere."""
        segment = self.segments[index]
        self._rates_mbps[:, index] = 0
        forfeited = self._forfeited(segment, self._rates_mbps)
        self._ranges[index] = dict(ranges)
        for ap, (start, stop) in ranges.items():
            for other in np.flatnonzero(forfeited[ap]):
                self._rates_mbps[ap, other] = 0
                del self._ranges[other][ap]
            self._rates_mbps[ap, index] = self._grid.bin_mbps[ap, segment.space] * (stop - start)

    def spans(self) -> list[BinSpan]:
        """Return the current allocation."""
        return [
            BinSpan(ap, segment.start + start, segment.start + stop)
            for segment, ranges in zip(self.segments, self._ranges, strict=True)
            for ap, (start, stop) in ranges.items()
        ]

    def _forfeited(self, segment: WhitespaceSegment, others_mbps: Floats) -> Bools:
        """Return, by AP and other segment, what the AP must give up in order to use `segment` (Eq. 17).

        That is every segment within the guard band (ACI) or, failing that, its slowest if no radio is idle.
        """
        grid, held = self._grid, others_mbps > 0
        low, high = grid.guard_start[segment.start], grid.guard_stop[segment.stop]
        forfeited: Bools = held & (self._stops > low) & (self._starts < high)
        busy = np.flatnonzero(held.any(axis=1) & ~forfeited.any(axis=1) & (held.sum(axis=1) >= grid.radios))
        forfeited[busy, np.where(held, others_mbps, np.inf)[busy].argmin(axis=1)] = True
        return forfeited

    def _neighbours(self, space: int) -> Neighbourhoods:
        """Return the conflict graph of one whitespace, which is built on first use."""
        if space not in self._neighbours_by_space:
            neighbours = [[ap] for ap in range(self._grid.ap_count)]
            for a, b in self._grid.conflicts[space].tolist():
                neighbours[a].append(b)
                neighbours[b].append(a)
            self._neighbours_by_space[space] = dict(enumerate(map(frozenset, neighbours)))
        return self._neighbours_by_space[space]
