"""The detector of ATSC 1.0 by its segment sync, which an echo that cancels the pilot leaves in place.

The four sync symbols repeat every 77.3 µs. So they are a comb of lines, 12.9 kHz apart, whose amplitudes are
known and whose phases follow from one delay. The filter matched to that comb is tried for every frequency
offset, delay and clock error, coherently over a frame. The frames' scores add.

A clock error moves the delay during a frame, and a full search would be slow. So the frame is cut into
blocks, and the blocks' powers are added along each drift. Only the highest sums are then added coherently.
The threshold is that of the full search.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from measure.dsp.cfar import known_noise_threshold
from measure.sensing.detectors.mode_scores import error_grid
from measure.sensing.detectors.whitening import ChannelBand, WhiteFrame
from measure.tv import ATSC_BANDWIDTH_HZ, ATSC_SEGMENT_RATE_HZ, ATSC_SYMBOL_RATE_HZ, ATSC_SYNC_SHARE
from wscore.arrays import Samples, phasor

_LINES = range(124, 380)
"""Counted from the pilot. These hold 94% of the sync's power."""
_MIN_SHARE = 0.4
"""A band with less of the sync's power is not searched. One of a dongle's four hops has more."""
_BLOCK_S = 3.1e-3
_OVERSAMPLING = 1.25
_DRIFT_STEP_SAMPLES, _FINE_DRIFTS = 2.7, np.array([-1 / 3, 0, 1 / 3])
"""How far apart the clock errors of the first stage put the delay over a frame, and the second's steps."""
_CANDIDATES = 384
_MAX_FRAMES = 4
"""Further frames would take much time and gain little, since their scores add only in power."""
_EFFICIENCY = 0.65
"""The typical share of the sync's energy that the search collects."""


@dataclass(frozen=True)
class SyncDetection:
    """Segment syncs that were found."""

    snr: float
    """The density of the station's data over that of the noise, by the strongest path."""
    margin: float
    """That over the least that would have been reported, as a linear ratio."""


@dataclass(frozen=True, eq=False)
class SyncSearch:
    """The hypotheses for one band."""

    starts: NDArray[np.intp]
    """For each line and coarse frequency offset: the first of `blocks` adjacent bins."""
    blocks: int
    to_blocks: Samples
    """For each line: the inverse DFT from those bins to the middle of each block, times the sync's amplitude
    and the phase that corrects the rounding of `starts`."""
    delays: int
    centring: Samples
    """For each delay: the phase that refers it to the middle line, so that a peak has one phase."""
    shifts: NDArray[np.intp]
    """For each coarse drift, fine drift and block: the change of the delay."""
    log_trials: float
    gain: float
    """The statistic of a frame, for data that have the density of the noise."""


def plan_sync(band: ChannelBand, pilot_hz: float, clock_error: float) -> SyncSearch | None:
    """Plan the search of a band, or return None if it holds too little of the sync."""
    first = max(math.ceil((band.low_hz - pilot_hz) / ATSC_SEGMENT_RATE_HZ), _LINES.start)
    stop = min(int((band.low_hz + band.width_hz - pilot_hz) / ATSC_SEGMENT_RATE_HZ) - 2, _LINES.stop)
    start = max(round((pilot_hz + first * ATSC_SEGMENT_RATE_HZ - band.low_hz) * band.frame_s), 0)
    return _plan(first, stop, start, band.frame_s, clock_error) if stop > first else None


