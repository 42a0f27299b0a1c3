"""Calibration procedures must recover what the simulator hides, and profiles must stay in their place."""

import copy
import json
import math
import warnings
from dataclasses import replace
from datetime import date
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calibration.devices.carrier import measure_steady_carrier
from calibration.devices.receiver import find_spurs
from radio.capture import Capture, Tuning
from radio.info import RadioInfo
from radio.profiles import (
    AppliedProfile,
    DeviceId,
    DeviceProfile,
    ProfileRow,
    attach_profile,
    device_id,
    profile_path,
    profile_to_update,
    save_profile,
)
from radio.sim.radio import SimRadio
from radio.sources import RadioSet, open_radio
from radio.waveforms.generators import ofdm_waveform
from tests.support import ROOT
from wscore.arrays import mean_power
from wscore.errors import FileError, InputError, WsradioWarning
from wscore.files.documents import validate
from wscore.units import from_db, to_db
from wsradio.api.calibrate_radio import calibrate_receiver, calibrate_transmitter

DONGLE, GENERATOR = "sim:bench#dongle", "sim:bench#generator"


def scene(tmp_path, text):
    (tmp_path / "scene.toml").write_text(text)
    return f"sim:{tmp_path / 'scene.toml'}"


def row(mhz, levels_db, measured=None):
    return ProfileRow(
        frequency_hz=mhz * 1e6,
        sample_rate_hz=2.4e6,
        measured=measured or date.today(),
        gains_db=(10, 30),
        levels_db=levels_db,
    )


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


def test_a_fixed_source_calibrates_the_gains_that_it_does_not_clip(cli, tmp_path):
    source = scene(tmp_path, "interferers = [{frequency_mhz = 600, level_dbm = -60}]")
    result = cli(
        "calibrate-receiver", source, "--level", "-30dBm", "--loss", "30", "--frequencies", "600M", "--json"
    )
    assert "clipped" in result.json["warnings"][0]
    with open_radio(source) as radio:
        radio.tune(600.4e6, gain_db=20.7)
        capture = radio.capture(0.01)
        assert to_db(mean_power(capture.samples)) + capture.level_offset_db == pytest.approx(-60, abs=0.2)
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


@pytest.mark.parametrize("ppm", [-87.3, 0.4, 61.0])
def test_clock_error_is_recovered_from_a_carrier(cli, tmp_path, ppm):
    text = f"radios = [{{name = 'a', flaws = {{clock_error_ppm = {ppm}}}}}]\n"
    source = scene(tmp_path, text + "interferers = [{frequency_mhz = 433.92, level_dbm = -110}]")
    found = cli("calibrate-receiver", source, "--carrier", "433.92M", "--json").json["clock_error"]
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
        (spur,) = radio.profile.stored.spurs
        assert spur.frequency_hz == pytest.approx(20 * 28.8e6, abs=50)
        assert spur.level_dbfs + radio.front_end.input_dbm_at_full_scale(576e6, 49.6) == pytest.approx(
            -112, abs=1
        )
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


def test_a_spur_closes_a_channel_only_until_the_input_has_been_terminated(cli):
    def state():
        return cli("sense", "sim", "--channels", "17", "--json").json["channels"][0]["state"]

    assert state() == "occupied"
    assert cli("calibrate-receiver", "sim", "--terminated", "--frequencies", "486M-496M").status == 0
    assert state() == "vacant"


@pytest.mark.parametrize(("level_dbm", "state"), [(-150, "vacant"), (-100, "occupied")])
def test_a_carrier_is_not_hidden_by_the_spur_that_it_lies_on(cli, tmp_path, level_dbm, state):
    text = "radios = [{name = 'a', calibrated = true, flaws = {clock_error_ppm = false}}]\n"
    source = scene(tmp_path, text + f"interferers = [{{frequency_mhz = 547.2, level_dbm = {level_dbm}}}]")
    assert cli("sense", source, "--channels", "26", "--json").json["channels"][0]["state"] == state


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


def test_the_floor_at_a_second_rate_is_kept_beside_the_first(cli):
    for rate in ("2.4M", "1M"):
        cli("calibrate-receiver", DONGLE, "--terminated", "--frequencies", "100M", "--rate", rate)
    with open_radio(DONGLE) as radio:
        for tuning in (Tuning(100e6, 2.4e6, 0), Tuning(100e6, 1e6, 0)):
            truth = radio.front_end.calibration(tuning).noise_dbfs_per_hz
            assert radio.profile.calibration(tuning).noise_dbfs_per_hz == pytest.approx(truth, abs=0.3)


