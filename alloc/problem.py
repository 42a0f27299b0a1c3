"""The allocation problem of Section 5.2, its parts, and the grants that answer it.

Each class checks its fields when it is built, so a `Problem` that exists is consistent.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, pairwise
from numbers import Real
from typing import Any
from unicodedata import normalize

import numpy as np

from alloc.conflict_graph import ConflictGraph
from alloc.fields import (
    ProblemError,
    check_limit,
    checked_count,
    checked_list,
    checked_mhz,
    checked_number,
    is_list_type,
)
from wscore.arrays import Ints
from wscore.errors import suggest
from wscore.sites import (
    DEFAULT_GUARD_MHZ,
    DEFAULT_MAX_WIDTH_MHZ,
    DEFAULT_MIN_WIDTH_MHZ,
    DEFAULT_STEP_MHZ,
    MAX_APS,
    MAX_APS_TIMES_WHITESPACES,
    MAX_CONFLICTS,
    MAX_ID_CHARACTERS,
    MAX_RADIOS,
    MAX_WHITESPACES,
)

FORMAT_VERSION = 1
TOLERANCE_MHZ = 1e-7
"""Frequencies that differ by less than this count as equal."""
MIN_STEP_MHZ = 0.001
MAX_DEMAND_MBPS = 1e9
MAX_ASE = 1000.0
MAX_GRID_STEPS = 20_000
MAX_APS_TIMES_STEPS = 100_000_000


@dataclass(frozen=True)
class AccessPoint:
    """An access point (AP) that needs spectrum.

    Args:
        id: Its name, which is unique in a problem.
        demand_mbps: The traffic that it wants to carry, in Mbit/s.
        radios: The number of its data radios. Each can hold one grant.
        ase: Its aggregate spectral efficiency in each of the problem's whitespaces, in bit/s/Hz. A grant
            carries this times its width. 0 closes that whitespace to the AP.
        max_width_mhz: The widest band that its radios can use, in MHz, if less than the problem's maximum.
        closed_mhz: Bands that it may not use, each as its two edges in MHz. They close part of a whitespace.

    Example:
        hall = wsradio.AccessPoint("hall", demand_mbps=60, radios=2, ase=[3.0, 2.5])
    """

    id: str
    demand_mbps: float
    radios: int
    ase: Sequence[float]
    max_width_mhz: float | None = None
    closed_mhz: Sequence[tuple[float, float]] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.id, str) or not self.id.strip() or len(self.id) > MAX_ID_CHARACTERS:
            raise ProblemError("id", f"it should be text of 1 to {MAX_ID_CHARACTERS} characters")
        vars(self).update(
            demand_mbps=checked_number("demand_mbps", self.demand_mbps, 0, MAX_DEMAND_MBPS, "Mbit/s"),
            radios=checked_count("radios", self.radios, MAX_RADIOS),
            ase=_checked_ase(self.ase),
            closed_mhz=_checked_closed(self.closed_mhz),
        )
        if self.max_width_mhz is not None:
            vars(self).update(max_width_mhz=checked_mhz("max_width_mhz", self.max_width_mhz, MIN_STEP_MHZ))


@dataclass(frozen=True)
class Whitespace:
    """A contiguous free band, and the conflict graph of the access points (APs) in it.

    Args:
        low_mhz: Its lower edge, in MHz.
        high_mhz: Its upper edge, in MHz.
        conflicts: Pairs of ids of APs that interfere in this band, so that their grants must not overlap.
        first_channel: The number of the TV channel at its lower edge, if a step of the grid is one channel.
            Results then give each grant's channels.

    Example:
        band = wsradio.Whitespace(512, 536, conflicts=[("hall", "lab")])
    """

    low_mhz: float
    high_mhz: float
    conflicts: Sequence[tuple[str, str]] = ()
    first_channel: int | None = None

    def __post_init__(self) -> None:
        low_mhz, high_mhz = _checked_band(self.low_mhz, self.high_mhz)
        vars(self).update(low_mhz=low_mhz, high_mhz=high_mhz, conflicts=_checked_conflicts(self.conflicts))
        if self.first_channel is not None:
            vars(self).update(first_channel=checked_count("first_channel", self.first_channel, 10**9))


@dataclass(frozen=True, order=True)
class Grant:
    """A band that one radio of an access point (AP) may use.

    Args:
        ap: The AP's id.
        low_mhz: The lower edge, in MHz.
        high_mhz: The upper edge, in MHz.

    Example:
        print(wsradio.Grant("hall", 512, 524).width_mhz)
    """

    ap: str
    low_mhz: float
    high_mhz: float

    def __post_init__(self) -> None:
        # Only types are checked here, so that the validator can be given a grant with any edges.
        if not isinstance(self.ap, str):
            raise ProblemError("ap", f"it should be an AP's id, as text, not {self.ap!r:.60}")
        for field, edge in (("low_mhz", self.low_mhz), ("high_mhz", self.high_mhz)):
            if not isinstance(edge, float | Real) or isinstance(edge, bool):
                raise ProblemError(field, f"it cannot be {edge!r:.60}", "Give a plain number, in MHz.")

    @property
    def width_mhz(self) -> float:
        """The bandwidth, in MHz."""
        return self.high_mhz - self.low_mhz

    def to_json(self) -> dict[str, Any]:
        """Return the grant as an entry of `grants` in a saved result."""
        return {"ap": self.ap, "low_mhz": self.low_mhz, "high_mhz": self.high_mhz}


@dataclass(frozen=True)
class Problem:
    """Access points (APs), the whitespaces that they share, and the limits on a grant.

    This is the input of PF-WSA and CM-WSA (Section 5.2.2 of the paper). The default widths and guard band are
    the paper's. An inconsistent problem raises `InputError`.

    Args:
        aps: The APs. Each has one `ase` entry for each whitespace, in the same order.
        whitespaces: The free bands, which must not overlap.
        min_width_mhz: The narrowest grant, in MHz (b_m).
        max_width_mhz: The widest grant, in MHz (B_m).
        guard_mhz: The least gap between two grants of one AP, in MHz (Δ_ACI).
        step_mhz: The grid, in MHz. A grant's edges lie on multiples of it from its whitespace's lower edge.
        simulated: True if the figures were not measured on real radios. Results then say so.

    Example:
        aps = [wsradio.AccessPoint("hall", 60, 1, ase=[3.0]), wsradio.AccessPoint("lab", 30, 1, ase=[2.5])]
        band = wsradio.Whitespace(512, 536, conflicts=[("hall", "lab")])
        print(wsradio.allocate(wsradio.Problem(aps, [band], step_mhz=6)).grants)
    """

    aps: Sequence[AccessPoint]
    whitespaces: Sequence[Whitespace]
    min_width_mhz: float = DEFAULT_MIN_WIDTH_MHZ
    max_width_mhz: float = DEFAULT_MAX_WIDTH_MHZ
    guard_mhz: float = DEFAULT_GUARD_MHZ
    step_mhz: float = DEFAULT_STEP_MHZ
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
        if match := _id_matcher(self.aps):
            spaces = [
                s
                if isinstance(s.conflicts, ConflictGraph)
                else replace(s, conflicts=[(match(a), match(b)) for a, b in s.conflicts])
                for s in self.whitespaces
            ]
            vars(self).update(whitespaces=tuple(spaces))
        conflict_pairs(self)  # Refuses unknown ids.

    @cached_property
    def ap_index(self) -> dict[str, int]:
        """Each AP's position in `aps`, by its id."""
        return {ap.id: index for index, ap in enumerate(self.aps)}

    def whitespace_of(self, grant: Grant) -> int | None:
        """Return the position in `whitespaces` of the one that contains all of `grant`, or None."""
        for position, space in enumerate(self.whitespaces):
            low, high = space.low_mhz - TOLERANCE_MHZ, space.high_mhz + TOLERANCE_MHZ
            if low <= grant.low_mhz < grant.high_mhz <= high:
                return position
        return None

    def to_json(self) -> dict[str, Any]:
        """Return the content of a problem file."""
        shared = {id(graph): graph for graph in _shared_graphs(self)}
        places = {key: position for position, key in enumerate(shared)}
        return {
            "version": FORMAT_VERSION,
            **({"simulated": True} if self.simulated else {}),
            "min_width_mhz": self.min_width_mhz,
            "max_width_mhz": self.max_width_mhz,
            "guard_mhz": self.guard_mhz,
            "step_mhz": self.step_mhz,
            "aps": [
                {key: value for key, value in vars(ap).items() if value not in (None, ())}
                | {"ase": list(ap.ase)}
                | ({"closed_mhz": list(map(list, ap.closed_mhz))} if ap.closed_mhz else {})
                for ap in self.aps
            ],
            "whitespaces": [
                {"low_mhz": s.low_mhz, "high_mhz": s.high_mhz}
                | ({} if s.first_channel is None else {"first_channel": s.first_channel})
                | (
                    {"conflict_graph": places[id(s.conflicts)]}
                    if id(s.conflicts) in places
                    else {"conflicts": list(map(list, s.conflicts))}
                )
                for s in self.whitespaces
            ],
            **({"conflict_graphs": [graph.adjacency() for graph in shared.values()]} if shared else {}),
        }

    @cached_property
    def _conflict_pairs(self) -> tuple[Ints, ...]:
        indexed: dict[int, Ints] = {}
        for position, space in enumerate(self.whitespaces):
            if id(space.conflicts) not in indexed:
                indexed[id(space.conflicts)] = _index_conflicts(self, position)
        return tuple(indexed[id(space.conflicts)] for space in self.whitespaces)


