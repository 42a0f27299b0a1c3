"""From carriers, prefixes and raised cells to the signals that they belong to."""

from dataclasses import dataclass

import numpy as np

from measure.sensing.detectors.bumps import Bump, runs_of, within
from measure.sensing.detectors.ofdm import OCCUPIED_SHARE
from measure.sensing.detectors.pilot import ATSC_BANDWIDTH_HZ, PILOT_SHARE, pilot_hz
from measure.sensing.judging.picture import Picture
from measure.sensing.report import SignalKind
from wscore.units import from_db

TELEVISION = ("atsc", "ofdm", "analog-tv")
_PICTURE_OFFSET_HZ = 1.25e6
_SOUND_SPACINGS_HZ = (4.5e6, 5.5e6, 6.0e6, 6.5e6)
_LINE_RATES_HZ = (4.5e6 / 286, 15625.0)
MICROPHONE_HZ = 200e3
_WIDEST_MICROPHONE_HZ = 320e3
_WIDEBAND_HZ = 1e6
_GAP_IN_ONE_SIGNAL_HZ = 70e3
_BARE_CARRIER_MARGIN = 400.0
"""A carrier this far over its threshold would show the sidebands of even a silent microphone."""
_SHARE_IN_CHANNEL = 0.1
_PILOT_TONE_HZ = 30e3
"""A continual pilot of OFDM has less power than this much of its signal."""
_FEWEST_TEETH = 7


@dataclass(frozen=True)
class Signal:
    kind: SignalKind
    frequency_hz: float
    power: float
    margin: float
    bare: bool = False
    """Whether it rests on narrow bumps alone, as a spur of the receiver's would."""


def name_signals(picture: Picture) -> list[Signal]:
    """Television or other wideband energy first, then the narrow signals in order of frequency."""
    bumps = [bump for part in picture.bumps for bump in part]
    atsc = _atsc(picture, bumps)
    analog = _analog_tv(picture, bumps)
    ranked = [signal for signal in (analog, atsc) if signal and not signal.bare]
    ranked += filter(None, (_ofdm(picture), atsc, analog))
    ranked = [signal for signal in ranked if signal.power > picture.distortion_power]
    stretches = _raised_stretches(picture)
    wide = [stretch for stretch in stretches if _is_wide(picture, stretch)]
    if ranked:
        broad, narrow = ranked[:1], _beside_television(picture, ranked[0])
    elif wide:
        power = sum(stretch.power for stretch in wide)
        centre_hz = sum(stretch.frequency_hz * stretch.power for stretch in wide) / power
        broad = [Signal("wideband", centre_hz, power, max(stretch.margin for stretch in wide))]
        narrow = [signal for signal in _narrow(picture, []) if _stands_out(picture, signal)]
    else:
        broad, narrow = _with_combs_joined(picture, _narrow(picture, stretches))
    return [signal for signal in broad + narrow if signal.power > picture.distortion_power]


def _strongest_line(bumps: list[Bump], nominal_hz: float, tolerance_hz: float) -> Bump | None:
    # A carrier that wanders, or that a gap has cut short, is a little wider than a line.
    near = [bump for bump in within(bumps, nominal_hz, tolerance_hz) if bump.is_line or bump.width_hz < 500]
    return max(near, key=lambda bump: bump.power, default=None)


def _alone(carrier: Bump, bumps: list[Bump]) -> bool:
    """Whether a carrier lacks the sidebands that would make it a microphone."""
    others = [
        b
        for b in within(bumps, carrier.frequency_hz, 100e3)
        if abs(b.frequency_hz - carrier.frequency_hz) > 1e3
    ]
    return sum(bump.power for bump in others) < 0.005 * carrier.power


def _atsc(picture: Picture, bumps: list[Bump]) -> Signal | None:
    nominal_hz = pilot_hz(picture.channel)
    pilot = _strongest_line(bumps, nominal_hz, picture.tolerance_hz) if nominal_hz else None
    if pilot is None:
        return None
    power = pilot.power / PILOT_SHARE
    implied = power / ATSC_BANDWIDTH_HZ
    above_hz = pilot.frequency_hz + 200e3, pilot.frequency_hz + 1100e3
    beside = picture.filled_between(*above_hz)
    # The data rise through the pilot to twice the density that they have under it, unless echoes tilt them.
    rises = beside > min(
        1.15 * pilot.noise_density, 2 * picture.noise_density, 1.5 * picture.density_between(*above_hz)
    )
    has_data = rises and pilot.noise_density / 2 < implied < 6 * beside
    if has_data:
        # Echoes can put the pilot in a notch or on a peak, so the level comes from the data.
        measured = _excess_density(picture) * ATSC_BANDWIDTH_HZ / (1 - PILOT_SHARE)
        power = measured if measured > power / 4 else power
    else:
        is_flat = picture.density.max() < 1.3 * picture.density.min()
        if implied > (0.7 if is_flat else 2.5) * pilot.noise_density or not _alone(pilot, bumps):
            return None
    return Signal("atsc", picture.channel.centre_hz, power, pilot.margin, bare=not has_data)


