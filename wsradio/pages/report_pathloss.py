"""The report of a saved `calibrate-pathloss` result, or of its model alone."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from calibration.pathloss.model import PathLossModel
from calibration.pathloss.references import FREE_SPACE
from wscore.files.documents import validate
from wscore.files.text import FilePath
from wsradio.pages.charts import Chart, Tick, level_range, round_numbers
from wsradio.pages.report import Decibels, ReportContent, SavedPart, Share

_USUAL_RANGE_M = (1.0, 100.0)
_Interval = tuple[float, float] | None


class _SavedIntervals(SavedPart):
    distance_exponent: _Interval = None
    frequency_exponent: _Interval = None
    intercept_db: _Interval = None
    sigma_db: _Interval = None
    carry_error_db: _Interval = None
    wall_loss_db: dict[str, _Interval] = Field(default_factory=dict)


class _SavedComparison(SavedPart):
    name: str
    distance_exponent: float
    bias_db: float | None = None
    rms_error_db: float | None = None
    share_in_range: Share | None = None


class _SavedLeftOut(SavedPart):
    reason: str
    rows: int


class _SavedResidual(SavedPart):
    distance_m: Annotated[float, Field(gt=0)]
    residual_db: Decibels
    censored: bool = False


class _SavedFit(SavedPart):
    """What a result has beside its model."""

    confidence: Share = 0.95
    intervals: _SavedIntervals = _SavedIntervals()
    undetermined: dict[str, str] = Field(default_factory=dict)
    cross_validated_error_db: float | None = None
    comparisons: tuple[_SavedComparison, ...] = ()
    paired_links: int = 0
    precision: float | None = None
    more_links_needed: int | None = None
    rows_used: int | None = None
    rows_censored: int = 0
    left_out: tuple[_SavedLeftOut, ...] = ()
    notes: tuple[str, ...] = ()
    residuals: tuple[_SavedResidual, ...] = ()


def pathloss_report(document: Mapping[str, Any], origin: FilePath) -> ReportContent:
    """Return the report of what `calibrate-pathloss` printed as JSON, or of the model that it saved."""
    model_keys = PathLossModel.model_fields.keys() & document.keys()
    model = validate({key: document[key] for key in model_keys}, PathLossModel, origin)
    fit = validate(document, _SavedFit, origin)
    parts = [
        f"{10 * exponent:.1f} dB for each tenfold {what} (exponent {exponent:.2f})"
        for what, exponent in (("distance", model.distance_exponent), ("frequency", model.frequency_exponent))
        if exponent is not None
    ]
    answer = f"The loss rises by {' and '.join(parts)}." if parts else "Neither exponent was determined."
    values = {
        "model": model,
        "fit": fit,
        "by_distance": _by_distance(model, fit),
        "by_frequency": _by_frequency(model, fit),
    }
    outcome = "pass" if parts and not model.warnings else "inconclusive"
    return ReportContent("pathloss", "Path loss", answer, outcome, model.simulated, values, model.warnings)


def _by_distance(model: PathLossModel, fit: _SavedFit) -> Chart | None:
    """Draw the model without walls at its lowest frequency, with each reading as far off as it was."""
    if (exponent := model.distance_exponent) is None:
        return None
    ends_m = np.array(model.distance_range_m or _USUAL_RANGE_M) * (0.9, 1.1)
    megahertz = model.frequency_range_mhz[0] if model.frequency_range_mhz else model.frequency_mhz
    at_1_m_db = None if megahertz is None else model.loss_db(1.0, megahertz * 1e6)
    y_label = (
        "Loss in dB, with an unknown offset," if at_1_m_db is None else f"Loss in dB at {megahertz:g} MHz"
    )

    def line_db(distances_m: Any) -> Any:
        return (at_1_m_db or 0.0) + 10 * exponent * np.log10(distances_m)

    free_db: Any = FREE_SPACE.loss_db(ends_m, megahertz * 1e6) if megahertz and at_1_m_db is not None else []
    points_db = [line_db(each.distance_m) + each.residual_db for each in fit.residuals]
    spread_db = model.sigma_db or 0.0
    levels = level_range(line_db(ends_m) - spread_db, line_db(ends_m) + spread_db, free_db, points_db)
    chart = _log_chart(ends_m, levels, "distance in m", y_label)
    chart.add_line(np.log10(ends_m), line_db(ends_m), "limit", "model, without walls")
    for sign in (-1, 1) if spread_db else ():
        chart.add_line(np.log10(ends_m), line_db(ends_m) + sign * spread_db, "dashed", "± shadowing")
    if len(free_db):
        chart.add_line(np.log10(ends_m), free_db, "peak", "free space")
    for each, loss_db in zip(fit.residuals, points_db, strict=True):
        style = "dot reading busy" if each.censored else "dot reading"
        chart.add_dot(math.log10(each.distance_m), loss_db, style)
        chart.legend[style] = (
            "too weak: at least this" if each.censored else "reading, referred to the model's line"
        )
    return chart


def _by_frequency(model: PathLossModel, fit: _SavedFit) -> Chart | None:
    """Draw the loss over that at the lowest frequency."""
    if model.frequency_exponent is None or not model.frequency_range_mhz:
        return None
    ends_mhz = np.array(model.frequency_range_mhz)
    decades_db = 10 * np.log10(ends_mhz / ends_mhz[0])
    lines = [(2.0, "peak", "square law"), (model.frequency_exponent, "limit", "model")]
    lines += [(end, "dashed", "its interval") for end in fit.intervals.frequency_exponent or ()]
    rises_db = [exponent * decades_db[1] for exponent, _, _ in lines]
    y_range = math.floor(min(0, *rises_db)), math.ceil(max(1, *rises_db))
    chart = _log_chart(ends_mhz, y_range, "frequency in MHz", f"Loss in dB over that at {ends_mhz[0]:g} MHz,")
    for exponent, style, meaning in lines:
        chart.add_line(np.log10(ends_mhz), exponent * decades_db, style, meaning)
    return chart


def _log_chart(ends: Any, y_range: tuple[float, float], x_label: str, y_label: str) -> Chart:
    """Return a chart whose x is the logarithm of a value between `ends`."""
    low, high = math.log10(ends[0]), math.log10(ends[1])
    chart = Chart((low, high), y_range, x_label, y_label).with_ticks(x=False)
    factors = (1, 2, 5) if high - low < 3 else (1,)
    values = [f * 10.0**power for power in range(math.floor(low), math.ceil(high) + 1) for f in factors]
    values = round_numbers(ends[0], ends[1], 7) if high - low < 0.7 else values
    chart.x_ticks = [Tick(chart.x(math.log10(v)), f"{v:g}") for v in values if ends[0] <= v <= ends[1]]
    return chart
