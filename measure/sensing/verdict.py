"""From a channel's measured segments to its finding: the state, level, signals and sensitivity."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from measure.findings import (
    ASSUMED_NOISE_FIGURE_DB,
    NARROW_KINDS,
    ChannelFinding,
    FoundSignal,
    FoundSpur,
    LevelUnit,
)
from measure.plans import Channel
from measure.rules import SensingThresholds
from measure.sensing.classify import classify
from measure.sensing.hops import ChannelSegment
from measure.sensing.segments import CHANNEL_EDGE_HZ, ChannelSpectrum, ReferredSegment, join_segments
from measure.sensing.sensitivity import ChannelSensitivity
from measure.tv import TV_SYSTEMS, TvSystem
from wscore.units import THERMAL_NOISE_DBM_PER_HZ, from_db, to_db

NOTABLE_GAIN_LOSS_DB = 6.0
"""A gain that costs more sensitivity than this is mentioned."""
_MAX_GAIN_LOSS_DB = 20.0
"""A gain that costs more sensitivity than this leaves the channel unknown."""
_MAX_OVER_OWN_NOISE_DB = 10.0
"""A flat level that is further over the receiver's own noise may be a signal."""
_SAME_SPUR_HZ = 2e3
_OVERLOADED = "the receiver was overloaded"


@dataclass(frozen=True)
class SensingCriteria:
    """What the plan and the rules ask of a sweep."""

    faint_below_dbm: float
    """The level under which a narrow signal is faint."""
    thresholds: SensingThresholds | None = None
    systems: tuple[TvSystem, ...] = TV_SYSTEMS
    """Those that the stated sensitivity must cover. Every system is searched for."""


def judge_channel(
    channel: Channel,
    segments: Sequence[ReferredSegment],
    unit: LevelUnit,
    criteria: SensingCriteria,
    unmeasured_reason: str,
) -> ChannelFinding:
    """Return a channel's finding. `unmeasured_reason` is given if some of the channel was not measured."""
    spectrum = join_segments(channel, segments)
    if spectrum is None:
        reason = _coverage_reason(unmeasured_reason, 0.0, channel.width_hz) if segments else unmeasured_reason
        return ChannelFinding(channel, "unknown", reason=reason)
    signals, spurs = classify(spectrum), _spurs(channel, segments)
    holes_hz = _holes_hz(channel, segments)
    measured_hz = channel.width_hz - sum(holes_hz)
    # A microphone that keeps inside the channel must not fit in a hole.
    widest_hz = min(CHANNEL_EDGE_HZ, channel.width_hz / 20)
    whole = max(holes_hz) <= widest_hz and sum(holes_hz) <= 2 * widest_hz
    has_wide_signal = any(signal.kind not in NARROW_KINDS for signal in signals)
    level = _level(segments, channel.width_hz if whole or has_wide_signal else measured_hz, measured_hz)
    unknown_reason = _why_not_vacant(spectrum, segments)
    if not whole and not unknown_reason:
        unknown_reason = _coverage_reason(unmeasured_reason, measured_hz, channel.width_hz)
    if unknown_reason and not signals:
        return ChannelFinding(channel, "unknown", level, reason=unknown_reason, spurs=spurs)
    faint_db = criteria.faint_below_dbm - (0.0 if unit == "dBm" else _assumed_dbm_offset(spectrum, segments))
    found = tuple(
        FoundSignal(
            s.kind,
            s.frequency_hz,
            to_db(s.power),
            to_db(s.margin),
            to_db(s.peak_power) < faint_db,
            s.system,
            s.mode,
        )
        for s in signals
    )
    if spectrum.distortion_power:
        return ChannelFinding(channel, "occupied", level, found, reason=_OVERLOADED, spurs=spurs)
    if signals:
        # A narrow signal settles the state, but what the rules allow depends on whether TV may be there too.
        reason = "" if has_wide_signal else unknown_reason
    elif loss := _gain_loss_reason(segments, NOTABLE_GAIN_LOSS_DB):
        reason = loss
    else:
        reason = "a strong neighbour raises the noise at its edge" if spectrum.skirt.sum() > 1 else ""
    reached = ChannelSensitivity(spectrum, [each.measured for each in segments], criteria.systems)
    asked = criteria.thresholds if unit == "dBm" and whole and not has_wide_signal else None
    return ChannelFinding(
        channel,
        "occupied" if signals else "vacant",
        level,
        found,
        tv_sensitivity=reached.tv_db,
        microphone_sensitivity=reached.microphone_db if whole else None,
        atsc_sensitivity=reached.atsc_db,
        reason=reason,
        spurs=spurs,
        dwell_for_thresholds_s=reached.dwell_for_s(asked) if asked else None,
    )


