"""Sharing one whitespace within a clique: Algorithm 1 for PF-WSA, and Section 6.2.2 for CM-WSA.

Widths are in cells of the grid.
"""

import heapq
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, TypeAlias

EPSILON_Q = 0.01

# The total utility, TU, and the width of each AP that gets spectrum.
Shares: TypeAlias = tuple[float, dict[int, int]]


class Bid(NamedTuple):
    """What one AP would make of spectrum in one whitespace, given what it holds elsewhere."""

    demand_mbps: float  # d
    cell_mbps: float  # η
    max_cells: int
    forfeit_mbps: float = 0.0  # m: the rate that it must give up to use this whitespace.
    elsewhere_mbps: float = 0.0  # R - r


class Rung(NamedTuple):
    """One greedy step of an AP: the width q(r) that it climbs to, and the utility level there."""

    slope: float
    cells: int
    level: float


@lru_cache(maxsize=1 << 14)
def ladder(bid: Bid, min_cells: int) -> tuple[Rung, ...]:
    """Steps 1-4 and 9-14: the utility levels ε(1+ε)^r that an AP climbs, from its steepest first step.

    Widths are rounded up to the grid, and levels that then share a width are climbed in one step.
    """
    reached: dict[float, int] = {}
    for cells in range(min_cells, bid.max_cells + 1):
        useful_mbps = max(bid.cell_mbps * cells - bid.forfeit_mbps, 0.0)
        utility = bid.demand_mbps * math.log1p(useful_mbps / (1 + bid.elsewhere_mbps))  # Eq. 19
        if utility >= EPSILON_Q:
            r = math.floor(math.log(utility / EPSILON_Q, 1 + EPSILON_Q))
            reached.setdefault(EPSILON_Q * (1 + EPSILON_Q) ** r, cells)
    first = max(reached, key=lambda level: level / reached[level], default=math.inf)
    rungs, below = [], Rung(0.0, 0, 0.0)
    for level, cells in reached.items():
        if level >= first:
            below = Rung((level - below.level) / (cells - below.cells), cells, level)
            rungs.append(below)
    return tuple(rungs)


class FairClique:
    """Algorithm 1, PfSpecAllocClique, over a whitespace of `width` cells."""

    def __init__(self, bids: Mapping[int, Bid], width: int, min_cells: int) -> None:
        self._width = width
        self._ladders = {ap: rungs for ap, bid in bids.items() if (rungs := ladder(bid, min_cells))}
        self._first_steps = {ap: (-rungs[0].slope, ap, 0) for ap, rungs in self._ladders.items()}
        self.candidates = frozenset(self._ladders)

    def share(self, members: Collection[int]) -> Shares:
        steps = sorted([self._first_steps[ap] for ap in members])  # A sorted list is a heap.
        widths: dict[int, int] = {}
        used, total = 0, 0.0
        while used < self._width and steps:
            _, ap, height = heapq.heappop(steps)  # Step 16.
            rungs = self._ladders[ap]
            _, cells, level = rungs[height]
            used += cells - widths.get(ap, 0)
            if used > self._width:
                # Steps 24-30: the step that overran is undone, unless its AP alone beats all the rest.
                return (level, {ap: cells}) if level > total else (total, widths)
            total += level - (rungs[height - 1].level if height else 0.0)
            widths[ap] = cells
            if height + 1 < len(rungs):
                heapq.heappush(steps, (-rungs[height + 1].slope, ap, height + 1))
        return total, widths


@dataclass(frozen=True)
class _Need:
    bid: Bid
    unmet_mbps: float
    b_max: float

    def capacity(self, cells: int) -> float:
        """Eq. 16, on the demand that is still unmet."""
        rate_mbps = self.bid.cell_mbps * min(cells, self.bid.max_cells)
        return min(max(rate_mbps - self.bid.forfeit_mbps, 0.0), self.unmet_mbps)

    def effective_efficiency(self, available: int) -> float:
        return min(self.unmet_mbps / self.b_max, self.capacity(available) / available)


class CapacityClique:
    """The greedy steps of Section 6.2.2, over a whitespace of `width` cells."""

    def __init__(self, bids: Mapping[int, Bid], width: int, min_cells: int) -> None:
        self._width, self._min_cells = width, min_cells
        self._needs: dict[int, _Need] = {}
        for ap, bid in bids.items():
            unmet_mbps = bid.demand_mbps - bid.elsewhere_mbps
            need = _Need(bid, unmet_mbps, (unmet_mbps + bid.forfeit_mbps) / bid.cell_mbps)
            if need.capacity(width) > 1e-9:
                self._needs[ap] = need
        self._rankings: dict[int, dict[int, tuple[float, int]]] = {}
        self.candidates = frozenset(self._needs)

    def share(self, members: Collection[int]) -> Shares:
        waiting = set(members)
        widths: dict[int, int] = {}
        available, total = self._width, 0.0
        while waiting and available >= self._min_cells:
            ap = max(waiting, key=self._ranking(available).__getitem__)
            need = self._needs[ap]
            wanted = max(math.ceil(min(need.b_max, available) - 1e-9), self._min_cells)
            cells = min(wanted, need.bid.max_cells)
            if (gain := need.capacity(cells)) <= 0:
                break
            waiting.remove(ap)
            widths[ap] = cells
            available -= cells
            total += gain
        return total, widths

    def _ranking(self, available: int) -> dict[int, tuple[float, int]]:
        if available not in self._rankings:
            ranks = {ap: (need.effective_efficiency(available), -ap) for ap, need in self._needs.items()}
            self._rankings[available] = ranks
        return self._rankings[available]
