"""White-space regulations: the schema of a rules file, and applying the rules to the channels' states.

`apply_rules` gives each channel's usability and EIRP limit, and `merge_whitespaces` joins the usable ones.
docs/rules.md lists the built-in rules and their sources.
"""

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


class RegulatoryBand(Document):
    """A range of frequencies that the rules open or close. `reason` says why it is closed."""

    low_mhz: _Megahertz
    high_mhz: _Megahertz
    reason: str = ""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.high_mhz <= self.low_mhz:
            raise InputError("high_mhz is not above low_mhz", "Correct the band's edges.")
        return self

    def holds(self, channel: Channel) -> bool:
        """Return whether the whole channel lies inside the band."""
        return round(self.low_mhz * 1e6) <= channel.low_hz and channel.high_hz <= round(self.high_mhz * 1e6)

    def overlaps(self, low_hz: float, high_hz: float) -> bool:
        """Return whether a span overlaps the band by more than an edge."""
        return round(self.low_mhz * 1e6) < high_hz and low_hz < round(self.high_mhz * 1e6)


class PowerLimits(Document):
    """The limits on the equivalent isotropically radiated power (EIRP) in one channel."""

    eirp_dbm: _Dbm
    beside_tv_eirp_dbm: _Dbm
    """The limit where an adjacent channel may hold TV."""
    sensing_only_eirp_dbm: _Dbm | None = None
    """The limit for a device that relies on sensing alone, without a database."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.beside_tv_eirp_dbm > self.eirp_dbm:
            raise InputError("beside_tv_eirp_dbm is above eirp_dbm", "Swap them, or make them equal.")
        return self


class SensingThresholds(Document):
    """The power of the weakest signals that a device must detect, referred to an antenna of 0 dBi."""

    digital_tv_dbm: _Dbm
    """In one channel."""
    analog_tv_dbm: _Dbm
    """In 100 kHz."""
    microphone_dbm: _Dbm
    """In 200 kHz."""


class RegulatoryTimers(Document):
    """The time limits on sensing, on leaving a channel, and on contact with the database and clients."""

    availability_check_s: _Seconds
    """How long a channel must be sensed as vacant before it is used."""
    monitoring_interval_s: _Seconds
    """The longest time between checks of a channel in use."""
    channel_move_s: _Seconds
    """The longest time from detecting an incumbent (TV or a microphone) to the end of transmission."""
    database_recheck_s: _Seconds
    """The longest time between queries to the white-space database."""
    database_expiry_s: _Seconds
    """The longest time from the database's last answer to the end of transmission."""
    contact_verification_s: _Seconds | None = None
    """The longest time that a client may transmit without receiving from its access point."""


class Rules(Document):
    """One regulator's rules for white-space devices at one date: the content of a rules file."""

    version: Literal[1] = 1
    name: str
    title: str
    dated: str
    """The date of the text that these figures come from."""
    source: str
    caveat: str = ""
    """A remark on when the rules apply, which is shown with results."""
    unverified: tuple[str, ...] = ()
    """What has not been checked against the text itself."""
    plan: str | None = None
    """The built-in plan that they were written for."""
    channel_width_mhz: Annotated[float, Field(gt=0, le=HIGHEST_MHZ)]
    open_bands: tuple[RegulatoryBand, ...]
    closed_bands: tuple[RegulatoryBand, ...] = ()
    power: PowerLimits
    thresholds: SensingThresholds
    timers: RegulatoryTimers

    @field_validator("plan")
    @classmethod
    def _name_in_any_case(cls, plan: str | None) -> str | None:
        return plan.strip().lower() if plan and plan in PLANS else plan

    def closed_because(self, channel: Channel) -> str:
        """Return why the rules close a channel, or an empty string if they open it."""
        for band in self.closed_bands:
            if band.overlaps(channel.low_hz, channel.high_hz):
                return band.reason or "closed by the rules"
        return "" if any(band.holds(channel) for band in self.open_bands) else "outside the bands allowed"


@dataclass(frozen=True)
class ChannelPermission:
    """Whether a device may transmit in a channel, and at what EIRP."""

    channel: Channel
    usable: bool
    max_eirp_dbm: float | None = None
    """None where the channel is not usable, or there are no rules."""
    restriction: str = ""
    """Why the rules close the channel, or lower its power."""


@dataclass(frozen=True)
class UsableSpan(FrequencySpan):
    """A whitespace: a run of adjacent usable channels."""

    channels: tuple[int, ...]
    low_hz: float
    high_hz: float
    max_eirp_dbm: float | None
    """The lowest limit among its channels."""


def load_rules(name_or_path: FilePath = "fcc") -> Rules:
    """Load rules by name (`fcc` for today's, or `fcc-2008`), or from a TOML or JSON file."""
    return read_document(RULES.locate(name_or_path), Rules, version=1)


