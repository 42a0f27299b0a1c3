"""The plot of `calibrate_pathloss` and `survey_pathloss`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator

from calibration.pathloss.calibrate import PathLossResult
from calibration.pathloss.fit import PathLossFit
from calibration.pathloss.model import SQUARE_LAW
from calibration.pathloss.readings import PathLossReadings
from calibration.pathloss.references import REFERENCES
from wscore.arrays import Bools, Floats, Ints
from wscore.errors import InputError
from wscore.units import counted, format_frequency
from wsradio.plots.figure import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED

_MAX_POINTS = 5000
_MAX_TRACED_LINKS = 60


def draw(figure: Figure, result: PathLossResult) -> None:
    """Draw the readings and the fit against distance and against frequency, and the residuals."""
    fit, readings = _fit_and_readings(result)
    panels = []  # Each with its relative width.
    if fit.distance_exponent:
        panels.append((_by_distance, 1.5))
    if fit.frequency_exponent:
        panels.append((_by_frequency, 1.0))
    if fit.sigma_db and fit.sigma_db.value > 0.01:
        panels.append((_residuals, 0.8))
    widths = [width for _, width in panels]
    shown = np.sort(np.random.default_rng(0).permutation(len(readings))[:_MAX_POINTS])
    figure.set_size_inches(max(4.0 * sum(widths), 7.0), 5.4)
    every_axes = figure.subplots(1, len(panels), width_ratios=widths, squeeze=False)[0]
    for axes, (draw_panel, _) in zip(every_axes, panels, strict=True):
        draw_panel(axes, result, shown)
    count = counted(len(readings), "simulated reading" if readings.simulated else "reading")
    drawn = f", of which {len(shown):,} are drawn" if len(shown) < len(readings) else ""
    figure.suptitle(f"Path loss from {count}{drawn}", x=0.005, ha="left", fontsize=12)


def _scatter(axes: Axes, x: Floats, y_db: Floats, censored: Bools, label: str) -> None:
    """Draw readings on a logarithmic x axis, with their own marker for the censored ones."""
    size, alpha = (18, 0.7) if len(x) < 300 else (8, 0.3)
    axes.scatter(x[~censored], y_db[~censored], size, BLUE, alpha=alpha, linewidths=0, label=label)
    if censored.any():
        label = "too weak: at least this"
        axes.scatter(
            x[censored], y_db[censored], size, RED, marker="^", alpha=alpha, linewidths=0, label=label
        )
    axes.set_xscale("log")
    low, high = np.nanmin(x), np.nanmax(x)
    if high < 3 * low:
        axes.xaxis.set_major_locator(MaxNLocator(6))
        axes.xaxis.set_minor_locator(NullLocator())
    else:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())


def _legend(axes: Axes) -> None:
    axes.legend(fontsize=8, loc="upper left", bbox_to_anchor=(0.0, -0.13), ncols=2, borderaxespad=0.0)


def _by_distance(axes: Axes, result: PathLossResult, shown: Ints) -> None:
    """Draw loss against distance, with the fitted wall and frequency terms taken out of each reading."""
    fit, readings = _fit_and_readings(result)
    assert fit.distance_exponent
    assert fit.intercept_db
    assert fit.sigma_db
    distance_m, loss_db = readings.distance_m[shown], readings.loss_db[shown]
    intercept_db, at_hz, label = fit.intercept_db.value, fit.reference_hz, "Loss"
    if fit.frequency_exponent and readings.frequency_hz is not None:
        at_hz = float(readings.frequency_hz.min())
        loss_db = loss_db - 10 * fit.frequency_exponent.value * np.log10(readings.frequency_hz[shown] / at_hz)
        intercept_db += 10 * fit.frequency_exponent.value * np.log10(at_hz / 1e6)
        label = f"Loss scaled to {format_frequency(at_hz)}"
    span_m = np.geomspace(np.nanmin(readings.distance_m), np.nanmax(readings.distance_m), 50)
    line_db = intercept_db + 10 * fit.distance_exponent.value * np.log10(span_m)
    walls_db = sum(
        (loss.value * readings.walls[name][shown] for name, loss in fit.walls_db.items()),
        np.zeros(len(shown)),
    )
    if fit.walls_db:
        axes.scatter(distance_m, loss_db, 6, GREY, alpha=0.35, linewidths=0, label="readings, walls included")
    _scatter(
        axes,
        distance_m,
        loss_db - walls_db,
        readings.censored[shown],
        "readings minus wall losses" if fit.walls_db else "readings",
    )
    sigma_db = fit.sigma_db.value
    axes.fill_between(span_m, line_db - sigma_db, line_db + sigma_db, color=INK, alpha=0.08, linewidth=0)
    axes.plot(span_m, line_db, color=INK, linewidth=2, label="fit ± shadowing")
    if at_hz and readings.absolute:
        for reference, colour in zip(REFERENCES, (GREEN, ORANGE, PURPLE), strict=True):
            axes.plot(span_m, reference.loss_db(span_m, at_hz), "--", color=colour, label=reference.name)
    exponent = fit.distance_exponent
    axes.set_title(f"Distance exponent {exponent.value:.2f} ± {exponent.half_width:.2f}")
    axes.set(
        xlabel="Distance (m)", ylabel=f"{label} (dB{'' if readings.absolute else ', with an unknown offset'})"
    )
    _legend(axes)


def _by_frequency(axes: Axes, result: PathLossResult, shown: Ints) -> None:
    """Draw loss against frequency, relative to each link's loss at the lowest frequency."""
    fit, readings = _fit_and_readings(result)
    assert fit.frequency_exponent
    assert readings.frequency_hz is not None
    exponent, megahertz = fit.frequency_exponent, readings.frequency_hz / 1e6
    rise_db = exponent.value * 10 * np.log10(megahertz / megahertz.min())
    if fit.paired:
        heard = ~readings.censored
        counts = np.bincount(fit.links, heard)
        own_db = np.bincount(fit.links, (readings.loss_db - rise_db) * heard) / np.maximum(counts, 1)
        excess_db = np.where(counts[fit.links] > 0, readings.loss_db - own_db[fit.links], np.nan)
        for link in range(min(len(counts), _MAX_TRACED_LINKS)):
            rows = np.flatnonzero(fit.links == link)[:200]
            rows = rows[np.argsort(megahertz[rows])]
            axes.plot(megahertz[rows], excess_db[rows], color=BLUE, alpha=0.15, linewidth=0.8)
    else:
        assert fit.predicted_db is not None
        excess_db = readings.loss_db - fit.predicted_db + rise_db
    _scatter(axes, megahertz[shown], excess_db[shown], readings.censored[shown], "readings")
    span = np.geomspace(megahertz.min(), megahertz.max(), 50)
    span_db = 10 * np.log10(span / span[0])
    axes.fill_between(
        span, exponent.low * span_db, exponent.high * span_db, color=INK, alpha=0.08, linewidth=0
    )
    axes.plot(span, exponent.value * span_db, color=INK, linewidth=2, label="fit and its 95% interval")
    axes.plot(span, SQUARE_LAW * span_db, "--", color=GREEN, label="square law")
    axes.set_title(f"Frequency exponent {exponent.value:.2f} ± {exponent.half_width:.2f}")
    axes.set(xlabel="Frequency (MHz)", ylabel=f"Loss over that at {format_frequency(span[0] * 1e6)} (dB)")
    _legend(axes)


