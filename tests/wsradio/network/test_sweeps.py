"""Sweeping one channel after another, on a simulated dongle that settles as slowly as one behind rtl_tcp."""

import math
from dataclasses import replace

import pytest

from radio.sim.air import Air
from radio.sim.radio import SimRadio
from radio.sim.scene import Scene
from tests.wsradio.network.sites import make_site
from wscore.errors import InputError
from wsradio.network.jobs import SweepJob
from wsradio.network.schedule import TimeWindow
from wsradio.network.sensor import Sensor

DATABASE = {"channels": "14-36"}


def dongle(settle_ms=190, database=DATABASE, rules=None, **scene):
    spec = {"name": "r", "model": "dongle", "calibrated": False, "ideal": True, "settle_ms": settle_ms}
    radio = SimRadio(Air(Scene.model_validate({"radios": [spec], **scene})), "r")
    aps = [{"name": "a", "sensor": "rtlsdr"}]
    return Sensor(
        make_site(simulation=None, channels="21-36", database=database, rules=rules, access_points=aps), radio
    )


def sweep(sensor, cycles, channels, length_s=0.76):
    """The final results in each of some quiet periods, which are 7 s apart and told of 0.4 s ahead."""
    results, clock = [], sensor.radio.clock
    for cycle in cycles:
        clock.sleep(7 * cycle - 0.4 - clock.now_s())
        sensor.perform(SweepJob(TimeWindow(7 * cycle, 7 * cycle + length_s), channels), (posted := []).append)
        results.append(
            [(r.start_s // 7, f.channel.number, f.state) for r in posted if r.partial for f in r.findings]
        )
    return results


@pytest.mark.parametrize("changes", [{"database": None}, {"rules": "fcc-2008"}])
def test_a_calibration_is_needed_where_the_database_is_not_enough(changes):
    with pytest.raises(InputError, match="not calibrated"):
        dongle(**changes)


@pytest.mark.parametrize(("settle_ms", "channels"), [(190, 0.75), (400, 0.5), (0, 4.75)])
def test_a_sensor_times_itself(settle_ms, channels):
    able = dongle(settle_ms).measure_capabilities()
    assert (able.control_channel, able.channels_per_quiet_period) == (False, pytest.approx(channels, rel=0.1))
    assert able.channels_per_quiet_period < math.inf


def test_after_the_noise_floor_is_known_a_channel_takes_one_quiet_period():
    first, second, third = sweep(dongle(170), (1, 2, 3), (21,))
    assert (first, second, third) == ([], [(1, 21, "vacant")], [(3, 21, "vacant")])


@pytest.mark.parametrize(("on_s", "off_s", "state"), [(7.41, 13.99, "vacant"), (7.41, 99, "occupied")])
def test_a_paused_sweep_goes_on_and_takes_no_sample_outside_its_windows(on_s, off_s, state):
    """The first microphone is on only between two quiet periods, as the site's own radios are."""
    microphone = {"frequency_mhz": 517.3, "level_dbm": -90, "on_s": on_s, "off_s": off_s}
    results = sweep(dongle(170, microphones=[microphone]), range(1, 5), (21,), 0.4)
    assert (results[0], next(filter(None, results))[0]) == ([], (1, 21, state))


def test_a_tuner_that_may_be_deaf_clears_nothing_until_any_of_its_sweeps_has_heard_a_signal():
    sensor = dongle(0, microphones=[{"frequency_mhz": 521.6, "level_dbm": -90}])
    sensor.radio.info, results = replace(sensor.radio.info, model="RTL-SDR over rtl_tcp (R828D)"), []
    sensor.perform(SweepJob(TimeWindow(0, 9), (21, 22, 23), quiet=False), results.append)
    assert [result.findings[0].state for result in results] == ["unknown", "occupied", "vacant"]
    assert ["empty_band" in result.fault for result in results] == [True, False, False]


@pytest.mark.parametrize(("urgent", "expected"), [(0, [21, 22]), (1, [22, 21])])
def test_an_urgent_channel_goes_before_a_paused_one_which_then_goes_on(urgent, expected):
    sensor, results = dongle(170), []
    sensor.perform(SweepJob(TimeWindow(0, 0.4), (21,)), results.append)
    sensor.perform(SweepJob(TimeWindow(5, 9), (22,), urgent=urgent), results.append)
    assert [result.findings[0].channel.number for result in results] == expected
    assert results[expected.index(21)].start_s < 0.4
