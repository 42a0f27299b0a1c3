import json
import re
import shutil
import sqlite3
from contextlib import closing
from html.parser import HTMLParser

import pytest

import wsradio
from tests.support import ROOT

EXAMPLES, STORED = ROOT / "examples", ROOT / "tests/stored"
HOSTILE = "</title><script>alert(1)</script>"
SECTIONS = ["Equipment", "Calibration", "Method", "Limits"]


class Report(HTMLParser):
    """A report's tags, attributes and text, as a browser would read them."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(html)
        self.text = " ".join(" ".join(text for tag, text in self.texts if tag != "style").split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        if text.strip():
            self.texts.append((self.tags[-1], text.strip()))


def checked(source, *shown):
    """Make a report, and check what all must have."""
    result = wsradio.report(source, title=HOSTILE)
    page = Report(result.html)
    assert {"script", "link"}.isdisjoint(page.tags)
    assert all(link.startswith("data:") for link in page.links)
    assert (("h1", HOSTILE) in page.texts, "figure" in page.tags) == (True, True)
    headings = [text for tag, text in page.texts if tag == "h2" and text in SECTIONS]
    assert (headings, result.html.index('id="answer"') < result.html.index("<h2")) == (SECTIONS, True)
    assert not re.search(r"\b(None|nan)\b", page.text)
    assert [text for text in shown if text not in page.text] == []
    return result


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("results-v1/sense.json", ["5 of 10 channels are usable: 25-26, 29, 31, 33.", "560.000–570.025"]),
        (
            "results-v1/mask.json",
            ["Pass: 566-572 MHz against fcc-2008, with a margin of +2.8 dB.", "62.7 dB"],
        ),
        ("results-v1/pathloss.json", ["(exponent 3.22)", "2.73 to 3.71", "simulated"]),
        ("tables-v1/mask.csv", ["against", "lower side"]),
        ("v1/model.json", ["A saved model"]),
        ("tables-v1/model.csv", ["A saved model"]),
        (
            "log-v1/occupancy.csv",
            ["Channel 24 stayed free the whole time.", "530.000–539.925", "Not allowed: 37"],
        ),
        (
            "log-v2/occupancy.csv",
            ["Channel 24 stayed free the whole time.", "530.000–539.925", "Not allowed: 37"],
        ),
    ],
)
def test_what_was_stored_gives_a_report(name, shown):
    checked(STORED / name, *shown)


def test_a_log_of_the_first_version_is_continued_in_its_own_columns(tmp_path):
    log = shutil.copy(STORED / "log-v1/occupancy.csv", tmp_path)
    wsradio.sense(EXAMPLES / "scan.csv", log=log)
    lines = (tmp_path / "occupancy.csv").read_text().splitlines()
    assert ({line.count(",") for line in lines}, lines[-1][-2:]) == ({11}, ",1")
    checked(log, "scans and recordings")


def test_a_stored_monitor_gives_a_report_and_is_continued(tmp_path):
    with closing(sqlite3.connect(store := tmp_path / "night.sqlite")) as db:
        db.executescript((STORED / "monitor-v1/store.sql").read_text())
    before = checked(store, "Channel 24 stayed free", "540.3", "Waterfall").occupancy
    after = wsradio.monitor("sim#wideband", channels=24, store=store, dwell_s=0.002, duration_s=0.01, port=0)
    assert (after.occupancy.start_ms, after.occupancy.sweeps > before.sweeps) == (before.start_ms, True)


def test_fresh_results_are_drawn_and_their_names_stay_text(tmp_path):
    def saved(result):
        result.save(tmp_path / "saved.json")
        text = (tmp_path / "saved.json").read_text()
        (tmp_path / "saved.json").write_text(re.sub("scan.csv|trace.csv|Walls", HOSTILE, text), "utf-16")
        return tmp_path / "saved.json"

    checked(saved(wsradio.sense(EXAMPLES / "scan.csv")), "highest level", "microphone at 570.43 MHz")
    checked(saved(wsradio.mask(EXAMPLES / "analyser-trace.csv", channel=30)), "dBm in 100 kHz", "lower side")
    checked(saved(wsradio.calibrate_pathloss(EXAMPLES / "walk.csv", floor_dbm=-100)), "too weak: at least")


def test_television_is_named_once_by_its_system_and_mode(tmp_path):
    saved = json.loads((STORED / "results-v1/sense.json").read_text())
    station = {"kind": "ofdm", "frequency_mhz": 533, "system": "DVB-T2", "mode": "32K, guard 1/128"}
    next(c for c in saved["channels"] if c["state"] == "occupied")["signals"] = [station]
    (tmp_path / "saved.json").write_text(json.dumps(saved))
    assert checked(tmp_path / "saved.json", "no DVB-T2 (32K, guard 1/128)").html.count("DVB-T2") == 1


def test_a_store_keeps_the_system_of_a_station(tmp_path):
    store = tmp_path / "night.sqlite"
    wsradio.monitor("sim", channels=23, store=store, quick=True, duration_s=0.01, port=0)
    checked(store, "23 ATSC 1.0 527.00")


@pytest.mark.parametrize("suffix", ["json", "geojson", "csv", "xlsx"])
def test_a_site_plan_gives_a_report_from_each_of_its_files(tmp_path, suffix):
    aps = {"name": [HOSTILE, "=Farm", "Far"], "latitude": [45, 45.0001, 45.9], "longitude": [7, 7, 7]}
    wsradio.plan_site(aps, channels="25", output=tmp_path / f"plan.{suffix}")
    checked(tmp_path / f"plan.{suffix}", "2 of 3 access points have a channel, on 25.", "=Farm", "536–542")


def test_the_command_writes_beside_the_source_by_default(cli, tmp_path):
    outcome = cli("report", shutil.copy(STORED / "log-v2/occupancy.csv", tmp_path), "--json")
    assert (outcome.json["occupancy"]["ranking"], outcome.json["simulated"]) == ([24], True)
    assert "<h1>Channel occupancy</h1>" in (tmp_path / "occupancy.html").read_text()


@pytest.mark.parametrize(
    ("change", "output", "message"),
    [
        ({}, "report.pdf", "print the report from a browser"),
        ({}, "saved.json", "would replace an input"),
        ({"version": 2}, "report.html", "Upgrade"),
        ({"verdict": "good"}, "report.html", "saved.json, verdict"),
        ({"low_mhz": -1}, "report.html", "saved.json, low_mhz"),
    ],
    ids=range(5),
)
def test_a_slip_is_named_and_writes_nothing(cli, tmp_path, change, output, message):
    document = json.loads((STORED / "results-v1/mask.json").read_text()) | change
    (tmp_path / "saved.json").write_text(json.dumps(document))
    outcome = cli("report", tmp_path / "saved.json", "-o", tmp_path / output)
    assert (outcome.status, message in outcome.err) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["saved.json"]
