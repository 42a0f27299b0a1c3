import json
import math
import re
import tomllib
from contextlib import suppress
from itertools import permutations
from statistics import NormalDist

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from alloc.files import read_problem
from bench import extrapolation as bench
from calibration.extrapolation import conflicts as rule_3
from calibration.extrapolation.efficiency import load_rates
from calibration.extrapolation.survey import Survey, SurveyedAp, SurveyedClient, SurveyedWhitespace
from calibration.pathloss.model import PathLossModel
from tests.support import ROOT
from wscore.errors import InputError
from wscore.files.documents import validate
from wsradio.api.extrapolate import extrapolate

EXAMPLE = ROOT / "examples/survey.toml"
# From 250 MHz, the square law adds 6.02 dB at the first of these and 12.04 dB at the second.
SPACES = [{"low_mhz": 500, "high_mhz": 506}, {"low_mhz": 1000, "high_mhz": 1006}]
EXACT = PathLossModel(frequency_exponent=2.0, carry_error_db=0.0)
PLACED = PathLossModel(
    frequency_exponent=2.0, carry_error_db=3.0, distance_exponent=3.0, intercept_db=-14.0, sigma_db=4.0
)


def survey(*aps, **more):
    listed = [
        {"id": name, "clients": [{"rssi_dbm": -70, "demand_mbps": 1}]} | ap
        for name, ap in zip("abc", aps, strict=False)
    ]
    return Survey(
        **{"aps": listed, "whitespaces": SPACES, "control_frequency_mhz": 250, "sensitivity_dbm": -120} | more
    )


def conflicts(measured, model=EXACT, **options):
    return [len(space.conflicts) for space in extrapolate(measured, model, **options).problem.whitespaces]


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


def test_a_control_frequency_in_gigahertz_is_doubted():
    assert "are in MHz" in extrapolate(survey({}, control_frequency_mhz=0.434), EXACT).warnings[0]


def test_either_direction_makes_a_conflict():
    assert conflicts(survey({"heard": {"b": -100}}, {"heard": {"a": -85}})) == [1, 0]
    # Only a heard b, but a is the loud one.
    assert conflicts(survey({"heard": {"b": -100}, "data_power_dbm": 30}, {})) == [1, 0]


def test_ambient_power_is_added_in_milliwatts():
    assert conflicts(survey({"heard": {"b": -89.8}, "ambient_dbm": [-90, None]}, {})) == [1, 0]
    assert conflicts(survey({"heard": {"b": -90.2}, "ambient_dbm": [-90, None]}, {})) == [0, 0]


def test_a_station_in_a_closed_whitespace_makes_no_conflicts():
    result = extrapolate(survey({"ambient_dbm": [-50, None], "available": [False, True]}, {}), EXACT)
    assert (result.problem.aps[0].ase[0], result.whitespaces[0].conflicts, result.warnings) == (0, 0, ())


def test_silence_rules_out_a_conflict_only_under_the_threshold():
    assert extrapolate(survey({}, {}, sensitivity_dbm=-87.1), EXACT).warnings == ()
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


def test_rule_4_clamps_each_client_and_uses_the_data_radios_power_and_noise():
    clients = [
        {"rssi_dbm": -30},
        {"rssi_dbm": -115},
        {"rssi_dbm": -90, "beacon_power_dbm": 0, "demand_mbps": 7},
    ]
    (ap,) = extrapolate(survey({"clients": clients}), EXACT).problem.aps
    sinr_db = 16 - 90 - 20 * math.log10(503 / 250) - (-174 + 6 + 10 * math.log10(6e6))
    middling = -1.06 + 0.22 * sinr_db
    assert ap.ase == pytest.approx([(4.5 + middling) / 3, (4.5 + middling - 0.22 * 6.0) / 3], abs=0.01)
    assert ap.demand_mbps == 7


def test_interference_and_width_lower_the_efficiency():
    def ase(ap=(), **more):
        return (
            extrapolate(survey({"clients": [{"rssi_dbm": -80}], **dict(ap)}, **more), EXACT)
            .problem.aps[0]
            .ase[0]
        )

    doubled = pytest.approx(ase() - 0.22 * 3.01, abs=0.01)
    assert ase(rated_width_mhz=12) == doubled
    assert ase(interference_dbm=-100.2) == doubled
    assert ase({"ambient_dbm": [-100.2, None]}) == doubled


