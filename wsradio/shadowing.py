"""Detecting a user's module that has the name of one of our top-level packages, and so hides it."""

import sys
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("wscore", "radio", "measure", "calibration", "alloc")


def check_not_shadowed() -> None:
    """Raise `ImportError` if Python would import another file in place of one of `PACKAGES`.

    Nothing is imported to find out. Our packages lie beside `wsradio`, however it was installed.
    """
    for name in PACKAGES:
        if name in sys.modules:
            origin = getattr(sys.modules[name], "__file__", None)
        else:
            origin = spec.origin if (spec := find_spec(name)) else None
        ours = Path(__file__).parent.parent / name / "__init__.py"
        # A folder with no `__init__.py` has no origin, and Python takes our package before it.
        if origin and Path(origin).resolve().parent != ours.resolve().parent:
            theirs = Path(origin).parent if Path(origin).stem == "__init__" else Path(origin)
            raise ImportError(
                f"{theirs} hides the package '{name}', which is part of wsradio. "
                f"Rename it, for example to my_{theirs.name}, and start Python again.",
                name=name,
                path=origin,
            )
