"""The style that all plots share, saving them, and finding the plot of a result."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from io import BytesIO
from typing import Any

import matplotlib as mpl
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure

from wscore.files.output import open_atomic
from wscore.files.text import FilePath
from wscore.results import Result
from wsradio.api.checks import check_plot_path

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
SKY, PURPLE, GREY, INK = "#56b4e9", "#cc79a7", "#999999", "#222222"

_STYLE: Any = {
    "font.size": 9.5,
    "text.parse_math": False,  # A dollar sign in a user's label is not TeX.
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
}
# By name, so that drawing one result does not import the packages of all the others.
_MODULES = {
    "Allocation": "allocation",
    "DemoResult": "demo",
    "DesignResult": "design",
    "ExtrapolateResult": "extrapolation",
    "MaskResult": "mask",
    "PathLossResult": "pathloss",
    "PlanSiteResult": "site_plan",
    "RssiResult": "rssi",
    "SenseResult": "sense",
}


class StyledFigure(Figure):
    """A figure that keeps our style whenever it is drawn, and shows in a notebook without pyplot."""

    def draw(self, renderer: RendererBase) -> None:
        # Ticks and their labels are made only now.
        with mpl.rc_context(_STYLE):
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        image = BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


@contextmanager
def drawing(path: FilePath | None, width_in: float = 10.0, height_in: float = 5.0) -> Iterator[Figure]:
    """Yield a new figure in our style, and save it to `path`, if there is one, when the block ends."""
    file_format = None if path is None else check_plot_path(path)
    with mpl.rc_context(_STYLE):
        figure = StyledFigure(figsize=(width_in, height_in), dpi=120, layout="constrained")
        yield figure
        if path is not None:
            with open_atomic(path) as stream:
                figure.savefig(stream, format=file_format)


def plot_result(result: Result, path: FilePath | None) -> Figure:
    """Draw a result on a new figure. This is what `result.plot(path)` runs."""
    module = next(_MODULES[cls.__name__] for cls in type(result).__mro__ if cls.__name__ in _MODULES)
    with drawing(path) as figure:
        import_module(f"wsradio.plots.{module}").draw(figure, result)
    return figure
