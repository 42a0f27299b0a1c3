"""The FCC's and ETSI's limits. Expected margins are worked out from the rules' tables."""

import json
import math

import numpy as np
import pytest

from measure.masks.library import MASKS
from measure.masks.max_hold import MaxHoldDetector
from measure.masks.result import describe_outcome
from tests.measure.masks.shapes import noise, shoulders, tone
from wscore.errors import InputError
from wsradio.api.mask import mask

US_30, EU_30 = (566, 572), (542, 550)


def near(value, tolerance=0.06):
    return pytest.approx(value, abs=tolerance)


def by_name(result):
    return {margin.limit: margin for margin in result.margins}


@pytest.fixture
def traced(tmp_path):
    """Check a trace of 100 kHz bins. `powers` maps ranges in MHz to their total dBm, `spots` MHz to dBm."""

    def check(powers, around_dbm, span_mhz, spots=None, unit="dBm", **options):
        mhz = np.arange(span_mhz[0] + 0.05, span_mhz[1], 0.1)
        levels = np.full(len(mhz), float(around_dbm))
        for (low, high), dbm in powers.items():
            levels[(mhz > low) & (mhz < high)] = dbm - 10 * math.log10((high - low) * 10)
        for at_mhz, dbm in (spots or {}).items():
            levels[np.abs(mhz - at_mhz).argmin()] = dbm
        rows = "".join(f"{f:.2f},{level:.3f}\n" for f, level in zip(mhz, levels, strict=True))
        (tmp_path / "t.csv").write_text(f"Frequency (MHz),Level ({unit})\n{rows}")
        return mask(tmp_path / "t.csv", **{"channel": 30, "rbw_hz": 100e3} | options)

    return check


@pytest.mark.parametrize(
    ("eirp_dbm", "gain_db", "limits_dbm"),
    [
        (36, None, (30, 12.6, -42.8)),
        (36, 3, (30, 12.6, -42.8)),
        (36, 11, (25, 7.6, -42.8)),
        (22, 8, (14, -3.4, -54.8)),
        (37, 11, (29, 11.6, -42.8)),
        (40, 10, (30, 12.6, -42.8)),
        (42.04, 12, (30, 12.6, -42.8)),
        (41, 15, (27, 9.6, -42.8)),
    ],
)
def test_a_fixed_device_pays_for_antenna_gain(traced, eirp_dbm, gain_db, limits_dbm):
    result = traced(
        {US_30: 28}, -70, (560, 578), mask="fcc-fixed", eirp_dbm=eirp_dbm, antenna_gain_db=gain_db
    )
    found = [by_name(result)[name] for name in ("channel power", "in-band density", "upper side")]
    assert [margin.allowed for margin in found] == [near(dbm) for dbm in limits_dbm]
    assert result.margin_db == near(limits_dbm[0] - 28)
    assert result.verdict == ("pass" if limits_dbm[0] > 28 else "fail")
    assert bool(result.mask.unverified) == (eirp_dbm > 40)


def test_the_clause_and_the_strictest_reading_are_named(traced):
    result = traced({US_30: 28}, -45, (560, 578), mask="fcc-fixed", eirp_dbm=36, antenna_gain_db=11)
    assert by_name(result)["channel power"].clause == "47 CFR 15.709(b)(1), (c)"
    assert any("strictest" in note and "-2.8 dB" in note for note in result.notes)


@pytest.mark.parametrize("name", [*MASKS.names, "paper"])
def test_every_built_in_limit_has_a_clause(traced, name):
    band = EU_30 if "etsi" in name else US_30
    result = traced({band: 15}, -80, (510, 610), mask=name, eirp_dbm=20 if name == "fcc-fixed" else None)
    assert {bool(margin["clause"]) for margin in result.to_json()["margins"]} == {True}


def test_antenna_gain_adds_to_a_portable_devices_eirp(traced):
    result = traced({US_30: 14}, -62, (555, 583), mask="fcc-portable-40mw", antenna_gain_db=3)
    margins = {name: margin.margin_db for name, margin in by_name(result).items()}
    assert (result.verdict, margins["channel power"]) == ("fail", near(-1))
    assert (margins["lower side"], margins["above, 216-960 MHz"]) == (near(2.2), near(9.8))


