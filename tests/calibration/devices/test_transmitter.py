"""A transmitter's calibration must recover the simulator's true output."""

import pytest

from radio.sim.radio import SimRadio
from radio.sources import RadioSet, open_radio
from radio.waveforms.generators import ofdm_waveform
from tests.calibration.devices.scenes import DONGLE, GENERATOR, scene
from wscore.arrays import mean_power
from wscore.errors import InputError
from wscore.units import to_db


def test_a_calibrated_transmitter_sends_the_power_asked_for(cli):
    transmitter, analyser = "sim:bench#transmitter", "sim:bench#analyser"
    with open_radio(transmitter) as radio, pytest.raises(InputError, match="calibrate-transmitter"):
        radio.transmit(ofdm_waveform(6e6), 520e6, 1.0, power_dbm=16)
    assert (
        cli(
            "calibrate-transmitter",
            transmitter,
            "--receiver",
            analyser,
            "--loss",
            "40",
            "--frequencies",
            "500M,540M",
        ).status
        == 0
    )
    with RadioSet() as radios:
        sender, listener = radios.open(transmitter), radios.open(analyser)
        listener.tune(520e6, gain_db=10)
        for power_dbm in (0, 16):
            sender.transmit(ofdm_waveform(6e6), 520e6, 1.0, power_dbm=power_dbm)
            capture = listener.capture(0.005)
            assert to_db(mean_power(capture.samples)) + capture.level_offset_db + 40 == pytest.approx(
                power_dbm, abs=0.5
            )
        with pytest.raises(InputError, match="cannot reach"):
            sender.transmit(ofdm_waveform(6e6), 520e6, 1.0, power_dbm=30)


def test_a_transmitter_that_is_not_heard_is_not_driven_to_full_power(cli, tmp_path, monkeypatch):
    radios = (
        "radios = [{name = 'tx', model = 'wideband'}, {name = 'rx', model = 'wideband', calibrated = true}]"
    )
    source = scene(tmp_path, f"{radios}\ncables = [{{between = ['tx', 'rx'], loss_db = 200}}]")
    gains_db, transmit = [], SimRadio._transmit

    def noted(radio, waveform, wanted):
        gains_db.append(wanted.gain_db)
        return transmit(radio, waveform, wanted)

    monkeypatch.setattr(SimRadio, "_transmit", noted)
    options = "--receiver", f"{source}#rx", "--loss", "40", "--frequencies", "600M"
    assert "heard no clean carrier" in cli("calibrate-transmitter", f"{source}#tx", *options).err
    assert max(gains_db) == 70 - 20


def test_an_uncalibrated_receiver_cannot_calibrate_a_transmitter(cli):
    result = cli("calibrate-transmitter", GENERATOR, "--receiver", DONGLE, "--loss", "50")
    assert result.status == 2
    assert "calibrate-receiver" in result.err


def test_a_declared_power_holds_at_its_gain_and_frequencies_only(cli):
    cli(
        "calibrate-transmitter",
        "sim:bench#transmitter",
        "--declare",
        "25dBm",
        "--gain",
        "55",
        "--frequencies",
        "470M-600M",
    )
    with open_radio("sim:bench#transmitter") as radio:
        asked = [(500e6, 55), (500e6, 56), (650e6, 55)]
        assert [radio.profile.output_dbm_at_full_scale(*setting) for setting in asked] == [25, None, None]
