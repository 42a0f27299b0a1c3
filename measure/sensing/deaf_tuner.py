"""Telling an empty band from a tuner that cannot hear.

librtlsdr before 2.0 takes the 28.8 MHz tuner clock of an RTL-SDR Blog V4 for the 16 MHz of other R828Ds. The
dongle then opens and streams, but receives only noise. Nothing shows the library of an rtl_tcp server, so an
R828D's channels count as vacant only once it has received some signal.
"""

from dataclasses import replace
from weakref import WeakSet

from measure.findings import ChannelFinding, FoundSignal
from measure.sensing.config import SensingConfig
from radio.info import RadioInfo
from radio.interface import Radio
from wscore.arguments import parameter

_CLEAR_MARGIN_DB = 3.0
"""Noise alone passes a detector's threshold in some sweeps, but does not pass it by this much."""
DEAF_REASON = "the tuner received nothing at all, and may be deaf"
_RADIOS_THAT_HEARD: WeakSet[RadioInfo] = WeakSet()
"""A radio is known by its `info`, which a wrapper around it shares."""


def unknown_if_deaf(
    radio: Radio, findings: tuple[ChannelFinding, ...], config: SensingConfig
) -> tuple[tuple[ChannelFinding, ...], str]:
    """Return the findings of a sweep and a warning. If the tuner may be deaf, no channel is free in them."""
    if config.empty_band or not _may_be_deaf(radio.info):
        return findings, ""
    if any(_shows_reception(signal) for finding in findings for signal in finding.signals):
        _RADIOS_THAT_HEARD.add(radio.info)
    free = [finding.state_for_rules(config.protect_faint) == "vacant" for finding in findings]
    if radio.info in _RADIOS_THAT_HEARD or not any(free):
        return findings, ""
    doubted = tuple(
        replace(finding, state=finding.state if finding.signals else "unknown", reason=DEAF_REASON)
        if is_free
        else finding
        for finding, is_free in zip(findings, free, strict=True)
    )
    return doubted, (
        "This R828D tuner received nothing at all, so no channel counts as vacant. The likely cause is an "
        "RTL-SDR Blog V4 with a librtlsdr older than 2.0, which mistunes it: update the library or rtl_tcp, "
        "and check the antenna. Or include a channel that has a station. If the band really is empty, "
        f"give {parameter('empty_band', True)}."
    )


def _may_be_deaf(info: RadioInfo) -> bool:
    # On USB, a dongle that names itself a V4 opens only with a library that supports it.
    is_checked = info.driver == "rtlsdr" and "Blog V4" in info.model
    return info.live and "R828D" in info.model and not is_checked


def _shows_reception(signal: FoundSignal) -> bool:
    """Return whether a signal is too strong to be a false alarm or one of the dongle's own faint carriers."""
    return not signal.faint and (signal.margin_db is None or signal.margin_db >= _CLEAR_MARGIN_DB)
