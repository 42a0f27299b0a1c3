"""Path-loss readings from a known model."""

from dataclasses import replace

import numpy as np

from calibration.pathloss.diagnostics import fit_warnings
from calibration.pathloss.fit import fit_readings
from calibration.pathloss.readings import PathLossReadings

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