def test_frequencies_that_are_not_measured_need_not_be_in_reach(cli):
    for command in ("calibrate-receiver", "calibrate-transmitter"):
        assert cli(command, GENERATOR, "--frequencies", "1M").status == 0


def test_a_row_reaches_as_far_with_a_neighbour_that_lacks_the_gain_as_with_none():
    declared = row(600, (0, 0)).model_copy(update={"gains_db": (40, 50)})
    stored = DeviceProfile(
        device=DeviceId(driver="x", model="y"), output_dbm_at_full_scale=(row(500, (0, 20)), declared)
    )
    at = AppliedProfile(stored, "x").output_dbm_at_full_scale
    assert [at(501e6, 20), at(510e6, 20), at(599e6, 20), at(599e6, 45)] == [10, None, None, 0]


STORED = json.loads(next((ROOT / "tests/stored/v1/profiles").glob("*.json")).read_text())
DAMAGE = st.sampled_from([None, True, "x", [], {}, 0, -1, 1e308, -1e308, math.nan, [1e308], "9999-12-31"])


@given(st.data())
def test_a_damaged_profile_is_refused_or_gives_figures_that_can_be_used(data):
    content = holder = copy.deepcopy(STORED)
    while True:
        key = data.draw(st.sampled_from(list(holder) if isinstance(holder, dict) else range(len(holder))))
        if not (isinstance(holder[key], dict | list) and holder[key] and data.draw(st.integers(0, 5))):
            break
        holder = holder[key]
    holder[key] = data.draw(DAMAGE)
    try:
        stored = validate(content, DeviceProfile, "profile.json")
    except FileError:
        return
    with warnings.catch_warnings(action="ignore", category=WsradioWarning):
        found = [AppliedProfile(stored, "x").calibration(Tuning(576.5e6, 2.4e6, db)) for db in (0, 20, 49.6)]
    levels_db = [level for part in found for level in (part.dbm_at_full_scale, part.noise_dbfs_per_hz)]
    levels_db += [spur.level_dbfs for spur in stored.spurs]
    assert all(0 < from_db(level_db) < math.inf for level_db in levels_db if level_db is not None)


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


def test_interpolation_is_linear_and_stops_at_the_edges():
    stored = DeviceProfile(
        device=DeviceId(driver="x", model="y"),
        output_dbm_at_full_scale=(row(600, (4, 28)), row(500, (0, 20))),
    )
    at = AppliedProfile(stored, "x").output_dbm_at_full_scale
    assert at(525e6, 20) == pytest.approx(10 + 0.25 * (16 - 10))
    assert [at(603e6, 10), at(610e6, 10), at(490e6, 10), at(550e6, 31)] == [4, None, None, None]


def test_a_profile_goes_to_its_own_device_only(cli):
    cli("calibrate-receiver", DONGLE, "--terminated", "--frequencies", "600M")
    with open_radio("sim") as other, open_radio(DONGLE) as own:
        assert other.profile is None
        profile_path(device_id(own.info)).rename(profile_path(device_id(other.info)))
    with pytest.raises(FileError, match="profile of another device"):
        open_radio("sim")


@pytest.mark.parametrize("serial", [None, "00000001", "77771111153705700", "00001090"])
def test_a_dongle_with_no_serial_of_its_own_needs_a_label(serial):
    info = RadioInfo("rtlsdr", "rtlsdr", "R820T", serial)
    with pytest.raises(InputError, match="rtlsdr#roof"):
        profile_to_update(info)
    roof, shed = (profile_to_update(replace(info, label=label)).device for label in ("roof", "Roof"))
    assert profile_path(roof) != profile_path(shed)


def test_an_old_profile_warns_and_a_newer_format_is_refused(cli, tmp_path):
    with open_radio("sim") as radio:
        old = {"noise_dbfs_per_hz": (row(600, (-100, -90), date(2020, 1, 1)),)}
        path = save_profile(profile_to_update(radio.info).model_copy(update=old))
    assert "dates from 2020-01-01" in cli("calibrate-receiver", "sim").err
    path.write_text(json.dumps({**json.loads(path.read_text()), "version": 2}))
    assert "Upgrade wsradio" in cli("calibrate-receiver", "sim").err


