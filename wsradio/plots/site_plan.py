"""The plot of `plan-site`: a map with the conflicts and the channels, beside who holds each channel."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from measure.plans import format_channels
from wscore.arrays import Floats
from wscore.units import counted
from wsradio.planning.result import PlannedAp, PlanSiteResult
from wsradio.plots.figure import GREY, INK, RED

_MAX_NAMED_APS, _MAX_NUMBERED_APS = 40, 300
_MAX_LINES = 1500
_NAME_CHARACTERS = 22
_USABLE = "#e9eef2"
_LINE_STYLES: dict[str, tuple[str, Literal["-", ":"]]] = {
    "measured": (INK, "-"),
    "modelled": (GREY, "-"),
    "assumed": (GREY, ":"),
}
# Access points that are nearer than this many points on the page share one label.
_OVERLAP_POINTS = 8.0
_MAX_RINGS = 3
_DARK_RGB_SUM = 1.6


def draw(figure: Figure, result: PlanSiteResult) -> None:
    """Draw the map, and a chart of the channels that is also the key to its colours."""
    named = len(result.aps) <= _MAX_NAMED_APS
    figure.set_size_inches(12.0, 6.5 if len(result.aps) <= _MAX_NAMED_APS // 2 else 8.5)
    site, chart = figure.subplots(1, 2, width_ratios=(2.4, 1))
    colours = _channel_colours(result.usable_channels)
    points, unit = _positions(result.aps)
    handles = _draw_conflicts(site, result, points)
    handles += _draw_aps(site, result.aps, points, colours)
    (_draw_holders if named else _draw_reuse)(chart, result, colours)
    if unit:
        east, north = ("East of the centre", "North of the centre") if result.geographic else "xy"
        site.set(xlabel=f"{east}, {unit}", ylabel=f"{north}, {unit}")
    else:
        site.set_axis_off()
    served = sum(bool(ap.channels) for ap in result.aps)
    site.set_title(f"Channels for {served:,} of {counted(len(result.aps), 'access point')}")
    site.set_aspect("equal", "datalim")
    site.margins(0.2 if named else 0.04)
    handles += [Patch(color=_USABLE, label="Usable channel")] * named
    figure.legend(handles=handles, loc="outside lower left", ncols=len(handles) or 1)
    basis = f"Path loss: {result.model['title']}" + ("" if result.model["measured"] else ", not measured")
    figure.suptitle("Simulated. " * result.simulated + basis, x=0.99, ha="right", color=GREY, fontsize=9)
    if named:
        _label_aps(figure, site, result, points, colours)


def _channel_colours(channels: Sequence[int]) -> dict[int, str]:
    """Give each channel a colour. Neighbours differ clearly, and the colours repeat after 20 channels."""
    palette = [to_hex(colormaps["tab20"](index)) for index in (*range(0, 20, 2), *range(1, 20, 2))]
    return {number: palette[index % len(palette)] for index, number in enumerate(channels)}


def _positions(aps: Sequence[PlannedAp]) -> tuple[Floats, str]:
    """Return where to draw each AP, or NaN, and the unit. With no positions they lie on a circle."""
    points = np.array([(ap.x_m, ap.y_m) for ap in aps], np.float64)
    if np.isnan(points).all():
        angles = np.linspace(0, 2 * np.pi, len(aps), endpoint=False)
        return np.column_stack([np.sin(angles), np.cos(angles)]), ""
    extent_m = np.max(np.nanmax(points, axis=0) - np.nanmin(points, axis=0))
    return (points / 1e3, "km") if extent_m > 3e3 else (points, "m")


def _draw_conflicts(axes: Axes, result: PlanSiteResult, points: Floats) -> list[Line2D | Patch]:
    """Draw a line for each conflict, or for the strongest of many, and return the legend's entries."""
    rows, shown = {ap.id: row for row, ap in enumerate(result.aps)}, result.conflicts[:_MAX_LINES]
    width = 1.1 if len(shown) < 100 else 0.35
    part = f", the strongest {len(shown):,} of {result.conflict_count:,}" * (
        len(shown) < result.conflict_count
    )
    handles: list[Line2D | Patch] = []
    for basis, (colour, style) in _LINE_STYLES.items():
        lines = [points[[rows[name] for name in each.aps]] for each in shown if each.basis == basis]
        if lines := [line for line in lines if not np.isnan(line).any()]:
            axes.add_collection(LineCollection(lines, colors=colour, linestyles=style, linewidths=width))
            handles.append(Line2D([], [], color=colour, linestyle=style, label=f"Conflict, {basis}{part}"))
    return handles


