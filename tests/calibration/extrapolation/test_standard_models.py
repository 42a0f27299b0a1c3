"""The published path-loss models, and conflicts that come from positions."""

import math

import numpy as np
import pytest

from calibration.extrapolation.standard_models import STANDARD_MODELS, beyond_horizon_loss_db, load_model
from calibration.pathloss.model import PathLossModel, write_model
from tests.calibration.extrapolation.surveys import PLACED, conflicts, survey
from wscore.errors import InputError
from wsradio.api.extrapolate import extrapolate


def median_db(name, distance_m, frequency_mhz, lower_m=1.5, higher_m=30.0):
    arrays = (np.array([float(value)]) for value in (lower_m, higher_m))
    return STANDARD_MODELS[name].median_db(np.array([float(distance_m)]), frequency_mhz * 1e6, *arrays)[0]


@pytest.mark.parametrize(
    ("name", "distance_m", "expected_db"),
    [
        ("free-space", 1000, 32.45 + 20 * math.log10(900)),
        # Hata's own formula gives 126.4 dB at 1 km in a medium city, and 35.2 dB more at ten times that.
        ("hata-urban", 1000, 126.4),
        ("hata-urban", 10_000, 161.6),
        ("hata-suburban", 10_000, 161.6 - 9.94),
        ("hata-rural", 10_000, 161.6 - 28.51),
        ("hata-rural", 15, 32.45 + 20 * math.log10(900 * 0.015)),
        ("itu-p1238", 10, 24.6 + 29.53 + 23.8 * math.log10(0.9)),
    ],
)
def test_the_losses_at_900_mhz(name, distance_m, expected_db):
    assert median_db(name, distance_m, 900) == pytest.approx(expected_db, abs=0.25)


def test_diffraction_beyond_the_horizon():
    # At 500 MHz, X is 2.502 at 60 km, so F is -29.05 dB. Y is 0.887 at 30 m, so G is -0.39 dB.
    heights_m = np.array([30.0])
    loss_db = beyond_horizon_loss_db(np.array([60e3]), 500e6, heights_m, heights_m)
    assert loss_db[0] == pytest.approx(121.99 + 29.05 + 2 * 0.39, abs=0.1)


def test_a_model_is_named_in_any_usual_way(tmp_path):
    for said, name in {
        "Free space": "free-space",
        "ITU-R P.1238": "itu-p1238",
        "hata_rural": "hata-rural",
    }.items():
        assert load_model(said).name == name
    with pytest.raises(InputError, match="Did you mean 'hata-rural'"):
        load_model("hata-rurall")
    write_model(tmp_path / "indoor", PLACED)
    assert load_model("indoor", tmp_path) == PLACED


def apart(distance_m, first=(), second=(), **more):
    one, other = {"position_m": [0, 0], **dict(first)}, {"position_m": [distance_m, 0], **dict(second)}
    return survey(one | {"measured": False}, other | {"measured": False}, **more)


def test_the_range_follows_each_power_gain_and_limit():
    # Free space loses 103 dB over 6.74 km at 500 MHz, and over half that at 1000 MHz.
    assert conflicts(apart(6700), "free-space") == [1, 0]
    assert conflicts(apart(6800), "free-space") == [0, 0]
    assert conflicts(apart(6800, {"data_power_dbm": 23}), "free-space") == [1, 1]
    assert conflicts(apart(6800, {"data_power_dbm": 23, "max_eirp_dbm": [16, None]}), "free-space") == [0, 1]
    assert conflicts(apart(6800, second={"antenna_gain_dbi": 3}), "free-space") == [1, 0]


def test_an_ap_that_did_not_measure_is_not_cleared_by_a_sensitive_one():
    measured = survey({"position_m": [0, 0]}, {"position_m": [50, 0], "measured": False})
    assert conflicts(measured, PLACED) == [1, 1]


@pytest.mark.parametrize(
    "model",
    [
        *STANDARD_MODELS,
        PLACED,
        PathLossModel(
            distance_exponent=1.6, distance_exponent_error=0.8, intercept_db=30, frequency_mhz=600, sigma_db=8
        ),
    ],
)
def test_15_m_conflicts_and_60_km_does_not_even_at_4_watts(model):
    assert conflicts(apart(15), model) == [1, 1]
    assert conflicts(apart(60e3, data_power_dbm=36), model) == [0, 0]


def test_the_warnings_say_what_was_not_measured():
    warnings = " ".join(extrapolate(apart(500), "itu-p1238").warnings)
    assert "not measured" in warnings
    assert "from 4 m to 30 m, and is extrapolated far outside them, to 500 m" in warnings
    assert "extrapolated" not in " ".join(extrapolate(apart(50), "itu-p1238").warnings)
