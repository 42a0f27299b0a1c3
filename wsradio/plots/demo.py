"""The plot of `demo`."""

from collections.abc import Iterable

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.container import BarContainer
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from wscore.arrays import from_db_array, to_db_array
from wscore.units import format_duration, format_frequency
from wsradio.api.demo import DemoResult
from wsradio.network.demo import DemoRun
from wsradio.plots.figure import BLUE, GREEN, GREY, INK, ORANGE, RED

_KINDS = {"atsc": "ATSC TV", "ofdm": "OFDM TV", "analog-tv": "analog TV", "microphone": "mic"}
_BEFORE = "#c4c9cf"


def draw(figure: Figure, result: DemoResult) -> None:
    """Draw the spectrum, the grants and rates before and after the microphone, and the floor plan."""
    run = result._run
    figure.set_size_inches(13.0, 7.2)
    axes = figure.subplot_mosaic(
        [["spectrum", "floor"], ["grants", "rates"]], width_ratios=(1.75, 1), height_ratios=(1, 1.55)
    )
    axes["grants"].sharex(axes["spectrum"])
    axes["rates"].sharey(axes["grants"])
    _draw_spectrum(axes["spectrum"], run)
    _draw_grants(axes["grants"], run)
    _draw_floor_plan(axes["floor"], run)
    _draw_rates(axes["rates"], run)
    figure.suptitle(
        f"Channel {run.channel.number} is silent {format_duration(run.evacuation_s)} after a "
        "microphone is detected, and the network moves  (simulated)",
        x=0.008,
        ha="left",
        fontsize=13,
        fontweight="bold",
    )


def _shade_channels(axes: Axes, run: DemoRun) -> None:
    channels = run.site.channels
    for found in run.after.incumbents:
        channel, colour = channels[found.channel], RED if found.kind == "microphone" else ORANGE
        axes.axvspan(channel.low_hz / 1e6, channel.high_hz / 1e6, color=colour, alpha=0.14, linewidth=0)
    edges_mhz = sorted({edge / 1e6 for c in channels.values() for edge in (c.low_hz, c.high_hz)})
    axes.set_xlim(edges_mhz[0], edges_mhz[-1])
    axes.set_xticks(edges_mhz)


def _draw_spectrum(axes: Axes, run: DemoRun) -> None:
    _shade_channels(axes, run)
    axes.tick_params(labelbottom=False)
    axes.set_title(f"What {run.heard_by[0]} hears while the network is quiet", pad=22)
    if trace := run.trace:
        levels = to_db_array(from_db_array(trace.levels).mean(axis=0))
        axes.plot(trace.frequencies_hz / 1e6, levels, color=INK, linewidth=0.7)
        floor, peak = float(np.nanmedian(levels)), float(np.nanmax(levels))
        axes.set_ylim(floor - 6, peak + 0.3 * (peak - floor))
        axes.set_ylabel(f"dBm in {format_frequency(float(f'{trace.rbw_hz:.2g}'))}")
    channels = run.site.channels
    for found in run.after.incumbents:
        label, colour = _KINDS.get(found.kind, found.kind), RED if found.kind == "microphone" else "#8a5f00"
        place = channels[found.channel].centre_hz / 1e6, 0.97
        axes.text(
            *place, label, transform=axes.get_xaxis_transform(), ha="center", va="top", color=colour, size=8
        )
    numbers = axes.secondary_xaxis("top")
    numbers.set_ticks([c.centre_hz / 1e6 for c in channels.values()], [f"ch {n}" for n in channels])
    numbers.tick_params(length=0)
    numbers.spines["top"].set_visible(False)


