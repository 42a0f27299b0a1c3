"""White-space regulations: the schema of a rules file, and applying the rules to the channels' states.

`apply_rules` gives each channel's usability and EIRP limit, and `merge_whitespaces` joins the usable ones.
docs/rules.md lists the built-in rules and their sources.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from measure.findings import ChannelFinding, State
from measure.plans import EDGE_TOLERANCE_HZ, HIGHEST_MHZ, PLANS, RULES, Channel, ChannelPlan
from wscore.arguments import parameter
from wscore.errors import InputError
from wscore.files.documents import Document, read_document
from wscore.files.text import FilePath
from wscore.units import FrequencySpan

_FAINT_MARGIN_DB = 3.0
_Seconds = Annotated[float, Field(gt=0)]
_Dbm = Annotated[float, Field(ge=-200, le=100)]
_Megahertz = Annotated[float, Field(ge=0, le=HIGHEST_MHZ)]
_Metres = Annotated[float, Field(gt=0, le=10_000)]

DeviceClass = Literal["fixed", "portable", "mode-1"]
"""A fixed device; a portable master (the FCC's Mode II, ETSI's type B); or a portable client (Mode I)."""


class RegulatoryBand(Document):
    """A range of frequencies that the rules open or close. `reason` says why it is closed."""

    low_mhz: _Megahertz
    high_mhz: _Megahertz
    reason: str = ""
    except_for: tuple[DeviceClass, ...] = ()
    """The classes of device that a closed band does not apply to."""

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
    """The limits on the equivalent isotropically radiated power (EIRP) in one channel.

    They are those of a portable device.
    """

    eirp_dbm: _Dbm | None = None
    beside_tv_eirp_dbm: _Dbm | None = None
    """The limit where an adjacent channel may hold TV."""
    sensing_only_eirp_dbm: _Dbm | None = None
    """The limit for a device that relies on sensing alone, without a database."""
    from_database: bool = False
    """Whether only a database can give a channel's limit. Then the figures here are optional caps on it."""

    @model_validator(mode="after")
    def _check_figures(self) -> Self:
        if self.eirp_dbm is None or self.beside_tv_eirp_dbm is None:
            if not self.from_database:
                missing = "eirp_dbm" if self.eirp_dbm is None else "beside_tv_eirp_dbm"
                raise InputError(f"{missing} is missing", "Give it, or set from_database = true.")
        elif self.beside_tv_eirp_dbm > self.eirp_dbm:
            raise InputError("beside_tv_eirp_dbm is above eirp_dbm", "Swap them, or make them equal.")
        return self


class BandPower(RegulatoryBand):
    """A band in which a class of device has a lower EIRP limit than elsewhere."""

    eirp_dbm: _Dbm


class DeviceLimits(Document):
    """What one class of device may do. A band or power that is left out is that of a portable device.

    The `rural_` limits hold in what the rules call a rural or a less congested area.
    """

    open_bands: tuple[RegulatoryBand, ...] | None = None
    eirp_dbm: _Dbm | None = None
    rural_eirp_dbm: _Dbm | None = None
    beside_tv_eirp_dbm: _Dbm | None = None
    band_powers: tuple[BandPower, ...] = ()
    max_height_m: _Metres | None = None
    """Of the antenna, above the ground."""
    rural_max_height_m: _Metres | None = None


class SensingThresholds(Document):
    """The power of the weakest signals that a device must detect, referred to an antenna of 0 dBi."""

    digital_tv_dbm: _Dbm
    """In one channel."""
    analog_tv_dbm: _Dbm
    """In 100 kHz."""
    microphone_dbm: _Dbm
    """In 200 kHz."""
    in_rules: bool = True
    """False where the rules ask for no sensing. The figures are then the FCC's, and bind nobody."""