@pytest.mark.parametrize(
    ("at_mhz", "microvolts_per_m"), [(60, 100), (150, 150), (400, 200), (580, 200), (980, 500), (1138, 500)]
)
def test_the_general_limit_holds_as_far_as_a_trace_goes(traced, at_mhz, microvolts_per_m):
    limit_dbm = 10 * math.log10((microvolts_per_m * 1e-6 * 3) ** 2 / 30) + 30
    span_mhz = min(at_mhz - 10, 555), max(at_mhz + 10, 583)
    result = traced({US_30: 15}, -90, span_mhz, {at_mhz: -38}, mask="fcc-portable-40mw")
    assert (result.verdict, result.margin_db) == ("fail", near(limit_dbm + 38, 0.1))
    assert result.worst_frequency_hz == near(at_mhz * 1e6, 100e3)
    assert min(result.margins, key=lambda margin: margin.margin_db).clause == "47 CFR 15.209"
    assert np.array(result.checked_hz) / 1e6 == near(np.array([span_mhz]), 0.1)


def test_noise_over_1_ghz_is_read_in_1_mhz(traced, tmp_path):
    result = traced({US_30: 15, (1130, 1140): -29}, -90, (555, 1150), mask="fcc-portable-40mw")
    assert (result.verdict, result.margin_db) == ("fail", near(-41.2 + 39))
    result.plot(tmp_path / "wide.svg")
    assert "the power is in 1 MHz" in (tmp_path / "wide.svg").read_text()


def test_a_forgotten_loss_is_named_with_the_margin_at_the_classs_power(cli):
    command = ("mask", "sim:lab", "--channel=21", "--mask=fcc-portable-40mw", "--dwell=10ms")
    verdict, *beside = cli(*command).out.splitlines()[:3]
    assert verdict.startswith("PASS")
    assert "--loss" in " ".join(beside)
    found = cli(*command, "--json").json
    assert "--loss" in found["warnings"][0]
    true = cli(*command, f"--loss={16 - found['channel_power']}", "--json").json
    assert (true["verdict"], true["warnings"], true["margin_at_class_power_db"]) == ("fail", [], None)
    assert found["margin_at_class_power_db"] == near(true["margin_db"], 0.7)


def test_the_margin_at_the_classs_power(traced):
    result = traced({US_30: -14}, -80, (560, 578), mask="fcc-portable-40mw")
    assert (result.verdict, result.low_power.margin_db) == ("pass", near(-56.8 + 50))
    assert traced({US_30: 12}, -80, (560, 578), mask="fcc-portable-40mw").warnings == ()
    assert traced({US_30: -14}, -95, (560, 578)).low_power is None


@pytest.mark.parametrize(
    ("number", "aclr_db"),
    [(1, (74, 79, 84)), (2, (74, 74, 74)), (3, (64, 74, 84)), (4, (54, 64, 74)), (5, (43, 53, 64))],
)
def test_etsi_classes(traced, number, aclr_db):
    result = traced({EU_30: 20}, -68, (500, 600), mask=f"etsi-class-{number}", plan="eu")
    for name, ratio_db in zip(("1", "2", "3 and beyond"), aclr_db, strict=True):
        for side in "-+":
            assert by_name(result)[f"channel {side}{name}"].margin_db == near(20 - ratio_db + 68)
    assert (result.verdict, result.margin_db, result.warnings) == ("pass", near(88 - aclr_db[2]), ())


def test_the_etsi_floor(traced):
    weak = traced({EU_30: -10}, -87, (510, 580), mask="etsi-class-1")
    assert (weak.verdict, weak.margin_db, weak.low_power.margin_db) == ("pass", near(3), near(-94 + 87))
    assert "loss_db" in weak.warnings[0]
    assert traced({EU_30: -10}, -87, (510, 580), mask="etsi-class-1", antenna_gain_db=5).margin_db == near(-2)


@pytest.mark.parametrize(
    ("channel", "band", "around_db", "verdict"),
    [(30, EU_30, -90, "pass"), (30, EU_30, -80, "inconclusive"), (21, (470, 478), -90, "inconclusive")],
)
def test_etsi_without_a_calibration(traced, channel, band, around_db, verdict):
    result = traced({band: 0}, around_db, (440, 580), unit="dB", mask="etsi-class-3", channel=channel)
    assert (result.verdict, result.margin_db) == (verdict, near(-84 - around_db))
    assert [reason.code for reason in result.reasons] == ["uncalibrated"] * (verdict != "pass")


def test_bonded_channels_each_set_the_limits_beside_them(traced):
    result = traced({EU_30: 20, (550, 558): 14}, -68, (510, 590), mask="etsi-class-4", channel="30-31")
    found = by_name(result)
    assert (found["channel -1"].allowed, found["channel +1"].allowed) == (near(20 - 54), near(14 - 54))
    assert result.margin_db == near(14 - 74 + 68)


