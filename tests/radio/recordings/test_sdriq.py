"""SDRangel's recordings."""

import struct
import zlib
from datetime import UTC, datetime

import numpy as np
import pytest

from tests.radio.recordings.support import SAMPLES, whole
from wscore.errors import FileError


def content(bits=24, start=1_700_000_000_000, rate_hz=0x18B1F):
    header = struct.pack("<IQQII", rate_hz, 5_800_000_000, start, bits, 0)
    codes = np.rint(SAMPLES.view(float) * 2 ** (bits - 1)).astype("<i2" if bits == 16 else "<i4")
    return header + struct.pack("<I", zlib.crc32(header)) + codes.tobytes()


@pytest.mark.parametrize(("bits", "start"), [(16, 1_700_000_000), (24, 1_700_000_000_000)])
def test_both_sample_sizes_and_both_units_of_time(tmp_path, bits, start):
    # The bytes of this rate begin as gzip does.
    (path := tmp_path / "x.sdriq").write_bytes(content(bits, start))
    capture = whole(path)
    assert capture.samples == pytest.approx(SAMPLES, abs=3e-5)
    assert (capture.frequency_hz, capture.sample_rate_hz) == (5.8e9, 0x18B1F)
    assert capture.time_utc == datetime(2023, 11, 14, 22, 13, 20, tzinfo=UTC)


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        (content()[:20], "ends inside its header"),
        (content()[:32], "no samples"),
        (content(bits=8), "neither 16 nor 24"),
        (content(rate_hz=0), "no sample rate"),
        (b"\0" + content()[1:], "checksum"),
    ],
    ids=range(5),
)
def test_a_damaged_file_is_refused(tmp_path, saved, message):
    (path := tmp_path / "x.sdriq").write_bytes(saved)
    with pytest.raises(FileError, match=message):
        whole(path)


def test_a_given_tuning_replaces_a_damaged_one(tmp_path):
    (path := tmp_path / "x.sdriq").write_bytes(b"\0" + content()[1:])
    assert whole(path, frequency_hz=5e8, sample_rate_hz=1e6).samples == pytest.approx(SAMPLES, abs=1e-6)
