"""Taking one hop's samples on the calling thread, while a worker runs the detectors on them."""

from collections.abc import Iterator
from concurrent.futures import Executor, Future
from dataclasses import dataclass

from measure.sensing.looks.frames import cut_frames, frame_size
from measure.sensing.looks.hops import Hop
from measure.sensing.looks.look import Listener, Look
from radio.capture import OVERLOAD_FRACTION, Capture
from radio.drivers.faults import TuningError
from radio.interface import GAIN_BACKOFF_DB, Radio
from radio.recordings.playback import RecordingRadio

_BLOCK_S = 0.0275
"""Short enough that an overload is seen early in a dwell."""


@dataclass
class _Tally:
    first: Capture | None = None
    samples: int = 0
    clipped: float = 0.0
    gaps: int = 0
    backed_off: bool = False


@dataclass(frozen=True)
class Hearing:
    look: Future[Look | None] | None
    trouble: str
    """Why, if there turns out to be no look."""
    gaps: int = 0


def listen(radio: Radio, hop: Hop, dwell_s: float, false_alarm: float, worker: Executor) -> Hearing:
    """Returns as soon as the samples are taken. While they clip, they are taken again at a lower gain."""
    try:
        radio.tune(hop.tuning.frequency_hz, hop.tuning.sample_rate_hz, hop.tuning.gain_db)
        return _listen(radio, hop, dwell_s, false_alarm, worker)
    except TuningError:
        return Hearing(None, "the tuner did not lock")


def _listen(radio: Radio, hop: Hop, dwell_s: float, false_alarm: float, worker: Executor) -> Hearing:
    if isinstance(radio, RecordingRadio):
        dwell_s = min(dwell_s, radio.remaining_s)
    rate_hz = radio.tuning.sample_rate_hz
    while True:
        tally, listener = _Tally(), None
        backlog: list[Future[None]] = []
        for frame in cut_frames(_blocks(radio, dwell_s, tally), frame_size(dwell_s, rate_hz), rate_hz):
            if tally.first is None or tally.backed_off:
                break
            listener = listener or Listener(hop, tally.first, len(frame), false_alarm)
            # One frame waits while another is worked on. More would only fill the memory.
            if len(backlog) > 1:
                backlog.pop(0).result()
            backlog.append(worker.submit(listener.add, frame))
        if tally.backed_off:
            continue
        if listener is None:
            return Hearing(None, "too few samples in one piece", tally.gaps)
        look = worker.submit(_finish, listener, backlog, tally)
        return Hearing(look, "the samples never change", tally.gaps)


def _finish(listener: Listener, backlog: list[Future[None]], tally: _Tally) -> Look | None:
    for added in backlog:
        added.result()
    return listener.finish(tally.clipped / tally.samples)


def _blocks(radio: Radio, dwell_s: float, tally: _Tally) -> Iterator[Capture]:
    """The dwell's blocks, ending early if the gain had to be lowered."""
    rate_hz = radio.tuning.sample_rate_hz
    allowed = OVERLOAD_FRACTION * dwell_s * rate_hz
    for block in radio.stream(dwell_s, min(max(round(_BLOCK_S * rate_hz), 1024), 1 << 18)):
        tally.first = tally.first or block
        tally.samples += len(block.samples)
        tally.clipped += block.clipped_fraction * len(block.samples)
        tally.gaps += len(block.gaps)
        if tally.clipped > allowed and radio.reduce_gain(_backoff_db(block.clipped_fraction)):
            tally.backed_off = True
            return
        yield block


def _backoff_db(clipped_fraction: float) -> float:
    """Noise-like signals that clip this often are at least this much too strong."""
    return GAIN_BACKOFF_DB * (1 + (clipped_fraction > 0.1) + (clipped_fraction > 0.6))
