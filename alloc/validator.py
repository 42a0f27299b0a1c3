"""The one check that every allocation passes before anything uses it.

It works in MHz on the problem as given, and shares no code with the solvers that it checks.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Literal

import numpy as np

from alloc.problem import TOLERANCE_MHZ, Grant, Problem
from alloc.problem.model import conflict_pairs, widest_mhz
from wscore.errors import WsradioError

Rule = Literal["unknown-ap", "whitespace", "width", "grid", "radios", "guard", "interference"]
SLACK_MHZ = 5 * TOLERANCE_MHZ


@dataclass(frozen=True)
class Fault:
    """A broken rule, in words, and the grants that break it."""

    rule: Rule
    message: str
    grants: tuple[Grant, ...]

    def __str__(self) -> str:
        return self.message


class IllegalAllocationError(WsradioError):
    """Grants break the rules of their problem."""

    def __init__(self, faults: tuple[Fault, ...]) -> None:
        more = f" (and {len(faults) - 1} more)" if len(faults) > 1 else ""
        super().__init__(f"the allocation is not legal: {faults[0]}{more}", "Do not transmit on it.")
        self.faults = faults


def require_legal(problem: Problem, grants: Iterable[Grant]) -> None:
    if faults := find_faults(problem, grants):
        raise IllegalAllocationError(faults)


def find_faults(problem: Problem, grants: Iterable[Grant]) -> tuple[Fault, ...]:
    """Every rule that `grants` break. None means that they are legal."""
    faults: list[Fault] = []
    by_ap: dict[int, list[Grant]] = defaultdict(list)
    by_space: dict[int, dict[int, list[Grant]]] = defaultdict(lambda: defaultdict(list))
    for grant in grants:
        ap, space = problem.ap_index.get(grant.ap), problem.whitespace_of(grant)
        if ap is None:
            faults.append(_fault("unknown-ap", grant, "is for an AP that the problem does not have"))
        elif space is None:
            faults.append(_fault("whitespace", grant, "is not inside a whitespace"))
        elif problem.aps[ap].ase[space] <= 0:
            faults.append(_fault("whitespace", grant, "is in a whitespace that is closed to this AP"))
        else:
            faults += _shape_faults(problem, grant, ap, space)
            by_ap[ap].append(grant)
            by_space[space][ap].append(grant)
    for ap, held in by_ap.items():
        faults += _radio_faults(problem, ap, held)
    for space, holders in by_space.items():
        faults += _interference_faults(problem, space, holders)
    return tuple(dict.fromkeys(faults))


def _name(grant: Grant) -> str:
    return f"{grant.ap} on {grant.low_mhz:.10g}-{grant.high_mhz:.10g} MHz"


def _fault(rule: Rule, grant: Grant, what: str, *others: Grant) -> Fault:
    return Fault(rule, f"{_name(grant)} {what}", (grant, *others))


def _shape_faults(problem: Problem, grant: Grant, ap: int, space: int) -> Iterator[Fault]:
    least, most = problem.min_width_mhz, widest_mhz(problem, problem.aps[ap])
    if grant.width_mhz < least - SLACK_MHZ:
        yield _fault("width", grant, f"is narrower than the minimum of {least:g} MHz")
    if grant.width_mhz > most + SLACK_MHZ:
        yield _fault("width", grant, f"is wider than its maximum of {most:g} MHz")
    origin, step = problem.whitespaces[space].low_mhz, problem.step_mhz
    if any(abs(math.remainder(edge - origin, step)) > SLACK_MHZ for edge in (grant.low_mhz, grant.high_mhz)):
        yield _fault("grid", grant, f"is off the {step:g} MHz grid that starts at {origin:g} MHz")


def _radio_faults(problem: Problem, ap: int, held: list[Grant]) -> Iterator[Fault]:
    radios = problem.aps[ap].radios
    if len(held) > radios:
        yield Fault("radios", f"{held[0].ap} has more grants ({len(held)}) than radios ({radios})", (*held,))
    for below, above in pairwise(sorted(held)):
        if above.low_mhz - below.high_mhz < problem.guard_mhz - SLACK_MHZ:
            what = f"is within the {problem.guard_mhz:g} MHz guard band of {_name(above)}"
            yield _fault("guard", below, what, above)


def _interference_faults(problem: Problem, space: int, holders: dict[int, list[Grant]]) -> Iterator[Fault]:
    lowest, highest = np.full(len(problem.aps), np.inf), np.full(len(problem.aps), -np.inf)
    lowest[list(holders)] = [min(grant.low_mhz for grant in held) for held in holders.values()]
    highest[list(holders)] = [max(grant.high_mhz for grant in held) for held in holders.values()]
    # Of a million pairs, only those whose outermost edges overlap need a closer look.
    pairs = np.sort(conflict_pairs(problem)[space], axis=1)
    for a, b in pairs[highest[pairs].min(axis=1) > lowest[pairs].max(axis=1)].tolist():
        for one, other in product(holders[a], holders[b]):
            if min(one.high_mhz, other.high_mhz) - max(one.low_mhz, other.low_mhz) > SLACK_MHZ:
                yield _fault("interference", one, f"interferes with {_name(other)}", other)
