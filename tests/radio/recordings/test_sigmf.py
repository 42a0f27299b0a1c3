"""Reading SigMF."""

import shutil
import tarfile
from contextlib import suppress

import numpy as np
import pytest
import sigmf
from hypothesis import example, given
from hypothesis import strategies as st

from radio.capture import Gap
from radio.sources import open_radio
from tests.radio.recordings.support import SAMPLES, encoded, whole, write_pair
from wscore.errors import FileError, InputError

DATATYPES = ["ci8", "cu8"] + [
    f"c{t}_{o}" for t in ("f32", "f64", "i16", "u16", "i32", "u32") for o in ("le", "be")
]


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


def test_a_local_time_is_converted_to_utc(cli, tmp_path):
    captures = [{"core:frequency": 500e6, "core:datetime": "2024-01-01T12:00:00+02:00"}]
    assert cli("record", write_pair(tmp_path, captures=captures), "-o", tmp_path / "copy").status == 0
    assert whole(tmp_path / "copy").time_utc.isoformat() == "2024-01-01T10:00:00+00:00"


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


def test_headers_and_trailers_are_skipped(tmp_path):
    captures = [{"core:sample_start": 0, "core:frequency": 500e6, "core:header_bytes": 5}]
    content = b"head!" + encoded(SAMPLES, "cf32_le") + b"trailer!"
    assert np.allclose(
        whole(write_pair(tmp_path, "cf32_le", captures, content, **{"core:trailing_bytes": 8})).samples,
        SAMPLES,
    )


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
