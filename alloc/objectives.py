"""What an allocation is worth: Eq. 12 (proportional fairness, `pf`) and Eq. 13 (capacity, `cm`)."""

import math
from collections.abc import Iterable
from typing import Literal

import numpy as np

from alloc.problem import Grant, Problem
from wscore.arrays import Floats

Objective = Literal["pf", "cm"]


def demands_mbps(problem: Problem) -> Floats:
    return np.array([ap.demand_mbps for ap in problem.aps], np.float64)


def rates_mbps(problem: Problem, grants: Iterable[Grant]) -> Floats:
    """Each AP's rate. A grant for an unknown AP, or outside the whitespaces, carries nothing."""
    rates = np.zeros(len(problem.aps))
    for grant in grants:
        ap, space = problem.ap_index.get(grant.ap), problem.whitespace_of(grant)
        if ap is not None and space is not None:
            rates[ap] += problem.aps[ap].ase[space] * grant.width_mhz
    return rates


def utilities(objective: Objective, demand_mbps: Floats | float, rate_mbps: Floats) -> Floats:
    """Each AP's term of the sum that the solvers maximise."""
    return demand_mbps * np.log1p(rate_mbps) if objective == "pf" else np.minimum(rate_mbps, demand_mbps)


def utility(objective: Objective, demand_mbps: float, rate_mbps: float) -> float:
    """`utilities` for one AP, without numpy's cost per call."""
    return demand_mbps * math.log1p(rate_mbps) if objective == "pf" else min(rate_mbps, demand_mbps)


def score_of_utility(objective: Objective, total_utility: float, total_demand_mbps: float) -> float:
    """A total utility in Mbit/s, so that ratios mean something: for `pf`, a weighted geometric mean rate."""
    return math.expm1(total_utility / (total_demand_mbps or 1)) if objective == "pf" else total_utility


def score(problem: Problem, objective: Objective, grants: Iterable[Grant]) -> float:
    """The score of `grants` in Mbit/s. It does not check that they are legal."""
    demand = demands_mbps(problem)
    total = utilities(objective, demand, rates_mbps(problem, grants)).sum()
    return score_of_utility(objective, float(total), float(demand.sum()))


def fairness_index(demand_mbps: Floats, rate_mbps: Floats) -> float | None:
    """Jain's index of the shares of demand that are met: 1 if all are equal, 1/n if one AP has it all."""
    wanting = demand_mbps > 0
    met = np.minimum(rate_mbps, demand_mbps)[wanting] / demand_mbps[wanting]
    if not met.any():
        return None
    met /= met.max()
    return float(met.sum() ** 2 / (len(met) * (met**2).sum()))
