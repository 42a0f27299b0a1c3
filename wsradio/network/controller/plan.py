"""The input and the output of one allocation."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self, TypeAlias

from pydantic import TypeAdapter

from alloc.conflict_graph import neighbours_in
from alloc.files import problem_from_json
from alloc.problem import Grant, Problem
from alloc.validator import require_legal
from calibration.extrapolation.survey import RULE_1_POWER_DBM
from wsradio.network.controller.probe_readings import ListenerLosses
from wsradio.network.messages import Measurements
from wsradio.network.values import BandEdges, Eirp

Pairs: TypeAlias = Sequence[tuple[str, str]]
_SAVED_PAIRS = TypeAdapter(list[list[tuple[str, str]]])
_SAVED_POWERS = TypeAdapter(dict[str, tuple[Eirp, ...]])


@dataclass(frozen=True)
class WantedProbe:
    """A probe that would settle a doubtful conflict, and the access points that should measure it."""

    sender: str
    channel: int
    listeners: frozenset[str]


@dataclass(frozen=True, eq=False)
class AllocationPlan:
    """A problem and its grants. Building one runs the validator, so every plan is legal."""

    problem: Problem
    grants: tuple[Grant, ...]
    reason: str
    """What caused this allocation, for the audit log."""
    manual: tuple[str, ...] = ()
    """The access points whose manual grants it honours."""
    suspended: Mapping[str, str] = field(default_factory=dict)
    """The manual grants that cannot be honoured now, and why."""
    warnings: tuple[str, ...] = ()
    unserved: Mapping[str, str] = field(default_factory=dict)
    """The access points that the allocator gave nothing, and why."""
    powers_dbm: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """For each access point and whitespace, the EIRP for which its conflicts were predicted."""
    measured: Sequence[Pairs] = ()
    """For each whitespace, the conflicts that a probe has shown. The others are assumed."""
    parted: Sequence[Pairs] = ()
    """For each whitespace, the pairs that may share it only because of probes."""
    probes: tuple[WantedProbe, ...] = ()
    """The most useful first."""

    def __post_init__(self) -> None:
        require_legal(self.problem, self.grants)

    @cached_property
    def names(self) -> frozenset[str]:
        """The access points in the problem."""
        return frozenset(self.problem.ap_index)

    @cached_property
    def spans(self) -> dict[str, tuple[BandEdges, ...]]:
        """Each access point's granted spans, lowest first."""
        spans: dict[str, tuple[BandEdges, ...]] = {}
        for grant in sorted(self.grants):
            spans[grant.ap] = (
                *spans.get(grant.ap, ()),
                BandEdges(low_mhz=grant.low_mhz, high_mhz=grant.high_mhz),
            )
        return spans

    @cached_property
    def neighbours(self) -> list[Mapping[str, list[str]]]:
        """The conflict graph of each whitespace, as adjacency lists."""
        return [neighbours_in(space.conflicts) for space in self.problem.whitespaces]

    def conflicting_aps(self, ap: str, span: BandEdges) -> Iterable[str]:
        """Return the access points that conflict with `ap` in a span: all, if it is in no whitespace."""
        space = self.problem.whitespace_of(Grant(ap, span.low_mhz, span.high_mhz))
        return self.names if space is None else self.neighbours[space].get(ap, ())

    def power_dbm(self, ap: str, span: BandEdges) -> float:
        """Return the most power that the conflicts allow for. A plan that states none was made for 40 mW."""
        if not (powers_dbm := self.powers_dbm.get(ap)):
            return RULE_1_POWER_DBM
        spaces = zip(self.problem.whitespaces, powers_dbm, strict=True)
        under_dbm = (
            dbm for space, dbm in spaces if space.low_mhz < span.high_mhz and span.low_mhz < space.high_mhz
        )
        return min(under_dbm, default=max(powers_dbm))

    @cached_property
    def text(self) -> str:
        """The JSON in which the plan is saved."""
        grants = [grant.to_json() for grant in self.grants]
        return json.dumps(
            {
                "problem": self.problem.to_json(),
                "grants": grants,
                "reason": self.reason,
                "manual": self.manual,
                "suspended": self.suspended,
                "powers_dbm": self.powers_dbm,
                "measured": self.measured,
                "parted": self.parted,
            }
        )

    def prepared(self) -> Self:
        """Fill the cached properties now, on the solver's thread, to spare the controller's loop."""
        _ = self.spans, self.neighbours, self.text
        return self

    @classmethod
    def from_text(cls, text: str) -> Self:
        """Read a saved plan, and validate it again."""
        saved = json.loads(text)
        grants = tuple(Grant(**grant) for grant in saved["grants"])
        problem = problem_from_json(saved["problem"])
        reason, manual, suspended = str(saved["reason"]), tuple(saved["manual"]), dict(saved["suspended"])
        powers_dbm = _SAVED_POWERS.validate_python(saved.get("powers_dbm", {}))
        if any(len(each) != len(problem.whitespaces) for each in powers_dbm.values()):
            raise ValueError("the powers do not match the whitespaces")
        measured, parted = (
            _SAVED_PAIRS.validate_python(saved.get(key, [])) for key in ("measured", "parted")
        )
        return cls(
            problem,
            grants,
            reason,
            manual,
            suspended,
            powers_dbm=powers_dbm,
            measured=measured,
            parted=parted,
        )


@dataclass(frozen=True, eq=False)
class PlanInput:
    """A snapshot of all that a plan is made from, which another thread can safely read.

    As an action of the controller, it asks for a plan.
    """

    measurements: Mapping[str, Measurements]
    """Their `clear_channels` are only those that are open to that access point."""
    powers_dbm: Mapping[int, float]
    """The highest EIRP limit of each channel that is open to any access point."""
    ap_powers_dbm: Mapping[str, Mapping[int, float]]
    width_limits_mhz: Mapping[str, tuple[float, float]]
    """The database's limits on one block of each access point's spectrum, and on all of it."""
    manual_grants: Mapping[str, tuple[BandEdges, ...]]
    running: AllocationPlan
    reason: str
    closed: Mapping[int, str] = field(default_factory=dict)
    """Why a channel is not in `powers_dbm`."""
    probing_aps: frozenset[str] = frozenset()
    probed_losses: Mapping[str, ListenerLosses] = field(default_factory=dict)
    time_s: float = 0.0


@dataclass(frozen=True)
class PlanFailed:
    """Event: no plan could be made, and the running one stays in force."""

    reason: str
