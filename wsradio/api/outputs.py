"""Checking, before long work starts, that its results can be saved."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from wscore.errors import FileError
from wscore.files.output import check_writable
from wscore.files.text import FilePath


def check_outputs(inputs: Iterable[object], *outputs: FilePath | None, plot: FilePath | None = None) -> None:
    """No output may replace another, or any of `inputs` that names a file."""
    files = [given for given in inputs if isinstance(given, str | PathLike)]
    taken: set[Path] = set()
    for path in (*outputs, plot):
        if path is not None:
            check_writable(path, *files)
            if Path(path).resolve() in taken:
                raise FileError(path, "two outputs have this name", "Give each its own.")
            taken.add(Path(path).resolve())
    if plot is not None:
        from wsradio.plots.figure import check_plot_path

        check_plot_path(plot)
