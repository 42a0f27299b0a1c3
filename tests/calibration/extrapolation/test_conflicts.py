"""Design Rule 3: conflict graphs and their margin."""

import math
from itertools import permutations
from statistics import NormalDist

import numpy as np
import pytest

from bench import extrapolation as bench
from calibration.extrapolation import conflicts as rule_3
from calibration.pathloss.model import PathLossModel
from tests.calibration.extrapolation.surveys import EXACT, PLACED, conflicts, survey
from wscore.errors import InputError
from wsradio.api.extrapolate import extrapolate


@pytest.mark.parametrize(
    ("level_dbm", "expected"), [(-87.1, [0, 0]), (-86.9, [1, 0]), (-81.1, [1, 0]), (-80.9, [1, 1])]
)
def test_rule_3_carries_the_level_and_corrects_for_power(level_dbm, expected):
    assert conflicts(survey({"heard": {"b": level_dbm}}, {})) == expected


def test_the_calibrated_exponent_is_used():
    steep = PathLossModel(frequency_exponent=3.0, carry_error_db=0.0)
    assert conflicts(survey({"heard": {"b": -84.1}}, {}), steep) == [0, 0]
    assert conflicts(survey({"heard": {"b": -83.9}}, {}), steep) == [1, 0]


def test_the_margin_follows_the_error_and_the_confidence():
    model = PathLossModel(frequency_exponent=2.0, frequency_exponent_error=1.0, carry_error_db=4.0)
    measured = survey({"heard": {"b": -96}}, {})
    assert extrapolate(measured, model).whitespaces[0].margin_db == pytest.approx(2.326 * 5, abs=0.05)
    assert conflicts(measured, model) == [1, 1]
    assert conflicts(measured, model, confidence=0.95) == [0, 0]


def test_an_exponent_that_was_not_fitted_widens_the_margin():
    result = extrapolate(survey({}, {}), PathLossModel(carry_error_db=4.0))
    assert result.whitespaces[1].margin_db == pytest.approx(2.326 * math.hypot(4, 0.7 * 6.02), abs=0.05)


def test_either_direction_makes_a_conflict():
    assert conflicts(survey({"heard": {"b": -100}}, {"heard": {"a": -85}})) == [1, 0]
    # Only a heard b, but a is the loud one.
    assert conflicts(survey({"heard": {"b": -100}, "data_power_dbm": 30}, {})) == [1, 0]


def test_ambient_power_is_added_in_milliwatts():
    assert conflicts(survey({"heard": {"b": -89.8}, "ambient_dbm": [-90, None]}, {})) == [1, 0]
    assert conflicts(survey({"heard": {"b": -90.2}, "ambient_dbm": [-90, None]}, {})) == [0, 0]


def test_a_station_in_a_closed_whitespace_makes_no_conflicts():
    result = extrapolate(survey({"ambient_dbm": [-50, None], "available": [False, True]}, {}), EXACT)
    assert (result.problem.aps[0].ase[0], result.whitespaces[0].conflicts) == (0, 0)
    assert not any("Ambient" in warning for warning in result.warnings)


def test_silence_rules_out_a_conflict_only_under_the_threshold():
    keen = extrapolate(survey({}, {}, sensitivity_dbm=-87.1), EXACT)
    assert (keen.whitespaces[0].conflicts, len(keen.warnings)) == (0, 1)
    assert "No AP heard any other" in keen.warnings[0]
    deaf = extrapolate(survey({}, {}, sensitivity_dbm=-85), EXACT)
    assert [(space.conflicts, space.unheard_conflicts) for space in deaf.whitespaces] == [(1, 1), (0, 0)]
    assert "a sensitivity of -87 dBm" in deaf.warnings[0]
    assert conflicts(survey({}, {}, sensitivity_dbm=None)) == [1, 1]
    assert conflicts(survey({"unmeasured": ["b"]}, {})) == [1, 1]


