"""Making a plan: Design Rules 3 and 4, the manual grants, and then the allocator."""

from collections.abc import Callable
from dataclasses import replace

from alloc.problem import Problem
from alloc.problem.surveyed import predicted_problem
from alloc.result import Allocation
from alloc.solve import DEFAULT_THRESHOLD, solve
from alloc.solvers.methods import MORE_TIME, load_search
from calibration.extrapolation.efficiency import load_rates
from calibration.extrapolation.prediction import predict
from calibration.pathloss.model import PathLossModel, read_model
from wscore.errors import WsradioError
from wsradio.network.controller.planning.pins import honour_pins, remainder
from wsradio.network.controller.planning.plan import Plan, PlanFailed, Situation
from wsradio.network.controller.planning.survey import make_survey
from wsradio.network.site import Site


class Planner:
    """`iterations` takes the place of the site's time limit, and makes plans repeatable."""

    def __init__(self, site: Site, *, iterations: int | None = None) -> None:
        self._site, self._iterations = site, iterations
        self.on_note: Callable[[str], None] | None = None
        self._settings = settings = site.settings.allocation
        model = settings.pathloss_model
        self._model = read_model(site.beside(model)) if model else PathLossModel()
        self._rates = load_rates(settings.rates, beside=site.path.parent)

    def plan(self, situation: Situation) -> Plan | PlanFailed:
        try:
            return self._plan(situation).prepared()
        except WsradioError as error:
            return PlanFailed(str(error))
        except Exception as error:
            # The running plan is still legal, and is worth more to the site than a controller that has died.
            return PlanFailed(repr(error))

    def _plan(self, situation: Situation) -> Plan:
        settings, survey = self._settings, make_survey(self._site, situation)
        predicted = predict(
            survey,
            self._model,
            self._rates,
            confidence=settings.confidence,
            conflict_dbm=settings.conflict_dbm,
        )
        pinned = honour_pins(self._site, predicted_problem(survey, predicted), situation)
        problem, running = remainder(self._site, pinned, situation), situation.running
        solved = self._solve(problem, running, DEFAULT_THRESHOLD)
        # One access point is little to a large site's score, but must not be left silent for that reason.
        newcomers = _servable(problem) - _servable(running.problem)
        if (newcomers | (_servable(problem) & running.spans.keys())) - {grant.ap for grant in solved.grants}:
            solved = self._solve(problem, running, DEFAULT_THRESHOLD / len(problem.aps))
        more_time = "If this recurs, raise allocation.time_limit_s."
        warnings = (*predicted.warnings, *(text.replace(MORE_TIME, more_time) for text in solved.warnings))
        unserved = {
            ap.id: ap.reason + (", given the manual grants" if ap.cause == "closed" and pinned.grants else "")
            for ap in solved.aps
            if ap.reason and ap.id not in pinned.manual and situation.measurements[ap.id].clear_channels
        }
        return replace(pinned, grants=(*pinned.grants, *solved.grants), warnings=warnings, unserved=unserved)

    def _solve(self, problem: Problem, running: Plan, threshold: float) -> Allocation:
        settings = self._settings
        if settings.method == "search" and self._iterations is None:
            load_search()
        return solve(
            problem,
            settings.objective,
            settings.method,
            time_limit_s=settings.time_limit_s if self._iterations is None else None,
            iterations=self._iterations,
            previous=running.grants or None,
            threshold=threshold,
            on_note=self.on_note,
        )


def _servable(problem: Problem) -> set[str]:
    return {ap.id for ap in problem.aps if ap.demand_mbps and ap.radios and any(ap.ase)}
