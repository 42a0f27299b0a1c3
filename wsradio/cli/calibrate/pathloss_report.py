"""Printing a path-loss fit."""

from collections.abc import Mapping
from pathlib import Path

from calibration.pathloss.calibrate import PathLossResult
from calibration.pathloss.regression import Estimate
from wscore.units import counted, format_frequency
from wsradio.cli import output

_EXPONENTS = {"distance_exponent": "Distance exponent", "frequency_exponent": "Frequency exponent"}


def print_result(result: PathLossResult, saved: Mapping[str, Path | None], as_json: bool) -> None:
    """`saved` names the files that were written. Warnings come last, to be seen."""
    if as_json:
        output.print_json(result)
    else:
        output.say(_headline(result), "bold")
        output.say()
        _print_terms(result)
        output.say()
        _print_comparisons(result)
        _print_remarks(result, saved)
    output.warn(*result.warnings)


def _headline(result: PathLossResult) -> str:
    found = [
        f"{name} {estimate.value:z.2f}"
        for key, name in _EXPONENTS.items()
        if (estimate := result.intervals[key])
    ]
    readings = counted(result.rows_used, "simulated reading" if result.model.simulated else "reading")
    headline = f"{', '.join(found).capitalize()}, from {readings}"
    counts = {"at the floor": result.rows_censored, "more left out": result.rows_left_out}
    aside = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    return f"{headline} ({aside})" if aside else headline


def _print_terms(result: PathLossResult) -> None:
    model, table = result.model, output.table("Term", ">Fit", ">95% interval", "")

    def add(name: str, estimate: Estimate | None, remark: str, digits: int = 1) -> None:
        if estimate:
            value, low, high = (f"{x:z.{digits}f}" for x in (estimate.value, estimate.low, estimate.high))
            table.add_row(output.printable(name), value, f"{low} to {high}", remark)

    for key, name in _EXPONENTS.items():
        if key in result.undetermined:
            table.add_row(name, "-", "", output.printable(result.undetermined[key]))
        elif key == "frequency_exponent" and result.paired_links:
            add(
                name,
                result.intervals[key],
                f"from {counted(result.paired_links, 'link')} read in several bands",
                2,
            )
        else:
            add(name, result.intervals[key], "", 2)
    at_mhz = model.frequency_mhz if model.frequency_exponent is None else 1.0
    at = f"dB at 1 m and {format_frequency(at_mhz * 1e6)}" if at_mhz else "dB at 1 m"
    add("Intercept", result.intervals["intercept_db"], at)
    for name, loss in result.wall_intervals.items():
        add(name[:40], loss, "dB each", 2)
    add("Shadowing", result.intervals["sigma_db"], "dB, standard deviation")
    add("Carry error", result.intervals["carry_error_db"], "dB, predicting a link from its lowest band")
    output.console().print(table)


def _print_comparisons(result: PathLossResult) -> None:
    model, error_db = result.model, result.cross_validated_error_db
    scored = result.comparisons[0].rms_error_db is not None
    errors = [">RMS error", ">Bias", ">In range"] if scored else [">RMS error"]
    table = output.table("Model", ">Distance", ">Frequency", *errors)
    exponents = [
        "-" if x is None else f"{x:z.2f}" for x in (model.distance_exponent, model.frequency_exponent)
    ]
    if error_db is None:
        table.add_row("This fit", *exponents, "-")
    else:
        table.add_row("This fit, cross-validated", *exponents, f"{error_db:.1f} dB")
    for one in result.comparisons:
        figures = ["-"]
        if scored:
            figures = [f"{one.rms_error_db:.1f} dB", f"{one.bias_db:+z.1f} dB", f"{one.share_in_range:.0%}"]
        table.add_row(one.name, f"{one.distance_exponent:.2f}", f"{one.frequency_exponent:.2f}", *figures)
    output.console().print(table)
    if model.frequency_range_mhz is None and model.intercept_db is not None:
        output.say("Give --frequency to score these models, and to use the fit at other frequencies.")


def _print_remarks(result: PathLossResult, saved: Mapping[str, Path | None]) -> None:
    lines = list(result.notes)
    if result.more_links_needed is not None:
        lines.insert(
            0, _advice(result.intervals["frequency_exponent"], result.precision, result.more_links_needed)
        )
    if files := [f"the {what} in {path}" for what, path in saved.items() if path]:
        lines.append(f"Saved {', '.join(files)}.")
    if lines:
        output.say()
        output.say("\n".join(lines))


def _advice(exponent: Estimate | None, precision: float, more_links: int) -> str:
    known = "The frequency exponent is " + (f"known to ±{exponent.half_width:.2f}" if exponent else "unknown")
    if not more_links:
        return f"{known}, which meets the wanted ±{precision:g}."
    return f"{known}. For ±{precision:g}, measure about {counted(more_links, 'more link')}."
