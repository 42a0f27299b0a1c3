"""What our SQLite files share: a lock against a second writer, and a check of their kind and version."""

import sqlite3
from pathlib import Path

from wscore.errors import FileError


def lock_path(path: Path) -> Path:
    """Return the file whose lock stands for the database at `path`."""
    return Path(f"{path.resolve()}.lock")


def lock_database(path: Path) -> sqlite3.Connection | None:
    """Lock a database until the returned connection is closed. Return None if another process has it.

    The lock is an open transaction on a second file. This is portable, and ends with the process.
    """
    lock = sqlite3.connect(lock_path(path), timeout=0, isolation_level=None, check_same_thread=False)
    try:
        lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        lock.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        return None
    return lock


def check_database(db: sqlite3.Connection, path: Path, kind: str, application_id: int, version: int) -> bool:
    """Refuse another program's database, or one newer than `version`. Return whether it has any tables."""
    (application,) = db.execute("PRAGMA application_id").fetchone()
    (found,) = db.execute("PRAGMA user_version").fetchone()
    (tables,) = db.execute("SELECT count(*) FROM sqlite_master").fetchone()
    if tables and application != application_id:
        raise FileError(path, f"this database is not {kind}", "Name another file.")
    if found > version:
        cause = f"it has format version {found}, and this wsradio reads up to {version}"
        raise FileError(path, cause, "Upgrade wsradio.")
    return bool(tables)
