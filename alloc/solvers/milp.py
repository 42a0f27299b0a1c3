"""The allocation problem as a mixed-integer linear program (MILP), which HiGHS solves.

There are two models. The *positioned* one is exact: it has a binary variable for each candidate span, and a
row for each clique and bin. The other has only a count for each shape (a whitespace and a width), and a
clique's widths must add up to no more than the whitespace. That relaxation is far smaller and nearly always
as tight, and it has none of the symmetry between positions that slows branch and bound.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice, pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from alloc.grid import BinSpan, Grid, KeepBonus
from alloc.objectives import utility
from wscore.arrays import Floats, Ints

Terms: TypeAlias = list[tuple[int, float]]
"""A linear expression, as pairs of a variable's number and its coefficient."""

# HiGHS's tolerances are absolute, so the objective is scaled to about this.
_SCALED_OBJECTIVE = 1e4
# The bound is raised by this share, to cover rounding errors.
_BOUND_MARGIN = 1e-9
# The most combinations of shapes, divided equally among the APs. One that needs more is modelled by tangents.
_MAX_COMBINATIONS = 30_000
_INITIAL_TANGENTS = 24


class SpanShape(NamedTuple):
    """A span without its position: a whitespace, and a width in bins."""

    space: int
    width: int


ShapesByAp: TypeAlias = list[list[SpanShape]]
"""Each AP's candidate shapes, in ascending order."""


def useful_shapes(grid: Grid) -> ShapesByAp:
    """Return every shape that an optimal allocation may need."""
    return [
        [SpanShape(space, width) for space, top in enumerate(row) for width in range(grid.min_bins, top + 1)]
        for row in _max_useful_bins(grid).tolist()
    ]


def count_shapes(grid: Grid) -> int:
    """Return the number of `useful_shapes` of all APs, without listing them."""
    return int(np.maximum(_max_useful_bins(grid) - grid.min_bins + 1, 0).sum())


def count_spans(grid: Grid, shapes: ShapesByAp) -> int:
    """Return the number of candidate spans in a positioned model: every shape at every position."""
    bin_count = grid.bin_count.tolist()
    return sum(bin_count[space] - width + 1 for own in shapes for space, width in own)


def _max_useful_bins(grid: Grid) -> Ints:
    """Return the widest useful span by AP and whitespace. Under `cm`, none need exceed the AP's demand."""
    widest = np.minimum(grid.max_bins[:, None], grid.longest_open_bins) * grid.useful
    if grid.objective == "cm":
        for_demand = np.ceil(grid.demand_mbps[:, None] / np.maximum(grid.bin_mbps, 1e-200))
        widest = np.minimum(widest, np.maximum(for_demand, grid.min_bins)).astype(np.int64)
    return widest


def _shape_combinations(
    grid: Grid, ap: int, shapes: Sequence[SpanShape]
) -> Iterator[tuple[tuple[SpanShape, ...], float]]:
    """Yield each combination of shapes that fits one AP's radios and guard bands, with its rate in Mbit/s."""
    first, end = grid.first_bin.tolist(), (grid.first_bin + grid.bin_count).tolist()
    bin_mbps, radios = grid.bin_mbps[ap].tolist(), int(grid.radios[ap])
    enough_mbps = float(grid.demand_mbps[ap]) if grid.objective == "cm" else math.inf

    def extend(
        held: tuple[SpanShape, ...], rate_mbps: float, index: int, first_free: int
    ) -> Iterator[tuple[tuple[SpanShape, ...], float]]:
        # Placing each span as low as possible leaves the most room. Within one whitespace, the order of the
        # widths makes no difference to that.
        for later, shape in enumerate(shapes[index:], index):
            stop = max(first_free, first[shape.space]) + shape.width
            if stop <= end[shape.space]:
                longer, longer_mbps = (*held, shape), rate_mbps + bin_mbps[shape.space] * shape.width
                yield longer, longer_mbps
                if len(longer) < radios and longer_mbps < enough_mbps:
                    yield from extend(longer, longer_mbps, later, int(grid.guard_stop[stop]))

    return extend((), 0.0, 0, 0)


