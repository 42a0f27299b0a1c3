"""Checks of arguments that several commands share. They run before any radio is opened or work is done."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from wscore.arguments import (
    GAIN_RANGE_DB,
    SAMPLE_RATE_RANGE_HZ,
    TUNING_RANGE_HZ,
    check_range,
    parameter,
    refuse_given,
)
from wscore.errors import FileError
from wscore.files.output import check_writable, warn_if_misnamed
from wscore.files.text import FilePath

# Other programs would take a file with one of these endings to be in that format, and we write none of them.
_NEVER_WRITTEN = (".toml", ".yaml", ".yml", ".xls", ".gz", ".zip")
_PLOT_FORMATS = ("png", "svg", "pdf")


def check_outputs(inputs: Iterable[object], *outputs: FilePath | None, plot: FilePath | None = None) -> None:
    """Refuse an output that cannot be written, or would replace another output or a file among `inputs`."""
    files = [given for given in inputs if isinstance(given, str | PathLike)]
    taken: set[Path] = set()
    for path in (*outputs, plot):
        if path is not None:
            check_writable(path, *files)
            if (suffix := Path(path).suffix.lower()) in _NEVER_WRITTEN:
                fix = "End the name in .json, or in .csv or .xlsx for a table."
                raise FileError(path, f"wsradio does not write {suffix} files", fix)
            if Path(path).resolve() in taken:
                raise FileError(path, "two outputs have this name", "Give each its own.")
            taken.add(Path(path).resolve())
    if plot is not None:
        check_plot_path(plot)


def check_csv_names(*outputs: FilePath | None) -> None:
    """Check the names of outputs that are always CSV: refuse a workbook, and warn of any other format."""
    for path in filter(None, outputs):
        if Path(path).suffix.lower() == ".xlsx":
            raise FileError(path, "this output is always CSV, and never a workbook", "End the name in .csv.")
        warn_if_misnamed(path, "CSV", "End the name in .csv.")


def check_plot_path(path: FilePath) -> str:
    """Refuse a path that a plot cannot be saved to, and return the plot's file format."""
    file_format = Path(path).suffix.lower().lstrip(".")
    if file_format not in _PLOT_FORMATS:
        raise FileError(path, "a plot cannot be saved in this format", "End the name in .png, .svg or .pdf.")
    check_writable(path)
    return file_format


def check_tuning(
    *, frequency_hz: float | None = None, sample_rate_hz: float | None = None, gain_db: float | None = None
) -> None:
    """Refuse settings that no radio takes. The radio checks its own limits when it is open."""
    check_range(parameter("frequency_hz"), frequency_hz, *TUNING_RANGE_HZ, "Hz")
    check_range(parameter("sample_rate_hz"), sample_rate_hz, *SAMPLE_RATE_RANGE_HZ, "Hz")
    check_range(parameter("gain_db"), gain_db, *GAIN_RANGE_DB, "dB")


def refuse_unused(needed: str, fix: str = "Leave it out.", /, **given: object) -> None:
    """Refuse any of these keyword arguments that was given, because they apply only with `needed`."""
    refuse_given({parameter(keyword): value for keyword, value in given.items()}, needed, fix)
