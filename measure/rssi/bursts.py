"""Detecting the bursts in a stream of captures, one window at a time and in constant memory."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import StrEnum
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from measure.rssi.beacon_receiver import (
    LONGEST_FRAME_S,
    LOWEST_SAMPLE_RATE_HZ,
    FrameReception,
    WindowReception,
    receive_frames,
)
from measure.rssi.energy_detector import LONGEST_PAUSE_S, PulseTrain, detect_pulse_trains
from measure.rssi.noise_floor import (
    MIN_POWER,
    MIN_SEGMENT_SAMPLES,
    DcEstimate,
    RssiNoiseFloor,
    estimate_dc,
    estimate_noise_floor,
    outside_spans,
)
from radio.capture import Capture, Gap
from radio.waveforms.beacon import BeaconFrame
from radio.waveforms.control_channel import BANDWIDTH_HZ
from wscore.arrays import Bools, Samples
from wscore.errors import InputError
from wscore.units import format_frequency, to_db

BURST_OVERLOAD_FRACTION = 0.02
"""A burst is overloaded when this share of its samples clip while its carrier is on."""

# A window has this many samples, or lasts `_WINDOW_S` if that is longer.
_WINDOW_SAMPLES = 1 << 18
_WINDOW_S = 0.15
# Two captures are consecutive if their times agree within this many samples.
_MAX_SLIP_SAMPLES = 1.5

# The length of the segments from which the DC offset and noise floor are estimated.
_SEGMENT_S = 256e-6
# How far a receiver's filters spread a frame in time.
_FRAME_MARGIN_S = 2e-4
_SHORTEST_BURST_S = 1e-4
_SHORTEST_WINDOW_S = 1e-3
# A sample counts as clipped at this fraction of the highest I or Q seen.
_NEAR_CLIP_LEVEL = 0.99
_MIN_SNR = 1e-3


class BurstKind(StrEnum):
    """What a burst was found to be."""

    BEACON = "beacon"
    """A wsradio frame with a good CRC, and no other signal during it."""
    COLLISION = "collision"
    """A good CRC, but another signal was on the air."""
    DAMAGED = "damaged"
    """A sync word, and then a bad CRC."""
    OTHER = "other"


@dataclass(frozen=True)
class ReceivedBurst:
    """One burst. Levels are in the captures' unit, and `start_s` is on their clock: for `rssi`, from 0."""

    kind: BurstKind
    start_s: float
    duration_s: float
    rssi: float
    """The power while the carrier is on. It includes the noise, except for a beacon."""
    noise: float | None
    """None, like `snr_db`, where the samples hold no noise."""
    snr_db: float | None
    bandwidth_hz: float
    """The bandwidth of the levels: a beacon's own, or else the whole sample rate."""
    clipped_fraction: float
    frame: BeaconFrame | None = None
    """Only a burst of kind `beacon` has one."""
    offset_hz: float | None = None
    """The frequency of a wsradio frame, relative to where frames were looked for."""

    @property
    def overload(self) -> bool:
        """Whether it clipped, so that `rssi` is only a lower bound."""
        return self.clipped_fraction > BURST_OVERLOAD_FRACTION

    def to_json(self) -> dict[str, Any]:
        """Return the burst as an entry of `bursts` in the result's JSON."""
        frame = self.frame
        return {
            "kind": self.kind.value,
            "start_s": round(self.start_s, 6),
            "duration_s": round(self.duration_s, 6),
            "rssi": round(self.rssi, 2),
            "noise": self.noise and round(self.noise, 2),
            "snr_db": self.snr_db and round(self.snr_db, 2),
            "bandwidth_hz": self.bandwidth_hz,
            "overload": self.overload,
            "clipped_fraction": round(self.clipped_fraction, 4),
            "offset_hz": None if self.offset_hz is None else round(self.offset_hz),
            "sender": frame.sender if frame else None,
            "power_dbm": frame.power_dbm if frame else None,
            "payload_hex": frame.payload.hex() if frame else None,
        }


