"""The air of one scene: everything that is being sent, and what of it reaches an antenna."""

import math
from functools import lru_cache

import numpy as np

from radio.sim.medium.burst_log import BurstLog, MemoryLog
from radio.sim.medium.propagation import Link, Terrain
from radio.sim.medium.render import View, add_emission
from radio.sim.scene import AnyEmitter, RadioSpec, Scene
from radio.sim.seeds import digest
from radio.sim.sending.amplifier import OVERSAMPLING
from radio.sim.sending.emissions import Emission
from radio.sim.sending.emitters import signal_of
from wscore.arrays import Samples
from wscore.clock import Clock, VirtualClock
from wscore.errors import InputError, suggest
from wscore.sites import Position
from wscore.units import THERMAL_NOISE_DBM_PER_HZ

# A signal weaker than the thermal noise in 0.01 Hz would take minutes to find, and is not computed.
_NEGLIGIBLE_DBM = THERMAL_NOISE_DBM_PER_HZ - 20


class Air:
    """This is the simulator's truth. Tests and benchmarks may look at it; measurements never do.

    The scene starts at `epoch_s` on the clock, by default now.
    """

    def __init__(
        self,
        scene: Scene,
        clock: Clock | None = None,
        *,
        log: BurstLog | None = None,
        epoch_s: float | None = None,
    ) -> None:
        self.scene = scene
        self.clock = clock or VirtualClock()
        self.epoch_s = self.clock.now_s() if epoch_s is None else epoch_s
        self.log = log or MemoryLog()
        self.emissions: list[Emission] = []
        self._specs = {spec.name: spec for spec in scene.every_radio()}
        self._cables = {frozenset(cable.between): cable.loss_db for cable in scene.cables}
        self._cabled = frozenset().union(*self._cables)
        self._terrain = Terrain(scene)
        self._placed_link = lru_cache(maxsize=4096)(self._terrain.link)
        for emitter in scene.every_emitter():
            self.add(emitter)

    def add(self, emitter: AnyEmitter) -> None:
        """Put one more emitter on the air, as if the scene had listed it."""
        power_dbm = emitter.power_dbm if emitter.level_dbm is None else emitter.level_dbm
        assert power_dbm is not None
        self.emissions.append(
            Emission(
                emitter.name,
                signal_of(emitter, digest(self.scene.seed, len(self.emissions))),
                emitter.frequency_mhz * 1e6,
                power_dbm,
                emitter.position_m,
                -math.inf if emitter.on_s is None else emitter.on_s,
                math.inf if emitter.off_s is None else emitter.off_s,
            )
        )

    def spec(self, name: str | None = None) -> RadioSpec:
        """The radio of that name, or the scene's first."""
        if name is None:
            return next(iter(self._specs.values()))
        if name not in self._specs:
            raise InputError(f"the scene has no radio named '{name}'", suggest(name, list(self._specs)))
        return self._specs[name]

    def move(self, name: str, position_m: Position) -> None:
        x_m, y_m, z_m = position_m
        moved = {"position_m": (float(x_m), float(y_m), float(z_m))}
        self._specs[name] = self.spec(name).model_copy(update=moved)

    def terminate(self, name: str) -> None:
        """Put a load in place of a radio's antenna."""
        self._specs[name] = self.spec(name).model_copy(update={"terminated": True})

    def loss_db(self, sender: str, listener: str, frequency_hz: float, bandwidth_hz: float = 0.0) -> float:
        """The true loss between two radios, fading included."""
        link = self._radio_link(sender, self.spec(sender).position_m, self.spec(listener), frequency_hz)
        return link.faded_loss_db(frequency_hz, bandwidth_hz) if link else math.inf

    def received(self, listener: str, view: View) -> Samples:
        """The noise-free signal at a radio's connector, whose squared magnitude is in milliwatts."""
        spec = self.spec(listener)
        arrivals: list[tuple[Emission, Link]] = []
        if not spec.terminated and listener not in self._cabled:
            arrivals += [
                (emission, self._emitter_link(emission, spec))
                for emission in self.emissions
                if emission.start_s < view.stop_s
                and emission.stop_s > view.start_s
                and view.takes_in(emission.frequency_hz, emission.signal.sample_rate_hz)
            ]
        for burst in self.log.between(view.start_s, view.stop_s):
            if view.takes_in(burst.frequency_hz, OVERSAMPLING * burst.waveform.sample_rate_hz) and (
                link := self._radio_link(burst.radio, burst.position_m, spec, burst.frequency_hz)
            ):
                arrivals.append((burst.emission(), link))
        output = np.zeros(view.count, np.complex64)
        for emission, link in arrivals:
            if emission.power_dbm - link.loss_db > _NEGLIGIBLE_DBM:
                add_emission(output, emission, link, view)
        return output

    def _emitter_link(self, emission: Emission, listener: RadioSpec) -> Link:
        if emission.position_m is None:
            return self._terrain.link_from_afar(emission.frequency_hz, listener.position_m)
        return self._placed_link(emission.position_m, listener.position_m, emission.frequency_hz)

    def _radio_link(
        self, sender: str, sender_m: Position, listener: RadioSpec, frequency_hz: float
    ) -> Link | None:
        if listener.terminated or self.spec(sender).terminated:
            return None
        if sender in self._cabled or listener.name in self._cabled:
            loss_db = self._cables.get(frozenset((sender, listener.name)))
            return None if loss_db is None else Link(loss_db)
        return self._placed_link(sender_m, listener.position_m, frequency_hz)
