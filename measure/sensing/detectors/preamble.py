"""The test for ATSC 3.0 by its bootstrap, and for DVB-T2 by its P1 symbol: a filter matched to the waveform.

A waveform of the length D gives the statistic C/N0·D once in each frame of the station, which is about every
quarter of a second. It needs the frequency offset to within 1 / (3·D), and a search of every offset would be
slow. So only the one that the continual pilots suggest is tried.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from measure.dsp.noise import block_powers, quantile
from measure.sensing.detectors.mode_scores import ModeScores, untried_scores
from measure.tv import OfdmMode, ofdm_modes
from measure.tv_preambles import preambles
from wscore.arrays import Samples, mean_power

_PADDED = 1 << 16
"""The waveform's spectrum has so many points that the nearest serves for each bin of a frame."""
_OVERSAMPLING = 1.5
_MIN_ENERGY_SHARE = 0.06
"""A band with less of the waveform's energy is not searched. Beyond the waveform's own band there is only the
spectrum of its edges, and a filter matched to those finds any impulse."""
_NOISE_SIGMAS = 3.5
"""A block whose power is this many standard deviations over the median holds interference."""
_IMPULSE_CREST = 2.0
"""The output for an impulse is the waveform itself, whose peaks can be this much higher than noise's."""


def preamble_scores(
    frames: Sequence[Samples], low_hz: float, frame_s: float, width_hz: float, mode: OfdmMode
) -> ModeScores:
    """Return the score of a mode's preamble in whitened bins, for every mode that has the same preamble.

    The first bin of each frame is `low_hz` from the station's centre, in a channel of `width_hz`. One peak
    says little about the level, so there is no estimate of ρ.
    """
    bins_hz = low_hz + np.arange(len(frames[0])) / frame_s
    size = fft.next_fast_len(round(_OVERSAMPLING * len(bins_hz)), real=True)
    spectra, rate_hz, length_s = _conjugate_spectra(mode.system, mode.fft_size, mode.sample_rate_hz)
    places = np.rint(bins_hz * (_PADDED / rate_hz)).astype(np.intp) + _PADDED // 2
    filters = spectra.take(places, axis=1, mode="clip")
    energy_share = mean_power(filters[0]) * len(bins_hz) / frame_s / rate_hz
    if energy_share < _MIN_ENERGY_SHARE:
        return untried_scores(width_hz)
    block = round(length_s / 2 / frame_s * size)
    peak = max(_highest_ratio(fft.ifft(filters * bins, size, overwrite_x=True), block) for bins in frames)
    score = peak - math.log(len(frames) * len(filters) * size)
    same = [
        each.system == mode.system and (mode.system == "ATSC 3.0" or each.fft_size == mode.fft_size)
        for each in ofdm_modes(width_hz)
    ]
    return ModeScores(*np.outer([max(score, 0.0), 1.0, 0.0], same))


@lru_cache(maxsize=8)
def _conjugate_spectra(system: str, fft_size: int, sample_rate_hz: float) -> tuple[Samples, float, float]:
    """Return each waveform's conjugate spectrum from -rate / 2 up, their sample rate, and their length.

    The spectra have unit mean power.
    """
    forms = preambles(system, fft_size, sample_rate_hz)
    waveforms, rate_hz = np.array([each.samples for each in forms]), forms[0].sample_rate_hz
    length = waveforms.shape[1]
    # With the waveform's middle at time 0, its phase changes least from point to point.
    centred = np.roll(np.pad(waveforms, ((0, 0), (0, _PADDED - length))), -length // 2, axis=1)
    spectra = fft.fftshift(fft.fft(centred), axes=1).conj()
    spectra /= np.linalg.norm(waveforms, axis=1, keepdims=True)
    spectra[:, [0, -1]] = 0
    return spectra, rate_hz, length / rate_hz


def _highest_ratio(outputs: Samples, block: int) -> float:
    """Return the greatest power of an output over the noise. A `block` is half as long as the waveform.

    An impulse or a burst raises at least one whole block, which then sets the noise there and beside it.
    """
    powers = block_powers(outputs.reshape(-1), block)
    blocks = outputs.reshape(-1)[: len(powers) * block].reshape(-1, block)
    # The window lowers the ends of a frame, and so the mean.
    noise = quantile(powers, 0.5) + 1e-30
    is_raised = powers > noise * (1 + _NOISE_SIGMAS * math.sqrt(_OVERSAMPLING / block))
    around = sliding_window_view(np.pad(_IMPULSE_CREST * powers * is_raised, 1), 3).max(axis=1)
    return float(np.max(np.abs(blocks).max(axis=1) ** 2 / np.maximum(around, noise)))
