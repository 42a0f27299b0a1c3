"""The demo's plot: start up, allocate, switch a microphone on, and watch the network move."""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from alloc.objectives import rates_mbps
from alloc.problem import Grant, Problem
from measure.findings import Trace
from measure.plans import Channel
from radio.sim.scene import Microphone, Scene, read_scene
from wscore.errors import WsradioError
from wsradio.network.demo.office import Office
from wsradio.network.protocol.measurements import Incumbent
from wsradio.network.protocol.timetable import quiet_period
from wsradio.network.radios.jobs import Swept
from wsradio.network.site import Site, SiteFile, resolve_site

CHANNELS = "21-32"
_MICROPHONE_DBM = 0.0
_MICROPHONE_DISTANCE_M = 15.0
_REPORT = "Please report this, with the seed."


@dataclass(frozen=True)
class Stage:
    """The network once it has settled. Times run from the start of the demo."""

    time_s: float
    granted_s: float
    """When the first of its new grants went out."""
    problem: Problem
    grants: tuple[Grant, ...]
    radios: tuple[Grant, ...]
    """Read back from the transmitting radios."""
    power_dbm: float
    """The most that any of them reads back."""
    incumbents: tuple[Incumbent, ...]
    clients: dict[str, str]
    """Each associated client's access point."""
    links: int
    """The pairs of access points that hear each other on the control channel."""

    @property
    def rates_mbps(self) -> dict[str, float]:
        return dict(zip(self.problem.ap_index, rates_mbps(self.problem, self.grants).tolist(), strict=True))


@dataclass(frozen=True)
class Story:
    site: Site
    scene: Scene
    before: Stage
    after: Stage
    microphone: Microphone
    channel: Channel
    heard_by: tuple[str, ...]
    """The one that hears it best comes first."""
    detected_s: float
    evacuation_s: float
    trace: Trace | None
    """That one's sweep."""


def demo_site(scene: Scene) -> Site:
    content = {
        "name": "Simulated office",
        "channels": CHANNELS,
        "simulation": {"scene": "office"},
        # With no iterations of the search, which a first run would have to compile, HiGHS does it all.
        "allocation": {"method": "exact"},
        "timers": {"quiet_s": 0.6, "guard_s": 0.003, "dwell_s": 0.003},
        "access_points": [{"name": ap.name, "demand_mbps": 1.0} for ap in scene.access_points],
    }
    return resolve_site(SiteFile.model_validate(content), Path("demo.toml"))


def play(seed: int, on_progress: Callable[[float], None]) -> Story:
    scene = read_scene("office").model_copy(update={"seed": seed})
    site, watch = demo_site(scene), _Watch()
    checked = 1 + math.ceil(site.legal.availability_check_s / site.schedule.cycle_s)
    settled_s = quiet_period(site.schedule, checked + 1).start_s - 1
    end_s = quiet_period(site.schedule, checked + 1).stop_s + 2

    with Office(site, scene, lambda ap, swept: watch.see(office, ap, swept)) as office:

        def show_progress() -> None:
            on_progress((office.clock.now_s() - office.start_s) / (end_s - office.start_s))

        office.run(settled_s, show_progress)
        before = _stage(office, 0.0)
        watch.channel, microphone = _microphone(office, before, random.Random(seed))
        office.air.add(microphone)
        office.run(end_s, show_progress)
        if watch.detected_s is None:
            raise WsradioError("no access point detected the microphone", _REPORT)
        heard_by = sorted(watch.sweeps, key=lambda ap: -watch.sweeps[ap][0])
        return Story(
            site=site,
            scene=scene,
            before=before,
            after=_stage(office, watch.detected_s),
            microphone=microphone,
            channel=watch.channel,
            heard_by=tuple(heard_by),
            detected_s=watch.detected_s,
            evacuation_s=max(_last_on_air_s(office, watch.channel) - watch.detected_s, 0.0),
            trace=watch.sweeps[heard_by[0]][1],
        )


