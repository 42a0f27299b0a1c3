"""Getting pyrtlsdr to run on the librtlsdr of our choice. A process can choose once."""

import ctypes
import os
import sys
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any, cast

from radio.drivers import fixes
from radio.drivers.faults import DeviceError, Trouble
from radio.drivers.native import load_first, load_system

LIBRARY_VARIABLE = "WSRADIO_LIBRTLSDR"
# pyrtlsdr binds these as it is imported, and only one fork has them. We use none.
_OPTIONAL = ("rtlsdr_set_dithering", "rtlsdr_set_gpio_", "rtlsdr_get_gpio_")


@dataclass(frozen=True)
class Library:
    path: str
    calls: Any
    """The C functions, as pyrtlsdr has declared them."""
    pyrtlsdr: ModuleType

    def knows(self, product: str) -> bool:
        """No call tells the version, but a library that treats a dongle specially holds its USB name."""
        return product.encode() in Path(self.path).read_bytes()


class _Completed(ctypes.CDLL):
    def __getattr__(self, name: str) -> Any:
        try:
            return super().__getattr__(name)
        except AttributeError:
            if name.startswith(_OPTIONAL):
                return lambda *_: 0
            raise


def library_choices() -> list[str]:
    """What to try, in order: `bundled`, `system`, or paths."""
    chosen = [choice for choice in os.environ.get(LIBRARY_VARIABLE, "").split(os.pathsep) if choice]
    return chosen or ["bundled", "system"]


def load_library(choice: str) -> Library:
    try:
        loaded = _load(choice)
        completed = _Completed(loaded._name, handle=loaded._handle)
        # pyrtlsdr takes whatever this module offers, before it looks anywhere else.
        sys.modules["pyrtlsdrlib"] = cast(ModuleType, SimpleNamespace(load_librtlsdr=lambda: completed))
        os.environ.pop("RTLSDR_CLIENT_MODE", None)
        return Library(_path_of(loaded), completed, import_module("rtlsdr.rtlsdr"))
    except (ImportError, OSError, AttributeError) as error:
        fix = fixes.install("rtl-sdr", "librtlsdr")
        if choice not in ("bundled", "system"):
            fix = f"Correct or unset {LIBRARY_VARIABLE}."
        elif isinstance(error, ImportError) and error.name == "rtlsdr":
            fix = "Install it: pip install 'pyrtlsdr[lib]'"
        cause = f"needs librtlsdr, which did not load ({error})"
        raise DeviceError(cause, fix, Trouble.MISSING_LIBRARY) from None


def _load(choice: str) -> ctypes.CDLL:
    if choice == "bundled":
        return load_first(str(path) for path in import_module("pyrtlsdrlib").get_library_files())
    if choice == "system":
        # Only releases that know the Blog V4 were ever numbered 2.
        return load_system("rtlsdr", "2", "0")
    return ctypes.CDLL(choice)


def _path_of(library: ctypes.CDLL) -> str:
    """Where the loader found a library that was asked for by its bare name."""
    if Path(library._name).is_absolute():
        return library._name
    found = (ctypes.c_char_p * 4)()
    ctypes.CDLL(None).dladdr(ctypes.cast(library.rtlsdr_open, ctypes.c_void_p), found)
    return os.fsdecode(found[0] or library._name)
