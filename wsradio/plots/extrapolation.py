"""The plot of `extrapolate`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from calibration.extrapolation.prediction import Prediction
from calibration.extrapolation.survey import Survey, ap_positions_m
from wscore.arrays import Floats, Ints
from wscore.errors import InputError
from wsradio.api.extrapolate import ExtrapolateResult
from wsradio.plots.figure import BLUE, GREY, INK, ORANGE, SKY

_MAX_NAMED_APS = 30
_MAX_LINES = 20_000


def draw(figure: Figure, result: ExtrapolateResult) -> None:
    """Draw the conflict graph, and the spectral efficiency of each AP in each whitespace."""
    survey, prediction = result._survey, result._prediction
    if survey is None or prediction is None:
        raise InputError("this result holds no survey to draw", "Plot one that extrapolate returned.")
    figure.set_size_inches(11.0, 5.0)
    _draw_conflicts(figure.add_subplot(1, 2, 1), survey, prediction)
    _draw_efficiencies(figure.add_subplot(1, 2, 2), survey, prediction.efficiencies)
    figure.legend(loc="outside lower left", ncols=3)
    if survey.simulated:
        figure.suptitle("Simulated", x=0.99, ha="right", color=GREY)


def _draw_conflicts(axes: Axes, survey: Survey, prediction: Prediction) -> None:
    """Draw the APs at their positions, or else on a circle, with a line for each conflict."""
    points = ap_positions_m(survey)[:, :2]
    if not np.isnan(points).any():
        axes.set(xlabel="x, m", ylabel="y, m")
    else:
        angles = np.linspace(0, 2 * np.pi, len(survey.aps), endpoint=False)
        points = np.column_stack([np.sin(angles), np.cos(angles)])
        axes.set_axis_off()
    graphs = [graph for at, graph in enumerate(prediction.graphs) if not (at and graph.merged)]
    none = np.empty((0, 2), np.int64)
    heard, counts = _count_pairs([none, *(graph.pairs[~graph.unheard] for graph in graphs)])
    unheard, _ = _count_pairs([none, *(graph.pairs[graph.unheard] for graph in graphs)])
    few = len(points) <= _MAX_NAMED_APS
    for pairs, colour, style, label in (
        (unheard, ORANGE, ":", "Unheard, and not ruled out"),
        (heard[counts < len(graphs)], SKY, "--", "Conflict in some whitespaces"),
        (heard[counts == len(graphs)], BLUE, "-", "Conflict in all"),
    ):
        lines = list(points[pairs[:: 1 + len(pairs) // _MAX_LINES]])
        drawn = LineCollection(lines, label=f"{label} ({len(pairs):,})", colors=colour)
        drawn.set(linewidth=1.4 if few else 0.3, linestyle=style if few else "-")
        axes.add_collection(drawn)
    axes.scatter(points[:, 0], points[:, 1], s=30 if few else 2, color=INK, zorder=3)
    for row, ap in enumerate(survey.aps if few else ()):
        _label_ap(axes, ap.id[:20], points, row, np.concatenate([heard, unheard]))
    axes.set_aspect("equal", "datalim")
    axes.margins(0.18)
    axes.set_title("Conflicts")


def _label_ap(axes: Axes, name: str, points: Floats, row: int, pairs: Ints) -> None:
    """Write an AP's name in the widest angle between its own lines, on a patch that hides other lines."""
    ends = pairs[(pairs == row).any(axis=1)].sum(axis=1) - row
    east, north = (points[ends] - points[row]).T
    angles = np.sort(np.arctan2(north, east)) if len(ends) else np.array([-np.pi / 2])
    gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
    angle = angles[gaps.argmax()] + gaps.max() / 2
    x, y = float(np.cos(angle)), float(np.sin(angle))
    axes.annotate(
        name,
        (points[row, 0], points[row, 1]),
        xytext=(7 * x, 7 * y),
        textcoords="offset points",
        ha=("right", "center", "left")[round(x) + 1],
        va=("top", "center", "bottom")[round(y) + 1],
        bbox={"facecolor": "white", "linewidth": 0, "pad": 1},
        zorder=2.5,
    )


def _count_pairs(pair_lists: list[Ints]) -> tuple[Ints, Ints]:
    """Return the distinct pairs, and the number of lists that hold each."""
    pairs = np.concatenate(pair_lists)
    base = int(pairs.max(initial=0)) + 1
    keys, counts = np.unique(pairs[:, 0] * base + pairs[:, 1], return_counts=True)
    return np.column_stack(np.divmod(keys, base)), counts


def _draw_efficiencies(axes: Axes, survey: Survey, efficiencies: Floats) -> None:
    axes.set_title("Spectral efficiency (blank where closed)")
    axes.grid(visible=False)
    if not efficiencies.size:
        return
    shown = np.ma.masked_equal(efficiencies, 0)
    top = max(float(efficiencies.max()), 1.0)
    image = axes.imshow(shown, cmap="viridis", vmin=0, vmax=top, aspect="auto", interpolation="nearest")
    axes.figure.colorbar(image, ax=axes, label="bit/s/Hz")
    columns = range(0, len(survey.whitespaces), 1 + len(survey.whitespaces) // 20)
    edges = [f"{survey.whitespaces[c].low_mhz:g}-{survey.whitespaces[c].high_mhz:g}" for c in columns]
    axes.set_xticks(columns, edges, rotation=0 if len(edges) < 7 else 60)
    axes.set_xlabel("Whitespace, MHz")
    if len(survey.aps) <= _MAX_NAMED_APS:
        axes.set_yticks(range(len(survey.aps)), [ap.id[:20] for ap in survey.aps])
    else:
        axes.set_ylabel("AP")
