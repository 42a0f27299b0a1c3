"""The Lagrangian bound, against brute force and against cases with a known optimum."""

import math
from itertools import combinations

import pytest

from alloc.grid import build_grid
from alloc.solvers.budget import Budget
from alloc.solvers.lagrangian import lagrangian_bound
from tests.alloc.problems import each_objective, simple
from tests.alloc.solvers.cases import tiny_cases


@each_objective
@pytest.mark.parametrize("steps", [25, 300])
def test_no_bound_is_under_the_brute_force_optimum(objective, steps):
    for _, grid, optimum in tiny_cases(objective):
        bound = lagrangian_bound(grid, Budget(iterations=steps * grid.ap_count))
        assert grid.score(bound) >= optimum * (1 - 1e-12)


def test_the_bound_sees_that_a_clique_shares_one_whitespace():
    grid = build_grid(simple([(500, 524)], [100] * 4, combinations("abcd", 2)), "cm")
    assert grid.interference_free_bound == 4 * 24 * 2
    assert lagrangian_bound(grid, Budget()) == pytest.approx(24 * 2, rel=1e-3)


def test_the_bound_sees_that_one_channel_serves_one_of_a_clique():
    grid = build_grid(simple([(500, 506)], [10] * 4, combinations("abcd", 2)), "pf")
    assert lagrangian_bound(grid, Budget()) == pytest.approx(10 * math.log(13), rel=1e-3)
