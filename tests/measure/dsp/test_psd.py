import numpy as np
import pytest
from scipy import signal

from measure.dsp.psd import hann, welch


@pytest.mark.parametrize(("size", "hop"), [(64, None), (1024, None), (1000, 250), (32768, None)])
def test_welch_equals_scipy(size, hop):
    samples = np.random.default_rng(0).standard_normal(400_000, np.float32).view(np.complex64)
    overlap = size - (hop or size // 2)
    options = {"nperseg": size, "noverlap": overlap, "detrend": False, "return_onesided": False}
    offsets_hz, density = map(np.fft.fftshift, signal.welch(samples.astype(complex), 2.4e6, **options))
    spectrum = welch([samples], 2.4e6, hann(size), hop)
    assert spectrum.offsets_hz == pytest.approx(offsets_hz)
    assert spectrum.density == pytest.approx(density, rel=1e-4)


def test_no_frame_spans_two_runs():
    runs = [np.full(1500, value, np.complex64) for value in (1, -1)] + [np.ones(10, np.complex64)]
    spectrum = welch(runs, 1e6, hann(1024))
    assert spectrum.frames == 2
    assert spectrum.density.max() * spectrum.noise_bandwidth_hz == pytest.approx(1, rel=1e-5)
    assert np.sort(spectrum.density)[-4] < 1e-12 * spectrum.density.max()
