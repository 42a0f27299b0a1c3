"""A receiver's calibration must recover the simulator's true level, clock error, noise and spurs."""

import pytest

from calibration.devices.carrier import tune_beside
from calibration.devices.receiver import find_spurs
from radio.capture import Tuning
from radio.sources import open_radio
from tests.calibration.devices.scenes import DONGLE, GENERATOR, scene
from tests.support import simulated_passband_db
from wscore.arrays import mean_power
from wscore.errors import InputError, WsradioWarning
from wscore.units import to_db

STRONG_SPUR_DBM = -90
"""Too strong for sensing to take it for a clock harmonic, unless a profile lists it."""


def test_gain_is_recovered_within_half_a_decibel_between_the_measured_points(cli):
    result = cli(
        "calibrate-receiver", DONGLE, "--generator", GENERATOR, "--loss", "50dB", "--frequencies", "500M,540M"
    )
    assert (result.status, result.err) == (0, "")
    with open_radio(DONGLE) as radio:
        for frequency_hz in (500e6, 513e6, 540e6):
            for gain_db in radio.receiver.gains_db:
                found = radio.profile.calibration(Tuning(frequency_hz, 2.4e6, gain_db)).dbm_at_full_scale
                assert found == pytest.approx(
                    radio.front_end.input_dbm_at_full_scale(frequency_hz, gain_db), abs=0.5
                )


@pytest.mark.parametrize("seed", range(3))
def test_a_profile_gives_the_mean_gain_of_a_rippled_passband(cli, tmp_path, seed):
    # The troughs are 0.75 dB under the mean.
    text = f"seed = {seed}\nradios = [{{name = 'a', flaws = {{ripple_db = 1.5}}}}]\n"
    source = scene(tmp_path, text + "interferers = [{frequency_mhz = 600, level_dbm = -80}]")
    assert cli("calibrate-receiver", source, "--level", "-80dBm", "--frequencies", "600M").status == 0
    with open_radio(source) as radio:
        found_dbm = radio.profile.calibration(Tuning(600e6, 2.4e6, 40.2)).dbm_at_full_scale
        assert found_dbm == pytest.approx(radio.front_end.input_dbm_at_full_scale(600e6, 40.2), abs=0.5)


def test_a_fixed_source_calibrates_the_gains_that_it_does_not_clip(cli, tmp_path):
    source = scene(tmp_path, "interferers = [{frequency_mhz = 600, level_dbm = -60}]")
    result = cli(
        "calibrate-receiver", source, "--level", "-30dBm", "--loss", "30", "--frequencies", "600M", "--json"
    )
    assert "clipped" in result.json["warnings"][0]
    with open_radio(source) as radio:
        tune_beside(radio, 600e6)
        calibrated_db = simulated_passband_db(radio, 600e6, radio.tuning)
        tuning = radio.tune(600.4e6, gain_db=20.7)
        capture = radio.capture(0.01)
        level_dbm = -60 + simulated_passband_db(radio, 600e6, tuning) - calibrated_db
        assert to_db(mean_power(capture.samples)) + capture.level_offset_db == pytest.approx(
            level_dbm, abs=0.2
        )
        radio.tune(600.4e6, gain_db=49.6)
        with pytest.warns(WsradioWarning, match="Outside that, levels are in dBFS"):
            assert radio.capture(0.001).level_unit == "dBFS"


@pytest.mark.parametrize(
    ("frequency", "message"), [("600M", "heard no clean carrier"), ("576M", "implies a noise figure")]
)
def test_a_source_that_is_off_calibrates_nothing_even_on_a_spur(cli, frequency, message):
    result = cli("calibrate-receiver", DONGLE, "--level", "-70dBm", "--frequencies", frequency)
    assert result.status == 2
    assert message in result.err
    with open_radio(DONGLE) as radio:
        assert radio.profile is None


@pytest.mark.parametrize(("ppm", "mhz"), [(-87.3, 433.92), (0.4, 433.92), (61.0, 433.92), (113.0, 1700)])
def test_clock_error_is_recovered_from_a_carrier(cli, tmp_path, ppm, mhz):
    text = f"radios = [{{name = 'a', flaws = {{clock_error_ppm = {ppm}}}}}]\n"
    source = scene(tmp_path, text + f"interferers = [{{frequency_mhz = {mhz}, level_dbm = -110}}]")
    found = cli("calibrate-receiver", source, "--carrier", f"{mhz}M", "--json").json["clock_error"]
    assert found["ppm"] == pytest.approx(ppm, abs=0.5)


