"""The agents' measurements, as the survey that Design Rules 3 and 4 start from."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import combinations_with_replacement
from statistics import fmean

from calibration.extrapolation.survey import (
    AMBIENT_WIDTH_MHZ,
    MOST_DEMAND_MBPS,
    STRONGEST_DBM,
    Survey,
    SurveyedAp,
    SurveyedClient,
    SurveyedWhitespace,
)
from measure.rules import Allowance, UsableSpan, merge_whitespaces
from wscore.units import from_db, to_db
from wsradio.network.controller.planning.plan import Situation
from wsradio.network.protocol.measurements import Measurements
from wsradio.network.site import AccessPointEntry, Site


def demand_mbps(entry: AccessPointEntry, found: Measurements) -> float:
    return round(entry.demand_mbps + sum(client.demand_mbps for client in found.clients), 3)


def make_survey(site: Site, situation: Situation) -> Survey:
    settings, width_mhz = site.settings, site.rules.channel_width_mhz
    clear = {number for found in situation.measurements.values() for number in found.clear_channels}
    spaces = merge_whitespaces(
        Allowance(site.channels[number], True, power_dbm)
        for number, power_dbm in situation.powers_dbm.items()
        if number in clear
    )
    limits_mhz = (settings.allocation.max_width_mhz, situation.max_contiguous_mhz, situation.max_total_mhz)
    widest_mhz = min(limit for limit in limits_mhz if limit is not None)
    unmeasured = _unmeasured(situation.measurements)
    return Survey(
        aps=tuple(_surveyed(site, situation, ap, spaces, unmeasured[ap], widest_mhz) for ap in unmeasured),
        whitespaces=tuple(
            SurveyedWhitespace(low_mhz=s.low_hz / 1e6, high_mhz=s.high_hz / 1e6) for s in spaces
        ),
        control_frequency_mhz=settings.control_channel.frequency_mhz,
        beacon_power_dbm=settings.control_channel.power_dbm,
        data_power_dbm=max(situation.powers_dbm.values(), default=0.0),
        interference_dbm=settings.allocation.conflict_dbm,
        rated_width_mhz=width_mhz,
        min_width_mhz=width_mhz,
        max_width_mhz=max(widest_mhz, width_mhz),
        guard_mhz=settings.allocation.guard_mhz,
        step_mhz=width_mhz,
        simulated=site.simulated,
    )


def _surveyed(
    site: Site,
    situation: Situation,
    ap: str,
    spaces: tuple[UsableSpan, ...],
    unmeasured: list[str],
    widest_mhz: float,
) -> SurveyedAp:
    """Held within a survey's bounds, since one wild report must not fail the whole plan."""
    entry, found = site.access_points[ap], situation.measurements[ap]
    beacon_dbm, channel_mhz = site.settings.control_channel.power_dbm, site.rules.channel_width_mhz
    widest_mhz = min(widest_mhz, found.max_width_mhz)
    radios = found.radios if widest_mhz >= channel_mhz else 0
    if radios and situation.max_total_mhz is not None:
        radios = min(radios, int(situation.max_total_mhz // (widest_mhz // channel_mhz * channel_mhz)))
    ambient_dbm = dict(found.ambient_dbm)

    def ambient_in(space: UsableSpan) -> float | None:
        levels_mw = [from_db(ambient_dbm[number]) for number in space.channels if number in ambient_dbm]
        return (
            min(to_db(fmean(levels_mw) * AMBIENT_WIDTH_MHZ / channel_mhz), STRONGEST_DBM)
            if levels_mw
            else None
        )

    return SurveyedAp(
        id=ap,
        heard={
            link.name: beacon_dbm - (link.power_dbm - link.rssi_dbm)
            for link in found.neighbours
            if link.name in situation.measurements
        },
        unmeasured=tuple(unmeasured),
        clients=tuple(
            SurveyedClient(rssi_dbm=beacon_dbm - (client.power_dbm - client.rssi_dbm))
            for client in found.clients
        ),
        demand_mbps=min(demand_mbps(entry, found), MOST_DEMAND_MBPS),
        available=tuple(not set(space.channels).isdisjoint(found.clear_channels) for space in spaces),
        ambient_dbm=tuple(map(ambient_in, spaces)),
        position_m=entry.position_m,
        radios=radios,
        max_width_mhz=max(widest_mhz, channel_mhz),
        sensitivity_dbm=found.sensitivity_dbm and min(found.sensitivity_dbm, STRONGEST_DBM),
    )


def _unmeasured(measurements: Mapping[str, Measurements]) -> dict[str, list[str]]:
    """The pairs with no round in which one sent a beacon and the other listened. Each is listed once."""
    alike: dict[tuple[frozenset[int], frozenset[int]], list[str]] = defaultdict(list)
    for ap, found in measurements.items():
        alike[frozenset(found.rounds_sent), frozenset(found.rounds_heard)].append(ap)
    unmeasured: dict[str, list[str]] = {ap: [] for ap in measurements}
    for ((sent, heard), ours), ((they_sent, they_heard), theirs) in combinations_with_replacement(
        alike.items(), 2
    ):
        if sent.isdisjoint(they_heard) and heard.isdisjoint(they_sent):
            for position, ap in enumerate(ours):
                unmeasured[ap] += theirs[:position] if theirs is ours else theirs
    return unmeasured
