import csv
import json
import re
import signal
import subprocess
import warnings

import numpy as np
import pytest

from radio.profiles import profile_to_update, save_profile
from radio.sources import open_radio
from tests.measure.scans.synthetic import Band, rtl_power_text
from tests.measure.sensing import synthetic
from tests.support import WSRADIO
from wscore.errors import InputError, WsradioWarning
from wsradio.api.record import record
from wsradio.api.sense import sense
from wsradio.api.watch import watch

SCENE = """
version = 1
radios = [{ name = "radio", model = "wideband", calibrated = true, flaws = { unplug_s = %g } }]
stations = [{ name = "tv", frequency_mhz = 527, level_dbm = -70 }]
microphones = [{ name = "mic", frequency_mhz = 539.2, level_dbm = -85, on_s = 15, off_s = 25 }]
"""
QUICK = "--dwell", "10ms", "--false-alarm", "1e-5"


def scene(tmp_path, unplug_s=1e6):
    (tmp_path / "scene.toml").write_text(SCENE % unplug_s)
    return f"sim:{tmp_path / 'scene.toml'}"


@pytest.fixture
def scan(tmp_path):
    band = Band(first=30, last=39).tv(31, 30).signal(593.2, 20)
    (tmp_path / "scan.csv").write_text(rtl_power_text([band.sweep(), band.sweep()], bins=40))
    return tmp_path / "scan.csv"


def by_number(document, key):
    return {channel["channel"]: channel[key] for channel in document["channels"]}


def spans(document):
    return [(whitespace["low_mhz"], whitespace["high_mhz"]) for whitespace in document["whitespaces"]]


def test_the_shure_scan(cli, shared):
    found = cli("sense", shared / "field/scans/us_shure_ulxd_572-636.sdb2", "--json").json
    assert by_number(found, "state") == {n: "vacant" if n in (33, 37) else "occupied" for n in range(31, 42)}
    assert (found["version"], found["unit"], spans(found)) == (1, "dBm", [(584, 590)])


@pytest.mark.parametrize(
    ("name", "plan", "kind"), [("atsc", "us", "atsc"), ("dvbt-2k", "eu", "ofdm"), ("dvbt-8k", "eu", "ofdm")]
)
def test_the_recordings(cli, shared, name, plan, kind):
    found = cli("sense", shared / f"signals/{name}.sigmf-meta", "--plan", plan, "--json").json
    assert by_number(found, "state") == {29: "unknown", 30: "occupied", 31: "unknown"}
    assert by_number(found, "signals")[30][0]["kind"] == kind


@pytest.mark.parametrize("name", ["signals/dvbt-8k.sigmf-meta", "field/scans/eu_rtl_power_80-1000.csv"])
def test_a_european_file_under_the_default_plan_gets_a_hint(cli, shared, name):
    assert "Try --plan eu" in cli("sense", shared / name).err


@pytest.mark.parametrize("name", ["scans/rtl_power_fftw_50ohm_1420M.dat", "sigmf/dmr_call_48k.sigmf-meta"])
def test_a_file_outside_the_band_says_so(cli, shared, name):
    outcome = cli("sense", shared / "field" / name)
    assert (outcome.status, outcome.out) == (2, "")
    assert "outside the TV band" in outcome.err


def test_state_is_measured_and_usable_is_ruled(cli, scan):
    today, in_2008 = (
        cli("sense", scan, "--json").json,
        cli("sense", scan, "--json", "--rules", "fcc-2008").json,
    )
    assert by_number(today, "state") == by_number(in_2008, "state")
    assert spans(today) == [(566, 572), (578, 590), (596, 608)]
    assert spans(in_2008) == [*spans(today), (614, 626)]
    assert [by_number(today, "max_eirp_dbm")[n] for n in range(31, 38)] == [None, 16, 20, None, 20, 20, None]


def test_neighbours_count_though_they_are_not_shown(scan):
    assert sense(scan, channels=[33]).channel(33).max_eirp_dbm == 20
    assert sense(scan, channels="14").channel(14).state == "unknown"


