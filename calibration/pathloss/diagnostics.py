"""Checks of a path-loss fit, and the warnings and notes that they give."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from calibration.pathloss.fit import MAX_HALF_WIDTH, MIN_SPAN_DB, PathLossFit, is_multiband
from calibration.pathloss.model import PHYSICAL_DISTANCE_EXPONENTS, PHYSICAL_FREQUENCY_EXPONENTS
from calibration.pathloss.readings import FitMessages, PathLossReadings, group_numbers
from calibration.pathloss.references import FREE_SPACE
from wscore.arguments import parameter
from wscore.arrays import Bools, Floats
from wscore.units import counted, format_frequency

_FLOOR_BIN_DB = 3.0
_MAX_BANDS = 12
_MIN_READINGS_FOR_FLOOR = 8
# The uncorrected gain of two good antennas can explain this much.
_MAX_UNDER_FREE_SPACE_DB = 15.0
# An outlier is further from the fit than both of these.
_OUTLIER_SIGMAS, _OUTLIER_DB = 6.5, 20.0


def fit_warnings(readings: PathLossReadings, fit: PathLossFit) -> list[str]:
    """Return the reasons not to trust a fit."""
    checks = (_unphysical, _undeclared_floor, _confounding, _unfitted_terms, _too_few_readings, _outliers)
    return [warning for check in checks for warning in check(readings, fit)]


def report_assumptions(readings: PathLossReadings, fit: PathLossFit, messages: FitMessages) -> None:
    """Add to `messages` what the fit had to assume or leave out."""
    antenna_gain = parameter("antenna_gain_db")
    if unused := [f"'{name}'" for name, counts in readings.walls.items() if not counts.any()]:
        messages.notes.append(f"Always 0, so not fitted: {', '.join(unused)}.")
    if fit.frequency_exponent and not readings.absolute:
        messages.warnings.append(
            "The frequency exponent assumes that the power sent and the receiver's gain are the same in all "
            f"bands. Calibrate the radios, or include their differences in {antenna_gain}."
        )
    if fit.intercept_db and not readings.absolute:
        messages.warnings.append(
            "The intercept is unknown: it needs levels in dBm and the power that was sent "
            f"({parameter('tx_power_dbm')}). The rest of the fit holds if that power never changed."
        )
    if fit.log_distance and (no_distance := int(np.isnan(readings.distance_m).sum())):
        messages.warnings.append(
            f"Readings with no distance ({no_distance:,}) count only towards the frequency exponent."
        )
    if fit.log_distance and fit.log_distance.regression.uncorrelated:
        messages.notes.append("The intervals are widened, because nearby readings may share their shadowing.")
    if fit.carry_error_db and readings.labels is None:
        messages.notes.append("Readings with the same distance and walls were taken to be of one link.")
    if fit.frequency_exponent and not readings.antennas_corrected:
        (messages.warnings if fit.paired and not readings.simulated else messages.notes).append(
            "Antenna gain was taken as equal in all bands: each dB that it rises in an octave takes 0.33 off "
            f"the frequency exponent. Correct it with {antenna_gain}."
        )
    elif fit.frequency_exponent:
        messages.notes.append("The losses are corrected for antenna gain.")


def distance_exponent_problem(exponent: float) -> str | None:
    """Return why a distance exponent is not physical, or None if it is."""
    if exponent < 0:
        return f"the distance exponent is negative ({exponent:.2f}), as if the signal grew with distance"
    low, high = PHYSICAL_DISTANCE_EXPONENTS
    return (
        None
        if low <= exponent <= high
        else f"the distance exponent is {exponent:.2f}, not {low:g} to {high:g}"
    )


def _unphysical(readings: PathLossReadings, fit: PathLossFit) -> Iterator[str]:
    """Warn of exponents outside their physical ranges, walls with gain, and losses far under free space."""
    if fit.distance_exponent and (fault := distance_exponent_problem(fit.distance_exponent.value)):
        yield f"Unphysical fit: {fault}. Check the columns, and that the power and antennas never changed."
    low, high = PHYSICAL_FREQUENCY_EXPONENTS
    if fit.frequency_exponent and not low <= fit.frequency_exponent.value <= high:
        fault = f"the frequency exponent is {fit.frequency_exponent.value:.2f}, not {low:g} to {high:g}"
        yield f"Unphysical fit: {fault}. Check the power and the antenna gain in each band."
    for name, loss in fit.walls_db.items():
        if loss.high < -0.01 or loss.value < -1:
            yield f"Unphysical fit: '{name}' has a negative loss ({loss.value:.1f} dB), as if it amplified."
    rows = ~readings.censored & ~np.isnan(readings.distance_m)
    if readings.absolute and readings.frequency_hz is not None and rows.any():
        free_space_db = FREE_SPACE.loss_db(readings.distance_m[rows], readings.frequency_hz[rows])
        under_db = float(np.median(free_space_db - readings.loss_db[rows]))
        if under_db > _MAX_UNDER_FREE_SPACE_DB:
            fix = "Check the units, the power and the antenna gain."
            yield f"Unphysical readings: the losses are {under_db:.0f} dB under those of free space. {fix}"


def _undeclared_floor(readings: PathLossReadings, fit: PathLossFit) -> Iterator[str]:
    """Warn if many readings lie at the weakest value, in all bands or in one, as at a receiver's floor."""
    measured = ~readings.censored
    bands: list[tuple[str, Bools]] = [("", measured)]
    if readings.frequency_hz is not None and 1 < len(each := np.unique(readings.frequency_hz)) <= _MAX_BANDS:
        bands += [(f" at {format_frequency(hz)}", measured & (readings.frequency_hz == hz)) for hz in each]
    # The floor is a fixed level if there are levels. Their sign is changed, so that larger means weaker.
    loss_db = readings.loss_db if readings.level_db is None else -readings.level_db
    predicted_db = None if fit.predicted_db is None else fit.predicted_db - readings.loss_db + loss_db
    sigma_db = fit.sigma_db.value if fit.sigma_db else 0.0
    for band, rows in bands:
        if rows.sum() < _MIN_READINGS_FOR_FLOOR:
            continue
        floor = _hard_floor(loss_db[rows])
        # A declared floor cuts off the tail too, so the test for a soft floor would find it again.
        if not floor and predicted_db is not None and sigma_db > 0 and measured.all():
            floor = _soft_floor(loss_db[rows], predicted_db[rows], sigma_db)
        if floor and (predicted_db is None or sigma_db > 0.01):
            count, edge_db = floor
            if readings.level_db is None:
                setting = parameter("max_loss_db", edge_db)
            elif readings.levels_in_dbm:
                setting = parameter("floor_dbm", -edge_db)
            else:
                setting = f"{parameter('floor_dbm')}={-edge_db:g}, in the levels' own unit"
            yield (
                f"{count:,} readings{band} pile up at the weak end, as at a receiver's floor, which makes "
                f"the exponents too low. Censor them with {setting}."
            )
            return


