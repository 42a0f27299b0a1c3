"""Baseband WAV and RF64."""

import struct

import numpy as np
import pytest
from scipy.io import wavfile

from tests.radio.recordings.support import SAMPLES, encoded, whole
from wscore.errors import FileError


@pytest.mark.parametrize(("datatype", "dtype"), [("cu8", "u1"), ("ci16_le", "<i2"), ("cf32_le", "<f4")])
def test_a_baseband_wav_file_is_read_even_if_it_was_never_closed(tmp_path, datatype, dtype):
    path = tmp_path / "SDRSharp_20240101_120000Z_567000000Hz_IQ.wav"
    wavfile.write(path, 2_400_000, np.frombuffer(encoded(SAMPLES, datatype), dtype).reshape(-1, 2))
    content = path.read_bytes()
    size_at = content.index(b"data") + 4
    for saved in (content + b"LIST\4\0\0\0INFO", content[:size_at] + bytes(4) + content[size_at + 4 :]):
        path.write_bytes(saved)
        capture = whole(path)
        assert np.abs(capture.samples - SAMPLES).max() < 0.006
        assert (capture.frequency_hz, capture.sample_rate_hz) == (567e6, 2.4e6)


def test_rf64_states_its_length_in_a_chunk_of_its_own(tmp_path):
    content = encoded(SAMPLES, "ci16_le")
    chunks = [
        b"RF64\xff\xff\xff\xffWAVE",
        struct.pack("<4sIQQQI", b"ds64", 28, 0, len(content), len(SAMPLES), 0),
        struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 2, 2_400_000, 9_600_000, 4, 16),
        b"data\xff\xff\xff\xff" + content,
        b"LIST\4\0\0\0INFO",
    ]
    (path := tmp_path / "x_567M.wav").write_bytes(b"".join(chunks))
    assert whole(path).samples == pytest.approx(SAMPLES, abs=3e-5)


def test_audio_and_damaged_wav_files_are_refused(tmp_path):
    path, random = tmp_path / "x_567M.wav", np.random.default_rng(5)
    wavfile.write(path, 48_000, np.zeros(100, np.int16))
    with pytest.raises(FileError, match="need 2 channels, and it has 1"):
        whole(path)
    wavfile.write(path, 2_400_000, np.ones((100, 2), np.int16))
    content, refused = path.read_bytes(), 0
    for _ in range(200):
        damaged = bytearray(content[: random.integers(13, 200)])
        damaged[random.integers(12, min(len(damaged), 44))] = random.choice([0, 1, 255])
        path.write_bytes(damaged)
        try:
            assert len(whole(path).samples) <= 100
        except FileError:
            refused += 1
    assert 0 < refused < 200
