"""Which access points could reach an incumbent that one of them has detected.

The incumbent's position is unknown. It is taken to be anywhere within the range at which a microphone of
50 mW is still at the rules' detection threshold. An access point could reach it if, anywhere in that disc,
its own signal could be over -100 dBm in 6 MHz, which is the noise of a receiver with a noise figure of 6 dB.
Both ranges use the lower bound on path loss that conflicts use, or free space if the site has no such model.
"""

import math

import numpy as np

from calibration.extrapolation.bounds import LossBounds, antenna_heights_m
from calibration.extrapolation.standard_models import load_model
from wsradio.network.site import Site

_MICROPHONE_DBM = 17.0
_HARMFUL_DBM = -100.0


class IncumbentReach:
    """Finds the access points that are too far from another to harm what that one hears."""

    def __init__(self, site: Site) -> None:
        self._site = site
        placed = {ap: place for ap, place in site.locations.items() if place.position_m}
        self._rows = {ap: row for row, ap in enumerate(placed)} if len(placed) > 1 else {}
        self._positions_m = np.array([place.position_m for place in placed.values()], np.float64)
        self._uncertainties_m = np.array([place.uncertainty_m for place in placed.values()])
        self._found: dict[tuple[str, int], frozenset[str]] = {}
        allocation, control_hz = site.settings.allocation, site.settings.control_channel.frequency_mhz * 1e6
        named = allocation.pathloss_model if self._rows else None
        self._bounds = LossBounds(load_model(named, site.path.parent), control_hz, allocation.confidence)
        if not self._bounds.knows_distance:
            self._bounds = LossBounds(load_model("free-space"), control_hz, allocation.confidence)

    def out_of_reach(self, heard_by: str, channel: int) -> frozenset[str]:
        """Return the access points that cannot reach an incumbent. Each of them has a position."""
        if heard_by not in self._rows or channel not in self._site.sensed_channels:
            return frozenset()
        if (heard_by, channel) not in self._found:
            site, row = self._site, self._rows[heard_by]
            powers_dbm = [site.eirp_limit_dbm(ap, channel) for ap in self._rows]
            losses_db = np.append(
                np.array(powers_dbm) - _HARMFUL_DBM, _MICROPHONE_DBM - site.rules.thresholds.microphone_dbm
            )
            highest_m = float(antenna_heights_m(self._positions_m).max())
            ranges_m = self._bounds.max_range_m(losses_db, site.sensed_channels[channel].low_hz, highest_m)
            needed_m = ranges_m[:-1] + ranges_m[-1] + self._uncertainties_m + self._uncertainties_m[row]
            distances_m = np.linalg.norm(self._positions_m[:, :2] - self._positions_m[row, :2], axis=1)
            far = distances_m > np.nan_to_num(needed_m, nan=math.inf, posinf=math.inf)
            self._found[heard_by, channel] = frozenset(ap for ap, at in self._rows.items() if far[at])
        return self._found[heard_by, channel]
