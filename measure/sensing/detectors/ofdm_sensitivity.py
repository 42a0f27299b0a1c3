"""The SNR at which OFDM television is found nine times in ten, from the theory of its tests.

Each mode is given the weakest pilots that its standard allows, and only the best of its tests. The sum of
several tests does a little better, so the figure is on the safe side.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from measure.dsp.cfar import carrier_snr_for_pd_90, known_noise_threshold
from measure.sensing.detectors.ofdm import OfdmExposure, mode_shares
from measure.sensing.detectors.ofdm_pilots import MAX_PEAK
from measure.sensing.detectors.pilot_search import has_weak_pilots, repetition_series, spacing_series
from measure.sensing.detectors.prefix_search import GROUP_FRAMES, fits_frame, stride_s
from measure.tv import OfdmMode, TvSystem, ofdm_modes

_PREFIX_EFFICIENCY, _PILOT_EFFICIENCY = 0.55, 0.62
"""The shares of the ideal statistics that are left, after the steps of each search, in trials."""
_PP7_RIPPLE, _PP7_SPACING = 0.044, 24
"""The weakest pattern that DVB-T2 allows with a guard of 1/32 or less."""
_MAX_CORRELATION = 0.7
_COMBINATIONS = 15


def ofdm_snr_for_pd_90(exposure: OfdmExposure, hops: int, systems: tuple[TvSystem, ...]) -> float:
    """Return the linear SNR for Pd = 0.9 on the hardest mode of `systems`, in the sum of `hops` such hops.

    It is 0 if none of the systems is OFDM, and infinite if some mode cannot be found.
    """
    # Rounding to the safe side lets channels share one result.
    return _hardest_snr(replace(exposure, band_hz=(exposure.band_hz + 1) // 50e3 * 50e3), hops, systems)


@lru_cache(maxsize=512)
def _hardest_snr(exposure: OfdmExposure, hops: int, systems: tuple[TvSystem, ...]) -> float:
    modes, shares = ofdm_modes(exposure.channel_hz), mode_shares(exposure.channel_hz).tolist()
    p_fa = exposure.p_fa_of(hops) / _COMBINATIONS
    # Of the guards of one FFT size, the shortest is the hardest.
    longest_first = sorted(zip(modes, shares, strict=True), key=lambda each: -each[0].guard_samples)
    hardest = {(m.system, m.fft_size): (m, share) for m, share in longest_first if m.system in systems}
    correlation = max(
        (
            min(test(mode, exposure, hops, p_fa * share) for test in (_by_prefix, _by_pilots))
            for mode, share in hardest.values()
        ),
        default=0.0,
    )
    return correlation / (1 - correlation) if correlation < _MAX_CORRELATION else math.inf


def _by_prefix(mode: OfdmMode, exposure: OfdmExposure, hops: int, p_fa: float) -> float:
    """Return the correlation that the prefix needs. A group of n samples gives ρ²·n·d·(1 - d)."""
    if not (fits_frame(mode, exposure.frame_s) and exposure.band_hz):
        return math.inf
    groups, duty = math.ceil(exposure.frames / GROUP_FRAMES), mode.guard_s / mode.symbol_s
    samples = exposure.band_hz * (exposure.frame_s - mode.useful_s) * exposure.frames / groups
    resolved = mode.guard_s / math.hypot(mode.guard_s, stride_s(mode, exposure.channel_hz))
    gain = _PREFIX_EFFICIENCY * samples * duty * (1 - duty) * resolved
    lags = 1 + 3 * exposure.clock_error * mode.useful_s * exposure.band_hz
    log_trials = math.log(128 * lags) + 0.7 * (min(exposure.frames, GROUP_FRAMES) - 1)
    count = groups * hops
    threshold = float(known_noise_threshold(p_fa, count)) / count + log_trials
    return math.sqrt(carrier_snr_for_pd_90(threshold, count) / gain)


def _by_pilots(mode: OfdmMode, exposure: OfdmExposure, hops: int, p_fa: float) -> float:
    """Return the correlation that the pilots need. Their statistic is real, so it has half the degrees."""
    if mode.pilot_cycles:
        series = repetition_series(mode, 1 if has_weak_pilots(mode) else mode.pilot_cycles[0])
    elif _PP7_SPACING in mode.pilot_spacings:
        series = spacing_series(mode.useful_s, _PP7_SPACING, _PP7_RIPPLE)
    else:
        return math.inf
    weights = series.weights(exposure.frame_s)
    if not weights.any() or not exposure.band_hz:
        return math.inf
    samples = exposure.band_hz * exposure.frame_s * exposure.frames
    gain = _PILOT_EFFICIENCY * samples * float(weights @ weights)
    order = math.sqrt(np.average(np.arange(1, len(weights) + 1) ** 2, weights=weights**2))
    errors = 1 + 4 * exposure.clock_error * order * series.step_s * exposure.band_hz
    threshold = float(known_noise_threshold(p_fa, hops)) / hops + math.log(3 * order * errors)
    needed = carrier_snr_for_pd_90(2 * threshold, hops / 2) / 2
    # Each peak is limited, so too few of them never pass.
    most = (MAX_PEAK * float(weights.sum())) ** 2 / float(weights @ weights)
    return math.sqrt(needed / gain) if threshold < 0.65 * most else math.inf
