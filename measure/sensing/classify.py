"""Deciding which signals a channel's carriers, television features and raised cells belong to."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from measure.findings import SignalKind
from measure.sensing.detectors.narrowband import (
    NEAREST_SIDEBAND_HZ,
    SIDEBAND_SHARE,
    NarrowbandDetection,
    sideband_power,
    within,
)
from measure.sensing.segments import ChannelSpectrum
from measure.tv import (
    ATSC_BANDWIDTH_HZ,
    ATSC_PILOT_SHARE,
    LINE_RATES_HZ,
    MICROPHONE_HZ,
    OFDM_OCCUPIED_SHARE,
    PICTURE_OFFSET_HZ,
    SOUND_SPACINGS_HZ,
    STATION_OFFSET_HZ,
    atsc_pilot_hz,
)
from wscore.arrays import Bools
from wscore.units import from_db

_WIDEBAND_HZ, _WIDEST_MICROPHONE_HZ = 1e6, 320e3
"""A signal between these widths is `narrowband`. The detector's windows make a microphone look wider."""
_GAP_IN_ONE_SIGNAL_HZ = 70e3
"""A silent microphone's sidebands lie over 30 kHz from its carrier, and over 60 kHz from each other."""
_BARE_CARRIER_MARGIN = 400.0
"""A carrier this far over its threshold would show the sidebands of even a silent microphone."""
_CARRIER_DRIFT_HZ = 100.0
_MIN_SHARE_IN_CHANNEL = 0.1
"""A narrow signal occupies every channel that holds this share of its power."""
_CLEAR_OF_SIGNAL_HZ, _UNDER_SIGNAL_HZ = 150e3, 400e3
"""The level of a wide signal under a narrow one is read beyond the first distance, and within the second."""

_OFDM_PILOT_HZ = 30e3
"""A continual pilot of OFDM has less power than this much of its signal."""
_PILOT_SLOT_HZ = 50e3
_SYMBOL_PERIODS_S = (50e-6, 6e-3)
"""The periods of OFDM television and of its pilot patterns lie in this range."""
_PILOT_GRID_P_FA = 1e-4

_CARRIER_WIDTH_HZ = 500.0
"""A carrier that drifts, or that a gap has cut short, is a little wider than one bin."""
_CARRIER_BINS = 6.5
"""A weak carrier between two bins may pass only the test of four bins, in two windows that overlap."""
_DATA_ABOVE_PILOT_HZ = (200e3, 1100e3)
"""Where ATSC's data are flat, and still in the same hop of a dongle as the pilot."""
_FLAT_RATIO = 1.3
_MAX_HIDDEN_DATA_FLAT, _MAX_HIDDEN_DATA_UNEVEN = 0.7, 2.5
"""ATSC's data, as a share of the noise density, that could go unseen on a flat floor and on an uneven one."""
_MIN_DATA_RISE = 1.15
"""The density above a pilot over that at it. It is 2 for a strong station, and this at an SNR of -4 dB."""
_MAX_PILOT_FADE = 6.0
"""An echo can make the pilot this many times too strong for its data."""
_SOUND_REACH_HZ = 50e3
_LINE_RATE_ERROR_HZ = 40.0
_MARGIN_FOR_SIDEBANDS = 10.0
"""Analog TV's sidebands lie 10 to 30 dB down, so a station with less margin than this is a bare carrier."""
STATION_AGREEMENT = 3e-6
"""Stations with no offset of their own are within this share of their nominal frequencies."""
_MAX_STRAY_CHANCE, _MIN_STRAY_LINES = 0.25, 3
_OFDM_MARGIN_AMONG_STRAYS = 1.15
_STRAY_SPREAD = 4.0
"""The strongest stray carriers of real dongles have up to about this many times the power of the third."""
_MAX_STRAY_SNR = from_db(-12.5)
"""In 200 kHz. The pilot of an ATSC station at -114 dBm has -10.6 dB, with a noise figure of 6 dB."""


