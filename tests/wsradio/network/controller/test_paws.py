"""The PAWS client against a small server on loopback."""

import json
import threading
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tests.wsradio.network.live import running_controller
from tests.wsradio.network.sites import band, free_address, make_site, wait_for
from wsradio.api.status import status
from wsradio.network.controller.database import DatabaseAnswer, DatabaseCache
from wsradio.network.controller.paws import PawsClient

THEN = datetime(2013, 3, 2, 14, 30, tzinfo=UTC)


def stamp(after_s):
    return (THEN + timedelta(seconds=after_s)).strftime("%Y-%m-%dT%H:%M:%SZ")


def spectrum(resolution_hz, *profiles):
    points = [[{"hz": mhz * 1e6, "dbm": dbm} for mhz, dbm in profile] for profile in profiles]
    return {"resolutionBwHz": resolution_hz, "profiles": points}


def schedule(start_s, stop_s, *spectra):
    return {"eventTime": {"startTime": stamp(start_s), "stopTime": stamp(stop_s)}, "spectra": list(spectra)}


def response(*schedules, **more):
    ruleset = {"authority": "us", "rulesetId": "FccTvBandWhiteSpace-2010", "maxPollingSecs": 900}
    spec = {"rulesetInfo": ruleset, "spectrumSchedules": list(schedules), **more}
    return {"type": "AVAIL_SPECTRUM_RESP", "version": "1.0", "timestamp": stamp(0), "spectrumSpecs": [spec]}


ALL_OPEN = spectrum(6e6, [(512, 20), (536, 20)])


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server = self.server
        call = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        method = call["method"].removeprefix("spectrum.paws.")
        server.calls.append((method, call["params"]))
        if method == "register":
            server.error = None
        outcome = {"result": server.result if method == "getSpectrum" else {"version": "1.0"}}
        if server.error and method == "getSpectrum":
            outcome = {"error": {"code": server.error, "message": "no"}}
        body = server.body or json.dumps({"jsonrpc": "2.0", "id": call["id"], **outcome}).encode()
        server.may_answer.wait()
        self.send_response(server.http_status)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Location", "/elsewhere")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    with HTTPServer(("127.0.0.1", 0), Handler) as paws:
        paws.calls, paws.error, paws.body, paws.http_status = [], None, None, 200
        paws.result, paws.may_answer = response(schedule(0, 3600, ALL_OPEN)), threading.Event()
        paws.may_answer.set()
        paws.handle_error = lambda *_: None
        paws.entry = {
            "url": f"http://127.0.0.1:{paws.server_port}/paws",
            "latitude": 37.0,
            "longitude": -101.3,
            "device": {"serialNumber": "S1", "fccId": "X", "rulesetIds": ["FccTvBandWhiteSpace-2010"]},
        }
        threading.Thread(target=paws.serve_forever, args=(0.01,), daemon=True).start()
        yield paws
        paws.may_answer.set()
        paws.shutdown()


def client(server, timeout_s=30, **changes):
    return PawsClient(make_site(database=server.entry | changes), lambda: 1000.0, timeout_s)


def test_it_introduces_itself_once_and_says_who_and_where_it_is(server):
    paws = client(server)
    answer, _ = paws.ask(), paws.ask()
    assert [(method, params["type"]) for method, params in server.calls] == [
        ("init", "INIT_REQ"),
        *[("getSpectrum", "AVAIL_SPECTRUM_REQ")] * 2,
    ]
    params = server.calls[1][1]
    assert params["location"] == {"point": {"center": {"latitude": 37.0, "longitude": -101.3}}}
    assert (params["version"], params["deviceDesc"]["serialNumber"]) == ("1.0", "S1")
    assert answer.recheck_s == 900
    assert answer.powers_dbm(1000, 4600) == dict.fromkeys(range(21, 25), 20)
    assert answer.powers_dbm(1000, 4601) == {}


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
    server.result = response(schedule(0, 60, *spectra))
    assert client(server).ask().powers_dbm(1000, 1010) == pytest.approx(expected, abs=0.01)


