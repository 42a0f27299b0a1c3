"""What readings of the same link at several frequencies tell, with no need of its length."""

import math
from dataclasses import dataclass

import numpy as np

from calibration.pathloss.fitting.estimates import Estimate, t_quantile
from calibration.pathloss.fitting.regression import regress
from calibration.pathloss.readings import Readings, group_numbers
from wscore.arrays import Bools, Floats, Ints

MIN_SPAN_DB = 0.2
"""Frequencies or distances within 5% of each other say nothing about an exponent."""
_ALL = slice(None)


@dataclass(frozen=True)
class PairedFit:
    exponent: Estimate
    links: int
    sigma_db: float
    clustered: bool

    def links_needed(self, precision: float) -> int:
        """How many links like these would bring the interval to ±`precision`."""
        spread = self.exponent.standard_error * math.sqrt(self.links)
        links = max(math.ceil((1.959 * spread / precision) ** 2), 3)
        # Student's t is within a few links of the normal law that gave the first guess.
        enough = (
            n for n in range(links, links + 20) if t_quantile(n - 1) * spread <= precision * math.sqrt(n)
        )
        return next(enough, links)

    def more_links_needed(self, precision: float) -> int | None:
        """None where there are too few links to tell how they differ."""
        if not self.clustered:
            return None
        if self.exponent.half_width <= precision:
            return 0
        return max(self.links_needed(precision) - self.links, 1)


def link_numbers(readings: Readings) -> Ints:
    """Readings are of one link if they agree in name, distance and walls, as far as those are given."""
    names = () if readings.labels is None else (readings.labels,)
    return group_numbers(*names, np.nan_to_num(readings.distance_m), *readings.walls.values())


def spanning(groups: Ints, frequency_db: Floats, counted: Bools | slice = _ALL) -> Bools:
    """For each reading, whether the `counted` readings of its group are at more than one frequency."""
    low, high = np.full((2, int(groups.max()) + 1), np.inf)
    np.minimum.at(low, groups[counted], frequency_db[counted])
    np.minimum.at(high, groups[counted], -frequency_db[counted])
    return np.asarray((-high - low >= MIN_SPAN_DB)[groups])


def fit_pairs(readings: Readings, frequency_db: Floats, links: Ints) -> PairedFit | None:
    """Give every link a loss of its own, and fit only how that changes with frequency."""
    heard = ~readings.censored
    if not spanning(links, frequency_db, heard).any():
        return None
    # A link that was never heard could have any loss, and so has no bearing on the exponent.
    rows = spanning(links, frequency_db) & (np.bincount(links, heard) > 0)[links]
    numbers = group_numbers(links[rows])
    design, loss_db = frequency_db[rows, None], readings.loss_db[rows]
    fit = regress(design, loss_db, readings.censored[rows], clusters=numbers, absorb=True)
    exponent = Estimate.from_variance(fit.coefficients[0], fit.covariance[0, 0], fit.freedom)
    return PairedFit(exponent, int(numbers.max()) + 1, fit.sigma, fit.clustered)


def carry_error_db(readings: Readings, frequency_db: Floats, links: Ints, exponent: float) -> Estimate | None:
    """The RMS error in carrying each link's loss from its lowest frequency to each of its others."""
    heard = ~readings.censored
    links, frequency_db = links[heard], frequency_db[heard]
    residual_db = readings.loss_db[heard] - exponent * frequency_db
    order = np.lexsort((frequency_db, links))
    links, frequency_db, residual_db = links[order], frequency_db[order], residual_db[order]
    starts = np.flatnonzero(np.append(True, (np.diff(links) != 0) | (np.diff(frequency_db) != 0)))
    mean_db = np.add.reduceat(residual_db, starts) / np.diff(starts, append=len(links))
    links, frequency_db = links[starts], frequency_db[starts]
    lowest = np.searchsorted(links, links)
    carried = frequency_db - frequency_db[lowest] >= MIN_SPAN_DB
    number = len(np.unique(links[carried]))
    if number < 3:
        return None
    square = float(np.mean((mean_db - mean_db[lowest])[carried] ** 2))
    # Fitting the exponent took up some of the error, and one link's errors share their reference.
    return Estimate.of_deviation(math.sqrt(square * number / (number - 1)), number - 1)
