"""What a controller grants under a PAWS database, step by step, with a lease of 10 s."""

import json

import pytest

from measure.rules import load_rules
from tests.wsradio.network.controller.test_state_machine import Bench
from tests.wsradio.network.paws_server import (
    ALL_OPEN,
    ETSI,
    ETSI_DEVICE,
    FCC_DEVICE,
    DirectTransport,
    StrictDatabase,
    schedule,
    spectrum,
)
from tests.wsradio.network.sites import band, make_site, measurements
from tests.wsradio.network.world import Truth, World
from wscore.errors import FileError, InputError
from wsradio.network.controller.paws import PawsClient
from wsradio.network.controller.paws_transport import PawsTransport
from wsradio.network.controller.state_machine import Controller
from wsradio.network.controller.status import site_status
from wsradio.network.controller.store import StateStore
from wsradio.network.site_edits import SiteEdited

ENTRY = {"url": "https://paws.example/", "latitude": 40, "longitude": -100, "device": FCC_DEVICE}
# One degree of longitude is 85,394 m at 40° north.
APART = [
    {"name": "a", "position_m": [0, 0], "height_m": 2, "device": {"serialNumber": "A"}},
    {"name": "b", "position_m": [8539.4, 0], "height_m": 9, "device": {"serialNumber": "B"}},
]


class DatabaseBench(Bench):
    """A bench whose database calls are answered at once by a strict server."""

    def __init__(self, server, state=None, entry=ENTRY, **changes):
        super().__init__(state, database=entry, **changes)
        self.server, transport = server, PawsTransport()
        self.link = transport.post = DirectTransport(server)
        self.paws = PawsClient(
            self.site, self.controller.channels.database.urls, lambda: self.now_s, transport
        )
        self.asked_s = []

    def poll(self):
        super().poll()
        while self.database_calls:
            before = self.server.methods.count("getSpectrum")
            self.controller.handle(self.paws.perform(self.database_calls.pop()[1]), self.now_s)
            self.asked_s += [self.now_s] * (self.server.methods.count("getSpectrum") - before)
            super().poll()

    def status(self):
        return site_status(self.controller, self.now_s, 100)


def by_longitude(params):
    east = params["location"]["point"]["center"]["longitude"] > -99.95
    return [schedule(0, 3600, spectrum(6e6, [(524, 9), (530, 9)] if east else [(512, 20), (518, 20)]))]


def test_each_access_point_asks_for_its_own_position_and_keeps_to_its_own_list():
    (server := StrictDatabase()).schedules = by_longitude
    bench = DatabaseBench(server, access_points=APART).run(15)
    assert (bench.grants("a"), bench.grants("b")) == ((band(21),), (band(23, 23, 9),))
    asked = {p["deviceDesc"]["serialNumber"]: p for method, p in server.calls if method == "getSpectrum"}
    assert asked["B"]["location"]["point"]["center"] == pytest.approx(
        {"latitude": 40, "longitude": -99.9}, abs=1e-4
    )
    assert [asked[serial]["antenna"]["height"] for serial in "AB"] == [2, 9]
    assert "database" not in " ".join(bench.status()["warnings"])
    with pytest.raises(InputError, match="channel 21 is closed where b is"):
        bench.retune("b", band(21))


def test_access_points_with_no_position_or_serial_of_their_own_ask_once_and_are_warned_of():
    bench = DatabaseBench(StrictDatabase()).run(15)
    assert (bench.asked_s, len(bench.channels())) == ([1], 4)
    assert [text.split(". ")[0] for text in bench.status()["warnings"][:2]] == [
        "The database needs a device.serialNumber for each access point",
        "The database needs a latitude and longitude for each access point",
    ]


