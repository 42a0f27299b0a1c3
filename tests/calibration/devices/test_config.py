"""Settings that are refused before anything is measured."""

import numpy as np
import pytest

from tests.calibration.devices.scenes import DONGLE, GENERATOR
from wscore.errors import InputError
from wsradio.api.calibrate_radio import calibrate_receiver, calibrate_transmitter


@pytest.mark.parametrize(("command", "option"), [("receiver", "--generator"), ("transmitter", "--receiver")])
def test_a_radio_cannot_calibrate_itself(cli, command, option):
    assert "named twice" in cli(f"calibrate-{command}", GENERATOR, option, GENERATOR, "--loss", "40").err


def test_impossible_figures_are_refused_before_anything_is_measured_or_stored():
    with pytest.raises(InputError, match="level_dbm cannot be"):
        calibrate_receiver(DONGLE, level_dbm=float("nan"), frequencies_hz=np.array([6e8]))
    with pytest.raises(InputError, match="declared_dbm cannot be"):
        calibrate_transmitter(GENERATOR, declared_dbm=250, gain_db=0)
