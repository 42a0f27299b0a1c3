"""The received power of a probe (`radio.waveforms.probe`), or the level that it must be under."""

from dataclasses import dataclass

import numpy as np

from measure.dsp.psd import welch
from radio.capture import Capture
from radio.waveforms.generators import OCCUPIED_FRACTION
from radio.waveforms.probe import TONE_SPACING_HZ
from wscore.units import to_db

PROBE_CAPTURE_S = 1e-3
_PHASES = round(TONE_SPACING_HZ * PROBE_CAPTURE_S)
"""The bins from one tone to the next."""
_MAIN_LOBE_BINS = 5
_DETECTION_SIGMAS = 6.0
_DC_BINS = 3


@dataclass(frozen=True)
class ProbeLevel:
    """A probe's power in the capture's level unit. If it was not `heard`, an upper bound on it."""

    level: float
    heard: bool


def measure_probe(capture: Capture, width_hz: float) -> ProbeLevel | None:
    """Measure a probe in `PROBE_CAPTURE_S` of samples. Return None if they are clipped or broken.

    The periodogram is folded on the tone spacing, so all tones fall in one main lobe whatever the error in
    frequency. The probe's power is that lobe's excess over the other bins, which hold only noise and other
    signals. It counts as heard if the excess is over 6σ, and is otherwise under the excess plus 6σ. σ comes
    from the spread of the other bins' power, so it also holds for interference that is not flat.
    """
    size = round(capture.sample_rate_hz * PROBE_CAPTURE_S)
    if capture.overload or capture.gaps or len(capture.samples) < size:
        return None
    psd = welch([capture.samples[:size]], capture.sample_rate_hz, np.hanning(size + 1)[:-1])
    bins, bin_hz = np.arange(size) - size // 2, capture.sample_rate_hz / size
    inside = np.abs(bins) * bin_hz <= OCCUPIED_FRACTION * width_hz / 2 + TONE_SPACING_HZ
    power = np.where(inside & (np.abs(bins) > _DC_BINS), psd.density * bin_hz, 0.0)
    folded, squares = (np.bincount(bins % _PHASES, values, _PHASES) for values in (power, power**2))
    lobes = (np.arange(_PHASES)[:, None] + np.arange(_MAIN_LOBE_BINS)) % _PHASES
    lobe = lobes[np.argmax(folded[lobes].sum(axis=1))]
    excess = float(folded[lobe].sum() - _MAIN_LOBE_BINS * np.delete(folded, lobe).mean())
    # A bin's power is exponential, so its variance is half its mean square. The Hann window correlates
    # neighbours, which about doubles the variance of a sum, and the subtracted mean adds its own.
    share = _MAIN_LOBE_BINS / (_PHASES - _MAIN_LOBE_BINS)
    sigma = float(np.sqrt(share * (1 + share) * np.delete(squares, lobe).sum()))
    heard = excess > _DETECTION_SIGMAS * sigma
    level = excess if heard else excess + _DETECTION_SIGMAS * sigma
    return ProbeLevel(to_db(level) + capture.level_offset_db, heard) if level > 0 else None
