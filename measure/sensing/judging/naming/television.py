"""Which kind of television is in a channel, if any."""

from measure.sensing.detectors.bumps import MICROPHONE_HZ, Bump, within
from measure.sensing.detectors.ofdm import OCCUPIED_SHARE
from measure.sensing.detectors.pilot import ATSC_BANDWIDTH_HZ, PILOT_SHARE, pilot_hz
from measure.sensing.judging.naming.signals import PICTURE_OFFSET_HZ, PILOT_TONE_HZ, SOUND_SPACINGS_HZ, Signal
from measure.sensing.judging.picture import Picture

_CARRIER_WIDTH_HZ = 500.0
"""A carrier that wanders, or that a gap has cut short, is a little wider than a line."""
_NEAREST_SIDEBAND_HZ = 1e3
_SIDEBAND_SHARE = 0.005
"""The sidebands of even a silent microphone hold twice this share of its power."""

_DATA_ABOVE_PILOT_HZ = (200e3, 1100e3)
_FLAT_WITHIN = 1.3

_SOUND_REACH_HZ = 50e3
_LINE_RATES_HZ = (4.5e6 / 286, 15625.0)
_LINE_RATE_ERROR_HZ = 40.0
_MARGIN_FOR_SIDEBANDS = 10.0
"""Sidebands lie 10 to 30 dB down, so a station with less margin than this is a bare carrier."""


def find_station(picture: Picture) -> Signal | None:
    """The best evidence wins: a carrier with what belongs to it, then a prefix, then a bare carrier."""
    atsc, analog = _atsc(picture), _analog_tv(picture)
    proven = [signal for signal in (analog, atsc) if signal and not signal.bare]
    ranked = (*proven, _ofdm(picture), atsc, analog)
    return next((signal for signal in ranked if signal and signal.power > picture.distortion_power), None)


def is_carrier_of(station: Signal, picture: Picture, frequency_hz: float) -> bool:
    """Whether a narrow signal lies where the station has its own pilot or picture carrier."""
    own_hz = {"atsc": pilot_hz(picture.channel), "analog-tv": picture.channel.low_hz + PICTURE_OFFSET_HZ}
    nominal_hz = own_hz.get(station.kind)
    return nominal_hz is not None and abs(frequency_hz - nominal_hz) <= picture.tolerance_hz


def _strongest_line(picture: Picture, nominal_hz: float) -> Bump | None:
    near = within(picture.all_bumps, nominal_hz, picture.tolerance_hz)
    lines = [bump for bump in near if bump.is_line or bump.width_hz < _CARRIER_WIDTH_HZ]
    return max(lines, key=lambda bump: bump.power, default=None)


def _alone(picture: Picture, carrier: Bump) -> bool:
    """Whether a carrier lacks the sidebands that would make it a microphone."""
    near = within(picture.all_bumps, carrier.frequency_hz, MICROPHONE_HZ / 2)
    others = [bump for bump in near if abs(bump.frequency_hz - carrier.frequency_hz) > _NEAREST_SIDEBAND_HZ]
    return sum(bump.power for bump in others) < _SIDEBAND_SHARE * carrier.power


def _atsc(picture: Picture) -> Signal | None:
    nominal_hz = pilot_hz(picture.channel)
    pilot = _strongest_line(picture, nominal_hz) if nominal_hz else None
    if pilot is None:
        return None
    power = pilot.power / PILOT_SHARE
    implied_density = power / ATSC_BANDWIDTH_HZ
    if _has_data(picture, pilot, implied_density):
        # Echoes can put the pilot in a notch or on a peak, so the level comes from the data.
        measured = _excess_density(picture) * ATSC_BANDWIDTH_HZ / (1 - PILOT_SHARE)
        return Signal(
            "atsc", picture.channel.centre_hz, measured if measured > power / 4 else power, pilot.margin
        )
    # A pilot passes without its data only if they would be too weak to show, as in uneven noise they may be.
    is_flat = picture.density.max() < _FLAT_WITHIN * picture.density.min()
    if implied_density > (0.7 if is_flat else 2.5) * pilot.noise_density or not _alone(picture, pilot):
        return None
    return Signal("atsc", picture.channel.centre_hz, power, pilot.margin, bare=True)


def _has_data(picture: Picture, pilot: Bump, implied_density: float) -> bool:
    """Whether the level above a pilot is up, and by about as much as the pilot implies."""
    low_hz, high_hz = (pilot.frequency_hz + offset_hz for offset_hz in _DATA_ABOVE_PILOT_HZ)
    above = picture.filled_between(low_hz, high_hz)
    # The data rise through the pilot to twice the density that they have under it. Echoes may tilt them, so
    # it is enough that they stand over the noise, or are broken into humps.
    rises = (
        above > 1.15 * pilot.noise_density
        or above > 2 * picture.noise_density
        or above > 1.5 * picture.density_between(low_hz, high_hz)
    )
    return rises and pilot.noise_density / 2 < implied_density < 6 * above


def _analog_tv(picture: Picture) -> Signal | None:
    carrier = _strongest_line(picture, picture.channel.low_hz + PICTURE_OFFSET_HZ)
    if carrier is None:
        return None
    near = within(picture.all_bumps, carrier.frequency_hz, MICROPHONE_HZ / 2)
    if any(bump.power > carrier.power for bump in near):
        return None
    if _has_picture_or_sound(picture, carrier):
        power = max(sum(bump.power for bump in part) for part in picture.bumps)
        return Signal("analog-tv", picture.channel.centre_hz, power, carrier.margin)
    if carrier.margin < _MARGIN_FOR_SIDEBANDS and _alone(picture, carrier) and not picture.raised.any():
        return Signal("analog-tv", picture.channel.centre_hz, carrier.power, carrier.margin, bare=True)
    return None


def _has_picture_or_sound(picture: Picture, carrier: Bump) -> bool:
    """Whether a carrier has sidebands at the line rate, or a sound carrier, and is no pilot of OFDM."""
    if picture.prefix is not None and carrier.power <= PILOT_TONE_HZ * carrier.noise_density:
        return False
    bumps, hz = picture.all_bumps, carrier.frequency_hz
    reach_hz = _LINE_RATE_ERROR_HZ + 1.5 * carrier.width_hz
    sidebands = max(
        sum(bool(within(bumps, hz + order * rate_hz, reach_hz)) for order in (-3, -2, -1, 1, 2, 3))
        for rate_hz in _LINE_RATES_HZ
    )
    sound = [b for spacing_hz in SOUND_SPACINGS_HZ for b in within(bumps, hz + spacing_hz, _SOUND_REACH_HZ)]
    return sidebands >= 2 or 0 < sum(bump.power for bump in sound) < 2 * carrier.power


def _ofdm(picture: Picture) -> Signal | None:
    if picture.prefix is None:
        return None
    by_prefix = picture.prefix.correlation * float(picture.density[~picture.skirt].mean())
    by_energy = _excess_density(picture)
    density = by_energy if by_energy > by_prefix / 2 else by_prefix
    power = density * picture.channel.width_hz * OCCUPIED_SHARE
    return Signal("ofdm", picture.channel.centre_hz, power, picture.prefix.margin)


def _excess_density(picture: Picture) -> float:
    """What a signal that fills the channel adds to the noise. Zero where it does not show over the noise."""
    filled = picture.filled_between(picture.channel.low_hz, picture.channel.high_hz)
    return filled - picture.noise_density if picture.raised.mean() > 0.5 else 0.0
