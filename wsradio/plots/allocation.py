"""The plot of `allocate`."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from alloc.result import Allocation
from wsradio.plots.figure import BLUE, GREY, ORANGE, RED

_OPEN, _CLOSED = "#e3f1fa", "#c8c8c8"
_MAX_NAMED_APS = 80
_NAME_CHARACTERS = 24
_MAX_VECTOR_BARS = 5000


def draw(figure: Figure, allocation: Allocation) -> None:
    """Draw each AP's grants against frequency, and beside them its rate against its demand."""
    count = len(allocation.aps)
    figure.set_size_inches(11.0, 2.2 + min(0.2 * count, 10.0))
    spectrum, rates = figure.subplots(1, 2, sharey=True, width_ratios=(3.2, 1))
    _draw_spectrum(spectrum, allocation)
    _draw_rates(rates, allocation)
    _label_rows(spectrum, allocation)
    legend = {
        "Grant, and its rate": BLUE,
        "Demand": ORANGE,
        "Whitespace": _OPEN,
        "Closed to this AP": _CLOSED,
    }
    handles = [Patch(color=colour, label=label) for label, colour in legend.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    if allocation.simulated:
        figure.suptitle("Simulated", x=0.99, ha="right", color=GREY)


def _draw_spectrum(axes: Axes, allocation: Allocation) -> None:
    problem = allocation.problem
    for space in problem.whitespaces:
        axes.axvspan(space.low_mhz, space.high_mhz, color=_OPEN, linewidth=0, zorder=0)
    closed = [
        (row, space.low_mhz, space.high_mhz)
        for row, ap in enumerate(problem.aps)
        for space, ase in zip(problem.whitespaces, ap.ase, strict=True)
        if ase == 0
    ]
    closed += [(row, *band) for row, ap in enumerate(problem.aps) for band in ap.closed_mhz]
    _draw_bars(axes, closed, _CLOSED, 1.0)
    _draw_bars(axes, [(problem.ap_index[g.ap], g.low_mhz, g.high_mhz) for g in allocation.grants], BLUE, 0.7)
    quality = "proven optimal" if allocation.proven else f"gap to the bound {allocation.gap:.1%}"
    axes.set_title(
        f"{allocation.objective} score {allocation.score:,.2f} Mbit/s by {allocation.method}, {quality}"
    )
    axes.set_xlabel("Frequency (MHz)")
    axes.margins(x=0.02)


def _draw_rates(axes: Axes, allocation: Allocation) -> None:
    _draw_bars(axes, [(row, 0.0, ap.demand_mbps) for row, ap in enumerate(allocation.aps)], ORANGE, 0.8)
    _draw_bars(axes, [(row, 0.0, ap.rate_mbps) for row, ap in enumerate(allocation.aps)], BLUE, 0.4)
    axes.set_title("Rate against demand")
    axes.set_xlabel("Mbit/s")
    axes.set_xlim(left=0)


def _draw_bars(axes: Axes, bars: Sequence[tuple[int, float, float]], colour: str, height: float) -> None:
    """Draw bars, each given as a row, a left edge and a right edge. One collection is quick for thousands."""
    half = height / 2
    outlines = [[(a, row - half), (b, row - half), (b, row + half), (a, row + half)] for row, a, b in bars]
    axes.add_collection(
        PolyCollection(outlines, facecolors=colour, linewidths=0, rasterized=len(bars) > _MAX_VECTOR_BARS)
    )
    axes.autoscale_view()


def _label_rows(axes: Axes, allocation: Allocation) -> None:
    """Name each AP, in red if it got no spectrum. Too many APs are only numbered."""
    aps = allocation.aps
    axes.set_ylim(max(len(aps), 1) - 0.5, -0.5)
    if len(aps) > _MAX_NAMED_APS:
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set_ylabel("AP, by its place in the problem")
        return
    names = [ap.id if len(ap.id) <= _NAME_CHARACTERS else ap.id[: _NAME_CHARACTERS - 1] + "…" for ap in aps]
    axes.set_yticks(range(len(aps)), names, fontsize=9 if len(aps) <= 50 else 7)
    for label, ap in zip(axes.get_yticklabels(), aps, strict=True):
        if ap.cause and ap.demand_mbps:
            label.set_color(RED)
