"""Loading C libraries, and hearing what they print."""

import ctypes
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from ctypes.util import find_library

_HOMEBREW_FOLDERS = ("/opt/homebrew/lib", "/usr/local/lib")


def load_first(names: Iterable[str]) -> ctypes.CDLL:
    failures = []
    for name in names:
        try:
            return ctypes.CDLL(name)
        except OSError as error:
            failures.append(error)
    raise failures[0] if failures else OSError("there is no build for this computer")


def load_system(name: str, *versions: str) -> ctypes.CDLL:
    def names() -> Iterator[str]:
        yield from (f"lib{name}.so.{version}" for version in versions)
        yield from (f"{folder}/lib{name}.dylib" for folder in _HOMEBREW_FOLDERS)
        # This comes last because it starts other programs.
        yield from filter(None, map(find_library, (name, f"lib{name}")))

    return load_first(names())


def printed_by(action: Callable[[], object]) -> str:
    """Run `action`, and return what C code wrote to standard error meanwhile."""
    with tempfile.TemporaryFile() as capture:
        saved = os.dup(2)
        os.dup2(capture.fileno(), 2)
        try:
            action()
        finally:
            os.dup2(saved, 2)
            os.close(saved)
        capture.seek(0)
        return capture.read().decode(errors="replace")
