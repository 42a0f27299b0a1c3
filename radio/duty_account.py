"""The record of each radio's bursts on the control channel, which carries a duty cycle across processes.

It is one SQLite file in the user's data folder. docs/formats.md describes it.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager

from radio.interface import Radio
from radio.profiles import profile_folder
from radio.waveforms.control_channel import DutyCycle, DutyLimiter
from wscore.clock import SystemClock
from wscore.errors import FileError

DUTY_ACCOUNT_VERSION = 1
_KEPT_S = 2 * DutyCycle.window_s
_SCHEMA = """
CREATE TABLE IF NOT EXISTS bursts (radio TEXT NOT NULL, stop_unix_s REAL NOT NULL, airtime_s REAL NOT NULL);
CREATE INDEX IF NOT EXISTS bursts_by_time ON bursts (stop_unix_s);
"""


class DutyAccount:
    """One radio's saved bursts. The file holds dates, and the methods take times on the radio's clock."""

    def __init__(self, radio: Radio) -> None:
        info, self._clock = radio.info, radio.clock
        # A label is left out, so that naming the radio in another way does not start a new account.
        self._radio = f"{info.driver} {info.model} {info.serial or ''}".strip()
        self._path = profile_folder().with_name("duty.sqlite")

    def bursts(self) -> list[tuple[float, float]]:
        """Return the end and the airtime of each saved burst, oldest first.

        One that would begin in the future, because the date was set back, counts as beginning now.
        """
        query = "SELECT stop_unix_s, airtime_s FROM bursts WHERE radio = ? ORDER BY stop_unix_s"
        with self._opened() as db:
            rows = [
                (float(stop_s), float(airtime_s)) for stop_s, airtime_s in db.execute(query, [self._radio])
            ]
        now_s, date_s = self._clock.now_s(), self._clock.utc().timestamp()
        return [(now_s + min(stop_s - date_s, airtime_s), airtime_s) for stop_s, airtime_s in rows]

    def add(self, stop_s: float, airtime_s: float) -> None:
        """Save a burst before it is sent, and delete those that no longer count."""
        date_s = self._clock.utc().timestamp()
        stop_unix_s = date_s + stop_s - self._clock.now_s()
        with self._opened() as db, db:
            db.execute("DELETE FROM bursts WHERE stop_unix_s < ?", [date_s - _KEPT_S])
            db.execute("UPDATE bursts SET stop_unix_s = ? WHERE stop_unix_s > ?", [date_s, date_s + _KEPT_S])
            db.execute("INSERT INTO bursts VALUES (?, ?, ?)", [self._radio, stop_unix_s, airtime_s])

    @contextmanager
    def _opened(self) -> Iterator[sqlite3.Connection]:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with closing(sqlite3.connect(self._path, timeout=1.0)) as db:
                # Waiting for the disk would make a beacon miss its slot. A killed process loses nothing.
                db.execute("PRAGMA synchronous = OFF")
                (version,) = db.execute("PRAGMA user_version").fetchone()
                if version > DUTY_ACCOUNT_VERSION:
                    raise FileError(self._path, f"it has format version {version}", "Upgrade wsradio.")
                if not version:
                    db.executescript(f"{_SCHEMA} PRAGMA user_version = {DUTY_ACCOUNT_VERSION};")
                yield db
        except (sqlite3.Error, OSError, ValueError) as error:
            cause = f"the record of the duty cycle cannot be kept ({error}), so no beacon is sent"
            fix = "Set WSRADIO_HOME to a folder that you can write. If the file is damaged, move it aside."
            raise FileError(self._path, cause, fix) from None


def duty_limiter(radio: Radio, limit: DutyCycle | None = None) -> DutyLimiter:
    """Return a radio's limiter, which continues its saved account. A radio in virtual time has none."""
    if not isinstance(radio.clock, SystemClock):
        return DutyLimiter(radio.clock, limit)
    account = DutyAccount(radio)
    return DutyLimiter(radio.clock, limit, account.bursts(), account.add)