def _unbroken_captures(capture: Capture) -> Iterator[Capture]:
    """Split a capture at its gaps. Each part has its own time, and keeps a gap before it at index 0."""
    lost = 0
    for gap, end in pairwise([Gap(0, 0), *capture.gaps, Gap(len(capture.samples))]):
        lost += gap.lost_samples or 0
        if end.index > gap.index:
            gaps = () if gap.lost_samples == 0 else (replace(gap, index=0),)
            later = capture.delayed((gap.index + lost) / capture.sample_rate_hz)
            yield replace(later, samples=capture.samples[gap.index : end.index], gaps=gaps)


def _settings(capture: Capture) -> tuple[float, float, float | None]:
    return capture.frequency_hz, capture.sample_rate_hz, capture.gain_db


class WindowBuffer:
    """Consecutive samples that have not been analysed yet."""

    def __init__(self) -> None:
        self._pieces: list[Capture] = []
        self._count = 0

    def __bool__(self) -> bool:
        return self._count > 0

    @property
    def duration_s(self) -> float:
        """The duration of the buffered samples."""
        return self._count / self._pieces[0].sample_rate_hz if self._pieces else 0.0

    def continues_with(self, capture: Capture) -> bool:
        """Whether a capture follows the buffered ones without a gap or a change of settings."""
        last = self._pieces[-1]
        late_s = capture.time_s - last.time_s - last.duration_s
        on_time = abs(late_s) * last.sample_rate_hz < _MAX_SLIP_SAMPLES
        return on_time and not capture.gaps and _settings(capture) == _settings(last)

    def add(self, capture: Capture) -> None:
        """Append a capture that continues the buffered ones."""
        self._pieces.append(capture)
        self._count += len(capture.samples)

    def full_window(self) -> Capture | None:
        """Return the next window, once a quarter more is buffered, so that the last is never too short."""
        size = max(_WINDOW_SAMPLES, round(_WINDOW_S * self._pieces[0].sample_rate_hz))
        if self._count < size + size // 4:
            return None
        whole = self.everything()
        return replace(whole, samples=whole.samples[:size])

    def everything(self) -> Capture:
        """Return all buffered samples as one capture."""
        if len(self._pieces) > 1:
            samples = np.concatenate([piece.samples for piece in self._pieces])
            self._pieces = [replace(self._pieces[0], samples=samples)]
        return self._pieces[0]

    def drop(self, count: int) -> None:
        """Discard the first `count` samples."""
        whole = self.everything()
        self._count -= count
        rest = replace(whole.delayed(count / whole.sample_rate_hz), samples=whole.samples[count:])
        self._pieces = [rest] if self._count else []


