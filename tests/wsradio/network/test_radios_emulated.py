"""A real site's radios, opened through libSoapySDR on emulated devices."""

import math
import time
from contextlib import ExitStack

import pytest

from tests.radio.drivers.conftest import attach, no_real_usb  # noqa: F401
from tests.wsradio.network.sites import band, make_site
from wscore.errors import InputError
from wsradio.api.calibrate_radio import calibrate_transmitter
from wsradio.network.jobs import TuneJob
from wsradio.network.radios import open_access_point
from wsradio.network.sensor import Sensor

SENSOR, DATA = "soapy:driver=uhd", "soapy:driver=hackrf"


def test_an_sdr_takes_a_grant_once_its_power_is_known_and_a_sensor_must_be_calibrated(attach, monkeypatch):  # noqa: F811
    world = attach(soapy=[("uhd", "S1"), ("hackrf", "S2")])
    site = make_site(simulation=None, access_points=[{"name": "a", "sensor": SENSOR, "radios": [DATA]}])
    with ExitStack() as opened, pytest.raises(InputError, match="calibrate-receiver"):
        open_access_point(site, "a", True, opened)
    monkeypatch.setattr(Sensor, "_check_calibrated", lambda _: None)
    with ExitStack() as opened:
        assert open_access_point(site, "a", True, opened)[1].capabilities.radios == 0

    calibrate_transmitter(DATA, declared_dbm=10, gain_db=40, frequencies_hz=[500e6, 550e6])
    with ExitStack() as opened:
        _, equipment = open_access_point(site, "a", True, opened)
        equipment.announce(tune := TuneJob(1, (band(22),), time.monotonic() + 60))
        tuned = equipment.apply(tune)
        (sent,) = tuned.on_air
        # It cannot reach 16 dBm, and sends what it can: OFDM's mean lies 7 to 9 dB under full scale.
        assert (sent.low_mhz, sent.high_mhz, 1 < sent.power_dbm < 3, tuned.fault) == (518, 524, True, "")
        equipment.announce(TuneJob(2, (), math.inf))
        assert world.events("carrier")[-2:] == ["1", "0"]

        # Its handle dies, and a minute later the device is opened afresh.
        (unit,) = equipment._units
        unit.radio.close()
        equipment.announce(tune := TuneJob(3, (band(22),), time.monotonic() + 60))
        assert equipment.apply(tune).radios == 0
        unit.failed_s = unit.until_s = time.monotonic() - 60
        assert equipment.apply(tune).radios == 1
        assert equipment.apply(tune).on_air == (sent,)
