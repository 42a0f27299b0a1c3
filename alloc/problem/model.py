"""The allocation problem. One that exists is consistent: building it checks it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from alloc.problem.fields import ProblemError, check_limit, checked_list
from alloc.problem.parts import MIN_STEP_MHZ, AccessPoint, Grant, Whitespace, checked_mhz
from alloc.problem.spelling import Spelling, plain
from wscore.arrays import Ints
from wscore.errors import suggest
from wscore.sites import MAX_APS, MAX_APS_TIMES_WHITESPACES, MAX_CONFLICTS, MAX_ID_CHARACTERS, MAX_WHITESPACES

FORMAT_VERSION = 1
TOLERANCE_MHZ = 1e-7
MAX_GRID_STEPS = 20_000
MAX_APS_TIMES_STEPS = 100_000_000


@dataclass(frozen=True)
class Problem:
    """`aps` that share `whitespaces` under the rules of the paper's Section 5.2.1, whose values are default.

    A grant is from `min_width_mhz` to `max_width_mhz` wide, with its edges on multiples of `step_mhz` from
    its whitespace's low edge. Two radios of one AP stay `guard_mhz` apart. `simulated` says that the figures
    were not measured on real radios, and results repeat it.
    """

    aps: Sequence[AccessPoint]
    whitespaces: Sequence[Whitespace]
    min_width_mhz: float = 6.0
    max_width_mhz: float = 40.0
    guard_mhz: float = 20.0
    step_mhz: float = 1.0
    simulated: bool = False

    def __post_init__(self) -> None:
        vars(self).update(
            aps=checked_list("aps", self.aps, "access points", AccessPoint),
            whitespaces=checked_list("whitespaces", self.whitespaces, "whitespaces", Whitespace),
            min_width_mhz=checked_mhz("min_width_mhz", self.min_width_mhz, MIN_STEP_MHZ),
            max_width_mhz=checked_mhz("max_width_mhz", self.max_width_mhz, MIN_STEP_MHZ),
            guard_mhz=checked_mhz("guard_mhz", self.guard_mhz),
            step_mhz=checked_mhz("step_mhz", self.step_mhz, MIN_STEP_MHZ),
        )
        if not isinstance(self.simulated, bool):
            raise ProblemError("simulated", f"it should be true or false, not {self.simulated!r:.60}")
        _check_widths(self)
        check_size(self, len(self.aps))
        _check_overlaps(self.whitespaces)
        _check_aps(self)
        vars(self).update(whitespaces=tuple(map(Spelling(self.aps).whitespace, self.whitespaces)))
        conflict_pairs(self)

    @cached_property
    def ap_index(self) -> dict[str, int]:
        """Each AP's position in `aps`, by its id."""
        return {ap.id: index for index, ap in enumerate(self.aps)}

    def whitespace_of(self, grant: Grant) -> int | None:
        """The position of the whitespace that holds all of a grant."""
        for position, space in enumerate(self.whitespaces):
            low, high = space.low_mhz - TOLERANCE_MHZ, space.high_mhz + TOLERANCE_MHZ
            if low <= grant.low_mhz < grant.high_mhz <= high:
                return position
        return None

    def to_json(self) -> dict[str, Any]:
        """The content of a problem file."""
        return {
            "version": FORMAT_VERSION,
            **({"simulated": True} if self.simulated else {}),
            "min_width_mhz": self.min_width_mhz,
            "max_width_mhz": self.max_width_mhz,
            "guard_mhz": self.guard_mhz,
            "step_mhz": self.step_mhz,
            "aps": [
                {key: value for key, value in vars(ap).items() if value is not None} | {"ase": list(ap.ase)}
                for ap in self.aps
            ],
            "whitespaces": [
                {"low_mhz": s.low_mhz, "high_mhz": s.high_mhz, "conflicts": list(map(list, s.conflicts))}
                for s in self.whitespaces
            ],
        }

    @cached_property
    def _conflict_pairs(self) -> tuple[Ints, ...]:
        return tuple(_index_conflicts(self, position) for position in range(len(self.whitespaces)))


# These are functions, since a method of `Problem` would be part of the public API.


def conflict_pairs(problem: Problem) -> tuple[Ints, ...]:
    """For each whitespace, its conflicts as rows of two positions in `aps`."""
    return problem._conflict_pairs


