"""The order of a sweep's hops: which are skipped, which are repeated at a second tuning, and which wait.

The detectors run one hop behind the radio. A hop's analysis is always collected right after the next hop is
captured, however soon it was ready, so the sweep does not depend on the timing of the threads. In a
quick sweep it is collected just before that capture, while the radio retunes, which takes most of the time.

Each channel segment goes through these steps:

1. It is queued, as part of a hop. It is dropped if television is found in its channel first.
2. It is captured and analysed.
3. Until the passband has been learned, it waits, and is then analysed again. Television does not wait.
4. If a signal in it could be a spur or an image, a second tuning is queued for it.
5. It is accepted into the `SweepState`.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from time import perf_counter

from measure.findings import TELEVISION_KINDS, SweepTiming
from measure.plans import Channel
from measure.sensing.acquire import Acquisition, HopAcquirer
from measure.sensing.analysis import HopAnalysis, analyse_hop
from measure.sensing.classify import ClassifiedSignal, classify
from measure.sensing.config import SensingConfig
from measure.sensing.detectors.narrowband import within
from measure.sensing.hops import ChannelSegment, Hop, second_hop
from measure.sensing.passband import PassbandLearner
from measure.sensing.segments import (
    ReferredSegment,
    SegmentMeasurement,
    join_segments,
    measure_segment,
    noise_floor,
)
from measure.sensing.spurs import MIN_IMAGE_REJECTION, SpurCheck, mirror_power
from measure.sensing.state import SweepState
from measure.tv import MICROPHONE_HZ, atsc_pilot_hz
from radio.interface import Radio
from wscore.units import from_db

_NOISE_FLOOR_DWELL_S = 0.004
_PILOT_REACH_HZ = 150e3
_IMAGE_SLACK = 0.02
"""A mirror that leaves the channel by less than this share of the rate is the channel's own."""
_MAX_RAISED_SHARE = 0.6
_MAX_WAITING_HOPS = 6
"""Each holds its whole spectrum while it waits for the passband to be learned."""


@dataclass(frozen=True, eq=False)
class _SegmentResult:
    """What one hop shows of one segment, taken alone."""

    hop: HopAnalysis
    measured: SegmentMeasurement
    signals: list[ClassifiedSignal]

    @property
    def has_television(self) -> bool:
        return any(signal.kind in TELEVISION_KINDS for signal in self.signals)

    @property
    def has_strong_signal(self) -> bool:
        """Whether a signal away from DC has an SNR over 0 dB in 200 kHz, which no ripple has."""
        axis, noise_power = self.hop.spectrum.axis, from_db(self.measured.floor.level_db) * MICROPHONE_HZ
        return any(
            s.power > noise_power and abs(s.frequency_hz - axis.centre_hz) > axis.bin_hz for s in self.signals
        )

    @property
    def may_be_image(self) -> bool:
        """Whether a wide signal here could be the image of another channel."""
        segment, axis = self.measured.segment, self.hop.spectrum.axis
        low_hz, high_hz = 2 * axis.centre_hz - segment.high_hz, 2 * axis.centre_hz - segment.low_hz
        slack_hz = _IMAGE_SLACK * axis.rate_hz
        if segment.channel.low_hz - slack_hz < low_hz and high_hz < segment.channel.high_hz + slack_hz:
            return False
        # The image of a narrow signal is dealt with as a spur is.
        wide = self.measured.raised.any() or any(not signal.narrowband_only for signal in self.signals)
        mirrored = mirror_power(self.hop, segment.low_hz, segment.high_hz)
        return bool(wide) and any(mirrored > MIN_IMAGE_REJECTION * signal.power for signal in self.signals)

    @property
    def pilot_may_be_dc(self) -> bool:
        """Whether the pilot of a station could be the receiver's DC, as it can at about 1 MS/s."""
        axis, nominal_hz = self.hop.spectrum.axis, atsc_pilot_hz(self.measured.segment.channel)
        if nominal_hz is None or abs(axis.centre_hz - nominal_hz) > self.measured.tv.tolerance_hz:
            return False
        return bool(within(self.measured.narrowband, axis.centre_hz, axis.bin_hz))

    @property
    def suspect_hz(self) -> float | None:
        """The frequency towards which a second tuning should move. None where none is needed."""
        if self.may_be_image:
            return self.measured.segment.centre_hz
        detections, centre_hz = self.measured.narrowband, self.hop.spectrum.axis.centre_hz
        if not detections or not any(
            signal.narrowband_only or self.pilot_may_be_dc for signal in self.signals
        ):
            return None
        return max((each.frequency_hz for each in detections), key=lambda hz: abs(hz - centre_hz))


