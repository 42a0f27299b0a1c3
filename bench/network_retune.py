"""How soon a site is retuned, and an agent silent. Run: python -m bench.network_retune [--agents 200 2000]

The controller is the real one, with its state on disk. The agents are the real state machines, each with
its own TCP connection under CURVE, all in a second process, with radios that take no time. They stand on a
grid and conflict with the eight around them. Each allocation gives every one a channel that its neighbours
hold, so all must confirm a release before the last can start.
"""

import argparse
import heapq
import math
import multiprocessing
import resource
import statistics
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import zmq

from alloc.problem import Grant
from measure.findings import ChannelFinding
from radio.waveforms.beacon import BeaconFrame
from tests.wsradio.network.live import with_keys
from tests.wsradio.network.sites import wait_for, write_site
from tests.wsradio.network.stalled import channels_on_air, stalled_agent
from wsradio.network.agent.state_machine import Agent
from wsradio.network.bus import BusClient, BusServer
from wsradio.network.controller.plan import AllocationPlan
from wsradio.network.controller.planner import Planner
from wsradio.network.controller.runner import ControllerRunner, allowed_keys
from wsradio.network.controller.state_machine import Controller
from wsradio.network.controller.store import StateStore
from wsradio.network.frames import BeaconPayload
from wsradio.network.jobs import (
    BeaconTurn,
    ListenDone,
    ListenJob,
    ReceivedFrame,
    SendDone,
    SendJob,
    SweepDone,
    TuneDone,
    TuneJob,
    TxCapabilities,
)
from wsradio.network.messages import Report
from wsradio.network.schedule import TimeWindow
from wsradio.network.security import read_key_pair
from wsradio.network.site import read_site

COLUMNS = 20
TRIALS = 7
TIMERS = {"cycle_s": 600, "monitoring_interval_s": 3600, "reallocate_s": 1}


def colour(name):
    row, column = divmod(int(name), COLUMNS)
    return 2 * (row % 2) + column % 2


def ready_agent(site, name):
    """One that has passed its availability check and heard its neighbours."""
    agent, now_s = (
        Agent(site, name, "bench", TxCapabilities(1, 6.0, frozenset(site.channels))),
        time.monotonic(),
    )
    vacant = tuple(ChannelFinding(channel, "vacant") for channel in site.channels.values())
    row, column = divmod(int(name), COLUMNS)
    near = [
        r * COLUMNS + c
        for r in range(row - 1, row + 2)
        for c in range(column - 1, column + 2)
        if 0 <= c < COLUMNS
    ]
    frames = [BeaconFrame(str(other), 10.0, BeaconPayload(site.schedule, 0, (), ()).pack()) for other in near]
    window, turn = TimeWindow(0, 0), BeaconTurn(1, 0, 1)
    heard = ListenDone(
        ListenJob(window, turn), tuple(ReceivedFrame(frame, -70.0, 0.0) for frame in frames), -116.0
    )
    for event in (
        SweepDone(now_s - 30, vacant),
        SweepDone(now_s, vacant),
        SendDone(SendJob(window, frames[0], turn)),
        heard,
    ):
        agent.handle(event, now_s)
    return agent


def run_agents(path, finished):
    """Puts the time in `finished` whenever all have come to be on the air under one allocation."""
    site, context, poller = read_site(path), zmq.Context(), zmq.Poller()
    context.max_sockets = 4 * len(site.access_points)
    entry, agents, alarms = site.settings.controller, {}, []
    for name in site.access_points:
        link = BusClient(
            entry.address, (read_key_pair(site.beside(f"{name}.key")), entry.public_key), context
        )
        poller.register(link.socket, zmq.POLLIN)
        agents[link.socket] = ready_agent(site, name), link
        # Real agents do not all start, and so report, in the same instant.
        alarms.append(
            (
                time.monotonic() + site.heartbeat_s * np.random.default_rng(int(name)).random(),
                name,
                link.socket,
            )
        )
    heapq.heapify(alarms)
    followers, announced = [set() for _ in site.channels], None

    def poll(agent, link):
        for action in agent.poll(time.monotonic()):
            if isinstance(action, Report):
                link.send(action)
            elif isinstance(action, TuneJob):
                for group in followers:
                    group.discard(agent.name)
                for band in action.bands:
                    followers[(site.channels_of(band)[0] - 21 - colour(agent.name)) % 4].add(agent.name)
                agent.handle(TuneDone(action.number, action.bands, 1), time.monotonic())
                poll(agent, link)

    while True:
        for socket, _ in poller.poll(5):
            agent, link = agents[socket]
            for command in link.receive():
                agent.handle(command, time.monotonic())
            poll(agent, link)
        while alarms[0][0] <= time.monotonic():
            _, name, socket = alarms[0]
            poll(*agents[socket])
            heapq.heapreplace(alarms, (agents[socket][0].wake_s, name, socket))
        for shift, group in enumerate(followers):
            if len(group) == len(agents) and shift != announced:
                announced = shift
                finished.put(time.monotonic())


