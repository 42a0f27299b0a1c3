"""The paper's Figure 3: the best bandwidth, capacity and power against the width of a whitespace."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from calibration.design.rules import DesignResult
from wsradio.plots.figure import BLUE, GREEN, GREY, INK, ORANGE

_PAPER_BANDS_HZ = (50e6, 174e6)


def draw(figure: Figure, result: DesignResult) -> None:
    """Draw curves for the result's band and the paper's two VHF bands. A ring marks the result."""
    link = result._link
    widths_hz = np.linspace(min(6e6, link.width_hz), max(100e6, 1.25 * link.width_hz), 48)
    widths_mhz, lows_hz = widths_hz / 1e6, dict.fromkeys((link.low_hz, *_PAPER_BANDS_HZ))
    figure.set_size_inches(11, 4.2)
    panels = figure.subplots(1, 3)
    for low_hz, colour, width in zip(lows_hz, (BLUE, ORANGE, GREEN), (2.4, 1.3, 1.3), strict=False):
        best = [replace(link, low_hz=low_hz, width_hz=float(hz)).best() for hz in widths_hz]
        rows = [(each.bandwidth_hz / 1e6, max(each.capacity_bps, 0) / 1e6, each.power_dbm) for each in best]
        for axes, values in zip(panels, zip(*rows, strict=True), strict=True):
            label = f"From {low_hz / 1e6:g} MHz" if axes is panels[0] else None
            axes.plot(widths_mhz, values, color=colour, lw=width, label=label)
    links = [replace(link, width_hz=float(hz)) for hz in widths_hz]
    theorem_mhz = [each.theorem_bandwidth_hz() / 1e6 for each in links]
    panels[0].plot(widths_mhz, theorem_mhz, color=INK, lw=1, ls=":", label="Theorem 1's closed form")
    power_dbm = result.fixed.power_dbm
    fixed_mbps = [max(each.at(each.width_hz, 0.0, power_dbm).capacity_bps, 0) / 1e6 for each in links]
    panels[1].plot(widths_mhz, fixed_mbps, color=GREY, ls="--", label=f"All the width at {power_dbm:.0f} dBm")
    panels[2].axhline(power_dbm, color=GREY, ls="--")
    marks = result.best.bandwidth_hz / 1e6, result.best.capacity_bps / 1e6, result.best.power_dbm
    for axes, mark, title in zip(
        panels, marks, ("Bandwidth, MHz", "Capacity, Mbit/s", "Power, dBm"), strict=True
    ):
        axes.plot(link.width_hz / 1e6, mark, "o", mfc="none", mec=INK, ms=8)
        axes.set_title(title)
        axes.set_xlabel("Width of the whitespace, MHz")
    mask = f"L = {link.envelope.l_db:.1f} dB, α = {link.envelope.alpha_db_per_mhz:.2f} dB/MHz"
    simulated = " (simulated)" if result.simulated else ""
    figure.suptitle(f"The best use of a whitespace, for {mask}{simulated}", x=0.01, ha="left", weight="bold")
    figure.legend(loc="outside lower center", ncols=5)
