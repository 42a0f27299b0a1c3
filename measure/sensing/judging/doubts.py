"""Deciding whether one look at a tile is enough, and settling it with a second where it is not."""

from dataclasses import dataclass

from measure.sensing.detectors.bumps import Bump, within
from measure.sensing.detectors.pilot import pilot_hz
from measure.sensing.judging.artefacts import IMAGE_REJECTION, Artefacts, candidates, mirror_power
from measure.sensing.judging.naming.channel import name_signals
from measure.sensing.judging.naming.signals import Signal
from measure.sensing.judging.parts import Part, make_part
from measure.sensing.judging.picture import Placed, stitch
from measure.sensing.looks.hops import Tile
from measure.sensing.looks.look import Look

_IMAGE_SLACK = 0.02
"""A mirror that leaves the channel by less than this share of the rate is the channel's own."""


@dataclass(frozen=True, eq=False)
class Reading:
    """What one look says of one tile."""

    look: Look
    part: Part
    signals: list[Signal]

    @property
    def may_be_image(self) -> bool:
        """Whether a wide signal here could be the image of another channel."""
        tile, centre_hz = self.part.tile, self.look.spectrum.axis.centre_hz
        slack_hz = _IMAGE_SLACK * self.look.spectrum.axis.rate_hz
        if tile.channel.low_hz - slack_hz < 2 * centre_hz - tile.high_hz and (
            2 * centre_hz - tile.low_hz < tile.channel.high_hz + slack_hz
        ):
            return False
        # The image of a narrow signal is known by its bumps.
        wide = self.part.raised.any() or any(not signal.bare for signal in self.signals)
        mirrored = mirror_power(self.look, tile.low_hz, tile.high_hz)
        return bool(wide) and any(mirrored > IMAGE_REJECTION * signal.power for signal in self.signals)

    @property
    def may_be_dc(self) -> bool:
        """Whether the pilot of a station could be the receiver's DC, as it can at about 1 MS/s."""
        axis, nominal_hz = self.look.spectrum.axis, pilot_hz(self.part.tile.channel)
        if nominal_hz is None or abs(axis.centre_hz - nominal_hz) > self.part.heard.tolerance_hz:
            return False
        return bool(within(self.part.bumps, axis.centre_hz, axis.bin_hz))

    @property
    def suspect_hz(self) -> float | None:
        """Where a second tuning should lean. None where none is needed."""
        if self.may_be_image:
            return self.part.tile.centre_hz
        if not self.part.bumps or not any(signal.bare or self.may_be_dc for signal in self.signals):
            return None
        centre_hz = self.look.spectrum.axis.centre_hz
        return max((bump.frequency_hz for bump in self.part.bumps), key=lambda hz: abs(hz - centre_hz))


class Examiner:
    def __init__(self, live: bool, trace_step_hz: float) -> None:
        self._live, self._step_hz = live, trace_step_hz
        self._artefacts = Artefacts()

    def read(self, look: Look, tile: Tile, other: Look | None = None) -> Reading:
        """A tile without the artefacts that are already known, or that `other` shows up."""
        bumps, artefacts = candidates(look, tile, self._live)
        kept: list[Bump] = []
        for bump in bumps:
            own = self._artefacts.explains(look, bump) or (
                other is not None and self._artefacts.disproved(look, bump, other)
            )
            (artefacts if own else kept).append(bump)
        part = make_part(look, tile, kept, artefacts, self._step_hz)
        picture = stitch(tile.channel, [Placed(part, 0.0)])
        return Reading(look, part, name_signals(picture) if picture else [])

    def settle(self, first: Reading, second: Look) -> Reading:
        """An image may have hidden a signal as well as faked one, so the look that is free of it is used."""
        tile = first.part.tile
        if first.may_be_image:
            return self.read(second, tile, first.look)
        return self.read(first.look, tile, second)
