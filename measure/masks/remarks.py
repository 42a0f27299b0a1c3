"""The warnings and notes of a mask check: what could make its verdict wrong, and what it left unchecked."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from measure.masks.config import Detector
from measure.masks.figures import WHOLE_SHARE
from measure.masks.limits import IN_BAND, channel_power
from measure.masks.margins import CHANNEL_POWER, compare
from measure.masks.mask import MaskGrid
from measure.masks.measurement import MaskMeasurement
from measure.masks.trace import MaskTrace
from measure.masks.verdict import MAX_POWER_ERROR_DB, MaskDecision
from wscore.arguments import parameter
from wscore.units import format_frequency, from_db, to_db

# A pass gets a note if the receiver's floor is over this share of the worst reading.
_FLOOR_SHARE_FOR_NOTE = 0.1
# A fail gets a warning about the receiver's noise if over this share of the mask is exceeded.
_EXCEEDED_SHARE_FOR_WARNING = 0.8
# A power this far under the class's suggests a forgotten attenuator, of which 10 dB is a small one.
_FAR_UNDER_CLASS_DB = 7.0
_SAME_MARGIN_DB = 0.05
_MAX_LISTED_RANGES = 4


@dataclass(frozen=True)
class LowPower:
    """A measured power so low that limits in dBm say little, as when the loss was not given."""

    warning: str
    margin_db: float
    """The margin that the same spectrum would have at the class's power."""
    class_power_dbm: float | None = None
    """At the connector. None where the mask has no such power, and only a floor in dBm raised its limit."""


def find_low_power(decision: MaskDecision, measurement: MaskMeasurement, grid: MaskGrid) -> LowPower | None:
    """Return the margin at the class's power if far less was measured, and is not what was keyed."""
    trace, keyed_dbm = measurement.trace, measurement.keyed_dbm
    if not decision.comparison or trace.unit != "dBm" or trace.clipped:
        return None
    if keyed_dbm is not None and abs(keyed_dbm - to_db(channel_power(trace, grid))) <= MAX_POWER_ERROR_DB:
        return None
    by_name = {margin.limit: margin for margin in decision.comparison.margins}
    if (own := by_name.get(CHANNEL_POWER) or by_name.get(IN_BAND)) is None:
        return _raised_by_floor(decision, measurement, grid)
    if own.margin_db < _FAR_UNDER_CLASS_DB or own.allowed is None:
        return None
    raised = [m for m in compare(trace.scaled(from_db(own.margin_db)), grid).margins if m.limit != own.limit]
    if (worst := min(raised, key=lambda margin: margin.margin_db, default=None)) is None:
        return None
    whose = "class's" if grid.mask.reference == "absolute" else "given"
    doubt = ", which could be the receiver's floor" if worst.margin_db < 0 and not worst.violated else ""
    warning = (
        f"The {own.limit} is {own.margin_db:.1f} dB under the {whose} {own.allowed:z.1f} dBm. "
        f"{_loss_question(measurement)} At that power the margin would be {worst.margin_db:+.1f} dB "
        f"({worst.limit}{doubt})."
    )
    return LowPower(warning, worst.margin_db, own.allowed if own.limit == CHANNEL_POWER else None)


def _raised_by_floor(decision: MaskDecision, measurement: MaskMeasurement, grid: MaskGrid) -> LowPower | None:
    """Return the margin at full power, if the mask's floor in dBm improved it and the loss is in doubt."""
    mask, trace, worst = grid.mask, measurement.trace, decision.worst
    if mask.floor_dbm is None or worst is None:
        return None
    margins = compare(trace, replace(grid, mask=replace(mask, floor_dbm=None))).margins
    margin_db = min((margin.margin_db for margin in margins), default=np.inf)
    if margin_db > worst.margin_db - _SAME_MARGIN_DB or (measurement.loss_db and margin_db >= 0):
        return None
    warning = (
        f"The channel power is only {to_db(channel_power(trace, grid)):z.1f} dBm, so the floor of "
        f"{mask.floor_dbm:g} dBm sets the limit. {_loss_question(measurement)} "
        f"At a higher power the margin would be {margin_db:+.1f} dB."
    )
    return LowPower(warning, margin_db)


def _loss_question(measurement: MaskMeasurement) -> str:
    loss = parameter("loss_db")
    return f"Is {loss} too low?" if measurement.loss_db else f"Is {loss} missing?"


