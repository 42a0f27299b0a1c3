import json
import math
from itertools import pairwise

import numpy as np
import pytest

import wsradio
from measure.rssi import bursts as burst_detector
from radio.sim.burst_log import MemoryBurstLog
from radio.sources import open_radio
from tests.support import simulated_passband_db
from wsradio.api.beacon import beacon
from wsradio.api.rssi import rssi


def scene(tmp_path, levels_dbm, frequency_mhz=433.92, **flaws):
    beacons = [
        {
            "name": name,
            "level_dbm": level_dbm,
            "on_s": 0.02 * slot,
            "interval_s": 0.1,
            "frequency_mhz": frequency_mhz,
        }
        for slot, (name, level_dbm) in enumerate(levels_dbm.items(), 1)
    ]
    path = tmp_path / "scene.json"
    path.write_text(
        json.dumps({"radios": [{"name": "dongle", "calibrated": True, "flaws": flaws}], "beacons": beacons})
    )
    return f"sim:{path}"


def passband_db(source, beacon_hz=433.92e6, tuned_hz=None, rate_hz=250e3):
    """What the passband adds to a beacon's level. A profile holds only the passband's mean gain."""
    with open_radio(source) as radio:
        return simulated_passband_db(radio, beacon_hz, radio.tune(tuned_hz or beacon_hz, rate_hz))


@pytest.mark.parametrize(("error_ppm", "frequency_mhz"), [(-60, 433.92), (60, 433.92), (60, 695.0)])
def test_the_dongle_errs_only_by_its_passband_from_10_db_snr_to_clipping(tmp_path, error_ppm, frequency_mhz):
    levels_dbm = {"weak": -112.0, "middling": -95.0, "strong": -75.0}
    source = scene(tmp_path, levels_dbm, frequency_mhz, clock_error_ppm=error_ppm, gain_error_db=False)
    result = rssi(source, frequency_hz=frequency_mhz * 1e6, gain_db=49.6, duration_s=0.5)
    gain_db = passband_db(source, frequency_mhz * 1e6)
    assert {sender.name: sender.rssi - gain_db for sender in result.senders} == pytest.approx(
        levels_dbm, abs=0.3
    )
    assert [sender.beacons for sender in result.senders] == [5, 5, 5]
    assert result.senders[-1].snr_db == pytest.approx(10, abs=1.5)
    assert result.senders[0].path_loss_db == pytest.approx(85 - gain_db, abs=0.3)
    assert (result.unit, result.overload, result.simulated) == ("dBm", False, True)


def test_the_gain_comes_down_unless_it_is_given(tmp_path):
    source = scene(tmp_path, {"near": -40.0, "far": -104.0})
    result = rssi(source, duration_s=0.2)
    assert (result.overload, result.rssi) == (False, pytest.approx(-40 + passband_db(source), abs=0.3))
    assert "lost far" in result.warnings[0]
    held = rssi(source, duration_s=0.2, gain_db=40.2)
    assert held.overload
    assert [(sender.name, sender.overload) for sender in held.senders] == [("near", True), ("far", False)]


def test_beacons_are_found_in_a_recording_tuned_beside_them(cli, tmp_path):
    source, name = scene(tmp_path, {"ap1": -80.0}), tmp_path / "beside"
    assert (
        cli(
            "record", source, "--frequency", "434.2M", "--rate", "1.024M", "--duration", "0.1", "-o", name
        ).status
        == 0
    )
    assert [(sender.name, sender.rssi) for sender in rssi(name).senders] == [
        ("ap1", pytest.approx(-80 + passband_db(source, tuned_hz=434.2e6, rate_hz=1.024e6), abs=0.3))
    ]
    assert "outside the band" in cli("rssi", name, "--beacon-frequency", "435M").err


def test_real_captures_agree_with_rtl_433(cli, shared):
    expected = json.loads((shared / "field/expected.json").read_text())
    captures = {name: known for name, known in expected.items() if name.startswith("bursts/")}
    assert captures
    for name, known in captures.items():
        found = cli("rssi", shared / "field" / name, "--json").json
        assert (found["unit"], found["senders"]) == ("dBFS", [])
        assert found["overload"] == (known["clipped_percent"] > 0), name
        if known["clipped_percent"] <= 2:
            levels = [found["rssi"], *(burst["rssi"] for burst in found["bursts"])]
            assert levels == pytest.approx([known["rssi_dbfs"]] * len(levels), abs=1), name


