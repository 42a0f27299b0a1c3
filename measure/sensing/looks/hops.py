"""Where to tune, and which stretch of which channel each tuning answers for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from measure.plans import Channel
from radio.capture import Tuning
from radio.info import Capabilities
from wscore.units import FrequencySpan

OFF_RASTER_HZ = 12.5e3
"""Microphones sit on multiples of 25 kHz, so the radio's DC is put between two."""
_SLACK_HZ = 200e3
_SHIFT = 0.15
"""How far a second tuning moves, as a share of the rate: beyond any hump, with the first still in view."""
_SCOUTS_HZ = (-70e6, -20e6, 20e6, 70e6)
_WIDE_SWEEP_HZ = 110e6
_GAIN_PROBES = 6


@dataclass(frozen=True, order=True)
class Tile(FrequencySpan):
    channel: Channel
    low_hz: float
    high_hz: float


@dataclass(frozen=True)
class Hop:
    tuning: Tuning
    tiles: tuple[Tile, ...] = ()
    overlap: int = 1
    """How many hops see the same frequencies. They share the false-alarm rate."""


def plan_hops(
    channels: Sequence[Channel], limits: Capabilities, rate_hz: float, gain_db: float | None
) -> list[Hop]:
    """The fewest tunings that cover the channels, rising. A channel is split only if it does not fit."""
    usable_hz = rate_hz * limits.usable_fraction
    span_hz = usable_hz - min(_SLACK_HZ, usable_hz / 4)
    groups: list[list[Tile]] = []
    for channel in sorted(set(channels), key=lambda channel: channel.low_hz):
        count = math.ceil(channel.width_hz / span_hz - 1e-9)
        edges_hz = [channel.low_hz + channel.width_hz * index / count for index in range(count + 1)]
        tiles = [Tile(channel, *edges_hz[index : index + 2]) for index in range(count)]
        whole_before = groups and groups[-1][0].width_hz == groups[-1][0].channel.width_hz
        if count == 1 and whole_before and channel.high_hz - groups[-1][0].low_hz <= span_hz:
            groups[-1] += tiles
        else:
            groups += [[tile] for tile in tiles]
    hops = [
        Hop(Tuning((tiles[0].low_hz + tiles[-1].high_hz) / 2 + OFF_RASTER_HZ, rate_hz, gain_db), tuple(tiles))
        for tiles in groups
    ]
    return [hop for hop in hops if limits.reaches(hop.tuning.frequency_hz)]


def recorded_hops(
    channels: Sequence[Channel], tunings: Sequence[Tuning], usable_fraction: float
) -> list[Hop]:
    """A recording's own tunings, each with whatever it shows of the channels."""
    hops = []
    for tuning in tunings:
        half_hz = tuning.sample_rate_hz * usable_fraction / 2
        low_hz, high_hz = tuning.frequency_hz - half_hz, tuning.frequency_hz + half_hz
        tiles = tuple(
            Tile(channel, max(channel.low_hz, low_hz), min(channel.high_hz, high_hz))
            for channel in dict.fromkeys(channels)
            if channel.low_hz < high_hz and channel.high_hz > low_hz
        )
        if tiles:
            overlap = sum(abs(other.frequency_hz - tuning.frequency_hz) < 2 * half_hz for other in tunings)
            hops.append(Hop(tuning, tiles, overlap))
    return hops


def second_hop(first: Tuning, tile: Tile, towards_hz: float, limits: Capabilities) -> Hop | None:
    """Another view of a tile, in which DC, spurs and images all fall somewhere else.

    A tile that was seen off centre is put in the centre, where no other channel's image can reach it.
    """
    shift_hz = math.copysign(_SHIFT * first.sample_rate_hz, towards_hz - first.frequency_hz)
    choices_hz = [first.frequency_hz + shift_hz, first.frequency_hz - shift_hz]
    if abs(tile.centre_hz - first.frequency_hz) > min(abs(shift_hz) / 2, 1e6):
        choices_hz.insert(0, tile.centre_hz + OFF_RASTER_HZ)
    for frequency_hz in filter(limits.reaches, choices_hz):
        return Hop(Tuning(frequency_hz, first.sample_rate_hz, first.gain_db), (tile,))
    return None


def scout_hops(hops: Sequence[Hop], limits: Capabilities) -> list[Hop]:
    """Tunings outside a short sweep, to find the noise in case one flat signal covers all of it."""
    lowest, highest = hops[0].tuning, hops[-1].tuning
    if highest.frequency_hz - lowest.frequency_hz > _WIDE_SWEEP_HZ:
        return []
    places_hz = [(lowest if offset < 0 else highest).frequency_hz + offset for offset in _SCOUTS_HZ]
    return [Hop(Tuning(hz, lowest.sample_rate_hz, lowest.gain_db)) for hz in places_hz if limits.reaches(hz)]


def hops_at_default_gain(hops: Sequence[Hop], limits: Capabilities) -> list[Hop]:
    """A few tunings in and around a sweep at a lower gain, whose noise shows what that gain costs."""
    gain_db, default_db = hops[0].tuning.gain_db, limits.default_gain_db
    if gain_db is None or default_db is None or gain_db >= default_db:
        return []
    places = [*hops[:: math.ceil(len(hops) / _GAIN_PROBES)], *scout_hops(hops, limits)]
    return [Hop(replace(hop.tuning, gain_db=default_db)) for hop in places]
