"""The judge, on scans of many shapes whose truth is known because they were made from it."""

import json

import numpy as np
import pytest

from measure.plans import load_plan
from measure.scans.formats.reader import read_scan
from measure.scans.scan import Scan
from measure.scans.verdict import COARSE, fits_better, judge_scan
from measure.sensing.config import SensingConfig
from tests.measure.scans.synthetic import EU, INSTRUMENTS, US, Band, findings_of, having, rtl_power_text

on_every_instrument = pytest.mark.parametrize("instrument", INSTRUMENTS.values(), ids=INSTRUMENTS)
STATIONS = {15: 12, 16: 35, 19: 9, 22: 40, 23: 20, 24: 28, 30: 15, 36: 22}


def with_stations(band, stations=STATIONS, kind="atsc"):
    for number, snr_db in stations.items():
        band.tv(number, snr_db, kind, echo=0.3, shoulder_db=-45)
    return band


def assert_only(findings, occupied):
    assert having(findings, "occupied") == set(occupied)
    assert not having(findings, "unknown")


@on_every_instrument
@pytest.mark.parametrize(
    "shape",
    [
        lambda b: b,
        lambda b: b.slope(12),
        lambda b: b.slope(-12),
        lambda b: b.step(551, 4),
        lambda b: b.scallop(2.4, 5),
    ],
    ids=["level", "rising", "falling", "stepped", "scalloped"],
)
def test_stations_on_any_floor(instrument, shape):
    assert_only(with_stations(shape(Band())).judge(**instrument), STATIONS)


@on_every_instrument
@pytest.mark.parametrize("rise_db", [0, 15])
def test_an_empty_band(instrument, rise_db):
    assert_only(Band(seed=1).slope(rise_db).judge(**instrument), [])


@on_every_instrument
@pytest.mark.parametrize("kind", ["ofdm", "brick"])
def test_one_vacant_channel_in_a_full_band(instrument, kind):
    stations = {number: 15 + 7 * number % 20 for number in range(14, 37) if number != 27}
    assert_only(with_stations(Band(), stations, kind).judge(**instrument), stations)


@on_every_instrument
@pytest.mark.parametrize("kind", ["atsc", "ofdm", "brick"])
def test_a_full_band_has_no_vacant_channel(instrument, kind):
    for seed in range(3):
        band = Band(seed=seed)
        with_stations(band, {number: band.rng.uniform(15, 40) for number in band.numbers}, kind)
        assert not having(band.judge(**instrument), "vacant")


@on_every_instrument
def test_nor_has_a_band_of_equal_stations(instrument):
    band = Band(EU, 21, 40)
    for number in band.numbers:
        band.tv(number, 25, "ofdm")
    assert not having(band.judge(**instrument), "vacant")


@pytest.mark.parametrize(
    ("name", "unit", "warns"),
    [("coarse handheld", "dB", True), ("coarse handheld", "dBm", False), ("fine bins", "dB", False)],
)
def test_an_empty_band_that_could_be_a_full_one_says_so(name, unit, warns):
    mhz, levels = Band(last=19).sweep(**INSTRUMENTS[name])
    findings = judge_scan(
        Scan("test", unit, mhz * 1e6, levels, levels, levels[None]), US, US.select([15]), SensingConfig()
    )
    assert findings.channels[0].state == "vacant"
    assert any("equal strength" in warning for warning in findings.warnings) == warns


def test_a_microphone_does_not_clear_its_channel_of_television():
    assert Band().signal(540.35, 20).judge("dBm", floor=-105)[25].reason == ""
    finding = Band().signal(540.35, 20).judge("dBm", floor=-60)[25]
    assert (finding.state, "too high" in finding.reason) == ("occupied", True)


def test_the_weakest_of_a_few_stations_is_known_by_its_fades():
    band = Band(last=16).tv(14, 45, "brick").tv(15, 20, "brick", echo=0.5).tv(16, 45, "brick")
    assert band.judge(step_mhz=0.1)[15].state != "vacant"


def test_a_shoulder_from_beyond_the_scan_is_no_signal():
    band = Band(last=18).tv(14, 55, "brick", shoulder_db=-49).tv(17, 20)
    findings = band.judge(keep=lambda mhz: mhz >= 476, **INSTRUMENTS["whole decibels"])
    assert having(findings, "vacant") == {15, 16, 18}


def test_a_flat_trace_too_high_for_noise_is_unknown():
    assert having(Band().judge("dBm", floor=-60), "unknown") == set(range(14, 37))
    assert_only(Band().judge("dBm", floor=-105), [])


def test_spectrum_beside_the_plan_shows_that_the_band_is_raised():
    mhz = np.arange(455.05, 530, 0.1)
    levels = np.where(mhz > 470, -20.0, -45.0) + np.random.default_rng(0).normal(0, 0.3, len(mhz))
    findings = findings_of(Scan("test", "dB", mhz * 1e6, levels, levels, levels[None]), US, range(14, 24))
    assert_only(findings, range(14, 24))


def test_a_station_under_the_noise_shows_by_its_edges():
    assert_only(Band().tv(20, -2, "ofdm").judge(averages=2000), [20])


def test_a_strong_station_leaves_its_neighbours_vacant():
    assert_only(Band().tv(25, 55, shoulder_db=-47).judge(**INSTRUMENTS["whole decibels"]), [25])