def test_no_burst_is_null(cli, tmp_path):
    path = tmp_path / "quiet_433.92M_250k.cu8"
    np.random.default_rng(0).normal(128, 4, 100_000).astype(np.uint8).tofile(path)
    outcome = cli("rssi", path, "--json", "--plot", tmp_path / "quiet.png")
    assert (outcome.status, outcome.json["rssi"], outcome.json["bursts"]) == (0, None, [])
    assert outcome.json["noise"] == pytest.approx(10 * math.log10(2 * (4 / 128) ** 2), abs=0.2)
    assert cli("rssi", path).out.startswith("No burst")


def test_saved_beacons_are_read_back(cli, tmp_path):
    name, plot = tmp_path / "saved", tmp_path / "bursts.svg"
    sending = ("beacon", "--sender", "[b]café", "--payload", "hi", "--power", "1mW", "--count", 3, "-o", name)
    assert cli(*sending).status == 0
    bursts = cli("rssi", name, "--json").json["bursts"]
    assert [(b["sender"], b["power_dbm"], b["payload_hex"]) for b in bursts] == [("[b]café", 0, "6869")] * 3
    assert "[b]café" in cli("rssi", name, "--plot", plot).out
    assert plot.stat().st_size
    assert "already exists" in cli(*sending).err


@pytest.mark.parametrize(
    ("region", "interval_s", "power_dbm", "least_pause_s"),
    [("eu", 0.0632, 10, 9 * 0.00632), ("us", None, -22.4, 10)],
)
def test_what_goes_on_the_air_keeps_to_the_region(monkeypatch, region, interval_s, power_dbm, least_pause_s):
    sent, start = [], MemoryBurstLog.start
    monkeypatch.setattr(MemoryBurstLog, "start", lambda log, burst: sent.append(burst) or start(log, burst))
    result = beacon("sim#transmitter", sender="ap1", count=5, region=region, interval_s=interval_s)
    assert (result.sent, len(sent), result.simulated) == (5, 5, True)
    assert result.interval_s == pytest.approx((sent[-1].start_s - sent[0].start_s) / 4)
    assert result.duty_cycle_limit == pytest.approx(0.00632 / (0.00632 + least_pause_s))
    for burst, following in pairwise(sent):
        assert following.start_s - burst.stop_s >= least_pause_s
        peak_db = 20 * math.log10(np.abs(burst.waveform.samples).max())
        assert burst.full_scale_dbm + peak_db == pytest.approx(power_dbm, abs=0.01)


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        (["--power", "11"], "over the limit of 10 dBm"),
        (["--region", "us", "--power", "0"], "15.231"),
        (["--gain", "70"], "over the limit"),
        (["--gain", "-20"], "It takes 0 to 70 dB"),
        (["--frequency", "433.06M", "--power", "30"], "from 433.063 MHz to 434.777 MHz"),
        (["--frequency", "434.8M", "--gain", "0"], "across the edge"),
        (["--gain", "0", "--power", "0"], "either"),
        (["--interval", "20ms"], "--interval 76ms"),
        (["--frequency", "177M"], "--power"),
        (["--region", "ue"], "eu"),
        (["--count", "0"], "count"),
        (["--payload", "x" * 97], "96"),
    ],
)
def test_beacon_refuses_what_it_must_not_send(cli, arguments, told):
    outcome = cli("beacon", "sim#transmitter", *arguments)
    assert outcome.status == 2
    assert told in outcome.err


def test_ctrl_c_stops_the_beacons_and_counts_those_sent():
    def interrupt(share):
        if share > 0.25:
            raise KeyboardInterrupt

    result = beacon("sim#transmitter", sender="a", on_progress=interrupt)
    assert (result.sent, result.interrupted) == (3, True)
    heard = rssi("sim", on_progress=interrupt)
    assert (heard.interrupted, len(heard.senders)) == (True, 3)


