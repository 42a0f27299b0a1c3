"""The printed summary of a watch or a monitor, and the table of clear stretches."""

from collections.abc import Sequence

from rich.text import Text

from measure.occupancy.stretches import ClearStretch
from measure.occupancy.summary import ChannelOccupancy, OccupancySummary, format_share, format_span
from measure.plans import format_channels

_MAX_RANKED = 10


def occupancy_lines(summary: OccupancySummary, unit: str | None) -> list[Text]:
    """Return the answer, and a table of the best channels. `unit` is None where sensors' units differ."""
    lines = [Text(summary.answer, "bold"), Text(summary.extent, "dim")]
    rows = [
        [
            Text(str(c.channel), "bold green" if c.always_free else ""),
            Text(f"{c.low_hz / 1e6:.9g}-{c.high_hz / 1e6:.9g}"),
            *(Text(format_share(share)) for share in (c.free_share, c.busy_share, c.unknown_share)),
            Text(format_span(c.longest_free_s)),
            Text("" if c.free_level is None or unit is None else f"{c.free_level:.1f}"),
        ]
        for c in summary.ranked[:_MAX_RANKED]
    ]
    headers = [">Best", "MHz", ">Free", ">Busy", ">Unknown", ">Longest free", f">{unit or ''}"]
    return [*lines, Text(), *aligned(headers, rows)] if rows else lines


def busy_text(channel: ChannelOccupancy) -> str:
    """Return the share of the measured time in which a signal closed the channel."""
    return "" if channel.busy_when_known is None else format_share(channel.busy_when_known)


def stretch_lines(stretches: Sequence[ClearStretch], *, throughout: bool) -> list[Text]:
    """Return a blank line and the table of clear stretches, or nothing if there are none."""
    rows = [
        [
            Text(f"{stretch.low_hz / 1e6:.3f}-{stretch.high_hz / 1e6:.3f} MHz", "green"),
            Text(f"{stretch.width_hz / 1e6:.4g} MHz"),
            Text(format_channels(stretch.channels)),
            Text(format_channels(stretch.partly_used), "dim"),
        ]
        for stretch in stretches
    ]
    title = "Always clear for microphones" if throughout else "Clear for microphones"
    used = "Partly used" if any(stretch.partly_used for stretch in stretches) else ""
    return [Text(), *aligned([title, ">Width", "Channels", used], rows)] if rows else []


def aligned(headers: list[str], body: list[list[Text]]) -> list[Text]:
    """Lines without trailing spaces. A header that starts with `>` aligns its column to the right."""
    rows = [[Text(header.removeprefix(">"), "bold") for header in headers], *body]
    for at, header in enumerate(headers):
        width = max(row[at].cell_len for row in rows)
        for row in rows:
            row[at].align("right" if header.startswith(">") else "left", width)
    lines = [Text("  ").join(row) for row in rows]
    for line in lines:
        line.rstrip()
    return lines
