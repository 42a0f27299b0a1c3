"""Margins and verdicts on recordings whose spectra are known."""

import json
import math

import numpy as np
import pytest

from measure.masks.detectors import PeakDetector
from tests.measure.masks.shapes import bursts, noise, save, shoulders, skirts, tone
from wscore.errors import InputError
from wsradio.api.mask import mask

CLEAN, PASSING, FAILING = (noise(shoulders(level_db), duration_s=0.026) for level_db in (-85, -60, -50))
COUNT = len(CLEAN)


def flat(level_db, seed=9):
    return noise(lambda f: np.full_like(f, level_db), duration_s=0.026, seed=seed)


def near(expected_db):
    return pytest.approx(expected_db, abs=0.5)


def codes(result):
    assert result.verdict == "inconclusive"
    assert all(reason.remedy for reason in result.reasons)
    return [reason.code for reason in result.reasons]


@pytest.fixture
def check(tmp_path):
    def call(samples, *stored, capture=None, **options):
        return mask(save(tmp_path / "x", samples, *stored, **capture or {}), **{"channel": 30} | options)

    return call


@pytest.mark.parametrize(
    ("rate_hz", "off_hz", "level_db", "datatype", "scale"),
    [
        (18e6, 0, -60, "cf32_le", 1e-9),
        (20e6, 0.7e6, -50, "ci16_le", 0.01),
        (30.72e6, -4.1e6, -57, "cf32_le", 3000),
        (25e6, 0, -25, "cu8", 0.02),
    ],
)
def test_noise_with_a_cliff_at_the_edge(check, rate_hz, off_hz, level_db, datatype, scale):
    samples = noise(shoulders(level_db), rate_hz, 0.016, tuned_off_hz=off_hz)
    result = check(samples, rate_hz, 569e6 + off_hz, datatype, scale)
    assert result.verdict == ("pass" if level_db < -55 else "fail")
    assert result.margin_db == near(-55 - level_db)
    assert (result.aclr_lower_db, result.aclr_upper_db) == pytest.approx((-level_db, -level_db), abs=0.15)
    assert result.channel_power == pytest.approx(10 * math.log10(60 * scale**2), abs=0.1)
    assert not result.spurs


@pytest.mark.parametrize("offset_hz", [3.006e6, -3.01e6, 3.05e6, 4_512_345, -8.99e6])
def test_a_tone_is_read_at_its_power_and_listed(check, offset_hz):
    result = check(CLEAN + tone(offset_hz, -52, COUNT))
    assert (result.verdict, result.margin_db) == ("fail", near(-3))
    assert result.worst_frequency_hz == pytest.approx(569e6 + offset_hz, abs=1e3)
    (spur,) = result.spurs
    assert (spur.frequency_hz, spur.dbc) == (pytest.approx(569e6 + offset_hz, abs=1e3), near(-52 - 17.78))


def test_a_tone_beyond_the_mask_is_only_listed(check):
    result = check(CLEAN + tone(9.3e6, -40, COUNT))
    assert result.verdict == "pass"
    assert [round(spur.frequency_hz, -4) for spur in result.spurs] == [578.3e6]


@pytest.mark.parametrize("carrier_hz", [0, 1.234e6, 2.99e6])
def test_the_window_leaks_far_under_the_limit(check, carrier_hz):
    assert check(tone(carrier_hz, 0, COUNT)).margin_db > 35
    assert check(tone(carrier_hz, 0, COUNT) + tone(5e6, -60, COUNT)).margin_db == pytest.approx(5, abs=0.02)


def test_a_steep_skirt_is_integrated_from_the_very_edge(check):
    # It passes -45 dB at the edge, falling 0.25 dB a kilohertz: 17.4% of that fills the first 100 kHz.
    result = check(noise(lambda f: np.clip((2.82e6 - np.abs(f)) * 250e-6, -90, 0), duration_s=0.05))
    assert result.margin_db == near(-55 + 45 - 10 * math.log10(10 / math.log(10) / 25))


