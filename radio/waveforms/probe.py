"""The probe with which one access point measures its path loss to others, across one TV channel.

It is a comb of equal tones 25 kHz apart. It fills the channel as the data signal does, so it fades alike and
has the same power in 100 kHz. A receiver can tell it from noise and other signals without knowing its timing.
"""

import math
from functools import cache

import numpy as np
from scipy import fft

from radio.info import Capabilities
from radio.transmission import Waveform
from radio.waveforms.generators import OCCUPIED_FRACTION, ofdm_sample_rate_hz
from wscore.arrays import phasor

TONE_SPACING_HZ = 25_000
_PEAK = 0.9


def probe_rate_hz(limits: Capabilities, width_hz: float) -> float | None:
    """Return the lowest rate at which a radio passes a whole probe, or None if it is too narrow.

    The rate is a multiple of 1 kHz, so that the comb repeats exactly within 1 ms.
    """
    needed_hz = max(ofdm_sample_rate_hz(width_hz), OCCUPIED_FRACTION * width_hz / limits.usable_fraction)
    rate_hz = limits.lowest_rate_hz(math.ceil(needed_hz / TONE_SPACING_HZ) * TONE_SPACING_HZ)
    return rate_hz if rate_hz and rate_hz % 1000 == 0 and rate_hz <= limits.default_sample_rate_hz else None


@cache
def probe_waveform(width_hz: float, sample_rate_hz: float) -> Waveform:
    """Return 1 ms of the probe for a channel of this width.

    Tone k of K has the phase π·k²/K, which keeps the crest factor low (D. J. Newman, 1965). No tone is at the
    centre, where receivers have their DC offset.
    """
    side = int(OCCUPIED_FRACTION * width_hz / 2 // TONE_SPACING_HZ)
    tones, spectrum = np.arange(-side, side + 1), np.zeros(round(sample_rate_hz / 1000), np.complex64)
    spectrum[tones * (TONE_SPACING_HZ // 1000)] = phasor(tones**2 / (2 * len(tones))) * (tones != 0)
    samples = fft.ifft(spectrum)
    return Waveform(samples * (_PEAK / np.abs(samples).max()), sample_rate_hz, width_hz, in_slot=True)
