"""The plot of `rssi`: the power of each burst against time."""

from itertools import cycle, product

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from measure.rssi.bursts import BurstKind, ReceivedBurst
from wscore.units import format_frequency
from wsradio.api.rssi import RssiResult
from wsradio.plots.figure import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY

_MAX_NAMED_SENDERS = 15


def draw(figure: Figure, result: RssiResult) -> None:
    """Draw each burst at its power, with a marker for its sender or its kind, over the noise level."""
    axes = figure.add_subplot()
    styles = cycle(product("osD", (BLUE, ORANGE, GREEN, PURPLE, SKY)))
    named = [sender.name for sender in result.senders[:_MAX_NAMED_SENDERS]]
    beacons = [(burst.frame.sender, burst) for burst in result.bursts if burst.frame]
    for name in named:
        # A legend leaves out a label that starts with an underscore.
        _draw_bursts(axes, [burst for by, burst in beacons if by == name], f" {name}", *next(styles))
    _draw_bursts(axes, [burst for by, burst in beacons if by not in named], "Other senders", ".", INK)
    for kinds, label, marker, colour in (
        ({BurstKind.OTHER}, "Not a beacon", "o", GREY),
        ({BurstKind.COLLISION, BurstKind.DAMAGED}, "Collided or damaged", "x", RED),
    ):
        _draw_bursts(axes, [burst for burst in result.bursts if burst.kind in kinds], label, marker, colour)
    _draw_bursts(axes, [burst for burst in result.bursts if burst.overload], "Overloaded", "^", RED)
    if result.noise is not None:
        label = f"Noise in {format_frequency(result.sample_rate_hz)}"
        axes.axhline(result.noise, color=GREY, linestyle="--", label=label)
    axes.set(xlabel="Time, s", ylabel=f"Carrier-on power, {result.unit}")
    axes.update_datalim([(0, 0), (result.duration_s, 0)], updatey=False)
    axes.autoscale_view()
    axes.set_title(f"Bursts at {format_frequency(result.frequency_hz)}" + " (simulated)" * result.simulated)
    if result.bursts or result.noise is not None:
        figure.legend(loc="outside right upper")


def _draw_bursts(axes: Axes, bursts: list[ReceivedBurst], label: str, marker: str, colour: str) -> None:
    if not bursts:
        return
    starts_s, levels = [burst.start_s for burst in bursts], [burst.rssi for burst in bursts]
    stops_s = [burst.start_s + burst.duration_s for burst in bursts]
    axes.hlines(levels, starts_s, stops_s, colour)
    axes.plot(starts_s, levels, marker, color=colour, markersize=5, label=label)
