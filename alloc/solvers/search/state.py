"""The arrays that the compiled search reads and edits."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from alloc.grid.cells import Anchors, Grid, Span
from wscore.arrays import Bools, Floats, Ints

NOW, ACCEPTED, BEST = 0, 1, 2
TOUCHED, UNSAVED = 0, 1
_APS_IN_CACHE = 4000


class State(NamedTuple):
    """An AP's row of `rows` holds the start and stop of each radio, equal if it is idle, then its cells.
    A radio's `slot` is the column of its start.

    `rows` and `worth` come in three copies: NOW, during a move; ACCEPTED, before it; and BEST.
    """

    fair: bool
    min_cells: int
    cells_at: int
    price: float
    movers: Ints
    demand_mbps: Floats
    radios: Ints
    max_cells: Ints
    cell_mbps: Floats
    useful_cells: Ints
    anchors: Ints
    offsets: Ints
    neighbour: Ints
    pattern: Ints
    pattern_cells: Ints
    first_cell: Ints
    size: Ints
    space_of: Ints
    guard_start: Ints
    guard_stop: Ints
    rows: Ints
    worth: Floats
    totals: Floats
    # Two lists of APs, each with its length first: TOUCHED by this move, and UNSAVED, which differ
    # from BEST. `listed` says who is on them.
    lists: Ints
    listed: Ints
    free: Ints
    room: Ints
    generator: NDArray[np.uint64]


def build_state(grid: Grid, spans: Iterable[Span], anchors: Anchors, seed: int) -> State:
    count, graph = grid.ap_count, grid.graph
    slots = _slots(grid, spans)
    useful_cells = _cells_of_spaces(grid, grid.useful)
    words = useful_cells.shape[1]
    return State(
        fair=grid.objective == "pf",
        min_cells=grid.min_cells,
        cells_at=slots.shape[1],
        price=float(anchors.price),
        movers=_movers(grid),
        demand_mbps=grid.demand_mbps,
        radios=grid.radios,
        max_cells=grid.max_cells,
        cell_mbps=grid.cell_mbps,
        useful_cells=useful_cells,
        anchors=_slots(grid, anchors.spans),
        offsets=graph.offsets,
        neighbour=graph.neighbour,
        pattern=graph.pattern,
        pattern_cells=_cells_of_spaces(grid, graph.patterns),
        first_cell=grid.first_cell,
        size=grid.size,
        space_of=grid.space_of,
        guard_start=grid.guard_start,
        guard_stop=grid.guard_stop,
        rows=np.tile(np.hstack([slots, np.zeros((count, words), np.int64)]), (3, 1, 1)),
        worth=np.zeros((3, count)),
        totals=np.zeros(3),
        lists=np.zeros((2, count + 1), np.int64),
        listed=np.zeros((2, count), np.int64),
        free=np.zeros(words, np.int64),
        room=np.zeros(words, np.int64),
        generator=np.random.PCG64(seed).random_raw(1),
    )


def best_spans(state: State) -> list[Span]:
    starts, stops = (state.rows[BEST, :, side : state.cells_at : 2] for side in (0, 1))
    busy = stops > starts
    return list(map(Span, np.nonzero(busy)[0].tolist(), starts[busy].tolist(), stops[busy].tolist()))


def _movers(grid: Grid) -> Ints:
    """The APs that can hold a grant, in the order in which they take turns."""
    order = np.arange(grid.ap_count)
    if grid.ap_count > _APS_IN_CACHE:
        from scipy.sparse import csgraph, csr_array

        # With neighbours taking their turns together, what one has read is still in the processor's cache.
        graph = grid.graph
        edges = np.ones(len(graph.neighbour)), graph.neighbour, graph.offsets
        matrix = csr_array(edges, shape=(grid.ap_count, grid.ap_count))
        order = csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True).astype(np.int64)
    movers: Ints = order[grid.cell_mbps[order].any(axis=1)]
    return movers


def _slots(grid: Grid, spans: Iterable[Span]) -> Ints:
    slots = np.zeros((grid.ap_count, 2 * int(grid.radios.max())), np.int64)
    used = [0] * grid.ap_count
    for ap, start, stop in sorted(spans):
        slots[ap, used[ap] : used[ap] + 2] = start, stop
        used[ap] += 2
    return slots


def _cells_of_spaces(grid: Grid, chosen: Bools) -> Ints:
    """Rows of flags by whitespace, as sets of cells."""
    words = len(grid.space_of) // 64 + 1
    cells = np.zeros((len(chosen), words), np.int64)
    for space, (first, size) in enumerate(zip(grid.first_cell.tolist(), grid.size.tolist(), strict=True)):
        bits = np.frombuffer((((1 << size) - 1) << first).to_bytes(8 * words, "little"), "<i8")
        for word in np.flatnonzero(bits):
            cells[:, word] |= chosen[:, space] * bits[word]
    return cells
