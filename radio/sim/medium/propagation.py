"""What the simulated air does to a signal. It shares no code with the models that calibration fits."""

import math
from dataclasses import dataclass

import numpy as np

from radio.sim.scene import Scene
from radio.sim.seeds import generator
from wscore.arrays import Floats, Samples, mean_power, phasor
from wscore.sites import Position
from wscore.units import SPEED_OF_LIGHT_M_PER_S, to_db

PIVOT_HZ = 600e6
"""Whatever the exponents, the loss at 1 m and this frequency is that of free space."""
_FREE_SPACE_AT_PIVOT_DB = 20 * math.log10(4 * math.pi * PIVOT_HZ / SPEED_OF_LIGHT_M_PER_S)
_ECHOES = 8
_LONGEST_ECHO_SPREADS = 6
_SHADOW_WAVES = 96
_BAND_SHADOW_SCALE_HZ = 30e6


@dataclass(frozen=True)
class Link:
    """A mean loss, and a direct path with echoes whose powers add up to 1 on average."""

    loss_db: float
    delays_s: tuple[float, ...] = (0.0,)
    amplitudes: tuple[complex, ...] = (1.0,)

    def fading(self, frequencies_hz: Floats) -> Samples:
        response = np.zeros(len(frequencies_hz), np.complex64)
        for delay_s, amplitude in zip(self.delays_s, self.amplitudes, strict=True):
            response += np.complex64(amplitude) * (phasor(-delay_s * frequencies_hz) if delay_s else 1)
        return response

    def faded_loss_db(self, frequency_hz: float, bandwidth_hz: float) -> float:
        """The loss of a signal that is flat over the bandwidth."""
        across_hz = frequency_hz + bandwidth_hz * np.linspace(-0.5, 0.5, 257)
        return self.loss_db - to_db(mean_power(self.fading(across_hz)))


class Terrain:
    """Path loss, walls, floors, shadowing and multipath between any two points. Links are reciprocal."""

    def __init__(self, scene: Scene) -> None:
        self._seed = scene.seed
        self._law = scene.propagation
        self._wall_starts_m = np.array([wall.start_m for wall in scene.walls]).reshape(-1, 2)
        self._wall_ends_m = np.array([wall.end_m for wall in scene.walls]).reshape(-1, 2)
        self._wall_losses_db = np.array([wall.loss_db for wall in scene.walls])
        random = generator(scene.seed, "shadowing")
        # Two fields, one fixed and one that varies with frequency, over both ends of a link and frequency.
        self._wave_numbers = random.standard_normal((2, _SHADOW_WAVES, 7))
        self._wave_numbers[0, :, 6] = 0
        self._wave_phases = random.uniform(0, 2 * np.pi, (2, _SHADOW_WAVES))

    def link(self, sender_m: Position, listener_m: Position, frequency_hz: float) -> Link:
        law = self._law
        first_m, second_m = sorted((sender_m, listener_m))
        floors = abs(first_m[2] // law.floor_height_m - second_m[2] // law.floor_height_m)
        loss_db = (
            _FREE_SPACE_AT_PIVOT_DB
            + law.extra_loss_db
            + 10 * law.distance_exponent * math.log10(max(math.dist(first_m, second_m), 1.0))
            + 10 * law.frequency_exponent * math.log10(frequency_hz / PIVOT_HZ)
            + self._wall_loss_db(first_m, second_m)
            + floors * law.floor_loss_db
        )
        # The laws can run below zero at short range, but no path amplifies.
        if first_m == second_m:
            return Link(max(loss_db, 0.0))
        loss_db += self._shadowing_db(first_m, second_m, frequency_hz)
        return self._with_echoes(max(loss_db, 0.0), first_m, second_m)

    def link_from_afar(self, frequency_hz: float, listener_m: Position) -> Link:
        """A far station's level is given, so only the echoes near the listener remain."""
        return self._with_echoes(0.0, frequency_hz, listener_m)

    def _wall_loss_db(self, first_m: Position, second_m: Position) -> float:
        def left_of(start: Floats, end: Floats, point: Floats) -> Floats:
            along, towards = end - start, point - start
            return np.asarray(along[..., 0] * towards[..., 1] - along[..., 1] * towards[..., 0] > 0)

        one, other = np.array(first_m[:2]), np.array(second_m[:2])
        starts, ends = self._wall_starts_m, self._wall_ends_m
        crossed = (left_of(one, other, starts) != left_of(one, other, ends)) & (
            left_of(starts, ends, one) != left_of(starts, ends, other)
        )
        return float(self._wall_losses_db[crossed].sum())

    def _shadowing_db(self, first_m: Position, second_m: Position, frequency_hz: float) -> float:
        """A sum of random waves is close to Gaussian, and changes smoothly as either end moves.

        It jumps only where the ends pass each other in x, and so swap places in the sorted pair.
        """
        law = self._law
        ends = np.array([*first_m, *second_m]) / law.shadowing_distance_m
        point = np.append(ends, frequency_hz / _BAND_SHADOW_SCALE_HZ)
        waves = np.cos(self._wave_numbers @ point + self._wave_phases)
        fixed, by_band = waves.sum(axis=1) * math.sqrt(2 / _SHADOW_WAVES)
        return float(law.shadowing_db * fixed + law.band_shadowing_db * by_band)

    def _with_echoes(self, loss_db: float, *ends: object) -> Link:
        if not self._law.delay_spread_ns:
            return Link(loss_db)
        random = generator(self._seed, "echoes", *ends)
        direct_share = 1 / (1 + 10 ** (-self._law.rician_k_db / 10))
        spreads = np.minimum(random.exponential(size=_ECHOES), _LONGEST_ECHO_SPREADS)
        delays_s = spreads * self._law.delay_spread_ns * 1e-9
        echoes = random.standard_normal(2 * _ECHOES).view(np.complex128)
        echoes *= math.sqrt((1 - direct_share) / (2 * _ECHOES))
        return Link(loss_db, (0.0, *delays_s.tolist()), (math.sqrt(direct_share), *echoes.tolist()))
