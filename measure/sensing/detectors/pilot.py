"""ATSC 1.0, by its pilot: a carrier whose place is known to within some tens of kilohertz.

The search for bumps finds a strong pilot. This one goes 2 dB lower, because it has 40 times fewer places
to try, and it also looks between the bins, where a carrier would lose up to 4 dB.
"""

import numpy as np
from scipy import fft

from measure.dsp.cfar import carrier_snr, ratio_threshold
from measure.plans import Channel
from measure.sensing.detectors.bumps import Bump
from measure.sensing.detectors.periodogram import TAPER_BANDWIDTH_BINS, Periodogram
from wscore.arrays import Floats, Samples, phasor

PILOT_OFFSET_HZ = 309_440.559
PILOT_SHARE = 1.25**2 / (21 + 1.25**2)
"""Of the whole signal's power: 1.25 is added to symbols whose mean square is 21."""
ATSC_BANDWIDTH_HZ = 5.381e6
STATION_OFFSET_HZ = 33e3
"""The most that a station moves its carrier, to spare a co-channel or adjacent one."""
_SCALLOPING = 0.92
"""What is left, on average, of a carrier that lies between two half-bins."""
_MOST_PILOTS = 4
_MOST_REFERENCE_BINS = 1024


def pilot_hz(channel: Channel) -> float | None:
    """Where the pilot belongs. ATSC has only 6 MHz channels."""
    return channel.low_hz + PILOT_OFFSET_HZ if abs(channel.width_hz - 6e6) < 1e3 else None


def between_bins(bins: Samples) -> Samples:
    """A stretch of a frame's transform, half a bin higher."""
    padded = fft.ifft(bins, fft.next_fast_len(len(bins)))
    turns = np.arange(len(padded), dtype=np.float64) * (-0.5 / len(padded))
    return np.asarray(fft.fft(padded * phasor(turns))[: len(bins)], np.complex64)


def _test(spectrum: Periodogram, bins: int, false_alarm: float) -> tuple[int, float]:
    """How many bins on each side give the noise, and the threshold over it."""
    reach = min(_MOST_REFERENCE_BINS // 2, max(bins // 2, 16))
    chance = false_alarm / (2 * bins)
    return reach, ratio_threshold(chance, round(spectrum.frames, 1), spectrum.samples(2 * reach) // 1)


def find_pilots(
    spectrum: Periodogram, smooth: Floats, zone: slice, halfway: Floats, false_alarm: float
) -> list[Bump]:
    """Weak carriers in `zone`, given the density without its bumps, and the density between the bins."""
    axis, count = spectrum.axis, zone.stop - zone.start
    reach, threshold = _test(spectrum, count, false_alarm)
    # The noise is the mean of `reach` bins on each side, beyond a guard of two.
    around = np.take(smooth, np.arange(zone.start - reach - 2, zone.stop + reach + 3), mode="wrap")
    sums = np.concatenate([[0.0], np.cumsum(around)])
    sides = sums[reach:] - sums[:-reach]
    noise = (sides[:count] + sides[reach + 5 : reach + 5 + count]) / (2 * reach)
    # A bin that differs was painted out with a bump, which is already known.
    fresh = np.isclose(smooth[zone], spectrum.density[zone], rtol=1e-9, atol=0)
    ratios = np.stack([spectrum.density[zone], halfway], axis=1) * (fresh / noise)[:, None]
    ratios = ratios.ravel()
    bumps: list[Bump] = []
    while len(bumps) < _MOST_PILOTS and ratios[best := int(ratios.argmax())] > threshold:
        index, floor, excess = zone.start + best / 2, float(noise[best // 2]), float(ratios[best]) - 1
        power = excess * floor * axis.bin_hz * TAPER_BANDWIDTH_BINS
        edges_hz = axis.hz(index - 0.5), axis.hz(index + 0.5)
        bumps.append(Bump(*edges_hz, power, floor, excess / (threshold - 1), is_line=True))
        ratios[max(best - 8, 0) : best + 9] = 0
    return bumps


def atsc_power_per_density(spectrum: Periodogram, zone: slice, false_alarm: float) -> float:
    """Times the noise density, the power of the weakest station that is found nine times in ten."""
    reach, threshold = _test(spectrum, zone.stop - zone.start, false_alarm)
    unsure = 1 + 1 / spectrum.samples(2 * reach) ** 0.5
    snr = carrier_snr(threshold * unsure, spectrum.frames)
    return snr * spectrum.axis.bin_hz * TAPER_BANDWIDTH_BINS / (_SCALLOPING * PILOT_SHARE)
