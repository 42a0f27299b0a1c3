"""The public members of `Radio`, `RadioSet` and `Waveform`, used well and badly."""

import math
from dataclasses import replace

import numpy as np
import pytest

from radio.info import describe_ranges
from radio.sources import RadioSet, open_radio
from radio.transmission import Waveform
from wscore.errors import InputError, RadioError

TONE = Waveform(np.ones(100, np.complex64), 1e6, 0.0)


@pytest.fixture
def radio():
    with open_radio("sim:bench#generator") as opened:
        opened.tune(600e6, 1e6, 20)
        yield opened


@pytest.mark.parametrize("duration_s", [-1, math.nan, math.inf])
def test_an_impossible_duration_is_refused(radio, duration_s):
    with pytest.raises(InputError, match="duration cannot be"):
        radio.capture(duration_s)


@pytest.mark.parametrize("block_samples", [0, -5])
def test_a_stream_of_empty_blocks_is_refused(radio, block_samples):
    with pytest.raises(InputError, match="block_samples cannot be"):
        next(radio.stream(1, block_samples))


@pytest.mark.parametrize(
    "meddle",
    [lambda radio: radio.capture(0.001), lambda radio: [radio.tune(hz) for hz in (500e6, 600e6)]],
    ids=["capture", "there and back"],
)
def test_a_stream_never_carries_on_over_a_break_that_it_cannot_mark(radio, meddle):
    stream = radio.stream(block_samples=1000)
    next(stream)
    radio.tune(600e6)
    next(stream)
    meddle(radio)
    with pytest.raises(InputError, match="during a stream"):
        next(stream)


def test_closing_a_set_ends_its_streams_and_transmissions():
    radios = RadioSet()
    radio = radios.open("sim:bench#generator")
    radio.tune(600e6, 1e6)
    radio.transmit(TONE, 500e6, 100, gain_db=0)
    stream = radio.stream(block_samples=1000)
    next(stream)
    radios.close()
    assert radio.transmission() is None
    with pytest.raises(RadioError, match="is closed"):
        next(stream)


def test_a_gain_beyond_the_transmitter_is_not_taken_for_its_highest(radio):
    with pytest.raises(InputError, match="no transmit gain of 100 dB"):
        radio.transmit(TONE, 600e6, 1, gain_db=100)
    assert radio.transmission() is None


def test_a_power_that_the_converter_cannot_resolve_is_refused(radio):
    radio.info = replace(radio.info, transmit=replace(radio.transmitter, bits=8))
    # Four codes of 128 are 30.1 dB under full scale.
    least_dbm = radio.profile.output_dbm_at_full_scale(600e6, 0) - 30.1
    assert radio.transmit(TONE, 600e6, 1, power_dbm=least_dbm + 0.1).gain_db == 0
    with pytest.raises(InputError, match="cannot go as low as"):
        radio.transmit(TONE, 600e6, 1, power_dbm=least_dbm - 0.1)


@pytest.mark.parametrize("samples", [[0.5, 0.5j], np.array([0.5, 0, 0.5j, 0])[::2]], ids=["list", "strided"])
def test_a_waveform_takes_any_sequence_of_numbers(radio, samples):
    sent = radio.transmit(Waveform(samples, 1e6, 1e6), 600e6, 1, gain_db=0)
    assert sent.power_dbm == pytest.approx(radio.profile.output_dbm_at_full_scale(600e6, 0) - 6.02, abs=0.01)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"samples": np.ones((50, 2))}, "one row"),
        ({"samples": []}, "empty"),
        ({"samples": [1, math.nan]}, "full scale"),
        ({"samples": [1.01j]}, "full scale"),
        ({"bandwidth_hz": -1.0}, "bandwidth"),
        ({"bandwidth_hz": 2e6}, "bandwidth"),
    ],
)
def test_a_waveform_that_cannot_be_sent_is_refused(radio, changes, words):
    with pytest.raises(InputError, match=words):
        radio.transmit(replace(TONE, **changes), 600e6, 1, gain_db=0)


def test_hundreds_of_rates_are_not_all_listed():
    rates = tuple((16e6 / n, 16e6 / n) for n in range(256, 0, -1))
    assert describe_ranges(rates, "S/s") == "62.5 kS/s, ..., 3.2 MS/s, 4 MS/s, 5.333333 MS/s, 8 MS/s, 16 MS/s"
