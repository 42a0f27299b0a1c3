"""Baseband WAV and RF64."""

import struct
import tracemalloc

import numpy as np
import pytest
from scipy.io import wavfile

from radio.sources import open_radio
from tests.radio.recordings.support import SAMPLES, encoded, whole
from wscore.errors import FileError, WsradioWarning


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


LIST, ID3 = b"LIST\x0e\0\0\0INFOINAM\2\0\0\0x\0", b"id3 \x01\x04\0\0ID3\3\0" + b"\x7f" * 1020 + b"\0"


def chunk(name, content):
    return name + struct.pack("<I", len(content)) + content


def header(size, bits=16, before=b"", signature=b"RIFF", extensible_kind=None):
    layout = struct.pack("<HHIIHH", 0xFFFE if extensible_kind else 1, 2, 10**6, 0, bits // 4, bits)
    layout += struct.pack("<HHIH14x", 22, bits, 3, extensible_kind) if extensible_kind else b""
    start = signature + b"\xff\xff\xff\xffWAVE" + chunk(b"fmt ", layout)
    return start + before + b"data" + struct.pack("<I", size % 2**32)


@pytest.mark.parametrize("trailer", [b"", LIST + ID3, chunk(b"abcd", bytes(999)) + LIST])
@pytest.mark.parametrize("kind", ["wrapped", "wrapped twice", "RF64", "RF64 with a wrapped size"])
def test_a_file_over_4_gib_is_played_to_its_last_sample(tmp_path, kind, trailer):
    size = 2**32 * (1 + ("twice" in kind)) + 40_000
    start = header(size)
    if "RF64" in kind:
        ds64 = chunk(b"ds64", struct.pack("<QQQI", 0, size, size // 4, 0))
        start = header(size if "wrapped" in kind else -1, before=ds64, signature=b"RF64")
    with (path := tmp_path / "x_567M.wav").open("wb") as file:
        file.write(start)
        file.seek(size - 4, 1)
        file.write(b"last" + trailer)
    tracemalloc.start()
    with open_radio(path) as radio:
        (segment,) = radio.recording.segments
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (segment.offset_bytes, segment.count) == (len(start), size // 4)
    assert peak_bytes < 10e6


@pytest.mark.parametrize("trailer", [b"", LIST + ID3, ID3[:-1]])
@pytest.mark.parametrize("stated", [0, -1, 400, 2**31 - 1])
def test_a_wrong_size_loses_no_samples_and_adds_none(tmp_path, recwarn, stated, trailer):
    (path := tmp_path / "x_567M.wav").write_bytes(header(stated) + encoded(SAMPLES, "ci16_le") + trailer)
    assert whole(path).samples == pytest.approx(SAMPLES, abs=3e-5)
    assert ["only 400 of its 4,000 bytes" in str(each.message) for each in recwarn] == [True] * (
        stated == 400
    )


@pytest.mark.parametrize("trailer", [b"TAG" + bytes(125), ID3[8:], ID3[:700], bytes(100)])
def test_what_follows_a_right_size_is_not_played(tmp_path, trailer):
    (path := tmp_path / "x_567M.wav").write_bytes(header(4000) + encoded(SAMPLES, "ci16_le") + trailer)
    assert len(whole(path).samples) == 1000


@pytest.mark.parametrize("extensible_kind", [None, 1])
def test_24_bit_samples(tmp_path, extensible_kind):
    codes = [0, 1, -1, 2**23 - 1, -(2**23), 0x123456]
    content = b"".join(code.to_bytes(3, "little", signed=True) for code in codes)
    (path := tmp_path / "x_567M.wav").write_bytes(header(18, 24, extensible_kind=extensible_kind) + content)
    assert (whole(path).samples.view(np.float32) * 2**23).tolist() == codes


def auxi(frequency_hz):
    # The first byte of the year 2108 is that of "<", with which XML starts.
    return chunk(b"auxi", struct.pack("<H30xI128x", 2108, frequency_hz % 2**32))


XML = '<?xml version="1.0"?><SDR-XML-Root><Definition RadioCenterFreq="5800000000" SampleRate="1"/>'


@pytest.mark.parametrize(
    ("name", "before", "after", "frequency_hz"),
    [
        ("x.wav", auxi(533_600_000), b"", 533.6e6),
        ("x.wav", chunk(b"odd ", b"1"), auxi(533_600_000), 533.6e6),
        ("HDSDR_20240101_120000Z_533600kHz_RF.wav", auxi(533_600_400), b"", 533_600_400),
        ("x_5800MHz.wav", auxi(5_800_000_000), b"", 5.8e9),
        ("x_567M.wav", auxi(0), b"", 567e6),
        ("x.wav", chunk(b"auxi", XML.encode("utf-16-le")), b"", 5.8e9),
        ("x_567M.wav", chunk(b"auxi", XML.replace("Radio", "").encode("utf-16")), b"", 567e6),
        ("baseband_7100000Hz_12-00-00_01-01-2024.wav", b"", b"", 7.1e6),
    ],
)
def test_where_recorders_put_the_frequency(tmp_path, name, before, after, frequency_hz):
    (tmp_path / name).write_bytes(header(400, before=before) + bytes(400) + after)
    assert whole(tmp_path / name).frequency_hz == frequency_hz


def test_a_name_that_contradicts_the_header_gives_a_warning(tmp_path):
    (path := tmp_path / "40m_band.wav").write_bytes(header(400, before=auxi(7_100_000)) + bytes(400))
    with pytest.warns(WsradioWarning, match="7.1 MHz from its header, and not 40 MHz"):
        assert whole(path).frequency_hz == 7.1e6
    assert whole(path, frequency_hz=5e8).frequency_hz == 5e8
