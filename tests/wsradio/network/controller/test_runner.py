"""The controller's threads, and its start and stop, in real time."""

import threading
import time
from contextlib import closing

from alloc.solve import solve
from tests.wsradio.network.live import pretend_agents, running_controller, write_live_site
from tests.wsradio.network.sites import measurements, report, wait_for
from wsradio.api.nodes import controller
from wsradio.api.status import status
from wsradio.network.controller.planner import Planner
from wsradio.network.controller.runner import RequestRouter
from wsradio.network.controller.state_machine import Controller
from wsradio.network.controller.store import StateStore
from wsradio.network.messages import Incumbent
from wsradio.network.site import read_site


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


def test_a_controller_that_is_stopped_at_once_still_records_its_start(tmp_path):
    path, notes = write_live_site(tmp_path), []
    (stop := threading.Event()).set()
    with closing(StateStore(controller(path, stop=stop, on_note=notes.append).state_path)) as state:
        assert [event.kind for event in state.events(9)] == ["start"]
    assert "the controller started" in notes[-1]


def test_an_incumbent_reported_just_before_a_stop_is_known_after_the_restart(tmp_path, monkeypatch):
    site, stop = read_site(path := write_live_site(tmp_path)), threading.Event()
    found = measurements((22,), incumbents=[Incumbent(channel=21, kind="microphone", frequency_mhz=515)])

    def serve_the_last_report(router, clock):
        router._controller.receive(report(site, "a", measurements=found), clock())
        router._routes["a"] = b"gone"
        stop.set()

    monkeypatch.setattr(RequestRouter, "serve", serve_the_last_report)
    with closing(StateStore(controller(path, stop=stop).state_path)) as state:
        assert list(Controller(site, state, time.time()).channels.incumbents) == [21]
