"""From a stream of captures to bursts, in constant memory."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from measure.rssi.bursts import Burst, BurstKind
from measure.rssi.envelope import LONGEST_PAUSE_S, Train, find_trains
from measure.rssi.floor import LEAST_POWER, MIN_SEGMENT_SAMPLES, Dc, Floor, find_dc, find_floor, outside
from measure.rssi.modem.receiver import LONGEST_FRAME_S, LOWEST_SAMPLE_RATE_HZ, Received, Reception, receive
from measure.rssi.windows import Backlog, unbroken_captures
from radio.capture import Capture
from radio.waveforms.control_channel import BANDWIDTH_HZ
from wscore.arrays import Bools, Samples
from wscore.errors import InputError
from wscore.units import format_frequency, to_db

_SEGMENT_S = 256e-6
_FRAME_MARGIN_S = 2e-4
_SHORTEST_BURST_S = 1e-4
_SHORTEST_WINDOW_S = 1e-3
_NEAR_RAIL = 0.99
_LEAST_SNR = 1e-3


class BurstFinder:
    """Feed it captures in order, then call `finish`. Both return the bursts that they complete."""

    def __init__(self, beacon_frequency_hz: float | None = None, floor: Floor | None = None) -> None:
        self._beacon_frequency_hz = beacon_frequency_hz
        self.noise_s: defaultdict[float, float] = defaultdict(float)
        """For how long the noise in the whole band was at each level."""
        self.sensitivity_s: defaultdict[float, float] = defaultdict(float)
        self.floor = floor
        self._channel_floor: Floor | None = None
        self._dc: Dc | None = None
        self._rail: float | None = None
        self._backlog = Backlog()
        self._open: Train | None = None
        self._spoilt: list[Burst] = []
        """Collided and damaged frames, held back until it is known whether a train holds them."""
        self._done: list[Burst] = []

    @property
    def backlog_s(self) -> float:
        """How much was fed and is not yet analysed."""
        return self._backlog.duration_s

    def feed(self, capture: Capture) -> list[Burst]:
        # The radio knows whether it clipped, but a file may have any scale: the rail is the highest peak.
        if capture.clipped_fraction or self._rail is not None:
            self._rail = float(_magnitudes(capture.samples).max(initial=self._rail or 0.0))
        for piece in unbroken_captures(capture):
            if self._backlog and not self._backlog.continues_with(piece):
                self._drain()
            self._backlog.add(piece)
            while window := self._backlog.full_window():
                self._backlog.drop(self._analyse(window, last=False))
        done, self._done = self._done, []
        return done

    def finish(self) -> list[Burst]:
        if self._backlog:
            self._drain()
        done, self._done = self._done, []
        return done

    def _drain(self) -> None:
        window = self._backlog.everything()
        self._backlog.drop(len(window.samples))
        if window.duration_s >= _SHORTEST_WINDOW_S and len(window.samples) >= MIN_SEGMENT_SAMPLES:
            self._analyse(window, last=True)
        self._close_train(window)
        self._done += self._spoilt
        self._spoilt, self._dc = [], None

    def _analyse(self, window: Capture, *, last: bool) -> int:
        """Returns how many samples are done with. The rest may hold the start of a frame."""
        rate_hz, clipped = window.sample_rate_hz, _clipped_samples(window.samples, self._rail)
        segment = max(MIN_SEGMENT_SAMPLES, round(_SEGMENT_S * rate_hz))
        self._dc = find_dc(window.samples, segment, self._dc)
        samples = window.samples - self._dc.offset
        end_s = window.duration_s - (0.0 if last else LONGEST_FRAME_S + 2 * _FRAME_MARGIN_S)
        beacons: list[Burst] = []
        if rate_hz >= LOWEST_SAMPLE_RATE_HZ:
            beacons, end_s = self._take_frames(window, samples, clipped, end_s)
        spans = [_span(window, burst.start_s - window.time_s, burst.duration_s) for burst in beacons]
        count = len(samples) if last else round(end_s * rate_hz)
        if len(quiet := outside(samples, spans)) >= MIN_SEGMENT_SAMPLES:
            self.floor = find_floor(quiet, segment, self.floor)
            self.noise_s[round(to_db(self.floor.power) + window.level_offset_db, 2)] += end_s
            for start, stop in spans:
                samples[start:stop] = 0
            for train in find_trains(samples[:count], rate_hz, self.floor, clipped, window.time_s):
                self._extend_train(window, train)
        if self._open and window.time_s + end_s > self._open.stop_s + LONGEST_PAUSE_S:
            self._close_train(window)
        self._release_spoilt(self._open.start_s if self._open else window.time_s + end_s)
        self._done += beacons
        return count

    def _take_frames(
        self, window: Capture, samples: Samples, clipped: Bools | None, end_s: float
    ) -> tuple[list[Burst], float]:
        """The beacons that start before `end_s`, and a time near it that cuts no frame in two."""
        offset_hz = (self._beacon_frequency_hz or window.frequency_hz) - window.frequency_hz
        if abs(offset_hz) > (window.sample_rate_hz - BANDWIDTH_HZ) / 2:
            at = format_frequency(window.frequency_hz + offset_hz)
            fix = "Tune nearer to it, or use a higher sample rate."
            raise InputError(f"{at} is outside the band that is received", fix)
        received = receive(samples, window.sample_rate_hz, offset_hz, self._channel_floor)
        self._channel_floor = received.floor
        whole = [r for r in received.receptions if r.frame and r.start_s < end_s + _FRAME_MARGIN_S]
        end_s = max([end_s, *(reception.stop_s + _FRAME_MARGIN_S / 2 for reception in whole)])
        self.sensitivity_s[round(to_db(received.sensitivity) + window.level_offset_db, 2)] += end_s
        cut_short = [r for r in received.receptions if not r.frame and r.start_s < end_s]
        bursts = [_frame_burst(window, received, reception, clipped) for reception in whole + cut_short]
        self._spoilt += [burst for burst in bursts if not burst.frame]
        return [burst for burst in bursts if burst.frame], end_s

    def _release_spoilt(self, before_s: float) -> None:
        """Report the spoilt frames that were too weak to make a train, and that no later one can hold."""
        self._done += [burst for burst in self._spoilt if burst.start_s + burst.duration_s <= before_s]
        self._spoilt = [burst for burst in self._spoilt if burst.start_s + burst.duration_s > before_s]

    def _extend_train(self, window: Capture, train: Train) -> None:
        if self._open and train.start_s - self._open.stop_s <= LONGEST_PAUSE_S:
            self._open = self._open.joined(train)
        else:
            self._close_train(window)
            self._open = train

    def _close_train(self, window: Capture) -> None:
        """Report the open train, in place of any spoilt frames that lie in it."""
        train, self._open = self._open, None
        if train is None or train.on_s < _SHORTEST_BURST_S:
            return
        inside = {b for b in self._spoilt if train.start_s - b.duration_s < b.start_s < train.stop_s}
        self._spoilt = [burst for burst in self._spoilt if burst not in inside]
        kinds = {burst.kind for burst in inside} or {BurstKind.OTHER}
        self._done.append(
            Burst(
                BurstKind.COLLISION if BurstKind.COLLISION in kinds else kinds.pop(),
                train.start_s,
                train.stop_s - train.start_s,
                to_db(train.power) + window.level_offset_db,
                to_db(train.noise) + window.level_offset_db,
                to_db(max(train.power / train.noise - 1, _LEAST_SNR)),
                window.sample_rate_hz,
                train.clipped_fraction,
            )
        )


def _span(window: Capture, start_s: float, duration_s: float) -> tuple[int, int]:
    """The samples of a frame, and those that a receiver's filters smear it over."""
    first = round((start_s - _FRAME_MARGIN_S) * window.sample_rate_hz)
    return max(first, 0), first + round((duration_s + 2 * _FRAME_MARGIN_S) * window.sample_rate_hz)


def _frame_burst(window: Capture, received: Received, reception: Reception, clipped: Bools | None) -> Burst:
    duration_s, noise = reception.stop_s - reception.start_s, max(received.noise, LEAST_POWER)
    first, last = _span(window, reception.start_s, duration_s)
    clips = 0.0 if clipped is None else float(clipped[first:last].mean())
    burst = Burst(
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
    if reception.collided(received.busiest_noise, clipped=burst.overload):
        return replace(burst, kind=BurstKind.COLLISION)
    return replace(burst, kind=BurstKind.BEACON, frame=reception.frame)


def _magnitudes(samples: Samples) -> NDArray[np.float32]:
    """Of I and Q in turn."""
    return np.abs(np.ascontiguousarray(samples).view(np.float32))


def _clipped_samples(samples: Samples, rail: float | None) -> Bools | None:
    if rail is None:
        return None
    on_rail = _magnitudes(samples) >= _NEAR_RAIL * rail
    return np.asarray(on_rail[0::2] | on_rail[1::2])
