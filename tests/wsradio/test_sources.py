"""Open radios, captures and arrays as the source of `sense`, `watch`, `mask` and `rssi`."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import wsradio
from radio.capture import Calibration, Gap
from radio.recordings.memory import MemoryRadio
from tests.measure.scans.synthetic import Band
from wsradio import Capture, InputError

WIDEBAND = "sim#wideband"
MEASUREMENTS = {
    "sense": (WIDEBAND, 569e6, 8e6, 0.01),
    "mask": (WIDEBAND, 569e6, 20e6, 0.01),
    "rssi": ("sim", 433.92e6, 1e6, 1.0),
}
QUICK = {
    "sense": {"channels": "30", "dwell_s": 0.005},
    "mask": {"channel": 30, "dwell_s": 0.005},
    "rssi": {"duration_s": 0.6},
}
TUNED = {"frequency_hz": 569e6, "sample_rate_hz": 8e6}


def captured(name):
    source, frequency_hz, rate_hz, duration_s = MEASUREMENTS[name]
    with wsradio.open_radio(source) as radio:
        radio.tune(frequency_hz, rate_hz)
        return radio.capture_unclipped(duration_s)


def document(result):
    return {key: value for key, value in result.to_json().items() if key not in ("source", "time")}


def noise(count=80_000):
    return np.random.default_rng(1).normal(size=(count, 2)).view(complex)[:, 0] * 0.01


@pytest.mark.parametrize("name", MEASUREMENTS)
def test_an_array_of_any_type_and_layout_gives_what_its_file_does(name, tmp_path):
    capture, measure = captured(name), getattr(wsradio, name)
    samples, tuned = (
        capture.samples,
        {"frequency_hz": capture.frequency_hz, "sample_rate_hz": capture.sample_rate_hz},
    )
    samples.tofile(tmp_path / "x.cf32")
    expected = document(measure(tmp_path / "x.cf32", **tuned))
    samples.flags.writeable = False
    forms = (
        samples,
        samples.astype(">c16"),
        np.column_stack([samples, 0 * samples])[:, 0],
        samples[::-1].copy()[::-1],
        np.memmap(tmp_path / "x.cf32", np.complex64, "r"),
    )
    for form in forms:
        assert document(measure(form, **tuned)) == expected


@pytest.mark.parametrize("name", MEASUREMENTS)
def test_a_capture_gives_what_its_sigmf_recording_does(name, tmp_path):
    source, frequency_hz, rate_hz, duration_s = MEASUREMENTS[name]
    measure = getattr(wsradio, name)
    made = wsradio.record(
        source,
        output=tmp_path / "x",
        frequency_hz=frequency_hz,
        sample_rate_hz=rate_hz,
        duration_s=duration_s,
    )
    expected = measure(made.path).to_json() | {"source": None}
    with wsradio.open_radio(made.path) as radio:
        capture = radio.capture(10)
        assert measure(radio).to_json() | {"source": None} == expected, "an open recording is rewound"
    assert measure(capture).to_json() | {"source": None} == expected
    assert (expected["unit"], expected["simulated"]) == (capture.level_unit, True)


@pytest.mark.parametrize("scale", [1e-7, 32768.0])
def test_the_scale_of_an_array_moves_only_its_levels(scale):
    samples = captured("sense").samples
    plain, scaled = (wsradio.sense(samples * by, **TUNED).channel(30) for by in (1, scale))
    assert (
        (scaled.state, scaled.signals[0].kind) == (plain.state, plain.signals[0].kind) == ("occupied", "atsc")
    )
    assert scaled.level - plain.level == pytest.approx(20 * np.log10(scale), abs=0.01)


@pytest.mark.parametrize("name", MEASUREMENTS)
def test_an_open_radio_gives_what_its_name_does_and_is_left_open_and_tuned(name):
    measure = getattr(wsradio, name)
    with wsradio.open_radio(WIDEBAND) as radio:
        assert document(measure(radio, **QUICK[name])) == document(measure(WIDEBAND, **QUICK[name]))
        tuning = radio.tune(600e6, 4e6, 10)
        measure(radio, **QUICK[name])
        assert radio.tuning == tuning
        assert len(radio.capture(0.001).samples) == 4000


def test_a_watch_leaves_an_open_radio_open():
    with wsradio.open_radio(WIDEBAND) as radio:
        assert [result.sweeps for result in wsradio.watch(radio, count=2, **QUICK["sense"])] == [1, 2]
        assert radio.capture(0.001).duration_s == pytest.approx(0.001)


def test_a_mask_check_keys_an_open_transmitter_and_leaves_it_silent():
    with wsradio.RadioSet() as radios:
        receiver, sender = radios.open(WIDEBAND), radios.open("sim#transmitter")
        result = wsradio.mask(receiver, channel=24, transmitter=sender)
        assert document(result) == document(wsradio.mask(WIDEBAND, channel=24, transmitter="sim#transmitter"))
        assert sender.transmission() is None
        with pytest.raises(InputError, match="one RadioSet"):
            wsradio.mask(receiver, channel=24, transmitter="sim#transmitter")
        sender.transmit_allowed = False
        with pytest.raises(InputError, match="switched off"):
            wsradio.mask(receiver, channel=24, transmitter=sender, allow_transmit=True)


def test_the_noise_of_a_mask_check_may_be_an_array(tmp_path):
    samples, tuned = captured("mask").samples, {"frequency_hz": 569e6, "sample_rate_hz": 20e6}
    (quiet := noise().astype(np.complex64) / 10).tofile(tmp_path / "quiet.cf32")
    result = wsradio.mask(samples, noise=quiet, **tuned)
    assert document(result) == document(wsradio.mask(samples, noise=tmp_path / "quiet.cf32", **tuned))
    assert result.floors != wsradio.mask(samples, **tuned).floors


def test_a_capture_is_played_with_all_that_is_known_of_it():
    known = Calibration("bench", dbm_at_full_scale=-20.0)
    gaps = Gap(1000, 50), Gap(3000, None)
    capture = Capture(noise(), 569e6, 8e6, 12.0, calibration=known, gaps=gaps, bits=12, usable_fraction=0.8)
    with MemoryRadio(capture) as radio:
        played = radio.capture(1)
    assert vars(played) | {"samples": None} == vars(capture) | {"samples": None}
    np.testing.assert_array_equal(played.samples, capture.samples.astype(np.complex64))


def test_clipping_that_the_samples_no_longer_show_is_kept():
    capture = Capture(noise(), 433.92e6, 1e6)
    assert not wsradio.rssi(capture).overload
    assert wsradio.rssi(replace(capture, clipped_fraction=0.1)).overload
    assert wsradio.sense(replace(capture, clipped_fraction=0.1), **TUNED).channel(30).state == "unknown"


def test_a_long_array_is_not_copied():
    samples = np.broadcast_to(np.complex128(0.1), 8_000_000)
    tracemalloc.start()
    with MemoryRadio(Capture(samples, 569e6, 8e6)) as radio:
        assert sum(len(block.samples) for block in radio.stream()) == len(samples)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < samples.nbytes / 4


@pytest.mark.parametrize("name", MEASUREMENTS)
@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (noise().real, "float64, and not complex.*x\\[0::2\\]"),
        (np.empty(0, complex), "empty"),
        (noise().reshape(2, -1), r"shape \(2, 40000\)"),
        (np.array(1j), r"shape \(\)"),
        (np.append(noise(300_000), np.nan), "sample 300,000 is NaN"),
        (noise() * 1e300, "larger than"),
    ],
    ids=["real", "empty", "2-D", "0-D", "NaN", "huge"],
)
def test_bad_samples_are_refused(name, samples, message):
    for source, given in ((samples, TUNED), (Capture(samples, 569e6, 8e6), {})):
        with pytest.raises(InputError, match=message):
            getattr(wsradio, name)(source, **given)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "Give both frequency_hz and sample_rate_hz"),
        ({"frequency_hz": 569e6}, "Give both"),
        (TUNED | {"frequency_hz": 569}, "Did you mean 569 MHz"),
        (TUNED | {"gain_db": 20}, "gain_db applies only with a live radio"),
        (TUNED | {"level_unit": "dBm"}, "level_unit applies only with a scan"),
    ],
)
def test_an_array_needs_its_tuning_and_nothing_else(given, message):
    with pytest.raises(InputError, match=message):
        wsradio.sense(noise(), **given)


def test_what_only_opening_can_do_is_refused_for_an_open_radio():
    with wsradio.open_radio("sim") as radio, pytest.raises(InputError, match=r"bias_tee.*open_radio"):
        wsradio.sense(radio, bias_tee=True)
    with pytest.raises(wsradio.RadioError, match="closed"):
        wsradio.sense(radio)


def test_no_output_replaces_an_open_recording(tmp_path):
    noise().astype(np.complex64).tofile(path := tmp_path / "x_569M_8Msps.cf32")
    with wsradio.open_radio(path) as radio, pytest.raises(wsradio.FileError):
        wsradio.mask(radio, output=path)
    assert path.stat().st_size == 640_000


@pytest.mark.parametrize(("unit", "header"), [(None, "level"), ("dBm", "level (dBm)")])
def test_two_arrays_give_what_their_file_does(tmp_path, unit, header):
    mhz, levels = Band(first=30, last=39).tv(31, 30).signal(593.2, 20).sweep()
    hz, levels = np.round(mhz * 1e6), np.round(levels, 2)
    np.savetxt(
        tmp_path / "scan.csv", np.column_stack([hz, levels]), "%.2f", ",", header=f"Hz,{header}", comments=""
    )
    expected = wsradio.sense(tmp_path / "scan.csv", rbw_hz=25e3)
    for scan in ((hz, levels), (list(hz[::-1]), list(levels[::-1]))):
        result = wsradio.sense(scan, level_unit=unit, rbw_hz=25e3)
        assert (result.channels, result.unit) == (expected.channels, unit or "dB")
    assert result.channel(31).state == "occupied"


HZ = np.linspace(470e6, 500e6, 500)
LEVELS = np.full(500, -100.0)


@pytest.mark.parametrize(
    ("scan", "message"),
    [
        ((HZ, LEVELS[1:]), r"shapes \(500,\) and \(499,\)"),
        (([], []), "shapes"),
        ((HZ, LEVELS + 0j), "real numbers"),
        ((HZ, ["a"] * 500), "real numbers"),
        ((HZ / 1e6, LEVELS), "multiply them by 1e6"),
        ((LEVELS, HZ), "negative"),
        ((HZ, LEVELS * np.nan), "fewer than two measured points"),
        ((HZ, 10 ** (LEVELS / 10)), "not decibels"),
        ((HZ + 1e9, LEVELS), "outside the TV band"),
        ((HZ, LEVELS, LEVELS), "a tuple of two arrays"),
    ],
    ids=range(10),
)
def test_bad_scan_arrays_are_refused(scan, message):
    with pytest.raises(InputError, match=message):
        wsradio.sense(scan)


@pytest.mark.parametrize(("name", "keyword"), [("mask", "output"), ("mask", "plot"), ("rssi", "plot")])
@pytest.mark.parametrize(("given", "other"), [("meta", "data"), ("data", "meta")])
@pytest.mark.parametrize("folder", ["plain", "old.sigmf-files"])
def test_no_output_replaces_the_other_file_of_a_sigmf_pair(name, keyword, given, other, folder, tmp_path):
    stem = tmp_path / folder / "recording"
    stem.parent.mkdir()
    wsradio.record(WIDEBAND, output=stem, duration_s=0.001, **TUNED)
    target = stem.with_suffix(f".sigmf-{other}")
    before = target.read_bytes()
    with pytest.raises(InputError, match="would replace an input"):
        getattr(wsradio, name)(stem.with_suffix(f".sigmf-{given}"), **{keyword: target})
    assert target.read_bytes() == before
