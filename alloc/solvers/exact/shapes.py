"""The widths that an AP's grants could have, and the combinations that its radios could hold together."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from alloc.grid.cells import Grid, Span
from wscore.arrays import Ints


class Shape(NamedTuple):
    """A grant without its place: a whitespace, and a width in cells."""

    space: int
    width: int


# By AP, in order.
Shapes: TypeAlias = list[list[Shape]]


def _widest_useful(grid: Grid) -> Ints:
    """By AP and whitespace. Under `cm`, no grant need be wider than meets the AP's demand alone."""
    widest = np.minimum(grid.max_cells[:, None], grid.size) * grid.useful
    if grid.objective == "cm":
        enough = np.ceil(grid.demand_mbps[:, None] / np.maximum(grid.cell_mbps, 1e-200))
        widest = np.minimum(widest, np.maximum(enough, grid.min_cells)).astype(np.int64)
    return widest


def count_shapes(grid: Grid) -> int:
    return int(np.maximum(_widest_useful(grid) - grid.min_cells + 1, 0).sum())


def useful_shapes(grid: Grid) -> Shapes:
    return [
        [Shape(space, width) for space, most in enumerate(row) for width in range(grid.min_cells, most + 1)]
        for row in _widest_useful(grid).tolist()
    ]


def shape_of(grid: Grid, span: Span) -> Shape:
    return Shape(int(grid.space_of[span.start]), span.stop - span.start)


def count_spans(grid: Grid, shapes: Shapes) -> int:
    """Every shape in every place."""
    size = grid.size.tolist()
    return sum(size[space] - width + 1 for own in shapes for space, width in own)


def combinations(grid: Grid, ap: int, shapes: Sequence[Shape]) -> Iterator[tuple[tuple[Shape, ...], float]]:
    """Each set of shapes that fits the AP's radios and guard band, with its rate."""
    first, end = grid.first_cell.tolist(), (grid.first_cell + grid.size).tolist()
    cell_mbps, radios = grid.cell_mbps[ap].tolist(), int(grid.radios[ap])
    enough_mbps = float(grid.demand_mbps[ap]) if grid.objective == "cm" else math.inf

    def extend(
        held: tuple[Shape, ...], rate_mbps: float, index: int, clear_from: int
    ) -> Iterator[tuple[tuple[Shape, ...], float]]:
        # Pushing each grant as low as it can go leaves the most room, and within one whitespace the
        # order of the widths makes no difference to that.
        for later, shape in enumerate(shapes[index:], index):
            stop = max(clear_from, first[shape.space]) + shape.width
            if stop <= end[shape.space]:
                grown = (*held, shape), rate_mbps + cell_mbps[shape.space] * shape.width
                yield grown
                if len(held) + 1 < radios and grown[1] < enough_mbps:
                    yield from extend(*grown, later, int(grid.guard_stop[stop]))

    return extend((), 0.0, 0, 0)
