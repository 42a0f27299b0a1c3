"""From a survey on the control channel to an allocation problem."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any

from alloc.files import write_problem
from alloc.from_survey import predicted_problem, problem_without_aps
from alloc.problem import Problem
from calibration.extrapolation.config import DEFAULT_RATES, ExtrapolationConfig
from calibration.extrapolation.efficiency import RateModel, load_rates
from calibration.extrapolation.prediction import Prediction, likely_mistakes, predict
from calibration.extrapolation.survey import Survey, read_survey
from calibration.pathloss.model import SQUARE_LAW, PathLossModel, read_model
from wscore.errors import FileError, InputError
from wscore.files.tables import TableOptions
from wscore.files.text import FilePath
from wscore.results import Result
from wsradio.api.checks import check_outputs


@dataclass(frozen=True)
class WhitespaceSummary:
    low_mhz: float
    high_mhz: float
    extra_loss_db: float
    """Over the control channel's, at the edge where signals carry farthest."""
    margin_db: float
    conflicts: int
    unheard_conflicts: int
    """Those among `conflicts` that are counted only because nothing rules them out."""
    needed_sensitivity_dbm: float
    """With this at every AP, an unheard beacon would rule out a conflict."""
    open_aps: int
    mean_ase: float | None
    """In bit/s/Hz, over the APs to which it is open."""


@dataclass(frozen=True)
class ExtrapolateResult(Result):
    """The `problem` for `allocate`, a summary of each of its `whitespaces`, and the settings behind them.

    `rates` is the line that turned SINR into efficiency, and `warnings` are reasons to doubt the problem.
    """

    problem: Problem
    whitespaces: tuple[WhitespaceSummary, ...]
    control_frequency_mhz: float
    frequency_exponent: float
    confidence: float
    conflict_dbm: float
    rates: RateModel
    simulated: bool
    warnings: tuple[str, ...]

    def _document(self) -> dict[str, Any]:
        rates = {key: value for key, value in asdict(self.rates).items() if key != "warnings"}
        spaces = [asdict(space) for space in self.whitespaces]
        return vars(self) | {"problem": self.problem.to_json(), "whitespaces": spaces, "rates": rates}


def extrapolate(
    survey: Survey | FilePath,
    model: PathLossModel | FilePath | None = None,
    *,
    confidence: float = ExtrapolationConfig.confidence,
    conflict_dbm: float = ExtrapolationConfig.conflict_dbm,
    rates: RateModel | FilePath = DEFAULT_RATES,
    table: TableOptions | None = None,
    output: FilePath | None = None,
    plot: FilePath | None = None,
) -> ExtrapolateResult:
    """Predict the conflicts and spectral efficiencies in every whitespace, by Design Rules 3 and 4.

    Two APs conflict where either could put more than `conflict_dbm` at the other, ambient power included.
    `confidence` is the chance that the margin covers the error on any one link. With no `model`, the square
    law and an assumed error stand in. `rates` is `802.16d`, `802.11g` or a table, which `table` says how to
    read. `output` is where to save the problem for `allocate`, and `plot` where to draw it.
    """
    check_outputs([survey, model, rates], output, plot=plot)
    measured = survey if isinstance(survey, Survey) else read_survey(survey)
    if not isinstance(model, PathLossModel):
        model = PathLossModel() if model is None else read_model(model)
    if not isinstance(rates, RateModel):
        rates = load_rates(rates, table)
    with _blaming(survey):
        problem_without_aps(measured)
    prediction = predict(measured, model, rates, ExtrapolationConfig(confidence, conflict_dbm))
    measured = measured.model_copy(update={"simulated": measured.simulated or model.simulated})
    with _blaming(survey):
        problem = predicted_problem(measured, prediction)
    if output is not None:
        write_problem(output, problem)
    if plot is not None:
        from wsradio.plots.extrapolation import plot_extrapolation

        plot_extrapolation(plot, measured, prediction)
    return ExtrapolateResult(
        problem=problem,
        whitespaces=_summaries(measured, prediction),
        control_frequency_mhz=measured.control_frequency_mhz,
        frequency_exponent=SQUARE_LAW if model.frequency_exponent is None else model.frequency_exponent,
        confidence=confidence,
        conflict_dbm=conflict_dbm,
        rates=rates,
        simulated=problem.simulated,
        warnings=(*likely_mistakes(measured), *prediction.warnings),
    )


@contextmanager
def _blaming(survey: Survey | FilePath) -> Iterator[None]:
    """Name the survey's file, if it has one, in any refusal."""
    try:
        yield
    except InputError as error:
        raise error if isinstance(survey, Survey) else FileError(survey, error.cause, error.fix) from None


def _summaries(survey: Survey, prediction: Prediction) -> tuple[WhitespaceSummary, ...]:
    return tuple(
        WhitespaceSummary(
            space.low_mhz,
            space.high_mhz,
            graph.carry_db,
            graph.margin_db,
            len(graph.pairs),
            int(graph.unheard.sum()),
            graph.needed_sensitivity_dbm,
            int((ase > 0).sum()),
            float(ase[ase > 0].mean()) if ase.any() else None,
        )
        for space, graph, ase in zip(
            survey.whitespaces, prediction.graphs, prediction.efficiencies.T, strict=True
        )
    )
