"""Radios that are unplugged, and plugged in again. As with real ones, the old handle stays dead."""

import math
from contextlib import ExitStack

import pytest

from radio.sim.air import Air
from radio.sim.radio import SimRadio
from radio.sim.scene import Scene
from tests.wsradio.network.sites import band, make_site
from wscore.clock import VirtualClock
from wscore.errors import RadioError
from wsradio.network.agent.transmitters import SdrTransmitters
from wsradio.network.jobs import ListenJob, SweepDone, SweepJob, TuneJob
from wsradio.network.radios import RadioPool
from wsradio.network.schedule import TimeWindow
from wsradio.network.sensor import Sensor

SITE = make_site(channels="21", timers={"dwell_s": 0.004})
UNPLUGGED = {"flaws": {"unplug_s": 1.0}}


@pytest.fixture
def pool():
    with ExitStack() as opened:
        yield RadioPool(opened)


def opener(clock, *devices):
    """Finds each of `devices` in turn. None is an empty socket."""
    left = list(devices)

    def open_next():
        if (changes := left.pop(0)) is None:
            raise RadioError("nothing is attached")
        spec = {"name": "r", "model": "wideband", "calibrated": True} | changes
        return SimRadio(Air(Scene.model_validate({"radios": [spec]}), clock, epoch_s=0.0), "r")

    return open_next


def cycle(sensor, start_s, quiet_s=1.0):
    """The window for clients, and then a sweep's verdict."""
    results = []
    sensor.perform(ListenJob(TimeWindow(start_s, start_s + 0.01)), results.append)
    sensor.perform(SweepJob(TimeWindow(start_s, start_s + quiet_s)), results.append)
    last = [result for result in results if isinstance(result, SweepDone)][-1]
    return last.fault or last.findings[0].state


def test_a_failed_sensor_is_opened_again_each_cycle_and_used_only_if_calibrated(pool):
    radio = pool.open(opener(VirtualClock(), UNPLUGGED, None, {"calibrated": False}, {}))
    sensor = Sensor(SITE, radio, pool.reopen)
    for number, expected in enumerate(
        ("unplugged", "nothing is attached", "not calibrated", "vacant", "vacant")
    ):
        assert expected in cycle(sensor, 2 + 15 * number)


def test_a_sweep_that_runs_out_of_time_does_not_reopen_the_sensor(pool):
    sensor = Sensor(SITE, pool.open(opener(VirtualClock(), {})), pool.reopen)
    assert "Raise timers.quiet_s" in cycle(sensor, 0, quiet_s=1e-4)
    assert cycle(sensor, 15) == "vacant"


def test_a_failed_data_radio_is_opened_again_each_minute(pool):
    clock = VirtualClock()
    equipment = SdrTransmitters(SITE, [pool.open(opener(clock, UNPLUGGED, None, {}))], reopen=pool.reopen)
    in_service = {}
    for time_s in range(0, 140, 10):
        clock.sleep(time_s - clock.now_s())
        in_service[time_s] = equipment.apply(TuneJob(1, (), math.inf)).radios
    assert [time_s for time_s, radios in in_service.items() if radios] == [0, 130]
    equipment.announce(tune := TuneJob(2, (band(21),), 140.0))
    assert equipment.apply(tune).on_air == (band(21),)
