"""A power amplifier that compresses, and so spreads an overdriven signal into its neighbours."""

import math

import numpy as np
from scipy import fft

from radio.sim.sending.signals import Signal, looped
from radio.transmission import Waveform
from wscore.units import from_db

OVERSAMPLING = 4
"""Distortion spreads a waveform over up to this many of its sample rates."""
_RAPP_SMOOTHNESS = 3
# With peaks this far under saturation the distortion is under -100 dBc, and not worth computing.
_LINEAR_BACKOFF_DB = 15.0


def amplified(waveform: Waveform, full_scale_dbm: float, saturation_dbm: float | None) -> Signal:
    """The output of Rapp's model of a solid-state amplifier, with 1 still standing for `full_scale_dbm`."""
    samples = waveform.samples
    saturation = math.inf if saturation_dbm is None else from_db(saturation_dbm - full_scale_dbm)
    if np.abs(samples).max() ** 2 * from_db(_LINEAR_BACKOFF_DB) < saturation:
        return looped(samples, waveform.sample_rate_hz)
    count = len(samples)
    spectrum = np.zeros(count * OVERSAMPLING, np.complex128)
    spectrum[np.rint(fft.fftfreq(count) * count).astype(int)] = fft.fft(samples, norm="forward")
    drive = fft.ifft(spectrum, norm="forward")
    compression = (1 + (np.abs(drive) ** 2 / saturation) ** _RAPP_SMOOTHNESS) ** (0.5 / _RAPP_SMOOTHNESS)
    output = (drive / compression).astype(np.complex64)
    return looped(output, waveform.sample_rate_hz * OVERSAMPLING)
