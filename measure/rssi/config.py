"""The settings of an RSSI measurement, with their defaults, units and bounds."""

from dataclasses import dataclass

from wscore.arguments import TUNING_RANGE_HZ, Config, bounded

LIVE_DURATION_S = 2.0
"""The duration on a live radio where `duration_s` is None. It holds a few beacons from each sender."""


@dataclass(frozen=True)
class RssiConfig(Config):
    """How long to measure, and where to look for beacons."""

    duration_s: float | None = bounded(None, 1e-6, 3.6e7, "s")
    """None means `LIVE_DURATION_S`, or the whole of a recording."""
    beacon_frequency_hz: float | None = bounded(None, *TUNING_RANGE_HZ, "Hz")
    """None means the centre of the received band."""