def _excess_count_threshold(expected: float) -> float:
    """Return the histogram count that is unusual: 1.5 times `expected`, plus three Poisson deviations."""
    return 1.5 * expected + 3 * math.sqrt(expected)


def _hard_floor(loss_db: Floats) -> tuple[int, float] | None:
    """Find one value that many readings have, with at most 0.2% beyond it. Return the count and the value."""
    values, counts = np.unique(loss_db.round(6), return_counts=True)
    last = np.flatnonzero(np.cumsum(counts[::-1])[::-1] - counts <= 0.002 * len(loss_db))
    at = int(last[counts[last].argmax()])
    expected = float(counts[max(at - 4, 0) : at].mean()) if at else math.inf
    found = counts[at] >= max(4, 0.01 * len(loss_db), _excess_count_threshold(expected))
    return (int(counts[at]), float(values[at])) if found else None


def _soft_floor(loss_db: Floats, predicted_db: Floats, sigma_db: float) -> tuple[int, float] | None:
    """Find a floor of noise added to the signal. Return the count of readings at it, and its lower edge.

    The last 3 dB then hold more readings than the bins before, and the fit predicts readings beyond them.
    """
    top_db = float(np.quantile(loss_db, 0.995))
    edges_db = top_db - _FLOOR_BIN_DB * np.arange(3, -1, -1)
    *before, last = np.histogram(np.minimum(loss_db, top_db), edges_db)[0]
    expected_beyond = float(np.nansum(special.ndtr((predicted_db - top_db) / sigma_db)))
    has_excess = last >= max(0.05 * len(loss_db), _excess_count_threshold(float(np.mean(before))))
    lacks_tail = expected_beyond >= max(4, 0.025 * len(loss_db))
    return (int(last), round(top_db - _FLOOR_BIN_DB)) if has_excess and lacks_tail else None


