"""Printing a path-loss fit."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from calibration.pathloss.fitting.estimates import Estimate
from calibration.pathloss.readings import counted
from calibration.pathloss.report import PathLossReport
from wscore.units import format_frequency
from wsradio.cli import output


def print_report(
    report: PathLossReport, document: Mapping[str, Any] | None, saved: Mapping[str, Path | None]
) -> None:
    """Print the `document` if there is one, and otherwise tables. Warnings come last, to be seen."""
    if document is not None:
        output.print_json(document)
    else:
        output.say(_headline(report), "bold")
        output.say()
        _print_terms(report)
        output.say()
        _print_comparisons(report)
        files = [f"the {what} in {path}" for what, path in saved.items() if path]
        lines = [*_precision(report), *report.notes, *[f"Saved {', '.join(files)}."] * bool(files)]
        for line in ["", *lines] if lines else []:
            output.say(line)
    for warning in report.warnings:
        output.warn(warning)


def _headline(report: PathLossReport) -> str:
    exponents = {"distance": report.fit.distance_exponent, "frequency": report.fit.frequency_exponent}
    found = ", ".join(f"{name} exponent {one.value:z.2f}" for name, one in exponents.items() if one)
    aside = [f"{report.rows_censored:,} at the floor"] * bool(report.rows_censored)
    aside += [f"{report.rows_left_out:,} more left out"] * bool(report.rows_left_out)
    readings = counted(report.rows_used, "simulated reading" if report.readings.simulated else "reading")
    return f"{found.capitalize()}, from {readings}" + f" ({', '.join(aside)})" * bool(aside)


def _print_terms(report: PathLossReport) -> None:
    fit, table = report.fit, output.table("Term", ">Fit", ">95% interval", "")

    def add(name: str, estimate: Estimate | None, remark: str, digits: int = 1) -> None:
        if estimate:
            value, low, high = (f"{x:z.{digits}f}" for x in (estimate.value, estimate.low, estimate.high))
            table.add_row(output.printable(name), value, f"{low} to {high}", remark)

    paired = f"from {counted(fit.paired.links, 'link')} read in several bands" if fit.paired else ""
    for name, estimate, remark in (
        ("distance", fit.distance_exponent, ""),
        ("frequency", fit.frequency_exponent, paired),
    ):
        add(f"{name.capitalize()} exponent", estimate, remark, 2)
        if estimate is None:
            table.add_row(f"{name.capitalize()} exponent", "-", "", output.printable(fit.undetermined[name]))
    at = "1 MHz" if fit.frequency_exponent else fit.reference_hz and format_frequency(fit.reference_hz)
    add("Intercept", report.intervals["intercept_db"], "dB at 1 m" + (f" and {at}" if at else ""))
    for name, loss in fit.walls_db.items():
        add(name[:40], loss, "dB each", 2)
    add("Shadowing", fit.sigma_db, "dB, standard deviation")
    add("Carry error", fit.carry_error_db, "dB, predicting a link from its lowest band")
    output.console().print(table)


def _print_comparisons(report: PathLossReport) -> None:
    scored = report.comparisons[0].rms_error_db is not None
    errors = [">RMS error", *[">Bias", ">In range"] * scored]
    table = output.table("Model", ">Distance", ">Frequency", *errors)
    exponents = [
        f"{one.value:z.2f}" if one else "-"
        for one in (report.fit.distance_exponent, report.fit.frequency_exponent)
    ]
    error_db = report.cross_validated_error_db
    table.add_row(
        *(
            ["This fit", *exponents, "-"]
            if error_db is None
            else ["This fit, cross-validated", *exponents, f"{error_db:.1f} dB"]
        )
    )
    for one in report.comparisons:
        figures = (
            [f"{one.rms_error_db:.1f} dB", f"{one.bias_db:+z.1f} dB", f"{one.share_in_range:.0%}"]
            if scored
            else ["-"]
        )
        table.add_row(one.name, f"{one.distance_exponent:.2f}", f"{one.frequency_exponent:.2f}", *figures)
    output.console().print(table)
    if report.readings.frequency_hz is None and report.readings.absolute:
        output.say("Give --frequency to score these models, and to use the fit at other frequencies.")


def _precision(report: PathLossReport) -> list[str]:
    more, paired = report.more_links_needed, report.fit.paired
    if more is None or paired is None:
        return []
    known = f"The frequency exponent is known to ±{paired.exponent.half_width:.2f}"
    if not more:
        return [f"{known}, which meets the wanted ±{report.precision:g}."]
    return [f"{known}. For ±{report.precision:g}, measure about {counted(more, 'more link')}."]
