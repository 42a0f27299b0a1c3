import copy
import json
import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from alloc.files import problem_from_json, read_grants, read_problem, write_problem
from alloc.problem import AccessPoint, Grant, Problem, Whitespace
from alloc.solve import solve
from alloc.validator import find_violations
from tests.alloc.problems import random_problem, simple
from wscore.errors import FileError, InputError

GOOD = simple([(470, 482), (500, 512)], [10, 20], ["ab"], radios=2).to_json()


def changed(path, value):
    content = node = copy.deepcopy(GOOD)
    for key in path[:-1]:
        node = node[key]
    node[path[-1]] = value
    return content


def saved(folder, content):
    (folder / "p.json").write_text(json.dumps(content))
    return folder / "p.json"


def test_a_problem_survives_its_file(tmp_path):
    for seed in range(20):
        write_problem(tmp_path / "p.json", random_problem(seed))
        assert read_problem(tmp_path / "p.json") == random_problem(seed)


def test_numpy_values_and_lists_build_a_problem(tmp_path):
    problem = Problem([AccessPoint("a", np.float32(9), np.int64(1), np.array([2.0]))], [Whitespace(470, 476)])
    write_problem(tmp_path / "p.json", problem)
    assert read_problem(tmp_path / "p.json") == problem == simple([(470, 476)], [9])


def test_toml_numeric_ids_and_no_version_are_read(tmp_path):
    (tmp_path / "p.toml").write_text(
        "aps = [{ID = 1, demand_mbps = 5, radios = 1, ase = [2]},\n"
        "{id = 2, demand_mbps = 5, radios = 1, ase = [2]}]\n"
        "whitespaces = [{low_mhz = 470, high_mhz = 476, conflicts = [[1, 2]]}]\n"
    )
    problem = read_problem(tmp_path / "p.toml")
    assert (problem.whitespaces[0].conflicts, problem.guard_mhz) == ((("1", "2"),), 20)


def test_a_problem_is_found_inside_another_commands_result(tmp_path):
    assert read_problem(saved(tmp_path, {"version": 1, "problem": GOOD, "grants": []})).to_json() == GOOD


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        (("whitespaces", 1, "low_mhz"), 481, "whitespaces[1]: 481-512 MHz overlaps whitespaces[0]"),
        (("whitespaces", 1, "high_mhz"), 500, "whitespaces[1].high_mhz: 500 is not above"),
        (("whitespaces", 1, "high_mhz"), 512e6, "Give it in MHz"),
        (("whitespaces", 0, "conflicts"), [["a", "z"]], "whitespaces[0].conflicts[0]: no AP has the id 'z'"),
        (("whitespaces", 0, "conflicts"), [["a", "a"]], "paired with itself"),
        (("whitespaces", 0, "conflicts"), [["a", "b", "a"]], "conflicts[0]: it should be a pair"),
        (("aps", 1, "id"), "a", "aps[1].id: 'a' is repeated from aps[0]"),
        (("aps", 1, "id"), " ", "aps[1].id"),
        (("aps", 0, "demand_mbps"), math.nan, "aps[0].demand_mbps"),
        (("aps", 0, "demand_mbps"), -1, "aps[0].demand_mbps"),
        (("aps", 0, "radios"), 1.5, "aps[0].radios"),
        (("aps", 0, "radios"), True, "radios should be a number"),
        pytest.param(("aps", 0, "radios"), 10**400, "aps[0].radios", id="huge"),
        (("aps", 0, "ase"), [1], "aps[0].ase: its length is 1"),
        (("aps", 0, "ase"), [1, math.inf], "aps[0].ase[1]"),
        (("aps", 0, "max_width"), 8, "Did you mean 'max_width_mhz'"),
        (
            ("step_mhz",),
            0.001,
            "step_mhz: 24,000 grid steps across the whitespaces are over the limit of 20,000",
        ),
        (("step_mhz",), 0, "step_mhz"),
        (("step_mhz",), 41, "step_mhz: no multiple of 41 MHz"),
        (("max_width_mhz",), 5, "max_width_mhz: 5 is under"),
        (("version",), 2, "Upgrade wsradio"),
    ],
)
def test_an_inconsistent_problem_is_refused_with_its_field(tmp_path, path, value, words):
    with pytest.raises(FileError, match=r"p\.json.*" + re.escape(words)):
        read_problem(saved(tmp_path, changed(path, value)))


@pytest.mark.parametrize(
    ("kind", "arguments", "words"),
    [
        (AccessPoint, (7, 5, 1, [2]), "id: it should be text"),
        (AccessPoint, ("a", "5", 1, [2]), "demand_mbps: it cannot be '5'"),
        (AccessPoint, ("a", None, 1, [2]), "demand_mbps: it cannot be None"),
        (AccessPoint, ("a", 5, True, [2]), "radios: it cannot be True"),
        (AccessPoint, ("a", 5, 1, 2.0), "ase: it should be a list"),
        (AccessPoint, ("a", 5, 1, {0: 2.0}), "ase: it should be a list"),
        (AccessPoint, ("a", 5, 1, [2.0, math.nan]), "ase[1]"),
        (AccessPoint, ("a", 5, 1, [2], 6e6), "Give it in MHz"),
        (Whitespace, (476, 470), "470 is not above"),
        (Whitespace, (470, 476, None), "conflicts: it should be a list"),
        (Whitespace, (470, 476, ("12", "21")), "conflicts[0]: it should be a pair"),
        (Whitespace, (470, 476, [("a", "b"), ("a", ["b"])]), "conflicts[1]: it should be a pair"),
        (Grant, (1, 470, 476), "ap: it should be an AP's id"),
        (Grant, ("a", "470M", 476), "low_mhz: it cannot be '470M'"),
        (Problem, ([{"id": "a"}], []), "aps[0]: it should be of the class AccessPoint"),
        (Problem, ([], Whitespace(470, 476)), "whitespaces: it should be a list"),
        (Problem, ([], [], None), "min_width_mhz: it cannot be None"),
    ],
)
def test_what_is_built_by_hand_is_checked_too(kind, arguments, words):
    with pytest.raises(InputError, match=re.escape(words)):
        kind(*arguments)


