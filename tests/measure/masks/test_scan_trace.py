"""Analysers' traces, and masks that users write."""

import numpy as np
import pytest

from measure.masks.mask import TransmitBand
from tests.measure.masks.shapes import noise, save, shoulders, tone
from tests.support import ROOT
from wscore.errors import InputError
from wsradio.api.mask import mask

EXAMPLE = (ROOT / "examples/mask.toml").read_text()


def analyser(path, rbw_hz, step_hz, shoulder_db, *, edge_hz=2.7e6, tone_db=None, keep=np.isfinite):
    """A Gaussian filter swept over a signal with -30 dBm in each 100 kHz."""
    fine_hz = np.arange(-11e6, 11e6, 1e3) + 500
    power = 10 ** (shoulders(shoulder_db, edge_hz)(fine_hz) / 10) / 100
    if tone_db is not None:
        power[np.abs(fine_hz - 5e6).argmin()] += 10 ** (tone_db / 10)
    reach = round(3 * rbw_hz / 1e3)
    seen = np.convolve(power, np.exp(-np.pi * (np.arange(-reach, reach + 1) * 1e3 / rbw_hz) ** 2), "same")
    points_hz = np.arange(-10e6, 10e6 + 1, step_hz)
    rows = [
        (569 + hz / 1e6, 10 * np.log10(np.interp(hz, fine_hz, seen)) - 30) for hz in points_hz if keep(hz)
    ]
    path.write_text("Frequency (MHz),Level (dBm)\n" + "".join(f"{f:.4f},{level:.2f}\n" for f, level in rows))
    return path


@pytest.mark.parametrize(("rbw_hz", "step_hz"), [(10e3, 5e3), (30e3, 20e3), (100e3, 25e3), (100e3, 100e3)])
def test_traces_of_any_resolution(tmp_path, rbw_hz, step_hz):
    noisy = mask(analyser(tmp_path / "a.csv", rbw_hz, step_hz, -60), channel=30, rbw_hz=rbw_hz, loss_db=20)
    assert (noisy.verdict, noisy.margin_db) == ("pass", pytest.approx(5, abs=0.2))
    assert (noisy.channel_power, noisy.unit) == (pytest.approx(-10 + 17.32, abs=0.1), "dBm")
    spur = mask(analyser(tmp_path / "b.csv", rbw_hz, step_hz, -80, tone_db=-52), channel=30, rbw_hz=rbw_hz)
    assert (spur.verdict, spur.margin_db) == ("fail", pytest.approx(-3, abs=0.2))
    assert spur.worst_frequency_hz == pytest.approx(574e6, abs=15e3)


@pytest.mark.parametrize(
    ("rbw_hz", "shoulder_db", "verdict"),
    [(10e3, -60, "pass"), (100e3, -60, "inconclusive"), (100e3, -50, "fail")],
)
def test_the_analysers_own_skirt_is_not_emission(tmp_path, rbw_hz, shoulder_db, verdict):
    path = analyser(tmp_path / "a.csv", rbw_hz, rbw_hz / 2, shoulder_db, edge_hz=3e6)
    result = mask(path, channel=30, rbw_hz=rbw_hz)
    assert result.verdict == verdict
    if verdict != "inconclusive":
        assert result.margin_db == pytest.approx(-55 - shoulder_db, abs=0.5)


@pytest.mark.parametrize("step_khz", [5, 25, 100, 200])
def test_a_point_on_the_edge_belongs_to_the_channel(tmp_path, step_khz):
    rows = (f"{569 + khz / 1e3},{-30 if abs(khz) <= 3000 else -90}\n" for khz in range(-9000, 9001, step_khz))
    (tmp_path / "a.csv").write_text("".join(rows))
    result = mask(tmp_path / "a.csv", channel=30)
    assert (result.verdict, result.margin_db) == ("pass", pytest.approx(5, abs=0.05))
    assert any("give rbw_hz" in warning for warning in result.warnings)


@pytest.mark.parametrize(("rbw_hz", "step_hz"), [(10e3, 250e3), (None, 1e6)])
def test_a_coarse_trace_can_fail_but_not_pass(tmp_path, rbw_hz, step_hz):
    clean = mask(analyser(tmp_path / "a.csv", 10e3, step_hz, -60), channel=30, rbw_hz=rbw_hz)
    assert [reason.code for reason in clean.reasons] == ["too-coarse"]
    assert mask(analyser(tmp_path / "a.csv", 10e3, step_hz, -50), channel=30, rbw_hz=rbw_hz).verdict == "fail"


def test_a_wide_filter_cannot_clear_a_possible_tone(tmp_path):
    path = analyser(tmp_path / "a.csv", 300e3, 100e3, -80, edge_hz=2e6, tone_db=-53)
    assert [reason.code for reason in mask(path, channel=30, rbw_hz=300e3).reasons] == ["resolution"]


def test_a_hole_in_a_trace_is_not_covered(tmp_path):
    path = analyser(tmp_path / "a.csv", 10e3, 10e3, -60, keep=lambda hz: not 5e6 < hz < 6e6)
    assert [reason.code for reason in mask(path, channel=30).reasons] == ["not-covered"]


def test_a_noise_trace(tmp_path):
    on, off = (
        analyser(tmp_path / "on.csv", 1e4, 1e4, -50),
        analyser(tmp_path / "off.csv", 1e4, 1e4, -50, edge_hz=0),
    )
    assert [reason.code for reason in mask(on, channel=30, noise=off).reasons] == ["floor"]


