"""A scan's statistics against theory. The mean of n periodogram bins of noise is gamma distributed."""

import numpy as np
import pytest
from scipy import special

from measure.dsp.cfar import UNAVERAGED_SIGMA_DB
from measure.plans import Channel
from measure.scans.channels import measure_scatter, split_into_channels
from measure.scans.signals import NarrowPeakDetector

STEP_HZ, COUNT, P_FA = 50e3, 400, 0.05
CHANNELS = [Channel(number, 6e6 * number, 6e6 * (number + 1)) for number in range(1, COUNT + 1)]
HZ = np.arange(CHANNELS[0].low_hz + STEP_HZ / 2, CHANNELS[-1].high_hz, STEP_HZ)


def scanned(averages, signal=0.0, seed=0):
    """Levels, channels and scatter for noise of 0 dB in each point, and a noise-like signal."""
    noise = np.random.default_rng(seed).gamma(averages, 1 / averages, len(HZ))
    levels = 10 * np.log10((1 + signal) * noise)
    channels = split_into_channels(HZ, levels, CHANNELS, STEP_HZ)
    return levels, channels, measure_scatter(channels, P_FA, of_peaks=False)


def sigma_db(averages):
    return 10 / np.log(10) * np.sqrt(special.polygamma(1, averages))


@pytest.mark.parametrize("averages", [1, 10, 100])
def test_the_scatter_is_that_of_a_log_gamma_variable(averages):
    _, channels, scatter = scanned(averages)
    assert sigma_db(1) == pytest.approx(UNAVERAGED_SIGMA_DB, abs=0.005)
    assert scatter.point_db == pytest.approx(sigma_db(averages), rel=0.1)
    spread_db = np.std([channel.level for channel in channels])
    assert scatter.level_sigma_db(channels[0]) == pytest.approx(spread_db, rel=0.2)


@pytest.mark.parametrize("averages", [1, 10, 100])
def test_pfa_of_the_peak_detector_is_within_the_one_asked_for(averages):
    levels, channels, scatter = scanned(averages)
    detector = NarrowPeakDetector(HZ, levels, scatter)
    assert np.mean([bool(detector.find(channel, channel.level)) for channel in channels]) <= P_FA


@pytest.mark.parametrize("averages", [10, 100])
def test_pd_is_nine_in_ten_at_the_stated_sensitivity_and_low_10_db_under_it(averages):
    levels, channels, scatter = scanned(averages)
    sensitivity_db = NarrowPeakDetector(HZ, levels, scatter).sensitivity(channels[0], channels[0].level)
    microphone = np.abs(HZ % 6e6 - 3e6) < 100e3

    def p_d(power_db):
        levels, channels, _ = scanned(averages, microphone * 10 ** (power_db / 10) / 4, seed=1)
        detector = NarrowPeakDetector(HZ, levels, scatter)
        return np.mean([bool(detector.find(channel, channel.level)) for channel in channels])

    assert p_d(sensitivity_db) >= 0.9
    assert p_d(sensitivity_db - 10) < 0.1
