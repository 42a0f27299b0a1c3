"""A transmitter cabled to the receiver through an attenuator."""

import numpy as np
import pytest

from radio.waveforms.generators import tone_waveform
from tests.standins.signals import peak_offset_hz, tone_db, worst_phase_step

pytestmark = pytest.mark.hardware
# The tone is 500 kHz above the receiver's centre. The transmitter's own carrier is 200 kHz below it.
CENTRE_HZ, OFFSET_HZ, SENT_OFFSET_HZ = 601e6, 500e3, 700e3


def send(transmitter, gain_db, shift_hz=0.0):
    waveform = tone_waveform(transmitter.transmitter.lowest_rate_hz(2.5e6), SENT_OFFSET_HZ)
    transmitter.transmit(waveform, CENTRE_HZ + OFFSET_HZ - SENT_OFFSET_HZ + shift_hz, 10, gain_db=gain_db)


def strongest_tone(receiver, duration_s=0.05):
    """The strongest tone's offset and level."""
    capture = receiver.capture(duration_s)
    offset_hz = peak_offset_hz(capture.samples, capture.sample_rate_hz)
    return offset_hz, np.median(tone_db(capture.samples, capture.sample_rate_hz, offset_hz))


@pytest.fixture
def gain_db(receiver, transmitter):
    """The lowest transmit gain at which the tone is strong."""
    receiver.tune(CENTRE_HZ, receiver.receiver.lowest_rate_hz(2.4e6), receiver.receiver.default_gain_db - 10)
    for step_db in transmitter.transmitter.gains_db[:-6:6]:
        send(transmitter, step_db)
        assert not receiver.capture_unclipped(0.02).overload, "it clips: add attenuation"
        if strongest_tone(receiver)[1] > -25:
            receiver.reduce_gain()
            return step_db
    return pytest.fail("the tone was not heard: check the cable, or use less attenuation")


def test_the_tone_is_where_it_was_sent(receiver, transmitter, gain_db, report):
    offset_hz, _ = strongest_tone(receiver)
    report(f"Loopback: the two clocks differ by {(offset_hz - OFFSET_HZ) / CENTRE_HZ * 1e6:+.1f} ppm")
    assert offset_hz == pytest.approx(OFFSET_HZ, abs=150e-6 * CENTRE_HZ)
    send(transmitter, gain_db, shift_hz=100e3)
    assert strongest_tone(receiver)[0] - offset_hz == pytest.approx(100e3, abs=2e3)


def test_the_level_follows_the_transmit_gain(receiver, transmitter, gain_db, report):
    receiver.reduce_gain()
    _, before_db = strongest_tone(receiver)
    send(transmitter, gain_db + 6)
    rise_db = strongest_tone(receiver)[1] - before_db
    report(f"Loopback: 6 dB more transmit gain gave {rise_db:.1f} dB")
    assert rise_db == pytest.approx(6, abs=2)


@pytest.mark.usefixtures("gain_db")
def test_not_one_sample_is_missing_from_the_tone(receiver, transmitter):
    # A loss of whole cycles would not show, so the tone is put where no round count is one.
    receiver.tune(CENTRE_HZ + 12_347)
    offset_hz, _ = strongest_tone(receiver)
    capture = receiver.capture(0.5)
    assert worst_phase_step(capture.samples, capture.sample_rate_hz, offset_hz, frame=256) < 0.5
    assert transmitter.transmission()


@pytest.mark.usefixtures("gain_db")
def test_it_is_silent_once_stopped(receiver, transmitter):
    offset_hz, level_db = strongest_tone(receiver)
    transmitter.stop_transmitting()
    capture = receiver.capture(0.05)
    assert tone_db(capture.samples, capture.sample_rate_hz, offset_hz, frame=4096).max() < level_db - 20
    assert transmitter.transmission() is None
