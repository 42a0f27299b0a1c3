"""A problem as arrays over one row of frequency bins, which is the form that every solver works on.

A bin is one grid step, `step_mhz` wide. The whitespaces lie along the row in order of frequency. Each is
followed by one spacer bin that no AP may use, so that no run of free bins crosses into the next whitespace.
Whitespaces too narrow for a grant are left out. APs and whitespaces (`space`) are numbered from 0.
"""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from alloc.config import Objective
from alloc.objectives import demands_mbps, score_of_utility, utilities
from alloc.problem import TOLERANCE_MHZ, Grant, Problem, conflict_pairs, min_steps, steps_in, widest_mhz
from wscore.arrays import Bools, Floats, Ints, sorted_distinct

OPTIMALITY_TOLERANCE = 2e-6
"""A score counts as optimal if it is within this share of its upper bound."""


class BinSpan(NamedTuple):
    """A grant on the grid: AP number `ap` has the bins from `start` to `stop` − 1."""

    ap: int
    start: int
    stop: int


@dataclass(frozen=True)
class Solution:
    """Legal spans, and an upper bound on the total utility (plus any `KeepBonus`) of all legal spans."""

    spans: list[BinSpan]
    bound: float
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class KeepBonus:
    """Terms added to the objective, which discourage retuning and leaving an AP without spectrum.

    Each running span that is kept adds `per_span`, and each AP that has any span adds `per_served_ap`.
    The solvers call the total utility plus this bonus the *value* of an allocation.
    """

    spans: frozenset[BinSpan] = frozenset()
    per_span: float = 0.0
    per_served_ap: float = 0.0

    def earned(self, spans: Collection[BinSpan]) -> float:
        """Return the bonus of an allocation."""
        served = count_served(spans) if self.per_served_ap else 0
        return self.per_span * len(self.spans.intersection(spans)) + self.per_served_ap * served

    def highest(self, grid: "Grid") -> float:
        """Return a bonus that no allocation exceeds."""
        return self.per_span * len(self.spans) + self.per_served_ap * grid.servable_count


def count_served(spans: Iterable[BinSpan]) -> int:
    """Return the number of APs that have any span."""
    return len({span.ap for span in spans})


NO_BONUS = KeepBonus()


@dataclass(frozen=True)
class MergedConflictGraph:
    """The union of all whitespaces' conflict graphs, in compressed sparse row form."""

    offsets: Ints
    """AP i has the edges from `offsets[i]` to `offsets[i + 1]` − 1."""
    neighbour: Ints
    """By edge: the AP at its other end."""
    pattern: Ints
    """By edge: its row in `patterns`. Most edges share a few rows."""
    patterns: Bools
    """By pattern and whitespace: whether the edge is a conflict there."""


