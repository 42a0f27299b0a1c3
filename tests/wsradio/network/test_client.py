"""Clients and their access points, with frames passed whole in place of samples."""

from radio.waveforms.beacon import BeaconFrame
from tests.wsradio.network.sites import make_site
from tests.wsradio.network.world import World
from wsradio.network.client import ClientDevice
from wsradio.network.frames import BeaconPayload
from wsradio.network.jobs import ListenDone, ListenJob, LogLine, ReceivedFrame, SendDone, SendJob
from wsradio.network.schedule import CycleSchedule, TimeWindow
from wsradio.network.virtual_time import VirtualHost

SITE = make_site("ab")


class Laptop:
    def __init__(self, world, levels_dbm, name="laptop", keys=None):
        self.world, self.levels_dbm = world, levels_dbm
        self.client = ClientDevice(world.site, name, 25.0, seed=1, keys=keys)
        self.host = VirtualHost(world.scheduler, self.client, self._perform, offset_s=777.7, rate=1.00003)

    def _perform(self, job):
        if isinstance(job, ListenJob):
            self.world.scheduler.at(self.host.scheduler_s(job.window.stop_s), lambda: self._listen(job))
        elif isinstance(job, SendJob):
            self.world.scheduler.at(self.host.scheduler_s(job.window.start_s), lambda: self._send(job))

    def _listen(self, job):
        start_s, stop_s = map(self.host.scheduler_s, (job.window.start_s, job.window.stop_s))
        frames = (
            ReceivedFrame(frame, self.levels_dbm[name], self.host.now_s() - (self.world.now_s - on_s))
            for name, _, frame, on_s, off_s in self.world.record.beacons[-400:]
            if start_s <= on_s and off_s <= stop_s and name in self.levels_dbm
        )
        self.host.deliver(ListenDone(job, tuple(frames), -116.0))

    def _send(self, job):
        if self.host.alive:
            self.world.requests.append((job.frame, self.world.now_s))
            self.host.deliver(SendDone(job))


def members(world):
    peers = world.controller.agents
    return {
        client.name: (ap, client.demand_mbps) for ap in peers for client in peers[ap].measurements.clients
    }


def joined(site=SITE, until_s=100):
    world = World(site, [("a", "b")])
    laptop = Laptop(world, {"a": -80.0, "b": -62.0})
    world.run(until_s)
    return world, laptop


def test_a_client_joins_the_strongest_states_its_demand_and_learns_the_bands():
    world, laptop = joined()
    assert members(world) == {"laptop": ("b", 25.0)}
    assert world.controller.agents["b"].measurements.clients[0].rssi_dbm == -62
    assert laptop.client.bands == world.controller.plan.spans["b"] != ()
    assert [ap.demand_mbps for ap in world.controller.plan.problem.aps] == [10, 17 + 25]
    world.run(1000)
    assert members(world) == {"laptop": ("b", 25.0)}


def test_it_hears_out_a_round_of_several_cycles_before_it_chooses():
    names = ["a", *(f"ap{n}" for n in range(6)), "b"]
    site = make_site(names, timers={"cycle_s": 5.2})
    assert site.schedule.turns == 4
    assert members(joined(site, 70)[0]) == {"laptop": ("b", 25.0)}


def test_a_client_that_says_goodbye_is_dropped_within_a_cycle():
    world, laptop = joined()
    laptop.client.leave(laptop.host.now_s())
    laptop.host.poll()
    world.run(118)
    assert (members(world), laptop.client.finished) == ({}, True)


def test_a_client_that_vanishes_times_out():
    world, laptop = joined()
    laptop.host.alive = False
    last_s = world.requests[-1][1]
    world.run(last_s + 119)
    assert members(world) != {}
    world.run(last_s + 137)
    assert members(world) == {}


def test_a_client_drops_the_bands_of_an_access_point_unheard_for_a_minute_and_finds_another():
    world, laptop = joined()
    world.kill_agent("b")
    last_s = max(on_s for name, _, _, on_s, _ in world.record.beacons if name == "b")
    world.run(last_s + 59.9)
    assert laptop.client.bands != ()
    world.run(last_s + 60.1)
    assert laptop.client.bands == ()
    world.run(last_s + 110)
    assert (laptop.client.ap.name, laptop.client.associated) == ("a", True)


def test_a_client_does_not_follow_a_beacon_whose_cycle_no_such_site_could_have():
    day_long = CycleSchedule(cycle_s=86_400, quiet_s=0.1, guard_s=0.01, slot_s=10, slots=8639, turns=1)
    client = ClientDevice(SITE, "laptop", 1.0)
    (search,) = client.poll(0.0)
    frame = BeaconFrame("a", 10, BeaconPayload(day_long, 8638, (), ()).pack())
    client.handle(ListenDone(search, (ReceivedFrame(frame, -60, 0.5),), -116), 1.0)
    assert list(client.poll(1.0)) == [ListenJob(TimeWindow(1, 2))]


def test_a_client_says_once_that_a_site_has_too_many_access_points_for_it():
    crowded = make_site(["a", *map(str, range(400))])
    client, notices = ClientDevice(crowded, "laptop", 1.0), []
    heard = ReceivedFrame(BeaconFrame("a", 10, BeaconPayload(crowded.schedule, 0, (), ()).pack()), -60, 0.5)
    for now_s in (1.0, 2.0):
        client.handle(ListenDone(ListenJob(TimeWindow(0, 1)), (heard,), -116), now_s)
        notices += [action.text for action in client.poll(now_s) if isinstance(action, LogLine)]
    assert ["only every 75 s" in text for text in notices] == [True]
