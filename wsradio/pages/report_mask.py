"""The report of a saved `mask` result."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from wscore.errors import InputError
from wscore.files.documents import validate
from wscore.files.text import FilePath
from wsradio.pages.charts import Chart, level_range
from wsradio.pages.report import Decibels, Megahertz, ReportContent, SavedPart, Share

_DEPTH_UNDER_LIMIT_DB = 45.0
_VERDICTS = {"pass": "Pass", "fail": "Fail", "inconclusive": "Inconclusive"}


class _SavedMask(SavedPart):
    name: str
    title: str = ""
    rbw_khz: Annotated[float, Field(gt=0)] | None = None


class _SavedMargin(SavedPart):
    limit: str
    margin_db: Decibels | None = None
    frequency_mhz: Megahertz | None = None
    violated: bool = False
    allowed: Decibels | None = None
    bandwidth_khz: float | None = None
    clause: str | None = None


class _SavedReason(SavedPart):
    cause: str
    remedy: str = ""


class _SavedEmission(SavedPart):
    frequency_mhz: Megahertz
    power: Decibels | None
    dbc: Decibels | None


class _SavedCurves(SavedPart):
    frequencies_mhz: Annotated[list[float], Field(min_length=2)]
    trace: list[Decibels | None]
    limit: list[Decibels | None]
    floor: list[Decibels | None]

    @model_validator(mode="after")
    def _are_equally_long(self) -> Self:
        if len({len(curve) for curve in vars(self).values()}) > 1:
            raise InputError("its lists differ in length", "Save the result again.")
        return self


class _SavedCheck(SavedPart):
    source: str = ""
    low_mhz: Megahertz | None = None
    high_mhz: Megahertz | None = None
    """A saved table has no source and no edges."""
    verdict: Literal["pass", "fail", "inconclusive"]
    margin_db: Decibels | None = None
    worst_frequency_mhz: Megahertz | None = None
    aclr_db: dict[str, Decibels | None] = Field(default_factory=dict)
    reasons: tuple[_SavedReason, ...] = ()
    mask: _SavedMask
    antenna_gain_db: Decibels | None = None
    class_power_dbm: Decibels | None = None
    margin_at_class_power_db: Decibels | None = None
    checked_mhz: tuple[tuple[float, float], ...] = ()
    gaps_mhz: tuple[tuple[float, float], ...] = ()
    unverified: tuple[str, ...] = ()
    unit: str
    channel_power: Decibels | None = None
    occupied_bandwidth_mhz: float | None = None
    margins: tuple[_SavedMargin, ...]
    spurs: tuple[_SavedEmission, ...] = ()
    detector: str | None = None
    duty: Share = 1.0
    edge_resolution_khz: float | None = None
    hops: int = 0
    floors: tuple[str, ...] = ()
    simulated: bool = False
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    curves: _SavedCurves | None = None


def mask_report(document: Mapping[str, Any], origin: FilePath) -> ReportContent:
    """Return the report of what `mask` printed as JSON."""
    saved = validate(document, _SavedCheck, origin)
    band = f": {saved.low_mhz:g}-{saved.high_mhz:g} MHz" if saved.low_mhz and saved.high_mhz else ""
    answer = f"{_VERDICTS[saved.verdict]}{band} against {saved.mask.name}"
    if saved.verdict != "inconclusive" and saved.margin_db is not None:
        answer += f", with a margin of {saved.margin_db:+.1f} dB"
    chart = _trace_chart(saved, saved.curves) if saved.curves else _margin_chart(saved)
    values = {"saved": saved, "chart": chart}
    subject = "Spectral mask check"
    return ReportContent(
        "mask", subject, f"{answer}.", saved.verdict, saved.simulated, values, saved.warnings
    )


def table_as_document(rows: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Return the table of a check in the form of its JSON. Each row is a margin, and repeats the verdict."""
    margins = [row for row in rows if "limit" in row]
    worst = min((row for row in margins if "margin_db" in row), key=lambda row: row["margin_db"], default={})
    return {
        **rows[0],
        "mask": {"name": rows[0].get("mask")},
        "reasons": [{"cause": rows[0]["reasons"]}] if "reasons" in rows[0] else [],
        "margins": margins,
        "margin_db": worst.get("margin_db"),
        "worst_frequency_mhz": worst.get("frequency_mhz"),
    }


def _shade_channel(chart: Chart, saved: _SavedCheck) -> None:
    if saved.low_mhz and saved.high_mhz:
        low_mhz, high_mhz = np.clip((saved.low_mhz, saved.high_mhz), *chart.x_range)
        chart.add_box(low_mhz, high_mhz, "band closed", "The channel")


def _trace_chart(saved: _SavedCheck, curves: _SavedCurves) -> Chart:
    """Draw the trace under its mask."""
    mhz, trace, limit, floor = (np.array(curve, float) for curve in vars(curves).values())
    low, high = level_range(trace, limit)
    low = max(low, level_range(limit)[0] - _DEPTH_UNDER_LIMIT_DB) if np.isfinite(limit).any() else low
    y_label = f"{saved.unit} in {saved.mask.rbw_khz:g} kHz" if saved.mask.rbw_khz else saved.unit
    chart = Chart((mhz[0], mhz[-1]), (low, high), "MHz", y_label).with_ticks()
    _shade_channel(chart, saved)
    chart.add_line(mhz, floor, "dashed", "receiver's floor")
    chart.add_line(mhz, trace, "trace", "trace", fill=True)
    chart.add_line(mhz, limit, "limit", "mask")
    chart.add_line(mhz, np.where(trace > limit, trace, np.nan), "over", "over the mask")
    return chart


def _margin_chart(saved: _SavedCheck) -> Chart | None:
    """Draw each limit's margin at its frequency, for a result that was saved without curves."""
    points = [(m.frequency_mhz, m.margin_db, m) for m in saved.margins]
    known = [(mhz, db, m) for mhz, db, m in points if mhz is not None and db is not None]
    if not known:
        return None
    places_mhz = [*filter(None, (saved.low_mhz, saved.high_mhz)), *(mhz for mhz, _, _ in known)]
    room_mhz = (max(places_mhz) - min(places_mhz)) / 3 or 1.0
    span_mhz = min(places_mhz) - room_mhz, max(places_mhz) + room_mhz
    chart = Chart(span_mhz, level_range([0, *(db for _, db, _ in known)]), "MHz", "Margin in dB").with_ticks()
    _shade_channel(chart, saved)
    chart.add_line(span_mhz, (0, 0), "limit", "the limit")
    for mhz, margin_db, margin in known:
        chart.add_dot(mhz, margin_db, "dot busy" if margin_db < 0 else "dot", margin.limit)
        chart.add_label(mhz, margin_db, f"{margin_db:+.1f}")
    return chart
