"""Making a survey for Design Rules 3 and 4 from the access points, their channels and any readings."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import median, mode
from typing import TypeAlias

import numpy as np

from calibration.extrapolation.channels import follows
from calibration.extrapolation.standard_models import PropagationModel, StandardModel, site_fit
from calibration.extrapolation.survey import (
    MAX_LEVEL_DBM,
    InBandReading,
    Survey,
    SurveyedAp,
    SurveyedWhitespace,
)
from calibration.pathloss.model import PathLossModel
from calibration.pathloss.references import FREE_SPACE
from measure.plans import Channel, ChannelPlan, format_channels
from radio.waveforms.control_channel import BEACON_POWER_DBM
from wscore.arguments import parameter
from wscore.errors import InputError
from wscore.sites import DEFAULT_GUARD_MHZ, DEFAULT_MAX_WIDTH_MHZ
from wsradio.planning.access_points import ListedAp
from wsradio.planning.config import DEFAULT_MODEL, PlanSiteConfig
from wsradio.planning.rssi_readings import LinkReading

ChannelPowers: TypeAlias = Mapping[str, Mapping[int, float]]
"""For each AP, the EIRP in dBm at which it would transmit in each channel that it may use."""

ASSUMED_SHADOWING_DB = 8.0
# A grant has one power, the lowest of its channels'. Channels that differ by more than this are not bonded.
_MAX_BONDED_STEP_DB = 6.0


def completed_model(model: PropagationModel, frequency_hz: float) -> tuple[PropagationModel, list[str]]:
    """Return a model that gives a loss from a distance, and a warning for each assumed term."""
    if isinstance(model, StandardModel):
        return model, []
    if (model.distance_exponent or 0.0) <= 0:
        cause = "the model's loss does not grow with distance, so it cannot say which access points conflict"
        fix = f"Fit one to readings at several distances, or use {parameter('model', DEFAULT_MODEL)}."
        raise InputError(cause, fix)
    terms: dict[str, float] = {}
    warnings = []
    if model.frequency_exponent is None and model.frequency_mhz is None:
        terms["frequency_mhz"] = frequency_hz / 1e6
        warnings.append(
            f"The model names no frequency, so it is taken to hold at {frequency_hz / 1e6:g} MHz."
        )
    if model.intercept_db is None:
        reference_hz = model.frequency_mhz * 1e6 if model.frequency_mhz else frequency_hz
        terms["intercept_db"] = float(FREE_SPACE.loss_db(np.array(1.0), reference_hz))
        if model.frequency_exponent is not None:
            terms["intercept_db"] -= model.carry_db(1e6, reference_hz)
        warnings.append("The model has no absolute level, so its loss at 1 m is taken as that of free space.")
    if model.sigma_db is None:
        terms["sigma_db"] = ASSUMED_SHADOWING_DB
        warnings.append(f"The model gives no shadowing, so {ASSUMED_SHADOWING_DB:g} dB is assumed.")
    return model.model_copy(update=terms), warnings


def channels_of_one_width(plan: ChannelPlan, powers: ChannelPowers) -> tuple[list[Channel], list[str]]:
    """Return the channels that any AP may use. Of several widths, only the commonest is kept."""
    numbers = {number for own in powers.values() for number in own}
    channels = [channel for channel in plan.channels if channel.number in numbers]
    width_hz = mode(round(channel.width_hz, -1) for channel in channels or plan.channels)
    others = [channel.number for channel in channels if round(channel.width_hz, -1) != width_hz]
    warning = f"Channels {format_channels(others)} are left out, as their width differs from the others'."
    return [channel for channel in channels if channel.number not in others], [warning] * bool(others)


def site_survey(
    aps: Sequence[ListedAp],
    channels: Sequence[Channel],
    width_mhz: float,
    powers: ChannelPowers,
    readings: Sequence[LinkReading],
    model: PropagationModel,
    config: PlanSiteConfig,
) -> Survey:
    """Return the survey. Its grid is one channel of `width_mhz`, and only the readings count as measured."""
    if config.max_width_hz is not None and config.max_width_hz < width_mhz * 1e6 - 1:
        cause = f"{parameter('max_width_hz')} is narrower than a channel"
        raise InputError(cause, f"Give {parameter('max_width_hz', width_mhz * 1e6)} or more.")
    runs = _bondable_runs(channels, powers)
    in_band: dict[str, list[InBandReading]] = defaultdict(list)
    carried = []
    for reading in readings:
        if reading.wideband and any(c.low_hz <= reading.frequency_hz < c.high_hz for c in channels):
            level_dbm, frequency_mhz = min(-reading.loss_db, MAX_LEVEL_DBM), reading.frequency_hz / 1e6
            in_band[reading.receiver].append(
                InBandReading(
                    sender=reading.sender, frequency_mhz=frequency_mhz, level_dbm=level_dbm, power_dbm=0
                )
            )
        else:
            carried.append(reading)
    control_hz = mode([reading.frequency_hz for reading in carried] or [config.rssi_frequency_hz])
    heard = _heard_dbm(carried, site_fit(model), control_hz)
    return Survey(
        aps=tuple(
            _surveyed_ap(ap, runs, powers[ap.name], heard[ap.name], in_band[ap.name], config) for ap in aps
        ),
        whitespaces=tuple(
            SurveyedWhitespace(
                low_mhz=run[0].low_hz / 1e6, high_mhz=run[-1].high_hz / 1e6, first_channel=run[0].number
            )
            for run in runs
        ),
        control_frequency_mhz=control_hz / 1e6,
        beacon_power_dbm=BEACON_POWER_DBM,
        rated_width_mhz=width_mhz,
        min_width_mhz=width_mhz,
        max_width_mhz=max(
            config.max_width_hz / 1e6 if config.max_width_hz else DEFAULT_MAX_WIDTH_MHZ, width_mhz
        ),
        guard_mhz=DEFAULT_GUARD_MHZ if config.guard_hz is None else config.guard_hz / 1e6,
        step_mhz=width_mhz,
    )


def _bondable_runs(channels: Sequence[Channel], powers: ChannelPowers) -> list[list[Channel]]:
    """Return the whitespaces: runs of adjacent channels in which the highest power is about the same."""
    highest_dbm = {c: max(own.get(c.number, -math.inf) for own in powers.values()) for c in channels}
    runs: list[list[Channel]] = []
    for channel in channels:
        last = runs[-1][-1] if runs else None
        if (
            last
            and follows(last, channel)
            and abs(highest_dbm[last] - highest_dbm[channel]) <= _MAX_BONDED_STEP_DB
        ):
            runs[-1].append(channel)
        else:
            runs.append([channel])
    return runs


def _heard_dbm(
    readings: Sequence[LinkReading], fit: PathLossModel, control_hz: float
) -> dict[str, dict[str, float]]:
    """Return, by receiver and sender, the median reading as a standard beacon's level at `control_hz`."""
    losses_db: dict[tuple[str, str], list[float]] = defaultdict(list)
    for reading in readings:
        loss_db = reading.loss_db + fit.carry_db(reading.frequency_hz, control_hz)
        losses_db[reading.receiver, reading.sender].append(loss_db)
    heard: dict[str, dict[str, float]] = defaultdict(dict)
    for (receiver, sender), found in losses_db.items():
        heard[receiver][sender] = min(max(BEACON_POWER_DBM - median(found), -300.0), MAX_LEVEL_DBM)
    return heard