@dataclass(frozen=True, eq=False)
class Grid:
    """A problem and its objective, with all widths and edges in bins."""

    objective: Objective
    min_bins: int
    step_mhz: float
    guard_mhz: float
    # By AP.
    demand_mbps: Floats
    radios: Ints
    max_bins: Ints
    closed_bins: tuple[int, ...]  # The bins of its `closed_mhz`: bit i stands for bin i.
    # By AP and whitespace: the rate that one bin carries, or 0 where the AP can have no grant.
    bin_mbps: Floats
    # By whitespace. Its conflicts are rows of two APs, and whitespaces may share one array of them.
    first_bin: Ints
    bin_count: Ints
    conflicts: tuple[Ints, ...]
    # By bin: its whitespace, and its lower edge.
    whitespace_of: Ints
    edge_mhz: Floats
    # By bin. A span and its guard bands cover the bins from `guard_start[start]` to `guard_stop[stop]` − 1.
    guard_start: Ints
    guard_stop: Ints

    @property
    def ap_count(self) -> int:
        """The number of APs."""
        return len(self.demand_mbps)

    @cached_property
    def useful(self) -> Bools:
        """By AP and whitespace: whether a grant there could add to the score."""
        return (self.bin_mbps > 0) & (self.demand_mbps > 0)[:, None]

    @cached_property
    def servable_count(self) -> int:
        """The number of APs that have demand, and spectrum that they could use if they were alone."""
        return int((self.useful & (self.longest_open_bins >= self.min_bins)).any(axis=1).sum())

    def is_open(self, span: BinSpan) -> bool:
        """Return whether a span avoids the bands that are closed to its AP."""
        return not self.closed_bins[span.ap] >> span.start & ((1 << (span.stop - span.start)) - 1)

    @cached_property
    def graph(self) -> MergedConflictGraph:
        """The conflicts of all whitespaces as one graph."""
        return _merge_conflicts(self.conflicts, self.ap_count)

    @cached_property
    def longest_open_bins(self) -> Ints:
        """By AP and whitespace: the longest run of bins that avoids the AP's closed bands."""
        longest = np.tile(self.bin_count, (self.ap_count, 1))
        spaces = list(zip(self.first_bin.tolist(), self.bin_count.tolist(), strict=True))
        for ap, closed in enumerate(self.closed_bins):
            for space, (first, count) in enumerate(spaces if closed else ()):
                bits = f"{closed >> first & ((1 << count) - 1):0{count}b}"
                longest[ap, space] = max(map(len, bits.split("1")))
        return longest

    @cached_property
    def max_rate_mbps(self) -> Floats:
        """By AP: an upper bound on its rate, with no neighbours and no guard bands.

        Each radio in turn takes the span with the highest rate among the bins that its earlier radios left.
        """
        rates_mbps = np.zeros(self.ap_count)
        if not len(self.bin_count):
            return rates_mbps
        aps = np.arange(self.ap_count)
        bins_left = np.tile(self.bin_count, (self.ap_count, 1))
        widest = np.minimum(self.max_bins[:, None], self.longest_open_bins)
        for radio in range(int(self.radios.max(initial=0))):
            span_mbps = self.bin_mbps * np.clip(bins_left, 0, widest)
            best = span_mbps.argmax(axis=1)
            rates_mbps += span_mbps[aps, best] * (radio < self.radios)
            bins_left[aps, best] -= widest[aps, best]
        return rates_mbps

    @property
    def interference_free_bound(self) -> float:
        """A quick but loose upper bound on the total utility: that of every AP at its `max_rate_mbps`."""
        return float(utilities(self.objective, self.demand_mbps, self.max_rate_mbps).sum())

    def rates_mbps(self, spans: Iterable[BinSpan]) -> Floats:
        """Return each AP's rate under an allocation."""
        ap, start, stop = np.fromiter(chain.from_iterable(spans), np.int64).reshape(-1, 3).T
        rates_mbps = self.bin_mbps[ap, self.whitespace_of[start]] * (stop - start)
        return np.bincount(ap, rates_mbps, self.ap_count).astype(np.float64)

    def total_utility(self, spans: Iterable[BinSpan]) -> float:
        """Return the sum of Eq. 12 or Eq. 13 for an allocation."""
        return float(utilities(self.objective, self.demand_mbps, self.rates_mbps(spans)).sum())

    def score(self, total_utility: float) -> float:
        """Convert a total utility to a score in Mbit/s."""
        return score_of_utility(self.objective, total_utility, float(self.demand_mbps.sum()))

    def scaled_utility(self, total_utility: float, factor: float) -> float:
        """Return the total utility whose score is `factor` times that of `total_utility`.

        For `pf`, with D = Σd, that is D·ln(1 + factor·(exp(U/D) − 1)), rearranged here for precision.
        """
        if self.objective == "cm":
            return total_utility * factor
        demand_mbps = float(self.demand_mbps.sum()) or 1.0
        return total_utility + demand_mbps * math.log1p(
            (1 - factor) * math.expm1(-total_utility / demand_mbps)
        )

    def optimality_threshold(self, bound: float) -> float:
        """Return the least total utility that the upper bound `bound` proves to be optimal."""
        return self.scaled_utility(bound, 1 - OPTIMALITY_TOLERANCE)


