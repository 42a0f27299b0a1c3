"""Each solver alone, against brute force: through `solve`, HiGHS would answer for all of them."""

import math
from functools import cache
from itertools import combinations

import numpy as np
import pytest

from alloc.grid.cells import NO_ANCHORS, build_grid, to_grants
from alloc.grid.cliques import find_cliques
from alloc.objectives import score
from alloc.solvers.bounds.alone import bound_alone
from alloc.solvers.bounds.prices import bound_by_prices
from alloc.solvers.budget import Budget
from alloc.solvers.exact import model
from alloc.solvers.exact.shapes import useful_shapes
from alloc.solvers.exact.stages import Limits, solve_in_stages
from alloc.solvers.greedy import allocate_greedily
from alloc.solvers.search.annealer import anneal
from alloc.validator import find_violations
from tests.alloc.problems import brute_force, crowded_site, random_problem, simple, tiny_problem

each_objective = pytest.mark.parametrize("objective", ["pf", "cm"])


@cache
def tiny_cases(objective):
    problems = [tiny_problem(seed) for seed in range(90)]
    cases = [
        (problem, build_grid(problem, objective), brute_force(problem, objective)) for problem in problems
    ]
    assert all(bound_alone(grid) == 0 for _, grid, optimum in cases if optimum == 0)
    solvable = [case for case in cases if case[2] > 0]
    assert len(solvable) > 50
    return solvable


def checked_score(problem, grid, spans):
    grants = to_grants(problem, grid, spans)
    assert find_violations(problem, grants) == ()
    return score(problem, grid.objective, grants)


def annealed(grid, iterations, seed=0):
    return anneal(grid, [], NO_ANCHORS, Budget(iterations=iterations, seed=seed), lambda: math.inf)


@each_objective
@pytest.mark.parametrize("most_combinations", [30_000, 0], ids=["combinations", "tangents"])
def test_the_stages_end_on_the_brute_force_optimum(objective, most_combinations, monkeypatch):
    monkeypatch.setattr(model, "_MOST_COMBINATIONS", most_combinations)
    for problem, grid, optimum in tiny_cases(objective):
        standings = list(solve_in_stages(grid, [], NO_ANCHORS, Limits(math.inf, None, 10**6)))
        assert all(grid.score(standing.bound) >= optimum * (1 - 1e-12) for standing in standings)
        assert checked_score(problem, grid, standings[-1].spans) == pytest.approx(optimum, rel=2e-6)
        assert grid.score(standings[-1].bound) == pytest.approx(optimum, rel=2e-6)


@each_objective
def test_the_full_model_alone_equals_brute_force(objective):
    for problem, grid, optimum in tiny_cases(objective):
        setting = model.Setting(grid, [find_cliques(pairs) for pairs in grid.conflicts], NO_ANCHORS)
        full = model.Model(setting, useful_shapes(grid), placed=True)
        answer = full.program.maximise(bound_alone(grid), math.inf, None)
        assert checked_score(problem, grid, full.spans(answer.values)) == pytest.approx(optimum, rel=1e-6)


@each_objective
def test_the_annealer_alone_equals_brute_force(objective):
    for problem, grid, optimum in tiny_cases(objective):
        assert checked_score(problem, grid, annealed(grid, 10_000)) == pytest.approx(optimum)


@each_objective
@pytest.mark.parametrize("steps", [25, 300])
def test_no_bound_is_under_the_brute_force_optimum(objective, steps):
    for _, grid, optimum in tiny_cases(objective):
        bound = bound_by_prices(grid, Budget(iterations=steps * grid.ap_count))
        assert grid.score(bound) >= optimum * (1 - 1e-12)


@each_objective
def test_greedy_and_annealed_allocations_are_legal_and_under_the_bound(objective):
    for seed in range(40):
        problem = random_problem(seed, most_aps=30, steps_mhz=(0.1, 0.5, 1, 6), spaces=6)
        grid = build_grid(problem, objective)
        bound = grid.score(bound_by_prices(grid, Budget(iterations=300 * grid.ap_count))) * (1 + 1e-12)
        assert checked_score(problem, grid, allocate_greedily(grid, Budget())) <= bound
        if grid.useful.any():
            assert checked_score(problem, grid, annealed(grid, 10_000)) <= bound


def test_prices_see_that_a_clique_shares_one_whitespace():
    grid = build_grid(simple([(500, 524)], [100] * 4, combinations("abcd", 2)), "cm")
    assert bound_alone(grid) == 4 * 24 * 2
    assert bound_by_prices(grid, Budget()) == pytest.approx(24 * 2, rel=1e-3)


def test_prices_see_that_one_channel_serves_one_of_a_clique():
    grid = build_grid(simple([(500, 506)], [10] * 4, combinations("abcd", 2)), "pf")
    assert bound_by_prices(grid, Budget()) == pytest.approx(10 * math.log(13), rel=1e-3)


def test_the_annealer_repeats_for_a_seed_and_differs_between_seeds():
    grid = build_grid(crowded_site(40), "pf")
    assert annealed(grid, 30_000, seed=1) == annealed(grid, 30_000, seed=1) != annealed(grid, 30_000, seed=2)


@pytest.mark.parametrize(("count", "density"), [(12, 0.5), (40, 1.0), (70, 0.8)])
def test_cliques_are_cliques_and_hold_every_pair(count, density):
    random = np.random.default_rng(count)
    pairs = [pair for pair in combinations(range(count), 2) if random.random() < density]
    cliques = find_cliques(np.array(pairs))
    assert {pair for clique in cliques for pair in combinations(sorted(clique), 2)} == set(pairs)
    assert len(cliques) <= (1 if density == 1 else len(pairs))
