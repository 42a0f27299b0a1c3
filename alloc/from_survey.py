"""Building an allocation problem from a site survey and what Design Rules 3 and 4 predict from it."""

from dataclasses import replace

from alloc.conflict_graph import MAX_LISTED_CONFLICTS, ConflictGraph
from alloc.problem import AccessPoint, Problem, Whitespace, check_size
from calibration.extrapolation.prediction import Prediction
from calibration.extrapolation.survey import Survey


def problem_without_aps(survey: Survey) -> Problem:
    """Return the survey's whitespaces and width limits as a problem with no APs.

    This refuses bad widths or too large a site before the slow prediction of conflicts.
    """
    spaces = [Whitespace(s.low_mhz, s.high_mhz, first_channel=s.first_channel) for s in survey.whitespaces]
    rules = Problem([], spaces, survey.min_width_mhz, survey.max_width_mhz, survey.guard_mhz, survey.step_mhz)
    check_size(rules, len(survey.aps))
    return rules


def predicted_problem(survey: Survey, prediction: Prediction) -> Problem:
    """Return the problem with the predicted conflict graphs (Rule 3) and spectral efficiencies (Rule 4)."""
    ids, rules = [ap.id for ap in survey.aps], problem_without_aps(survey)
    aps = [
        AccessPoint(ap.id, ap.total_demand_mbps, ap.radios, ase, ap.max_width_mhz, ap.closed_mhz)
        for ap, ase in zip(survey.aps, prediction.efficiencies.tolist(), strict=True)
    ]
    graphs = {id(graph.pairs): ConflictGraph(ids, graph.pairs) for graph in prediction.graphs}
    spaces = []
    for space, predicted in zip(rules.whitespaces, prediction.graphs, strict=True):
        graph = graphs[id(predicted.pairs)]
        listed = len(graph) <= MAX_LISTED_CONFLICTS and not predicted.merged
        spaces.append(replace(space, conflicts=tuple(graph) if listed else graph))
    return replace(rules, aps=aps, whitespaces=spaces, simulated=survey.simulated)
