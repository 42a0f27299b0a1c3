"""What the controller keeps in SQLite: holds, a few named facts, and the audit log."""

import json
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, fields
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from wscore.errors import FileError, NetworkError, WsradioError
from wscore.files.output import check_writable
from wsradio.network.site_file import MAX_AUDIT_EVENTS
from wsradio.network.values import Seconds, TxBand, as_text

STATE_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"wsrc")
_SCHEMA = Path(__file__).with_name("schema.sql").read_text()
_HOLDS = TypeAdapter(list[tuple[str, str, TxBand, Seconds]])

FactT = TypeVar("FactT")


@dataclass(frozen=True)
class AuditEvent:
    """A line of the audit log."""

    time_utc: str
    kind: str
    ap: str | None
    low_mhz: float | None
    high_mhz: float | None
    power_dbm: float | None
    reason: str

    def __str__(self) -> str:
        band = f"{self.low_mhz:g}-{self.high_mhz:g} MHz at {self.power_dbm:g} dBm" if self.low_mhz else ""
        subject = " ".join(filter(None, (self.ap, band)))
        return f"{subject}: {self.reason}" if subject else self.reason


class StateStore:
    """Changes gather until `commit`, which reaches the disk before it returns. With no path, in memory.

    The audit log keeps its latest `max_events`. A limit on age would let one wrong date erase it.
    """

    def __init__(self, path: Path | None = None, max_events: int = MAX_AUDIT_EVENTS) -> None:
        self._path, self._max_events = path or Path(":memory:"), max_events
        self._fresh_events: list[AuditEvent] = []
        with ExitStack() as opened, self.guarded():
            if path:
                check_writable(path)
                opened.callback(_lock(path).close)
            self._db = sqlite3.connect(self._path)
            opened.callback(self._db.close)
            self._check_kind()
            # Write-ahead logging lets an operator read the audit log while the controller runs.
            self._db.executescript(
                f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {STATE_VERSION};"
                f"PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; {_SCHEMA}"
            )
            self._opened = opened.pop_all()

    def close(self) -> None:
        self._opened.close()

    @contextmanager
    def guarded(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise self._unusable(str(error)) from None

    def commit(self) -> None:
        self._db.commit()

    def take_events(self) -> list[AuditEvent]:
        """Those that were logged since the last call."""
        events, self._fresh_events = self._fresh_events, []
        return events

    def fact(self, name: str, parse: Callable[[Any], FactT | None]) -> FactT | None:
        """None if it was never set. `parse` takes its JSON value, and raises if that is damaged."""
        row = self._db.execute("SELECT value FROM facts WHERE name = ?", (name,)).fetchone()
        try:
            return None if row is None else parse(json.loads(row[0]))
        except (ValueError, TypeError, KeyError, WsradioError):
            raise self._unusable(f"its record '{name}' is damaged") from None

    def set_fact(self, name: str, value: Any) -> None:
        self._db.execute("REPLACE INTO facts VALUES (?, ?)", (name, json.dumps(value)))

    def holds(self) -> list[tuple[str, str, TxBand, float]]:
        """Each one's access point, session, band and length of lease."""
        rows = self._db.execute("SELECT ap, session, low_mhz, high_mhz, power_dbm, lease_s FROM holds")
        try:
            return _HOLDS.validate_python(
                (ap, session, {"low_mhz": low_mhz, "high_mhz": high_mhz, "power_dbm": power_dbm}, lease_s)
                for ap, session, low_mhz, high_mhz, power_dbm, lease_s in rows.fetchall()
            )
        except ValidationError:
            raise self._unusable("a record of a grant is damaged") from None

    def add_hold(self, ap: str, session: str, band: TxBand, lease_s: float) -> None:
        self._db.execute(
            "REPLACE INTO holds VALUES (?, ?, ?, ?, ?, ?)", (ap, session, *_columns(band), lease_s)
        )

    def drop_hold(self, ap: str, session: str, band: TxBand) -> None:
        query = "DELETE FROM holds WHERE (ap, session, low_mhz, high_mhz, power_dbm) = (?, ?, ?, ?, ?)"
        self._db.execute(query, (ap, session, *_columns(band)))

    def log(
        self, now_s: float, kind: str, reason: str, ap: str | None = None, band: TxBand | None = None
    ) -> None:
        time_utc = datetime.fromtimestamp(now_s, UTC).isoformat(timespec="milliseconds")
        low_mhz, high_mhz, power_dbm = _columns(band) if band else (None, None, None)
        event = AuditEvent(time_utc, kind, ap, low_mhz, high_mhz, power_dbm, as_text(reason))
        added = self._db.execute(
            "INSERT INTO audit VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", tuple(vars(event).values())
        )
        self._db.execute("DELETE FROM audit WHERE id <= ? - ?", (added.lastrowid, self._max_events))
        self._fresh_events.append(event)

    def events(self, count: int) -> list[AuditEvent]:
        """The latest, oldest first."""
        columns = ", ".join(field.name for field in fields(AuditEvent))
        query = f"SELECT {columns} FROM audit ORDER BY id DESC LIMIT ?"
        return [AuditEvent(*row) for row in self._db.execute(query, (count,))][::-1]

    def _unusable(self, why: str) -> FileError:
        fix = "Check the disk. If the file is damaged, move it aside: the controller starts safely without."
        return FileError(self._path, f"the controller's state cannot be used ({why})", fix)

    def _check_kind(self) -> None:
        (application,) = self._db.execute("PRAGMA application_id").fetchone()
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        (tables,) = self._db.execute("SELECT count(*) FROM sqlite_master").fetchone()
        if tables and application != _APPLICATION_ID:
            raise FileError(self._path, "this database is not a controller's state", "Name another file.")
        if version > STATE_VERSION:
            cause = f"it has format version {version}, and this wsradio reads up to {STATE_VERSION}"
            raise FileError(self._path, cause, "Upgrade wsradio.")


def _columns(band: TxBand) -> tuple[float, float, float]:
    return band.low_mhz, band.high_mhz, band.power_dbm


def _lock(path: Path) -> sqlite3.Connection:
    """An open transaction on a file of its own: a portable lock that dies with its process."""
    lock = sqlite3.connect(f"{path.resolve()}.lock", timeout=0, isolation_level=None)
    try:
        lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        lock.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        raise NetworkError(f"another controller is running on {path}", "Stop it first.") from None
    return lock