@dataclass(frozen=True)
class MilpResult:
    """The best values of the variables that HiGHS found, and its upper bound on the objective."""

    values: Floats
    bound: float
    optimal: bool


class MilpBuilder:
    """Builds and solves the program: maximise c·x subject to A·x ≤ b and 0 ≤ x ≤ upper."""

    def __init__(self) -> None:
        self._objective: list[float] = []
        self._upper: list[float] = []
        self._integer: list[bool] = []
        self._terms: Terms = []
        self._row_starts = [0]
        self._limits: list[float] = []

    def add_variable(self, objective: float = 0.0, upper: float = 1.0, *, integer: bool = False) -> int:
        """Add a variable from 0 to `upper`, with its coefficient in the objective. Return its number."""
        self._objective.append(objective)
        self._upper.append(upper)
        self._integer.append(integer)
        return len(self._objective) - 1

    def add_row(self, terms: Iterable[tuple[int, float]], limit: float) -> None:
        """Add the constraint Σ coefficient·variable ≤ `limit`."""
        self._terms += terms
        self._row_starts.append(len(self._terms))
        self._limits.append(limit)

    def maximise(self, magnitude: float, time_limit_s: float, node_limit: int | None) -> MilpResult | None:
        """Solve by branch and bound. Return None if no solution was found within the limits.

        `magnitude` is roughly the optimum, and is used to scale the objective.
        """
        # Imported here, so that only the worker process loads them.
        from scipy.optimize import Bounds, LinearConstraint, milp
        from scipy.sparse import csr_array

        if not self._objective:
            return MilpResult(np.zeros(0), 0.0, optimal=True)
        columns, coefficients = np.array(self._terms).T
        structure = columns.astype(np.int32), np.array(self._row_starts, np.int32)
        matrix = csr_array((coefficients, *structure), shape=(len(self._limits), len(self._objective)))
        # Presolve finds little in these models, and takes several times as long as solving them.
        options: Any = {"presolve": False, "mip_rel_gap": 1e-7, "node_limit": node_limit}
        if math.isfinite(time_limit_s):
            options["time_limit"] = max(time_limit_s, 0.01)
        scale = _SCALED_OBJECTIVE / max(magnitude, 1e-300)
        result = milp(
            -scale * np.array(self._objective),
            integrality=np.array(self._integer, np.int64),
            bounds=Bounds(0.0, np.array(self._upper)),
            constraints=LinearConstraint(matrix, ub=np.array(self._limits)),
            options=options,
        )
        if result.x is None or result.mip_dual_bound is None:
            return None
        return MilpResult(result.x, -result.mip_dual_bound / scale * (1 + _BOUND_MARGIN), result.status == 0)


@dataclass(frozen=True)
class MilpInputs:
    """What all models of one problem share."""

    grid: Grid
    cliques: Sequence[list[list[int]]]
    """By whitespace: the cliques of its conflict graph."""
    bonus: KeepBonus
    tangent_rates_mbps: dict[int, set[float]] = field(default_factory=lambda: defaultdict(set))
    """By AP: its rates in earlier solutions. Later models have a tangent to its utility at each."""


