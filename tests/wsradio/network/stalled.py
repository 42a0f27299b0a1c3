"""A real agent runner and simulated transmitters in real time, with a sensor whose job never ends."""

import threading
import time
from contextlib import contextmanager

from measure.findings import ChannelFinding
from radio.sim.air import Air
from radio.sim.radio import SimRadio
from radio.sim.scene import Scene
from tests.wsradio.network.live import link_as, on_a_thread, running_controller
from wscore.clock import SystemClock
from wsradio.network.agent.runner import AgentRunner
from wsradio.network.agent.state_machine import Agent
from wsradio.network.agent.transmitters import SdrTransmitters
from wsradio.network.jobs import SweepDone
from wsradio.network.site import read_site

TIMERS = {"lease_s": 1.5, "cycle_s": 1.6, "quiet_s": 0.02, "guard_s": 0.005, "dwell_s": 0.001}


class StalledSensor:
    """In its first job it clears every channel, and then stays busy. `find` has it report an incumbent."""

    def __init__(self, site, keep_busy):
        self._site, self._keep_busy, self._to_find = site, keep_busy, []
        self.cancelled, self.found_s = threading.Event(), {}

    def find(self, channel):
        self._to_find.append(channel)

    def perform(self, _, post):
        vacant = tuple(ChannelFinding(channel, "vacant") for channel in self._site.channels.values())
        for ago_s in (30, 0):
            post(SweepDone(time.monotonic() - ago_s, vacant, ""))
        while not self.cancelled.is_set():
            self._keep_busy()
            if self._to_find:
                channel = self._to_find.pop()
                self.found_s[channel] = time.monotonic()
                post(SweepDone(time.monotonic(), (ChannelFinding(self._site.channels[channel], "occupied"),)))


@contextmanager
def stalled_agent(folder, channels, keep_busy=lambda: time.sleep(0.01)):
    """Yields the sensor and the air, whose times are the monotonic clock's."""
    timers = TIMERS | {"monitoring_interval_s": 600}
    with (
        running_controller(folder, ["a"], channels=channels, timers=timers) as path,
        link_as(path, "a") as link,
    ):
        site, clock = read_site(path), SystemClock()
        air = Air(Scene.model_validate({"access_points": [{"name": "a"}]}), clock, epoch_s=0.0)
        sensor, equipment = StalledSensor(site, keep_busy), SdrTransmitters(site, [SimRadio(air, "a.1")])
        runner = AgentRunner(Agent(site, "a", "one", equipment.capabilities), link, sensor, equipment, clock)
        with on_a_thread(lambda stop: runner.run(stop.is_set, lambda _: None)):
            yield sensor, air


def channels_on_air(air):
    now_s = time.monotonic()
    return [
        number
        for burst in air.log.between(now_s, now_s + 1e-6)
        for number in range(14, 37)
        if abs((389 + 6 * number) * 1e6 - burst.frequency_hz) < burst.waveform.bandwidth_hz / 2
    ]
