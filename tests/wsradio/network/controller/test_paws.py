"""The PAWS client against a strict server on loopback."""

import ssl
import subprocess

import pytest

from tests.wsradio.network.live import running_controller
from tests.wsradio.network.paws_server import (
    ALL_OPEN,
    ETSI,
    ETSI_DEVICE,
    FCC,
    FCC_DEVICE,
    StrictDatabase,
    schedule,
    serve,
    spectrum,
)
from tests.wsradio.network.sites import free_address, make_site, wait_for
from wsradio.api.status import status
from wsradio.network.controller import paws_transport
from wsradio.network.controller.database import DatabaseQuery, SpectrumUseReport
from wsradio.network.controller.database_answer import DatabaseAnswer
from wsradio.network.controller.paws import PawsClient
from wsradio.network.controller.paws_devices import paws_devices
from wsradio.network.controller.paws_transport import PawsTransport

OPERATOR = {
    "name": "Stage office",
    "street": "1 River Road",
    "city": "Liberal",
    "country": "US",
    "telephone": "+1 620 555 0100",
    "email": "office@example.org",
}
REGISTRATION = {"owner": "Riverside Theatre", "operator": OPERATOR, "height_m": 12}


@pytest.fixture
def server():
    with serve(StrictDatabase()) as running:
        yield running


def entry(server):
    return {"url": server.url, "latitude": 37.0, "longitude": -101.3, "device": FCC_DEVICE}


class Client:
    def __init__(self, server, timeout_s=30, aps=({"name": "a"},), site=(), **changes):
        site = make_site(database=entry(server) | changes, access_points=aps, **dict(site))
        self.devices = paws_devices(site)
        self.paws = PawsClient(site, [site.settings.database.url], lambda: 1000.0, PawsTransport(timeout_s))

    def ask(self, ap="a"):
        self.last = self.paws.perform(DatabaseQuery(self.devices[ap]))
        return self.last.outcome

    def report(self, powers_dbm):
        report = SpectrumUseReport(self.devices["a"], powers_dbm, self.ask().resolutions_hz)
        return self.paws.perform(report).outcome


def test_it_introduces_itself_once_and_says_who_and_where_it_is(server):
    client = Client(server, height_m=3, uncertainty_m=10)
    answer, _ = client.ask(), client.ask()
    assert server.database.methods == ["init", "getSpectrum", "getSpectrum"]
    params = server.database.calls[1][1]
    circle = {"center": {"latitude": 37.0, "longitude": -101.3}, "semiMajorAxis": 10, "semiMinorAxis": 10}
    assert params["location"] == {"point": circle | {"orientation": 0}, "confidence": 95}
    assert params["antenna"] == {"height": 3, "heightType": "AGL"}
    assert params["deviceDesc"] == FCC_DEVICE | {"fccTvbdDeviceType": "MODE_2"}
    assert answer.powers_dbm(1000, 4600) == dict.fromkeys(range(21, 25), 20)
    assert answer.powers_dbm(1000, 4601) == {}


def test_the_rulesets_values_from_init_hold_until_an_answer_gives_others(server):
    client = Client(server)
    assert [(a.recheck_s, a.max_location_change_m) for a in (client.ask(), client.ask())] == [(900, 50)] * 2
    server.database.spec = {"rulesetInfo": {"rulesetId": FCC, "maxPollingSecs": 60}}
    assert (client.ask().recheck_s, client.ask().max_location_change_m) == (60, 50)
    server.database.extra = {"spectrumSpecs": []}
    assert (client.ask().periods, client.ask().recheck_s) == ((), 900)


