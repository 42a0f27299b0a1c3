"""How complex samples are laid out in bytes, under SigMF's names."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wscore.arrays import Samples

_NAME = re.compile(r"c(f32|f64|i32|i16|u32|u16|i8|u8)(_le|_be)?")


@dataclass(frozen=True)
class Datatype:
    name: str
    part: np.dtype[np.generic]
    """The type of each of I and Q."""

    @property
    def sample_bytes(self) -> int:
        return 2 * self.part.itemsize

    @property
    def bits(self) -> int | None:
        return None if self.part.kind == "f" else 8 * self.part.itemsize

    @property
    def _full_scale(self) -> float:
        return 2.0 ** (self.bits - 1) if self.bits else 1.0

    @property
    def _zero(self) -> float:
        return self._full_scale - 0.5 if self.part.kind == "u" else 0.0

    def decode(self, content: bytes) -> Samples:
        stored = np.frombuffer(content, self.part, len(content) // self.sample_bytes * 2)
        # Single precision would lose a quiet 32-bit signal that sits on an offset.
        parts: NDArray[np.floating] = stored.astype(
            np.float64 if self.part.itemsize > 2 and self._zero else np.float32
        )
        if self._zero:
            parts -= self._zero
        if self.bits:
            parts *= 1 / self._full_scale
        return parts.astype(np.float32, copy=False).view(np.complex64)

    def encode(self, samples: Samples) -> bytes:
        parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        if not self.bits:
            return parts.astype(self.part).tobytes()
        lowest = 0 if self._zero else -self._full_scale
        codes = np.rint(parts.astype(np.float64) * self._full_scale + self._zero)
        return bytes(np.clip(codes, lowest, lowest + 2 * self._full_scale - 1).astype(self.part).tobytes())


def find_datatype(name: str) -> Datatype | None:
    """The complex datatype of that name, such as `cu8` or `cf32_le`."""
    match = _NAME.fullmatch(name.strip().lower())
    if not match:
        return None
    order = ">" if match[2] == "_be" else "<"
    return Datatype(match[0], np.dtype(f"{order}{match[1][0]}{int(match[1][1:]) // 8}"))