def test_kinds_and_places():
    band = Band().tv(15, 20).tv(17, 20, "ofdm").signal(540.35, 20).signal(563, 12, 2)
    findings = band.signal(579.25, 40, 0.03).signal(583.75, 30, 0.03).signal(596, 20).judge(step_mhz=0.025)
    kinds = {
        n: [signal.kind for signal in finding.signals] for n, finding in findings.items() if finding.signals
    }
    assert kinds == {
        15: ["atsc"],
        17: ["wideband"],
        25: ["microphone"],
        29: ["wideband"],
        32: ["analog-tv"],
        34: ["microphone"],
        35: ["microphone"],
    }
    assert findings[25].signals[0].frequency_hz == pytest.approx(540.35e6, abs=25e3)


def test_the_level_is_the_power_in_the_channel():
    findings = Band().tv(20, 30, "brick").judge("dBm", step_mhz=0.1, floor=-110)
    assert findings[20].level == pytest.approx(-110 + 30 + 10 * np.log10(60), abs=0.3)
    assert findings[21].level == pytest.approx(-110 + 10 * np.log10(60), abs=0.3)


@pytest.mark.parametrize("name", ["fine bins", "noisy handheld", "unaveraged"])
def test_signals_at_the_stated_sensitivity_are_found(name):
    instrument = INSTRUMENTS[name]
    stated = Band().judge(**instrument)[25]
    noise_in = lambda mhz: -105 + 10 * np.log10(mhz / instrument.get("rbw_mhz", instrument["step_mhz"]))  # noqa: E731
    found = []
    for seed in range(4):
        band = Band(seed=seed)
        for number in (16, 22, 28, 34):
            band.tv(number, stated.tv_sensitivity - noise_in(6), "brick")
        for centre_mhz in (503.13, 538.47, 575.9):
            band.signal(centre_mhz, stated.microphone_sensitivity - noise_in(0.2), 0.2)
        findings = band.judge(**instrument)
        found += [findings[number].state == "occupied" for number in (16, 22, 28, 34, 19, 25, 31)]
    assert np.mean(found) >= 0.85


def test_a_coarse_scan_says_what_it_could_have_missed():
    finding = Band().judge(step_mhz=2)[20]
    assert (finding.state, finding.microphone_sensitivity, finding.reason) == ("vacant", None, COARSE)
    assert not having(Band().judge(step_mhz=3), "vacant")


def test_one_unaveraged_coarse_sweep_is_too_noisy():
    findings = Band().tv(20, 30).judge(step_mhz=1, averages=1)
    assert having(findings, "occupied") == {20}
    assert not having(findings, "vacant")
    assert "too noisy" in findings[30].reason


def test_part_of_a_channel_is_unknown_unless_it_holds_a_signal():
    def scanned(mhz):
        return (mhz > 473) & (mhz < 605) & (np.abs(mhz - 521) > 1) & (np.abs(mhz - 557) > 3.05)

    findings = Band().tv(36, 20).judge(keep=scanned)
    assert having(findings, "unknown") == {14, 22, 28}
    assert having(findings, "occupied") == {36}


def log_findings(tmp_path, sweeps, numbers=range(14, 22)):
    (path := tmp_path / "log.csv").write_text(rtl_power_text(sweeps, bins=16))
    return findings_of(read_scan(path), US, numbers)


def test_signals_that_come_and_go_in_a_long_log(tmp_path):
    quiet, loud, faint = Band(last=21), Band(last=21).signal(485.1, 15), Band(last=21).tv(19, 1, "brick")
    bands = [quiet] * 400 + [loud] + [quiet] * 500 + [faint] * 60 + [quiet] * 200
    findings = log_findings(tmp_path, (band.sweep(0.2, averages=4) for band in bands))
    assert_only(findings, [16, 19])
    assert findings[16].reason == "in some sweeps only"


def test_a_spike_in_every_hop_is_the_receivers_own(tmp_path):
    mhz, levels = Band().scallop(1.6, 5).signal(540.4, 20).sweep(0.1)
    levels[8::16] += np.random.default_rng(0).uniform(8, 12, len(levels[8::16]))
    assert_only(log_findings(tmp_path, [(mhz, levels)], range(14, 36)), [25])


def test_the_wrong_plan_is_noticed():
    mhz, levels = with_stations(Band(EU, 21, 40), {23: 20, 26: 30, 32: 12, 35: 25}, "ofdm").sweep()
    scan = Scan("test", "dB", mhz * 1e6, levels, levels, levels[None])
    assert fits_better(scan, US, EU)
    assert not fits_better(scan, EU, US)


def test_every_labelled_channel_of_the_field_scans(shared):
    expected = json.loads((shared / "field/expected.json").read_text())
    labelled = {name: labels for name, labels in expected.items() if labels.get("occupied")}
    assert len(labelled) >= 4
    for name, labels in labelled.items():
        numbers = labels["occupied"] + labels["vacant"]
        findings = findings_of(read_scan(shared / "field" / name), load_plan(labels["plan"]), numbers)
        assert_only(findings, labels["occupied"])


@pytest.mark.parametrize(
    "instrument", [*INSTRUMENTS.values(), {"step_mhz": 1, "rbw_mhz": 1, "averages": 300}]
)
@pytest.mark.parametrize(("width_mhz", "snr_db"), [(0.15, 25), (1.2, 12), (2, 9)])
def test_a_carrier_on_a_channel_edge_occupies_both_channels(instrument, width_mhz, snr_db):
    band = Band(first=14, last=23, seed=1).tv(22, 15).signal(500, snr_db, width_mhz)
    assert having(band.judge(**instrument), "occupied") == {18, 19, 22}
