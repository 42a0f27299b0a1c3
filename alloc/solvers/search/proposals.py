"""Compiled: choosing the span that a move forces on a radio."""

from alloc.solvers.search.bits import draw, inner
from alloc.solvers.search.state import NOW, State

# Out of 100 moves. The rest pick a fresh span. The search is not sensitive to these shares.
_RESIZE, _TAKE_OVER, _RETURN = 40, 25, 10


@inner
def propose(s: State, ap: int, slot: int) -> tuple[int, int]:
    """The start and stop of a span that is legal for this AP alone, or a stop of 0."""
    start, stop = s.rows[NOW, ap, slot], s.rows[NOW, ap, slot + 1]
    kind = draw(s.generator, 100)
    degree = s.offsets[ap + 1] - s.offsets[ap]
    inside = start
    if kind < _RESIZE and stop:
        # Either edge moves, or both, by one cell half of the time.
        shift = 1 + draw(s.generator, 1 + draw(s.generator, 2) * (stop - start))
        way = draw(s.generator, 10)
        shift *= (way & 1) * 2 - 1
        start += shift * (way < 6)
        stop += shift * (way > 3)
    elif kind < _RESIZE + _TAKE_OVER and degree:
        other = s.neighbour[s.offsets[ap] + draw(s.generator, degree)]
        theirs = 2 * draw(s.generator, s.radios[other])
        start, stop = s.rows[NOW, other, theirs], s.rows[NOW, other, theirs + 1]
        inside = start
        part = draw(s.generator, 6)
        if stop and part == 0:
            stop = start + s.min_cells
        elif stop and part == 1:
            start = stop - s.min_cells
    elif kind >= 100 - _RETURN and s.price > 0:
        anchor = 2 * draw(s.generator, s.radios[ap])
        start, stop = s.anchors[ap, anchor], s.anchors[ap, anchor + 1]
        inside = start
    else:
        start, stop = _fresh_span(s, ap)
        inside = start
    space = s.space_of[inside]
    first, end = s.first_cell[space], s.first_cell[space] + s.size[space]
    start = start if start > first else first
    stop = stop if stop < end else end
    stop = stop if stop - start < s.max_cells[ap] else start + s.max_cells[ap]
    unchanged = start == s.rows[NOW, ap, slot] and stop == s.rows[NOW, ap, slot + 1]
    return start, stop * (stop - start >= s.min_cells and s.cell_mbps[ap, space] > 0 and not unchanged)


@inner
def _fresh_span(s: State, ap: int) -> tuple[int, int]:
    """Any span, but mostly one that would leave no sliver: at an edge, or in whole minimum widths."""
    space = draw(s.generator, s.size.shape[0])
    size = s.size[space]
    widest = size if size < s.max_cells[ap] else s.max_cells[ap]
    width = s.min_cells + draw(s.generator, widest - s.min_cells + 1)
    if draw(s.generator, 2):
        width -= width % s.min_cells
    start = draw(s.generator, size - width + 1)
    place = draw(s.generator, 8)
    if place < 4:
        start = (size - width) * (place & 1)
    elif place < 6:
        start -= start % s.min_cells
    return s.first_cell[space] + start, s.first_cell[space] + start + width
