"""Warnings about a survey and a model."""

import json
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calibration.extrapolation.survey import SurveyedWhitespace
from calibration.pathloss.model import PathLossModel
from tests.calibration.extrapolation.surveys import EXACT, NUMBERS, PLACED, survey
from wscore.errors import InputError
from wscore.files.documents import validate
from wsradio.api.extrapolate import extrapolate


def test_a_control_frequency_in_gigahertz_is_doubted():
    assert "are in MHz" in extrapolate(survey({}, control_frequency_mhz=0.434), EXACT).warnings[0]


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


def test_a_simulated_model_marks_the_problem():
    assert extrapolate(survey({}), EXACT.model_copy(update={"simulated": True})).problem.simulated
