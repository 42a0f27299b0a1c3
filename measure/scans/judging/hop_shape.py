"""Taking out of a scan what moves with the tuning: the receiver's roll-off, and its spike at DC."""

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from measure.plans import ChannelPlan
from measure.scans.scan import Scan
from wscore.arrays import Floats

# A window spreads the spike over three points, and a median of seven passes under it.
_SPIKE_POINTS, _MEDIAN_POINTS = 3, 7
_LEAST_SPIKE_DB = 2.0
_SPIKE_VARIES_DB = 6.0
"""From hop to hop. Only what is further above the usual spike is a signal."""


def without_hop_shape(scan: Scan, levels: Floats, plan: ChannelPlan) -> Floats:
    if scan.hops is None:
        return levels
    roll_off_db = median_filter(scan.hops.response_db, _MEDIAN_POINTS, mode="nearest")
    over_db = scan.hops.response_db - roll_off_db
    spike_db = maximum_filter1d(np.where(over_db > _LEAST_SPIKE_DB, over_db, 0.0), _SPIKE_POINTS)
    around = median_filter(levels, _MEDIAN_POINTS, mode="nearest")
    is_spike = (spike_db > 0) & (levels < around + spike_db + _SPIKE_VARIES_DB)
    levels = np.where(is_spike, np.minimum(levels, around), levels)
    # Hops that keep step with the channels would take the gaps between stations for their own roll-off.
    half_channels = 2 * scan.hops.spacing_hz / plan.channels[0].width_hz
    in_step = half_channels > 0.9 and abs(half_channels - round(half_channels)) < 0.02
    return levels if in_step else np.asarray(levels - roll_off_db)
