"""Fitting the log-distance path-loss model to readings.

    loss in dB = intercept + n·10·log10(d / 1 m) + γ·10·log10(f / 1 MHz) + Σ count·wall loss + shadowing

`distance_db` and `frequency_db` are the two 10·log10 terms, so the exponents n and γ are regression slopes.

1. If links were read at several frequencies, γ is fitted to the differences within each link (`PairedFit`).
   Distance, walls and shadowing cancel there.
2. The other terms, and γ if it is still unknown, are fitted in one regression (`LogDistanceFit`).
3. Its intervals are widened if nearby links share their shadowing (`correlation`).
4. An exponent that the readings do not determine is set to None, with the reason.
"""

import math
from dataclasses import dataclass

import numpy as np

from calibration.pathloss.correlation import allow_for_correlation
from calibration.pathloss.readings import PathLossReadings, group_numbers
from calibration.pathloss.regression import Estimate, Regression, regress, t_quantile
from wscore.arrays import Bools, Floats, Ints

MIN_SPAN_DB = 0.2
"""Frequencies or distances that differ by under 5% do not determine an exponent."""
MAX_HALF_WIDTH = 2.0
"""An exponent with a wider interval is not reported: it could be that of free space, or zero."""
MAX_WIDENED_HALF_WIDTH = 4.0
"""The limit where the width comes from a correlation that was only inferred."""
# The names of the two terms that are not walls. Headers are trimmed, so no wall's name starts with a space.
_DISTANCE, _FREQUENCY = " distance", " frequency"
_FOLDS = 10
_MAX_VALIDATION_ROWS = 50_000
# A range or an eigenvalue under this counts as zero.
_TOLERANCE = 1e-9
_ALL_ROWS = slice(None)


@dataclass(frozen=True)
class PairedFit:
    """The frequency exponent from links that were read at several frequencies."""

    exponent: Estimate
    links: int
    sigma_db: float
    """The standard deviation of a reading about its own link's line: the fading."""
    clustered: bool
    """Whether there are enough links for the interval to allow for differences between them."""

    def links_needed(self, precision: float) -> int:
        """Return the least number N of such links with t(N - 1)·s/√N ≤ `precision`.

        s is the standard deviation of one link's exponent.
        """
        deviation = self.exponent.standard_error * math.sqrt(self.links)
        # The normal quantile gives a first guess, which is at most a few links too low.
        guess = max(math.ceil((1.959 * deviation / precision) ** 2), 3)
        candidates = range(guess, guess + 20)
        enough = (n for n in candidates if t_quantile(n - 1) * deviation <= precision * math.sqrt(n))
        return next(enough, guess)

    def more_links_needed(self, precision: float) -> int | None:
        """Return how many links to add for an interval of ±`precision`. None if there are too few to tell."""
        if not self.clustered:
            return None
        if self.exponent.half_width <= precision:
            return 0
        return max(self.links_needed(precision) - self.links, 1)


@dataclass(frozen=True, eq=False)
class LogDistanceFit:
    """A regression of loss on a constant and on the terms `names`, each minus its entry in `means`."""

    names: list[str]
    means: Floats
    regression: Regression
    constant: list[str]
    """The terms that were left out because they never change."""
    collinear: list[str]
    """The terms that are linear combinations of others, so that their effects cannot be separated."""
    links: int
    cross_validated_db: float | None

    def slope(self, name: str, fit: Regression | None = None) -> Estimate | None:
        """Return the coefficient of a term, or None if it was not fitted. `fit` replaces `regression`."""
        if name not in self.names or name in self.collinear:
            return None
        at = self.names.index(name) + 1
        fit = fit or self.regression
        return Estimate.from_variance(fit.coefficients[at], fit.covariance[at, at], fit.freedom)

    def intercept_db(self, names: list[str]) -> tuple[float, float]:
        """Return the loss, and its variance, where the terms `names` are 0 and the others at their means."""
        offsets = [-mean * (name in names) for name, mean in zip(self.names, self.means, strict=True)]
        point = np.append(1.0, offsets)
        return float(point @ self.regression.coefficients), float(point @ self.regression.covariance @ point)

    def predict_db(self, terms: dict[str, Floats], count: int) -> Floats:
        """Return the fitted loss of each of `count` readings."""
        constant, *slopes = self.regression.coefficients
        total_db = np.full(count, constant)
        for name, mean, slope in zip(self.names, self.means, slopes, strict=True):
            total_db += slope * (terms[name] - mean)
        return total_db


