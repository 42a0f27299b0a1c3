"""Gathering bumps into microphones and other narrow signals."""

import numpy as np

from measure.findings import SignalKind
from measure.sensing.detectors.bumps import MICROPHONE_HZ, Bump
from measure.sensing.judging.naming.signals import WIDEBAND_HZ, Signal
from measure.sensing.judging.picture import Picture

_WIDEST_MICROPHONE_HZ = 320e3
_GAP_IN_ONE_SIGNAL_HZ = 70e3
_BARE_CARRIER_MARGIN = 400.0
"""A carrier this far over its threshold would show the sidebands of even a silent microphone."""
_CARRIER_WANDER_HZ = 100.0
_SHARE_IN_CHANNEL = 0.1
_CLEAR_OF_SIGNAL_HZ, _UNDER_SIGNAL_HZ = 150e3, 400e3


def narrow_signals(picture: Picture, stretches: list[Bump]) -> list[Signal]:
    """In order of frequency. Each part is read alone, and a signal that two of them saw is kept once."""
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


def stands_out(picture: Picture, signal: Signal, worth_hz: float = 6 * MICROPHONE_HZ) -> bool:
    """Whether a narrow signal is more than the ripple, echoes and pilots of a wide one under it.

    Those have no more power than `worth_hz` of the wide signal.
    """
    hz, channel = signal.frequency_hz, picture.channel
    under = max(
        picture.density_between(hz - _UNDER_SIGNAL_HZ, hz + _UNDER_SIGNAL_HZ),
        picture.filled_between(channel.low_hz, hz - _CLEAR_OF_SIGNAL_HZ),
        picture.filled_between(hz + _CLEAR_OF_SIGNAL_HZ, channel.high_hz),
    )
    return signal.kind != "wideband" and signal.power > worth_hz * under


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
    """None where nearly all of the group lies in another channel."""
    hz, widths_hz, powers = np.array([(bump.frequency_hz, bump.width_hz, bump.power) for bump in group]).T
    # A window is wider than what it found, so only its middle half says which channel that is in.
    lows_hz, highs_hz = hz - widths_hz / 4, hz + widths_hz / 4
    inside_hz = np.minimum(highs_hz, picture.channel.high_hz) - np.maximum(lows_hz, picture.channel.low_hz)
    if np.average(np.clip(inside_hz / (highs_hz - lows_hz), 0, 1), weights=powers) < _SHARE_IN_CHANNEL:
        return None
    centre_hz = float(np.average(hz, weights=powers))
    # The width of a flat signal with the same variance.
    width_hz = float(np.sqrt(np.average(12 * (hz - centre_hz) ** 2 + widths_hz**2, weights=powers)))
    margin = max(bump.margin for bump in group)
    is_carrier = group[0].is_line and width_hz < 3 * widths_hz.min() + _CARRIER_WANDER_HZ
    kind: SignalKind = "microphone"
    if width_hz >= WIDEBAND_HZ:
        kind = "wideband"
    elif width_hz > _WIDEST_MICROPHONE_HZ or (is_carrier and margin > _BARE_CARRIER_MARGIN):
        kind = "narrowband"
    return Signal(kind, centre_hz, float(powers.sum()), margin, bare=True)
