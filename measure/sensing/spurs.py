"""Telling the receiver's own carriers and images from signals on the air.

| The receiver's own | Known by |
|---|---|
| Clock harmonics, USB's clock, and the spurs in its profile | Their frequency in its own time base |
| DC, and spurs that move with the tuning | A second tuning |
| Images | A much stronger signal at the mirror frequency, and a second tuning |

A detection is set aside only when one of these explains it. Any other counts as a signal.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from measure.dsp.cfar import known_noise_threshold
from measure.dsp.periodogram import FrequencyAxis
from measure.sensing.analysis import HopAnalysis
from measure.sensing.detectors.narrowband import (
    NEAREST_SIDEBAND_HZ,
    SIDEBAND_SHARE,
    NarrowbandDetection,
    sideband_power,
)
from measure.sensing.hops import OFF_RASTER_HZ, ChannelSegment
from measure.tv import MICROPHONE_HZ, atsc_pilot_hz
from radio.info import DONGLE_CLOCK_HZ, DONGLE_MAX_RATE_HZ
from radio.interface import Radio
from wscore.units import from_db

MIN_IMAGE_REJECTION = 100.0
"""The worst that a receiver is taken to have: 20 dB."""
_BESIDE_SEGMENT_HZ = 150e3
"""A microphone that is centred this near a segment may reach into it."""

_R828D_CLOCK_HZ = 16e6
"""That tuner has a crystal of its own in most dongles."""
_USB_CLOCK_HZ, _USB_CLOCK_ERROR = 480e6, 150e-6
"""The computer's USB clock has another crystal, so the errors of both move it."""
_SPUR_REACH_HZ = 2e3
"""The tuner's synthesiser has steps of some hundred hertz, so a spur is not exactly at its nominal place."""
_MAX_CLOCK_SPUR_SNR = from_db(18.0)
"""In 200 kHz. A stronger carrier on a clock harmonic is a signal."""
_SPUR_GROWTH = 4.0
"""Spurs vary in level. A carrier over this many times what the profile holds is a signal."""

_SPEECH_HZ = 10e3
"""The sidebands of quiet speech lie within this of the carrier."""
_NOISE_RIPPLE = 1.1
"""Passband ripple can put the noise beside a carrier this many times over its mean across 400 kHz."""
_MAX_LEAKAGE = ((4, 0.15), (24, 0.004))
"""Beyond this many bins, a steady carrier has under a third of this share of its power."""

_DC_DRIFT_HZ = 1e3
_DC_CORE_HZ, _MAX_FLICKER_SNR = 100.0, from_db(2.0)
"""Further than this from DC, its drift and flicker noise have less than this SNR in 200 kHz."""
_NOISE_BINS = 128
_STRONG_LINE = 30.0
"""In noise powers per bin. Noise alone exceeds it with a probability of e^-30."""
_NOISE_MARGIN = 1.3
"""A detection with less margin that is gone at the second tuning was noise. A stronger one was a signal."""
_MAX_RIPPLE = 0.5
"""A wide detection that raises the noise by less than this share, and is then gone, was passband ripple."""
_STAYED_SHARE, _MOVED_SHARE = 1 / 4, 1 / 8
"""How much of a detection must show at the second tuning, at its frequency or its offset, to be the same."""
_MOVING_GROWTH = 2.0
"""A moving spur that has grown by more than this ratio is checked again, because a signal may lie on it."""


@dataclass
class SortedDetections:
    """The narrowband detections in and beside one channel segment, by their origin."""

    signals: list[NarrowbandDetection] = field(default_factory=list)
    """All that may be on the air."""
    fixed_spurs: list[NarrowbandDetection] = field(default_factory=list)
    """One carrier for each."""
    other_own: list[NarrowbandDetection] = field(default_factory=list)
    """DC, moving spurs, images, and the skirts of fixed spurs."""


class _MovingSpur(NamedTuple):
    offset_hz: float
    """From the centre of any tuning."""
    reach_hz: float
    power: float