# These are functions, since a method of `Problem` would be part of the public API.


def conflict_pairs(problem: Problem) -> tuple[Ints, ...]:
    """Return each whitespace's conflicts, as rows of two positions in `aps`. A shared graph is one array."""
    return problem._conflict_pairs


def channels_of(problem: Problem, grant: Grant) -> tuple[int, ...]:
    """Return the numbers of a grant's TV channels, or none if its whitespace has no `first_channel`."""
    position = problem.whitespace_of(grant)
    if position is None or (space := problem.whitespaces[position]).first_channel is None:
        return ()
    start, stop = (round((mhz - space.low_mhz) / problem.step_mhz) for mhz in (grant.low_mhz, grant.high_mhz))
    return tuple(range(space.first_channel + start, space.first_channel + stop))


def _shared_graphs(problem: Problem) -> list[ConflictGraph]:
    """Return the graphs that a file holds once, because a list for each whitespace would be too long."""
    lists = [space.conflicts for space in problem.whitespaces]
    too_long = sum(map(len, lists)) > MAX_CONFLICTS
    return [graph for graph in lists if too_long and isinstance(graph, ConflictGraph)]


def steps_in(problem: Problem, width_mhz: float) -> int:
    """Return the number of whole grid steps that fit in a width."""
    return math.floor((width_mhz + TOLERANCE_MHZ) / problem.step_mhz)