@pytest.mark.parametrize("silent", [slice(0, 8000), slice(22000, 26000), slice(30000, None)])
@pytest.mark.parametrize("spoilt", [2, 99])
def test_a_carrier_that_drops_out_is_never_read_low(silent, spoilt):
    random, taken = np.random.default_rng(1), count()

    def capture(_):
        samples = 0.1 * np.exp(2j * np.pi * 0.15 * np.arange(48000))
        if next(taken) < spoilt:
            samples[silent] = 0
        return Capture((samples + random.normal(0, 0.01, 96000).view(complex)).astype("c8"), 600e6, 2.4e6)

    carrier, _ = measure_steady_carrier(SimpleNamespace(capture=capture), 600.36e6)
    assert (carrier and carrier.level_dbfs) == (pytest.approx(-20, abs=0.05) if spoilt == 2 else None)


@pytest.mark.parametrize(
    ("serial", "label", "hinted"),
    [("00000001", None, True), (None, "Rof", True), (None, "shed", False), ("WS0002", None, False)],
)
def test_a_label_is_suggested_only_where_it_may_have_been_meant(recwarn, serial, label, hinted):
    save_profile(profile_to_update(RadioInfo("rtlsdr", "rtlsdr", "R820T", None, label="roof")))
    attach_profile(SimpleNamespace(info=RadioInfo("rtlsdr", "rtlsdr", "R820T", serial, label=label)))
    assert ["name it rtlsdr#roof" in str(warning.message) for warning in recwarn] == [True] * hinted


@pytest.mark.parametrize(("command", "option"), [("receiver", "--generator"), ("transmitter", "--receiver")])
def test_a_radio_cannot_calibrate_itself(cli, command, option):
    assert "named twice" in cli(f"calibrate-{command}", GENERATOR, option, GENERATOR, "--loss", "40").err


def test_impossible_figures_are_refused_before_anything_is_measured_or_stored():
    with pytest.raises(InputError, match="level_dbm cannot be"):
        calibrate_receiver(DONGLE, level_dbm=float("nan"), frequencies_hz=np.array([6e8]))
    with pytest.raises(InputError, match="declared_dbm cannot be"):
        calibrate_transmitter(GENERATOR, declared_dbm=250, gain_db=0)


def test_a_profile_adds_to_what_a_scene_calibrates(cli):
    assert "not measured" not in cli("calibrate-receiver", GENERATOR).out
    tuning = Tuning(600e6, 20e6, 20)
    with open_radio(GENERATOR) as radio:
        true, output_dbm = radio.profile.calibration(tuning), radio.profile.output_dbm_at_full_scale(6e8, 9)
        clock = {"ppm": 7, "measured": date.today(), "reference": "x"}
        save_profile(DeviceProfile(device=device_id(radio.info), clock_error=clock))
    with open_radio(GENERATOR) as radio:
        found = radio.profile.calibration(tuning)
        assert (found.dbm_at_full_scale, found.clock_error_ppm) == (true.dbm_at_full_scale, 7)
        assert radio.profile.output_dbm_at_full_scale(6e8, 9) == output_dbm


@pytest.mark.parametrize(
    ("command", "loss_db"),
    [
        (("calibrate-transmitter", "sim:bench#transmitter", "--receiver=sim:bench#analyser"), 40),
        (("calibrate-receiver", DONGLE, "--generator", GENERATOR), 50),
    ],
    ids=["transmitter", "receiver"],
)
def test_a_change_from_the_stored_profile_is_told(cli, command, loss_db):
    told = [cli(*command, "--frequencies=560M", f"--loss={loss_db + slip}").err for slip in (0, 1, -9)]
    assert told[:2] == ["", ""]
    assert float(told[2].split("is now ")[1].split()[0]) == pytest.approx(10, abs=0.3)
    assert "Check --loss" in told[2]


def test_an_interrupted_calibration_says_whether_the_profile_changed():
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.warns(WsradioWarning, match="is unchanged"), pytest.raises(KeyboardInterrupt):
        calibrate_receiver(DONGLE, level_dbm=-80, prompt=interrupt)
    with pytest.warns(WsradioWarning, match="has changed"), pytest.raises(KeyboardInterrupt):
        calibrate_receiver(DONGLE, generator=GENERATOR, loss_db=50, on_progress=interrupt)


def test_the_summary_claims_only_what_is_covered(cli):
    declare = ("calibrate-transmitter", "sim:bench#transmitter", "--declare")
    cli(*declare, "25dBm", "--gain=55", "--frequencies=470M,500M")
    out = cli(*declare, "10dBm", "--gain=40", "--frequencies=600M").out
    assert "10.0 dBm at a gain of 40 dB" in out.splitlines()[0]
    assert "covers 470 MHz to 500 MHz at a gain of 55 dB" in out
    assert "covers 600 MHz at a gain of 40 dB" in out
