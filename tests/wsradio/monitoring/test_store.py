import resource
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager

import numpy as np
import pytest

from measure.occupancy.spectrum import ThinnedSpectrum
from tests.measure.occupancy.sweeps import START_MS, history_of, occupied, sweep, vacant
from tests.support import ROOT
from wscore.errors import FileError
from wsradio.monitoring.sensor import SensorHistory, SensorInfo
from wsradio.monitoring.store import MonitorStore, read_store


def opened(path, max_size_bytes=1e8):
    store = MonitorStore(path, max_size_bytes)
    store.sensors.setdefault("roof", SensorHistory(SensorInfo("roof", "rtlsdr#roof")))
    return store


def nth(number):
    return sweep(
        10 * number, vacant(21), occupied(22, "microphone", 520.0) if number % 97 == 5 else vacant(22)
    )


def record(store, numbers, save_every=25):
    for number in numbers:
        levels = np.random.default_rng(number).normal(-100, 3, 480)
        store.add("roof", nth(number), ThinnedSpectrum(512e6, 25e3, 25e3, levels))
        if (number + 1) % save_every == 0:
            store.save()


def query(path, text):
    with closing(sqlite3.connect(path)) as db:
        return db.execute(text).fetchall()


@contextmanager
def file_size_limit(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_it_is_continued_and_can_be_read_meanwhile(tmp_path):
    path = tmp_path / "what? #1.sqlite"
    with closing(opened(path)) as store:
        record(store, range(30))
    with closing(opened(path)) as store:
        record(store, range(30, 50))
        assert read_store(path)[0].occupancy == history_of(*map(nth, range(50)))
        with pytest.raises(FileError, match="another monitor"):
            opened(path)
    assert query(path, "SELECT time, sensor, channel, state FROM occupancy ORDER BY 1, 3 LIMIT 1") == [
        ("2025-01-01T00:00:00.123Z", "roof", 21, "vacant")
    ]
    assert query(path, "SELECT kind, frequency_hz FROM signals") == [("microphone", 520e6)]
    assert [file.name for file in tmp_path.iterdir()] == [path.name]


def test_it_keeps_to_its_size_by_thinning_the_oldest_and_loses_no_total(tmp_path):
    path, limit = tmp_path / "s.sqlite", 400_000
    with closing(opened(path, limit)) as store:
        for start in range(0, 1500, 25):
            record(store, range(start, start + 25))
            assert sum(file.stat().st_size for file in tmp_path.iterdir()) <= limit
        assert read_store(path)[0].occupancy == history_of(*map(nth, range(1500)))
    kept = [(ms - START_MS) // 10_000 for (ms,) in query(path, "SELECT time_ms FROM sweeps ORDER BY 1")]
    assert (kept[-20:], kept[0] < 150, len(kept) < 400) == (list(range(1480, 1500)), True, True)
    assert query(path, "SELECT count(*) FROM spectra") == [(len(kept),)]


def test_a_lower_limit_shrinks_the_file(tmp_path):
    with closing(opened(tmp_path / "s.sqlite")) as store:
        record(store, range(800), save_every=800)
    assert store.size_bytes > 400_000
    with closing(opened(tmp_path / "s.sqlite", 300_000)) as store:
        record(store, range(800, 810), save_every=1)
    assert store.size_bytes <= 300_000


def test_on_a_full_disk_new_sweeps_take_the_place_of_old_ones(tmp_path):
    with closing(opened(tmp_path / "s.sqlite", 2e6)) as store, file_size_limit(300_000):
        record(store, range(800))
        assert (store.failure, store.disk_was_full) == (None, True)
        assert read_store(store.path)[0].occupancy == history_of(*map(nth, range(800)))


def test_what_could_not_be_written_is_in_the_totals_once_there_is_room(tmp_path):
    with closing(opened(tmp_path / "s.sqlite")) as store:
        record(store, range(25))
        with file_size_limit(1):
            record(store, range(25, 100))
        assert store.failure
        assert read_store(store.path)[0].occupancy.sweeps == 25
        record(store, range(100, 125))
        assert store.failure is None
        assert read_store(store.path)[0].occupancy == history_of(*map(nth, range(125)))


def test_a_kill_in_the_middle_of_a_write_loses_only_that_write(tmp_path):
    code = f"""
import os, signal
from tests.wsradio.monitoring.test_store import opened, record
from wsradio.monitoring import store_rows
store = opened({str(tmp_path / "s.sqlite")!r})
record(store, range(50))
# A small cache makes SQLite change the file itself before the commit.
store._db.execute("PRAGMA cache_size = 1")
store_rows.write_summary = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
record(store, range(50, 600), save_every=600)
"""
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == -9
    assert (tmp_path / "s.sqlite-journal").read_bytes()[:4] == bytes.fromhex("d9d505f9")
    assert read_store(tmp_path / "s.sqlite")[0].occupancy == history_of(*map(nth, range(50)))
    opened(tmp_path / "s.sqlite").close()
    assert query(tmp_path / "s.sqlite", "PRAGMA integrity_check") == [("ok",)]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ("PRAGMA user_version = 2", "Upgrade wsradio"),
        ("PRAGMA application_id = 1", "not a monitor's store"),
        ("UPDATE summaries SET occupancy = x'00'", "damaged"),
    ],
)
def test_a_store_that_cannot_be_used_is_left_alone(tmp_path, damage, message):
    with closing(opened(path := tmp_path / "s.sqlite")) as store:
        record(store, range(2))
    with closing(sqlite3.connect(path)) as db:
        db.executescript(damage)
    before = path.read_bytes()
    for use in (opened, read_store):
        with pytest.raises(FileError, match=message):
            use(path)
    assert path.read_bytes() == before