@dataclass(frozen=True)
class ClassifiedSignal:
    """One signal. Powers are linear, in the unit of its `ChannelSpectrum`."""

    kind: SignalKind
    frequency_hz: float
    power: float
    margin: float
    narrowband_only: bool = False
    """Whether narrowband detections are all the evidence for it, as they would be for a spur."""
    peak_power: float = math.inf
    """Of a narrow signal: in its strongest frame, and corrected for the passband. Infinite for a wide one."""
    may_be_stray: bool = False
    """Of television: whether all that was found is a carrier as weak as a stray one."""
    system: str | None = None
    mode: str | None = None


def classify(spectrum: ChannelSpectrum) -> list[ClassifiedSignal]:
    """Return television or other wideband energy first, and then the narrow signals in order of frequency."""
    stretches = _raised_stretches(spectrum)
    if station := _television(spectrum):
        signals = [station, *_beside_television(spectrum, station)]
    elif wide := [stretch for stretch in stretches if _is_wide(spectrum, stretch)]:
        power = sum(stretch.power for stretch in wide)
        centre_hz = sum(stretch.frequency_hz * stretch.power for stretch in wide) / power
        signals = [ClassifiedSignal("wideband", centre_hz, power, max(stretch.margin for stretch in wide))]
        signals += [
            signal for signal in _narrow_signals(spectrum, []) if _exceeds_wide_signal(spectrum, signal)
        ]
    else:
        signals = _with_ofdm_pilots_joined(spectrum, _narrow_signals(spectrum, stretches))
    return [signal for signal in signals if signal.power > spectrum.distortion_power]


def stray_line_power(spectrum: ChannelSpectrum, nominal_hz: float) -> float:
    """Return the power under which a line near `nominal_hz` is no evidence of a TV carrier.

    Some receivers and rooms have many faint carriers. This is 6 dB over the power at which so many are found
    elsewhere that 0.25 are expected within a station's tolerance. It is 0 where there are fewer, and it stays
    under the pilot of a station at the FCC's threshold.
    """
    strongest: list[NarrowbandDetection] = []
    needed = max(_MAX_STRAY_CHANCE * spectrum.measured_hz / (2 * spectrum.tolerance_hz), _MIN_STRAY_LINES)
    max_power = _max_stray_power(spectrum)
    lines = [d for d in spectrum.narrowband + spectrum.weak_lines if d.is_line and d.power < max_power]
    for line in sorted(lines, key=lambda each: -each.power):
        elsewhere = abs(line.frequency_hz - nominal_hz) > spectrum.tolerance_hz
        # The lines of one microphone count once.
        if elsewhere and not within(strongest, line.frequency_hz, MICROPHONE_HZ / 2):
            strongest.append(line)
            if len(strongest) >= needed:
                return min(_STRAY_SPREAD * line.power, max_power)
    return 0.0


def min_ofdm_margin(spectrum: ChannelSpectrum) -> float:
    """Return the margin that OFDM needs.

    Interference that makes many stray carriers is periodic, and so correlates a little as a prefix does.
    """
    return _OFDM_MARGIN_AMONG_STRAYS if stray_line_power(spectrum, math.inf) else 1.0


def _max_stray_power(spectrum: ChannelSpectrum) -> float:
    """Return the most power of a stray carrier. The pilot of a -114 dBm station has more."""
    return _MAX_STRAY_SNR * spectrum.noise_density * MICROPHONE_HZ


def _bare_station(
    spectrum: ChannelSpectrum, kind: SignalKind, carrier: NarrowbandDetection, power: float
) -> ClassifiedSignal:
    """Return a station of this `power`, of which only the pilot or the picture carrier was found."""
    may_be_stray = carrier.power < _max_stray_power(spectrum)
    return ClassifiedSignal(
        kind,
        spectrum.channel.centre_hz,
        power,
        carrier.margin,
        narrowband_only=True,
        may_be_stray=may_be_stray,
    )


