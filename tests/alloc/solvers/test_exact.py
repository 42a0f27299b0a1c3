"""The exact solver and its full model, against brute force."""

import math

import pytest

from alloc.grid import NO_BONUS
from alloc.solvers import milp
from alloc.solvers.cliques import find_cliques
from alloc.solvers.exact import MilpLimits, solve_exactly
from tests.alloc.problems import (
    each_objective,
)
from tests.alloc.solvers.cases import checked_score, tiny_cases


@each_objective
@pytest.mark.parametrize("max_combinations", [30_000, 0], ids=["combinations", "tangents"])
def test_the_exact_solver_ends_on_the_brute_force_optimum(objective, max_combinations, monkeypatch):
    monkeypatch.setattr(milp, "_MAX_COMBINATIONS", max_combinations)
    for problem, grid, optimum in tiny_cases(objective):
        solutions = list(solve_exactly(grid, [], NO_BONUS, MilpLimits(math.inf, None, 10**6)))
        assert all(grid.score(solution.bound) >= optimum * (1 - 1e-12) for solution in solutions)
        assert checked_score(problem, grid, solutions[-1].spans) == pytest.approx(optimum, rel=2e-6)
        assert grid.score(solutions[-1].bound) == pytest.approx(optimum, rel=2e-6)


@each_objective
def test_the_full_model_alone_equals_brute_force(objective):
    for problem, grid, optimum in tiny_cases(objective):
        inputs = milp.MilpInputs(grid, [find_cliques(pairs) for pairs in grid.conflicts], NO_BONUS)
        full = milp.AllocationMilp(inputs, milp.useful_shapes(grid), positioned=True)
        result = full.program.maximise(grid.interference_free_bound, math.inf, None)
        assert checked_score(problem, grid, full.spans(result.values)) == pytest.approx(optimum, rel=1e-6)
