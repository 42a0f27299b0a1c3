"""The exact solve, from the smallest model to the full one. Each stage can prove the answer optimal."""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from alloc.grid.cells import Anchors, Grid, Span
from alloc.grid.cliques import find_cliques
from alloc.solvers.bounds.alone import bound_alone
from alloc.solvers.exact.model import Model, Setting
from alloc.solvers.exact.shapes import Shapes, count_spans, shape_of, useful_shapes


@dataclass(frozen=True)
class Limits:
    """`deadline_s` is by `time.time`, which two processes share. A model of more `spans` is skipped."""

    deadline_s: float
    nodes: int | None
    spans: int


@dataclass(frozen=True)
class Standing:
    """The best legal spans so far, and a bound on their total utility plus the anchors' bonus."""

    spans: list[Span]
    bound: float


def solve_in_stages(grid: Grid, start: list[Span], anchors: Anchors, limits: Limits) -> Iterator[Standing]:
    stages = _Stages(grid, start, anchors, limits)
    everything = _with_shapes_of(grid, useful_shapes(grid), anchors.spans)
    if anchors.spans:
        # Places are what matters here, and `start` already shows good widths.
        promising = [*start, *anchors.spans]
    else:
        yield from stages.run(everything, placed=False, bounding=True, time_share=0.5)
        promising = stages.last_chosen
    narrowed = _with_shapes_of(grid, [[] for _ in everything], promising)
    yield from stages.run(narrowed, placed=True, bounding=False, time_share=0.4)
    yield from stages.run(everything, placed=True, bounding=True, time_share=1.0)


def _with_shapes_of(grid: Grid, shapes: Shapes, spans: Iterable[Span]) -> Shapes:
    merged = [set(own) for own in shapes]
    for span in spans:
        merged[span.ap].add(shape_of(grid, span))
    return [sorted(own) for own in merged]


class _Stages:
    def __init__(self, grid: Grid, start: list[Span], anchors: Anchors, limits: Limits) -> None:
        self._grid, self._anchors, self._limits = grid, anchors, limits
        self._setting = Setting(grid, [find_cliques(pairs) for pairs in grid.conflicts], anchors)
        self._best = start
        self._bound = bound_alone(grid) + anchors.bonus(anchors.spans)
        self.last_chosen: list[Span] = []

    def run(self, shapes: Shapes, *, placed: bool, bounding: bool, time_share: float) -> Iterator[Standing]:
        """Solve one model, again while its tangents gain from that. It is `bounding` if it omits no shape."""
        if placed and count_spans(self._grid, shapes) > self._limits.spans:
            return
        deadline_s = time.time() + (self._limits.deadline_s - time.time()) * time_share
        while time.time() < deadline_s and self._worth(self._best) < self._grid.good_enough(self._bound):
            model = Model(self._setting, shapes, placed=placed)
            answer = model.program.maximise(self._bound, deadline_s - time.time(), self._limits.nodes)
            if answer.values is None:
                return
            self.last_chosen = model.spans(answer.values)
            if placed:
                self._best = max(self._best, self.last_chosen, key=self._worth)
            if bounding and math.isfinite(answer.bound):
                self._bound = min(self._bound, answer.bound)
            yield Standing(self._best, self._bound)
            # Half the tolerance is left for the stage that places these grants.
            settled = 2 * self._worth(self.last_chosen) >= self._grid.good_enough(answer.bound) + answer.bound
            if not model.learn_rates(self.last_chosen) or settled or not answer.optimal:
                return

    def _worth(self, spans: list[Span]) -> float:
        return self._grid.total_utility(spans) + self._anchors.bonus(spans)