def _draw_aps(axes: Axes, aps: Sequence[PlannedAp], points: Floats, colours: dict[int, str]) -> list[Line2D]:
    """Draw each AP in the colour of its lowest channel, with that number if there is room but no name."""
    served = np.array([bool(ap.channels) for ap in aps])
    numbered = _MAX_NAMED_APS < len(aps) <= _MAX_NUMBERED_APS
    size = 90 if len(aps) <= _MAX_NUMBERED_APS else 14
    x, y = points.T
    fills = [colours[ap.channels[0]] for ap in aps if ap.channels]
    axes.scatter(x[served], y[served], s=size, c=fills, edgecolors="white", linewidths=0.6, zorder=3)
    axes.scatter(
        x[~served], y[~served], s=size / 3, color=RED, marker="x", linewidths=min(size / 40, 1.5), zorder=2.5
    )
    for row in np.flatnonzero(served & ~np.isnan(x)).tolist() if numbered else ():
        number = aps[row].channels[0]
        ink = "white" if sum(to_rgb(colours[number])) < _DARK_RGB_SUM else INK
        disc = {
            "boxstyle": "circle,pad=0.2",
            "facecolor": colours[number],
            "edgecolor": "white",
            "linewidth": 0.6,
        }
        axes.text(
            x[row], y[row], str(number), ha="center", va="center", size=6.5, color=ink, bbox=disc, zorder=4
        )
    handles = [
        Line2D([], [], color=GREY, marker="o", linestyle="", label="Access point, by its lowest channel")
    ]
    return handles + [Line2D([], [], color=RED, marker="x", linestyle="", label="No channel")] * (
        not served.all()
    )


def _label_aps(
    figure: Figure, axes: Axes, result: PlanSiteResult, points: Floats, colours: dict[int, str]
) -> None:
    """Write each AP's name and channels where they cover the least. A hidden AP gets a ring of its colour."""
    aps = result.aps
    figure.draw_without_rendering()
    scale = figure.dpi / 72
    pixels = axes.transData.transform(points)
    groups: dict[int, list[int]] = {}
    for row in np.flatnonzero(~np.isnan(points[:, 0])).tolist():
        near = (first for first in groups if math.dist(pixels[first], pixels[row]) < _OVERLAP_POINTS * scale)
        groups.setdefault(next(near, row), []).append(row)
    taken = [Bbox([pixels[first], pixels[first]]).padded(5 * scale) for first in groups]
    ends = {ap.id: pixel for ap, pixel in zip(aps, pixels, strict=True)}
    lines = [np.linspace(ends[each.aps[0]], ends[each.aps[1]], 30) for each in result.conflicts]
    on_lines = np.concatenate([np.empty((0, 2)), *lines])
    for first, rows in groups.items():
        for ring, row in enumerate(rows[-2::-1][:_MAX_RINGS], 1):
            colour = colours[aps[row].channels[0]] if aps[row].channels else RED
            axes.plot(
                *points[row], "o", markersize=9.5 + 5 * ring, color=colour, mec="white", zorder=3 - ring / 100
            )
        text = "\n".join(
            f"{_short(aps[row].id)}: {format_channels(aps[row].channels) or 'none'}" for row in rows
        )
        label = axes.annotate(text, tuple(points[first]), (0, 0), textcoords="offset points", fontsize=8.5)
        size = np.array(label.get_window_extent().size)
        places = [
            pixels[first] + np.array(way) * (size / 2 + gap * scale) - size / 2
            for gap in np.array((7, 18)) + 2.5 * min(len(rows) - 1, _MAX_RINGS)
            for way in ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1))
        ]
        boxes = [Bbox([corner, corner + size]) for corner in places]
        box = min(
            boxes,
            key=lambda box: (
                box.count_overlaps(taken) + (axes.bbox.count_contains(box.corners()) < 4),
                box.count_contains(on_lines),
            ),
        )
        taken.append(box.padded(scale))
        label.set(position=(box.p0 - pixels[first]) / scale, va="bottom", in_layout=False, zorder=2.8)
        label.set_bbox({"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1})


def _short(name: str) -> str:
    return name if len(name) <= _NAME_CHARACTERS else name[: _NAME_CHARACTERS - 1] + "…"


def _draw_holders(axes: Axes, result: PlanSiteResult, colours: dict[int, str]) -> None:
    """Draw a row for each AP and a column for each usable channel."""
    columns = {number: column for column, number in enumerate(result.usable_channels)}
    for row, ap in enumerate(result.aps):
        fills = [colours[ap.channels[0]] if n in ap.channels else _USABLE for n in ap.usable_channels]
        axes.bar([columns[n] for n in ap.usable_channels], 0.8, 0.9, row - 0.4, color=fills or None)
    axes.set_yticks(range(len(result.aps)), [_short(ap.id) for ap in result.aps])
    axes.set_ylim(max(len(result.aps), 8) - 0.5, -0.5)
    axes.set_xticks(list(columns.values()), list(map(str, columns)), rotation=90 * (len(columns) > 12))
    axes.tick_params(length=0, labelsize=8.5 if len(columns) <= 20 else 7)
    axes.grid(visible=False)
    axes.set(title="Who holds each channel", xlabel="Channel")


def _draw_reuse(axes: Axes, result: PlanSiteResult, colours: dict[int, str]) -> None:
    """Draw how many access points use each channel."""
    channels = result.usable_channels
    counts = [sum(number in ap.channels for ap in result.aps) for number in channels]
    axes.barh(range(len(channels)), counts, color=[colours[number] for number in channels] or None)
    axes.set_yticks(range(len(channels)), list(map(str, channels)))
    axes.invert_yaxis()
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.grid(visible=False, axis="y")
    axes.set(title="Reuse of each channel", xlabel="Access points", ylabel="Channel")
