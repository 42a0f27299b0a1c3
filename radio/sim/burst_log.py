"""The log of what simulated radios transmit: in memory for one process, or in SQLite for several."""

import hashlib
import json
import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import lru_cache
from itertools import count
from pathlib import Path
from typing import Protocol

import numpy as np

from radio.sim.signals import TransmittedBurst
from radio.transmission import Waveform
from wscore.errors import FileError

HISTORY_S = 60.0
"""A log deletes a burst this long after it ends."""

_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"wsra")
_BUSY_TIMEOUT_S = 30.0
_RESET_STATEMENTS = (
    *(f"DROP TABLE IF EXISTS {table}" for table in ("scene", "bursts", "waveforms")),
    "CREATE TABLE scene (epoch_s REAL)",
    "CREATE TABLE bursts (id INTEGER PRIMARY KEY AUTOINCREMENT, start_s, stop_s, waveform, rest)",
    "CREATE TABLE waveforms (digest TEXT PRIMARY KEY, sample_rate_hz REAL, bandwidth_hz REAL, samples BLOB)",
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {_VERSION}",
)


class BurstLog(Protocol):
    """The transmissions of a scene's radios. Radios that share a log hear each other."""

    def start(self, burst: TransmittedBurst) -> int:
        """Record a burst, and return its number for `stop`."""

    def stop(self, number: int, time_s: float) -> None:
        """End a burst at `time_s`, unless it has ended by then."""

    def between(self, start_s: float, stop_s: float) -> Sequence[TransmittedBurst]:
        """Return the bursts that are on the air at any time in the interval."""


class MemoryBurstLog:
    """A `BurstLog` for the threads of one process."""

    def __init__(self) -> None:
        self._bursts: dict[int, TransmittedBurst] = {}
        self._numbers = count()
        self._lock = threading.Lock()

    def start(self, burst: TransmittedBurst) -> int:
        with self._lock:
            horizon_s = burst.start_s - HISTORY_S
            self._bursts = {key: old for key, old in self._bursts.items() if old.stop_s > horizon_s}
            number = next(self._numbers)
            self._bursts[number] = burst
            return number

    def stop(self, number: int, time_s: float) -> None:
        with self._lock:
            if (burst := self._bursts.get(number)) and burst.stop_s > time_s:
                self._bursts[number] = replace(burst, stop_s=max(time_s, burst.start_s))

    def between(self, start_s: float, stop_s: float) -> Sequence[TransmittedBurst]:
        with self._lock:
            return [b for b in self._bursts.values() if b.start_s < stop_s and b.stop_s > start_s]


class SqliteBurstLog:
    """A `BurstLog` in a file, for processes that simulate one scene in real time.

    The scene starts when the first process opens the log, at `epoch_s` on the monotonic clock. It starts
    again only after all have closed it. A burst continues if its process dies, as it would on a real radio.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = threading.RLock()
        self._waveform = lru_cache(maxsize=64)(self._read_waveform)
        with ExitStack() as opened, self._as_file_error():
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
            # With WAL, readers never delay a radio that is stopping. Without it, the log is only slower.
            with suppress(sqlite3.OperationalError):
                self._db.execute("PRAGMA journal_mode = WAL")
            self._opened = opened.pop_all()

    def close(self) -> None:
        """Close this process's connection to the log."""
        with self._lock:
            self._opened.close()

    def start(self, burst: TransmittedBurst) -> int:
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

    def between(self, start_s: float, stop_s: float) -> Sequence[TransmittedBurst]:
        query = (
            "SELECT start_s, stop_s, waveform, rest FROM bursts WHERE start_s < ? AND stop_s > ? ORDER BY id"
        )
        with self._transaction("DEFERRED"):
            return [self._burst(*row) for row in self._db.execute(query, (stop_s, start_s)).fetchall()]

    def _join(self, presence: sqlite3.Connection) -> None:
        """Reset the log if no other process has it open, and mark this process as present.

        Each process keeps a read transaction open on a second file, so only one that is alone can lock that
        file.
        """
        query = "SELECT application_id, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id"
        application, tables = self._db.execute(query).fetchone()
        if tables and application != _APPLICATION_ID:
            raise FileError(
                self._path, "this database is not a log of simulated transmissions", "Move it aside."
            )
        try:
            presence.executescript("BEGIN EXCLUSIVE; ROLLBACK")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
        else:
            for statement in _RESET_STATEMENTS:
                self._db.execute(statement)
            self._db.execute("INSERT INTO scene VALUES (?)", (time.monotonic(),))
        presence.executescript("BEGIN; SELECT count(*) FROM sqlite_master")

    def _burst(self, start_s: float, stop_s: float, digest: str, rest: str) -> TransmittedBurst:
        fields = json.loads(rest)
        fields["position_m"] = tuple(fields["position_m"])
        return TransmittedBurst(**fields, waveform=self._waveform(digest), start_s=start_s, stop_s=stop_s)

    def _read_waveform(self, digest: str) -> Waveform:
        query = "SELECT samples, sample_rate_hz, bandwidth_hz FROM waveforms WHERE digest = ?"
        samples, sample_rate_hz, bandwidth_hz = self._db.execute(query, (digest,)).fetchone()
        return Waveform(np.frombuffer(samples, np.complex64), sample_rate_hz, bandwidth_hz)

    @contextmanager
    def _transaction(self, kind: str = "IMMEDIATE") -> Iterator[None]:
        with self._lock, self._as_file_error(), self._db:
            self._db.execute(f"BEGIN {kind}")
            yield

    @contextmanager
    def _as_file_error(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            fix = "Check that its folder is writable, or stop the simulated site and delete the file."
            raise FileError(
                self._path, f"the log of simulated transmissions cannot be used ({error})", fix
            ) from None
