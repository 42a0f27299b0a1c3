"""Where each SoapySDR device differs from the interface, on the stand-in module."""

from datetime import date

import numpy as np
import pytest

import wsradio
from radio.drivers.faults import DeviceError
from radio.profiles import ClockError, DeviceId, DeviceProfile, ProfileRow, profile_folder, save_profile
from radio.sources import open_radio
from radio.waveforms.beacon import BeaconFrame, beacon_waveform
from radio.waveforms.generators import tone_waveform
from radio.waveforms.probe import probe_waveform
from tests.standins.signals import power_db
from tests.standins.world import FULL_SCALE_DBM
from wscore.errors import InputError, WsradioWarning


def test_an_airspy_has_gains_in_db_and_backs_off_when_it_clips(backend):
    world, source = backend("airspy")
    with open_radio(source) as radio:
        radio.tune(600e6, 2.5e6)
        assert int(world.events("VGA")[-1]) >= 10
        for gain_db in radio.receiver.gains_db[:17:2]:
            world.set(tone=[(600.2e6, FULL_SCALE_DBM - gain_db - 6)])
            radio.tune(600e6, gain_db=gain_db)
            assert power_db(radio.capture(0.002).samples) == pytest.approx(-6, abs=0.3)
        world.set(tone=[(600.2e6, FULL_SCALE_DBM - gain_db + 1)])
        assert radio.capture(0.01).overload
        assert not radio.capture_unclipped(0.01).overload


def test_an_airspy_profile_from_when_gains_were_steps_gives_only_its_clock_error(backend):
    _, source = backend("airspy")
    row = ProfileRow(
        frequency_hz=600e6, gains_db=(0, 45), levels_db=(0, -80), sample_rate_hz=2.5e6, measured=date.today()
    )
    clock = ClockError(ppm=1.5, measured=date.today(), reference="a pilot")
    device = DeviceId(driver="soapy", model="Stand-in (airspy)", serial="S1")
    profile_folder().mkdir(parents=True, exist_ok=True)
    save_profile(DeviceProfile(device=device, input_dbm_at_full_scale=(row,), clock_error=clock))
    with pytest.warns(WsradioWarning, match="another scale of gain"):
        radio = open_radio(source)
    with radio:
        radio.tune(600e6, 2.5e6, 20)
        capture = radio.capture(0.001)
    assert (capture.level_unit, capture.calibration.clock_error_ppm) == ("dBFS", 1.5)


def test_the_usable_width_follows_the_filter(opened):
    _, radio = opened("sdrplay")
    for rate_hz, width_hz in ((1e6, 0.6e6), (2e6, 1.5e6), (4e6, 1.536e6), (5e6, 3.75e6)):
        radio.tune(600e6, rate_hz)
        assert radio.capture(0.001).usable_fraction * rate_hz == pytest.approx(width_hz)
    _, radio = opened("hackrf")
    assert radio.receiver.usable_fraction_at(6e6) * 6e6 == pytest.approx(3.5e6)


def test_a_filter_that_is_narrower_than_listed_is_read_back(opened):
    _, radio = opened("generic", widest_filter_hz=1e6)
    radio.tune(600e6, 2e6)
    assert radio.capture(0.001).usable_fraction == 0.5


@pytest.mark.parametrize("rate_hz", [2e6, 4.8e6])
def test_sense_leaves_no_gap_between_the_hops_of_a_narrow_filter(backend, rate_hz):
    _, source = backend("sdrplay", tone=[(569.01e6, -100)])
    result = wsradio.sense(source, channels="30-31", sample_rate_hz=rate_hz, gain_db=39, false_alarm=1e-4)
    assert [channel.state for channel in result.channels] == ["occupied", "vacant"]
    assert [signal.frequency_hz for signal in result.channel(30).signals] == [
        pytest.approx(569.01e6, abs=5e3)
    ]


def test_a_bladerf_1_lists_a_bias_tee_that_it_does_not_have(backend):
    world, source = backend("bladerf", model=[("bladerf1",)])
    open_radio(source).close()
    with pytest.raises(InputError, match="has no bias tee"):
        open_radio(source, bias_tee=True)
    world.set(model=[("bladerf2",)])
    open_radio(source, bias_tee=True).close()
    assert world.events("bias_tee") == ["1", "0"]


def serial_of(source):
    with open_radio(source) as radio:
        return radio.info.serial


def test_a_pluto_on_usb_and_on_its_network_is_one_radio(attach):
    attach(soapy=[("plutosdr", "P1")], pluto_uri=[("ip:192.168.2.1", "P1"), ("ip:shed", "P2")])
    assert [radio.source for radio in wsradio.devices(network=True).radios] == [
        "soapy:driver=plutosdr,uri=usb:1.4.5"
    ]
    names = ("", ",uri=ip:pluto.local", ",uri=ip:192.168.2.1", ",uri=ip:shed", ",hostname=shed", ",serial=P1")
    assert [serial_of(f"soapy:driver=plutosdr{name}") for name in names] == [
        "P1",
        "P1",
        "P1",
        "P2",
        "P2",
        "P1",
    ]


@pytest.mark.parametrize(
    ("name", "is_old"), [("uri=ip:shed", True), ("hostname=absent", False), ("serial=P2", False)]
)
def test_another_pluto_is_never_opened_in_place_of_the_one_named(attach, name, is_old):
    attach(soapy=[("plutosdr", "P1")], pluto_uri=[("ip:shed", "P2")], old_pluto_module=is_old)
    with pytest.raises(DeviceError):
        open_radio(f"soapy:driver=plutosdr,{name}")