@pytest.mark.parametrize(
    ("stations_mhz", "warned"), [((479.019403, 503, 569), False), ((479.019403, 503), True)]
)
def test_clock_error_from_pilots_is_not_fooled_by_a_station_with_an_offset(
    cli, tmp_path, stations_mhz, warned
):
    stations = ", ".join(f"{{frequency_mhz = {mhz}, level_dbm = -95}}" for mhz in stations_mhz)
    source = scene(
        tmp_path, f"radios = [{{name = 'a', flaws = {{clock_error_ppm = -41.5}}}}]\nstations = [{stations}]"
    )
    found = cli("calibrate-receiver", source, "--pilots", "--json").json
    assert found["clock_error"]["ppm"] == pytest.approx(-41.5, abs=0.5)
    assert bool(found["warnings"]) == warned


def test_a_terminated_input_gives_the_floor_and_only_the_fixed_spurs(cli):
    assert cli("calibrate-receiver", DONGLE, "--terminated", "--frequencies", "570M-580M").status == 0
    with open_radio(DONGLE) as radio:
        stray, harmonic = radio.front_end.calibration(Tuning(575e6, 10e6, 49.6)).spurs
        assert harmonic.frequency_hz == 20 * 28.8e6
        for found, true in zip(radio.profile.stored.spurs, (stray, harmonic), strict=True):
            assert found.frequency_hz == pytest.approx(true.frequency_hz, abs=50)
            assert found.level_dbfs == pytest.approx(true.level_dbfs, abs=1)
        for gain_db in (0, 40.2, 49.6):
            tuning = Tuning(575e6, 2.4e6, gain_db)
            truth = radio.front_end.calibration(tuning).noise_dbfs_per_hz
            assert radio.profile.calibration(tuning).noise_dbfs_per_hz == pytest.approx(truth, abs=0.3)
        assert radio.profile.calibration(Tuning(575e6, 1e6, 0)).noise_dbfs_per_hz is None


def test_stations_are_never_stored_as_spurs():
    with open_radio("sim") as radio:
        radio.tune(560e6)
        with pytest.raises(InputError, match="not terminated"):
            find_spurs(radio, 562e6, 570e6, lambda _: None)
        # Channel 27's station is under the noise, but for its pilot at 548.31 MHz.
        (spur,) = find_spurs(radio, 547e6, 550e6, lambda _: None)
        assert spur.frequency_hz == pytest.approx(19 * 28.8e6, abs=50)


def test_a_spur_closes_a_channel_only_until_the_input_has_been_terminated(cli, tmp_path):
    source = scene(tmp_path, f"radios = [{{name = 'a', flaws = {{spur_dbm = {STRONG_SPUR_DBM}}}}}]")

    def state():
        return cli("sense", source, "--channels", "17", "--json").json["channels"][0]["state"]

    assert state() == "occupied"
    assert cli("calibrate-receiver", source, "--terminated", "--frequencies", "486M-496M").status == 0
    assert state() == "vacant"


@pytest.mark.parametrize(("level_dbm", "state"), [(-150, "vacant"), (STRONG_SPUR_DBM + 12, "occupied")])
def test_a_carrier_is_not_hidden_by_the_spur_that_it_lies_on(cli, tmp_path, level_dbm, state):
    # A clock error would move the spur off the carrier.
    flaws = f"clock_error_ppm = false, spur_dbm = {STRONG_SPUR_DBM}"
    text = f"radios = [{{name = 'a', calibrated = true, flaws = {{{flaws}}}}}]\n"
    source = scene(tmp_path, text + f"interferers = [{{frequency_mhz = 547.2, level_dbm = {level_dbm}}}]")
    assert cli("sense", source, "--channels", "26", "--json").json["channels"][0]["state"] == state


def test_the_floor_at_a_second_rate_is_kept_beside_the_first(cli):
    for rate in ("2.4M", "1M"):
        cli("calibrate-receiver", DONGLE, "--terminated", "--frequencies", "100M", "--rate", rate)
    with open_radio(DONGLE) as radio:
        for tuning in (Tuning(100e6, 2.4e6, 0), Tuning(100e6, 1e6, 0)):
            truth = radio.front_end.calibration(tuning).noise_dbfs_per_hz
            assert radio.profile.calibration(tuning).noise_dbfs_per_hz == pytest.approx(truth, abs=0.3)