def min_steps(problem: Problem) -> int:
    """Return the width of the narrowest legal grant, in grid steps."""
    return max(1, math.ceil((problem.min_width_mhz - TOLERANCE_MHZ) / problem.step_mhz))


def widest_mhz(problem: Problem, ap: AccessPoint) -> float:
    """Return the width of the widest legal grant for one AP."""
    return min(problem.max_width_mhz, ap.max_width_mhz or math.inf)


def check_size(problem: Problem, ap_count: int) -> None:
    """Refuse a problem that would be over a size limit with `ap_count` APs. It need not hold them yet."""
    spaces = problem.whitespaces
    check_limit("aps", ap_count, MAX_APS, "APs")
    check_limit("whitespaces", len(spaces), MAX_WHITESPACES, "whitespaces")
    check_limit("aps", ap_count * len(spaces), MAX_APS_TIMES_WHITESPACES, "APs times whitespaces")
    graphs = {id(s.conflicts): len(s.conflicts) for s in spaces if isinstance(s.conflicts, ConflictGraph)}
    listed = sum(len(space.conflicts) for space in spaces if id(space.conflicts) not in graphs)
    check_limit("whitespaces", listed + sum(graphs.values()), MAX_CONFLICTS, "conflicts")
    steps = sum(steps_in(problem, space.high_mhz - space.low_mhz) for space in spaces)
    coarser = "Use a coarser grid."
    check_limit("step_mhz", steps, MAX_GRID_STEPS, "grid steps across the whitespaces", coarser)
    check_limit("step_mhz", steps * ap_count, MAX_APS_TIMES_STEPS, "APs times grid steps", coarser)


def checked_grants(field: str, given: object) -> tuple[Grant, ...]:
    """Return grants as a tuple, or refuse them if they could not be legal in any problem."""
    grants: tuple[Grant, ...] = checked_list(field, given, "grants", Grant)
    for position, grant in enumerate(grants):
        try:
            _checked_band(grant.low_mhz, grant.high_mhz)
        except ProblemError as error:
            raise error.within(f"{field}[{position}]") from None
    # This limits the validator's work: it compares every grant of an AP with every grant of its neighbours.
    for ap, count in Counter(grant.ap for grant in grants).most_common(1):
        what = f"grants of '{ap[:MAX_ID_CHARACTERS]}'"
        check_limit(field, count, MAX_RADIOS, what, "Keep one for each of its radios.")
    return grants