_BORROWED_THRESHOLDS = SensingThresholds(
    digital_tv_dbm=-114, analog_tv_dbm=-114, microphone_dbm=-107, in_rules=False
)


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
    other_plans: tuple[str, ...] = ()
    """Other built-in plans that have the same channels."""
    channel_width_mhz: Annotated[float, Field(gt=0, le=HIGHEST_MHZ)]
    open_bands: tuple[RegulatoryBand, ...]
    """The bands of a portable device that asks a database."""
    closed_bands: tuple[RegulatoryBand, ...] = ()
    sensing_only: bool = True
    """Whether a device may rely on sensing alone, without a database."""
    sensing_only_bands: tuple[RegulatoryBand, ...] | None = None
    """The part of `open_bands` that such a device may use. None means all."""
    database_only: bool = False
    """Whether a device may rely on a database alone, without sensing."""
    paws_ruleset_id: str | None = None
    """The name of these rules in PAWS (RFC 7545, section 9.1), if they have one."""
    power: PowerLimits
    devices: dict[DeviceClass, DeviceLimits] = Field(default_factory=dict)
    thresholds: SensingThresholds = _BORROWED_THRESHOLDS
    timers: RegulatoryTimers

    @field_validator("plan")
    @classmethod
    def _name_in_any_case(cls, plan: str | None) -> str | None:
        return plan.strip().lower() if plan and plan in PLANS else plan

    @model_validator(mode="after")
    def _check_sensing(self) -> Self:
        if self.sensing_only and self.power.from_database:
            cause = "the power comes from a database, so no device can rely on sensing alone"
            raise InputError(cause, "Set sensing_only = false.")
        if not self.thresholds.in_rules and (self.sensing_only or not self.database_only):
            fix = "Give them, or set sensing_only = false and database_only = true."
            raise InputError("the rules rely on sensing, but have no [thresholds]", fix)
        return self

    def limits_of(self, device: DeviceClass) -> DeviceLimits:
        """Return the table of a class of device, which is empty if the rules have none."""
        return self.devices.get(device) or DeviceLimits()

    def closed_because(
        self, channel: Channel, *, device: DeviceClass = "portable", sensing_only: bool = False
    ) -> str:
        """Return why the rules close a channel, or an empty string if they open it.

        A device that relies on sensing alone counts as portable, whatever its class.
        """
        device = "portable" if sensing_only else device
        for band in self.closed_bands:
            if device not in band.except_for and band.overlaps(channel.low_hz, channel.high_hz):
                return band.reason or "closed by the rules"
        own_bands = self.limits_of(device).open_bands
        if not any(band.holds(channel) for band in (self.open_bands if own_bands is None else own_bands)):
            return "outside the bands allowed"
        bands = self.open_bands if self.sensing_only_bands is None else self.sensing_only_bands
        if sensing_only and not (self.sensing_only and any(band.holds(channel) for band in bands)):
            return "only with a database"
        return ""

    def eirp_limit_dbm(
        self,
        channel: Channel,
        *,
        device: DeviceClass = "portable",
        rural: bool = False,
        beside_tv: bool = False,
        sensing_only: bool = False,
    ) -> float:
        """Return the highest EIRP that the rules allow in an open channel, or inf if they give no figure.

        A database may allow less. `beside_tv` says that an adjacent channel may hold TV.
        """
        own, power = self.limits_of("portable" if sensing_only else device), self.power
        limits_dbm = [_first_given(own.rural_eirp_dbm if rural else None, own.eirp_dbm, power.eirp_dbm)]
        limits_dbm += [b.eirp_dbm for b in own.band_powers if b.overlaps(channel.low_hz, channel.high_hz)]
        if beside_tv:
            limits_dbm.append(_first_given(own.beside_tv_eirp_dbm, power.beside_tv_eirp_dbm))
        if sensing_only:
            limits_dbm.append(_first_given(power.sensing_only_eirp_dbm))
        return min(limits_dbm)

    def height_limit_m(self, device: DeviceClass, *, rural: bool = False) -> float:
        """Return the greatest height of the antenna above the ground, or inf if the rules give none."""
        own = self.limits_of(device)
        return _first_given(own.rural_max_height_m if rural else None, own.max_height_m)


def _first_given(*limits: float | None) -> float:
    return next((limit for limit in limits if limit is not None), math.inf)


@dataclass(frozen=True)
class ChannelPermission:
    """Whether a device may transmit in a channel, and at what EIRP."""

    channel: Channel
    usable: bool
    max_eirp_dbm: float | None = None
    """None where the channel is not usable, there are no rules, or only a database can give the power."""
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
    """Load rules by name (`fcc`, `fcc-2008`, `etsi`, `uk`, `za`, `ke`, `ca`), or from a TOML or JSON file."""
    return read_document(RULES.locate(name_or_path), Rules, version=1)


