"""A monitor's store: one SQLite file that is continued on a restart, and keeps to a size.

Every sweep is written within a second or so. Each sensor's summary is written now and then, and always
together with any thinning, so removing old sweeps changes no total.

It uses a rollback journal and not write-ahead logging, so that a copy of the one file has everything. The
journal is kept at its full size while the monitor runs. So old sweeps can be removed even on a full disk.
"""

import sqlite3
import threading
import zlib
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import groupby
from pathlib import Path

from measure.occupancy.history import ChannelChange, SweepRecord
from measure.occupancy.spectrum import ThinnedSpectrum
from measure.plans import Channel
from wscore.errors import FileError, WsradioError
from wscore.files.databases import check_database, lock_database, lock_path
from wscore.files.output import check_writable
from wscore.files.text import FilePath, reading
from wsradio.monitoring import store_rows
from wsradio.monitoring.sensor import SensorHistory

STORE_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"wsrm")
_SQLITE_SIGNATURE = b"SQLite format 3\0"
_SUMMARY_EVERY = 500
"""A summary is written after this many sweeps, which bounds the work of opening the store."""
_MAX_UNSAVED = 500
"""While the store cannot be written, this many sweeps wait in memory. Older ones stay in the summary only."""
_MAX_JOURNAL_BYTES = 4_000_000
_FULL_SHARE = 0.85
"""Thinning starts at this share of the room, which leaves space for the next write."""
_WATERFALLS_SHARE = 0.25
_KEEP_ONE_IN = 4
_MAX_THINNED_AT_ONCE = 400
_MAX_ROUNDS = 25
"""The most rounds of thinning in one save. A limit that was lowered is reached over several saves."""
_BUSY_WAIT_S = 2.0


def is_database(path: FilePath) -> bool:
    """Whether a file is an SQLite database of any kind."""
    with reading(path), Path(path).open("rb") as file:
        return file.read(len(_SQLITE_SIGNATURE)) == _SQLITE_SIGNATURE


def read_store(path: FilePath) -> list[SensorHistory]:
    """Read the sensors of a store, which a monitor may be writing meanwhile."""
    # Opening for writing lets SQLite undo a write that was cut short. It falls back to reading only.
    address = f"{Path(path).resolve().as_uri()}?mode=rw"
    with _guarded(path), closing(sqlite3.connect(address, 30, uri=True, isolation_level=None)) as db:
        db.execute("BEGIN")
        return store_rows.read_sensors(db) if _check(db, Path(path)) else []


