"""Capturing one hop on the calling thread, and cutting it into frames for a worker thread to analyse."""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import perf_counter

import numpy as np
from scipy import fft

from measure.findings import SweepTiming
from measure.sensing.analysis import HopAccumulator, HopAnalysis, analyse_hop
from measure.sensing.config import SHORTEST_DWELL_S
from measure.sensing.hops import Hop
from measure.sensing.passband import Passband, PassbandLearner
from measure.tv import TvSystem
from radio.capture import OVERLOAD_FRACTION, Capture
from radio.drivers.faults import TuningError
from radio.interface import GAIN_BACKOFF_DB, Radio
from radio.recordings.playback import RecordingRadio
from wscore.arrays import Samples

MAX_FRAME_S = 0.055
"""A carrier is not trusted to hold its phase for longer. Further frames add in power."""
_MAX_FRAME_SAMPLES = 1_300_000
"""This bounds the memory. Over 26 MS/s it shortens the frames."""
_MIN_FRAME_SAMPLES = 256
_BLOCK_S = 0.0275
"""Short enough that an overload is seen early in a dwell."""


@dataclass(frozen=True)
class Acquisition:
    """One hop whose samples have been taken. Its analysis may still be running."""

    analysis: Future[HopAnalysis | None] | None
    failure_reason: str
    """The reason to give if there turns out to be no analysis."""
    gaps: int
    timing: SweepTiming


class HopAcquirer:
    """Tunes a radio and captures hops. `worker` analyses each while the caller goes on to the next."""

    def __init__(
        self,
        radio: Radio,
        p_fa: float,
        systems: tuple[TvSystem, ...],
        passbands: PassbandLearner,
        worker: Executor,
        helpers: Executor,
    ) -> None:
        self._radio, self._p_fa, self._passbands, self._worker = radio, p_fa, passbands, worker
        self._systems, self._helpers = systems, helpers
        # A recording's clock gives the time that was played, and not the time that reading it took.
        self._now_s: Callable[[], float] = radio.clock.now_s if radio.info.live else perf_counter
        self._timing = SweepTiming()

    def acquire(self, hop: Hop, dwell_s: float, following: Hop | None = None) -> Acquisition:
        """Return as soon as the samples are taken. While they clip, they are taken again at a lower gain.

        With `following`, the radio begins to tune to that hop before anything is done with the samples. They
        are then all held at once, so the dwell must be short.
        """
        started_s, self._timing = self._now_s(), SweepTiming()
        try:
            self._radio.tune(hop.tuning.frequency_hz, hop.tuning.sample_rate_hz, hop.tuning.gain_db)
            self._timing += SweepTiming(tunings=1, tuning_s=self._now_s() - started_s)
            if isinstance(self._radio, RecordingRadio):
                dwell_s = min(dwell_s, self._radio.remaining_s)
            while (acquisition := self._capture(hop, dwell_s, following)) is None:
                pass
        except TuningError:
            return Acquisition(None, "the tuner did not lock", 0, self._timing)
        return acquisition

    def _capture(self, hop: Hop, dwell_s: float, following: Hop | None) -> Acquisition | None:
        """Capture one dwell at the present gain. None if the gain had to be lowered."""
        rate_hz, stream, accumulator = self._radio.tuning.sample_rate_hz, _StreamStatistics(), None
        backlog: list[Future[None]] = []
        blocks: Iterable[Capture] = self._blocks(dwell_s, stream)
        if following:
            blocks = list(blocks)
            if not stream.gain_was_lowered:
                with self._computing():
                    self._radio.begin_tune(following.tuning)
        for frame, follows_last in _frames(blocks, frame_size(dwell_s, rate_hz), rate_hz):
            if stream.first is None or stream.gain_was_lowered:
                break
            with self._computing():
                accumulator = accumulator or HopAccumulator(
                    hop, stream.first, len(frame), self._p_fa, self._systems, self._helpers
                )
                # One frame waits while another is worked on. More would only fill the memory.
                if len(backlog) > 1:
                    backlog.pop(0).result()
                backlog.append(self._worker.submit(accumulator.add, frame, follows_last))
        if stream.gain_was_lowered:
            return None
        if accumulator is None:
            return Acquisition(None, "too few samples in one piece", stream.gaps, self._timing)
        passband = self._passbands.passband(self._radio.tuning)
        clipped_fraction = stream.clipped / stream.samples
        with self._computing():
            analysis = self._worker.submit(_finish, accumulator, backlog, clipped_fraction, passband)
        return Acquisition(analysis, "the samples never change", stream.gaps, self._timing)

    @contextmanager
    def _computing(self) -> Iterator[None]:
        """Count the block's time as waiting for the detectors. The worker may run its jobs on this thread."""
        started_s = perf_counter()
        yield
        self._timing += SweepTiming(computing_s=perf_counter() - started_s)

    def _blocks(self, dwell_s: float, stream: "_StreamStatistics") -> Iterator[Capture]:
        """Yield the dwell's blocks. If too many samples clip, lower the gain and end early."""
        radio, rate_hz = self._radio, self._radio.tuning.sample_rate_hz
        allowed, asked_s = OVERLOAD_FRACTION * dwell_s * rate_hz, self._now_s()
        for block in radio.stream(dwell_s, min(max(round(_BLOCK_S * rate_hz), 1024), 1 << 18)):
            got_s = self._now_s()
            is_settling = radio.info.live and stream.first is None
            settling_s = max(got_s - asked_s - block.duration_s, 0.0) if is_settling else 0.0
            self._timing += SweepTiming(settling_s=settling_s, capturing_s=got_s - asked_s - settling_s)
            stream.add(block)
            if stream.clipped > allowed and radio.reduce_gain(_backoff_db(block.clipped_fraction)):
                self._timing += SweepTiming(tunings=1, tuning_s=self._now_s() - got_s)
                stream.gain_was_lowered = True
                return
            yield block
            asked_s = self._now_s()


