"""Converting between complex samples and bytes, for SigMF's complex datatypes and for 24-bit integers."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wscore.arrays import Samples


@dataclass(frozen=True)
class Datatype:
    """A sample format with interleaved I and Q, and its SigMF name, such as `cu8` or `cf32_le`.

    An integer of N bits is scaled as (code - zero) / 2^(N-1). Zero is 0 if it is signed, and 2^(N-1) - 0.5 if
    it is unsigned. Floats are not scaled.
    """

    name: str
    part: np.dtype[np.generic]
    """The type of each of I and Q."""
    code_bits: int | None = None
    """N, if the codes use only the low bits of `part`."""

    @property
    def sample_bytes(self) -> int:
        """The size of one complex sample."""
        return 2 * self.part.itemsize

    @property
    def bits(self) -> int | None:
        """The bits in each of I and Q. None for floating point."""
        return None if self.part.kind == "f" else self.code_bits or 8 * self.part.itemsize

    @property
    def _full_scale(self) -> float:
        return 2.0 ** (self.bits - 1) if self.bits else 1.0

    @property
    def _zero(self) -> float:
        return self._full_scale - 0.5 if self.part.kind == "u" else 0.0

    def _codes(self, content: bytes, count: int) -> NDArray[np.generic]:
        return np.frombuffer(content, self.part, count)

    def decode(self, content: bytes) -> Samples:
        """Convert bytes to samples. An incomplete last sample is dropped."""
        stored = self._codes(content, len(content) // self.sample_bytes * 2)
        # In single precision, a weak unsigned 32-bit signal would be lost beside its offset.
        parts: NDArray[np.floating] = stored.astype(
            np.float64 if self.part.itemsize > 2 and self._zero else np.float32
        )
        if self._zero:
            parts -= self._zero
        if self.bits:
            parts *= 1 / self._full_scale
        return parts.astype(np.float32, copy=False).view(np.complex64)

    def encode(self, samples: Samples) -> bytes:
        """Convert samples to bytes. Integers are rounded and clipped."""
        parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        if not self.bits:
            return parts.astype(self.part).tobytes()
        lowest = 0 if self._zero else -self._full_scale
        codes = np.rint(parts.astype(np.float64) * self._full_scale + self._zero)
        return bytes(np.clip(codes, lowest, lowest + 2 * self._full_scale - 1).astype(self.part).tobytes())


class _ThreeByteDatatype(Datatype):
    """Little-endian integers of three bytes, for which NumPy has no type. They are only read."""

    @property
    def sample_bytes(self) -> int:
        return 6

    def _codes(self, content: bytes, count: int) -> NDArray[np.generic]:
        # Each code is read with the byte before it, which the shift then drops while it keeps the sign.
        overlapping: NDArray[np.int32] = np.ndarray(count, self.part, b"\0" + content, strides=3)
        return overlapping >> 8


PACKED_24_BITS: Datatype = _ThreeByteDatatype("ci24_le", np.dtype("<i4"), 24)
"""As in a 24-bit WAV file."""
PADDED_24_BITS = Datatype("ci24_in_32_le", np.dtype("<i4"), 24)
"""24-bit codes in 32-bit integers, as SDRangel writes them."""

DATATYPES = {
    f"c{kind}{bits}{suffix}": Datatype(f"c{kind}{bits}{suffix}", np.dtype(f"{order}{kind}{bits // 8}"))
    for kind, sizes in (("f", (32, 64)), ("i", (8, 16, 32)), ("u", (8, 16, 32)))
    for bits in sizes
    for suffix, order in (("", "<"), ("_le", "<"), ("_be", ">"))
}
"""Every complex datatype, by its SigMF name."""
