"""What goes into an allocation, and what comes out."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

from alloc.files import problem_from_json
from alloc.problem import Grant, Problem
from alloc.validator import require_legal
from wsradio.network.messages import Measurements
from wsradio.network.values import FrequencySpan


@dataclass(frozen=True, eq=False)
class AllocationPlan:
    """Grants that have passed the validator: there is no way to build one that has not."""

    problem: Problem
    grants: tuple[Grant, ...]
    reason: str
    manual: tuple[str, ...] = ()
    """The access points whose manual grants it honours."""
    suspended: Mapping[str, str] = field(default_factory=dict)
    """The manual grants that cannot be honoured now, and why."""
    warnings: tuple[str, ...] = ()
    unserved: Mapping[str, str] = field(default_factory=dict)
    """The access points that the allocator gave nothing, and why."""

    def __post_init__(self) -> None:
        require_legal(self.problem, self.grants)

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(self.problem.ap_index)

    @cached_property
    def spans(self) -> dict[str, tuple[FrequencySpan, ...]]:
        spans: dict[str, tuple[FrequencySpan, ...]] = {}
        for grant in sorted(self.grants):
            spans[grant.ap] = (
                *spans.get(grant.ap, ()),
                FrequencySpan(low_mhz=grant.low_mhz, high_mhz=grant.high_mhz),
            )
        return spans

    @cached_property
    def neighbours(self) -> list[dict[str, list[str]]]:
        """In each whitespace."""
        graphs: list[dict[str, list[str]]] = [defaultdict(list) for _ in self.problem.whitespaces]
        for graph, space in zip(graphs, self.problem.whitespaces, strict=True):
            for one, other in space.conflicts:
                graph[one].append(other)
                graph[other].append(one)
        return graphs

    def rivals(self, ap: str, span: FrequencySpan) -> Iterable[str]:
        space = self.problem.whitespace_of(Grant(ap, span.low_mhz, span.high_mhz))
        return self.names if space is None else self.neighbours[space].get(ap, ())

    @cached_property
    def text(self) -> str:
        grants = [grant.to_json() for grant in self.grants]
        return json.dumps(
            {
                "problem": self.problem.to_json(),
                "grants": grants,
                "reason": self.reason,
                "manual": self.manual,
                "suspended": self.suspended,
            }
        )

    def prepared(self) -> Self:
        """Do now, on the solver's thread, the work that would otherwise hold up the controller's loop."""
        _ = self.spans, self.neighbours, self.text
        return self

    @classmethod
    def from_text(cls, text: str) -> Self:
        saved = json.loads(text)
        grants = tuple(Grant(**grant) for grant in saved["grants"])
        problem = problem_from_json(saved["problem"])
        return cls(problem, grants, str(saved["reason"]), tuple(saved["manual"]), dict(saved["suspended"]))


@dataclass(frozen=True, eq=False)
class PlanInput:
    """All that a plan is made from. Nothing in it changes, so another thread can work on it."""

    measurements: Mapping[str, Measurements]
    powers_dbm: Mapping[int, float]
    pins: Mapping[str, tuple[FrequencySpan, ...]]
    running: AllocationPlan
    reason: str
    max_contiguous_mhz: float | None = None
    max_total_mhz: float | None = None
    closed: Mapping[int, str] = field(default_factory=dict)
    """Why a channel is not in `powers_dbm`."""


@dataclass(frozen=True)
class PlanFailed:
    reason: str