def test_a_plan_without_rules_says_so(cli, scan):
    outcome = cli("sense", scan, "--plan", "jp", "--json")
    assert outcome.json["rules"] is None
    assert set(by_number(outcome.json, "max_eirp_dbm").values()) == {None}
    assert "no verified rules" in outcome.err


def test_the_screen_leads_with_the_answer_and_fits(cli, scan):
    lines = cli("sense", scan).out.splitlines()
    assert lines[0] == "5 of 10 channels are usable: 30, 32-33, 35-36"
    assert any(line.startswith("34") and "microphone at 593.20 MHz" in line for line in lines)
    assert max(map(len, lines)) <= 80


def test_a_simulated_radio(cli, tmp_path):
    outcome = cli("sense", scene(tmp_path), "--channels", "22-24", *QUICK)
    assert outcome.out.startswith("2 of 3 channels are usable: 22, 24\nSimulated")
    assert "ATSC TV" in outcome.out


def test_a_radio_that_fails_gives_what_it_measured(cli, tmp_path):
    outcome = cli("sense", scene(tmp_path, unplug_s=0.25), "--channels", "23-36", "--json")
    states = by_number(outcome.json, "state")
    assert (outcome.status, states[23], states[36]) == (3, "occupied", "unknown")
    assert "unplugged" in outcome.json["failure"]


def test_exports_and_plot(cli, scan, tmp_path):
    rtl, wwb, plot = tmp_path / "rtl.csv", tmp_path / "wwb.csv", tmp_path / "plot.svg"
    first = cli("sense", scan, "--json", "--export-rtl-power", rtl, "--export-wwb", wwb, "--plot", plot)
    assert "uncalibrated" in first.err
    for exported in (rtl, wwb):
        assert by_number(cli("sense", exported, "--json").json, "state") == by_number(first.json, "state")
    assert "<image" in plot.read_text(), "two sweeps make a waterfall"


def test_the_rest_of_a_tv_channel_is_measured_on_request():
    quick, whole = (
        sense("sim", channels=30, dwell_s=0.01, whole_channels=wanted) for wanted in (False, True)
    )
    assert quick.trace.frequencies_hz[-1] < 569e6 < 571.9e6 < whole.trace.frequencies_hz[-1]


@pytest.mark.parametrize("option", ["--export-wwb", "--export-rtl-power", "--log"])
def test_no_output_replaces_the_input(cli, scan, option):
    before = scan.read_bytes()
    assert cli("sense", scan, option, scan).status == 2
    assert cli("sense", "sim", "--log", scan).status == 2
    assert scan.read_bytes() == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--watch"], "needs a live radio"),
        (["--count", "2"], "only with --watch"),
        (["--gain", "20"], "only with a live radio"),
        (["--plan", "mars"], "not among the built-in plans"),
        (["--channels", "99"], "no channel 99"),
        (["--false-alarm", "5"], "Did you mean 5%"),
        (["--false-alarm", "60%"], "Keep it from 1e-09 to 0.5"),
        (["--dwell", "100us"], "from 0.2 ms"),
        (["--plot", "a.bmp"], ".png"),
    ],
)
def test_wrong_options(cli, scan, options, message):
    outcome = cli("sense", scan, *options)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_a_watch_holds_a_channel_back_for_the_availability_check(tmp_path):
    results = list(
        watch(scene(tmp_path), channels=[25], dwell_s=0.01, false_alarm=1e-5, interval_s=20, count=4)
    )
    sensed = [result.channel(25) for result in results]
    assert [channel.state for channel in sensed] == ["vacant", "occupied", "vacant", "vacant"]
    assert [len(result.whitespaces) for result in results] == [1, 0, 0, 1]
    assert sensed[-1].occupancy == 0.25
    assert len(results[-1].trace.levels) == 4


def test_a_watch_checks_its_arguments_before_the_first_sweep():
    with pytest.raises(InputError, match="count cannot be 0"):
        watch("sim", count=0)


