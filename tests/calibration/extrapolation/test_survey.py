"""Checking a survey."""

import json
import math
import re
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calibration.extrapolation import conflicts as rule_3
from calibration.extrapolation.survey import Survey, SurveyedAp, SurveyedClient, SurveyedWhitespace
from tests.calibration.extrapolation.surveys import EXAMPLE, PLACED, conflicts, survey
from wscore.errors import InputError
from wscore.files.documents import validate
from wsradio.api.extrapolate import extrapolate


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
    monkeypatch.delattr(rule_3, "_candidate_pairs")
    aps = [SurveyedAp(id=str(number)) for number in range(10_001)]
    with pytest.raises(InputError, match="5,000,500 APs times whitespaces"):
        survey(aps=aps, whitespaces=[{"low_mhz": 6 * n, "high_mhz": 6 * n + 6} for n in range(1, 501)])
    with pytest.raises(InputError, match="120,012,000 APs times grid steps"):
        extrapolate(survey(aps=aps, step_mhz=0.001))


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


def test_ids_match_in_either_unicode_form():
    assert conflicts(survey({"id": "caf\u00e9"}, {"heard": {"cafe\u0301": -50}})) == [1, 1]
