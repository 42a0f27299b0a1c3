"""What `sense` says about the rules' thresholds: the systems, the dwell that they need, and a quick sweep."""

import json

import pytest

import wsradio
from measure.plans import load_plan
from radio.sim.air import Air
from radio.sim.radio import SimRadio
from radio.sim.scene import Scene
from wscore.errors import InputError


def radio(name="dongle", calibrated=True, noise_figure_db=3, **emitters):
    described = {"name": name, "model": name, "calibrated": calibrated}
    return SimRadio(
        Air(Scene(radios=[described | {"flaws": {"noise_figure_db": noise_figure_db}}], **emitters))
    )


def test_the_dwell_that_is_advised_reaches_the_thresholds_and_a_third_of_it_does_not():
    def sensed(dwell_s):
        return wsradio.sense(
            radio("wideband", noise_figure_db=1), channels=30, dwell_s=dwell_s, sample_rate_hz=8.4e6
        )

    short = sensed(0.01)
    assert short.channel(30).atsc_sensitivity < -114 < short.channel(30).tv_sensitivity
    assert short.channel(30).meets_thresholds is False
    dwell_s = short.to_json()["dwell_for_thresholds_s"]
    long = sensed(dwell_s).channel(30)
    assert (long.meets_thresholds, long.dwell_for_thresholds_s) == (True, None)
    assert sensed(dwell_s / 3).channel(30).meets_thresholds is False


def test_the_plan_says_which_systems_must_be_reached(tmp_path):
    path = tmp_path / "plan.toml"
    text = 'rules = "fcc"\nsystems = ["ATSC 1.0"]\n'
    text += "blocks = [{first = 30, last = 30, low_mhz = 566, width_mhz = 6}]"
    path.write_text(text)
    assert wsradio.sense(radio(), plan=path, dwell_s=0.01).channel(30).meets_thresholds
    assert [load_plan(name).systems[-1] for name in ("us", "eu", "br")] == ["ATSC 3.0", "DVB-T2", "ISDB-T"]
    path.write_text(text.replace("ATSC 1.0", "NTSC"))
    with pytest.raises(InputError, match="systems"):
        load_plan(path)


@pytest.mark.parametrize(("calibrated", "noise_figure_db", "dwell"), [(False, 11, "6 ms"), (True, 5, "3 ms")])
def test_a_quick_sweep_finds_the_easy_signals_at_the_thresholds(calibrated, noise_figure_db, dwell):
    stations = [
        {"frequency_mhz": 515, "level_dbm": -114},
        {"frequency_mhz": 527, "level_dbm": -114, "kind": "analog-tv"},
        {"frequency_mhz": 539, "level_dbm": -85, "kind": "ofdm"},
    ]
    microphones = [{"frequency_mhz": 550.01, "level_dbm": -107, "kind": "digital"}]
    dongle = radio("dongle", calibrated, noise_figure_db, stations=stations, microphones=microphones)
    result = wsradio.sense(dongle, channels="21-28", quick=True)
    assert [c.channel for c in result.channels if not c.usable] == [21, 23, 25, 27]
    assert f"up to {dwell} per tuning" in result.description
    assert "could have missed ATSC 3.0" in " ".join(result.warnings)
    assert not dongle.settles_quickly


@pytest.mark.parametrize(("calibrated", "noise_figure_db"), [(False, 10), (True, 3)])
def test_a_quick_sweep_does_not_take_a_pilot_between_two_bins_for_a_microphone(calibrated, noise_figure_db):
    stations = [{"frequency_mhz": 545 + 6 * step, "level_dbm": -114} for step in range(10)]
    dongle = radio("dongle", calibrated, noise_figure_db, stations=stations)
    result = wsradio.sense(dongle, channels="26-35", quick=True)
    assert [c.channel for c in result.channels if c.usable] == []


def test_a_quick_sweep_takes_no_dwell(cli):
    refused = cli("sense", "sim", "--quick", "--dwell", "1s")
    assert (refused.status, "Leave out --dwell" in refused.err) == (2, True)


def test_the_command_names_the_system_and_mode(cli, shared):
    path = shared / "signals" / "atsc3-8k.sigmf-meta"
    assert "ATSC 3.0 8K, guard 1024" in cli("sense", path).out
    (signal,) = json.loads(cli("sense", path, "--channels", "30", "--json").out)["channels"][0]["signals"]
    assert (signal["kind"], signal["system"], signal["mode"]) == ("ofdm", "ATSC 3.0", "8K, guard 1024")
