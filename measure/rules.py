"""Rules as dated data, and what they allow in each channel once its state is known."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from measure.findings import ChannelFinding, State
from measure.plans import EDGE_TOLERANCE_HZ, HIGHEST_MHZ, PLANS, RULES, Channel, ChannelPlan
from wscore.errors import InputError
from wscore.files.documents import Document, read_document
from wscore.files.text import FilePath
from wscore.units import FrequencySpan

_FAINT_MARGIN_DB = 3.0
_Seconds = Annotated[float, Field(gt=0)]
_Dbm = Annotated[float, Field(ge=-200, le=100)]
_Megahertz = Annotated[float, Field(ge=0, le=HIGHEST_MHZ)]


class Band(Document):
    low_mhz: _Megahertz
    high_mhz: _Megahertz
    reason: str = ""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.high_mhz <= self.low_mhz:
            raise InputError("high_mhz is not above low_mhz", "Correct the band's edges.")
        return self

    def holds(self, channel: Channel) -> bool:
        return round(self.low_mhz * 1e6) <= channel.low_hz and channel.high_hz <= round(self.high_mhz * 1e6)

    def overlaps(self, low_hz: float, high_hz: float) -> bool:
        return round(self.low_mhz * 1e6) < high_hz and low_hz < round(self.high_mhz * 1e6)


class PowerLimits(Document):
    """EIRP in one channel."""

    eirp_dbm: _Dbm
    beside_tv_eirp_dbm: _Dbm
    sensing_only_eirp_dbm: _Dbm | None = None
    """The cap on a device that asks no database."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.beside_tv_eirp_dbm > self.eirp_dbm:
            raise InputError("beside_tv_eirp_dbm is above eirp_dbm", "Swap them, or make them equal.")
        return self


class Thresholds(Document):
    """The weakest signals that a sensing device must find, at an antenna of 0 dBi."""

    digital_tv_dbm: _Dbm
    """In one channel."""
    analog_tv_dbm: _Dbm
    """In 100 kHz."""
    microphone_dbm: _Dbm
    """In 200 kHz."""


class Timers(Document):
    availability_check_s: _Seconds
    """How long a channel must be heard vacant before it is used."""
    monitoring_interval_s: _Seconds
    """The longest wait between checks of a channel in use."""
    channel_move_s: _Seconds
    """From finding an incumbent to silence on its channel."""
    database_recheck_s: _Seconds
    database_expiry_s: _Seconds
    """From the database's last answer to silence."""
    contact_verification_s: _Seconds | None = None
    """The longest that a client may go without hearing its access point."""


class Rules(Document):
    version: Literal[1] = 1
    name: str
    title: str
    dated: str
    """The date of the text that these figures come from."""
    source: str
    caveat: str = ""
    unverified: tuple[str, ...] = ()
    """What has not been checked against the text itself."""
    plan: str | None = None
    """The built-in plan that they were written for."""
    channel_width_mhz: Annotated[float, Field(gt=0, le=HIGHEST_MHZ)]
    open_bands: tuple[Band, ...]
    closed_bands: tuple[Band, ...] = ()
    power: PowerLimits
    thresholds: Thresholds
    timers: Timers

    @field_validator("plan")
    @classmethod
    def _name_in_any_case(cls, plan: str | None) -> str | None:
        return plan.strip().lower() if plan and plan in PLANS else plan

    def closed_because(self, channel: Channel) -> str:
        """Why this channel may never be used, or nothing if it may."""
        for band in self.closed_bands:
            if band.overlaps(channel.low_hz, channel.high_hz):
                return band.reason or "closed by the rules"
        return "" if any(band.holds(channel) for band in self.open_bands) else "outside the bands allowed"


@dataclass(frozen=True)
class Allowance:
    channel: Channel
    usable: bool
    max_eirp_dbm: float | None = None
    """None where the channel is not usable, or we hold no rules."""
    restriction: str = ""
    """Why the rules close the channel, or lower its power."""


@dataclass(frozen=True)
class UsableSpan(FrequencySpan):
    """Usable channels side by side."""

    channels: tuple[int, ...]
    low_hz: float
    high_hz: float
    max_eirp_dbm: float | None
    """The lowest limit among its channels."""


def load_rules(name_or_path: FilePath = "fcc") -> Rules:
    """`fcc` (today's), `fcc-2008`, or a TOML or JSON file laid out like them."""
    return read_document(RULES.locate(name_or_path), Rules, version=1)


def rules_for(plan: ChannelPlan, name_or_path: FilePath | None = None) -> Rules | None:
    """The rules asked for, or else the plan's own. None where we hold none for it."""
    if (chosen := plan.rules if name_or_path is None else name_or_path) is None:
        return None
    rules = load_rules(chosen)
    foreign = plan.name in PLANS.names and rules.plan not in (None, plan.name)
    width_hz = rules.channel_width_mhz * 1e6
    if foreign or any(abs(c.width_hz - width_hz) > EDGE_TOLERANCE_HZ for c in plan.channels):
        made_for = f"the plan '{rules.plan}'" if foreign else f"channels of {rules.channel_width_mhz:g} MHz"
        cause = f"the rules '{rules.name}' are for {made_for}, and do not fit the plan '{plan.name}'"
        raise InputError(cause, "Choose other rules, or none.")
    return rules