class SpurCheck:
    """Sorts a sweep's detections. It remembers the spurs that moved, so each needs only one second tuning."""

    def __init__(self, radio: Radio) -> None:
        # Only dongles stop at so low a rate, and a recording at such a rate most likely came from one.
        is_dongle = max(high_hz for _, high_hz in radio.receiver.sample_rate_ranges_hz) <= DONGLE_MAX_RATE_HZ
        # Half the crystal's frequency gives its harmonics and those of the dividers behind it.
        self._clocks_hz = [DONGLE_CLOCK_HZ / 2] if is_dongle else []
        if "R828D" in radio.info.model:
            self._clocks_hz.append(_R828D_CLOCK_HZ)
        self._live = radio.info.live
        self._moving: list[_MovingSpur] = []

    def sort(
        self, hop: HopAnalysis, segment: ChannelSegment, other: HopAnalysis | None = None
    ) -> SortedDetections:
        """Sort a segment's detections, using the `other` tuning of that segment if there is one."""
        axis = hop.spectrum.axis
        low_hz, high_hz = segment.low_hz - _BESIDE_SEGMENT_HZ, segment.high_hz + _BESIDE_SEGMENT_HZ
        near = [each for each in hop.narrowband if low_hz < each.frequency_hz < high_hz]
        near += hop.tv[segment].pilots
        # No carrier belongs on the boundary between two channels.
        channel, border_hz = segment.channel, 2 * OFF_RASTER_HZ
        in_channel = channel.low_hz + border_hz < axis.centre_hz < channel.high_hz - border_hz
        test_dc = self._live and in_channel and segment.low_hz < axis.centre_hz < segment.high_hz
        dc = _dc_detection(hop) if low_hz < axis.centre_hz < high_hz else None
        own = set() if test_dc or not near else set(_dc_remainder(hop, near))
        if dc and test_dc:
            near.append(dc)
        elif dc and (
            sidebands := sideband_power([d for d in near if d not in own], axis.centre_hz, axis.bin_hz)
        ):
            # The carrier of a microphone that lies exactly on DC was subtracted with it.
            near.append(replace(dc, power=min(dc.power, sidebands / SIDEBAND_SHARE)))

        result = SortedDetections()
        for carrier, skirts in self._fixed_spurs(hop, segment, near):
            if carrier not in result.fixed_spurs:
                result.fixed_spurs.append(carrier)
            own.update(skirts)
        for detection in near:
            if detection in result.fixed_spurs:
                continue
            is_own = (
                detection in own
                or (self._moved_before(axis, detection) and not _is_modulated(hop, detection, near))
                or (other is not None and self._is_gone(hop, detection, other))
            )
            (result.other_own if is_own else result.signals).append(detection)
        return result

    def _fixed_spurs(
        self, hop: HopAnalysis, segment: ChannelSegment, detections: list[NarrowbandDetection]
    ) -> Iterator[tuple[NarrowbandDetection, list[NarrowbandDetection]]]:
        """Yield each unmodulated carrier that is where a spur belongs and not too strong, with its skirts."""
        axis, capture, pilot_hz = hop.spectrum.axis, hop.raw.capture, atsc_pilot_hz(segment.channel)
        for nominal_hz, reach_hz, level_dbfs in self._expected_spurs(hop):
            # The axis is corrected for a known clock error, and the receiver's own frequencies are not.
            at_hz = (
                axis.centre_hz + (nominal_hz - capture.frequency_hz) * axis.rate_hz / capture.sample_rate_hz
            )
            near = _near(detections, at_hz, max(reach_hz, 2 * axis.bin_hz))
            lines = [each for each in near if each.is_line or each.width_hz < _SPUR_REACH_HZ]
            if not lines:
                continue
            carrier = max(lines, key=lambda line: line.power)
            if level_dbfs is not None:
                max_power = _SPUR_GROWTH * from_db(level_dbfs)
            elif pilot_hz is not None and abs(carrier.frequency_hz - pilot_hz) <= hop.raw.tolerance_hz:
                continue
            else:
                max_power = _MAX_CLOCK_SPUR_SNR * carrier.noise_density * MICROPHONE_HZ
            if carrier.power <= max_power and not _is_modulated(hop, carrier, detections):
                close = _near(detections, carrier.frequency_hz, max(NEAREST_SIDEBAND_HZ, 2 * axis.bin_hz))
                yield carrier, [each for each in close if each.power < carrier.power / 10]

    def _expected_spurs(self, hop: HopAnalysis) -> Iterator[tuple[float, float, float | None]]:
        """Yield each spur's frequency in the receiver's time base, its uncertainty, and any known dBFS."""
        capture = hop.raw.capture
        measured = capture.calibration.spurs if capture.calibration else ()
        yield from ((spur.frequency_hz, _SPUR_REACH_HZ, spur.level_dbfs) for spur in measured)
        low_hz, high_hz = (capture.frequency_hz + side * capture.sample_rate_hz / 2 for side in (-1, 1))
        harmonics_hz = {
            harmonic * clock_hz
            for clock_hz in self._clocks_hz
            for harmonic in range(math.ceil(low_hz / clock_hz), math.floor(high_hz / clock_hz) + 1)
        }
        clocks = [(hz, _SPUR_REACH_HZ) for hz in sorted(harmonics_hz)]
        if low_hz < _USB_CLOCK_HZ < high_hz:
            clocks.append((_USB_CLOCK_HZ, _USB_CLOCK_ERROR * _USB_CLOCK_HZ))
        for clock_hz, reach_hz in clocks:
            # Where a profile has measured the spur, its level is the limit.
            if all(abs(spur.frequency_hz - clock_hz) > reach_hz for spur in measured):
                yield clock_hz, reach_hz, None

    def _moved_before(self, axis: FrequencyAxis, detection: NarrowbandDetection) -> bool:
        """Return whether a detection has the offset and the level of a spur that moves with the tuning."""
        scatter = _STRONG_LINE * detection.noise_density * (detection.width_hz * axis.bin_hz) ** 0.5
        return any(
            abs(detection.frequency_hz - axis.centre_hz - offset_hz) <= reach_hz
            and detection.power <= _MOVING_GROWTH * power + scatter
            for offset_hz, reach_hz, power in self._moving
        )

    def _is_gone(self, hop: HopAnalysis, detection: NarrowbandDetection, other: HopAnalysis) -> bool:
        """Return whether a second tuning shows that a detection is not on the air. Note it if it moved."""
        axis, width_hz = hop.spectrum.axis, detection.width_hz
        gain_db = (other.raw.capture.gain_db or 0.0) - (hop.raw.capture.gain_db or 0.0)
        expected = detection.power * from_db(gain_db)
        stayed = _excess_power(other, detection.frequency_hz, width_hz)
        if stayed is None or stayed > _STAYED_SHARE * expected:
            return False
        offset_hz = detection.frequency_hz - axis.centre_hz
        moved = _excess_power(other, other.spectrum.axis.centre_hz + offset_hz, width_hz) or 0.0
        # DC changes from one tuning to the next, so it need not show again.
        if abs(offset_hz) < axis.bin_hz or moved > _MOVED_SHARE * expected:
            self._moving.append(_MovingSpur(offset_hz, width_hz / 2 + 2 * axis.bin_hz, detection.power))
            return True
        is_image = (
            mirror_power(hop, detection.low_hz, detection.high_hz) > MIN_IMAGE_REJECTION * detection.power
        )
        is_ripple = detection.power < _MAX_RIPPLE * detection.noise_density * width_hz
        return is_image or is_ripple or detection.margin < _NOISE_MARGIN


