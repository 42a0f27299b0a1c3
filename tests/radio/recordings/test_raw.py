"""Raw samples, and the tuning in a file's name."""

import shutil
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from radio.recordings.opening import is_recording
from radio.sources import open_radio
from tests.radio.recordings.support import SAMPLES, encoded, whole, write_pair
from wscore.errors import FileError


def test_samples_may_begin_as_gzip_does(tmp_path):
    write_pair(tmp_path, "cu8", content=b"\x1f\x8b" * 50)
    shutil.copy(tmp_path / "r.sigmf-data", tmp_path / "x_433M_250k.cu8")
    for name in ("r.sigmf-data", "x_433M_250k.cu8"):
        assert is_recording(tmp_path / name)
        assert whole(tmp_path / name).samples[0] == complex(0x1F - 127.5, 0x8B - 127.5) / 128


@given(st.text("0123456789.,_-kMGHzsp", max_size=24))
def test_any_name_gives_a_possible_tuning_or_is_refused(tmp_path, name):
    (path := tmp_path / f"x_433M_{name}.cu8").write_bytes(bytes(2))
    with suppress(FileError):
        assert 1 <= whole(path).sample_rate_hz <= 1e12


@pytest.mark.parametrize(
    ("name", "datatype", "tuning"),
    [
        ("x_433.92M_250k.cu8", "cu8", (433.92e6, 250e3)),
        ("g001_868M_1024k.CS8", "ci8", (868e6, 1.024e6)),
        ("tv-569MHz-2.4Msps.cs16", "ci16_le", (569e6, 2.4e6)),
        ("2026_20M_600M.cf32", "cf32_le", (600e6, 20e6)),
        ("RTL-SDR-20240101_120000-433_920MHz-1MSps-1MHz.complex16u", "cu8", (433.92e6, 1e6)),
        ("HackRF-20240101_120000-2_405GHz-2_500MSps-28MHz.complex16s", "ci8", (2.405e9, 2.5e6)),
        ("HackRF-433_920MHz-250KSps.cs8", "ci8", (433.92e6, 250e3)),
        ("USRP-20240101_120000-13_560MHz-25MSps-25MHz.complex", "cf32_le", (13.56e6, 25e6)),
        ("BladeRF-868MHz-2MSps-2MHz.complex32s", "ci16_le", (868e6, 2e6)),
        ("x_868M_2M.complex32u", "cu16_le", (868e6, 2e6)),
        ("BBD_20240101T1200_433920000Hz_500k.C16", "ci16_le", (433.92e6, 500e3)),
    ],
)
def test_a_raw_file_takes_its_tuning_from_its_name_or_options(tmp_path, name, datatype, tuning):
    (tmp_path / name).write_bytes(encoded(SAMPLES, datatype))
    capture = whole(tmp_path / name)
    assert (capture.frequency_hz, capture.sample_rate_hz) == tuning
    assert np.abs(capture.samples - SAMPLES).max() < 0.006
    assert whole(tmp_path / name, sample_rate_hz=5e3).sample_rate_hz == 5e3


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("x_433M.cu8", "no sample rate.*sample_rate_hz=250e3"),
        ("x_433M_40M.cu8", "more than one"),
        ("x_433,92M_250k.cu8", "no frequency"),
        ("door_433_920MHz_1MSps.complex", "more than one frequency"),
        ("BBD_0001.C16", "no frequency and no sample rate.*BBD_0001.TXT"),
        ("x_433M_1,024k.cu8", "no sample rate"),
        ("x_433M_0.00001k.cu8", "no sample rate"),
    ],
)
def test_a_name_that_does_not_settle_the_tuning_is_refused(tmp_path, name, message):
    (tmp_path / name).write_bytes(bytes(100))
    with pytest.raises(FileError, match=message):
        open_radio(tmp_path / name)


def test_gqrx_names_its_frequency_and_rate(tmp_path):
    path = tmp_path / "gqrx_20240101_120000_567000000_1800000_fc.raw"
    path.write_bytes(encoded(SAMPLES, "cf32_le"))
    capture = whole(path)
    assert np.abs(capture.samples - SAMPLES).max() < 1e-6
    assert (capture.frequency_hz, capture.sample_rate_hz) == (567e6, 1.8e6)


@pytest.mark.parametrize(
    ("suffix", "text_suffix", "datatype"), [(".C16", ".TXT", "ci16_le"), (".c8", ".txt", "ci8")]
)
def test_a_portapack_keeps_its_tuning_in_a_text_file(tmp_path, suffix, text_suffix, datatype):
    (path := tmp_path / f"key_315M{suffix}").write_bytes(encoded(SAMPLES, datatype))
    text_path = path.with_suffix(text_suffix)
    text_path.write_bytes(b"center_frequency=433920000\r\nsample_rate=500000\r\nlatitude=45.1\r\n")
    for named in (path, text_path):
        capture = whole(named)
        assert (capture.frequency_hz, capture.sample_rate_hz) == (433.92e6, 500e3)
        assert np.abs(capture.samples - SAMPLES).max() < 0.006
    assert whole(path, sample_rate_hz=1e5).sample_rate_hz == 1e5
    text_path.write_text("470,-100\n471,-99\n")
    assert not is_recording(text_path)
    assert whole(path, sample_rate_hz=1e5).frequency_hz == 315e6
