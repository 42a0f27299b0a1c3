"""Recording a radio to SigMF."""

import json
import signal
import subprocess
import time

import numpy as np
import pytest
import sigmf

from radio.capture import Capture, Gap
from radio.recordings.sigmf import SigmfWriter
from radio.sources import open_radio
from tests.radio.recordings.support import whole, write_pair
from tests.support import WSRADIO


def test_each_gap_is_added_to_the_metadata_in_place_and_leaves_it_valid(tmp_path):
    block, files = Capture(np.zeros(10, np.complex64), 500e6, 1e6, gaps=(Gap(0, 5),)), set()
    with SigmfWriter(tmp_path / "r", "café") as writer:
        for count in range(1, 5):
            writer.write(block)
            captures = json.loads(writer.meta_path.read_text())["captures"]
            assert [capture["core:global_index"] for capture in captures] == list(range(0, 15 * count, 15))
            files.add(writer.meta_path.stat().st_ino)
    assert len(files) == 1


@pytest.mark.parametrize(("source", "datatype"), [("sim", "cu8"), ("sim#wideband", "ci16_le")])
def test_record_keeps_every_sample_and_validates(cli, tmp_path, source, datatype):
    result = cli(
        "record",
        source,
        "--frequency",
        "567M",
        "--gain",
        "20.7",
        "--duration",
        "5ms",
        "-o",
        tmp_path / "r",
        "--json",
    )
    with open_radio(source) as radio:
        radio.tune(567e6, gain_db=20.7)
        live = radio.capture(0.005)
    theirs, played = sigmf.fromfile(result.json["path"]), whole(result.json["path"])
    theirs.validate()
    assert theirs.get_global_field("core:datatype") == datatype
    assert np.array_equal(played.samples, live.samples)
    for fact in ("gain_db", "calibration", "bits", "usable_fraction", "simulated", "time_utc"):
        assert getattr(played, fact) == getattr(live, fact)


def test_record_marks_gaps_and_keeps_what_came_before_an_unplug(cli, tmp_path):
    (tmp_path / "s.toml").write_text("radios = [{name = 'a', flaws = {dropouts_per_s = 50, unplug_s = 0.3}}]")
    result = cli(
        "record",
        f"sim:{tmp_path / 's.toml'}",
        "--frequency",
        "567M",
        "--duration",
        "1s",
        "-o",
        tmp_path / "r",
    )
    assert result.status == 3
    assert "unplugged" in result.err
    assert "r.sigmf-meta" in result.err
    sigmf.fromfile(str(tmp_path / "r.sigmf-meta")).validate()
    capture = whole(tmp_path / "r")
    assert capture.duration_s > 0.1
    assert len(capture.gaps) > 3
    assert all(gap.lost_samples >= 1024 for gap in capture.gaps)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_recording_opens(tmp_path, ending):
    data = tmp_path / "r.sigmf-data"
    command = [*WSRADIO, "record", "sim", "--frequency", "650M", "--duration", "10min", "-o", data]
    with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        while process.poll() is None and not (data.exists() and data.stat().st_size > 1 << 20):
            time.sleep(0.02)
        process.send_signal(ending)
        assert b"Traceback" not in process.communicate()[1]
    sigmf.fromfile(str(tmp_path / "r.sigmf-meta")).validate()
    assert whole(data).duration_s > 0.2


def test_record_replaces_nothing_unasked(cli, tmp_path):
    meta = write_pair(tmp_path)
    before = meta.read_text()
    assert "--overwrite" in cli("record", "sim", "--frequency", "567M", "--duration", "1ms", "-o", meta).err
    assert "replace an input" in cli("record", meta, "-o", tmp_path / "r", "--overwrite").err
    assert meta.read_text() == before