def mirror_power(hop: HopAnalysis, low_hz: float, high_hz: float) -> float:
    """Return the power whose image, mirrored about the tuning, falls between two frequencies."""
    axis = hop.spectrum.axis
    return hop.spectrum.power(
        2 * axis.centre_hz - high_hz - axis.bin_hz, 2 * axis.centre_hz - low_hz + axis.bin_hz
    )


def _is_modulated(
    hop: HopAnalysis, carrier: NarrowbandDetection, detections: list[NarrowbandDetection]
) -> bool:
    """Return whether a line has the sidebands of a microphone, where a spur would have none.

    A pilot tone gives pairs of lines, which count even if a spur is nine tenths of the carrier. Quiet speech
    gives no lines, so the power on each side is also summed, and compared with the window's own leakage.
    """
    if not carrier.is_line:
        return False
    if (
        sideband_power(detections, carrier.frequency_hz, hop.spectrum.axis.bin_hz)
        > SIDEBAND_SHARE * carrier.power / 10
    ):
        return True
    return any(
        _speech_sideband_power(hop, carrier.frequency_hz, bins) > share * carrier.power
        for bins, share in _MAX_LEAKAGE
    )


def _speech_sideband_power(hop: HopAnalysis, frequency_hz: float, from_bins: int) -> float:
    """Return twice the lesser of the powers on the two sides of a frequency, from `from_bins` out to 10 kHz.

    The noise is subtracted, with an allowance for four standard deviations of it and for ripple.
    """
    spectrum, axis = hop.spectrum, hop.spectrum.axis
    middle, count = axis.index(frequency_hz), round(_SPEECH_HZ / axis.bin_hz) - from_bins
    reference = hop.background[axis.between(frequency_hz - MICROPHONE_HZ, frequency_hz + MICROPHONE_HZ)]
    if count < 1 or not from_bins + count <= middle < axis.size - from_bins - count:
        return 0.0
    noise = float(reference.mean()) * (_NOISE_RIPPLE + 4 / math.sqrt(spectrum.samples(count)))
    lower = spectrum.density[: middle - from_bins][-count:]
    upper = spectrum.density[middle + from_bins + 1 :][:count]
    return 2 * (min(float(lower.mean()), float(upper.mean())) - noise) * count * axis.bin_hz


