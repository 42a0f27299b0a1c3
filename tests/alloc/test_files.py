"""Reading and writing problems, and reading saved grants."""

import copy
import json
import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from alloc.files import problem_from_json, read_grants, read_problem, write_problem
from alloc.problem import AccessPoint, Problem, Whitespace
from alloc.validator import find_violations
from tests.alloc.problems import (
    random_problem,
    simple,
    solved,
)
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
    result = solved(problem, objective, iterations=0)
    assert 0 <= result.score <= result.upper_bound < math.inf


@given(st.sampled_from(["ap", "low_mhz", "high_mhz"]), junk)
def test_damaged_grants_are_refused_or_repaired(tmp_path, key, value):
    path = saved(tmp_path, {"grants": [{"ap": "a", "low_mhz": 470, "high_mhz": 476, key: value}]})
    try:
        previous = read_grants(path)
    except FileError:
        return
    problem = problem_from_json(GOOD)
    assert not find_violations(problem, solved(problem, previous=previous, repair_only=True).grants)


def test_a_newer_problem_asks_for_an_upgrade_whatever_its_keys(tmp_path):
    with pytest.raises(InputError, match=r"version 2.*Upgrade wsradio"):
        read_problem(saved(tmp_path, GOOD | {"version": 2, "wings": []}))
