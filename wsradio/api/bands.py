"""The band to transmit in or to check, from channel numbers or from a centre and a width."""

from collections.abc import Iterable
from itertools import pairwise
from numbers import Integral
from typing import TypeAlias

from measure.masks.mask import TransmitBand
from measure.plans import ChannelPlan, format_channels
from wscore.arguments import check_range, parameter
from wscore.errors import InputError
from wscore.units import MAX_FREQUENCY_HZ

Channels: TypeAlias = int | str | Iterable[int]

# Smaller numbers are megahertz that were typed without their unit.
_MIN_CENTRE_HZ = 1e4
_MIN_WIDTH_HZ = 100.0


def choose_band(
    plan: ChannelPlan,
    channel: Channels | None,
    centre_hz: float | None,
    width_hz: float | None,
    centre_keyword: str,
    *,
    allow_gaps: bool = False,
) -> TransmitBand:
    """Return the band of `channel`, or around `centre_hz`, which messages call `centre_keyword`.

    Its width is `width_hz`, or else that of the channels, or else that of the plan's nearest channel.
    Channels must be side by side, unless `allow_gaps` is set and no width is given.
    """
    if (channel is None) == (centre_hz is None):
        cause = "no channel is named" if channel is None else "the band is named twice"
        raise InputError(
            cause, f"Give either {parameter('channel', 30)}, or {parameter(centre_keyword, 569e6)}."
        )
    check_range(parameter(centre_keyword), centre_hz, _MIN_CENTRE_HZ, MAX_FREQUENCY_HZ, "Hz")
    check_range(parameter("width_hz"), width_hz, _MIN_WIDTH_HZ, MAX_FREQUENCY_HZ, "Hz")
    gaps: tuple[tuple[float, float], ...] = ()
    if centre_hz is None:
        channels = plan.select(_as_selection(channel))
        gaps = tuple((low.high_hz, high.low_hz) for low, high in pairwise(channels) if not low.adjoins(high))
        if gaps and (width_hz or not allow_gaps):
            cause = f"channels {format_channels(c.number for c in channels)} are not side by side"
            raise InputError(cause, f"Bond neighbours only, as in {parameter('channel', '30-31')}.")
        centre_hz = (channels[0].low_hz + channels[-1].high_hz) / 2
        width_hz = width_hz or channels[-1].high_hz - channels[0].low_hz
    single_hz = min(plan.channels, key=lambda c: abs(c.centre_hz - centre_hz)).width_hz
    width_hz = width_hz or single_hz
    return TransmitBand(centre_hz - width_hz / 2, centre_hz + width_hz / 2, min(width_hz, single_hz), gaps)


def reserved_warnings(plan: ChannelPlan, low_hz: float, high_hz: float) -> tuple[str, ...]:
    """Warn of each reserved channel that a transmission from `low_hz` to `high_hz` reaches into."""
    reserved: dict[str, list[int]] = {}
    for channel in plan.touching(low_hz, high_hz):
        if why := plan.reserved.get(channel.number):
            reserved.setdefault(why, []).append(channel.number)
    return tuple(
        f"The plan '{plan.name}' reserves channel{'s' * (len(numbers) > 1)} {format_channels(numbers)} "
        f"({why}). Send there only into a cable."
        for why, numbers in reserved.items()
    )


def _as_selection(channel: object) -> str | Iterable[int]:
    if isinstance(channel, Integral):
        return [int(channel)]
    return channel if isinstance(channel, Iterable) else str(channel)
