"""Fitting the path-loss model: the frequency exponent from pairs where it can, and then the rest."""

import math
from dataclasses import dataclass

import numpy as np

from calibration.pathloss.fitting.estimates import Estimate
from calibration.pathloss.fitting.law import Law, fit_law
from calibration.pathloss.fitting.pairs import (
    MIN_SPAN_DB,
    PairedFit,
    carry_error_db,
    fit_pairs,
    link_numbers,
    spanning,
)
from calibration.pathloss.readings import Readings
from wscore.arrays import Floats, Ints
from wscore.units import counted

MAX_HALF_WIDTH = 2.0
"""An exponent whose interval is wider than ± this cannot tell free space from no loss at all."""
# A header has its spaces trimmed, so no wall can have these names.
DISTANCE, FREQUENCY = " distance", " frequency"


@dataclass(frozen=True, eq=False)
class Fit:
    """Whatever the readings cannot determine is None. `undetermined` says why, for each exponent."""

    distance_exponent: Estimate | None
    frequency_exponent: Estimate | None
    intercept_db: Estimate | None
    """Short of the same constant as the readings are, if they are not absolute."""
    walls_db: dict[str, Estimate]
    sigma_db: Estimate | None
    carry_error_db: Estimate | None
    reference_hz: float | None
    """The frequency that the intercept is for, where there is no frequency exponent."""
    undetermined: dict[str, str]
    law: Law | None
    paired: PairedFit | None
    links: Ints
    predicted_db: Floats | None
    """For each reading; NaN where it has no distance."""


def fit_readings(readings: Readings) -> Fit:
    """Some of the readings must have been heard."""
    links, placed = link_numbers(readings), ~np.isnan(readings.distance_m)
    frequency_db = None if readings.frequency_hz is None else 10 * np.log10(readings.frequency_hz / 1e6)
    distance_db = 10 * np.log10(readings.distance_m)
    why = {
        DISTANCE: _too_alike(distance_db[placed], "distance"),
        FREQUENCY: _too_alike(frequency_db, "frequency"),
    }
    paired, offset_db, centre_db = None, np.zeros(len(readings)), 0.0
    terms = {} if why[DISTANCE] else {DISTANCE: distance_db}
    if frequency_db is not None:
        centre_db = float(frequency_db[~readings.censored].mean())
        if not why[FREQUENCY]:
            paired = _paired(readings, frequency_db, links)
            if paired:
                offset_db = paired.exponent.value * (frequency_db - centre_db)
            elif (placed & ~readings.censored).any():
                terms[FREQUENCY] = frequency_db
            else:
                why[FREQUENCY] = "no link was heard at two frequencies"
    terms |= readings.walls
    law = predicted_db = None
    if (placed & ~readings.censored).any():
        law = fit_law(terms, readings.loss_db - offset_db, readings.censored, links, placed)
        predicted_db = np.where(placed, law.predict_db(terms, len(readings)) + offset_db, np.nan)
    exponents = {name: law.estimate(name) if law else None for name in why}
    exponents |= {FREQUENCY: paired.exponent} if paired else {}
    for name, estimate in exponents.items():
        if law and estimate and readings.labels is None and estimate.half_width > MAX_HALF_WIDTH:
            # That equal distances mean one link is our guess: enough to widen an interval, not to refuse.
            estimate = law.estimate(name, clustered=False)
        why[name] = why[name] or _too_vague(name, estimate, law)
    distance, frequency = (None if why[name] else exponents[name] for name in (DISTANCE, FREQUENCY))
    sound = law if law and law.regression.freedom > 0 else None
    # Rounding makes readings that were all at 433.92 MHz come back as just that.
    centre_hz = float(f"{10 ** (centre_db / 10 + 6):.9g}")
    return Fit(
        distance_exponent=distance,
        frequency_exponent=frequency,
        intercept_db=_intercept(law, frequency, paired, centre_db) if law and distance else None,
        walls_db={name: loss for name in readings.walls if sound and (loss := sound.estimate(name))},
        sigma_db=Estimate.of_deviation(sound.regression.sigma, sound.regression.freedom) if sound else None,
        carry_error_db=_carry(readings, frequency_db, links, frequency, paired),
        reference_hz=None if frequency or frequency_db is None else centre_hz,
        undetermined={name.strip(): reason for name, reason in why.items() if reason},
        law=law,
        paired=paired,
        links=links,
        predicted_db=predicted_db,
    )


def _too_alike(values_db: Floats | None, what: str) -> str:
    if values_db is None or not len(values_db):
        return f"no {what} is given"
    if np.ptp(values_db) == 0:
        return f"all readings are at one {what}"
    return f"the {what} varies by under 5%" if np.ptp(values_db) < MIN_SPAN_DB else ""


def _too_vague(name: str, estimate: Estimate | None, law: Law | None) -> str:
    if estimate is None:
        if law and name in law.tangled:
            others = " and ".join(other.strip() for other in law.tangled if other != name)
            return f"{name.strip()} is confounded with {others}: they always change together"
        return f"readings were heard at only one {name.strip()}"
    if math.isinf(estimate.half_width):
        return "there are too few readings to tell its error"
    if estimate.half_width > MAX_HALF_WIDTH:
        return f"the readings leave it uncertain by ±{estimate.half_width:.1f}"
    return ""


def _paired(readings: Readings, frequency_db: Floats, links: Ints) -> PairedFit | None:
    """Pairs are free of the effects of place, but a few of them are not worth many unpaired readings."""
    placed = ~np.isnan(readings.distance_m)
    if readings.labels is None and placed.any():
        return None
    in_pairs = spanning(links, frequency_db)
    return fit_pairs(readings, frequency_db, links) if in_pairs.sum() >= (placed & ~in_pairs).sum() else None


def _intercept(law: Law, frequency: Estimate | None, paired: PairedFit | None, centre_db: float) -> Estimate:
    value_db, variance = law.at_zero([name for name in law.names if frequency or name != FREQUENCY])
    if paired and frequency:
        value_db -= frequency.value * centre_db
        variance += (frequency.standard_error * centre_db) ** 2
    return Estimate.from_variance(value_db, variance, law.regression.freedom)


def _carry(
    readings: Readings,
    frequency_db: Floats | None,
    links: Ints,
    exponent: Estimate | None,
    paired: PairedFit | None,
) -> Estimate | None:
    if frequency_db is None or exponent is None:
        return None
    # Unnamed readings that share a distance may do so by chance, unless nearly all of them do.
    if not paired and spanning(links, frequency_db).mean() < 0.8:
        return None
    error = carry_error_db(readings, frequency_db, links, exponent.value)
    if error and paired and readings.censored.any():
        # The deepest fades are the ones that went unheard, and only the censored fit allows for them.
        return Estimate.of_deviation(max(error.value, math.sqrt(2) * paired.sigma_db), paired.links - 1)
    return error


def explain_failure(fit: Fit, readings: Readings) -> str:
    reasons = "; ".join(f"for {name}, {reason}" for name, reason in fit.undetermined.items())
    return f"neither exponent can be fitted to {counted(len(readings), 'reading')}: {reasons}"
