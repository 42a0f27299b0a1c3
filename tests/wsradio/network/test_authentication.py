"""Control-channel frames on a site with keys."""

import hmac
from dataclasses import replace
from functools import partial

import pytest
from zmq.utils import z85

from radio.waveforms.beacon import BeaconFrame
from tests.wsradio.network.sites import make_site
from tests.wsradio.network.test_client import Laptop, members
from tests.wsradio.network.world import Truth, World
from wsradio.network.agent.neighbours import NeighbourTable
from wsradio.network.authentication import ApAuthenticator, ClientAuthenticator, _shared_secret, split_beacon
from wsradio.network.client import ClientDevice
from wsradio.network.frames import BeaconPayload, ClientRequest, short_id
from wsradio.network.jobs import BeaconTurn, ListenDone, ListenJob, ReceivedFrame
from wsradio.network.schedule import TimeWindow
from wsradio.network.security import new_key_pair
from wsradio.network.values import BandEdges

KEYS = {name: new_key_pair() for name in ("controller", "a", "b", "laptop", "stranger")}


def keyed_site(clients=("laptop",)):
    def listed(names):
        return [{"name": name, "public_key": KEYS[name].public_key} for name in names]

    controller = {"public_key": KEYS["controller"].public_key}
    return make_site(controller=controller, access_points=listed("ab"), clients=listed(clients))


def joined(site=None, name="laptop", keys=KEYS["laptop"]):
    world = World(site or keyed_site(), [("a", "b")], truth=Truth(keys=KEYS))
    laptop = Laptop(world, {"a": -80.0, "b": -62.0}, name, keys)
    world.run(100)
    return world, laptop


def test_the_shared_secret_is_that_of_rfc_7748_and_a_key_of_zeros_shares_none():
    alice, bobs_public, product = (
        bytes.fromhex(each)
        for each in (
            "77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a",
            "de9edb7d7b7dc1b4d35b61c2ece435373f8343c85b78674dadfc7e146f882b4f",
            "4a5d9d5ba4ce2de1728e3bf480350f25e07e21c947d19e3376f09b3c1e161742",
        )
    )
    secret = partial(_shared_secret, z85.encode(alice).decode())
    keyed = partial(hmac.digest, b"wsradio control channel", digest="sha256")
    assert secret(z85.encode(bobs_public).decode()) == keyed(product)
    assert secret("0" * 40) != keyed(bytes(32))


def test_a_listed_client_joins_keeps_its_bands_over_a_restart_and_leaves():
    world, laptop = joined()
    assert world.controller.agents["a"].measurements.neighbours[0].name == "b"
    world.start_controller()
    for time_s in range(100, 300, 5):
        world.run(time_s)
        assert laptop.client.bands == world.controller.plan.spans["b"] != ()
    assert members(world) == {"laptop": ("b", 25.0)}
    laptop.client.leave(laptop.host.now_s())
    laptop.host.poll()
    world.run(320)
    assert members(world) == {}


@pytest.mark.parametrize(
    ("name", "keys"), [("laptop", None), ("laptop", "stranger"), ("stranger", "stranger")]
)
def test_a_site_that_lists_clients_takes_no_other(name, keys):
    world, laptop = joined(name=name, keys=KEYS.get(keys))
    assert (len(world.requests) > 2, members(world), laptop.client.bands) == (True, {}, ())


def test_a_client_without_a_key_works_as_before_where_none_is_listed():
    world, laptop = joined(keyed_site(clients=()), keys=None)
    assert members(world) == {"laptop": ("b", 25.0)}
    assert laptop.client.bands == world.controller.plan.spans["b"] != ()


@pytest.mark.parametrize("restart", [False, True])
def test_replayed_requests_do_not_keep_a_client_associated(restart):
    world, laptop = joined()
    laptop.host.alive, recorded = False, list(world.requests)
    if restart:
        world.start_agent("b")
    for cycles in range(1, 12):
        for frame, on_s in recorded:
            again_s = 90 + 15 * cycles + on_s % 15
            world.scheduler.at(again_s, lambda sent=(frame, again_s): world.requests.append(sent))
    world.run(240)
    assert members(world) == {}


