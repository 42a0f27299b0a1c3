import numpy as np
import pytest
from scipy import ndimage, stats

from measure.dsp.noise import block_means, noise_density, quantile, running_median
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
