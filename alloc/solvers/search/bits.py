"""Compiled primitives: sets of cells as rows of 64-bit words, and a random generator."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

from wscore.arrays import Ints

Function = TypeVar("Function", bound=Callable[..., Any])
Generator: TypeAlias = NDArray[np.uint64]

# Nothing compiled allocates, so reference counts are off: they would cost more than the work itself.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls. Leaving out Python's way in shortens the compile."""
    return register_jitable(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk where that is possible."""
    # Numba would notice a change in the function's own file only. Its cache goes by this name.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    function.__qualname__ += f"_{zlib.crc32(sources):08x}"
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))


def _count_trailing_zeros(_: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(numba.boolean, False))

    return numba.int64(numba.int64), generate


_trailing_zeros = cast(Callable[[int], int], intrinsic(_count_trailing_zeros))


@inner
def word_of_range(word: int, start: int, stop: int) -> int:
    """The bits that the cells from `start` up to `stop` have in one word."""
    low, high = start - 64 * word, stop - 64 * word
    if high <= 0 or low >= 64:
        return 0
    return (-1 << low if low > 0 else -1) & (~(-1 << high) if high < 64 else -1)


@inner
def next_cell(words: Ints, cell: int, flip: int) -> int:
    """The first cell from `cell` on that is in the set, or with `flip` -1, outside it; else -1."""
    word = cell >> 6
    bits = (words[word] ^ flip) & (-1 << (cell & 63))
    while bits == 0:
        word += 1
        if word == words.shape[0]:
            return -1
        bits = words[word] ^ flip
    return 64 * word + _trailing_zeros(bits)


@inner
def draw(generator: Generator, count: int) -> int:
    """A whole number under `count`, from the high bits of Knuth's 64-bit linear congruence."""
    generator[0] = generator[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return int(np.int64(generator[0] >> np.uint64(33)) * count) >> 31
