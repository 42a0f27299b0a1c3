"""For `plan_site`: sensing or reading each source of free channels, and each access point's power in them."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, cast

from calibration.extrapolation.prediction import few_names
from calibration.extrapolation.survey import RULE_1_POWER_DBM
from measure.plans import PLANS, RULES, ChannelPlan, format_channels, load_plan
from measure.rules import Rules, rules_for
from wscore.arguments import DEFAULT_PLAN, parameter
from wscore.errors import InputError
from wscore.files.documents import validate
from wscore.files.text import FilePath
from wsradio.api.sense import sense
from wsradio.api.sense_result import SenseResult
from wsradio.api.sources import is_scan_file
from wsradio.planning.access_points import ApTable, ListedAp
from wsradio.planning.channel_lists import is_channel_list, read_channel_list
from wsradio.planning.columns import exists
from wsradio.planning.config import PlanSiteConfig
from wsradio.planning.free_channels import (
    ChannelSource,
    SavedSense,
    check_plan,
    eirp_limits_dbm,
    listed_channels,
    read_saved_sense,
)
from wsradio.planning.sources import assigned_sources, source_label

_ROUNDING_DB = 0.05
"""40 mW is 16.02 dBm, and a limit of 40 mW is written as 16."""


@dataclass(frozen=True)
class SiteSpectrum:
    """The channel plan and rules, and what each access point may use under them."""

    plan_name: FilePath
    rules_name: FilePath | None
    plan: ChannelPlan
    rules: Rules | None
    sources: tuple[ChannelSource, ...]
    powers: dict[str, dict[int, float]]
    """By AP and channel, the EIRP in dBm: its own, lowered to the channel's limit."""
    warnings: tuple[str, ...]


def channel_sources(given: object, table: ApTable) -> list[tuple[str | None, Any]]:
    """Return each source with its AP, or with None for the whole site.

    Several plain files that are each named after an access point are the scans of those.
    """
    assigned: list[tuple[str | None, Any]]
    assigned = (
        [(None, given)] if is_channel_list(given) else assigned_sources(given, table, parameter("sense"))
    )
    stems = [
        table.find(Path(s).stem) if isinstance(s, str | PathLike) else None for ap, s in assigned if not ap
    ]
    if len(stems) > 1 and all(stems):
        assigned = [(ap or stems.pop(0), source) for ap, source in assigned]
    return [*assigned, *table.scans.items()]


def find_spectrum(
    table: ApTable,
    given: Sequence[tuple[str | None, Any]],
    channels: str | int | Iterable[int] | None,
    plan_name: FilePath | None,
    rules_name: FilePath | None,
    config: PlanSiteConfig,
) -> SiteSpectrum:
    """Read or sense every source, and apply the rules. A saved result gives the default plan and rules."""
    if not given and channels is None:
        fix = f"Give a scan with {parameter('sense', 'scan.csv')}, or {parameter('channels', '21-24,30')}."
        raise InputError("nothing says which channels are free", fix)
    distinct = {_key(source): source for _, source in given}
    saved = {key: _saved(source) for key, source in distinct.items()}
    results = [content for content in saved.values() if content]
    plan_name = plan_name or next((r.plan for r in results if r.plan and r.plan in PLANS), DEFAULT_PLAN)
    plan = load_plan(plan_name)
    saved_rules = (r.rules.name for r in results if r.rules and r.plan == plan.name and r.rules.name in RULES)
    rules_name = rules_name or next(saved_rules, None)
    rules = rules_for(plan, rules_name)
    allowed = None if channels is None else {channel.number for channel in plan.select(channels)}

    contents = {
        key: saved[key] or _sensed(source, plan, plan_name, rules_name) for key, source in distinct.items()
    }
    sources = [ChannelSource(source_label(source), ap, contents[_key(source)]) for ap, source in given]
    if allowed is not None and not sources:
        sources = [ChannelSource(format_channels(allowed), None, listed_channels(plan, allowed))]
    for each in sources:
        check_plan(each, plan)
    by_ap: dict[str | None, list[ChannelSource]] = {None: []}
    for each in sources:
        by_ap.setdefault(each.ap, []).append(each)
    limits = {ap: eirp_limits_dbm(own, plan, rules, config) for ap, own in by_ap.items()}
    powers = {
        ap.name: {
            number: min(round(_wanted_dbm(ap, config), 2), limit_dbm)
            for number, limit_dbm in limits.get(ap.name, limits[None]).items()
            if allowed is None or number in allowed
        }
        for ap in table.aps
    }
    warnings = [*_source_warnings(sources), *_rules_warnings(table.aps, plan, rules, powers, config)]
    if not by_ap[None] and (unscanned := [ap.name for ap in table.aps if ap.name not in by_ap]):
        warnings.append(f"No scan or list covers {few_names(unscanned)}, so no channel is usable there.")
    return SiteSpectrum(plan_name, rules_name, plan, rules, tuple(sources), powers, tuple(warnings))


