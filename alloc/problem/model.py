"""The allocation problem. One that exists is consistent: building it checks it."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import pairwise
from numbers import Integral, Real
from typing import Any, cast

import numpy as np

from wscore.arrays import Ints
from wscore.errors import InputError, suggest

FORMAT_VERSION = 1
TOLERANCE_MHZ = 1e-7

MAX_APS = 100_000
MAX_WHITESPACES = 500
MAX_RADIOS = 64
MAX_GRID_STEPS = 20_000
MAX_APS_TIMES_STEPS = 100_000_000
MAX_ID_CHARACTERS = 200
MIN_STEP_MHZ = 0.001
MAX_FREQUENCY_MHZ = 1e6
MAX_DEMAND_MBPS = 1e9
MAX_ASE = 1000.0


class ProblemError(InputError):
    """A problem is inconsistent. `field` names the place as a problem file would."""

    def __init__(self, field: str, fault: str, fix: str = "Correct it.") -> None:
        super().__init__(f"{field}: {fault}", fix)
        self.field = field
        self.fault = fault


@dataclass(frozen=True)
class AccessPoint:
    """`ase` is the spectral efficiency in each whitespace, in bit/s/Hz; 0 closes that whitespace to the AP.

    `max_width_mhz` holds this AP's radios to less than the problem's maximum width.
    """

    id: str
    demand_mbps: float
    radios: int
    ase: Sequence[float]
    max_width_mhz: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "ase", tuple(self.ase))


@dataclass(frozen=True)
class Whitespace:
    """A free band, and the pairs of APs that must not overlap in it."""

    low_mhz: float
    high_mhz: float
    conflicts: Sequence[tuple[str, str]] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "conflicts", tuple(map(tuple, self.conflicts)))


@dataclass(frozen=True, order=True)
class Grant:
    """The band that one radio of an AP may use."""

    ap: str
    low_mhz: float
    high_mhz: float

    @property
    def width_mhz(self) -> float:
        return self.high_mhz - self.low_mhz

    def to_json(self) -> dict[str, Any]:
        return {"ap": self.ap, "low_mhz": self.low_mhz, "high_mhz": self.high_mhz}


@dataclass(frozen=True)
class Problem:
    """APs, whitespaces and the rules of Section 5.2.1, with the paper's values as defaults.

    Grant edges lie on multiples of `step_mhz` from their whitespace's low edge, and two radios of one
    AP stay `guard_mhz` apart.
    """

    aps: Sequence[AccessPoint]
    whitespaces: Sequence[Whitespace]
    min_width_mhz: float = 6.0
    max_width_mhz: float = 40.0
    guard_mhz: float = 20.0
    step_mhz: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "aps", tuple(self.aps))
        object.__setattr__(self, "whitespaces", tuple(self.whitespaces))
        _check_widths(self)
        _check_whitespaces(self)
        _check_aps(self)
        _ = self.conflict_pairs

    @cached_property
    def ap_index(self) -> dict[str, int]:
        return {ap.id: index for index, ap in enumerate(self.aps)}

    @cached_property
    def conflict_pairs(self) -> tuple[Ints, ...]:
        """For each whitespace, its conflicts as rows of two positions in `aps`."""
        return tuple(_index_conflicts(self, position) for position in range(len(self.whitespaces)))

    def steps_in(self, width_mhz: float) -> int:
        """The whole grid steps that fit in a width."""
        return math.floor((width_mhz + TOLERANCE_MHZ) / self.step_mhz)

    @property
    def min_steps(self) -> int:
        """The narrowest legal grant, in grid steps."""
        return max(1, math.ceil((self.min_width_mhz - TOLERANCE_MHZ) / self.step_mhz))

    def widest_mhz(self, ap: AccessPoint) -> float:
        return min(self.max_width_mhz, math.inf if ap.max_width_mhz is None else ap.max_width_mhz)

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
            "min_width_mhz": self.min_width_mhz,
            "max_width_mhz": self.max_width_mhz,
            "guard_mhz": self.guard_mhz,
            "step_mhz": self.step_mhz,
            "aps": [
                {key: value for key, value in asdict(ap).items() if value is not None} | {"ase": list(ap.ase)}
                for ap in self.aps
            ],
            "whitespaces": [
                {"low_mhz": s.low_mhz, "high_mhz": s.high_mhz, "conflicts": list(map(list, s.conflicts))}
                for s in self.whitespaces
            ],
        }


def _check_range(field: str, value: object, least: float, most: float, fix: str = "Correct it.") -> None:
    if not isinstance(value, float | int | Real) or not least <= cast(float, value) <= most:
        raise ProblemError(
            field, f"it should be a number from {least:,.10g} to {most:,.0f}, not {value!s:.30}", fix
        )


def _check_count(field: str, count: int, limit: int, what: str, fix: str = "Split the problem.") -> None:
    if count > limit:
        raise ProblemError(field, f"{count:,} {what} are over the limit of {limit:,}", fix)


def _check_widths(problem: Problem) -> None:
    for field in ("min_width_mhz", "max_width_mhz", "step_mhz"):
        _check_range(field, getattr(problem, field), MIN_STEP_MHZ, MAX_FREQUENCY_MHZ, "Give it in MHz.")
    _check_range("guard_mhz", problem.guard_mhz, 0, MAX_FREQUENCY_MHZ, "Give it in MHz.")
    least, most = problem.min_width_mhz, problem.max_width_mhz
    if most < least:
        raise ProblemError("max_width_mhz", f"{most:g} is under min_width_mhz, {least:g}")
    if problem.steps_in(most) < problem.min_steps:
        fault = f"no multiple of {problem.step_mhz:g} MHz lies between the widths {least:g} and {most:g} MHz"
        raise ProblemError("step_mhz", fault, "Use a finer grid, or allow other widths.")


def _check_whitespaces(problem: Problem) -> None:
    spaces = problem.whitespaces
    _check_count("whitespaces", len(spaces), MAX_WHITESPACES, "whitespaces")
    for position, space in enumerate(spaces):
        field = f"whitespaces[{position}]"
        _check_range(f"{field}.low_mhz", space.low_mhz, 0, MAX_FREQUENCY_MHZ, "Give it in MHz.")
        _check_range(f"{field}.high_mhz", space.high_mhz, 0, MAX_FREQUENCY_MHZ, "Give it in MHz.")
        if space.high_mhz <= space.low_mhz:
            fault = f"{space.high_mhz:g} is not above low_mhz, {space.low_mhz:g}"
            raise ProblemError(f"{field}.high_mhz", fault)
    for below, above in pairwise(sorted(range(len(spaces)), key=lambda position: spaces[position].low_mhz)):
        a, b = spaces[below], spaces[above]
        if b.low_mhz < a.high_mhz - TOLERANCE_MHZ:
            fault = f"{b.low_mhz:g}-{b.high_mhz:g} MHz overlaps whitespaces[{below}], "
            fault += f"{a.low_mhz:g}-{a.high_mhz:g} MHz"
            raise ProblemError(f"whitespaces[{above}]", fault, "Merge the two, or move an edge.")
    steps = sum(problem.steps_in(space.high_mhz - space.low_mhz) for space in spaces)
    coarser = "Use a coarser grid."
    _check_count("step_mhz", steps, MAX_GRID_STEPS, "grid steps across the whitespaces", coarser)
    _check_count("step_mhz", steps * len(problem.aps), MAX_APS_TIMES_STEPS, "APs times grid steps", coarser)


def _check_aps(problem: Problem) -> None:
    _check_count("aps", len(problem.aps), MAX_APS, "APs")
    seen: dict[str, int] = {}
    for position, ap in enumerate(problem.aps):
        field = f"aps[{position}]"
        if not isinstance(ap.id, str) or not ap.id.strip() or len(ap.id) > MAX_ID_CHARACTERS:
            raise ProblemError(f"{field}.id", f"it should be a name of 1 to {MAX_ID_CHARACTERS} characters")
        if seen.setdefault(ap.id, position) != position:
            fault = f"'{ap.id}' is repeated from aps[{seen[ap.id]}]"
            raise ProblemError(f"{field}.id", fault, "Give each AP its own id.")
        _check_range(f"{field}.demand_mbps", ap.demand_mbps, 0, MAX_DEMAND_MBPS, "Give it in Mbit/s.")
        _check_range(f"{field}.radios", ap.radios, 0, MAX_RADIOS)
        if not isinstance(ap.radios, int | Integral):
            raise ProblemError(f"{field}.radios", f"it should be a whole number, not {ap.radios}")
        if ap.max_width_mhz is not None:
            _check_range(f"{field}.max_width_mhz", ap.max_width_mhz, MIN_STEP_MHZ, MAX_FREQUENCY_MHZ)
        if len(ap.ase) != len(problem.whitespaces):
            fault = (
                f"its length is {len(ap.ase)}, and the number of whitespaces is {len(problem.whitespaces)}"
            )
            raise ProblemError(f"{field}.ase", fault, "Give one entry for each whitespace; 0 closes it.")
        for entry, ase in enumerate(ap.ase):
            _check_range(f"{field}.ase[{entry}]", ase, 0, MAX_ASE, "Give it in bit/s/Hz.")


def _index_conflicts(problem: Problem, position: int) -> Ints:
    index, conflicts = problem.ap_index, problem.whitespaces[position].conflicts
    field = f"whitespaces[{position}].conflicts"
    if set(map(len, conflicts)) - {2}:
        row = next(row for row, pair in enumerate(conflicts) if len(pair) != 2)
        raise ProblemError(f"{field}[{row}]", "it should be a pair of AP ids")
    pairs = np.array([index.get(name, -1) for pair in conflicts for name in pair], np.int64).reshape(-1, 2)
    for row, side in np.argwhere(pairs < 0)[:1]:
        name = str(conflicts[row][side])[:MAX_ID_CHARACTERS]
        raise ProblemError(f"{field}[{row}]", f"no AP has the id '{name}'", suggest(name, list(index)))
    for row in np.flatnonzero(pairs[:, 0] == pairs[:, 1])[:1]:
        fault = f"'{conflicts[row][0]}' is paired with itself"
        raise ProblemError(f"{field}[{row}]", fault, "Name two different APs.")
    return pairs
