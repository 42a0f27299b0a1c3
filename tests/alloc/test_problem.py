"""Problems that a program builds are checked like those from a file."""

import math
import re

import pytest

from alloc.problem import AccessPoint, Grant, Problem, Whitespace
from wscore.errors import InputError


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