def with_matching_ids(problem: Problem, grants: Iterable[Grant]) -> list[Grant]:
    """Return `grants` with each id in the Unicode form that its AP has in `problem`."""
    match = _id_matcher(problem.aps)
    return [replace(grant, ap=match(grant.ap)) if match else grant for grant in grants]


def _id_matcher(aps: Iterable[AccessPoint]) -> Callable[[str], str] | None:
    """Return a function from an id in any Unicode form to the AP's own, or None if all ids are ASCII.

    Editors write an accented letter as one code point or as two. Both must name the same AP.
    """
    ids = {normalize("NFC", ap.id): ap.id for ap in aps if not ap.id.isascii()}
    return (lambda name: ids.get(normalize("NFC", name), name)) if ids else None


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


def _checked_closed(given: object) -> tuple[tuple[float, float], ...]:
    bands = []
    for row, entry in enumerate(checked_list("closed_mhz", given, "bands")):
        if len(edges := checked_list(f"closed_mhz[{row}]", entry, "two edges")) != 2:
            raise ProblemError(f"closed_mhz[{row}]", "it should be a lower and an upper edge")
        try:
            bands.append(_checked_band(*edges))
        except ProblemError as error:
            raise error.within(f"closed_mhz[{row}]") from None
    return tuple(bands)


def _checked_conflicts(given: object) -> Sequence[tuple[str, str]]:
    if isinstance(given, ConflictGraph):
        return given
    entries = checked_list("conflicts", given, "pairs of AP ids")
    if (pairs := _as_pairs(entries)) is None:
        row = next((row for row, entry in enumerate(entries) if _as_pairs([entry]) is None), 0)
        raise ProblemError(f"conflicts[{row}]", "it should be a pair of AP ids")
    return pairs


def _as_pairs(entries: Sequence[Any]) -> tuple[Any, ...] | None:
    """Return the entries as tuples, or None unless each is two strings."""
    # There can be millions, so each distinct type is tested once.
    if not all(map(is_list_type, set(map(type, entries)))):
        return None
    pairs = tuple(map(tuple, entries))
    are_texts = all(issubclass(kind, str) for kind in set(map(type, chain.from_iterable(pairs))))
    return pairs if are_texts and set(map(len, pairs)) <= {2} else None


def _check_widths(problem: Problem) -> None:
    min_mhz, max_mhz = problem.min_width_mhz, problem.max_width_mhz
    if max_mhz < min_mhz:
        raise ProblemError("max_width_mhz", f"{max_mhz:g} is under min_width_mhz, {min_mhz:g}")
    if steps_in(problem, max_mhz) < min_steps(problem):
        widths = f"{min_mhz:g} and {max_mhz:g} MHz"
        fault = f"no multiple of {problem.step_mhz:g} MHz lies between the widths {widths}"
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
        if (first := seen.setdefault(normalize("NFC", ap.id), position)) != position:
            fault = f"'{ap.id}' is repeated from aps[{first}]"
            raise ProblemError(f"aps[{position}].id", fault, "Give each AP its own id.")
        if len(ap.ase) != spaces:
            fault = f"its length is {len(ap.ase)}, and the number of whitespaces is {spaces}"
            fix = "Give one entry for each whitespace; 0 closes it."
            raise ProblemError(f"aps[{position}].ase", fault, fix)


def _index_conflicts(problem: Problem, position: int) -> Ints:
    """Return one whitespace's conflicts as positions in `aps`. Refuse unknown ids and self-conflicts."""
    index, conflicts = problem.ap_index, problem.whitespaces[position].conflicts
    field = f"whitespaces[{position}].conflicts"
    if isinstance(conflicts, ConflictGraph):
        pairs = np.array([index.get(name, -1) for name in conflicts.ids], np.int64)[conflicts.pairs]
    else:
        pairs = np.array([index.get(name, -1) for name in chain.from_iterable(conflicts)], np.int64).reshape(
            -1, 2
        )
    for row, side in np.argwhere(pairs < 0)[:1]:
        name = conflicts[row][side][:MAX_ID_CHARACTERS]
        raise ProblemError(f"{field}[{row}]", f"no AP has the id '{name}'", suggest(name, list(index)))
    for row in np.flatnonzero(pairs[:, 0] == pairs[:, 1])[:1]:
        fault = f"'{conflicts[row][0]}' is paired with itself"
        raise ProblemError(f"{field}[{row}]", fault, "Name two different APs.")
    return pairs