def steps_in(problem: Problem, width_mhz: float) -> int:
    """The whole grid steps that fit in a width."""
    return math.floor((width_mhz + TOLERANCE_MHZ) / problem.step_mhz)


def min_steps(problem: Problem) -> int:
    """The narrowest legal grant, in grid steps."""
    return max(1, math.ceil((problem.min_width_mhz - TOLERANCE_MHZ) / problem.step_mhz))


def widest_mhz(problem: Problem, ap: AccessPoint) -> float:
    return min(problem.max_width_mhz, ap.max_width_mhz or math.inf)


def check_size(problem: Problem, ap_count: int) -> None:
    """Refuse a problem that is over a limit with so many APs, which it need not hold yet."""
    spaces = problem.whitespaces
    check_limit("aps", ap_count, MAX_APS, "APs")
    check_limit("whitespaces", len(spaces), MAX_WHITESPACES, "whitespaces")
    check_limit("aps", ap_count * len(spaces), MAX_APS_TIMES_WHITESPACES, "APs times whitespaces")
    check_limit("whitespaces", sum(len(space.conflicts) for space in spaces), MAX_CONFLICTS, "conflicts")
    steps = sum(steps_in(problem, space.high_mhz - space.low_mhz) for space in spaces)
    coarser = "Use a coarser grid."
    check_limit("step_mhz", steps, MAX_GRID_STEPS, "grid steps across the whitespaces", coarser)
    check_limit("step_mhz", steps * ap_count, MAX_APS_TIMES_STEPS, "APs times grid steps", coarser)


def _check_widths(problem: Problem) -> None:
    least, most = problem.min_width_mhz, problem.max_width_mhz
    if most < least:
        raise ProblemError("max_width_mhz", f"{most:g} is under min_width_mhz, {least:g}")
    if steps_in(problem, most) < min_steps(problem):
        fault = f"no multiple of {problem.step_mhz:g} MHz lies between the widths {least:g} and {most:g} MHz"
        raise ProblemError("step_mhz", fault, "Use a finer grid, or allow other widths.")


def _check_overlaps(spaces: Sequence[Whitespace]) -> None:
    for below, above in pairwise(sorted(range(len(spaces)), key=lambda position: spaces[position].low_mhz)):
        a, b = spaces[below], spaces[above]
        if b.low_mhz < a.high_mhz - TOLERANCE_MHZ:
            fault = f"{b.low_mhz:g}-{b.high_mhz:g} MHz overlaps whitespaces[{below}], "
            fault += f"{a.low_mhz:g}-{a.high_mhz:g} MHz"
            raise ProblemError(f"whitespaces[{above}]", fault, "Merge the two, or move an edge.")


def _check_aps(problem: Problem) -> None:
    seen: dict[str, int] = {}
    spaces = len(problem.whitespaces)
    for position, ap in enumerate(problem.aps):
        if (first := seen.setdefault(plain(ap.id), position)) != position:
            fault = f"'{ap.id}' is repeated from aps[{first}]"
            raise ProblemError(f"aps[{position}].id", fault, "Give each AP its own id.")
        if len(ap.ase) != spaces:
            fault = f"its length is {len(ap.ase)}, and the number of whitespaces is {spaces}"
            fix = "Give one entry for each whitespace; 0 closes it."
            raise ProblemError(f"aps[{position}].ase", fault, fix)


def _index_conflicts(problem: Problem, position: int) -> Ints:
    index, conflicts = problem.ap_index, problem.whitespaces[position].conflicts
    field = f"whitespaces[{position}].conflicts"
    pairs = np.array([index.get(name, -1) for pair in conflicts for name in pair], np.int64).reshape(-1, 2)
    for row, side in np.argwhere(pairs < 0)[:1]:
        name = conflicts[row][side][:MAX_ID_CHARACTERS]
        raise ProblemError(f"{field}[{row}]", f"no AP has the id '{name}'", suggest(name, list(index)))
    for row in np.flatnonzero(pairs[:, 0] == pairs[:, 1])[:1]:
        fault = f"'{conflicts[row][0]}' is paired with itself"
        raise ProblemError(f"{field}[{row}]", fault, "Name two different APs.")
    return pairs
