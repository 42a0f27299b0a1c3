"""The controller's saved state, in SQLite: holds, named JSON values and the audit log. See schema.sql."""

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
from wscore.files.databases import check_database, lock_database
from wscore.files.output import check_writable
from wsradio.network.site_file import MAX_AUDIT_EVENTS
from wsradio.network.values import Seconds, TxBand, as_text

STATE_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"wsrc")
_SCHEMA = Path(__file__).with_name("schema.sql").read_text()
_HOLDS = TypeAdapter(list[tuple[str, str, TxBand, Seconds]])

ValueT = TypeVar("ValueT")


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
    """The controller's SQLite file, locked against a second controller. With no path, it is in memory.

    Changes are pending until `commit`. The audit log keeps its latest `max_events`: with a limit on age, one
    wrong date could erase it.
    """

    def __init__(self, path: Path | None = None, max_events: int = MAX_AUDIT_EVENTS) -> None:
        self._path, self._max_events = path or Path(":memory:"), max_events
        self._new_events: list[AuditEvent] = []
        with ExitStack() as opened, self.guarded():
            if path:
                check_writable(path)
                if (lock := lock_database(path)) is None:
                    raise NetworkError(f"another controller is running on {path}", "Stop it first.")
                opened.callback(lock.close)
            self._db = sqlite3.connect(self._path)
            opened.callback(self._db.close)
            check_database(self._db, self._path, "a controller's state", _APPLICATION_ID, STATE_VERSION)
            # Write-ahead logging lets an operator read the audit log while the controller runs.
            self._db.executescript(
                f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {STATE_VERSION};"
                f"PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; {_SCHEMA}"
            )
            self._opened = opened.pop_all()

    def close(self) -> None:
        """Close the file and release its lock. Pending changes are lost."""
        self._opened.close()

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Turn an SQLite error inside the block into a `FileError`."""
        try:
            yield
        except sqlite3.Error as error:
            raise self._unusable(str(error)) from None

    def commit(self) -> None:
        """Write the pending changes. They are on the disk when this returns."""
        self._db.commit()

    def take_events(self) -> list[AuditEvent]:
        """Return the events that were logged since the last call."""
        events, self._new_events = self._new_events, []
        return events

    def load_value(self, name: str, parse: Callable[[Any], ValueT | None]) -> ValueT | None:
        """Return a saved value through `parse`, or None if there is none. A damaged one is a `FileError`."""
        row = self._db.execute("SELECT value FROM facts WHERE name = ?", (name,)).fetchone()
        try:
            return None if row is None else parse(json.loads(row[0]))
        except (ValueError, TypeError, KeyError, WsradioError):
            raise self._unusable(f"its record '{name}' is damaged") from None

    def save_value(self, name: str, value: Any) -> None:
        """Save a value as JSON, replacing any of that name."""
        self._db.execute("REPLACE INTO facts VALUES (?, ?)", (name, json.dumps(value)))

    def holds(self) -> list[tuple[str, str, TxBand, float]]:
        """Return each saved hold's access point, session, band and lease length."""
        rows = self._db.execute("SELECT ap, session, low_mhz, high_mhz, power_dbm, lease_s FROM holds")
        try:
            return _HOLDS.validate_python(
                (ap, session, {"low_mhz": low_mhz, "high_mhz": high_mhz, "power_dbm": power_dbm}, lease_s)
                for ap, session, low_mhz, high_mhz, power_dbm, lease_s in rows.fetchall()
            )
        except ValidationError:
            raise self._unusable("a record of a grant is damaged") from None

    def add_hold(self, ap: str, session: str, band: TxBand, lease_s: float) -> None:
        """Save a hold, with the length of the lease that it was granted under."""
        self._db.execute(
            "REPLACE INTO holds VALUES (?, ?, ?, ?, ?, ?)", (ap, session, *_columns(band), lease_s)
        )

    def drop_hold(self, ap: str, session: str, band: TxBand) -> None:
        """Delete a saved hold."""
        query = "DELETE FROM holds WHERE (ap, session, low_mhz, high_mhz, power_dbm) = (?, ?, ?, ?, ?)"
        self._db.execute(query, (ap, session, *_columns(band)))

    def log(
        self, now_s: float, kind: str, reason: str, ap: str | None = None, band: TxBand | None = None
    ) -> None:
        """Add an event to the audit log, and delete the oldest if it is full."""
        time_utc = datetime.fromtimestamp(now_s, UTC).isoformat(timespec="milliseconds")
        low_mhz, high_mhz, power_dbm = _columns(band) if band else (None, None, None)
        event = AuditEvent(time_utc, kind, ap, low_mhz, high_mhz, power_dbm, as_text(reason))
        added = self._db.execute(
            "INSERT INTO audit VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", tuple(vars(event).values())
        )
        self._db.execute("DELETE FROM audit WHERE id <= ? - ?", (added.lastrowid, self._max_events))
        self._new_events.append(event)

    def events(self, count: int) -> list[AuditEvent]:
        """Return the latest `count` events, oldest first."""
        columns = ", ".join(field.name for field in fields(AuditEvent))
        query = f"SELECT {columns} FROM audit ORDER BY id DESC LIMIT ?"
        return [AuditEvent(*row) for row in self._db.execute(query, (count,))][::-1]

    def _unusable(self, why: str) -> FileError:
        fix = "Check the disk. If the file is damaged, move it aside: the controller starts safely without."
        return FileError(self._path, f"the controller's state cannot be used ({why})", fix)


def _columns(band: TxBand) -> tuple[float, float, float]:
    return band.low_mhz, band.high_mhz, band.power_dbm
