"""A signal once it has a name, and the widths and places that names go by."""

from dataclasses import dataclass

from measure.findings import SignalKind

TELEVISION = ("atsc", "ofdm", "analog-tv")
WIDEBAND_HZ = 1e6
PILOT_TONE_HZ = 30e3
"""A continual pilot of OFDM has less power than this much of its signal."""
PICTURE_OFFSET_HZ = 1.25e6
SOUND_SPACINGS_HZ = (4.5e6, 5.5e6, 6.0e6, 6.5e6)
"""Analog TV has its picture carrier that far over the channel's edge, and its sound one of these higher."""


@dataclass(frozen=True)
class Signal:
    kind: SignalKind
    frequency_hz: float
    power: float
    margin: float
    bare: bool = False
    """Whether it rests on narrow bumps alone, as a spur of the receiver's would."""
