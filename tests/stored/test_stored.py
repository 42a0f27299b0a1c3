"""What users have stored must open in every later release. Add files here; never change those that are."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import wsradio
from measure.plans import load_plan
from measure.rules import load_rules
from measure.selftest.report import SelfTestReport
from tests.support import ROOT
from tests.wsradio.network.sites import free_address
from wscore.files.documents import read_document
from wsradio.network.site import read_site


@pytest.fixture
def v1(tmp_path, monkeypatch):
    folder = shutil.copytree(Path(__file__).with_name("v1"), tmp_path / "v1")
    monkeypatch.setenv("WSRADIO_HOME", str(folder))
    return folder


@pytest.mark.filterwarnings("ignore:.*Calibrate it again")
def test_a_profile_is_found_and_applied_and_a_recording_keeps_it(v1):
    with wsradio.open_radio("sim:bench#dongle") as radio:
        radio.tune(576.5e6, gain_db=40.2)
        live, true_dbm = radio.capture(1e-4), radio.front_end.input_dbm_at_full_scale(576.5e6, 40.2)
    with wsradio.open_radio(v1 / "recording") as recording:
        played = recording.capture(1.0)
    assert (len(played.samples), played.gain_db, played.simulated) == (240, 40.2, True)
    for known in (live.calibration, played.calibration):
        assert known.dbm_at_full_scale == pytest.approx(true_dbm, abs=0.5)
        assert known.clock_error_ppm == pytest.approx(28, abs=0.5)
        assert known.noise_dbfs_per_hz is not None
        assert [spur.frequency_hz for spur in known.spurs] == pytest.approx([576e6], abs=50)


def test_a_model_predicts_what_its_terms_add_up_to(v1):
    terms = json.loads((v1 / "model.json").read_text())
    expected_db = terms["intercept_db"] + 10 * terms["distance_exponent"] + 30 * terms["frequency_exponent"]
    loss_db = wsradio.read_model(v1 / "model.json").loss_db(10, 1000e6, {"Walls": 1})
    assert loss_db == pytest.approx(expected_db + terms["wall_loss_db"]["Walls"])


def test_a_controller_takes_up_its_site_and_state(v1):
    with closing(sqlite3.connect(v1 / "site.sqlite")) as state:
        state.executescript((v1 / "state.sql").read_text())
        before = state.execute("SELECT * FROM audit").fetchall()
    site = v1 / "site.toml"
    site.write_text(site.read_text().replace("7546", "0").replace("tcp://127.0.0.1:7545", free_address()))
    # The saved plan is taken up only while the site's digest stays what it was.
    assert f'["{read_site(site).digest}", ' in (v1 / "state.sql").read_text()
    wsradio.controller(site, duration_s=0.1)
    with closing(sqlite3.connect(v1 / "site.sqlite")) as state:
        after = state.execute("SELECT * FROM audit").fetchall()
    assert after[: len(before)] == before
    assert "3 APs holding grants" in after[len(before)][-1]


def test_rules_keep_their_channels_and_still_need_sensing(v1):
    rules, channel = load_rules(v1 / "rules.toml"), load_plan("us").channel(14)
    assert (rules.closed_because(channel, sensing_only=True), rules.database_only) == ("", False)
    assert rules.eirp_limit_dbm(channel, device="fixed") == 20


def test_a_mask_keeps_its_classes(v1):
    trace = ROOT / "examples/analyser-trace.csv"
    result = wsradio.mask(trace, channel=30, rbw_hz=20e3, mask=v1 / "mask.toml", eirp_dbm=24)
    assert [margin.allowed for margin in result.margins] == pytest.approx([0.6, -54.8, -54.8, 18])


def test_saved_tables_are_read_by_the_next_command():
    folder = Path(__file__).with_name("tables-v1")
    problem = wsradio.read_problem(folder / "problem.csv")
    assert [(ap.id, ap.ase) for ap in problem.aps] == [("=Farm", (2.5, 0)), ("hall", (3, 1))]
    assert [space.conflicts for space in problem.whitespaces] == [(("=Farm", "hall"),), ()]
    kept = wsradio.allocate(problem, previous=folder / "grants.csv", repair_only=True)
    assert (kept.change.action, len(kept.grants)) == ("kept", 2)
    model = wsradio.read_model(folder / "model.csv")
    assert model.loss_db(10, 1000e6, {"brick": 2}) == pytest.approx(-28 + 30 + 60 + 2 * 3.5)
    assert wsradio.design(folder / "mask.csv").alpha_db_per_mhz == pytest.approx(2.60, abs=0.01)


def test_a_self_test_report_keeps_its_keys():
    path = Path(__file__).with_name("self-test-v1") / "report.json"
    report = read_document(path, SelfTestReport, version=1)
    assert report.model_dump(mode="json") == json.loads(path.read_text())
