"""Whole solves, against brute force and an independent referee."""

import json
import math
from dataclasses import replace

import pytest

from alloc.files import read_problem
from alloc.grid import BinSpan, Solution
from alloc.objectives import score
from alloc.problem import AccessPoint, Grant, Problem, Whitespace
from alloc.solvers.methods import MethodRunner
from alloc.validator import IllegalAllocationError
from tests.alloc.problems import (
    METHODS,
    brute_force,
    crowded_site,
    each_method,
    each_objective,
    random_problem,
    simple,
    solved,
    tiny_problem,
)
from wscore.errors import InputError


def reference(shared, name):
    best = json.loads((shared / "allocation" / "best_known.json").read_text())[name]
    return read_problem(shared / "allocation" / "problems" / f"{name}.json"), best


@each_objective
def test_the_referee_accepts_every_method_on_random_problems(objective, referee):
    for seed in range(25):
        problem = random_problem(seed, most_aps=5, steps_mhz=(2, 3, 6))
        results = [solved(problem, objective, method, iterations=3000) for method in METHODS]
        for result in results:
            faults, scores = referee(problem, result.grants)
            assert faults == []
            assert result.score == pytest.approx(scores[objective])
            assert scores[objective] <= min(other.upper_bound for other in results)
            assert all((ap.reason is None) == any(g.ap == ap.id for g in result.grants) for ap in result.aps)
            assert result.warnings == ()


@each_objective
def test_exact_equals_brute_force(objective):
    for seed in range(200, 230):
        problem = tiny_problem(seed)
        result = solved(problem, objective, "exact", iterations=10**6)
        assert result.proven
        assert result.score == pytest.approx(brute_force(problem, objective), rel=2e-6)


@each_objective
def test_exact_proves_the_reference_optima(objective, shared, referee):
    for name in [f"paper-{n}" for n in range(10)] + [f"office-{n}" for n in range(4)]:
        problem, best = reference(shared, name)
        result = solved(problem, objective, "exact", iterations=10**6)
        faults, scores = referee(problem, result.grants)
        assert (faults, result.proven) == ([], True)
        assert scores[objective] == pytest.approx(best[objective]["score"], abs=1e-3)


@each_objective
@pytest.mark.parametrize("name", ["rural-0", "aligned-0", "floor-1", "campus-0"])
def test_search_comes_near_the_best_known_and_beats_the_paper(name, objective, shared, referee):
    problem, best = reference(shared, name)
    found = solved(problem, objective, iterations=600_000)
    paper = solved(problem, objective, "paper", iterations=0)
    assert referee(problem, found.grants)[0] == referee(problem, paper.grants)[0] == []
    assert paper.score < found.score > 0.98 * best[objective]["score"]
    assert best[objective]["score"] <= found.upper_bound < 1.07 * best[objective]["score"]


@each_method
def test_an_ap_is_held_to_its_own_width_radios_and_whitespaces(method):
    aps = [
        AccessPoint("a", 900, 1, [2, 0], 8),
        AccessPoint("b", 900, 2, [1, 2]),
        AccessPoint("c", 900, 1, [0, 2], 99),
    ]
    problem = Problem(aps, [Whitespace(470, 500), Whitespace(600, 650)], step_mhz=6)
    widths = [(g.ap, g.width_mhz) for g in solved(problem, "cm", method, iterations=5000).grants]
    assert widths == [("a", 6), ("b", 30), ("b", 36), ("c", 36)]


def test_capacity_takes_no_more_spectrum_than_the_demand_needs():
    result = solved(simple([(470, 510), (600, 640)], [25, 0], radios=2), "cm", iterations=5000)
    assert [(grant.ap, grant.width_mhz) for grant in result.grants] == [("a", 13)]


def test_fairness_is_jains_index_of_the_demand_met():
    result = solved(simple([(470, 476)], [12, 24, 0]), iterations=100)
    assert [ap.rate_mbps for ap in result.aps] == [12, 12, 0]
    assert result.fairness == pytest.approx(1.5**2 / (2 * 1.25))


@each_method
def test_each_ap_without_spectrum_has_its_reason(method):
    aps = [
        AccessPoint("big", 90, 1, [2, 2]),
        AccessPoint("small", 3, 1, [2, 2]),
        AccessPoint("idle", 0, 1, [2, 2]),
        AccessPoint("mute", 9, 0, [2, 2]),
        AccessPoint("slim", 9, 1, [2, 2], 2.4),
        AccessPoint("shut", 9, 1, [0, 2]),
    ]
    problem = Problem(aps, [Whitespace(470, 476, [("big", "small")]), Whitespace(500, 505)])
    result = solved(problem, "pf", method, iterations=1000)
    assert [ap.cause for ap in result.aps] == [
        None,
        "crowded",
        "no-demand",
        "no-radio",
        "narrow-radio",
        "closed",
    ]
    assert "(big)" in result.aps[1].reason


@each_method
@each_objective
@pytest.mark.parametrize(
    "problem",
    [simple([], [5]), simple([(470, 475)], [5]), simple([(470, 480)], []), simple([(470, 480)], [0])],
)
def test_nothing_to_allocate_is_a_proven_zero(problem, objective, method):
    for previous in None, [Grant("gone", 100, 106)]:
        result = solved(problem, objective, method, previous=previous)
        assert (result.grants, result.score, result.upper_bound, result.gap, result.proven) == (
            (),
            0,
            0,
            0,
            True,
        )


def test_an_iteration_budget_repeats_the_whole_result():
    first, again = (solved(crowded_site(30), iterations=40_000, seed=7).to_json() for _ in range(2))
    assert first == again


def test_a_solver_that_goes_wrong_is_stopped_by_the_validator(monkeypatch):
    monkeypatch.setattr(MethodRunner, "run", lambda *_: Solution([BinSpan(0, 0, 6), BinSpan(1, 5, 11)], 99))
    with pytest.raises(IllegalAllocationError, match="interferes"):
        solved(simple([(470, 482)], [9, 9], ["ab"]))


@each_objective
@pytest.mark.parametrize("factor", [1e-200, 1e-12, 1e6])
def test_the_scale_of_the_demands_does_not_upset_the_solvers(objective, factor):
    problem = crowded_site(20)
    scaled = replace(problem, aps=[replace(ap, demand_mbps=ap.demand_mbps * factor) for ap in problem.aps])
    result = solved(scaled, objective, iterations=50_000)
    assert (
        result.upper_bound
        >= result.score
        >= 0.97 * score(scaled, objective, solved(problem, iterations=50_000).grants)
    )


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"objective": "fair"}, "no objective named 'fair'"),
        ({"method": "serch"}, "Did you mean 'search'"),
        ({"time_limit_s": 0}, "time_limit_s"),
        ({"time_limit_s": math.nan}, "time_limit_s"),
        ({"iterations": 2.5}, "iterations"),
        ({"seed": -1}, "seed"),
        ({"min_gain": math.nan}, "min_gain cannot be nan"),
        ({"min_gain": -0.1}, "from 0 to 1"),
        ({"min_gain": 0.1, "repair_only": True}, "repair_only=True looks for no gain"),
        ({"previous": [("a", 470, 476)]}, r"previous\[0\]: it should be of the class Grant"),
        ({"previous": [Grant("a", 470, math.nan)]}, r"previous\[0\].high_mhz"),
        ({"previous": [Grant("a", 470, 476)] * 65}, "65 grants of 'a' are over the limit of 64"),
    ],
)
def test_bad_settings_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        solved(simple([(470, 482)], [9]), **settings)