@pytest.mark.parametrize(
    ("spectra", "expected"),
    [
        (
            [spectrum(6e6, [(512, 20), (518, 20), (518, 10), (524, 10)], [(530, 16), (535, 16)])],
            {21: 20, 22: 10},
        ),
        ([spectrum(6e6, [(512, 20), (524, 8)])], {21: 14, 22: 8}),
        (
            [spectrum(6e6, [(512, 20), (515, 20)], [(515, 18), (518, 18)], [(518, -52.8), (524, -52.8)])],
            {21: 18},
        ),
        ([spectrum(6e6, [(512, 20), (514, 20)], [(515, 20), (518, 20)])], {}),
        # -5 dBm in each of the 54 slices of 100 kHz that the signal fills is 12.32 dBm.
        ([ALL_OPEN, spectrum(1e5, [(512, -5), (518, -5)])], {21: 12.32}),
        ([], {}),
    ],
)
def test_profiles_become_a_limit_for_each_channel_that_they_cover_whole(server, spectra, expected):
    server.database.schedules = [schedule(0, 60, *spectra)]
    assert Client(server).ask().powers_dbm(1000, 1010) == pytest.approx(expected, abs=0.01)


def test_a_channel_must_be_open_in_every_period_of_an_interval(server):
    narrower = spectrum(6e6, [(512, 12), (518, 12)])
    server.database.schedules = [
        schedule(0, 60, ALL_OPEN),
        schedule(60, 120, narrower),
        schedule(130, 200, ALL_OPEN),
    ]
    answer = Client(server).ask()
    assert [answer.powers_dbm(1000 + at_s, 1012 + at_s) for at_s in (55, 115)] == [{21: 12}, {}]


def test_an_answer_under_other_rules_opens_nothing_and_says_why(server):
    device = FCC_DEVICE | {"rulesetIds": ETSI, "fccTvbdDeviceType": "MODE_2"}
    failure = Client(server, device=device).ask()
    assert (failure.refuses, f"under {FCC}" in failure.reason) == (True, True)


@pytest.mark.parametrize("http_status", [200, 403, 500])
@pytest.mark.parametrize(
    ("code", "name", "refuses"),
    [
        (-104, "OUTSIDE_COVERAGE", True),
        (-301, "UNAUTHORIZED", True),
        (-302, "NOT_REGISTERED", True),
        (-202, "INVALID_VALUE", True),
        (-105, "DATABASE_CHANGE", False),
        (-32603, "an error", False),
    ],
)
def test_refusals_are_told_from_faults_under_any_http_status(server, http_status, code, name, refuses):
    client = Client(server)
    client.ask()
    server.database.errors["getSpectrum"], server.http_status = {"code": code, "message": None}, http_status
    failure = client.ask()
    assert (name in failure.reason, failure.refuses) == (True, refuses)


def test_what_the_database_misses_is_named(server):
    assert Client(server, device={"serialNumber": 1}).ask().reason.endswith("MISSING (-201) no: fccId")


def test_a_portable_device_registers_when_told_to(server):
    server.database.all_must_register = True
    assert isinstance(Client(server, owner="Riverside Theatre").ask(), DatabaseAnswer)
    assert server.database.methods == ["init", "getSpectrum", "register", "getSpectrum"]


@pytest.mark.parametrize("errors", [{}, {"register": {"code": -103}}], ids=["register", "with the request"])
def test_a_fixed_device_registers_first_with_all_that_the_fcc_requires(server, errors):
    server.database.errors = errors
    client = Client(server, aps=[{"name": "a", "device_class": "fixed"}], **REGISTRATION)
    assert isinstance(client.ask(), DatabaseAnswer)
    assert (server.database.methods, server.database.rejected) == (["init", "register", "getSpectrum"], [])
    operator = server.database.calls[1][1]["deviceOwner"]["operator"][1]
    assert ["tel", {}, "uri", "tel:+1-620-555-0100"] in operator


def test_a_fixed_device_with_no_operator_is_served_only_if_it_is_registered_already(server):
    fixed = {"aps": [{"name": "a", "device_class": "fixed"}]}
    client = Client(server, owner="Riverside Theatre", **fixed)
    assert (client.ask().refuses, client.ask().reason[-8:]) == (True, "operator")
    Client(server, **fixed, **REGISTRATION).ask()
    assert isinstance(client.ask(), DatabaseAnswer)


def test_not_registered_is_a_refusal_even_if_registering_then_fails(server):
    server.database.all_must_register, server.database.errors = True, {"register": {"code": -32603}}
    assert Client(server, owner="Riverside Theatre").ask().refuses