def build_grid(problem: Problem, objective: Objective) -> Grid:
    """Convert a problem from MHz to bins."""
    spaces, aps, min_bins = problem.whitespaces, problem.aps, min_steps(problem)
    widths = [steps_in(problem, space.high_mhz - space.low_mhz) for space in spaces]
    wide_enough = [j for j, width in enumerate(widths) if width >= min_bins]
    kept = sorted(wide_enough, key=lambda j: spaces[j].low_mhz)
    bin_count = np.array([widths[j] for j in kept], np.int64)
    first_bin = np.cumsum(bin_count + 1) - (bin_count + 1)
    whitespace_of = np.repeat(np.arange(len(kept)), bin_count + 1)
    bins = np.arange(len(whitespace_of))
    low_mhz = np.array([spaces[j].low_mhz for j in kept], np.float64)
    edge_mhz = low_mhz[whitespace_of] + (bins - first_bin[whitespace_of]) * problem.step_mhz

    radios = np.array([ap.radios for ap in aps], np.int64)
    max_bins = np.array([steps_in(problem, widest_mhz(problem, ap)) for ap in aps], np.int64)
    ase = np.array([ap.ase for ap in aps], np.float64).reshape(len(aps), len(spaces))[:, kept]
    ase[(radios == 0) | (max_bins < min_bins)] = 0
    guard_mhz = problem.guard_mhz - TOLERANCE_MHZ
    graphs: dict[tuple[int, bytes], Ints] = {}
    keys = [(id(conflict_pairs(problem)[j]), (ase[:, k] > 0).tobytes()) for k, j in enumerate(kept)]
    for k, j in enumerate(kept):
        if keys[k] not in graphs:
            graphs[keys[k]] = _open_pairs(conflict_pairs(problem)[j], ase[:, k] > 0)
    return Grid(
        objective=objective,
        min_bins=min_bins,
        step_mhz=problem.step_mhz,
        guard_mhz=problem.guard_mhz,
        demand_mbps=demands_mbps(problem),
        radios=radios,
        max_bins=np.minimum(max_bins, bin_count.max(initial=0)),
        closed_bins=tuple(_closed_bins(ap.closed_mhz, edge_mhz, problem.step_mhz) for ap in aps),
        bin_mbps=np.ascontiguousarray(ase * problem.step_mhz),
        first_bin=first_bin,
        bin_count=bin_count,
        conflicts=tuple(graphs[key] for key in keys),
        whitespace_of=whitespace_of,
        edge_mhz=edge_mhz,
        guard_start=np.clip(np.searchsorted(edge_mhz, edge_mhz - guard_mhz, "right") - 1, 0, bins),
        guard_stop=np.maximum(np.searchsorted(edge_mhz, edge_mhz + guard_mhz), bins),
    )


def to_grants(problem: Problem, grid: Grid, spans: Iterable[BinSpan]) -> tuple[Grant, ...]:
    """Convert spans from bins to MHz, in the order of the APs and then of frequency."""
    # Rounding makes 470 + 61 × 0.1 come out as 476.1.
    edges = [round(edge, 9) for edge in grid.edge_mhz.tolist()]
    return tuple(Grant(problem.aps[ap].id, edges[start], edges[stop]) for ap, start, stop in sorted(spans))


def _closed_bins(bands_mhz: Iterable[tuple[float, float]], edge_mhz: Floats, step_mhz: float) -> int:
    """Return the mask of the bins that overlap any of the bands."""
    mask = 0
    for low_mhz, high_mhz in bands_mhz:
        start, stop = np.searchsorted(
            edge_mhz, [low_mhz - step_mhz + TOLERANCE_MHZ, high_mhz - TOLERANCE_MHZ]
        )
        mask |= (1 << int(max(start, stop))) - (1 << int(start))
    return mask


def _open_pairs(pairs: Ints, is_open: Bools) -> Ints:
    """Return each conflict between two APs that may both use the whitespace, once, lower AP first."""
    a, b = pairs[is_open[pairs[:, 0]] & is_open[pairs[:, 1]]].T
    keys = sorted_distinct(np.minimum(a, b) * len(is_open) + np.maximum(a, b))
    return np.column_stack(np.divmod(keys, max(len(is_open), 1)))


def each_once(conflicts: Iterable[Ints]) -> list[Ints]:
    """Return the whitespaces' conflict graphs, with a shared one only once."""
    return list({id(pairs): pairs for pairs in conflicts}.values())


def _merge_conflicts(conflicts: tuple[Ints, ...], ap_count: int) -> MergedConflictGraph:
    """Join the whitespaces' lists of pairs into one graph, and note where each edge is a conflict."""
    # A pair (a, b) is the one number a × ap_count + b, so that pairs can be sorted and searched.
    distinct = {id(pairs): pairs[:, 0] * ap_count + pairs[:, 1] for pairs in each_once(conflicts)}
    keys = sorted_distinct(np.concatenate([np.empty(0, np.int64), *distinct.values()]))
    rows_of = {graph: np.searchsorted(keys, own) for graph, own in distinct.items()}
    # Each pair gets one bit for each whitespace. The distinct rows of bits are the patterns.
    row_bytes = len(conflicts) // 8 + 1
    packed = np.zeros((len(keys), row_bytes), np.uint8)
    for space, pairs in enumerate(conflicts):
        packed[rows_of[id(pairs)], space // 8] |= 128 >> space % 8
    rows, pattern = np.unique(packed.view(f"V{row_bytes}").ravel(), return_inverse=True)
    patterns = np.unpackbits(rows.view(np.uint8).reshape(-1, row_bytes), axis=1, count=len(conflicts))
    a, b = np.divmod(keys, max(ap_count, 1))
    source, target = np.concatenate([a, b]), np.concatenate([b, a])
    order = np.argsort(source, kind="stable")
    offsets = np.searchsorted(source[order], np.arange(ap_count + 1))
    return MergedConflictGraph(offsets, target[order], np.tile(pattern, 2)[order], patterns.astype(bool))
