import numpy as np
import pytest

from radio.waveforms.generators import ofdm_waveform, tone_waveform
from wscore.errors import InputError


def lines(waveform):
    """The exact spectrum of the waveform played in a loop, seam included."""
    samples = waveform.samples.astype(complex)
    power = np.abs(np.fft.fft(samples, norm="forward")) ** 2
    return np.fft.fftfreq(len(samples), 1 / waveform.sample_rate_hz), power


@pytest.mark.parametrize(
    ("width_hz", "rate_hz"), [(6e6, None), (7e6, None), (17.5e6, None), (40e6, None), (2e5, 2e6), (6e6, 6e6)]
)
def test_ofdm_fills_its_channel_and_nothing_else(width_hz, rate_hz):
    waveform = ofdm_waveform(width_hz, rate_hz)
    offsets_hz, power = lines(waveform)
    assert power[np.abs(offsets_hz) > 0.475 * width_hz].sum() < 1e-12 * power.sum()
    tenths, _ = np.histogram(offsets_hz, 10, (-0.44 * width_hz, 0.44 * width_hz), weights=power)
    assert 10 * np.log10(tenths.max() / tenths.min()) < 0.7
    peak = np.abs(waveform.samples).max()
    assert peak <= 1
    assert 10 * np.log10(peak**2 / power.sum()) < 7.5
    assert waveform.bandwidth_hz == width_hz


def test_ofdm_is_short_cached_and_within_a_wideband_radios_rate():
    for width_hz in (6e6, 23e6, 40e6):
        waveform = ofdm_waveform(width_hz)
        assert width_hz / 0.75 <= waveform.sample_rate_hz <= 61.44e6
        assert len(waveform.samples) < 20_000
        assert ofdm_waveform(width_hz) is waveform


@pytest.mark.parametrize("offset_hz", [0.0, 250e3, -123_456.7, 3.0])
def test_a_tone_loops_as_one_line(offset_hz):
    offsets_hz, power = lines(tone_waveform(2e6, offset_hz))
    assert offsets_hz[power.argmax()] == pytest.approx(offset_hz, abs=2)
    assert power.max() == pytest.approx(1, abs=1e-5)
    assert np.delete(power, power.argmax()).sum() < 1e-12


@pytest.mark.parametrize(
    "make",
    [
        lambda: ofdm_waveform(0.0),
        lambda: ofdm_waveform(float("nan")),
        lambda: ofdm_waveform(6e6, 5e6),
        lambda: ofdm_waveform(1e3, 20e6),
        lambda: tone_waveform(1e6, 5e5),
        lambda: tone_waveform(0.0),
    ],
)
def test_what_does_not_fit_is_refused(make):
    with pytest.raises(InputError):
        make()