def test_a_mode_1_device_with_no_master_is_validated_and_asked_for(server):
    assert isinstance(
        Client(server, device=FCC_DEVICE | {"fccTvbdDeviceType": "MODE_1"}).ask(), DatabaseAnswer
    )
    assert server.database.methods == ["init", "verifyDevice", "getSpectrum"]


@pytest.mark.parametrize(("z_m", "told_m"), [(0, 10), (3, 10), (28, 28), (850, 10)])
def test_a_masts_height_in_its_position_is_told_to_the_database(server, z_m, told_m):
    Client(server, aps=[{"name": "a", "position_m": [0, 0, z_m]}], height_m=10).ask()
    assert server.database.calls[-1][1]["antenna"]["height"] == told_m


def test_a_mode_1_device_is_validated_and_its_master_asks_for_it(server):
    slave = {"name": "b", "device_class": "mode-1", "device": {"serialNumber": "S2"}}
    client = Client(server, aps=[{"name": "a", "latitude": 38, "longitude": -100}, slave])
    assert isinstance(client.ask("b"), DatabaseAnswer)
    assert server.database.methods == ["init", "verifyDevice", "getSpectrum"]
    params = server.database.calls[-1][1]
    assert (params["deviceDesc"]["serialNumber"], params["masterDeviceDesc"]["serialNumber"]) == ("S2", "S1")
    assert params["masterDeviceLocation"]["point"]["center"] == {"latitude": 38, "longitude": -100}
    server.database.invalid_serials = {"S2"}
    assert (client.ask("b").refuses, client.ask("a").periods != ()) == (True, True)


def test_an_access_point_gets_no_list_while_a_device_that_it_serves_is_not_valid(server):
    served = [{"serialNumber": serial, "fccId": "Y"} for serial in ("C1", "C2")]
    client = Client(server, aps=[{"name": "a", "mode_1_devices": served}])
    assert isinstance(client.ask(), DatabaseAnswer)
    server.database.invalid_serials = {"C2"}
    assert (client.ask().refuses, client.ask().reason[-26:]) == (True, "ode I device C2 Y (stolen)")


def test_use_is_reported_in_disjoint_ascending_profiles(server):
    assert Client(server).report({24: 16, 21: 16, 22: 10}) is None
    steps = [(512, 16), (518, 16), (518, 10), (524, 10)]
    assert server.database.use["S1"] == [spectrum(6e6, steps, [(530, 16), (536, 16)])]


def test_under_etsi_both_resolution_bandwidths_limit_the_power_and_are_reported():
    with serve(StrictDatabase(ETSI)) as server:
        limits = (
            spectrum(8e6, [(470, 30), (486, 30)]),
            spectrum(1e5, [(470, 20), (478, 20), (478, 0), (486, 0)]),
        )
        server.database.schedules = [schedule(0, 3600, *limits)]
        server.database.spec = {"etsiEnSimultaneousChannelOperationRestriction": "1"}
        client = Client(server, site={"plan": "eu", "rules": "etsi"}, device=ETSI_DEVICE)
        answer = client.ask()
        # The signal fills 72 slices of 100 kHz, which is 18.57 dB.
        assert answer.powers_dbm(1000, 1010) == pytest.approx({21: 30, 22: 18.57}, abs=0.01)
        assert (answer.wants_reports, answer.limits_total_power, answer.ends_at_recheck) == (True,) * 3
        assert client.report({21: 16, 22: 16}) is None
    levels = {s["resolutionBwHz"]: [p["dbm"] for p in s["profiles"][0]] for s in server.database.use["S1"]}
    assert levels == {8e6: [16, 16], 1e5: pytest.approx([-2.57, -2.57], abs=0.01)}


@pytest.mark.parametrize("http_status", [301, 302, 303, 307, 308])
def test_a_redirect_is_followed_with_the_same_request_after_its_delay(server, http_status, monkeypatch):
    monkeypatch.setattr(paws_transport.time, "sleep", (delays_s := []).append)
    server.http_status, server.headers = http_status, {"Location": "/elsewhere", "Retry-After": 7}
    assert isinstance(Client(server).ask(), DatabaseAnswer)
    assert (server.database.methods, delays_s) == (["init", "getSpectrum"], [7, 7])