class AllocationMilp:
    """One model, with or without positions, in which each AP may use the given shapes."""

    def __init__(self, inputs: MilpInputs, shapes: ShapesByAp, *, positioned: bool) -> None:
        self.program = MilpBuilder()
        self._inputs, self._grid = inputs, inputs.grid
        self._candidates: list[tuple[int, BinSpan]] = []  # Each span with the variable that chooses it.
        self._usage: dict[tuple[int, int], Terms] = defaultdict(list)  # By AP and bin.
        self._starts: set[tuple[int, int]] = set()  # The AP and first bin of each candidate span.
        self._approximated_aps: list[int] = []
        for ap, own in enumerate(shapes):
            if own:
                variables = self._add_spans(ap, own) if positioned else self._add_counts(ap, own)
                grants = [x for group in variables.values() for x in group]
                self.program.add_row(((x, 1.0) for x in grants), float(self._grid.radios[ap]))
                if inputs.bonus.per_served_ap:
                    served = self.program.add_variable(inputs.bonus.per_served_ap)
                    self.program.add_row([(served, 1.0), *((x, -1.0) for x in grants)], 0)
                if not self._add_utility_by_combinations(ap, variables):
                    self._add_utility_by_tangents(ap, variables)
        self._add_cliques(positioned)

    def spans(self, values: Floats) -> list[BinSpan]:
        """Return the spans of a solution. Without positions, each starts at its whitespace's first bin."""
        return [span for variable, span in self._candidates for _ in range(round(values[variable]))]

    def refine_tangents(self, spans: Sequence[BinSpan]) -> bool:
        """Have later models add tangents at the rates of a solution. Return whether any of them is new."""
        rates_mbps, known = self._grid.rates_mbps(spans).round(9).tolist(), self._inputs.tangent_rates_mbps
        new = [ap for ap in self._approximated_aps if rates_mbps[ap] and rates_mbps[ap] not in known[ap]]
        for ap in new:
            known[ap].add(rates_mbps[ap])
        return bool(new)

    def _add_counts(self, ap: int, shapes: Sequence[SpanShape]) -> dict[SpanShape, list[int]]:
        """Add an integer for each shape: how many such spans the AP has. Return the variables by shape."""
        grid, variables = self._grid, {}
        for shape in shapes:
            first, bin_count = int(grid.first_bin[shape.space]), int(grid.bin_count[shape.space])
            with_guard = int(grid.guard_stop[first + shape.width]) - first
            count = self.program.add_variable(upper=1 + (bin_count - shape.width) // with_guard, integer=True)
            self._candidates.append((count, BinSpan(ap, first, first + shape.width)))
            self._usage[ap, first].append((count, shape.width))
            variables[shape] = [count]
        return variables

    def _add_spans(self, ap: int, shapes: Sequence[SpanShape]) -> dict[SpanShape, list[int]]:
        """Add a binary for each shape at each position, and the ACI rows. Return the variables by shape."""
        grid, bonus, variables = self._grid, self._inputs.bonus, defaultdict(list)
        ranges, ranges_with_guard = [], []
        for shape in shapes:
            first = int(grid.first_bin[shape.space])
            for start in range(first, first + grid.bin_count[shape.space] - shape.width + 1):
                if not grid.is_open(span := BinSpan(ap, start, start + shape.width)):
                    continue
                chosen = self.program.add_variable(bonus.per_span * (span in bonus.spans), integer=True)
                self._candidates.append((chosen, span))
                self._starts.add((ap, start))
                variables[shape].append(chosen)
                ranges.append((chosen, start, span.stop))
                ranges_with_guard.append((chosen, start, int(grid.guard_stop[span.stop])))
        for index, covered in self._add_coverage(ranges).items():
            self._usage[ap, index].append((covered, 1.0))
        if grid.radios[ap] > 1:
            # Two spans are too close exactly if one starts within the other or its upper guard band.
            self._add_coverage(ranges_with_guard)
        return variables

    def _add_coverage(self, ranges: Sequence[tuple[int, int, int]]) -> dict[int, int]:
        """Allow at most one chosen range over each bin. Return by bin a variable that is 1 if there is one.

        A range is its variable, start and stop. The coverage is a running sum, so that each range is in two
        rows instead of one for each of its bins.
        """
        changes: dict[int, Terms] = defaultdict(list)
        for chosen, start, stop in ranges:
            changes[start].append((chosen, 1.0))
            changes[stop].append((chosen, -1.0))
        coverage: dict[int, int] = {}
        before: Terms = []
        for change, next_change in pairwise(sorted(changes)):
            covered = self.program.add_variable()
            self.program.add_row([*before, *changes[change], (covered, -1.0)], 0)
            coverage |= dict.fromkeys(range(change, next_change), covered)
            before = [(covered, 1.0)]
        return coverage

    def _add_utility_by_combinations(self, ap: int, variables: Mapping[SpanShape, list[int]]) -> bool:
        """Model an AP's utility exactly, as a choice of one combination of shapes, unless there are too many.

        Returns whether it did.
        """
        grid, limit = self._grid, _MAX_COMBINATIONS // self._grid.ap_count
        combinations = list(islice(_shape_combinations(grid, ap, list(variables)), limit + 1))
        if len(combinations) > limit:
            return False
        # By shape: the chosen combination needs no more such spans than the AP has.
        rows = {shape: dict.fromkeys(group, -1.0) for shape, group in variables.items()}
        choices = []
        for held, rate_mbps in combinations:
            # A choice need not be an integer: the utility is concave, so a mix of choices gains nothing.
            choice = self.program.add_variable(
                utility(grid.objective, float(grid.demand_mbps[ap]), rate_mbps)
            )
            choices.append((choice, 1.0))
            for shape in held:
                rows[shape][choice] = held.count(shape)
        self.program.add_row(choices, 1)
        for terms in rows.values():
            self.program.add_row(terms.items(), 0)
        return True

    def _add_utility_by_tangents(self, ap: int, variables: Mapping[SpanShape, list[int]]) -> None:
        """Model an AP's utility from above, as a share of its highest (outer approximation).

        It is at most the sum of the utilities of its spans, each taken alone, which is exact for `cm`. For
        `pf` it is also under tangents to d·ln(1 + r), whose slope is d / (1 + r).
        """
        grid, program = self._grid, self.program
        demand_mbps, max_mbps = float(grid.demand_mbps[ap]), float(grid.max_rate_mbps[ap])
        max_utility = utility(grid.objective, demand_mbps, max_mbps)
        if max_utility == 0:
            return
        rates = [(x, grid.bin_mbps[ap, s.space] * s.width) for s, group in variables.items() for x in group]
        utility_share = program.add_variable(max_utility)
        alone = ((x, -utility(grid.objective, demand_mbps, rate) / max_utility) for x, rate in rates)
        program.add_row([(utility_share, 1.0), *alone], 0)
        if grid.objective == "pf":
            self._approximated_aps.append(ap)
            rate_share = program.add_variable()
            program.add_row([(rate_share, 1.0), *((x, -rate / max_mbps) for x, rate in rates)], 0)
            initial_mbps = np.geomspace(min(rate for _, rate in rates), max_mbps, _INITIAL_TANGENTS).tolist()
            for at_mbps in sorted({*initial_mbps, *self._inputs.tangent_rates_mbps[ap]}):
                slope = demand_mbps / (1 + at_mbps)
                intercept = utility("pf", demand_mbps, at_mbps) - slope * at_mbps
                terms = [(utility_share, 1.0), (rate_share, -slope * max_mbps / max_utility)]
                program.add_row(terms, intercept / max_utility)

    def _add_cliques(self, positioned: bool) -> None:
        """Add the CCI rows: a clique uses each bin once or, without positions, fits in the whitespace."""
        firsts, bin_counts = self._grid.first_bin.tolist(), self._grid.bin_count.tolist()
        for first, bin_count, cliques in zip(firsts, bin_counts, self._inputs.cliques, strict=True):
            for clique in cliques:
                for index in range(first, first + bin_count) if positioned else [first]:
                    # Spans that overlap share the first bin of one of them, so other bins need no row.
                    if not positioned or any((ap, index) in self._starts for ap in clique):
                        terms = (term for ap in clique for term in self._usage.get((ap, index), ()))
                        self.program.add_row(terms, 1 if positioned else bin_count)
