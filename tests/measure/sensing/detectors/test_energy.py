"""The energy detector against theory."""

import numpy as np
import pytest

from measure.sensing.detectors.energy import coarse_spectrum, find_energy
from tests.measure.sensing.detectors.theory import agrees, from_db, periodogram

SIZE, RATE_HZ = 80_000, 8e6
OFFSETS = np.linspace(-0.5, 0.5, SIZE)


def detect(random, gains_db, p_fa=0.01, dome_db=0.0):
    spectrum = periodogram(random, SIZE, gains=from_db(gains_db), rate_hz=RATE_HZ)
    return find_energy(
        spectrum, coarse_spectrum(spectrum.axis, spectrum.density), spectrum.density, dome_db, [], p_fa
    )


@pytest.mark.parametrize(
    ("gains_db", "dome_db"), [(0 * OFFSETS, 0), (11 * OFFSETS, 0), (-16 * (2 * OFFSETS) ** 2, 16)]
)
def test_pfa_is_under_its_bound_on_a_level_a_slope_and_a_known_dome(gains_db, dome_db):
    random = np.random.default_rng(1)
    assert agrees(sum(detect(random, gains_db, 0.01, dome_db).raised.any() for _ in range(100)), 100, 0, 0.01)


def test_the_least_step_is_1_db_over_the_scatter_of_two_cells():
    # Cells of 1,000 bins differ by 4.34·√(2/1000) dB rms, and 0.01 / 80² is 4.66 standard deviations.
    found = detect(np.random.default_rng(2), 0 * OFFSETS)
    assert (found.margin_db, found.floor_db) == pytest.approx((1 + 4.66 * 4.343 * 0.002**0.5, 0), abs=0.05)


@pytest.mark.parametrize(("snr_db", "low", "high"), [(-6, 0.0, 0.02), (0, 0.99, 1.0)])
def test_pd_of_a_flat_signal(snr_db, low, high):
    # The steps are 0.97 and 3.01 dB. The least that counts is 1.9 dB plus 0.15 dB of slope, ±0.2 dB.
    random, gains_db = np.random.default_rng(3), 10 * np.log10(1 + from_db(snr_db) * (np.abs(OFFSETS) < 0.2))
    assert agrees(sum(detect(random, gains_db).raised[26:54].all() for _ in range(60)), 60, low, high)
