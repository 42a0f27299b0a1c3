"""`plan_site`: from a table of access points and a scan to the channels that each should use."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from statistics import fmean
from typing import Any

from alloc.config import AllocateConfig, Objective
from alloc.from_survey import predicted_problem
from alloc.solve import solve
from calibration.extrapolation.config import DEFAULT_RATES, ExtrapolationConfig
from calibration.extrapolation.efficiency import load_rates
from calibration.extrapolation.prediction import few_names, predict
from calibration.extrapolation.standard_models import PropagationModel, StandardModel, load_model, site_fit
from calibration.pathloss.calibrate import PathLossResult
from calibration.pathloss.model import PathLossModel
from wscore.arguments import parameter
from wscore.errors import FileError
from wscore.files.tables import TableOptions
from wscore.files.text import FilePath
from wsradio.api.checks import check_outputs, refuse_unused
from wsradio.api.plan_site_channels import SiteSpectrum, channel_sources, find_spectrum
from wsradio.api.sources import input_files
from wsradio.planning.access_points import ApTable, read_access_points
from wsradio.planning.columns import RowsOrTable
from wsradio.planning.config import DEFAULT_MODEL, PlannedDevice, PlanSiteConfig, search_limits
from wsradio.planning.outcome import channel_grants, listed_conflicts, planned_aps, site_conflicts
from wsradio.planning.previous import PreviousPlan, running_grants
from wsradio.planning.result import PlannedAp, PlanSiteResult, check_geojson
from wsradio.planning.rssi_readings import RssiReader
from wsradio.planning.site_export import SiteExport, check_site_path
from wsradio.planning.site_survey import channels_of_one_width, completed_model, site_survey
from wsradio.planning.sources import assigned_sources, source_label


def plan_site(
    aps: RowsOrTable,
    *,
    sense: object = None,
    channels: str | int | Iterable[int] | None = None,
    model: PathLossModel | PathLossResult | FilePath | None = None,
    rssi: object = None,
    plan: FilePath | None = None,
    rules: FilePath | None = None,
    device: PlannedDevice = PlanSiteConfig.device,
    rural: bool = PlanSiteConfig.rural,
    power_dbm: float | None = PlanSiteConfig.power_dbm,
    range_m: float | None = PlanSiteConfig.range_m,
    max_width_hz: float | None = PlanSiteConfig.max_width_hz,
    guard_hz: float | None = PlanSiteConfig.guard_hz,
    rssi_power_dbm: float = PlanSiteConfig.rssi_power_dbm,
    rssi_frequency_hz: float = PlanSiteConfig.rssi_frequency_hz,
    confidence: float = ExtrapolationConfig.confidence,
    conflict_dbm: float = ExtrapolationConfig.conflict_dbm,
    rates: FilePath = DEFAULT_RATES,
    objective: Objective = AllocateConfig.objective,
    time_limit_s: float | None = None,
    seed: int = AllocateConfig.seed,
    previous: PreviousPlan | None = None,
    min_gain: float | None = None,
    table: TableOptions | None = None,
    output: FilePath | None = None,
    plot: FilePath | None = None,
    site: FilePath | None = None,
    on_progress: Callable[[float], None] | None = None,
    on_note: Callable[[str], None] | None = None,
) -> PlanSiteResult:
    """Give each access point whole TV channels and a power, so that those that interfere never share one.

    Args:
        aps: A CSV or .xlsx file, a DataFrame, a dict of columns or a list of dicts. It has a name, and a
            latitude and longitude or x and y in metres. It may have a demand, radios, height, gain and power.
        sense: The free channels: anything that `sense` reads, its result, a saved one, or channel numbers.
            A list gives several. A dict by name, or a folder of files, gives one for each access point.
        channels: The only channels to use, such as "21-24,30". Without `sense`, they are taken as free.
        model: A fitted model, its file, or "free-space", "hata-rural", "hata-suburban", "hata-urban" or
            "itu-p1238". By default, free space, which is the most cautious.
        rssi: Levels measured between access points, which override the model: a table of from, to and RSSI,
            or a dict of `rssi` results by the access point that measured.
        plan: The channel plan, by name or as a file. By default that of a saved result, or else "us".
        rules: The rules, by name or as a file. By default, the plan's own.
        device: The class of device under the rules: "portable" or "fixed".
        rural: Whether the site is in what the rules call a rural or a less congested area.
        power_dbm: The EIRP in dBm of an access point whose row gives no power. By default 16, which is 40 mW.
        range_m: The distance in metres to a typical client, for the rates. Without it, half the top rate is
            assumed.
        max_width_hz: The widest band that one radio can use, in Hz. By default 40 MHz.
        guard_hz: The least gap between two radios of one access point, in Hz. By default 20 MHz.
        rssi_power_dbm: The sender's EIRP in dBm, for a reading that does not give it.
        rssi_frequency_hz: The frequency in Hz, for a reading that does not give it.
        confidence: The probability that the margin covers the model's error on any one link.
        conflict_dbm: Two access points conflict if either could put more than this at the other, in dBm.
        rates: The efficiency at each SINR: "802.16d", "802.11g" or a table file.
        objective: "pf" for proportional fairness, or "cm" for the most capacity within demand.
        time_limit_s: How long to search, in seconds. By default it makes a number of moves that suits the
            site, so that the result repeats.
        seed: The seed of the search's random numbers.
        previous: The running plan: a result, or its file. As few radios as possible move.
        min_gain: Also move radios if the score can rise by more than this fraction. By default none moves
            for a gain alone.
        table: How to read the table of access points, if its layout is ambiguous.
        output: A file to save the plan in: .csv, .tsv, .xlsx, .json or .geojson. It may be `previous`.
        plot: A .png, .svg or .pdf file to draw the map in.
        site: A .toml file to write for `controller`.
        on_progress: Called with the fraction done, from 0 to 1.
        on_note: Called with a message if the solver must first be compiled.

    Example:
        >>> result = wsradio.plan_site("examples/aps.csv", sense="examples/scan.csv", model="hata-suburban")
        >>> for ap in result.aps:
        ...     print(ap.id, ap.channels, ap.eirp_dbm, ap.rate_mbps, ap.constrained_by)
    """
    config = PlanSiteConfig(
        power_dbm, device, rural, range_m, max_width_hz, guard_hz, rssi_power_dbm, rssi_frequency_hz
    )
    extrapolation = ExtrapolationConfig(confidence, conflict_dbm)
    if previous is None:
        refuse_unused(parameter("previous"), "Name the running plan with that.", min_gain=min_gain)
    repair_only = previous is not None and min_gain is None
    search = AllocateConfig(objective, "search", time_limit_s, None, seed, min_gain, repair_only, True, True)

    listed = read_access_points(aps, table)
    scans = channel_sources(sense, listed)
    measured = [*assigned_sources(rssi, listed, parameter("rssi"), tables=True), *listed.rssi_results.items()]
    inputs = input_files(aps, model, plan, rules, rates, *(source for _, source in (*scans, *measured)))
    check_outputs(inputs, output, plot=plot)
    check_geojson(output, listed.geographic)
    if site is not None:
        check_site_path(site, inputs)
    if not measured and all(ap.x_m is None for ap in listed.aps) and len(listed.aps) > 1:
        fix = "Add the columns latitude and longitude, or x and y in metres."
        raise FileError(listed.source, "it gives no positions", fix)
    propagation = load_model(model.model if isinstance(model, PathLossResult) else model or DEFAULT_MODEL)
    rate_model = load_rates(rates)
    reader = RssiReader(listed, config)
    for receiver, source in measured:
        reader.read(source, receiver)

    spectrum = find_spectrum(listed, scans, channels, plan, rules, config)
    running = None if previous is None else running_grants(previous, listed, spectrum.plan)
    usable, width_warnings = channels_of_one_width(spectrum.plan, spectrum.powers)
    numbers = tuple(channel.number for channel in usable)
    powers = {ap: {n: own[n] for n in numbers if n in own} for ap, own in spectrum.powers.items()}
    band = usable or spectrum.plan.channels
    propagation, model_warnings = completed_model(propagation, fmean(channel.centre_hz for channel in band))
    width_mhz = round(band[0].width_hz / 1e6, 6)
    survey = site_survey(listed.aps, usable, width_mhz, powers, reader.readings, propagation, config)
    simulated = reader.simulated or any(source.simulated for source in spectrum.sources)
    survey = survey.model_copy(update={"simulated": simulated})
    prediction = predict(survey, propagation, rate_model, extrapolation)

    if time_limit_s is None:
        iterations, limit_s = search_limits(len(listed.aps))
        search = replace(search, iterations=iterations, time_limit_s=limit_s)
    problem = predicted_problem(survey, prediction)
    allocation = solve(problem, search, previous=running, on_progress=on_progress, on_note=on_note)
    conflicts = site_conflicts(survey, prediction.graphs)
    grants = tuple(channel_grants(allocation, survey, powers, rate_model))
    planned = tuple(planned_aps(listed.aps, allocation, grants, powers, conflicts))
    warnings = (
        *listed.warnings,
        *spectrum.warnings,
        *width_warnings,
        *reader.warnings,
        *model_warnings,
        *prediction.warnings,
        *allocation.warnings,
        *_plan_warnings(planned, chose_model=model is not None),
    )
    result = PlanSiteResult(
        grants=grants,
        aps=planned,
        conflicts=tuple(listed_conflicts(listed.aps, conflicts)),
        conflict_count=len(conflicts.pairs),
        usable_channels=numbers,
        score=allocation.score,
        upper_bound=allocation.upper_bound,
        proven=allocation.proven,
        change=allocation.change,
        plan=spectrum.plan,
        rules=spectrum.rules,
        inputs=_inputs(listed, spectrum, measured, len(reader.readings), previous),
        model=_model_facts(propagation, model),
        settings={
            "objective": objective,
            "method": "search",
            "device": device,
            "rural": rural,
            "confidence": confidence,
            "conflict_dbm": conflict_dbm,
            "rates": rate_model.name,
            "range_m": range_m,
            "max_width_mhz": survey.max_width_mhz,
            "guard_mhz": survey.guard_mhz,
            "seed": seed,
        },
        simulated=simulated or site_fit(propagation).simulated,
        warnings=warnings,
    )
    if site is not None:
        export = SiteExport(Path(site), spectrum.plan_name, spectrum.rules_name, rates)
        result = replace(result, warnings=(*warnings, *export.write(result, powers, propagation)))
    if output is not None:
        result.save(output)
    if plot is not None:
        result.plot(plot)
    return result


def _plan_warnings(aps: Sequence[PlannedAp], *, chose_model: bool) -> Iterator[str]:
    """Warn of access points that want spectrum and have none."""
    if not any(ap.usable_channels for ap in aps):
        yield f"No channel is usable. Check the scan with sense, and check {parameter('plan')}."
    elif unserved := [ap.id for ap in aps if ap.cause not in (None, "no-demand", "no-radio")]:
        crowded = not chose_model and any(ap.cause == "crowded" for ap in aps)
        hint = f" Free space overstates conflicts: choose a model with {parameter('model')}." * crowded
        yield f"No channel is left for {few_names(unserved)}.{hint}"


def _inputs(
    listed: ApTable,
    spectrum: SiteSpectrum,
    measured: Sequence[tuple[str | None, object]],
    readings: int,
    previous: object,
) -> dict[str, Any]:
    """Return what the plan was made from, for a report."""
    return {
        "aps": listed.source,
        "sense": [
            {"source": s.label, "ap": s.ap, "description": s.content.description, "time": s.content.time}
            for s in spectrum.sources
        ],
        "rssi": [{"source": source_label(source), "ap": ap} for ap, source in measured],
        "rssi_readings": readings,
        "previous": None if previous is None else source_label(previous),
    }


def _model_facts(model: PropagationModel, given: object) -> dict[str, Any]:
    """Return a model's name and terms, for a report."""
    if isinstance(model, StandardModel):
        facts = {"name": model.name, "title": model.title, "measured": False, "sigma_db": model.sigma_db}
        return facts | {"distance_range_m": model.distance_range_m}
    name = str(given) if isinstance(given, str | PathLike) else "fitted"
    terms = model.model_dump(exclude={"version", "warnings"})
    return {
        "name": name,
        "title": "log-distance, fitted at the site",
        "measured": not model.simulated,
        **terms,
    }
