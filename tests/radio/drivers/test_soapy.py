"""Receiving through the real libSoapySDR, from the stand-in module."""

import subprocess
import time

import pytest

from radio.drivers.faults import DeviceError, FaultKind, TuningError
from radio.drivers.soapy_api import RX
from radio.drivers.soapy_quirks import quirks_of
from radio.sources import open_radio
from tests.standins.signals import power_db
from wscore.errors import InputError


def test_an_airspy_only_listens_and_only_at_its_own_rates(opened):
    world, radio = opened("airspy", bias_tee=True)
    assert (radio.info.transmit, radio.receiver.bits, radio.receiver.default_sample_rate_hz) == (
        None,
        12,
        10e6,
    )
    with pytest.raises(InputError, match=r"2.5 MS/s, 10 MS/s"):
        radio.tune(600e6, 3e6)
    assert len(radio.capture(0.01).samples) == 25_000
    radio.close()
    assert (world.events("bias_tee")[0], world.events("bias_tee")[-1]) == ("1", "0")


def test_a_hackrf_gets_only_gains_that_its_stages_have(opened):
    world, radio = opened("hackrf")
    for gain_db in (6, 22, 46):
        world.set(tone=[(600.2e6, -22 - 6 - gain_db)])
        assert radio.tune(600e6, gain_db=gain_db + 0.4).gain_db == gain_db
        assert power_db(radio.capture(0.005).samples) == pytest.approx(-6, abs=0.2)
    for gain_db in radio.receiver.gains_db:
        stages = quirks_of({"driver": "hackrf"}).gain_stages(RX, gain_db)
        assert (stages["AMP"], sum(stages.values())) == (0, gain_db)
        assert stages["LNA"] in range(0, 41, 8)
        assert stages["VGA"] in range(0, 63, 2)
    assert set(world.events("bias_tee")) == {"0"}


def test_more_gain_on_an_sdrplay_is_less_reduction():
    traits = quirks_of({"driver": "sdrplay"})
    reductions_db = [traits.gain_stages(RX, gain_db)["IFGR"] for gain_db in traits.receive_gains_db]
    assert reductions_db == list(range(59, 19, -1))


def test_a_lime_is_not_made_to_calibrate_at_each_retune(opened):
    world, radio = opened("lime")
    for frequency_hz in (500e6, 510e6, 520e6):
        radio.tune(frequency_hz)
        radio.capture(0.001)
    assert len(world.events("stream")) == 1
    assert world.events("bandwidth") == ["1500000"]


@pytest.mark.parametrize("name", ["rtlsdr", "generic"])
def test_old_buffers_do_not_survive_a_retune(attach, name):
    attach(soapy=[(name, "S1")], tone=[(600.1e6, -60)])
    with open_radio(f"soapy:driver={name}") as radio:
        radio.tune(600e6, 250e3, 20)
        assert power_db(radio.capture(0.001).samples) > -20
        time.sleep(0.2)
        radio.tune(500e6)
        assert power_db(radio.capture(0.1).samples) < -50


def test_a_frequency_that_is_silently_missed_is_an_error(opened):
    _, radio = opened("plutosdr", highest_hz=3.8e9)
    with pytest.raises(TuningError, match="went to 3800 MHz"):
        radio.tune(5e9)
    assert radio.capture(0.001).frequency_hz == 600e6


def test_the_rate_is_read_back(opened):
    _, radio = opened("uhd", rate_factor=1.04)
    assert radio.capture(0.01).sample_rate_hz == pytest.approx(1.04e6)
    assert radio.tune(500e6).sample_rate_hz == pytest.approx(1.04e6)


def test_the_antenna_port_is_part_of_the_identity(attach):
    world = attach(soapy=[("lime", "L1")])
    with open_radio("soapy:driver=LIME,antenna=lnaw") as radio:
        assert (radio.info.model, radio.info.serial) == ("Stand-in (lime, RX on LNAW)", "L1")
    assert world.events("antenna") == ["LNAW"]
    with pytest.raises(InputError, match="Did you mean 'LNA"):
        open_radio("soapy:driver=lime,antenna=LNAX")
    with pytest.raises(InputError, match="has no bias tee"):
        open_radio("soapy:driver=lime", bias_tee=True)


def test_radios_are_told_apart_and_a_shared_serial_identifies_none(attach):
    attach(soapy=[("hackrf", "A"), ("hackrf", "B"), ("hackrf", "B")])
    with pytest.raises(InputError, match="soapy:driver=hackrf,serial=A or soapy:driver=hackrf,index=1 or"):
        open_radio("soapy:driver=hackrf")
    with open_radio("soapy:driver=hackrf,index=2") as radio:
        assert radio.info.serial is None
        with pytest.raises(DeviceError, match="Resource busy") as raised:
            open_radio(radio.info.source)
    assert raised.value.trouble == FaultKind.BUSY


def test_the_attached_radio_is_found_without_the_network(attach):
    world = attach(soapy=[("uhd", "B1"), ("plutosdr", "P1"), ("remote", "R1")])
    for source in (None, "soapy", "soapy:serial=B1"):
        with open_radio(source) as radio:
            assert radio.info.source == "soapy:driver=uhd,serial=B1,type=b200"
    assert not world.events("network_search")


def test_another_version_of_the_library_is_refused(attach, tmp_path, monkeypatch):
    attach()
    library = tmp_path / "libSoapySDR.so"
    program = b'extern "C" const char *SoapySDR_getABIVersion() { return "0.7"; }'
    subprocess.run(["g++", "-shared", "-fPIC", "-x", "c++", "-", "-o", library], input=program, check=True)
    monkeypatch.setenv("WSRADIO_LIBSOAPYSDR", str(library))
    with pytest.raises(DeviceError, match=r"needs SoapySDR 0.8, and 0.7 is installed"):
        open_radio("soapy:driver=hackrf")
