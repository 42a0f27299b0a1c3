"""Checking, before long work starts, that its results can be saved."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from wscore.arguments import check_range
from wscore.errors import FileError
from wscore.files.output import check_writable
from wscore.files.text import FilePath

# Only the ending says what a file is to a spreadsheet or an editor, and we write none of these.
_NEVER_WRITTEN = (".toml", ".yaml", ".yml", ".xlsx", ".xls", ".gz", ".zip")


def check_outputs(inputs: Iterable[object], *outputs: FilePath | None, plot: FilePath | None = None) -> None:
    """No output may replace another, or any of `inputs` that names a file."""
    files = [given for given in inputs if isinstance(given, str | PathLike)]
    taken: set[Path] = set()
    for path in (*outputs, plot):
        if path is not None:
            check_writable(path, *files)
            if (suffix := Path(path).suffix.lower()) in _NEVER_WRITTEN:
                fix = "End the name in .json, or in .csv for a table."
                raise FileError(path, f"wsradio does not write {suffix} files", fix)
            if Path(path).resolve() in taken:
                raise FileError(path, "two outputs have this name", "Give each its own.")
            taken.add(Path(path).resolve())
    if plot is not None:
        from wsradio.plots.figure import check_plot_path

        check_plot_path(plot)


def check_frequency(option: str, frequency_hz: float | None) -> None:
    check_range(option, frequency_hz, 3e3, 1e12, "Hz")


def check_tuning(
    *, frequency_hz: float | None = None, sample_rate_hz: float | None = None, gain_db: float | None = None
) -> None:
    check_frequency("--frequency", frequency_hz)
    check_range("--rate", sample_rate_hz, 3e3, 1e10, "Hz")
    check_range("--gain", gain_db, -1000, 1000, "dB")