def _analog_tv(picture: Picture, bumps: list[Bump]) -> Signal | None:
    carrier = _strongest_line(bumps, picture.channel.low_hz + _PICTURE_OFFSET_HZ, picture.tolerance_hz)
    if carrier is None or any(
        bump.power > carrier.power for bump in within(bumps, carrier.frequency_hz, 1e5)
    ):
        return None
    hz, reach_hz = carrier.frequency_hz, 40 + 1.5 * carrier.width_hz
    sidebands = max(
        sum(bool(within(bumps, hz + order * rate_hz, reach_hz)) for order in (-3, -2, -1, 1, 2, 3))
        for rate_hz in _LINE_RATES_HZ
    )
    sound = [bump for spacing_hz in _SOUND_SPACINGS_HZ for bump in within(bumps, hz + spacing_hz, 50e3)]
    dominant = carrier.power > _PILOT_TONE_HZ * carrier.noise_density or picture.prefix is None
    proven = dominant and (sidebands >= 2 or 0 < sum(bump.power for bump in sound) < 2 * carrier.power)
    # Sidebands lie 10 to 30 dB down, so a weak station is a bare carrier.
    if not proven and not (carrier.margin < 10 and _alone(carrier, bumps) and not picture.raised.any()):
        return None
    power = max(sum(bump.power for bump in part) for part in picture.bumps) if proven else carrier.power
    return Signal("analog-tv", picture.channel.centre_hz, power, carrier.margin, bare=not proven)


def _ofdm(picture: Picture) -> Signal | None:
    if picture.prefix is None:
        return None
    by_prefix = picture.prefix.correlation * float(picture.density[~picture.skirt].mean())
    by_energy = _excess_density(picture)
    power = (
        (by_energy if by_energy > by_prefix / 2 else by_prefix) * picture.channel.width_hz * OCCUPIED_SHARE
    )
    return Signal("ofdm", picture.channel.centre_hz, power, picture.prefix.margin)


def _raised_stretches(picture: Picture) -> list[Bump]:
    stretches = []
    for run in runs_of(picture.raised):
        hz, density, half_hz = picture.cells_hz[run], picture.density[run], picture.cell_hz / 2
        power = float(np.sum(density - picture.noise_density)) * picture.cell_hz
        margin = float(density.max() / picture.noise_density - 1) / (from_db(picture.margin_db) - 1)
        if power > 0:
            edges_hz = float(hz[0]) - half_hz, float(hz[-1]) + half_hz
            stretches.append(Bump(*edges_hz, power, picture.noise_density, max(margin, 1.0)))
    return stretches


def _is_wide(picture: Picture, stretch: Bump) -> bool:
    """A short stretch is wide too if it is the end of something that goes on in the next channel."""
    level = picture.density_between(stretch.low_hz, stretch.high_hz)
    below, above = picture.neighbours
    return (
        stretch.width_hz >= _WIDEBAND_HZ
        or (stretch.low_hz < picture.cells_hz[0] and below > level / 2)
        or (stretch.high_hz > picture.cells_hz[-1] and above > level / 2)
    )


def _with_combs_joined(picture: Picture, narrow: list[Signal]) -> tuple[list[Signal], list[Signal]]:
    """Many faint carriers are the pilots of one wide signal, which fills the view or follows another plan."""
    bumps = [bump for part in picture.bumps for bump in part]
    teeth = sorted(
        (bump for bump in bumps if bump.is_line and bump.power < _PILOT_TONE_HZ * bump.noise_density),
        key=lambda bump: bump.frequency_hz,
    )
    # A microphone has faint lines too, but together they are more than a pilot.
    strong = [
        signal
        for signal in narrow
        if signal.kind == "microphone" and _stands_out(picture, signal, _PILOT_TONE_HZ)
    ]
    places = {round(tooth.frequency_hz / MICROPHONE_HZ) for tooth in teeth}
    places -= {round(s.frequency_hz / MICROPHONE_HZ) + beside for s in strong for beside in (-1, 0, 1)}
    if len(places) < _FEWEST_TEETH:
        return [], narrow
    low_hz, high_hz = teeth[0].frequency_hz, teeth[-1].frequency_hz
    power = picture.density_between(low_hz, high_hz) * (high_hz - low_hz)
    comb = Signal("wideband", (low_hz + high_hz) / 2, power, max(tooth.margin for tooth in teeth), bare=True)
    return [comb], strong


