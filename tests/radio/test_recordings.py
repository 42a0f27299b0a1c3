"""Recordings, with the sigmf package as the peer that writes and validates them."""

import json
import shutil
import signal
import struct
import subprocess
import tarfile
import time
from contextlib import suppress

import numpy as np
import pytest
import sigmf
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.io import wavfile

from radio.capture import Capture, Gap
from radio.recordings.opening import is_recording
from radio.recordings.sigmf import SigmfWriter
from radio.sources import open_radio
from tests.support import WSRADIO
from wscore.errors import FileError, InputError

SAMPLES = 0.5 * np.exp(2j * np.pi * 0.013 * np.arange(1000))
DATATYPES = ["ci8", "cu8"] + [
    f"c{t}_{o}" for t in ("f32", "f64", "i16", "u16", "i32", "u32") for o in ("le", "be")
]


def encoded(samples, datatype):
    kind, bits = datatype[1], int(datatype[2:].split("_")[0])
    parts = np.asarray(samples, complex).view(float)
    if kind != "f":
        parts = np.rint(parts * 2 ** (bits - 1) + (2 ** (bits - 1) - 0.5 if kind == "u" else 0))
    return parts.astype(f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}").tobytes()


def write_pair(folder, datatype="cf32_le", captures=None, content=None, **overall):
    meta = {
        "global": {"core:datatype": datatype, "core:sample_rate": 1e6, "core:version": "1.2.0", **overall},
        "captures": captures or [{"core:sample_start": 0, "core:frequency": 500e6}],
        "annotations": [],
    }
    (folder / "r.sigmf-meta").write_text(json.dumps(meta))
    (folder / "r.sigmf-data").write_bytes(encoded(SAMPLES, datatype) if content is None else content)
    return folder / "r.sigmf-meta"


def whole(path, **options):
    with open_radio(path, **options) as recording:
        return recording.capture(1e3)


@pytest.mark.parametrize("datatype", DATATYPES)
def test_every_complex_datatype_reads_to_the_same_samples(tmp_path, datatype):
    capture = whole(write_pair(tmp_path, datatype))
    assert np.abs(capture.samples - SAMPLES).max() < (0.006 if datatype.endswith("8") else 3e-5)
    assert (capture.frequency_hz, capture.sample_rate_hz, capture.overload) == (500e6, 1e6, False)


def test_an_off_air_recording_matches_the_sigmf_package(shared):
    path = shared / "field/sigmf/dmr_call_48k.sigmf-meta"
    capture = whole(path)
    assert np.array_equal(capture.samples, sigmf.fromfile(str(path)).read_samples())
    assert capture.time_utc.isoformat() == "2026-08-11T14:52:02.213432+00:00"


def test_a_file_that_is_no_radio_capture_is_refused(shared):
    with pytest.raises(FileError, match=r"real \(ri16_le\)"):
        open_radio(shared / "field/sigmf/sigmf_logo.sigmf-meta")


@pytest.mark.parametrize(
    "name", ["r", "r.sigmf-data", "a.sigmf", "a.sigmf.gz", "a.sigmf.xz", "a.sigmf.zip", "a.bin"]
)
def test_a_recording_opens_by_any_of_its_names_and_from_archives(tmp_path, name):
    meta = write_pair(tmp_path)
    if name.startswith("a.sigmf"):
        sigmf.fromfile(str(meta)).tofile(str(tmp_path / name))
    elif name == "a.bin":
        with tarfile.open(tmp_path / name, "w") as archive:
            for file in tmp_path.glob("r.*"):
                archive.add(file, file.name)
    assert np.array_equal(whole(tmp_path / name).samples, SAMPLES.astype(np.complex64))