def _key(source: object) -> object:
    """Return what identifies a source, so that one that many access points name is read once."""
    return os.fspath(source) if isinstance(source, str | PathLike) else id(source)


def _is_table_or_scan(source: Any) -> bool:
    return isinstance(source, str | PathLike) and exists(source) and is_scan_file(source)


def _saved(source: Any) -> SavedSense | None:
    """Return a source that is a result already, or None if it must be sensed or is a list."""
    if isinstance(source, SenseResult):
        return validate(source.to_json(), SavedSense, source.source)
    return read_saved_sense(source) if _is_table_or_scan(source) else None


def _sensed(source: Any, plan: ChannelPlan, plan_name: FilePath, rules_name: FilePath | None) -> SavedSense:
    """Return a list of channels as a result, or run `sense` on anything else."""
    listed = read_channel_list(source) if _is_table_or_scan(source) else source
    if is_channel_list(listed):
        return listed_channels(plan, cast("str | Iterable[int]", listed))
    result = sense(source, plan=plan_name, rules=rules_name)
    return validate(result.to_json(), SavedSense, result.source)


def _wanted_dbm(ap: ListedAp, config: PlanSiteConfig) -> float:
    return next(dbm for dbm in (ap.eirp_dbm, config.power_dbm, RULE_1_POWER_DBM) if dbm is not None)


def _source_warnings(sources: Sequence[ChannelSource]) -> Iterator[str]:
    """Yield each warning of `sense` once, with the sources that gave it."""
    labels: dict[str, dict[str, None]] = {}
    for source in sources:
        for warning in filter(None, (source.content.failure, *source.content.warnings)):
            # `_rules_warnings` says this with the power that is used.
            if "has no verified rules" not in warning:
                labels.setdefault(warning, {})[source.label] = None
    yield from (f"{few_names(list(found))}: {warning}" for warning, found in labels.items())


def _rules_warnings(
    aps: Sequence[ListedAp],
    plan: ChannelPlan,
    rules: Rules | None,
    powers: Mapping[str, Mapping[int, float]],
    config: PlanSiteConfig,
) -> Iterator[str]:
    """Warn where no rules give the power, and where they lower it or limit a height."""
    used_dbm = [dbm for own in powers.values() for dbm in own.values()] or [_wanted_dbm(aps[0], config)]
    stated = " to ".join(dict.fromkeys(f"{dbm:.3g}" for dbm in (min(used_dbm), max(used_dbm)))) + " dBm EIRP"
    if rules is None:
        yield (
            f"The plan '{plan.name}' has no rules of its own, so no power limit is checked, and the plan "
            f"uses {stated}. Check what your regulator allows. {parameter('power_dbm')} sets the power, and "
            f"{parameter('rules')} applies rules."
        )
    elif rules.power.from_database:
        yield f"Under the rules '{rules.name}' only a database can give the power. The plan uses {stated}."
    elif rules.caveat:
        yield rules.caveat
    highest_dbm = {ap.name: max(powers[ap.name].values(), default=math.inf) for ap in aps}
    if lowered := [ap.name for ap in aps if highest_dbm[ap.name] < _wanted_dbm(ap, config) - _ROUNDING_DB]:
        fixed = f" A fixed device may have more: {parameter('device', 'fixed')}." * (config.device != "fixed")
        yield f"The power of {few_names(lowered)} is lowered to the limit of its channels.{fixed}"
    limit_m = rules.height_limit_m(config.device, rural=config.rural) if rules else math.inf
    if high := [ap.name for ap in aps if (ap.height_m or 0.0) > limit_m]:
        yield f"The antenna of {few_names(high)} is higher than the {limit_m:g} m that the rules allow."
