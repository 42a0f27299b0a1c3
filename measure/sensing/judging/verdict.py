"""From what was seen of a channel to its state, its level and the sensitivity that was reached."""

import math
from collections.abc import Sequence

from measure.findings import ChannelFinding, FoundSignal
from measure.plans import Channel
from measure.sensing.detectors.bumps import MICROPHONE_HZ
from measure.sensing.detectors.pilot import PILOT_SHARE, pilot_hz
from measure.sensing.judging.naming.channel import name_signals
from measure.sensing.judging.naming.signals import PICTURE_OFFSET_HZ, TELEVISION
from measure.sensing.judging.parts import EDGE_HZ
from measure.sensing.judging.picture import Picture, Placed, stitch
from measure.sensing.looks.hops import Tile
from wscore.units import from_db, to_db

_NOISIEST_DB = 10.0
"""This far over the receiver's own noise, a flat level may as well be a signal."""
NOTABLE_LOSS_DB, _DEAF_DB = 6.0, 20.0
"""A gain that costs this much sensitivity is remarked on, and one that costs that much shows nothing."""
_ENERGY_ALLOWANCE_DB = 2.0
"""How far over the least step that counts a signal must lift the level, to be found nine times in ten."""
_AROUND_CARRIER_HZ = 150e3
_OVERLOADED = "the receiver was overloaded"


def judge(channel: Channel, placed: Sequence[Placed], unseen_reason: str) -> ChannelFinding:
    """`unseen_reason` is why some or all of the channel might not have been measured."""
    picture = stitch(channel, placed)
    if picture is None:
        reason = _shortfall(unseen_reason, 0.0, channel.width_hz) if placed else unseen_reason
        return ChannelFinding(channel, "unknown", reason=reason)
    signals = name_signals(picture)
    holes_hz = _holes_hz(channel, placed)
    seen_hz = channel.width_hz - sum(holes_hz)
    # A microphone that keeps inside the channel must not fit in a hole.
    widest_hz = min(EDGE_HZ, channel.width_hz / 20)
    whole = max(holes_hz) <= widest_hz and sum(holes_hz) <= 2 * widest_hz
    fills_it = any(signal.kind in (*TELEVISION, "wideband") for signal in signals)
    level = _level(placed, channel.width_hz if whole or fills_it else seen_hz, seen_hz)
    doubt = _doubt(picture, placed)
    if not whole and not doubt:
        doubt = _shortfall(unseen_reason, seen_hz, channel.width_hz)
    if doubt and not signals:
        return ChannelFinding(channel, "unknown", level, reason=doubt)
    found = tuple(FoundSignal(s.kind, s.frequency_hz, to_db(s.power), to_db(s.margin)) for s in signals)
    if picture.distortion_power:
        return ChannelFinding(channel, "occupied", level, found, reason=_OVERLOADED)
    if signals:
        # A narrow signal settles the state, but the neighbours' power depends on whether TV is there too.
        reason = "" if fills_it else doubt
    elif loss := _loss_of_gain(placed, NOTABLE_LOSS_DB):
        reason = loss
    else:
        reason = "a strong neighbour raises the noise at its edge" if picture.skirt.sum() > 1 else ""
    atsc_db = _atsc_sensitivity(picture, placed)
    return ChannelFinding(
        channel,
        "occupied" if signals else "vacant",
        level,
        found,
        tv_sensitivity=_tv_sensitivity(picture, placed, atsc_db),
        microphone_sensitivity=_microphone_sensitivity(picture, placed) if whole else None,
        atsc_sensitivity=atsc_db,
        reason=reason,
    )


def _holes_hz(channel: Channel, placed: Sequence[Placed]) -> list[float]:
    """The width of what lay in no passband: before each part, and after the last."""
    holes_hz, reached_hz = [], channel.low_hz
    for low_hz, high_hz in sorted((each.part.low_hz, each.part.high_hz) for each in placed):
        if high_hz > low_hz:
            holes_hz.append(max(low_hz - reached_hz, 0.0))
            reached_hz = max(reached_hz, high_hz)
    return [*holes_hz, channel.high_hz - reached_hz]


def _shortfall(unseen_reason: str, seen_hz: float, width_hz: float) -> str:
    # Rounding to the nearest would make a sliver 0, and nearly all the whole.
    step_hz = 10.0 ** math.floor(math.log10(width_hz / 20))
    if seen_hz < step_hz:
        return f"{unseen_reason}: only its edge was seen"
    return f"{unseen_reason}: {seen_hz // step_hz * step_hz / 1e6:g} of {width_hz / 1e6:g} MHz was measured"


