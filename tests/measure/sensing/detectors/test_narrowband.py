"""The narrowband detector against theory."""

import numpy as np
import pytest
from scipy import stats

from measure.sensing.detectors.narrowband import find_narrowband, microphone_snrs, within
from measure.sensing.passband import sloping_passband
from tests.measure.sensing.detectors.theory import RATE_HZ, agrees, from_db, periodogram

SIZE, FLAT = 8000, sloping_passband(0.0)
BIN_HZ = RATE_HZ / SIZE


@pytest.mark.parametrize("frames", [1, 8])
@pytest.mark.parametrize("step_db", [0, 10])
def test_pfa_is_under_its_bound_on_flat_noise_and_at_a_step(frames, step_db):
    random, gains = np.random.default_rng(1), from_db(step_db * (np.arange(SIZE) > SIZE // 2))
    alarms = sum(
        bool(find_narrowband(periodogram(random, SIZE, frames, gains), FLAT, 0.2 / RATE_HZ)[0])
        for _ in range(400)
    )
    # The bound adds up tests that overlap, and each must pass on both sides.
    assert agrees(alarms, 400, 0.2 / 30, 0.2)


@pytest.mark.parametrize("snr_db", [11, 12.5, 14])
def test_pd_of_a_carrier_follows_marcums_q(snr_db):
    # Seven widths share Pfa. One bin is compared with the greater of two means of 256, 3.5% high.
    threshold = 1.02 * 1.035 * stats.f.isf(0.01 / SIZE / 7, 2, 2 * 256)
    expected = stats.ncx2.sf(2 * threshold, 2, 2 * from_db(snr_db))
    random, found = np.random.default_rng(2), 0
    for _ in range(300):
        spectrum = periodogram(random, SIZE, carriers={3000: from_db(snr_db)})
        found += bool(within(find_narrowband(spectrum, FLAT, 0.01 / RATE_HZ)[0], -1000 * BIN_HZ, BIN_HZ))
    assert agrees(found, 300, expected - 0.02, min(expected + 0.02, 1))


def test_pd_of_a_digital_microphone_is_0_9_at_the_stated_snr():
    random = np.random.default_rng(3)
    snr = microphone_snrs(periodogram(random, SIZE, 4), FLAT, 0.01 / RATE_HZ, 0).isolated

    def found(snr):
        gains, start = np.ones(SIZE), random.integers(3000, 4000)
        gains[start : start + round(180e3 / BIN_HZ)] += snr * 200 / 180
        return bool(find_narrowband(periodogram(random, SIZE, 4, gains), FLAT, 0.01 / RATE_HZ)[0])

    assert agrees(sum(found(snr) for _ in range(200)), 200, 0.9, 1.0)
    assert sum(found(snr / 2) for _ in range(100)) < 30


def test_a_carrier_has_its_frequency_and_power_and_leaves_the_noise():
    spectrum = periodogram(np.random.default_rng(4), SIZE, carriers={5000: 1e4})
    (found,), noise = find_narrowband(spectrum, FLAT, 1e-4 / RATE_HZ)
    assert (found.frequency_hz, found.is_line) == (1000 * BIN_HZ, True)
    assert (found.power, noise.mean()) == (pytest.approx(1e4 * BIN_HZ, rel=0.05), pytest.approx(1, rel=0.05))
