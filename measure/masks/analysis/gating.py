"""Finding when a transmitter is on, in constant memory."""

from collections.abc import Iterable, Iterator

import numpy as np

from radio.capture import Capture
from wscore.arrays import Floats, Samples, to_db_array
from wscore.units import from_db, to_db

_LOWEST_DB, _HIGHEST_DB = -300, 260
_THRESHOLDS_UNDER_BURSTS_DB = range(12, 61, 3)
_VALLEY_HALF_WIDTH_DB = 6
_SHORTEST_SLOT_S = 5e-6
_SAMPLES_OF_SIGNAL_IN_SLOT = 32


def slot_samples(sample_rate_hz: float, width_hz: float) -> int:
    """A stretch just long enough for the power of a signal that fills the channel to be steady."""
    slot_s = max(_SHORTEST_SLOT_S, _SAMPLES_OF_SIGNAL_IN_SLOT / min(width_hz, sample_rate_hz))
    return min(round(slot_s * sample_rate_hz), 1 << 14)


def slot_powers(samples: Samples, slot: int) -> Floats:
    parts = samples[: len(samples) // slot * slot].view(np.float32).reshape(-1, 2 * slot)
    return np.asarray(np.einsum("ij,ij->i", parts, parts), np.float64) / slot


class LevelCounts:
    """How many slots had each level, to the decibel."""

    def __init__(self) -> None:
        self._counts = np.zeros(_HIGHEST_DB - _LOWEST_DB + 1, np.int64)

    def add(self, powers: Floats) -> None:
        levels = np.clip(np.rint(to_db_array(powers)), _LOWEST_DB, _HIGHEST_DB).astype(np.int64)
        self._counts += np.bincount(levels - _LOWEST_DB, minlength=len(self._counts))

    def threshold(self) -> float | None:
        """The power that parts bursts from silence, or None for a steady signal.

        A signal that fades or beats passes through every level. Bursts leave a valley between on and off.
        """
        energy = np.cumsum(self._counts * 10 ** (np.arange(len(self._counts)) / 10))
        on = int(np.searchsorted(energy, energy[-1] / 2))
        for under_db in _THRESHOLDS_UNDER_BURSTS_DB:
            foot = max(on - under_db - _VALLEY_HALF_WIDTH_DB, 0)
            off, valley = self._counts[:foot].sum(), self._counts[foot:][: 2 * _VALLEY_HALF_WIDTH_DB].sum()
            if off > 2 * valley:
                return from_db(on - under_db + _LOWEST_DB)
        return None

    def share_over(self, power: float) -> float:
        return float(self._counts[round(to_db(power)) - _LOWEST_DB :].sum() / self._counts.sum())


def stretches(blocks: Iterable[Capture], slot: int, threshold: float | None) -> Iterator[Samples | None]:
    """The samples to be measured, in order, with None wherever they break off.

    A slot counts only if its neighbours are on too, so that a burst's own edges stay out.
    """
    held = np.empty(0, np.complex64)
    for block in blocks:
        for number, run in enumerate(block.unbroken_runs()):
            if number or (block.gaps and block.gaps[0].index == 0):
                held = held[:0]
                yield None
            if threshold is None:
                yield run
                continue
            samples = np.concatenate([held, run])
            on = slot_powers(samples, slot) > threshold
            inner = on[:-2] & on[1:-1] & on[2:]
            turns = np.flatnonzero(np.diff(inner, prepend=False, append=False))
            if len(inner) and not inner[0]:
                yield None
            for start, stop in turns.reshape(-1, 2):
                yield samples[(start + 1) * slot : (stop + 1) * slot]
                if stop < len(inner):
                    yield None
            held = samples[len(inner) * slot :]
    yield None
