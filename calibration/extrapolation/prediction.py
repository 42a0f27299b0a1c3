"""Design Rules 3 and 4 applied to a survey, with warnings about the survey and the model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from calibration.extrapolation.bounds import ASSUMED_CARRY_ERROR_DB, MIN_LENGTH_M, LossBounds
from calibration.extrapolation.config import ExtrapolationConfig
from calibration.extrapolation.conflicts import PredictedConflicts, find_conflicts
from calibration.extrapolation.efficiency import RateModel, find_efficiencies
from calibration.extrapolation.standard_models import (
    ASSUMED_HEIGHT_M,
    PropagationModel,
    StandardModel,
    site_fit,
)
from calibration.extrapolation.survey import RULE_1_POWER_DBM, Survey, SurveyArrays, survey_arrays
from calibration.pathloss.model import PHYSICAL_FREQUENCY_EXPONENTS, PathLossModel
from wscore.arrays import Bools, Floats
from wscore.units import counted, format_length, from_db

# A model is assumed to hold up to this ratio beyond the frequencies at which it was fitted.
_FREQUENCY_TOLERANCE = 1.15
# The ratio of the highest TV channel to the lowest is under 20.
_MAX_FREQUENCY_RATIO = 30.0
_LOWEST_TV_MHZ = 47.0
_CHANNEL_37_MHZ = (608.0, 614.0)
_MAX_PORTABLE_DBM = 20.0
# A model is used far outside its distances if it is used beyond this ratio to them.
_DISTANCE_TOLERANCE = 3.0
_SAMPLED_APS = 400
# Nobody places access points to the millimetre, all within this many metres.
_MAX_SPREAD_DEGREES = 10.0


@dataclass(frozen=True, eq=False)
class Prediction:
    """What a survey predicts for its whitespaces."""

    graphs: list[PredictedConflicts]
    """One for each whitespace."""
    efficiencies: Floats
    """In bit/s/Hz, with a row for each AP and a column for each whitespace."""
    warnings: tuple[str, ...]


def predict(
    survey: Survey, model: PropagationModel, rates: RateModel, config: ExtrapolationConfig
) -> Prediction:
    """Predict the conflict graphs (Design Rule 3) and the spectral efficiencies (Design Rule 4)."""
    arrays = survey_arrays(survey)
    graphs = find_conflicts(survey, arrays, model, config)
    bounds = LossBounds(model, survey.control_frequency_mhz * 1e6, config.confidence)
    efficiencies = find_efficiencies(survey, arrays, bounds, rates)
    uses_positions = not arrays.measured.all() or any(graph.insensitive.any() for graph in graphs)
    carries_levels = arrays.measured.any() or any(ap.clients or ap.heard for ap in survey.aps)
    warnings = (
        *(_carry_warnings(survey, bounds.fit) if carries_levels else ()),
        *_model_warnings(survey, arrays, model),
        *(_distance_warnings(survey, arrays, bounds) if uses_positions else ()),
        *rates.warnings,
        *_sensitivity_warnings(survey, arrays, graphs),
        *_graph_warnings(arrays, graphs),
        *_ap_warnings(survey, arrays, efficiencies, config.conflict_dbm, bounds),
    )
    return Prediction(graphs, efficiencies, warnings)


def look_like_degrees(points: Floats) -> bool:
    """Return whether rows of x and y, meant as metres, are more likely latitudes and longitudes.

    They are if they lie in the range of those angles, differ, and are too close together for access points.
    """
    distinct = np.unique(points, axis=0)
    if len(distinct) < 2 or not (np.sort(np.abs(distinct).max(axis=0)) <= (90, 180)).all():
        return False
    spread = float(np.ptp(distinct, axis=0).max())
    has_fine_digits = bool((np.abs(distinct - distinct.round(2)) > 1e-9).any())
    return spread < 1 or (spread < _MAX_SPREAD_DEGREES and has_fine_digits and np.abs(distinct).min() > 0)


def checked_for_readings(survey: Survey) -> tuple[Survey, list[str]]:
    """Mark a survey as not measured if no AP has the key `heard`, and warn if no AP heard another.

    A sensitivity rules conflicts out only if the APs really listened.
    """
    if len(survey.aps) < 2 or any(ap.heard for ap in survey.aps) or not any(ap.measured for ap in survey.aps):
        return survey, []
    if any("heard" in ap.model_fields_set for ap in survey.aps):
        return survey, ["No AP heard any other. If they were not measured, leave out heard, which says so."]
    unmeasured = tuple(ap.model_copy(update={"measured": False}) for ap in survey.aps)
    warning = (
        "No AP has heard entries, so nothing is measured, and conflicts come from positions and the model "
        "alone. If the APs listened and heard nothing, write heard = {}."
    )
    return survey.model_copy(update={"aps": unmeasured}), [warning]


def likely_mistakes(survey: Survey) -> Iterator[str]:
    """Warn of positions, whitespaces and powers that are probably typed wrongly. No rules are checked."""
    if look_like_degrees(np.array([ap.position_m[:2] for ap in survey.aps if ap.position_m]).reshape(-1, 2)):
        yield (
            "The values of position_m look like latitudes and longitudes, but are taken as metres. That "
            "puts all APs in one place. Give each AP a latitude and a longitude instead."
        )
    for space in [s for s in survey.whitespaces if s.low_mhz < _LOWEST_TV_MHZ][:1]:
        yield (
            f"The whitespace {space.low_mhz:g}-{space.high_mhz:g} MHz starts below the TV bands. "
            "Its edges must be in MHz, not channel numbers."
        )
    low_mhz, high_mhz = _CHANNEL_37_MHZ
    for space in [s for s in survey.whitespaces if s.low_mhz < high_mhz and s.high_mhz > low_mhz][:1]:
        yield (
            f"The whitespace {space.low_mhz:g}-{space.high_mhz:g} MHz overlaps {low_mhz:g}-{high_mhz:g} MHz "
            "(US channel 37), which is reserved for radio astronomy. Grants are not kept out of it."
        )
    for key in ("beacon_power_dbm", "data_power_dbm"):
        power_dbm = max(getattr(entry, key) or 0.0 for entry in (survey, *survey.aps))
        if power_dbm > _MAX_PORTABLE_DBM:
            yield (
                f"{key} is {power_dbm:g}, and US rules allow a portable device {_MAX_PORTABLE_DBM:g} dBm at "
                f"most. Check that it is in dBm: 40 mW is {RULE_1_POWER_DBM:g}."
            )


def _carry_warnings(survey: Survey, model: PathLossModel) -> Iterator[str]:
    """Warn where the step from the control channel to the whitespaces is assumed, unphysical or long."""
    exponent = model.frequency_exponent
    if exponent is None:
        yield "The frequency exponent is not calibrated, so the square law is used. Run survey-pathloss."
    elif not PHYSICAL_FREQUENCY_EXPONENTS[0] <= exponent <= PHYSICAL_FREQUENCY_EXPONENTS[1]:
        yield f"The model's frequency exponent, {exponent:.2f}, is unphysical. Calibrate again."
    if model.carry_error_db is None:
        yield (
            f"The margin uses an assumed error of {ASSUMED_CARRY_ERROR_DB:g} dB. "
            "Measure the same links at several frequencies to replace it."
        )
    used_mhz = [survey.control_frequency_mhz]
    used_mhz += [edge for space in survey.whitespaces for edge in (space.low_mhz, space.high_mhz)]
    lowest_mhz, highest_mhz = min(used_mhz), max(used_mhz)
    if highest_mhz > lowest_mhz * _MAX_FREQUENCY_RATIO:
        yield (
            f"Levels are extrapolated across {lowest_mhz:g}-{highest_mhz:g} MHz. Check that "
            "control_frequency_mhz and the whitespaces are in MHz."
        )


def _model_warnings(survey: Survey, arrays: SurveyArrays, model: PropagationModel) -> Iterator[str]:
    """Warn where the model was not measured at the site, or is used outside its frequencies."""
    standard = isinstance(model, StandardModel)
    used_mhz = [edge for space in survey.whitespaces for edge in (space.low_mhz, space.high_mhz)]
    if (
        model.frequency_range_mhz
        and used_mhz
        and (standard or site_fit(model).frequency_exponent is not None)
    ):
        used_mhz += [survey.control_frequency_mhz] if arrays.measured.any() and not standard else []
        (low, high), lowest_mhz, highest_mhz = model.frequency_range_mhz, min(used_mhz), max(used_mhz)
        if lowest_mhz < low / _FREQUENCY_TOLERANCE or highest_mhz > high * _FREQUENCY_TOLERANCE:
            valid = f"{'made for' if standard else 'fitted at'} {low:g}-{high:g} MHz"
            yield f"The model, {valid}, is used at {lowest_mhz:g}-{highest_mhz:g} MHz."
    if isinstance(model, StandardModel):
        yield (
            f"The path loss is not measured: it comes from a standard model ({model.title}). "
            "Fit the site's own with calibrate-pathloss."
        )
        no_height = ~np.isnan(arrays.positions_m[:, 0]) & (arrays.positions_m[:, 2] <= 0)
        if model.uses_heights and no_height.any():
            yield f"An antenna height of {ASSUMED_HEIGHT_M:g} m is assumed for {_ids(survey, no_height)}."
        return
    if model.simulated and not survey.simulated:
        yield "The model comes from a simulation, and the survey does not."
    yield from (f"From the model's fit: {warning}" for warning in model.warnings)


def _distance_warnings(survey: Survey, arrays: SurveyArrays, bounds: LossBounds) -> Iterator[str]:
    """Warn if the model judges pairs that are far outside the distances for which it holds."""
    model, placed = bounds.model, np.flatnonzero(~np.isnan(arrays.positions_m[:, 0]))
    if not bounds.knows_distance or model.distance_range_m is None or len(placed) < 2:
        return
    # A sample of a large site, with its outermost APs, shows its shortest and longest distances well enough.
    outermost = np.concatenate([pick(arrays.positions_m[placed], axis=0) for pick in (np.argmin, np.argmax)])
    rows = np.union1d(placed[:: 1 + len(placed) // _SAMPLED_APS], placed[outermost])
    one, other = (rows[side] for side in np.triu_indices(len(rows), 1))
    lengths_m = np.linalg.norm(arrays.positions_m[one] - arrays.positions_m[other], axis=1)
    shortest_m, longest_m = model.distance_range_m
    too_short = np.maximum(lengths_m, MIN_LENGTH_M) < shortest_m / _DISTANCE_TOLERANCE
    outside = too_short | (lengths_m > longest_m * _DISTANCE_TOLERANCE)
    for row in np.flatnonzero(outside).tolist():
        a, b = survey.aps[one[row]], survey.aps[other[row]]
        outside[row] = a.id not in b.heard and b.id not in a.heard
    if outside.any():
        valid = "was made for" if isinstance(model, StandardModel) else "was fitted on"
        extremes_m = [lengths_m[outside].min()] * bool((outside & too_short).any())
        extremes_m += [lengths_m[outside].max()] * bool((outside & ~too_short).any())
        yield (
            f"The model {valid} distances from {format_length(shortest_m)} to {format_length(longest_m)}, "
            f"and is extrapolated far outside them, to {' and '.join(map(format_length, extremes_m))}. "
            "Measure over those distances, or check those pairs."
        )


def _sensitivity_warnings(
    survey: Survey, arrays: SurveyArrays, graphs: list[PredictedConflicts]
) -> Iterator[str]:
    """Warn where an unheard beacon does not rule out a conflict."""
    if not graphs:
        return
    misses_some = np.array([len(ap.heard) < len(survey.aps) - 1 for ap in survey.aps], np.bool_)
    insensitive = np.any([graph.insensitive for graph in graphs], axis=0) & misses_some & arrays.measured
    if (unknown := insensitive & np.isinf(arrays.sensitivity_dbm)).any():
        yield f"No sensitivity_dbm is given for {_ids(survey, unknown)}, so no conflict is ruled out."
    if (known := insensitive & ~unknown).any():
        yield (
            f"A beacon too weak to hear could still mean a conflict at {_ids(survey, known)}: that needs "
            f"a sensitivity of {min(graph.needed_sensitivity_dbm for graph in graphs):.0f} dBm."
        )
    most = max(int(graph.unheard.sum()) for graph in graphs)
    if most and arrays.measured.any():
        yield (
            f"Pairs that never heard each other count as conflicts (up to {most:,} in a whitespace), because "
            "positions and the model do not rule them out."
        )


def _graph_warnings(arrays: SurveyArrays, graphs: list[PredictedConflicts]) -> Iterator[str]:
    """Warn of conflicts that are only assumed, and of graphs that were merged."""
    assumed = max((int(np.isinf(graph.excess_db).sum()) for graph in graphs), default=0)
    if assumed and not arrays.measured.any():
        yield (
            f"A conflict is assumed for {counted(assumed, 'pair')} that nothing measures or rules out. Give "
            "every AP a position, and give a model with a distance term, such as free-space."
        )
    if graphs and graphs[0].merged:
        yield "The site is large, so a pair that conflicts in one whitespace is kept apart in all."


def _ap_warnings(
    survey: Survey, arrays: SurveyArrays, efficiencies: Floats, conflict_dbm: float, bounds: LossBounds
) -> Iterator[str]:
    """Warn of APs with too much ambient power, no usable rate, no clients or no demand."""
    noisy = np.asarray((arrays.available & (arrays.ambient_mw >= from_db(conflict_dbm))).any(axis=1))
    if noisy.any():
        yield f"Ambient power alone is over the threshold in a whitespace at {_ids(survey, noisy)}."
    if (no_rate := (arrays.available & (efficiencies == 0)).any(axis=1)).any():
        yield f"No client of {_ids(survey, no_rate)} has any rate in some whitespace, which closes it."
    no_clients = np.array([bool(ap.demand_mbps) and not ap.clients for ap in survey.aps], np.bool_)
    no_clients &= [ap.range_m is None or not bounds.knows_distance for ap in survey.aps] or False
    if no_clients.any():
        yield f"With no clients and no range, half the top rate is assumed for {_ids(survey, no_clients)}."
    if survey.aps and not any(ap.total_demand_mbps for ap in survey.aps):
        yield "No AP or client has a demand_mbps, so there is nothing to allocate."


def _ids(survey: Survey, chosen: Bools) -> str:
    return few_names([survey.aps[row].id for row in np.flatnonzero(chosen)])


def few_names(names: Sequence[str]) -> str:
    """List the first three names for a message, and count the rest."""
    return ", ".join(names[:3]) + (f" and {len(names) - 3:,} more" if len(names) > 3 else "")
