"""Running the detectors that find digital television under the noise, on the part of a channel in one hop.

Most of the time goes to OFDM's cyclic prefix, which is sought only in the first 0.3 s. A dongle makes many
short hops, so a dwell of one frame gets a first pass: the prefix in a quarter of the band, and the pilots of
the plan's systems. The thorough search follows only if some mode then comes near its threshold.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from measure.dsp.noise import block_powers
from measure.dsp.periodogram import FrameSpectrum, FrequencyAxis
from measure.sensing.detectors.atsc_sync import AtscSyncDetector, SyncDetection, plan_sync
from measure.sensing.detectors.continual_pilots import (
    ContinualSearch,
    SubbandSums,
    continual_scores,
    likely_offset_hz,
)
from measure.sensing.detectors.cyclic_prefix import prefix_scores
from measure.sensing.detectors.mode_scores import ModeScores, untried_scores
from measure.sensing.detectors.ofdm import FIRST_PASS_PARTS, OfdmEvidence, OfdmExposure, is_near_threshold
from measure.sensing.detectors.pilot_search import plan_pilots
from measure.sensing.detectors.preamble import preamble_scores
from measure.sensing.detectors.prefix_search import GROUP_FRAMES, plan_search
from measure.sensing.detectors.scattered_pilots import lag_scores
from measure.sensing.detectors.whitening import MIN_BANDWIDTH_HZ, ChannelBand, WhitePeriodogram
from measure.tv import TV_SYSTEMS, OfdmMode, TvSystem, atsc_pilot_hz, ofdm_modes, ofdm_offset_hz
from wscore.arrays import Samples
from wscore.units import FrequencySpan

_LONG_DWELL_FRAMES = 2 * GROUP_FRAMES
"""From here the pilots need no help from the preamble, so the first frames are tested and then freed."""
_CLEAR_PREFIX_SCORE = 25.0
_CHECK_EVENNESS_FROM = (6.0, 4.5)
"""The pilots' scores that are checked: in one frame, and in several, where the time matters less."""