def test_a_users_mask_with_a_step(tmp_path):
    def shape(f):
        return np.select([np.abs(f) < 3e6, np.abs(f) < 3.25e6], [0, -47], -70)

    samples = noise(shape)
    result = mask(save(tmp_path / "x", samples), channel=30, mask=ROOT / "examples/mask.toml")
    assert (result.verdict, result.margin_db) == ("pass", pytest.approx(2, abs=0.5))
    # Halfway along the slope from -52 to -58 dB.
    samples += tone(-4.625e6, -50, len(samples))
    result = mask(save(tmp_path / "x", samples), channel=30, mask=ROOT / "examples/mask.toml")
    assert (result.verdict, result.margin_db) == ("fail", pytest.approx(-5, abs=0.5))


@pytest.mark.parametrize("top", ["[0, 0], [3, 0]", "[0, 0], [1, 0], [2.9, 0]", "[0, 0], [3.1, 0]"])
def test_a_mask_drawn_from_the_centre_has_the_margin_of_its_skirts(tmp_path, top):
    own = tmp_path / "own.toml"
    own.write_text(f'reference = "highest"\noffsets_from = "centre"\npoints = [{top}, [3.2, -50], [9, -50]]')
    result = mask(analyser(tmp_path / "a.csv", 10e3, 10e3, -60), channel=30, mask=own)
    assert (result.verdict, result.margin_db) == ("pass", pytest.approx(10, abs=0.1))


def test_a_mask_for_one_channel_is_not_laid_on_the_middle_of_two(tmp_path):
    (own := tmp_path / "own.toml").write_text(EXAMPLE + "width_mhz = 6")
    trace = analyser(tmp_path / "a.csv", 10e3, 10e3, -60)
    assert mask(trace, channel=30, mask=own).verdict == "pass"
    with pytest.raises(InputError, match=r"add width_hz=12e6\."):
        mask(trace, channel="30-31", mask=own)
    assert mask(trace, channel="30-31", mask=own, width_hz=12e6).band == TransmitBand(566e6, 578e6, 12e6)


def test_a_resolution_too_fine_for_the_rate_is_refused(tmp_path):
    (own := tmp_path / "own.toml").write_text(
        'reference = "total"\nrbw_khz = 0.01\npoints = [[0, -50], [0.02, -50]]'
    )
    with pytest.raises(InputError, match="too fine"):
        mask(save(tmp_path / "x", tone(1e3, 0, 9999)), centre_hz=569e6, width_hz=12e3, mask=own)


def test_a_mask_against_total_power_in_another_bandwidth(tmp_path):
    own = tmp_path / "own.json"
    own.write_text('{"reference": "total", "rbw_khz": 500, "points": [[0, -70], [5, -70]]}')
    result = mask(save(tmp_path / "x", noise(shoulders(-60))), channel=30, mask=own)
    assert result.margin_db == pytest.approx(-70 + 60 + 10 * np.log10(12), abs=0.3)


@pytest.mark.parametrize(("limit_db", "verdict"), [(-30, "pass"), (-57, "inconclusive")])
def test_a_wide_filter_passes_only_with_its_ratio_to_spare(tmp_path, limit_db, verdict):
    """Shoulders at -60 dB, through 300 kHz: 4.8 dB could hide there."""
    (tmp_path / "m.toml").write_text(f'reference = "highest"\npoints = [[1, {limit_db}], [6, {limit_db}]]')
    path = analyser(tmp_path / "a.csv", 300e3, 50e3, -60)
    result = mask(path, channel=30, rbw_hz=300e3, mask=tmp_path / "m.toml")
    assert result.verdict == verdict
    assert "up to 4.8 dB higher" in " ".join([*result.warnings, *(reason.cause for reason in result.reasons)])


@pytest.mark.parametrize(
    ("low_mhz", "high_mhz", "rise_db", "verdict"),
    [
        (561, 577, 50, "fail"),
        (559, 579, 12, "fail"),
        (510, 630, 50, "fail"),
        (400, 590, 30, "fail"),
        (400, 590, 12, "inconclusive"),
        (400, 700, 50, "inconclusive"),
    ],
)
def test_a_signal_far_wider_than_its_mask_fails(tmp_path, low_mhz, high_mhz, rise_db, verdict):
    mhz = np.arange(490, 650, 0.1)
    levels = np.random.default_rng(0).normal(-100, 0.3, len(mhz)) + rise_db * (
        (mhz > low_mhz) & (mhz < high_mhz)
    )
    np.savetxt(tmp_path / "a.csv", np.c_[mhz, levels], "%.2f", ",", header="MHz,dBm")
    result = mask(tmp_path / "a.csv", channel=30, rbw_hz=100e3, loss_db=30)
    assert result.verdict == verdict
    assert verdict != "fail" or result.margin_db == pytest.approx(-55, abs=2)


def test_samples_of_a_signal_far_wider_than_its_mask_fail(tmp_path):
    wide = save(tmp_path / "wide", noise(shoulders(-40, 9.5e6), 25e6, 0.004), 25e6)
    assert mask(wide, channel=30).verdict == "fail"
    rolled_off = noise(lambda f: -12 * np.maximum(np.abs(f) / 1e6 - 9.5, 0), 25e6, 0.004)
    assert mask(save(tmp_path / "noise", rolled_off, 25e6), channel=30).reasons[0].code == "no-signal"
    on, off = (
        save(tmp_path / f"{db}", noise(shoulders(0), 20e6, 0.004) * 10 ** (-db / 20)) for db in (0, 30)
    )
    assert mask(on, channel=30, noise=off).verdict == "fail"
    assert mask(off, channel=30, noise=off).verdict == "inconclusive"
