"""Converting one emission to samples at a receiver's centre frequency, sample rate and time.

Each block of the signal is transformed by an FFT, and multiplied by the responses of the transmit filter, the
path and the receiver's passband. A chirp-z transform takes it back to time. That resamples exactly at any
ratio of rates, so a clock error of 30 ppm is simulated exactly.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from radio.sim.propagation import PropagationPath
from radio.sim.signals import Emission, raised_cosine
from wscore.arrays import Floats, Samples, phasor
from wscore.units import from_db

MAX_PASSBAND_OFFSET = 0.64
"""The offset from the centre, as a fraction of the sample rate, beyond which receivers pass nothing."""
_BLOCK_SAMPLES = 1 << 15
_MARGIN_SAMPLES = 256


@dataclass(frozen=True)
class ReceiveWindow:
    """The band and the `count` samples that a receiver takes, in true frequency and scene time."""

    frequency_hz: float
    sample_rate_hz: float
    start_s: float
    count: int
    passband: Callable[[Floats], Floats]
    """The receiver's voltage gain, at offsets that are fractions of the sample rate."""

    @property
    def stop_s(self) -> float:
        """The time just after the last sample."""
        return self.start_s + self.count / self.sample_rate_hz

    def overlaps(self, frequency_hz: float, width_hz: float) -> bool:
        """Return whether any of a signal with this centre and width is in the passband."""
        return (
            abs(frequency_hz - self.frequency_hz) < MAX_PASSBAND_OFFSET * self.sample_rate_hz + width_hz / 2
        )


def add_emission(output: Samples, emission: Emission, path: PropagationPath, window: ReceiveWindow) -> None:
    """Add the received samples of `emission` to `output`, whose |x|² is in milliwatts."""
    speed = 1 + emission.clock_error_ppm * 1e-6
    rate_hz = emission.signal.sample_rate_hz * speed
    offset_hz = emission.frequency_hz * speed - window.frequency_hz
    ratio = rate_hz / window.sample_rate_hz
    # `size` input samples give `block` output samples. The margins hold the filters' and the path's delays.
    block = min(window.count, _BLOCK_SAMPLES, max(int(4 * _BLOCK_SAMPLES / ratio), _MARGIN_SAMPLES))
    margin = math.ceil(_MARGIN_SAMPLES * max(ratio, 1) + 2 * max(path.delays_s) * rate_hz)
    size = fft.next_fast_len(math.ceil(block * ratio) + 2 * margin + 1, real=True)

    # Only the bins that pass both the transmit filter and the receiver's passband are computed.
    reach_hz = MAX_PASSBAND_OFFSET * window.sample_rate_hz
    lowest = max(math.ceil((-reach_hz - offset_hz) / rate_hz * size), -(size // 2))
    highest = min(math.floor((reach_hz - offset_hz) / rate_hz * size), (size - 1) // 2)
    bins = np.arange(lowest, highest + 1)
    shape = emission.signal.shape(bins.astype(np.float64) * (rate_hz / size / speed))
    if not len(occupied := np.flatnonzero(shape)):
        return
    kept = slice(occupied[0], occupied[-1] + 1)
    bins, bins_hz = bins[kept], bins[kept] * (rate_hz / size)
    filters = shape[kept] * window.passband((bins_hz + offset_hz) / window.sample_rate_hz)
    filters *= math.sqrt(from_db(emission.power_dbm - path.loss_db)) / size
    response = path.fading(emission.frequency_hz + bins_hz) * filters.astype(np.float32)
    inverse = _chirp_z(len(bins), block, ratio / size, (offset_hz + bins_hz[0]) / window.sample_rate_hz)
    # Tapering the margins prevents spectral leakage from the ends of the block.
    from_middle = np.arange(size, dtype=np.float64) - (size - 1) / 2
    fade = raised_cosine(from_middle, (size - margin) / 2, size / 2).astype(np.float32)

    origin_s = emission.start_s if math.isfinite(emission.start_s) else 0.0
    on, off = (emission.start_s - origin_s) * rate_hz, (emission.stop_s - origin_s) * rate_hz
    for done in range(0, window.count, block):
        time_s = window.start_s + done / window.sample_rate_hz
        position = (time_s - origin_s) * rate_hz
        first = math.floor(position) - margin
        if first + size <= on or first >= off:
            continue
        sent = emission.signal.samples(first, size) * fade
        sent[: math.ceil(max(on - first, 0))] = 0
        sent[math.ceil(min(off - first - 0.5, size)) :] = 0
        # The delay by a fraction of a sample, and the carrier's phase at the start of the block.
        turns = bins * ((position - first) / size) + offset_hz * time_s % 1
        arrived = inverse(fft.fft(sent)[bins] * response * phasor(turns))
        output[done : done + block] += arrived[: window.count - done]


def _chirp_z(inputs: int, outputs: int, step: float, shift: float) -> Callable[[Samples], Samples]:
    """Return the chirp-z transform y[n] = Σ x[k]·exp(2πj·n·(k·step + shift)), by Bluestein's algorithm."""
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
