"""The paper's algorithms, on cases small enough to follow by hand."""

import math

import pytest

from alloc.grid import build_grid, to_grants
from alloc.problem import AccessPoint, Grant, Problem, Whitespace
from alloc.solvers.budget import Budget
from alloc.solvers.paper import (
    EPSILON_Q,
    CmCliqueAllocator,
    PfCliqueAllocator,
    UtilityParameters,
    allocate_as_paper,
    best_neighbourhood_first,
    divide_spectrum,
    utility_levels,
)
from alloc.validator import find_violations
from tests.alloc.problems import each_objective, random_problem, simple


def paper(problem, objective):
    grid = build_grid(problem, objective)
    spans, finished = allocate_as_paper(grid, Budget())
    assert finished
    return to_grants(problem, grid, spans)


def allocate_clique(kind, aps, width):
    return kind(dict(enumerate(aps)), width, 6).allocate(range(len(aps)))


def test_levels_are_powers_and_lie_just_under_equation_19():
    levels = utility_levels(UtilityParameters(50, 2.0, 12, forfeit_mbps=4, elsewhere_mbps=9), 6)
    assert [level.bins for level in levels] == list(range(7, 13))  # ln(2)/7 is steeper than ln(1.8)/6.
    for _, bins, utility in levels:
        assert utility <= 50 * math.log(1 + (2 * bins - 4) / 10) < utility * (1 + EPSILON_Q)
        power = math.log(utility / EPSILON_Q, 1 + EPSILON_Q)
        assert power == pytest.approx(round(power))


def test_the_first_step_is_the_steepest():
    best = max(range(16, 41), key=lambda bins: math.log(2 * bins - 29) / bins)
    assert abs(utility_levels(UtilityParameters(50, 2.0, 40, forfeit_mbps=30), 6)[0].bins - best) <= 1


def test_a_fair_clique_shares_in_proportion_to_demand():
    _, widths = allocate_clique(
        PfCliqueAllocator, [UtilityParameters(100, 4.0, 36), UtilityParameters(50, 4.0, 36)], 36
    )
    assert widths == pytest.approx({0: 24, 1: 12}, abs=3)
    assert 34 <= sum(widths.values()) <= 36


def test_the_step_that_overruns_is_undone():
    assert allocate_clique(
        PfCliqueAllocator,
        [UtilityParameters(90, 2.0, 14), UtilityParameters(80, 2.0, 14), UtilityParameters(70, 2.0, 14)],
        14,
    )[1] == {0: 6, 1: 6}


def test_the_last_ap_takes_all_if_it_alone_is_worth_more():
    # The second AP's first step, 12 bins for 100 ln 2 = 69, is less steep than 6 bins for 15 ln 13 = 38.
    total, widths = allocate_clique(
        PfCliqueAllocator,
        [UtilityParameters(15, 2.0, 6), UtilityParameters(100, 2.0, 12, forfeit_mbps=23)],
        12,
    )
    assert widths == {1: 12}
    assert total == pytest.approx(100 * math.log(2), rel=EPSILON_Q)


def test_a_capacity_clique_goes_by_effective_efficiency():
    # ese is 30/18, 27/18 and 18/18; with 10 MHz left, 20/10 against 10/10; then 0 MHz is left.
    aps = [UtilityParameters(30, 4.0, 18), UtilityParameters(27, 2.0, 18), UtilityParameters(90, 1.0, 18)]
    assert allocate_clique(CmCliqueAllocator, aps, 18) == (50, {0: 8, 1: 10})


def test_capacity_counts_only_unmet_demand_above_the_forfeit():
    assert allocate_clique(
        CmCliqueAllocator, [UtilityParameters(50, 2.0, 40, forfeit_mbps=10, elsewhere_mbps=30)], 40
    ) == (20, {0: 15})


def test_neighbourhoods_reuse_spectrum_beyond_the_neighbours():
    # On the path 0-1-2-3-4, the neighbourhood of 1 serves both 0 and 2, for 16, which beats the 11 of any
    # other. That removes 3 and leaves 4. AP 5 is isolated.
    neighbours = {ap: frozenset({ap - 1, ap, ap + 1} & set(range(5))) for ap in range(5)} | {
        5: frozenset({5})
    }
    aps = {ap: UtilityParameters(demand, 2.0, 6) for ap, demand in enumerate([9, 8, 7, 11, 6, 1])}
    total, ranges = best_neighbourhood_first(neighbours, CmCliqueAllocator(aps, 6, 6))
    assert (total, ranges) == (23, dict.fromkeys([0, 2, 4, 5], (0, 6)))


@pytest.mark.parametrize(("high_mhz", "widths"), [(554, [40, 40]), (556, [40, 40, 6]), (476, [6])])
def test_divide_spectrum_cuts_at_the_maximum_width(high_mhz, widths):
    segments = divide_spectrum(build_grid(simple([(470, high_mhz)], [9]), "pf"))
    assert [segment.stop - segment.start for segment in segments] == widths


@each_objective
def test_neighbouring_segments_cause_aci(objective):
    grants = paper(simple([(470, 560)], [999], radios=3), objective)
    assert grants == (Grant("a", 470, 510), Grant("a", 550, 560))


@each_objective
def test_radios_go_to_the_best_whitespaces(objective):
    spaces = [Whitespace(low, low + 12) for low in (470, 520, 570)]
    grants = paper(Problem([AccessPoint("a", 999, 2, [3, 1, 2])], spaces), objective)
    assert grants == (Grant("a", 470, 482), Grant("a", 570, 582))


def test_only_aps_that_gain_spectrum_give_up_the_adjacent_whitespace():
    aps = [AccessPoint("a", 99, 1, [2, 0]), AccessPoint("b", 99, 1, [0, 2])]
    grants = paper(Problem(aps, [Whitespace(470, 476), Whitespace(482, 488)]), "pf")
    assert grants == (Grant("a", 470, 476), Grant("b", 482, 488))


@each_objective
def test_it_is_legal_on_random_problems(objective):
    for seed in range(150):
        problem = random_problem(seed, most_aps=14)
        assert find_violations(problem, paper(problem, objective)) == ()
