"""A recording, played back through the radio interface in constant memory."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import IO, TypeAlias

import numpy as np

from radio.capture import Calibration, Capture, Tuning, clipped_fraction
from radio.info import Capabilities, RadioInfo
from radio.interface import Radio, SampleBlock
from radio.recordings.datatypes import Datatype
from wscore.arrays import Samples
from wscore.clock import VirtualClock
from wscore.errors import FileError, InputError
from wscore.files.text import reading
from wscore.units import format_frequency

MIN_HZ, MAX_HZ = 1.0, 1e12
"""The limits on a recording's frequency and sample rate."""
DataOpener: TypeAlias = Callable[[], AbstractContextManager[IO[bytes]]]

# Larger samples are no measurement, and their squares overflow single precision in a spectrum.
_LARGEST_SAMPLE = 1e12
# Shares of the peak. In two's complement the two rails differ by a code, which is 1 in 2,048 at 12 bits.
_NEAR_PEAK, _ON_PEAK = 0.97, 1 - 1 / 2000
_FEWEST_ON_PEAK = 8
_LEVEL_BINS, _FEWEST_LEVELS = 32, 28


@dataclass(frozen=True)
class RecordingSegment:
    """An unbroken run of samples at one tuning."""

    tuning: Tuning
    offset_bytes: int
    count: int
    lost_before: int | None = 0
    time_utc: datetime | None = None
    calibration: Calibration | None = None


@dataclass(frozen=True)
class Recording:
    path: Path
    datatype: Datatype
    segments: tuple[RecordingSegment, ...]
    open_data: DataOpener
    hardware: str = "Recording"
    bits: int | None = None
    usable_fraction: float = 1.0
    simulated: bool = False


class RecordingRadio(Radio):
    """It starts on its first tuning. `tune` rewinds to the first sample of one of `recorded_tunings`.

    Successive captures carry on through the recording. Its clock reads the time played so far.
    """

    def __init__(self, recording: Recording) -> None:
        tunings = tuple(dict.fromkeys(segment.tuning for segment in recording.segments))
        if not tunings:
            raise FileError(recording.path, "it holds no samples", "Check that it was copied whole.")
        limits = Capabilities(
            tuple((hz, hz) for hz in dict.fromkeys(tuning.frequency_hz for tuning in tunings)),
            ((tunings[0].sample_rate_hz, tunings[0].sample_rate_hz),),
            tunings[0].sample_rate_hz,
            tuple(sorted({tuning.gain_db for tuning in tunings if tuning.gain_db is not None})),
            tunings[0].gain_db,
            recording.bits or recording.datatype.bits,
            recording.usable_fraction,
        )
        source, simulated = str(recording.path), recording.simulated
        info = RadioInfo(source, "recording", recording.hardware, None, limits, None, simulated, tunings)
        super().__init__(info, VirtualClock())
        self.recording = recording
        self._files = ExitStack()
        with reading(recording.path):
            self._data = self._files.enter_context(recording.open_data())
        self._ahead: list[RecordingSegment] = []
        """What is left to play at this tuning, with the next segment last."""
        self.tune(tunings[0].frequency_hz)

    @property
    def remaining_s(self) -> float:
        """How much is left to play at this tuning."""
        return sum(segment.count for segment in self._ahead) / self.tuning.sample_rate_hz

    def reduce_gain(self, by_db: float = 0.0) -> bool:
        return False

    def _tune(self, wanted: Tuning) -> Tuning:
        here = [tuning for tuning in self.info.recorded_tunings if tuning.frequency_hz == wanted.frequency_hz]
        if not here:
            raise InputError(f"{self.info.source} holds nothing at {format_frequency(wanted.frequency_hz)}")
        chosen = next((tuning for tuning in here if tuning.gain_db == wanted.gain_db), here[0])
        self._ahead = [segment for segment in reversed(self.recording.segments) if segment.tuning == chosen]
        return chosen

    def _restart(self) -> None:
        if self._ahead:
            self._ahead[-1] = replace(self._ahead[-1], lost_before=0)

    def _describe(self, tuning: Tuning) -> Capture:
        blank = super()._describe(tuning)
        if not self._ahead:
            return blank
        return replace(blank, time_utc=self._ahead[-1].time_utc, calibration=self._ahead[-1].calibration)

    def _read(self, count: int) -> SampleBlock | None:
        if not self._ahead:
            return None
        segment, datatype = self._ahead.pop(), self.recording.datatype
        count = min(count, segment.count)
        with reading(self.recording.path), np.errstate(over="ignore", invalid="ignore"):
            self._data.seek(segment.offset_bytes)
            samples = datatype.decode(self._data.read(count * datatype.sample_bytes))
        if len(samples) < count:
            raise FileError(self.recording.path, "it got shorter while it was read", "Try again.")
        if datatype.bits is None and not (sound := np.abs(samples.view(np.float32)) < _LARGEST_SAMPLE).all():
            place = f"byte {segment.offset_bytes + int(sound.argmin()) * datatype.part.itemsize}"
            cause = "a sample is NaN, infinite or absurdly large"
            fix = f"Check that the samples really are {datatype.name}."
            raise FileError(self.recording.path, cause, fix, place=place)
        played_s = count / segment.tuning.sample_rate_hz
        self.clock.sleep(played_s + (segment.lost_before or 0) / segment.tuning.sample_rate_hz)
        if count < segment.count:
            offset_bytes = segment.offset_bytes + count * datatype.sample_bytes
            time_utc = segment.time_utc and segment.time_utc + timedelta(seconds=played_s)
            left = segment.count - count
            self._ahead.append(
                RecordingSegment(segment.tuning, offset_bytes, left, 0, time_utc, segment.calibration)
            )
        return SampleBlock(samples, segment.lost_before)

    def _clipped_fraction(self, samples: Samples) -> float:
        """Files come at any scale, so clipping also shows as samples piled up on the peak, wherever it is."""
        bits = self.receiver.bits
        if bits and bits <= 8:
            return clipped_fraction(samples, bits)
        parts = np.abs(samples.view(np.float32))
        peak = parts.max()
        near_peak = np.flatnonzero(parts > _NEAR_PEAK * peak)
        on_peak = near_peak[parts[near_peak] >= _ON_PEAK * peak]
        piled_up = len(on_peak) >= _FEWEST_ON_PEAK and 2 * (len(near_peak) - len(on_peak)) < len(on_peak)
        # A tone with a short period also repeats its peak, but takes only a few values under it.
        if piled_up and np.count_nonzero(np.histogram(parts, _LEVEL_BINS)[0]) >= _FEWEST_LEVELS:
            return len(np.unique(on_peak // 2)) / len(samples)
        return clipped_fraction(samples, bits) if bits else 0.0

    def _close(self) -> None:
        self._files.close()
