"""Finding cliques in a conflict graph.

At most one AP of a clique can use a bin. As a linear constraint, that is tighter than one for each pair.
"""

from collections import defaultdict, deque
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from wscore.arrays import Ints

Adjacency: TypeAlias = dict[int, set[int]]

_WORK_PER_EDGE = 60
_DENSE_EDGES_PER_AP = 20
# The most APs whose dense graph is kept as a matrix of bits.
_MAX_MATRIX_APS = 8000


def clique_time_s(pairs: Ints, ap_count: int) -> float:
    """Estimate how long `find_cliques` takes."""
    if len(pairs) <= _DENSE_EDGES_PER_AP * ap_count:
        return len(pairs) * 4e-6
    return len(pairs) * (1e-7 if ap_count <= _MAX_MATRIX_APS else 1e-6)


def find_cliques(pairs: Ints, expired: Callable[[], bool] = lambda: False) -> list[list[int]]:
    """Return cliques that together contain every pair: all the maximal ones, unless there are too many.

    Once `expired()` is true, it returns those found so far.
    """
    if expired():
        return []
    count = int(pairs.max(initial=0)) + 1
    if len(pairs) > _DENSE_EDGES_PER_AP * count and count <= _MAX_MATRIX_APS:
        return _dense_clique_cover(pairs, count, expired)
    neighbours: Adjacency = defaultdict(set)
    for a, b in pairs.tolist():
        neighbours[a].add(b)
        neighbours[b].add(a)
    if len(pairs) > _DENSE_EDGES_PER_AP * len(neighbours):
        return _edge_clique_cover(neighbours, expired)
    max_work = _WORK_PER_EDGE * len(pairs) + 10_000
    return _maximal_cliques(neighbours, max_work, expired) or _edge_clique_cover(neighbours, expired)


def _maximal_cliques(neighbours: Adjacency, work: int, expired: Callable[[], bool]) -> list[list[int]] | None:
    """List the maximal cliques by Bron-Kerbosch with pivoting. Return None after about `work` operations."""
    cliques = []
    for first, others in neighbours.items():
        if expired():
            break
        stack = [([first], {v for v in others if v > first}, {v for v in others if v < first})]
        while stack:
            members, candidates, excluded = stack.pop()
            if not candidates:
                cliques += [] if excluded else [members]
                continue
            work -= (len(candidates) + len(excluded)) * (1 + len(candidates) // 8)
            if work < 0:
                return None
            pivot = max(candidates | excluded, key=lambda v: len(candidates & neighbours[v]))
            for v in candidates - neighbours[pivot]:
                stack.append(([*members, v], candidates & neighbours[v], excluded & neighbours[v]))
                candidates.remove(v)
                excluded.add(v)
    return cliques


def _dense_clique_cover(pairs: Ints, count: int, expired: Callable[[], bool]) -> list[list[int]]:
    """Cover the edges as `_edge_clique_cover` does, with each set of APs as the bits of one integer.

    The APs take turns to start a clique, so that the cliques found in a short time cover all of them.
    """
    matrix = np.zeros((count, count), np.bool_)
    matrix[pairs[:, 0], pairs[:, 1]] = matrix[pairs[:, 1], pairs[:, 0]] = True
    neighbours = [int.from_bytes(row, "little") for row in np.packbits(matrix, axis=1, bitorder="little")]
    uncovered, cliques, waiting = list(neighbours), [], deque(range(count))
    while waiting and not expired():
        if not uncovered[first := waiting.popleft()]:
            continue
        members, mask, candidates = [first], 1 << first, neighbours[first]
        while candidates:
            members.append((candidates & uncovered[first] or candidates).bit_length() - 1)
            mask |= 1 << members[-1]
            candidates &= neighbours[members[-1]]
        for member in members:
            uncovered[member] &= ~mask
        cliques.append(members)
        waiting.append(first)
    return cliques


def _edge_clique_cover(neighbours: Adjacency, expired: Callable[[], bool]) -> list[list[int]]:
    """Cover the edges greedily: grow a maximal clique around each edge that is in none yet."""
    uncovered = {ap: set(others) for ap, others in neighbours.items()}
    cliques = []
    for first, remaining in uncovered.items():
        while remaining and not expired():
            members, candidates = [first], neighbours[first]
            while candidates:
                members.append(min(candidates & remaining or candidates))
                candidates = candidates & neighbours[members[-1]]
            for member in members:
                uncovered[member].difference_update(members)
            cliques.append(members)
    return cliques