@dataclass(frozen=True, eq=False)
class PathLossFit:
    """The fitted terms of the model. A term that the readings do not determine is None."""

    distance_exponent: Estimate | None
    frequency_exponent: Estimate | None
    intercept_db: Estimate | None
    """If the readings are not absolute, it has the same unknown offset as they do."""
    walls_db: dict[str, Estimate]
    sigma_db: Estimate | None
    carry_error_db: Estimate | None
    reference_hz: float | None
    """The frequency that the intercept is for, if there is no frequency exponent."""
    undetermined: dict[str, str]
    """Why an exponent is None, under the key `distance` or `frequency`."""
    log_distance: LogDistanceFit | None
    paired: PairedFit | None
    links: Ints
    """The number of each reading's link."""
    predicted_db: Floats | None
    """The fitted loss of each reading. NaN where it has no distance."""


def fit_readings(readings: PathLossReadings) -> PathLossFit:
    """Fit the model by the steps at the top of this module. At least one reading must be uncensored."""
    # Readings belong to one link if they agree in name, distance, position and walls, as far as given.
    labels = () if readings.labels is None else (readings.labels,)
    place = () if readings.offset_m is None else readings.offset_m.T
    links = group_numbers(*labels, np.nan_to_num(readings.distance_m), *place, *readings.walls.values())
    has_distance = ~np.isnan(readings.distance_m)
    can_regress = (has_distance & ~readings.censored).any()
    frequency_db = None if readings.frequency_hz is None else 10 * np.log10(readings.frequency_hz / 1e6)
    distance_db = 10 * np.log10(readings.distance_m)
    reasons = {
        _DISTANCE: _span_problem(distance_db[has_distance], "distance"),
        _FREQUENCY: _span_problem(frequency_db, "frequency"),
    }

    terms = {} if reasons[_DISTANCE] else {_DISTANCE: distance_db}
    paired, paired_term_db = None, np.zeros(len(readings))
    mean_frequency_db = 0.0 if frequency_db is None else float(frequency_db[~readings.censored].mean())
    if frequency_db is not None and not reasons[_FREQUENCY]:
        if paired := _fit_paired(readings, frequency_db, links):
            paired_term_db = paired.exponent.value * (frequency_db - mean_frequency_db)
        elif can_regress:
            terms[_FREQUENCY] = frequency_db
        else:
            reasons[_FREQUENCY] = "no link was heard at two frequencies"

    terms |= readings.walls
    fit = predicted_db = None
    if can_regress:
        remaining_db = readings.loss_db - paired_term_db
        fit = _fit_log_distance(terms, remaining_db, readings, links, has_distance)
        predicted_db = np.where(has_distance, fit.predict_db(terms, len(readings)) + paired_term_db, np.nan)

    exponents = {name: fit.slope(name) if fit else None for name in reasons}
    exponents |= {_FREQUENCY: paired.exponent} if paired else {}
    for name, estimate in exponents.items():
        if fit and estimate and name in terms and estimate.half_width <= MAX_WIDENED_HALF_WIDTH:
            # With no names, it is only inferred that equal distances mean one link.
            certain = fit.regression.uncorrelated or fit.regression
            certain = certain.unclustered or certain if readings.labels is None else certain
            if (narrower := fit.slope(name, certain)) and narrower.half_width <= MAX_HALF_WIDTH:
                estimate = narrower
        reasons[name] = reasons[name] or _estimate_problem(name, estimate, fit)
    distance, frequency = (None if reasons[name] else exponents[name] for name in (_DISTANCE, _FREQUENCY))

    walls_db, sigma_db = {}, None
    if fit and fit.regression.freedom > 0:
        walls_db = {name: loss for name in readings.walls if (loss := fit.slope(name))}
        sigma_db = Estimate.of_deviation(
            fit.regression.sigma, fit.regression.sigma_freedom or fit.regression.freedom
        )
    # Nine digits give exactly 433.92 MHz for readings that were all at that frequency.
    mean_hz = float(f"{10 ** (mean_frequency_db / 10 + 6):.9g}")
    return PathLossFit(
        distance_exponent=distance,
        frequency_exponent=frequency,
        intercept_db=_intercept_db(fit, frequency, paired, mean_frequency_db) if fit and distance else None,
        walls_db=walls_db,
        sigma_db=sigma_db,
        carry_error_db=_carry_error_db(readings, frequency_db, links, frequency, paired),
        reference_hz=None if frequency or frequency_db is None else mean_hz,
        undetermined={name.strip(): reason for name, reason in reasons.items() if reason},
        log_distance=fit,
        paired=paired,
        links=links,
        predicted_db=predicted_db,
    )


