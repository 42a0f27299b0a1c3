"""Access points, whitespaces and grants. Each checks its own fields when it is built."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from numbers import Real
from typing import Any

from alloc.problem.fields import (
    ProblemError,
    check_limit,
    checked_count,
    checked_list,
    checked_number,
    is_list_type,
)
from wscore.sites import MAX_ID_CHARACTERS, MAX_RADIOS

MIN_STEP_MHZ = 0.001
MAX_FREQUENCY_MHZ = 1e6
MAX_DEMAND_MBPS = 1e9
MAX_ASE = 1000.0


@dataclass(frozen=True)
class AccessPoint:
    """An AP named `id` that wants `demand_mbps`, and can hold one grant for each of its `radios`.

    `ase` is the spectral efficiency in each whitespace, in bit/s/Hz; 0 closes that whitespace to the AP.
    `max_width_mhz` holds this AP's radios to less than the problem's maximum width.
    """

    id: str
    demand_mbps: float
    radios: int
    ase: Sequence[float]
    max_width_mhz: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.id, str) or not self.id.strip() or len(self.id) > MAX_ID_CHARACTERS:
            raise ProblemError("id", f"it should be text of 1 to {MAX_ID_CHARACTERS} characters")
        vars(self).update(
            demand_mbps=checked_number("demand_mbps", self.demand_mbps, 0, MAX_DEMAND_MBPS, "Mbit/s"),
            radios=checked_count("radios", self.radios, MAX_RADIOS),
            ase=_checked_ase(self.ase),
        )
        if self.max_width_mhz is not None:
            vars(self).update(max_width_mhz=checked_mhz("max_width_mhz", self.max_width_mhz, MIN_STEP_MHZ))


@dataclass(frozen=True)
class Whitespace:
    """A free band from `low_mhz` to `high_mhz`. `conflicts` are pairs of ids of APs that interfere in it."""

    low_mhz: float
    high_mhz: float
    conflicts: Sequence[tuple[str, str]] = ()

    def __post_init__(self) -> None:
        low_mhz, high_mhz = _checked_band(self.low_mhz, self.high_mhz)
        vars(self).update(low_mhz=low_mhz, high_mhz=high_mhz, conflicts=_checked_conflicts(self.conflicts))


@dataclass(frozen=True, order=True)
class Grant:
    """The band from `low_mhz` to `high_mhz`, `width_mhz` wide, that one radio of the AP `ap` may use."""

    ap: str
    low_mhz: float
    high_mhz: float

    def __post_init__(self) -> None:
        # Whether the edges make sense is for the validator to say, so it must be possible to hand it any.
        if not isinstance(self.ap, str):
            raise ProblemError("ap", f"it should be an AP's id, as text, not {self.ap!r:.60}")
        for field, edge in (("low_mhz", self.low_mhz), ("high_mhz", self.high_mhz)):
            if not isinstance(edge, float | Real) or isinstance(edge, bool):
                raise ProblemError(field, f"it cannot be {edge!r:.60}", "Give a plain number, in MHz.")

    @property
    def width_mhz(self) -> float:
        return self.high_mhz - self.low_mhz

    def to_json(self) -> dict[str, Any]:
        return {"ap": self.ap, "low_mhz": self.low_mhz, "high_mhz": self.high_mhz}


def checked_grants(field: str, given: object) -> tuple[Grant, ...]:
    """Grants that were legal in some problem, though perhaps not in the one at hand."""
    grants: tuple[Grant, ...] = checked_list(field, given, "grants", Grant)
    for position, grant in enumerate(grants):
        try:
            _checked_band(grant.low_mhz, grant.high_mhz)
        except ProblemError as error:
            raise error.within(f"{field}[{position}]") from None
    # The validator compares every grant of an AP with every grant of its neighbours.
    for ap, count in Counter(grant.ap for grant in grants).most_common(1):
        what = f"grants of '{ap[:MAX_ID_CHARACTERS]}'"
        check_limit(field, count, MAX_RADIOS, what, "Keep one for each of its radios.")
    return grants


def checked_mhz(field: str, value: object, least_mhz: float = 0.0) -> float:
    try:
        return checked_number(field, value, least_mhz, MAX_FREQUENCY_MHZ, "MHz")
    except ProblemError as error:
        # The likeliest slip is a number of hertz.
        raise ProblemError(field, error.fault, f"Give it in MHz, from {least_mhz:g} up.") from None


def _checked_band(low_mhz: float, high_mhz: float) -> tuple[float, float]:
    low_mhz, high_mhz = checked_mhz("low_mhz", low_mhz), checked_mhz("high_mhz", high_mhz)
    if high_mhz <= low_mhz:
        raise ProblemError("high_mhz", f"{high_mhz:g} is not above low_mhz, {low_mhz:g}")
    return low_mhz, high_mhz


def _checked_ase(given: object) -> tuple[float, ...]:
    entries = checked_list("ase", given, "efficiencies, one for each whitespace")
    if all(type(ase) is float and 0 <= ase <= MAX_ASE for ase in entries):
        return entries
    return tuple(checked_number(f"ase[{at}]", ase, 0, MAX_ASE, "bit/s/Hz") for at, ase in enumerate(entries))


def _checked_conflicts(given: object) -> tuple[tuple[str, str], ...]:
    entries = checked_list("conflicts", given, "pairs of AP ids")
    if (pairs := _as_pairs(entries)) is None:
        row = next((row for row, entry in enumerate(entries) if _as_pairs([entry]) is None), 0)
        raise ProblemError(f"conflicts[{row}]", "it should be a pair of AP ids")
    return pairs


def _as_pairs(entries: Sequence[Any]) -> tuple[Any, ...] | None:
    """None unless each entry is two texts. Looking at sets of types keeps this quick for millions."""
    if not all(map(is_list_type, set(map(type, entries)))):
        return None
    pairs = tuple(map(tuple, entries))
    are_texts = all(issubclass(kind, str) for kind in set(map(type, chain.from_iterable(pairs))))
    return pairs if are_texts and set(map(len, pairs)) <= {2} else None
