"""A site: its file, resolved against the channel plan and the rules.

The controller, every agent and the operator each read their own copy of the file.
"""

import hashlib
import json
import math
import unicodedata
from collections.abc import Collection, Container, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from calibration.extrapolation.survey import RULE_1_POWER_DBM
from measure.plans import PLANS, RULES, Channel, ChannelPlan, format_channels, load_plan
from measure.rules import DeviceClass, RegulatoryTimers, Rules, closed_because, rules_for
from radio.drivers.address import only_receives
from radio.sim.scene import Scene, read_scene, scene_path
from radio.waveforms.control_channel import BANDWIDTH_HZ
from wscore.arguments import parameter
from wscore.errors import FileError, InputError, suggest
from wscore.files.documents import read_document
from wscore.files.text import FilePath
from wsradio.network.device_classes import ApLimits, ap_limits, device_classes, find_masters
from wsradio.network.locations import ApLocation, locate_access_points
from wsradio.network.messages import MAX_CHANNELS
from wsradio.network.schedule import NO_QUIET_PERIOD_S, CycleSchedule, make_schedule, short_schedule
from wsradio.network.site_file import ETSI_RULESET, SITE_VERSION, AccessPointEntry, SiteFile
from wsradio.network.values import MAX_EIRP_DBM, BandEdges

REPORTS_PER_LEASE = 4
LEASE_MARGIN = 1.25
"""The controller takes a lease to have ended this many lease lengths after the report that it answered.

The margin covers clocks that run at different rates, and equipment that is slow to stop.
"""
_EDGE_TOLERANCE_HZ = 100.0

SpanT = TypeVar("SpanT", bound=BandEdges)


