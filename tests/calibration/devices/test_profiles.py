"""A stored profile applies to its own device and range, and changes to it are reported."""

import copy
import json
import math
import warnings
from dataclasses import replace
from datetime import date
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from radio.capture import Tuning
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
from radio.sources import open_radio
from tests.calibration.devices.scenes import DONGLE, GENERATOR
from tests.support import ROOT
from wscore.errors import FileError, InputError, WsradioWarning
from wscore.files.documents import validate
from wscore.units import from_db
from wsradio.api.calibrate_radio import calibrate_receiver


def row(mhz, levels_db, measured=None):
    return ProfileRow(
        frequency_hz=mhz * 1e6,
        sample_rate_hz=2.4e6,
        measured=measured or date.today(),
        gains_db=(10, 30),
        levels_db=levels_db,
    )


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


@pytest.mark.parametrize(
    ("serial", "label", "hinted"),
    [("00000001", None, True), (None, "Rof", True), (None, "shed", False), ("WS0002", None, False)],
)
def test_a_label_is_suggested_only_where_it_may_have_been_meant(recwarn, serial, label, hinted):
    save_profile(profile_to_update(RadioInfo("rtlsdr", "rtlsdr", "R820T", None, label="roof")))
    attach_profile(SimpleNamespace(info=RadioInfo("rtlsdr", "rtlsdr", "R820T", serial, label=label)))
    assert ["name it rtlsdr#roof" in str(warning.message) for warning in recwarn] == [True] * hinted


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
