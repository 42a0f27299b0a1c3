"""Both rules together, with all that should make a user doubt the answer."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from calibration.extrapolation.conflicts import (
    ASSUMED_CARRY_ERROR_DB,
    DEFAULT_CONFIDENCE,
    DEFAULT_CONFLICT_DBM,
    ConflictGraph,
    Margins,
    find_conflicts,
)
from calibration.extrapolation.efficiency import RateModel, find_efficiencies
from calibration.extrapolation.survey import RULE_1_POWER_DBM, Site, Survey, site_of
from calibration.pathloss.model import FREQUENCY_EXPONENTS, PathLossModel
from wscore.arrays import Bools, Floats
from wscore.units import from_db

# A model is taken to hold this far, as a ratio, beyond the frequencies that it was fitted at.
_FREQUENCY_SLACK = 1.15
# From the lowest TV channel to the highest is a ratio of under 20.
_WIDEST_RATIO = 30.0


@dataclass(frozen=True, eq=False)
class Prediction:
    graphs: list[ConflictGraph]
    efficiencies: Floats
    """A row for each AP and a column for each whitespace, in bit/s/Hz."""
    warnings: tuple[str, ...]


def predict(
    survey: Survey,
    model: PathLossModel,
    rates: RateModel,
    *,
    confidence: float = DEFAULT_CONFIDENCE,
    conflict_dbm: float = DEFAULT_CONFLICT_DBM,
) -> Prediction:
    site = site_of(survey)
    margins = Margins(model, survey.control_frequency_mhz * 1e6, confidence)
    graphs = find_conflicts(survey, site, margins, conflict_dbm)
    efficiencies = find_efficiencies(survey, site, model, rates)
    warnings = (
        *_doubts_about_model(survey, model),
        *rates.warnings,
        *_doubts_about_silence(survey, site, graphs),
        *_doubts_about_aps(survey, site, efficiencies, conflict_dbm),
    )
    return Prediction(graphs, efficiencies, warnings)


def _doubts_about_model(survey: Survey, model: PathLossModel) -> Iterator[str]:
    exponent = model.frequency_exponent
    if exponent is None:
        yield "The frequency exponent is not calibrated, so the square law is used. Run survey-pathloss."
    elif not FREQUENCY_EXPONENTS[0] <= exponent <= FREQUENCY_EXPONENTS[1]:
        yield f"The model's frequency exponent, {exponent:.2f}, is unphysical. Calibrate again."
    if model.carry_error_db is None:
        yield (
            f"The margin rests on an assumed error of {ASSUMED_CARRY_ERROR_DB:g} dB. "
            "Measure the same links at several frequencies to replace it."
        )
    used = [survey.control_frequency_mhz]
    used += [edge for space in survey.whitespaces for edge in (space.low_mhz, space.high_mhz)]
    if max(used) > min(used) * _WIDEST_RATIO:
        yield (
            f"Levels are carried across {min(used):g}-{max(used):g} MHz. Check that control_frequency_mhz "
            "and the whitespaces are in MHz."
        )
    if exponent is not None and model.frequency_range_mhz and survey.whitespaces:
        low, high = model.frequency_range_mhz
        if min(used) < low / _FREQUENCY_SLACK or max(used) > high * _FREQUENCY_SLACK:
            yield f"The model, fitted at {low:g}-{high:g} MHz, is used at {min(used):g}-{max(used):g} MHz."
    if model.simulated and not survey.simulated:
        yield "The model comes from a simulation, and the survey does not."
    yield from (f"From the model's fit: {warning}" for warning in model.warnings)


def _doubts_about_silence(survey: Survey, site: Site, graphs: list[ConflictGraph]) -> Iterator[str]:
    if not graphs:
        return
    misses_some = np.array([len(ap.heard) < len(survey.aps) - 1 for ap in survey.aps], np.bool_)
    deaf = np.any([graph.deaf for graph in graphs], axis=0) & misses_some
    if (unknown := deaf & np.isinf(site.sensitivity_dbm)).any():
        yield f"No sensitivity_dbm is given for {_names(survey, unknown)}, so silence rules out nothing."
    if (deaf := deaf & ~unknown).any():
        yield (
            f"A beacon too weak to hear could still mean a conflict at {_names(survey, deaf)}: that needs "
            f"a sensitivity of {min(graph.needed_sensitivity_dbm for graph in graphs):.0f} dBm."
        )
    if most := max(int(graph.unheard.sum()) for graph in graphs):
        yield (
            f"Pairs that never heard each other count as conflicts (up to {most:,} in a whitespace), because "
            "positions and the model do not rule them out."
        )


def _doubts_about_aps(survey: Survey, site: Site, efficiencies: Floats, conflict_dbm: float) -> Iterator[str]:
    swamped = np.asarray((site.available & (site.ambient_mw >= from_db(conflict_dbm))).any(axis=1))
    if swamped.any():
        yield f"Ambient power alone is over the threshold in a whitespace at {_names(survey, swamped)}."
    if (unreached := (site.available & (efficiencies == 0)).any(axis=1)).any():
        yield f"No client of {_names(survey, unreached)} has any rate in some whitespace, which closes it."
    guessed = np.array([bool(ap.demand_mbps) and not ap.clients for ap in survey.aps], np.bool_)
    if guessed.any():
        yield f"With no clients measured, half the top rate is assumed for {_names(survey, guessed)}."
    if survey.aps and not any(ap.total_demand_mbps for ap in survey.aps):
        yield "No AP or client has a demand_mbps, so there is nothing to allocate."


def _names(survey: Survey, chosen: Bools) -> str:
    rows = np.flatnonzero(chosen)
    shown = ", ".join(survey.aps[row].id for row in rows[:3])
    return shown + (f" and {len(rows) - 3:,} more" if len(rows) > 3 else "")


_LOWEST_TV_MHZ = 47.0
_CHANNEL_37_MHZ = (608.0, 614.0)
_MOST_PORTABLE_DBM = 20.0


def likely_slips(survey: Survey) -> Iterator[str]:
    for space in [s for s in survey.whitespaces if s.low_mhz < _LOWEST_TV_MHZ][:1]:
        yield (
            f"The whitespace {space.low_mhz:g}-{space.high_mhz:g} MHz starts below the TV bands. "
            "Its edges must be in MHz, not channel numbers."
        )
    low_mhz, high_mhz = _CHANNEL_37_MHZ
    for space in [s for s in survey.whitespaces if s.low_mhz < high_mhz and s.high_mhz > low_mhz][:1]:
        yield (
            f"The whitespace {space.low_mhz:g}-{space.high_mhz:g} MHz reaches into {low_mhz:g}-{high_mhz:g} "
            "MHz (US channel 37), which is kept for radio astronomy. Nothing here keeps grants out of it."
        )
    for key in ("beacon_power_dbm", "data_power_dbm"):
        power_dbm = max(getattr(entry, key) or 0.0 for entry in (survey, *survey.aps))
        if power_dbm > _MOST_PORTABLE_DBM:
            yield (
                f"{key} is {power_dbm:g}, and US rules allow a portable device {_MOST_PORTABLE_DBM:g} dBm at "
                f"most. Check that it is in dBm: 40 mW is {RULE_1_POWER_DBM:g}."
            )
