"""Each format, written here from its description, must give the figures that went in."""

import gzip
import json
import struct
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from measure.scans.formats.reader import read_scan
from measure.scans.scan import MAX_ROWS
from tests.measure.scans.synthetic import damaged, findings_of, rtl_power_text
from wscore.errors import FileError, InputError

KHZ = 470_000 + 250 * np.arange(48)
LEVELS = np.round(np.random.default_rng(0).normal(-100, 2, 48), 1)
RTL_POWER = rtl_power_text([(KHZ / 1e3, LEVELS)] * 2, bins=8)


def columns(row, head="", foot=""):
    return head + "".join(row(khz, level) + "\n" for khz, level in zip(KHZ, LEVELS, strict=True)) + foot


def sdb2(levels=LEVELS):
    frequencies, values = "".join(f"<f>{khz}</f>" for khz in KHZ), "".join(f"<v>{v}</v>\n" for v in levels)
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<scan_data_source><data_sets no_data_value="-140">'
        f'<freq_set>{frequencies}</freq_set><data_set freq_units="KHz" ampl_units="dBm" res_bandwidth="TODO">'
        f"{values}</data_set></data_sets></scan_data_source>"
    )


def sdb3(*sweeps):
    spans = [
        {"StartFreq": 470_000, "EndFreq": 475_750, "StepFreq": 250},
        {"StartFreq": 476_000, "EndFreq": 481_750, "StepFreq": 250},
    ]
    schema = [{"Bytes": 4, "DataValue": name} for name in ("start-of-sweep", "id", "timestamp")]
    schema += [
        {"Curve": {"FreqRanges": spans, "ResolutionBandWidth": 200}},
        {"Bytes": 2, "DataValue": "crc16"},
    ]
    header = {"AmplUnits": "dBm", "BinarySchema": schema, "FreqUnits": "KHz", "Scale Factor": 10}
    content = b"//@ShureScan\n" + json.dumps(header).encode() + b"\n@Binary:"
    for number, levels in sweeps:
        record, check = b"@Swp" + struct.pack(">II48h", number, 0, *np.round(levels * 10).astype(int)), 0
        for byte in record:
            check ^= byte
            for _ in range(8):
                check = check >> 1 ^ 0xA001 * (check & 1)
        content += record + struct.pack(">H", check)
    return content + b"@Extended:\n{}\n@End"


def fftw(linear=False):
    head = "# rtl-power-fftw output\n# Acquisition start: 2024-03-01 10:00:00 UTC\n#\n"
    rows = columns(lambda khz, level: f"{khz * 1e3:.8e} {10 ** (level / 10) if linear else level:.8g}").split(
        "\n"
    )
    return (head + "\n".join(rows[:24]) + "\n\n" + head + "\n".join(rows[24:]) + "\n\n") * 2


def hops(low, size, samples, order, levels=LEVELS):
    def row(at):
        values = ", ".join(map(str, levels[at * size : (at + 1) * size]))
        edges = f"{low(KHZ[at * size] * 1000)}, {low((KHZ[at * size] + 250 * size) * 1000)}"
        return f"2024-03-01, 10:00:0{at}.250000, {edges}, 250000.00, {samples}, {values}\n"

    return "".join(map(row, order))


def soapy_bin(values=LEVELS):
    def hop(at):
        edges = KHZ[at] * 1e3, KHZ[at] * 1e3 + 4e6
        head = struct.pack("<B5d2Q2x", 2, 1.7e9, 1.7e9, *edges, 250e3, 9999, 64)
        return b"SDRFF" + head + values[at : at + 16].astype("<f4").tobytes()

    return b"".join(map(hop, [0, 16, 32] * 2))


