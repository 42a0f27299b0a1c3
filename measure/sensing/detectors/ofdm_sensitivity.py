"""The SNR at which OFDM television is found nine times in ten, from the theory of its tests.

Each mode is given the weakest pilots that its standard allows, and only the best of its tests. The sum of
several tests does a little better, so the figure is on the safe side.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from measure.dsp.cfar import PD_90_SIGMAS, carrier_snr_for_pd_90, known_noise_threshold
from measure.sensing.detectors import continual_pilots
from measure.sensing.detectors.ofdm import FIRST_PASS_PARTS, OfdmExposure, mode_shares
from measure.sensing.detectors.pilot_search import repetition_series, spacing_series
from measure.sensing.detectors.prefix_search import GROUP_FRAMES, fits_frame, stride_s
from measure.sensing.detectors.scattered_pilots import MAX_PEAK
from measure.tv import OFDM_OCCUPIED_SHARE, OfdmMode, TvSystem, ofdm_modes, ofdm_offset_hz
from measure.tv_pilots import T2_PATTERNS, pilot_maps

_PREFIX_EFFICIENCY, _LAG_EFFICIENCY = 0.55, 0.62
"""The shares of the ideal statistics that are left, after the steps of each search, in trials."""
_MAX_CORRELATION = 0.7
_SHARE_OF_ONE_TEST = 1 / 10
"""About the share of Pfa that one test by itself gets, among the combinations of a mode's tests."""
_TOP_OF_UHF_HZ = 700e6


