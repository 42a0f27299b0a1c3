"""The cyclic-prefix detector against theory."""

import numpy as np
import pytest

from measure.dsp.periodogram import FrequencyAxis, frame_spectrum
from measure.sensing.detectors.cyclic_prefix import CyclicPrefixDetector
from measure.sensing.hops import ChannelSegment
from tests.measure.sensing.detectors.theory import agrees, from_db
from tests.measure.sensing.synthetic import Band, eu, ofdm

CHANNEL, RATE_HZ, DURATION_S = eu(30), 2e6, 0.01
SEGMENT = ChannelSegment(CHANNEL, CHANNEL.centre_hz - 0.8e6, CHANNEL.centre_hz + 0.8e6)


def detector(seed, snr_db=None, size=2048, guard=512):
    band = Band(CHANNEL.centre_hz, RATE_HZ, DURATION_S, seed).noise()
    if snr_db is not None:
        band.samples(ofdm(band.random, size, guard, 64e6 / 7, 8e6, 1.2 * DURATION_S), CHANNEL, snr_db)
    made = CyclicPrefixDetector(FrequencyAxis(band.centre_hz, RATE_HZ, band.count), CHANNEL, SEGMENT, 8e-6)
    made.add(frame_spectrum(band.render().astype(np.complex64), RATE_HZ).bins)
    return made


def test_pfa():
    detectors = [detector(seed) for seed in range(400)]
    for p_fa in (0.3, 0.03):
        assert agrees(sum(each.result(p_fa) is not None for each in detectors), 400, p_fa / 4, p_fa)


@pytest.mark.parametrize(("snr_db", "low", "high"), [(-15, 0.0, 0.1), (-8.5, 0.9, 1.0)])
def test_pd(snr_db, low, high):
    # 16,000 samples with a fifth in the prefix give a statistic of about ρ²·16,000·(1/5)·(4/5), where
    # ρ = S / (S + N). That is 2.6 at -15 dB and 43 at -8.5 dB, and the threshold is about 13.
    assert agrees(sum(detector(seed, snr_db).result(0.01) is not None for seed in range(60)), 60, low, high)


@pytest.mark.parametrize("snr_db", [-3, 3])
def test_the_correlation_is_the_signals_share_of_the_power(snr_db):
    snr = from_db(snr_db) / 0.95
    assert detector(0, snr_db).result(0.01).correlation == pytest.approx(snr / (1 + snr), rel=0.25)


def test_the_hardest_mode_has_a_pd_of_0_9_at_the_stated_snr():
    snr_db = 10 * np.log10(detector(0).snr_for_pd_90(0.01))
    found = sum(detector(seed, snr_db, 8192, 256).result(0.01) is not None for seed in range(60))
    assert agrees(found, 60, 0.9, 1.0)
