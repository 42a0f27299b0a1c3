"""Checking grants against the constraints of Section 5.2: width, overlap, guard band and number of radios.

Every allocation passes this check before it is used. It works in MHz on the problem as given, and uses
neither the solvers nor their grid.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Literal

import numpy as np

from alloc.problem import TOLERANCE_MHZ, Grant, Problem, conflict_pairs, widest_mhz
from wscore.errors import WsradioError

Constraint = Literal["unknown-ap", "whitespace", "width", "grid", "radios", "guard", "interference"]
SLACK_MHZ = 5 * TOLERANCE_MHZ
"""The rounding error allowed in an edge or a width. It covers the sum of the solvers' own tolerances."""


@dataclass(frozen=True)
class Violation:
    """A constraint that is broken, a message that says how, and the grants that break it."""

    constraint: Constraint
    message: str
    grants: tuple[Grant, ...]

    def __str__(self) -> str:
        return self.message


class IllegalAllocationError(WsradioError):
    """Grants break the constraints of their problem."""

    def __init__(self, violations: tuple[Violation, ...]) -> None:
        more = f" (and {len(violations) - 1} more)" if len(violations) > 1 else ""
        super().__init__(f"the allocation is not legal: {violations[0]}{more}", "Do not transmit on it.")


def require_legal(problem: Problem, grants: Iterable[Grant]) -> None:
    """Raise `IllegalAllocationError` unless `grants` meet every constraint."""
    if violations := find_violations(problem, grants):
        raise IllegalAllocationError(violations)


def find_violations(problem: Problem, grants: Iterable[Grant]) -> tuple[Violation, ...]:
    """Return every violation of a constraint by `grants`. The tuple is empty if they are legal."""
    violations: list[Violation] = []
    by_ap: dict[int, list[Grant]] = defaultdict(list)
    by_space: dict[int, dict[int, list[Grant]]] = defaultdict(lambda: defaultdict(list))
    for grant in grants:
        ap, space = problem.ap_index.get(grant.ap), problem.whitespace_of(grant)
        if ap is None:
            violations.append(_violation("unknown-ap", grant, "is for an AP that the problem does not have"))
        elif space is None:
            violations.append(_violation("whitespace", grant, "is not inside a whitespace"))
        elif problem.aps[ap].ase[space] <= 0:
            violations.append(_violation("whitespace", grant, "is in a whitespace that is closed to this AP"))
        elif any(_overlap_mhz(grant, *band) > SLACK_MHZ for band in problem.aps[ap].closed_mhz):
            violations.append(_violation("whitespace", grant, "is in a band that is closed to this AP"))
        else:
            violations += _check_width_and_grid(problem, grant, ap, space)
            by_ap[ap].append(grant)
            by_space[space][ap].append(grant)
    for ap, held in by_ap.items():
        violations += _check_radios(problem, ap, held)
    for space, by_ap in by_space.items():
        violations += _check_interference(problem, space, by_ap)
    return tuple(dict.fromkeys(violations))


def _overlap_mhz(grant: Grant, low_mhz: float, high_mhz: float) -> float:
    return min(grant.high_mhz, high_mhz) - max(grant.low_mhz, low_mhz)


def _describe(grant: Grant) -> str:
    return f"{grant.ap} on {grant.low_mhz:.10g}-{grant.high_mhz:.10g} MHz"


def _violation(constraint: Constraint, grant: Grant, what: str, *others: Grant) -> Violation:
    return Violation(constraint, f"{_describe(grant)} {what}", (grant, *others))


def _check_width_and_grid(problem: Problem, grant: Grant, ap: int, space: int) -> Iterator[Violation]:
    """Check one grant's minimum width (MSW), its maximum width (OSW), and that its edges are on the grid."""
    min_mhz, max_mhz = problem.min_width_mhz, widest_mhz(problem, problem.aps[ap])
    if grant.width_mhz < min_mhz - SLACK_MHZ:
        yield _violation("width", grant, f"is narrower than the minimum of {min_mhz:g} MHz")
    if grant.width_mhz > max_mhz + SLACK_MHZ:
        yield _violation("width", grant, f"is wider than its maximum of {max_mhz:g} MHz")
    origin, step = problem.whitespaces[space].low_mhz, problem.step_mhz
    if any(abs(math.remainder(edge - origin, step)) > SLACK_MHZ for edge in (grant.low_mhz, grant.high_mhz)):
        yield _violation("grid", grant, f"is off the {step:g} MHz grid that starts at {origin:g} MHz")


def _check_radios(problem: Problem, ap: int, held: list[Grant]) -> Iterator[Violation]:
    """Check that one AP has a radio for each grant, and a guard band between its grants (ACI)."""
    radios = problem.aps[ap].radios
    if len(held) > radios:
        message = f"{held[0].ap} has more grants ({len(held)}) than radios ({radios})"
        yield Violation("radios", message, tuple(held))
    for below, above in pairwise(sorted(held)):
        if above.low_mhz - below.high_mhz < problem.guard_mhz - SLACK_MHZ:
            what = f"is within the {problem.guard_mhz:g} MHz guard band of {_describe(above)}"
            yield _violation("guard", below, what, above)


def _check_interference(problem: Problem, space: int, by_ap: dict[int, list[Grant]]) -> Iterator[Violation]:
    """Check that no two APs that conflict in one whitespace overlap there (CCI)."""
    lowest, highest = np.full(len(problem.aps), np.inf), np.full(len(problem.aps), -np.inf)
    lowest[list(by_ap)] = [min(grant.low_mhz for grant in held) for held in by_ap.values()]
    highest[list(by_ap)] = [max(grant.high_mhz for grant in held) for held in by_ap.values()]
    # There can be millions of pairs, so only those whose outermost edges overlap are compared in full.
    pairs = conflict_pairs(problem)[space]
    pairs = pairs[np.isfinite(lowest)[pairs[:, 0]]]
    ones, others = pairs.T
    overlapping = (highest[ones] > lowest[others]) & (highest[others] > lowest[ones])
    for a, b in np.sort(pairs[overlapping], axis=1).tolist():
        for one, other in product(by_ap[a], by_ap[b]):
            if _overlap_mhz(one, other.low_mhz, other.high_mhz) > SLACK_MHZ:
                yield _violation("interference", one, f"interferes with {_describe(other)}", other)
