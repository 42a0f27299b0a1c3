"""Path loss, shadowing and multipath."""

import math

import numpy as np
import pytest

from tests.radio.sim.support import (
    FRIIS_1M_600MHZ_DB,
    TONE,
    db,
    heard,
    pair,
    power_dbm,
)


@pytest.mark.parametrize(
    ("position", "mhz", "scene", "expected_db"),
    [
        ([100, 0], 600, {}, 40),
        ([100, 0], 300, {}, 40 - 6.02),
        ([100, 0], 300, {"propagation": {"distance_exponent": 3, "frequency_exponent": 2.7}}, 60 - 8.13),
        (
            [100, 0],
            600,
            {"walls": [{"start_m": [x, -1], "end_m": [x, 1], "loss_db": 5} for x in (9, 50, 101)]},
            50,
        ),
        ([8, 0, 6], 600, {"propagation": {"floor_loss_db": 9}}, 20 + 18),
        ([100, 0], 600, {"cables": [{"between": ["rx", "tx"], "loss_db": 50}]}, 50 - FRIIS_1M_600MHZ_DB),
    ],
)
def test_one_radio_hears_another_through_the_path_loss(position, mhz, scene, expected_db):
    sender, receiver = pair(position, **scene)
    sender.transmit(TONE, mhz * 1e6, 1.0, power_dbm=10)
    capture = heard(receiver, mhz + 0.2, sample_rate_hz=1e6, gain_db=20)
    assert power_dbm(capture) == pytest.approx(10 - FRIIS_1M_600MHZ_DB - expected_db, abs=0.05)


def test_shadowing_has_its_stated_spread_and_is_reciprocal():
    sender, _ = pair([0, 0], propagation={"distance_exponent": 0, "shadowing_db": 6})
    air, losses_db = sender.air, []
    for ends in np.random.default_rng(0).uniform(-2000, 2000, (600, 2, 2)):
        air.move("tx", (*ends[0], 0))
        air.move("rx", (*ends[1], 0))
        losses_db.append(air.loss_db("tx", "rx", 600e6))
    assert air.loss_db("rx", "tx", 600e6) == losses_db[-1]
    assert np.std(losses_db) == pytest.approx(6, abs=0.6)
    assert np.mean(losses_db) == pytest.approx(FRIIS_1M_600MHZ_DB, abs=0.8)


def test_multipath_is_rayleigh_without_a_direct_path_and_is_in_the_samples():
    sender, receiver = pair(
        [1, 0], propagation={"distance_exponent": 0, "delay_spread_ns": 200, "rician_k_db": -60}
    )
    gains = []
    for x in range(1, 1001):
        receiver.move_to((x, 0, 0))
        gains.append(10 ** ((FRIIS_1M_600MHZ_DB - sender.air.loss_db("tx", "rx", 600e6)) / 10))
    assert np.mean(gains) == pytest.approx(1, abs=0.1)
    assert np.mean(np.array(gains) < 0.1) == pytest.approx(1 - math.exp(-0.1), abs=0.03)
    sender.transmit(TONE, 600e6, 1.0, power_dbm=-20)
    expected_dbm = -20 - FRIIS_1M_600MHZ_DB + db(gains[-1])
    assert power_dbm(heard(receiver, 600.2, sample_rate_hz=1e6)) == pytest.approx(expected_dbm, abs=0.05)


def test_no_path_amplifies():
    sender, _ = pair([0.5, 0], propagation={"frequency_exponent": 4})
    assert sender.air.loss_db("tx", "rx", 60e6) == pytest.approx(0, abs=1e-6)
