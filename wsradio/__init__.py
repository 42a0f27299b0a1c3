"""An SDR front end and measurement toolkit for TV white space.

Each command of the `wsradio` program is a function here, and `help(wsradio.sense)` describes one of them.
`dir(wsradio)` is the public API. The submodules, and the packages `wscore`, `radio`, `measure`, `calibration`
and `alloc`, are internal.
"""

from importlib import import_module as _import_module
from types import FunctionType as _FunctionType
from typing import TYPE_CHECKING

from wsradio.shadowing import check_not_shadowed as _check_not_shadowed

# This comes before the first import of the other packages, which would run the user's file.
_check_not_shadowed()

from wscore.results import set_plotter as _set_plotter  # noqa: E402

_set_plotter(lambda result, path: _import_module("wsradio.plots.figure").plot_result(result, path))

if TYPE_CHECKING:
    from wsradio.api.public import *  # noqa: F403
else:
    # The API loads on first use, because the command line starts from this package and must start quickly.

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return _import_module("importlib.metadata").version("wsradio")
        if name == "__all__":
            return __dir__()
        if name.startswith("_") or name not in __dir__():
            raise AttributeError(f"module 'wsradio' has no attribute '{name}'")
        member = getattr(_import_module("wsradio.api.public"), name)
        if isinstance(member, _FunctionType):
            member = _import_module("wsradio.api.signatures").checked(member)
            # Pickle, and so a process pool, finds a function by this name.
            member.__module__ = __name__
        return globals().setdefault(name, member)

    def __dir__() -> list[str]:
        return list(_import_module("wsradio.api.public").__all__)