POWERS = 10 ** (LEVELS / 10)
WSM_RECEIVER_HEAD = "RFUnit;µV\n\nFrequency;RF level (%);RF level;Memory (%);Memory;Squelch (%);Squelch\n"
WSM_HEAD = (
    "Receiver;EM\nRFUnit;dBm\n\nFrequency Range [kHz];470000;481750;\nFrequency;RF level (%);RF level\n"
)
FILES = {
    "rtl_power": (RTL_POWER, "rtl_power", "dB", 250e3),
    "rtl_power from a European spreadsheet": (
        "Scan\n" + RTL_POWER.replace(", ", ";").replace(".", ",").replace("2024-03-01", "01.03.2024"),
        "rtl_power",
        "dB",
        250e3,
    ),
    "rtl_power in UTF-16": (
        RTL_POWER.replace(" -", " \N{MINUS SIGN}").encode("utf-16"),
        "rtl_power",
        "dB",
        250e3,
    ),
    "rtl_power in gzip": (gzip.compress(RTL_POWER.encode(), mtime=0), "rtl_power", "dB", 250e3),
    "hackrf_sweep": (hops(lambda hz: hz - 125_000, 12, 48, [0, 2, 1, 3] * 2), "hackrf_sweep", "dB", 250e3),
    "soapy_power": (hops(float, 16, 9999, [0, 1, 2]), "soapy_power", "dB", 250e3),
    "linear soapy_power": (hops(float, 16, 9999, [0, 1, 2], POWERS), "soapy_power", "dB", 250e3),
    "soapy_power as fftw": (fftw().replace("rtl-power-fftw", "soapy_power"), "soapy_power", "dB", None),
    "binary soapy_power": (soapy_bin(), "soapy_power", "dB", 250e3),
    "linear binary soapy_power": (soapy_bin(POWERS), "soapy_power", "dB", 250e3),
    "tinysa": (columns(lambda k, v: f"{k * 1000},{v:.3f} {v + 5:.3f}  -99.000 \r"), "tinySA", "dB", None),
    "tinysa in megahertz": (columns(lambda k, v: f"{k / 1e3:.6f},{v:.3f} -99.000 \r"), "tinySA", "dB", None),
    "tinysa from a spreadsheet": (
        columns(lambda k, v: f'"{k * 1000:,}";"{v:.3f} -99.000 ";', "Hall\n", ";;\n"),
        "tinySA",
        "dB",
        None,
    ),
    "wsm in microvolts": (
        columns(lambda k, v: f"{k};17;{(50e9 * 10 ** (v / 10)) ** 0.5:.5f};3;4;12.5;5", WSM_RECEIVER_HEAD),
        "Sennheiser WSM",
        "dBm",
        None,
    ),
    "watts": (
        columns(lambda k, v: f"{k};{10 ** (v / 10 - 3):e}", "Type;X;\ny-Unit;W;\nValues;48;\n"),
        "Rohde & Schwarz",
        "dBm",
        None,
    ),
    "millivolts": (
        columns(lambda k, v: f"{k},{(50e3 * 10 ** (v / 10)) ** 0.5:e}", "Frequency,Level (mV)\n"),
        "Two-column",
        "dBm",
        None,
    ),
    "milliwatts": (columns(lambda k, v: f"{k},{10 ** (v / 10):e}", "kHz,mW\n"), "Two-column", "dBm", None),
    "fftw": (fftw(), "rtl_power_fftw", "dB", None),
    "linear fftw": (fftw(linear=True), "rtl_power_fftw", "dB", None),
    "sdb2": (sdb2(), "Shure sdb2", "dBm", None),
    "sdb3": (sdb3((1, LEVELS), (0, LEVELS + 9)), "Shure sdb3", "dBm", 200e3),
    "wsm": (columns("{};;{}".format, WSM_HEAD), "Sennheiser WSM", "dBm", None),
    "wsm with its footer": (
        columns("{};17;{}".format, WSM_HEAD, "\nMarker;0\nIndex;Comment\nScales;2\n25;10\n50;20\n"),
        "Sennheiser WSM",
        "dBm",
        None,
    ),
    "megahertz and tabs": (columns(lambda k, v: f"{k / 1e3:.3f}\t{v}\r"), "Two-column", "dB", None),
    "hertz and trailing separators": (
        columns(lambda k, v: f"{k * 1000},{v},", foot="0,0,\n"),
        "Two-column",
        "dB",
        None,
    ),
    "quoted decimal commas": (
        columns(lambda k, v: f'"{k / 1e3:.3f}";"{v}"'.replace(".", ",")),
        "Two-column",
        "dB",
        None,
    ),
    "backwards": ("\n".join(columns("{},{}".format).split()[::-1]), "Two-column", "dB", None),
    "sweeps end to end": (columns("{},{}".format) * 3, "Two-column", "dB", None),
    "padded, under settings": (
        columns(
            lambda k, v: f"{k / 1e3:09.4f},{v:06.1f}",
            "Model Type: X,\nRBW:   15kHz,\nAuto RBW: Off,\nReference Level: -20dBm,\n",
        ),
        "Two-column",
        "dBm",
        15e3,
    ),
    "analyser": (
        columns(
            lambda k, v: f"{k * 1000};{v};",
            "Type;X;\nRBW;100000.000;Hz\nx-Unit;Hz;\ny-Unit;dBm;\nValues;48;\n",
        ),
        "Rohde & Schwarz",
        "dBm",
        100e3,
    ),
    "keysight": (
        columns(
            lambda k, v: f"{k * 1000},{v}",
            "Trace\nSwept SA\nA.14.00,N9020A\nRBW,20000\nX Axis Units,Hz\nY Axis Units,dBm\nDATA\n",
        ),
        "Keysight",
        "dBm",
        20e3,
    ),
    "a header above the word that starts the data": (
        columns("{},{}".format, "Frequency (kHz),Level (dBm)\nBEGIN\n"),
        "Two-column",
        "dBm",
        None,
    ),
    "microvolts": (
        columns(lambda k, v: f"{k / 1e6},{v + 106.99:.2f}", "Frequency (GHz),Level (dBµV)\n", "END\n"),
        "Two-column",
        "dBm",
        None,
    ),
}


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        (path := tmp_path / "scan.any").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_scan(path, **options)

    return write_and_read