def closed_because(plan: ChannelPlan, rules: Rules | None, channel: Channel) -> str:
    """Why this channel may never be used, whatever is in it, or nothing if it may."""
    reserved = plan.reserved.get(channel.number, "")
    if rules is None:
        return reserved
    # Rules written for a plan know which of its channels were reserved on their date.
    return rules.closed_because(channel) or ("" if rules.plan == plan.name else reserved)


def faint_threshold_dbm(rules: Rules | None) -> float:
    """Return the level under which a narrow signal is faint.

    It is 3 dB under the rules' threshold for microphones, or under the FCC's where there are no rules.
    """
    return (rules or _fcc_rules()).thresholds.microphone_dbm - _FAINT_MARGIN_DB


@cache
def _fcc_rules() -> Rules:
    return load_rules("fcc")


def meets_thresholds(finding: ChannelFinding, rules: Rules) -> bool:
    """Whether a finding in dBm went as far down as the rules ask. TV means ATSC 1.0 where it was sought."""
    tv_dbm = finding.tv_sensitivity if finding.atsc_sensitivity is None else finding.atsc_sensitivity
    asked = rules.thresholds
    pairs = (tv_dbm, asked.digital_tv_dbm), (finding.microphone_sensitivity, asked.microphone_dbm)
    return all(reached_dbm is not None and reached_dbm <= asked_dbm for reached_dbm, asked_dbm in pairs)


def _ends_inside_a_band(plan: ChannelPlan, rules: Rules, channel: Channel) -> bool:
    """Whether the plan stops beside this channel although the rules know of spectrum there."""
    planned_hz = [neighbour.centre_hz for neighbour in plan.neighbours(channel)]
    sides_hz = []
    if not any(centre_hz < channel.low_hz for centre_hz in planned_hz):
        sides_hz.append((channel.low_hz - channel.width_hz, channel.low_hz))
    if not any(centre_hz > channel.high_hz for centre_hz in planned_hz):
        sides_hz.append((channel.high_hz, channel.high_hz + channel.width_hz))
    return any(band.overlaps(*side) for side in sides_hz for band in rules.open_bands + rules.closed_bands)


def apply_rules(
    plan: ChannelPlan,
    rules: Rules | None,
    states: Mapping[int, State],
    *,
    microphones_only: Collection[int] = (),
) -> dict[int, Allowance]:
    """What is allowed in each channel of `states`, by channel number and in order of frequency.

    Only a vacant channel is usable. It gets full power only where no neighbour can hold television: one that
    is unknown, was not measured or is missing from the plan, may. `microphones_only` names the occupied
    channels known to hold none.
    """

    def may_hold_tv(channel: Channel) -> bool:
        if channel.number in plan.reserved and closed_because(plan, rules, channel):
            return states.get(channel.number) == "occupied" and channel.number not in microphones_only
        return states.get(channel.number) != "vacant" and channel.number not in microphones_only

    def allow(channel: Channel) -> Allowance:
        if (closed := closed_because(plan, rules, channel)) or states[channel.number] != "vacant":
            return Allowance(channel, usable=False, restriction=closed)
        if rules is None:
            return Allowance(channel, usable=True)
        beside = [other.number for other in plan.neighbours(channel) if may_hold_tv(other)]
        if not beside and _ends_inside_a_band(plan, rules, channel):
            return Allowance(channel, True, rules.power.beside_tv_eirp_dbm, "a neighbour is not in the plan")
        if not beside:
            return Allowance(channel, True, rules.power.eirp_dbm)
        occupied = [number for number in beside if states.get(number) == "occupied"]
        named = " and ".join(map(str, occupied or beside))
        why = f"beside {named}" if occupied else f"{named} may hold TV"
        return Allowance(channel, True, rules.power.beside_tv_eirp_dbm, why)

    return {channel.number: allow(channel) for channel in plan.channels if channel.number in states}


def merge_whitespaces(allowances: Iterable[Allowance]) -> tuple[UsableSpan, ...]:
    runs: list[list[Allowance]] = []
    for allowance in sorted((a for a in allowances if a.usable), key=lambda a: a.channel.low_hz):
        if runs and runs[-1][-1].channel.adjoins(allowance.channel):
            runs[-1].append(allowance)
        else:
            runs.append([allowance])
    return tuple(
        UsableSpan(
            tuple(a.channel.number for a in run),
            run[0].channel.low_hz,
            run[-1].channel.high_hz,
            min((a.max_eirp_dbm for a in run if a.max_eirp_dbm is not None), default=None),
        )
        for run in runs
    )