# Television


def _television(spectrum: ChannelSpectrum) -> ClassifiedSignal | None:
    """Return the best-proven station: by a carrier with data or sidebands, a feature, or a bare carrier."""
    atsc, analog = _atsc(spectrum), _analog_tv(spectrum)
    proven = [signal for signal in (analog, atsc) if signal and not signal.narrowband_only]
    ranked = (*proven, _ofdm(spectrum), _atsc_by_sync(spectrum, atsc), atsc, analog)
    station = next((signal for signal in ranked if signal and signal.power > spectrum.distortion_power), None)
    return replace(station, system="ATSC 1.0") if station and station.kind == "atsc" else station


def _beside_television(spectrum: ChannelSpectrum, station: ClassifiedSignal) -> list[ClassifiedSignal]:
    """Return the narrow signals that are not part of the station."""
    if station.kind == "analog-tv" and not station.narrowband_only:
        # Its own carriers and sidebands lie all over the channel.
        return []
    carriers_hz = {
        "atsc": atsc_pilot_hz(spectrum.channel),
        "analog-tv": spectrum.channel.low_hz + PICTURE_OFFSET_HZ,
    }
    own_hz = carriers_hz.get(station.kind) or math.inf
    return [
        signal
        for signal in _narrow_signals(spectrum, [])
        if (station.narrowband_only or _exceeds_wide_signal(spectrum, signal))
        and abs(signal.frequency_hz - own_hz) > spectrum.tolerance_hz
    ]


def _tv_carrier(spectrum: ChannelSpectrum, nominal_hz: float) -> NarrowbandDetection | None:
    """Return the strongest line where a station's carrier belongs, unless it is likely to be a stray one."""
    near = within(spectrum.narrowband, nominal_hz, spectrum.tolerance_hz)
    widest_hz = max(_CARRIER_WIDTH_HZ, _CARRIER_BINS * spectrum.bin_hz)
    lines = [each for each in near if each.is_line or each.width_hz < widest_hz]
    if spectrum.frequency_error is not None:
        # Other stations have shown the clock's error, so a weak line must lie within a station's own offset.
        expected_hz = nominal_hz * (1 + spectrum.frequency_error)
        reach_hz = STATION_OFFSET_HZ + STATION_AGREEMENT * nominal_hz
        max_power = _max_stray_power(spectrum)
        lines = [d for d in lines if d.power >= max_power or abs(d.frequency_hz - expected_hz) <= reach_hz]
    line = max(lines, key=lambda each: each.power, default=None)
    return line if line and line.power > stray_line_power(spectrum, nominal_hz) else None


def _is_unmodulated(spectrum: ChannelSpectrum, carrier: NarrowbandDetection) -> bool:
    """Return whether a line is neither the carrier of a microphone nor one of its sidebands."""
    hz = carrier.frequency_hz
    # In a short dwell the carrier itself may be so wide that it would pass for its own sidebands.
    near = [each for each in within(spectrum.narrowband, hz, MICROPHONE_HZ / 2) if each != carrier]
    others = [each for each in near if abs(each.frequency_hz - hz) > NEAREST_SIDEBAND_HZ]
    # One other line may be a stray carrier, which must not hide a station.
    is_sideband = sum(each.power for each in others) > carrier.power and (
        len(others) > 1 or not others[0].is_line
    )
    return not is_sideband and sideband_power(near, hz, spectrum.bin_hz) < SIDEBAND_SHARE * carrier.power


