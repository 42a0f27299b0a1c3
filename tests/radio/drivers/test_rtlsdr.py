"""The real pyrtlsdr, on the stand-in librtlsdr and on the real ones."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from radio.drivers.faults import DeviceError, FaultKind, TuningError
from radio.drivers.hardware import list_dongles
from radio.drivers.rtlsdr import true_rate_hz
from radio.sources import open_radio
from tests.standins import build
from tests.standins.signals import power_db, tone_db
from tests.standins.world import E4000, R828D, dongle, wait_for
from tests.support import require
from wscore.errors import InputError


def use_libraries(monkeypatch, *forks):
    monkeypatch.setenv("WSRADIO_LIBRTLSDR", os.pathsep.join(str(build.librtlsdr(fork)) for fork in forks))


def test_the_attached_dongle_is_used_quietly_with_its_bias_tee_off(attach, capfd):
    world = attach(dongle=[dongle("ROOF")])
    with open_radio() as radio:
        radio.tune(600e6)
        assert radio.capture(0.01).sample_rate_hz == 2.4e6
    info = radio.info
    assert (info.source, info.model, info.serial) == ("rtlsdr:ROOF", "Realtek RTL2838UHIDIR (R820T)", "ROOF")
    assert radio._description.library == str(build.librtlsdr())
    assert set(world.events("bias_tee")) == {"0"}
    assert not world.events("offset_tuning")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("choice", ["bundled", "system"])
def test_pyrtlsdr_loads_on_the_real_libraries(monkeypatch, choice):
    if choice == "system":
        require(not build.missing_for_rtl_tools(), build.missing_for_rtl_tools())
    else:
        pytest.importorskip("pyrtlsdrlib")
    monkeypatch.setenv("WSRADIO_LIBRTLSDR", choice)
    path = list_dongles().library
    assert Path(path).is_file()
    assert ("pyrtlsdrlib" in path) == (choice == "bundled")


def test_the_system_library_is_tried_where_the_first_cannot_detach_the_kernel_driver(attach, monkeypatch):
    world = attach(dongle=[dongle(state="dvb")])
    monkeypatch.setenv("WSRADIO_LIBRTLSDR", f"{build.librtlsdr(True)}{os.pathsep}system")
    with open_radio("rtlsdr") as radio:
        assert Path(radio._description.library).samefile(build.librtlsdr())
    assert len(world.events("try_open")) == 2


def test_a_blog_v4_is_refused_on_a_library_that_would_hear_only_noise(attach, monkeypatch):
    attach(dongle=[dongle(tuner=R828D, maker="RTLSDRBlog", product="Blog V4")])
    with pytest.raises(DeviceError, match="Blog V4") as raised:
        open_radio("rtlsdr")
    assert raised.value.trouble == FaultKind.UNSUPPORTED
    use_libraries(monkeypatch, False, True)
    with open_radio("rtlsdr") as radio:
        assert radio.info.model == "RTLSDRBlog Blog V4 (R828D)"


@pytest.mark.parametrize("fork", [False, True])
def test_an_unlocked_tuner_is_not_taken_for_an_empty_band(attach, monkeypatch, fork):
    world = attach(dongle=[dongle()], unlocked=[(700e6, 710e6)], tone=[(600.2e6, -70)])
    use_libraries(monkeypatch, fork)
    with open_radio("rtlsdr") as radio:
        radio.tune(600e6, 1e6)
        radio.capture(0.01)
        with pytest.raises(TuningError, match="rtlsdr:WS0001 cannot lock its tuner at 705 MHz"):
            radio.tune(705e6)
        assert tone_db(radio.capture(0.01).samples, 1e6, world.offset_hz(600.2e6, 600e6)).min() > -10
    assert len(world.events("open")) == 1


def test_an_e4000_has_its_own_gains_and_a_hole_in_its_range(attach):
    world = attach(dongle=[dongle(tuner=E4000)])
    with open_radio("rtlsdr") as radio:
        assert radio.tune(2000e6, gain_db=-5).gain_db == -1
        with pytest.raises(InputError, match="52 MHz to 1100 MHz, 1250 MHz to 2200 MHz"):
            radio.tune(1200e6)
        with pytest.raises(InputError, match="cannot run at 500 kS/s"):
            radio.tune(600e6, 500e3)
        assert radio.tune(600_000_123, 900e3).frequency_hz == 600_000_123
    assert (world.events("gain")[-1], world.events("rate")[-1]) == ("-10", "900001")


def test_the_rate_is_the_one_that_the_resampler_gives():
    # As librtlsdr prints them: "Exact sample rate is: ...".
    assert true_rate_hz(250e3) == pytest.approx(250000.000414, abs=1e-6)
    assert true_rate_hz(1e6) == pytest.approx(1000000.026491, abs=1e-6)


def test_a_sweep_keeps_one_stream_and_sets_only_what_changes(opened):
    world, radio = opened("rtlsdr")
    for frequency_hz in (500e6, 502e6, 504e6):
        radio.tune(frequency_hz, 1e6, 20)
        radio.capture(0.001)
    assert len(world.events("stream")) == 1
    assert (world.events("rate").count("1000000"), world.events("gain").count("197")) == (1, 1)


def test_a_tuner_that_settles_slowly_can_be_given_longer(attach):
    attach(dongle=[dongle()], tone=[(600.2e6, -70)], stale_ms=150)
    with open_radio("rtlsdr:settle=160ms") as radio:
        radio.tune(600e6)
        assert power_db(radio.capture(0.002).samples) > -10
        radio.tune(500e6)
        assert power_db(radio.capture(0.002).samples) < -35


def test_dongles_are_told_apart_and_a_shared_serial_identifies_none(attach):
    attach(dongle=[dongle("TWIN"), dongle("TWIN"), dongle("ROOF"), dongle("")])
    for source, serial in (("rtlsdr:index=1", None), ("rtlsdr:ROOF", "ROOF"), ("rtlsdr:index=3", None)):
        with open_radio(source) as radio:
            assert (radio.info.source, radio.info.serial) == (source, serial)
    with pytest.raises(InputError, match="rtlsdr:index=0 or rtlsdr:index=1"):
        open_radio("rtlsdr:TWIN")
    with pytest.raises(InputError, match="4 radios are attached"):
        open_radio()
    with pytest.raises(DeviceError, match=r"rtlsdr:SHED is not attached.*rtlsdr:ROOF"):
        open_radio("rtlsdr:SHED")


def test_the_bias_tee_goes_off_when_its_user_is_killed(attach):
    world = attach(dongle=[dongle()])
    program = (
        "import os; from radio.sources import open_radio\n"
        "radio = open_radio('rtlsdr', bias_tee=True); radio.tune(6e8)\n"
        "radio.capture(0.01); os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == -9
    wait_for(lambda: world.events("close"))
    assert world.events("bias_tee") == ["1", "0"]
