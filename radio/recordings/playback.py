"""Playing a recording through the `Radio` interface, in constant memory."""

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
from wscore.arguments import check_range, parameter
from wscore.arrays import Samples
from wscore.clock import VirtualClock
from wscore.errors import FileError, InputError
from wscore.files.text import reading
from wscore.units import MAX_FREQUENCY_HZ, format_frequency

MIN_HZ, MAX_HZ = 1.0, MAX_FREQUENCY_HZ
"""The limits on a recording's frequency and sample rate."""
DataOpener: TypeAlias = Callable[[], AbstractContextManager[IO[bytes]]]
"""Opens the bytes of a recording's samples."""

# Larger samples cannot be real, and their power would overflow single precision in a spectrum.
MAX_AMPLITUDE = 1e12
# Fractions of the peak. In two's complement the two limits differ by one code: 1 in 2,048 at 12 bits.
_NEAR_PEAK, _ON_PEAK = 0.97, 1 - 1 / 2000
_MIN_ON_PEAK = 8
# A clipped signal fills nearly all the bins of a histogram of its amplitudes.
_LEVEL_BINS, _MIN_FILLED_BINS = 32, 28


def check_recorded_tuning(frequency_hz: float | None, sample_rate_hz: float | None) -> None:
    """Refuse a frequency or sample rate that the user gave for a recording, if it is out of range."""
    check_range(parameter("frequency_hz"), frequency_hz, MIN_HZ, MAX_HZ, "Hz")
    check_range(parameter("sample_rate_hz"), sample_rate_hz, MIN_HZ, MAX_HZ, "Hz")


@dataclass(frozen=True)
class RecordingSegment:
    """A run of `count` samples at one tuning with no gap, and its position in the data."""

    tuning: Tuning
    offset_bytes: int
    count: int
    lost_before: int | None = 0
    time_utc: datetime | None = None
    calibration: Calibration | None = None


@dataclass(frozen=True)
class Recording:
    """A recording in any format: where its samples are, how they are encoded, and its metadata."""

    path: Path
    datatype: Datatype
    segments: tuple[RecordingSegment, ...]
    open_data: DataOpener
    hardware: str = "Recording"
    bits: int | None = None
    usable_fraction: float = 1.0
    simulated: bool = False


class RecordingRadio(Radio):
    """A `Radio` that plays a recording. Its clock shows the time played so far.

    It starts at its first tuning, and each capture continues where the last one ended. `tune` rewinds to the
    first sample of one of `info.recorded_tunings`.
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
        """The segments left to play at this tuning, in reverse order."""
        self.tune(tunings[0].frequency_hz)

    @property
    def remaining_s(self) -> float:
        """The seconds left to play at this tuning."""
        return sum(segment.count for segment in self._ahead) / self.tuning.sample_rate_hz

    def reduce_gain(self, by_db: float = 0.0) -> bool:
        """Return False: a recording's gain cannot be changed."""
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
        if datatype.bits is None and not (valid := np.abs(samples.view(np.float32)) < MAX_AMPLITUDE).all():
            place = f"byte {segment.offset_bytes + int(valid.argmin()) * datatype.part.itemsize}"
            cause = "a sample is NaN, infinite or far over full scale"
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
        """Return the fraction of samples that clip, at full scale or at any other level.

        A file of more than 8 bits may have been rescaled. It counts as clipped at its peak if at least 8
        values of I or Q are on the peak, and they are over twice as many as the others within 3% of it.
        """
        bits = self.receiver.bits
        if bits and bits <= 8:
            return clipped_fraction(samples, bits)
        parts = np.abs(samples.view(np.float32))
        peak = parts.max()
        near_peak = np.flatnonzero(parts > _NEAR_PEAK * peak)
        on_peak = near_peak[parts[near_peak] >= _ON_PEAK * peak]
        piled_up = len(on_peak) >= _MIN_ON_PEAK and 2 * (len(near_peak) - len(on_peak)) < len(on_peak)
        # A tone with a short period also repeats its peak, but has only a few different values.
        if piled_up and np.count_nonzero(np.histogram(parts, _LEVEL_BINS)[0]) >= _MIN_FILLED_BINS:
            return len(np.unique(on_peak // 2)) / len(samples)
        return clipped_fraction(samples, bits) if bits else 0.0

    def _close(self) -> None:
        self._files.close()
