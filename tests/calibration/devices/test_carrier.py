"""Measuring one carrier."""

import math
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

from calibration.devices.carrier import find_carrier, measure_steady_carrier
from radio.capture import Capture
from wscore.units import to_db


@pytest.mark.parametrize("silent", [slice(0, 8000), slice(22000, 26000), slice(30000, None)])
@pytest.mark.parametrize("spoilt", [2, 99])
def test_a_carrier_that_drops_out_is_never_read_low(silent, spoilt):
    random, taken = np.random.default_rng(1), count()

    def capture(_):
        samples = 0.1 * np.exp(2j * np.pi * 0.15 * np.arange(48000))
        if next(taken) < spoilt:
            samples[silent] = 0
        return Capture((samples + random.normal(0, 0.01, 96000).view(complex)).astype("c8"), 600e6, 2.4e6)

    carrier, _ = measure_steady_carrier(SimpleNamespace(capture=capture), 600.36e6)
    assert (carrier and carrier.level_dbfs) == (pytest.approx(-20, abs=0.05) if spoilt == 2 else None)


def tone_in_noise(amplitude, offset_hz, seed=0):
    """20 ms at 2.4 MS/s, with noise of -100 dBFS/Hz."""
    noise = np.random.default_rng(seed).normal(0, math.sqrt(1e-10 * 2.4e6 / 2), 96000).view(complex)
    tone = amplitude * np.exp(2j * np.pi * offset_hz / 2.4e6 * np.arange(48000))
    return Capture((tone + noise).astype("c8"), 600e6, 2.4e6)


@pytest.mark.parametrize("offset_hz", [360_000, 360_012, 360_025])
def test_level_and_frequency_do_not_depend_on_the_position_in_a_bin(offset_hz):
    carrier = find_carrier(tone_in_noise(0.1, offset_hz), 600.36e6)
    assert carrier.level_dbfs == pytest.approx(-20, abs=0.03)
    assert carrier.frequency_hz == pytest.approx(600e6 + offset_hz, abs=1)
    assert carrier.noise_dbfs_per_hz == pytest.approx(-100, abs=0.5)
    # The ENBW of a Hann window is 1.5 bins of 50 Hz.
    assert carrier.snr_db == pytest.approx(-20 + 100 - to_db(75), abs=0.5)


def test_no_carrier_is_found_in_noise_or_beyond_the_clock_error():
    assert not any(find_carrier(tone_in_noise(0, 0, seed), 600.36e6) for seed in range(20))
    assert find_carrier(tone_in_noise(0.1, 360e3 + 130e-6 * 600e6), 600.36e6) is None