class BurstDetector:
    """Finds beacons and other bursts. Call `feed` with captures in order, and then `finish`.

    In each window it removes the DC offset, decodes the beacons and blanks them, and runs the energy detector
    on what is left.
    """

    def __init__(self, beacon_frequency_hz: float | None = None, floor: RssiNoiseFloor | None = None) -> None:
        self._beacon_frequency_hz = beacon_frequency_hz
        self.noise_s: defaultdict[float, float] = defaultdict(float)
        """The time for which the noise in the whole band was at each level in dB."""
        self.sensitivity_s: defaultdict[float, float] = defaultdict(float)
        """The same for the sensitivity to beacons."""
        self.floor = floor
        self._channel_floor: RssiNoiseFloor | None = None
        self._dc: DcEstimate | None = None
        self._clip_level: float | None = None
        self._buffer = WindowBuffer()
        self._open_train: PulseTrain | None = None
        self._bad_frames: list[ReceivedBurst] = []
        """Collided and damaged frames, kept until it is known whether they lie in a pulse train."""
        self._done: list[ReceivedBurst] = []

    @property
    def buffered_s(self) -> float:
        """The duration of the samples that were fed and are not yet analysed."""
        return self._buffer.duration_s

    def feed(self, capture: Capture) -> list[ReceivedBurst]:
        """Take the next capture, and return the bursts that are now complete."""
        # The radio knows whether it clipped, but a file may have any scale, so the highest peak is the limit.
        if capture.clipped_fraction or self._clip_level is not None:
            self._clip_level = float(_magnitudes(capture.samples).max(initial=self._clip_level or 0.0))
        for piece in _unbroken_captures(capture):
            if self._buffer and not self._buffer.continues_with(piece):
                self._flush()
            self._buffer.add(piece)
            while window := self._buffer.full_window():
                self._buffer.drop(self._analyse(window, last=False))
        done, self._done = self._done, []
        return done

    def finish(self) -> list[ReceivedBurst]:
        """Analyse what is left, and return its bursts."""
        if self._buffer:
            self._flush()
        done, self._done = self._done, []
        return done

    def _flush(self) -> None:
        """Analyse the whole buffer and report all open bursts, at a gap or at the end."""
        window = self._buffer.everything()
        self._buffer.drop(len(window.samples))
        if window.duration_s >= _SHORTEST_WINDOW_S and len(window.samples) >= MIN_SEGMENT_SAMPLES:
            self._analyse(window, last=True)
        self._close_train(window)
        self._done += self._bad_frames
        self._bad_frames, self._dc = [], None

    def _analyse(self, window: Capture, *, last: bool) -> int:
        """Analyse a window, and return how many samples are done. A frame may start in the rest."""
        rate_hz, clipped = window.sample_rate_hz, _clipped_samples(window.samples, self._clip_level)
        segment = max(MIN_SEGMENT_SAMPLES, round(_SEGMENT_S * rate_hz))
        self._dc = estimate_dc(window.samples, segment, self._dc)
        samples = window.samples - self._dc.offset
        end_s = window.duration_s - (0.0 if last else LONGEST_FRAME_S + 2 * _FRAME_MARGIN_S)
        beacons: list[ReceivedBurst] = []
        if rate_hz >= LOWEST_SAMPLE_RATE_HZ:
            beacons, end_s = self._receive_beacons(window, samples, clipped, end_s)
        spans = [_span(window, burst.start_s - window.time_s, burst.duration_s) for burst in beacons]
        count = len(samples) if last else round(end_s * rate_hz)
        if len(quiet := outside_spans(samples, spans)) >= MIN_SEGMENT_SAMPLES:
            self.floor = estimate_noise_floor(quiet, segment, self.floor)
            self.noise_s[round(to_db(self.floor.power) + window.level_offset_db, 2)] += end_s
            for start, stop in spans:
                samples[start:stop] = 0
            for train in detect_pulse_trains(samples[:count], rate_hz, self.floor, clipped, window.time_s):
                self._extend_train(window, train)
        if self._open_train and window.time_s + end_s > self._open_train.stop_s + LONGEST_PAUSE_S:
            self._close_train(window)
        self._release_bad_frames(self._open_train.start_s if self._open_train else window.time_s + end_s)
        self._done += beacons
        return count

    def _receive_beacons(
        self, window: Capture, samples: Samples, clipped: Bools | None, end_s: float
    ) -> tuple[list[ReceivedBurst], float]:
        """Return the beacons that start before `end_s`, and a time near it that is inside no frame."""
        offset_hz = (self._beacon_frequency_hz or window.frequency_hz) - window.frequency_hz
        if abs(offset_hz) > (window.sample_rate_hz - BANDWIDTH_HZ) / 2:
            at = format_frequency(window.frequency_hz + offset_hz)
            fix = "Tune nearer to it, or use a higher sample rate."
            raise InputError(f"{at} is outside the band that is received", fix)
        received = receive_frames(samples, window.sample_rate_hz, offset_hz, self._channel_floor)
        self._channel_floor = received.floor
        whole = [r for r in received.receptions if r.frame and r.start_s < end_s + _FRAME_MARGIN_S]
        end_s = max([end_s, *(reception.stop_s + _FRAME_MARGIN_S / 2 for reception in whole)])
        self.sensitivity_s[round(to_db(received.sensitivity) + window.level_offset_db, 2)] += end_s
        failed = [r for r in received.receptions if not r.frame and r.start_s < end_s]
        bursts = [_frame_burst(window, received, reception, clipped) for reception in whole + failed]
        self._bad_frames += [burst for burst in bursts if not burst.frame]
        return [burst for burst in bursts if burst.frame], end_s

    def _release_bad_frames(self, before_s: float) -> None:
        """Report the bad frames that ended by `before_s`, and were too weak for the energy detector."""
        self._done += [burst for burst in self._bad_frames if burst.start_s + burst.duration_s <= before_s]
        self._bad_frames = [
            burst for burst in self._bad_frames if burst.start_s + burst.duration_s > before_s
        ]

    def _extend_train(self, window: Capture, train: PulseTrain) -> None:
        """Join a train to the open one if the pause between them is short, or else start a new burst."""
        if self._open_train and train.start_s - self._open_train.stop_s <= LONGEST_PAUSE_S:
            self._open_train = self._open_train.joined(train)
        else:
            self._close_train(window)
            self._open_train = train

    def _close_train(self, window: Capture) -> None:
        """Report the open train as one burst, which replaces any bad frames that lie in it."""
        train, self._open_train = self._open_train, None
        if train is None or train.on_s < _SHORTEST_BURST_S:
            return
        inside = {b for b in self._bad_frames if train.start_s - b.duration_s < b.start_s < train.stop_s}
        self._bad_frames = [burst for burst in self._bad_frames if burst not in inside]
        kinds = {burst.kind for burst in inside} or {BurstKind.OTHER}
        self._done.append(
            ReceivedBurst(
                BurstKind.COLLISION if BurstKind.COLLISION in kinds else kinds.pop(),
                train.start_s,
                train.stop_s - train.start_s,
                to_db(train.power) + window.level_offset_db,
                to_db(train.noise) + window.level_offset_db,
                to_db(max(train.power / train.noise - 1, _MIN_SNR)),
                window.sample_rate_hz,
                train.clipped_fraction,
            )
        )