def _atsc(spectrum: ChannelSpectrum) -> ClassifiedSignal | None:
    """Return an ATSC 1.0 station, if there is a pilot and the level above it agrees with it."""
    nominal_hz, centre_hz = atsc_pilot_hz(spectrum.channel), spectrum.channel.centre_hz
    pilot = _tv_carrier(spectrum, nominal_hz) if nominal_hz else None
    if pilot is None:
        return None
    power = pilot.power / ATSC_PILOT_SHARE
    implied_density = power / ATSC_BANDWIDTH_HZ
    if _has_data(spectrum, pilot, implied_density):
        # Echoes can put the pilot in a notch or on a peak, so the level comes from the data.
        measured = _excess_density(spectrum) * ATSC_BANDWIDTH_HZ / (1 - ATSC_PILOT_SHARE)
        return ClassifiedSignal("atsc", centre_hz, measured if measured > power / 4 else power, pilot.margin)
    # A pilot counts without its data only if they would be too weak to show, as in uneven noise they may be.
    is_flat = spectrum.density.max() < _FLAT_RATIO * spectrum.density.min()
    hidden_density = (_MAX_HIDDEN_DATA_FLAT if is_flat else _MAX_HIDDEN_DATA_UNEVEN) * pilot.noise_density
    if implied_density > hidden_density or not _is_unmodulated(spectrum, pilot):
        return None
    return _bare_station(spectrum, "atsc", pilot, power)


def _atsc_by_sync(spectrum: ChannelSpectrum, by_pilot: ClassifiedSignal | None) -> ClassifiedSignal | None:
    """Return an ATSC 1.0 station if its segment syncs were found, whatever became of its pilot."""
    if spectrum.sync is None:
        return None
    density = _feature_density(spectrum, spectrum.sync.snr / (1 + spectrum.sync.snr))
    power, margin = density * ATSC_BANDWIDTH_HZ, spectrum.sync.margin
    if by_pilot:
        # The pilot gives the more exact level, unless an echo has faded it.
        power, margin = by_pilot.power if by_pilot.power > power / 2 else power, max(by_pilot.margin, margin)
    return ClassifiedSignal("atsc", spectrum.channel.centre_hz, power, margin)


def _has_data(spectrum: ChannelSpectrum, pilot: NarrowbandDetection, implied_density: float) -> bool:
    """Return whether the level above a pilot is raised, and by about as much as the pilot implies."""
    low_hz, high_hz = (pilot.frequency_hz + offset_hz for offset_hz in _DATA_ABOVE_PILOT_HZ)
    above = spectrum.total_density_between(low_hz, high_hz)
    # The data rise through the pilot to twice the density that they have under it. Echoes may tilt them, so
    # it is enough that they are over the noise, or are broken into peaks.
    rises = (
        above > _MIN_DATA_RISE * pilot.noise_density
        or above > 2 * spectrum.noise_density
        or above > 1.5 * spectrum.density_between(low_hz, high_hz)
    )
    return rises and pilot.noise_density / 2 < implied_density < _MAX_PILOT_FADE * above


def _analog_tv(spectrum: ChannelSpectrum) -> ClassifiedSignal | None:
    """Return an analog station, if there is a picture carrier with its sidebands or too weak to show them."""
    carrier = _tv_carrier(spectrum, spectrum.channel.low_hz + PICTURE_OFFSET_HZ)
    if carrier is None:
        return None
    # One stronger line may be a stray carrier, which must not hide a station.
    stronger = [
        d
        for d in within(spectrum.narrowband, carrier.frequency_hz, MICROPHONE_HZ / 2)
        if d.power > carrier.power
    ]
    if len(stronger) > 1 or not all(each.is_line for each in stronger):
        return None
    if _has_picture_or_sound(spectrum, carrier):
        power = max(sum(each.power for each in segment) for segment in spectrum.narrowband_by_segment)
        return ClassifiedSignal("analog-tv", spectrum.channel.centre_hz, power, carrier.margin)
    if (
        (carrier.margin < _MARGIN_FOR_SIDEBANDS or carrier.has_line_rate_sidebands)
        and _is_unmodulated(spectrum, carrier)
        and not spectrum.raised.any()
    ):
        return _bare_station(spectrum, "analog-tv", carrier, carrier.power)
    return None