def retune_times_s(count, folder):
    names = [str(number) for number in range(count)]
    path = write_site(folder, names, timers=TIMERS, **with_keys(folder, names))
    site, spawn = read_site(path), multiprocessing.get_context("spawn")
    finished, allocated_s, times_s = spawn.Queue(), [], []
    # Site time is set so that the trials fall between two quiet periods.
    offset_s = 10 - time.monotonic()

    def rotate(situation):
        problem = situation.running.problem
        if len(problem.aps) < count:
            problem = Planner(site, iterations=0).plan(situation).problem
        if len(problem.aps) < count:
            return situation.running
        if allocated_s:
            times_s.append(finished.get(timeout=120) - allocated_s[-1])
        lows_mhz = {name: 512 + 6 * ((colour(name) + len(allocated_s)) % 4) for name in names}
        plan = AllocationPlan(
            problem, tuple(Grant(name, low, low + 6) for name, low in lows_mhz.items()), "a trial"
        ).prepared()
        allocated_s.append(time.monotonic())
        return plan

    keys, agents = (
        read_key_pair(folder / "controller.key"),
        spawn.Process(target=run_agents, args=(path, finished)),
    )
    with (
        closing(StateStore(site.state_path)) as state,
        closing(BusServer(site.settings.controller.address, keys, allowed_keys(site))) as server,
    ):
        agents.start()
        try:
            controller = Controller(site, state, time.monotonic() + offset_s)
            runner = ControllerRunner(controller, server, rotate, lambda: time.monotonic() + offset_s)
            runner.run(lambda: len(times_s) > TRIALS, lambda _: None)
        finally:
            agents.kill()
    return times_s[1 : TRIALS + 1]  # The first allocation had no spectrum to take back.


def evacuation_times_s(folder):
    """From a sensing thread's verdict to silence, while that thread goes on running Python flat out."""
    times_s = []
    with stalled_agent(folder, "14-36", keep_busy=lambda: sum(range(100_000))) as (sensor, air):
        for _ in range(15):
            channel = wait_for(lambda: channels_on_air(air), "a grant")[0]
            sensor.find(channel)
            time.sleep(0.5)
            found_s, middle_hz = sensor.found_s[channel], (389 + 6 * channel) * 1e6
            bursts = air.log.between(found_s, math.inf)
            on_it = (b for b in bursts if abs(b.frequency_hz - middle_hz) < b.waveform.bandwidth_hz / 2)
            times_s.append(max((burst.stop_s for burst in on_it), default=found_s) - found_s)
    return times_s


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--agents", type=int, nargs="+", default=[200, 2000])
    counts = parser.parse_args().agents
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(12 * max(counts) + 1024, most), most))
    for count in counts:
        with tempfile.TemporaryDirectory() as folder:
            times_s = retune_times_s(count, Path(folder))
        median_s = statistics.median(times_s)
        print(f"{count} agents all retuned: median {median_s:.2f} s, worst {max(times_s):.2f} s of {TRIALS}")
    with tempfile.TemporaryDirectory() as folder:
        times_ms = [1e3 * time_s for time_s in evacuation_times_s(Path(folder))]
    median_ms = statistics.median(times_ms)
    print(f"Detection to silence: median {median_ms:.1f} ms, worst {max(times_ms):.1f} ms of {len(times_ms)}")


if __name__ == "__main__":
    main()
