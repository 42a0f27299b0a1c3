"""Intervals where neighbouring readings share their shadowing."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, stats

import wsradio
from calibration.pathloss.fit import fit_readings
from calibration.pathloss.readings import PathLossReadings
from wscore.errors import InputError

DISTANCE_M = np.linspace(20, 1000, 1000)
DISTANCE_DB = 10 * np.log10(DISTANCE_M)


def straight_walk(seed, correlation):
    """Shadowing of 6 dB from a first-order autoregression, with this correlation between neighbours."""
    white = np.random.default_rng(seed).normal(0, 6, 1500)
    loss_db = (
        30 + 3 * DISTANCE_DB + signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], white)[500:]
    )
    return PathLossReadings(
        loss_db, np.zeros(1000, bool), DISTANCE_M, offset_m=np.outer(DISTANCE_M, [0.6, 0.8])
    )


@pytest.mark.parametrize("located", [True, False])
def test_the_interval_is_about_that_of_the_true_covariance(located):
    weights = (DISTANCE_DB - DISTANCE_DB.mean()) / DISTANCE_DB.var() / 1000
    lags = np.abs(np.arange(1000) - np.arange(1000)[:, None])
    true_error = 6 * np.sqrt(weights @ 0.97**lags @ weights)
    walks = [straight_walk(seed, 0.97) for seed in range(10)]
    fits = [fit_readings(walk if located else replace(walk, offset_m=None)) for walk in walks]
    # It is wider than that of a known covariance, because the decorrelation distance is uncertain too.
    assert 0.9 < np.median([fit.distance_exponent.half_width for fit in fits]) / (1.96 * true_error) < 1.6
    assert sum(fit.sigma_db.low < 6 < fit.sigma_db.high for fit in fits) >= 8
    plain = stats.linregress(DISTANCE_DB, walks[0].loss_db)
    assert fits[0].distance_exponent.value == pytest.approx(plain.slope)
    assert plain.stderr < true_error / 5


def test_independent_readings_keep_their_interval():
    walks = [straight_walk(seed, 0.0) for seed in range(9)]
    ratios = [
        fit_readings(walk).distance_exponent.standard_error
        / stats.linregress(DISTANCE_DB, walk.loss_db).stderr
        for walk in walks
    ]
    assert (min(ratios), np.median(ratios)) == pytest.approx((1, 1))


def test_a_short_walk_with_distances_only_needs_no_clear_evidence():
    # A correlation of 0.3 between neighbours makes the true error √(1.3 / 0.7) = 1.36 times the plain one.
    ratios = []
    for seed in range(7):
        loss_db = straight_walk(seed, 0.3).loss_db[:80]
        fit = fit_readings(PathLossReadings(loss_db, np.zeros(80, bool), DISTANCE_M[:80]))
        ratios.append(
            fit.distance_exponent.standard_error / stats.linregress(DISTANCE_DB[:80], loss_db).stderr
        )
    assert min(ratios) > 1.05
    assert 1.2 < np.median(ratios) < 1.9


def test_sorting_by_level_is_not_taken_for_correlation():
    walk = straight_walk(0, 0.0)
    order = np.argsort(walk.loss_db)
    ranked = PathLossReadings(walk.loss_db[order], walk.censored, DISTANCE_M[order])
    assert fit_readings(ranked).distance_exponent.half_width == pytest.approx(
        fit_readings(walk).distance_exponent.half_width
    )


def test_four_fixed_nodes_do_not_give_an_exponent_however_often_they_are_read():
    distance_m = np.repeat([40, 55, 70, 90], 200)
    rssi = (
        -30 * np.log10(distance_m)
        + np.repeat([6, -7, -4, 7], 200)
        + np.random.default_rng(0).normal(0, 1, 800)
    )
    with pytest.raises(InputError, match=r"for distance, the readings leave it uncertain by ±\d\d"):
        wsradio.calibrate_pathloss({"distance (m)": distance_m, "rssi": rssi})
