"""Measuring a recording, one tuning at a time."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from measure.masks.analysis.analyser import Hop, Method, analyse
from measure.masks.mask import Target
from radio.capture import Capture, Tuning
from radio.recordings.playback import RecordingRadio
from wscore.errors import InputError

MAX_RECORDED_HOPS = 200


def recorded_hops(
    radio: RecordingRadio,
    target: Target,
    method: Method,
    dwell_s: float | None = None,
    on_progress: Callable[[float], None] = lambda _: None,
) -> list[Hop]:
    """A hop for each tuning of the recording that reaches the mask, or else for the nearest one."""

    def distance_hz(tuning: Tuning) -> float:
        return abs(tuning.frequency_hz - target.band.centre_hz) - tuning.sample_rate_hz / 2

    tunings = [
        t for t in radio.info.recorded_tunings if distance_hz(t) < (target.high_hz - target.low_hz) / 2
    ]
    tunings = tunings or [min(radio.info.recorded_tunings, key=distance_hz)]
    if len(tunings) > MAX_RECORDED_HOPS:
        cause = f"{radio.info.source} is over the limit of {MAX_RECORDED_HOPS} tunings within the mask"
        raise InputError(cause, "Record fewer, wider hops.")
    passes_done = 0

    def blocks(tuning: Tuning) -> Iterator[Capture]:
        nonlocal passes_done
        radio.tune(tuning.frequency_hz, gain_db=tuning.gain_db)
        total_s, played_s = min(radio.remaining_s, dwell_s or np.inf), 0.0
        for block in radio.stream(dwell_s):
            yield block
            played_s += block.duration_s
            on_progress(min((passes_done + played_s / total_s) / (2 * len(tunings)), 1.0))
        passes_done += 1

    return [analyse(partial(blocks, tuning), target, method) for tuning in tunings]
