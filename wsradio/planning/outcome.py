"""Describing an allocation in a planner's terms: channels by number, powers, and who constrains whom."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from alloc.problem import channels_of
from alloc.result import Allocation, ApOutcome
from calibration.extrapolation.conflicts import PredictedConflicts
from calibration.extrapolation.efficiency import RateModel
from calibration.extrapolation.survey import Survey
from wscore.arrays import Bools, Floats, Ints
from wsradio.planning.access_points import ListedAp
from wsradio.planning.columns import known
from wsradio.planning.result import ChannelGrant, PlannedAp, PlannedConflict
from wsradio.planning.site_survey import ChannelPowers

MAX_CONFLICTS_IN_RESULT = 20_000
MAX_NAMED_CONSTRAINTS = 20


@dataclass(frozen=True, eq=False)
class SiteConflicts:
    """Each pair that conflicts in a whitespace that both may use, once, the strongest first."""

    pairs: Ints
    unheard: Bools
    excess_db: Floats
    length_m: Floats


def site_conflicts(survey: Survey, graphs: Sequence[PredictedConflicts]) -> SiteConflicts:
    """Join the whitespaces' conflict graphs. Each pair keeps its highest excess."""
    count = len(survey.aps)
    available = np.array([ap.available for ap in survey.aps], np.bool_).reshape(count, len(graphs))
    parts = [(np.empty((0, 2), np.int64), np.empty(0, np.bool_), np.empty(0), np.empty(0))]
    for column, graph in enumerate(graphs[:1] if graphs and graphs[0].merged else graphs):
        rows = slice(None) if graph.merged else available[graph.pairs, column].all(axis=1)
        parts.append((graph.pairs[rows], graph.unheard[rows], graph.excess_db[rows], graph.length_m[rows]))
    pairs, unheard, excess_db, length_m = (np.concatenate(column) for column in zip(*parts, strict=True))
    # An assumed conflict has an infinite excess, and comes after those that are known.
    order = np.argsort(np.where(np.isinf(excess_db), np.inf, -excess_db), kind="stable")
    order = order[np.sort(np.unique((pairs[:, 0] * count + pairs[:, 1])[order], return_index=True)[1])]
    return SiteConflicts(pairs[order], unheard[order], excess_db[order], length_m[order])


def listed_conflicts(aps: Sequence[ListedAp], conflicts: SiteConflicts) -> Iterator[PlannedConflict]:
    """Yield the strongest conflicts."""
    columns = (conflicts.pairs, conflicts.unheard, conflicts.excess_db, conflicts.length_m)
    rows = zip(*(column[:MAX_CONFLICTS_IN_RESULT].tolist() for column in columns), strict=True)
    for (one, other), unheard, excess_db, length_m in rows:
        assumed = math.isinf(excess_db)
        yield PlannedConflict(
            (aps[one].name, aps[other].name),
            "assumed" if assumed else "modelled" if unheard else "measured",
            known(round(length_m, 1)),
            None if assumed else round(excess_db, 1),
        )


def channel_grants(
    allocation: Allocation, survey: Survey, powers: ChannelPowers, rates: RateModel
) -> Iterator[ChannelGrant]:
    """Yield each grant with its channels, its rate, and the highest power that all its channels allow."""
    problem = allocation.problem
    for grant in allocation.grants:
        row, space = problem.ap_index[grant.ap], problem.whitespace_of(grant) or 0
        ap, channels = survey.aps[row], channels_of(problem, grant)
        eirp_dbm, ase = min(powers[grant.ap][number] for number in channels), problem.aps[row].ase[space]
        if ap.range_m is not None and ap.max_eirp_dbm:
            # The efficiency is that of the AP's highest power in the whitespace.
            ase = max(ase - rates.ase_per_db * ((ap.max_eirp_dbm[space] or 0.0) - eirp_dbm), 0.0)
        power_dbm, rate_mbps = round(eirp_dbm - ap.antenna_gain_dbi, 2), round(ase * grant.width_mhz, 2)
        yield ChannelGrant(grant.ap, channels, grant.low_mhz, grant.high_mhz, eirp_dbm, power_dbm, rate_mbps)


def planned_aps(
    aps: Sequence[ListedAp],
    allocation: Allocation,
    grants: Sequence[ChannelGrant],
    powers: ChannelPowers,
    conflicts: SiteConflicts,
) -> Iterator[PlannedAp]:
    """Yield each access point with its part of the plan."""
    held: dict[str, list[ChannelGrant]] = defaultdict(list)
    for grant in grants:
        held[grant.ap].append(grant)
    channels = [tuple(number for grant in held[ap.name] for number in grant.channels) for ap in aps]
    ends = conflicts.pairs.ravel()
    counts = np.bincount(ends, minlength=len(aps))
    # A stable sort keeps each AP's neighbours in order of strength.
    neighbours = np.split(
        conflicts.pairs[:, ::-1].ravel()[np.argsort(ends, kind="stable")], np.cumsum(counts)
    )
    has_grant = np.array(list(map(bool, channels)))
    for row, (ap, outcome) in enumerate(zip(aps, allocation.aps, strict=True)):
        own, usable = held[ap.name], powers[ap.name]
        served = neighbours[row][has_grant[neighbours[row]]].tolist()
        rivals = (aps[other].name for other in served if not usable.keys().isdisjoint(channels[other]))
        constrained_by = tuple(islice(rivals, MAX_NAMED_CONSTRAINTS))
        yield PlannedAp(
            id=ap.name,
            channels=channels[row],
            eirp_dbm=max((grant.eirp_dbm for grant in own), default=None),
            power_dbm=max((grant.power_dbm for grant in own), default=None),
            rate_mbps=round(sum(grant.rate_mbps for grant in own), 2),
            demand_mbps=ap.demand_mbps,
            constrained_by=constrained_by,
            conflict_count=int(counts[row]),
            usable_channels=tuple(usable),
            cause=outcome.cause,
            reason=_reason(outcome, bool(usable), constrained_by),
            x_m=None if ap.x_m is None else round(ap.x_m, 2),
            y_m=None if ap.y_m is None else round(ap.y_m, 2),
            latitude=ap.latitude,
            longitude=ap.longitude,
            height_m=ap.height_m,
            radios=ap.radios,
            antenna_gain_dbi=ap.antenna_gain_dbi,
        )


def _reason(outcome: ApOutcome, has_channels: bool, constrained_by: Sequence[str]) -> str | None:
    """Return why an AP has no grant, in terms of channels."""
    if outcome.cause in ("closed", "no-whitespace"):
        return "no channel reaches a client at its range" if has_channels else "no channel is usable there"
    if outcome.cause == "crowded":
        return f"every channel that it may use is held nearby, first by {', '.join(constrained_by[:3])}"
    return outcome.reason