def mask_warnings(decision: MaskDecision, trace: MaskTrace, grid: MaskGrid) -> Iterator[str]:
    """Yield warnings about what was not measured, and about a fail that may be the receiver's noise."""
    if decision.has_signal and (share := trace.covered[grid.channel].mean()) < WHOLE_SHARE:
        yield f"Only {share:.0%} of the channel was measured, and the rest is taken to be like it."
    comparison = decision.comparison
    if comparison and comparison.hidden and decision.verdict == "pass":
        names = "; ".join(margin.limit for margin in comparison.hidden)
        excess_db = -min(margin.margin_db for margin in comparison.hidden)
        yield (
            f"The limits further out ({names}) were not checked, because the receiver's own floor or spurs "
            f"are up to {excess_db:.1f} dB over them. To check them, give the receiver a stronger signal."
        )
    if comparison and decision.verdict == "fail" and set(trace.floors) <= {"quantisation"}:
        # A receiver's noise would break the mask, or a limit further out, nearly everywhere.
        limited = np.isfinite(comparison.limit) & trace.covered
        parts = grid.span, slice(0, grid.span.start), slice(grid.span.stop, None)
        overs = [comparison.over[part][limited[part]] for part in parts]
        if any(len(o) and o.mean() > _EXCEEDED_SHARE_FOR_WARNING for o in overs):
            fix = f"Measure it with the transmitter off, and give that file as {parameter('noise')}."
            yield f"The receiver's noise is not known, so it counts as emission. {fix}"


def mask_notes(
    decision: MaskDecision, measurement: MaskMeasurement, grid: MaskGrid, detector: Detector | None
) -> Iterator[str]:
    """Yield remarks on how to read the margin."""
    mask = grid.mask
    if decision.verdict == "pass" and decision.worst and decision.worst.floor_share > _FLOOR_SHARE_FOR_NOTE:
        yield "The receiver's floor adds to the worst reading, so the true margin is larger."
    if detector == "peak":
        yield "Peaks are compared with the limits, which is stricter than a rule that averages."
    if detector is None and mask.max_hold_rbw_hz:
        rbw = format_frequency(mask.max_hold_rbw_hz)
        yield f"The mask's method asks for a trace made with an RMS detector, an RBW of {rbw} and max hold."
    if not decision.comparison:
        return
    sides_db = [m.margin_db for m in decision.comparison.margins if m.limit.endswith(" side")]
    if mask.excess_gain_db and sides_db:
        yield (
            f"The antenna's gain lowers the limits in the channel by {mask.excess_gain_db:g} dB. The rule "
            "says so of the power, and implies it of the density. On the strictest reading the adjacent "
            f"limit falls too, and its margin is {min(sides_db) - mask.excess_gain_db:+.1f} dB."
        )
    if mask.far_limits and measurement.trace.unit == "dBm":
        if mask.antenna_gain_db is None:
            yield f"Limits on the EIRP are applied for 0 dBi, unless {parameter('antenna_gain_db')} is given."
        else:
            yield f"Limits on the EIRP are shown at the connector, for {mask.antenna_gain_db:g} dBi."
    if outermost_hz := mask.outermost_hz:
        ranges = [
            f"{lo / 1e6:.1f}-{hi / 1e6:.1f}" for lo, hi in checked_hz(decision, measurement.trace, grid)
        ]
        if len(ranges) > _MAX_LISTED_RANGES:
            ranges[1:-1] = ["..."]
        measured = ", ".join(ranges)
        note = f"The limits run from {outermost_hz[0] / 1e6:g} to {outermost_hz[1] / 1e6:g} MHz"
        note += f", and were checked in {measured} MHz." if measured else "."
        yield note + f" {parameter('reach_hz')} sweeps further." * measurement.live


def checked_hz(decision: MaskDecision, trace: MaskTrace, grid: MaskGrid) -> tuple[tuple[float, float], ...]:
    """Return the ranges that were measured and have a limit, or are the channel."""
    if not decision.comparison:
        return ()
    checked = (np.isfinite(decision.comparison.limit) | (grid.beyond_hz < 0)) & trace.covered
    turns = np.flatnonzero(np.diff(checked, prepend=False, append=False)).reshape(-1, 2)
    ranges: list[tuple[float, float]] = []
    for low_hz, high_hz in grid.edges_hz[turns].tolist():
        if ranges and low_hz - ranges[-1][1] < grid.mask.rbw_hz:
            low_hz = ranges.pop()[0]
        ranges.append((low_hz, high_hz))
    return tuple(ranges)