def _surveyed_ap(
    ap: ListedAp,
    runs: list[list[Channel]],
    powers_dbm: Mapping[int, float],
    heard: dict[str, float],
    in_band: Sequence[InBandReading],
    config: PlanSiteConfig,
) -> SurveyedAp:
    """Return one AP. Its conflicts in a whitespace are those of the highest power that it may use there."""
    open_dbm = [[powers_dbm[c.number] for c in run if c.number in powers_dbm] for run in runs]
    closed = [
        c for run, own in zip(runs, open_dbm, strict=True) for c in run if own and c.number not in powers_dbm
    ]
    # Where it may not transmit, it causes no conflicts.
    limits_dbm = [max(own, default=-200.0) for own in open_dbm]
    return SurveyedAp(
        id=ap.name,
        heard=heard,
        in_band=tuple(in_band),
        measured=False,
        demand_mbps=ap.demand_mbps,
        radios=ap.radios,
        position_m=None if ap.x_m is None or ap.y_m is None else (ap.x_m, ap.y_m, ap.height_m or 0.0),
        antenna_gain_dbi=ap.antenna_gain_dbi,
        data_power_dbm=max([0.0, *limits_dbm]),
        max_eirp_dbm=tuple(limits_dbm),
        available=tuple(map(bool, open_dbm)),
        closed_mhz=tuple((channel.low_hz / 1e6, channel.high_hz / 1e6) for channel in closed),
        max_width_mhz=ap.max_width_mhz,
        range_m=ap.range_m or config.range_m,
    )
