"""Reasons not to trust a fit."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from calibration.pathloss.fit import MAX_HALF_WIDTH, MIN_SPAN_DB, Fit, spanning
from calibration.pathloss.model import DISTANCE_EXPONENTS, FREQUENCY_EXPONENTS
from calibration.pathloss.readings import Readings, group_numbers
from calibration.pathloss.references import FREE_SPACE
from wscore.arrays import Bools, Floats
from wscore.units import counted, format_frequency

_PILE_WIDTH_DB = 3.0
_MAX_BANDS = 12
_FEWEST_TO_PILE = 8
# Two good antennas that nobody corrected for can account for this much.
_MOST_UNDER_FREE_SPACE_DB = 15.0
# An outlier is this many σ from the fit, and at least this far.
_OUTLIER_SIGMAS, _OUTLIER_DB = 6.5, 20.0


def check(readings: Readings, fit: Fit) -> list[str]:
    checks = (_unphysical, _pile_up, _confounding, _lost_terms, _thin_evidence, _outliers)
    return [warning for one in checks for warning in one(readings, fit)]


def unphysical_distance(exponent: float) -> str | None:
    if exponent < 0:
        return f"the distance exponent is negative ({exponent:.2f}), as if the signal grew with distance"
    low, high = DISTANCE_EXPONENTS
    if low <= exponent <= high:
        return None
    return f"the distance exponent is {exponent:.2f}, not {low:g} to {high:g}"


def _unphysical(readings: Readings, fit: Fit) -> Iterator[str]:
    if fit.distance_exponent and (fault := unphysical_distance(fit.distance_exponent.value)):
        yield f"Unphysical fit: {fault}. Check the columns, and that the power and antennas never changed."
    low, high = FREQUENCY_EXPONENTS
    if fit.frequency_exponent and not low <= fit.frequency_exponent.value <= high:
        fault = f"the frequency exponent is {fit.frequency_exponent.value:.2f}, not {low:g} to {high:g}"
        yield f"Unphysical fit: {fault}. Check the power and the antenna gain in each band."
    for name, loss in fit.walls_db.items():
        if loss.high < -0.01 or loss.value < -1:
            yield f"Unphysical fit: '{name}' has a negative loss ({loss.value:.1f} dB), as if it amplified."
    rows = ~readings.censored & ~np.isnan(readings.distance_m)
    if readings.absolute and readings.frequency_hz is not None and rows.any():
        free_db = FREE_SPACE.loss_db(readings.distance_m[rows], readings.frequency_hz[rows])
        short_db = float(np.median(free_db - readings.loss_db[rows]))
        if short_db > _MOST_UNDER_FREE_SPACE_DB:
            fix = "Check the units, the power and the antenna gain."
            yield f"Unphysical readings: the losses are {short_db:.0f} dB under those of free space. {fix}"


def _pile_up(readings: Readings, fit: Fit) -> Iterator[str]:
    """A floor shows as readings that stop short and crowd together, in all bands or in one."""
    heard = ~readings.censored
    bands: list[tuple[str, Bools]] = [("", heard)]
    if readings.frequency_hz is not None and 1 < len(each := np.unique(readings.frequency_hz)) <= _MAX_BANDS:
        bands += [(f" at {format_frequency(hz)}", heard & (readings.frequency_hz == hz)) for hz in each]
    weakness_db = readings.loss_db if readings.level_db is None else -readings.level_db
    expected_db = None if fit.predicted_db is None else fit.predicted_db - readings.loss_db + weakness_db
    sigma_db = fit.sigma_db.value if fit.sigma_db else 0.0
    for band, rows in bands:
        if rows.sum() < _FEWEST_TO_PILE:
            continue
        pile = _flat_pile(weakness_db[rows])
        # Past a declared floor nothing is heard, so only a flat pile can be a second one.
        if not pile and expected_db is not None and sigma_db > 0 and heard.all():
            pile = _soft_pile(weakness_db[rows], expected_db[rows], sigma_db)
        if pile and (expected_db is None or sigma_db > 0.01):
            count, edge_db = pile
            floor = f"--floor={-edge_db:g}" + (
                "dBm" if readings.levels_in_dbm else ", in the levels' own unit"
            )
            option = f"--max-loss {edge_db:g}dB" if readings.level_db is None else floor
            yield (
                f"{count:,} readings{band} pile up at the weak end, as at a receiver's floor, which "
                f"flattens the exponents. Censor them with {option}."
            )
            return


def _unusual_count(usual: float) -> float:
    """Half as many again as in the bins beside it, and three standard deviations of a count on top."""
    return 1.5 * usual + 3 * math.sqrt(usual)


def _flat_pile(weakness_db: Floats) -> tuple[int, float] | None:
    """Many readings of one value, with few or none beyond it."""
    values, counts = np.unique(weakness_db.round(6), return_counts=True)
    last = np.flatnonzero(np.cumsum(counts[::-1])[::-1] - counts <= 0.002 * len(weakness_db))
    at = int(last[counts[last].argmax()])
    usual = float(counts[max(at - 4, 0) : at].mean()) if at else math.inf
    piled = counts[at] >= max(4, 0.01 * len(weakness_db), _unusual_count(usual))
    return (int(counts[at]), float(values[at])) if piled else None


def _soft_pile(weakness_db: Floats, expected_db: Floats, sigma_db: float) -> tuple[int, float] | None:
    """A crowd within a few decibels of the weakest, where the fit expects a tail that is not there."""
    top_db = float(np.quantile(weakness_db, 0.995))
    edges_db = top_db - _PILE_WIDTH_DB * np.arange(3, -1, -1)
    *before, crowd = np.histogram(np.minimum(weakness_db, top_db), edges_db)[0]
    usual = float(np.mean(before))
    tail = float(np.nansum(special.ndtr((expected_db - top_db) / sigma_db)))
    piled = crowd >= max(0.05 * len(weakness_db), _unusual_count(usual))
    cut_short = tail >= max(4, 0.025 * len(weakness_db))
    return (int(crowd), round(top_db - _PILE_WIDTH_DB)) if piled and cut_short else None


def _confounding(readings: Readings, fit: Fit) -> Iterator[str]:
    if readings.frequency_hz is None or np.ptp(readings.frequency_hz) == 0:
        return
    placed = ~np.isnan(readings.distance_m)
    if fit.paired:
        if readings.labels is None:
            yield "With no distances or link names, all readings were taken as one link's (--link-column)."
        return
    frequency_db = 10 * np.log10(readings.frequency_hz)
    cause = None
    if placed.sum() > 3 and np.ptp(frequency_db[placed]) > MIN_SPAN_DB:
        places = [
            np.log10(readings.distance_m[placed]),
            *(count[placed] for count in readings.walls.values()),
        ]
        shared = max(
            (np.corrcoef(frequency_db[placed], p)[0, 1] ** 2 for p in places if np.ptp(p) > 1e-9), default=0
        )
        # Among a few readings, chance alone shares much of the variance.
        if shared > max(0.25, min(8 / placed.sum(), 0.7)):
            cause = "the bands were measured at different distances or behind different walls"
    if readings.labels is not None and fit.frequency_exponent:
        names = group_numbers(readings.labels)
        if not spanning(names, frequency_db).any():
            cause = cause or "no place was measured in more than one band"
    if cause:
        yield (
            f"Frequency is confounded with place: {cause}, so what differs between the places is put "
            "down to frequency. Measure the same links in every band."
        )


def _lost_terms(readings: Readings, fit: Fit) -> Iterator[str]:
    for name, reason in fit.undetermined.items():
        if not reason.startswith((f"no {name} is", "all readings are")):
            yield f"The {name} exponent cannot be fitted: {reason}."
    if fit.law is None:
        return
    for name in fit.law.constant:
        if name in readings.walls and readings.walls[name].any():
            yield f"'{name}' is the same in every reading that was heard, so its loss cannot be fitted."
    if tangled := [f"'{name}'" for name in fit.law.tangled if name in readings.walls]:
        yield f"No loss can be fitted for {', '.join(tangled)}: it changes in step with another column."


def _thin_evidence(readings: Readings, fit: Fit) -> Iterator[str]:
    for name, exponent in (("distance", fit.distance_exponent), ("frequency", fit.frequency_exponent)):
        if exponent and exponent.half_width > MAX_HALF_WIDTH / 2 and not (fit.paired and name == "frequency"):
            yield f"The {name} exponent is uncertain by ±{exponent.half_width:.1f}. Measure in more places."
    if readings.censored.mean() > 0.5:
        yield f"{readings.censored.mean():.0%} of readings are at the floor, so the fit leans on its model."
    if fit.paired and not fit.paired.clustered and readings.labels is not None:
        links = fit.paired.links
    elif (
        fit.law and not fit.law.regression.clustered and 2 * fit.law.links <= len(readings) and not fit.paired
    ):
        links = fit.law.links
    else:
        return
    yield f"The readings come from only {counted(links, 'link')}: the intervals may not hold for others."


def _outliers(readings: Readings, fit: Fit) -> Iterator[str]:
    if fit.predicted_db is None:
        return
    rows = ~readings.censored & ~np.isnan(fit.predicted_db)
    error_db = (readings.loss_db - fit.predicted_db)[rows]
    error_db = np.abs(error_db - np.median(error_db))
    # The median error is 0.6745 σ, and unlike σ it is not itself inflated by the outliers.
    far = error_db > max(_OUTLIER_SIGMAS * float(np.median(error_db)) / 0.6745, _OUTLIER_DB)
    if far.any():
        worst = error_db.argmax()
        value = (readings.loss_db if readings.level_db is None else readings.level_db)[rows][worst]
        yield (
            f"The fit includes {counted(int(far.sum()), 'outlier')}. The worst is {error_db[worst]:.0f} dB "
            f"out: {value:g} at {readings.distance_m[rows][worst]:g} m. Remove any that are mistakes."
        )
