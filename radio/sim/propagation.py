"""The simulator's path loss, shadowing and multipath.

It shares no code with the models that `calibration` fits, so that it is an independent test of them.
"""

import math
from dataclasses import dataclass

import numpy as np

from radio.sim.scene import Scene, rng_for
from wscore.arrays import Floats, Samples, mean_power, phasor
from wscore.sites import Position
from wscore.units import SPEED_OF_LIGHT_M_PER_S, to_db

REFERENCE_FREQUENCY_HZ = 600e6
"""At this frequency and 1 m, the loss is that of free space, whatever the exponents are."""
_FREE_SPACE_AT_1_M_DB = 20 * math.log10(4 * math.pi * REFERENCE_FREQUENCY_HZ / SPEED_OF_LIGHT_M_PER_S)
_ECHOES = 8
_MAX_DELAY_SPREADS = 6
_SHADOW_WAVES = 96
_BAND_SHADOW_SCALE_HZ = 30e6


@dataclass(frozen=True)
class PropagationPath:
    """A mean path loss, and a tapped delay line whose tap powers add up to 1 on average."""

    loss_db: float
    delays_s: tuple[float, ...] = (0.0,)
    amplitudes: tuple[complex, ...] = (1.0,)

    def fading(self, frequencies_hz: Floats) -> Samples:
        """Return the frequency response of the taps: H(f) = Σ amplitude · exp(-2πj·f·delay)."""
        response = np.zeros(len(frequencies_hz), np.complex64)
        for delay_s, amplitude in zip(self.delays_s, self.amplitudes, strict=True):
            response += np.complex64(amplitude) * (phasor(-delay_s * frequencies_hz) if delay_s else 1)
        return response

    def faded_loss_db(self, frequency_hz: float, bandwidth_hz: float) -> float:
        """Return the loss, including fading, of a signal with a flat PSD over the bandwidth."""
        across_hz = frequency_hz + bandwidth_hz * np.linspace(-0.5, 0.5, 257)
        return self.loss_db - to_db(mean_power(self.fading(across_hz)))


class PropagationModel:
    """Gives the path between any two points of a scene. A path is the same in both directions."""

    def __init__(self, scene: Scene) -> None:
        self._seed = scene.seed
        self._settings = scene.propagation
        self._wall_starts_m = np.array([wall.start_m for wall in scene.walls]).reshape(-1, 2)
        self._wall_ends_m = np.array([wall.end_m for wall in scene.walls]).reshape(-1, 2)
        self._wall_losses_db = np.array([wall.loss_db for wall in scene.walls])
        random = rng_for(scene.seed, "shadowing")
        # Two random fields over both ends' coordinates and frequency. The first is constant in frequency.
        self._wave_numbers = random.standard_normal((2, _SHADOW_WAVES, 7))
        self._wave_numbers[0, :, 6] = 0
        self._wave_phases = random.uniform(0, 2 * np.pi, (2, _SHADOW_WAVES))

    def path(self, sender_m: Position, receiver_m: Position, frequency_hz: float) -> PropagationPath:
        """Return the path between two points, by the log-distance model with walls and floors.

            loss = L₀ + extra + 10·n·log10(d / 1 m) + 10·γ·log10(f / 600 MHz) + walls + floors + shadowing

        L₀ is the free-space loss at 1 m and 600 MHz, and n and γ are the distance and frequency exponents.
        """
        settings = self._settings
        first_m, second_m = sorted((sender_m, receiver_m))
        floors = abs(first_m[2] // settings.floor_height_m - second_m[2] // settings.floor_height_m)
        loss_db = (
            _FREE_SPACE_AT_1_M_DB
            + settings.extra_loss_db
            + 10 * settings.distance_exponent * math.log10(max(math.dist(first_m, second_m), 1.0))
            + 10 * settings.frequency_exponent * math.log10(frequency_hz / REFERENCE_FREQUENCY_HZ)
            + self._wall_loss_db(first_m, second_m)
            + floors * settings.floor_loss_db
        )
        # The formula can be negative at short range, but a path has no gain.
        if first_m == second_m:
            return PropagationPath(max(loss_db, 0.0))
        loss_db += self._shadowing_db(first_m, second_m, frequency_hz)
        return self._with_multipath(max(loss_db, 0.0), first_m, second_m)

    def distant_path(self, frequency_hz: float, receiver_m: Position) -> PropagationPath:
        """Return the path from a distant emitter. Its received level is given, so this is multipath only."""
        return self._with_multipath(0.0, frequency_hz, receiver_m)

    def _wall_loss_db(self, first_m: Position, second_m: Position) -> float:
        """Return the total loss of the walls that the straight line between two points crosses."""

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
        """Return the log-normal shadowing of a path, by the sum-of-sinusoids method.

        A sum of cosines with random wave numbers and phases is nearly Gaussian, and changes smoothly as
        either end moves. It jumps only where the ends pass each other in x, because they are sorted.
        """
        settings = self._settings
        ends = np.array([*first_m, *second_m]) / settings.shadowing_distance_m
        point = np.append(ends, frequency_hz / _BAND_SHADOW_SCALE_HZ)
        waves = np.cos(self._wave_numbers @ point + self._wave_phases)
        fixed, by_band = waves.sum(axis=1) * math.sqrt(2 / _SHADOW_WAVES)
        return float(settings.shadowing_db * fixed + settings.band_shadowing_db * by_band)

    def _with_multipath(self, loss_db: float, *ends: object) -> PropagationPath:
        """Return a path with Rician fading, seeded by `ends`.

        A direct tap has K / (K + 1) of the power. Eight complex Gaussian taps with exponential delays share
        the rest.
        """
        if not self._settings.delay_spread_ns:
            return PropagationPath(loss_db)
        random = rng_for(self._seed, "echoes", *ends)
        direct_power = 1 / (1 + 10 ** (-self._settings.rician_k_db / 10))
        spreads = np.minimum(random.exponential(size=_ECHOES), _MAX_DELAY_SPREADS)
        delays_s = spreads * self._settings.delay_spread_ns * 1e-9
        echoes = random.standard_normal(2 * _ECHOES).view(np.complex128)
        echoes *= math.sqrt((1 - direct_power) / (2 * _ECHOES))
        return PropagationPath(
            loss_db, (0.0, *delays_s.tolist()), (math.sqrt(direct_power), *echoes.tolist())
        )