@dataclass(frozen=True, eq=False)
class Site:
    """A checked site file, with its channels, rules and schedule worked out."""

    path: Path
    settings: SiteFile
    plan: ChannelPlan
    rules: Rules
    legal_timers: RegulatoryTimers
    """The rules' timers, with the site file's overrides."""
    channels: Mapping[int, Channel]
    """The channels that the site senses and may use, by number, in order of frequency."""
    schedule: CycleSchedule
    left_out: Mapping[Channel, str]
    """The channels that the file names, or that beacons occupy, but that are never granted; and why."""
    locations: Mapping[str, ApLocation]
    device_classes: Mapping[str, DeviceClass]
    masters: Mapping[str, str]
    """For each Mode I access point, the one that asks the database on its behalf."""
    ap_limits: Mapping[str, ApLimits]

    @cached_property
    def access_points(self) -> dict[str, AccessPointEntry]:
        """The access points by name, in the file's order, which is also that of their beacon slots."""
        return {ap.name: ap for ap in self.settings.access_points}

    @cached_property
    def beacon_channels(self) -> dict[int, Channel]:
        """The TV channels under the control channel, if any. They are cleared as a grant's are."""
        return {channel.number: channel for channel in _beacon_channels(self.settings, self.plan)}

    @cached_property
    def sensed_channels(self) -> dict[int, Channel]:
        """`channels` and `beacon_channels` together, in order of frequency."""
        return dict(
            sorted({**self.channels, **self.beacon_channels}.items(), key=lambda item: item[1].low_hz)
        )

    @property
    def database_suffices(self) -> bool:
        """Whether the site has a database, and rules under which a device that asks one need not sense."""
        return self.settings.database is not None and self.rules.database_only

    @property
    def has_short_cycle(self) -> bool:
        """Whether a slow sensor has given the site short quiet periods, in place of those of its timers."""
        return self.schedule.cycle_s != self.settings.timers.cycle_s

    @cached_property
    def has_beacons(self) -> bool:
        """Whether any sensor may be a radio that can send beacons."""
        sensors = filter(None, (ap.sensor for ap in self.settings.access_points))
        return self.simulated or not all(map(only_receives, sensors))

    @cached_property
    def digest(self) -> str:
        """A hash of the settings that an agent and its controller must agree on.

        It is part of the protocol (docs/protocol.md lists its inputs), and must not change between releases.
        """
        settings, legal_timers, thresholds = self.settings, self.legal_timers, self.rules.thresholds
        numbers = (
            *(value for c in self.channels.values() for value in (c.number, c.low_hz, c.high_hz)),
            settings.control_channel.frequency_mhz,
            settings.control_channel.power_dbm,
            self.lease_s,
            legal_timers.availability_check_s,
            legal_timers.monitoring_interval_s,
            legal_timers.channel_move_s,
            legal_timers.database_recheck_s,
            legal_timers.database_expiry_s,
            legal_timers.contact_verification_s or 0,
            thresholds.digital_tv_dbm,
            thresholds.analog_tv_dbm,
            thresholds.microphone_dbm,
            self.simulated,
            # With a database, an agent does not require its sensor to reach the rules' thresholds.
            settings.database is not None,
            *[True] * settings.protect_faint,
        )
        return short_hash(" ".join([normalise_name(settings.name), *(f"{number:.6f}" for number in numbers)]))

    @cached_property
    def settings_digests(self) -> dict[str, str]:
        """A hash of each of the file's top-level keys that is not at its default."""
        content = self.settings.model_dump(exclude_defaults=True)
        return {
            key: short_hash(normalise_name(json.dumps(value, sort_keys=True, ensure_ascii=False)))
            for key, value in content.items()
        }

    def differs_from(self, settings_digests: Mapping[str, str]) -> list[str]:
        """Return the top-level keys in which another copy of the file, given by its hashes, differs."""
        ours = self.settings_digests
        return sorted(key for key in {*ours, *settings_digests} if ours.get(key) != settings_digests.get(key))

    @cached_property
    def limits_dbm(self) -> dict[int, float]:
        """The channels that this file allows, each with its cap on EIRP. An edit can tighten them at once."""
        listed = self.settings.database and self.settings.database.channels
        allowed = set(self.plan.select(listed) if listed else self.sensed_channels.values())
        cap_dbm = min(MAX_EIRP_DBM, database_cap_dbm(self.settings, self.rules))
        return {number: cap_dbm for number, channel in self.sensed_channels.items() if channel in allowed}

    def lists_channel(self, ap: str, number: int) -> bool:
        """Return whether an access point's own `channels` hold a channel, or it has no such list."""
        return ap not in self._own_channels or number in self._own_channels[ap]

    @cached_property
    def _own_channels(self) -> dict[str, set[int]]:
        lists = {name: ap.channels for name, ap in self.access_points.items() if ap.channels is not None}
        return {name: {c.number for c in self.plan.select(text)} for name, text in lists.items()}

    def eirp_limit_dbm(self, ap: str, number: int, *, beside_tv: bool = False) -> float:
        """Return the highest EIRP that the rules and its own entry allow an access point in a channel.

        It is -inf if its class or its `channels` rule the channel out. The database and `limits_dbm` may
        allow less.
        """
        limits, channel = self.ap_limits[ap], self.sensed_channels[number]
        device, sensing_only = limits.device, self.settings.database is None
        if not self.lists_channel(ap, number):
            return -math.inf
        if closed_because(self.plan, self.rules, channel, device=device, sensing_only=sensing_only):
            return -math.inf
        rules_dbm = self.rules.eirp_limit_dbm(
            channel, device=device, rural=self.settings.rural, beside_tv=beside_tv, sensing_only=sensing_only
        )
        return min(rules_dbm, limits.cap_dbm, MAX_EIRP_DBM)

    @property
    def simulated(self) -> bool:
        """Whether the site's radios are those of a simulated scene."""
        return self.settings.simulation is not None

    @property
    def lease_s(self) -> float:
        """How long a command's grants last, from when the agent sent the report that it answers."""
        return self.settings.timers.lease_s

    @property
    def hold_s(self) -> float:
        """How long after a report arrives the lease that answered it has certainly ended."""
        return self.lease_s * LEASE_MARGIN

    @property
    def heartbeat_s(self) -> float:
        """The longest time between two reports of an agent."""
        return self.lease_s / REPORTS_PER_LEASE

    @property
    def state_path(self) -> Path:
        """The controller's SQLite file."""
        return self.beside(self.settings.controller.state or f"{self.path.stem}.sqlite")

    @property
    def air_path(self) -> Path:
        """The file through which the processes of a simulated site share their transmissions."""
        return self.beside(f"{self.path.stem}.air.sqlite")

    def beside(self, name: str) -> Path:
        """Return a path from the site file. A relative one starts at that file's folder."""
        return self.path.parent / name

    def access_point(self, name: str) -> AccessPointEntry:
        """Return the access point of this name, or raise `InputError`."""
        if (name := unicodedata.normalize("NFC", name)) not in self.access_points:
            cause = f"the site has no access point named '{name}'"
            raise InputError(cause, suggest(name, list(self.access_points)))
        return self.access_points[name]

    def channels_of(self, span: BandEdges) -> tuple[int, ...]:
        """Return the numbers of the channels under a span, or none if any of it is outside the site's."""
        low_hz, high_hz = span.low_mhz * 1e6 + _EDGE_TOLERANCE_HZ, span.high_mhz * 1e6 - _EDGE_TOLERANCE_HZ
        under = [c for c in self.channels.values() if c.low_hz < high_hz and c.high_hz > low_hz]
        covered_hz = sum(min(c.high_hz, high_hz) - max(c.low_hz, low_hz) for c in under)
        return tuple(c.number for c in under) if covered_hz >= high_hz - low_hz - _EDGE_TOLERANCE_HZ else ()

    def usable_part(self, span: SpanT, usable: Container[int]) -> SpanT | None:
        """Return a span if all its channels are `usable`, and otherwise None.

        Where the database suffices, it is cut to its longest run of usable channels instead. So losing one
        channel does not silence an access point until the next allocation.
        """
        runs: list[list[int]] = [[]]
        for number in self.channels_of(span):
            if number in usable:
                runs[-1].append(number)
            else:
                runs.append([])
        if not (run := max(runs, key=len)) or len(runs) == 1:
            return span if run else None
        low_mhz = max(span.low_mhz, self.channels[run[0]].low_hz / 1e6)
        high_mhz = min(span.high_mhz, self.channels[run[-1]].high_hz / 1e6)
        return (
            span.model_copy(update={"low_mhz": low_mhz, "high_mhz": high_mhz})
            if self.database_suffices
            else None
        )


