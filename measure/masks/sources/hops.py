"""Where to tune a radio so that its hops cover a mask."""

import math
from dataclasses import dataclass, replace

from measure.masks.mask import Band, Target
from radio.info import Capabilities
from wscore.errors import InputError
from wscore.units import format_frequency

MAX_HOPS = 2_000
# The width of the hop beside the channel, in resolution bandwidths, in the first and the second sweep.
# The difference moves every later hop too, so that no spur that follows the tuning lands in one place twice.
_EDGE_HOP_RBW = (7.5, 11.5)
_CLOCK_ROOM = 1.005


@dataclass(frozen=True)
class HopPlan:
    frequency_hz: float
    sample_rate_hz: float
    low_hz: float
    high_hz: float
    """The part of the spectrum that this hop answers for."""

    def overlaps(self, other: "HopPlan") -> bool:
        return self.low_hz < other.high_hz - 1 and self.high_hz > other.low_hz + 1


def plan_hops(
    target: Target, limits: Capabilities, sample_rate_hz: float | None = None, *, second: bool = False
) -> list[HopPlan]:
    """One hop where the radio is wide enough, and otherwise as many as it takes. The channel comes first.

    Hops beside the channel keep it out of their passband. Its image then cannot fall on what they measure,
    and their gain can rise. A second sweep always hops, and shares no tuning outside the channel.
    """
    band, rbw_hz = target.band, target.mask.rbw_hz
    # The receiver's DC offset is cut out inside the channel, and a test tone often sits at the very centre.
    aside_hz = rbw_hz / 4
    usable = limits.usable_fraction / _CLOCK_ROOM
    needed_hz = (target.high_hz - target.low_hz + 2 * aside_hz) / usable
    wide_hz = limits.lowest_rate_hz(_rounded_up(needed_hz)) if sample_rate_hz is None else sample_rate_hz
    if wide_hz is not None and wide_hz >= needed_hz:
        whole = HopPlan(
            band.centre_hz + aside_hz, wide_hz, band.centre_hz - wide_hz, band.centre_hz + wide_hz
        )
        if not second:
            return [whole]
        # The rate stays high, which spreads the converter's noise thin.
        channel = replace(whole, low_hz=band.low_hz, high_hz=band.high_hz)
        return [channel, *_beside(band, 0.0, wide_hz * usable, wide_hz)]
    top_hz = sample_rate_hz or limits.default_sample_rate_hz

    def rate_for(width_hz: float) -> float:
        return min(limits.lowest_rate_hz(_rounded_up(width_hz / usable)) or top_hz, top_hz)

    if top_hz * usable < 4 * rbw_hz or needed_hz / top_hz > MAX_HOPS:
        cause = f"{format_frequency(top_hz, 'S/s')} is too narrow to hop across this mask"
        raise InputError(cause, "Use a higher --rate.")
    rate_hz = rate_for(band.width_hz + 2 * aside_hz)
    count = math.ceil(band.width_hz / (rate_hz * usable - 2 * aside_hz) - 1e-9)
    step_hz = band.width_hz / count
    lows_hz = [band.low_hz + number * step_hz for number in range(count)]
    hops = [HopPlan(low + step_hz / 2 + aside_hz, rate_hz, low, low + step_hz) for low in lows_hz]
    done_hz = 0.0
    while done_hz < target.reach_hz - 1:
        edge_hz = _EDGE_HOP_RBW[second] * rbw_hz
        rate_hz = rate_for(target.reach_hz if done_hz else edge_hz)
        step_hz = rate_hz * usable
        if not done_hz and second and rate_hz == rate_for(_EDGE_HOP_RBW[0] * rbw_hz):
            # The radio has no other rate here, so the hop takes in a little of the channel instead.
            step_hz -= min(4 * rbw_hz, step_hz / 2)
        hops += _beside(band, done_hz, step_hz, rate_hz)
        done_hz += step_hz
    return hops


def _beside(band: Band, near_hz: float, width_hz: float, rate_hz: float) -> list[HopPlan]:
    """A hop on each side, starting `near_hz` beyond the channel."""
    lows_hz = band.low_hz - near_hz - width_hz, band.high_hz + near_hz
    return [HopPlan(round(low_hz + width_hz / 2), rate_hz, low_hz, low_hz + width_hz) for low_hz in lows_hz]


def _rounded_up(rate_hz: float) -> float:
    """To two figures, which radios run more readily."""
    unit_hz = 10.0 ** (math.floor(math.log10(rate_hz)) - 1)
    return math.ceil(rate_hz / unit_hz - 1e-9) * unit_hz
