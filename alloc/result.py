"""The result of `allocate`: the grants, their score and bound, and each AP's rate."""

from dataclasses import dataclass
from typing import Any, Literal

from alloc.config import Method, Objective
from alloc.problem import Grant, Problem, channels_of
from wscore.files.output import plain
from wscore.results import Columns, PlottableResult, TabularResult, columns_of

Cause = Literal["no-demand", "no-radio", "narrow-radio", "no-whitespace", "closed", "crowded", "passed-over"]


@dataclass(frozen=True)
class ApOutcome:
    """One AP's demand and granted rate, in Mbit/s.

    If it has no grant, `cause` gives the reason as a fixed word, and `reason` as a sentence.
    """

    id: str
    demand_mbps: float
    rate_mbps: float
    cause: Cause | None = None
    reason: str | None = None


@dataclass(frozen=True)
class AllocationChange:
    """How a result differs from the running allocation.

    Attributes:
        action: `kept` if nothing moves, `repaired` if only grants that had become illegal move, and
            `improved` if grants move to raise the score.
        radios_moved: The number of radios that must retune, start or stop.
        removed: The running grants that end.
        added: The grants that are new.
        faults: The constraints that the running grants break, in words.
        gain: The rise in score that was found, as a share of the score of the repaired running grants.
            It is infinite if those score 0.
        min_gain: The gain that a change had to pass. It is infinite if only a repair was asked for.
    """

    action: Literal["kept", "repaired", "improved"]
    radios_moved: int
    removed: tuple[Grant, ...]
    added: tuple[Grant, ...]
    faults: tuple[str, ...]
    gain: float
    min_gain: float

    def to_json(self) -> dict[str, Any]:
        """Return the value of `change` in the result's JSON."""
        removed, added = ([grant.to_json() for grant in grants] for grants in (self.removed, self.added))
        document: dict[str, Any] = plain(vars(self) | {"removed": removed, "added": added})
        return document


@dataclass(frozen=True)
class Allocation(TabularResult, PlottableResult):
    """Legal grants for a problem, and how close to optimal they are.

    `to_dataframe()` has a row for each grant. `plot()` draws the grants and the rates of the APs.

    Attributes:
        problem: The problem that was solved.
        objective: `pf` for proportional fairness, or `cm` for capacity within demand.
        method: The method used, or `repair` if running grants were only made legal.
        grants: One band for each radio that may transmit.
        score: The value of the objective, in Mbit/s.
        upper_bound: A score that no legal allocation exceeds, in Mbit/s.
        proven: Whether `score` is within two parts in a million of `upper_bound`.
        fairness: Jain's index of the shares of demand that are met, or None if no demand is met.
        aps: Each AP's `id`, `demand_mbps` and `rate_mbps`, with a `cause` and `reason` if it has no grant.
        change: The difference from the running allocation, or None if none was given.
        warnings: Reasons to doubt the score or the bound.
        elapsed_s: The duration of the solve, in seconds, without a first-run compile.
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
    change: AllocationChange | None
    warnings: tuple[str, ...]
    elapsed_s: float

    _SUMMARY = ("objective", "method", "score", "upper_bound", "proven", "fairness", "aps", "grants")

    @property
    def gap(self) -> float:
        """The most that `score` can lie under the optimum, as a share of `upper_bound`."""
        return 1 - self.score / self.upper_bound if self.upper_bound > 0 else 0.0

    @property
    def simulated(self) -> bool:
        """Whether the problem's figures come from a simulation."""
        return self.problem.simulated

    def _columns(self) -> Columns:
        columns = columns_of(self.grants, ("ap", "low_mhz", "high_mhz", "width_mhz"))
        channels = [list(channels_of(self.problem, grant)) for grant in self.grants]
        return columns | ({"channels": channels} if any(channels) else {})

    def _document(self) -> dict[str, Any]:
        """Leave out the problem and the duration, so that a repeated solve gives the same document."""
        return {
            "objective": self.objective,
            "method": self.method,
            "score": self.score,
            "upper_bound": self.upper_bound,
            "gap": self.gap,
            "proven": self.proven,
            "fairness": self.fairness,
            "grants": [
                grant.to_json()
                | ({"channels": numbers} if (numbers := channels_of(self.problem, grant)) else {})
                for grant in self.grants
            ],
            "aps": [vars(ap) for ap in self.aps],
            "change": self.change.to_json() if self.change else None,
            "simulated": self.simulated,
            "warnings": self.warnings,
        }
