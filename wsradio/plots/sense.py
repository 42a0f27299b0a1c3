"""The plot of `sense`: the spectrum with channels shaded by verdict, and a waterfall under it."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from measure.findings import NARROW_KINDS, SpectrumTrace
from wscore.arrays import Floats
from wscore.units import format_frequency
from wsradio.api.sense_result import SensedChannel, SenseResult
from wsradio.plots.figure import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED

_VERDICTS = {"usable": GREEN, "vacant, not usable": BLUE, "occupied": RED, "unknown": GREY}
_SHADE = 0.18
_MOST_LABELS = 45
_COLUMNS = 1200


def draw(figure: Figure, result: SenseResult) -> None:
    """Draw the spectrum over the shaded channels, and a waterfall under it if there are several sweeps."""
    trace, low_hz, high_hz = result.trace, result.channels[0].low_hz, result.channels[-1].high_hz
    several = trace is not None and len(trace.levels) > 1
    figure.set_size_inches(12, 7.5 if several else 4.8)
    panels = figure.subplots(1 + several, sharex=True, squeeze=False)[:, 0]
    spectrum = panels[0]
    _shade_channels(spectrum, result)
    if trace is None:
        spectrum.set(yticks=[], ylabel="No spectrum was measured")
    else:
        _draw_spectrum(
            spectrum, result, trace, (trace.frequencies_hz >= low_hz) & (trace.frequencies_hz <= high_hz)
        )
        if several:
            _draw_waterfall(figure, panels[1], result, trace, low_hz, high_hz)
    spectrum.set_xlim(low_hz / 1e6, high_hz / 1e6)
    spectrum.set_title(_title(result), pad=22)
    about = f"{Path(result.source).name[:50]}: {result.description}"
    spectrum.set_title(about, loc="right", fontweight="normal", fontsize=9, color="#666666", pad=22)
    panels[-1].set_xlabel("Frequency (MHz)")
    shades = {_verdict(channel) for channel in result.channels}
    patches = [Patch(color=c, alpha=2 * _SHADE, lw=0, label=v) for v, c in _VERDICTS.items() if v in shades]
    figure.legend(
        handles=patches + spectrum.get_legend_handles_labels()[0], loc="outside lower center", ncols=8
    )


def _title(result: SenseResult) -> str:
    usable = sum(channel.usable for channel in result.channels)
    title = f"{usable} of {len(result.channels)} channels {'usable' if result.rules else 'free'}"
    if unknown := sum(channel.state == "unknown" for channel in result.channels):
        every = unknown == len(result.channels)
        title = "Every channel is unknown" if every else f"{title}, {unknown} unknown"
    return "Simulated: " * result.simulated + title


def _verdict(channel: SensedChannel) -> str:
    return (
        "usable" if channel.usable else "vacant, not usable" if channel.state == "vacant" else channel.state
    )


def _shade_channels(axes: Axes, result: SenseResult) -> None:
    axes.grid(axis="x", visible=False)
    every = 1 + len(result.channels) // _MOST_LABELS
    for at, channel in enumerate(result.channels):
        low_mhz, high_mhz = channel.low_hz / 1e6, channel.high_hz / 1e6
        axes.axvspan(low_mhz, high_mhz, facecolor=(_VERDICTS[_verdict(channel)], _SHADE), edgecolor="white")
        if at % every == 0:
            weight = "bold" if channel.usable else "normal"
            place = {"transform": axes.get_xaxis_transform(), "ha": "center", "va": "bottom"}
            axes.text(
                (low_mhz + high_mhz) / 2, 1.01, str(channel.channel), place, fontweight=weight, fontsize=8.5
            )


def _draw_spectrum(axes: Axes, result: SenseResult, trace: SpectrumTrace, shown: np.ndarray) -> None:
    """Draw the mean and peak levels at the `shown` points, and mark the narrow signals."""
    hz, mean, peak = trace.frequencies_hz[shown], trace.mean_levels[shown], trace.peak_levels[shown]
    axes.set_ylabel(f"{result.unit} in {format_frequency(float(f'{trace.rbw_hz:.3g}'))}")
    if len(hz) < 2:
        return
    # A line must not bridge spectrum that was never measured.
    gaps = np.flatnonzero(np.diff(hz) > max(3 * np.median(np.diff(hz)), 250e3)) + 1
    mhz = np.insert(hz / 1e6, gaps, np.nan)
    several = len(trace.levels) > 1
    if several:
        axes.plot(mhz, np.insert(peak, gaps, np.nan), color=ORANGE, lw=0.7, label="peak")
    axes.plot(mhz, np.insert(mean, gaps, np.nan), color=INK, lw=0.7, label="mean" if several else None)
    for label, faint, fill in (
        ("microphone or narrow signal", False, PURPLE),
        ("faint signal", True, "white"),
    ):
        found = (s for channel in result.channels for s in channel.signals)
        narrow_hz = np.array([s.frequency_hz for s in found if s.kind in NARROW_KINDS and s.faint == faint])
        if len(narrow_hz):
            near = [np.abs(hz - signal_hz) <= max(100e3, trace.rbw_hz) for signal_hz in narrow_hz]
            tops = np.array([np.fmax.reduce(peak[points], initial=np.nan) for points in near])
            axes.plot(
                narrow_hz / 1e6,
                tops + 1.5,
                "v",
                color=PURPLE,
                markerfacecolor=fill,
                markersize=6,
                label=label,
            )
    bottom, top = axes.get_ylim()
    axes.set_ylim(bottom, max(top, bottom + 20))


def _draw_waterfall(
    figure: Figure, axes: Axes, result: SenseResult, trace: SpectrumTrace, low_hz: float, high_hz: float
) -> None:
    image = _waterfall_image(trace, low_hz, high_hz)
    rows, times = len(image), trace.times
    axes.grid(visible=False)
    if np.isnan(image).all():
        return
    lowest, highest = np.nanquantile(image, [0.02, 1.0])
    picture = axes.imshow(
        image,
        aspect="auto",
        interpolation="nearest",
        extent=(low_hz / 1e6, high_hz / 1e6, rows, 0),
        cmap="viridis",
        vmin=lowest,
        vmax=max(highest, lowest + 15),
    )
    figure.colorbar(picture, ax=axes, label=result.unit, pad=0.01, fraction=0.03)
    ticks = np.unique(np.linspace(0, rows - 1, 7).round().astype(int))
    if len(times) == rows:
        layout = "%H:%M:%S" if times[0].date() == times[-1].date() else "%d %b %H:%M"
        axes.set_yticks(ticks + 0.5, [times[tick].strftime(layout) for tick in ticks])
        axes.set_ylabel("Time (UTC)" if times[0].tzinfo else "Local time")
    else:
        axes.set_yticks(ticks + 0.5, [str(1 + tick * result.sweeps // rows) for tick in ticks])
        axes.set_ylabel("Sweep")


def _waterfall_image(trace: SpectrumTrace, low_hz: float, high_hz: float) -> Floats:
    """The highest level in each column of pixels, so that no narrow signal falls between two."""
    hz = trace.frequencies_hz
    edges_hz = np.linspace(low_hz, high_hz, _COLUMNS + 1)
    reach_hz = max(0.51 * float(np.median(np.diff(hz))) - (edges_hz[1] - low_hz) / 2, 0.0)
    starts, stops = (
        np.searchsorted(hz, edges_hz[:-1] - reach_hz),
        np.searchsorted(hz, edges_hz[1:] + reach_hz),
    )
    return np.column_stack(
        [
            np.fmax.reduce(trace.levels[:, a:b], axis=1, initial=np.nan)
            for a, b in zip(starts, stops, strict=True)
        ]
    )
