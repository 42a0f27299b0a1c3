"""Makes a plan: Design Rules 3 and 4 on the agents' measurements, then manual grants, then the allocator."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import combinations_with_replacement
from statistics import fmean

from alloc.config import DEFAULT_MIN_GAIN, AllocateConfig
from alloc.from_survey import predicted_problem
from alloc.problem import Problem
from alloc.result import Allocation
from alloc.solve import solve
from alloc.solvers.loader import SHARED_LOADER
from alloc.solvers.methods import MORE_TIME
from calibration.extrapolation.config import ExtrapolationConfig
from calibration.extrapolation.efficiency import load_rates
from calibration.extrapolation.prediction import predict
from calibration.extrapolation.standard_models import load_model
from calibration.extrapolation.survey import (
    AMBIENT_WIDTH_MHZ,
    MAX_LEVEL_DBM,
    MAX_SURVEY_DEMAND_MBPS,
    RULE_1_POWER_DBM,
    Survey,
    SurveyedAp,
    SurveyedClient,
    SurveyedWhitespace,
)
from measure.rules import ChannelPermission, UsableSpan, merge_whitespaces
from wscore.arrays import Ints
from wscore.errors import WsradioError
from wscore.units import from_db, to_db
from wsradio.network.controller.manual_grants import plan_manual_grants, remaining_problem
from wsradio.network.controller.plan import AllocationPlan, Pairs, PlanFailed, PlanInput
from wsradio.network.controller.probe_choice import wanted_probes
from wsradio.network.controller.probe_readings import in_band_readings
from wsradio.network.messages import Measurements
from wsradio.network.site import Site
from wsradio.network.site_file import AccessPointEntry


class Planner:
    """Makes a site's plans. `iterations` replaces the site's time limit, and makes them repeatable."""

    def __init__(self, site: Site, *, iterations: int | None = None) -> None:
        self._site, self._iterations = site, iterations
        self.on_note: Callable[[str], None] | None = None
        self._settings = settings = site.settings.allocation
        self._model = load_model(settings.pathloss_model, site.path.parent)
        self._rates = load_rates(settings.rates, beside=site.path.parent)

    def plan(self, inputs: PlanInput) -> AllocationPlan | PlanFailed:
        """Return a new plan, or why none could be made. This is slow, and raises nothing."""
        try:
            return self._plan(inputs).prepared()
        except WsradioError as error:
            return PlanFailed(str(error))
        except Exception as error:
            # The running plan is still legal, so a bug in planning must not stop the controller.
            return PlanFailed(repr(error))

    def _plan(self, inputs: PlanInput) -> AllocationPlan:
        settings, survey = self._settings, make_survey(self._site, inputs)
        config = ExtrapolationConfig(settings.confidence, settings.conflict_dbm)
        predicted = predict(survey, self._model, self._rates, config)
        fixed = plan_manual_grants(self._site, predicted_problem(survey, predicted), inputs)
        problem, running = remaining_problem(self._site, fixed, inputs), inputs.running
        solved = self._solve(problem, running, DEFAULT_MIN_GAIN)
        # On a large site, serving one more access point gains less than the threshold for a change. If
        # that leaves a new or previously served one without a grant, solve again with a lower threshold.
        newcomers = _servable(problem) - _servable(running.problem)
        if (newcomers | (_servable(problem) & running.spans.keys())) - {grant.ap for grant in solved.grants}:
            solved = self._solve(problem, running, DEFAULT_MIN_GAIN / len(problem.aps))
        more_time = "If this recurs, raise allocation.time_limit_s."
        warnings = (*predicted.warnings, *(text.replace(MORE_TIME, more_time) for text in solved.warnings))
        unserved = {
            ap.id: ap.reason + (", given the manual grants" if ap.cause == "closed" and fixed.grants else "")
            for ap in solved.aps
            if ap.reason and ap.id not in fixed.manual and inputs.measurements[ap.id].clear_channels
        }
        powers_dbm = {ap.id: tuple(dbm or 0.0 for dbm in ap.max_eirp_dbm or ()) for ap in survey.aps}
        grants = (*fixed.grants, *solved.grants)

        def named(pairs: Ints) -> Pairs:
            return [(survey.aps[one].id, survey.aps[other].id) for one, other in pairs.tolist()]

        return replace(
            fixed,
            grants=grants,
            warnings=warnings,
            unserved=unserved,
            powers_dbm=powers_dbm,
            measured=[named(graph.pairs[graph.measured]) for graph in predicted.graphs],
            parted=[named(graph.parted) for graph in predicted.graphs],
            probes=wanted_probes(self._site, inputs, survey, predicted.graphs),
        )

    def _solve(self, problem: Problem, running: AllocationPlan, min_gain: float) -> Allocation:
        """Allocate, keeping the running grants unless the score gains more than the share `min_gain`."""
        settings = self._settings
        if settings.method == "search" and self._iterations is None:
            SHARED_LOADER.load_annealer()
        config = AllocateConfig(
            settings.objective,
            settings.method,
            time_limit_s=settings.time_limit_s if self._iterations is None else None,
            iterations=self._iterations,
            min_gain=min_gain,
            serve_all=settings.serve_all,
        )
        return solve(problem, config, previous=running.grants or None, on_note=self.on_note)


def _servable(problem: Problem) -> set[str]:
    """Return the access points that have demand, a radio and a whitespace that they can use."""
    return {ap.id for ap in problem.aps if ap.demand_mbps and ap.radios and any(ap.ase)}


def demand_mbps(entry: AccessPointEntry, measured: Measurements) -> float:
    """Return an access point's demand: its own from the site file, plus that of its clients."""
    return round(entry.demand_mbps + sum(client.demand_mbps for client in measured.clients), 3)


