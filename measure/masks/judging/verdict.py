"""Pass, fail or inconclusive. What the receiver is known to be unable to show is never a pass or a fail."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from measure.masks.judging.limits import (
    Comparison,
    Standing,
    channel_power,
    compare,
    highest_density,
    side_levels,
)
from measure.masks.mask import Target
from measure.masks.trace import Doubt, Trace, without_dc
from wscore.units import format_frequency, from_db

Verdict: TypeAlias = Literal["pass", "fail", "inconclusive"]

# Less of the channel than this cannot show the level that the mask hangs from.
_LEAST_CHANNEL_SHARE = 0.15
_SIGNAL_OVER_NOISE = from_db(6.0)
_NEIGHBOUR_OVER_SIGNAL = from_db(10.0)
# A lone line at the receiver's own centre is its DC offset, unless it is strong enough to be a test tone.
_TONE_OVER_NOISE = from_db(40.0)
# Where so little is left without that line, the line is the signal.
_REST_OF_A_TONE = from_db(-20.0)


@dataclass(frozen=True)
class Reason:
    """Why a check is inconclusive. `code` is for scripts."""

    code: str
    cause: str
    remedy: str


@dataclass(frozen=True, eq=False)
class Judgement:
    verdict: Verdict
    reasons: tuple[Reason, ...] = ()
    comparison: Comparison | None = None
    has_signal: bool = True

    @property
    def worst(self) -> Standing | None:
        """The worst sure violation, or else the reading that is nearest its limit or furthest over it."""
        margins = self.comparison.margins if self.comparison else ()
        return min(margins, key=lambda margin: (not margin.violated, margin.margin_db), default=None)


def judge(trace: Trace, target: Target, tuned_hz: Sequence[float] = ()) -> Judgement:
    """`tuned_hz` holds the receiver's centre frequencies, where its DC offset shows."""
    judgement = _judge_as_it_stands(trace, target, tuned_hz)
    if not tuned_hz or judgement.verdict == "inconclusive" or trace.confirmed is not None:
        return judgement
    cleared = trace
    for centre_hz in tuned_hz:
        cleared = without_dc(cleared, target, centre_hz)
    if channel_power(cleared, target) < _REST_OF_A_TONE * channel_power(trace, target):
        return judgement
    # A DC offset in the channel lifts a relative mask, and one beside it breaks any mask.
    other = _judge_as_it_stands(cleared, target, tuned_hz)
    if other.verdict == judgement.verdict:
        return other
    if not other.has_signal:
        return judgement
    return Judgement(
        "inconclusive", (_DC_DECIDES,), (other if other.verdict == "fail" else judgement).comparison
    )


def _judge_as_it_stands(trace: Trace, target: Target, tuned_hz: Sequence[float]) -> Judgement:
    spoilt = [_CLIPPED] if trace.clipped else []
    if absent := _channel_missing(trace, target) or _signal_missing(trace, target, tuned_hz):
        return Judgement("inconclusive", (*spoilt, absent), has_signal=False)
    if target.mask.reference == "absolute" and trace.unit != "dBm":
        return Judgement("inconclusive", (*spoilt, _UNCALIBRATED))
    comparison = compare(trace, target)
    if not spoilt and any(margin.violated for margin in comparison.margins):
        return Judgement("fail", (), comparison)
    excesses = sorted((m for m in comparison.margins if m.margin_db < 0), key=lambda m: m.margin_db)
    doubts = {margin.doubt: _doubt(margin, trace) for margin in reversed(excesses)}
    if Doubt.UNCONFIRMED in doubts and any(r.code in ("floor", "receiver-spur") for r in doubts.values()):
        # One asks for less signal and the other for more.
        doubts = {doubt: replace(reason, remedy=_more_range(trace)) for doubt, reason in doubts.items()}
    reasons = (*(spoilt or doubts.values()), *_not_covered(trace, target), *_too_coarse(trace, target))
    return Judgement("inconclusive" if reasons else "pass", reasons, comparison)


_CLIPPED = Reason(
    "clipped",
    "The receiver clipped, which spreads a signal just as a bad transmitter does.",
    "Lower its gain or add attenuation, and measure again.",
)
_DC_DECIDES = Reason(
    "dc-offset",
    "The verdict turns on a line at the receiver's own centre, which could be its DC offset.",
    "Tune the receiver a few hundred kHz to one side, and measure again.",
)
_UNCALIBRATED = Reason(
    "uncalibrated",
    "The limits are in dBm, and these levels have no calibration.",
    "Run wsradio calibrate-receiver, or give --full-scale, or use a relative mask such as fcc-2008.",
)


def _span(low_hz: float, high_hz: float) -> str:
    return f"{low_hz / 1e6:.2f}-{high_hz / 1e6:.2f} MHz"