def rules_for(plan: ChannelPlan, name_or_path: FilePath | None = None) -> Rules | None:
    """Load the rules that are named, or else the plan's own. Return None if there are neither.

    Rules that were written for another built-in plan, or for another channel width, are refused.
    """
    if (chosen := plan.rules if name_or_path is None else name_or_path) is None:
        return None
    rules = load_rules(chosen)
    for_other_plan = plan.name in PLANS.names and rules.plan not in (None, plan.name)
    width_hz = rules.channel_width_mhz * 1e6
    if for_other_plan or any(abs(c.width_hz - width_hz) > EDGE_TOLERANCE_HZ for c in plan.channels):
        channels = f"channels of {rules.channel_width_mhz:g} MHz"
        made_for = f"the plan '{rules.plan}'" if for_other_plan else channels
        cause = f"the rules '{rules.name}' are for {made_for}, and do not fit the plan '{plan.name}'"
        raise InputError(cause, "Choose other rules, or none.")
    return rules


def closed_because(plan: ChannelPlan, rules: Rules | None, channel: Channel) -> str:
    """Return why the rules or the plan close a channel, whatever its state, or else an empty string."""
    reserved = plan.reserved.get(channel.number, "")
    if rules is None:
        return reserved
    # Rules written for this plan replace its reservations, which may be newer than the rules.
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
    """Return whether the sensitivities of a finding in dBm are at or under the rules' sensing thresholds.

    For TV, the sensitivity to ATSC 1.0 is used wherever the pilot was searched for.
    """
    tv_dbm = finding.tv_sensitivity if finding.atsc_sensitivity is None else finding.atsc_sensitivity
    asked = rules.thresholds
    pairs = (tv_dbm, asked.digital_tv_dbm), (finding.microphone_sensitivity, asked.microphone_dbm)
    return all(reached_dbm is not None and reached_dbm <= asked_dbm for reached_dbm, asked_dbm in pairs)


def _has_unplanned_neighbour(plan: ChannelPlan, rules: Rules, channel: Channel) -> bool:
    """Return whether one side of a channel lies in a band of the rules, but has no channel in the plan."""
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
) -> dict[int, ChannelPermission]:
    """Return the permission for each channel of `states`, by channel number and in order of frequency.

    A channel is usable if it is vacant and not closed. Its limit is `beside_tv_eirp_dbm` if an adjacent
    channel may hold TV, and otherwise `eirp_dbm`. A channel may hold TV if it is occupied, unknown, not
    measured or missing from the plan, but a reserved and closed one only if it is occupied.
    `microphones_only` lists the occupied channels that are known to hold no TV.
    """

    def may_hold_tv(channel: Channel) -> bool:
        if channel.number in plan.reserved and closed_because(plan, rules, channel):
            return states.get(channel.number) == "occupied" and channel.number not in microphones_only
        return states.get(channel.number) != "vacant" and channel.number not in microphones_only

    def allow(channel: Channel) -> ChannelPermission:
        if (closed := closed_because(plan, rules, channel)) or states[channel.number] != "vacant":
            return ChannelPermission(channel, usable=False, restriction=closed)
        if rules is None:
            return ChannelPermission(channel, usable=True)
        beside = [other.number for other in plan.neighbours(channel) if may_hold_tv(other)]
        if not beside and _has_unplanned_neighbour(plan, rules, channel):
            return ChannelPermission(
                channel, True, rules.power.beside_tv_eirp_dbm, "a neighbour is not in the plan"
            )
        if not beside:
            return ChannelPermission(channel, True, rules.power.eirp_dbm)
        occupied = [number for number in beside if states.get(number) == "occupied"]
        named = " and ".join(map(str, occupied or beside))
        why = f"beside {named}" if occupied else f"{named} may hold TV"
        return ChannelPermission(channel, True, rules.power.beside_tv_eirp_dbm, why)

    return {channel.number: allow(channel) for channel in plan.channels if channel.number in states}


def merge_whitespaces(permissions: Iterable[ChannelPermission]) -> tuple[UsableSpan, ...]:
    """Join adjacent usable channels into whitespaces, in order of frequency."""
    runs: list[list[ChannelPermission]] = []
    for permission in sorted((p for p in permissions if p.usable), key=lambda p: p.channel.low_hz):
        if runs and runs[-1][-1].channel.adjoins(permission.channel):
            runs[-1].append(permission)
        else:
            runs.append([permission])
    return tuple(
        UsableSpan(
            tuple(p.channel.number for p in run),
            run[0].channel.low_hz,
            run[-1].channel.high_hz,
            min((p.max_eirp_dbm for p in run if p.max_eirp_dbm is not None), default=None),
        )
        for run in runs
    )
