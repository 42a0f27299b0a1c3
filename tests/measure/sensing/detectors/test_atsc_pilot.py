"""The ATSC pilot detector against theory."""

import numpy as np
import pytest
from scipy import stats

from measure.dsp.periodogram import FrequencyAxis, Periodogram, frame_spectrum
from measure.sensing.detectors.atsc_pilot import atsc_cn0_hz, find_pilots, half_bin_shifted
from tests.measure.sensing.detectors.theory import RATE_HZ, agrees, from_db
from tests.measure.sensing.synthetic import gaussian

SIZE, ZONE = 4096, slice(2500, 3012)
BIN_HZ = RATE_HZ / SIZE


def detect(random, p_fa, power=0.0, place=2700.0):
    """In noise of 1 per hertz, with a carrier of this power at this bin."""
    carrier = power**0.5 * np.exp(2j * np.pi * (place - SIZE // 2) / SIZE * np.arange(SIZE))
    frame = frame_spectrum((gaussian(random, SIZE) * RATE_HZ**0.5 + carrier).astype(np.complex64), RATE_HZ)
    spectrum = Periodogram(FrequencyAxis(0.0, RATE_HZ, SIZE), frame.density(frame.bins), 1, 1)
    return spectrum, find_pilots(
        spectrum, spectrum.density, ZONE, frame.density(half_bin_shifted(frame.bins[ZONE])), p_fa
    )


@pytest.mark.parametrize("p_fa", [0.2, 0.02])
def test_pfa(p_fa):
    random = np.random.default_rng(1)
    # Bins and half-bins are correlated, which the threshold leaves out.
    assert agrees(sum(bool(detect(random, p_fa)[1]) for _ in range(1000)), 1000, 0.7 * p_fa, p_fa)


@pytest.mark.parametrize("snr_db", [9, 11, 13])
@pytest.mark.parametrize("place", [2700.0, 2700.5])
def test_pd_follows_marcums_q_on_a_bin_and_between_two(snr_db, place):
    enbw_bins = (1 - 5 * 0.06 / 8) / (1 - 0.06 / 2) ** 2
    expected = stats.ncx2.sf(2 * stats.f.isf(0.01 / 1024, 2, 1024), 2, 2 * from_db(snr_db) / enbw_bins)
    random = np.random.default_rng(2)
    found = sum(bool(detect(random, 0.01, from_db(snr_db) * BIN_HZ, place)[1]) for _ in range(400))
    assert agrees(found, 400, expected - 0.01, min(expected + 0.04, 1))


def test_pd_is_0_9_at_the_stated_sensitivity():
    random = np.random.default_rng(3)
    # The pilot is 11.3 dB under the data.
    pilot = atsc_cn0_hz(detect(random, 0.01)[0], ZONE, 0.01) / (1 + from_db(11.3))
    found = sum(bool(detect(random, 0.01, pilot, random.uniform(2600, 2900))[1]) for _ in range(400))
    assert agrees(found, 400, 0.9, 0.95)
