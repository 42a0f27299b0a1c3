"""Cutting a stream of captures into windows of bounded size, none of which spans a gap."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from radio.capture import Capture, Gap

_WINDOW_SAMPLES = 1 << 18
_WINDOW_S = 0.15
_MOST_SLIP_SAMPLES = 1.5


def unbroken_captures(capture: Capture) -> Iterator[Capture]:
    """The stretches between gaps, each with its own time. One that follows a gap keeps it, at index 0."""
    lost = 0
    for gap, end in pairwise([Gap(0, 0), *capture.gaps, Gap(len(capture.samples))]):
        lost += gap.lost_samples or 0
        if end.index > gap.index:
            gaps = () if gap.lost_samples == 0 else (replace(gap, index=0),)
            later = capture.delayed((gap.index + lost) / capture.sample_rate_hz)
            yield replace(later, samples=capture.samples[gap.index : end.index], gaps=gaps)


def _settings(capture: Capture) -> tuple[float, float, float | None]:
    return capture.frequency_hz, capture.sample_rate_hz, capture.gain_db


class Backlog:
    """Consecutive samples that have not been analysed yet."""

    def __init__(self) -> None:
        self._pieces: list[Capture] = []
        self._count = 0

    def __bool__(self) -> bool:
        return self._count > 0

    @property
    def duration_s(self) -> float:
        return self._count / self._pieces[0].sample_rate_hz if self._pieces else 0.0

    def continues_with(self, capture: Capture) -> bool:
        last = self._pieces[-1]
        late_s = capture.time_s - last.time_s - last.duration_s
        on_time = abs(late_s) * last.sample_rate_hz < _MOST_SLIP_SAMPLES
        return on_time and not capture.gaps and _settings(capture) == _settings(last)

    def add(self, capture: Capture) -> None:
        self._pieces.append(capture)
        self._count += len(capture.samples)

    def full_window(self) -> Capture | None:
        """The next window, once so much follows it that the last will still be long enough to judge."""
        size = max(_WINDOW_SAMPLES, round(_WINDOW_S * self._pieces[0].sample_rate_hz))
        if self._count < size + size // 4:
            return None
        whole = self.everything()
        return replace(whole, samples=whole.samples[:size])

    def everything(self) -> Capture:
        if len(self._pieces) > 1:
            samples = np.concatenate([piece.samples for piece in self._pieces])
            self._pieces = [replace(self._pieces[0], samples=samples)]
        return self._pieces[0]

    def drop(self, count: int) -> None:
        whole = self.everything()
        self._count -= count
        rest = replace(whole.delayed(count / whole.sample_rate_hz), samples=whole.samples[count:])
        self._pieces = [rest] if self._count else []