def _span_problem(values_db: Floats | None, quantity: str) -> str:
    """Return why these distances or frequencies cannot give an exponent, or "" if they can."""
    if values_db is None or not len(values_db):
        return f"no {quantity} is given"
    if np.ptp(values_db) == 0:
        return f"all readings are at one {quantity}"
    return f"the {quantity} varies by under 5%" if np.ptp(values_db) < MIN_SPAN_DB else ""


def _estimate_problem(name: str, estimate: Estimate | None, fit: LogDistanceFit | None) -> str:
    """Return why a fitted exponent cannot be reported, or "" if it can."""
    if estimate is None:
        if fit and name in fit.collinear:
            others = " and ".join(other.strip() for other in fit.collinear if other != name)
            return f"{name.strip()} is confounded with {others}: they always change together"
        return f"readings were heard at only one {name.strip()}"
    if math.isinf(estimate.half_width):
        return "there are too few readings to tell its error"
    if estimate.half_width > MAX_HALF_WIDTH:
        return f"the readings leave it uncertain by ±{estimate.half_width:.1f}"
    return ""


def _intercept_db(
    fit: LogDistanceFit, frequency: Estimate | None, paired: PairedFit | None, mean_frequency_db: float
) -> Estimate:
    """Return the loss at 1 m and no walls: at 1 MHz if γ is known, and otherwise at the mean frequency."""
    value_db, variance = fit.intercept_db([name for name in fit.names if frequency or name != _FREQUENCY])
    if paired and frequency:
        value_db -= frequency.value * mean_frequency_db
        variance += (frequency.standard_error * mean_frequency_db) ** 2
    return Estimate.from_variance(value_db, variance, fit.regression.freedom)


def is_multiband(groups: Ints, frequency_db: Floats, rows: Bools | slice = _ALL_ROWS) -> Bools:
    """Return, for each reading, whether its group has readings among `rows` at more than one frequency."""
    lowest, minus_highest = np.full((2, int(groups.max()) + 1), np.inf)
    np.minimum.at(lowest, groups[rows], frequency_db[rows])
    np.minimum.at(minus_highest, groups[rows], -frequency_db[rows])
    return np.asarray((-minus_highest - lowest >= MIN_SPAN_DB)[groups])


def _fit_paired(readings: PathLossReadings, frequency_db: Floats, links: Ints) -> PairedFit | None:
    """Fit γ by a fixed-effects regression: loss = (a constant for each link) + γ·frequency_db.

    Return None if the links have distances but no names, or if most readings are not paired. The regression
    over all readings is then the better estimate.
    """
    has_distance, measured = ~np.isnan(readings.distance_m), ~readings.censored
    if readings.labels is None and has_distance.any():
        return None
    paired = is_multiband(links, frequency_db)
    if paired.sum() < (has_distance & ~paired).sum() or not is_multiband(links, frequency_db, measured).any():
        return None
    # A link with only censored readings could have any constant, so it says nothing about γ.
    rows = paired & (np.bincount(links, measured) > 0)[links]
    clusters = group_numbers(links[rows])
    design, loss_db = frequency_db[rows, None], readings.loss_db[rows]
    fit = regress(design, loss_db, readings.censored[rows], clusters=clusters, fixed_effects=True)
    exponent = Estimate.from_variance(fit.coefficients[0], fit.covariance[0, 0], fit.freedom)
    return PairedFit(exponent, int(clusters.max()) + 1, fit.sigma, fit.clustered)