def test_ctrl_c_during_the_analysis_keeps_what_was_analysed(monkeypatch, tmp_path):
    saved = beacon(sender="ap1", count=8, output=tmp_path / "saved").path
    windows, receive = [], burst_detector.receive_frames

    def interrupted_in_the_second(*arguments):
        windows.append(arguments)
        if len(windows) == 2:
            raise KeyboardInterrupt
        return receive(*arguments)

    monkeypatch.setattr(burst_detector, "receive_frames", interrupted_in_the_second)
    heard = rssi(saved)
    assert (heard.interrupted, heard.duration_s) == (True, pytest.approx(1.0, abs=0.05))
    assert [burst.start_s for burst in heard.bursts] == pytest.approx([0.005, 0.505], abs=1e-4)


def test_an_unplugged_radio_gives_status_3_and_what_it_heard(cli, tmp_path):
    outcome = cli("rssi", scene(tmp_path, {"ap1": -80.0}, unplug_s=1.5), "--json")
    assert (outcome.status, outcome.json["senders"][0]["beacons"]) == (3, 11)
    assert "unplugged" in outcome.json["failure"]
    assert "unplugged" in outcome.err
    with pytest.raises(wsradio.RadioError, match="unplugged"):
        rssi(scene(tmp_path, {"ap1": -80.0}, unplug_s=0.1))


def test_times_run_from_the_start_of_the_pass_that_is_reported(tmp_path):
    heard = rssi(scene(tmp_path, {"near": -40.0}), duration_s=0.2)
    assert heard.gain_db < 40
    assert all(0 <= burst.start_s < 0.2 for burst in heard.bursts)


@pytest.mark.parametrize(("tuned_mhz", "warned"), [(434.2, False), (434.39, True)])
def test_beacons_on_the_slope_of_the_filter_are_doubted(tmp_path, tuned_mhz, warned):
    settings = {"frequency_hz": tuned_mhz * 1e6, "sample_rate_hz": 1.024e6, "beacon_frequency_hz": 433.92e6}
    heard = rssi(scene(tmp_path, {"ap1": -80.0}), duration_s=0.05, **settings)
    assert (heard.rssi < -81, "read low" in "".join(heard.warnings)) == (warned, warned)
    assert (heard.to_json()["frequency_mhz"], heard.to_json()["beacon_frequency_mhz"]) == (tuned_mhz, 433.92)


@pytest.mark.parametrize("arguments", ["--gain 3", "--bias-tee", "--rate 1e-300", "--frequency 433.92"])
def test_rssi_refuses_options_that_make_no_sense_for_a_file(cli, tmp_path, arguments):
    (path := tmp_path / "x_433.92M_250k.cu8").write_bytes(bytes(1000))
    outcome = cli("rssi", path, *arguments.split())
    assert outcome.status == 2
    assert arguments.split()[0] in outcome.err


def test_a_recording_that_starts_within_a_long_burst_gives_all_of_it_and_the_true_noise(tmp_path):
    samples = 0.01 * np.random.default_rng(0).standard_normal(1_500_000).view(complex) / np.sqrt(2)
    samples[:625_000] += 0.1 * np.exp(0.7j * np.arange(625_000))
    samples.astype(np.complex64).tofile(path := tmp_path / "long_433.92M_250k.cf32")
    heard = wsradio.rssi(path)
    (burst,) = heard.bursts
    assert (burst.start_s, burst.duration_s) == pytest.approx((0, 2.5), abs=1e-3)
    assert (heard.rssi, heard.noise, heard.warnings) == (
        pytest.approx(-20, abs=0.1),
        pytest.approx(-40, abs=0.1),
        (),
    )


def test_an_interrupted_recording_of_beacons_is_absent(tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    with (
        pytest.warns(wsradio.WsradioWarning, match="no recording was saved"),
        pytest.raises(KeyboardInterrupt),
    ):
        beacon(output=tmp_path / "big", on_progress=interrupt)
    assert not list(tmp_path.iterdir())


def test_samples_with_no_noise_have_no_snr(cli, tmp_path):
    saved = beacon(count=2, output=tmp_path / "saved").path
    found = cli("rssi", saved, "--json").json
    assert {(one["noise"], one["snr_db"]) for one in found["bursts"] + found["senders"]} == {(None, None)}
    assert "calibrate-receiver" not in cli("rssi", saved).out
