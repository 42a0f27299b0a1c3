"""From a site file to everything that it refers to."""

import hashlib
import json
import math
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from calibration.extrapolation.survey import RULE_1_POWER_DBM
from measure.plans import PLANS, RULES, Channel, ChannelPlan, load_plan
from measure.rules import Rules, Timers, closed_because, rules_for
from radio.sim.scene import Scene, read_scene, scene_path
from radio.waveforms.control_channel import BANDWIDTH_HZ
from wscore.errors import FileError, InputError, WsradioError, suggest
from wscore.files.documents import read_document
from wscore.files.text import FilePath
from wsradio.network.messages import MAX_CHANNELS
from wsradio.network.schedule import CycleSchedule, make_schedule
from wsradio.network.site_file import SITE_VERSION, AccessPointEntry, SiteFile
from wsradio.network.values import FrequencySpan

REPORTS_PER_LEASE = 4
LEASE_MARGIN = 1.25
"""A lease has surely ended this many times its length after the report that it answered came in.

The excess covers clocks that run at different rates, and equipment that is slow to stop.
"""
_EDGE_TOLERANCE_HZ = 100.0
_CHECK_INTERVAL_S = 0.25


@dataclass(frozen=True, eq=False)
class Site:
    path: Path
    settings: SiteFile
    plan: ChannelPlan
    rules: Rules
    legal: Timers
    """The rules' timers, as the site has changed them."""
    channels: Mapping[int, Channel]
    """Those that the site senses and may use, in order of frequency."""
    schedule: CycleSchedule
    left_out: Mapping[Channel, str]
    """Those that the file names, or that the beacons take, and why the site may never use them."""

    @cached_property
    def access_points(self) -> dict[str, AccessPointEntry]:
        return {ap.name: ap for ap in self.settings.access_points}

    @cached_property
    def digest(self) -> str:
        """Stands for all that an agent and its controller must agree on.

        It is part of the protocol, so it is made of plain values, as docs/protocol.md lists them, and must
        not change from one release to the next.
        """
        settings, legal, thresholds = self.settings, self.legal, self.rules.thresholds
        numbers = (
            *(value for c in self.channels.values() for value in (c.number, c.low_hz, c.high_hz)),
            settings.control_channel.frequency_mhz,
            settings.control_channel.power_dbm,
            self.lease_s,
            legal.availability_check_s,
            legal.monitoring_interval_s,
            legal.channel_move_s,
            legal.database_recheck_s,
            legal.database_expiry_s,
            legal.contact_verification_s or 0,
            thresholds.digital_tv_dbm,
            thresholds.analog_tv_dbm,
            thresholds.microphone_dbm,
            self.simulated,
            # An agent that believes in a database does not hold its sensor to the rules' thresholds.
            settings.database is not None,
        )
        return _short_hash(
            " ".join([normalise_name(settings.name), *(f"{number:.6f}" for number in numbers)])
        )

    @cached_property
    def settings_digests(self) -> dict[str, str]:
        """One for each of the file's top-level keys that is not at its default."""
        content = self.settings.model_dump(exclude_defaults=True)
        return {
            key: _short_hash(normalise_name(json.dumps(value, sort_keys=True, ensure_ascii=False)))
            for key, value in content.items()
        }

    def differs_from(self, settings_digests: Mapping[str, str]) -> list[str]:
        """The top-level keys under which another copy of the file says something else."""
        ours = self.settings_digests
        return sorted(key for key in {*ours, *settings_digests} if ours.get(key) != settings_digests.get(key))

    @cached_property
    def limits_dbm(self) -> dict[int, float]:
        """The channels that this file by itself does not forbid, each with the most EIRP that it allows."""
        listed = self.settings.database and self.settings.database.channels
        allowed = set(self.plan.select(listed) if listed else self.channels.values())
        cap_dbm = min(
            RULE_1_POWER_DBM, self.rules.power.eirp_dbm, database_cap_dbm(self.settings, self.rules)
        )
        return {number: cap_dbm for number, channel in self.channels.items() if channel in allowed}

    @property
    def simulated(self) -> bool:
        return self.settings.simulation is not None

    @property
    def lease_s(self) -> float:
        return self.settings.timers.lease_s

    @property
    def hold_s(self) -> float:
        """How long after a report came in the lease that answered it has surely ended."""
        return self.lease_s * LEASE_MARGIN

    @property
    def heartbeat_s(self) -> float:
        return self.lease_s / REPORTS_PER_LEASE

    @property
    def state_path(self) -> Path:
        return self.beside(self.settings.controller.state or f"{self.path.stem}.sqlite")

    @property
    def air_path(self) -> Path:
        """Where the processes of a simulated site share their air."""
        return self.beside(f"{self.path.stem}.air.sqlite")

    def beside(self, name: str) -> Path:
        """Paths in a site file start from its folder."""
        return self.path.parent / name

    def access_point(self, name: str) -> AccessPointEntry:
        if (name := unicodedata.normalize("NFC", name)) not in self.access_points:
            cause = f"the site has no access point named '{name}'"
            raise InputError(cause, suggest(name, list(self.access_points)))
        return self.access_points[name]

    def channels_of(self, span: FrequencySpan) -> tuple[int, ...]:
        """The channels under a band, or none if any of it lies outside the site's channels."""
        low_hz, high_hz = span.low_mhz * 1e6 + _EDGE_TOLERANCE_HZ, span.high_mhz * 1e6 - _EDGE_TOLERANCE_HZ
        under = [c for c in self.channels.values() if c.low_hz < high_hz and c.high_hz > low_hz]
        covered_hz = sum(min(c.high_hz, high_hz) - max(c.low_hz, low_hz) for c in under)
        return tuple(c.number for c in under) if covered_hz >= high_hz - low_hz - _EDGE_TOLERANCE_HZ else ()