@dataclass(frozen=True)
class _QueuedHop:
    hop: Hop
    first: _SegmentResult | None = None
    """What the first tuning gave, if this is a second one."""


class SweepScheduler:
    """Runs hops, and adds their segments to `state`.

    `on_change` is given a channel that has a signal or is finished, and whether it is finished. With
    `whole_channels`, a channel's later hops are not skipped once television is found. With
    `confirm_at_once`, a signal is confirmed as soon as it can be, even if the radio must wait for that.
    """

    def __init__(
        self,
        radio: Radio,
        config: SensingConfig,
        state: SweepState,
        worker: Executor,
        helpers: Executor,
        on_change: Callable[[Channel, bool], None],
        *,
        whole_channels: bool,
        confirm_at_once: bool,
    ) -> None:
        self._radio, self._config, self._state, self._on_change = radio, config, state, on_change
        self._whole_channels, self._confirm_at_once = whole_channels, confirm_at_once
        self._passbands = PassbandLearner(radio.receiver.usable_fraction)
        self._spurs = SpurCheck(radio)
        self._acquirer = HopAcquirer(
            radio, config.false_alarm, state.criteria.systems, self._passbands, worker, helpers
        )
        self._queue: list[_QueuedHop] = []
        self._in_worker: tuple[_QueuedHop, Acquisition] | None = None
        """The hop that has been captured, and is now being analysed."""
        self._waiting: list[tuple[HopAnalysis, list[ChannelSegment]]] = []
        """Hops to analyse again once the passband is learned, for their floors and for these segments."""
        self._unfinished: Counter[Channel] = Counter()
        """The number of each channel's segments that have not been added to the state."""
        self._television: set[Channel] = set()
        self.failure_reasons: dict[Channel, str] = {}
        self.gaps = 0
        self.got_samples = False
        self.timing = SweepTiming()

    def run(self, hops: Sequence[Hop]) -> None:
        """Measure these hops, and the second tunings that they call for."""
        self._queue += map(_QueuedHop, hops)
        self._unfinished.update(segment.channel for hop in hops for segment in hop.segments)
        while self._queue or self._in_worker:
            queued = self._next(self._in_worker[0] if self._in_worker else None)
            if queued is None:
                self._collect()
                continue
            self._queue.remove(queued)
            following = None
            if self._config.quick and self._radio.info.live:
                self._collect(more_to_come=True)
                following = self._next(queued)
            dwell_s = self._dwell_s(queued.hop)
            acquisition = self._acquirer.acquire(queued.hop, dwell_s, following.hop if following else None)
            self.timing += acquisition.timing
            self._collect(more_to_come=True)
            self._in_worker = queued, acquisition
            if queued.first and self._confirm_at_once:
                self._collect()

    def keep_after_failure(self) -> None:
        """Keep what a radio gave before it failed. A segment that needed a second tuning stays unmeasured."""
        # With nothing queued, no segment waits for the passband. Some then queue second tunings.
        self._queue.clear()
        self._collect()
        self._queue.clear()

    def _dwell_s(self, hop: Hop) -> float:
        config = self._config
        if not hop.segments:
            return min(config.short_dwell_s or config.dwell_s, _NOISE_FLOOR_DWELL_S)
        pilots_hz = ((each, atsc_pilot_hz(each.channel)) for each in hop.segments)
        has_pilot = any(hz and each.low_hz < hz + _PILOT_REACH_HZ for each, hz in pilots_hz)
        return config.dwell_s if has_pilot else config.short_dwell_s or config.dwell_s

    def _next(self, current: _QueuedHop | None) -> _QueuedHop | None:
        """Return the first hop that `current` cannot make needless, or None to wait for its analysis."""
        if current is None:
            return self._queue[0] if self._queue else None
        busy = {segment.channel for segment in current.hop.segments}
        for queued in self._queue:
            # A second tuning may explain the spur of the next one. A first may find television.
            may_be_needless = (
                current.first if queued.first else any(s.channel in busy for s in queued.hop.segments)
            )
            if not may_be_needless:
                return queued
        # Television shows in the first hop of its channel as a rule, so later ones are not waited for.
        is_first = any(segment.low_hz == segment.channel.low_hz for segment in current.hop.segments)
        return self._queue[0] if self._queue and not is_first else None

    def _collect(self, more_to_come: bool = False) -> None:
        """Wait for the analysis of the hop that is in the worker, if there is one, and act on it."""
        started_s = perf_counter()
        if self._in_worker:
            (queued, acquisition), self._in_worker = self._in_worker, None
            self._act_on(queued, acquisition)
        self._release_waiting(everything=not (more_to_come or self._queue))
        self.timing += SweepTiming(computing_s=perf_counter() - started_s)

    def _act_on(self, queued: _QueuedHop, acquisition: Acquisition) -> None:
        """Wait for a hop's analysis, and treat it as a first tuning, a second one, or a failure."""
        self.gaps += acquisition.gaps
        self.got_samples |= acquisition.analysis is not None
        hop = acquisition.analysis.result() if acquisition.analysis else None
        if hop and (queued.first or not queued.hop.segments):
            self._add_floor(hop)
        if queued.first:
            self._accept(self._with_second_tuning(queued.first, hop) if hop else queued.first)
            self._drop_needless_second_tunings()
        elif hop:
            self._take_first_tuning(hop)
        else:
            for segment in queued.hop.segments:
                self.failure_reasons[segment.channel] = acquisition.failure_reason
                self._finish_segment(segment.channel, has_signal=False)

    def _take_first_tuning(self, hop: HopAnalysis) -> None:
        """Learn the passband from a hop, and pass on each segment whose result does not depend on it."""
        results = [self._result(hop, segment) for segment in hop.raw.hop.segments]
        self._television.update(r.measured.segment.channel for r in results if r.has_television)
        if hop.raw.cells and self._shows_passband(hop):
            self._passbands.add(hop.raw.tuning, hop.raw.cells)
        if hop.passband_is_learned and self._passbands.passband(hop.raw.tuning) is None:
            # The hops that it was learned from have turned out to be filled by a signal.
            hop = analyse_hop(hop.raw, None)
            results = [self._result(hop, segment) for segment in hop.raw.hop.segments]
        is_final, waiting = hop.passband_is_learned or hop.raw.cells is None, []
        for result in results:
            if is_final or result.has_television or (self._confirm_at_once and result.has_strong_signal):
                self._check_or_accept(result)
            else:
                waiting.append(result.measured.segment)
        if results and is_final:
            self._add_floor(hop)
        elif results:
            self._waiting.append((hop, waiting))

    def _add_floor(self, hop: HopAnalysis, all_are_fitted: bool = False) -> None:
        """Keep a hop's noise floor for comparison with the others, if it can be trusted.

        `all_are_fitted` says that the sweep has ended without learning the passband.
        """
        # Beside a wide signal the floor is read off centre, where the passband lowers it.
        comparable = (
            hop.passband_is_learned
            or all_are_fitted
            or hop.raw.cells is None
            or hop.energy.raised.mean() < _MAX_RAISED_SHARE
        )
        in_range = not (hop.raw.capture.overload or hop.raw.under_one_code)
        if comparable and in_range and hop.energy.floor_is_in_passband:
            self._state.floors.append(noise_floor(hop))

    def _shows_passband(self, hop: HopAnalysis) -> bool:
        """Return whether the shape of a hop's spectrum can be taken for that of the receiver."""
        segments = hop.raw.hop.segments
        # Hops of whole channels all have the channels' edges at the same offsets, as they do the passband.
        has_edges = hop.energy.raised.any() and any(segment.is_whole for segment in segments)
        has_television = any(segment.channel in self._television for segment in segments)
        as_planned = hop.raw.capture.gain_db == hop.raw.hop.tuning.gain_db and not hop.raw.capture.overload
        return bool(segments) and as_planned and not (has_edges or has_television)

    def _release_waiting(self, everything: bool) -> None:
        """Pass on the waiting segments whose passband is now known, and those that cannot wait any longer."""
        for entry in list(self._waiting):
            hop, segments = entry
            passband = self._passbands.passband(hop.raw.tuning)
            if passband or everything or len(self._waiting) > _MAX_WAITING_HOPS:
                self._waiting.remove(entry)
                hop = analyse_hop(hop.raw, passband) if passband else hop
                self._add_floor(hop, all_are_fitted=everything)
                for segment in segments:
                    self._check_or_accept(self._result(hop, segment))

    def _result(
        self, hop: HopAnalysis, segment: ChannelSegment, other: HopAnalysis | None = None
    ) -> _SegmentResult:
        """Measure a segment without the receiver's own carriers that are known, or that `other` shows."""
        measured = measure_segment(
            hop, segment, self._spurs.sort(hop, segment, other), self._state.trace_step_hz
        )
        spectrum = join_segments(segment.channel, [ReferredSegment(measured)])
        return _SegmentResult(hop, measured, classify(spectrum) if spectrum else [])

    def _with_second_tuning(self, first: _SegmentResult, second: HopAnalysis) -> _SegmentResult:
        # An image may hide a signal as well as look like one, so the tuning that is free of it is used.
        kept, other = (second, first.hop) if first.may_be_image else (first.hop, second)
        return self._result(kept, first.measured.segment, other)

    def _check_or_accept(self, result: _SegmentResult) -> None:
        """Queue a second tuning if the segment's signals could be the receiver's own. Otherwise accept it."""
        suspect_hz = result.suspect_hz if self._radio.info.live else None
        tuning = replace(result.hop.raw.hop.tuning, gain_db=result.hop.raw.capture.gain_db)
        segment, limits = result.measured.segment, self._radio.receiver
        if suspect_hz is not None and (hop := second_hop(tuning, segment, suspect_hz, limits)):
            # Second tunings go before all other hops, in the order in which they were called for.
            self._queue.insert(
                sum(queued.first is not None for queued in self._queue), _QueuedHop(hop, result)
            )
        else:
            self._accept(result)

    def _drop_needless_second_tunings(self) -> None:
        """Accept the segments that were waiting for a second tuning on a spur that is now known."""
        for queued in list(self._queue):
            if queued.first and queued in self._queue:
                result = self._result(queued.first.hop, queued.first.measured.segment)
                if result.suspect_hz is None:
                    self._queue.remove(queued)
                    self._accept(result)

    def _accept(self, result: _SegmentResult) -> None:
        """Add a segment to the state. Once television is found, skip the rest of its channel."""
        channel = result.measured.segment.channel
        self._state.add(result.measured)
        # A weak carrier may yet prove to be no station's, and the rest of its channel then counts.
        is_certain = result.has_television and not result.signals[0].may_be_stray
        if is_certain and self._radio.info.live and not self._whole_channels:
            for queued in list(self._queue):
                if queued.hop.segments and all(segment.channel == channel for segment in queued.hop.segments):
                    self._queue.remove(queued)
                    self._unfinished[channel] -= 1
        # Energy alone may yet turn out to be a skirt, when the rest of the channel is measured.
        self._finish_segment(
            channel, result.has_television or bool(result.signals and result.measured.narrowband)
        )

    def _finish_segment(self, channel: Channel, has_signal: bool) -> None:
        self._unfinished[channel] -= 1
        if has_signal or not self._unfinished[channel]:
            self._on_change(channel, not self._unfinished[channel])