def test_two_plutos_are_told_apart(attach):
    attach(soapy=[("plutosdr", "P1"), ("plutosdr", "P2")])
    with pytest.raises(InputError, match=r"names 2 radios.*uri=usb:1.5.5"):
        open_radio("soapy:driver=plutosdr")
    assert serial_of("soapy:driver=plutosdr,uri=usb:1.5.5") == "P2"


def test_an_rspduo_is_one_radio_with_a_single_tuner_unless_a_mode_is_named(attach):
    world = attach(soapy=[("sdrplay", "D1")], model=[("RSPduo",)])
    (listed,) = wsradio.devices().radios
    assert listed.source == "soapy:driver=sdrplay,serial=D1,mode=ST"
    names = (None, listed.source, "soapy:driver=sdrplay,mode=DT", "soapy:driver=sdrplay,label=RSPduo D1 - MA")
    assert {serial_of(name) for name in names} == {"D1"}
    assert world.events("mode") == ["ST", "ST", "ST", "DT", "MA"]


def test_a_b200_takes_rates_that_it_does_not_list(backend):
    _, source = backend("uhd")
    with open_radio(source, allow_transmit=True) as radio:
        assert radio.tune(600e6).sample_rate_hz == 10e6
        # No clock that it can reach is a multiple of both rates.
        assert radio.transmit(tone_waveform(1.92e6), 600e6, 0.01, gain_db=0).sample_rate_hz == 1.92e6
        radio.stop_transmitting()
        assert radio.tune(600e6, 7e6).sample_rate_hz == 7e6
    with (
        open_radio(f"{source},master_clock_rate=16e6") as radio,
        pytest.raises(InputError, match="cannot run"),
    ):
        radio.tune(600e6, 10e6)


def test_a_lime_calibrates_only_at_the_frequency_and_gain_of_a_transmission(attach):
    world = attach(soapy=[("lime", "L1")])
    with open_radio("soapy:driver=lime,tx_antenna=LNAW", allow_transmit=True) as radio:
        for frequency_hz, gain_db in ((569e6, 30), (569e6, 30), (569e6, 40), (575e6, 40)):
            radio.tune(600e6, 2e6)
            radio.capture(0.001)
            radio.transmit(tone_waveform(1e6), frequency_hz, 0.01, gain_db=gain_db)
            radio.stop_transmitting()
    assert world.events("tx_calibration") == ["30@569000000", "40@569000000", "40@575000000"]
    assert len(world.events("rx_calibration")) == 4


def test_a_lime_that_cannot_calibrate_says_so_and_does_not_raise_its_gain(opened):
    world, radio = opened("lime")
    with pytest.warns(WsradioWarning, match="could not calibrate its transmitter at a gain of 10 dB"):
        radio.transmit(tone_waveform(1e6), 569e6, 0.01, gain_db=10)
    assert set(world.events("tx_gain")) == {"0", "10"}
    assert world.events("tx_calibration") == ["10@569000000"]


def test_a_limes_calibration_stays_within_a_grants_power_and_time(opened, monkeypatch):
    world, radio = opened("lime")
    monkeypatch.setattr(radio, "_output_dbm", lambda level_dbfs, _, gain_db: gain_db - 50 + level_dbfs)
    quarter_scale = wsradio.Waveform([0.25] * 1000, 1e6, 0.0)
    with pytest.warns(WsradioWarning, match="no time to calibrate"):
        radio.transmit(quarter_scale, 569e6, 0.2, power_dbm=-22.1)
    assert world.events("tx_calibration") == []
    # The signal is 12.04 dB under full scale at a gain of 40 dB, so a full-scale tone may have 27 dB.
    assert radio.transmit(quarter_scale, 569e6, 60, power_dbm=-22.1).gain_db == 40
    radio.capture(0.001)
    assert world.events("tx_calibration") == ["27@569000000"]
    assert world.events("tx_gain")[-1] == "40"
    assert world.events("rx_calibration") == []


def test_a_lime_sends_beacons_and_probes_without_calibrating_and_says_so_once(opened):
    world, radio = opened("lime")
    waveforms = beacon_waveform(BeaconFrame("a", 0.0), 1e6), probe_waveform(6e6, 8e6)
    with pytest.warns(WsradioWarning, match="no time to calibrate") as caught:
        _ = [radio.transmit(waveform, 569e6, 60, gain_db=40) for waveform in waveforms]
    assert sum("no time" in str(warning.message) for warning in caught) == 1
    assert world.events("tx_calibration") == []


def test_a_remote_radio_may_take_three_seconds_to_start(opened):
    world, radio = opened("remote", start_ms=3000)
    radio.tune(600e6, 250e3)
    assert len(radio.capture(0.01).samples) == 2500
    assert len(world.events("open")) == 1


def test_the_hops_of_a_mask_stay_inside_the_filter(backend):
    _, source = backend("sdrplay", band=[(566.3e6, 571.7e6, -60)])
    result = wsradio.mask(source, channel=30, sample_rate_hz=4e6, gain_db=20)
    # The signal is flat, and outside the filter it would read far lower.
    frequencies_hz, levels_db = result.curves.frequencies_hz, result.curves.trace_db
    assert np.ptp(levels_db[np.abs(frequencies_hz - 569e6) < 2.5e6]) < 3


def test_in_a_capture_the_noise_inside_a_narrow_filter_is_no_signal(opened):
    world, radio = opened("sdrplay")
    radio.tune(581e6, 4e6, 39)
    assert wsradio.sense(radio.capture(0.02), false_alarm=1e-4).channel(32).state == "unknown"
    world.set(tone=[(581.7e6, -110)])
    (signal,) = wsradio.sense(radio.capture(0.02), false_alarm=1e-4).channel(32).signals
    assert signal.frequency_hz == pytest.approx(581.7e6, abs=1e3)
