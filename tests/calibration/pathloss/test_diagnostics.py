"""The warnings about a fit."""

from dataclasses import replace

import numpy as np
import pytest

from tests.calibration.pathloss.synthetic import walk, warnings_of


@pytest.mark.parametrize("step_db", [1e-3, 1.0])
def test_an_undeclared_floor_is_noticed_and_a_sound_walk_is_left_alone(step_db):
    for seed in range(20):
        readings = walk(seed, 60 + 100 * seed, 1.0 + seed % 8)
        rounded_db = np.round(readings.loss_db / step_db) * step_db
        assert not warnings_of(replace(readings, loss_db=rounded_db))
        assert "max_loss_db=85" in warnings_of(replace(readings, loss_db=np.minimum(rounded_db, 85)))


def test_a_floor_of_noise_added_to_the_signal_is_noticed():
    readings = walk()
    noise_db = np.random.default_rng(1).normal(85, 0.7, 400)
    loss_db = -10 * np.log10(10 ** (-readings.loss_db / 10) + 10 ** (-noise_db / 10))
    assert "pile up" in warnings_of(replace(readings, loss_db=loss_db))


def test_other_warnings():
    readings = walk()
    assert "Unphysical" in warnings_of(replace(readings, loss_db=150 - readings.loss_db))
    by_place = replace(readings, frequency_hz=np.where(readings.distance_m < 10, 434e6, 2.4e9))
    assert "confounded with place" in warnings_of(by_place)
    sites = np.arange(400) % 2
    by_site = replace(readings, frequency_hz=np.where(sites, 434e6, 2.4e9), labels=sites)
    assert "no place was measured in more than one band" in warnings_of(by_site)
    assert "confounded" not in warnings_of(replace(by_site, labels=None))
    assert "1 outlier" in warnings_of(
        replace(readings, loss_db=readings.loss_db + 90 * (np.arange(400) == 7))
    )