def _span(window: Capture, start_s: float, duration_s: float) -> tuple[int, int]:
    """Return the index range of a frame, with the margin on both sides."""
    first = round((start_s - _FRAME_MARGIN_S) * window.sample_rate_hz)
    return max(first, 0), first + round((duration_s + 2 * _FRAME_MARGIN_S) * window.sample_rate_hz)


def _frame_burst(
    window: Capture, received: WindowReception, reception: FrameReception, clipped: Bools | None
) -> ReceivedBurst:
    """Describe a received frame as a beacon, a collision or a damaged frame."""
    duration_s, noise = reception.stop_s - reception.start_s, max(received.noise, MIN_POWER)
    first, last = _span(window, reception.start_s, duration_s)
    clips = 0.0 if clipped is None else float(clipped[first:last].mean())
    burst = ReceivedBurst(
        BurstKind.DAMAGED,
        window.time_s + reception.start_s,
        duration_s,
        to_db(reception.power) + window.level_offset_db,
        to_db(noise) + window.level_offset_db,
        to_db(reception.power / noise),
        BANDWIDTH_HZ,
        clips,
        offset_hz=reception.offset_hz + window.corrected_frequency_hz - window.frequency_hz,
    )
    if reception.frame is None:
        return burst
    if reception.collided(received.highest_noise, clipped=burst.overload):
        return replace(burst, kind=BurstKind.COLLISION)
    return replace(burst, kind=BurstKind.BEACON, frame=reception.frame)


def _magnitudes(samples: Samples) -> NDArray[np.float32]:
    """Return |I| and |Q| of each sample, interleaved."""
    return np.abs(np.ascontiguousarray(samples).view(np.float32))


def _clipped_samples(samples: Samples, clip_level: float | None) -> Bools | None:
    """Mark the samples whose I or Q is at the clip level. Return None if nothing has clipped."""
    if clip_level is None:
        return None
    at_limit = _magnitudes(samples) >= _NEAR_CLIP_LEVEL * clip_level
    return np.asarray(at_limit[0::2] | at_limit[1::2])