def _has_picture_or_sound(spectrum: ChannelSpectrum, carrier: NarrowbandDetection) -> bool:
    """Return whether a carrier has line-rate sidebands or a sound carrier, and is no pilot of OFDM."""
    if spectrum.ofdm is not None and carrier.power <= _OFDM_PILOT_HZ * carrier.noise_density:
        return False
    detections, hz = spectrum.narrowband, carrier.frequency_hz
    reach_hz = _LINE_RATE_ERROR_HZ + 1.5 * carrier.width_hz
    sidebands = max(
        sum(bool(within(detections, hz + order * rate_hz, reach_hz)) for order in (-3, -2, -1, 1, 2, 3))
        for rate_hz in LINE_RATES_HZ
    )
    sound = sum(
        d.power
        for spacing_hz in SOUND_SPACINGS_HZ
        for d in within(detections, hz + spacing_hz, _SOUND_REACH_HZ)
    )
    return sidebands >= 2 or stray_line_power(spectrum, hz) < sound < 2 * carrier.power


def _ofdm(spectrum: ChannelSpectrum) -> ClassifiedSignal | None:
    """Return an OFDM station if its prefix or its pilots were found."""
    found, channel = spectrum.ofdm, spectrum.channel
    if found is None or found.margin < min_ofdm_margin(spectrum):
        return None
    power = _feature_density(spectrum, found.correlation) * channel.width_hz * OFDM_OCCUPIED_SHARE
    return ClassifiedSignal(
        "ofdm", channel.centre_hz, power, found.margin, system=found.system, mode=found.mode
    )


def _feature_density(spectrum: ChannelSpectrum, correlation: float) -> float:
    """Return a station's density. Under the noise, it comes from a feature's estimate of S / (S + N)."""
    by_feature = correlation * float(spectrum.density[~spectrum.skirt].mean())
    by_energy = _excess_density(spectrum)
    return by_energy if by_energy > by_feature / 2 else by_feature


def _excess_density(spectrum: ChannelSpectrum) -> float:
    """Return what a signal that fills the channel adds to the noise, or 0 if it does not show over it."""
    total = spectrum.total_density_between(spectrum.channel.low_hz, spectrum.channel.high_hz)
    return total - spectrum.noise_density if spectrum.raised.mean() > 0.5 else 0.0


# Other wide signals


def _raised_stretches(spectrum: ChannelSpectrum) -> list[NarrowbandDetection]:
    """Return each run of raised cells as one detection."""
    stretches, noise, half_hz = [], spectrum.noise_density, spectrum.cell_hz / 2
    for run in _runs_of(spectrum.raised):
        hz, density = spectrum.cells_hz[run], spectrum.density[run]
        power = float(np.sum(density - noise)) * spectrum.cell_hz
        margin = float(density.max() / noise - 1) / (from_db(spectrum.margin_db) - 1)
        if power > 0:
            edges_hz = float(hz[0]) - half_hz, float(hz[-1]) + half_hz
            stretches.append(NarrowbandDetection(*edges_hz, power, noise, max(margin, 1.0)))
    return stretches


def _runs_of(mask: Bools) -> list[slice]:
    if not mask.any():
        return []
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return [slice(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True)]


def _is_wide(spectrum: ChannelSpectrum, stretch: NarrowbandDetection) -> bool:
    """Return whether a stretch is 1 MHz wide, or is the end of a signal that goes on in the next channel."""
    level = spectrum.density_between(stretch.low_hz, stretch.high_hz)
    below, above = spectrum.neighbours
    return (
        stretch.width_hz >= _WIDEBAND_HZ
        or (stretch.low_hz < spectrum.cells_hz[0] and below > level / 2)
        or (stretch.high_hz > spectrum.cells_hz[-1] and above > level / 2)
    )


