"""Planning a sweep: where to tune, and which segment of which channel each tuning measures."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from measure.plans import Channel
from radio.capture import Tuning
from radio.info import Capabilities
from wscore.units import FrequencySpan

OFF_RASTER_HZ = 12.5e3
"""Microphones sit on multiples of 25 kHz, so the radio's DC is put between two."""
_OVERLAP_HZ = 160e3
MIN_USABLE_FRACTION = 0.65
"""The detectors take their noise floor from this much of the rate, so no filter may roll off inside it."""
_SECOND_TUNING_SHIFT = 0.15
"""As a share of the rate. It is half a period of a dongle's ripple, and keeps the signal in the passband."""
_REFERENCE_OFFSETS_HZ = (-70e6, -20e6, 20e6, 70e6)
_WIDE_SWEEP_HZ = 110e6
_GAIN_CHECKS = 6


@dataclass(frozen=True, order=True)
class ChannelSegment(FrequencySpan):
    """The part of one channel that one hop measures."""

    channel: Channel
    low_hz: float
    high_hz: float
    hops: int = field(default=1, compare=False)
    """The number of hops that measure some of its channel."""

    @property
    def is_whole(self) -> bool:
        """Whether it is most or all of its channel."""
        return self.width_hz > 0.9 * self.channel.width_hz


@dataclass(frozen=True)
class Hop:
    """One tuning of a sweep. A hop with no segments only measures the noise floor."""

    tuning: Tuning
    segments: tuple[ChannelSegment, ...] = ()
    overlap: int = 1
    """The number of hops that cover the same frequencies. They share the false-alarm rate."""


def plan_hops(
    channels: Sequence[Channel], limits: Capabilities, rate_hz: float, gain_db: float | None
) -> list[Hop]:
    """Return the fewest hops that cover the channels, rising. A channel is split only if it does not fit.

    If the radio's filter is far narrower than `rate_hz`, the hops have the lowest rate that sees as much.
    """
    usable_hz = rate_hz * limits.usable_fraction_at(rate_hz)
    if usable_hz < MIN_USABLE_FRACTION * rate_hz:
        rate_hz = min(limits.lowest_rate_for_width_hz(usable_hz) or rate_hz, rate_hz)
    span_hz = usable_hz - min(_OVERLAP_HZ, usable_hz / 4)
    groups: list[list[ChannelSegment]] = []
    for channel in sorted(set(channels), key=lambda channel: channel.low_hz):
        count = math.ceil(channel.width_hz / span_hz - 1e-9)
        edges_hz = [channel.low_hz + channel.width_hz * index / count for index in range(count + 1)]
        segments = [ChannelSegment(channel, low, high, count) for low, high in pairwise(edges_hz)]
        follows_whole = groups and groups[-1][0].width_hz == groups[-1][0].channel.width_hz
        if count == 1 and follows_whole and channel.high_hz - groups[-1][0].low_hz <= span_hz:
            groups[-1] += segments
        else:
            groups += [[segment] for segment in segments]
    hops = [
        Hop(
            Tuning((segments[0].low_hz + segments[-1].high_hz) / 2 + OFF_RASTER_HZ, rate_hz, gain_db),
            tuple(segments),
        )
        for segments in groups
    ]
    return [hop for hop in hops if limits.reaches(hop.tuning.frequency_hz)]


def recorded_hops(
    channels: Sequence[Channel], tunings: Sequence[Tuning], usable_fraction: float
) -> list[Hop]:
    """Return a recording's own tunings, each with the segments of the channels that it covers."""
    hops = []
    for tuning in tunings:
        half_hz = tuning.sample_rate_hz * usable_fraction / 2
        low_hz, high_hz = tuning.frequency_hz - half_hz, tuning.frequency_hz + half_hz
        segments = tuple(
            ChannelSegment(channel, max(channel.low_hz, low_hz), min(channel.high_hz, high_hz))
            for channel in dict.fromkeys(channels)
            if channel.low_hz < high_hz and channel.high_hz > low_hz
        )
        if segments:
            overlap = sum(abs(other.frequency_hz - tuning.frequency_hz) < 2 * half_hz for other in tunings)
            hops.append(Hop(tuning, segments, overlap))
    counts = Counter(segment.channel for hop in hops for segment in hop.segments)
    return [
        replace(hop, segments=tuple(replace(each, hops=counts[each.channel]) for each in hop.segments))
        for hop in hops
    ]


def second_hop(first: Tuning, segment: ChannelSegment, towards_hz: float, limits: Capabilities) -> Hop | None:
    """Return another tuning for a segment, at which DC, spurs and images all fall somewhere else.

    A segment that was seen off centre is put in the centre, where no other channel's image can reach it.
    """
    shift_hz = math.copysign(_SECOND_TUNING_SHIFT * first.sample_rate_hz, towards_hz - first.frequency_hz)
    choices_hz = [first.frequency_hz + shift_hz, first.frequency_hz - shift_hz]
    if abs(segment.centre_hz - first.frequency_hz) > min(abs(shift_hz) / 2, 1e6):
        choices_hz.insert(0, segment.centre_hz + OFF_RASTER_HZ)
    for frequency_hz in filter(limits.reaches, choices_hz):
        return Hop(Tuning(frequency_hz, first.sample_rate_hz, first.gain_db), (segment,))
    return None


def is_wide_sweep(frequencies_hz: Sequence[float]) -> bool:
    """Return whether tunings lie so far apart that one flat signal is not expected to cover them all."""
    return bool(frequencies_hz) and max(frequencies_hz) - min(frequencies_hz) > _WIDE_SWEEP_HZ


def noise_reference_hops(hops: Sequence[Hop], limits: Capabilities) -> list[Hop]:
    """Return tunings outside a short sweep, which find the noise floor if one flat signal covers it all."""
    lowest, highest = hops[0].tuning, hops[-1].tuning
    if is_wide_sweep([lowest.frequency_hz, highest.frequency_hz]):
        return []
    places_hz = [
        (lowest if offset < 0 else highest).frequency_hz + offset for offset in _REFERENCE_OFFSETS_HZ
    ]
    return [Hop(Tuning(hz, lowest.sample_rate_hz, lowest.gain_db)) for hz in places_hz if limits.reaches(hz)]


def hops_at_default_gain(hops: Sequence[Hop], limits: Capabilities) -> list[Hop]:
    """Return a few tunings at the default gain, whose noise floor shows what a sweep's lower gain costs."""
    gain_db, default_db = hops[0].tuning.gain_db, limits.default_gain_db
    if gain_db is None or default_db is None or gain_db >= default_db:
        return []
    places = [*hops[:: math.ceil(len(hops) / _GAIN_CHECKS)], *noise_reference_hops(hops, limits)]
    return [Hop(replace(hop.tuning, gain_db=default_db)) for hop in places]
