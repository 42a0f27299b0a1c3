"""`extrapolate`: from a survey on the control channel to an allocation problem."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from alloc.files import write_problem
from alloc.from_survey import predicted_problem, problem_without_aps
from alloc.problem import Problem
from calibration.extrapolation.channels import on_channel_grid, split_channel_warnings
from calibration.extrapolation.config import DEFAULT_RATES, ExtrapolationConfig
from calibration.extrapolation.efficiency import RateModel, load_rates
from calibration.extrapolation.prediction import Prediction, checked_for_readings, likely_mistakes, predict
from calibration.extrapolation.standard_models import load_model, site_fit
from calibration.extrapolation.survey import Survey, read_survey
from calibration.pathloss.model import SQUARE_LAW, PathLossModel
from measure.plans import PLANS, load_plan
from wscore.errors import FileError, InputError
from wscore.files.tables import TableOptions
from wscore.files.text import FilePath
from wscore.results import Columns, PlottableResult, TabularResult, columns_of
from wsradio.api.checks import check_outputs


@dataclass(frozen=True)
class WhitespaceSummary:
    """What is predicted for one whitespace."""

    low_mhz: float
    high_mhz: float
    extra_loss_db: float
    """The path loss beyond the control channel's, at the edge of the whitespace where it is lowest."""
    margin_db: float
    """The allowance for the model's error."""
    conflicts: int
    unheard_conflicts: int
    """Those among `conflicts` that are counted only because nothing rules them out."""
    needed_sensitivity_dbm: float
    """With this sensitivity at every AP, a beacon that is not received would rule out a conflict."""
    open_aps: int
    mean_ase: float | None
    """The mean spectral efficiency in bit/s/Hz, over the APs that may use the whitespace."""
    measured_conflicts: int = 0
    """Those among `conflicts` that an in-band reading shows."""
    parted_pairs: int = 0
    """The pairs that may share the whitespace only because of in-band readings."""


@dataclass(frozen=True)
class ExtrapolateResult(TabularResult, PlottableResult):
    """The `problem` for `allocate`, a summary of each of its `whitespaces`, and the settings that were used.

    `rates` is the model that turned SINR into spectral efficiency. `to_dataframe()` has a row for each
    whitespace. `plot()` draws the conflict graph and the efficiencies.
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
    _survey: Survey | None = field(default=None, repr=False, compare=False, kw_only=True)
    _prediction: Prediction | None = field(default=None, repr=False, compare=False, kw_only=True)

    _SUMMARY = ("whitespaces", "control_frequency_mhz", "frequency_exponent", "confidence", "conflict_dbm")

    def _columns(self) -> Columns:
        return columns_of(self.whitespaces, WhitespaceSummary)

    def _document(self) -> dict[str, Any]:
        rates = {key: value for key, value in asdict(self.rates).items() if key != "warnings"}
        spaces = [asdict(space) for space in self.whitespaces]
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return public | {"problem": self.problem.to_json(), "whitespaces": spaces, "rates": rates}


def extrapolate(
    survey: Survey | FilePath,
    model: PathLossModel | FilePath | None = None,
    *,
    plan: FilePath | None = None,
    confidence: float = ExtrapolationConfig.confidence,
    conflict_dbm: float = ExtrapolationConfig.conflict_dbm,
    rates: RateModel | FilePath = DEFAULT_RATES,
    table: TableOptions | None = None,
    output: FilePath | None = None,
    plot: FilePath | None = None,
) -> ExtrapolateResult:
    """Predict the conflicts and spectral efficiencies in every whitespace, by Design Rules 3 and 4.

    Args:
        survey: What the access points measured on the control channel: a `Survey`, or its file.
        model: A `PathLossModel`, its file, or the name of a standard model, such as "hata-rural". By default,
            loss rises with the square of the frequency, and the error of that is assumed.
        plan: A channel plan, by name or file, so that grants are whole TV channels with their numbers. By
            default, the survey's.
        confidence: The probability that the margin covers the model's error on any one link.
        conflict_dbm: Two APs conflict if either could put more than this at the other, in dBm. Ambient power
            is included.
        rates: The efficiency at each SINR: "802.16d", "802.11g" or a table file.
        table: How to read that table, if its layout is ambiguous.
        output: A file to save the problem in, for `allocate`: JSON, or a table if the name ends in .csv,
            .tsv or .xlsx.
        plot: A .png, .svg or .pdf file to draw the conflicts and efficiencies in.

    Example:
        >>> result = wsradio.extrapolate("examples/survey.toml")
        >>> print([space.conflicts for space in result.whitespaces])
    """
    check_outputs([survey, model, rates, plan], output, plot=plot)
    measured = survey if isinstance(survey, Survey) else read_survey(survey)
    propagation = load_model(model)
    fit = site_fit(propagation)
    if not isinstance(rates, RateModel):
        rates = load_rates(rates, table)
    measured, warnings = checked_for_readings(measured)
    channel_plan = None if plan is None else load_plan(plan)
    with _naming_file(survey):
        if channel_plan is None and measured.plan is not None:
            folder = Path() if isinstance(survey, Survey) else Path(survey).parent
            channel_plan = load_plan(PLANS.locate(measured.plan, folder))
        if channel_plan is None:
            warnings += split_channel_warnings(measured)
        else:
            measured, cut = on_channel_grid(measured, channel_plan)
            warnings += cut
        problem_without_aps(measured)  # Refuses bad limits before the slow prediction.
    prediction = predict(measured, propagation, rates, ExtrapolationConfig(confidence, conflict_dbm))
    measured = measured.model_copy(update={"simulated": measured.simulated or fit.simulated})
    with _naming_file(survey):
        problem = predicted_problem(measured, prediction)
    if output is not None:
        write_problem(output, problem)
    result = ExtrapolateResult(
        problem=problem,
        whitespaces=_summaries(measured, prediction),
        control_frequency_mhz=measured.control_frequency_mhz,
        frequency_exponent=SQUARE_LAW if fit.frequency_exponent is None else fit.frequency_exponent,
        confidence=confidence,
        conflict_dbm=conflict_dbm,
        rates=rates,
        simulated=problem.simulated,
        warnings=(*likely_mistakes(measured), *prediction.warnings, *warnings),
        _survey=measured,
        _prediction=prediction,
    )
    if plot is not None:
        result.plot(plot)
    return result


@contextmanager
def _naming_file(survey: Survey | FilePath) -> Iterator[None]:
    """Add the name of the survey's file, if it has one, to any `InputError`."""
    try:
        yield
    except InputError as error:
        raise error if isinstance(survey, Survey) else FileError(survey, error.cause, error.fix) from None


def _summaries(survey: Survey, prediction: Prediction) -> tuple[WhitespaceSummary, ...]:
    return tuple(
        WhitespaceSummary(
            space.low_mhz,
            space.high_mhz,
            graph.extra_loss_db,
            graph.margin_db,
            len(graph.pairs),
            int(graph.unheard.sum()),
            graph.needed_sensitivity_dbm,
            int((ase > 0).sum()),
            float(ase[ase > 0].mean()) if ase.any() else None,
            int(graph.measured.sum()),
            len(graph.parted),
        )
        for space, graph, ase in zip(
            survey.whitespaces, prediction.graphs, prediction.efficiencies.T, strict=True
        )
    )