@pytest.mark.parametrize(
    ("aps", "spaces", "conflicts", "words"),
    [
        (100_001, 1, 0, "100,001 APs are over"),
        (1, 501, 0, "501 whitespaces are over"),
        (10_001, 500, 0, "5,000,500 APs times whitespaces"),
        (2, 500, 10_001, "5,000,500 conflicts"),
    ],
)
def test_a_problem_over_a_limit_is_refused_before_its_parts_are_compared(aps, spaces, conflicts, words):
    with pytest.raises(InputError, match=words):
        Problem([AccessPoint("a", 1, 1, [])] * aps, [Whitespace(470, 476, [("a", "b")] * conflicts)] * spaces)


def test_a_saved_problem_takes_a_line_for_each_ap_and_whitespace(tmp_path):
    write_problem(tmp_path / "p.json", problem_from_json(GOOD))
    text = (tmp_path / "p.json").read_text()
    assert json.loads(text) == GOOD
    assert '{"low_mhz": 470.0, "high_mhz": 482.0, "conflicts": [["a", "b"]]},\n' in text


def paths(node, prefix=()):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield (*prefix, key)
        if isinstance(child, dict | list):
            yield from paths(child, (*prefix, key))


junk = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3), st.lists, max_leaves=4
)


@settings(max_examples=300)
@given(st.sampled_from(list(paths(GOOD))), junk | st.floats(0, 600), st.sampled_from(["pf", "cm"]))
def test_a_damaged_problem_is_refused_or_solved(path, value, objective):
    try:
        problem = problem_from_json(changed(path, value))
    except FileError:
        return
    result = solve(problem, objective, iterations=0)
    assert 0 <= result.score <= result.upper_bound < math.inf


@given(st.sampled_from(["ap", "low_mhz", "high_mhz"]), junk)
def test_damaged_grants_are_refused_or_repaired(tmp_path, key, value):
    path = saved(tmp_path, {"grants": [{"ap": "a", "low_mhz": 470, "high_mhz": 476, key: value}]})
    try:
        previous = read_grants(path)
    except FileError:
        return
    problem = problem_from_json(GOOD)
    assert not find_violations(problem, solve(problem, previous=previous, threshold=math.inf).grants)


@pytest.mark.parametrize(
    ("grants", "rule"),
    [
        ([("z", 470, 476)], "unknown-ap"),
        ([("a", 468, 476)], "whitespace"),
        ([("a", math.nan, 476)], "whitespace"),
        ([("c", 600, 606)], "whitespace"),
        ([("a", 470, 475)], "width"),
        ([("a", 470, 511)], "width"),
        ([("c", 470, 479)], "width"),
        ([("a", 470.5, 476.5)], "grid"),
        ([("c", 470, 476), ("c", 500, 506)], "radios"),
        ([("a", 470, 476), ("a", 495, 501)], "guard"),
        ([("a", 470, 476), ("a", 470, 476)], "guard"),
        ([("a", 470, 477), ("b", 476, 482)], "interference"),
        ([("a", 470, 476), ("a", 496, 536), ("b", 476, 482), ("c", 470, 478)], None),
        ([("a", 600, 606), ("b", 600, 606)], None),
    ],
)
def test_the_validator_names_the_broken_rule(grants, rule):
    aps = [AccessPoint("a", 9, 2, [2, 2]), AccessPoint("b", 9, 2, [2, 2]), AccessPoint("c", 9, 1, [2, 0], 8)]
    problem = Problem(aps, [Whitespace(470, 540, [("b", "a")]), Whitespace(600, 606)])
    assert [fault.constraint for fault in find_violations(problem, [Grant(*g) for g in grants])] == (
        [rule] if rule else []
    )


def test_the_validator_agrees_with_the_referee(referee):
    random, verdicts = np.random.default_rng(0), []
    for seed in range(300):
        problem = random_problem(seed)
        grants = list(solve(problem, iterations=0).grants)
        if grants and not any(ap.max_width_mhz for ap in problem.aps):
            for _ in range(10):
                moved, shifts = (
                    random.integers(len(grants)),
                    random.choice([0, 0, 1, -1, 0.5, 9], 2) * problem.step_mhz,
                )
                ap, low_mhz, high_mhz = vars(grants[moved]).values()
                trial = [
                    *grants[: moved + (random.random() < 0.1)],
                    Grant(ap, low_mhz + shifts[0], high_mhz + shifts[1]),
                    *grants[moved + 1 :],
                ]
                verdicts.append(bool(find_violations(problem, trial)))
                assert verdicts[-1] == bool(referee(problem, trial)[0])
    assert 30 < sum(verdicts) < len(verdicts) - 30


def test_a_newer_problem_asks_for_an_upgrade_whatever_its_keys(tmp_path):
    with pytest.raises(InputError, match=r"version 2.*Upgrade wsradio"):
        read_problem(saved(tmp_path, GOOD | {"version": 2, "wings": []}))