def _with_ofdm_pilots_joined(
    spectrum: ChannelSpectrum, narrow: list[ClassifiedSignal]
) -> list[ClassifiedSignal]:
    """Replace many weak lines on one grid by one wideband signal.

    They are the pilots of OFDM that fills the whole spectrum, or that follows another channel plan.
    """
    # A microphone has weak lines on a grid too, but together they are stronger than a pilot.
    microphones = [
        s for s in narrow if s.kind == "microphone" and _exceeds_wide_signal(spectrum, s, _OFDM_PILOT_HZ)
    ]
    weak = (d for d in spectrum.narrowband if d.is_line and d.power < _OFDM_PILOT_HZ * d.noise_density)
    # The strongest of each slot is kept, so that lines that lie close together cannot pass for a grid.
    slots = {round(line.frequency_hz / _PILOT_SLOT_HZ): line for line in sorted(weak, key=lambda d: d.power)}
    lines = [slots[slot] for slot in sorted(slots)]
    if not _lie_on_symbol_rate_grid(lines, spectrum.bin_hz):
        return narrow
    low_hz, high_hz = lines[0].frequency_hz, lines[-1].frequency_hz
    power = spectrum.density_between(low_hz, high_hz) * (high_hz - low_hz)
    margin = max(line.margin for line in lines)
    return [
        ClassifiedSignal("wideband", (low_hz + high_hz) / 2, power, margin, narrowband_only=True),
        *microphones,
    ]


def _lie_on_symbol_rate_grid(lines: list[NarrowbandDetection], bin_hz: float) -> bool:
    """Return whether lines are spaced by multiples of an OFDM symbol rate, by Rayleigh's test.

    For n lines at random frequencies f, |Σ exp(j2π·f·T)|² / n is a unit exponential at each period T. The
    shortest period at which it passes must be as long as a symbol. The harmonics of a switching regulator
    lie on a much coarser grid, and so pass at a shorter one.
    """
    if len(lines) < -math.log(_PILOT_GRID_P_FA):
        return False
    bins = np.rint([(line.frequency_hz - lines[0].frequency_hz) / bin_hz for line in lines]).astype(np.intp)
    size = fft.next_fast_len(4 * int(bins[-1]) + 4, real=True)
    periods_s, span_hz = fft.rfftfreq(size, bin_hz), max(int(bins[-1]), 1) * bin_hz
    statistic = np.abs(fft.rfft(np.bincount(bins).astype(np.float32), size)) ** 2 / len(lines)
    threshold = math.log(max(_SYMBOL_PERIODS_S[1] * span_hz, 1) / _PILOT_GRID_P_FA)
    passing_s = periods_s[
        (statistic > threshold) & (periods_s > 2 / span_hz) & (periods_s < _SYMBOL_PERIODS_S[1])
    ]
    # Lines in nearly every slot pass at the slots' own period, whatever they are. Only pilots are so many.
    is_dense = len(lines) > 0.8 * span_hz / _PILOT_SLOT_HZ
    return bool(len(passing_s)) and (is_dense or passing_s[0] >= _SYMBOL_PERIODS_S[0])


# Narrow signals


def _narrow_signals(
    spectrum: ChannelSpectrum, stretches: list[NarrowbandDetection]
) -> list[ClassifiedSignal]:
    """Return the narrow signals in order of frequency. One that is in two segments is kept once."""
    found = [
        signal
        for detections in spectrum.narrowband_by_segment
        for group in _groups(detections + stretches)
        if (signal := _narrow_signal(spectrum, group))
    ]
    kept: list[ClassifiedSignal] = []
    for signal in sorted(found, key=lambda signal: -signal.peak_power):
        if all(abs(signal.frequency_hz - other.frequency_hz) > MICROPHONE_HZ / 2 for other in kept):
            kept.append(signal)
    return sorted(kept, key=lambda signal: signal.frequency_hz)