def test_the_log_is_appended_to_and_shows_a_failure(cli, tmp_path):
    log = tmp_path / "log.csv"
    options = "--channels", "23-24", *QUICK, "--log", log, "--json"
    assert cli("sense", scene(tmp_path), *options).status == 0
    outcome = cli(
        "sense", scene(tmp_path, unplug_s=15), *options, "--watch", "--interval", "10s", "--count", 9
    )
    assert (outcome.status, outcome.json["sweeps"]) == (3, 9)
    rows = list(csv.DictReader(log.read_text().splitlines()))
    assert [row["state"] for row in rows] == ["occupied", "vacant"] * 3 + ["unknown"] * 14
    assert {row["simulated"] for row in rows} == {"true"}


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_a_watch_ends_with_its_summary(tmp_path, ending):
    command = [*WSRADIO, "sense", scene(tmp_path), "--channels", "23", *QUICK, "--watch"]

    def hear_ctrl_c():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, preexec_fn=hear_ctrl_c) as process:
        try:
            assert "sweep 1" in process.stdout.readline()
            assert "sweep 2" in process.stdout.readline()
        finally:
            process.send_signal(ending)
        assert "Channel 23 is occupied." in process.stdout.read()
    assert process.returncode == 0


@pytest.mark.parametrize("options", [(), ("--rate", "2.4M", "--frequency", "567M")])
def test_a_dongles_samples_under_another_name_are_not_taken_for_a_table(cli, tmp_path, options):
    (tmp_path / "capture.bin").write_bytes(bytes([126, 127, 128, 129, 125, 130]) * 1000)
    result = cli("sense", tmp_path / "capture.bin", *options)
    assert (result.status, ".cu8 from rtl_sdr" in result.err) == (2, True)


def test_a_log_of_occupancy_is_not_taken_for_a_scan(scan, tmp_path):
    sense(scan, log=tmp_path / "log.csv")
    with pytest.raises(InputError, match="log of occupancy"):
        sense(tmp_path / "log.csv")


def test_slips_of_units_are_pointed_out_before_the_sweep():
    for slip, hint in (({"dwell_s": 50}, "dwell_s=0.05"), ({"gain_db": 496}, "gives 49.6")):
        with warnings.catch_warnings(action="error"), pytest.raises(WsradioWarning, match=hint):
            sense("sim", channels="24", **slip)


@pytest.mark.parametrize(
    ("source", "slip", "message"),
    [
        ("x.cu8", {"frequency_hz": 567}, "Did you mean 567 MHz"),
        ("x.cu8", {"sample_rate_hz": -2.4e6}, "sample_rate_hz cannot be"),
        ("sim", {"dwell_s": "50ms"}, "plain number"),
        ("sim", {"gain_db": "auto"}, "plain number"),
        ("sim", {"channels": 99}, "no channel 99"),
    ],
)
def test_arguments_in_the_wrong_unit_or_type_are_named(source, slip, message):
    with pytest.raises(InputError, match=message):
        sense(source, **slip)


@pytest.mark.parametrize("watching", [(), ("--watch", "--count", "1")])
def test_options_for_tables_are_not_ignored_on_a_radio(cli, watching):
    outcome = cli("sense", "sim", "--channels", "24", "--separator", "comma", *watching)
    assert (outcome.status, "an option for tables" in outcome.err) == (2, True)


def test_a_file_that_starts_with_a_blank_line_is_not_taken_for_an_empty_log(scan, tmp_path):
    (notes := tmp_path / "notes.txt").write_text("\nmy notes\n")
    with pytest.raises(InputError, match="left alone"):
        sense(scan, log=notes)
    assert notes.read_text() == "\nmy notes\n"


def test_an_empty_log_with_a_byte_order_mark_gets_its_header(scan, tmp_path):
    (log := tmp_path / "log.csv").write_text("", encoding="utf-8-sig")
    sense(scan, log=log)
    assert next(csv.DictReader(log.read_text(encoding="utf-8-sig").splitlines()))["channel"] == "30"


