"""The path-loss model and its file."""

import math

import pytest

from calibration.pathloss.model import PathLossModel, read_model, write_model
from wscore.errors import FileError, InputError


def test_the_model_and_its_file(tmp_path):
    assert PathLossModel().carry_db(300e6, 600e6) == pytest.approx(6.02, abs=0.01)
    assert PathLossModel().loss_db(10, 600e6) is None
    model = PathLossModel(
        distance_exponent=3,
        frequency_exponent=2.5,
        frequency_exponent_error=0.3,
        intercept_db=-30,
        wall_loss_db={"Brick": 4},
        carry_error_db=4,
    )
    write_model(tmp_path / "model.json", model)
    assert read_model(tmp_path / "model.json") == model
    assert model.loss_db(10, 100e6, {"Brick": 2}) == pytest.approx(-30 + 30 + 50 + 8)
    (tmp_path / "model.json").write_text('{"frequency_exponant": 2}')
    with pytest.raises(FileError, match="Did you mean 'frequency_exponent'"):
        read_model(tmp_path / "model.json")


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"sigma_db": -1}, "PathLossModel, sigma_db: it should be greater"),
        ({"frequency_exponent": "steep"}, "frequency_exponent"),
        ({"frequency_exponent": math.nan}, "frequency_exponent"),
        ({"exponent_frequency": 2}, "unknown key"),
        ({"frequency_mhz": 1e308}, "frequency_mhz"),
        ({"distance_range_m": (50, 2)}, "runs from 50 down to 2"),
    ],
)
def test_a_wrong_model_built_by_hand_is_refused(fields, words):
    with pytest.raises(InputError, match=words):
        PathLossModel(**fields)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [((0, 600e6), "distance_m"), ((10, 600), "Did you mean 600 MHz"), ((10, 600e6, {"Brick": -1}), "count")],
)
def test_a_model_is_not_asked_about_an_impossible_link(arguments, words):
    model = PathLossModel(distance_exponent=3, intercept_db=30, frequency_mhz=600, wall_loss_db={"Brick": 4})
    with pytest.raises(InputError, match=words):
        model.loss_db(*arguments)