def test_a_channel_must_be_open_in_every_period_of_an_interval(server):
    narrower = spectrum(6e6, [(512, 12), (518, 12)])
    server.result = response(
        schedule(0, 60, ALL_OPEN), schedule(60, 120, narrower), schedule(130, 200, ALL_OPEN)
    )
    answer = client(server).ask()
    assert [answer.powers_dbm(1000 + at_s, 1012 + at_s) for at_s in (55, 115)] == [{21: 12}, {}]


def test_an_answer_under_other_rules_opens_nothing_and_says_why(server):
    failure = client(server, device={"rulesetIds": "ETSI-EN-301-598-1.1.1"}).ask()
    assert (failure.refuses, "under FccTvBandWhiteSpace-2010" in failure.reason) == (True, True)


@pytest.mark.parametrize(
    ("lasts_s", "pause_s", "left_s"), [(86_400, 900, 7200), (600, 300, 600), (-5, 60, 0)]
)
def test_it_asks_again_before_an_answer_ends_and_spares_a_server_that_is_out_of_date(
    server, lasts_s, pause_s, left_s
):
    server.result = response(schedule(-60, lasts_s, ALL_OPEN))
    permission = DatabaseCache(make_site(database=server.entry), None, 1000.0)
    permission.record(client(server).ask(), 1000.0)
    assert (permission.next_query_s - 1000, permission.to_json(1000.0)["expires_in_s"]) == (pause_s, left_s)


@pytest.mark.parametrize(
    ("code", "name", "refuses"),
    [
        (-104, "OUTSIDE_COVERAGE", True),
        (-301, "UNAUTHORIZED", True),
        (-302, "NOT_REGISTERED", True),
        (-105, "DATABASE_CHANGE", False),
        (-32603, "an error", False),
    ],
)
def test_errors_are_named_and_refusals_told_from_faults(server, code, name, refuses):
    server.error = code
    failure = client(server).ask()
    assert (name in failure.reason, failure.refuses) == (True, refuses)


def test_it_registers_when_told_to_and_reports_its_use(server):
    server.error = -302
    paws = client(server, owner="Riverside Theatre")
    assert isinstance(paws.ask(), DatabaseAnswer)
    assert paws.report_use([band(21)]) is None
    methods = [method for method, _ in server.calls]
    assert methods == ["init", "getSpectrum", "register", "getSpectrum", "notifySpectrumUse"]
    assert server.calls[-1][1]["spectra"] == [spectrum(6e6, [(512, 16), (518, 16)])]


@pytest.mark.parametrize(
    ("key", "value", "reason"),
    [
        ("http_status", 503, "HTTP status 503"),
        ("http_status", 302, "HTTP status 302"),
        ("body", b"<html>", "malformed"),
        ("body", b'{"id": "99", "result": {}}', "does not match the request"),
        ("body", b" " * (5 << 20), "over the limit"),
        ("result", {"type": "AVAIL_SPECTRUM_RESP", "timestamp": "soon"}, "malformed (timestamp"),
    ],
    ids=range(6),
)
def test_a_broken_server_is_an_outage(server, key, value, reason):
    setattr(server, key, value)
    failure = client(server).ask()
    assert (reason in failure.reason, failure.refuses) == (True, False)


def test_so_is_one_that_hangs_or_is_gone(server):
    server.may_answer.clear()
    assert "timed out" in client(server, timeout_s=0.1).ask().reason
    assert "cannot be reached" in client(server, url=free_address().replace("tcp", "http")).ask().reason


def test_a_running_controller_rides_out_an_outage_until_expiry_and_then_recovers(server, tmp_path):
    timers = {"lease_s": 0.4, "database_recheck_s": 0.5, "database_expiry_s": 3}
    with running_controller(tmp_path, database=server.entry, timers=timers) as site:

        def closed():
            return [row["state"] == "closed" for row in status(site).channels]

        wait_for(lambda: not any(closed()), "the first answer")
        server.http_status = 503
        wait_for(lambda: all(closed()), "expiry")
        assert "503" in status(site).database["failure"]
        assert status(site).database["age_s"] > 2.4
        server.http_status = 200
        wait_for(lambda: not any(closed()), "recovery")
