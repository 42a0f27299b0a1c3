"""Deciding on OFDM television from its cyclic prefix and its pilots, and naming its system and mode.

The prefix, the preamble and three tests of the pilots each give a score for each mode. On noise the scores
are independent, and each is no greater than a sum of unit exponentials. So any sum of them has a gamma
distribution at worst, which gives it a p-value. Each mode is tried with every combination of its tests,
because which of them a station passes depends on its pilots.

Television is found if the weighted harmonic mean of all those p-values is under Pfa (D. J. Wilson, "The
harmonic mean p-value for combining dependent tests", PNAS 116(4), 2019). Unlike dividing Pfa among them,
that loses nothing where modes share a score, as all guards share that of the continual pilots.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import product

import numpy as np

from measure.dsp.cfar import gamma_surprise
from measure.sensing.detectors.continual_pilots import SubbandSums, continual_scores
from measure.sensing.detectors.mode_scores import ModeScores
from measure.tv import OfdmMode, ofdm_modes
from wscore.arrays import Floats

_PREFIX, _SPACING, _REPETITION, _CONTINUAL, _PREAMBLE = range(5)
FIRST_PASS_PARTS = 4
"""A first pass seeks the prefix in one of so many parts of the band."""
_MIN_FIRST_PASS_SAMPLES, _MAX_FIRST_PASS_HZ = 48_000, 3e6
"""On fewer samples a first pass saves little. A radio with a wider band needs few hops."""
_NEAR_THRESHOLD_SCORE = 9.0
"""If some mode's scores add up to this, the slower tests follow. Noise does in 1 to 5% of first passes."""
_RARE_MODE_WEIGHT = 0.15
"""The weight of a mode that is seldom broadcast."""
_LEAST_PREFIX_SHARES = {"DVB-T": 0.6, "ISDB-T": 0.6}
"""Scattered pilots count only if the prefix shows this share of their ρ. Other systems' vary more."""
_TYPICAL_LOG_TRIALS = 11.0
"""Of all modes, combinations and timings. With it, nepers are about proportional to ρ²."""
_NAMING_MARGIN = 6.0
"""A mode is ruled out if another has this much more evidence, in nepers."""
_SPLIT_PREFIX_SHARE = 0.25
"""The share of the prefix's score that is left if the timing steps in the middle of a frame."""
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

    @property
    def has_first_pass(self) -> bool:
        """Whether the thorough search is made only if a first pass comes near the threshold."""
        return (
            self.frames == 1 and _MIN_FIRST_PASS_SAMPLES / self.frame_s <= self.band_hz <= _MAX_FIRST_PASS_HZ
        )

    def p_fa_of(self, together: int) -> float:
        """Return the Pfa of a test on so many hops. Half is for their sum, and half for each alone."""
        return self.p_fa if self.hops == 1 else self.p_fa / 2 / (self.hops if together == 1 else 1)


@dataclass(frozen=True, eq=False)
class OfdmEvidence:
    """What the tests show in one hop, or in several together."""

    exposure: OfdmExposure
    prefix: ModeScores
    spacing: ModeScores
    repetition: ModeScores
    continual: ModeScores
    preamble: ModeScores
    subbands: list[SubbandSums]
    """What `continual` was made from. Those of a channel's hops add at each frequency offset."""

    @property
    def tests(self) -> tuple[ModeScores, ...]:
        return self.prefix, self.spacing, self.repetition, self.continual, self.preamble

    @cached_property
    def detection(self) -> "OfdmDetection | None":
        """The station that one hop shows by itself."""
        return _detect(self, self.exposure.p_fa_of(1))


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
    found = [each.detection for each in hops]
    if len(hops) > 1:
        found.append(_detect(_combine_hops(hops), hops[0].exposure.p_fa_of(len(hops))))
    return max(filter(None, found), key=lambda each: each.margin, default=None)


def is_near_threshold(evidence: OfdmEvidence) -> bool:
    """Return whether some mode's scores come near its threshold."""
    return float(np.sum([each.scores for each in evidence.tests], axis=0).max()) > _NEAR_THRESHOLD_SCORE


@lru_cache(maxsize=16)
def mode_shares(width_hz: float) -> Floats:
    """Return each mode's share of the false alarms. Those that are broadcast at this width get most."""
    usual = ("ATSC 3.0", "ISDB-T", "DVB-T2") if width_hz < 6.5e6 else ("DVB-T", "DVB-T2")
    weights = [
        1 if mode.system in usual and mode.fft_size >= 8192 else _RARE_MODE_WEIGHT
        for mode in ofdm_modes(width_hz)
    ]
    return np.asarray(weights / np.sum(weights), np.float64)