class _Watch:
    """Notes when the agents are handed the verdict on the microphone's channel."""

    def __init__(self) -> None:
        self.channel: Channel | None = None
        self.detected_s: float | None = None
        self.sweeps: dict[str, tuple[float, Trace | None]] = {}
        """How strongly each access point heard it, and in what spectrum."""

    def see(self, office: Office, ap: str, swept: Swept) -> None:
        found = next((f for f in swept.findings if f.channel == self.channel and f.state == "occupied"), None)
        if found is None:
            return
        levels = (signal.level for signal in found.signals if signal.level is not None)
        self.sweeps[ap] = max(levels, default=-math.inf), swept.trace
        if self.detected_s is None:
            self.detected_s = office.clock.now_s() - office.start_s
            office.start_stopwatch()


def _stage(office: Office, since_s: float) -> Stage:
    controller = office.controller
    sending = [
        (ap, sent) for ap, radios in office.radios.items() for r in radios if (sent := r.transmission())
    ]
    measured = {ap: peer.measurements for ap, peer in controller.peers.items() if peer.measurements}
    sightings = (
        next(iter(heard_by.values())) for _, heard_by in sorted(controller.spectrum.sightings.items())
    )
    links = {frozenset((ap, link.name)) for ap, found in measured.items() for link in found.neighbours}
    return Stage(
        time_s=office.clock.now_s() - office.start_s,
        granted_s=min((time_s for time_s in office.grant_times_s if time_s >= since_s), default=since_s),
        problem=controller.plan.problem,
        grants=tuple(sorted(controller.plan.grants)),
        radios=tuple(sorted(Grant(ap, sent.low_hz / 1e6, sent.high_hz / 1e6) for ap, sent in sending)),
        power_dbm=max((sent.power_dbm or 0.0 for _, sent in sending), default=0.0),
        incumbents=tuple(sighting.incumbent for sighting in sightings),
        clients={client.name: ap for ap, found in measured.items() for client in found.clients},
        links=len(links),
    )


def _microphone(office: Office, stage: Stage, chance: random.Random) -> tuple[Channel, Microphone]:
    """On the channel whose loss hurts most, and near one of the access points that use it."""

    def users(channel: Channel) -> list[str]:
        return [sent.ap for sent in stage.radios if sent.low_mhz < channel.centre_hz / 1e6 < sent.high_mhz]

    def harm(channel: Channel) -> float:
        held_mhz = (sum(sent.width_mhz for sent in stage.radios if sent.ap == ap) for ap in users(channel))
        return sum(1 / mhz**2 for mhz in held_mhz)

    channel = max(office.site.channels.values(), key=lambda channel: (harm(channel), chance.random()))
    if not users(channel):
        raise WsradioError("no access point came on the air", _REPORT)
    x_m, y_m, z_m = office.air.spec(chance.choice(users(channel))).position_m
    places = [ap.position_m for ap in office.air.scene.access_points]
    to_centre_rad = math.atan2(sum(p[1] - y_m for p in places), sum(p[0] - x_m for p in places))
    inwards = to_centre_rad + chance.uniform(-1, 1)
    return channel, Microphone(
        name="microphone",
        # Wireless microphones tune in steps of 25 kHz.
        frequency_mhz=round(channel.low_hz / 1e6 + 0.025 * chance.randrange(20, 221), 3),
        power_dbm=_MICROPHONE_DBM,
        position_m=(
            x_m + _MICROPHONE_DISTANCE_M * math.cos(inwards),
            y_m + _MICROPHONE_DISTANCE_M * math.sin(inwards),
            z_m,
        ),
        on_s=stage.time_s,
    )


def _last_on_air_s(office: Office, channel: Channel) -> float:
    """From the simulator's own record of the air, not from anything that the network reports."""
    return max(
        burst.stop_s
        for burst in office.air.log.between(0.0, math.inf)
        if abs(burst.frequency_hz - channel.centre_hz)
        < (burst.waveform.bandwidth_hz + channel.width_hz) / 2 - 1
    )
