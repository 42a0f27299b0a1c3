"""The allocation problem as a mixed-integer program, with or without the places of the grants.

With places, there is one binary for each candidate span, and a row for each clique and cell. Without,
there is a count for each shape, and each clique's widths must add up to no more than the whitespace. That
is a relaxation, far smaller and nearly always as tight, since it has no symmetry to search through.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice, pairwise

import numpy as np

from alloc.grid.cells import Anchors, Grid, Span
from alloc.objectives import utility
from alloc.solvers.bounds.alone import most_rate_mbps
from alloc.solvers.exact.program import Program, Terms
from alloc.solvers.exact.shapes import Shape, Shapes, combinations
from wscore.arrays import Floats

# Over all APs. An AP that has more than its share is modelled by tangents instead.
_MOST_COMBINATIONS = 30_000
_FIRST_TANGENTS = 24


@dataclass(frozen=True)
class Setting:
    """What all models of one problem share."""

    grid: Grid
    cliques: Sequence[list[list[int]]]
    anchors: Anchors
    # By AP: the rates that earlier solutions gave it, at which its logarithm is now modelled exactly.
    rates_seen_mbps: dict[int, set[float]] = field(default_factory=lambda: defaultdict(set))


class Model:
    def __init__(self, setting: Setting, shapes: Shapes, *, placed: bool) -> None:
        self.program = Program()
        self._setting, self._grid = setting, setting.grid
        self._choices: list[tuple[int, int, Shape, int]] = []  # Variable, AP, shape and first cell.
        self._usage: dict[tuple[int, int], Terms] = defaultdict(list)  # By AP and cell.
        self._starts: set[tuple[int, int]] = set()
        self._approximated: list[int] = []
        most_mbps = most_rate_mbps(self._grid)
        for ap, own in enumerate(shapes):
            if own:
                variables = self._add_spans(ap, own) if placed else self._add_counts(ap, own)
                radios = float(self._grid.radios[ap])
                self.program.at_most(radios, ((x, 1.0) for group in variables.values() for x in group))
                if not self._add_combinations(ap, variables):
                    self._add_tangents(ap, variables, float(most_mbps[ap]))
        self._add_cliques(placed)

    def spans(self, values: Floats) -> list[Span]:
        """The grants of a solution. Without places, each starts at its whitespace's first cell."""
        return [
            Span(ap, start, start + shape.width)
            for variable, ap, shape, start in self._choices
            for _ in range(round(values[variable]))
        ]

    def learn_rates(self, spans: Sequence[Span]) -> bool:
        """Note the rates of a solution. Returns whether the next model will be more exact for it."""
        if self._grid.objective == "cm":
            return False
        rates_mbps, seen = self._grid.rates_mbps(spans).round(9).tolist(), self._setting.rates_seen_mbps
        new = [ap for ap in self._approximated if rates_mbps[ap] and rates_mbps[ap] not in seen[ap]]
        for ap in new:
            seen[ap].add(rates_mbps[ap])
        return bool(new)

    def _add_counts(self, ap: int, shapes: Sequence[Shape]) -> dict[Shape, list[int]]:
        grid, variables = self._grid, {}
        for shape in shapes:
            first, size = int(grid.first_cell[shape.space]), int(grid.size[shape.space])
            pitch = int(grid.guard_stop[first + shape.width]) - first
            count = self.program.variable(top=1 + (size - shape.width) // pitch, whole=True)
            self._choices.append((count, ap, shape, first))
            self._usage[ap, first].append((count, shape.width))
            variables[shape] = [count]
        return variables

    def _add_spans(self, ap: int, shapes: Sequence[Shape]) -> dict[Shape, list[int]]:
        grid, anchors, variables = self._grid, self._setting.anchors, defaultdict(list)
        spans, shadows = [], []
        for shape in shapes:
            first = int(grid.first_cell[shape.space])
            for start in range(first, first + grid.size[shape.space] - shape.width + 1):
                stop = start + shape.width
                kept = Span(ap, start, stop) in anchors.spans
                chosen = self.program.variable(anchors.price * kept, whole=True)
                self._choices.append((chosen, ap, shape, start))
                self._starts.add((ap, start))
                variables[shape].append(chosen)
                spans.append((chosen, start, stop))
                shadows.append((chosen, start, int(grid.guard_stop[stop])))
        for cell, covered in self._add_coverage(spans).items():
            self._usage[ap, cell].append((covered, 1.0))
        if grid.radios[ap] > 1:
            # Two spans are too close exactly if one starts within the other or its guard band.
            self._add_coverage(shadows)
        return variables

    def _add_coverage(self, ranges: Sequence[tuple[int, int, int]]) -> dict[int, int]:
        """By cell, a variable that counts the chosen ranges over it, and allows one.

        As a running total, each range is in two rows instead of one for each of its cells.
        """
        changes: dict[int, Terms] = defaultdict(list)
        for chosen, start, stop in ranges:
            changes[start].append((chosen, 1.0))
            changes[stop].append((chosen, -1.0))
        coverage: dict[int, int] = {}
        before: Terms = []
        for cell, next_change in pairwise(sorted(changes)):
            covered = self.program.variable()
            self.program.at_most(0, [*before, *changes[cell], (covered, -1.0)])
            coverage |= dict.fromkeys(range(cell, next_change), covered)
            before = [(covered, 1.0)]
        return coverage

    def _add_combinations(self, ap: int, variables: Mapping[Shape, list[int]]) -> bool:
        """The AP's utility, exactly, as a choice among what its radios can hold, if the list is short."""
        grid, most = self._grid, _MOST_COMBINATIONS // self._grid.ap_count
        listed = list(islice(combinations(grid, ap, list(variables)), most + 1))
        if len(listed) > most:
            return False
        needs: dict[Shape, dict[int, float]] = {
            s: dict.fromkeys(group, -1.0) for s, group in variables.items()
        }
        choices = []
        for held, rate_mbps in listed:
            # The utility is concave, so a blend of choices is never worth more than the grants behind it.
            choice = self.program.variable(utility(grid.objective, float(grid.demand_mbps[ap]), rate_mbps))
            choices.append((choice, 1.0))
            for shape in held:
                needs[shape][choice] = held.count(shape)
        self.program.at_most(1, choices)
        for terms in needs.values():
            self.program.at_most(0, terms.items())
        return True

    def _add_tangents(self, ap: int, variables: Mapping[Shape, list[int]], most_mbps: float) -> None:
        """The AP's utility, as a share of its most, held under tangents. For `cm` that is exact."""
        grid, program = self._grid, self.program
        demand_mbps = float(grid.demand_mbps[ap])
        most = utility(grid.objective, demand_mbps, most_mbps)
        if most == 0:
            return
        rates = [(x, grid.cell_mbps[ap, s.space] * s.width) for s, group in variables.items() for x in group]
        worth = program.variable(most)
        alone = ((x, -utility(grid.objective, demand_mbps, rate) / most) for x, rate in rates)
        program.at_most(0, [(worth, 1.0), *alone])
        if grid.objective == "pf":
            self._approximated.append(ap)
            share = program.variable()
            program.at_most(0, [(share, 1.0), *((x, -rate / most_mbps) for x, rate in rates)])
            spread = np.geomspace(min(rate for _, rate in rates), most_mbps, _FIRST_TANGENTS).tolist()
            for at_mbps in sorted({*spread, *self._setting.rates_seen_mbps[ap]}):
                slope = demand_mbps / (1 + at_mbps)
                intercept = utility("pf", demand_mbps, at_mbps) - slope * at_mbps
                program.at_most(intercept / most, [(worth, 1.0), (share, -slope * most_mbps / most)])

    def _add_cliques(self, placed: bool) -> None:
        grid = self._grid
        for first, size, cliques in zip(
            grid.first_cell.tolist(), grid.size.tolist(), self._setting.cliques, strict=True
        ):
            for clique in cliques:
                for cell in range(first, first + size) if placed else [first]:
                    # Spans that overlap share the first cell of one of them.
                    if not placed or any((ap, cell) in self._starts for ap in clique):
                        terms = (term for ap in clique for term in self._usage.get((ap, cell), ()))
                        self.program.at_most(1 if placed else size, terms)
