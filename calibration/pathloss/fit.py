"""Fitting the path-loss model."""

import math
from dataclasses import dataclass

import numpy as np

from calibration.pathloss.readings import Readings, group_numbers
from calibration.pathloss.regression import Estimate, Regression, regress, t_quantile
from wscore.arrays import Bools, Floats, Ints
from wscore.units import counted

FOLDS = 10
_MAX_VALIDATION_ROWS = 50_000
_DEPENDENT = 1e-9


@dataclass(frozen=True, eq=False)
class Law:
    """A regression on a constant and on `names`, each less its centre."""

    names: list[str]
    centres: Floats
    regression: Regression
    constant: list[str]
    """Terms that were left out because they never change."""
    tangled: list[str]
    """Terms that move in step with others, so that their effects cannot be told apart."""
    links: int
    cross_validated_db: float | None

    def estimate(self, name: str, *, clustered: bool = True) -> Estimate | None:
        if name not in self.names or name in self.tangled:
            return None
        at = self.names.index(name) + 1
        fit = self.regression if clustered else self.regression.unclustered or self.regression
        return Estimate.from_variance(fit.coefficients[at], fit.covariance[at, at], fit.freedom)

    def at_zero(self, names: list[str]) -> tuple[float, float]:
        """The prediction and its variance where these terms are zero, and the others at their centres."""
        point = np.append(
            1.0, [-centre * (name in names) for name, centre in zip(self.names, self.centres, strict=True)]
        )
        return float(point @ self.regression.coefficients), float(point @ self.regression.covariance @ point)

    def predict_db(self, terms: dict[str, Floats], count: int) -> Floats:
        constant, *slopes = self.regression.coefficients
        total_db = np.full(count, constant)
        for name, centre, slope in zip(self.names, self.centres, slopes, strict=True):
            total_db += slope * (terms[name] - centre)
        return total_db


def fit_law(terms: dict[str, Floats], loss_db: Floats, censored: Bools, links: Ints, rows: Bools) -> Law:
    """Fit the readings in `rows`, of which some must have been heard."""
    heard = rows & ~censored
    constant = [name for name, values in terms.items() if np.ptp(values[heard]) < _DEPENDENT]
    for name in constant:
        # Where such a term does differ nothing was heard, and its unknown loss may be the reason.
        rows = rows & (np.abs(terms[name] - terms[name][heard][0]) < _DEPENDENT)
    varying = [name for name in terms if name not in constant]
    centres = np.array([terms[name][heard].mean() for name in varying])
    design = np.ones((int(rows.sum()), len(varying) + 1), order="F")
    for at, name in enumerate(varying):
        design[:, at + 1] = terms[name][rows] - centres[at]
    loss_db, censored = loss_db[rows], censored[rows]
    links = links if rows.all() else group_numbers(links[rows])
    kept, tangled = _independent(design[~censored] if censored.any() else design)
    design = design if len(kept) == design.shape[1] else design[:, kept]
    return Law(
        [varying[at - 1] for at in kept[1:]],
        centres[np.array(kept[1:], np.int64) - 1],
        regress(design, loss_db, censored, clusters=links),
        constant,
        [varying[at - 1] for at in tangled if at],
        int(links.max()) + 1,
        _cross_validate(design, loss_db, censored, links),
    )


def _independent(design: Floats) -> tuple[list[int], list[int]]:
    """A largest set of independent columns, and all the columns that take part in some dependence."""
    gram = design.T @ design
    gram /= np.sqrt(np.outer(np.diag(gram), np.diag(gram)))
    kept: list[int] = []
    for at in range(len(gram)):
        if np.linalg.eigvalsh(gram[np.ix_([*kept, at], [*kept, at])])[0] > _DEPENDENT:
            kept.append(at)
    null_space = np.linalg.eigh(gram)[1][:, : len(gram) - len(kept)]
    return kept, [at for at in range(len(gram)) if np.abs(null_space[at]).sum() > 1e-4]


def _cross_validate(design: Floats, loss_db: Floats, censored: Bools, links: Ints) -> float | None:
    """The RMS error on readings that were heard, each predicted by a fit that never saw its link."""
    random = np.random.default_rng(0)
    number = int(links.max()) + 1
    if number < 3:
        return None
    folds = (random.permutation(number) % FOLDS)[links]
    if len(links) > _MAX_VALIDATION_ROWS:
        sample = random.choice(len(links), _MAX_VALIDATION_ROWS, replace=False)
        design, loss_db, censored, folds = design[sample], loss_db[sample], censored[sample], folds[sample]
    errors_db = []
    for fold in np.unique(folds):
        training, tested = folds != fold, (folds == fold) & ~censored
        if np.count_nonzero(training & ~censored) < design.shape[1]:
            return None
        fit = regress(design[training], loss_db[training], censored[training])
        errors_db.append(loss_db[tested] - design[tested] @ fit.coefficients)
    return float(np.sqrt(np.mean(np.concatenate(errors_db) ** 2)))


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