@pytest.mark.parametrize(("content", "kind", "unit", "rbw_hz"), FILES.values(), ids=FILES)
def test_each_format_is_known_by_its_content(read, content, kind, unit, rbw_hz):
    scan = read(content)
    assert (scan.format, scan.unit, scan.rbw_hz) == (kind, unit, rbw_hz)
    np.testing.assert_allclose(scan.frequencies_hz, KHZ * 1e3, atol=1, rtol=0)
    np.testing.assert_allclose(scan.levels, LEVELS, atol=1e-3)
    assert not [warning for warning in scan.warnings if "skipped" not in warning and kind != "tinySA"]


def test_sweeps_are_averaged_as_power_and_keep_their_times(read):
    scan = read(rtl_power_text([(KHZ / 1e3, LEVELS), (KHZ / 1e3, LEVELS + 10)], bins=8))
    np.testing.assert_allclose(scan.levels, LEVELS + 10 * np.log10(5.5), atol=1e-3)
    np.testing.assert_allclose(scan.peak_levels, LEVELS + 10)
    assert scan.times == (datetime(2024, 3, 1), datetime(2024, 3, 1, 0, 0, 1))
    assert read(FILES["soapy_power"][0]).times[0].tzinfo is UTC


def test_a_density_is_the_same_power_whatever_the_bandwidth(read):
    scan = read(columns("{},{}".format, "Frequency (kHz),Level (dBm/Hz)\n"))
    np.testing.assert_allclose(scan.levels, LEVELS + 53.98, atol=0.01)
    np.testing.assert_allclose(scan.with_rbw(1e4).levels, LEVELS + 40)
    np.testing.assert_allclose(read(FILES["analyser"][0]).with_rbw(1e4).levels, LEVELS)


def beside(head, other=lambda level: round(level - 7, 1)):
    return columns(lambda k, v: f"{k},{other(v)},{v}", head)


@pytest.mark.parametrize(
    "other",
    ["Limit", "Threshold level", "Noise floor", "Noise level", "Mask", "Ref level", "Min", "Trace 2", "Max"],
)
def test_the_column_named_as_a_level_is_read(read, other):
    np.testing.assert_allclose(read(beside(f"kHz,{other} (dBm),Level (dBm)\n")).levels, LEVELS, atol=1e-3)


