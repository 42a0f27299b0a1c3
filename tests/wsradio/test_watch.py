"""What a watch says of its whole time, and how it outlasts a failure."""

import re

import pytest

import wsradio
from tests.wsradio.test_sense import QUICK, scene
from wscore.errors import RadioError


def test_the_summary_covers_the_whole_watch_and_not_only_its_end(cli, tmp_path):
    options = (
        "--channels",
        "24-25",
        *QUICK,
        "--watch",
        "--interval",
        "20s",
        "--count",
        99,
        "--duration",
        "90s",
    )
    saved, log = tmp_path / "watch.json", tmp_path / "log.csv"
    outcome = cli("sense", scene(tmp_path), *options, "-o", saved, "--log", log)
    assert "Channel 24 stayed free the whole time.\n5 sweeps in 1 min 20 s." in outcome.out
    assert "In the last sweep: 2 of 2 channels are usable" in outcome.out
    assert re.search(r"530.000-538.[78]\d\d MHz", outcome.out)
    assert re.search(r"^00:00:20.000 UTC  sweep 2", outcome.out, re.MULTILINE)
    for source in (saved, log):
        assert wsradio.report(source).answer == "Channel 24 stayed free the whole time."


@pytest.mark.parametrize(("options", "row"), [((), "free .* 0%"), (("--protect-faint",), "occupied .* 100%")])
def test_busy_agrees_with_the_state_beside_it(cli, tmp_path, options, row):
    (tmp_path / "scene.toml").write_text(
        'radios = [{ name = "r", calibrated = true }]\n'
        'interferers = [{ name = "carrier", frequency_mhz = 533.1, level_dbm = -120 }]'
    )
    outcome = cli(
        "sense", f"sim:{tmp_path / 'scene.toml'}", "--channels", 24, "--watch", "--count", 1, *options
    )
    assert re.search(rf"^24 +530-536 +{row}", outcome.out, re.MULTILINE)


def test_it_goes_on_after_a_failure_and_the_gap_is_unknown(tmp_path):
    with wsradio.open_radio(scene(tmp_path)) as radio:
        tune = radio._tune

        def tune_or_fail(wanted):
            if 3 <= radio.clock.now_s() < 9:
                raise RadioError("it was unplugged")
            return tune(wanted)

        radio._tune = tune_or_fail
        results = list(
            wsradio.watch(radio, channels=24, dwell_s=0.002, false_alarm=1e-6, interval_s=2, duration_s=14)
        )
    # Tries at 4, 5 and 7 s fail, and sweeps at 0, 2, 11 and 13 s do not.
    assert "".join(result.channel(24).state[0] for result in results) == "vvuuuvv"
    assert results[-1].watch.channels[0].unknown_share == pytest.approx(9 / 13, abs=0.02)
    assert results[-1].to_json()["time"] == f"{results[-1].time:%Y-%m-%dT%H:%M:%S.%f}"[:-3] + "+00:00"
