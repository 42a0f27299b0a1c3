"""The detector of ATSC 1.0 by its pilot, a carrier whose frequency is known to some tens of kilohertz.

The narrowband detector finds a strong pilot. This cell-averaging CFAR test reaches 2 dB lower. It has 40
times fewer bins to try, and it also tests halfway between them, where a carrier would lose up to 4 dB.
"""

import numpy as np
from scipy import fft

from measure.dsp.cfar import ca_cfar_threshold, carrier_snr_for_pd_90
from measure.dsp.periodogram import ENBW_BINS, FrequencyAxis, Periodogram
from measure.sensing.detectors.narrowband import NarrowbandDetection
from measure.tv import ATSC_PILOT_SHARE
from wscore.arrays import Floats, Samples, phasor

_SCALLOPING = 0.92
"""The mean share of a carrier's power that the nearest half-bin holds."""
_MAX_PILOTS = 4
_MAX_REFERENCE_BINS = 1024


def half_bin_shifted(bins: Samples) -> Samples:
    """Interpolate a run of FFT bins at frequencies that are half a bin higher."""
    padded = fft.ifft(bins, fft.next_fast_len(len(bins)))
    turns = np.arange(len(padded), dtype=np.float64) * (-0.5 / len(padded))
    return np.asarray(fft.fft(padded * phasor(turns))[: len(bins)], np.complex64)


def find_pilots(
    spectrum: Periodogram, background: Floats, zone: slice, halfway: Floats, p_fa: float
) -> list[NarrowbandDetection]:
    """Return the carriers in the bins `zone` that the narrowband detector missed.

    `background` is the density without that detector's signals, and `halfway` the density between the
    bins of `zone`. Noise alone gives a carrier with a probability of at most `p_fa`.
    """
    axis, count = spectrum.axis, zone.stop - zone.start
    reach, threshold = _reference_and_threshold(spectrum, count, p_fa)
    # The noise is the mean of `reach` bins on each side, beyond a guard of two.
    around = np.take(background, np.arange(zone.start - reach - 2, zone.stop + reach + 3), mode="wrap")
    sums = np.concatenate([[0.0], np.cumsum(around)])
    sides = sums[reach:] - sums[:-reach]
    noise = (sides[:count] + sides[reach + 5 : reach + 5 + count]) / (2 * reach)
    # A bin that differs belongs to a signal that is already known.
    untouched = np.abs(background[zone] - spectrum.density[zone]) <= 1e-9 * spectrum.density[zone]
    ratios = (np.stack([spectrum.density[zone], halfway], axis=1) * (untouched / noise)[:, None]).ravel()
    pilots: list[NarrowbandDetection] = []
    while len(pilots) < _MAX_PILOTS and ratios[best := int(ratios.argmax())] > threshold:
        pilots.append(
            _line(axis, zone.start + best / 2, float(noise[best // 2]), float(ratios[best]), threshold)
        )
        ratios[max(best - 8, 0) : best + 9] = 0
    return pilots


def find_weak_lines(
    spectrum: Periodogram, background: Floats, span: slice, zone_bins: int, p_fa: float
) -> list[NarrowbandDetection]:
    """Return the bins in `span` that would pass as a pilot if they lay in a zone of `zone_bins`.

    `background` is the density without the narrowband detector's signals. Noise seldom gives one, so
    several of them show that a line in the pilot's zone may be a stray carrier too.
    """
    axis, (reach, threshold) = spectrum.axis, _reference_and_threshold(spectrum, zone_bins, p_fa)
    count = (span.stop - span.start) // (2 * reach)
    blocks = background[span.start : span.start + count * 2 * reach].reshape(count, 2 * reach)
    floors = blocks.mean(axis=1)
    lines = []
    for block, place in zip(*np.nonzero(blocks > threshold * floors[:, None]), strict=True):
        index, floor = span.start + int(block * 2 * reach + place), float(floors[block])
        lines.append(_line(axis, index, floor, float(blocks[block, place]) / floor, threshold))
    return lines


def atsc_cn0_hz(spectrum: Periodogram, zone: slice, p_fa: float) -> float:
    """Return the C/N0 for Pd = 0.9: the station's power over the noise density, as a linear ratio in Hz.

    That is SNR·ENBW / (pilot's share · scalloping loss), for the SNR that a carrier needs in one bin.
    """
    reach, threshold = _reference_and_threshold(spectrum, zone.stop - zone.start, p_fa)
    reference_error = 1 + 1 / spectrum.samples(2 * reach) ** 0.5
    snr = carrier_snr_for_pd_90(threshold * reference_error, spectrum.frames)
    return snr * spectrum.axis.bin_hz * ENBW_BINS / (_SCALLOPING * ATSC_PILOT_SHARE)


def _line(
    axis: FrequencyAxis, index: float, floor: float, ratio: float, threshold: float
) -> NarrowbandDetection:
    """Describe a carrier whose bin is `ratio` times the noise density `floor`."""
    power, margin = (ratio - 1) * floor * axis.bin_hz * ENBW_BINS, (ratio - 1) / (threshold - 1)
    return NarrowbandDetection(axis.hz(index - 0.5), axis.hz(index + 0.5), power, floor, margin, is_line=True)


def _reference_and_threshold(spectrum: Periodogram, bins: int, p_fa: float) -> tuple[int, float]:
    """Return the reference bins on each side, and the threshold for testing `bins` bins and half-bins."""
    reach = min(_MAX_REFERENCE_BINS // 2, max(bins // 2, 16))
    n_reference = spectrum.samples(2 * reach) // 1
    return reach, ca_cfar_threshold(p_fa / (2 * bins), round(spectrum.frames, 1), n_reference)
