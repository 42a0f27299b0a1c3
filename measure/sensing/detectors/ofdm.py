"""Deciding on OFDM television from its cyclic prefix and its pilots, and naming its system and mode.

The test of the prefix and three of the pilots each give a score for each mode. On noise the scores are
independent, and each is no greater than a sum of unit exponentials. So any sum of them has a gamma
distribution at worst. Each mode is tried with every combination of its tests, because which of them a station
passes depends on its pilot pattern. The scores of a channel's hops add in the same way.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from measure.dsp.cfar import gamma_surprise
from measure.sensing.detectors.pilot_search import PILOT_TESTS
from measure.tv import OfdmMode, ofdm_modes
from wscore.arrays import Floats

_COMBINATIONS = np.array(list(product((0.0, 1.0), repeat=1 + PILOT_TESTS))[1:])
_RARE = 0.15
_LEAST_PREFIX_SHARES = {"DVB-T": 0.6, "ISDB-T": 0.6}
"""Pilots count only if the prefix shows this share of their correlation. Other systems' vary more."""
_TYPICAL_LOG_TRIALS = 5.0
_NAMING_MARGIN = 6.0
"""A mode is ruled out if another has this much more evidence, in nepers."""
_CLEAR_PREFIX = 4.0
"""With this score in each group, the prefix gives the level. The pilots' own level is known only roughly."""


@dataclass(frozen=True)
class OfdmExposure:
    """How one hop searched for OFDM. Its sensitivity follows from this."""

    channel_hz: float
    band_hz: float
    frame_s: float
    frames: int
    clock_error: float
    p_fa: float
    """For the whole channel."""
    hops: int
    """The number that measure the channel."""

    def p_fa_of(self, together: int) -> float:
        """Return the Pfa of a test on so many hops. Half is for their sum, and half for each alone."""
        return self.p_fa if self.hops == 1 else self.p_fa / 2 / (self.hops if together == 1 else 1)


@dataclass(frozen=True, eq=False)
class OfdmEvidence:
    """What one hop shows. Each array has a row for each test, and a column for each of `ofdm_modes`."""

    exposure: OfdmExposure
    scores: Floats
    counts: Floats
    correlations: Floats


@dataclass(frozen=True)
class OfdmDetection:
    """OFDM television that was found."""

    correlation: float
    """About S / (S + N)."""
    margin: float
    """The correlation over the least that would have been reported, as a linear ratio."""
    system: str | None
    mode: str | None
    """The FFT size and the guard, or only the size. None where even that is not certain."""


def detect_ofdm(hops: Sequence[OfdmEvidence]) -> OfdmDetection | None:
    """Return the station that one of a channel's hops shows, or that all show together."""
    found = [_detect([each]) for each in hops] + ([_detect(hops)] if len(hops) > 1 else [])
    return max(filter(None, found), key=lambda each: each.margin, default=None)


@lru_cache(maxsize=16)
def mode_shares(width_hz: float) -> Floats:
    """Return each mode's share of the false alarms. Those that are broadcast at this width get most."""
    usual = ("ATSC 3.0", "ISDB-T", "DVB-T2") if width_hz < 6.5e6 else ("DVB-T", "DVB-T2")
    weights = [
        1 if mode.system in usual and mode.fft_size >= 8192 else _RARE for mode in ofdm_modes(width_hz)
    ]
    return np.asarray(weights / np.sum(weights), np.float64)


def _detect(hops: Sequence[OfdmEvidence]) -> OfdmDetection | None:
    exposure, scores = hops[0].exposure, np.sum([each.scores for each in hops], axis=0)
    modes = ofdm_modes(exposure.channel_hz)
    thresholds = -np.log(exposure.p_fa_of(len(hops)) * mode_shares(exposure.channel_hz))
    if np.all(scores.sum(axis=0) <= thresholds):
        return None
    counts = np.sum([each.counts for each in hops], axis=0)
    tried = np.array([each.counts > 0 for each in hops])
    correlations = np.sum(tried * [each.correlations for each in hops], axis=0) / np.maximum(
        tried.sum(axis=0), 1
    )
    # A dongle makes interference that repeats as DVB-T's pilots do, but it has no prefix.
    least = np.array([_LEAST_PREFIX_SHARES.get(mode.system, 0.3) for mode in modes])
    scores[1:] *= (correlations[0] >= least * correlations[1:]) | (counts[0] == 0)
    surprises = gamma_surprise(_COMBINATIONS @ scores, _COMBINATIONS @ counts).max(axis=0)
    evidence = surprises - np.log(np.maximum(2.0 ** np.count_nonzero(counts, axis=0) - 1, 1))
    best = int(np.argmax(evidence - thresholds))
    if evidence[best] <= (threshold := thresholds[best]):
        return None
    test = 0 if scores[0, best] > _CLEAR_PREFIX * counts[0, best] else int(scores[:, best].argmax())
    correlation = float(correlations[test, best])
    margin = math.sqrt((evidence[best] + _TYPICAL_LOG_TRIALS) / (threshold + _TYPICAL_LOG_TRIALS))
    odds = surprises - thresholds
    likely = [modes[index] for index in np.flatnonzero(odds > odds.max() - _NAMING_MARGIN)]
    return OfdmDetection(min(correlation, 1.0), margin, *_names(likely))


def _names(likely: list[OfdmMode]) -> tuple[str | None, str | None]:
    """Return as much of the system and mode as all the likely modes share."""
    systems = sorted({mode.system for mode in likely})
    if len(systems) > 1 and systems != ["DVB-T", "DVB-T2"]:
        return None, None
    shared = [
        names
        for names in ({mode.name for mode in likely}, {mode.fft_name for mode in likely})
        if len(names) == 1
    ]
    return " or ".join(systems), shared[0].pop() if shared else None
