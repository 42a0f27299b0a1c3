"""The duty cycle across processes."""

import os
import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import pytest

from radio.duty_account import duty_limiter
from radio.waveforms.control_channel import DutyCycle
from wscore.clock import SystemClock
from wscore.errors import FileError

NEW_YEAR_S = 1735689600


class StoppedClock(SystemClock):
    def __init__(self, date_s, monotonic_s):
        self._date_s, self._monotonic_s = date_s, monotonic_s

    def now_s(self):
        return self._monotonic_s

    def utc(self):
        return datetime.fromtimestamp(self._date_s, UTC)


def radio(after_s=0.0, serial="S1", monotonic_s=5.0):
    info = SimpleNamespace(driver="soapy", model="HackRF One", serial=serial)
    return SimpleNamespace(info=info, clock=StoppedClock(NEW_YEAR_S + after_s, monotonic_s))


@pytest.fixture
def path():
    return Path(os.environ["WSRADIO_HOME"]) / "duty.sqlite"


@pytest.mark.parametrize(("after_s", "serial", "wait_s"), [(3, "S1", 7.5), (3, "S2", 0), (-500, "S1", 10.5)])
def test_the_next_process_keeps_the_silence_after_a_burst(after_s, serial, wait_s):
    limit = DutyCycle(silence_s=10.0)
    duty_limiter(radio(), limit).acquire(0.5)
    assert duty_limiter(radio(after_s, serial, monotonic_s=9e5), limit).wait_s(0.5) == pytest.approx(wait_s)


def test_a_stored_account_that_has_used_its_hour_holds_the_next_burst_back(path):
    with closing(sqlite3.connect(path)) as db:
        db.executescript((Path(__file__).parents[1] / "stored/v2/duty.sql").read_text())
    # The older burst ended 600 s ago, and must be out of the hour that ends with the new one.
    assert duty_limiter(radio()).wait_s(1.0) == pytest.approx(2999)


def test_no_beacon_is_sent_on_a_damaged_account(path):
    path.write_text("not a database, " * 20)
    with pytest.raises(FileError, match=r"no beacon is sent.*move it aside"):
        duty_limiter(radio())
