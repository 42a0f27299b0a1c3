"""Messages, and the bus on loopback."""

import json
import stat

import pytest
import zmq

from tests.wsradio.network.live import link_as, pretend_agents, running_controller, with_keys
from tests.wsradio.network.sites import free_address, full_report, make_site, report, wait_for, write_site
from wscore.errors import InputError, NetworkError
from wsradio.api.status import retune, status
from wsradio.network.bus import BusClient, BusServer, RateLimiter
from wsradio.network.messages import StatusRequest, decode, encode
from wsradio.network.site import read_site

REPORT = full_report(make_site())


def events(path, kind):
    return [event["reason"] for event in status(path, events=200).events if event["kind"] == kind]


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ('"rssi_dbm": -60.0', '"rssi_dbm": 20', "more power was received than was sent"),
        ('"rssi_dbm": -60.0', '"rssi_dbm": NaN', "rssi_dbm"),
        ('"demand_mbps": 5.0', '"demand_mbps": -5', "demand_mbps"),
        ('"channel": 24', '"channel": 21', "both clear and occupied"),
        ('"number": 1', '"number": true', "number"),
        ('"version": 1', '"version": 2', "speaks version 2"),
        ('"version": 1, "type": "report"', '"version": 2, "type": "hello"', "speaks version 2"),
        ('"version": 1, ', "", "version"),
        ('"fault": ""', '"fault": ' + "[" * 10_000, "recursion"),
    ],
    ids=range(9),
)
def test_a_report_that_cannot_be_true_names_its_fault(old, new, reason):
    assert old in json.dumps(REPORT)
    with pytest.raises(InputError, match=reason):
        decode(json.dumps(REPORT).replace(old, new).encode())


def test_a_rate_limit_is_kept_for_each_sender():
    limiter = RateLimiter(per_s=10, burst=5)
    assert sum(limiter.admits("a", 0.0) for _ in range(100)) == 5
    assert limiter.admits("b", 0.0)
    assert sum(limiter.admits("a", 0.35) for _ in range(100)) == 3


@pytest.mark.parametrize("end", [BusServer, BusClient])
def test_neither_end_makes_a_socket_for_another_address_without_keys(end, monkeypatch):
    monkeypatch.setattr(zmq, "Context", lambda: pytest.fail("it went on to open a socket"))
    with pytest.raises(InputError, match="needs CURVE keys"):
        end("tcp://192.0.2.1:7545")


def test_bad_messages_are_rejected_and_logged_and_the_controller_carries_on(tmp_path):
    with running_controller(tmp_path) as path, link_as(path, "a") as link:
        site = read_site(path)
        link.wait_for_connection(30)
        for frames in ([b"{"], [b"x" * 300_000], [b"{}", b"{}"], [encode(report(site, "nobody"))]):
            link.socket.send_multipart(frames)
        wait_for(lambda: len(events(path, "rejected")) == 4, "four rejections")
        for reason, part in zip(
            events(path, "rejected"), ("JSON", "256 kB", "one frame", "nobody"), strict=True
        ):
            assert part in reason
        for _ in range(5000):
            link.socket.send(b"")
        wait_for(
            lambda: any("messages a second" in line for line in events(path, "rejected")), "the rate limit"
        )
        with pretend_agents(path):
            wait_for(lambda: len(status(path).radios) == 2, "both on the air")


def test_keys_decide_who_may_say_what(tmp_path, cli):
    with running_controller(tmp_path, **with_keys(tmp_path, "ab")) as path:
        site = read_site(path)
        with link_as(path, "a") as link, pytest.raises(NetworkError, match="key of a may not speak for b"):
            link.ask(report(site, "b"), 30)
        with link_as(path, "op") as link, pytest.raises(NetworkError, match="may not speak for a"):
            link.ask(report(site, "a"), 30)
        outcome = cli("retune", path, "a", "--off", "--key", tmp_path / "a.key")
        assert (outcome.status, "not an operator's" in outcome.err) == (3, True)

        stranger = cli("keygen", "stranger", "-o", tmp_path / "stranger.key", "--json").json["public_key"]
        outcome = cli("status", path, "--key", tmp_path / "stranger.key")
        assert (outcome.status, "does not accept this key" in outcome.err) == (3, True)
        assert any(stranger in reason for reason in events(path, "rejected"))

        plain = BusClient(site.settings.controller.address)
        with pytest.raises(NetworkError, match="no controller answered"):
            plain.ask(StatusRequest(), 0.5)
        plain.close()
        assert [agent["health"] for agent in status(path).agents] == ["never-heard"] * 2
        assert events(path, "retune") == []


