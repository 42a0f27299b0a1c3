"""How a recording or scan fits the channel plan, and hints on a better plan, tuning or dwell."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from measure.findings import ASSUMED_NOISE_FIGURE_DB, NARROW_KINDS, Findings
from measure.plans import PLANS, Channel, ChannelPlan, format_channels, load_plan
from measure.tv import MICROPHONE_HZ, atsc_pilot_hz
from radio.capture import Tuning
from radio.info import DONGLE_CLOCK_HZ
from wscore.arguments import parameter
from wscore.errors import FileError
from wscore.files.text import FilePath
from wscore.units import THERMAL_NOISE_DBM_PER_HZ, to_db

_CENTRED_HZ = 200e3
_ABOVE_PILOT_HZ = 500e3
_FLAT_HALF_WIDTH = 0.37
"""How far from its centre a recording's passband is flat, as a fraction of the sample rate."""


def covered_channels(
    plan: ChannelPlan, path: FilePath, spans_hz: Sequence[tuple[float, float]]
) -> tuple[Channel, ...]:
    """Return the plan's channels that the spans reach into. Refuse a source that reaches none."""
    found = {channel for span in spans_hz for channel in plan.touching(*span)}
    if found:
        return tuple(channel for channel in plan.channels if channel in found)
    cause = (
        f"it covers {_span(min(spans_hz)[0], max(spans_hz)[1])}, outside the TV band: the plan "
        f"'{plan.name}' has channels {format_channels(c.number for c in plan.channels)}, "
        f"at {_span(plan.channels[0].low_hz, plan.channels[-1].high_hz)}"
    )
    others = [other.name for other in _built_in_plans() if any(other.touching(*span) for span in spans_hz)]
    if others:
        raise FileError(path, cause, f"Try {parameter('plan', others[0])}.")
    raise FileError(path, cause, f"Measure that band, or give {parameter('plan')} a file.")


def with_plan_hint(
    findings: Findings, plan: ChannelPlan, fits: Callable[[ChannelPlan], bool], evidence: str
) -> Findings:
    """Add a warning if the plan is built in, and another built-in plan with other channel widths `fits`."""
    for other in _built_in_plans() if plan.built_in else ():
        if other.channels[0].width_hz != plan.channels[0].width_hz and fits(other):
            # Several plans share the edges of 6 MHz channels.
            name = "us" if other.channels[0].width_hz == 6e6 else other.name
            hint = f"{evidence} of the plan '{name}', not of '{plan.name}'. Try {parameter('plan', name)}."
            return replace(findings, warnings=(*findings.warnings, hint))
    return findings


def with_hint_from_tuning(findings: Findings, plan: ChannelPlan, frequency_hz: float) -> Findings:
    """Suggest another plan if a recording of a wide signal is centred on one of that plan's channels."""

    def is_centred(candidate: ChannelPlan) -> bool:
        return any(abs(channel.centre_hz - frequency_hz) < _CENTRED_HZ for channel in candidate.channels)

    wide = any(s.kind in ("ofdm", "wideband") for finding in findings.channels for s in finding.signals)
    if not wide or is_centred(plan):
        return findings
    return with_plan_hint(findings, plan, is_centred, "The recording is centred on a channel")


def with_hint_on_clock_harmonics(findings: Findings, step_hz: float) -> Findings:
    """Name a scan's narrow signals that lie on a dongle's clock harmonics. A scan cannot show modulation."""
    places = [
        f"{signal.frequency_hz / 1e6:.1f}"
        for finding in findings.channels
        for signal in finding.signals
        if signal.kind in NARROW_KINDS
        and abs(math.remainder(signal.frequency_hz, DONGLE_CLOCK_HZ)) <= step_hz
    ]
    if not places or step_hz > MICROPHONE_HZ:
        return findings
    hint = (
        f"A dongle has spurs of its own at {', '.join(places)} MHz, and a scan cannot tell them from "
        "microphones. They count as signals. Sensing with the dongle itself leaves them out."
    )
    return replace(findings, warnings=(*findings.warnings, hint))


def with_hint_if_narrow(findings: Findings, tunings: Sequence[Tuning]) -> Findings:
    """If a recording narrower than a channel found nothing, say why, and where to tune for the ATSC pilot."""
    tuning = tunings[0]
    channel = min(
        (f.channel for f in findings.channels), key=lambda c: abs(c.centre_hz - tuning.frequency_hz)
    )
    narrow = len({each.frequency_hz for each in tunings}) == 1 and tuning.sample_rate_hz < channel.width_hz
    if not narrow or any(finding.state != "unknown" for finding in findings.channels):
        return findings
    hint = "A recording narrower than a channel can never show it vacant. For that, sense with the radio."
    pilot = atsc_pilot_hz(channel)
    if pilot and abs(pilot - tuning.frequency_hz) > _FLAT_HALF_WIDTH * tuning.sample_rate_hz:
        near_mhz = (pilot + min(_ABOVE_PILOT_HZ, tuning.sample_rate_hz / 4)) / 1e6
        hint += f" To find ATSC in channel {channel.number}, record near its pilot, at {near_mhz:.1f}M."
    return replace(findings, warnings=(*findings.warnings, hint))


def with_limits_of_quick_sweep(findings: Findings, plan: ChannelPlan) -> Findings:
    """Say what television a quick sweep could have missed in the channels where it found none."""
    free = [
        (finding.tv_sensitivity, finding.level, finding.channel.width_hz)
        for finding in findings.channels
        if finding.state_for_rules(False) != "occupied" and finding.tv_sensitivity and finding.level
    ]
    if not free:
        return findings
    if findings.unit == "dBm":
        level_dbm, assumption = max(tv_dbm for tv_dbm, _, _ in free), ""
    else:
        over_density_db = max(tv_db - noise_db + to_db(width_hz) for tv_db, noise_db, width_hz in free)
        level_dbm = THERMAL_NOISE_DBM_PER_HZ + ASSUMED_NOISE_FIGURE_DB + over_density_db
        assumption = f"That level assumes a noise figure of {ASSUMED_NOISE_FIGURE_DB:g} dB. "
    missed: list[str] = [system for system in plan.systems if system != "ATSC 1.0"]
    missed += ["ATSC 1.0 with a faded pilot"] * any(f.atsc_sensitivity for f in findings.channels)
    hint = (
        f"Under {level_dbm:.0f} dBm, a quick sweep could have missed {' or '.join(missed) or 'television'}. "
        f"{assumption}Before you transmit, sense without {parameter('quick', True)}."
    )
    return replace(findings, warnings=(*findings.warnings, hint))


def _built_in_plans() -> list[ChannelPlan]:
    return [load_plan(name) for name in PLANS.names]


def _span(low_hz: float, high_hz: float) -> str:
    return f"{low_hz / 1e6:.6g}-{high_hz / 1e6:.6g} MHz"