def normalise_name(site_name: str) -> str:
    """The same for a site's name however an editor encoded its accents and spaces."""
    return unicodedata.normalize("NFKC", site_name)


def _short_hash(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


def read_site(path: FilePath) -> Site:
    return resolve_site(read_document(path, SiteFile, version=SITE_VERSION), Path(path))


def resolve_site(settings: SiteFile, path: Path) -> Site:
    with _errors_at(path, "plan"):
        plan = load_plan(PLANS.locate(settings.plan, path.parent))
    with _errors_at(path, "rules"):
        rules = rules_for(plan, settings.rules and RULES.locate(settings.rules, path.parent))
        if rules is None:
            raise InputError(f"we hold no rules for the plan '{plan.name}'", "Name a rules file of your own.")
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
        legal, timers = _legal_timers(settings, rules), settings.timers
        names = [ap.name for ap in settings.access_points]
        schedule = make_schedule(names, timers.cycle_s, timers.quiet_s, timers.guard_s)
    return Site(path, settings, plan, rules, legal, {c.number: c for c in channels}, schedule, left_out)


@contextmanager
def _errors_at(path: Path, place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise FileError(path, error.cause, error.fix.replace("--plan", "plan"), place=place) from None


def _usable_channels(
    settings: SiteFile, plan: ChannelPlan, rules: Rules
) -> tuple[list[Channel], dict[Channel, str]]:
    """Those that may be used, and the reasons for any that a user would miss."""
    wanted = plan.channels if settings.channels is None else plan.select(settings.channels)
    taken = _beacon_channels(settings, plan)
    reasons = {c: "the control channel" if c in taken else closed_because(plan, rules, c) for c in wanted}
    usable = [c for c in wanted if not reasons[c]]
    if not usable:
        raise InputError("the rules or the control channel close all of them", "Choose other channels.")
    if len(usable) > MAX_CHANNELS:
        raise InputError(f"they are over the limit of {MAX_CHANNELS}", "Choose fewer.")
    return usable, {c: why for c, why in reasons.items() if why and (settings.channels or c in taken)}


def _beacon_channels(settings: SiteFile, plan: ChannelPlan) -> list[Channel]:
    centre_hz = settings.control_channel.frequency_mhz * 1e6
    return list(plan.touching(centre_hz - BANDWIDTH_HZ, centre_hz + BANDWIDTH_HZ))


def _check_control_channel(settings: SiteFile, plan: ChannelPlan, rules: Rules) -> None:
    listed = settings.database and settings.database.channels
    for channel in _beacon_channels(settings, plan):
        unlisted = "not in database.channels" if listed and channel not in plan.select(listed) else ""
        if reason := closed_because(plan, rules, channel) or unlisted:
            cause = f"beacons would go out on channel {channel.number} ({reason})"
            raise InputError(cause, "Choose another frequency.")


def _check_beacon_power(settings: SiteFile, plan: ChannelPlan, rules: Rules) -> None:
    """On a TV channel, a beacon is held to the limits of any grant."""
    caps_dbm = [RULE_1_POWER_DBM, rules.power.eirp_dbm, rules.power.beside_tv_eirp_dbm]
    caps_dbm.append(database_cap_dbm(settings, rules))
    if (under := _beacon_channels(settings, plan)) and settings.control_channel.power_dbm > min(caps_dbm):
        cause = f"beacons would be over the limit of channel {under[0].number}"
        raise InputError(cause, f"Give {min(caps_dbm):g} or less.")


def database_cap_dbm(settings: SiteFile, rules: Rules) -> float:
    """The site's own cap on what its database allows, or the rules' on a site that asks none."""
    cap_dbm = settings.database.max_eirp_dbm if settings.database else rules.power.sensing_only_eirp_dbm
    return math.inf if cap_dbm is None else cap_dbm


def _check_lease(settings: SiteFile, rules: Rules) -> None:
    """Equipment may stop as late as its command was slow, and the lease's margin must cover that."""
    move_s = rules.timers.channel_move_s
    least_s = move_s / (LEASE_MARGIN - 1)
    real_commands = settings.simulation is None and any(ap.command for ap in settings.access_points)
    if real_commands and settings.timers.lease_s < least_s:
        cause = f"a command may take {move_s:g} s, so its equipment could overlap the next holder of a band"
        raise InputError(cause, f"Give {least_s:g} or more.")


def _legal_timers(settings: SiteFile, rules: Rules) -> Timers:
    """A real site may only be stricter than the rules."""
    changes = settings.timers.model_dump(include=set(Timers.model_fields), exclude_none=True)
    for key, given_s in changes.items():
        legal_s = getattr(rules.timers, key)
        laxer = legal_s and (given_s < legal_s if key == "availability_check_s" else given_s > legal_s)
        if laxer and settings.simulation is None:
            cause = f"{key} is {given_s:g}, and the rules say {legal_s:g}"
            raise InputError(cause, "Only a simulated site may be laxer than the rules.")
    legal = rules.timers.model_copy(update=changes)
    if 2 * settings.timers.cycle_s > legal.monitoring_interval_s:
        cause = f"channels in use must be checked every {legal.monitoring_interval_s:g} s"
        raise InputError(cause, "Make cycle_s half of that or less, so that one check may fail.")
    if legal.database_expiry_s <= max(legal.database_recheck_s, 2 * settings.timers.lease_s):
        cause = "the database's answer would expire before it is renewed"
        raise InputError(cause, "Make database_expiry_s longer than database_recheck_s and two leases.")
    return legal


def read_site_scene(site: Site) -> Scene:
    """It must hold every access point of the site."""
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
    """`limits_dbm` is what both the running site and the file now allow, or None if it is faulty."""

    limits_dbm: Mapping[int, float] | None
    warning: str
    """Nothing if the file says again what the site was started with."""

    def __str__(self) -> str:
        return self.warning or "The site file matches the running settings again."


class SiteFileWatcher:
    """`look` may wait for the disk, so it is for a thread that no lease depends on."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._seen: tuple[int, ...] | None = None
        self._read: tuple[int, ...] | None = None
        self._last = SiteEdited(site.limits_dbm, "")
        self._look_s = -math.inf

    def due(self, now_s: float) -> bool:
        if due := now_s >= self._look_s:
            self._look_s = now_s + _CHECK_INTERVAL_S
        return due

    def look(self) -> SiteEdited | None:
        """A file is read once it has stayed the same between two looks, since half of one may be valid."""
        before, self._seen = self._seen, self._stamp()
        if self._seen != before or self._seen == self._read:
            return None
        self._read, last = self._seen, self._last
        self._last = self._reread()
        return None if self._last == last else self._last

    def _stamp(self) -> tuple[int, ...]:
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
            return SiteEdited(limits_dbm, "")
        stricter = any(limits_dbm.get(n, -math.inf) < dbm for n, dbm in running.limits_dbm.items())
        applied = "Its stricter limits on channels and power apply now. " if stricter else ""
        return SiteEdited(
            limits_dbm, f"The site file has changed ({keys}). {applied}Restart to apply all of it."
        )