def normalise_name(site_name: str) -> str:
    """Return a site's name in Unicode form NFKC, so that the encoding of accents and spaces is ignored."""
    return unicodedata.normalize("NFKC", site_name)


def short_hash(text: str) -> str:
    """Return the first 16 hexadecimal digits of a text's SHA-256."""
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


def read_site(path: FilePath, *, is_edit: bool = False) -> Site:
    """Read and check a site file. Raise `FileError`, naming the key, for any fault."""
    return resolve_site(read_document(path, SiteFile, version=SITE_VERSION), Path(path), is_edit=is_edit)


def resolve_site(settings: SiteFile, path: Path, *, is_edit: bool = False) -> Site:
    """Load the plan and rules that the settings name, check the settings, and work out the schedule.

    An edit of a running site's file may close the control channel, which stops the beacons.
    """
    with _errors_at(path, "plan"):
        plan = load_plan(PLANS.locate(settings.plan, path.parent))
    with _errors_at(path, "rules"):
        rules = rules_for(plan, settings.rules and RULES.locate(settings.rules, path.parent))
        if rules is None:
            fix = 'Choose some, such as rules = "etsi" for channels of 8 MHz, or a rules file of your own.'
            raise InputError(f"there are no built-in rules for the plan '{plan.name}'", fix)
    if "database_only" not in rules.model_fields_set and _relies_on_etsi_database(settings):
        rules = rules.model_copy(update={"database_only": True})
    with _errors_at(path, "database"):
        if settings.database is None and not rules.sensing_only:
            cause = f"the rules '{rules.name}' let no device rely on sensing alone"
            raise InputError(cause, "Add a [database] table, with a server's url or its channels.")
    with _errors_at(path, "access_points"):
        locations, classes = locate_access_points(settings), device_classes(settings)
        masters, limits = find_masters(settings, classes), ap_limits(settings, rules, classes, locations)
    with _errors_at(path, "channels"):
        channels, left_out = _usable_channels(settings, plan, rules, {one.device for one in limits.values()})
    for row, ap in enumerate(settings.access_points):
        if ap.channels is not None:
            with _errors_at(path, f"access_points[{row}].channels"):
                plan.select(ap.channels)
    with _errors_at(path, "database.channels"):
        if settings.database and settings.database.channels is not None:
            plan.select(settings.database.channels)
    if not is_edit:
        with _errors_at(path, "control_channel.frequency_mhz"):
            _check_control_channel(settings, plan, rules)
        with _errors_at(path, "control_channel.power_dbm"):
            _check_beacon_power(settings, plan, rules)
    with _errors_at(path, "timers.lease_s"):
        _check_lease(settings, rules)
    with _errors_at(path, "allocation.max_width_mhz"):
        if settings.allocation.max_width_mhz < rules.channel_width_mhz:
            raise InputError("it is narrower than a channel", f"Give {rules.channel_width_mhz:g} or more.")
    with _errors_at(path, "timers"):
        legal_timers = _legal_timers(settings, rules)
        schedule = _schedule(settings, rules, legal_timers.monitoring_interval_s)
    by_number = {c.number: c for c in channels}
    return Site(
        path,
        settings,
        plan,
        rules,
        legal_timers,
        by_number,
        schedule,
        left_out,
        locations,
        classes,
        masters,
        limits,
    )