def test_positions_in_degrees_give_metres_and_a_map_grid_is_centred_on_the_site():
    degrees = [
        {"name": "a", "latitude": 40, "longitude": -100},
        {"name": "b", "latitude": 40, "longitude": -99.9},
    ]
    one, other = make_site(database={"url": ENTRY["url"]}, access_points=degrees).locations.values()
    assert other.position_m[0] - one.position_m[0] == pytest.approx(8539.4, abs=0.5)
    grid = [
        {"name": name, "position_m": [500_000 + east_m, 4_400_000]}
        for name, east_m in (("a", 0), ("b", 1708))
    ]
    found = make_site(database=ENTRY, access_points=grid).locations
    assert [found[name].coordinates[1] for name in "ab"] == pytest.approx([-100.01, -99.99], abs=1e-5)
    with pytest.raises(FileError, match="one form"):
        make_site(access_points=[degrees[0], grid[1]])


def test_it_polls_as_often_as_init_said_and_a_barred_device_stops_at_the_next_poll():
    (server := StrictDatabase()).initial["maxPollingSecs"] = 30
    bench = DatabaseBench(server, access_points=APART).run(60)
    assert (bench.asked_s, len(bench.channels())) == ([1, 1, 28, 28, 55, 55], 4)
    server.errors["getSpectrum"] = {"code": -301}
    assert (bench.run(21).channels() != set(), bench.run(1).channels()) == (True, set())
    assert "UNAUTHORIZED" in bench.status()["agents"][0]["note"]


@pytest.mark.parametrize(
    ("lasts_s", "asked_s"), [(86_400, [1, 811]), (613, [1, 302, 603]), (-5, range(1, 820, 15))]
)
def test_it_asks_again_before_an_answer_ends_and_spares_a_server_that_is_out_of_date(lasts_s, asked_s):
    (server := StrictDatabase()).schedules = [schedule(-60, lasts_s, ALL_OPEN)]
    assert DatabaseBench(server).run(820, names=()).asked_s == list(asked_s)


@pytest.mark.parametrize(("north_m", "served"), [(49, True), (51, False)])
def test_an_answer_does_not_follow_an_access_point_further_than_init_said(north_m, served):
    bench = DatabaseBench(StrictDatabase(), access_points=APART).run(15)
    edited = make_site(database=ENTRY, access_points=[APART[0] | {"position_m": [0, north_m]}, APART[1]])
    bench.controller.handle(SiteEdited(edited.limits_dbm, "changed", edited.locations), bench.now_s)
    assert (bool(bench.run(1).grants("a")), bool(bench.grants("b"))) == (served, True)


def test_a_mode_1_access_point_has_no_more_power_than_its_master_and_stops_with_it():
    def schedules(params):
        dbm = master_dbm if params["deviceDesc"]["serialNumber"] == "A" else 20
        return [schedule(0, 60, spectrum(6e6, [(512, dbm), (536, dbm)]))]

    (server := StrictDatabase()).schedules, master_dbm = schedules, 12
    bench = DatabaseBench(server, access_points=[APART[0], APART[1] | {"device_class": "mode-1"}]).run(15)
    assert [grant.power_dbm for grant in bench.grants("b")] == [12]
    master_dbm = -50
    assert bench.run(15).grants("b") == ()


def etsi_bench(**spec):
    (server := StrictDatabase(ETSI)).initial["maxPollingSecs"] = 60
    limits = [
        spectrum(8e6, [(470, 16), (494, 16), (494, 13), (518, 13)]),
        spectrum(1e5, [(470, 9), (518, 9)]),
    ]
    server.schedules, server.spec = [schedule(0, 3600, *limits)], spec
    site = {
        "plan": "eu",
        "rules": "etsi",
        "channels": "21-26",
        "allocation": {"guard_mhz": 0, "method": "exact"},
    }
    bench = DatabaseBench(server, entry=ENTRY | {"device": ETSI_DEVICE}, names=("a",), **site)
    bench.found["a"] = measurements(tuple(range(21, 27)), radios=2)
    return bench


