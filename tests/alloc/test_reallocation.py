"""Repairing and improving a running allocation."""

from dataclasses import replace

import pytest

from alloc.objectives import score
from alloc.problem import AccessPoint, Grant, Problem, Whitespace
from alloc.reallocation import radios_moved
from alloc.validator import find_violations
from tests.alloc.problems import crowded_site, each_method, random_problem, simple, solved


def repaired(problem, previous):
    return solved(problem, previous=previous, repair_only=True)


@each_method
@pytest.mark.parametrize(("min_gain", "action"), [(0.06, "kept"), (0.05, "improved")])
def test_it_changes_only_if_the_gain_passes_the_threshold(method, min_gain, action):
    running = [Grant("a", 470, 489)]  # 20 MHz would gain 5.26%.
    problem = simple([(470, 490)], [99])
    result = solved(problem, "cm", method, previous=running, min_gain=min_gain, iterations=1000)
    assert result.change.action == action
    assert result.grants == (Grant("a", 470, 489 if action == "kept" else 490),)
    assert result.change.gain == pytest.approx(1 / 19) or action == "kept"
    assert result.upper_bound >= 40


@each_method
def test_an_optimum_stays_as_it_is_even_with_no_threshold(method):
    running = (Grant("a", 476, 482), Grant("b", 470, 476), Grant("c", 471, 480))
    problem = simple([(470, 482)], [9, 9, 0], ["ab"])
    result = solved(problem, "cm", method, previous=running, min_gain=0, iterations=1000)
    assert (result.grants, result.change.radios_moved, result.proven) == (running, 0, True)


@pytest.mark.parametrize("method", ["search", "exact"])
def test_a_newcomer_moves_only_the_radio_that_must_make_room(method):
    running = [Grant("a", 488, 494), Grant("b", 470, 482), Grant("c", 482, 488)]
    problem = simple([(470, 494)], [9, 9, 9, 9], ["ab", "ac", "ad", "bc", "bd", "cd"])
    result = solved(problem, "pf", method, previous=running, iterations=20_000)
    assert result.change.removed == (Grant("b", 470, 482),)
    assert (result.change.radios_moved, result.proven) == (2, True)


def test_a_grant_that_loses_a_channel_keeps_the_rest():
    result = repaired(simple([(470, 476), (482, 494)], [99]), [Grant("a", 470, 494)])
    assert (result.grants, result.change.action) == ((Grant("a", 482, 494),), "repaired")
    assert result.change.faults == ("a on 470-494 MHz is not inside a whitespace",)


def test_a_new_conflict_moves_the_one_ap_that_settles_it():
    running = [Grant(name, 470, 476) for name in "abcd"]
    result = repaired(simple([(470, 482)], [99, 5, 5, 5], ["ab", "ac", "ad"]), running)
    assert result.grants == (Grant("a", 476, 482), *running[1:])


def test_grants_in_touching_whitespaces_and_with_rounding_errors_are_kept():
    running = [Grant("a", 470, 476.0000001), Grant("b", 475.9999999, 482)]
    result = repaired(simple([(470, 476), (476, 482)], [9, 9], ["ab"]), running)
    assert result.grants == (Grant("a", 470, 476), Grant("b", 476, 482))
    assert (result.change.action, result.change.radios_moved) == ("kept", 0)


def test_losing_a_channel_on_a_large_site_moves_only_those_on_it():
    site = crowded_site(200)
    running = solved(site, iterations=100_000).grants
    spaces = [replace(s, low_mhz=560) if s.low_mhz == 554 else s for s in site.whitespaces]
    result = repaired(replace(site, whitespaces=spaces), running)
    hit = {grant for grant in running if 554 <= grant.low_mhz < 560}
    assert set(result.change.removed) == hit
    assert result.change.radios_moved == len(hit) > 10


def test_an_improvement_on_a_large_site_leaves_most_radios_alone():
    site = crowded_site(100)
    running = solved(site, iterations=400_000).grants
    wider = Problem(
        [AccessPoint(ap.id, ap.demand_mbps, ap.radios, [*ap.ase, 3]) for ap in site.aps],
        [*site.whitespaces, Whitespace(680, 686, site.whitespaces[0].conflicts)],
    )
    afresh = solved(wider, iterations=400_000, seed=1)
    result = solved(wider, previous=running, iterations=400_000, seed=1)
    assert result.score > max(1.05 * score(wider, "pf", running), afresh.score / 1.05)
    assert result.change.radios_moved < radios_moved(running, afresh.grants) / 2


@pytest.mark.parametrize("objective", ["pf", "cm"])
def test_the_grants_of_any_other_problem_are_made_legal(objective):
    for seed in range(80):
        running = solved(random_problem(seed), objective, iterations=0).grants
        running += running[:1]
        problem = (
            random_problem(seed + 1) if seed % 2 else replace(random_problem(seed), guard_mhz=33, step_mhz=2)
        )
        limits = {"repair_only": True} if seed % 8 else {"min_gain": 0.05}
        result = solved(problem, objective, previous=running, iterations=2000, **limits)
        blamed = {grant for fault in find_violations(problem, running) for grant in fault.grants}
        assert find_violations(problem, result.grants) == ()
        assert result.change.action == "improved" or set(result.change.removed) <= blamed
