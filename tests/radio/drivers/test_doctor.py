"""`devices` and `doctor`."""

import os

import pytest

from radio.drivers import faults, usb
from radio.sources import open_radio
from tests.standins import build
from tests.standins.world import dongle


def plug(identifier, holder=None, accessible=True):
    """Show a device as Linux does. One that is not accessible has no node, which holds for root too."""
    folder = usb.SYSTEM_ROOT / "sys/bus/usb/devices/1-2"
    (folder / "1-2:1.0").mkdir(parents=True)
    (folder.parent / "1-2:1.0").symlink_to(folder / "1-2:1.0")
    vendor, product = identifier.split(":")
    attributes = {"idVendor": vendor, "idProduct": product, "busnum": 1, "devnum": 7, "serial": "WS0001"}
    for name, value in attributes.items():
        (folder / name).write_text(f"{value}\n")
    if holder:
        (folder / "1-2:1.0/driver").symlink_to(f"../../../bus/usb/drivers/{holder}")
    if accessible:
        (usb.SYSTEM_ROOT / "dev/bus/usb/001").mkdir(parents=True)
        (usb.SYSTEM_ROOT / "dev/bus/usb/001/007").touch()


def the_problem(outcome):
    assert (outcome.status, outcome.json["ok"]) == (1, False)
    (problem,) = [check for check in outcome.json["checks"] if check["status"] == "problem"]
    return problem["trouble"], problem["fix"]


def test_devices_lists_what_each_radio_can_do(attach, cli):
    world = attach(dongle=[dongle()], soapy=[("hackrf", "H1"), ("rtlsdr", "WS0001"), ("remote", "R1")])
    listed = cli("devices", "--json").json
    first, second = listed["radios"]
    assert (first["source"], first["transmit"], len(first["receive"]["gains_db"])) == (
        "rtlsdr:WS0001",
        None,
        29,
    )
    assert second["source"] == "soapy:driver=hackrf,serial=H1"
    assert second["transmit"]["frequency_ranges_hz"] == [[24e6, 6e9]]
    assert listed["unsearched_drivers"] == ["generic", "plutosdr", "remote"]
    assert not world.events("network_search") + world.events("carrier")
    asked = cli("devices", "--network")
    assert "soapy:driver=remote,serial=R1" in asked.out
    assert "24 MHz to 1764 MHz, gain 0 to 49.6 dB, 8 bits" in asked.out
    assert set(world.events("network_search")) == {"plutosdr", "remote", "uhd"}


def test_doctor_passes_a_radio_that_receives_and_stays_off_the_network(attach, cli):
    world = attach(dongle=[dongle()], soapy=[])
    outcome = cli("doctor")
    assert (outcome.status, outcome.out.splitlines()[0]) == (0, "All is well.")
    assert "receives at 2.4 MS/s" in outcome.out
    assert not world.events("network_search")


def test_with_no_radio_the_simulator_is_offered_and_not_used(attach, cli, tmp_path):
    attach()
    assert the_problem(cli("doctor", "--json"))[0] == "no-device"
    listed = cli("devices")
    assert (listed.status, "wsradio sense sim" in listed.out) == (0, True)
    outcome = cli("record", "--frequency", "600M", "--duration", "1ms", "-o", tmp_path / "x")
    assert (outcome.status, "give sim as the source" in outcome.err) == (3, True)


def test_a_missing_library(attach, cli, monkeypatch):
    attach()
    plug("0bda:2838")
    monkeypatch.setenv("WSRADIO_LIBRTLSDR", os.devnull)
    monkeypatch.setenv("WSRADIO_LIBSOAPYSDR", os.devnull)
    assert the_problem(cli("doctor", "--json")) == ("missing-library", "Correct or unset WSRADIO_LIBRTLSDR.")
    assert the_problem(cli("doctor", "soapy:driver=hackrf", "--json"))[0] == "missing-library"


def test_a_missing_module(attach, cli, monkeypatch, tmp_path):
    attach(soapy=[])
    plug("1d50:6108")
    monkeypatch.setenv("SOAPY_SDR_PLUGIN_PATH", str(tmp_path))
    expected = "missing-module", "Install it: sudo apt install soapysdr-module-lms7"
    assert the_problem(cli("doctor", "--json")) == expected
    assert the_problem(cli("doctor", "soapy:driver=hakrf", "--json"))[1] == "Did you mean 'hackrf'?"
    (tmp_path / "libLMS7Support.so").write_text("not a library")
    assert "which did not load" in cli("doctor", "soapy:driver=lime").out


def test_missing_permission(attach, cli):
    attach(dongle=[dongle(state="denied")])
    for source in ((), ("rtlsdr:WS0001",)):
        trouble, fix = the_problem(cli("doctor", *source, "--json"))
        assert (trouble, 'ATTR{idVendor}=="0bda"' in fix) == ("permission", True)


def test_missing_permission_on_a_radio_that_its_module_cannot_see(attach, cli):
    attach(soapy=[])
    plug("1d50:6089", accessible=False)
    for source in ((), ("soapy:driver=hackrf",)):
        trouble, fix = the_problem(cli("doctor", *source, "--json"))
        assert (trouble, 'ATTR{idVendor}=="1d50"' in fix) == ("permission", True)


def test_the_kernels_dvb_driver(attach, cli, monkeypatch):
    attach(dongle=[dongle(state="dvb")])
    monkeypatch.setenv("WSRADIO_LIBRTLSDR", str(build.librtlsdr(fork=True)))
    plug("0bda:2838", holder="dvb_usb_rtl28xxu")
    trouble, fix = the_problem(cli("doctor", "--json"))
    assert (trouble, "blacklist dvb_usb_rtl28xxu" in fix) == ("kernel-driver", True)


def test_a_busy_device(attach, cli):
    attach(dongle=[dongle()])
    plug("0bda:2838", holder="usbfs")
    with open_radio("rtlsdr"):
        assert the_problem(cli("doctor", "--json")) == ("busy", faults.CLOSE_OTHER_PROGRAM)
        listed = cli("devices")
    assert "in use by another program" in listed.out
    assert "wsradio doctor" in listed.err


@pytest.mark.parametrize(("system", "words"), [("darwin", "brew install soapysdr"), ("win32", "PothosSDR")])
def test_the_fix_suits_the_system(monkeypatch, system, words):
    monkeypatch.setattr("sys.platform", system)
    assert words in faults.install_fix("soapysdr-tools", "soapysdr")
    assert "udev" not in faults.permission_fix()
