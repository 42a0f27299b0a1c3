"""The runners' threads, and the sensor's windows."""

import math
import threading
import time
from contextlib import closing

import pytest

from alloc.solve import solve
from radio.sim.air import Air
from radio.sim.radio import SimRadio
from radio.sim.scene import Scene
from tests.wsradio.network.live import pretend_agents, running_controller, write_live_site
from tests.wsradio.network.sites import make_site, measurements, report, wait_for
from tests.wsradio.network.stalled import channels_on_air, stalled_agent
from wscore.clock import VirtualClock
from wsradio.api.nodes import controller
from wsradio.api.status import status
from wsradio.network.controller.planner import Planner
from wsradio.network.controller.runner import RequestRouter
from wsradio.network.controller.state_machine import Controller
from wsradio.network.controller.store import StateStore
from wsradio.network.jobs import SweepJob
from wsradio.network.messages import Incumbent
from wsradio.network.schedule import TimeWindow
from wsradio.network.sensor import Sensor
from wsradio.network.site import read_site
from wsradio.network.threads import stop_condition


def test_a_sweep_that_never_ends_holds_up_neither_leases_nor_evacuation(tmp_path):
    with stalled_agent(tmp_path, "21,24") as (sensor, air):
        (channel,) = wait_for(lambda: channels_on_air(air), "a grant")
        time.sleep(2)
        wait_for(lambda: channels_on_air(air) == [channel], "its renewal")
        sensor.find(channel)
        wait_for(lambda: channels_on_air(air) == [21 + 24 - channel], "the move")
    assert channels_on_air(air) == []
    on_channel = [b for b in air.log.between(0, math.inf) if b.frequency_hz == (389 + 6 * channel) * 1e6]
    assert max(burst.stop_s for burst in on_channel) < sensor.found_s[channel] + 2


def test_a_solve_that_hangs_does_not_hold_up_the_controller(tmp_path, monkeypatch):
    hanging = []
    timers = {"lease_s": 1.5, "reallocate_s": 0.1}
    with running_controller(tmp_path, timers=timers) as path, pretend_agents(path):
        wait_for(lambda: len(status(path).radios) == 2, "both on the air")

        def hang(_, situation):
            hanging.append(True)
            wait_for(lambda: not hanging, "the end of the test")
            return situation.running

        monkeypatch.setattr(Planner, "_plan", hang)
        wait_for(lambda: hanging, "a solve")
        time.sleep(2)
        wait_for(lambda: len(status(path).radios) == len(status(path).grants) == 2, "renewed leases", 30)
        monkeypatch.undo()
        hanging.clear()


def test_what_the_solver_announces_reaches_the_log(tmp_path, monkeypatch):
    def compile_first(*arguments, on_note, **options):
        on_note("Compiling.")
        return solve(*arguments, **options)

    monkeypatch.setattr("wsradio.network.controller.planner.solve", compile_first)
    with running_controller(tmp_path, notes=(notes := [])) as path, pretend_agents(path):
        wait_for(lambda: any("Compiling." in note for note in notes), "the announcement")


def test_a_duration_leaves_out_the_time_to_start_up():
    clock = VirtualClock()
    should_stop = stop_condition(None, 2, clock.now_s)
    for pause_s, stops in ((100, False), (1.5, False), (0.5, True)):
        clock.sleep(pause_s)
        assert should_stop() is stops


def test_a_controller_that_is_stopped_at_once_still_records_its_start(tmp_path):
    path, notes = write_live_site(tmp_path), []
    (stop := threading.Event()).set()
    with closing(StateStore(controller(path, stop=stop, on_note=notes.append).state_path)) as state:
        assert [event.kind for event in state.events(9)] == ["start"]
    assert "the controller started" in notes[-1]


def test_an_incumbent_reported_just_before_a_stop_is_known_after_the_restart(tmp_path, monkeypatch):
    site, stop = read_site(path := write_live_site(tmp_path)), threading.Event()
    found = measurements((22,), incumbents=[Incumbent(channel=21, kind="microphone", frequency_mhz=515)])

    def serve_the_last_report(desk, clock):
        desk._controller.receive(report(site, "a", measurements=found), clock())
        desk._routes["a"] = b"gone"
        stop.set()

    monkeypatch.setattr(RequestRouter, "serve", serve_the_last_report)
    with closing(StateStore(controller(path, stop=stop).state_path)) as state:
        assert list(Controller(site, state, time.time()).spectrum.sightings) == [21]


def sweep(window_s, flaws=None, **changes):
    scene = {"access_points": [{"name": "a", "flaws": flaws or {}}]}
    radio, results = SimRadio(Air(Scene.model_validate(scene)), "a"), []
    Sensor(make_site(**{"timers": {"dwell_s": 0.004}} | changes), radio).perform(
        SweepJob(TimeWindow(0, window_s)), results.append
    )
    swept = results[-1]
    return [found.channel.number for found in swept.findings if found.state == "vacant"], swept.fault


def test_nothing_heard_after_the_quiet_period_counts():
    assert sweep(1.0) == ([21, 22, 23, 24], "")
    vacant, fault = sweep(0.006)
    assert (24 in vacant, "Raise timers.quiet_s" in fault) == (False, True)


def test_without_a_database_a_sensor_that_misses_the_thresholds_clears_nothing():
    vacant, fault = sweep(1.0, {"noise_figure_db": 25})
    assert (vacant, "thresholds on 21-24" in fault) == ([], True)
    assert sweep(1.0, {"noise_figure_db": 25}, database={"channels": "21-24"}) == ([21, 22, 23, 24], "")


@pytest.mark.parametrize(("most_dbm", "can_send"), [(10, True), (9, False), (None, False)])
def test_a_sensor_sends_beacons_only_if_it_reaches_their_power(most_dbm, can_send, monkeypatch):
    radio = SimRadio(Air(Scene.model_validate({"access_points": [{"name": "a"}]})), "a")
    monkeypatch.setattr(type(radio.profile), "output_dbm_at_full_scale", lambda *_: most_dbm)
    assert Sensor(make_site(), radio).can_send is can_send
