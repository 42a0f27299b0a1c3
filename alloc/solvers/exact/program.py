"""A mixed-integer program to maximise, written row by row and handed to HiGHS."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from wscore.arrays import Floats

# Pairs of a variable and its coefficient.
Terms: TypeAlias = list[tuple[int, float]]

# HiGHS's tolerances are absolute, so the objective is scaled to about this.
_OBJECTIVE_SIZE = 1e4
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Answer:
    """`values` is None if no solution was found in time, and `bound` is then infinite."""

    values: Floats | None
    bound: float
    optimal: bool


class Program:
    def __init__(self) -> None:
        self._gains: list[float] = []
        self._tops: list[float] = []
        self._whole: list[bool] = []
        self._terms: Terms = []
        self._row_starts = [0]
        self._limits: list[float] = []

    def variable(self, gain: float = 0.0, top: float = 1.0, *, whole: bool = False) -> int:
        """A new variable from 0 to `top`, which adds `gain` times its value to the objective."""
        self._gains.append(gain)
        self._tops.append(top)
        self._whole.append(whole)
        return len(self._gains) - 1

    def at_most(self, limit: float, terms: Iterable[tuple[int, float]]) -> None:
        self._terms += terms
        self._row_starts.append(len(self._terms))
        self._limits.append(limit)

    def maximise(self, objective_size: float, time_limit_s: float, node_limit: int | None) -> Answer:
        from scipy.optimize import Bounds, LinearConstraint, milp
        from scipy.sparse import csr_array

        if not self._gains:
            return Answer(np.zeros(0), 0.0, optimal=True)
        columns, coefficients = np.array(self._terms).T
        structure = columns.astype(np.int32), np.array(self._row_starts, np.int32)
        matrix = csr_array((coefficients, *structure), shape=(len(self._limits), len(self._gains)))
        # Presolve finds little in these models, and takes several times as long as solving them.
        options: Any = {"presolve": False, "mip_rel_gap": 1e-7, "node_limit": node_limit}
        if math.isfinite(time_limit_s):
            options["time_limit"] = max(time_limit_s, 0.01)
        scale = _OBJECTIVE_SIZE / max(objective_size, 1e-300)
        result = milp(
            -scale * np.array(self._gains),
            integrality=np.array(self._whole, np.int64),
            bounds=Bounds(0.0, np.array(self._tops)),
            constraints=LinearConstraint(matrix, ub=np.array(self._limits)),
            options=options,
        )
        if result.x is None or result.mip_dual_bound is None:
            return Answer(None, math.inf, optimal=False)
        return Answer(result.x, -result.mip_dual_bound / scale * (1 + _ROUNDING), result.status == 0)