def saved(band, folder):
    band.render().tofile(folder / "made.sigmf-data")
    described = {"core:datatype": "cf32_le", "core:sample_rate": band.rate_hz, "core:version": "1.2.0"}
    capture = {
        "core:sample_start": 0,
        "core:frequency": band.centre_hz,
        "core:datetime": "2024-05-06T07:08:09Z",
    }
    (folder / "made.sigmf-meta").write_text(json.dumps({"global": described, "captures": [capture]}))
    return folder / "made.sigmf-meta"


def test_a_recording_gives_its_time_and_how_much_of_it_was_heard(tmp_path):
    path = saved(synthetic.Band(569e6, 2e6, 0.008).noise(), tmp_path)
    part, whole = sense(path, dwell_s=0.002), sense(path)
    assert part.to_json()["time"] == "2024-05-06T07:08:09+00:00"
    assert part.description == "I/Q at 2 MS/s, the first 2 ms of 8 ms"
    assert whole.description == "I/Q at 2 MS/s, 8 ms"


@pytest.mark.parametrize(("centre_hz", "eirp_dbm"), [(566.5e6, 16), (569e6, 20)], ids=["in part", "whole"])
def test_a_microphone_rules_out_television_only_where_all_its_channel_was_seen(tmp_path, centre_hz, eirp_dbm):
    band = synthetic.Band(centre_hz, 2 * (centre_hz - 559.5e6), 0.004).noise().microphone(572.5e6, 10)
    result = sense(saved(band, tmp_path), false_alarm=1e-5)
    assert [signal.kind for signal in result.channel(31).signals] == ["microphone"]
    assert result.channel(30).max_eirp_dbm == eirp_dbm


def test_meeting_the_rules_by_the_pilot_is_not_claimed_for_all_television(cli, tmp_path):
    said = " ".join(cli("sense", scene(tmp_path), "--channels", "28", "--dwell", "10ms").out.split())
    assert (
        "short of the -114 for TV in the rules: it meets the -114 for ATSC 1.0, but not for ATSC 3.0" in said
    )
    assert "would reach the thresholds" in said


@pytest.mark.parametrize(
    ("name", "content", "fix"),
    [
        pytest.param("x_567M_2400k.cu8.gz", b"\x1f\x8b", "Unpack them first, to x_567M_2400k.cu8", id="gzip"),
        pytest.param("room.toml", SCENE.encode(), "Name it as sim:.*room.toml", id="scene"),
        pytest.param("capture.cu8", bytes(100), "Add frequency_hz=.* sample_rate_hz=", id="bare name"),
    ],
)
def test_a_file_that_is_nearly_a_source_gets_its_fix(tmp_path, name, content, fix):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=fix):
        sense(tmp_path / name)


def test_a_recording_that_misses_the_pilot_says_where_to_tune(tmp_path):
    def sensed(frequency_hz):
        made = record(
            "sim", output=tmp_path / "x", frequency_hz=frequency_hz, duration_s=0.01, overwrite=True
        )
        return sense(made.path)

    (hint,) = sensed(569e6).warnings
    assert "never show it vacant" in hint
    assert hint.endswith("at 566.8M.")
    assert sensed(566.8e6).channel(30).signals[0].kind == "atsc"


def test_the_level_column_reaches_the_scan(cli, tmp_path):
    rows = (
        f"{mhz},-100.{at % 7},{level}\n" for at, (mhz, level) in enumerate(zip(*Band().sweep(), strict=True))
    )
    (tmp_path / "two.csv").write_text("MHz,Trace 1 (dBm),Trace 2 (dBFS)\n" + "".join(rows))
    assert "--level-column" in cli("sense", tmp_path / "two.csv").err
    assert cli("sense", tmp_path / "two.csv", "--level-column", "3", "--json").json["unit"] == "dBFS"


def test_the_uk_has_the_european_plan_and_a_channel_may_be_written_out(scan):
    assert sense(scan, plan="uk").channel("35").low_hz == 582e6


def test_a_damaged_profile_says_how_to_do_without_it(monkeypatch, tmp_path):
    monkeypatch.setenv("WSRADIO_HOME", str(tmp_path))
    with open_radio("sim") as radio:
        path = save_profile(profile_to_update(radio.info))
    path.write_text("{")
    with pytest.raises(InputError, match="delete the file, and calibrate"):
        sense("sim")


