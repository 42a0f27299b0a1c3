"""Noticing that a scan was made where another channel plan holds."""

import numpy as np
from scipy.ndimage import median_filter

from measure.plans import ChannelPlan
from measure.scans.scan import Scan
from wscore.arrays import Floats

_STATION_HEIGHTS_DB = (2.0, 8.0)
_NARROWEST_STATION_HZ = 4e6
_SLACK_HZ = 0.5e6
_COARSEST_STEP_HZ = 1.01e6


def fits_better(scan: Scan, plan: ChannelPlan, other: ChannelPlan) -> bool:
    """Whether the stations' edges lie on the channel edges of `other`, and not on those of `plan`."""
    step_hz, channels = scan.step_hz, other.broadcast_channels
    inside = (scan.frequencies_hz >= channels[0].low_hz) & (scan.frequencies_hz <= channels[-1].high_hz)
    hz, points = scan.frequencies_hz[inside], round(_NARROWEST_STATION_HZ / step_hz) | 1
    if step_hz > _COARSEST_STEP_HZ or len(hz) < 2 * points:
        return False
    levels = median_filter(scan.levels[inside], points, mode="nearest")
    for height_db in _STATION_HEIGHTS_DB:
        crossings = np.flatnonzero(np.diff(levels > np.quantile(levels, 0.05) + height_db))
        edges_hz = (hz[crossings] + hz[crossings + 1]) / 2
        if len(edges_hz) >= 4 and _share_on(edges_hz, other) >= max(0.75, _share_on(edges_hz, plan) + 0.4):
            return True
    return False


def _share_on(edges_hz: Floats, plan: ChannelPlan) -> float:
    raster_hz = np.array([(channel.low_hz, channel.high_hz) for channel in plan.channels]).ravel()
    return float(np.mean(np.abs(edges_hz[:, None] - raster_hz).min(axis=1) <= _SLACK_HZ))
