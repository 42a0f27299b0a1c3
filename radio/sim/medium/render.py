"""Turning one emission into samples at a receiver's own frequency, rate and time.

Each block of the signal goes to the frequency domain, where the filters and the echoes are products.
A chirp-z transform brings it back, because that is exact for any ratio of sample rates: a crystal that is
30 ppm fast is simulated as just that.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from radio.sim.medium.propagation import Link
from radio.sim.sending.emissions import Emission
from radio.sim.sending.signals import taper
from wscore.arrays import Floats, Samples, phasor
from wscore.units import from_db

PASSBAND_REACH = 0.64
"""No receiver passes anything further than this many sample rates from its centre."""
_BLOCK_SAMPLES = 1 << 15
_MARGIN_SAMPLES = 256


@dataclass(frozen=True)
class View:
    """What a receiver looks at, in true frequency and time."""

    frequency_hz: float
    sample_rate_hz: float
    start_s: float
    count: int
    passband: Callable[[Floats], Floats]
    """The amplitude at offsets that are given as shares of the sample rate."""

    @property
    def stop_s(self) -> float:
        return self.start_s + self.count / self.sample_rate_hz

    def takes_in(self, frequency_hz: float, width_hz: float) -> bool:
        return abs(frequency_hz - self.frequency_hz) < PASSBAND_REACH * self.sample_rate_hz + width_hz / 2


def add_emission(output: Samples, emission: Emission, link: Link, view: View) -> None:
    """Add what arrives of `emission` to `output`, whose squared magnitude is in milliwatts."""
    speed = 1 + emission.clock_error_ppm * 1e-6
    rate_hz = emission.signal.sample_rate_hz * speed
    offset_hz = emission.frequency_hz * speed - view.frequency_hz
    ratio = rate_hz / view.sample_rate_hz
    # `block` samples come out of `size` of the signal's own, with a margin for filters and echoes to ring in.
    block = min(view.count, _BLOCK_SAMPLES, max(int(4 * _BLOCK_SAMPLES / ratio), _MARGIN_SAMPLES))
    margin = math.ceil(_MARGIN_SAMPLES * max(ratio, 1) + 2 * max(link.delays_s) * rate_hz)
    size = fft.next_fast_len(math.ceil(block * ratio) + 2 * margin + 1, real=True)

    # Only the bins that both the transmitter's filter and the receiver's let through are worked on.
    reach_hz = PASSBAND_REACH * view.sample_rate_hz
    lowest = max(math.ceil((-reach_hz - offset_hz) / rate_hz * size), -(size // 2))
    highest = min(math.floor((reach_hz - offset_hz) / rate_hz * size), (size - 1) // 2)
    bins = np.arange(lowest, highest + 1)
    shape = emission.signal.shape(bins.astype(np.float64) * (rate_hz / size / speed))
    if not len(occupied := np.flatnonzero(shape)):
        return
    kept = slice(occupied[0], occupied[-1] + 1)
    bins, bins_hz = bins[kept], bins[kept] * (rate_hz / size)
    filters = shape[kept] * view.passband((bins_hz + offset_hz) / view.sample_rate_hz)
    filters *= math.sqrt(from_db(emission.power_dbm - link.loss_db)) / size
    response = link.fading(emission.frequency_hz + bins_hz) * filters.astype(np.float32)
    inverse = _chirp_z(len(bins), block, ratio / size, (offset_hz + bins_hz[0]) / view.sample_rate_hz)
    # Fading the margins in and out keeps the block's ends from splattering across the spectrum.
    from_middle = np.arange(size, dtype=np.float64) - (size - 1) / 2
    window = taper(from_middle, (size - margin) / 2, size / 2).astype(np.float32)

    origin_s = emission.start_s if math.isfinite(emission.start_s) else 0.0
    on, off = (emission.start_s - origin_s) * rate_hz, (emission.stop_s - origin_s) * rate_hz
    for done in range(0, view.count, block):
        time_s = view.start_s + done / view.sample_rate_hz
        position = (time_s - origin_s) * rate_hz
        first = math.floor(position) - margin
        if first + size <= on or first >= off:
            continue
        sent = emission.signal.samples(first, size) * window
        sent[: math.ceil(max(on - first, 0))] = 0
        sent[math.ceil(min(off - first - 0.5, size)) :] = 0
        # The delay by a fraction of a sample, and the carrier's phase at the start of the block.
        turns = bins * ((position - first) / size) + offset_hz * time_s % 1
        arrived = inverse(fft.fft(sent)[bins] * response * phasor(turns))
        output[done : done + block] += arrived[: view.count - done]


def _chirp_z(inputs: int, outputs: int, step: float, shift: float) -> Callable[[Samples], Samples]:
    """y[n] = Σ x[k]·exp(2πj·n·(k·step + shift)), by Bluestein's convolution."""
    chirp = phasor(np.arange(max(inputs, outputs), dtype=np.float64) ** 2 * (step / 2))
    size = fft.next_fast_len(inputs + outputs - 1, real=True)
    kernel = np.zeros(size, np.complex64)
    kernel[:outputs] = chirp[:outputs].conj()
    kernel[size - inputs + 1 :] = chirp[inputs - 1 : 0 : -1].conj()
    kernel_spectrum = fft.fft(kernel)
    after = chirp[:outputs] * phasor(np.arange(outputs, dtype=np.float64) * shift)

    def transform(spectrum: Samples) -> Samples:
        convolved = fft.ifft(fft.fft(spectrum * chirp[:inputs], size) * kernel_spectrum, overwrite_x=True)
        return np.asarray(convolved[:outputs] * after, np.complex64)

    return transform