@pytest.mark.parametrize("attack", ["recorded", "missed", "altered"])
def test_replayed_or_altered_beacons_keep_up_no_contact(attack):
    """A missed beacon is one that the client never received, and that is played to it a cycle late."""
    world, laptop = joined()
    laptop.host.alive, client = False, laptop.client
    for _ in range(5):
        world.run(world.now_s + 15)
        sent = [(frame, on_s) for name, _, frame, on_s, _ in world.record.beacons if name == "b"]
        frame = {"recorded": client.ap and client.ap.sealed.frame, "missed": sent[-2][0]}.get(attack)
        frame = frame or replace(sent[-1][0], power_dbm=0.0)
        now_s = laptop.host.now_s()
        heard = ReceivedFrame(frame, -50.0, now_s - (world.now_s - sent[-1][1]))
        client.handle(ListenDone(ListenJob(TimeWindow(now_s - 15, now_s)), (heard,), -116.0), now_s)
        list(client.poll(now_s))
    assert client.bands == ()


def test_the_fullest_beacon_has_room_for_a_key_which_only_the_latest_request_can_use():
    site, frame = keyed_site(), BeaconFrame("a", 10.0)
    bands = tuple(BandEdges(low_mhz=470 + 12 * n, high_mhz=476 + 12 * n) for n in range(8))
    ap = ApAuthenticator(KEYS["a"], {"laptop": KEYS["laptop"].public_key})
    client = ClientAuthenticator("laptop", KEYS["laptop"], {"a": KEYS["a"].public_key})
    request, welcomes = BeaconFrame("laptop", 10.0, ClientRequest(short_id("a"), 1, -60).pack()), []
    last = split_beacon(ap.seal(frame, BeaconPayload(site.schedule, 0, bands, ()), 1))
    for cycle in (2, 3):
        assert ap.open_request(client.seal(request, last, wants_key=True))
        last = split_beacon(
            ap.seal(frame, BeaconPayload(site.schedule, 0, bands, (short_id("laptop"),)), cycle)
        )
        welcomes.append(last)
    assert (len(last.frame.payload), ap.beacon_key in last.frame.payload) == (96, False)
    assert [client.is_authentic(each, 50.0) for each in (*welcomes, last)] == [False, True, False]


def heard_by_b(*levels_dbm, forged=False):
    """What b knows after a round in which it received copies of one beacon of a."""
    site, (sender, listener) = keyed_site(), (ApAuthenticator(KEYS[name], {}) for name in "ab")
    listener.beacon_key = listener.beacon_key if forged else sender.beacon_key
    frame = sender.seal(BeaconFrame("a", 10.0), BeaconPayload(site.schedule, 0, (), ()), 7)
    table, job = NeighbourTable(site, "b", listener), ListenJob(TimeWindow(0, 1), BeaconTurn(5, 0, 1, 7))
    table.record(ListenDone(job, tuple(ReceivedFrame(frame, dbm, 0.5) for dbm in levels_dbm), -116.0), 1.0)
    return [link.rssi_dbm for link in table.neighbours], list(table.rounds_heard)


def test_a_faint_copy_hides_no_link_and_a_round_with_a_forgery_proves_no_pair_apart():
    assert heard_by_b(-60.0, -110.0) == ([-60], [5])
    assert heard_by_b(-60.0, forged=True) == ([], [])


def test_a_beacon_that_is_not_authentic_associates_no_client():
    site = keyed_site()
    client, forger = (
        ClientDevice(site, "laptop", 1.0, keys=KEYS["laptop"]),
        ApAuthenticator(KEYS["stranger"], {}),
    )
    for cycle in range(3):
        beacon = BeaconPayload(
            site.schedule, 0, (BandEdges(low_mhz=512, high_mhz=518),), (short_id("laptop"),)
        )
        start_s = site.schedule.beacon_slot(cycle, 0).start_s + site.schedule.guard_s
        heard = ReceivedFrame(forger.seal(BeaconFrame("a", 10.0), beacon, cycle), -60.0, start_s)
        client.handle(
            ListenDone(ListenJob(TimeWindow(start_s - 1, start_s + 1)), (heard,), -116.0), start_s + 1
        )
    assert (client.ap.name, client.bands) == ("a", ())
