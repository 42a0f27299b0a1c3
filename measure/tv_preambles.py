"""The known waveforms that start each frame: ATSC 3.0's bootstrap, and DVB-T2's P1 symbol."""

import tomllib
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wscore.arrays import Samples

_BOOTSTRAP_RATE_HZ = 6.144e6
_ZADOFF_CHU_LENGTH, _ZADOFF_CHU_ROOT = 1499, 137
_PN_SEED, _PN_TAPS = 0x019D, (0, 1, 14, 15)
"""The root and the seed are those of version 0.0. The generator is x¹⁶ + x¹⁵ + x¹⁴ + x + 1."""


class Preamble(NamedTuple):
    """A waveform at baseband, centred on the channel."""

    samples: Samples
    sample_rate_hz: float


@cache
def preambles(system: str, fft_size: int, sample_rate_hz: float) -> list[Preamble]:
    """Return the waveforms of which one starts each frame of a mode, as far as they are known."""
    if system == "ATSC 3.0":
        return [Preamble(_first_bootstrap_symbol(), _BOOTSTRAP_RATE_HZ)]
    table = tomllib.loads((Path(__file__).parent / "data" / "p1_symbol.toml").read_text("utf-8"))
    forms = table["signs"].get(str(fft_size), []) if system == "DVB-T2" else []
    return [Preamble(_p1_symbol(table["carriers"], signs), sample_rate_hz) for signs in forms]


def _first_bootstrap_symbol() -> Samples:
    """Return the symbol of ATSC A/321 that carries no data, so that it is the same for every station.

    Its subcarriers are a Zadoff-Chu sequence times a mirrored PN sequence. The body of 2,048 samples comes
    after its own last 520, and before 504 of its own that are moved up by one subcarrier.
    """
    half = _ZADOFF_CHU_LENGTH // 2
    bits = [_PN_SEED >> place & 1 for place in range(16)]
    while len(bits) < half:
        bits.append(sum(bits[tap - 16] for tap in _PN_TAPS) % 2)
    signs, orders = 1 - 2 * np.array(bits), np.arange(_ZADOFF_CHU_LENGTH)
    chirp = np.exp(-1j * np.pi * _ZADOFF_CHU_ROOT * orders * (orders + 1) / _ZADOFF_CHU_LENGTH)
    spectrum = np.zeros(2048, np.complex128)
    spectrum[orders - half] = chirp * np.concatenate([signs, [0], signs[::-1]])
    body, moved = _body_and_moved(spectrum)
    return np.concatenate([body[-520:], body, -moved[-504:]]).astype(np.complex64)


def _p1_symbol(carriers: list[int], signs: str) -> Samples:
    """Return a body of 1,024 samples between the first 542 and the rest of it, moved up by one subcarrier."""
    spectrum = np.zeros(1024, np.complex128)
    spectrum[carriers] = 1.0 - 2.0 * np.unpackbits(np.frombuffer(bytes.fromhex(signs), np.uint8))
    body, moved = _body_and_moved(spectrum)
    return np.concatenate([moved[:542], body, moved[542:]]).astype(np.complex64)


def _body_and_moved(
    spectrum: NDArray[np.complex128],
) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
    return np.fft.ifft(spectrum), np.fft.ifft(np.roll(spectrum, 1))