def _assumed_dbm_offset(spectrum: ChannelSpectrum, segments: Sequence[ReferredSegment]) -> float:
    """Return the most that must be added to an uncalibrated level to get dBm: kT + NF - noise floor.

    The assumed noise figure NF is raised by what a low gain costs, and by noise over the receiver's own.
    """
    loss_db = max(
        max(each.gain_loss_db, each.measured.converter_loss_db)
        + max(each.measured.floor.over_own_noise_db or 0.0, 0.0)
        for each in segments
    )
    return THERMAL_NOISE_DBM_PER_HZ + ASSUMED_NOISE_FIGURE_DB + loss_db - to_db(spectrum.noise_density)


def _spurs(channel: Channel, segments: Sequence[ReferredSegment]) -> tuple[FoundSpur, ...]:
    """Return the fixed spurs in the channel, in order of frequency. One that two hops saw is listed once."""
    spurs: list[FoundSpur] = []
    for hz, level in sorted(
        (spur.frequency_hz, to_db(spur.power) + each.offset_db)
        for each in segments
        for spur in each.measured.spurs
    ):
        if channel.low_hz <= hz < channel.high_hz and not (
            spurs and hz - spurs[-1].frequency_hz < _SAME_SPUR_HZ
        ):
            spurs.append(FoundSpur(hz, level))
    return tuple(spurs)


def _holes_hz(channel: Channel, segments: Sequence[ReferredSegment]) -> list[float]:
    """Return the width that lay in no passband before each segment, and after the last."""
    holes_hz, reached_hz = [], channel.low_hz
    for low_hz, high_hz in sorted((each.measured.low_hz, each.measured.high_hz) for each in segments):
        if high_hz > low_hz:
            holes_hz.append(max(low_hz - reached_hz, 0.0))
            reached_hz = max(reached_hz, high_hz)
    return [*holes_hz, channel.high_hz - reached_hz]


def _coverage_reason(unmeasured_reason: str, measured_hz: float, width_hz: float) -> str:
    # Rounding to the nearest would make a sliver 0, and nearly all of the channel the whole.
    step_hz = 10.0 ** math.floor(math.log10(width_hz / 20))
    if measured_hz < step_hz:
        return f"{unmeasured_reason}: only its edge was seen"
    measured_mhz = measured_hz // step_hz * step_hz / 1e6
    return f"{unmeasured_reason}: {measured_mhz:g} of {width_hz / 1e6:g} MHz was measured"


def _level(segments: Sequence[ReferredSegment], width_hz: float, measured_hz: float) -> float | None:
    """Return in dB the mean density times `width_hz`, plus the narrow signals. Overlaps count once."""
    planned = [each.measured.segment for each in segments]
    density = sum(
        e.measured.mean_density * from_db(e.offset_db) * e.measured.segment.width_hz for e in segments
    )
    density /= sum(segment.width_hz for segment in planned)

    def counts(frequency_hz: float, own: ChannelSegment) -> bool:
        """A hop also covers a little beyond its segment, which counts where the next hop was skipped."""
        holders = [segment for segment in planned if segment.low_hz <= frequency_hz < segment.high_hz]
        return own in holders if holders else own.channel.low_hz <= frequency_hz < own.channel.high_hz

    narrow = sum(
        detection.power * from_db(each.offset_db)
        for each in segments
        for detection in each.measured.narrowband
        if counts(detection.frequency_hz, each.measured.segment)
    )
    covered_hz = sum(max(each.measured.high_hz - each.measured.low_hz, 0) for each in segments)
    power = density * width_hz + narrow / max(covered_hz / max(measured_hz, 1.0), 1.0)
    return to_db(power) if power > 0 else None


def _why_not_vacant(spectrum: ChannelSpectrum, segments: Sequence[ReferredSegment]) -> str:
    """Return why finding no signal would not show that there is none, or nothing if it would."""
    if spectrum.distortion_power:
        return _OVERLOADED
    if any(each.measured.under_one_code for each in segments):
        return "the gain is too low for weak signals to reach the converter"
    if loss := _gain_loss_reason(segments, _MAX_GAIN_LOSS_DB):
        return loss
    if spectrum.skirt.mean() > 0.5:
        return "too noisy to call: a neighbour's skirts cover most of it"
    over_db = max(each.measured.floor.over_own_noise_db or 0.0 for each in segments)
    if over_db > _MAX_OVER_OWN_NOISE_DB:
        return f"too noisy to call: {over_db:.0f} dB over the receiver's own noise"
    return ""


def _gain_loss_reason(segments: Sequence[ReferredSegment], least_db: float) -> str:
    worst = max(segments, key=lambda each: each.gain_loss_db)
    cause = "a strong signal cut the gain" if worst.gain_was_lowered else "the gain is too low"
    return (
        f"{cause}: up to {worst.gain_loss_db:.0f} dB of sensitivity is lost"
        if worst.gain_loss_db > least_db
        else ""
    )
