"""The test that tells a weak picture carrier of analog television from any other carrier.

A picture repeats at the line rate, so its carrier has sidebands at multiples of that rate, the first about
13 dB down. Their frequencies are known once the carrier is found, so this test reaches about 7 dB under the
narrowband detector's own threshold for them.
"""

import math

from measure.dsp.cfar import known_noise_threshold
from measure.dsp.periodogram import Periodogram
from measure.sensing.detectors.narrowband import NarrowbandDetection
from measure.tv import LINE_RATES_HZ

_ORDERS = (-2, -1, 1, 2)
_MIN_SPACING_BINS = 16
"""Sidebands that are nearer to the carrier are lost in its own leakage."""


def has_line_rate_sidebands(spectrum: Periodogram, carrier: NarrowbandDetection, p_fa: float) -> bool:
    """Return whether the two bins around each of a carrier's four nearest sidebands hold more than noise.

    On noise their sum, over the noise density, has a gamma distribution of 8 times the number of frames.
    """
    axis, frames = spectrum.axis, max(math.floor(spectrum.frames), 1)
    threshold = known_noise_threshold(p_fa / len(LINE_RATES_HZ), 2 * len(_ORDERS) * frames) / frames
    for rate_hz in LINE_RATES_HZ:
        places_hz = [carrier.frequency_hz + order * rate_hz - axis.bin_hz / 2 for order in _ORDERS]
        power = sum(float(spectrum.density[axis.index(hz) :][:2].sum()) for hz in places_hz)
        if rate_hz > _MIN_SPACING_BINS * axis.bin_hz and power > threshold * carrier.noise_density:
            return True
    return False