def _near(
    detections: list[NarrowbandDetection], frequency_hz: float, reach_hz: float
) -> list[NarrowbandDetection]:
    """Return the detections whose middle halves lie wholly within `reach_hz` of a frequency."""
    return [
        each for each in detections if abs(each.frequency_hz - frequency_hz) + each.width_hz / 4 <= reach_hz
    ]


def _dc_remainder(hop: HopAnalysis, detections: list[NarrowbandDetection]) -> list[NarrowbandDetection]:
    """Return what is left of DC once its mean is subtracted: its drift, and its flicker noise."""
    axis = hop.spectrum.axis
    sidebands = _speech_sideband_power(hop, axis.centre_hz, max(round(_DC_CORE_HZ / axis.bin_hz), 4))
    if sidebands > _MAX_FLICKER_SNR * from_db(hop.energy.floor_db) * MICROPHONE_HZ:
        return []
    close = _near(detections, axis.centre_hz, max(_DC_DRIFT_HZ, 2 * axis.bin_hz))
    power = sum(each.power for each in close)
    for each in close:
        # Drift peaks on DC and hum lies on both sides, so a clear line to one side that holds most of the
        # power is a carrier.
        aside = abs(each.frequency_hz - axis.centre_hz) > 4 * axis.bin_hz
        if aside and each.is_line and each.margin > 3 and each.power > 0.8 * power:
            return []
    # Wider windows find the tails of the same drift, which are weaker than its peak.
    return close + [
        each
        for each in detections
        if abs(each.frequency_hz - axis.centre_hz) < each.width_hz / 2 + 3 * _DC_DRIFT_HZ
        and each.power < power
    ]


def _dc_detection(hop: HopAnalysis) -> NarrowbandDetection | None:
    """Return the DC that was subtracted before the FFT as a line, if it is strong."""
    axis, middle = hop.spectrum.axis, hop.spectrum.axis.size // 2
    noise = float(hop.background[max(middle - _NOISE_BINS // 2, 0) : middle + _NOISE_BINS // 2].mean())
    margin = hop.raw.dc_power / (_STRONG_LINE * noise * axis.bin_hz)
    edges_hz = axis.centre_hz - axis.bin_hz / 2, axis.centre_hz + axis.bin_hz / 2
    return (
        NarrowbandDetection(*edges_hz, hop.raw.dc_power, noise, margin, is_line=True) if margin > 1 else None
    )


def _excess_power(hop: HopAnalysis, frequency_hz: float, width_hz: float) -> float | None:
    """Return the power over the noise at a known frequency.

    It is 0 unless it passes a test at Pfa = 1%, and None if that frequency is outside the spectrum.
    """
    spectrum, axis = hop.spectrum, hop.spectrum.axis
    half_hz = width_hz / 2 + 1.5 * axis.bin_hz
    if abs(frequency_hz - axis.centre_hz) + half_hz > 0.49 * axis.rate_hz:
        return None
    cell = axis.between(frequency_hz - half_hz, frequency_hz + half_hz)
    count = cell.stop - cell.start
    reach = max(2 * count, _NOISE_BINS)
    noise = float(np.mean(hop.background[max(cell.start - reach, 0) : cell.stop + reach]))
    level = float(spectrum.density[cell].mean())
    if abs(frequency_hz - axis.centre_hz) <= half_hz:
        level += hop.raw.dc_power / (count * axis.bin_hz)
    samples = max(int(spectrum.samples(count)), 1)
    significant = level * samples > noise * known_noise_threshold(0.01, samples)
    return (level - noise) * count * axis.bin_hz if significant else 0.0
