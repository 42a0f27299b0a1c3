"""Cutting a stream into frames of one length, none of which spans a gap."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from scipy import fft

from measure.findings import SHORTEST_DWELL_S
from radio.capture import Capture
from wscore.arrays import Samples

LONGEST_FRAME_S = 0.055
"""A carrier is not trusted to hold its phase for longer. More frames add in power."""
_MOST_SAMPLES = 1_300_000
"""This bounds the memory. Over 26 MS/s it shortens the frames."""
_FEWEST_SAMPLES = 256


def frame_size(duration_s: float, rate_hz: float) -> int:
    """The length of the fewest equal frames that fill a dwell."""
    total = max(round(duration_s * rate_hz), 1)
    # Over a long run, the heap fragments to several times what the frames need.
    most = _MOST_SAMPLES if total < 32 * _MOST_SAMPLES else _MOST_SAMPLES // 2
    return total // math.ceil(total / max(min(LONGEST_FRAME_S * rate_hz, most), _FEWEST_SAMPLES))


def cut_frames(blocks: Iterable[Capture], wanted: int, rate_hz: float) -> Iterator[Samples]:
    """Frames of about `wanted` samples, or shorter ones if gaps break the first stretch of that length."""
    size = 0
    runs: list[list[Samples]] = [[]]
    for block in blocks:
        if block.gaps and block.gaps[0].index == 0:
            runs.append([])
        for number, piece in enumerate(block.unbroken_runs()):
            if number:
                runs.append([])
            runs[-1].append(piece)
        if not size and sum(map(_length, runs)) >= wanted:
            size = _best_size(runs, wanted, rate_hz)
        if size:
            yield from _take(runs, size)
    if not size and (size := _best_size(runs, wanted, rate_hz)):
        yield from _take(runs, size)


def _length(run: list[Samples]) -> int:
    return sum(map(len, run))


def _best_size(runs: list[list[Samples]], wanted: int, rate_hz: float) -> int:
    """Sensitivity grows as the length of the frames and as the root of their number. Zero if none will do."""
    lengths = np.array([_length(run) for run in runs])
    shortest = max(_FEWEST_SAMPLES, SHORTEST_DWELL_S * rate_hz)
    sizes = {fft.prev_fast_len(min(int(length), wanted)) for length in lengths[lengths >= shortest]}
    usable = sorted(size for size in sizes if size >= _FEWEST_SAMPLES)
    if not usable and lengths.sum() >= _MOST_SAMPLES:
        del runs[:-1]
    return max(usable, key=lambda size: size * math.sqrt(np.sum(lengths // size)), default=0)


def _take(runs: list[list[Samples]], size: int) -> Iterator[Samples]:
    """Remove every whole frame from `runs`. Only the last run can still grow, so only its rest is kept."""
    for run in runs:
        if _length(run) >= size:
            joined = np.concatenate(run) if len(run) > 1 else np.ascontiguousarray(run[0])
            whole = len(joined) - len(joined) % size
            run[:] = [joined[whole:].copy()] if whole < len(joined) else []
            yield from joined[:whole].reshape(-1, size)
    del runs[:-1]
