"""Checking a site file, its digest, and watching it for edits."""

import hashlib

import pytest

from tests.wsradio.network.sites import make_site, write_site
from wscore.errors import FileError
from wsradio.network.security import new_key_pair
from wsradio.network.site import read_site
from wsradio.network.site_edits import SiteFileWatcher

KEY = new_key_pair().public_key
SERVER = {"url": "https://paws.example/", "latitude": 1, "longitude": 2}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"controller": {"address": "tcp://192.0.2.1:7545"}}, "needs CURVE keys"),
        ({"controller": {"address": "tcp://0.0.0.0:7545"}}, "needs CURVE keys"),
        ({"controller": {"address": "tcp://127.0.0.1.example:7545"}}, "needs CURVE keys"),
        ({"controller": {"address": "tcp://*:7545"}}, "controller.address: .* not an address"),
        ({"controller": {"address": "tcp://127.0.0.1:1;192.0.2.1:1"}}, "not an address"),
        ({"chanels": "21-30"}, "unknown key 'chanels'. Did you mean 'channels'"),
        ({"controller": {"public_key": KEY}}, "'a' has no public_key"),
        ({"controller": {"public_key": "#" * 40}}, "not a key"),
        ({"operators": [{"name": "op", "public_key": KEY}]}, "controller has no public_key"),
        ({"controller": {"public_key": KEY}, "access_points": [{"name": "a", "public_key": KEY}]}, "twice"),
        ({"access_points": [{"name": "a"}, {"name": "a"}]}, "2 access points are named"),
        ({"access_points": [{"name": "é" * 17}]}, "32 bytes"),
        ({"access_points": [{"name": "a", "command": "tune.sh --now"}]}, "command: it should be a list"),
        ({"access_points": [{"name": "a", "sensor": "rtlsdr"}]}, "takes them from its scene"),
        ({"timers": {"lease": 5}}, "Did you mean 'lease_s'"),
        ({"timers": {"lease_s": True}}, "lease_s"),
        ({"timers": {"cycle_s": 45}}, "checked every 60 s"),
        ({"timers": {"cycle_s": 3}}, "Raise cycle_s to 5"),
        ({"timers": {"availability_check_s": 5}, "simulation": None}, "Only a simulated site"),
        ({"timers": {"monitoring_interval_s": 600}, "simulation": None}, "Only a simulated site"),
        ({"database": SERVER | {"url": "http://paws.example/"}}, "not a secure address"),
        ({"database": {"url": "https://paws.example/"}}, "latitude and longitude"),
        ({"database": {"channels": "21-99"}}, "database.channels: .* no channel 99"),
        ({"control_channel": {"frequency_mhz": 611}}, "beacons would go out on channel 37"),
        ({"control_channel": {"frequency_mhz": 515}, "database": {"channels": "22"}}, "21 .not in database"),
        (
            {
                "simulation": None,
                "timers": {"lease_s": 4},
                "access_points": [{"name": "a", "command": ["x"]}],
            },
            "lease_s: .* Give 8 or more",
        ),
        ({"database": {"channels": []}}, "database.channels: no channel is named"),
        ({"database": {"channels": "21", "latitude": 5}}, "latitude applies only with url"),
        ({"access_points": [{"name": "a", "command_radios": 2}]}, "applies only with a command"),
        ({"access_points": [{"name": "a", "command": ["x"], "antenna_gain_dbi": 6}]}, "not taken off"),
        ({"control_channel": {"frequency_mhz": 515, "power_dbm": 17}}, "channel 21. Give 16 or less"),
        (
            {"control_channel": {"frequency_mhz": 515}, "database": {"channels": "21-24", "max_eirp_dbm": 5}},
            "Give 5 or less",
        ),
        ({"channels": "37"}, "close all of them"),
        ({"plan": "eu"}, "no built-in rules for the plan 'eu'"),
        ({"version": 2}, "Upgrade wsradio"),
    ],
)
def test_a_faulty_site_names_its_fault(tmp_path, changes, message):
    with pytest.raises(FileError, match=f"site.json.*{message}"):
        read_site(write_site(tmp_path, **changes))


def test_a_real_site_may_be_stricter_than_the_rules_and_keeps_clear_of_its_control_channel():
    changes = {"timers": {"availability_check_s": 45}, "control_channel": {"frequency_mhz": 515}}
    site = make_site(simulation=None, channels="21-22,36-38", **changes)
    assert (site.legal_timers.availability_check_s, site.legal_timers.monitoring_interval_s) == (45, 60)
    assert list(site.channels) == [22, 36]


def test_beacons_on_the_edge_between_two_channels_take_both():
    assert list(make_site(control_channel={"frequency_mhz": 518}).channels) == [23, 24]


def test_an_agent_and_its_controller_must_agree_on_whether_there_is_a_database():
    listed, other = (make_site(database={"channels": channels}).digest for channels in ("21", "22"))
    assert listed == other != make_site().digest


def test_the_digest_is_made_as_the_protocol_says():
    numbers = (21, 512e6, 518e6, 433.92, 10, 10, 30, 60, 2, 3600, 7200, 60, -114, -114, -107, 1, 0)
    text = "Hall " + " ".join(f"{number:.6f}" for number in numbers)
    assert make_site(name="Hall", channels="21").digest == hashlib.sha256(text.encode()).hexdigest()[:16]


def test_adding_an_access_point_does_not_shut_out_the_running_agents():
    assert make_site("ab").digest == make_site("abc").digest != make_site(channels="21-25").digest


def test_accents_match_however_they_are_encoded():
    composed, apart = (make_site([name], name=name) for name in ("Caf\u00e9", "Cafe\u0301"))
    assert composed.digest == apart.digest
    assert composed.access_point("Cafe\u0301") == apart.access_point("Caf\u00e9")


def test_an_edit_is_told_once_it_has_settled_and_a_faulty_one_lifts_no_limit(tmp_path):
    watch = SiteFileWatcher(read_site(path := write_site(tmp_path)))
    assert watch.check() is watch.check() is None
    write_site(tmp_path, database={"channels": "24-30", "max_eirp_dbm": 3})
    first, settled, again = (watch.check() for _ in range(3))
    assert (first, settled.limits_dbm, again) == (None, {24: 3}, None)
    path.unlink()
    assert (watch.check(), watch.check().limits_dbm) == (None, None)
    write_site(tmp_path)
    assert (watch.check(), watch.check().warning) == (None, "")


def test_a_laxer_edit_opens_no_channel_and_raises_no_power(tmp_path):
    path = write_site(tmp_path, database={"channels": "21-22", "max_eirp_dbm": 3})
    watch = SiteFileWatcher(read_site(path))
    write_site(tmp_path, database={"channels": "22-24", "max_eirp_dbm": 10})
    assert (watch.check(), watch.check().limits_dbm) == (None, {22: 3})
