"""The beacon's frame and modulation."""

import math
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from radio.sim.air import Air
from radio.sim.radio import SimRadio
from radio.sim.scene import Scene
from radio.waveforms.beacon import (
    SYNC_BITS,
    BeaconFrame,
    airtime_s,
    beacon_waveform,
    frame_bits,
    parse_body,
    send_frame,
)
from radio.waveforms.control_channel import DutyLimiter
from wscore.errors import InputError

names = st.text(min_size=1, max_size=8).filter(str.isprintable)
powers = st.none() | st.integers(-1000, 1000).map(lambda tenths: tenths / 10)
frames = st.builds(BeaconFrame, names, powers, st.binary(max_size=96))


def body_of(frame):
    return frame_bits(frame)[len(SYNC_BITS) :]


@given(frames)
def test_a_frame_comes_back_from_its_bits(frame):
    assert parse_body(body_of(frame)) == frame


@given(frames, st.data())
def test_damaged_bits_give_no_frame(frame, data):
    body = body_of(frame)
    assert parse_body(body[: data.draw(st.integers(0, len(body) - 1))]) is None
    body[list(data.draw(st.sets(st.integers(0, len(body) - 1), min_size=1, max_size=12)))] ^= True
    assert parse_body(body) is None


def test_the_bits_are_as_documented():
    whitening = [1] * 9
    while len(whitening) < 96:
        whitening.append(whitening[-9] ^ whitening[-4])
    content = bytes([3, 1, 0, 100]) + b"ap1!"
    bits = frame_bits(BeaconFrame("ap1", 10.0, b"!"))
    assert np.packbits(bits[:64]).tobytes().hex() == "aae08629e8e4b766"
    assert np.packbits(bits[64:] ^ np.array(whitening, bool)).tobytes() == content + zlib.crc32(
        content
    ).to_bytes(4)


@pytest.mark.parametrize(
    "fields",
    [
        ("", 0),
        ("x" * 33, 0),
        ("é" * 17, 0),
        ("a\x1b", 0),
        ("\udc80", 0),
        ("a", math.nan),
        ("a", 0, bytes(97)),
    ],
)
def test_what_a_frame_cannot_carry_is_refused(fields):
    with pytest.raises(InputError):
        BeaconFrame(*fields)


@pytest.mark.parametrize("rate_hz", [250e3, 2e6, 333_333])
def test_the_waveform_is_narrow_and_of_constant_envelope(rate_hz):
    waveform = beacon_waveform(BeaconFrame("ap1", 10.0, bytes(96)), rate_hz)
    assert waveform.duration_s == pytest.approx((64 + 8 * (4 + 3 + 96 + 4) + 6) / 25e3, abs=1 / rate_hz)
    ramp = round(rate_hz * 3 / 25e3)
    assert np.abs(waveform.samples[ramp:-ramp]) == pytest.approx(1, abs=1e-5)
    power = np.abs(np.fft.fft(waveform.samples)) ** 2
    offsets_hz = np.abs(np.fft.fftfreq(len(power), 1 / rate_hz))
    assert power[offsets_hz < 13.5e3].sum() > 0.99 * power.sum()
    assert power[offsets_hz > 50e3].sum() < 1e-6 * power.sum()


def test_the_carrier_has_the_power_that_the_frame_declares():
    air = Air(Scene(radios=[{"name": "ap", "model": "wideband", "calibrated": True}]))
    frame = BeaconFrame("a", 7.5)
    sending = send_frame(SimRadio(air), frame, 433.92e6, DutyLimiter(air.clock))
    (burst,) = air.log.between(0, 1)
    assert burst.full_scale_dbm + 20 * np.log10(np.abs(burst.waveform.samples).max()) == pytest.approx(
        7.5, abs=0.01
    )
    assert sending.stop_s - sending.start_s == pytest.approx(airtime_s(frame))
