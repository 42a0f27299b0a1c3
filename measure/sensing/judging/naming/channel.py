"""All the signals in a channel: the one that fills it, if any, and the narrow ones that stand out of it."""

import numpy as np

from measure.sensing.detectors.bumps import MICROPHONE_HZ, Bump
from measure.sensing.judging.naming.narrow import narrow_signals, stands_out
from measure.sensing.judging.naming.signals import PILOT_TONE_HZ, WIDEBAND_HZ, Signal
from measure.sensing.judging.naming.television import find_station, is_carrier_of
from measure.sensing.judging.picture import Picture
from wscore.arrays import Bools
from wscore.units import from_db

_FEWEST_TEETH = 7


def name_signals(picture: Picture) -> list[Signal]:
    """Television or other wideband energy first, then the narrow signals in order of frequency."""
    stretches = _raised_stretches(picture)
    if station := find_station(picture):
        signals = [station, *_beside_television(picture, station)]
    elif wide := [stretch for stretch in stretches if _is_wide(picture, stretch)]:
        power = sum(stretch.power for stretch in wide)
        centre_hz = sum(stretch.frequency_hz * stretch.power for stretch in wide) / power
        signals = [Signal("wideband", centre_hz, power, max(stretch.margin for stretch in wide))]
        signals += [signal for signal in narrow_signals(picture, []) if stands_out(picture, signal)]
    else:
        signals = _with_combs_joined(picture, narrow_signals(picture, stretches))
    return [signal for signal in signals if signal.power > picture.distortion_power]


def _beside_television(picture: Picture, station: Signal) -> list[Signal]:
    if station.kind == "analog-tv" and not station.bare:
        # Its own carriers and sidebands lie all over the channel.
        return []
    return [
        signal
        for signal in narrow_signals(picture, [])
        if (station.bare or stands_out(picture, signal))
        and not is_carrier_of(station, picture, signal.frequency_hz)
    ]


def _raised_stretches(picture: Picture) -> list[Bump]:
    stretches = []
    for run in _runs_of(picture.raised):
        hz, density, half_hz = picture.cells_hz[run], picture.density[run], picture.cell_hz / 2
        power = float(np.sum(density - picture.noise_density)) * picture.cell_hz
        margin = float(density.max() / picture.noise_density - 1) / (from_db(picture.margin_db) - 1)
        if power > 0:
            edges_hz = float(hz[0]) - half_hz, float(hz[-1]) + half_hz
            stretches.append(Bump(*edges_hz, power, picture.noise_density, max(margin, 1.0)))
    return stretches


def _runs_of(mask: Bools) -> list[slice]:
    """The stretches over which a mask is true."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return [slice(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True)]


def _is_wide(picture: Picture, stretch: Bump) -> bool:
    """A short stretch is wide too if it is the end of something that goes on in the next channel."""
    level = picture.density_between(stretch.low_hz, stretch.high_hz)
    below, above = picture.neighbours
    return (
        stretch.width_hz >= WIDEBAND_HZ
        or (stretch.low_hz < picture.cells_hz[0] and below > level / 2)
        or (stretch.high_hz > picture.cells_hz[-1] and above > level / 2)
    )


def _with_combs_joined(picture: Picture, narrow: list[Signal]) -> list[Signal]:
    """Many faint carriers are the pilots of one wide signal, which fills the view or follows another plan."""
    teeth = sorted(
        (
            bump
            for bump in picture.all_bumps
            if bump.is_line and bump.power < PILOT_TONE_HZ * bump.noise_density
        ),
        key=lambda bump: bump.frequency_hz,
    )
    # A microphone has faint lines too, but together they are more than a pilot.
    strong = [s for s in narrow if s.kind == "microphone" and stands_out(picture, s, PILOT_TONE_HZ)]
    places = {round(tooth.frequency_hz / MICROPHONE_HZ) for tooth in teeth}
    places -= {round(s.frequency_hz / MICROPHONE_HZ) + beside for s in strong for beside in (-1, 0, 1)}
    if len(places) < _FEWEST_TEETH:
        return narrow
    low_hz, high_hz = teeth[0].frequency_hz, teeth[-1].frequency_hz
    power = picture.density_between(low_hz, high_hz) * (high_hz - low_hz)
    comb = Signal("wideband", (low_hz + high_hz) / 2, power, max(tooth.margin for tooth in teeth), bare=True)
    return [comb, *strong]
