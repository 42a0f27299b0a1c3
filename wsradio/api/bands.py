"""The band that a user means by channels, or by a centre and a width."""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import TypeAlias

from measure.masks.mask import Band
from measure.plans import ChannelPlan, format_channels
from wscore.errors import InputError

Channels: TypeAlias = int | str | Iterable[int]


def choose_band(
    plan: ChannelPlan,
    channel: Channels | None,
    centre_hz: float | None,
    width_hz: float | None,
    centre_option: str,
) -> Band:
    """A width takes the place of the channels' own. With only a centre, it is one channel of the plan."""
    if (channel is None) == (centre_hz is None):
        cause = "no channel is named" if channel is None else "the band is named twice"
        raise InputError(cause, f"Give either --channel 30, or {centre_option} 569M.")
    if centre_hz is None:
        assert channel is not None
        channels = plan.select([channel] if isinstance(channel, int) else channel)
        if not all(lower.adjoins(upper) for lower, upper in pairwise(channels)):
            cause = f"channels {format_channels(c.number for c in channels)} are not side by side"
            raise InputError(cause, "Bond neighbours only, as in --channel 30-31.")
        centre_hz, own_hz = (
            (channels[0].low_hz + channels[-1].high_hz) / 2,
            channels[-1].high_hz - channels[0].low_hz,
        )
    elif math.isfinite(centre_hz):
        own_hz = min(plan.channels, key=lambda c: abs(c.centre_hz - centre_hz)).width_hz
    else:
        raise InputError(f"the centre cannot be {centre_hz} Hz", "Give one such as 569M.")
    width_hz = own_hz if width_hz is None else width_hz
    single_hz = min(plan.channels, key=lambda c: abs(c.centre_hz - centre_hz)).width_hz
    return Band(centre_hz - width_hz / 2, centre_hz + width_hz / 2, min(width_hz, single_hz))