def test_the_papers_mask_and_its_fit(check):
    samples = noise(skirts(-53, 2.28), duration_s=0.05)
    result = check(samples, mask="paper")
    assert (result.verdict, result.margin_db) == ("pass", near(3))
    assert (result.fit.l_db, result.fit.alpha_db_per_mhz) == pytest.approx((-53, 2.28), abs=0.05)
    assert result.aclr_upper_db == pytest.approx(55.17 + 3, abs=0.1)
    assert result.occupied_bandwidth_hz == pytest.approx(5.94e6, abs=5e3)
    assert check(samples, mask="paper", l_db=-50, alpha_db_per_mhz=-3.28).margin_db == near(3 - 5.95)
    # The paper's own envelope misses the FCC's rule by about 5 dB at the edge.
    assert check(noise(skirts(-50, 2.28))).margin_db == near(-4.9)


def test_a_spur_does_not_tilt_the_fit(check):
    fit = check(noise(skirts(-50, 3), duration_s=0.026) + tone(8.05e6, -40, COUNT)).fit
    assert (fit.l_db, fit.alpha_db_per_mhz) == pytest.approx((-50, 3), abs=0.1)
    assert fit.envelope_l_db == near(-40 + 3 * 5.05)


def test_bonded_channels_and_any_centre_and_width(check):
    bonded = check(noise(shoulders(-60, 6e6), 25e6, 0.015), 25e6, 572e6, channel="30-31")
    assert (bonded.verdict, bonded.margin_db, bonded.aclr_lower_db) == ("pass", near(5), near(63))
    narrow = noise(shoulders(-50, 0.4e6), 2.4e6, 0.05)
    result = check(narrow, 2.4e6, 433.5e6, channel=None, centre_hz=433.5e6, width_hz=0.8e6)
    assert (result.verdict, result.margin_db) == ("fail", near(-5))
    assert check(PASSING, channel=None).band.low_hz == 566e6


def test_the_wifi_mask(check):
    def shape(f):
        return np.where(
            np.abs(f) < 8.3e6, 0, np.interp(np.abs(f), [9e6, 11e6, 20e6, 30e6], [-2, -22, -30, -42])
        )

    result = check(noise(shape, 62e6, 0.008), 62e6, 2437e6, channel=None, mask="802.11g")
    assert (result.verdict, result.margin_db) == ("pass", near(2))


@pytest.mark.parametrize(
    ("name", "eirp_dbm", "limits_dbm"),
    [
        ("fcc-portable-40mw", None, (-1.4, -56.8, 16)),
        ("fcc-portable-100mw", None, (2.6, -52.8, 20)),
        ("fcc-sensing-only", None, (-0.4, -55.8, 17)),
        ("fcc-fixed", 36.02, (12.6, -42.8, 30)),
        ("fcc-fixed", 17, (-6.4, -58.8, 11)),
    ],
)
def test_absolute_limits(check, name, eirp_dbm, limits_dbm):
    # 0 dBm in each 100 kHz at the transmitter: -33.98 dBFS, 3.98 dBm at full scale, and 30 dB of loss.
    calibration = {"calibration": {"origin": "test", "dbm_at_full_scale": 3.98}}
    result = check(PASSING, capture=calibration, mask=name, eirp_dbm=eirp_dbm, loss_db=30)
    margins_db = {margin.limit: margin.margin_db for margin in result.margins}
    assert margins_db["in-band density"] == near(limits_dbm[0])
    assert margins_db["upper side"] == near(limits_dbm[1] + 60)
    assert margins_db["channel power"] == near(limits_dbm[2] - 17.78)
    assert result.verdict == ("pass" if min(margins_db.values()) > 0 else "fail")
    assert result.margin_db == min(margins_db.values())


def test_absolute_limits_need_a_calibration(check):
    result = check(PASSING, mask="fcc-portable-40mw")
    assert (codes(result), result.margin_db, result.unit) == (["uncalibrated"], None, "dBFS")
    assert check(PASSING, mask="fcc-portable-40mw", full_scale_dbm=30).margin_db == near(2.2)


@pytest.mark.parametrize(("on_s", "period_s"), [(5e-3, 7e-3), (1e-3, 2e-3), (3e-4, 5e-4), (9.9e-3, 10e-3)])
def test_bursts_are_measured_while_on(check, on_s, period_s):
    result = check(bursts(PASSING, on_s, period_s) + flat(-85))
    assert (result.verdict, result.margin_db) == ("pass", near(5))
    assert result.channel_power == pytest.approx(-16.2, abs=0.1)


def test_without_the_gate_switching_counts(check):
    result = check(bursts(PASSING, 1e-3, 2e-3), gate=False)
    assert (result.verdict, result.channel_power) == ("fail", pytest.approx(-19.2, abs=0.2))


