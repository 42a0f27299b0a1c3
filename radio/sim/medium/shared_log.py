"""A log of bursts in a file, so that simulated radios in separate processes share one air in real time."""

import hashlib
import json
import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path

import numpy as np

from radio.sim.medium.burst_log import HISTORY_S
from radio.sim.sending.emissions import Burst
from radio.transmission import Waveform
from wscore.errors import FileError

_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"wsra")
_BUSY_TIMEOUT_S = 30.0
_FRESH_AIR = (
    *(f"DROP TABLE IF EXISTS {table}" for table in ("scene", "bursts", "waveforms")),
    "CREATE TABLE scene (epoch_s REAL)",
    "CREATE TABLE bursts (id INTEGER PRIMARY KEY AUTOINCREMENT, start_s, stop_s, waveform, rest)",
    "CREATE TABLE waveforms (digest TEXT PRIMARY KEY, sample_rate_hz REAL, bandwidth_hz REAL, samples BLOB)",
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {_VERSION}",
)


class SharedLog:
    """The scene starts, at `epoch_s` on the machine's monotonic clock, when the first process opens the log.

    It starts again only once all have closed it. A burst outlives its process, as it would on a real radio.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = threading.RLock()
        self._waveform = lru_cache(maxsize=64)(self._read_waveform)
        with ExitStack() as opened, self._guarded():
            self._db = sqlite3.connect(
                path, timeout=_BUSY_TIMEOUT_S, isolation_level=None, check_same_thread=False
            )
            opened.callback(self._db.close)
            presence = sqlite3.connect(
                f"{path}.lock", timeout=0, isolation_level=None, check_same_thread=False
            )
            opened.callback(presence.close)
            self._db.execute("PRAGMA synchronous = OFF")
            with self._transaction():
                self._join(presence)
                self.epoch_s: float = self._db.execute("SELECT epoch_s FROM scene").fetchone()[0]
            # Readers then never hold up a radio that is stopping. If this fails, it is only slower.
            with suppress(sqlite3.OperationalError):
                self._db.execute("PRAGMA journal_mode = WAL")
            self._opened = opened.pop_all()

    def close(self) -> None:
        with self._lock:
            self._opened.close()

    def start(self, burst: Burst) -> int:
        waveform = burst.waveform
        samples = waveform.samples.tobytes()
        shape = waveform.sample_rate_hz, waveform.bandwidth_hz
        digest = hashlib.sha256(repr(shape).encode() + samples).hexdigest()
        rest = {
            key: value for key, value in vars(burst).items() if key not in ("waveform", "start_s", "stop_s")
        }
        with self._transaction():
            self._db.execute("DELETE FROM bursts WHERE stop_s < ?", (burst.start_s - HISTORY_S,))
            self._db.execute("INSERT OR IGNORE INTO waveforms VALUES (?, ?, ?, ?)", (digest, *shape, samples))
            row = burst.start_s, burst.stop_s, digest, json.dumps(rest)
            number = self._db.execute("INSERT INTO bursts VALUES (NULL, ?, ?, ?, ?)", row).lastrowid
            self._db.execute("DELETE FROM waveforms WHERE digest NOT IN (SELECT waveform FROM bursts)")
        return number or 0

    def stop(self, number: int, time_s: float) -> None:
        with self._transaction():
            query = "UPDATE bursts SET stop_s = max(start_s, min(stop_s, ?)) WHERE id = ?"
            self._db.execute(query, (time_s, number))

    def between(self, start_s: float, stop_s: float) -> Sequence[Burst]:
        query = (
            "SELECT start_s, stop_s, waveform, rest FROM bursts WHERE start_s < ? AND stop_s > ? ORDER BY id"
        )
        with self._transaction("DEFERRED"):
            return [self._burst(*row) for row in self._db.execute(query, (stop_s, start_s)).fetchall()]

    def _join(self, presence: sqlite3.Connection) -> None:
        """Each member keeps a read open on a second file, so only a process that is alone can lock it."""
        query = "SELECT application_id, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id"
        application, tables = self._db.execute(query).fetchone()
        if tables and application != _APPLICATION_ID:
            raise FileError(self._path, "this database is not a simulated air", "Move it aside.")
        try:
            presence.executescript("BEGIN EXCLUSIVE; ROLLBACK")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
        else:
            for statement in _FRESH_AIR:
                self._db.execute(statement)
            self._db.execute("INSERT INTO scene VALUES (?)", (time.monotonic(),))
        presence.executescript("BEGIN; SELECT count(*) FROM sqlite_master")

    def _burst(self, start_s: float, stop_s: float, digest: str, rest: str) -> Burst:
        fields = json.loads(rest)
        fields["position_m"] = tuple(fields["position_m"])
        return Burst(**fields, waveform=self._waveform(digest), start_s=start_s, stop_s=stop_s)

    def _read_waveform(self, digest: str) -> Waveform:
        query = "SELECT samples, sample_rate_hz, bandwidth_hz FROM waveforms WHERE digest = ?"
        samples, sample_rate_hz, bandwidth_hz = self._db.execute(query, (digest,)).fetchone()
        return Waveform(np.frombuffer(samples, np.complex64), sample_rate_hz, bandwidth_hz)

    @contextmanager
    def _transaction(self, kind: str = "IMMEDIATE") -> Iterator[None]:
        with self._lock, self._guarded(), self._db:
            self._db.execute(f"BEGIN {kind}")
            yield

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            fix = "Check that its folder is writable, or stop the simulated site and delete the file."
            raise FileError(self._path, f"the simulated air cannot be used ({error})", fix) from None