class TvFeatureDetector:
    """Tests a channel within `reach_hz` of the tuning. `clock_error` is the largest relative one.

    Every system is sought. `systems` are those of the plan, which the first pass favours.
    """

    def __init__(
        self,
        axis: FrequencyAxis,
        channel: FrequencySpan,
        reach_hz: float,
        clock_error: float,
        systems: tuple[TvSystem, ...],
    ) -> None:
        self._band = band = ChannelBand(axis, channel, reach_hz)
        self._centre_hz, self._width_hz = channel.centre_hz, float(round(channel.width_hz))
        self._low_hz = band.low_hz - channel.centre_hz
        """The band's first bin, from the channel's centre."""
        self._clock_error, self._systems = clock_error, systems
        self._periodogram = WhitePeriodogram()
        self._groups: list[list[Samples]] = []
        """The whitened bins of the first frames. No samples were lost within a group."""
        self._early_prefix: ModeScores | None = None
        """In a long dwell: the prefix's scores in those frames, which were then freed."""
        self._sync: AtscSyncDetector | None = None
        if (pilot_hz := atsc_pilot_hz(channel)) and (syncs := plan_sync(band, pilot_hz, clock_error)):
            self._sync = AtscSyncDetector(syncs)
        self._last_was_added = False

    def add(self, frame: FrameSpectrum, follows_last: bool) -> None:
        """Add one frame. `follows_last` says that no samples were lost since the one before."""
        if self._band.width_hz < MIN_BANDWIDTH_HZ:
            return
        white = self._band.whiten(frame)
        follows_last, self._last_was_added = follows_last and self._last_was_added, white.kept > 0
        if not white.kept:
            return
        if self._periodogram.frames < GROUP_FRAMES:
            if not follows_last:
                self._groups.append([])
            self._groups[-1].append(white.bins)
        elif self._periodogram.frames == _LONG_DWELL_FRAMES:
            self._early_prefix, self._groups = self._prefix_scores(thorough=True), []
        if self._sync:
            self._sync.add(white)
        self._periodogram.add(white)

    def ofdm(self, p_fa: float, hops: int) -> OfdmEvidence | None:
        """Return the scores of the tests for OFDM, or None if the band is too narrow for them.

        `p_fa` is for the whole channel, which `hops` hops measure.
        """
        frames, frame_s = self._periodogram.frames, self._band.frame_s
        if not frames:
            return None
        band_hz, ripple = self._periodogram.kept / frames / frame_s, self._periodogram.ripple()
        exposure = OfdmExposure(self._width_hz, band_hz, frame_s, frames, self._clock_error, p_fa, hops)
        if exposure.has_first_pass:
            first = self._run_tests(exposure, ripple, thorough=False)
            if not is_near_threshold(first):
                return first
        return self._run_tests(exposure, ripple, thorough=True)

    def sync(self, p_fa: float) -> SyncDetection | None:
        """Return the segment syncs of ATSC 1.0, if they were found."""
        return self._sync.result(p_fa) if self._sync else None

    def _run_tests(self, exposure: OfdmExposure, ripple: NDArray[np.float32], thorough: bool) -> OfdmEvidence:
        """Run the tests of the first pass, or all of them."""
        width_hz, error = self._width_hz, self._clock_error
        prefix = self._early_prefix or self._prefix_scores(thorough)
        spacing, repetition = self._lag_scores(ripple, prefix, None if thorough else self._systems)
        reach_hz = error * self._centre_hz + ofdm_offset_hz(width_hz)
        search = ContinualSearch(self._low_hz, exposure.frame_s, width_hz, reach_hz, error)
        subbands = search.sums(ripple, self._periodogram.kept, TV_SYSTEMS if thorough else self._systems)
        continual = continual_scores(subbands, width_hz, error)
        evidence = OfdmEvidence(
            exposure, prefix, spacing, repetition, continual, untried_scores(self._width_hz), subbands
        )
        if thorough and subbands and self._groups and is_near_threshold(evidence):
            # Only the likeliest mode's preamble is tried.
            totals = np.where(continual.counts, prefix.scores + repetition.scores + continual.scores, -1)
            mode = ofdm_modes(width_hz)[totals.argmax()]
            return replace(evidence, preamble=self._preamble_scores(mode, subbands))
        return evidence

    def _prefix_scores(self, thorough: bool) -> ModeScores:
        """Test the prefix in the whole band, or in the part where the fewest bins were set to zero."""
        bins = self._band.size // (1 if thorough else FIRST_PASS_PARTS)
        if not (search := plan_search(bins, self._band.frame_s, self._width_hz, self._clock_error, thorough)):
            return untried_scores(self._width_hz)
        start = bins * int(block_powers(self._groups[0][0], bins).argmax())
        groups = [[frame[start : start + bins] for frame in group] for group in self._groups]
        return prefix_scores(search, groups)

    def _lag_scores(
        self, ripple: NDArray[np.float32], prefix: ModeScores, only: tuple[TvSystem, ...] | None
    ) -> list[ModeScores]:
        """Test the spacing and the repetition of the pilots."""
        band, periodogram = self._band, self._periodogram
        if not (search := plan_pilots(band.size, band.frame_s, self._width_hz, self._clock_error, only)):
            return [untried_scores(self._width_hz)] * 2
        # The check takes time, and a clear prefix has settled that this is television.
        is_clear = np.any(prefix.scores > _CLEAR_PREFIX_SCORE + 2 * prefix.counts)
        check_from = math.inf if is_clear else _CHECK_EVENNESS_FROM[periodogram.frames > 1]
        return lag_scores(ripple, periodogram.kept, search, check_from)

    def _preamble_scores(self, mode: OfdmMode, subbands: list[SubbandSums]) -> ModeScores:
        """Test the preamble of one mode, at the frequency offset that its continual pilots suggest."""
        low_hz = self._low_hz - likely_offset_hz(subbands, mode, self._clock_error)
        frames = [bins for group in self._groups for bins in group]
        return preamble_scores(frames, low_hz, self._band.frame_s, self._width_hz, mode)
