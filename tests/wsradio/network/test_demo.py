"""The demo, checked against the simulator's own model and the reference referee."""

import json
import subprocess
import sys

import pytest
from matplotlib.image import imread

from radio.sim.air import Air
from wsradio.api import demo as api


def cache_first_call(function):
    results = []

    def cached(**arguments):
        if not results:
            results.append(function(**arguments))
        return results[0]

    return cached


def channels_of(row):
    return set(range(round((row["low_mhz"] - 386) / 6), round((row["high_mhz"] - 386) / 6)))


def test_the_demo_from_end_to_end(cli, tmp_path, monkeypatch, request):
    """One test, because the demo is slow. Its result is reused for the second way of printing it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(api, "demo", cache_first_call(api.demo))
    outcome = cli("demo", "--seed", 11, "--json")
    document, story = outcome.json, api.demo()._run
    assert len(api.demo().draw().axes) == 4
    assert (outcome.status, document["version"], document["simulated"]) == (0, 1, True)
    microphone = int((document["microphone"]["frequency_mhz"] - 386) // 6)
    stations = {int((station.frequency_mhz - 386) // 6) for station in story.scene.stations}
    assert set(document["before"]["occupied_channels"]) == stations
    assert set(document["occupied_channels"]) == stations | {microphone}
    assert any(microphone in channels_of(sent) for sent in document["before"]["radios"])
    assert document["radios"] == document["grants"]
    assert {sent["ap"] for sent in document["radios"]} == {f"ap{n}" for n in range(1, 11)}
    assert not any(channels_of(sent) & set(document["occupied_channels"]) for sent in document["radios"])
    assert 0 < document["evacuation_s"] < 2
    assert 15.9 < document["power_dbm"] <= 16.03
    assert document["before"]["throughput_mbps"] > 1.1 * document["cautious"]["throughput_mbps"]
    assert 30 <= story.cautious.granted_s < story.before.granted_s < story.detected_s < story.after.granted_s

    check_against_the_simulators_truth(document, Air(story.scene))
    assert imread("wsradio-demo.png").std() > 0.1
    screen = cli("demo").out.splitlines()
    assert len(screen) <= 24
    assert max(map(len, screen)) <= 80
    assert "simulated" in screen[0]

    for name, content in (("problem", document["problem"]), ("result", document)):
        (tmp_path / f"{name}.json").write_text(json.dumps(content))
    referee = [
        sys.executable,
        request.getfixturevalue("shared") / "allocation/referee.py",
        "problem.json",
        "result.json",
    ]
    verdict = subprocess.run(referee, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert json.loads(verdict.stdout)["pf"] == pytest.approx(document["score"])


def check_against_the_simulators_truth(document, air):
    shared_channels = 0
    for one in document["radios"]:
        for other in document["radios"]:
            if one["ap"] < other["ap"] and (both := channels_of(one) & channels_of(other)):
                shared_channels += 1
                assert 16 - air.loss_db(one["ap"], other["ap"], (389 + 6 * min(both)) * 1e6, 6e6) < -87
    assert shared_channels > 5
    assert len(document["clients"]) >= 15
    for client, ap in document["clients"].items():
        losses_db = [air.loss_db(spec.name, client, 433.92e6) for spec in air.scene.access_points]
        assert air.loss_db(ap, client, 433.92e6) < min(losses_db) + 1


def test_a_picture_that_cannot_be_saved_is_refused_before_the_work(cli, tmp_path):
    outcome = cli("demo", "--plot", tmp_path / "missing" / "demo.png")
    assert (outcome.status, outcome.out) == (2, "")
    assert "folder does not exist" in outcome.err
