"""Thresholds against closed forms and scipy's distributions."""

import math

import numpy as np
import pytest
from scipy import stats

from measure.dsp.cfar import (
    ca_cfar_threshold,
    carrier_snr_for_pd_90,
    gaussian_threshold,
    known_noise_threshold,
    median_cfar_threshold_db,
)


@pytest.mark.parametrize("p_fa", [0.1, 1e-6, 1e-30])
@pytest.mark.parametrize("cells", [4, 512])
def test_one_test_cell_has_the_textbook_threshold(p_fa, cells):
    assert ca_cfar_threshold(p_fa, 1, cells) == pytest.approx(cells * (p_fa ** (-1 / cells) - 1))


def test_many_test_cells_follow_fishers_f():
    assert ca_cfar_threshold(1e-4, 30.5, 200) == pytest.approx(stats.f.isf(1e-4, 61, 400))


def test_known_noise():
    assert known_noise_threshold(1e-3, 1) == pytest.approx(math.log(1000))
    assert known_noise_threshold(1e-3, 10) == pytest.approx(stats.chi2.isf(1e-3, 20) / 2)


@pytest.mark.parametrize("frames", [1, 10])
def test_the_snr_for_pd_90_agrees_with_marcums_q(frames):
    threshold = stats.chi2.isf(1e-6, 2 * frames) / (2 * frames)
    snr = carrier_snr_for_pd_90(threshold, frames)
    assert stats.ncx2.sf(2 * frames * threshold, 2 * frames, 2 * frames * snr) == pytest.approx(0.9, abs=0.03)


def test_gaussian():
    assert gaussian_threshold(1e-4) == pytest.approx(stats.norm.isf(1e-4))


@pytest.mark.parametrize(("averages", "max_hold"), [(1, False), (100, False), (1, True)])
def test_the_threshold_over_the_median_keeps_its_pfa(averages, max_hold):
    sweeps = 20 if max_hold else 1
    powers = np.random.default_rng(0).gamma(averages, size=(sweeps, 2000, 100)).max(axis=0)
    levels = 10 * np.log10(powers / np.median(powers))
    threshold_db = median_cfar_threshold_db(0.05, 100, levels.std(), max_hold=max_hold)
    assert np.mean(levels.max(axis=1) > threshold_db) <= 0.05