def test_status_and_retune_from_the_command_line(tmp_path, cli):
    with running_controller(tmp_path, **with_keys(tmp_path, "ab")) as path, pretend_agents(path):
        wait_for(lambda: len(status(path).radios) == 2, "both on the air")
        moved = cli("retune", path, "a", "--channels", "22-23", "--json")
        assert (moved.status, moved.json["radios"]) == (0, [{"ap": "a", "low_mhz": 518, "high_mhz": 530}])
        refused = cli("retune", path, "b", "--channels", "23")
        assert (refused.status, "interferes with" in refused.err) == (2, True)
        screen = cli("status", path).out
        assert all(part in screen for part in ("22-23", "518-530", "0 messages rejected"))
        assert "a: set by hand" in screen
        assert "reads back silence" in cli("retune", path, "a", "--off").out
        assert cli("retune", path, "a", "--auto").status == 0
        wait_for(lambda: len(cli("status", path, "--json").json["radios"]) == 2, "both on the air again")
        assert events(path, "retune")[0] == "op set it to 518-530 MHz"
        assert cli("retune", path, "a").status == cli("retune", path, "c", "--off").status == 2


def test_an_edit_to_a_running_site_closes_channels_and_asks_for_a_restart(tmp_path, cli):
    with running_controller(tmp_path, database={"channels": "22-24"}) as path, pretend_agents(path):
        wait_for(lambda: len(status(path).radios) == 2, "both on the air")
        (edited := tmp_path / "edited.json").write_text(path.read_text().replace("22-24", "21,24"))
        for arguments in (["status", edited], ["retune", edited, "a", "--channels", "21"]):
            assert "other settings" in cli(*arguments).err
        edited.replace(path)

        def on_air():
            return [radio["low_mhz"] for radio in cli("status", path, "--json").json["radios"]]

        wait_for(lambda: on_air() == [530], "channel 24 alone")
        assert "The site file has changed (database)" in cli("status", path, "--events", "99").out


@pytest.mark.parametrize("order", [{}, {"channels": []}, {"channels": "21", "off": True}])
def test_retune_in_python_takes_exactly_one_order(tmp_path, order):
    with pytest.raises(InputError, match="off"):
        retune(write_site(tmp_path, controller={"address": free_address()}), "a", **order)


def test_another_sites_controller_is_not_retuned_by_mistake(tmp_path, cli):
    with running_controller(tmp_path, name="Hall") as path:
        other = tmp_path / "other.json"
        other.write_text(path.read_text().replace("Hall", "Barn"))
        for arguments, expected in ((["retune", other, "a", "--off"], 2), (["status", other], 0)):
            outcome = cli(*arguments)
            assert (outcome.status, "runs the site 'Hall', not 'Barn'" in outcome.err) == (expected, True)
        assert events(path, "retune") == []


def test_what_others_wrote_stays_text_in_the_terminal(tmp_path, cli):
    name, text = "[red]a[/] :smile:", "one\x1b[2J\nOpen      37"
    with running_controller(tmp_path, [name], name=text) as path, link_as(path, name) as link:
        link.wait_for_connection(30)
        link.send(report(read_site(path), name, fault=text))
        wait_for(lambda: events(path, "fault"), "the fault")
        screen = cli("status", path).out
    assert ("\x1b" in screen, "\nOpen" in screen, screen.count("one\\x1b[2J Open")) == (False, False, 3)
    assert f"\n{name} " in screen


def test_a_controller_of_another_version_is_named_as_the_cause(tmp_path):
    path = write_site(tmp_path, controller={"address": (address := free_address())})
    with zmq.Context() as context, context.socket(zmq.ROUTER) as newer, link_as(path, "a") as link:
        newer.bind(address)
        link.wait_for_connection(30)
        link.send(StatusRequest())
        newer.send_multipart([newer.recv_multipart()[0], b'{"version": 2, "type": "no"}'])
        (answer,) = wait_for(lambda: list(link.receive()), "its answer")
    assert "speaks version 2" in answer.reason


def test_with_no_controller_status_says_so(tmp_path):
    path = write_site(tmp_path, controller={"address": free_address()})
    with pytest.raises(NetworkError, match="Start it with wsradio controller"):
        status(path, timeout_s=0.2)


def test_a_key_is_private_and_never_replaced(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = cli("keygen", "ap1").out
    saved = (tmp_path / "ap1.key").read_text()
    pair = json.loads(saved)
    assert f'public_key = "{pair["public_key"]}"' in printed
    assert pair["secret_key"] not in printed
    assert stat.S_IMODE((tmp_path / "ap1.key").stat().st_mode) == 0o600
    assert cli("keygen", "ap1").status == 2
    assert (tmp_path / "ap1.key").read_text() == saved
