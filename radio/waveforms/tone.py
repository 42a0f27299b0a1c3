"""A plain carrier."""

import math
from fractions import Fraction

import numpy as np

from radio.transmission import Waveform
from wscore.arrays import phasor
from wscore.errors import InputError
from wscore.units import format_frequency

_SHORTEST_SAMPLES = 1 << 12
_LONGEST_SAMPLES = 1 << 20


def tone_waveform(sample_rate_hz: float, offset_hz: float = 0.0) -> Waveform:
    """A full-scale tone `offset_hz` from the centre. Its bandwidth is the centred band that holds it.

    It holds whole cycles, so that it loops without a step. That moves it by under a millionth of the rate.
    """
    if not (0 < sample_rate_hz < math.inf and abs(offset_hz) < sample_rate_hz / 2):
        rate = format_frequency(sample_rate_hz, "S/s")
        cause = f"a tone {format_frequency(offset_hz)} off centre does not fit in {rate}"
        raise InputError(cause, "Keep the offset under half the sample rate.")
    step = Fraction(offset_hz / sample_rate_hz).limit_denominator(_LONGEST_SAMPLES)
    count = step.denominator * math.ceil(_SHORTEST_SAMPLES / step.denominator)
    cycles = np.arange(count) * step.numerator / step.denominator
    return Waveform(phasor(cycles), sample_rate_hz, 2 * abs(offset_hz))
