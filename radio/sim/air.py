"""The radio environment of one scene: all the signals on the air, and their sum at an antenna."""

import math
from functools import lru_cache

import numpy as np

from radio.sim.burst_log import BurstLog, MemoryBurstLog
from radio.sim.downconvert import ReceiveWindow, add_emission
from radio.sim.propagation import PropagationModel, PropagationPath
from radio.sim.scene import AnyEmitter, RadioSpec, Scene, seed_for
from radio.sim.signals import OVERSAMPLING, Emission, signal_of
from wscore.arrays import Samples
from wscore.clock import Clock, VirtualClock
from wscore.errors import InputError, suggest
from wscore.sites import Position
from wscore.units import THERMAL_NOISE_DBM_PER_HZ

# A signal weaker than the thermal noise in 0.01 Hz would take minutes to find, and is not computed.
_NEGLIGIBLE_DBM = THERMAL_NOISE_DBM_PER_HZ - 20


class Air:
    """The true state of a scene. Tests and benchmarks may read it, but measurements never do.

    The scene starts at `epoch_s` on `clock`, by default now. Radios whose `Air` has the same `log` hear each
    other.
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
        self.log = log or MemoryBurstLog()
        self.emissions: list[Emission] = []
        self._specs = {spec.name: spec for spec in scene.every_radio()}
        self._cables = {frozenset(cable.between): cable.loss_db for cable in scene.cables}
        self._cabled = frozenset().union(*self._cables)
        self._propagation = PropagationModel(scene)
        self._cached_path = lru_cache(maxsize=4096)(self._propagation.path)
        for emitter in scene.every_emitter():
            self.add(emitter)

    def add(self, emitter: AnyEmitter) -> None:
        """Add an emitter, as if the scene had listed it."""
        power_dbm = emitter.power_dbm if emitter.level_dbm is None else emitter.level_dbm
        assert power_dbm is not None
        self.emissions.append(
            Emission(
                emitter.name,
                signal_of(emitter, seed_for(self.scene.seed, len(self.emissions))),
                emitter.frequency_mhz * 1e6,
                power_dbm,
                emitter.position_m,
                -math.inf if emitter.on_s is None else emitter.on_s,
                math.inf if emitter.off_s is None else emitter.off_s,
            )
        )

    def spec(self, name: str | None = None) -> RadioSpec:
        """Return the radio with this name, or the scene's first."""
        if name is None:
            return next(iter(self._specs.values()))
        if name not in self._specs:
            raise InputError(f"the scene has no radio named '{name}'", suggest(name, list(self._specs)))
        return self._specs[name]

    def move(self, name: str, position_m: Position) -> None:
        """Move a radio to a new position."""
        x_m, y_m, z_m = position_m
        moved = {"position_m": (float(x_m), float(y_m), float(z_m))}
        self._specs[name] = self.spec(name).model_copy(update=moved)

    def terminate(self, name: str) -> None:
        """Replace a radio's antenna with a matched load."""
        self._specs[name] = self.spec(name).model_copy(update={"terminated": True})

    def loss_db(self, sender: str, receiver: str, frequency_hz: float, bandwidth_hz: float = 0.0) -> float:
        """Return the true path loss between two radios, including fading. Infinite if there is no path."""
        path = self._radio_path(sender, self.spec(sender).position_m, self.spec(receiver), frequency_hz)
        return path.faded_loss_db(frequency_hz, bandwidth_hz) if path else math.inf

    def received(self, receiver: str, window: ReceiveWindow) -> Samples:
        """Return the signal at a radio's connector, without noise. Its |x|² is in milliwatts."""
        spec = self.spec(receiver)
        arrivals: list[tuple[Emission, PropagationPath]] = []
        if not spec.terminated and receiver not in self._cabled:
            arrivals += [
                (emission, self._emitter_path(emission, spec))
                for emission in self.emissions
                if emission.start_s < window.stop_s
                and emission.stop_s > window.start_s
                and window.overlaps(emission.frequency_hz, emission.signal.sample_rate_hz)
            ]
        for burst in self.log.between(window.start_s, window.stop_s):
            if window.overlaps(burst.frequency_hz, OVERSAMPLING * burst.waveform.sample_rate_hz) and (
                path := self._radio_path(burst.radio, burst.position_m, spec, burst.frequency_hz)
            ):
                arrivals.append((burst.emission(), path))
        output = np.zeros(window.count, np.complex64)
        for emission, path in arrivals:
            if emission.power_dbm - path.loss_db > _NEGLIGIBLE_DBM:
                add_emission(output, emission, path, window)
        return output

    def _emitter_path(self, emission: Emission, receiver: RadioSpec) -> PropagationPath:
        if emission.position_m is None:
            return self._propagation.distant_path(emission.frequency_hz, receiver.position_m)
        return self._cached_path(emission.position_m, receiver.position_m, emission.frequency_hz)

    def _radio_path(
        self, sender: str, sender_m: Position, receiver: RadioSpec, frequency_hz: float
    ) -> PropagationPath | None:
        """Return the path between two radios, by cable or through the air, or None if there is none."""
        if receiver.terminated or self.spec(sender).terminated:
            return None
        if sender in self._cabled or receiver.name in self._cabled:
            loss_db = self._cables.get(frozenset((sender, receiver.name)))
            return None if loss_db is None else PropagationPath(loss_db)
        return self._cached_path(sender_m, receiver.position_m, frequency_hz)
