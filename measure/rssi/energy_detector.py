"""An energy detector for bursts of any modulation, and their power while the carrier is on.

Sample powers are averaged into ticks of about 4 µs, and 16 ticks make a cell. Bursts are detected on cells,
and their edges are then found on ticks.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from measure.dsp.cfar import known_noise_threshold
from measure.dsp.noise import block_means
from measure.rssi.noise_floor import RssiNoiseFloor, power_of
from wscore.arrays import Bools, Floats, Ints, Samples

LONGEST_PAUSE_S = 0.012
"""Pulses that follow each other within this time are one burst."""
_TICK_S = 4e-6
_CELL_TICKS = 16
# The test for weak pulses averages a cell with this many around it.
_NEIGHBOUR_CELLS = 4
_P_FA_PER_CELL = 1e-10
# A real noise floor drifts, so a threshold is never under twice the floor, however long the average.
_MIN_OVER_FLOOR = 2.0
# In samples without noise, anything this far under the peak is rounding error.
_DYNAMIC_RANGE = 1e-9
_MIN_SMOOTHING_TICKS = 8
_MIN_MOMENT_SAMPLES = 400
# A signal is on-off keyed if M4 / M2² is over the first, and M6·M2 / M4² under the second.
_KEYED_KURTOSIS = 1.3
_STEADY_RATIO = 1.2
# The edges of pulses are found after smoothing until on and off are this many standard deviations apart.
_CARRIER_SIGMAS = 8


@dataclass(frozen=True)
class PulseTrain:
    """Pulses that make one burst. `power`, `noise` and `clipped_fraction` are means over `on_s`."""

    start_s: float
    stop_s: float
    on_s: float
    """The time for which the carrier was on."""
    power: float
    noise: float
    clipped_fraction: float

    def joined(self, later: Self) -> "PulseTrain":
        """Return this train extended by a later one, with means weighted by time on."""
        share = later.on_s / (self.on_s + later.on_s)
        return PulseTrain(
            self.start_s,
            later.stop_s,
            self.on_s + later.on_s,
            self.power + share * (later.power - self.power),
            self.noise + share * (later.noise - self.noise),
            self.clipped_fraction + share * (later.clipped_fraction - self.clipped_fraction),
        )


def detect_pulse_trains(
    samples: Samples, sample_rate_hz: float, floor: RssiNoiseFloor, clipped: Bools | None, start_s: float
) -> list[PulseTrain]:
    """Detect the bursts in samples that have no DC offset, and measure each.

    `clipped` marks the samples at the ADC's limits, and `start_s` is the time of the first sample.
    """
    tick = max(round(_TICK_S * sample_rate_hz), 1)
    powers = power_of(samples)
    tick_s, ticks = tick / sample_rate_hz, block_means(powers, tick)
    cells = block_means(ticks, _CELL_TICKS)
    if len(cells) < _NEIGHBOUR_CELLS:
        return []
    noise = max(floor.power, float(cells.max()) * _DYNAMIC_RANGE)
    active = cells_over_threshold(cells, noise, _independent_samples(floor, tick * _CELL_TICKS))
    pauses = np.flatnonzero(np.diff(active) * _CELL_TICKS * tick_s > LONGEST_PAUSE_S)
    trains = []
    for group in np.split(active, pauses + 1) if len(active) else []:
        first, last = max(group[0] - 1, 0) * _CELL_TICKS, (group[-1] + 2) * _CELL_TICKS
        on, inner = _carrier_on(ticks[first:last], float(cells[group].mean()), noise, tick)
        if not len(on):
            continue
        while_on = powers[: len(ticks) * tick].reshape(-1, tick)[first + inner].ravel()
        power = float(while_on.mean(dtype=np.float64)) if floor.is_carrier else _on_power(while_on, noise)
        clips = (
            0.0 if clipped is None else block_means(clipped[first * tick : last * tick], tick)[inner].mean()
        )
        begin_s, end_s = (start_s + float(first + edge) * tick_s for edge in (on[0], on[-1] + 1))
        trains.append(PulseTrain(begin_s, end_s, len(on) * tick_s, power, noise, float(clips)))
    return trains


def _moving_mean(values: Floats | Bools, reach: int) -> Floats:
    """Return the mean of each value and `reach` neighbours on either side."""
    sums = np.cumsum(np.pad(values, (reach + 1, reach), "edge"), dtype=np.float64)
    return np.asarray((sums[2 * reach + 1 :] - sums[: -2 * reach - 1]) / (2 * reach + 1))


def _independent_samples(floor: RssiNoiseFloor, cell_samples: int) -> float:
    """Estimate the number of independent samples in a cell, as mean² / variance of cells of noise.

    Filtered noise has fewer of them than it has samples, and so fluctuates more.
    """
    cells = block_means(power_of(floor.quiet).ravel(), cell_samples) / floor.power
    return 1 / max(float(cells.var()), 1 / cell_samples) if len(cells) > 8 else cell_samples / 2


def cells_over_threshold(
    cells: Floats, noise: float, independent: float, p_fa: float = _P_FA_PER_CELL
) -> Ints:
    """Return the indices of the cells whose mean power shows a signal.

    The threshold on a mean of N `independent` samples is noise · `known_noise_threshold`(p_fa, N) / N, and at
    least twice the noise. One test is on single cells, for short pulses. A second is on the mean of five
    cells, for weak ones.
    """

    def threshold(count: float) -> float:
        return noise * max(float(known_noise_threshold(p_fa, count)) / count, _MIN_OVER_FLOOR)

    reach = _NEIGHBOUR_CELLS // 2
    weak = _moving_mean(np.pad(cells, reach), reach)[reach:-reach] > threshold((2 * reach + 1) * independent)
    return np.flatnonzero((cells > threshold(independent)) | (weak & (cells > _MIN_OVER_FLOOR * noise)))


def _carrier_on(ticks: Floats, level: float, noise: float, tick_samples: int) -> tuple[Ints, Ints]:
    """Return the ticks at which the carrier is on, and those of them that are clear of a pulse's edges."""
    snr = max(level / noise - 1, 1.0)
    # Average until on and off are `_CARRIER_SIGMAS` apart, and no longer, because pulses can be short.
    enough_samples = _CARRIER_SIGMAS**2 * (2 * snr + 1) / snr**2
    reach = max(math.ceil(enough_samples / tick_samples), _MIN_SMOOTHING_TICKS) // 2
    smooth = _moving_mean(ticks, reach)
    on = inner = np.empty(0, np.int64)
    for _ in range(2):
        # Halfway in amplitude. The second round starts from the level that the first one found.
        above = smooth > (math.sqrt(level) + math.sqrt(noise)) ** 2 / 4
        on, inner = np.flatnonzero(above), np.flatnonzero(_moving_mean(above, reach + reach // 2 + 1) == 1)
        if not len(inner):
            return on, on
        level = float(ticks[inner].mean())
    return on, inner


def _on_power(powers: NDArray[np.float32], noise: float) -> float:
    """Return the power while the carrier is on: the mean, unless the keying is too fast to resolve.

    That case is solved from the moments Mk = E|s|^k of the signal. For a carrier of power P keyed on and off,
    M4 / M2 = M6 / M4 = P at any duty cycle. For a noise-like signal the second ratio is the larger.
    """
    mean = float(powers.mean(dtype=np.float64))
    if len(powers) < _MIN_MOMENT_SAMPLES or mean < _MIN_OVER_FLOOR * noise:
        return mean
    scaled, n = powers / np.float32(mean), noise / mean
    squares = scaled * scaled
    # The moments of the signal alone, with those of Gaussian noise of power n taken out.
    second = 1 - n
    fourth = float(squares.mean(dtype=np.float64)) - 4 * second * n - 2 * n**2
    sixth = float((squares * scaled).mean(dtype=np.float64)) - 9 * fourth * n - 18 * second * n**2 - 6 * n**3
    keyed = fourth > _KEYED_KURTOSIS * second**2 and sixth * second < _STEADY_RATIO * fourth**2
    # Two beating tones have the same moments. But in real pauses, 63% of samples are under the noise power.
    pauses_at_noise = keyed and np.mean(powers < noise) > 0.3 * (1 - second**2 / fourth)
    return mean * (fourth / second + n) if pauses_at_noise else mean
