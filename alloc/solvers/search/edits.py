"""Compiled: changing one AP's radios, what they are worth, and the lists through which a move is undone."""

import math

from alloc.solvers.search.bits import inner, word_of_range
from alloc.solvers.search.state import NOW, TOUCHED, State


@inner
def enlist(s: State, which: int, ap: int) -> None:
    if not s.listed[which, ap]:
        s.listed[which, ap] = 1
        s.lists[which, 0] += 1
        s.lists[which, s.lists[which, 0]] = ap


@inner
def copy_listed(s: State, which: int, source: int, target: int) -> None:
    for position in range(s.lists[which, 0]):
        ap = s.lists[which, position + 1]
        s.listed[which, ap] = 0
        s.worth[target, ap] = s.worth[source, ap]
        for column in range(s.rows.shape[2]):
            s.rows[target, ap, column] = s.rows[source, ap, column]
    s.lists[which, 0] = 0


@inner
def tune(s: State, ap: int, slot: int, start: int, stop: int) -> None:
    enlist(s, TOUCHED, ap)
    old_start, old_stop = s.rows[NOW, ap, slot], s.rows[NOW, ap, slot + 1]
    s.rows[NOW, ap, slot], s.rows[NOW, ap, slot + 1] = start, stop
    for word in range(s.free.shape[0]):
        kept = s.rows[NOW, ap, s.cells_at + word] & ~word_of_range(word, old_start, old_stop)
        s.rows[NOW, ap, s.cells_at + word] = kept | word_of_range(word, start, stop)


@inner
def radio_mbps(s: State, ap: int, slot: int) -> float:
    start = s.rows[NOW, ap, slot]
    rate_mbps: float = s.cell_mbps[ap, s.space_of[start]] * (s.rows[NOW, ap, slot + 1] - start)
    return rate_mbps


@inner
def is_anchored(s: State, ap: int, slot: int) -> bool:
    start, stop = s.rows[NOW, ap, slot], s.rows[NOW, ap, slot + 1]
    if s.price > 0 and stop:
        for other in range(0, 2 * s.radios[ap], 2):
            if s.anchors[ap, other] == start and s.anchors[ap, other + 1] == stop:
                return True
    return False


@inner
def worth_of(s: State, ap: int) -> float:
    rate_mbps = bonus = 0.0
    for slot in range(0, 2 * s.radios[ap], 2):
        rate_mbps += radio_mbps(s, ap, slot)
        bonus += s.price * is_anchored(s, ap, slot)
    demand_mbps: float = s.demand_mbps[ap]
    if s.fair:
        return bonus + demand_mbps * math.log1p(rate_mbps)
    return bonus + (rate_mbps if rate_mbps < demand_mbps else demand_mbps)


@inner
def clear(s: State, ap: int, low: int, high: int) -> None:
    """Take the cells from `low` up to `high` from an AP. Each grant keeps its wider remainder, if legal."""
    for slot in range(0, 2 * s.radios[ap], 2):
        start, stop = s.rows[NOW, ap, slot], s.rows[NOW, ap, slot + 1]
        if start < high and low < stop:
            if low - start > stop - high:
                stop = low
            else:
                start = high
            if stop - start < s.min_cells:
                start = stop = 0
            tune(s, ap, slot, start, stop)
