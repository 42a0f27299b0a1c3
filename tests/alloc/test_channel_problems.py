"""Problems with closed bands, channel numbers and shared conflict graphs."""

from dataclasses import replace

import numpy as np
import pytest

from alloc import problem as problem_module
from alloc.conflict_graph import ConflictGraph
from alloc.files import read_problem, write_problem
from alloc.problem import AccessPoint, Grant, Problem, Whitespace
from alloc.validator import find_violations
from tests.alloc.problems import brute_force, each_objective, simple, solved, tiny_problem
from wscore.errors import InputError


def with_closed_bands(seed):
    problem, random = tiny_problem(seed), np.random.default_rng(seed)

    def bands():
        lows = [space.low_mhz + int(random.integers(-2, 16)) for space in problem.whitespaces]
        return [(low, low + int(random.integers(1, 7))) for low in lows if random.random() < 0.7]

    return replace(problem, aps=[replace(ap, closed_mhz=bands()) for ap in problem.aps])


@each_objective
def test_every_method_avoids_closed_bands_and_the_bound_holds(objective):
    for seed in range(25):
        problem = with_closed_bands(seed)
        best = brute_force(problem, objective)
        for method in "search", "paper":
            result = solved(problem, objective, method, iterations=20_000 * (method == "search"))
            assert result.score <= best * (1 + 1e-9) <= result.upper_bound * (1 + 1e-6)
            assert method == "paper" or result.score == pytest.approx(best, rel=1e-5)


def test_the_validator_refuses_a_grant_in_a_closed_band():
    problem = Problem([AccessPoint("a", 9, 1, [2], closed_mhz=[(476, 482)])], [Whitespace(470, 494)])
    assert find_violations(problem, [Grant("a", 470, 476)]) == ()
    assert "closed to this AP" in str(find_violations(problem, [Grant("a", 470, 477)])[0])
    with pytest.raises(InputError, match=r"closed_mhz\[0\]"):
        AccessPoint("a", 9, 1, [2], closed_mhz=[(482, 476)])


@pytest.mark.parametrize("name", ["problem.json", "problem.csv", "problem.xlsx"])
def test_closed_bands_and_channel_numbers_are_saved(tmp_path, name):
    aps = [AccessPoint("a", 9, 1, [2], closed_mhz=[(470, 478), (494, 502)])]
    problem = Problem(aps, [Whitespace(470, 502, first_channel=21)], 8, step_mhz=8)
    write_problem(tmp_path / name, problem)
    assert read_problem(tmp_path / name) == problem
    assert solved(problem).to_json()["grants"] == [
        {"ap": "a", "low_mhz": 478, "high_mhz": 494, "channels": [22, 23]}
    ]


def test_a_shared_graph_counts_and_is_saved_once(tmp_path, monkeypatch):
    monkeypatch.setattr(problem_module, "MAX_CONFLICTS", 4)
    graph = ConflictGraph("cba", np.array([[0, 1], [0, 2], [1, 2]]))
    bare = simple([(470, 476), (500, 506), (530, 536)], [5, 5, 5])
    problem = replace(bare, whitespaces=[replace(space, conflicts=graph) for space in bare.whitespaces])
    assert graph == (("c", "b"), ("c", "a"), ("b", "a"))
    assert problem.to_json()["conflict_graphs"] == [{"c": ["b", "a"], "b": ["a"]}]
    write_problem(tmp_path / "problem.json", problem)
    assert read_problem(tmp_path / "problem.json") == problem
    assert sorted(grant.low_mhz for grant in solved(problem).grants) == [470, 500, 530]
