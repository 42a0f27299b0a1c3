"""The little that is kept of a look: what it showed of one tile, once the artefacts are set aside."""

from dataclasses import dataclass

import numpy as np

from measure.sensing.detectors.bumps import Bump, MicrophoneSnrs
from measure.sensing.looks.hops import Tile
from measure.sensing.looks.look import Heard, Look
from wscore.arrays import Bools, Floats

EDGE_HZ = 100e3
"""So near its edge, a channel's level may be its neighbour's, seen through a clock error."""
_NEIGHBOUR_HZ = 700e3
_SIDELOBE_BINS = 64
_DISTORTION_PER_CLIPPED = 0.3
"""Clipping turns about this share of the power into distortion, for each share of samples that clip."""


@dataclass(frozen=True)
class Floor:
    """The quiet level of one look, in dBFS per hertz."""

    frequency_hz: float
    gain_db: float | None
    level_db: float
    over_own_noise_db: float | None
    """How far that is over the noise of the receiver with its input terminated, where that is known."""


@dataclass(frozen=True, eq=False)
class Part:
    """Powers are relative to full scale, at the gain of the look."""

    tile: Tile
    low_hz: float
    high_hz: float
    """The ends of what lay in the passband."""
    floor: Floor
    dbm_at_full_scale: float | None
    mean_density: float
    """Without the bumps."""
    cells_hz: Floats
    cells_db: Floats
    cell_hz: float
    raised: Bools
    margin_db: float
    neighbours_db: tuple[float, float]
    """The highest level just below and just above the channel; minus infinity where that is out of view."""
    bumps: list[Bump]
    heard: Heard
    microphone_snrs: MicrophoneSnrs
    distortion_power: float
    """Zero unless the receiver was overloaded."""
    under_one_code: bool
    trace_start: int
    trace: Floats
    """Densities at multiples of the trace's step, from `trace_start` times the step."""


def floor_of(look: Look) -> Floor:
    calibration, level_db = look.setting.calibration, look.energy.quiet_db
    own_db = calibration.noise_dbfs_per_hz if calibration else None
    over_db = None if own_db is None else level_db - own_db
    return Floor(look.spectrum.axis.centre_hz, look.setting.gain_db, level_db, over_db)


def make_part(look: Look, tile: Tile, bumps: list[Bump], artefacts: list[Bump], step_hz: float) -> Part:
    axis, energy, setting, channel = look.spectrum.axis, look.energy, look.setting, tile.channel
    hz, levels_db = energy.cells.frequencies_hz, energy.cells.levels_db
    edge_hz = min(EDGE_HZ, channel.width_hz / 8)
    inner_hz = max(tile.low_hz, channel.low_hz + edge_hz), min(tile.high_hz, channel.high_hz - edge_hz)
    cells = (hz >= inner_hz[0]) & (hz < inner_hz[1])
    if not cells.any() and tile.width_hz == channel.width_hz:
        # A user's plan may have channels narrower than a cell.
        cells[np.abs(hz - tile.centre_hz).argmin()] = True
    inner = look.smooth[axis.between(*inner_hz)]
    below = (hz > channel.low_hz - _NEIGHBOUR_HZ) & (hz < channel.low_hz)
    above = (hz > channel.high_hz) & (hz < channel.high_hz + _NEIGHBOUR_HZ)
    below_db, above_db = (float(levels_db[side].max(initial=-np.inf)) for side in (below, above))
    distortion = look.power * setting.clipped_fraction * _DISTORTION_PER_CLIPPED
    trace_start, trace = _trace(look, tile, artefacts, step_hz)
    return Part(
        tile=tile,
        low_hz=max(tile.low_hz, energy.passband_hz[0]),
        high_hz=min(tile.high_hz, energy.passband_hz[1]),
        floor=floor_of(look),
        dbm_at_full_scale=setting.calibration.dbm_at_full_scale if setting.calibration else None,
        mean_density=float(inner.mean()) if len(inner) else 0.0,
        cells_hz=hz[cells],
        cells_db=levels_db[cells],
        cell_hz=energy.cells.width_hz,
        raised=energy.raised[cells],
        margin_db=energy.margin_db,
        neighbours_db=(below_db, above_db),
        bumps=bumps,
        heard=look.heard[tile],
        microphone_snrs=look.microphone_snrs,
        distortion_power=distortion if setting.overload else 0.0,
        under_one_code=look.under_one_code,
        trace_start=trace_start,
        trace=trace,
    )


def _trace(look: Look, tile: Tile, artefacts: list[Bump], step_hz: float) -> tuple[int, Floats]:
    """The mean density around each step in the tile, with the receiver's artefacts painted out."""
    axis = look.spectrum.axis
    first, stop = (int(np.ceil(hz / step_hz)) for hz in (tile.low_hz, tile.high_hz))
    edges_hz = (np.arange(first, stop + 1) - 0.5) * step_hz
    edges = np.clip(np.rint((edges_hz - axis.hz(0)) / axis.bin_hz), 0, axis.size - 1).astype(np.intp)
    density = look.spectrum.density.copy() if artefacts else look.spectrum.density
    for bump in artefacts:
        reach_hz = bump.width_hz + _SIDELOBE_BINS * axis.bin_hz
        around = axis.between(bump.low_hz - reach_hz, bump.high_hz + reach_hz)
        density[around] = look.smooth[around]
    # Where a step holds no bin, reduceat gives the next one.
    return first, np.add.reduceat(density, edges)[:-1] / np.maximum(np.diff(edges), 1)