def ofdm_snr_for_pd_90(exposure: OfdmExposure, hops: int, systems: tuple[TvSystem, ...]) -> float:
    """Return the linear SNR for Pd = 0.9 on the hardest mode of `systems`, in the sum of `hops` such hops.

    It is 0 if none of the systems is OFDM, and infinite if some mode cannot be found.
    """
    # Rounding to the safe side lets channels share one result.
    return _hardest_snr(replace(exposure, band_hz=(exposure.band_hz + 1) // 50e3 * 50e3), hops, systems)


@lru_cache(maxsize=512)
def _hardest_snr(exposure: OfdmExposure, hops: int, systems: tuple[TvSystem, ...]) -> float:
    modes, shares = ofdm_modes(exposure.channel_hz), mode_shares(exposure.channel_hz).tolist()
    p_fa = exposure.p_fa_of(hops) * _SHARE_OF_ONE_TEST
    by_size: dict[tuple[TvSystem, int], dict[OfdmMode, float]] = {}
    for mode, share in zip(modes, shares, strict=True):
        if mode.system in systems:
            by_size.setdefault((mode.system, mode.fft_size), {})[mode] = share
    correlation = 0.0
    for own in by_size.values():
        # The shortest guard is the hardest. All guards have the same continual pilots, and pool their Pfa.
        mode = min(own, key=lambda each: each.guard_samples)
        if pilot_maps(mode):
            by_pilots = _by_continual_pilots(mode, exposure, hops, p_fa * sum(own.values()))
        else:
            by_pilots = _by_lags(mode, exposure, hops, p_fa * own[mode])
        correlation = max(correlation, min(by_pilots, _by_prefix(mode, exposure, hops, p_fa * own[mode])))
    return correlation / (1 - correlation) if correlation < _MAX_CORRELATION else math.inf


def _by_prefix(mode: OfdmMode, exposure: OfdmExposure, hops: int, p_fa: float) -> float:
    """Return the correlation that the prefix needs. A hop's n samples give ρ²·n·d·(1 - d)."""
    if not (fits_frame(mode, exposure.frame_s) and exposure.band_hz):
        return math.inf
    frames, thorough = min(exposure.frames, GROUP_FRAMES), not exposure.has_first_pass
    duty = mode.guard_s / mode.symbol_s
    band_hz = exposure.band_hz / (1 if thorough else FIRST_PASS_PARTS)
    resolved = mode.guard_s / math.hypot(mode.guard_s, stride_s(mode, exposure.channel_hz, thorough))
    samples = band_hz * (exposure.frame_s - mode.useful_s) * frames
    gain = _PREFIX_EFFICIENCY * samples * duty * (1 - duty) * resolved
    lags = 1 + 3 * exposure.clock_error * mode.useful_s * band_hz
    threshold = float(known_noise_threshold(p_fa, hops)) / hops + math.log(128 * lags) + 0.7 * (frames - 1)
    return math.sqrt(carrier_snr_for_pd_90(threshold, hops) / gain)


def _by_continual_pilots(mode: OfdmMode, exposure: OfdmExposure, hops: int, p_fa: float) -> float:
    """Return the correlation that the weakest pilot map needs. The hops add as one wider band."""
    if exposure.frame_s < continual_pilots.MIN_SYMBOLS * mode.useful_s or not exposure.band_hz:
        return math.inf
    maps, band_hz, dwell_s = pilot_maps(mode), exposure.band_hz * hops, exposure.frame_s * exposure.frames
    pilots = min(len(each.continual) for each in maps) * band_hz / (OFDM_OCCUPIED_SHARE * exposure.channel_hz)
    reach_hz = exposure.clock_error * _TOP_OF_UHF_HZ + ofdm_offset_hz(exposure.channel_hz)
    offsets = 2 * reach_hz * mode.useful_s * continual_pilots.CELLS
    errors = 1 + 2 * exposure.clock_error * band_hz * mode.useful_s
    nepers = math.log(continual_pilots.TRIALS_PER_CELL * offsets * errors * len(maps) / p_fa)
    # A term is the mean of dwell / Tu powers, whose skewness is 2 over the root of that number.
    # The threshold u solves u² / (2 + 2·skewness·u / 3) = nepers, as in the test itself.
    skew_sigmas = 2 / math.sqrt(dwell_s / mode.useful_s * pilots) * nepers / 3
    sigmas = skew_sigmas + math.sqrt(skew_sigmas**2 + 2 * nepers) + PD_90_SIGMAS
    # Each term is limited, which costs a part of a signal that comes near the limit.
    limit = continual_pilots.MAX_CELL_SIGMAS * math.sqrt(pilots)
    if sigmas > 0.9 * limit:
        return math.inf
    sigmas /= math.sqrt(1 - (sigmas / limit) ** 4)
    # In a frame of few symbols a bin is nearly as wide as a subcarrier. This share is fitted to trials.
    resolved = 1 - 2 * (mode.useful_s / exposure.frame_s) ** 2
    return sigmas / math.sqrt(
        resolved * min(map(continual_pilots.statistic_per_sample, maps)) * band_hz * dwell_s
    )


def _by_lags(mode: OfdmMode, exposure: OfdmExposure, hops: int, p_fa: float) -> float:
    """Return the correlation that the scattered pilots need. A real statistic has half the degrees."""
    if mode.pilot_cycles:
        series = repetition_series(mode, mode.pilot_cycles[0])
    else:
        spacing = mode.pilot_spacings[-1]
        excess = min(each.excess for each in T2_PATTERNS.values() if each.spacing == spacing)
        series = spacing_series(mode.useful_s, spacing, excess / (spacing + excess))
    weights = series.weights(exposure.frame_s)
    if not weights.any() or not exposure.band_hz:
        return math.inf
    samples = exposure.band_hz * exposure.frame_s * exposure.frames
    gain = _LAG_EFFICIENCY * samples * float(weights @ weights)
    order = math.sqrt(np.average(np.arange(1, len(weights) + 1) ** 2, weights=weights**2))
    errors = 1 + 4 * exposure.clock_error * order * series.step_s * exposure.band_hz
    threshold = float(known_noise_threshold(p_fa, hops)) / hops + math.log(3 * order * errors)
    needed = carrier_snr_for_pd_90(2 * threshold, hops / 2) / 2
    # Each peak is limited, so too few of them never pass.
    most = (MAX_PEAK * float(weights.sum())) ** 2 / float(weights @ weights)
    return math.sqrt(needed / gain) if threshold < 0.65 * most else math.inf
