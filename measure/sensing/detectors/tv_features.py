"""Running the detectors that find digital television under the noise, on the part of a channel in one hop."""

import numpy as np

from measure.dsp.periodogram import FrameSpectrum, FrequencyAxis
from measure.sensing.detectors.atsc_sync import AtscSyncDetector, SyncDetection, plan_sync
from measure.sensing.detectors.cyclic_prefix import CyclicPrefixDetector, ModeScores
from measure.sensing.detectors.ofdm import OfdmEvidence, OfdmExposure
from measure.sensing.detectors.ofdm_pilots import WhitePeriodogram
from measure.sensing.detectors.pilot_search import PILOT_TESTS, plan_pilots
from measure.sensing.detectors.prefix_search import plan_search
from measure.sensing.detectors.whitening import MIN_BANDWIDTH_HZ, ChannelBand
from measure.tv import atsc_pilot_hz, ofdm_modes
from wscore.units import FrequencySpan

_CLEAR_PREFIX_SCORE = 25.0


class TvFeatureDetector:
    """Tests a channel within `reach_hz` of the tuning. `clock_error` is the largest relative one."""

    def __init__(
        self, axis: FrequencyAxis, channel: FrequencySpan, reach_hz: float, clock_error: float
    ) -> None:
        self._band = band = ChannelBand(axis, channel, reach_hz)
        self._width_hz, self._clock_error = float(round(channel.width_hz)), clock_error
        self._prefix: CyclicPrefixDetector | None = None
        self._periodogram: WhitePeriodogram | None = None
        self._sync: AtscSyncDetector | None = None
        if band.width_hz >= MIN_BANDWIDTH_HZ:
            if prefixes := plan_search(band.size, band.frame_s, self._width_hz, clock_error):
                self._prefix = CyclicPrefixDetector(prefixes)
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
        if self._prefix:
            self._prefix.add(white, follows_last)
        if self._sync:
            self._sync.add(white)
        if self._periodogram:
            self._periodogram.add(white)
        else:
            self._periodogram = WhitePeriodogram(white)

    def ofdm(self, p_fa: float, hops: int) -> OfdmEvidence | None:
        """Return the scores of the tests for OFDM, or None if the band is too narrow for them.

        `p_fa` is for the whole channel, which `hops` hops measure.
        """
        band, periodogram, error = self._band, self._periodogram, self._clock_error
        if periodogram is None:
            return None
        untried = ModeScores(*np.zeros((3, len(ofdm_modes(self._width_hz)))))
        search = plan_pilots(band.size, band.frame_s, self._width_hz, error, periodogram.frames > 1)
        prefix = self._prefix.finish() if self._prefix else untried
        # The check takes time, and a clear prefix has settled that this is television.
        doubtful = bool(np.all(prefix.scores < _CLEAR_PREFIX_SCORE + 2 * prefix.counts))
        pilots = periodogram.pilot_scores(search, doubtful) if search else [untried] * PILOT_TESTS
        tests = np.array([prefix, *pilots])
        band_hz = periodogram.kept / periodogram.frames / band.frame_s
        exposure = OfdmExposure(self._width_hz, band_hz, band.frame_s, periodogram.frames, error, p_fa, hops)
        return OfdmEvidence(exposure, *tests.transpose(1, 0, 2))

    def sync(self, p_fa: float) -> SyncDetection | None:
        """Return the segment syncs of ATSC 1.0, if they were found."""
        return self._sync.result(p_fa) if self._sync else None
