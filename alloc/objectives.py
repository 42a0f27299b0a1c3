"""The two objectives of Section 5.2.1, and the score and fairness index of an allocation.

With an AP's demand d and rate r, both in Mbit/s, its utility is d·ln(1 + r) under proportional fairness
(`pf`, Eq. 12) and min(r, d) under capacity maximisation (`cm`, Eq. 13). Solvers maximise the total utility.
"""

import math
from collections.abc import Iterable

import numpy as np

from alloc.config import Objective
from alloc.problem import Grant, Problem
from wscore.arrays import Floats


def demands_mbps(problem: Problem) -> Floats:
    """Return each AP's demand d."""
    return np.array([ap.demand_mbps for ap in problem.aps], np.float64)


def rates_mbps(problem: Problem, grants: Iterable[Grant]) -> Floats:
    """Return each AP's rate r: the sum over its grants of spectral efficiency times width.

    A grant for an unknown AP, or outside the whitespaces, adds nothing.
    """
    rates = np.zeros(len(problem.aps))
    for grant in grants:
        ap, space = problem.ap_index.get(grant.ap), problem.whitespace_of(grant)
        if ap is not None and space is not None:
            rates[ap] += problem.aps[ap].ase[space] * grant.width_mhz
    return rates


def utilities(objective: Objective, demand_mbps: Floats | float, rate_mbps: Floats) -> Floats:
    """Return each AP's utility: d·ln(1 + r) for `pf` (Eq. 12), or min(r, d) for `cm` (Eq. 13)."""
    return demand_mbps * np.log1p(rate_mbps) if objective == "pf" else np.minimum(rate_mbps, demand_mbps)


def utility(objective: Objective, demand_mbps: float, rate_mbps: float) -> float:
    """Return one AP's utility. For a single number this is much faster than `utilities`."""
    return demand_mbps * math.log1p(rate_mbps) if objective == "pf" else min(rate_mbps, demand_mbps)


def score_of_utility(objective: Objective, total_utility: float, total_demand_mbps: float) -> float:
    """Convert a total utility U to a score in Mbit/s, so that a ratio of two scores is a ratio of rates.

    For `cm` it is U. For `pf` it is exp(U / Σd) − 1: the demand-weighted geometric mean of 1 + r, less 1.
    """
    return math.expm1(total_utility / (total_demand_mbps or 1)) if objective == "pf" else total_utility


def score(problem: Problem, objective: Objective, grants: Iterable[Grant]) -> float:
    """Return the score of `grants` in Mbit/s. It does not check that they are legal."""
    demand = demands_mbps(problem)
    total = utilities(objective, demand, rates_mbps(problem, grants)).sum()
    return score_of_utility(objective, float(total), float(demand.sum()))


def fairness_index(demand_mbps: Floats, rate_mbps: Floats) -> float | None:
    """Return Jain's fairness index (Σx)² / (n·Σx²), where x = min(r, d) / d for the n APs with a demand.

    It is 1 if all x are equal, 1/n if only one AP is served, and None if none is.
    """
    has_demand = demand_mbps > 0
    met = np.minimum(rate_mbps, demand_mbps)[has_demand] / demand_mbps[has_demand]
    if not met.any():
        return None
    met /= met.max()  # So that the squares cannot underflow.
    return float(met.sum() ** 2 / (len(met) * (met**2).sum()))