@pytest.mark.parametrize(
    ("name", "line"), [("802.16d", (-1.06, 0.220, 4.5)), ("802.11G", (-1.00, 0.137, 2.7))]
)
def test_built_in_rates(name, line):
    rates = load_rates(name)
    assert (rates.ase_at_0_db, rates.ase_per_db, rates.top_ase) == pytest.approx(line, abs=0.005)


@pytest.mark.parametrize(
    "text",
    [
        "SNR (dB);Efficiency\n10;0,5\n20;2,5\n30;4,5\n",
        "MCS,SINR,Rate (kbit/s),Bandwidth (MHz)\na,10,4000,8\nb,20,20000,8\nc,30,36000,8\n",
    ],
)
def test_a_table_of_rates_is_fitted(tmp_path, text):
    (tmp_path / "rates.csv").write_text(text)
    rates = load_rates(tmp_path / "rates.csv")
    assert (rates.ase_at_0_db, rates.ase_per_db, rates.top_ase) == pytest.approx((-1.5, 0.2, 4.5))


@pytest.mark.parametrize(
    ("rows", "told"),
    [
        ("bits per symbol\n10,2\n20,4", "no column of"),
        ("efficiency\n10,1", "two SNRs"),
        ("efficiency\n10,2\n20,1", "rise"),
        ("rate\n10,6\n20,9", "width"),
    ],
)
def test_a_bad_table_of_rates_is_refused(cli, tmp_path, rows, told):
    (tmp_path / "rates.csv").write_text(f"snr,{rows}\n")
    outcome = cli("extrapolate", EXAMPLE, "--rates", tmp_path / "rates.csv")
    assert (outcome.status, "rates.csv" in outcome.err, told in outcome.err) == (2, True, True)


def test_the_command_writes_a_problem(cli, tmp_path):
    path, plot = tmp_path / "problem.json", tmp_path / "site.png"
    outcome = cli("extrapolate", EXAMPLE, "--confidence", "90%", "-o", path, "--plot", plot, "--json")
    assert read_problem(path).to_json() == outcome.json["problem"]
    assert (outcome.json["confidence"], "square law" in outcome.err, plot.exists()) == (0.9, True, True)
    assert "(simulated)" in cli("extrapolate", EXAMPLE).out
    assert cli("extrapolate", EXAMPLE, "--confidence", "99").status == 2
    assert "replace an input" in cli("extrapolate", path, "-o", path).err


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ("lab = -71.5", "labb = -71.5", "Did you mean 'lab'?"),
        ("lab = -71.5", "lab = 71.5", "Did you mean -71.5?"),
        ("lab = -71.5", "lobby = -71.5", "itself"),
        ("sensitivity_dbm", "sensitivty_dbm", "sensitivity_dbm"),
        ('id = "lab"', 'id = "lobby"', "two APs"),
        ("[true, false, true]", "[true, false]", "2 entries for 3"),
        ("high_mhz = 494", "high_mhz = 514", "overlap"),
        ("version = 1", "version = 2", "Upgrade"),
        ("version = 1", "max_width_mhz = 2", "min_width_mhz"),
    ],
)
def test_a_wrong_survey_is_explained(cli, tmp_path, old, new, told):
    (tmp_path / "site.toml").write_text(EXAMPLE.read_text().replace(old, new))
    outcome = cli("extrapolate", tmp_path / "site.toml")
    assert (outcome.status, "site.toml" in outcome.err, told in outcome.err) == (2, True, True)


@pytest.mark.parametrize(
    ("kind", "fields", "told"),
    [
        (Survey, {"aps": 3, "whitespaces": []}, "Survey, aps: it should be a list"),
        (Survey, {"aps": [{"id": "a", "radios": -1}], "whitespaces": []}, "Survey, aps[0].radios"),
        (SurveyedAp, {"id": "a", "herd": {}}, "Did you mean 'heard'"),
        (SurveyedClient, {}, "rssi_dbm: this is missing"),
        (SurveyedWhitespace, {"low_mhz": 506, "high_mhz": 500}, "is not above"),
    ],
)
def test_a_wrong_survey_built_by_hand_is_explained(kind, fields, told):
    with pytest.raises(InputError, match=re.escape(told)):
        kind(**fields)