def test_several_captures_become_tunings_and_gaps(tmp_path):
    captures = [
        {"core:sample_start": 0, "core:frequency": 500e6, "core:global_index": 0},
        {"core:sample_start": 200, "core:global_index": 250},
        {"core:sample_start": 400, "core:frequency": 506e6},
        {"core:sample_start": 900, "core:frequency": 500e6},
    ]
    with open_radio(write_pair(tmp_path, captures=captures)) as recording:
        assert [tuning.frequency_hz for tuning in recording.info.recorded_tunings] == [500e6, 506e6]
        first = recording.capture(1)
        recording.tune(506e6)
        assert np.allclose(recording.capture(1).samples, SAMPLES[400:900])
    assert first.gaps == (Gap(200, 50), Gap(400, None))
    assert np.allclose(first.samples, np.r_[SAMPLES[:400], SAMPLES[900:]])


def test_a_gap_is_kept_across_a_capture_with_no_samples(tmp_path):
    after = {"core:sample_start": 10, "core:global_index": 110}
    captures = [{"core:frequency": 500e6, "core:global_index": 0}, after, after]
    assert whole(write_pair(tmp_path, captures=captures)).gaps == (Gap(10, 100),)


def test_samples_may_begin_as_gzip_does(tmp_path):
    write_pair(tmp_path, "cu8", content=b"\x1f\x8b" * 50)
    shutil.copy(tmp_path / "r.sigmf-data", tmp_path / "x_433M_250k.cu8")
    for name in ("r.sigmf-data", "x_433M_250k.cu8"):
        assert is_recording(tmp_path / name)
        assert whole(tmp_path / name).samples[0] == complex(0x1F - 127.5, 0x8B - 127.5) / 128


def test_a_local_time_is_converted_to_utc(cli, tmp_path):
    captures = [{"core:frequency": 500e6, "core:datetime": "2024-01-01T12:00:00+02:00"}]
    assert cli("record", write_pair(tmp_path, captures=captures), "-o", tmp_path / "copy").status == 0
    assert whole(tmp_path / "copy").time_utc.isoformat() == "2024-01-01T10:00:00+00:00"


def test_each_gap_is_added_to_the_metadata_in_place_and_leaves_it_valid(tmp_path):
    block, files = Capture(np.zeros(10, np.complex64), 500e6, 1e6, gaps=(Gap(0, 5),)), set()
    with SigmfWriter(tmp_path / "r", "café") as writer:
        for count in range(1, 5):
            writer.write(block)
            captures = json.loads(writer.meta_path.read_text())["captures"]
            assert [capture["core:global_index"] for capture in captures] == list(range(0, 15 * count, 15))
            files.add(writer.meta_path.stat().st_ino)
    assert len(files) == 1


@pytest.mark.parametrize("options", [{"sample_rate_hz": -1.0}, {"frequency_hz": float("nan")}])
def test_an_impossible_tuning_is_refused(tmp_path, options):
    with pytest.raises(InputError, match="cannot be"):
        whole(write_pair(tmp_path), **options)


ODD_VALUES = st.sampled_from(
    [None, True, -1, 0, 1, 7, 2**39, 10**30, 1e-300, 1e4, 1e308, "", "x" * 300, [], {}]
)
GLOBAL_KEYS = ["sample_rate", "num_channels", "offset", "dataset", "trailing_bytes", "datatype", "hw"]
CAPTURE_KEYS = ["sample_start", "global_index", "header_bytes", "frequency", "datetime"]


@given(
    st.dictionaries(st.sampled_from(GLOBAL_KEYS), ODD_VALUES, max_size=1),
    st.dictionaries(st.sampled_from(CAPTURE_KEYS), ODD_VALUES, max_size=1),
    st.dictionaries(
        st.sampled_from(["dbm_at_full_scale", "clock_error_ppm", "spurs"]), ODD_VALUES, max_size=1
    ),
)
@example({"sample_rate": 1}, {"global_index": 2**39}, {})
@example({"dataset": "x" * 300}, {}, {})
@example({}, {}, {"dbm_at_full_scale": 1e4})
def test_odd_metadata_is_read_or_refused(tmp_path, overall, later, calibration):
    first = {"core:frequency": 500e6, "core:global_index": 0, "core:datetime": "2024-01-01T12:00:00Z"}
    captures = [
        first | {"wsradio:calibration": {"origin": "a test", **calibration}},
        {"core:sample_start": 10} | {f"core:{key}": value for key, value in later.items()},
    ]
    path = write_pair(tmp_path, captures=captures, **{f"core:{key}": value for key, value in overall.items()})
    with suppress(FileError):
        assert abs(whole(path).level_offset_db) <= 500


