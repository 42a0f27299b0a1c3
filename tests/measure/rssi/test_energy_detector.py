"""The energy detector against theory: 2N·mean(|x|²) / noise is chi-squared with 2N degrees of freedom."""

import numpy as np
import pytest
from scipy import stats

from measure.rssi.energy_detector import cells_over_threshold, detect_pulse_trains
from measure.rssi.noise_floor import estimate_noise_floor

RATE_HZ, CELL_SAMPLES = 250e3, 16


def unit_noise(shape, seed):
    return np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def cell_powers(samples):
    return np.mean(np.abs(samples) ** 2, axis=1)


def trains_in(samples):
    samples = samples.astype(np.complex64)
    return detect_pulse_trains(samples, RATE_HZ, estimate_noise_floor(samples, 64), None, 0.0)


@pytest.mark.parametrize(("independent", "p_fa"), [(4, 1e-2), (8, 1e-3)])
def test_pfa_on_noise_is_the_one_asked_for(independent, p_fa):
    count = 400_000
    alarms = cells_over_threshold(cell_powers(unit_noise((count, independent), 0)), 1.0, independent, p_fa)
    low, high = stats.binom.interval(0.9999, count, p_fa)
    assert low <= len(alarms) <= high


@pytest.mark.parametrize("snr_db", [2, 4, 6])
def test_pd_of_a_pulse_of_one_cell_follows_the_noncentral_chi_squared_law(snr_db):
    samples, snr, degrees = unit_noise((40_000, CELL_SAMPLES), 1), 10 ** (snr_db / 10), 2 * CELL_SAMPLES
    pulses = np.arange(5, len(samples), 10)
    samples[pulses] += np.sqrt(snr)
    found = cells_over_threshold(cell_powers(samples), 1.0, CELL_SAMPLES)
    p_d = stats.ncx2.sf(stats.chi2.isf(1e-10, degrees), degrees, degrees * snr)
    assert np.isin(pulses, found).mean() == pytest.approx(p_d, abs=0.025)
    # The test on five cells can also pass a pulse's two neighbours on either side.
    assert np.all(np.abs(found % 10 - 5) <= 2)


def test_four_seconds_of_noise_give_no_burst():
    assert trains_in(unit_noise((1_000_000,), 2)) == []


@pytest.mark.parametrize(("snr_db", "found"), [(2, 100), (-8, 0)])
def test_bursts_of_2_ms_are_all_found_at_2_db_and_never_at_minus_8_db(snr_db, found):
    samples = unit_noise((100, 5000), 3)
    samples[:, 2000:2500] += 10 ** (snr_db / 20)
    assert len(trains_in(samples.ravel())) == found
