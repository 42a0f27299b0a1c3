"""A solved problem: the grants, how good they are, and what they mean for each AP."""

from dataclasses import dataclass
from typing import Any, Literal

from alloc.objectives import Objective
from alloc.problem import Grant, Problem
from wscore.files.output import plain
from wscore.results import Result

Method = Literal["search", "paper", "exact"]
Cause = Literal["no-demand", "no-radio", "narrow-radio", "no-whitespace", "closed", "crowded", "passed-over"]


@dataclass(frozen=True)
class ApOutcome:
    """What one AP got. If that is nothing, `cause` is why, for programs, and `reason` for people."""

    id: str
    demand_mbps: float
    rate_mbps: float
    cause: Cause | None = None
    reason: str | None = None


@dataclass(frozen=True)
class Change:
    """How a result differs from the running allocation.

    `kept`: nothing moves. `repaired`: only grants that had become illegal move. `improved`: the new
    allocation beats the repaired one by `gain`, a share of its score, and that passes `min_gain`.
    `gain` is infinite where the repaired allocation scores nothing.
    """

    action: Literal["kept", "repaired", "improved"]
    radios_moved: int
    removed: tuple[Grant, ...]
    added: tuple[Grant, ...]
    faults: tuple[str, ...]
    gain: float
    min_gain: float

    def to_json(self) -> dict[str, Any]:
        removed, added = ([grant.to_json() for grant in grants] for grants in (self.removed, self.added))
        document: dict[str, Any] = plain(vars(self) | {"removed": removed, "added": added})
        return document


@dataclass(frozen=True)
class Allocation(Result):
    """Legal `grants` for `problem`, found by `method` in `elapsed_s`, and their `score` under `objective`.

    No legal allocation scores above `upper_bound`, and `proven` says that these grants reach it. Both
    figures are in Mbit/s. `aps` has each AP's rate, and `fairness` is Jain's index of the shares of demand
    that are met. `change` is None unless there was a running allocation, and `method` is `repair` if that
    was only made legal.
    """

    problem: Problem
    objective: Objective
    method: Method | Literal["repair"]
    grants: tuple[Grant, ...]
    score: float
    upper_bound: float
    proven: bool
    fairness: float | None
    aps: tuple[ApOutcome, ...]
    change: Change | None
    warnings: tuple[str, ...]
    elapsed_s: float

    @property
    def gap(self) -> float:
        """The most that `score` can lie under the optimum, as a share of `upper_bound`."""
        return 1 - self.score / self.upper_bound if self.upper_bound > 0 else 0.0

    @property
    def simulated(self) -> bool:
        """Whether the problem's figures come from a simulation."""
        return self.problem.simulated

    def _document(self) -> dict[str, Any]:
        """The result without its problem and its timing, so that a repeated solve gives the same document."""
        return {
            "objective": self.objective,
            "method": self.method,
            "score": self.score,
            "upper_bound": self.upper_bound,
            "gap": self.gap,
            "proven": self.proven,
            "fairness": self.fairness,
            "grants": [grant.to_json() for grant in self.grants],
            "aps": [vars(ap) for ap in self.aps],
            "change": self.change.to_json() if self.change else None,
            "simulated": self.simulated,
            "warnings": self.warnings,
        }
