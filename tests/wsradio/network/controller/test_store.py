"""The controller's SQLite file."""

import sqlite3
from contextlib import closing

import pytest

from wscore.errors import FileError, NetworkError
from wsradio.network.controller.store import StateStore


def test_state_is_refused_to_a_second_controller_and_where_it_is_not_ours(tmp_path):
    with closing(StateStore(tmp_path / "state.sqlite")):
        (tmp_path / "alias.sqlite").symlink_to(tmp_path / "state.sqlite")
        for name in ("state.sqlite", "alias.sqlite"):
            with pytest.raises(NetworkError, match="another controller"):
                StateStore(tmp_path / name)
    (tmp_path / "notes.txt").write_text("Not a database. " * 20)
    with closing(sqlite3.connect(tmp_path / "other.db")) as other:
        other.execute("CREATE TABLE mine (x)")
    for name in ("notes.txt", "other.db"):
        content = (tmp_path / name).read_bytes()
        with pytest.raises(FileError, match=name):
            StateStore(tmp_path / name)
        assert (tmp_path / name).read_bytes() == content


def test_the_audit_log_keeps_its_latest_events_in_a_file_that_stops_growing(tmp_path):
    sizes = []
    for first in (0, 1000, 2000):
        with closing(StateStore(tmp_path / "state.sqlite", max_events=300)) as state:
            for number in range(first, first + 1000):
                state.log(number, "grant", f"{number:04}")
            state.commit()
            kept = [int(event.reason) for event in state.events(10_000)]
        assert kept == list(range(first + 700, first + 1000))
        sizes.append((tmp_path / "state.sqlite").stat().st_size)
    assert sizes[2] <= sizes[1]
