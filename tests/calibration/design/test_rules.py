"""Design Rules 1 and 2. Expected values come from the paper's equations, and not from this code."""

import math

import numpy as np
import pytest

from wsradio.api.design import design


@pytest.mark.parametrize(("width_mhz", "best_mhz", "theorem_mhz"), [(48, 47.6, 43.9), (80, 67.8, 59.9)])
def test_the_best_bandwidth(width_mhz, best_mhz, theorem_mhz):
    result = design(width_hz=width_mhz * 1e6)
    assert result.best.bandwidth_hz / 1e6 == pytest.approx(best_mhz, abs=0.05)
    assert result.theorem_bandwidth_hz / 1e6 == pytest.approx(theorem_mhz, abs=0.05)
    assert result.best.tv_leakage_dbm == pytest.approx(-95)


def test_capacity_and_leakage_into_a_television():
    result = design()
    assert result.best.capacity_bps == pytest.approx(1010e6, abs=0.5e6)
    eq_6_mw = 10 * 40 / (470**2 * 10**3 * 48 * 0.525) * 1e-5 * (1 - math.exp(-6 * 0.525))
    assert result.fixed.tv_leakage_dbm == pytest.approx(10 * math.log10(eq_6_mw), abs=0.01)


@pytest.mark.parametrize(
    ("low", "width", "l_db", "decay"), [(54, 30, -50, 2.28), (512, 96, -30, 1.1), (174, 12, -40, 6)]
)
def test_no_point_of_a_grid_beats_the_optimum(low, width, l_db, decay):
    alpha = decay * math.log(10) / 10
    x, y = np.meshgrid(*[np.linspace(0, 0.499 * width, 500)] * 2)
    b = width - x - y
    allowed = 10**-9.5 * 1e3 * b * alpha / (10 * 10 ** (l_db / 10) * (1 - math.exp(-6 * alpha)))
    power = allowed * np.minimum(low**2 * np.exp(alpha * x), (low + width) ** 2 * np.exp(alpha * y))
    mbps = b * np.log2(power * 10**2.8 / ((low + x + b / 2) ** 2 * 50**3 * 10**-17.4 * b * 1e6))
    best = design(low_hz=low * 1e6, width_hz=width * 1e6, l_db=l_db, alpha_db_per_mhz=decay).best
    assert mbps.max() - 1e-3 <= best.capacity_bps / 1e6 <= mbps.max() * 1.001


@pytest.mark.parametrize(
    ("frequency_hz", "printed_mhz", "integrated_mhz", "site_mhz"),
    [(698e6, 19.5, 17.3, 20), (2.4e9, 24.4, 22.2, 25)],
)
def test_the_guard_band(frequency_hz, printed_mhz, integrated_mhz, site_mhz):
    result = design(frequency_hz=frequency_hz)
    assert result.printed_guard_hz / 1e6 == pytest.approx(printed_mhz, abs=0.05)
    assert result.integrated_guard_hz / 1e6 == pytest.approx(integrated_mhz, abs=0.05)
    assert result.guard_hz == site_mhz * 1e6


def test_the_papers_worst_exponent_and_its_access_points_2_m_apart():
    assert design(worst_distance_exponent=4.5).printed_guard_hz / 1e6 == pytest.approx(28.4, abs=0.05)
    assert design(worst_distance_exponent=4.5, frequency_hz=2.4e9).guard_hz is None
    assert design().between_aps_guard_hz < 0.05e6
    eq_3_mw = 40 * 1e-5 * 10**2.8 / (6 * 2**3.5 * 698**2 * 0.525)
    assert design().interference_dbm == pytest.approx(10 * math.log10(eq_3_mw), abs=0.01)