def _combine_hops(hops: Sequence[OfdmEvidence]) -> OfdmEvidence:
    """Return the evidence of several hops. The continual pilots are searched anew, and other scores add."""

    def added(tests: list[ModeScores]) -> ModeScores:
        scores, counts, correlations = np.array(tests).transpose(1, 0, 2)
        mean = np.sum((counts > 0) * correlations, axis=0) / np.maximum(np.count_nonzero(counts, axis=0), 1)
        return ModeScores(scores.sum(axis=0), counts.sum(axis=0), mean)

    exposure, subbands = hops[0].exposure, [subband for each in hops for subband in each.subbands]
    return OfdmEvidence(
        exposure,
        added([each.prefix for each in hops]),
        added([each.spacing for each in hops]),
        added([each.repetition for each in hops]),
        continual_scores(subbands, exposure.channel_hz, max(each.exposure.clock_error for each in hops)),
        added([each.preamble for each in hops]),
        subbands,
    )


def _detect(evidence: OfdmEvidence, p_fa: float) -> OfdmDetection | None:
    """Return the likeliest mode, if the harmonic mean of all the p-values is under `p_fa`."""
    scores, counts, correlations = np.array(evidence.tests).transpose(1, 0, 2)
    width_hz, threshold = evidence.exposure.channel_hz, -math.log(p_fa)
    modes, shares = ofdm_modes(width_hz), mode_shares(width_hz)
    # No weighted mean is over the greatest of its terms.
    if scores.sum(axis=0).max() <= threshold:
        return None
    # A dongle makes interference that repeats as DVB-T's pilots do, but it has no prefix.
    least = np.array([_LEAST_PREFIX_SHARES.get(mode.system, 0.3) for mode in modes])
    lags = [_SPACING, _REPETITION]
    scores[lags] *= (correlations[_PREFIX] >= least * correlations[lags]) | (counts[_PREFIX] == 0)
    # In DVB-T2 both of these hold the scattered pilots, so they are not independent. The weaker is left out.
    is_t2, independent = np.flatnonzero([mode.system == "DVB-T2" for mode in modes]), scores.copy()
    independent[np.where(scores[_SPACING] > scores[_CONTINUAL], _CONTINUAL, _SPACING)[is_t2], is_t2] = 0
    if (
        nepers := float(np.logaddexp.reduce(_log_weighted_inverse_p(independent, counts, shares)))
    ) <= threshold:
        return None
    by_mode = _log_weighted_inverse_p(scores, counts, shares)
    best = int(by_mode.argmax())
    is_clear = scores[_PREFIX, best] > _CLEAR_PREFIX * counts[_PREFIX, best]
    correlation = float(correlations[_PREFIX if is_clear else scores[:_PREAMBLE, best].argmax(), best])
    margin = math.sqrt((nepers + _TYPICAL_LOG_TRIALS) / (threshold + _TYPICAL_LOG_TRIALS))
    likely = _likely_modes(evidence, by_mode)
    return OfdmDetection(min(correlation, 1.0), margin, *_names(likely))


def _log_weighted_inverse_p(scores: Floats, counts: Floats, shares: Floats) -> Floats:
    """Return for each mode ln(share·mean(1 / p)), over the combinations of the tests that were made."""
    made = counts.any(axis=1)
    combinations = _combinations(np.count_nonzero(made))
    surprises = gamma_surprise(combinations @ scores[made], combinations @ counts[made])
    highest = surprises.max(axis=0)
    return np.asarray(highest + np.log(shares * np.exp(surprises - highest).mean(axis=0)), np.float64)


@cache
def _combinations(tests: int) -> Floats:
    """Return a row of 0 and 1 for each way to choose at least one of so many tests."""
    return np.array(list(product((0.0, 1.0), repeat=tests))[1:])


def _likely_modes(evidence: OfdmEvidence, nepers: Floats) -> list[OfdmMode]:
    """Return the modes that the evidence does not rule out. `nepers` is that for each mode."""
    modes, prefix, best = ofdm_modes(evidence.exposure.channel_hz), evidence.prefix, int(nepers.argmax())
    is_likely = nepers > nepers[best] - _NAMING_MARGIN
    same_system = np.array([mode.system == modes[best].system for mode in modes])
    if prefix.scores[best] <= _NAMING_MARGIN:
        # The pilots of a symbol that is too long for the dwell pass for those of a shorter one.
        is_likely |= same_system & (prefix.counts == 0)
    elif evidence.exposure.frames == 1 and evidence.preamble.scores[best] > _NAMING_MARGIN:
        # The timing steps at the preamble, so a guard of nearly the same length may fit better than the true.
        is_likely |= same_system & (prefix.scores > _SPLIT_PREFIX_SHARE * prefix.scores[best])
    return [modes[index] for index in np.flatnonzero(is_likely)]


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
