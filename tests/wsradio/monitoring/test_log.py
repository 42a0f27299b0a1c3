import csv
from datetime import timedelta

import pytest

from measure.occupancy.history import from_ms
from measure.occupancy.summary import summarise
from tests.measure.occupancy.sweeps import START_MS, occupied, sweep, unknown, vacant
from tests.wsradio.monitoring.test_store import file_size_limit
from wscore.errors import FileError
from wsradio.monitoring.log import append_to_log, read_log

FAINT = occupied(22, "microphone", 520.0, faint=True)


def write(path, times_s, source="rtlsdr#roof"):
    for at_s in times_s:
        last = occupied(23, "microphone", 526.0) if at_s == times_s[-1] else vacant(23)
        time = from_ms(START_MS) + timedelta(seconds=at_s)
        append_to_log(path, sweep(at_s, vacant(21), FAINT, last, unknown(24)), time, source, False)
    return path


def summary_of(path):
    return summarise([sensor.occupancy for sensor in read_log(path)[0]])


def test_it_has_milliseconds_and_marks_faint_signals(tmp_path):
    rows = list(csv.DictReader(write(tmp_path / "log.csv", [0]).read_text().splitlines()))
    assert rows[0]["time"] == "2025-01-01T00:00:00.123+00:00"
    assert [(row["signals"], row["faint"]) for row in rows[1:3]] == [
        ("microphone@520.000", "microphone@520.000"),
        ("microphone@526.000", ""),
    ]


@pytest.mark.parametrize(
    ("times_s", "known_s", "whole_s"),
    [
        ([0, 5, 10, 15], 20, 20),
        ([0, 600, 1200], 1800, 1800),
        ([0, 5, 10, 1000, 1005, 1010], 30, 1015),
        ([0, 5, 10, 1000, 2000, 2005, 2010], 35, 2015),
        ([0, 86_400], 2, 86_401),
    ],
    ids=["steady", "slow", "two runs", "a lone sweep between", "two lone sweeps"],
)
def test_a_sweep_holds_until_the_next_unless_that_is_late(tmp_path, times_s, known_s, whole_s):
    summary = summary_of(write(tmp_path / "log.csv", times_s))
    assert (summary.duration_s, summary.channels[0].free_share) == (whole_s, known_s / whole_s)
    assert (summary.always_free, summary.channels[3].unknown_share) == ([21, 22], 1)


@pytest.mark.parametrize(
    "change",
    [
        lambda lines: [lines[0], *reversed(lines[1:])],
        lambda lines: [lines[0], *sorted(lines[1:], key=lambda line: line.split(",")[1])],
        lambda lines: ["My night", "", *lines[:9], *lines[:1], *lines[9:]],
        lambda lines: [
            line.replace(",", ";").replace(".", ",").upper().replace("RTLSDR", "rtlsdr") for line in lines
        ],
    ],
    ids=["newest first", "by channel", "titled and joined", "from a spreadsheet"],
)
def test_an_edited_log_gives_the_same(tmp_path, change):
    path = write(tmp_path / "log.csv", [0, 5, 10, 15])
    expected = summary_of(path)
    path.write_text("\n".join(change(path.read_text().splitlines())), encoding="utf-16")
    assert summary_of(path) == expected


def test_a_row_that_was_cut_short_is_left_out_and_named(tmp_path):
    path = write(tmp_path / "log.csv", [0, 5])
    path.write_text(path.read_text() + "2025-01-01T00:00:10.123+00:00,21,512,5")
    (sensor,), warning = read_log(write(path, [15]))
    assert (sensor.occupancy.sweeps, "1 damaged row" in warning, "line 10" in warning) == (3, True, True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("2025-01-01T", "01/01/2025 ", "line 2: time cannot be"), (",false,2,", ",false,3,", "Upgrade")],
)
def test_a_log_that_cannot_be_read_is_refused(tmp_path, old, new, message):
    path = write(tmp_path / "log.csv", [0, 5])
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(FileError, match=message):
        read_log(path)


def test_radios_are_sensors_of_their_own_and_files_are_one(tmp_path):
    for at_s, source in enumerate(("rtlsdr#roof", "a.csv", "b.csv", "rtltcp:pi:1234")):
        write(tmp_path / "log.csv", [at_s], source)
    sensors = {sensor.info.name: sensor.occupancy.sweeps for sensor in read_log(tmp_path / "log.csv")[0]}
    assert sensors == {"roof": 1, "scans and recordings": 2, "rtltcp:pi:1234": 1}


def test_a_full_disk_leaves_whole_sweeps(tmp_path):
    before = write(tmp_path / "log.csv", [0]).read_bytes()
    with file_size_limit(len(before) + 150), pytest.raises(FileError, match="cannot be written"):
        write(tmp_path / "log.csv", [5])
    assert (tmp_path / "log.csv").read_bytes() == before