def _exceeds_wide_signal(
    spectrum: ChannelSpectrum, signal: ClassifiedSignal, equivalent_hz: float = 6 * MICROPHONE_HZ
) -> bool:
    """Return whether a narrow signal is more than the ripple, echoes and pilots of a wide one under it.

    Those have no more power than `equivalent_hz` of the wide signal.
    """
    hz, channel = signal.frequency_hz, spectrum.channel
    under = max(
        spectrum.density_between(hz - _UNDER_SIGNAL_HZ, hz + _UNDER_SIGNAL_HZ),
        spectrum.total_density_between(channel.low_hz, hz - _CLEAR_OF_SIGNAL_HZ),
        spectrum.total_density_between(hz + _CLEAR_OF_SIGNAL_HZ, channel.high_hz),
    )
    return signal.kind != "wideband" and signal.power > equivalent_hz * under


def _groups(detections: list[NarrowbandDetection]) -> list[list[NarrowbandDetection]]:
    """Group the detections that lie within 70 kHz of one another."""
    groups: list[list[NarrowbandDetection]] = []
    end_hz = -math.inf
    for detection in sorted(detections, key=lambda each: each.low_hz):
        if detection.low_hz > end_hz + _GAP_IN_ONE_SIGNAL_HZ:
            groups.append([])
        groups[-1].append(detection)
        end_hz = max(end_hz, detection.high_hz)
    return groups


def _narrow_signal(spectrum: ChannelSpectrum, group: list[NarrowbandDetection]) -> ClassifiedSignal | None:
    """Return one signal for a group of detections, or None where nearly all of it is in another channel."""
    hz, widths_hz, powers = np.array([(each.frequency_hz, each.width_hz, each.power) for each in group]).T
    # A window is wider than what it found, so only its middle half says which channel that is in.
    lows_hz, highs_hz = hz - widths_hz / 4, hz + widths_hz / 4
    inside_hz = np.minimum(highs_hz, spectrum.channel.high_hz) - np.maximum(lows_hz, spectrum.channel.low_hz)
    centre_hz, power = float(np.average(hz, weights=powers)), float(powers.sum())
    share = np.average(np.clip(inside_hz / (highs_hz - lows_hz), 0, 1), weights=powers)
    # The clock's error may have moved it across the channel's edge.
    error_hz = min(spectrum.tolerance_hz - STATION_OFFSET_HZ, spectrum.channel.width_hz / 100)
    if (
        share < _MIN_SHARE_IN_CHANNEL
        and abs(centre_hz - spectrum.channel.centre_hz) > spectrum.channel.width_hz / 2 + error_hz
    ):
        return None
    # The width of a flat signal with the same variance.
    width_hz = float(np.sqrt(np.average(12 * (hz - centre_hz) ** 2 + widths_hz**2, weights=powers)))
    margin = max(each.margin for each in group)
    # A chain of stray carriers may be as wide, but is not one wide signal.
    if width_hz >= _WIDEBAND_HZ and sum(each.power for each in group if each.is_line) < power / 2:
        return ClassifiedSignal("wideband", centre_hz, power, margin, narrowband_only=True)
    is_carrier = group[0].is_line and width_hz < 3 * widths_hz.min() + _CARRIER_DRIFT_HZ
    is_other = width_hz > _WIDEST_MICROPHONE_HZ or (is_carrier and margin > _BARE_CARRIER_MARGIN)
    # Where the noise is lower than in the rest of the channel, the passband has lowered the signal too.
    passband_loss = max(spectrum.noise_density / max(group, key=lambda each: each.power).noise_density, 1.0)
    peak_power = (power + max(each.burst_power for each in group)) * passband_loss
    kind: SignalKind = "narrowband" if is_other else "microphone"
    return ClassifiedSignal(kind, centre_hz, power, margin, narrowband_only=True, peak_power=peak_power)
