"""A problem as arrays over one row of cells, which is how every solver sees it.

A cell is one grid step. The whitespaces lie along the row in order of frequency, each followed by one
cell that nobody may use, so that no run of free cells crosses from one to the next. Whitespaces too
narrow for a grant are left out.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from alloc.config import Objective
from alloc.objectives import demands_mbps, score_of_utility, utilities
from alloc.problem import TOLERANCE_MHZ, Grant, Problem, conflict_pairs, min_steps, steps_in, widest_mhz
from wscore.arrays import Bools, Floats, Ints

# A score this close to its bound, as a share of it, counts as optimal.
OPTIMALITY_TOLERANCE = 2e-6


class Span(NamedTuple):
    """A grant of the cells from `start` up to, and without, `stop`."""

    ap: int
    start: int
    stop: int


@dataclass(frozen=True)
class Anchors:
    """Running spans, each of which adds `price` to the total utility if it stays as it is."""

    spans: frozenset[Span] = frozenset()
    price: float = 0.0

    def bonus(self, spans: Iterable[Span]) -> float:
        return self.price * len(self.spans.intersection(spans))


NO_ANCHORS = Anchors()


@dataclass(frozen=True)
class Graph:
    """The conflicts of all whitespaces at once. AP i has the edges from `offsets[i]` to `offsets[i+1]`."""

    offsets: Ints
    neighbour: Ints
    pattern: Ints  # By edge: its row in `patterns`.
    patterns: Bools  # By pattern and whitespace: whether the edge is a conflict there.


@dataclass(frozen=True, eq=False)
class Grid:
    objective: Objective
    min_cells: int
    step_mhz: float
    guard_mhz: float
    # By AP.
    demand_mbps: Floats
    radios: Ints
    max_cells: Ints
    # By AP and whitespace: the rate that one cell carries, and 0 where the AP can have no grant.
    cell_mbps: Floats
    # By whitespace.
    first_cell: Ints
    size: Ints
    conflicts: tuple[Ints, ...]
    # By cell. A span shuts its AP's other radios out of `guard_start[start]` up to `guard_stop[stop]`.
    space_of: Ints
    edge_mhz: Floats
    guard_start: Ints
    guard_stop: Ints

    @property
    def ap_count(self) -> int:
        return len(self.demand_mbps)

    @cached_property
    def useful(self) -> Bools:
        """By AP and whitespace: whether a grant there could add to the score."""
        return (self.cell_mbps > 0) & (self.demand_mbps > 0)[:, None]

    @cached_property
    def graph(self) -> Graph:
        return _merge_conflicts(self.conflicts, self.ap_count)

    def rates_mbps(self, spans: Iterable[Span]) -> Floats:
        ap, start, stop = np.fromiter(chain.from_iterable(spans), np.int64).reshape(-1, 3).T
        rates_mbps = self.cell_mbps[ap, self.space_of[start]] * (stop - start)
        return np.bincount(ap, rates_mbps, self.ap_count).astype(np.float64)

    def total_utility(self, spans: Iterable[Span]) -> float:
        return float(utilities(self.objective, self.demand_mbps, self.rates_mbps(spans)).sum())

    def score(self, total_utility: float) -> float:
        return score_of_utility(self.objective, total_utility, float(self.demand_mbps.sum()))

    def scaled_utility(self, total_utility: float, factor: float) -> float:
        """The total utility whose score is `factor` times that of `total_utility`."""
        if self.objective == "cm":
            return total_utility * factor
        demand_mbps = float(self.demand_mbps.sum()) or 1.0
        return total_utility + demand_mbps * math.log1p(
            (1 - factor) * math.expm1(-total_utility / demand_mbps)
        )

    def good_enough(self, bound: float) -> float:
        """The total utility that counts as meeting `bound`."""
        return self.scaled_utility(bound, 1 - OPTIMALITY_TOLERANCE)


def build_grid(problem: Problem, objective: Objective) -> Grid:
    spaces, aps, min_cells = problem.whitespaces, problem.aps, min_steps(problem)
    sizes = [steps_in(problem, space.high_mhz - space.low_mhz) for space in spaces]
    wide_enough = [j for j, size in enumerate(sizes) if size >= min_cells]
    kept = sorted(wide_enough, key=lambda j: spaces[j].low_mhz)
    size = np.array([sizes[j] for j in kept], np.int64)
    first_cell = np.cumsum(size + 1) - (size + 1)
    space_of = np.repeat(np.arange(len(kept)), size + 1)
    low_mhz = np.array([spaces[j].low_mhz for j in kept], np.float64)
    edge_mhz = low_mhz[space_of] + (np.arange(len(space_of)) - first_cell[space_of]) * problem.step_mhz

    radios = np.array([ap.radios for ap in aps], np.int64)
    max_cells = np.array([steps_in(problem, widest_mhz(problem, ap)) for ap in aps], np.int64)
    ase = np.array([ap.ase for ap in aps], np.float64).reshape(len(aps), len(spaces))[:, kept]
    ase[(radios == 0) | (max_cells < min_cells)] = 0
    reach_mhz = problem.guard_mhz - TOLERANCE_MHZ
    cells = np.arange(len(edge_mhz))
    return Grid(
        objective=objective,
        min_cells=min_cells,
        step_mhz=problem.step_mhz,
        guard_mhz=problem.guard_mhz,
        demand_mbps=demands_mbps(problem),
        radios=radios,
        max_cells=np.minimum(max_cells, size.max(initial=0)),
        cell_mbps=np.ascontiguousarray(ase * problem.step_mhz),
        first_cell=first_cell,
        size=size,
        conflicts=tuple(_live_pairs(conflict_pairs(problem)[j], ase[:, k] > 0) for k, j in enumerate(kept)),
        space_of=space_of,
        edge_mhz=edge_mhz,
        guard_start=np.clip(np.searchsorted(edge_mhz, edge_mhz - reach_mhz, "right") - 1, 0, cells),
        guard_stop=np.maximum(np.searchsorted(edge_mhz, edge_mhz + reach_mhz), cells),
    )


def to_grants(problem: Problem, grid: Grid, spans: Iterable[Span]) -> tuple[Grant, ...]:
    # Rounding makes 470 + 61 × 0.1 come out as 476.1.
    edges = [round(edge, 9) for edge in grid.edge_mhz.tolist()]
    return tuple(Grant(problem.aps[ap].id, edges[start], edges[stop]) for ap, start, stop in sorted(spans))


def _live_pairs(pairs: Ints, is_open: Bools) -> Ints:
    """Each conflict between two APs that may both use the whitespace, once, with the lower AP first."""
    a, b = pairs[is_open[pairs[:, 0]] & is_open[pairs[:, 1]]].T
    keys = np.sort(np.minimum(a, b) * len(is_open) + np.maximum(a, b))
    return np.column_stack(np.divmod(keys[np.diff(keys, prepend=-1) > 0], max(len(is_open), 1)))


def _merge_conflicts(conflicts: tuple[Ints, ...], ap_count: int) -> Graph:
    keys_by_space = [pairs[:, 0] * ap_count + pairs[:, 1] for pairs in conflicts]
    keys = np.sort(np.concatenate([np.empty(0, np.int64), *keys_by_space]))
    keys = keys[np.diff(keys, prepend=-1) > 0]
    row_bytes = len(conflicts) // 8 + 1
    packed = np.zeros((len(keys), row_bytes), np.uint8)
    for space, space_keys in enumerate(keys_by_space):
        packed[np.searchsorted(keys, space_keys), space // 8] |= 128 >> space % 8
    rows, pattern = np.unique(packed.view(f"V{row_bytes}").ravel(), return_inverse=True)
    patterns = np.unpackbits(rows.view(np.uint8).reshape(-1, row_bytes), axis=1, count=len(conflicts))
    a, b = np.divmod(keys, max(ap_count, 1))
    source, target = np.concatenate([a, b]), np.concatenate([b, a])
    order = np.argsort(source, kind="stable")
    offsets = np.searchsorted(source[order], np.arange(ap_count + 1))
    return Graph(offsets, target[order], np.tile(pattern, 2)[order], patterns.astype(bool))