def _relies_on_etsi_database(settings: SiteFile) -> bool:
    """Return whether an access point has no sensor, and all ask under ETSI's ruleset, which needs none."""
    database, aps = settings.database, settings.access_points
    if not (database and database.url) or settings.simulation or all(ap.sensor for ap in aps):
        return False
    return all(
        (database.device | ap.device).get("rulesetIds") in (ETSI_RULESET, [ETSI_RULESET]) for ap in aps
    )


@contextmanager
def _errors_at(path: Path, place: str) -> Iterator[None]:
    """Turn an `InputError` into a `FileError` that names this key of the site file."""
    try:
        yield
    except InputError as error:
        # Here the plan is chosen by a key of the file, not by an argument.
        fix = error.fix.replace(parameter("plan"), "plan")
        raise FileError(path, error.cause, fix, place=place) from None


def _usable_channels(
    settings: SiteFile, plan: ChannelPlan, rules: Rules, devices: Collection[DeviceClass]
) -> tuple[list[Channel], dict[Channel, str]]:
    """Return the channels that any of these classes of device may use, and the content of `Site.left_out`."""
    wanted = plan.channels if settings.channels is None else plan.select(settings.channels)
    under_beacons = _beacon_channels(settings, plan)
    sensing_only = settings.database is None
    closed = {
        c: min(closed_because(plan, rules, c, device=device, sensing_only=sensing_only) for device in devices)
        for c in wanted
    }
    reasons = {c: "the control channel" if c in under_beacons else closed[c] for c in wanted}
    usable = [c for c in wanted if not reasons[c]]
    if not usable:
        why = "; ".join(dict.fromkeys(reasons.values()))
        fix = _database_fix(settings, plan, rules, wanted) or "Choose other channels."
        raise InputError(f"the rules or the control channel close all of them ({why})", fix)
    if len(usable) > MAX_CHANNELS:
        raise InputError(f"they are over the limit of {MAX_CHANNELS}", "Choose fewer.")
    # A channel that only the lack of a database closes is explained even where the file does not name it.
    named = [c for c in wanted if settings.channels or not closed_because(plan, rules, c)]
    left_out = {c: reasons[c] for c in named if reasons[c]}
    return usable, left_out | dict.fromkeys(under_beacons, "the control channel")


def _database_fix(settings: SiteFile, plan: ChannelPlan, rules: Rules, channels: Collection[Channel]) -> str:
    """Return the remedy if only the lack of a database closes any of these channels, or an empty string."""
    allowed = [c for c in plan.channels if not closed_because(plan, rules, c, sensing_only=True)]
    if settings.database or all(c in allowed or closed_because(plan, rules, c) for c in channels):
        return ""
    return (
        f"A site with no database may use only channels {format_channels(c.number for c in allowed)}. "
        "Choose from those, or add a [database] table with a server's url or its channels."
    )


def _beacon_channels(settings: SiteFile, plan: ChannelPlan) -> list[Channel]:
    """Return the TV channels, if any, within one beacon bandwidth of the control channel's frequency."""
    centre_hz = settings.control_channel.frequency_mhz * 1e6
    return list(plan.touching(centre_hz - BANDWIDTH_HZ, centre_hz + BANDWIDTH_HZ))


def _check_control_channel(settings: SiteFile, plan: ChannelPlan, rules: Rules) -> None:
    """Refuse beacons on a TV channel that the rules or `database.channels` close."""
    listed = settings.database and settings.database.channels
    for channel in _beacon_channels(settings, plan):
        unlisted = "not in database.channels" if listed and channel not in plan.select(listed) else ""
        if reason := closed_because(plan, rules, channel, sensing_only=settings.database is None) or unlisted:
            cause = f"beacons would go out on channel {channel.number} ({reason})"
            fix = _database_fix(settings, plan, rules, [channel]) or "Choose another frequency."
            raise InputError(cause, fix)


