"""Cliques of a conflict graph. At most one AP of a clique can use a cell, which says more than pairs do."""

from collections import defaultdict
from collections.abc import Callable
from typing import TypeAlias

from wscore.arrays import Ints

Adjacency: TypeAlias = dict[int, set[int]]

_WORK_PER_EDGE = 60
_DENSE_PAIRS_PER_AP = 20


def expected_time_s(pairs: Ints, ap_count: int) -> float:
    """Roughly how long `find_cliques` takes."""
    return len(pairs) * (1e-6 if len(pairs) > _DENSE_PAIRS_PER_AP * ap_count else 4e-6)


def find_cliques(pairs: Ints, expired: Callable[[], bool] = lambda: False) -> list[list[int]]:
    """Cliques that hold every pair: all the maximal ones, unless there are too many to list.

    Once `expired`, it returns those found so far.
    """
    if expired():
        return []
    near: Adjacency = defaultdict(set)
    for a, b in pairs.tolist():
        near[a].add(b)
        near[b].add(a)
    if len(pairs) > _DENSE_PAIRS_PER_AP * len(near):
        return _cover(near, expired)
    return _all_maximal(near, _WORK_PER_EDGE * len(pairs) + 10_000, expired) or _cover(near, expired)


def _all_maximal(near: Adjacency, work: int, expired: Callable[[], bool]) -> list[list[int]] | None:
    """Bron and Kerbosch's search, with pivots."""
    cliques = []
    for first, others in near.items():
        if expired():
            break
        stack = [([first], {v for v in others if v > first}, {v for v in others if v < first})]
        while stack:
            members, joinable, tried = stack.pop()
            if not joinable:
                cliques += [] if tried else [members]
                continue
            work -= (len(joinable) + len(tried)) * (1 + len(joinable) // 8)
            if work < 0:
                return None
            pivot = max(joinable | tried, key=lambda v: len(joinable & near[v]))
            for v in joinable - near[pivot]:
                stack.append(([*members, v], joinable & near[v], tried & near[v]))
                joinable.remove(v)
                tried.add(v)
    return cliques


def _cover(near: Adjacency, expired: Callable[[], bool]) -> list[list[int]]:
    """Grow a maximal clique around each pair that is in none yet."""
    uncovered = {ap: set(others) for ap, others in near.items()}
    cliques = []
    for first, waiting in uncovered.items():
        while waiting and not expired():
            members, joinable = [first], near[first]
            while joinable:
                members.append(min(joinable & waiting or joinable))
                joinable = joinable & near[members[-1]]
            for member in members:
                uncovered[member].difference_update(members)
            cliques.append(members)
    return cliques
