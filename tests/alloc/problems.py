"""Problems for the tests, and their optimum by brute force, which uses nothing of the solvers."""

import math
from itertools import combinations, pairwise

import numpy as np
import pytest

from alloc.config import AllocateConfig
from alloc.problem import AccessPoint, Grant, Problem, Whitespace
from alloc.solve import solve

METHODS = ["search", "paper", "exact"]
each_method = pytest.mark.parametrize("method", METHODS)
each_objective = pytest.mark.parametrize("objective", ["pf", "cm"])


def solved(problem, objective="pf", method="search", *, previous=None, **settings):
    return solve(problem, AllocateConfig(objective, method, **settings), previous=previous)


def simple(spaces, demands, conflicts=(), *, radios=1, ase=2.0, **rules):
    """APs a, b, c, ... that are alike but for their demands. `conflicts` is like ["ab", "bc"]."""
    aps = [AccessPoint(chr(97 + i), demand, radios, [ase] * len(spaces)) for i, demand in enumerate(demands)]
    pairs = [tuple(pair) for pair in conflicts]
    return Problem(aps, [Whitespace(low, high, pairs) for low, high in spaces], **rules)


def random_problem(
    seed, most_aps=8, widths_mhz=(4, 6, 6, 8, 12, 18, 45), steps_mhz=(0.5, 1, 1, 2, 6), spaces=4
):
    """Anything legal: no demand, radios or whitespace; touching, narrow and wide whitespaces; any graph."""
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    ids = [f"ap{i}" for i in range(random.integers(1, most_aps + 1))]
    density, edge_mhz, whitespaces = pick(0, 0.3, 0.6, 1), pick(470, 512.3), []
    for _ in range(pick(0, *3 * list(range(1, spaces + 1)))):
        low_mhz = edge_mhz + pick(0, 0.4, 6, 12, 30)
        edge_mhz = low_mhz + pick(*widths_mhz)
        pairs = [pair for pair in combinations(ids, 2) if random.random() < density]
        whitespaces.append(Whitespace(low_mhz, edge_mhz, pairs))
    random.shuffle(whitespaces)
    scale = pick(1, 1, 1, 0.01, 50)
    aps = [
        AccessPoint(
            name,
            scale * pick(0, 3, 20, 45, 90, 150, 150),
            pick(0, 1, 1, 1, 2, 2, 2, 2, 3, 3),
            [scale * round(random.uniform(0.5, 4.5), 2) * (random.random() > 0.15) for _ in whitespaces],
            pick(None, None, None, None, None, 5, 8, 12, 60),
        )
        for name in ids
    ]
    return Problem(aps, whitespaces, pick(6, 6, 5), pick(40, 40, 13), pick(20, 20, 7, 0), pick(*steps_mhz))


def tiny_problem(seed):
    return random_problem(seed, most_aps=4, widths_mhz=(4, 6, 8, 12, 14, 18), steps_mhz=(2, 3, 6), spaces=2)


def crowded_site(count, seed=0, spaces=((512, 524), (536, 542), (554, 572), (620, 632))):
    """APs on a plane, each in conflict with about eight others."""
    random = np.random.default_rng(seed)
    places = random.uniform(0, math.sqrt(count), (count, 2))
    pairs = [
        (f"ap{a}", f"ap{b}") for a, b in combinations(range(count), 2) if math.dist(*places[[a, b]]) < 1.7
    ]
    aps = [
        AccessPoint(f"ap{i}", 3.0 * random.integers(1, 51), 2, [random.uniform(2, 4)] * len(spaces))
        for i in range(count)
    ]
    return Problem(aps, [Whitespace(low, high, pairs) for low, high in spaces])


def legal_grant_sets(problem, ap):
    """Every set of (whitespace, grant) that one AP may hold."""
    step, widest = problem.step_mhz, min(problem.max_width_mhz, ap.max_width_mhz or math.inf)
    grants = [
        (j, Grant(ap.id, space.low_mhz + a * step, space.low_mhz + b * step))
        for j, space in enumerate(problem.whitespaces)
        for a, b in combinations(range(int((space.high_mhz - space.low_mhz) / step + 1e-9) + 1), 2)
        if ap.ase[j] > 0 and problem.min_width_mhz <= (b - a) * step <= widest
    ]
    for low, high in ap.closed_mhz:
        grants = [(j, g) for j, g in grants if min(g.high_mhz, high) - max(g.low_mhz, low) < 1e-9]
    grants.sort(key=lambda entry: entry[1])
    return [
        held
        for count in range(ap.radios + 1)
        for held in combinations(grants, count)
        if all(b.low_mhz - a.high_mhz > problem.guard_mhz - 1e-9 for (_, a), (_, b) in pairwise(held))
    ]


def brute_force(problem, objective):
    """The best score. It tries all grants of all APs, skipping only what cannot beat the best so far."""
    clashes = {(j, *sorted(pair)) for j, space in enumerate(problem.whitespaces) for pair in space.conflicts}

    def utility(ap, held):
        rate = sum(ap.ase[j] * grant.width_mhz for j, grant in held)
        return ap.demand_mbps * math.log1p(rate) if objective == "pf" else min(rate, ap.demand_mbps)

    def collide(held, other):
        return any(
            j == k
            and (j, *sorted((a.ap, b.ap))) in clashes
            and min(a.high_mhz, b.high_mhz) > max(a.low_mhz, b.low_mhz) + 1e-9
            for j, a in held
            for k, b in other
        )

    def extend(total, options, best):
        if not options:
            return max(total, best)
        for value, held in options[0]:
            if total + value + sum(rest[0][0] for rest in options[1:]) <= best:
                break
            left = [[option for option in rest if not collide(held, option[1])] for rest in options[1:]]
            best = extend(total + value, left, best)
        return best

    options = [
        sorted(((utility(ap, held), held) for held in legal_grant_sets(problem, ap)), reverse=True)
        for ap in problem.aps
    ]
    best = extend(0.0, options, 0.0)
    return math.expm1(best / (sum(ap.demand_mbps for ap in problem.aps) or 1)) if objective == "pf" else best
