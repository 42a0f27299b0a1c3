"""Telling the receiver's own DC, spurs and images from signals on the air.

A bump is set aside only when something explains it. What cannot be told apart stays, and counts as a signal.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from measure.dsp.cfar import sum_threshold
from measure.sensing.detectors.bumps import Bump
from measure.sensing.detectors.periodogram import Axis
from measure.sensing.looks.hops import OFF_RASTER_HZ, Tile
from measure.sensing.looks.look import Look
from wscore.units import from_db

IMAGE_REJECTION = 100.0
"""The worst that we allow a receiver: 20 dB."""
_BESIDE_TILE_HZ = 150e3
"""A microphone that is centred this near a tile may reach into it."""
_DC_DRIFT_HZ = 1e3
_NOISE_BINS = 128
_SPUR_REACH_HZ = 2e3
_SPUR_GROWTH = 4.0
"""Spurs wander in level. A line over this many times what the profile holds has a signal on it."""
_STRONG_LINE = 30.0
"""In noise powers per bin."""
_CHANCE_MARGIN = 1.3
"""A bump that barely passed, and is then gone, was noise. A stronger one was a signal that stopped."""
_STAYED_SHARE, _MOVED_SHARE = 1 / 4, 1 / 8
"""How much of a bump must show at the second tuning, in its old place or its new, to be the same one."""
_GROWTH = 2.0
"""An artefact that has grown by more than this is looked at again, because a signal may lie on it."""


def candidates(look: Look, tile: Tile, live: bool) -> tuple[list[Bump], list[Bump]]:
    """The bumps in and beside a tile: those that may be signals, and those that are known not to be."""
    axis = look.spectrum.axis
    low_hz, high_hz = tile.low_hz - _BESIDE_TILE_HZ, tile.high_hz + _BESIDE_TILE_HZ
    near = [bump for bump in look.bumps if low_hz < bump.frequency_hz < high_hz]
    near += look.heard[tile].pilots
    # No carrier belongs on the boundary between two channels.
    inside = (
        tile.channel.low_hz + 2 * OFF_RASTER_HZ < axis.centre_hz < tile.channel.high_hz - 2 * OFF_RASTER_HZ
    )
    check_dc = live and inside and tile.low_hz < axis.centre_hz < tile.high_hz
    if check_dc and (dc := _dc_bump(look)):
        near.append(dc)
    own = _known_spurs(look, near)
    if not check_dc:
        own.update(_drift(near, axis))
    return [bump for bump in near if bump not in own], [bump for bump in near if bump in own]


def _known_spurs(look: Look, bumps: list[Bump]) -> set[Bump]:
    axis, calibration = look.spectrum.axis, look.setting.calibration
    own: set[Bump] = set()
    for spur in calibration.spurs if calibration else ():
        place_hz = axis.centre_hz + spur.frequency_hz - look.setting.frequency_hz
        there = _at(bumps, place_hz, max(_SPUR_REACH_HZ, 2 * axis.bin_hz))
        own.update(bump for bump in there if bump.power <= _SPUR_GROWTH * from_db(spur.level_dbfs))
    return own


def _at(bumps: list[Bump], frequency_hz: float, reach_hz: float) -> list[Bump]:
    return [bump for bump in bumps if abs(bump.frequency_hz - frequency_hz) + bump.width_hz / 4 <= reach_hz]


def _drift(bumps: list[Bump], axis: Axis) -> list[Bump]:
    """What is left of DC once its mean is gone: its wandering, and the foot of its flicker noise."""
    close = _at(bumps, axis.centre_hz, max(_DC_DRIFT_HZ, 2 * axis.bin_hz))
    power = sum(bump.power for bump in close)
    for bump in close:
        # Drift peaks on DC and hum lies on both sides, so one clean line to one side is a carrier.
        aside = abs(bump.frequency_hz - axis.centre_hz) > 4 * axis.bin_hz
        if aside and bump.is_line and bump.margin > 3 and bump.power > 0.8 * power:
            return []
    return close + [
        bump
        for bump in bumps
        if abs(bump.frequency_hz - axis.centre_hz) < bump.width_hz / 2 + 3 * _DC_DRIFT_HZ
        and bump.power < power
    ]


def _dc_bump(look: Look) -> Bump | None:
    axis, middle = look.spectrum.axis, look.spectrum.axis.size // 2
    noise = float(look.smooth[max(middle - _NOISE_BINS // 2, 0) : middle + _NOISE_BINS // 2].mean())
    margin = look.dc_power / (_STRONG_LINE * noise * axis.bin_hz)
    edges_hz = axis.centre_hz - axis.bin_hz / 2, axis.centre_hz + axis.bin_hz / 2
    return Bump(*edges_hz, look.dc_power, noise, margin, is_line=True) if margin > 1 else None


def mirror_power(look: Look, low_hz: float, high_hz: float) -> float:
    """The power whose image falls between two frequencies."""
    axis = look.spectrum.axis
    return look.spectrum.power(
        2 * axis.centre_hz - high_hz - axis.bin_hz, 2 * axis.centre_hz - low_hz + axis.bin_hz
    )


def _excess(look: Look, frequency_hz: float, width_hz: float) -> float | None:
    """The power over the noise at a known place: 0 if it could be chance, and None if it is out of view."""
    spectrum, axis = look.spectrum, look.spectrum.axis
    half_hz = width_hz / 2 + 1.5 * axis.bin_hz
    if abs(frequency_hz - axis.centre_hz) + half_hz > 0.49 * axis.rate_hz:
        return None
    cell = axis.between(frequency_hz - half_hz, frequency_hz + half_hz)
    count = cell.stop - cell.start
    reach = max(2 * count, _NOISE_BINS)
    noise = float(np.mean(look.smooth[max(cell.start - reach, 0) : cell.stop + reach]))
    level = float(spectrum.density[cell].mean())
    if abs(frequency_hz - axis.centre_hz) <= half_hz:
        level += look.dc_power / (count * axis.bin_hz)
    samples = max(int(spectrum.samples(count)), 1)
    significant = level * samples > noise * sum_threshold(0.01, samples)
    return (level - noise) * count * axis.bin_hz if significant else 0.0


class _Moving(NamedTuple):
    offset_hz: float
    """From the centre of any tuning."""
    reach_hz: float
    power: float


@dataclass
class Artefacts:
    """What second tunings have shown to move with the tuning, so that it need not be checked at every hop."""

    _known: list[_Moving] = field(default_factory=list)

    def explains(self, look: Look, bump: Bump) -> bool:
        axis = look.spectrum.axis
        chance = _STRONG_LINE * bump.noise_density * (bump.width_hz * axis.bin_hz) ** 0.5
        return any(
            abs(bump.frequency_hz - axis.centre_hz - offset_hz) <= reach_hz
            and bump.power <= _GROWTH * power + chance
            for offset_hz, reach_hz, power in self._known
        )

    def disproved(self, look: Look, bump: Bump, other: Look) -> bool:
        """Whether a second tuning shows that a bump is not on the air. Those that moved are remembered."""
        axis = look.spectrum.axis
        expected = bump.power * from_db((other.setting.gain_db or 0.0) - (look.setting.gain_db or 0.0))
        stayed = _excess(other, bump.frequency_hz, bump.width_hz)
        if stayed is None or stayed > _STAYED_SHARE * expected:
            return False
        offset_hz = bump.frequency_hz - axis.centre_hz
        is_dc = abs(offset_hz) < axis.bin_hz
        moved = _excess(other, other.spectrum.axis.centre_hz + offset_hz, bump.width_hz) or 0.0
        # DC needs no second sighting: it changes from one tuning to the next.
        if is_dc or moved > _MOVED_SHARE * expected:
            self._known.append(_Moving(offset_hz, bump.width_hz / 2 + 2 * axis.bin_hz, bump.power))
            return True
        is_image = mirror_power(look, bump.low_hz, bump.high_hz) > IMAGE_REJECTION * bump.power
        return is_image or bump.margin < _CHANCE_MARGIN