@dataclass
class _StreamStatistics:
    """Counts over the blocks of one dwell."""

    first: Capture | None = None
    samples: int = 0
    clipped: float = 0.0
    gaps: int = 0
    gain_was_lowered: bool = False

    def add(self, block: Capture) -> None:
        self.first = self.first or block
        self.samples += len(block.samples)
        self.clipped += block.clipped_fraction * len(block.samples)
        self.gaps += len(block.gaps)


def _finish(
    accumulator: HopAccumulator,
    backlog: list[Future[None]],
    clipped_fraction: float,
    passband: Passband | None,
) -> HopAnalysis | None:
    for added in backlog:
        added.result()
    spectrum = accumulator.finish(clipped_fraction)
    return None if spectrum is None else analyse_hop(spectrum, passband)


def _backoff_db(clipped_fraction: float) -> float:
    """Return how much too strong a noise-like signal is, at least, if this share of its samples clip."""
    return GAIN_BACKOFF_DB * (1 + (clipped_fraction > 0.1) + (clipped_fraction > 0.6))


def frame_size(duration_s: float, rate_hz: float) -> int:
    """Return the length of the fewest equal frames that fill a dwell."""
    total = max(round(duration_s * rate_hz), 1)
    # Over a long run, the heap fragments to several times what the frames need.
    most = _MAX_FRAME_SAMPLES if total < 32 * _MAX_FRAME_SAMPLES else _MAX_FRAME_SAMPLES // 3
    return total // math.ceil(total / max(min(MAX_FRAME_S * rate_hz, most), _MIN_FRAME_SAMPLES))


@dataclass
class _Run:
    """Samples with no gap between them, which are not yet in a frame."""

    pieces: list[Samples] = field(default_factory=list)
    follows_frame: bool = False

    @property
    def length(self) -> int:
        return sum(map(len, self.pieces))


def _frames(blocks: Iterable[Capture], wanted: int, rate_hz: float) -> Iterator[tuple[Samples, bool]]:
    """Yield frames of one length, none of which spans a gap, and whether each directly follows the last.

    The length is about `wanted`, or less if gaps break the first `wanted` samples.
    """
    size = 0
    runs = [_Run()]
    for block in blocks:
        if block.gaps and block.gaps[0].index == 0:
            runs.append(_Run())
        for number, piece in enumerate(block.unbroken_runs()):
            if number:
                runs.append(_Run())
            runs[-1].pieces.append(piece)
        if not size and sum(run.length for run in runs) >= wanted:
            size = _best_size(runs, wanted, rate_hz)
        if size:
            yield from _take_frames(runs, size)
    if not size and (size := _best_size(runs, wanted, rate_hz)):
        yield from _take_frames(runs, size)


def _best_size(runs: list[_Run], wanted: int, rate_hz: float) -> int:
    """Return the frame length that maximises length·√(number of frames), or 0 if every run is too short.

    That product is the sensitivity to a carrier, which adds coherently in a frame and in power across frames.
    """
    lengths = np.array([run.length for run in runs])
    shortest = max(_MIN_FRAME_SAMPLES, SHORTEST_DWELL_S * rate_hz)
    sizes = {fft.prev_fast_len(min(int(length), wanted)) for length in lengths[lengths >= shortest]}
    usable = sorted(size for size in sizes if size >= _MIN_FRAME_SAMPLES)
    if not usable and lengths.sum() >= _MAX_FRAME_SAMPLES:
        del runs[:-1]
    return max(usable, key=lambda size: size * math.sqrt(np.sum(lengths // size)), default=0)


def _take_frames(runs: list[_Run], size: int) -> Iterator[tuple[Samples, bool]]:
    """Remove every whole frame from `runs`. Only the last run can still grow, so only its rest is kept."""
    for run in runs:
        if run.length >= size:
            joined = (
                np.concatenate(run.pieces) if len(run.pieces) > 1 else np.ascontiguousarray(run.pieces[0])
            )
            whole = len(joined) - len(joined) % size
            run.pieces = [joined[whole:].copy()] if whole < len(joined) else []
            for frame in joined[:whole].reshape(-1, size):
                yield frame, run.follows_frame
                run.follows_frame = True
    del runs[:-1]
