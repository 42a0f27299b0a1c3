"""Samples in memory, played back as a recording of them would be."""

import io
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import pairwise
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
from numpy.typing import NDArray

from radio.capture import Capture, Tuning
from radio.interface import STREAM_BLOCK_SAMPLES
from radio.recordings.datatypes import Datatype
from radio.recordings.playback import (
    MAX_AMPLITUDE,
    Recording,
    RecordingRadio,
    RecordingSegment,
    check_recorded_tuning,
)
from wscore.arrays import Samples
from wscore.errors import InputError

SOURCE_NAME = "samples in memory"
_CF32 = Datatype("cf32", np.dtype(np.float32))


class MemoryRadio(RecordingRadio):
    """Plays a `Capture`, with its tuning, time, calibration, gaps, bits and clipping.

    The samples may have any complex type and any layout. They are never changed, or copied as a whole.
    """

    def __init__(self, capture: Capture) -> None:
        check_recorded_tuning(capture.frequency_hz, capture.sample_rate_hz)
        samples = checked_samples(capture.samples)
        recording = Recording(
            Path(SOURCE_NAME),
            _CF32,
            _segments(capture),
            lambda: nullcontext(cast(IO[bytes], _SampleFile(samples))),
            bits=capture.bits,
            usable_fraction=capture.usable_fraction,
            simulated=capture.simulated,
        )
        super().__init__(recording)
        # Clipping is found block by block, which places it in time. But samples that were scaled or filtered
        # since they were taken no longer show it, and then the capture's own figure holds for every block.
        self._hidden_clipping = 0.0
        if capture.clipped_fraction:
            found = sum(self._clipped_fraction(block) * len(block) for block in _blocks(samples))
            if found < capture.clipped_fraction * len(samples) / 2:
                self._hidden_clipping = capture.clipped_fraction

    def _clipped_fraction(self, samples: Samples) -> float:
        return max(super()._clipped_fraction(samples), self._hidden_clipping)


class _SampleFile(io.RawIOBase):
    """An array that reads as a file of single-precision samples. Offsets and sizes are whole samples."""

    def __init__(self, samples: NDArray[Any]) -> None:
        self._samples, self._index = samples, 0

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        self._index = offset // _CF32.sample_bytes
        return offset

    def read(self, size: int = -1, /) -> bytes:
        start, self._index = self._index, self._index + size // _CF32.sample_bytes
        return self._samples[start : self._index].astype(np.complex64, copy=False).tobytes()


def checked_samples(given: object) -> NDArray[Any]:
    """Return I/Q samples as an array. Refuse all but one row of finite complex numbers."""
    samples = np.asarray(given)
    if not samples.size:
        raise InputError("the array of samples is empty", "Give complex I/Q samples.")
    if samples.dtype.kind != "c":
        in_columns = samples.ndim == 2 and samples.shape[1] == 2
        joined = "x[:, 0] + 1j * x[:, 1]" if in_columns else "x[0::2] + 1j * x[1::2]"
        fix = f"Give complex I/Q samples. If these are I and Q, join them: {joined}."
        raise InputError(f"the samples are {samples.dtype}, and not complex", fix)
    if samples.ndim != 1:
        cause = f"the samples have the shape {samples.shape}, and must have one dimension"
        raise InputError(cause, "Give one row or column of them, such as x[0] or x[:, 0].")
    for number, block in enumerate(_blocks(samples)):
        if not (valid := np.abs(block.view(np.float32)) < MAX_AMPLITUDE).all():
            index = number * STREAM_BLOCK_SAMPLES + int(valid.argmin()) // 2
            cause = f"sample {index:,} is NaN, infinite or larger than {MAX_AMPLITUDE:g}"
            raise InputError(cause, "Cut that part out, or scale the samples so that full scale is 1.")
    return samples


def _blocks(samples: NDArray[Any]) -> Iterator[Samples]:
    for start in range(0, len(samples), STREAM_BLOCK_SAMPLES):
        with np.errstate(over="ignore"):
            block = np.ascontiguousarray(samples[start : start + STREAM_BLOCK_SAMPLES], np.complex64)
        yield block


def _segments(capture: Capture) -> tuple[RecordingSegment, ...]:
    """One segment for each run of samples between gaps."""
    count, rate_hz = len(capture.samples), float(capture.sample_rate_hz)
    tuning = Tuning(float(capture.frequency_hz), rate_hz, capture.gain_db)
    # A slice of a capture's samples may leave gaps beyond its end.
    lost_at: dict[int, int | None] = {0: 0}
    lost_at |= {gap.index: gap.lost_samples for gap in capture.gaps if 0 < gap.index < count}
    segments, lost = [], 0
    for start, stop in pairwise([*sorted(lost_at), count]):
        lost += lost_at[start] or 0
        time_utc = capture.delayed((start + lost) / rate_hz).time_utc
        offset_bytes = start * _CF32.sample_bytes
        segments.append(
            RecordingSegment(
                tuning, offset_bytes, stop - start, lost_at[start], time_utc, capture.calibration
            )
        )
    return tuple(segments)