def _check_beacon_power(settings: SiteFile, plan: ChannelPlan, rules: Rules) -> None:
    """Refuse beacons on a TV channel at more power than any grant could have there."""
    under = _beacon_channels(settings, plan)
    caps_dbm = [RULE_1_POWER_DBM, database_cap_dbm(settings, rules)]
    caps_dbm += [rules.eirp_limit_dbm(channel, beside_tv=True) for channel in under]
    if under and settings.control_channel.power_dbm > min(caps_dbm):
        cause = f"beacons would be over the limit of channel {under[0].number}"
        raise InputError(cause, f"Give {min(caps_dbm):g} or less.")


def database_cap_dbm(settings: SiteFile, rules: Rules) -> float:
    """Return `database.max_eirp_dbm`, or with no database the rules' sensing-only limit; inf if unset."""
    cap_dbm = settings.database.max_eirp_dbm if settings.database else rules.power.sensing_only_eirp_dbm
    return math.inf if cap_dbm is None else cap_dbm


def _check_lease(settings: SiteFile, rules: Rules) -> None:
    """Refuse a lease whose margin is shorter than the time that an equipment command may take.

    Equipment can stop late by as long as its command ran, which is up to the channel move time.
    """
    move_s = rules.timers.channel_move_s
    min_lease_s = move_s / (LEASE_MARGIN - 1)
    real_commands = settings.simulation is None and any(ap.command for ap in settings.access_points)
    if real_commands and settings.timers.lease_s < min_lease_s:
        cause = f"a command may take {move_s:g} s, so its equipment could overlap the next holder of a band"
        raise InputError(cause, f"Give {min_lease_s:g} or more.")


def _legal_timers(settings: SiteFile, rules: Rules) -> RegulatoryTimers:
    """Return the rules' timers with the site's overrides. Only a simulated site may be less strict."""
    changes = settings.timers.model_dump(include=set(RegulatoryTimers.model_fields), exclude_none=True)
    for key, given_s in changes.items():
        legal_s = getattr(rules.timers, key)
        less_strict = legal_s and (given_s < legal_s if key == "availability_check_s" else given_s > legal_s)
        if less_strict and settings.simulation is None:
            cause = f"{key} is {given_s:g}, and the rules say {legal_s:g}"
            raise InputError(cause, "Only a simulated site may be less strict than the rules.")
    legal_timers = rules.timers.model_copy(update=changes)
    if (
        "database_recheck_s" not in changes
        and legal_timers.database_recheck_s >= legal_timers.database_expiry_s
    ):
        # Rules with no grace period: ask half-way, so that the answer is renewed before it expires.
        legal_timers = legal_timers.model_copy(
            update={"database_recheck_s": legal_timers.database_expiry_s / 2}
        )
    if legal_timers.database_expiry_s <= max(legal_timers.database_recheck_s, 2 * settings.timers.lease_s):
        cause = "the database's answer would expire before it is renewed"
        raise InputError(cause, "Make database_expiry_s longer than database_recheck_s and two leases.")
    return legal_timers


def _schedule(settings: SiteFile, rules: Rules, monitoring_interval_s: float) -> CycleSchedule:
    """Return the site's cycle.

    Where the database suffices, a real site with no sensor has no quiet periods. One with a sensor that only
    receives, such as a dongle, has short ones, unless its file sets the cycle.
    """
    timers, names = settings.timers, [ap.name for ap in settings.access_points]
    sensors = [ap.sensor for ap in settings.access_points if ap.sensor]
    schedule = None
    if settings.database and rules.database_only and not settings.simulation:
        if not sensors:
            return make_schedule(names, timers.cycle_s, NO_QUIET_PERIOD_S, timers.guard_s)
        if any(map(only_receives, sensors)) and not {"cycle_s", "quiet_s"} & timers.model_fields_set:
            schedule = short_schedule(names, timers.guard_s, timers.dwell_s)
    if 2 * (schedule or timers).cycle_s > monitoring_interval_s:
        cause = f"channels in use must be checked every {monitoring_interval_s:g} s"
        raise InputError(cause, "Make cycle_s half of that or less, so that one check may fail.")
    return schedule or make_schedule(names, timers.cycle_s, timers.quiet_s, timers.guard_s)


def read_site_scene(site: Site) -> Scene:
    """Read the scene of a simulated site, and check that it has every access point."""
    assert site.settings.simulation
    with _errors_at(site.path, "simulation.scene"):
        scene = read_scene(scene_path(site.settings.simulation.scene, site.path.parent))
        names = dict.fromkeys(ap.name for ap in scene.access_points)
        for name in site.access_points:
            if name not in names:
                fix = f"Add it to the scene, or rename it. {suggest(name, list(names))}"
                raise InputError(f"the scene has no access point named '{name}'", fix.strip())
    return scene