def _level(placed: Sequence[Placed], width_hz: float, seen_hz: float) -> float | None:
    """The mean density over `width_hz`, and the bumps. Parts that overlap count once."""
    tiles = [each.part.tile for each in placed]
    density = sum(e.part.mean_density * from_db(e.offset_db) * e.part.tile.width_hz for e in placed)
    density /= sum(tile.width_hz for tile in tiles)

    def counts(frequency_hz: float, own: Tile) -> bool:
        """A part also sees a little beyond its tile, which counts where the next tile was skipped."""
        holders = [tile for tile in tiles if tile.low_hz <= frequency_hz < tile.high_hz]
        return own in holders if holders else own.channel.low_hz <= frequency_hz < own.channel.high_hz

    bumps = sum(
        bump.power * from_db(each.offset_db)
        for each in placed
        for bump in each.part.bumps
        if counts(bump.frequency_hz, each.part.tile)
    )
    seen_twice = max(sum(max(e.part.high_hz - e.part.low_hz, 0) for e in placed) / max(seen_hz, 1.0), 1.0)
    return to_db(power) if (power := density * width_hz + bumps / seen_twice) > 0 else None


def _doubt(picture: Picture, placed: Sequence[Placed]) -> str:
    """Why finding nothing does not show that nothing is there."""
    if picture.distortion_power:
        return _OVERLOADED
    if any(each.part.under_one_code for each in placed):
        return "the gain is too low for weak signals to reach the converter"
    if loss := _loss_of_gain(placed, _DEAF_DB):
        return loss
    if picture.skirt.mean() > 0.5:
        return "too noisy to call: a neighbour's skirts cover most of it"
    over_db = max(each.part.floor.over_own_noise_db or 0.0 for each in placed)
    if over_db > _NOISIEST_DB:
        return f"too noisy to call: {over_db:.0f} dB over the receiver's own noise"
    return ""


def _loss_of_gain(placed: Sequence[Placed], least_db: float) -> str:
    worst = max(placed, key=lambda each: each.lost_db)
    cause = "a strong signal cut the gain" if worst.backed_off else "the gain is too low"
    return f"{cause}: up to {worst.lost_db:.0f} dB of sensitivity is lost" if worst.lost_db > least_db else ""


def _energy_snr(picture: Picture) -> float:
    return from_db(picture.margin_db + _ENERGY_ALLOWANCE_DB) - 1


def _tv_sensitivity(picture: Picture, placed: Sequence[Placed], atsc_db: float | None) -> float:
    """For the hardest kind. OFDM shows anywhere in the channel, but a carrier only in its own place."""
    snr = min(_energy_snr(picture), *(each.part.heard.ofdm_snr for each in placed))
    ofdm = snr * picture.noise_density * picture.channel.width_hz
    # A picture carrier is found at least as far down as a microphone in its place.
    carrier_hz = picture.channel.low_hz + PICTURE_OFFSET_HZ
    around = picture.density_between(carrier_hz - _AROUND_CARRIER_HZ, carrier_hz + _AROUND_CARRIER_HZ)
    analog = _microphone_snr(picture, placed) * around * MICROPHONE_HZ
    return max(to_db(max(ofdm, analog)), -math.inf if atsc_db is None else atsc_db)


def _atsc_sensitivity(picture: Picture, placed: Sequence[Placed]) -> float | None:
    nominal_hz = pilot_hz(picture.channel)
    factors = [factor for each in placed if (factor := each.part.heard.atsc_power_per_density)]
    if nominal_hz is None or not factors:
        return None
    around = picture.density_between(nominal_hz - _AROUND_CARRIER_HZ, nominal_hz + _AROUND_CARRIER_HZ)
    density = around if around and not picture.raised.any() else picture.noise_density
    return to_db(max(max(factors) * density, picture.hidden_power(nominal_hz, is_line=True) / PILOT_SHARE))


def _microphone_snr(picture: Picture, placed: Sequence[Placed]) -> float:
    by_energy, snrs = _energy_snr(picture), [each.part.microphone_snrs for each in placed]
    return max((s.beside_neighbour if picture.beside_neighbour else s.in_the_open) or by_energy for s in snrs)


def _microphone_sensitivity(picture: Picture, placed: Sequence[Placed]) -> float:
    """At the worst place in the channel, for the hardest kind."""
    by_energy, snr = _energy_snr(picture), _microphone_snr(picture, placed)
    # On a skirt, a microphone must also lift its own stretch over the next one towards the neighbour.
    on_skirt = by_energy * float((picture.density - picture.noise_density)[picture.skirt].max(initial=0.0))
    return to_db((snr * float(picture.density.max()) + on_skirt) * MICROPHONE_HZ)