def _confounding(readings: PathLossReadings, fit: PathLossFit) -> Iterator[str]:
    """Warn if the bands were measured in different places, so that γ includes the effect of place."""
    if readings.frequency_hz is None or np.ptp(readings.frequency_hz) == 0:
        return
    if fit.paired:
        if readings.labels is None:
            link = parameter("columns.link")
            yield f"With no distances or link names, all readings were taken as one link's ({link})."
        return
    rows, frequency_db = ~np.isnan(readings.distance_m), 10 * np.log10(readings.frequency_hz)
    cause = None
    if rows.sum() > 3 and np.ptp(frequency_db[rows]) > MIN_SPAN_DB:
        terms = [np.log10(readings.distance_m[rows]), *(count[rows] for count in readings.walls.values())]
        varying = [term for term in terms if np.ptp(term) > 1e-9]
        r_squared = max((np.corrcoef(frequency_db[rows], term)[0, 1] ** 2 for term in varying), default=0)
        # With few readings, a high R² is likely by chance.
        if r_squared > max(0.25, min(8 / rows.sum(), 0.7)):
            cause = "the bands were measured at different distances or behind different walls"
    if readings.labels is not None and fit.frequency_exponent:
        places = group_numbers(readings.labels)
        if not is_multiband(places, frequency_db).any():
            cause = cause or "no place was measured in more than one band"
    if cause:
        yield (
            f"Frequency is confounded with place: {cause}, so differences between the places count as an "
            "effect of frequency. Measure the same links in every band."
        )


def _unfitted_terms(readings: PathLossReadings, fit: PathLossFit) -> Iterator[str]:
    """Warn of each term that the readings contain but do not determine."""
    for name, reason in fit.undetermined.items():
        if not reason.startswith((f"no {name} is", "all readings are")):
            yield f"The {name} exponent cannot be fitted: {reason}."
    if fit.log_distance is None:
        return
    for name in fit.log_distance.constant:
        if name in readings.walls and readings.walls[name].any():
            yield f"'{name}' is the same in every reading that was heard, so its loss cannot be fitted."
    if collinear := [f"'{name}'" for name in fit.log_distance.collinear if name in readings.walls]:
        yield f"No loss can be fitted for {', '.join(collinear)}: it always changes with another column."


def _too_few_readings(readings: PathLossReadings, fit: PathLossFit) -> Iterator[str]:
    """Warn of wide intervals, of mostly censored readings, and of too few links for cluster-robust errors."""
    for name, exponent in (("distance", fit.distance_exponent), ("frequency", fit.frequency_exponent)):
        if not exponent or not fit.log_distance or (fit.paired and name == "frequency"):
            continue
        # Shared shadowing makes ±1 usual for a walk, so there the limit is twice that.
        alone = fit.log_distance.slope(f" {name}", fit.log_distance.regression.uncorrelated) or exponent
        if alone.half_width > MAX_HALF_WIDTH / 2 or exponent.half_width > MAX_HALF_WIDTH:
            yield f"The {name} exponent is uncertain by ±{exponent.half_width:.1f}. Measure in more places."
    if (share := readings.censored.mean()) > 0.5:
        yield f"{share:.0%} of readings are at the floor, so the fit relies on the shadowing being normal."
    pooled, links = fit.log_distance, 0
    if fit.paired and not fit.paired.clustered and readings.labels is not None:
        links = fit.paired.links
    elif not fit.paired and pooled and not pooled.regression.clustered and 2 * pooled.links <= len(readings):
        links = pooled.links
    if links:
        yield f"The readings come from only {counted(links, 'link')}: the intervals may not hold for others."


def _outliers(readings: PathLossReadings, fit: PathLossFit) -> Iterator[str]:
    """Warn of readings far from the fit. σ is the median absolute deviation / 0.6745, which ignores them."""
    if fit.predicted_db is None:
        return
    rows = ~readings.censored & ~np.isnan(fit.predicted_db)
    error_db = (readings.loss_db - fit.predicted_db)[rows]
    error_db = np.abs(error_db - np.median(error_db))
    far = error_db > max(_OUTLIER_SIGMAS * float(np.median(error_db)) / 0.6745, _OUTLIER_DB)
    if far.any():
        worst = error_db.argmax()
        value = (readings.loss_db if readings.level_db is None else readings.level_db)[rows][worst]
        yield (
            f"The fit includes {counted(int(far.sum()), 'outlier')}. The worst is {error_db[worst]:.0f} dB "
            f"from it: {value:g} at {readings.distance_m[rows][worst]:g} m. Remove any that are mistakes."
        )
