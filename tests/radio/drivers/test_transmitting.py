"""Transmitting through the real libSoapySDR. The stand-in's carrier lasts until its stream is closed."""

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from radio.sources import RadioSet
from radio.transmission import Waveform
from radio.waveforms.generators import tone_waveform
from tests.standins.signals import power_db
from tests.standins.world import FULL_SCALE_DBM, LOOPBACK_DBM, dongle, wait_for
from tests.support import WSRADIO
from wscore.errors import InputError, RadioError, WsradioWarning

TONE = tone_waveform(1e6, 100e3)


def on_air(world):
    return world.events("carrier")[-1:] == ["1"]


def assert_silent(world):
    assert (world.events("carrier")[-1], world.events("tx_gain")[-1]) == ("0", "0")


@pytest.mark.parametrize(("name", "rate_hz"), [("hackrf", 2e6), ("uhd", 1e6), ("remote", 250e3)])
def test_a_burst_goes_out_whole_and_once_however_long_setting_up_takes(opened, name, rate_hz):
    world, radio = opened(name, activate_ms=100)
    parts = np.random.default_rng(1).uniform(0.1, 1, 2 * 5000).astype(np.float32)
    parts[0] = 1 + 5e-7
    burst = Waveform(parts.view(np.complex64), rate_hz, rate_hz)
    sending = radio.transmit(burst, 433.92e6, burst.duration_s, gain_db=50)
    assert sending.stop_s - sending.start_s == pytest.approx(burst.duration_s)
    time.sleep(max(sending.stop_s - time.monotonic(), 0))
    radio.stop_transmitting()
    assert np.trim_zeros(world.sent()) == pytest.approx(burst.samples, abs=1e-6)
    assert len(world.events("end_burst")) == 1
    assert "50" in world.events("tx_gain")
    assert_silent(world)


def test_a_waveform_repeats_without_a_seam_and_ends_by_itself(opened):
    world, radio = opened("plutosdr")
    sending = radio.transmit(TONE, 569e6, 1.0, gain_db=30)
    assert (sending.frequency_hz, sending.gain_db, sending.power_dbm) == (569e6, 30, None)
    assert radio.transmission() == sending
    wait_for(lambda: not on_air(world))
    assert radio.transmission() is None
    assert 0 <= world.timed_events("carrier")[-1][0] - sending.stop_s < 1
    sent = world.sent()
    assert len(sent) == round((sending.stop_s - sending.start_s) * 1e6)
    assert np.abs(sent - np.resize(TONE.samples, len(sent))).max() < 1e-6


def test_a_full_duplex_radio_hears_itself_and_refuses_a_second_rate(opened):
    world, radio = opened("lime")
    radio.transmit(TONE, 600e6, 60, gain_db=30)
    assert power_db(radio.capture(0.01).samples) == pytest.approx(
        LOOPBACK_DBM + 30 - FULL_SCALE_DBM + 20, abs=0.5
    )
    with pytest.raises(InputError, match="has one clock"):
        radio.tune(600e6, 2e6)
    assert radio.transmission().sample_rate_hz == 1e6
    radio.stop_transmitting()
    assert_silent(world)
    assert power_db(radio.capture(0.01).samples) < -55


def test_a_half_duplex_radio_listens_again_as_it_was_set(opened):
    _, radio = opened("hackrf", tone=[(600.2e6, -55)])
    radio.capture(0.01)
    radio.transmit(tone_waveform(4e6), 500e6, 60, gain_db=0)
    with pytest.raises(InputError, match="cannot listen while it transmits"):
        radio.capture(0.01)
    radio.stop_transmitting()
    samples = radio.capture(0.01).samples
    assert np.angle(np.vdot(samples[:-1], samples[1:])) == pytest.approx(2 * np.pi * 0.2, abs=0.01)


def test_a_hackrf_is_on_the_air_when_the_call_returns(attach):
    attach(dongle=[dongle()], soapy=[("hackrf", "H1")])
    with RadioSet() as radios:
        listener, sender = radios.open("rtlsdr"), radios.open("soapy:driver=hackrf", allow_transmit=True)
        listener.tune(600e6, 1e6, 19.7)
        listener.capture(0.001)
        sender.transmit(tone_waveform(2e6, 100e3), 600e6, 60, gain_db=30)
        heard_dbfs = power_db(listener.capture(0.005).samples)
    assert heard_dbfs == pytest.approx(LOOPBACK_DBM + 30 - FULL_SCALE_DBM + 19.7, abs=0.5)