def test_a_beat_is_not_taken_for_bursts(check):
    result = check(tone(1e6, 0, COUNT) + tone(1.002e6, 0, COUNT) + tone(5e6, -60, COUNT))
    assert (result.duty, result.margin_db) == (1, pytest.approx(8.01, abs=0.05))


def test_bursts_too_short_to_resolve_the_edge(check):
    assert codes(check(bursts(PASSING, 1e-4, 1e-3))) == ["resolution"]
    assert "too short" in check(bursts(PASSING, 2e-5, 1e-4)).warnings[0]


def test_no_transform_spans_lost_samples(tmp_path):
    path = save(tmp_path / "x", np.concatenate([PASSING[:200_000], PASSING[250_001:]]))
    assert mask(path, channel=30).verdict == "fail"
    meta = json.loads(path.read_text())
    meta["captures"].append({"core:sample_start": 200_000, "core:frequency": 569e6})
    path.write_text(json.dumps(meta))
    assert mask(path, channel=30).margin_db == near(5)


def test_the_peak_detector_finds_a_pulse_that_the_average_hides(check):
    samples = CLEAN + bursts(tone(5.03e6, -45, COUNT), 1e-4, 5e-3)
    assert check(samples).verdict == "pass"
    result = check(samples, detector="peak")
    assert (result.verdict, result.margin_db) == ("fail", near(-10))
    assert result.worst_frequency_hz == pytest.approx(574.03e6, abs=25e3)


@pytest.mark.parametrize("detector", ["average", "peak"])
def test_eight_bits_cannot_show_55_db(check, detector):
    assert codes(check(PASSING, 20e6, 569e6, "ci8", detector=detector)) == ["floor"]


def test_quantisation_is_recognised_in_any_container(check):
    assert codes(check(np.round(PASSING * 2.56) / 128, 20e6, 569e6, "cf32_le", 1)) == ["floor"]
    assert codes(check(np.round(PASSING * 2.56) / 128, 20e6, 569e6, "ci16_le", 1)) == ["floor"]
    for offset_hz in (1e6, 1_234_567.8):
        assert codes(check(tone(offset_hz, 0, COUNT), 20e6, 569e6, "ci8", 0.1)) == ["floor"]


def test_a_floor_is_emission_until_there_is_evidence(check, tmp_path):
    samples, off = CLEAN + flat(-48), save(tmp_path / "off", flat(-48, seed=2))
    assert (check(samples).verdict, check(samples).margin_db) == ("fail", near(-7))
    assert codes(check(samples, noise=off)) == ["floor"]
    profile = {"calibration": {"origin": "test", "noise_dbfs_per_hz": -48 - 50 - 33.98}}
    assert codes(check(samples, capture=profile)) == ["floor"]
    result = check(samples + tone(6e6, -43, COUNT), noise=off)
    assert (result.verdict, result.margin_db) == ("fail", near(-12))


def test_a_receivers_spur_is_excused_by_evidence(check, tmp_path):
    spur = tone(7e6, -45, COUNT)
    assert codes(check(CLEAN + spur, noise=save(tmp_path / "off", spur))) == ["floor"]
    result = check(
        CLEAN + spur,
        capture={"calibration": {"origin": "test", "spurs": [{"frequency_hz": 576e6, "level_dbfs": -60}]}},
    )
    assert (codes(result), result.spurs) == (["receiver-spur"], ())


def test_noise_that_does_not_match_is_refused(check, tmp_path):
    with pytest.raises(InputError, match="none of the mask"):
        check(CLEAN, noise=save(tmp_path / "off", flat(-70), 20e6, 700e6))
    with pytest.raises(InputError, match="another gain"):
        check(CLEAN, capture={"gain_db": 20}, noise=save(tmp_path / "off", flat(-70), gain_db=30))


@pytest.mark.parametrize("datatype", ["cu8", "ci16_le", "cf32_le"])
def test_clipping_is_never_a_fail(check, datatype):
    clipped = np.clip((FAILING * 0.08).view(float), -1, 1).view(complex)
    assert codes(check(clipped, 20e6, 569e6, datatype, 1)) == ["clipped"]


@pytest.mark.parametrize("carrier_hz", [0, 2e6, 2.5e6])
def test_a_tone_that_keeps_landing_on_its_peak_is_not_clipped(check, carrier_hz):
    assert check(tone(carrier_hz, 0, COUNT) + tone(5e6, -70, COUNT)).verdict == "pass"


