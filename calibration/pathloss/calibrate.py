"""From tables to a path-loss result."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from calibration.pathloss.columns import Settings
from calibration.pathloss.diagnostics import check, unphysical_distance
from calibration.pathloss.fit import Fit, explain_failure, fit_readings
from calibration.pathloss.model import PathLossModel
from calibration.pathloss.readings import LeftOut, Readings, Remarks
from calibration.pathloss.references import Comparison, compare
from calibration.pathloss.regression import CONFIDENCE, Estimate
from calibration.pathloss.tables import Source, open_source, read_sources
from wscore.arrays import Floats
from wscore.errors import InputError
from wscore.files.text import FilePath
from wscore.results import Result

DEFAULT_PRECISION = 0.2


@dataclass(frozen=True)
class PathLossResult(Result):
    """`model` has the fitted values, and the other fields say how far to trust them."""

    model: PathLossModel
    intervals: dict[str, Estimate | None]
    """By the name of the model's field: its `value`, `standard_error`, and 95% interval `low` to `high`."""
    wall_intervals: dict[str, Estimate]
    """The same for each kind of wall."""
    undetermined: dict[str, str]
    """Why `distance_exponent` or `frequency_exponent` is None."""
    cross_validated_error_db: float | None
    comparisons: tuple[Comparison, ...]
    """How free space and ITU-R P.1238 do on the same readings."""
    paired_links: int
    """The links whose readings at several frequencies gave the frequency exponent."""
    precision: float
    more_links_needed: int | None
    """To know the frequency exponent to ±`precision`. None without paired readings."""
    rows_used: int
    """Censored readings included."""
    rows_censored: int
    left_out: tuple[LeftOut, ...]
    notes: tuple[str, ...]
    """How the tables were read, for the record. Whatever may call for action is in `warnings`."""

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.model.warnings

    @property
    def simulated(self) -> bool:
        return self.model.simulated

    @property
    def rows_left_out(self) -> int:
        return sum(left.rows for left in self.left_out)

    def _document(self) -> dict[str, Any]:
        def ends(estimate: Estimate | None) -> list[float] | None:
            return [estimate.low, estimate.high] if estimate else None

        return self.model.model_dump(mode="json", exclude={"version"}) | {
            "confidence": CONFIDENCE,
            "intervals": {name: ends(estimate) for name, estimate in self.intervals.items()}
            | {"wall_loss_db": {name: ends(loss) for name, loss in self.wall_intervals.items()}},
            "undetermined": dict(self.undetermined),
            "cross_validated_error_db": self.cross_validated_error_db,
            "comparisons": [asdict(comparison) for comparison in self.comparisons],
            "paired_links": self.paired_links,
            "precision": self.precision,
            "more_links_needed": self.more_links_needed,
            "rows_used": self.rows_used,
            "rows_censored": self.rows_censored,
            "rows_left_out": self.rows_left_out,
            "left_out": [asdict(left) for left in self.left_out],
            "notes": self.notes,
        }


_MAX_OTHER_COLUMNS = 9
_MAX_OTHER_ROWS = 200_000


@dataclass(frozen=True, eq=False)
class Analysis:
    """A result, and what lies behind it."""

    readings: Readings
    fit: Fit
    result: PathLossResult


def calibrate(files: Sequence[tuple[FilePath, Settings]], precision: float) -> Analysis:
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
    try:
        model = model_of(readings, fit, _briefly(warnings, paths))
    except InputError as error:
        cause = f"{names}: the fit is beyond anything physical ({error.cause})"
        raise InputError(cause, "Check the columns and their units.") from None
    result = PathLossResult(
        model=model,
        intervals=intervals_of(readings, fit),
        wall_intervals=fit.walls_db,
        undetermined={f"{name}_exponent": reason for name, reason in fit.undetermined.items()},
        cross_validated_error_db=fit.law.cross_validated_db if fit.law else None,
        comparisons=compare(readings),
        paired_links=fit.paired.links if fit.paired else 0,
        precision=precision,
        more_links_needed=fit.paired.more_links_needed(precision) if fit.paired else None,
        rows_used=len(readings),
        rows_censored=int(readings.censored.sum()),
        left_out=tuple(remarks.left_out),
        notes=_briefly(remarks.notes, paths),
    )
    return Analysis(readings, fit, result)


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
    for series in source.roles.others[:_MAX_OTHER_COLUMNS] if len(source.table) <= _MAX_OTHER_ROWS else ():
        # A fault in a column that is not fitted is no reason to refuse the one that is.
        with suppress(InputError):
            readings = source.read(series, Remarks())
            if not readings.censored.all() and (found := fit_readings(readings).distance_exponent):
                exponents[series.column.label] = found.value
    listed = ", ".join(f"{label} {value:.2f}" for label, value in exponents.items())
    if len(exponents) > 3:
        listed = f"{min(exponents.values()):.2f} to {max(exponents.values()):.2f}"
    option = "--loss-column" if first.is_loss else "--rssi-column"
    warning = f"{path}: fitted {first.column.label}, the first of {len(source.roles.others) + 1} columns of "
    warning += f"readings. Choose another with {option}."
    remarks.warnings.append(f"{warning} The others' distance exponents: {listed}." if listed else warning)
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


def intervals_of(readings: Readings, fit: Fit) -> dict[str, Estimate | None]:
    """By the names of the model's fields, walls apart."""
    return {
        "distance_exponent": fit.distance_exponent,
        "frequency_exponent": fit.frequency_exponent,
        "intercept_db": fit.intercept_db if readings.absolute else None,
        "sigma_db": fit.sigma_db,
        "carry_error_db": fit.carry_error_db,
    }


def model_of(readings: Readings, fit: Fit, warnings: tuple[str, ...]) -> PathLossModel:
    distance, frequency = fit.distance_exponent, fit.frequency_exponent
    return PathLossModel(
        distance_exponent=_value(distance),
        distance_exponent_error=distance.standard_error if distance else None,
        frequency_exponent=_value(frequency),
        frequency_exponent_error=frequency.standard_error if frequency else None,
        intercept_db=_value(intervals_of(readings, fit)["intercept_db"]),
        wall_loss_db={name: loss.value for name, loss in fit.walls_db.items()},
        sigma_db=_value(fit.sigma_db),
        carry_error_db=_value(fit.carry_error_db),
        frequency_mhz=fit.reference_hz and fit.reference_hz / 1e6,
        frequency_range_mhz=None if readings.frequency_hz is None else _range(readings.frequency_hz / 1e6),
        distance_range_m=_range(readings.distance_m),
        simulated=readings.simulated,
        warnings=warnings,
    )


def _value(estimate: Estimate | None) -> float | None:
    return estimate.value if estimate else None


def _range(values: Floats) -> tuple[float, float] | None:
    return None if np.isnan(values).all() else (float(np.nanmin(values)), float(np.nanmax(values)))