def test_a_stop_that_overtakes_a_start_does_not_lose_the_transmission(opened, monkeypatch):
    world, radio = opened("lime")
    call, stopper = radio._call, threading.Thread(target=radio.stop_transmitting)

    def overtaken(method, *arguments):
        if method == "transmit":
            stopper.start()
            stopper.join(0.2)
        return call(method, *arguments)

    monkeypatch.setattr(radio, "_call", overtaken)
    radio.transmit(TONE, 600e6, 60, gain_db=30)
    stopper.join()
    radio.stop_transmitting()
    assert_silent(world)


def test_the_transmit_command_allows_for_a_radio_that_is_slow_to_start(backend, cli):
    world, source = backend("uhd", activate_ms=1200)
    outcome = cli("transmit", source, "--channel", "30", "--tone", "--duration", "0.2", "--allow-transmit")
    assert outcome.status == 0, outcome.err
    assert len(world.sent()) >= 0.2 * 2e6


def test_another_thread_can_stop_it_during_a_capture(opened):
    world, radio = opened("lime")
    radio.transmit(TONE, 600e6, 60, gain_db=30)
    threading.Timer(0.3, radio.stop_transmitting).start()
    samples = radio.capture(1.5).samples
    assert power_db(samples[:10_000]) > -20
    assert power_db(samples[-10_000:]) < -55
    assert_silent(world)


def test_a_rate_that_the_radio_misses_is_refused(opened):
    world, radio = opened("uhd", rate_factor=1.04)
    with pytest.raises(InputError, match=r"sends at 1.04 MS/s"):
        radio.transmit(TONE, 600e6, 1, gain_db=30)
    assert not world.events("carrier")


def test_underflows_are_reported(opened):
    _, radio = opened("uhd", underflowing=True)
    radio.transmit(TONE, 600e6, 60, gain_db=0)
    time.sleep(0.8)
    with pytest.warns(WsradioWarning, match="ran out of samples"):
        radio.stop_transmitting()


def test_a_stream_error_ends_it_for_good(opened):
    world, radio = opened("lime")
    radio.transmit(TONE, 600e6, 60, gain_db=30)
    world.set(unplugged=True)
    wait_for(lambda: not on_air(world))
    with pytest.raises(RadioError, match="failed while transmitting"):
        radio.transmission()
    assert world.events("carrier") == ["1", "0"]


def test_it_is_turned_down_on_time_even_if_a_write_is_stuck(opened):
    world, radio = opened("lime", hang_writes=True)
    sending = radio.transmit(TONE, 600e6, 0.2, gain_db=30)
    wait_for(lambda: world.events("tx_gain")[-1] == "0")
    assert world.timed_events("tx_gain")[-1][0] - sending.stop_s < 1


def test_a_radio_whose_driver_died_is_opened_again_to_turn_it_down(opened):
    world, radio = opened("lime")
    radio.transmit(TONE, 600e6, 60, gain_db=30)
    os.kill(world.owner(), signal.SIGKILL)
    radio.close()
    assert world.events("tx_gain")[-2:] == ["30", "0"]


@pytest.mark.parametrize(
    "ending", ["pass", "raise KeyError", "os._exit(0)", "os.fork() or time.sleep(3); os._exit(0)"]
)
def test_it_stops_when_a_program_ends_without_closing(backend, ending):
    world, source = backend("lime")
    program = (
        "import os, time; from radio.sources import open_radio\n"
        "from radio.waveforms.generators import tone_waveform\n"
        f"radio = open_radio('{source}', allow_transmit=True)\n"
        f"radio.transmit(tone_waveform(1e6), 6e8, 100, gain_db=30)\n{ending}"
    )
    subprocess.run([sys.executable, "-c", program], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    ended_s = time.monotonic()
    wait_for(lambda: world.events("carrier") == ["1", "0"])
    assert world.timed_events("carrier")[-1][0] - ended_s < 2
    assert_silent(world)


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_the_transmit_command_stops_on_a_signal(backend, name):
    world, source = backend("lime")
    options = ["--channel", "30", "--tone", "--gain", "30", "--duration", "100s", "--allow-transmit"]
    with subprocess.Popen([*WSRADIO, "transmit", source, *options], stderr=subprocess.PIPE) as process:
        try:
            wait_for(lambda: "30" in world.events("tx_gain"), 60)
            process.send_signal(getattr(signal, name))
            assert b"Traceback" not in process.communicate(timeout=30)[1]
        finally:
            process.kill()
    if name == "SIGKILL":
        wait_for(lambda: not on_air(world))
    assert_silent(world)