def _stands_out(picture: Picture, signal: Signal, worth_hz: float = 6 * MICROPHONE_HZ) -> bool:
    """Whether a narrow signal is more than the ripple, echoes and pilots of a wide one under it."""
    hz, channel = signal.frequency_hz, picture.channel
    sides = (
        picture.filled_between(channel.low_hz, hz - 150e3),
        picture.filled_between(hz + 150e3, channel.high_hz),
    )
    under = max(picture.density_between(hz - 400e3, hz + 400e3), *sides)
    return signal.kind != "wideband" and signal.power > worth_hz * under


def _excess_density(picture: Picture) -> float:
    """What a signal that fills the channel adds to the noise. Zero where it does not show over the noise."""
    filled = picture.filled_between(picture.channel.low_hz, picture.channel.high_hz)
    return filled - picture.noise_density if picture.raised.mean() > 0.5 else 0.0


def _beside_television(picture: Picture, station: Signal) -> list[Signal]:
    if station.kind == "analog-tv" and not station.bare:
        return []
    own_hz = (
        picture.channel.low_hz + _PICTURE_OFFSET_HZ
        if station.kind == "analog-tv"
        else pilot_hz(picture.channel)
    )
    return [
        signal
        for signal in _narrow(picture, [])
        if (station.bare or _stands_out(picture, signal))
        and (station.kind == "ofdm" or abs(signal.frequency_hz - (own_hz or 0.0)) > picture.tolerance_hz)
    ]


def _narrow(picture: Picture, stretches: list[Bump]) -> list[Signal]:
    """Each part is read alone, and a signal that two of them saw is kept once."""
    found = [
        signal
        for bumps in picture.bumps
        for group in _groups(bumps + stretches)
        if (signal := _narrow_signal(picture, group))
    ]
    kept: list[Signal] = []
    for signal in sorted(found, key=lambda signal: -signal.power):
        if all(abs(signal.frequency_hz - other.frequency_hz) > MICROPHONE_HZ / 2 for other in kept):
            kept.append(signal)
    return sorted(kept, key=lambda signal: signal.frequency_hz)


def _groups(bumps: list[Bump]) -> list[list[Bump]]:
    groups: list[list[Bump]] = []
    end_hz = -np.inf
    for bump in sorted(bumps, key=lambda bump: bump.low_hz):
        if bump.low_hz > end_hz + _GAP_IN_ONE_SIGNAL_HZ:
            groups.append([])
        groups[-1].append(bump)
        end_hz = max(end_hz, bump.high_hz)
    return groups


def _narrow_signal(picture: Picture, group: list[Bump]) -> Signal | None:
    hz, widths_hz, powers = np.array([(bump.frequency_hz, bump.width_hz, bump.power) for bump in group]).T
    # A window is wider than what it found, so only its middle half says which channel that is in.
    lows, highs = hz - widths_hz / 4, hz + widths_hz / 4
    inside = (np.minimum(highs, picture.channel.high_hz) - np.maximum(lows, picture.channel.low_hz)) / (
        highs - lows
    )
    if np.average(np.clip(inside, 0, 1), weights=powers) < _SHARE_IN_CHANNEL:
        return None
    centre_hz = float(np.average(hz, weights=powers))
    width_hz = float(np.sqrt(np.average(12 * (hz - centre_hz) ** 2 + widths_hz**2, weights=powers)))
    margin = max(bump.margin for bump in group)
    unmodulated = width_hz < 3 * widths_hz.min() + 100 and group[0].is_line and margin > _BARE_CARRIER_MARGIN
    kind: SignalKind = "narrowband" if unmodulated or width_hz > _WIDEST_MICROPHONE_HZ else "microphone"
    kind = "wideband" if width_hz >= _WIDEBAND_HZ else kind
    return Signal(kind, centre_hz, float(powers.sum()), margin, bare=True)
