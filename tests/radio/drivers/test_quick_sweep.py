"""A quick sweep on the emulated dongle, whose retunes begin before the last samples have been analysed."""

import gc
import json

import pytest

from radio.capture import Tuning
from radio.drivers import process
from radio.drivers.faults import TuningError
from tests.standins.signals import tone_db
from tests.standins.world import dongle


def test_a_retune_that_has_begun_gives_no_sample_of_another_frequency(opened):
    world, radio = opened("rtlsdr", tone=[(600.2e6, -70)], unlocked=[(700e6, 710e6)], retune_ms=10)
    radio.settles_quickly = True
    offset_hz = world.offset_hz(600.2e6, 600e6)

    def levels_db():
        return tone_db(radio.capture(0.002).samples, 1e6, offset_hz)

    radio.begin_tune(Tuning(500e6, 1e6, 20))
    radio.tune(500e6)
    assert levels_db().max() < -45
    assert world.events("frequency").count("500000000") == 1
    radio.begin_tune(Tuning(600e6, 1e6, 20))
    radio.tune(600e6)
    assert levels_db().min() > -32
    # With no `tune` after it, the radio goes back.
    radio.begin_tune(Tuning(500e6, 1e6, 20))
    assert levels_db().min() > -32
    radio.begin_tune(Tuning(705e6, 1e6, 20))
    with pytest.raises(TuningError, match="705 MHz"):
        radio.tune(705e6)


def test_short_buffers_are_for_a_quick_sweep_only(opened):
    world, radio = opened("rtlsdr")
    for step, radio.settles_quickly in enumerate((True, True, False)):
        radio.tune(500e6 + step * 1e6)
        radio.capture(0.001)
    streams = [
        line.split()[3] for line in (world.folder / "events").read_text().splitlines() if "stream" in line
    ]
    assert streams == ["4096", "16384"]


def test_the_command_tunes_once_for_a_station_and_three_times_for_a_vacant_channel(attach, cli):
    # The station in channel 22 clips at the default gain.
    pilots = [(low_hz + 309_441, dbm - 11.3) for low_hz, dbm in ((518e6, -55), (530e6, -80))]
    bands = [(518.31e6, 523.69e6, -55), (530.31e6, 535.69e6, -80)]
    world = attach(dongle=[dongle()], tone=pilots, band=bands)
    ran = cli("sense", "rtlsdr", "--quick", "--channels", "21-24", "--false-alarm", "1e-5", "--json")
    assert [each["state"] for each in json.loads(ran.out)["channels"]] == ["vacant", "occupied"] * 2
    tuned_mhz = sorted(round(int(hz) / 1e6) for hz in world.events("frequency"))
    assert [mhz for mhz in tuned_mhz if 512 < mhz < 536] == [513, 515, 517, 519, 525, 527, 529, 531]
    assert len(set(world.events("gain"))) > 2
    assert (len(world.events("close")), gc.isenabled()) == (1, True)


def test_a_worker_that_was_started_early_and_not_needed_is_ended(attach, cli, monkeypatch):
    world, closed, close = attach(dongle=[dongle()]), [], process.WorkerProcess.close
    monkeypatch.setattr(process.WorkerProcess, "close", lambda worker: closed.append(close(worker)))
    assert cli("sense", "rtlsdr", "--quick", "--channels", "99").status == 2
    assert (len(closed), world.events("open")) == (1, [])
