"""The probe and its meter, with noise of -101 dBFS in 6 MHz."""

import numpy as np
import pytest

from measure.rssi.probe_meter import measure_probe
from radio.capture import Capture
from radio.waveforms.generators import ofdm_waveform
from radio.waveforms.probe import probe_waveform

RATE_HZ, COUNT = 8e6, 8000
PROBE = probe_waveform(6e6, RATE_HZ).samples


def scaled(samples, level_db):
    return np.resize(samples, COUNT) * np.sqrt(10 ** (level_db / 10) / np.mean(np.abs(samples) ** 2))


def measured(random, *signals):
    noise = random.standard_normal(2 * COUNT).view(complex)
    samples = sum(signals) + scaled(noise, -101 + 10 * np.log10(8 / 6)) + 1e-4
    return measure_probe(Capture(samples.astype(np.complex64), 515e6, RATE_HZ), 6e6)


def probe(random, level_db):
    """At any time, and with up to 40 ppm of error in frequency."""
    turns = random.uniform(-20e3, 20e3) / RATE_HZ * np.arange(COUNT)
    return np.roll(scaled(PROBE, level_db), random.integers(COUNT)) * np.exp(2j * np.pi * turns)


def test_no_100_khz_of_the_probe_has_more_power_than_a_flat_signal_of_5_4_mhz():
    power = np.abs(np.fft.fftshift(np.fft.fft(PROBE))) ** 2
    assert np.convolve(power, np.ones(100)).max() / power.sum() == pytest.approx(0.1 / 5.4, rel=0.01)
    assert power[np.abs(np.arange(COUNT) - COUNT // 2) > 2700].sum() < 1e-9 * power.sum()


@pytest.mark.parametrize(("level_db", "error_db"), [(-50, 0.1), (-87, 0.3), (-96, 0.7)])
def test_its_level_is_measured_whatever_its_time_and_frequency(level_db, error_db):
    random = np.random.default_rng(1)
    found = [measured(random, probe(random, level_db)) for _ in range(50)]
    assert all(one.heard for one in found)
    assert [one.level for one in found] == pytest.approx([level_db] * 50, abs=error_db)


def test_noise_is_never_heard_and_a_probe_that_is_not_heard_is_under_the_bound():
    random = np.random.default_rng(2)
    silent = [measured(random) for _ in range(300)]
    assert not any(one.heard for one in silent)
    assert max(one.level for one in silent) < -105
    for level_db in np.linspace(-125, -105, 200):
        found = measured(random, probe(random, level_db))
        assert found.level > level_db - (2 if found.heard else 0)


def test_a_data_signal_is_not_taken_for_a_probe_and_raises_the_bound():
    random, data = np.random.default_rng(3), ofdm_waveform(6e6, RATE_HZ).samples
    for _ in range(30):
        found = measured(random, scaled(np.roll(data, random.integers(len(data))), -70), probe(random, -90))
        assert (found.heard, found.level > -90) == (False, True)


def test_clipped_samples_give_no_reading():
    assert measure_probe(Capture(PROBE, 515e6, RATE_HZ, clipped_fraction=0.1), 6e6) is None
