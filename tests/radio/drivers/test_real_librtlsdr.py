"""The real builds of librtlsdr, on a stand-in libusb that emulates a dongle's registers."""

import pytest

from radio.drivers.faults import DeviceError, FaultKind, TuningError
from radio.sources import open_radio
from tests.standins import build
from tests.standins.signals import peak_offset_hz, power_db
from tests.standins.world import FULL_SCALE_DBM, dongle
from tests.support import require


@pytest.fixture
def on_usb(attach, monkeypatch):
    """A world whose dongle is driven by the real library `choice`."""

    def make(choice, **settings):
        if choice == "system":
            require(not build.missing_for_rtl_tools(), build.missing_for_rtl_tools())
        else:
            pytest.importorskip("pyrtlsdrlib")
        world = attach(**{"dongle": [dongle()], **settings})
        monkeypatch.delenv("LD_LIBRARY_PATH")
        monkeypatch.setenv("LD_PRELOAD", str(build.libusb()))
        monkeypatch.setenv("WSRADIO_LIBRTLSDR", choice)
        return world

    return make


@pytest.mark.parametrize("choice", ["bundled", "system"])
def test_each_library_sets_the_same_fixed_gain_and_tells_when_it_fails(on_usb, choice):
    world = on_usb(choice, tone=[(600.2e6, -80)], unlocked=[(700e6, 710e6)])
    with open_radio("rtlsdr", bias_tee=True) as radio:
        assert ("pyrtlsdrlib" in radio._description.library) == (choice == "bundled")
        # 40.2 dB is step 11 of the LNA and of the mixer, which the stand-in makes 37.4 dB.
        for centre_hz, rate_hz, gain_db, true_db in ((600e6, 2.4e6, 40.2, 37.4), (600.15e6, 250e3, 28, 26)):
            radio.tune(centre_hz, rate_hz, gain_db)
            samples = radio.capture(0.02).samples
            assert world.events("if_gain")[-1] == "fixed"
            level_dbfs = -80 - FULL_SCALE_DBM + true_db + world.passband_db(600.2e6, centre_hz, rate_hz)
            assert power_db(samples) == pytest.approx(level_dbfs, abs=0.3)
            offset_hz = world.offset_hz(600.2e6, centre_hz)
            assert peak_offset_hz(samples, rate_hz) == pytest.approx(offset_hz, abs=1e3)
        with pytest.raises(TuningError, match="cannot lock its tuner at 705 MHz"):
            radio.tune(705e6)
    assert world.events("bias_tee") == ["1", "0"]


def test_a_library_is_trusted_only_with_the_kinds_of_blog_v4_that_it_names(on_usb):
    world = on_usb("bundled", dongle=[dongle(maker="RTLSDRBlog", product="Blog V4")])
    open_radio("rtlsdr").close()
    world.set(dongle=[dongle(maker="RTLSDRBlog", product="Blog V4L")])
    with pytest.raises(DeviceError, match=r"is a Blog V4L.*WSRADIO_LIBRTLSDR") as raised:
        open_radio("rtlsdr")
    assert raised.value.trouble == FaultKind.UNSUPPORTED
