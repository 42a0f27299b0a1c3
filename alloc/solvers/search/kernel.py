"""Compiled: the annealer's inner loop.

A move forces a span on one radio, trims whatever collides with it, and lets the APs that it touched
regrow. Every state on the way is legal.
"""

import math

from alloc.solvers.search.bits import draw, entry, inner
from alloc.solvers.search.edits import clear, copy_listed, enlist, tune, worth_of
from alloc.solvers.search.proposals import propose
from alloc.solvers.search.regrowth import regrow, wake_neighbours
from alloc.solvers.search.state import ACCEPTED, BEST, NOW, TOUCHED, UNSAVED, State


@entry
def run_moves(s: State, first_move: int, moves: int, temperature: float, hope: float) -> None:
    """Make `moves` moves. One that loses `hope` more than the temperature allows is given up half-way.

    Move 0 first works out the cells and the worth of the spans in NOW, and takes them as the best so far.
    """
    if first_move == 0:
        _take_stock(s)
    for move in range(first_move, first_move + moves):
        ap = s.movers[move % s.movers.shape[0]]
        slot = 2 * draw(s.generator, s.radios[ap])
        start, stop = propose(s, ap, slot)
        if not stop:
            continue
        _force(s, ap, slot, start, stop)
        least = temperature * math.log((1 + draw(s.generator, 1 << 30)) / (1 << 30))
        change = _settle(s, ap, slot, least - hope)
        if change < least:
            copy_listed(s, TOUCHED, ACCEPTED, NOW)
        else:
            _accept(s, change)


@inner
def _take_stock(s: State) -> None:
    s.totals[ACCEPTED], s.totals[BEST] = 0.0, -1.0
    total = 0.0
    for ap in range(s.radios.shape[0]):
        for slot in range(0, 2 * s.radios[ap], 2):
            tune(s, ap, slot, s.rows[NOW, ap, slot], s.rows[NOW, ap, slot + 1])
        s.worth[NOW, ap] = worth_of(s, ap)
        total += s.worth[NOW, ap]
    _accept(s, total)


@inner
def _force(s: State, ap: int, slot: int, start: int, stop: int) -> None:
    tune(s, ap, slot, 0, 0)
    clear(s, ap, s.guard_start[start], s.guard_stop[stop])
    tune(s, ap, slot, start, stop)
    for edge in range(s.offsets[ap], s.offsets[ap + 1]):
        if s.pattern_cells[s.pattern[edge], start >> 6] >> (start & 63) & 1:
            clear(s, s.neighbour[edge], start, stop)


@inner
def _settle(s: State, ap: int, slot: int, hopeless: float) -> float:
    """Regrow the trimmed APs, then the forced one, then those that can use what these let go."""
    hit = s.lists[TOUCHED, 0]
    change, position = 0.0, 1
    while position <= s.lists[TOUCHED, 0]:
        other = ap if position == hit else s.lists[TOUCHED, position + (position < hit)]
        regrow(s, other, slot if other == ap else -1)
        s.worth[NOW, other] = worth_of(s, other)
        change += s.worth[NOW, other] - s.worth[ACCEPTED, other]
        if position == hit and change > hopeless:
            for index in range(hit):
                wake_neighbours(s, s.lists[TOUCHED, index + 1])
        position += 1
    return change


@inner
def _accept(s: State, change: float) -> None:
    s.totals[ACCEPTED] += change
    for index in range(s.lists[TOUCHED, 0]):
        enlist(s, UNSAVED, s.lists[TOUCHED, index + 1])
    copy_listed(s, TOUCHED, NOW, ACCEPTED)
    if s.totals[ACCEPTED] > s.totals[BEST]:
        s.totals[BEST] = s.totals[ACCEPTED]
        copy_listed(s, UNSAVED, ACCEPTED, BEST)