def test_a_survey_over_a_limit_is_refused_before_any_prediction(monkeypatch):
    monkeypatch.delattr(rule_3, "_heard_links")
    aps = [SurveyedAp(id=str(number)) for number in range(10_001)]
    with pytest.raises(InputError, match="5,000,500 APs times whitespaces"):
        survey(aps=aps, whitespaces=[{"low_mhz": 6 * n, "high_mhz": 6 * n + 6} for n in range(1, 501)])
    with pytest.raises(InputError, match="120,012,000 APs times grid steps"):
        extrapolate(survey(aps=aps, step_mhz=0.001))


NUMBERS = st.sampled_from([None, 0, -1, 5e-324, 1e-3, 0.5, 3, 100, -100, 600, 1e4, 1e308])


@settings(max_examples=150)
@given(
    st.dictionaries(
        st.sampled_from(list(PathLossModel.model_fields)), NUMBERS | st.tuples(NUMBERS, NUMBERS), max_size=3
    )
)
def test_a_damaged_model_is_refused_or_gives_a_sound_problem(damage):
    placed = survey({"position_m": [0, 0]}, {"position_m": [300, 0]}, sensitivity_dbm=-70)
    with suppress(InputError):
        model = validate(PLACED.model_dump() | damage, PathLossModel, "model")
        assert json.dumps(extrapolate(placed, model).to_json(), allow_nan=False)


@given(
    st.lists(
        st.tuples(st.integers(0, 8), st.sampled_from(["", "0", "-1", "7", "x", "1e308", "1e-300"])),
        max_size=5,
    )
)
def test_a_damaged_table_of_rates_is_refused_or_gives_a_rising_line(tmp_path, damage):
    cells = np.array([[10, 4, 8], [20, 20, 8], [30, 36, 8]]).astype("U9")
    for at, text in damage:
        cells.flat[at] = text
    (tmp_path / "rates.csv").write_text("\n".join(["snr,rate,width", *map(",".join, cells)]))
    with suppress(InputError):
        rates = load_rates(tmp_path / "rates.csv")
        assert 0 < rates.ase_per_db < math.inf
        assert 0 < rates.top_ase <= 100


@settings(max_examples=200)
@given(st.data())
def test_a_damaged_survey_is_refused_or_gives_a_sound_problem(data):
    node = content = tomllib.loads(EXAMPLE.read_text())
    while True:
        key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        if not isinstance(node[key], dict | list) or not data.draw(st.integers(0, 4)):
            break
        node = node[key]
    node[key] = data.draw(
        st.sampled_from([None, True, "", " ", [], {}, 0, -300, 30, 1e8, 1e308, math.nan, [[]]])
    )
    try:
        problem = extrapolate(validate(content, Survey, "survey"), PLACED).problem
    except InputError as error:
        assert error.fix  # noqa: PT017
    else:
        assert json.dumps(problem.to_json(), allow_nan=False)


def test_the_default_misses_under_1_percent_where_the_square_law_misses_many():
    totals = {}
    for seed in range(100, 110):
        bench.score_site(bench.Channels, seed, bench.RICIAN_K_DB, 433.92e6, totals)
    ours, paper = totals["Calibrated, 99% (the default)"], totals["The paper: square law, no margin"]
    assert ours["missed"] < 0.01 * ours["true"] < paper["missed"] / 5
    assert ours["needless"] < 0.8 * ours["free"]


@pytest.mark.parametrize(
    ("edges_mhz", "ap", "more", "slip"),
    [
        ((21, 36), {}, {}, "not channel numbers"),
        ((602, 620), {}, {}, "channel 37"),
        ((602, 608), {}, {"data_power_dbm": 100}, "data_power_dbm is 100"),
        (
            (614, 620),
            {"beacon_power_dbm": 40, "clients": [{"rssi_dbm": -30, "demand_mbps": 1}]},
            {},
            "beacon_power_dbm is 40",
        ),
        ((470, 608), {}, {"data_power_dbm": 20}, None),
    ],
)
def test_a_likely_slip_gets_a_warning(edges_mhz, ap, more, slip):
    spaces = [SurveyedWhitespace(low_mhz=edges_mhz[0], high_mhz=edges_mhz[1])]
    warnings = extrapolate(survey(ap, whitespaces=spaces, **more), EXACT).warnings
    assert [slip in warning for warning in warnings] == ([True] if slip else [])


def test_ids_match_in_either_unicode_form():
    assert conflicts(survey({"id": "caf\u00e9"}, {"heard": {"cafe\u0301": -50}})) == [1, 1]


def test_a_simulated_model_marks_the_problem():
    assert extrapolate(survey({}), EXACT.model_copy(update={"simulated": True})).problem.simulated