class MonitorStore:
    """The sensors' histories, and the file that keeps them. It is locked against a second monitor.

    Any thread may call `add`, and may read `sensors` while it holds `lock`. One thread calls `save`.
    """

    def __init__(self, path: FilePath, max_size_bytes: float) -> None:
        self.path, self.lock = Path(path), threading.RLock()
        self.sensors: dict[str, SensorHistory] = {}
        self.failure: str | None = None
        """Why the latest sweeps are not in the file."""
        self.disk_was_full = False
        """Whether the store was thinned to fit the disk, under its own limit."""
        self._journal_bytes = min(round(max_size_bytes / 4), _MAX_JOURNAL_BYTES)
        self._room_bytes = max_size_bytes - self._journal_bytes
        self._unsaved: deque[tuple[str, SweepRecord, ThinnedSpectrum | None, bool]] = deque()
        self._unsummed = 0
        check_writable(path)
        self._is_new, self._journal_path = not self.path.exists(), Path(f"{self.path.resolve()}-journal")
        if self.path.exists() and not self.path.is_file():
            raise FileError(path, "this is not a file", "Name a file.")
        if self.path.exists() and self.path.stat().st_size and not is_database(path):
            raise FileError(path, "this is not a monitor's store, so it is left alone", "Name a new file.")
        with ExitStack() as opened, _guarded(path):
            if (lock := lock_database(self.path)) is None:
                raise FileError(path, "another monitor is writing it", "Stop that one, or name another file.")
            opened.callback(lock.close)
            opened.callback(lock_path(self.path).unlink, missing_ok=True)
            self._db = sqlite3.connect(self.path, _BUSY_WAIT_S, isolation_level=None, check_same_thread=False)
            opened.callback(self._db.close)
            if not _check(self._db, self.path):
                self._db.executescript(
                    f"PRAGMA auto_vacuum = INCREMENTAL; BEGIN; PRAGMA application_id = {_APPLICATION_ID};"
                    f"PRAGMA user_version = {STORE_VERSION};"
                    f"{Path(__file__).with_name('schema.sql').read_text()} COMMIT"
                )
            self.sensors = {sensor.info.name: sensor for sensor in store_rows.read_sensors(self._db)}
            self.channels = store_rows.read_channels(self._db)
            self._db.executescript(
                "PRAGMA foreign_keys = ON; PRAGMA secure_delete = OFF; PRAGMA journal_mode = PERSIST;"
                f"PRAGMA journal_size_limit = {self._journal_bytes}"
            )
            self._reserve_journal()
            self._opened = opened.pop_all()

    def add(self, name: str, sweep: SweepRecord, spectrum: ThinnedSpectrum | None) -> list[ChannelChange]:
        """Add a sweep to one of `sensors`, and return what it changed. The next `save` writes it."""
        with self.lock:
            changes = self.sensors[name].add(sweep, spectrum)
            self._unsaved.append((name, sweep, spectrum, bool(changes)))
            self._unsummed += 1
            return changes

    def save(self, *, with_summaries: bool = False) -> None:
        """Write the new sweeps, and thin old ones as needed. If that fails, `failure` says why."""
        if not (self._unsaved or (with_summaries and self._unsummed)):
            return
        try:
            if not self._fits(with_summaries or self._unsummed >= _SUMMARY_EVERY, int(self._is_full())):
                self._write_on_full_disk()
            self.failure = None
            for _ in range(_MAX_ROUNDS):
                if not (self._is_full() and self._write(True, 1)):
                    break
            if (excess := self.size_bytes - self._room_bytes) > 0:
                pages = min(round(excess), self._journal_bytes) // self._pragma("page_size") + 1
                self._db.executescript(f"PRAGMA incremental_vacuum({pages})")
        except sqlite3.Error as error:
            self.failure = str(error)
            self._forget_unsaved(_MAX_UNSAVED)

    def close(self) -> None:
        """Save, and release the file. One that was made here and got no sweep is removed."""
        with self._opened:
            self.save(with_summaries=True)
            with suppress(sqlite3.Error):
                self._db.execute("PRAGMA journal_mode = DELETE")
            if self._is_new and not any(sensor.occupancy.sweeps for sensor in self.sensors.values()):
                self._db.close()
                self.path.unlink(missing_ok=True)
                self._journal_path.unlink(missing_ok=True)

    @property
    def size_bytes(self) -> int:
        """The size of the file, or 0 if it has been removed."""
        try:
            return self.path.stat().st_size
        except OSError:
            return 0

    def _fits(self, with_summaries: bool, thinnings: int) -> bool:
        """Write, and return False if the disk has no room for it."""
        try:
            self._write(with_summaries, thinnings)
        except sqlite3.OperationalError as error:
            # A limit on the size of a file shows as an error in writing.
            if error.sqlite_errorcode not in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE):
                raise
            return False
        return True

    def _write_on_full_disk(self) -> None:
        """Write within the file's present size, in the place of old sweeps."""
        if not self._fits(True, 1):
            self._forget_unsaved(_KEEP_ONE_IN * len(self.sensors))
            self._write(True, _KEEP_ONE_IN, room_bytes=self.size_bytes / 2)
        self.disk_was_full = True

    def _forget_unsaved(self, kept: int) -> None:
        """Drop all but the latest sweeps that wait. The summaries hold them, and are written next."""
        with self.lock:
            while len(self._unsaved) > kept:
                self._unsaved.popleft()
                self._unsummed = max(self._unsummed, _SUMMARY_EVERY)

    def _write(self, with_summaries: bool, thinnings: int, room_bytes: float | None = None) -> bool:
        """Thin that many times and write, in one transaction. Return whether any old sweep was removed."""
        waterfall_bytes = _WATERFALLS_SHARE * (room_bytes or self._room_bytes) / max(len(self.sensors), 1)
        with self.lock:
            unsaved, unsummed = list(self._unsaved), self._unsummed
            infos = {name: sensor.info for name, sensor in self.sensors.items() if sensor.occupancy.sweeps}
            summed = infos if with_summaries or thinnings else {}
            summaries = {name: store_rows.summary_row(self.sensors[name], waterfall_bytes) for name in summed}
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            removed = sum(self._thin() for _ in range(thinnings)) > 0
            ids = {name: store_rows.write_sensor(self._db, info) for name, info in infos.items()}
            channels: set[Channel] = {r.channel for _, sweep, *_ in unsaved for r in sweep.readings}
            store_rows.write_channels(self._db, channels)
            for name, sweep, spectrum, changed in unsaved:
                store_rows.write_sweep(self._db, ids[name], sweep, spectrum, changed)
            for name, row in summaries.items():
                store_rows.write_summary(self._db, ids[name], row)
        with self.lock:
            self._unsummed -= unsummed * bool(summaries)
            for _ in unsaved:
                self._unsaved.popleft()
        return removed

    def _thin(self) -> bool:
        """Remove three in four of some old sweeps, and return whether any went.

        They are the oldest of the largest group that was thinned equally often. So the groups keep about the
        same size, and each covers four times as long as the one after it.
        """
        query = "SELECT thinned, count(*) FROM sweeps GROUP BY thinned ORDER BY 2 DESC, 1 LIMIT 1"
        thinned, count = self._db.execute(query).fetchone() or (0, 0)
        wanted = min(max(count // 2, _KEEP_ONE_IN * len(self.sensors)), _MAX_THINNED_AT_ONCE)
        query = "SELECT sensor, id, changed FROM sweeps WHERE thinned = ? ORDER BY id LIMIT ?"
        kept, removed = [], []
        for group in _groups(self._db.execute(query, (thinned, wanted)).fetchall()):
            best = max(group, key=lambda row: (row[2], row[1]))
            kept.append((best[1],))
            removed += [(row[1],) for row in group if row is not best]
        self._db.executemany("DELETE FROM sweeps WHERE id = ?", removed)
        self._db.executemany("UPDATE sweeps SET thinned = thinned + 1 WHERE id = ?", kept)
        return bool(removed)

    def _is_full(self) -> bool:
        used_pages = self._pragma("page_count") - self._pragma("freelist_count")
        return used_pages * self._pragma("page_size") > _FULL_SHARE * self._room_bytes

    def _pragma(self, name: str) -> int:
        return int(self._db.execute(f"PRAGMA {name}").fetchone()[0])

    def _reserve_journal(self) -> None:
        """Take the journal's space on the disk now. SQLite takes a journal of zeros to be empty."""
        with suppress(OSError), self._journal_path.open("ab", buffering=0) as journal:
            journal.write(bytes(max(self._journal_bytes - journal.tell(), 0)))


def _groups(rows: Sequence[tuple[int, int, int]]) -> Iterator[list[tuple[int, int, int]]]:
    """Yield each sensor's rows in runs of `_KEEP_ONE_IN`."""
    for _, of_sensor in groupby(sorted(rows), key=lambda row: row[0]):
        own = list(of_sensor)
        yield from (own[at : at + _KEEP_ONE_IN] for at in range(0, len(own), _KEEP_ONE_IN))


def _check(db: sqlite3.Connection, path: Path) -> bool:
    return check_database(db, path, "a monitor's store", _APPLICATION_ID, STORE_VERSION)


@contextmanager
def _guarded(path: FilePath) -> Iterator[None]:
    """Turn an SQLite error, or a record that makes no sense, into a `FileError`."""
    try:
        yield
    except WsradioError:
        raise
    except sqlite3.OperationalError as error:
        fix = "Check that the disk has room, that the folder can be written, and that no program locks it."
        raise FileError(path, f"the store cannot be used ({error})", fix) from None
    except (sqlite3.Error, ValueError, TypeError, KeyError, zlib.error):
        raise FileError(path, "the store is damaged", "Copy it again, or move it aside.") from None
