"""The statistics, against scipy's and against hidden truths."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from calibration.pathloss.diagnostics import fit_warnings
from calibration.pathloss.fit import fit_readings
from calibration.pathloss.model import PathLossModel, read_model, write_model
from calibration.pathloss.readings import PathLossReadings
from calibration.pathloss.references import compare_with_references
from wscore.errors import FileError, InputError

BANDS_HZ = np.array([434e6, 600e6, 915e6])


def walk(seed=0, count=400, sigma_db=6.0):
    random = np.random.default_rng(seed)
    distance_m = 10 ** random.uniform(0, 2, count)
    loss_db = 40 + 30 * np.log10(distance_m) + random.normal(0, sigma_db, count)
    return PathLossReadings(loss_db, np.zeros(count, bool), distance_m)


def pairs(seed=0, links=10, fading_db=2.0):
    """Exponents of 3 and 2.7, with 6 dB of shadowing that a link has in every band."""
    random = np.random.default_rng(seed)
    distance_m = np.repeat(10 ** random.uniform(0.3, 2, links), 3)
    frequency_hz = np.tile(BANDS_HZ, links)
    loss_db = -30 + 30 * np.log10(distance_m) + 27 * np.log10(frequency_hz / 1e6)
    loss_db += np.repeat(random.normal(0, 6, links), 3) + random.normal(0, fading_db, 3 * links)
    labels = np.repeat(np.arange(links), 3)
    return PathLossReadings(loss_db, np.zeros(3 * links, bool), distance_m, frequency_hz, labels=labels)


def capped(readings, most_db):
    return replace(
        readings, loss_db=np.minimum(readings.loss_db, most_db), censored=readings.loss_db >= most_db
    )


def warnings_of(readings):
    return " ".join(fit_warnings(readings, fit_readings(readings)))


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


def test_references_at_10_m_and_1_ghz():
    readings = PathLossReadings(np.array([60.0]), np.array([False]), np.array([10.0]), np.array([1e9]))
    expected_db = [60 - 52.45, 60 - (14.6 + 34.62), 60 - (24.6 + 29.53)]
    assert [one.bias_db for one in compare_with_references(readings)] == pytest.approx(expected_db, abs=0.01)


def test_the_model_and_its_file(tmp_path):
    assert PathLossModel().carry_db(300e6, 600e6) == pytest.approx(6.02, abs=0.01)
    assert PathLossModel().loss_db(10, 600e6) is None
    model = PathLossModel(
        distance_exponent=3,
        frequency_exponent=2.5,
        frequency_exponent_error=0.3,
        intercept_db=-30,
        wall_loss_db={"Brick": 4},
        carry_error_db=4,
    )
    write_model(tmp_path / "model.json", model)
    assert read_model(tmp_path / "model.json") == model
    assert model.loss_db(10, 100e6, {"Brick": 2}) == pytest.approx(-30 + 30 + 50 + 8)
    (tmp_path / "model.json").write_text('{"frequency_exponant": 2}')
    with pytest.raises(FileError, match="Did you mean 'frequency_exponent'"):
        read_model(tmp_path / "model.json")


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"sigma_db": -1}, "PathLossModel, sigma_db: it should be greater"),
        ({"frequency_exponent": "steep"}, "frequency_exponent"),
        ({"frequency_exponent": math.nan}, "frequency_exponent"),
        ({"exponent_frequency": 2}, "unknown key"),
        ({"frequency_mhz": 1e308}, "frequency_mhz"),
        ({"distance_range_m": (50, 2)}, "runs from 50 down to 2"),
    ],
)
def test_a_wrong_model_built_by_hand_is_refused(fields, words):
    with pytest.raises(InputError, match=words):
        PathLossModel(**fields)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [((0, 600e6), "distance_m"), ((10, 600), "Did you mean 600 MHz"), ((10, 600e6, {"Brick": -1}), "count")],
)
def test_a_model_is_not_asked_about_an_impossible_link(arguments, words):
    model = PathLossModel(distance_exponent=3, intercept_db=30, frequency_mhz=600, wall_loss_db={"Brick": 4})
    with pytest.raises(InputError, match=words):
        model.loss_db(*arguments)
