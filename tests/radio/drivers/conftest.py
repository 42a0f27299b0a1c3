from contextlib import ExitStack

import pytest

from radio.drivers import hardware, usb
from radio.sources import open_radio
from tests.standins import build
from tests.standins.world import World, dongle
from tests.support import require


@pytest.fixture(autouse=True)
def no_real_usb(tmp_path, monkeypatch):
    monkeypatch.setattr(usb, "SYSTEM_ROOT", tmp_path / "system")
    monkeypatch.setattr(hardware, "RETRY_DELAYS_S", (0.01, 0.01))


@pytest.fixture
def attach(tmp_path, monkeypatch):
    """Make a world of stand-in radios, and let this process and its children see only them."""

    def make(**settings):
        soapy = "soapy" in settings
        missing = build.missing_for_soapy() if soapy else build.missing_for_rtlsdr()
        require(not missing, missing)
        world = World(tmp_path / "world", **settings)
        for name, value in world.environment(soapy=soapy).items():
            monkeypatch.setenv(name, value)
        return world

    return make


@pytest.fixture
def backend(attach):
    """A world with one radio, of `rtlsdr`, `rtltcp` or a SoapySDR driver, and that radio's source."""
    with ExitStack() as servers:

        def make(name, **settings):
            if name not in ("rtlsdr", "rtltcp"):
                return attach(soapy=[(name, "S1")], **settings), f"soapy:driver={name}"
            world = attach(**{"dongle": [dongle()], **settings})
            if name == "rtlsdr":
                return world, name
            require(not build.missing_for_rtl_tools(), build.missing_for_rtl_tools())
            world.server, port = servers.enter_context(world.rtl_tcp())
            return world, f"rtltcp:127.0.0.1:{port}"

        yield make


@pytest.fixture
def opened(backend):
    """Like `backend`, with the radio open and tuned to 600 MHz."""
    with ExitStack() as radios:

        def make(name, *, bias_tee=False, **settings):
            world, source = backend(name, **settings)
            radio = radios.enter_context(open_radio(source, bias_tee=bias_tee, allow_transmit=True))
            radio.tune(600e6, 2.5e6 if name == "airspy" else 1e6, 20)
            return world, radio

        yield make