@pytest.mark.parametrize(
    ("content", "level_column"),
    [
        pytest.param(beside("kHz,Limit,Trace\n"), None, id="limit"),
        pytest.param(beside("kHz,Trace 1,Trace 2\n", lambda _: -100), None, id="constant"),
        pytest.param(beside("kHz,Trace 1,Trace 2\n", float), None, id="twins"),
        pytest.param(columns(lambda k, v: f"{(k - KHZ[0]) // 250},{k},{v}"), None, id="row numbers"),
        pytest.param(columns(lambda k, v: f"{k},{-v}", "kHz,Level (-dBm)\n"), None, id="negated"),
        pytest.param(columns("{},{}".format, "kHz,Level (-dBm)\n"), None, id="negated with signs"),
        pytest.param(beside("kHz,Trace 1 (dBm),Trace 2 (dBm)\n"), "trace 2", id="by name"),
        pytest.param(beside(""), "3", id="by number"),
        pytest.param(beside("kHz,Level,Noise floor\n"), "Noise floor", id="a floor on request"),
        pytest.param(columns(lambda k, v: f"{k},-99.0 {v:.2f}"), "3", id="tinysa"),
    ],
)
def test_the_levels_are_found_among_other_columns(read, content, level_column):
    scan = read(content, level_column=level_column)
    np.testing.assert_allclose(scan.frequencies_hz, KHZ * 1e3)
    np.testing.assert_allclose(scan.levels, LEVELS, atol=1e-3)
    assert not scan.warnings


@pytest.mark.parametrize(
    ("content", "level_column", "message"),
    [
        pytest.param(beside("kHz,Trace 1,Trace 2\n"), None, "'Trace 1' or 'Trace 2'", id="tie"),
        pytest.param(beside(""), None, "column 2 or column 3", id="no header"),
        pytest.param(columns("{},{}".format, "kHz,Limit (dBm)\n"), None, "not named as", id="only a limit"),
        pytest.param(beside(""), "1", "holds frequencies", id="frequencies"),
        pytest.param(RTL_POWER, "7", "", id="rtl_power"),
        pytest.param(FILES["tinysa"][0], "5", "no levels in column '5'", id="tinysa"),
    ],
)
def test_levels_are_never_guessed(read, content, level_column, message):
    with pytest.raises(FileError, match=f"{message}.*level_column"):
        read(content, level_column=level_column)


def test_a_constant_trace_shows_no_channel_vacant(read):
    scan = read(columns(lambda k, _: f"{k},-100", "kHz,Level (dBm)\n"))
    assert {finding.state for finding in findings_of(scan, numbers=[14, 15]).values()} == {"unknown"}


def test_a_bandwidth_that_contradicts_the_scan_is_questioned(read):
    stated, unstated = read(FILES["analyser"][0]), read(columns("{},{}".format))
    assert stated.with_rbw(100e3).warnings == stated.warnings
    assert "own 100 kHz, and moves the power of wide signals by +10.0 dB" in stated.with_rbw(1e4).warnings[-1]
    with pytest.raises(InputError, match="Did you mean rbw_hz=100e3"):
        stated.with_rbw(100)
    assert not unstated.with_rbw(1e3).warnings
    assert "Did you mean rbw_hz=100e3" in unstated.with_rbw(100).warnings[-1]


def test_rtl_power_in_a_workbook_is_sent_back_to_csv(tmp_path):
    book = Workbook()
    for line in RTL_POWER.splitlines():
        date, time, *numbers = line.split(", ")
        book.active.append([date, time, *map(float, numbers)])
    book.save(tmp_path / "scan.xlsx")
    with pytest.raises(FileError, match="Save the sheet as CSV"):
        read_scan(tmp_path / "scan.xlsx")


def test_a_cropped_row_of_rtl_power(read):
    scan = read("2024-03-01, 10:00:00, 470000000, 470003000, 1000.00, 1, -1, -2, -3, -4, -4\n")
    assert list(scan.frequencies_hz - 470e6) == [-500, 500, 1500, 2500]


def test_a_long_log_keeps_a_bounded_history(read):
    sweeps = [(KHZ[:8] / 1e3, LEVELS[:8] + 20 * (number == 700)) for number in range(1500)]
    scan = read(rtl_power_text(sweeps, bins=8))
    assert scan.sweeps == 1500
    assert len(scan.times) == len(scan.history) <= MAX_ROWS
    np.testing.assert_allclose(scan.levels, LEVELS[:8] + 10 * np.log10(1599 / 1500), atol=1e-3)
    np.testing.assert_allclose(scan.peak_levels, LEVELS[:8] + 20)


