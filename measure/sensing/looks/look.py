"""One tuning's samples through every detector, in constant memory."""

import math
from dataclasses import dataclass, replace

import numpy as np

from measure.sensing.detectors.bumps import Bump, MicrophoneSnrs, find_bumps, microphone_snrs
from measure.sensing.detectors.energy import Energy, find_energy, tilt_db, to_cells
from measure.sensing.detectors.ofdm import Prefix, PrefixListener
from measure.sensing.detectors.periodogram import Axis, Periodogram, transform
from measure.sensing.detectors.pilot import (
    STATION_OFFSET_HZ,
    atsc_power_per_density,
    between_bins,
    find_pilots,
    pilot_hz,
)
from measure.sensing.looks.hops import Hop, Tile
from radio.capture import Capture
from wscore.arrays import Floats, Samples

# How a channel's false-alarm rate is shared out. The rest is kept for what the laws leave out.
_PILOT_SHARE, _PREFIX_SHARE, _BUMP_SHARE, _ENERGY_SHARE = 0.3, 0.25, 0.3, 0.02
_UNKNOWN_CLOCK_ERROR = 80e-6
_KNOWN_CLOCK_ERROR = 8e-6
_LEAST_TUNING_ERROR_HZ = 42e3
_DYNAMIC_RANGE = 1e8
"""Nothing further under the mean density than this can be trusted to single precision."""
_QUIETEST_CODES = 0.35
"""The least rms noise, in steps of the converter, that still dithers it."""
_CONSTANT = 1e-12
"""What varies by less than this share of its DC power is a constant with rounding errors."""


@dataclass(frozen=True)
class Heard:
    """What the television detectors made of one tile."""

    prefix: Prefix | None
    pilots: list[Bump]
    tolerance_hz: float
    """How far from its nominal place a station's carrier may appear."""
    ofdm_snr: float
    atsc_power_per_density: float | None


@dataclass(frozen=True, eq=False)
class Look:
    hop: Hop
    setting: Capture
    """The first block, with the clipped fraction of them all and without its samples."""
    spectrum: Periodogram
    smooth: Floats
    """The density without its bumps."""
    bumps: list[Bump]
    dc_power: float
    energy: Energy
    heard: dict[Tile, Heard]
    microphone_snrs: MicrophoneSnrs

    @property
    def power(self) -> float:
        return float(self.spectrum.density.mean()) * self.spectrum.axis.rate_hz

    @property
    def under_one_code(self) -> bool:
        """Whether the noise is too small to carry weak signals across the converter's steps."""
        bits = self.setting.bits
        return bits is not None and math.sqrt(self.power / 2) < _QUIETEST_CODES * 2.0 ** (1 - bits)


