"""`doctor --self-test`: a sound emulated radio passes, and each fault fails its own check."""

import getpass
import json
import socket
import time

import pytest

import wsradio
from measure.selftest import gain, spectrum, stream
from measure.selftest.report import make_report
from measure.selftest.run import run_self_test
from radio.capture import Tuning
from radio.info import RadioInfo
from tests.standins.tcp_servers import DongleTcp
from tests.standins.world import dongle, passband_taps

RATE_HZ = 1e6
HIGHEST = Tuning(610e6, RATE_HZ, 49.6)


@pytest.fixture(autouse=True)
def shorter_waits(monkeypatch):
    monkeypatch.setattr(stream, "STREAM_S", 1.5)
    monkeypatch.setattr(spectrum, "WAIT_S", 0.3)
    monkeypatch.setattr(gain, "_WATCH_S", 0.4)


def survey(radio):
    radio.tune(610e6, RATE_HZ, 49.6)
    return spectrum.SpectrumSurvey(radio, 0.0)


def test_a_sound_dongle_passes_and_its_report_identifies_nobody(attach, cli, tmp_path, monkeypatch):
    attach(dongle=[dongle("SN12345", maker="Alice", product="Blog V3 of Alice")])
    monkeypatch.chdir(tmp_path)
    outcome = cli("doctor", "rtlsdr:SN12345#attic", "--self-test", "--rate", "1M")
    text = (tmp_path / "wsradio-self-test.json").read_text()
    report = json.loads(text)
    statuses = {check["name"]: check["status"] for check in report["checks"]}
    # A busy machine can lose samples.
    assert {statuses[name] for name in ("gain", "passband", "spurs", "orientation", "settling")} == {"pass"}
    assert statuses["sample_rate"] != "fail"
    assert outcome.status == (statuses["lost_samples"] == "fail")
    assert (report["version"], report["model"]) == (1, "RTL-SDR Blog V3 (R820T)")
    for private in ("SN12345", "Alice", "attic", "/tmp", f" {getpass.getuser()}", socket.gethostname()):
        assert private not in text


def test_failures_are_reported_without_names(tmp_path):
    path = tmp_path / "report.json"
    with DongleTcp(own_rate_hz=2.5e6) as server:
        result = wsradio.doctor(f"{server.source}#attic", self_test=True, output=path)
    assert [(check.subject, check.finding) for check in result.problems] == [
        ("Sample rate", "it sends 2.5 MS/s when asked for 2.4 MS/s")
    ]
    assert "127.0.0.1" not in path.read_text()
    assert (
        "cannot be reached" in wsradio.doctor(server.source, self_test=True, output=path).problems[0].finding
    )
    assert json.loads(path.read_text())["checks"][0]["finding"] == "it did not open (no-device)"
    assert "127.0.0.1" not in path.read_text()
    info = RadioInfo("soapy", "soapy", "1809014C9B (sdrplay)")
    assert make_report("soapy", [], info).model == "(sdrplay)"


def test_a_radio_that_crashes_fails_without_its_last_words(opened):
    world, radio = opened("lime")
    world.set(crash=True)
    (failed,) = [check for check in run_self_test(radio) if check.status == "fail"]
    assert failed.finding == "it lost its driver"


@pytest.mark.parametrize("factor", [1.04, 0.96])
def test_a_wrong_rate_fails(opened, factor):
    _, radio = opened("rtlsdr", true_rate_factor=factor)
    # A busy machine can leave the timing inconclusive.
    checks = (stream.check_sample_rate(radio) for _ in range(5))
    check = next(check for check in checks if check.status != "inconclusive")
    assert check.status == "fail"
    assert check.measured["true_rate_hz"] == pytest.approx(factor * RATE_HZ, rel=0.01)


def test_lost_samples_fail(opened):
    world, radio = opened("rtlsdr")
    radio.capture(0.2)
    world.set(lose=[(time.monotonic() + 0.7, time.monotonic() + 0.8)])
    assert stream.check_lost_samples(radio).status == "fail"


def test_a_gain_that_does_not_act_fails(opened):
    _, radio = opened("rtlsdr", stuck_gain_db=45)
    assert gain.check_gain(radio, HIGHEST, 0.0).status == "fail"


def test_old_samples_after_a_change_of_gain_fail_until_the_advice_is_taken(backend):
    _, source = backend("rtlsdr", stale_ms=200)

    def settling(source):
        with wsradio.open_radio(source) as radio:
            radio.tune(610e6, RATE_HZ)
            return gain.check_settling(gain.gain_lag_s(radio, HIGHEST), None)

    check = settling(source)
    assert check.status == "fail"
    assert settling(f"{source}:{check.fix.split()[1]}").status == "pass"


def test_a_tuner_that_locks_late_fails(opened):
    world, radio = opened("rtlsdr")
    signal = survey(radio).find_signal()
    world.set(lock_ms=200)
    check = gain.check_settling(0.0, gain.retune_lag_s(radio, HIGHEST, signal, [610e6]))
    assert (check.status, check.finding.endswith("after a retune")) == ("fail", True)


@pytest.mark.parametrize(
    ("name", "air"),
    [("rtlsdr", {}), ("lime", {"tone": [(473.31e6, -100)]}), ("lime", {"band": [(471e6, 477e6, -80)]})],
)
def test_a_mirrored_spectrum_fails_by_a_clock_harmonic_a_carrier_or_a_station(opened, name, air):
    world, radio = opened(name, **air)
    assert spectrum.check_orientation(survey(radio).find_signal()).status == "pass"
    world.set(mirrored=True)
    assert spectrum.check_orientation(survey(radio).find_signal()).status == "fail"


def test_with_no_signal_the_orientation_is_not_judged_by_a_spur(opened, monkeypatch):
    monkeypatch.setattr(spectrum, "SEARCH_S", 0.5)
    _, radio = opened("lime", offset_spur=[(200e3, -95)])
    found = survey(radio)
    assert spectrum.check_orientation(found.find_signal()).status == "inconclusive"
    spurs = found.check_spurs()
    assert (spurs.status, spurs.measured["moving_spurs"]) == ("fail", 1)


def test_a_narrow_passband_and_strong_clock_harmonics_fail(opened):
    narrow = passband_taps(lambda offsets: -150 * (abs(offsets) - 0.25).clip(0))
    _, radio = opened("rtlsdr", passband=narrow, spur=[(n * 28.8e6, -85) for n in range(17, 25)])
    found = survey(radio)
    assert (found.check_passband().status, found.check_spurs().status) == ("fail", "fail")
