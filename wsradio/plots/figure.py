"""The look that all plots share, and saving them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure

from wscore.errors import FileError
from wscore.files.output import check_writable, open_atomic
from wscore.files.text import FilePath

# Okabe and Ito's colours, which stay apart under colour blindness.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
SKY, PURPLE, GREY, INK = "#56b4e9", "#cc79a7", "#999999", "#222222"
_FORMATS = ("png", "svg", "pdf")


def check_plot_path(path: FilePath) -> str:
    """Refuse, before the work starts, a plot that could not be saved. Returns its format."""
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in _FORMATS:
        raise FileError(path, "not a kind of picture that we draw", "End the name in .png, .svg or .pdf.")
    check_writable(path)
    return kind


@contextmanager
def drawing(path: FilePath, width_in: float = 10.0, height_in: float = 5.0) -> Iterator[Figure]:
    """A figure that is saved to `path` when the block ends."""
    kind = check_plot_path(path)
    with mpl.rc_context():
        mpl.rc("font", size=9.5)
        mpl.rc("text", parse_math=False)  # A dollar sign in a user's label is not TeX.
        mpl.rc("axes", grid=True, axisbelow=True, titlelocation="left", titleweight="bold")
        mpl.rc("axes.spines", top=False, right=False)
        mpl.rc("axes.formatter", useoffset=False)
        mpl.rc("grid", color="#e6e6e6", linewidth=0.6)
        mpl.rc("legend", frameon=False)
        figure = Figure(figsize=(width_in, height_in), dpi=120, layout="constrained")
        yield figure
        with open_atomic(path) as stream:
            figure.savefig(stream, format=kind)