def test_under_etsi_nothing_is_granted_until_the_database_has_acknowledged_it():
    bench = etsi_bench()
    bench.server.errors["notifySpectrumUse"] = {"code": -32603}
    assert bench.run(20).grants("a") == ()
    assert "waits for the database to acknowledge" in bench.status()["agents"][0]["note"]
    bench.server.errors = {}
    assert (len(bench.run(2).channels()), bench.server.rejected) == (6, [])


def test_under_etsi_the_widths_and_the_total_power_are_limited():
    bench = etsi_bench(
        maxContiguousBwHz=16e6, maxTotalBwHz=32e6, etsiEnSimultaneousChannelOperationRestriction="1"
    )
    lower, upper = bench.run(15).grants("a")
    assert [one.high_mhz - one.low_mhz for one in (lower, upper)] == [16, 16]
    assert lower.high_mhz < upper.low_mhz
    # Half of 13 dBm, the lowest limit among the four channels.
    assert (lower.power_dbm, upper.power_dbm) == (9.9, 9.9)


def test_under_etsi_no_lease_outlasts_the_update_timer_in_an_outage():
    bench = etsi_bench().run(15)
    bench.link.down = True
    while bench.run(1).grants("a"):
        ends_s = bench.now_s + 10
    assert 55 <= ends_s <= 61


@pytest.mark.parametrize("update_s", [2, 5, 13])
def test_under_etsi_an_update_timer_shorter_than_a_lease_leaves_no_gap_and_is_kept(update_s):
    site = make_site(simulation=None, database=ENTRY, access_points=APART[:1])
    world = World(site, (), truth=Truth(database_dbm={"A": {21: 16}}, wants_reports=True, update_s=update_s))
    world.run(15)
    for tenths in range(150, 450):
        world.run(tenths / 10)
        assert world.on_air() == [("a", 512, 518)]
    world.kill_controller()
    world.run(60)
    _, answer_ends_s, _ = world.record.permissions["A"][-1]
    assert max(burst.stop_s for burst in world.record.bursts) <= answer_ends_s


@pytest.mark.parametrize(("device", "suffices"), [(ETSI_DEVICE, True), (FCC_DEVICE, False)])
def test_under_etsi_no_sensor_is_needed_where_a_rules_file_does_not_say(tmp_path, device, suffices):
    rules = load_rules("fcc").model_dump(mode="json", exclude={"database_only"}, exclude_unset=True)
    (tmp_path / "own.json").write_text(json.dumps(rules))
    site = make_site(folder=tmp_path, rules="own.json", simulation=None, database=ENTRY | {"device": device})
    assert site.database_suffices == suffices


def test_answers_acknowledgements_and_a_new_address_survive_a_restart():
    bench = etsi_bench()
    bench.server.extra = {"databaseChange": {"databases": [{"name": "new", "uri": "https://new.example/"}]}}
    before, bench.link.down = bench.run(15).grants("a"), True
    bench.controller = Controller(bench.site, bench.state, bench.now_s)
    assert bench.controller.channels.database.urls[0] == "https://new.example/"
    assert bench.run(5).grants("a") == before != ()
    assert (
        "The database has moved to https://new.example/. Put that in database.url."
        in bench.status()["warnings"]
    )


def test_the_one_answer_that_version_1_saved_holds_for_the_devices_at_the_sites_position():
    entry = {
        "channels": None,
        "max_eirp_dbm": None,
        "url": ENTRY["url"],
        "latitude": 40.0,
        "longitude": -100.0,
    }
    entry |= {"height_m": None, "device": FCC_DEVICE, "owner": None}
    aps = [{"name": "a"}, APART[1]]
    question = json.dumps(entry, separators=(",", ":")) + make_site(database=ENTRY, access_points=aps).digest
    answer = {"asked_s": 0, "periods": [{"start_s": 0, "stop_s": 99, "powers_dbm": {"22": 20}}]}
    (state := StateStore()).save_value("database", {"question": question, "answer": answer})
    bench = DatabaseBench(StrictDatabase(), state, access_points=aps)
    bench.link.down = True
    assert (bench.run(15).grants("a"), bench.grants("b")) == ((band(22),), ())
