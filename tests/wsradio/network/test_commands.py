"""The network's commands, from the command line and from Python."""

import json
import stat

import pytest

from tests.wsradio.network.live import events, link_as, pretend_agents, running_controller, with_keys
from tests.wsradio.network.sites import free_address, report, wait_for, write_site
from wscore.errors import InputError, NetworkError
from wsradio.api.status import retune, status
from wsradio.network.site import read_site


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


@pytest.mark.parametrize(
    ("arguments", "changes", "message"),
    [
        (["agent"], {}, "--name a"),
        (["agent", "--name", "A"], {}, "Did you mean 'a'"),
        (["agent", "--name", "a"], {}, "scene has no access point named 'a'"),
        (["controller"], {}, "scene has no access point named 'a'"),
        (["controller"], {"simulation": {"scene": "absent.toml"}}, "simulation.scene"),
        (["retune", "a", "--channels", "512-524"], {}, "Did you mean 21-22?"),
        (["retune", "a", "--channels", "99"], {}, "The site allows 21-24."),
        (["retune", "a", "--channels", "21"], {"database": {"channels": "22"}}, "not in database.channels"),
        (["retune", "a", "--channels", "37"], {"channels": "36-37"}, "astronomy"),
        (["agent", "--name", "a"], {"simulation": None}, "--allow-transmit"),
        (
            ["agent", "--allow-transmit"],
            {"simulation": None, "access_points": [{"name": "a", "sensor": "sim"}]},
            "not a real radio",
        ),
        (["client", "--name", "pc1", "--demand", "-1"], {}, "--demand cannot be -1"),
        (["controller", "--key", "absent.key"], {}, "would not be protected"),
    ],
)
def test_a_command_that_cannot_start_says_why(cli, tmp_path, arguments, changes, message):
    path = write_site(tmp_path, controller={"address": free_address()}, **changes)
    outcome = cli(arguments[0], path, *arguments[1:])
    assert (outcome.status, message in outcome.err) == (2, True), outcome.err