@given(st.text("0123456789.,_-kMGHzsp", max_size=24))
def test_any_name_gives_a_possible_tuning_or_is_refused(tmp_path, name):
    (path := tmp_path / f"x_433M_{name}.cu8").write_bytes(bytes(2))
    with suppress(FileError):
        assert 1 <= whole(path).sample_rate_hz <= 1e12


def test_headers_and_trailers_are_skipped(tmp_path):
    captures = [{"core:sample_start": 0, "core:frequency": 500e6, "core:header_bytes": 5}]
    content = b"head!" + encoded(SAMPLES, "cf32_le") + b"trailer!"
    assert np.allclose(
        whole(write_pair(tmp_path, "cf32_le", captures, content, **{"core:trailing_bytes": 8})).samples,
        SAMPLES,
    )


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
        ("x_433M.cu8", "no sample rate.*--rate"),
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


@pytest.mark.parametrize("scale", [1e-3, 1, 3000])
def test_clipping_is_found_in_floats_at_any_scale(tmp_path, scale):
    noise = np.random.default_rng(0).standard_normal(40_000)
    for parts, expected in ((noise, 0), (np.clip(noise, -2, 2), 1 - 0.9545**2)):
        content = (parts * scale).astype("<f4").tobytes()
        assert whole(write_pair(tmp_path, content=content)).clipped_fraction == pytest.approx(
            expected, rel=0.1
        )


@pytest.mark.parametrize("cycles_per_sample", [0, 0.1, 0.125, 0.25, 0.01, 0.001])
@pytest.mark.parametrize("datatype", ["cf32_le", "ci16_le"])
def test_a_clean_tone_is_not_taken_for_clipping(tmp_path, cycles_per_sample, datatype):
    turns = 2j * np.pi * np.arange(20_000)
    samples = 0.5 * np.exp(cycles_per_sample * turns) + 1e-4 * np.exp(0.25 * turns)
    assert whole(write_pair(tmp_path, datatype, content=encoded(samples, datatype))).clipped_fraction == 0


def test_clipping_of_real_captures_is_as_listed(shared):
    for name, facts in json.loads((shared / "field/expected.json").read_text()).items():
        if name.startswith("bursts/"):
            # The list counts I and Q apart; a sample clips when either does.
            percent = 100 * whole(shared / "field" / name).clipped_fraction
            assert facts["clipped_percent"] - 0.05 <= percent <= 2 * facts["clipped_percent"] + 0.05


def test_damage_is_named(tmp_path):
    with pytest.raises(FileError, match="byte 8: a sample is NaN"):
        whole(write_pair(tmp_path, content=np.array([0, 0, np.nan, 0], "<f4").tobytes()))
    with pytest.raises(FileError, match="holds no samples"):
        whole(write_pair(tmp_path, content=b""))
    with pytest.raises(FileError, match=r"captures\[0\]: the centre frequency is missing"):
        whole(write_pair(tmp_path, captures=[{"core:sample_start": 0}]))
    (tmp_path / "r.sigmf-data").unlink()
    with pytest.raises(FileError, match=r"r\.sigmf-data, are missing"):
        whole(tmp_path / "r.sigmf-meta")