def test_positions_rule_out_only_with_a_distance_law():
    # 103 dB is safe. The law gives 40 dB at 1 m and 500 MHz, less a margin of 9.3 dB: 257 m.
    def apart(distance_m):
        return survey({"position_m": [0, 0]}, {"position_m": [distance_m, 0]}, sensitivity_dbm=-70)

    assert conflicts(apart(252), PLACED) == [1, 0]
    assert conflicts(apart(262), PLACED) == [0, 0]
    assert "too weak to hear" in extrapolate(apart(262), PLACED).warnings[0]
    assert conflicts(apart(5000), EXACT) == [1, 1]


def every_pair(measured, low_mhz, column):
    """Rule 3 the long way, for the model PLACED."""
    deviations, found = NormalDist().inv_cdf(0.99), set()
    for sender, listener in permutations(measured.aps, 2):
        safe_db = sender.data_power_dbm - 10 * math.log10(
            10**-8.7 - 10 ** (listener.ambient_dbm[column] / 10)
        )
        if sender.id in listener.heard:
            loss_db = sender.beacon_power_dbm - listener.heard[sender.id]
        elif listener.id in sender.heard:
            loss_db = listener.beacon_power_dbm - sender.heard[listener.id]
        else:
            loss_db = max(
                sender.beacon_power_dbm - listener.sensitivity_dbm,
                listener.beacon_power_dbm - sender.sensitivity_dbm,
            )
            if sender.position_m and listener.position_m:
                distance_m = math.dist(sender.position_m, listener.position_m)
                if -14 + 30 * math.log10(distance_m) + 20 * math.log10(low_mhz) - 4 * deviations > safe_db:
                    continue
        if loss_db + 20 * math.log10(low_mhz / 250) - 3 * deviations < safe_db:
            found.add(frozenset((sender.id, listener.id)))
    return found


@pytest.mark.parametrize("seed", range(8))
def test_the_shortcuts_lose_no_conflict(seed):
    random = np.random.default_rng(seed)
    aps = [
        {
            "id": number,
            "position_m": random.uniform(0, 900, 3).tolist() if random.random() < 0.85 else None,
            "heard": {
                other: random.uniform(-110, -80)
                for other in range(30)
                if other != number and random.random() < 0.1
            },
            "ambient_dbm": random.uniform(-100, -88, 2).tolist(),
            "sensitivity_dbm": random.uniform(-110, -75),
            "beacon_power_dbm": random.uniform(0, 14),
            "data_power_dbm": random.uniform(10, 20),
        }
        for number in range(30)
    ]
    measured = survey(aps=aps)
    for column, space in enumerate(extrapolate(measured, PLACED).problem.whitespaces):
        assert len(set(space.conflicts)) == len(space.conflicts)
        assert set(map(frozenset, space.conflicts)) == every_pair(measured, space.low_mhz, column)


def test_2000_placed_aps_need_no_all_pairs_work(monkeypatch):
    monkeypatch.setattr(rule_3, "MAX_UNHEARD_LINKS", 200_000)
    measured = bench.grid_survey(45)
    assert 4000 < conflicts(measured, PLACED)[0] < 100_000
    with pytest.raises(InputError, match="positions"):
        extrapolate(measured)


def test_the_default_misses_under_1_percent_where_the_square_law_misses_many():
    totals = {}
    for seed in range(100, 110):
        bench.score_site(bench.ComputedLinks, seed, bench.RICIAN_K_DB, 433.92e6, totals)
    ours, paper = totals["Calibrated, 99% (the default)"], totals["The paper: square law, no margin"]
    assert ours["missed"] < 0.01 * ours["true"] < paper["missed"] / 5
    assert ours["needless"] < 0.8 * ours["free"]


def test_whitespaces_share_one_graph_where_separate_ones_would_be_too_large(monkeypatch):
    monkeypatch.setattr(rule_3, "MAX_CONFLICTS", 3)
    measured = survey({"heard": {"b": -60, "c": -85}}, {"heard": {"c": -85}}, {})
    result = extrapolate(measured, EXACT)
    assert [tuple(space.conflicts) for space in result.problem.whitespaces] == [
        (("a", "b"), ("a", "c"), ("b", "c"))
    ] * 2
    assert "kept apart in all" in result.warnings[0]
