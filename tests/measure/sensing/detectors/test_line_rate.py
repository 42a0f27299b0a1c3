"""The test for a picture carrier's sidebands against theory."""

import numpy as np
import pytest
from scipy import stats

from measure.sensing.detectors.line_rate import has_line_rate_sidebands
from measure.sensing.detectors.narrowband import NarrowbandDetection
from tests.measure.sensing.detectors.theory import agrees, periodogram

SIZE, RATE_HZ = 4000, 100e3
CARRIER = NarrowbandDetection(-12.5, 12.5, 1e4, 1.0, 10.0, is_line=True)


@pytest.mark.parametrize("frames", [1, 5])
@pytest.mark.parametrize("snr", [0, 2, 6])
def test_pfa_and_pd_follow_the_noncentral_chi_squared(frames, snr):
    degrees = 16 * frames
    one_rate = stats.ncx2.sf(stats.chi2.isf(0.025, degrees), degrees, 4 * frames * snr + 1e-9)
    random, sidebands = np.random.default_rng(1), {2000 - 625: snr, 2000 + 625: snr}
    spectra = (periodogram(random, SIZE, frames, carriers=sidebands, rate_hz=RATE_HZ) for _ in range(600))
    found = sum(has_line_rate_sidebands(spectrum, CARRIER, 0.05) for spectrum in spectra)
    assert agrees(found, 600, 1 - (1 - one_rate) * (1 - 0.025))