def make_survey(site: Site, inputs: PlanInput) -> Survey:
    """Return the agents' measurements as the survey that Design Rules 3 and 4 start from.

    Its whitespaces are the runs of open channels that at least one agent has cleared.
    """
    settings, width_mhz = site.settings, site.rules.channel_width_mhz
    clear = {number for measured in inputs.measurements.values() for number in measured.clear_channels}
    spaces = merge_whitespaces(
        ChannelPermission(site.channels[number], True, power_dbm)
        for number, power_dbm in inputs.powers_dbm.items()
        if number in clear
    )
    guard_mhz = settings.allocation.guard_mhz
    if any(contiguous_mhz < total_mhz for contiguous_mhz, total_mhz in inputs.width_limits_mhz.values()):
        # Two bands that touch would count as one block.
        guard_mhz = max(guard_mhz, width_mhz)
    unmeasured = _unmeasured_pairs(inputs.measurements)
    return Survey(
        aps=tuple(_surveyed_ap(site, inputs, ap, spaces, unmeasured[ap]) for ap in unmeasured),
        whitespaces=tuple(
            SurveyedWhitespace(low_mhz=s.low_hz / 1e6, high_mhz=s.high_hz / 1e6) for s in spaces
        ),
        control_frequency_mhz=settings.control_channel.frequency_mhz,
        beacon_power_dbm=settings.control_channel.power_dbm,
        data_power_dbm=max(inputs.powers_dbm.values(), default=0.0),
        interference_dbm=settings.allocation.conflict_dbm,
        rated_width_mhz=width_mhz,
        min_width_mhz=width_mhz,
        max_width_mhz=settings.allocation.max_width_mhz,
        guard_mhz=guard_mhz,
        step_mhz=width_mhz,
        simulated=site.simulated,
    )


