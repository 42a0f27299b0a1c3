"""The band that a user means by channels, or by a centre and a width."""

from collections.abc import Iterable
from itertools import pairwise
from numbers import Integral
from typing import TypeAlias

from measure.masks.mask import MAX_FREQUENCY_HZ, TransmitBand
from measure.plans import ChannelPlan, format_channels
from wscore.arguments import check_range
from wscore.errors import InputError

Channels: TypeAlias = int | str | Iterable[int]

# Smaller numbers are megahertz that were typed without their unit.
_LOWEST_CENTRE_HZ = 1e4
_NARROWEST_HZ = 100.0


def choose_band(
    plan: ChannelPlan,
    channel: Channels | None,
    centre_hz: float | None,
    width_hz: float | None,
    centre_option: str,
) -> TransmitBand:
    """A width takes the place of the channels' own. With only a centre, it is one channel of the plan."""
    if (channel is None) == (centre_hz is None):
        cause = "no channel is named" if channel is None else "the band is named twice"
        raise InputError(cause, f"Give either --channel 30, or {centre_option} 569M.")
    check_range(centre_option, centre_hz, _LOWEST_CENTRE_HZ, MAX_FREQUENCY_HZ, "Hz")
    check_range("--width", width_hz, _NARROWEST_HZ, MAX_FREQUENCY_HZ, "Hz")
    if centre_hz is None:
        channels = plan.select(_as_selection(channel))
        if not all(lower.adjoins(upper) for lower, upper in pairwise(channels)):
            cause = f"channels {format_channels(c.number for c in channels)} are not side by side"
            raise InputError(cause, "Bond neighbours only, as in --channel 30-31.")
        centre_hz = (channels[0].low_hz + channels[-1].high_hz) / 2
        width_hz = width_hz or channels[-1].high_hz - channels[0].low_hz
    single_hz = min(plan.channels, key=lambda c: abs(c.centre_hz - centre_hz)).width_hz
    width_hz = width_hz or single_hz
    return TransmitBand(centre_hz - width_hz / 2, centre_hz + width_hz / 2, min(width_hz, single_hz))


def reserved_warnings(plan: ChannelPlan, low_hz: float, high_hz: float) -> tuple[str, ...]:
    """For one who sends there: the channels that the plan keeps for others."""
    kept: dict[str, list[int]] = {}
    for channel in plan.touching(low_hz, high_hz):
        if why := plan.reserved.get(channel.number):
            kept.setdefault(why, []).append(channel.number)
    return tuple(
        f"The plan '{plan.name}' reserves channel{'s' * (len(numbers) > 1)} {format_channels(numbers)} "
        f"({why}). Send there only into a cable."
        for why, numbers in kept.items()
    )


def _as_selection(channel: object) -> str | Iterable[int]:
    if isinstance(channel, Integral):
        return [int(channel)]
    return channel if isinstance(channel, Iterable) else str(channel)
