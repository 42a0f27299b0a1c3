"""Building an allocation problem from a site survey and what Design Rules 3 and 4 predict from it."""

from dataclasses import replace

from alloc.problem import AccessPoint, Problem, Whitespace, check_size
from calibration.extrapolation.prediction import Prediction
from calibration.extrapolation.survey import Survey


def problem_without_aps(survey: Survey) -> Problem:
    """Return the survey's whitespaces and width limits as a problem with no APs.

    This refuses bad widths or too large a site before the slow prediction of conflicts.
    """
    spaces = [Whitespace(space.low_mhz, space.high_mhz) for space in survey.whitespaces]
    rules = Problem([], spaces, survey.min_width_mhz, survey.max_width_mhz, survey.guard_mhz, survey.step_mhz)
    check_size(rules, len(survey.aps))
    return rules


def predicted_problem(survey: Survey, prediction: Prediction) -> Problem:
    """Return the problem with the predicted conflict graphs (Rule 3) and spectral efficiencies (Rule 4)."""
    ids = [ap.id for ap in survey.aps]
    aps = [
        AccessPoint(ap.id, ap.total_demand_mbps, ap.radios, ase, ap.max_width_mhz)
        for ap, ase in zip(survey.aps, prediction.efficiencies.tolist(), strict=True)
    ]
    spaces = [
        Whitespace(
            space.low_mhz,
            space.high_mhz,
            [(ids[one], ids[other]) for one, other in zip(*graph.pairs.T.tolist(), strict=True)],
        )
        for space, graph in zip(survey.whitespaces, prediction.graphs, strict=True)
    ]
    return replace(problem_without_aps(survey), aps=aps, whitespaces=spaces, simulated=survey.simulated)