def _residuals(axes: Axes, result: PathLossResult, shown: Ints) -> None:
    """Draw a histogram of the residuals under the fitted normal distribution of shadowing."""
    fit, readings = _fit_and_readings(result)
    assert fit.sigma_db
    assert fit.predicted_db is not None
    sigma_db = fit.sigma_db.value
    error_db = (readings.loss_db - fit.predicted_db)[~readings.censored & ~np.isnan(fit.predicted_db)]
    bins = int(np.clip(2 * len(error_db) ** (1 / 3), 5, 50))
    _, edges_db, _ = axes.hist(error_db, bins, color=BLUE, alpha=0.6)
    span_db = np.linspace(-3.5 * sigma_db, 3.5 * sigma_db, 200)
    density = np.exp(-0.5 * (span_db / sigma_db) ** 2) / (sigma_db * np.sqrt(2 * np.pi))
    axes.plot(span_db, density * len(error_db) * (edges_db[1] - edges_db[0]), color=INK)
    axes.set_title(f"Shadowing {sigma_db:.1f} dB")
    axes.set(
        xlabel="Reading minus fit (dB)", ylabel="Readings heard" if readings.censored.any() else "Readings"
    )


def _fit_and_readings(result: PathLossResult) -> tuple[PathLossFit, PathLossReadings]:
    if result._fit is None or result._readings is None:
        raise InputError(
            "this result holds no readings to draw", "Plot one that calibrate_pathloss returned."
        )
    return result._fit, result._readings