def test_no_signal(check):
    for samples in (flat(0), flat(0) + 20, CLEAN * 0):
        assert codes(check(samples)) == ["no-signal"]
    assert "569.0 MHz" in check(PASSING, channel=31).reasons[0].cause
    assert codes(check(PASSING, channel=21)) == ["not-covered"]


def test_part_of_the_mask_can_fail_but_not_pass(check):
    assert codes(check(noise(shoulders(-60), 12e6), 12e6)) == ["not-covered"]
    assert codes(check(noise(shoulders(-60), 2.4e6), 2.4e6)) == ["not-covered"]
    result = check(noise(shoulders(-50), 8e6, tuned_off_hz=2e6), 8e6, 571e6)
    assert (result.verdict, result.margin_db, result.aclr_lower_db) == ("fail", near(-5), None)


def test_recorded_hops_are_stitched_through_their_calibrations(tmp_path):
    hops = [(-6e6, 30), (0, 0), (6e6, 20)]
    pieces = [noise(shoulders(-58), 6.4e6, tuned_off_hz=off) * 10 ** (gain / 20) for off, gain in hops]
    path = save(tmp_path / "x", np.concatenate(pieces), 6.4e6)
    meta = json.loads(path.read_text())
    meta["captures"] = [
        {
            "core:sample_start": number * len(pieces[0]),
            "core:frequency": 569e6 + off_hz,
            "wsradio:gain_db": gain_db,
            "wsradio:calibration": {"origin": "test", "dbm_at_full_scale": -gain_db},
        }
        for number, (off_hz, gain_db) in enumerate(hops)
    ]
    path.write_text(json.dumps(meta))
    result = mask(path, channel=30)
    assert (result.verdict, result.margin_db, result.hops) == ("pass", near(3), 3)
    with pytest.raises(InputError, match="one gain only"):
        mask(path, channel=30, full_scale_dbm=0)
    del meta["captures"][0]["wsradio:calibration"]
    path.write_text(json.dumps(meta))
    with pytest.raises(InputError, match="differ in gain"):
        mask(path, channel=30)


def test_too_few_samples(check):
    with pytest.raises(InputError, match="longer"):
        check(CLEAN[:300])


def test_television_from_another_transmitter(shared):
    atsc = mask(shared / "signals/atsc.sigmf-meta", channel=30)
    assert codes(atsc) == ["floor", "not-covered"]
    # Unfiltered OFDM has sidelobes about 30 dB down, which even 8 bits show.
    dvbt = mask(shared / "signals/dvbt-2k.sigmf-meta", channel=30, plan="eu")
    assert dvbt.verdict == "fail"
    assert dvbt.occupied_bandwidth_hz == pytest.approx(0.99 * 1705 / 224e-6, abs=15e3)


@pytest.mark.parametrize(
    ("shoulders_db", "tuned_off_hz", "verdict", "margin_db"),
    [
        (-50, 0, "inconclusive", -5),
        (-60, 0, "pass", 5),
        (-30, 0, "fail", -25),
        (-60, 4e6, "inconclusive", -65),
    ],
)
def test_a_dc_offset_decides_nothing(cli, tmp_path, shoulders_db, tuned_off_hz, verdict, margin_db):
    samples = noise(shoulders(shoulders_db), 30e6, 0.02, tuned_off_hz=tuned_off_hz) + 10**0.5
    path = save(tmp_path / "r", samples, 30e6, 569e6 + tuned_off_hz)
    result = cli("mask", path, "--channel", "30", "--mask", "fcc-2008", "--json").json
    assert (result["verdict"], result["margin_db"]) == (verdict, pytest.approx(margin_db, abs=0.5))
    assert any(margin["violated"] for margin in result["margins"]) == (verdict == "fail")


@pytest.mark.parametrize("bins", [7.0, 7.25, 7.5, -7.5])
def test_the_peak_of_a_tone_reads_true_wherever_it_falls_between_bins(bins):
    detector = PeakDetector(20e6, 100e3)
    for piece in np.array_split(np.exp(2j * np.pi * bins / 432 * np.arange(3000)).astype(np.complex64), 7):
        detector.add(piece)
    detector.add(None)
    power = detector.result()
    assert 10 * np.log10(power.max()) == pytest.approx(-0.1, abs=0.11)
    assert (power.argmax() - len(power) // 2) / len(power) * 432 == pytest.approx(bins, abs=0.25)