@pytest.mark.parametrize(
    "content",
    [
        sdb2([-140, *LEVELS[1:]]),
        sdb3((1, np.append(-140, LEVELS[1:]))),
        *(RTL_POWER.replace(f"50, {LEVELS[0]:.2f}", f"50, {text}") for text in ("nan", "-inf", "-1.#J")),
        *(columns("{},{}".format).replace(str(LEVELS[0]), text, 1) for text in ("", "-999", "-140", "0")),
        columns(lambda k, v: f"{k},{1e-30 if k == KHZ[0] else 10 ** (v / 10 - 3):e}", "kHz,Level (W)\n"),
    ],
)
def test_a_point_without_data_is_left_out(read, content):
    assert read(content).frequencies_hz[0] == 470.25e6


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (RTL_POWER[:-20], "the last"),
        (sdb3((1, LEVELS), (2, LEVELS))[:-30], "incomplete"),
        (soapy_bin()[:-9], "the last hop"),
        (FILES["tinysa"][0], "the first trace"),
        (sdb3((1, LEVELS)).replace(b"\0\0\0\1", b"\0\0\0\3"), "checksum"),
        (rtl_power_text([(470 + np.arange(96) / 4, np.tile(LEVELS, 2))], bins=48), "unplugged"),
        (columns(lambda k, v: f"{k},{v},{v + 5}", "Freq,Level,Max hold\n"), "not those in 'Max hold'"),
    ],
)
def test_what_is_left_out_or_doubtful_is_said(read, content, message):
    scan = read(content)
    assert message in " ".join(scan.warnings)
    np.testing.assert_allclose(scan.levels, LEVELS, atol=1e-3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (RTL_POWER.replace(f"{LEVELS[10]:.2f}", "oops", 1), "line 2: the level 'oops'"),
        (RTL_POWER.replace("250000.00", "1000.00", 1), "line 1: its 9 levels do not fill"),
        (columns("{},{}".format).replace("471000", "47l000"), "line 5.*not a number"),
        (columns(lambda k, v: f"{k},{-v * 100}"), "cannot be in decibels"),
        (sdb2()[:-30], "line 50.*cut short"),
        (sdb2(LEVELS[1:]), "47 levels for 48 frequencies"),
        (sdb2().replace("\n", '<!DOCTYPE a [<!ENTITY b "c">]>', 1), "entities"),
        (sdb3((1, LEVELS)).replace(b'"StepFreq": 250', b'"StepFreq": 1e-6'), "limit"),
        (sdb3((1, LEVELS)).replace(b"@Swp", b"@Sw?"), "byte .*damaged"),
        (columns(lambda k, v: f"{k},{10 ** (v / 10):e}"), "not decibels"),
        (columns("{};17;;30;{};12.5;5".format, WSM_RECEIVER_HEAD), "only as a percentage"),
        (soapy_bin().replace(b"F\2", b"F\3"), "byte 0.*version 2"),
        (FILES["tinysa"][0].replace("471000", "47l000"), "line 5"),
        (bytes(range(256)), "neither a scan nor a recording"),
        ("470,-100\n", "fewer than two"),
    ],
)
def test_a_malformed_file_is_refused_with_its_place(read, content, message):
    with pytest.raises(FileError, match=f"scan.any.*{message}"):
        read(content)


@pytest.mark.parametrize(
    "name",
    ["rtl_power", "hackrf_sweep", "fftw", "binary soapy_power", "sdb2", "sdb3", "wsm", "tinysa", "analyser"],
)
@settings(max_examples=40)
@given(data=st.data())
def test_damage_ends_in_a_refusal_or_a_verdict(read, name, data):
    try:
        scan = read(damaged(FILES[name][0], data))
    except FileError:
        return
    assert np.isfinite(scan.levels).all()
    assert (np.diff(scan.frequencies_hz) > 0).all()
    assert len(findings_of(scan, numbers=[14, 15])) == 2