def rules_for(plan: ChannelPlan, name_or_path: FilePath | None = None) -> Rules | None:
    """Load the rules that are named, or else the plan's own. Return None if there are neither.

    Rules that were written for another built-in plan, or for another channel width, are refused.
    """
    if (chosen := plan.rules if name_or_path is None else name_or_path) is None:
        return None
    rules = load_rules(chosen)
    for_other_plan = (
        plan.built_in and rules.plan is not None and plan.name not in (rules.plan, *rules.other_plans)
    )
    width_hz = rules.channel_width_mhz * 1e6
    if for_other_plan or any(abs(c.width_hz - width_hz) > EDGE_TOLERANCE_HZ for c in plan.channels):
        channels = f"channels of {rules.channel_width_mhz:g} MHz"
        made_for = f"the plan '{rules.plan}'" if for_other_plan else channels
        cause = f"the rules '{rules.name}' are for {made_for}, and do not fit the plan '{plan.name}'"
        raise InputError(cause, f"Choose other rules, or none, or another plan with {parameter('plan')}.")
    return rules


def closed_because(
    plan: ChannelPlan,
    rules: Rules | None,
    channel: Channel,
    *,
    device: DeviceClass = "portable",
    sensing_only: bool = False,
) -> str:
    """Return why the rules or the plan close a channel, whatever its state, or else an empty string."""
    reserved = plan.reserved.get(channel.number, "")
    if rules is None:
        return reserved
    closed = rules.closed_because(channel, device=device, sensing_only=sensing_only)
    # Rules written for this plan replace its reservations, which may be newer than the rules.
    return closed or ("" if rules.plan == plan.name else reserved)


def faint_threshold_dbm(rules: Rules | None) -> float:
    """Return the level under which a narrow signal is faint.

    It is 3 dB under the rules' threshold for microphones, or under the FCC's where there are no rules.
    """
    return (rules or _fcc_rules()).thresholds.microphone_dbm - _FAINT_MARGIN_DB


@cache
def _fcc_rules() -> Rules:
    return load_rules("fcc")


def meets_thresholds(finding: ChannelFinding, rules: Rules, *, by_pilot: bool = False) -> bool:
    """Return whether the sensitivities of a finding in dBm are at or under the rules' sensing thresholds.

    That to TV covers every system of the plan. With `by_pilot`, it covers only ATSC 1.0 wherever the pilot
    was searched for, which needs a far shorter dwell.
    """
    has_pilot = by_pilot and finding.atsc_sensitivity is not None
    tv_dbm = finding.atsc_sensitivity if has_pilot else finding.tv_sensitivity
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
    device: DeviceClass = "portable",
    rural: bool = False,
    sensing_only: bool = False,
) -> dict[int, ChannelPermission]:
    """Return the permission for each channel of `states`, by channel number and in order of frequency.

    A channel is usable if it is vacant and not closed. Its limit is `beside_tv_eirp_dbm` if an adjacent
    channel may hold TV, and otherwise `eirp_dbm`. A channel may hold TV if it is occupied, unknown, not
    measured or missing from the plan, but a reserved and closed one only if it is occupied.
    `microphones_only` lists the occupied channels that are known to hold no TV. Where only a database can
    give the power, a usable channel has no limit here: `Rules.eirp_limit_dbm` gives the rules' cap.
    """

    def may_hold_tv(channel: Channel) -> bool:
        if channel.number in plan.reserved and closed_because(plan, rules, channel):
            return states.get(channel.number) == "occupied" and channel.number not in microphones_only
        return states.get(channel.number) != "vacant" and channel.number not in microphones_only

    def allow(channel: Channel) -> ChannelPermission:
        closed = closed_because(plan, rules, channel, device=device, sensing_only=sensing_only)
        if closed or states[channel.number] != "vacant":
            return ChannelPermission(channel, usable=False, restriction=closed)
        if rules is None or rules.power.from_database:
            return ChannelPermission(channel, usable=True)
        if beside := [other.number for other in plan.neighbours(channel) if may_hold_tv(other)]:
            occupied = [number for number in beside if states.get(number) == "occupied"]
            named = " and ".join(map(str, occupied or beside))
            why = f"beside {named}" if occupied else f"{named} may hold TV"
        else:
            why = "a neighbour is not in the plan" if _has_unplanned_neighbour(plan, rules, channel) else ""
        limit_dbm = rules.eirp_limit_dbm(
            channel, device=device, rural=rural, beside_tv=bool(why), sensing_only=sensing_only
        )
        return ChannelPermission(channel, True, limit_dbm, why)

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
