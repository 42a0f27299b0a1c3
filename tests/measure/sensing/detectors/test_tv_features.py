"""The detectors of OFDM's prefix and pilots and of ATSC's segment sync, against theory."""

import numpy as np
import pytest

from measure.dsp.periodogram import FrequencyAxis, frame_spectrum
from measure.sensing.detectors.ofdm import detect_ofdm
from measure.sensing.detectors.preamble import preamble_scores
from measure.sensing.detectors.tv_features import TvFeatureDetector
from measure.tv import TV_SYSTEMS, ofdm_modes
from tests.measure.sensing.detectors.theory import agrees, from_db
from tests.measure.sensing.synthetic import Band, eu, gaussian, ofdm, us

RATE_HZ, REACH_HZ = 2e6, 0.8e6


def detector(samples, channel, frames=1, follows=True, offset_hz=0.0):
    pieces = samples.astype(np.complex64).reshape(frames, -1)
    axis = FrequencyAxis(channel.centre_hz + offset_hz, RATE_HZ, pieces.shape[1])
    made = TvFeatureDetector(axis, channel, REACH_HZ, 8e-6, TV_SYSTEMS)
    for piece in pieces:
        made.add(frame_spectrum(piece, RATE_HZ), follows)
    return made


def without_pilots(seed, snr_db, duration_s=0.01):
    band = Band(eu(30).centre_hz, RATE_HZ, duration_s, seed).noise()
    return band.samples(
        ofdm(band.random, 2048, 512, 64e6 / 7, 8e6, 1.2 * duration_s), eu(30), snr_db
    ).render()


def found(made, p_fa=0.01):
    return detect_ofdm([made.ofdm(p_fa, 1)])


@pytest.mark.parametrize("frames", [1, 2])
def test_on_noise_every_score_is_about_a_unit_exponential(frames):
    random = np.random.default_rng(0)
    made = [detector(gaussian(random, frames * 24_000), us(30), frames, offset_hz=0.6e6) for _ in range(100)]
    evidence = [each.ofdm(0.3, 1) for each in made]
    for test in ("prefix", "spacing", "repetition", "continual"):
        results = [getattr(each, test) for each in evidence]
        scores = np.concatenate([each.scores[each.counts > 0] for each in results])
        assert np.exp(-2) / 8 < np.mean(scores > 2) < 1.2 * np.exp(-2)
    assert agrees(sum(detect_ofdm([each]) is not None for each in evidence), 100, 0.3 / 6, 0.3)
    assert agrees(sum(each.sync(0.3) is not None for each in made), 100, 0.3 / 30, 0.3)


@pytest.mark.parametrize("system", ["ATSC 3.0", "DVB-T2"])
@pytest.mark.parametrize("impulse", [0, 100])
def test_a_preamble_scores_about_a_unit_exponential_on_noise_and_on_impulses(system, impulse):
    random, scores = np.random.default_rng(0), []
    mode = next(each for each in ofdm_modes(6e6) if (each.system, each.fft_size) == (system, 16384))
    for _ in range(100):
        samples = gaussian(random, 16_000)
        samples[random.integers(16_000)] += impulse
        bins = np.fft.fft(samples, norm="ortho")
        scores.append(preamble_scores([bins], random.uniform(-2e6, 0), 0.01, 6e6, mode).scores.max())
    assert agrees(np.count_nonzero(np.array(scores) > 2), 100, np.exp(-2) / 4, 1.5 * np.exp(-2))
    assert max(scores) < 10


@pytest.mark.parametrize(("snr_db", "low", "high"), [(-15, 0.0, 0.1), (-8.5, 0.9, 1.0)])
def test_pd_of_the_prefix(snr_db, low, high):
    # 16,000 samples with a fifth in the prefix give a statistic of about ρ²·16,000·(1/5)·(4/5), where
    # ρ = S / (S + N). That is 2.6 at -15 dB and 43 at -8.5 dB, and the threshold is about 15.
    count = sum(found(detector(without_pilots(seed, snr_db), eu(30))) is not None for seed in range(40))
    assert agrees(count, 40, low, high)


@pytest.mark.parametrize("snr_db", [-3, 3])
def test_the_correlation_is_the_signals_share_of_the_power(snr_db):
    snr = from_db(snr_db) / 0.95
    correlation = found(detector(without_pilots(0, snr_db), eu(30))).correlation
    assert correlation == pytest.approx(snr / (1 + snr), rel=0.25)


def test_frames_add_coherently_unless_samples_were_lost_between_them():
    # At -13 dB each of six frames has a statistic of about 6, and their sum one of 38.
    samples = [without_pilots(seed, -13, 0.06) for seed in range(10)]
    counts = [sum(bool(found(detector(x, eu(30), 6, follows))) for x in samples) for follows in (True, False)]
    assert counts[0] >= 9
    assert counts[1] <= 6


def test_the_hops_of_a_channel_add():
    hops = [
        [detector(without_pilots([n, k], -11.5), eu(30)).ofdm(0.01, 5) for k in range(5)] for n in range(8)
    ]
    assert all(detect_ofdm(each) for each in hops)
    assert sum(bool(detect_ofdm([hop])) for each in hops for hop in each) < 20