def moved_to(*urls):
    return {"databases": [{"name": "new", "uri": url} for url in urls]}


def test_an_announced_move_is_followed_as_soon_as_the_new_database_works(server):
    with serve(StrictDatabase()) as new:
        server.database.extra, new.http_status = {"databaseChange": moved_to(new.url)}, 503
        client = Client(server)
        assert all(isinstance(client.ask(), DatabaseAnswer) for _ in range(2))
        new.http_status, server.database.calls, new.database.calls = 200, [], []
        assert isinstance(client.ask(), DatabaseAnswer)
    assert (server.database.methods, new.database.methods) == ([], ["init", "getSpectrum"])
    assert client.last.urls == (new.url, server.url)


def test_a_database_that_has_moved_is_left_at_once(server):
    with serve(StrictDatabase()) as new:
        server.database.errors["init"] = {"code": -105, "data": {"spec": moved_to(new.url)}}
        client = Client(server)
        assert isinstance(client.ask(), DatabaseAnswer)
    assert client.last.urls == (new.url,)


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    path = tmp_path_factory.mktemp("tls") / "server.pem"
    options = "-x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=test -days 2"
    command = ["openssl", "req", *options.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
    path.write_bytes(subprocess.run([*command, "-keyout", "-"], check=True, capture_output=True).stdout)
    return path


def test_https_is_authenticated_and_never_left_for_http(server, certificate, monkeypatch):
    with serve(StrictDatabase(), certificate) as secure:
        assert "CERTIFICATE_VERIFY_FAILED" in Client(secure).ask().reason
        monkeypatch.setattr(
            paws_transport, "_certificates", lambda: ssl.create_default_context(cafile=certificate)
        )
        secure.database.extra, client = {"databaseChange": moved_to(server.url)}, Client(secure)
        assert (type(client.ask()), client.last.urls) == (DatabaseAnswer, (secure.url,))
        secure.http_status, secure.headers = 307, {"Location": server.url}
        assert "not a secure address" in client.ask().reason
    assert server.database.calls == []


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"http_status": 503}, "HTTP status 503"),
        ({"http_status": 403, "body": b"<html>"}, "HTTP status 403"),
        ({"http_status": 302}, "HTTP status 302"),
        ({"http_status": 302, "headers": {"Location": "/paws"}}, "redirects more than 5 times"),
        ({"http_status": 302, "headers": {"Location": "/x", "Retry-After": 9999}}, "only after 9999 s"),
        ({"body": b"<html>"}, "malformed"),
        ({"body": b'{"id": "99", "result": {}}'}, "does not match the request"),
        ({"body": b" " * (5 << 20)}, "over the limit"),
    ],
    ids=range(8),
)
def test_a_broken_server_is_an_outage(server, changes, reason):
    vars(server).update(changes)
    failure = Client(server).ask()
    assert (reason in failure.reason, failure.refuses) == (True, False)


def test_so_is_one_that_answers_nonsense_or_hangs_or_is_gone(server):
    server.database.extra = {"timestamp": "soon"}
    assert "malformed (timestamp" in Client(server).ask().reason
    server.may_answer.clear()
    assert "timed out" in Client(server, timeout_s=0.1).ask().reason
    assert "cannot be reached" in Client(server, url=free_address().replace("tcp", "http")).ask().reason


def test_a_running_controller_rides_out_an_outage_until_expiry_and_then_recovers(server, tmp_path):
    timers = {"lease_s": 0.4, "database_recheck_s": 0.5, "database_expiry_s": 3}
    with running_controller(tmp_path, database=entry(server), timers=timers) as site:

        def closed():
            return [row["state"] == "closed" for row in status(site).channels]

        wait_for(lambda: not any(closed()), "the first answer")
        server.http_status = 503
        wait_for(lambda: all(closed()), "expiry")
        assert "503" in status(site).database["failure"]
        assert status(site).database["age_s"] > 2.4
        server.http_status = 200
        wait_for(lambda: not any(closed()), "recovery")