def _draw_grants(axes: Axes, run: DemoRun) -> None:
    _shade_channels(axes, run)
    rows = run.after.problem.ap_index
    for sent in run.before.radios:
        hit = sent.low_mhz < run.channel.centre_hz / 1e6 < sent.high_mhz
        colour = RED if hit else _BEFORE
        axes.barh(rows[sent.ap] - 0.27, sent.width_mhz - 0.3, 0.18, sent.low_mhz + 0.15, color=colour)
    for sent in run.after.radios:
        colour = BLUE if sent in run.before.radios else GREEN
        axes.barh(rows[sent.ap] + 0.1, sent.width_mhz - 0.3, 0.48, sent.low_mhz + 0.15, color=colour)
    axes.set_yticks(list(rows.values()), list(rows))
    axes.set_ylim(len(rows) - 0.45, -0.6)
    axes.grid(False, axis="y")
    axes.set_xlabel("Frequency (MHz)")
    axes.set_title("Grants, as read back from the radios")
    keys = {"before": _BEFORE, "evacuated": RED, "kept": BLUE, "retuned": GREEN}
    _legend(axes, [Patch(color=colour, label=label) for label, colour in keys.items()])


def _draw_rates(axes: Axes, run: DemoRun) -> None:
    aps, had, has = run.after.problem.aps, run.before.rates_mbps, run.after.rates_mbps
    rows = np.arange(len(aps))
    before = axes.barh(rows - 0.27, [had.get(ap.id, 0.0) for ap in aps], 0.18, color=_BEFORE, label="before")
    after = axes.barh(rows + 0.1, [has[ap.id] for ap in aps], 0.48, color=BLUE, label="after")
    demands = [ap.demand_mbps for ap in aps]
    (marks,) = axes.plot(
        demands, rows + 0.1, "D", color="white", markeredgecolor=INK, markersize=5, label="demand"
    )
    axes.grid(False, axis="y")
    then_mbps, now_mbps = (sum(snapshot.rates_mbps.values()) for snapshot in (run.cautious, run.before))
    axes.set_xlabel(f"Mbit/s. Probes had raised the total from {then_mbps:.0f} to {now_mbps:.0f}.")
    axes.set_title("Rates")
    _legend(axes, [before, after, marks])


def _draw_floor_plan(axes: Axes, run: DemoRun) -> None:
    """Draw the walls, APs, clients and microphone, with a line for each conflict."""
    scene = run.scene
    places = {radio.name: radio.position_m[:2] for radio in (*scene.access_points, *scene.clients)}
    pairs = sorted({pair for space in run.after.problem.whitespaces for pair in space.conflicts})
    walls = [(wall.start_m, wall.end_m) for wall in scene.walls]
    served = [(places[client], places[ap]) for client, ap in run.after.clients.items()]
    axes.add_collection(LineCollection(walls, color="#e2e2e2", linewidth=2))
    axes.add_collection(LineCollection(served, color=GREY, linewidth=0.6, linestyle=":"))
    conflicts = LineCollection([(places[a], places[b]) for a, b in pairs], color="#666666", linewidth=0.8)
    axes.add_collection(conflicts).set_label("conflict")

    def mark(names: Iterable[str], marker: str, size: float, colour: str, label: str = "") -> Artist:
        x_m, y_m = np.array([places[name] for name in names]).T
        return axes.plot(x_m, y_m, marker, markersize=size, color=colour, label=label)[0]

    assert run.microphone.position_m
    places["microphone"] = run.microphone.position_m[:2]
    clients = mark((client.name for client in scene.clients), "o", 3, GREY, "client")
    mark(run.heard_by, "o", 18, RED)
    mark((ap.name for ap in scene.access_points), "o", 14, BLUE)
    star = mark(["microphone"], "*", 13, RED, "microphone")
    for ap in scene.access_points:
        axes.text(*places[ap.name], ap.name[2:], ha="center", va="center_baseline", color="white", size=8)
    ring = Line2D([], [], marker="o", ls="", ms=8, color=BLUE, mec=RED, mew=1.5, label="hears it")
    axes.set_aspect("equal", anchor="N")
    axes.margins(0.01)
    axes.grid(False)
    axes.set_xlabel("metres")
    axes.set_title("Floor plan and conflicts", pad=22)
    _legend(axes, [conflicts, clients, star, ring])


def _legend(axes: Axes, handles: list[Artist | BarContainer]) -> None:
    axes.legend(
        handles=handles,
        ncols=len(handles),
        loc="lower right",
        bbox_to_anchor=(1, 1),
        borderaxespad=0,
        handlelength=1.2,
        columnspacing=1.2,
        fontsize=8.5,
    )
