"""Manual grants: checking them, and making the problem that they leave to the allocator."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import TypeAlias

from alloc.problem import AccessPoint, Grant, Problem, Whitespace
from alloc.validator import find_violations
from calibration.extrapolation.survey import RULE_1_POWER_DBM
from measure.plans import Channel
from wscore.arguments import parameter
from wscore.errors import InputError
from wscore.units import from_db
from wsradio.network.controller.plan import AllocationPlan, PlanInput
from wsradio.network.site import Site
from wsradio.network.values import BandEdges

ManualGrants: TypeAlias = dict[str, tuple[BandEdges, ...]]
"""The spans that an operator has set, by access point, oldest first. No spans means silence."""


def check_manual_grant(site: Site, inputs: PlanInput, ap: str, spans: Sequence[BandEdges]) -> None:
    """Raise `InputError` unless a grant is legal beside the other manual ones. Automatic ones will move."""
    problem = inputs.running.problem
    rest = {name: held for name, held in inputs.manual_grants.items() if name != ap}
    others = plan_manual_grants(site, problem, replace(inputs, manual_grants=rest)).grants
    if fault := _why_illegal(site, problem, inputs, ap, spans, others):
        raise InputError(fault)


def plan_manual_grants(site: Site, problem: Problem, inputs: PlanInput) -> AllocationPlan:
    """Return a plan of the manual grants that are legal now. Of two that conflict, the older is kept."""
    grants: list[Grant] = []
    suspended = {}
    for ap, spans in inputs.manual_grants.items():
        if fault := _why_illegal(site, problem, inputs, ap, spans, grants):
            suspended[ap] = fault
        else:
            grants += _as_grants(ap, spans)
    manual = tuple(ap for ap in inputs.manual_grants if ap not in suspended)
    return AllocationPlan(problem, tuple(grants), inputs.reason, manual, suspended)


def _why_illegal(
    site: Site,
    problem: Problem,
    inputs: PlanInput,
    ap: str,
    spans: Sequence[BandEdges],
    others: Sequence[Grant],
) -> str:
    """Return why `ap` cannot have these spans beside the grants `others`, or ""."""
    for span in spans:
        if not (channels := site.channels_of(span)):
            return f"{span} is not within the site's channels"
        if closed := [n for n in channels if n not in inputs.powers_dbm]:
            return f"channel {closed[0]} is closed: {inputs.closed.get(closed[0])}"
        if closed := [n for n in channels if n not in inputs.ap_powers_dbm[ap]]:
            return f"channel {closed[0]} is closed where {ap} is"
        if ap not in inputs.measurements:
            return f"the agent of {ap} is not reporting"
        if unchecked := [n for n in channels if n not in inputs.measurements[ap].clear_channels]:
            why = "it has not passed the availability check, or the radios or site file there rule it out"
            return f"{ap} cannot use channel {unchecked[0]}: {why}"
    faults = find_violations(problem, [*others, *_as_grants(ap, spans)])
    if not faults:
        return ""
    for rival in (grant.ap for grant in faults[0].grants if grant.ap != ap):
        fix = f"Hand it back with retune {parameter('auto', True)}, or move it."
        return f"{faults[0]}, and {rival} is set by hand. {fix}"
    return str(faults[0])


def _as_grants(ap: str, spans: Sequence[BandEdges]) -> list[Grant]:
    return [Grant(ap, span.low_mhz, span.high_mhz) for span in spans]


def remaining_problem(site: Site, fixed: AllocationPlan, inputs: PlanInput) -> Problem:
    """Return the allocation problem that is left once the manual grants are taken out.

    A problem can close only a whole whitespace to an access point, by a spectral efficiency of 0. So
    whitespaces are split wherever a channel is closed to only some access points: by a neighbour's manual
    grant, or because it has not passed their own availability check.

    A band has the lowest limit of its channels, so they are also split where a limit over 40 mW changes. A
    part whose limit is d dB under an access point's best has its efficiency scaled by 10^(-d/40). That is a
    preference for the higher power, and no prediction.
    """
    problem = fixed.problem
    idle = {
        *fixed.manual,
        *(ap for ap, measured in inputs.measurements.items() if not measured.clear_channels),
    }
    barred: dict[int, set[str]] = {number: set() for number in site.channels}
    for ap, measured in inputs.measurements.items():
        for number in () if ap in idle else barred.keys() - set(measured.clear_channels):
            barred[number].add(ap)
    for ap, spans in fixed.spans.items():
        for span in spans:
            for number in site.channels_of(span):
                barred[number].update(set(fixed.conflicting_aps(ap, span)) - idle)

    raised = {
        ap: powers_dbm
        for ap in inputs.measurements
        if max((powers_dbm := inputs.ap_powers_dbm[ap]).values(), default=0.0) > RULE_1_POWER_DBM
    }

    def raised_dbm(ap: str, number: int) -> float:
        return max(raised[ap].get(number, RULE_1_POWER_DBM), RULE_1_POWER_DBM)

    def efficiency(ap: AccessPoint, index: int, first: Channel) -> float:
        under_db = max(raised[ap.id].values()) - raised_dbm(ap.id, first.number) if ap.id in raised else 0.0
        return ap.ase[index] * from_db(-under_db / 4)

    pieces: list[tuple[int, set[str], list[Channel]]] = []
    for index, space in enumerate(problem.whitespaces):
        numbers = site.channels_of(BandEdges(low_mhz=space.low_mhz, high_mhz=space.high_mhz))
        for (closed_to, _), run in groupby(
            numbers, lambda n: (barred[n], [raised_dbm(ap, n) for ap in raised])
        ):
            pieces.append((index, closed_to | idle, [site.channels[number] for number in run]))
    aps = [
        AccessPoint(
            ap.id,
            0.0 if ap.id in idle else ap.demand_mbps,
            ap.radios,
            [
                0.0 if ap.id in closed_to else efficiency(ap, index, run[0])
                for index, closed_to, run in pieces
            ],
            ap.max_width_mhz,
        )
        for ap in problem.aps
    ]
    spaces = [
        Whitespace(run[0].low_hz / 1e6, run[-1].high_hz / 1e6, problem.whitespaces[index].conflicts)
        for index, _, run in pieces
    ]
    return Problem(
        aps, spaces, problem.min_width_mhz, problem.max_width_mhz, problem.guard_mhz, problem.step_mhz
    )
