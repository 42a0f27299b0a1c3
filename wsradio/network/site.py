"""A site: its file, resolved against the channel plan and the rules, and watched for edits.

The controller, every agent and the operator each read their own copy of the file.
"""

import hashlib
import json
import math
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from calibration.extrapolation.survey import RULE_1_POWER_DBM
from measure.plans import PLANS, RULES, Channel, ChannelPlan, load_plan
from measure.rules import DeviceClass, RegulatoryTimers, Rules, closed_because, rules_for
from radio.drivers.address import only_receives
from radio.sim.scene import Scene, read_scene, scene_path
from radio.waveforms.control_channel import BANDWIDTH_HZ
from wscore.arguments import parameter
from wscore.errors import FileError, InputError, WsradioError, suggest
from wscore.files.documents import read_document
from wscore.files.text import FilePath
from wsradio.network.locations import ApLocation, locate_access_points
from wsradio.network.messages import MAX_CHANNELS
from wsradio.network.schedule import CycleSchedule, make_schedule, short_schedule
from wsradio.network.site_file import SITE_VERSION, AccessPointEntry, SiteFile
from wsradio.network.values import BandEdges

REPORTS_PER_LEASE = 4
LEASE_MARGIN = 1.25
"""The controller takes a lease to have ended this many lease lengths after the report that it answered.

The margin covers clocks that run at different rates, and equipment that is slow to stop.
"""
_EDGE_TOLERANCE_HZ = 100.0
_CHECK_INTERVAL_S = 0.25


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
        """The highest EIRP in each channel that this file allows, before sensing or a PAWS server is asked.

        It is the lowest of Design Rule 1's 40 mW, the rules' limit and `database_cap_dbm`.
        """
        listed = self.settings.database and self.settings.database.channels
        allowed = set(self.plan.select(listed) if listed else self.channels.values())
        cap_dbm = min(RULE_1_POWER_DBM, database_cap_dbm(self.settings, self.rules))
        return {
            n: min(cap_dbm, self.rules.eirp_limit_dbm(c)) for n, c in self.channels.items() if c in allowed
        }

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


def normalise_name(site_name: str) -> str:
    """Return a site's name in Unicode form NFKC, so that the encoding of accents and spaces is ignored."""
    return unicodedata.normalize("NFKC", site_name)


def short_hash(text: str) -> str:
    """Return the first 16 hexadecimal digits of a text's SHA-256."""
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


def read_site(path: FilePath) -> Site:
    """Read and check a site file. Raise `FileError`, naming the key, for any fault."""
    return resolve_site(read_document(path, SiteFile, version=SITE_VERSION), Path(path))


