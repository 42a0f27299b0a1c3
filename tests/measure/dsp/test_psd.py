import numpy as np
import pytest
from scipy import signal

from measure.dsp.psd import (
    KAISER_ENBW_BINS,
    KAISER_MAIN_LOBE_BINS,
    enbw_bins,
    hann,
    kaiser,
    psd_scale,
    tukey,
    welch,
    windowed_ffts,
)


@pytest.mark.parametrize(("size", "stride"), [(64, None), (1024, None), (1000, 250), (32768, None)])
def test_welch_equals_scipy(size, stride):
    samples = np.random.default_rng(0).standard_normal(400_000, np.float32).view(np.complex64)
    overlap = size - (stride or size // 2)
    options = {"nperseg": size, "noverlap": overlap, "detrend": False, "return_onesided": False}
    offsets_hz, density = map(np.fft.fftshift, signal.welch(samples.astype(complex), 2.4e6, **options))
    spectrum = welch([samples], 2.4e6, hann(size), stride)
    assert spectrum.offsets_hz == pytest.approx(offsets_hz)
    assert spectrum.density == pytest.approx(density, rel=1e-4)


def test_no_frame_spans_two_runs():
    runs = [np.full(1500, value, np.complex64) for value in (1, -1)] + [np.ones(10, np.complex64)]
    spectrum = welch(runs, 1e6, hann(1024))
    assert spectrum.frames == 2
    assert spectrum.density.max() * spectrum.noise_bandwidth_hz == pytest.approx(1, rel=1e-5)
    assert np.sort(spectrum.density)[-4] < 1e-12 * spectrum.density.max()


def test_hann_and_kaiser_equal_scipy():
    assert hann(100) == pytest.approx(signal.get_window("hann", 100))
    assert kaiser(100) == pytest.approx(signal.get_window(("kaiser", 14), 100))


@pytest.mark.parametrize("taper", [0.0, 0.06, 0.5, 1.0])
def test_tukey_is_scipys_window_at_half_sample_points(taper):
    assert tukey(1000, taper) == pytest.approx(signal.windows.tukey(2001, taper)[1::2])
    assert enbw_bins(tukey(1000, taper)) == pytest.approx((1 - 5 * taper / 8) / (1 - taper / 2) ** 2)
    assert len(tukey(7, taper)) == 7


def test_enbw_has_the_textbook_values():
    assert enbw_bins(np.ones(64)) == 1
    assert enbw_bins(hann(64)) == pytest.approx(1.5)
    assert enbw_bins(kaiser(4096)) == pytest.approx(KAISER_ENBW_BINS, abs=0.005)


def test_kaiser_leaks_less_than_105_db_beyond_its_main_lobe():
    response = np.abs(np.fft.rfft(kaiser(1024), 64 * 1024))
    assert response[round(64 * KAISER_MAIN_LOBE_BINS) :].max() < 10 ** (-105 / 20) * response[0]


def test_windowed_ffts_equal_numpy():
    samples = np.random.default_rng(1).standard_normal(200_000, np.float32).view(np.complex64)
    rows = np.concatenate([batch.copy() for batch in windowed_ffts(samples, hann(256), 100)])
    frames = np.lib.stride_tricks.sliding_window_view(samples, 256)[::100]
    assert np.abs(rows - np.fft.fft(frames * hann(256))).max() < 1e-4


@pytest.mark.parametrize("window", [hann(512), kaiser(512), tukey(512, 0.06)])
def test_the_scaled_periodogram_of_a_tone_integrates_to_its_power(window):
    tone = (0.5 * np.exp(2j * np.pi * 0.1234 * np.arange(512))).astype(np.complex64)
    (bins,) = next(windowed_ffts(tone, window, 512))
    assert np.sum(np.abs(bins) ** 2) * psd_scale(window, 1e6) * 1e6 / 512 == pytest.approx(0.25, rel=1e-5)


@pytest.mark.parametrize("amplitude", [1e-25, 1.0, 1e20])
def test_white_noise_reads_its_power_over_the_rate_at_any_scale(amplitude):
    noise = np.random.default_rng(2).standard_normal(400_000, np.float32).view(np.complex64)
    psd = welch([noise * np.float32(amplitude)], 1e6, kaiser(256))
    assert psd.density.mean() / amplitude**2 == pytest.approx(2 / 1e6, rel=0.02)
