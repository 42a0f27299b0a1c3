"""The periodogram of a whole frame against scipy's."""

import numpy as np
import pytest
from scipy import signal

from measure.dsp.periodogram import frame_spectrum
from measure.dsp.psd import tukey


@pytest.mark.parametrize("scale", [1e-15, 1.0, 1e9])
def test_it_is_scipys_periodogram_without_the_dc(scale):
    noise = np.random.default_rng(0).standard_normal(8000).view(np.complex128)
    window = tukey(4000, 0.06)
    noise -= np.average(noise, weights=window)
    expected = np.fft.fftshift(
        signal.periodogram(noise, 1e6, window, detrend=False, return_onesided=False)[1]
    )
    frame = frame_spectrum(((noise + 3 - 4j) * scale).astype(np.complex64), 1e6)
    assert frame.density(frame.bins) / scale**2 == pytest.approx(expected, rel=1e-3, abs=1e-10)
    assert frame.dc_power / scale**2 == pytest.approx(25, rel=1e-4)