def resolve_site(settings: SiteFile, path: Path) -> Site:
    """Load the plan and rules that the settings name, check the settings, and work out the schedule."""
    with _errors_at(path, "plan"):
        plan = load_plan(PLANS.locate(settings.plan, path.parent))
    with _errors_at(path, "rules"):
        rules = rules_for(plan, settings.rules and RULES.locate(settings.rules, path.parent))
        if rules is None:
            fix = 'Choose some, such as rules = "etsi" for channels of 8 MHz, or a rules file of your own.'
            raise InputError(f"there are no built-in rules for the plan '{plan.name}'", fix)
    with _errors_at(path, "database"):
        if settings.database is None and not rules.sensing_only:
            cause = f"the rules '{rules.name}' let no device rely on sensing alone"
            raise InputError(cause, "Add a [database] table, with a server's url or its channels.")
    with _errors_at(path, "channels"):
        channels, left_out = _usable_channels(settings, plan, rules)
    with _errors_at(path, "database.channels"):
        if settings.database and settings.database.channels is not None:
            plan.select(settings.database.channels)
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
    with _errors_at(path, "access_points"):
        locations, classes = locate_access_points(settings), _device_classes(settings)
        masters = _masters(settings, classes)
    by_number = {c.number: c for c in channels}
    return Site(
        path, settings, plan, rules, legal_timers, by_number, schedule, left_out, locations, classes, masters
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


def _device_classes(settings: SiteFile) -> dict[str, DeviceClass]:
    """Return each access point's class: its `device_class`, or what its descriptor says, or portable."""

    def class_of(ap: AccessPointEntry) -> DeviceClass:
        descriptor = (settings.database.device if settings.database else {}) | ap.device
        fcc, category, etsi = (
            str(descriptor.get(key, "")).upper()
            for key in ("fccTvbdDeviceType", "etsiEnDeviceCategory", "etsiEnDeviceType")
        )
        if fcc == "MODE_1" or category == "SLAVE":
            return "mode-1"
        return "fixed" if fcc == "FIXED" or etsi == "A" else "portable"

    return {ap.name: ap.device_class or class_of(ap) for ap in settings.access_points}


def _masters(settings: SiteFile, classes: Mapping[str, DeviceClass]) -> dict[str, str]:
    """Return each Mode I access point's master: the one that it names, or the first that can be one."""
    able, masters = [name for name, kind in classes.items() if kind != "mode-1"], {}
    for ap in settings.access_points:
        if ap.master and classes[ap.name] != "mode-1":
            raise InputError(f"'{ap.name}' has a master", 'Remove it, or set device_class = "mode-1".')
        if ap.master and ap.master not in able:
            cause = f"the master of '{ap.name}' is not a fixed or portable access point of the site"
            raise InputError(cause, suggest(ap.master, able))
        if classes[ap.name] == "mode-1" and able:
            masters[ap.name] = ap.master or able[0]
    return masters


def _usable_channels(
    settings: SiteFile, plan: ChannelPlan, rules: Rules
) -> tuple[list[Channel], dict[Channel, str]]:
    """Return the channels that the site may use, and the content of `Site.left_out`."""
    wanted = plan.channels if settings.channels is None else plan.select(settings.channels)
    under_beacons = _beacon_channels(settings, plan)
    closed = {c: closed_because(plan, rules, c, sensing_only=settings.database is None) for c in wanted}
    reasons = {c: "the control channel" if c in under_beacons else closed[c] for c in wanted}
    usable = [c for c in wanted if not reasons[c]]
    if not usable:
        why = "; ".join(dict.fromkeys(reasons.values()))
        raise InputError(
            f"the rules or the control channel close all of them ({why})", "Choose other channels."
        )
    if len(usable) > MAX_CHANNELS:
        raise InputError(f"they are over the limit of {MAX_CHANNELS}", "Choose fewer.")
    # A channel that only the lack of a database closes is explained even where the file does not name it.
    named = [
        c for c in wanted if settings.channels or c in under_beacons or not closed_because(plan, rules, c)
    ]
    return usable, {c: reasons[c] for c in named if reasons[c]}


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
            raise InputError(cause, "Choose another frequency.")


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
            return make_schedule(names, timers.cycle_s, 0.0, timers.guard_s)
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


@dataclass(frozen=True)
class SiteEdited:
    """Event: the site file of a running controller or agent has changed."""

    limits_dbm: Mapping[int, float] | None
    """The EIRP limits that both the running site and the edited file allow. None if the file is faulty."""
    warning: str
    """Empty if the file again matches the settings that the site was started with."""
    locations: Mapping[str, ApLocation] = field(default_factory=dict)
    """Where the edited file puts the access points."""

    def __str__(self) -> str:
        return self.warning or "The site file matches the running settings again."


class SiteFileWatcher:
    """Detects edits to the site file. An edit can tighten the running limits, but never widen them."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._last_stamp: tuple[int, ...] | None = None
        self._parsed_stamp: tuple[int, ...] | None = None
        self._last = SiteEdited(site.limits_dbm, "", site.locations)
        self._next_check_s = -math.inf

    def due(self, now_s: float) -> bool:
        """Return True at most four times a second, when it is time to call `check`."""
        if due := now_s >= self._next_check_s:
            self._next_check_s = now_s + _CHECK_INTERVAL_S
        return due

    def check(self) -> SiteEdited | None:
        """Return a new edit, or None. This may block on the disk, so call it on a worker thread.

        A file is read only once it is unchanged between two calls, because a half-written one may be valid.
        """
        before, self._last_stamp = self._last_stamp, self._stamp()
        if self._last_stamp != before or self._last_stamp == self._parsed_stamp:
            return None
        self._parsed_stamp, last = self._last_stamp, self._last
        self._last = self._reread()
        return None if self._last == last else self._last

    def _stamp(self) -> tuple[int, ...]:
        """Return the file's inode, size and times, or nothing if it is missing."""
        try:
            found = self._site.path.stat()
        except OSError:
            return ()
        return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns

    def _reread(self) -> SiteEdited:
        running = self._site
        try:
            edited = read_site(running.path)
        except WsradioError as error:
            return SiteEdited(None, f"The site file can no longer be read, so this edit is ignored: {error}")
        limits_dbm = {
            n: min(dbm, running.limits_dbm[n])
            for n, dbm in edited.limits_dbm.items()
            if n in running.limits_dbm and running.channels[n] == edited.channels[n]
        }
        if not (keys := ", ".join(edited.differs_from(running.settings_digests))):
            return SiteEdited(limits_dbm, "", edited.locations)
        stricter = any(limits_dbm.get(n, -math.inf) < dbm for n, dbm in running.limits_dbm.items())
        applied = "Its stricter limits on channels and power apply now. " if stricter else ""
        warning = f"The site file has changed ({keys}). {applied}Restart to apply all of it."
        return SiteEdited(limits_dbm, warning, edited.locations)
