"""Real processes and sockets under CURVE, in one simulated scene in real time, judged from its air."""

import json
import math
import sqlite3
import subprocess
import time
from contextlib import ExitStack, closing
from itertools import combinations

from radio.sim.burst_log import SqliteBurstLog
from tests.support import WSRADIO
from tests.wsradio.network.live import with_keys
from tests.wsradio.network.sites import wait_for, write_site

LEASE_S = 3.0
SLACK_S = 0.25
"""A busy machine can pause an agent between timing a burst and starting it."""
TIMERS = {"lease_s": LEASE_S, "cycle_s": 4.2, "quiet_s": 1.3, "dwell_s": 0.002, "availability_check_s": 1}
SCENE = {
    "access_points": [{"name": "a", "radios": 1}, {"name": "b", "radios": 1, "position_m": [60, 0]}],
    "propagation": {"distance_exponent": 3},
}


class LiveSite:
    def __init__(self, folder, opened):
        self.folder, self._opened = folder, opened
        (folder / "scene.json").write_text(json.dumps(SCENE))
        self.site = write_site(
            folder,
            channels="21-22",
            database={"channels": "21-22"},
            simulation={"scene": "scene.json"},
            timers=TIMERS,
            **with_keys(folder, "ab"),
        )
        self.air = opened.enter_context(closing(SqliteBurstLog(folder / "site.air.sqlite")))
        self.bursts = {}

    def start(self, command, *arguments):
        with (self.folder / "log").open("a") as log:
            process = subprocess.Popen([*WSRADIO, command, self.site, *arguments], stdout=log, stderr=log)
        self._opened.callback(self.kill, process)
        return process

    def kill(self, process):
        process.kill()
        process.wait()
        return self.now_s()

    def now_s(self):
        return time.monotonic() - self.air.epoch_s

    def read_bursts(self):
        """Every burst on a TV channel so far."""
        for burst in self.air.between(0, math.inf):
            if burst.frequency_hz > 500e6:
                self.bursts[burst.radio, burst.start_s] = burst
        return list(self.bursts.values())

    def wait_for_both(self, since_s):
        wait_for(
            lambda: len({b.radio for b in self.read_bursts() if b.start_s > since_s}) == 2, "both on the air"
        )

    def audit(self):
        with closing(sqlite3.connect(self.folder / "site.sqlite")) as state:
            return state.execute("SELECT kind, ap, reason FROM audit ORDER BY id").fetchall()


def test_a_site_survives_the_killing_of_its_controller_and_of_an_agent(tmp_path, cli):
    with ExitStack() as opened:
        opened.callback(lambda: print((tmp_path / "log").read_text()))
        live = LiveSite(tmp_path, opened)
        controller = live.start("controller")
        a, b = (live.start("agent", "--name", name) for name in "ab")
        live.wait_for_both(0)

        second = cli("controller", live.site, "--duration", "1s")
        assert (second.status, "another controller is running" in second.err) == (3, True)
        cli("keygen", "stranger", "-o", tmp_path / "stranger.key")
        assert live.start("agent", "--name", "a", "--key", tmp_path / "stranger.key").wait(90) == 3
        assert "does not accept this key" in (tmp_path / "log").read_text()

        logged = live.audit()
        killed_s = live.kill(controller)
        time.sleep(LEASE_S + 1)
        assert max(burst.stop_s for burst in live.read_bursts()) <= killed_s + LEASE_S + SLACK_S
        restarted_s, controller = live.now_s(), live.start("controller")
        live.wait_for_both(restarted_s)
        assert live.audit()[: len(logged)] == logged
        assert {ap for kind, ap, _ in logged if kind == "grant"} == {"a", "b"}

        killed_s = live.kill(a)
        assert (
            max(burst.stop_s for burst in live.read_bursts() if burst.radio == "a.1")
            <= killed_s + LEASE_S + SLACK_S
        )
        live.start("agent", "--name", "a")
        live.wait_for_both(killed_s)

        b.terminate()
        b.wait(60)
        ended_s = live.now_s()
        assert max(burst.stop_s for burst in live.read_bursts() if burst.radio == "b.1") <= ended_s
        wait_for(lambda: ("offline", "b", "its agent has stopped") in live.audit(), "its farewell")

    for one, other in combinations(live.bursts.values(), 2):
        if max(one.start_s, other.start_s) < min(one.stop_s, other.stop_s):
            reach_hz = (one.waveform.bandwidth_hz + other.waveform.bandwidth_hz) / 2
            assert abs(one.frequency_hz - other.frequency_hz) >= reach_hz


def test_the_scene_starts_again_only_once_everyone_has_left(tmp_path):
    with closing(SqliteBurstLog(tmp_path / "air")) as first:
        second = SqliteBurstLog(tmp_path / "air")
    with closing(second), closing(SqliteBurstLog(tmp_path / "air")) as third:
        assert first.epoch_s == second.epoch_s == third.epoch_s
    with closing(SqliteBurstLog(tmp_path / "air")) as later:
        assert later.epoch_s > first.epoch_s
