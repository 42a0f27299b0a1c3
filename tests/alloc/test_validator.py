"""The validator, on each constraint and against an independent referee."""

import math

import numpy as np
import pytest

from alloc.problem import AccessPoint, Grant, Problem, Whitespace
from alloc.validator import find_violations
from tests.alloc.problems import random_problem, solved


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
        grants = list(solved(problem, iterations=0).grants)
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
