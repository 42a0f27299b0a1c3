"""The bus on loopback: its limits and its keys."""

import pytest
import zmq

from tests.wsradio.network.live import events, link_as, pretend_agents, running_controller, with_keys
from tests.wsradio.network.sites import free_address, report, wait_for, write_site
from wscore.errors import InputError, NetworkError
from wsradio.api.status import status
from wsradio.network.bus import BusClient, BusServer, RateLimiter
from wsradio.network.messages import StatusRequest, encode
from wsradio.network.site import read_site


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
        with link_as(path, "a") as link, pytest.raises(NetworkError, match="key of a may not report for b"):
            link.ask(report(site, "b"), 30)
        with link_as(path, "op") as link, pytest.raises(NetworkError, match="may not report for a"):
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


def test_a_controller_of_another_version_is_named_as_the_cause(tmp_path):
    path = write_site(tmp_path, controller={"address": (address := free_address())})
    with zmq.Context() as context, context.socket(zmq.ROUTER) as newer, link_as(path, "a") as link:
        newer.bind(address)
        link.wait_for_connection(30)
        link.send(StatusRequest())
        newer.send_multipart([newer.recv_multipart()[0], b'{"version": 2, "type": "no"}'])
        (answer,) = wait_for(lambda: list(link.receive()), "its answer")
    assert "uses version 2" in answer.reason
