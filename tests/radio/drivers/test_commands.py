"""Whole commands, and the bench suite, on the stand-in radios."""

import subprocess
import sys

import pytest
import sigmf

from radio.sources import open_radio
from radio.waveforms.generators import tone_waveform
from tests.standins.signals import peak_offset_hz, power_db
from tests.standins.world import LOOPBACK_DBM, dongle
from tests.support import ROOT
from wscore.errors import InputError

AIR = {"band": [(566.3e6, 571.7e6, -70)], "tone": [(573.35e6, -85)]}


def states(outcome):
    return {channel["channel"]: channel["state"] for channel in outcome.json["channels"]}


@pytest.mark.parametrize("name", ["rtlsdr", "lime"])
def test_sense_works_on_the_attached_radio(backend, cli, name):
    backend(name, **AIR)
    outcome = cli("sense", "--channels", "29-32", "--rate", "2.4M", "--dwell", "20ms", "--json")
    assert outcome.status == 0
    assert states(outcome) == {n: "occupied" if n in (30, 31) else "vacant" for n in range(29, 33)}


def test_sense_keeps_what_it_measured_before_the_dongle_was_pulled(backend, cli):
    backend("rtlsdr", unplug_above_hz=579e6, **AIR)
    outcome = cli("sense", "rtlsdr", "--channels", "28-34", "--dwell", "20ms", "--json")
    assert (outcome.status, "rtlsdr:WS0001" in outcome.err) == (3, True)
    assert [states(outcome)[n] for n in (30, 33, 34)] == ["occupied", "unknown", "unknown"]


def test_sense_goes_on_past_a_frequency_where_the_tuner_does_not_lock(backend, cli):
    backend("rtlsdr", unlocked=[(554e6, 560e6)], **AIR)
    found = states(cli("sense", "rtlsdr", "--channels", "28-30", "--dwell", "20ms", "--json"))
    assert (found[28], found[30]) == ("unknown", "occupied")


def test_record_writes_what_the_dongle_heard(backend, cli, tmp_path):
    world, source = backend("rtltcp", **AIR)
    command = "record", source, "--frequency", "573M", "--duration", "100ms", "--json", "-o"
    assert "this is a folder" in cli(*command, tmp_path).err
    result = cli(*command, tmp_path / "x").json
    assert (result["source"], result["frequency_mhz"], result["gap_count"]) == (source, 573, 0)
    recording = sigmf.fromfile(str(tmp_path / "x.sigmf-meta"))
    recording.validate()
    samples = recording.read_samples()
    assert len(samples) == 240_000
    assert peak_offset_hz(samples, 2.4e6) == pytest.approx(world.offset_hz(573.35e6, 573e6), abs=20)


def test_a_labelled_dongle_is_calibrated_and_then_calibrates_a_hackrf(attach, cli):
    world = attach(dongle=[dongle("00000001")], soapy=[("hackrf", "H1")], tone=[(600e6, -70)])
    assert cli("calibrate-receiver", "rtlsdr#roof", "--level", "-70dBm", "--frequencies", "600M").status == 0
    world.set(tone=[])
    options = "--loss", "40", "--frequencies", "600M", "--max-power", "-58dBm", "--allow-transmit", "--json"
    outcome = cli("calibrate-transmitter", "soapy:driver=hackrf", "--receiver", "rtlsdr#roof", *options)
    assert (outcome.status, "Outside that" in outcome.err) == (0, False)
    (row,) = outcome.json["output_dbm_at_full_scale"]
    # The stand-in's linear interpolation loses 0.45 dB of this tone.
    expected_dbm = [LOOPBACK_DBM + 40 + gain_db - 0.45 for gain_db in row["gains_db"]]
    assert row["levels_db"] == pytest.approx(expected_dbm, abs=0.7)


def test_a_hackrf_has_its_floor_measured_at_the_gains_at_which_its_own_noise_does_not_clip(backend, cli):
    _, source = backend("hackrf")
    outcome = cli(
        "calibrate-receiver", source, "--terminated", "--frequencies", "100M", "--rate", "2M", "--json"
    )
    assert outcome.status == 0, outcome.err
    (row,) = outcome.json["noise_dbfs_per_hz"]
    # The stand-in's noise is -146 dBFS/Hz plus the gain, and so -9 dBFS in all at 74 dB.
    assert 66 <= row["gains_db"][-1] <= 76
    assert row["levels_db"][-1] == pytest.approx(-146 + row["gains_db"][-1], abs=0.5)


def test_profiles_hold_on_a_radio_that_reads_back_another_gain_than_it_was_given(backend, cli):
    _, source = backend("lime", gain_misread_db=3, tone=[(600e6, -60)])
    assert cli("calibrate-receiver", source, "--level", "-60dBm", "--frequencies", "600M").status == 0
    declared = "--declare", "-20dBm", "--gain", "30", "--frequencies", "600M"
    assert cli("calibrate-transmitter", source, *declared).status == 0
    with open_radio(source, allow_transmit=True) as radio:
        radio.tune(600.2e6, 1e6, 20)
        capture = radio.capture(0.01)
        assert power_db(capture.samples) + capture.level_offset_db == pytest.approx(-60, abs=0.2)
        assert radio.transmit(tone_waveform(1e6), 600e6, 1, power_dbm=-25).power_dbm == -25


def bench_suite(*options):
    command = [sys.executable, "-m", "pytest", "tests/hardware", "-m", "hardware", "-p", "no:cacheprovider"]
    return subprocess.run([*command, *options], cwd=ROOT, capture_output=True, text=True).stdout


def test_the_bench_suite_passes_on_the_stand_ins(attach):
    attach(dongle=[dongle()], soapy=[("lime", "L1")])
    report = bench_suite("--radio", "rtlsdr", "--transmitter", "soapy:driver=lime")
    assert " 4 passed" in report.splitlines()[-1], report


def test_a_message_from_the_worker_names_a_parameter_as_the_caller_writes_it(backend, cli, tmp_path):
    _, source = backend("plutosdr")
    with pytest.raises(InputError, match=r"has no bias tee\. Leave out bias_tee\.$"):
        open_radio(source, bias_tee=True)
    outcome = cli("record", source, "--bias-tee", "--frequency", "600M", "-o", tmp_path / "x")
    assert outcome.status == 2
    assert "Leave out --bias-tee." in outcome.err
