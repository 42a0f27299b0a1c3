"""Cases for testing each solver alone. Through `solve`, HiGHS would answer for all of them."""

from functools import cache

from alloc.grid import build_grid, to_grants
from alloc.objectives import score
from alloc.validator import find_violations
from tests.alloc.problems import brute_force, tiny_problem


@cache
def tiny_cases(objective):
    problems = [tiny_problem(seed) for seed in range(90)]
    cases = [
        (problem, build_grid(problem, objective), brute_force(problem, objective)) for problem in problems
    ]
    assert all(grid.interference_free_bound == 0 for _, grid, optimum in cases if optimum == 0)
    solvable = [case for case in cases if case[2] > 0]
    assert len(solvable) > 50
    return solvable


def checked_score(problem, grid, spans):
    grants = to_grants(problem, grid, spans)
    assert find_violations(problem, grants) == ()
    return score(problem, grid.objective, grants)
