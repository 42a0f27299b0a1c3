"""The fit's statistics, against scipy's and against known models."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from calibration.pathloss.fit import fit_readings
from tests.calibration.pathloss.synthetic import BANDS_HZ, capped, pairs, walk, warnings_of


def test_least_squares_and_its_interval_agree_with_scipy():
    readings = walk(count=12)
    peer = stats.linregress(10 * np.log10(readings.distance_m), readings.loss_db)
    fit = fit_readings(readings)
    assert fit.distance_exponent.value == pytest.approx(peer.slope)
    assert fit.distance_exponent.half_width == pytest.approx(stats.t.ppf(0.975, 10) * peer.stderr)
    assert fit.intercept_db.value == pytest.approx(peer.intercept)
    assert fit.intercept_db.standard_error == pytest.approx(peer.intercept_stderr)


def test_the_censored_fit_is_the_maximum_of_the_likelihood():
    readings = capped(walk(), 75.0)
    x, heard = 10 * np.log10(readings.distance_m), ~readings.censored

    def cost(point):
        law = stats.norm(point[0] + point[1] * x, np.exp(point[2]))
        return -law.logpdf(readings.loss_db)[heard].sum() - law.logsf(readings.loss_db)[~heard].sum()

    peer = optimize.minimize(cost, [40, 3, 2], method="Nelder-Mead", options={"xatol": 1e-6}).x
    fit = fit_readings(readings)
    assert [fit.intercept_db.value, fit.distance_exponent.value] == pytest.approx(peer[:2], abs=1e-3)
    assert fit.sigma_db.value == pytest.approx(np.exp(peer[2]), rel=0.01)
    assert fit.distance_exponent.low < 3 < fit.distance_exponent.high
    assert stats.linregress(x[heard], readings.loss_db[heard]).slope < fit.distance_exponent.low


def test_pairs_need_no_distances_and_give_the_t_test_of_the_links_slopes():
    readings = pairs()
    slopes = np.polyfit(10 * np.log10(BANDS_HZ), readings.loss_db.reshape(-1, 3).T, 1)[0]
    fit = fit_readings(replace(readings, distance_m=np.full(30, np.nan)))
    exponent = fit.frequency_exponent
    assert (exponent.low, exponent.high) == pytest.approx(stats.ttest_1samp(slopes, 0).confidence_interval())
    assert (fit.distance_exponent, fit.intercept_db, fit.sigma_db) == (None, None, None)


@pytest.mark.parametrize("most_db", [np.inf, 95.0])
def test_intervals_hold_the_truth_about_95_times_in_100(most_db):
    fits = [fit_readings(capped(pairs(seed, 14), most_db)) for seed in range(200)]
    for name, truth in (("frequency_exponent", 2.7), ("distance_exponent", 3.0)):
        found = [one for fit in fits if (one := getattr(fit, name))]
        assert len(found) > 190
        assert 0.91 <= np.mean([one.low <= truth <= one.high for one in found]) <= 0.99


@pytest.mark.parametrize("most_db", [np.inf, 95.0])
def test_carry_error_is_that_of_two_fades(most_db):
    fit = fit_readings(capped(pairs(links=2000), most_db))
    assert fit.carry_error_db.value == pytest.approx(2 * np.sqrt(2), rel=0.05)
    assert fit.sigma_db.value == pytest.approx(np.hypot(6, 2), rel=0.05)
    assert fit.frequency_exponent.value == pytest.approx(2.7, abs=0.07)


def test_the_links_asked_for_bring_the_precision():
    needed = fit_readings(pairs(links=60)).paired.links_needed(0.1)
    assert fit_readings(pairs(1, needed)).frequency_exponent.half_width == pytest.approx(0.1, rel=0.25)


def test_cross_validation_of_ten_readings_leaves_each_out():
    readings = walk(count=10)
    design = np.column_stack([np.ones(10), np.log10(readings.distance_m)])
    hat = design @ np.linalg.pinv(design)
    errors_db = (readings.loss_db - hat @ readings.loss_db) / (1 - np.diag(hat))
    assert fit_readings(readings).log_distance.cross_validated_db == pytest.approx(
        np.sqrt(np.mean(errors_db**2))
    )


def test_exact_readings_give_the_exact_law_with_or_without_a_floor():
    for readings in (walk(sigma_db=0), capped(walk(sigma_db=0), 80.0)):
        assert fit_readings(readings).distance_exponent.value == pytest.approx(3)
        assert not warnings_of(readings)


def test_what_cannot_be_determined_is_none():
    readings = walk()
    in_step = fit_readings(replace(readings, frequency_hz=readings.distance_m * 1e8))
    assert (in_step.distance_exponent, in_step.frequency_exponent) == (None, None)
    narrow = fit_readings(replace(readings, frequency_hz=np.resize([600e6, 640e6], 400)))
    assert narrow.frequency_exponent is None
    assert narrow.reference_hz == pytest.approx(np.sqrt(600e6 * 640e6))
    assert narrow.intercept_db.value == pytest.approx(40, abs=1.5)
    twins = np.resize([0.0, 1.0], 400)
    walled = replace(readings, walls={"door": twins, "frame": twins, "roof": np.ones(400)})
    assert fit_readings(walled).walls_db == {}
    assert "'door', 'frame'" in warnings_of(walled)
    assert "'roof' is the same" in warnings_of(walled)