@lru_cache(maxsize=16)
def _plan(first: int, stop: int, start: int, frame_s: float, clock_error: float) -> SyncSearch | None:
    # The spectrum of +1, -1, -1, +1 is 4·sin(ω/2)·sin(ω).
    angles = 2 * np.pi * ATSC_SEGMENT_RATE_HZ / ATSC_SYMBOL_RATE_HZ * np.arange(416)
    amplitudes = np.sin(angles / 2) * np.sin(angles)
    own, spacing = amplitudes[first:stop], ATSC_SEGMENT_RATE_HZ * frame_s
    share = float(own @ own / (amplitudes @ amplitudes))
    if share < _MIN_SHARE or frame_s < _BLOCK_S:
        return None
    blocks, lines = 2 * math.ceil(frame_s / _BLOCK_S / 2 - 0.1), np.arange(stop - first)
    times, places = (np.arange(blocks) + 0.5) / blocks, lines * spacing
    delays = fft.next_fast_len(round(_OVERSAMPLING * len(lines)), real=True)
    reach = clock_error * spacing * delays
    coarse = error_grid(reach, _DRIFT_STEP_SAMPLES)
    drifts = coarse[:, None] + _FINE_DRIFTS * 2 * reach / len(coarse)
    scaled = (own / math.sqrt(own @ own * blocks)).astype(np.float32)
    weights = phasor(np.outer(np.rint(places) - places, times)) * scaled[:, None]
    # The coarse offsets overlap by half, so that all the lines of a comb lie within one of them.
    offsets = np.arange(0, math.ceil(spacing), blocks // 2)
    return SyncSearch(
        starts=start + np.add.outer(np.rint(places).astype(np.intp), offsets),
        blocks=blocks,
        to_blocks=weights[:, :, None] * phasor(times[:, None] * np.arange(blocks, dtype=np.float64)),
        delays=delays,
        centring=phasor(np.arange(delays) * (round(np.average(lines, weights=own**2)) / delays)),
        shifts=np.rint(drifts[:, :, None] * (times - 0.5)).astype(np.intp),
        log_trials=math.log(1.6 * spacing * delays * max(2 * reach, 1)),
        gain=_EFFICIENCY * share * ATSC_SYNC_SHARE * ATSC_BANDWIDTH_HZ * frame_s,
    )


class AtscSyncDetector:
    """Tests one band, frame by frame."""

    def __init__(self, search: SyncSearch) -> None:
        self._search, self._score, self._peaks, self._frames = search, 0.0, 0.0, 0

    def add(self, white: WhiteFrame) -> None:
        """Add the score of one frame."""
        if self._frames == _MAX_FRAMES:
            return
        outputs = _block_outputs(white.bins, self._search)
        powers = np.abs(outputs)
        powers *= powers
        # An impulse raises one block at every frequency, and other combs raise one frequency at every delay.
        by_time = np.maximum(np.einsum("bdo->bd", powers) / powers.shape[2], 1)
        powers /= by_time[:, :, None]
        by_offset = np.maximum(np.einsum("bdo->o", powers) / by_time.size, 1)
        sums = _drift_sums(powers, self._search) / by_offset
        peak = _coherent_peak(outputs, sums, by_time, by_offset, self._search)
        # On noise, a peak minus the log of its number of trials is bounded by a unit exponential.
        self._score += max(peak - self._search.log_trials, 0.0)
        self._peaks += peak
        self._frames += 1

    def result(self, p_fa: float) -> SyncDetection | None:
        """Return the syncs, if they pass a threshold that noise passes with probability `p_fa`."""
        if not self._frames or self._score <= (threshold := float(known_noise_threshold(p_fa, self._frames))):
            return None
        log_trials = self._frames * self._search.log_trials
        share = min(self._peaks / self._frames / self._search.gain, 0.9)
        return SyncDetection(share / (1 - share), (self._score + log_trials) / (threshold + log_trials))


def _block_outputs(white: Samples, search: SyncSearch) -> Samples:
    """Return the matched filter's output for each block, delay and coarse offset. Noise has unit power."""
    count, offsets = search.starts.shape
    groups = sliding_window_view(white, search.blocks)[search.starts]
    lines = np.zeros((search.blocks, search.delays, offsets), np.complex64)
    np.matmul(search.to_blocks, groups.swapaxes(1, 2), out=lines[:, :count].swapaxes(0, 1))
    return np.asarray(fft.fft(lines, axis=1, overwrite_x=True), np.complex64)


def _drift_sums(powers: NDArray[np.float32], search: SyncSearch) -> NDArray[np.float32]:
    """Return the sum of the blocks' powers for each coarse drift, delay and offset."""
    reach, delays = int(np.abs(search.shifts).max()), search.delays
    wrapped = powers.take(np.arange(-reach, delays + reach), axis=1, mode="wrap")
    sums = np.zeros((len(search.shifts), *powers.shape[1:]), np.float32)
    for total, shifts in zip(sums, search.shifts[:, 1].tolist(), strict=True):
        for block, shift in zip(wrapped, shifts, strict=True):
            total += block[reach + shift : reach + shift + delays]
    return sums


def _coherent_peak(
    outputs: Samples,
    sums: NDArray[np.float32],
    by_time: NDArray[np.float32],
    by_offset: NDArray[np.float32],
    search: SyncSearch,
) -> float:
    """Return the highest power of a coherent sum of the blocks, among the highest of `sums`."""
    flat, (blocks, delays, offsets) = sums.reshape(-1), outputs.shape
    high = np.flatnonzero(flat > float(known_noise_threshold(min(2 * _CANDIDATES / len(flat), 0.5), blocks)))
    drift, delay, offset = np.unravel_index(high[np.argsort(flat[high])[-_CANDIDATES:]], sums.shape)
    # For each candidate, fine drift and block: its place among all the blocks' delays.
    tracks = np.arange(delays).take(delay[:, None, None] + search.shifts[drift], mode="wrap")
    tracks += np.arange(blocks) * delays
    along = outputs.take(tracks * offsets + offset[:, None, None])
    along *= (search.centring / np.sqrt(by_time)).take(tracks)
    peaks = np.abs(fft.fft(along, 3 * blocks)).max(axis=(1, 2))
    return float((peaks**2 / by_offset[offset]).max(initial=0.0)) / search.blocks
