"""The plot of `mask`: a transmitter's spectrum under its mask."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from measure.masks.margins import CHANNEL_POWER
from measure.masks.result import MaskResult, describe_outcome
from wscore.units import format_frequency
from wsradio.plots.figure import BLUE, GREEN, GREY, INK, ORANGE, RED, SKY

_COLOURS = {"pass": GREEN, "fail": RED, "inconclusive": ORANGE}
_MAX_POINTS = 20_000
_DEPTH_UNDER_LIMIT_DB = 45.0
# In widths of the mask's points.
_WIDEST_IN_ONE_PANEL = 2.0


def draw(figure: Figure, result: MaskResult) -> None:
    """Draw the trace, the mask, the receiver's noise floor and the violations.

    Where limits were checked far beyond the mask's points, a second panel shows all of that.
    """
    band = result.band
    reach_hz = max(result.mask.points[-1][0], 0) + 0.05 * band.width_hz
    near_hz = band.low_hz - reach_hz, band.high_hz + reach_hz
    ends_hz = [*near_hz, *(hz for checked in result.checked_hz for hz in checked)]
    spans_hz = [(min(ends_hz), max(ends_hz))]
    if np.ptp(ends_hz) > _WIDEST_IN_ONE_PANEL * np.ptp(near_hz):
        spans_hz.insert(0, near_hz)
    panels = figure.subplots(len(spans_hz), squeeze=False)[:, 0]
    for axes, span_hz in zip(panels, spans_hz, strict=True):
        _draw_panel(axes, result, *span_hz)
    panels[-1].set_xlabel("Frequency, MHz")
    title = f"{result.verdict.upper()}  {describe_outcome(result)}"
    figure.suptitle(title, x=0.01, ha="left", weight="bold", color=_COLOURS[result.verdict])
    remarks = [reason.cause for reason in result.reasons] or [result.mask.title]
    remarks += [result.low_power.warning] if result.low_power else []
    remarks += [f"Unverified: {what}." for what in result.mask.unverified]
    remarks += [
        f"From {far.low_hz / 1e6:g} MHz, the power is in {format_frequency(far.rbw_hz)}."
        for far in result.mask.far_limits
        if far.rbw_hz > result.mask.rbw_hz and far.low_hz < max(ends_hz)
    ]
    panels[0].set_title("\n".join(textwrap.fill(line, 150) for line in remarks), weight="normal", size=8.5)
    figure.legend(*panels[-1].get_legend_handles_labels(), loc="outside lower center", ncols=6)


def _draw_panel(axes: Axes, result: MaskResult, low_hz: float, high_hz: float) -> None:
    curves = result.curves
    inside = np.flatnonzero((curves.frequencies_hz >= low_hz) & (curves.frequencies_hz <= high_hz))
    # Of each group of cells the highest is drawn, so that no spur is lost.
    step = max(len(inside) // _MAX_POINTS, 1)
    groups = inside[: len(inside) // step * step].reshape(-1, step)
    shown = groups[:, 0] + np.nan_to_num(curves.trace_db[groups], nan=-np.inf).argmax(axis=1)
    mhz, trace_db, limit_db = (
        curves.frequencies_hz[shown] / 1e6,
        curves.trace_db[shown],
        curves.limit_db[shown],
    )
    floor_db, violated = curves.floor_db[shown], curves.violated[shown]
    for number, (start_hz, stop_hz) in enumerate(result.band.blocks):
        label = None if number else "Channel"
        axes.axvspan(start_hz / 1e6, stop_hz / 1e6, color=SKY, alpha=0.12, lw=0, label=label)
    axes.plot(
        mhz,
        trace_db,
        color=BLUE,
        lw=1.1,
        zorder=3,
        label=f"Trace ({result.detector})" if result.detector else "Trace",
    )
    if np.isfinite(limit_db).any():
        axes.plot(mhz, limit_db, color=INK, lw=1.6, zorder=4, label="Mask")
    if np.isfinite(floor_db).any():
        axes.plot(mhz, floor_db, color=GREY, lw=1.1, ls="--", label="Receiver's floor")
    excesses = (
        (violated, RED, "Violation"),
        (curves.over[shown] & ~violated, ORANGE, "Over, but in doubt"),
    )
    for where, colour, label in excesses:
        if where.any():
            axes.fill_between(
                mhz, limit_db, trace_db, where=where.tolist(), color=colour, alpha=0.55, label=label
            )
    _mark_worst(axes, result)
    if np.isfinite(limit_db).any():
        bottom_db = max(axes.get_ylim()[0], float(np.nanmin(limit_db)) - _DEPTH_UNDER_LIMIT_DB)
        axes.set_ylim(bottom=bottom_db)
    axes.set_xlim(mhz[0], mhz[-1])
    axes.set_ylabel(f"Power in {format_frequency(result.mask.rbw_hz)}, {result.unit}")


def _mark_worst(axes: Axes, result: MaskResult) -> None:
    """Ring the point with the smallest margin, and write the margin beside it."""
    if result.worst_frequency_hz is None or result.margin_db is None:
        return
    curves = result.curves
    level_db = (
        curves.limit_db[np.abs(curves.frequencies_hz - result.worst_frequency_hz).argmin()] - result.margin_db
    )
    # A limit on the channel's total power is not a point on the curve.
    if not any(m.limit == CHANNEL_POWER and m.margin_db == result.margin_db for m in result.margins):
        point = result.worst_frequency_hz / 1e6, float(level_db)
        leftwards = result.worst_frequency_hz < result.band.centre_hz
        axes.plot(*point, "o", mfc="none", mec=INK, ms=8, zorder=5)
        axes.annotate(
            f"{result.margin_db:+.1f} dB",
            point,
            (-8 if leftwards else 8, 6),
            textcoords="offset points",
            ha="right" if leftwards else "left",
            weight="bold",
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1},
            zorder=6,
        )
