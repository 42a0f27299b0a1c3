"""The tables of pilots and preambles, against signals from other people's transmitters."""

import numpy as np
import pytest
from scipy import signal

from measure.tv import ofdm_modes
from measure.tv_pilots import pilot_maps
from measure.tv_preambles import preambles
from tests.measure.sensing.synthetic import reference

REFERENCES = [
    ("atsc3-8k", 6e6, "ATSC 3.0", "8K, guard 1024"),
    ("dvbt2-32k", 8e6, "DVB-T2", "32K, guard 1/128"),
]


def mode_named(width_hz, system, name):
    return next(mode for mode in ofdm_modes(width_hz) if (mode.system, mode.name) == (system, name))


def best_preamble(samples, mode):
    """The correlation coefficient of the form that fits best, and the sample at which it starts."""
    found = []
    for known, rate_hz in preambles(mode.system, mode.fft_size, mode.sample_rate_hz):
        known = signal.resample(known, round(len(known) * mode.sample_rate_hz / rate_hz))
        outputs = np.abs(signal.oaconvolve(samples, known[::-1].conj(), "valid"))
        start = int(outputs.argmax())
        norms = np.linalg.norm(known) * np.linalg.norm(samples[start : start + len(known)])
        found.append((outputs[start] / norms, start))
    return max(found)


@pytest.mark.parametrize(("name", "width_hz", "system", "mode_name"), REFERENCES)
def test_a_frame_has_the_preamble_and_then_the_continual_pilots(shared, name, width_hz, system, mode_name):
    mode, (samples, rate_hz) = mode_named(width_hz, system, mode_name), reference(shared, name)
    correlation, start = best_preamble(
        samples[: 2 * len(samples) // 3 if system == "DVB-T2" else 700_000], mode
    )
    assert correlation > 0.99

    period = mode.fft_size + mode.guard_samples
    first = start + round(mode.frame_gap_s * rate_hz) + 3 * period
    symbols = samples[first : first + 24 * period].reshape(24, period)[:, mode.guard_samples :]
    powers = np.abs(np.fft.fftshift(np.fft.fft(symbols), axes=1)) ** 2
    # Only a continual pilot is 8.5 dB over the data in every symbol.
    steady = np.flatnonzero(powers.min(axis=0) > 3.5 * powers.mean()) - mode.fft_size // 2
    fits = [each for each in pilot_maps(mode) if np.isin(each.continual, steady).all()]
    assert [each.scattered for each in fits] == [None if system == "ATSC 3.0" else (24, 4, 7 / 3)]
    # DVB-T2's two edge pilots are nearly as strong.
    assert len(steady) - len(fits[0].continual) <= 2


def test_atsc_3_has_the_standards_counts_and_a_mirrored_32k_set():
    maps = [pilot_maps(mode_named(6e6, "ATSC 3.0", f"{size}K, guard 192"))[0] for size in (8, 16, 32)]
    assert [len(each.continual) for each in maps] == [48, 96, 192]
    assert maps[2].continual.tolist() == (-maps[2].continual[::-1]).tolist()
    # A/322 counts from the lowest of 13,825 subcarriers.
    assert (maps[1].continual[[0, 1, 2, -1]] + 6912).tolist() == [118, 178, 334, 13666]
