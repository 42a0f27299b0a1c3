"""Narrows an agent's grants to what its own site file and its own sensing allow."""

import math
from collections.abc import Callable, Iterable, Mapping

from measure.plans import format_channels
from wsradio.network.agent.availability import ChannelAvailability
from wsradio.network.site import Site
from wsradio.network.values import TxBand


class OwnGrants:
    """The granted bands that an access point's own site file allows, which may be the stricter."""

    def __init__(
        self, site: Site, name: str, availability: ChannelAvailability, log: Callable[[str], None]
    ) -> None:
        self._site, self._name, self._availability, self._log = site, name, availability, log
        self._granted: tuple[TxBand, ...] = ()
        self._bands: dict[TxBand, tuple[int, ...]] = {}
        self.limits_dbm: dict[int, float] = {}
        """The EIRP limit of each channel that the site file allows this access point."""
        self.set_limits(site.limits_dbm)

    @property
    def channels(self) -> set[int]:
        """The numbers of the channels under the bands."""
        return {number for channels in self._bands.values() for number in channels}

    def set_limits(self, limits_dbm: Mapping[int, float]) -> None:
        """Take in the limits of the site file, as at the start or after an edit."""
        own_dbm = {n: min(dbm, self._site.eirp_limit_dbm(self._name, n)) for n, dbm in limits_dbm.items()}
        self.limits_dbm = {number: dbm for number, dbm in own_dbm.items() if dbm > -math.inf}
        self.set_grants(self._granted)

    def set_grants(self, grants: Iterable[TxBand]) -> None:
        """Take in a command's grants."""
        self._granted, self._bands = tuple(grants), {}
        for band in self._granted:
            channels = self._site.channels_of(band)
            if forbidden := set(channels) - self.limits_dbm.keys():
                self._log(f"Not using {band}: the site file here forbids {format_channels(forbidden)}.")
            elif channels:
                power_dbm = min(band.power_dbm, *map(self._limit_dbm, channels))
                self._bands[band.model_copy(update={"power_dbm": power_dbm})] = channels

    def clear_bands(self, now_s: float) -> tuple[tuple[TxBand, ...], float]:
        """Return the bands that are clear, and the time at which the first stops being so."""
        bands, first_end_s, availability = [], math.inf, self._availability
        for band, channels in self._bands.items():
            if (until_s := availability.until_s(channels)) > now_s:
                bands.append(band)
            elif part := self._site.usable_part(band, availability.clear_channels(now_s)):
                bands.append(part)
                until_s = availability.until_s(self._site.channels_of(part))
            else:
                continue
            first_end_s = min(first_end_s, until_s)
        return tuple(bands), first_end_s

    def probe_limit_dbm(self, number: int, until_s: float) -> float:
        """Return the power limit of a channel that stays clear until this time, or else minus infinity."""
        allowed = number in self.limits_dbm and until_s < self._availability.until_s([number])
        return self._limit_dbm(number) if allowed else -math.inf

    def refresh(self) -> None:
        """Work out the powers again after a new incumbent, beside which the limit is lower."""
        self.set_grants(self._granted)

    def _limit_dbm(self, number: int) -> float:
        site, incumbents = self._site, self._availability.incumbents
        beside_tv = bool(incumbents) and any(
            other.number in incumbents for other in site.plan.neighbours(site.sensed_channels[number])
        )
        return min(self.limits_dbm[number], site.eirp_limit_dbm(self._name, number, beside_tv=beside_tv))
