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
