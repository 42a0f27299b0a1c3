"""From a channel's measured segments to its finding: the state, level, signals and sensitivity."""

import math
from collections.abc import Sequence

from measure.findings import (
    ASSUMED_NOISE_FIGURE_DB,
    NARROW_KINDS,
    ChannelFinding,
    FoundSignal,
    FoundSpur,
    LevelUnit,
)
from measure.plans import Channel
from measure.sensing.classify import classify, min_prefix_margin, stray_line_power
from measure.sensing.hops import ChannelSegment
from measure.sensing.segments import CHANNEL_EDGE_HZ, ChannelSpectrum, ReferredSegment, join_segments
from measure.tv import ATSC_PILOT_SHARE, MICROPHONE_HZ, PICTURE_OFFSET_HZ, atsc_pilot_hz
from wscore.units import THERMAL_NOISE_DBM_PER_HZ, from_db, to_db

NOTABLE_GAIN_LOSS_DB = 6.0
"""A gain that costs more sensitivity than this is mentioned."""
_MAX_GAIN_LOSS_DB = 20.0
"""A gain that costs more sensitivity than this leaves the channel unknown."""
_MAX_OVER_OWN_NOISE_DB = 10.0
"""A flat level that is further over the receiver's own noise may be a signal."""
_ENERGY_ALLOWANCE_DB = 2.0
"""How far over the energy detector's least step a signal must raise the level, for Pd = 0.9."""
_AROUND_CARRIER_HZ = 150e3
_SAME_SPUR_HZ = 2e3
_OVERLOADED = "the receiver was overloaded"


def judge_channel(
    channel: Channel,
    segments: Sequence[ReferredSegment],
    unit: LevelUnit,
    faint_below_dbm: float,
    unmeasured_reason: str,
) -> ChannelFinding:
    """Return a channel's finding.

    `faint_below_dbm` is the level under which a narrow signal is faint. `unmeasured_reason` is the reason to
    give if some of the channel was not measured.
    """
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
    faint_db = faint_below_dbm - (0.0 if unit == "dBm" else _assumed_dbm_offset(spectrum, segments))
    found = tuple(
        FoundSignal(
            s.kind, s.frequency_hz, to_db(s.power), to_db(s.margin), faint=to_db(s.peak_power) < faint_db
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
    atsc_db = _atsc_sensitivity(spectrum, segments)
    return ChannelFinding(
        channel,
        "occupied" if signals else "vacant",
        level,
        found,
        tv_sensitivity=_tv_sensitivity(spectrum, segments, atsc_db),
        microphone_sensitivity=_microphone_sensitivity(spectrum, segments) if whole else None,
        atsc_sensitivity=atsc_db,
        reason=reason,
        spurs=spurs,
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


def _energy_snr(spectrum: ChannelSpectrum) -> float:
    """Return the linear SNR at which the energy detector has Pd = 0.9."""
    return from_db(spectrum.margin_db + _ENERGY_ALLOWANCE_DB) - 1


def _tv_sensitivity(
    spectrum: ChannelSpectrum, segments: Sequence[ReferredSegment], atsc_db: float | None
) -> float:
    """Return the level for Pd = 0.9 on the hardest of OFDM, analog television and ATSC 1.0."""
    by_prefix = min(each.measured.tv.ofdm_snr for each in segments) * min_prefix_margin(spectrum)
    snr = min(_energy_snr(spectrum), by_prefix)
    ofdm = snr * spectrum.noise_density * spectrum.channel.width_hz
    # A picture carrier is found at least as far down as a microphone in its place.
    carrier_hz = spectrum.channel.low_hz + PICTURE_OFFSET_HZ
    around = spectrum.density_between(carrier_hz - _AROUND_CARRIER_HZ, carrier_hz + _AROUND_CARRIER_HZ)
    analog = _microphone_snr(spectrum, segments) * around * MICROPHONE_HZ
    return max(to_db(max(ofdm, analog)), -math.inf if atsc_db is None else atsc_db)


def _atsc_sensitivity(spectrum: ChannelSpectrum, segments: Sequence[ReferredSegment]) -> float | None:
    """Return the level for Pd = 0.9 on ATSC 1.0. Its pilot must exceed noise, skirts and stray carriers."""
    nominal_hz = atsc_pilot_hz(spectrum.channel)
    factors_hz = [factor for each in segments if (factor := each.measured.tv.atsc_cn0_hz)]
    if nominal_hz is None or not factors_hz:
        return None
    around = spectrum.density_between(nominal_hz - _AROUND_CARRIER_HZ, nominal_hz + _AROUND_CARRIER_HZ)
    density = around if around and not spectrum.raised.any() else spectrum.noise_density
    pilot = max(spectrum.max_skirt_power(nominal_hz, width_hz=0.0), stray_line_power(spectrum, nominal_hz))
    return to_db(max(max(factors_hz) * density, pilot / ATSC_PILOT_SHARE))


def _microphone_snr(spectrum: ChannelSpectrum, segments: Sequence[ReferredSegment]) -> float:
    """Return the linear SNR for Pd = 0.9 on a digital microphone, in the least sensitive segment."""
    by_energy, snrs = _energy_snr(spectrum), [each.measured.microphone_snrs for each in segments]
    return max((s.beside_neighbour if spectrum.beside_neighbour else s.isolated) or by_energy for s in snrs)


def _microphone_sensitivity(spectrum: ChannelSpectrum, segments: Sequence[ReferredSegment]) -> float:
    """Return the level for Pd = 0.9 on a digital microphone, at the noisiest place in the channel."""
    # On a skirt, a microphone must also raise its own cell over the next one towards the neighbour.
    skirt_density = float((spectrum.density - spectrum.noise_density)[spectrum.skirt].max(initial=0.0))
    over_noise = _microphone_snr(spectrum, segments) * float(spectrum.density.max())
    return to_db((over_noise + _energy_snr(spectrum) * skirt_density) * MICROPHONE_HZ)