def _carry_error_db(
    readings: PathLossReadings,
    frequency_db: Floats | None,
    links: Ints,
    exponent: Estimate | None,
    paired: PairedFit | None,
) -> Estimate | None:
    """Return the RMS error of predicting each link's loss at its other frequencies from that at its lowest.

    The prediction is loss(f) = loss(f0) + 10·γ·log10(f / f0). Repeated readings are averaged first. It takes
    three links or more.
    """
    if frequency_db is None or exponent is None:
        return None
    # Unnamed readings may share a distance by chance, so they count as links only if most of them do.
    if not paired and is_multiband(links, frequency_db).mean() < 0.8:
        return None
    rows = np.flatnonzero(~readings.censored)
    rows = rows[np.lexsort((frequency_db[rows], links[rows]))]
    links, frequency_db = links[rows], frequency_db[rows]
    residual_db = readings.loss_db[rows] - exponent.value * frequency_db
    starts = np.flatnonzero(np.append(True, (np.diff(links) != 0) | (np.diff(frequency_db) != 0)))
    mean_db = np.add.reduceat(residual_db, starts) / np.diff(starts, append=len(links))
    links, frequency_db = links[starts], frequency_db[starts]
    lowest = np.searchsorted(links, links)
    predicted = frequency_db - frequency_db[lowest] >= MIN_SPAN_DB
    count = len(np.unique(links[predicted]))
    if count < 3:
        return None
    # The errors of one link share their reference, so they are one degree of freedom. Fitting γ took one.
    mean_square = float(np.mean((mean_db - mean_db[lowest])[predicted] ** 2))
    error_db = math.sqrt(mean_square * count / (count - 1))
    if paired and readings.censored.any():
        # The deepest fades were censored, and only the Tobit fit allows for them. Two fades add in power.
        return Estimate.of_deviation(max(error_db, math.sqrt(2) * paired.sigma_db), paired.links - 1)
    return Estimate.of_deviation(error_db, count - 1)


def _fit_log_distance(
    terms: dict[str, Floats], loss_db: Floats, readings: PathLossReadings, links: Ints, rows: Bools
) -> LogDistanceFit:
    """Regress the losses in `rows` on the terms that vary independently, with errors clustered by link."""
    measured = rows & ~readings.censored
    constant = [name for name, values in terms.items() if np.ptp(values[measured]) < _TOLERANCE]
    for name in constant:
        # Where such a term has another value, all readings are censored, perhaps by its unknown loss.
        rows = rows & (np.abs(terms[name] - terms[name][measured][0]) < _TOLERANCE)
    varying = [name for name in terms if name not in constant]
    means = np.array([terms[name][measured].mean() for name in varying])
    design = np.ones((int(rows.sum()), len(varying) + 1), order="F")
    for at, name in enumerate(varying):
        design[:, at + 1] = terms[name][rows] - means[at]
    loss_db, censored = loss_db[rows], readings.censored[rows]
    links = links if rows.all() else group_numbers(links[rows])
    kept, collinear = _independent_columns(design[~censored] if censored.any() else design)
    design = design if len(kept) == design.shape[1] else design[:, kept]
    regression = regress(design, loss_db, censored, clusters=links)
    member = np.zeros(int(links.max()) + 1, np.int64)
    member[links] = np.flatnonzero(rows)
    places = (readings.distance_m[:, None] if readings.offset_m is None else readings.offset_m)[member]
    steps_db = np.diff(readings.loss_db[member])
    # In a table that was sorted by level, neighbouring rows are alike for another reason.
    unsorted = bool((steps_db > 0).any() and (steps_db < 0).any())
    return LogDistanceFit(
        names=[varying[at - 1] for at in kept[1:]],
        means=means[np.array(kept[1:], np.int64) - 1],
        regression=allow_for_correlation(
            regression, design, loss_db, censored, links, places, in_walk_order=unsorted
        ),
        constant=constant,
        collinear=[varying[at - 1] for at in collinear if at],
        links=int(links.max()) + 1,
        cross_validated_db=_cross_validate(design, loss_db, censored, links),
    )


def _independent_columns(design: Floats) -> tuple[list[int], list[int]]:
    """Return a largest set of linearly independent columns, and all columns that are in any dependence."""
    gram = design.T @ design
    gram /= np.sqrt(np.outer(np.diag(gram), np.diag(gram)))
    kept: list[int] = []
    for at in range(len(gram)):
        if np.linalg.eigvalsh(gram[np.ix_([*kept, at], [*kept, at])])[0] > _TOLERANCE:
            kept.append(at)
    null_space = np.linalg.eigh(gram)[1][:, : len(gram) - len(kept)]
    return kept, [at for at in range(len(gram)) if np.abs(null_space[at]).sum() > 1e-4]


def _cross_validate(design: Floats, loss_db: Floats, censored: Bools, links: Ints) -> float | None:
    """Return the RMS error in dB on the uncensored readings, by ten-fold cross-validation.

    All readings of a link are in one fold, so no reading is predicted by a fit that used its link.
    """
    random = np.random.default_rng(0)
    link_count = int(links.max()) + 1
    if link_count < 3:
        return None
    folds = (random.permutation(link_count) % _FOLDS)[links]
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