def test_between_two_channels_the_nearer_counts_and_then_the_weaker(traced):
    result = traced({EU_30: 20, (574, 582): 14}, -68, (510, 610), mask="etsi-class-4", channel="30,34")
    between = [margin.allowed for margin in result.margins if margin.limit.startswith("between")]
    assert between == [near(20 - 54), near(14 - 64), near(14 - 54)]
    assert result.verdict == "pass"


@pytest.mark.parametrize(
    ("at_mhz", "limit_dbm"), [(300, -36), (465, -36), (700, 20 - 74), (800, -54), (900, -36)]
)
def test_etsi_limits_across_the_band_and_outside_it(traced, at_mhz, limit_dbm):
    span_mhz = min(at_mhz - 5, 440), max(at_mhz + 5, 510)
    result = traced({(470, 478): 20}, -80, span_mhz, {at_mhz: -33}, mask="etsi-class-4", channel=21)
    assert (result.verdict, result.margin_db) == ("fail", near(limit_dbm + 33))


def test_the_databases_limit_is_for_each_channel(traced):
    powers = {EU_30: 20, (550, 558): 23}
    result = traced(powers, -80, (510, 590), mask="etsi-class-4", channel="30-31", eirp_dbm=21)
    assert (result.verdict, result.margin_db) == ("fail", near(-2))


@pytest.mark.parametrize(("span_mhz", "codes", "margin_db"), [(40, ["not-covered"], 14), (50, [], 4)])
def test_etsi_needs_every_ratio_of_its_table_to_pass(traced, span_mhz, codes, margin_db):
    result = traced({EU_30: 20}, -68, (546 - span_mhz / 2, 546 + span_mhz / 2), mask="etsi-class-3")
    assert ([reason.code for reason in result.reasons], result.margin_db) == (codes, near(margin_db))
    assert f"margin +{margin_db}.0 dB" in describe_outcome(result)


@pytest.mark.parametrize(
    ("name", "band", "span_mhz", "verdict", "margin_db"),
    [("fcc-fixed", US_30, (560, 578), "pass", 2.2), ("etsi-class-3", EU_30, (534, 558), "inconclusive", 1)],
)
def test_a_trace_that_ends_on_a_border_is_not_held_to_the_limit_past_it(
    traced, name, band, span_mhz, verdict, margin_db
):
    points_on_border = span_mhz[0] - 0.05, span_mhz[1] + 0.05
    result = traced({band: 20}, -45, points_on_border, mask=name, eirp_dbm=36)
    assert (result.verdict, result.margin_db) == (verdict, near(margin_db, 0.1))


@pytest.mark.parametrize(("spots", "verdict"), [({}, "pass"), ({581.05: -35}, "fail")])
def test_a_receivers_floor_over_the_general_limit_leaves_it_unchecked(traced, tmp_path, spots, verdict):
    options = {"mask": "fcc-fixed", "eirp_dbm": 36}
    traced({}, -46, (554, 584), **options)
    quiet = (tmp_path / "t.csv").rename(tmp_path / "off.csv")
    result = traced({US_30: 26}, -46, (554, 584), spots, noise=quiet, **options)
    assert result.verdict == verdict
    if verdict == "pass":
        assert result.margin_db == near(-42.8 + 46)
        assert np.array(result.checked_hz) / 1e6 == near(np.array([(560, 578)]))
        assert "not checked" in result.warnings[0]


def recorded(samples, name):
    # A power of 1 in each 100 kHz is 20 dBm in 8 MHz.
    return mask(samples, frequency_hz=546e6, sample_rate_hz=64e6, full_scale_dbm=0.97, mask=name)


@pytest.fixture(scope="module")
def flat_signal():
    return noise(shoulders(-68.97, 4e6), 64e6, 0.016)


def test_a_steady_recording_reads_its_mean_under_max_hold(flat_signal):
    result = recorded(flat_signal, "etsi-class-3")
    assert (result.verdict, result.margin_db, result.channel_power) == ("pass", near(4, 0.6), near(20))


def test_max_hold_keeps_no_chance_rise_of_steady_noise_at_a_sharp_edge(flat_signal):
    detector, density = MaxHoldDetector(64e6, 10e3, 100e3), np.ones(1 << 16)
    detector.add(flat_signal.astype(np.complex64))
    assert np.array_equal(detector.held(density), density)