FAINT_SCENE = """
version = 1
radios = [{ name = "dongle", flaws = { stray_spurs_per_mhz = false } }]
microphones = [{ frequency_mhz = 533.1, level_dbm = -122 }, { frequency_mhz = 551.3, level_dbm = -107 }]
"""


@pytest.fixture
def faint_scene(tmp_path):
    """An uncalibrated dongle: a faint microphone in 24, a clock harmonic in 26, and a microphone in 27."""
    (tmp_path / "faint.toml").write_text(FAINT_SCENE)
    return f"sim:{tmp_path / 'faint.toml'}", "--channels", "24-27", "--dwell", "20ms"


def test_a_faint_signal_occupies_its_channel_and_leaves_it_usable(cli, faint_scene):
    found = cli("sense", *faint_scene, "--json").json
    assert by_number(found, "state") == {24: "occupied", 25: "vacant", 26: "vacant", 27: "occupied"}
    assert [[s["faint"] for s in signals] for signals in by_number(found, "signals").values()] == [
        [True],
        [],
        [],
        [False],
    ]
    assert [spur["frequency_mhz"] for spur in by_number(found, "spurs")[26]] == [547.2]
    assert (spans(found), by_number(found, "max_eirp_dbm")[25], found["warnings"]) == ([(530, 548)], 20, [])
    assert (found["faint_below_dbm"], found["assumed_noise_figure_db"]) == (-110, 12)
    protected = cli("sense", *faint_scene, "--protect-faint", "--json").json
    assert (spans(protected), by_number(protected, "signals")) == ([(536, 548)], by_number(found, "signals"))


def test_the_table_shows_a_channel_with_a_faint_signal_as_free(cli, faint_scene):
    out = " ".join(cli("sense", *faint_scene).out.split())
    assert re.search(r"24 530-536 free .{,20} mW faint signal at 533\.\d\d MHz", out)
    assert "under -110 dBm, even if the receiver's noise figure is 12 dB" in out
    assert "own spurs, and left out: 547.2 MHz" in out
    assert "24 530-536 occupied" in " ".join(cli("sense", *faint_scene, "--protect-faint").out.split())


@pytest.mark.parametrize("protect_faint", [False, True])
def test_a_watch_does_not_hold_a_channel_back_for_a_faint_signal(faint_scene, protect_faint):
    results = watch(faint_scene[0], channels=24, dwell_s=0.02, count=2, protect_faint=protect_faint)
    assert [result.channel(24).usable for result in results] == [not protect_faint] * 2


def test_verbose_says_where_the_time_went(cli, scan):
    outcome = cli("sense", "sim", "--channels", "24", "--verbose", "--json")
    seconds = {name: float(value) for name, value in re.findall(r"  (\w+) +([\d.]+) s", outcome.err)}
    # Four hops and a second tuning of 50 ms, and four of 4 ms. The simulated dongle settles in 5 ms.
    assert (list(seconds), "9 tunings" in outcome.err) == (
        ["tuning", "settling", "capturing", "computing"],
        True,
    )
    assert (seconds["settling"], seconds["capturing"]) == pytest.approx((0.045, 0.266), abs=0.006)
    assert outcome.json == cli("sense", "sim", "--channels", "24", "--json").json
    assert "reading and judging the scan" in cli("sense", scan, "--verbose").err


@pytest.mark.parametrize(
    ("unit", "peak", "usable"), [("dBm", -118, True), ("dBm", -108, False), ("dB", -118, False)]
)
def test_a_scan_has_faint_signals_only_in_dbm(unit, peak, usable):
    hz = np.arange(560e6, 578e6, 25e3)
    levels = np.random.default_rng(0).normal(-126, 0.2, len(hz))
    levels[hz == 569e6] = peak
    found = sense((hz, levels), level_unit=unit, rbw_hz=25e3).channel(30)
    assert (found.state, [signal.faint for signal in found.signals], found.usable) == (
        "occupied",
        [usable],
        usable,
    )
