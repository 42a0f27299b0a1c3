"""From tables to a report: read, fit, check."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from calibration.pathloss.files.loading import Source, open_source, read_sources
from calibration.pathloss.files.settings import Settings
from calibration.pathloss.fitting.checks import check, unphysical_distance
from calibration.pathloss.fitting.fit import Fit, explain_failure, fit_readings
from calibration.pathloss.fitting.references import compare
from calibration.pathloss.readings import Readings, Remarks
from calibration.pathloss.report import PathLossReport
from wscore.errors import InputError
from wscore.files.text import FilePath

_MAX_OTHER_COLUMNS = 9
_MAX_OTHER_ROWS = 200_000


def calibrate(files: Sequence[tuple[FilePath, Settings]], precision: float) -> PathLossReport:
    remarks = Remarks()
    sources = [open_source(path, settings, remarks) for path, settings in files]
    readings = read_sources(sources, remarks)
    for source in sources:
        _report_other_columns(source, remarks)
    # The text of a long table takes as much memory as the fit will.
    del sources, source
    paths = [str(path) for path, _ in files]
    names = ", ".join(paths)
    if readings.censored.all():
        raise InputError(f"{names}: every reading is at or under the floor", "Check --floor and its sign.")
    fit = fit_readings(readings)
    if not fit.distance_exponent and not fit.frequency_exponent:
        fix = "Add readings at other distances, or of the same links at other frequencies."
        if np.isnan(readings.distance_m).all():
            fix += " If the table has distances, name them with --distance-column."
        raise InputError(
            f"{names}: {explain_failure(fit, readings)}", " ".join([fix, *map(str, remarks.left_out)])
        )
    _remark_on_fit(readings, fit, remarks)
    warnings = [*check(readings, fit), *remarks.warnings, *map(str, remarks.left_out)]
    return PathLossReport(
        readings,
        fit,
        compare(readings),
        precision,
        tuple(remarks.left_out),
        _briefly(warnings, paths),
        _briefly(remarks.notes, paths),
    )


def _briefly(remarks: list[str], paths: list[str]) -> tuple[str, ...]:
    """Each remark once. One about a file goes by the file's name, unless another file has that name too."""
    names = [Path(path).name for path in paths]
    brief = {path: name for path, name in zip(paths, names, strict=True) if names.count(name) == 1}

    def shortened(remark: str) -> str:
        path = next((path for path in brief if remark.startswith(f"{path}: ")), None)
        return remark if path is None else brief[path] + remark.removeprefix(path)

    return tuple(dict.fromkeys(map(shortened, remarks)))


def _report_other_columns(source: Source, remarks: Remarks) -> None:
    """Say which of several columns was fitted, and what each of the others would have given."""
    if not source.roles.others:
        return
    path, first = source.table.path, source.roles.series[0]
    exponents: dict[str, float] = {}
    if len(source.table) <= _MAX_OTHER_ROWS:
        for label, readings in islice(source.other_readings(), _MAX_OTHER_COLUMNS):
            if not readings.censored.all() and (found := fit_readings(readings).distance_exponent):
                exponents[label] = found.value
    listed = ", ".join(f"{label} {value:.2f}" for label, value in exponents.items())
    if len(exponents) > 3:
        listed = f"{min(exponents.values()):.2f} to {max(exponents.values()):.2f}"
    option = "--loss-column" if first.is_loss else "--rssi-column"
    remarks.warnings.append(
        f"{path}: fitted {first.column.label}, the first of {len(source.roles.others) + 1} columns of "
        f"readings. Choose another with {option}."
        + f" The others' distance exponents: {listed}."
        * bool(listed)
    )
    for label, value in exponents.items():
        if fault := unphysical_distance(value):
            remarks.warnings.append(f"{path}: {label} gives an unphysical fit: {fault}.")


def _remark_on_fit(readings: Readings, fit: Fit, remarks: Remarks) -> None:
    if unmet := [f"'{name}'" for name, counts in readings.walls.items() if not counts.any()]:
        remarks.notes.append(f"Always 0, so not fitted: {', '.join(unmet)}.")
    if fit.frequency_exponent and not readings.absolute:
        remarks.warnings.append(
            "The frequency exponent assumes that the power sent and the receiver's gain are the same in all "
            "bands. Calibrate the radios, or count their differences into --antenna-gain."
        )
    if fit.intercept_db and not readings.absolute:
        remarks.warnings.append(
            "The intercept is unknown: it needs levels in dBm and the power that was sent (--tx-power). "
            "The rest of the fit holds if that power never changed."
        )
    if fit.law and (unplaced := int(np.isnan(readings.distance_m).sum())):
        remarks.warnings.append(
            f"Readings with no distance ({unplaced:,}) count only towards the frequency exponent."
        )
    if fit.carry_error_db and readings.labels is None:
        remarks.notes.append("Readings with the same distance and walls were taken to be of one link.")
    if fit.frequency_exponent and not readings.antennas_corrected:
        (remarks.warnings if fit.paired and not readings.simulated else remarks.notes).append(
            "Antenna gain was taken as equal in all bands: each dB that it rises in an octave takes 0.33 off "
            "the frequency exponent. Correct it with --antenna-gain."
        )
    elif fit.frequency_exponent:
        remarks.notes.append("The losses are corrected for antenna gain.")