class Listener:
    """Takes frames of one length, then gives their `Look`. It touches no radio, so any thread may run it."""

    def __init__(self, hop: Hop, setting: Capture, size: int, false_alarm: float) -> None:
        self._hop, self._setting = hop, replace(setting, samples=np.empty(0, np.complex64))
        self._false_alarm = false_alarm / hop.overlap
        clock_known = setting.calibration is not None and setting.calibration.clock_error_ppm is not None
        speed = setting.corrected_frequency_hz / setting.frequency_hz if setting.frequency_hz else 1.0
        self._axis = axis = Axis(setting.corrected_frequency_hz, setting.sample_rate_hz * speed, size)
        error = _KNOWN_CLOCK_ERROR if clock_known else _UNKNOWN_CLOCK_ERROR
        error_hz = max(error * abs(axis.centre_hz), 0.0 if clock_known else _LEAST_TUNING_ERROR_HZ)
        self._tolerance_hz = error_hz + STATION_OFFSET_HZ
        self._prefixes = {tile: PrefixListener(axis, tile.channel, tile, error) for tile in hop.tiles}
        self._zones = {tile: zone for tile in hop.tiles if (zone := self._pilot_zone(tile))}
        self._halfway = {tile: np.zeros(zone.stop - zone.start) for tile, zone in self._zones.items()}
        self._density = np.zeros(size)
        self._frames, self._dc_power = 0, 0.0
        # Uneven power, from one frame to the next or within them, leaves fewer independent samples.
        self._total, self._frame_squares, self._stretch_squares = 0.0, 0.0, 0.0

    def _pilot_zone(self, tile: Tile) -> slice | None:
        nominal_hz = pilot_hz(tile.channel)
        if nominal_hz is None:
            return None
        low_hz = max(nominal_hz - self._tolerance_hz, tile.low_hz)
        zone = self._axis.between(low_hz, min(nominal_hz + self._tolerance_hz, tile.high_hz))
        return zone if zone.stop - zone.start >= 4 else None

    def add(self, samples: Samples) -> None:
        frame = transform(samples, self._axis.rate_hz)
        self._density += frame.density(frame.bins)
        for tile, zone in self._zones.items():
            self._halfway[tile] += frame.density(between_bins(frame.bins[zone]))
        for prefix in self._prefixes.values():
            prefix.add(frame.bins)
        mean = float(frame.envelope.mean())
        self._total += mean
        self._frame_squares += mean**2
        self._stretch_squares += float(np.mean(frame.envelope**2))
        self._frames += 1
        self._dc_power += frame.dc_power

    def finish(self, clipped_fraction: float) -> Look | None:
        """None where the samples never change."""
        density, dc_power = self._density / self._frames, self._dc_power / self._frames
        mean = float(density.mean())
        if not self._stretch_squares or mean * self._axis.rate_hz <= _CONSTANT * dc_power:
            return None
        density += mean / _DYNAMIC_RANGE
        frames, per_bin = self._total**2 / self._frame_squares, self._total**2 / self._stretch_squares
        spectrum = Periodogram(self._axis, density, frames, per_bin)
        widths_hz = [tile.channel.width_hz for tile in self._hop.tiles]
        per_hz = self._false_alarm * _BUMP_SHARE / max(widths_hz, default=self._axis.rate_hz)
        bumps, smooth = find_bumps(spectrum, _tilt(spectrum), per_hz)
        channels = [tile.channel for tile in self._hop.tiles]
        usable = self._setting.usable_fraction
        return Look(
            self._hop,
            replace(self._setting, clipped_fraction=clipped_fraction),
            spectrum,
            smooth,
            bumps,
            dc_power,
            find_energy(spectrum, smooth, channels, usable, self._false_alarm * _ENERGY_SHARE),
            {tile: self._heard(tile, spectrum, smooth) for tile in self._hop.tiles},
            microphone_snrs(spectrum, per_hz),
        )

    def _heard(self, tile: Tile, spectrum: Periodogram, smooth: Floats) -> Heard:
        prefix = self._prefixes[tile]
        share = _PREFIX_SHARE + (_PILOT_SHARE if pilot_hz(tile.channel) is None else 0.0)
        chance = self._false_alarm * share * tile.width_hz / tile.channel.width_hz
        pilots, atsc = [], None
        if zone := self._zones.get(tile):
            pilot_chance = self._false_alarm * _PILOT_SHARE
            pilots = find_pilots(spectrum, smooth, zone, self._halfway[tile] / self._frames, pilot_chance)
            atsc = atsc_power_per_density(spectrum, zone, pilot_chance)
        return Heard(prefix.result(chance), pilots, self._tolerance_hz, prefix.weakest_snr(chance), atsc)


def _tilt(spectrum: Periodogram) -> Floats:
    """The overall slope as a gain at each bin. It goes in small steps, to save time."""
    rise = tilt_db(to_cells(spectrum, spectrum.density)) * math.log(10) / 10
    step = max(spectrum.axis.size // 2048, 1)
    gains = np.exp(np.linspace(-rise / 2, rise / 2, spectrum.axis.size // step + 1))
    return np.repeat(gains, step)[: spectrum.axis.size]