def _surveyed_ap(
    site: Site,
    inputs: PlanInput,
    ap: str,
    spaces: tuple[UsableSpan, ...],
    unmeasured: list[str],
) -> SurveyedAp:
    """Return one access point's part of the survey, with each RSSI scaled to the site's beacon power.

    Values are clipped to the survey's bounds, so that one extreme report cannot make the whole plan fail.
    """
    entry, measured = site.access_points[ap], inputs.measurements[ap]
    beacon_dbm, channel_mhz = site.settings.control_channel.power_dbm, site.rules.channel_width_mhz
    contiguous_mhz, total_mhz = inputs.width_limits_mhz[ap]
    widest_mhz = min(site.settings.allocation.max_width_mhz, contiguous_mhz, measured.max_width_mhz)
    radios = measured.radios if widest_mhz >= channel_mhz else 0
    if radios and total_mhz < math.inf:
        radios = min(radios, int(total_mhz // (widest_mhz // channel_mhz * channel_mhz)))
    ambient_dbm = dict(measured.ambient_dbm)

    def ambient_in(space: UsableSpan) -> float | None:
        """Return the mean ambient power of a whitespace's channels, in dBm per `AMBIENT_WIDTH_MHZ`."""
        if not (levels_mw := [from_db(ambient_dbm[n]) for n in space.channels if n in ambient_dbm]):
            return None
        return min(to_db(fmean(levels_mw) * AMBIENT_WIDTH_MHZ / channel_mhz), MAX_LEVEL_DBM)

    def power_in(space: UsableSpan) -> float:
        """Return its highest limit in a whitespace. If that is closed to it, it may still hold a grant."""
        limits_dbm = inputs.ap_powers_dbm[ap]
        closed_dbm = min(RULE_1_POWER_DBM, max(inputs.powers_dbm[n] for n in space.channels))
        return max((limits_dbm[n] for n in space.channels if n in limits_dbm), default=closed_dbm)

    has_beacons = _has_beacons(measured)
    return SurveyedAp(
        id=ap,
        measured=has_beacons,
        max_eirp_dbm=tuple(map(power_in, spaces)),
        antenna_gain_dbi=0.0 if has_beacons else entry.antenna_gain_dbi,
        heard={
            link.name: beacon_dbm - (link.power_dbm - link.rssi_dbm)
            for link in measured.neighbours
            if link.name in inputs.measurements
        },
        unmeasured=tuple(unmeasured),
        in_band=in_band_readings(site, ap, inputs.probed_losses, inputs.ap_powers_dbm),
        clients=tuple(
            SurveyedClient(rssi_dbm=beacon_dbm - (client.power_dbm - client.rssi_dbm))
            for client in measured.clients
        ),
        demand_mbps=min(demand_mbps(entry, measured), MAX_SURVEY_DEMAND_MBPS),
        available=tuple(not set(space.channels).isdisjoint(measured.clear_channels) for space in spaces),
        ambient_dbm=tuple(map(ambient_in, spaces)),
        position_m=site.locations[ap].position_m,
        radios=radios,
        max_width_mhz=max(widest_mhz, channel_mhz),
        sensitivity_dbm=measured.sensitivity_dbm and min(measured.sensitivity_dbm, MAX_LEVEL_DBM),
    )


def _has_beacons(measured: Measurements) -> bool:
    """Return whether an access point has sent or listened for any beacon."""
    return bool(measured.rounds_sent or measured.rounds_heard or measured.neighbours)


def _unmeasured_pairs(measurements: Mapping[str, Measurements]) -> dict[str, list[str]]:
    """Return the pairs with no round in which one sent a beacon and the other listened, each once.

    Those of an access point that does neither are left out: the survey marks it as not measured.
    """
    alike: dict[tuple[frozenset[int], frozenset[int]], list[str]] = defaultdict(list)
    for ap, measured in measurements.items():
        if _has_beacons(measured):
            alike[frozenset(measured.rounds_sent), frozenset(measured.rounds_heard)].append(ap)
    unmeasured: dict[str, list[str]] = {ap: [] for ap in measurements}
    # Most access points have the same rounds, so groups are compared instead of all pairs.
    pairs = combinations_with_replacement(alike.items(), 2)
    for ((sent, heard), ours), ((they_sent, they_heard), theirs) in pairs:
        if sent.isdisjoint(they_heard) and heard.isdisjoint(they_sent):
            for position, ap in enumerate(ours):
                unmeasured[ap] += theirs[:position] if theirs is ours else theirs
    return unmeasured
