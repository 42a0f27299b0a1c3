import numpy as np
import pytest
from scipy import ndimage, stats

from measure.dsp.noise import block_means, noise_density, quantile, row_medians, running_median, running_sums
from measure.dsp.psd import hann, welch

SIZE = 1 << 15
ALL_BINS = np.arange(SIZE)


@pytest.mark.parametrize("frames", [1, 4, 16])
def test_noise_density_is_unbiased_beside_a_strong_carrier(frames):
    noise = np.random.default_rng(frames).standard_normal(2 * SIZE * frames).view(complex)
    samples = (noise + 100 * np.exp(0.7j * np.arange(len(noise)))).astype(np.complex64)
    psd = welch([samples], 1e6, hann(SIZE), stride=SIZE)
    assert noise_density(psd, ALL_BINS) == pytest.approx(2e-6, rel=0.04)
    median = 2e-6 * stats.gamma.median(frames) / frames
    assert noise_density(psd, ALL_BINS, correct_bias=False) == pytest.approx(median, rel=0.04)


def test_silence_has_a_finite_level():
    assert noise_density(welch([np.zeros(SIZE, np.complex64)], 1e6, hann(SIZE)), ALL_BINS) > 0


@pytest.mark.parametrize("share", [0, 0.1, 0.5, 0.93, 1])
def test_quantile_equals_numpy(share):
    values = np.random.default_rng(0).random(37)
    assert quantile(values, share) == np.quantile(values, share, method="nearest")


def test_running_median_equals_scipy():
    values = np.random.default_rng(0).random(50)
    assert np.array_equal(running_median(values, 7), ndimage.median_filter(values, 7, mode="mirror"))


def test_block_means_leave_out_an_incomplete_block():
    assert block_means(np.arange(7.0), 3).tolist() == [1, 4]


@pytest.mark.parametrize("count", [3, 12])
def test_row_medians_are_numpys(count):
    rows = np.random.default_rng(0).standard_normal((4, 2, count))
    assert row_medians(rows) == pytest.approx(np.median(rows, axis=-1))


@pytest.mark.parametrize("scale", [1e-60, 1.0, 1e20])
def test_running_sums_keep_the_noise_that_follows_a_carrier_130_db_over_it(scale):
    powers, sums = np.random.default_rng(0).exponential(scale, 1001), np.empty(1001)
    powers[10] = 1e13 * scale
    running_sums(powers, sums)
    assert np.diff(sums, prepend=0) / scale == pytest.approx(powers / scale, rel=1e-9, abs=0.01)
