"""Compiled: letting APs spread into the spectrum that a move has left free."""

import math

from alloc.solvers.search.bits import draw, inner, next_cell, word_of_range
from alloc.solvers.search.edits import enlist, is_anchored, radio_mbps, tune
from alloc.solvers.search.state import ACCEPTED, NOW, TOUCHED, State


@inner
def regrow(s: State, ap: int, forced_slot: int) -> None:
    spare = 0
    for word in range(s.free.shape[0]):
        column, taken = s.cells_at + word, 0
        for edge in range(s.offsets[ap], s.offsets[ap + 1]):
            taken |= s.rows[NOW, s.neighbour[edge], column] & s.pattern_cells[s.pattern[edge], word]
        s.free[word] = s.useful_cells[ap, word] & ~taken
        spare |= s.free[word] & ~s.rows[NOW, ap, column]
    if spare:
        # Idle radios go first, so that a free span adds to what the AP has instead of replacing it.
        for busy in range(2):
            for slot in range(0, 2 * s.radios[ap], 2):
                in_turn = (s.rows[NOW, ap, slot + 1] > 0) == busy
                if in_turn and slot != forced_slot and not is_anchored(s, ap, slot):
                    _regrow_radio(s, ap, slot)


@inner
def _regrow_radio(s: State, ap: int, slot: int) -> None:
    """Move one radio to the free span that serves its AP best."""
    unmet_mbps = math.inf if s.fair else s.demand_mbps[ap]
    for word in range(s.free.shape[0]):
        s.room[word] = s.free[word]
    for other in range(0, 2 * s.radios[ap], 2):
        start, stop = s.rows[NOW, ap, other], s.rows[NOW, ap, other + 1]
        if other != slot and start < stop:
            unmet_mbps -= radio_mbps(s, ap, other)
            for word in range(s.free.shape[0]):
                s.room[word] &= ~word_of_range(word, s.guard_start[start], s.guard_stop[stop])
    best_mbps = radio_mbps(s, ap, slot)
    best_start = best_stop = 0
    start = next_cell(s.room, best_stop, 0)
    while start >= 0 and best_mbps < unmet_mbps:
        stop = next_cell(s.room, start, -1)
        if stop - start >= s.min_cells:
            cell_mbps = s.cell_mbps[ap, s.space_of[start]]
            width = stop - start if stop - start < s.max_cells[ap] else s.max_cells[ap]
            if width * cell_mbps > unmet_mbps:
                width = math.ceil(unmet_mbps / cell_mbps)
                width = width if width > s.min_cells else s.min_cells
            if width * cell_mbps > best_mbps:
                best_mbps = width * cell_mbps
                best_start = start + draw(s.generator, 2) * (stop - start - width)
                best_stop = best_start + width
        start = next_cell(s.room, stop, 0)
    if best_stop:
        tune(s, ap, slot, best_start, best_stop)


@inner
def wake_neighbours(s: State, ap: int) -> None:
    """Count as touched each neighbour that could use a cell which this AP has given up."""
    for word in range(s.free.shape[0]):
        column = s.cells_at + word
        released = s.rows[ACCEPTED, ap, column] & ~s.rows[NOW, ap, column]
        if released:
            for edge in range(s.offsets[ap], s.offsets[ap + 1]):
                other = s.neighbour[edge]
                cells = released & s.pattern_cells[s.pattern[edge], word] & s.useful_cells[other, word]
                far = s.offsets[other]
                while cells and far < s.offsets[other + 1]:
                    cells &= ~(s.rows[NOW, s.neighbour[far], column] & s.pattern_cells[s.pattern[far], word])
                    far += 1
                if cells:
                    enlist(s, TOUCHED, other)