def _channel_missing(trace: Trace, target: Target) -> Reason | None:
    inside = trace.covered[target.channel]
    if inside.mean() >= _LEAST_CHANNEL_SHARE and np.isfinite(highest_density(trace, target)):
        return None
    channel = _span(target.band.low_hz, target.band.high_hz)
    cause = f"The measurement covers {'too little' if inside.any() else 'none'} of the channel, {channel}."
    remedy = f"Check --channel and --plan, or measure all of {_span(target.low_hz, target.high_hz)}."
    return Reason("not-covered", cause, remedy)


def _signal_missing(trace: Trace, target: Target, tuned_hz: Sequence[float]) -> Reason | None:
    remedy = "Check that the transmitter is on, connected and on this channel."
    power = channel_power(trace, target)
    for side in target.sides(0, target.band.adjacent_hz):
        if np.nansum(trace.density[side]) * target.cell_hz > _NEIGHBOUR_OVER_SIGNAL * power:
            at_hz = np.average(target.centres_hz[side], weights=np.nan_to_num(trace.density[side]))
            cause = f"The signal is not in the channel but beside it, around {at_hz / 1e6:.1f} MHz."
            return Reason("no-signal", cause, remedy)
    floor = float(np.mean(trace.floor[target.channel][trace.covered[target.channel]]))
    noise = max(min(side_levels(trace, target), default=0.0), floor)
    rest = replace(trace, density=trace.density.copy())
    for centre_hz in tuned_hz:
        rest.density[target.cells(centre_hz - trace.blur_hz, centre_hz + trace.blur_hz)] = 0.0
    if highest_density(rest, target) > (_SIGNAL_OVER_NOISE + 4 * trace.scatter) * noise:
        return None
    if highest_density(trace, target) > _TONE_OVER_NOISE * noise:
        return None
    return Reason("no-signal", "Nothing in the channel stands out from the noise.", remedy)


def _not_covered(trace: Trace, target: Target) -> list[Reason]:
    missing_hz = np.count_nonzero(~trace.covered[target.span]) * target.cell_hz
    if missing_hz <= target.mask.rbw_hz / 10:
        return []
    wanted_hz = target.high_hz - target.low_hz
    cause = (
        f"The measurement covers {(wanted_hz - missing_hz) / 1e6:.2f} MHz "
        f"of the mask's {_span(target.low_hz, target.high_hz)}."
    )
    remedy = (
        f"Measure {format_frequency(wanted_hz)} or more around {format_frequency(target.band.centre_hz)}, "
        "or use a live radio, which hops."
    )
    return [Reason("not-covered", cause, remedy)]


def _too_coarse(trace: Trace, target: Target) -> list[Reason]:
    if trace.coarse_step_hz is None:
        return []
    rbw = format_frequency(target.mask.rbw_hz)
    cause = (
        f"The trace's points lie {format_frequency(trace.coarse_step_hz)} apart, too far to show each {rbw}."
    )
    return [Reason("too-coarse", cause, f"Sweep again in steps of {rbw} or less.")]


def _doubt(margin: Standing, trace: Trace) -> Reason:
    excess = f"The excess of {-margin.margin_db:.1f} dB at {margin.frequency_hz / 1e6:.3f} MHz"
    if margin.doubt is Doubt.RESOLUTION:
        cause = f"{excess} could come from the width of the analysis filter."
        return Reason("resolution", cause, "Use a trace with a tenth of the mask's RBW, or longer bursts.")
    if margin.doubt is Doubt.UNCONFIRMED:
        cause = f"{excess} was not confirmed at a second tuning and gain, so it could be the receiver's own."
        return Reason("unconfirmed", cause, f"Attenuate a strong signal.{_or_calibrate(trace)}")
    if margin.doubt is Doubt.SPUR:
        cause = f"{excess} lies on a spur that the receiver's profile lists as its own."
        return Reason(
            "receiver-spur", cause, "Give the receiver a stronger signal, so that the limit rises over it."
        )
    if margin.doubt is Doubt.INTERMITTENT:
        cause = f"{excess} showed in one sweep of three, so it comes and goes."
        return Reason("intermittent", cause, "Listen for longer with --dwell, and try --detector peak.")
    cause = f"{excess} could be the receiver's own floor ({', '.join(trace.floors) or 'stray clipping'})."
    remedy = f"Give the receiver a stronger signal, or use one with more bits.{_or_calibrate(trace)}"
    return Reason("floor", cause, remedy)


def _more_range(trace: Trace) -> str:
    return f"The receiver has too little range for this mask: use one with more bits.{_or_calibrate(trace)}"


def _or_calibrate(trace: Trace) -> str:
    return "" if trace.unit == "dBm" else " Or hop with a calibrated live radio, which varies its gain."
