"""An SDR front end and measurement toolkit for TV white space.

The names of this package are the public API, and `wsradio.api.public` lists them. Its submodules, and the
packages `wscore`, `radio`, `measure`, `calibration` and `alloc`, are internal.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from wsradio.api.public import *  # noqa: F403
else:
    # The API loads on first use, because the command line starts from this package and must start quickly.

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return _import_module("importlib.metadata").version("wsradio")
        if name == "__all__" or not name.startswith("_"):
            public = _import_module("wsradio.api.public")
            if name == "__all__" or name in public.__all__:
                return getattr(public, name)
        raise AttributeError(f"module 'wsradio' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return list(_import_module("wsradio.api.public").__all__)