@given(
    st.sampled_from(["r.sigmf-meta", "a.sigmf.gz", "a.sigmf.zip", "a.sigmf"]),
    st.floats(0, 1),
    st.binary(max_size=4),
)
def test_a_damaged_recording_is_read_or_refused(tmp_path, name, where, junk):
    meta = write_pair(tmp_path)
    if name.endswith("zip"):
        shutil.make_archive(tmp_path.parent / "packed", "zip", tmp_path)
        (tmp_path.parent / "packed.zip").replace(tmp_path / name)
    elif name != meta.name:
        with tarfile.open(tmp_path / name, "w:gz" if name.endswith("gz") else "w") as archive:
            for file in tmp_path.glob("r.*"):
                archive.add(file, file.name)
    good = (tmp_path / name).read_bytes()
    at = int(where * len(good))
    (tmp_path / name).write_bytes(good[:at] + (junk + good[at + len(junk) :] if junk else b""))
    try:
        assert np.isfinite(whole(tmp_path / name).samples).all()
    except InputError:
        pass
    finally:
        (tmp_path / name).unlink()


@pytest.mark.parametrize(("source", "datatype"), [("sim", "cu8"), ("sim#wideband", "ci16_le")])
def test_record_keeps_every_sample_and_validates(cli, tmp_path, source, datatype):
    result = cli(
        "record",
        source,
        "--frequency",
        "567M",
        "--gain",
        "20.7",
        "--duration",
        "5ms",
        "-o",
        tmp_path / "r",
        "--json",
    )
    with open_radio(source) as radio:
        radio.tune(567e6, gain_db=20.7)
        live = radio.capture(0.005)
    theirs, played = sigmf.fromfile(result.json["path"]), whole(result.json["path"])
    theirs.validate()
    assert theirs.get_global_field("core:datatype") == datatype
    assert np.array_equal(played.samples, live.samples)
    for fact in ("gain_db", "calibration", "bits", "usable_fraction", "simulated", "time_utc"):
        assert getattr(played, fact) == getattr(live, fact)


def test_record_marks_gaps_and_keeps_what_came_before_an_unplug(cli, tmp_path):
    (tmp_path / "s.toml").write_text("radios = [{name = 'a', flaws = {dropouts_per_s = 50, unplug_s = 0.3}}]")
    result = cli(
        "record",
        f"sim:{tmp_path / 's.toml'}",
        "--frequency",
        "567M",
        "--duration",
        "1s",
        "-o",
        tmp_path / "r",
    )
    assert result.status == 3
    assert "unplugged" in result.err
    assert "r.sigmf-meta" in result.err
    sigmf.fromfile(str(tmp_path / "r.sigmf-meta")).validate()
    capture = whole(tmp_path / "r")
    assert capture.duration_s > 0.1
    assert len(capture.gaps) > 3
    assert all(gap.lost_samples >= 1024 for gap in capture.gaps)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_recording_opens(tmp_path, ending):
    data = tmp_path / "r.sigmf-data"
    command = [*WSRADIO, "record", "sim", "--frequency", "650M", "--duration", "10min", "-o", data]
    with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        while process.poll() is None and not (data.exists() and data.stat().st_size > 1 << 20):
            time.sleep(0.02)
        process.send_signal(ending)
        assert b"Traceback" not in process.communicate()[1]
    sigmf.fromfile(str(tmp_path / "r.sigmf-meta")).validate()
    assert whole(data).duration_s > 0.2


def test_record_replaces_nothing_unasked(cli, tmp_path):
    meta = write_pair(tmp_path)
    before = meta.read_text()
    assert "--overwrite" in cli("record", "sim", "--frequency", "567M", "--duration", "1ms", "-o", meta).err
    assert "replace an input" in cli("record", meta, "-o", tmp_path / "r", "--overwrite").err
    assert meta.read_text() == before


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


def test_gqrx_names_its_frequency_and_rate(tmp_path):
    path = tmp_path / "gqrx_20240101_120000_567000000_1800000_fc.raw"
    path.write_bytes(encoded(SAMPLES, "cf32_le"))
    capture = whole(path)
    assert np.abs(capture.samples - SAMPLES).max() < 1e-6
    assert (capture.frequency_hz, capture.sample_rate_hz) == (567e6, 1.8e6)
