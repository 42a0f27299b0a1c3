"""The settings of `allocate`, with their defaults, units and bounds."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Literal, get_args

from wscore.arguments import Config, bounded, check_choice, check_count, parameter
from wscore.errors import InputError

Objective = Literal["pf", "cm"]
Method = Literal["search", "paper", "exact"]

DEFAULT_TIME_LIMIT_S = 5.0
DEFAULT_MIN_GAIN = 0.05


@dataclass(frozen=True)
class AllocateConfig(Config):
    """What a solve maximises, by which method, and for how long."""

    objective: Objective = "pf"
    """`pf` for proportional fairness (Eq. 12), or `cm` for capacity within demand (Eq. 13)."""
    method: Method = "search"
    time_limit_s: float | None = bounded(None, 1e-6, 365 * 86400.0, "s")
    """For the whole solve. `effective_time_limit_s` says what None means."""
    iterations: int | None = None
    """The number of annealing moves. With no time limit, the result then depends on `seed` alone."""
    seed: int = 0
    min_gain: float | None = bounded(None, 0, 1)
    """The share by which the score must rise before legal running grants change. None is the default."""
    repair_only: bool = False
    """Move only the running grants that have become illegal, and do not search."""
    serve_all: bool = False
    """Give as many APs as possible a grant, before any gets more."""
    pack_low: bool = False
    """Of equally good grants, take the lowest, so that APs that do not conflict use the same spectrum."""

    def __post_init__(self) -> None:
        min_gain, repair_only = parameter("min_gain"), parameter("repair_only", True)
        if self.repair_only and self.min_gain is not None:
            raise InputError(
                f"{repair_only} looks for no gain, so {min_gain} has no meaning", "Drop one of them."
            )
        if isinstance(self.min_gain, Real) and self.min_gain > 1:
            fix = f"Give a share of up to 1: 0.05 is 5%. To move only what is illegal, use {repair_only}."
            raise InputError(f"{min_gain} cannot be {self.min_gain * 100:.0f}%", fix)
        check_choice("objective", self.objective, get_args(Objective))
        check_choice("method", self.method, get_args(Method))
        super().__post_init__()
        check_count(parameter("iterations"), self.iterations, 0, 10**15)
        check_count(parameter("seed"), self.seed, 0, 2**64 - 1)

    @property
    def effective_time_limit_s(self) -> float:
        """The time limit that applies, which may be infinite.

        There is no default limit with `iterations`, so that the result repeats, or for `paper`, whose result
        is not the paper's if it is cut short.
        """
        unlimited = self.iterations is not None or self.method == "paper"
        return self.time_limit_s or (math.inf if unlimited else DEFAULT_TIME_LIMIT_S)

    @property
    def effective_min_gain(self) -> float:
        """The threshold for a change that applies. It is infinite with `repair_only`."""
        if self.repair_only:
            return math.inf
        return DEFAULT_MIN_GAIN if self.min_gain is None else self.min_gain