@pytest.mark.parametrize(("start_s", "on_s"), [(0.0, 0.008), (0.008, 0.008), (0.0042, 0.002), (0.014, 0.002)])
def test_max_hold_reads_an_intermittent_spur_at_its_full_level(flat_signal, start_s, on_s):
    time_s = np.arange(len(flat_signal)) / 64e6
    ramp = np.clip(np.minimum(time_s - start_s, start_s + on_s - time_s) / 1e-4, 0, 1)
    result = recorded(flat_signal + ramp * tone(-13e6, -40.97, len(ramp), 64e6), "etsi-class-4")
    assert (result.verdict, result.margin_db) == ("fail", near(20 - 64 + 40, 0.3))


def test_max_hold_over_the_sweeps_of_a_log(tmp_path):
    def sweep(second, spur_dbm):
        levels = [0.97 if 320 <= n < 400 else spur_dbm if n == 600 else -80 for n in range(720)]
        return f"2024-01-01, 10:00:0{second}, 510000000, 582000000, 100000, 8, {str(levels)[1:-1]}\n"

    (tmp_path / "log.csv").write_text("".join(sweep(n, -51 if n == 2 else -80) for n in range(8)))
    result = mask(tmp_path / "log.csv", channel=30, mask="etsi-class-4", full_scale_dbm=0, rbw_hz=100e3)
    assert (result.verdict, result.margin_db) == ("fail", near(-3))


@pytest.fixture
def lab(tmp_path):
    """A scene with a calibrated receiver, and the transmitters that are given."""

    def source(*transmitters):
        radios = [{"name": "analyser", "model": "wideband", "calibrated": True}]
        placed = [{"name": f"t{n}", "position_m": [10, 0]} | entry for n, entry in enumerate(transmitters)]
        (tmp_path / "s.json").write_text(json.dumps({"radios": radios, "transmitters": placed}))
        return f"sim:{tmp_path / 's.json'}"

    return source


def test_a_live_radio_sweeps_as_far_as_it_is_asked(lab):
    source = lab({"frequency_mhz": 569, "power_dbm": 15}, {"frequency_mhz": 605, "power_dbm": -20})
    options = {"channel": 30, "mask": "fcc-portable-40mw", "loss_db": 47.5, "dwell_s": 0.004}
    assert mask(source, **options).verdict == "pass"
    result = mask(source, **options, reach_hz=40e6)
    # The second signal has -20 dBm in 5.4 MHz, which is -37.3 dBm in 100 kHz, and 0.5 dB more path loss.
    assert (result.verdict, result.margin_db) == ("fail", near(-49.2 + 37.8, 1.2))


def test_a_live_radio_measures_between_two_channels(lab):
    channels = [{"frequency_mhz": mhz, "power_dbm": dbm} for mhz, dbm in ((546, 16), (562, 10))]
    source = lab(*channels, {"frequency_mhz": 554, "power_dbm": -15})
    result = mask(source, channel="30,32", mask="etsi-class-4", loss_db=47.2, dwell_s=0.002)
    # -15 dBm in 5.4 MHz is -32.3 dBm in 100 kHz, and the weaker channel allows 10 - 54.
    between = by_name(result)["between, 550-558 MHz"]
    assert (between.violated, between.margin_db) == (True, near(-44 + 32.3, 1.5))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("channel_mhz = 8", "", "Give channel_mhz"),
        ('reference = "channel"', 'reference = "total"', "apply only with"),
        ("[470, 790]", "[790, 470]", "does not rise"),
        ("high_mhz = 862", "high_mhz = 900", "overlap"),
        ("level_dbm = -54", "level_dbm = -54, rbw_khz = 10", "narrower RBW"),
    ],
)
def test_faults_in_the_further_limits_of_a_mask_file(traced, tmp_path, old, new, message):
    (tmp_path / "m.toml").write_text(MASKS.locate("etsi-class-3").read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        traced({EU_30: 20}, -68, (510, 580), mask=tmp_path / "m.toml")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mask": "fcc-2008", "antenna_gain_db": 6}, "does not depend on the antenna"),
        ({"mask": "fcc-fixed", "eirp_dbm": 43}, "from 16 to 42"),
        ({"mask": "fcc-sensing-only", "antenna_gain_db": math.nan}, "antenna_gain_db"),
        ({"mask": "fcc-sensing-only", "reach_hz": 20e6}, "live radio"),
        ({"mask": "etsi-class-1", "plan": "au"}, "whole channels of 8 MHz"),
        ({"mask": "etsi-class-1", "width_hz": 5e6}, "whole channels of 8 MHz"),
        ({"mask": "etsi-class-1", "channel": None, "centre_hz": 434e6}, "from 470 MHz to 790 MHz"),
    ],
)
def test_options_that_do_not_fit_the_mask(traced, options, message):
    with pytest.raises(InputError, match=message):
        traced({US_30: 15}, -80, (560, 578), **options)
