"""Files that are written here from the makers' layouts must give the figures that went in."""

import gzip
import json
import re
import struct
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

import wsradio
from measure.scans.formats import blocks, points, traces
from measure.scans.formats.reader import read_scan
from tests.measure.scans.synthetic import damaged, findings_of, rtl_power_text
from tests.support import SHARED
from wscore.errors import FileError

HZ = 470_000_000 + 250_000 * np.arange(48)
DBM = np.round(np.random.default_rng(0).normal(-100, 2, 48), 1)
DBUV = np.round(DBM + 106.99, 2)
SWEEPS = [DBM + 1, DBM - 1, DBM]
MEAN_OF_SWEEPS = DBM + 10 * np.log10((10**0.1 + 10**-0.1 + 1) / 3)


def rows(layout, *columns):
    return "".join(layout.format(*row) + "\n" for row in zip(*columns, strict=True))


def anritsu(equals, before_unit, units=0):
    def data(name, levels):
        layout = f"P_{{}}{equals}{{:.6f}} , {{:.6f}}{before_unit}MHz"
        return f"# Begin TRACE {name} Data\n{rows(layout, range(48), levels, HZ / 1e6)}\n# Data Done\n"

    setup = f"UI_DATA_POINTS=48\nSPAN_RBW_RATIO=100.0\nRBW_TYPE=1\nRBW={{}}\nUNITS={units}\n# Setup Done\n"
    head = "<ANRITSU>\nMODEL=MS2720T\n# Begin SPA Setup\n" + "".join(f"KEY_{n}=0.0\n" for n in range(1200))
    head += "".join(f"# Begin TRACE {n} Setup\n{setup.format(mhz)}" for n, mhz in (("A", 0.1), ("B", 3)))
    return head.replace("=", equals) + "# Begin SPA Data\n<APP_DATA>\n" + data("A", DBM) + data("B", DBM * 0)


X_SERIES = (
    "AllTrace\nSwept SA\nA.25.08,N9020A\n526 EDP P26 ,01\nNumber of Points,48\nRBW,120000\n"
    "RBW Filter BW,6dB\n"
    "Trace Type,Maxhold,Clearwrite,Minhold,Clearwrite\nDetector,Peak,Average,NegPeak,Normal\n"
    "Trace Math,Off,Off,Off,Off\nTrace Math Oper1,Trace5,Trace6,Trace1,Trace2\n"
    "Trace Name,Trace1,Trace2,Trace3,Trace4\nX Axis Units,Hz\nY Axis Units,dBuV\nDATA\n"
) + rows("{},{},{},{},-893.01029995664", HZ, DBUV + 9, DBUV, DBUV - 9)
EMI_HEAD = (
    "Trace\nEMI:FSCAN\nA.20.00,N9038A\nY Axis Unit,dBuV\nInput Z Correction,{} ohm\n\n"
    "Start Frequency, Stop Frequency, RBW, Scan Points\n{}\nDATA\nTrace,1\nDetector,Average\n"
)
RANGES = "9000,150000,200,5\n150000,1000000,9000,5\n1000000,30000000,9000,5\n30000000,1000000000,120000,33\n"
RS_HEAD = (
    "Type;FSV-7;\nVersion;3.40;\nDate;03.Feb 25;\nMode;ANALYZER;\nRef Level;-30.0;dBm\nRBW;100000.000000;Hz\n"
)


def rs_trace(number, detector, layout, *levels, unit="dBm"):
    head = f"TRACE {number}:\nTrace Mode;CLR/WRITE;\n"
    head += f"Detector;{detector};\nx-Unit;Hz;\ny-Unit;{unit};\nValues;48;\n"
    return head + rows(layout, HZ, *levels)


RS_TRACES = (
    RS_HEAD
    + rs_trace(1, "MAX PEAK", "{:.6f};{};", DBM + 9)
    + "TRACE 2:\nTrace Mode;BLANK;\n"
    + rs_trace(3, "RMS", "{:.6f};{};", DBM)
    + rs_trace(4, "MIN PEAK", "{:.6f};{};", DBM - 9)
)
RS_RECEIVER = (
    "Type;ESRP-7;\nVersion;3.36;\nScan 1:\nStart;150000.0;Hz\nStop;30000000.0;Hz\nRBW;9000.0;Hz\n"
    "Scan 2:\nStart;30000000.0;Hz\nStop;1000000000.0;Hz\nRBW;120000.0;Hz\n"
) + rs_trace(1, "MAX PEAK", "{};{};", DBUV, unit="dBµV")
RS_RECEIVER += "TRACE 1 FINAL:\nDetector;AVERAGE;\nValues;5;\n" + rows("{};{};", HZ[:5], DBUV[:5] - 8)
FIELDFOX = (
    "! FILETYPE CSV\n! VERSION 1.0,1\n! TIMESTAMP Friday, 14 March 2025 10:00:00\n"
    "! NAME Keysight Technologies\n"
    "! CORRECTION \n! DATA Freq,SA Max Hold,SA Clear-Write,SA Blank,SA Min Hold\n! FREQ UNIT Hz\n"
    "! DATA UNIT dBm\nBEGIN\n" + rows("{},{},{},{},{}", HZ, DBM + 9, DBM, DBM + 30, DBM - 9) + "END\n"
)
SIGLENT = (
    "Machine Module,SSA3021X\nRBW,30000,Hz\nY Axis Unit,dBm\nTrace Name,Trace A,Trace Name,Trace B\n"
    "Trace Type,Max Hold,Trace Type,Clear Write\nTrace Data\n" + rows("{0},{1},{0},{2},", HZ, DBM + 9, DBM)
)
QTTINYSA = (
    "2025-03-14-100000,Start,470000000,Stop,481750000,fStep,250000,Points,48,RBW,{},Each_Column=One_sweep\n"
)


def cumulative(separator, mark=".", date="2025-03-14"):
    head = "RF Explorer CSV data file: RFExplorer PC Client - Format v002\nStart Frequency: 470MHZ\n"
    table = [
        ["Sweep", "Date", "Time", "Milliseconds", *(f"{hz / 1e6:08.3f}".replace(".", mark) for hz in HZ)]
    ]
    for n, levels in enumerate(SWEEPS):
        table.append([str(n), date, f"10:00:0{n}", ".100", *(f"{v:g}".replace(".", mark) for v in levels)])
    return head + "".join(separator.join(row) + "\r\n" for row in table)


def oldest_cumulative(separator, mark):
    head = "RF Explorer CSV data file: RFExplorer PC Client - Format v001\nStart Frequency: 470MHZ\n"
    head += "Step Frequency: 250KHZ\nTotal data entries: 3\nSteps per entry: 48\n"
    return head + rows(separator.join(["{:g}"] * 49), range(3), *np.transpose(SWEEPS)).replace(".", mark)


def rfe(version, sweeps=SWEEPS):
    def text(words):
        size = [len(words)] if len(words) < 128 else [len(words) % 128 + 128, len(words) // 128]
        return bytes(size) + words.encode()

    head = text(f"RFExplorer PC Client - Format v00{version}")
    head += struct.pack("<ddHH" if version == 1 else "<ddIH", 470, 0.25, len(sweeps), 48)
    time = "2025-03-14T10:00:00.1234567+01:00"
    stamp = b"" if version == 1 else struct.pack("<i", len(time)) + text(time)[version > 2 :]
    body = b"".join(stamp + levels.astype("<f8").tobytes() for levels in sweeps)
    if version > 1:
        head += text("Start: 470.000MHz - Sweep Step: 250KHz - RBW: 310KHz") + text("Model: WSUB1G " * 12)
    packed = gzip.compress(body, mtime=0)
    return head + (body if version < 3 else struct.pack("<ii", len(body), len(packed)) + packed)


TRACES = {
    "Anritsu .spa": (anritsu("=", " "), "Anritsu", 100e3),
    "Anritsu .csv": (anritsu(",", " ,"), "Anritsu", 100e3),
    "Anritsu in quotes": (
        "".join('"' + '","'.join(line.split(",")) + '"\n' for line in anritsu(",", " ,").splitlines()),
        "Anritsu",
        100e3,
    ),
    "X-Series": (X_SERIES, "Keysight", 120e3),
    "EMI ranges": (EMI_HEAD.format(50, RANGES) + rows("{},{}", HZ, DBUV), "Keysight", 120e3),
    "EMI with a wider range above the TV band": (
        EMI_HEAD.format(50, RANGES + "1000000000,6000000000,1000000,9\n") + rows("{},{}", HZ, DBUV),
        "Keysight",
        120e3,
    ),
    "FieldFox with a block for each trace": (
        "".join(
            f"! DATA Freq,SA {name}\n! FREQ UNIT Hz\n! DATA UNIT dBm\nBEGIN\n{rows('{},{}', HZ, levels)}END\n"
            for name, levels in (("Clear-Write", DBM), ("Max Hold", DBM + 9))
        ),
        "Keysight FieldFox",
        None,
    ),
    "EMI at 75 ohms": (EMI_HEAD.format(75, "1,2,1e6,48") + rows("{},{}", HZ, DBM + 108.75), "Keysight", 1e6),
    "ESA": (
        "03/14/25 10:00:00,C:\\T.CSV\nModel:,E4411B\nResolution Bandwidth:,1.0e+005,Hz\n\n"
        ",Trace1,Trace2\nHz,dBuV,dBuV\n" + rows("{:.8e},{},{}", HZ, DBUV, DBUV + 9) + "\0\0\0",
        "Keysight",
        100e3,
    ),
    "FieldFox": (FIELDFOX, "Keysight FieldFox", None),
    "R&S traces": (RS_TRACES, "Rohde & Schwarz", 100e3),
    "R&S decimal commas": (RS_TRACES.replace(".", ","), "Rohde & Schwarz", 100e3),
    "R&S auto peak": (RS_HEAD + rs_trace(1, "AUTOPEAK", "{};{};{}", DBM, DBM - 1), "Rohde & Schwarz", 100e3),
    "R&S with the detector above the trace": (
        RS_HEAD
        + "Detector;AUTOPEAK;\nTrace 1:;;\ny-Unit;dBm;\nValues;48;\n"
        + rows("{};{};{}", HZ, DBM, DBM - 1),
        "Rohde & Schwarz",
        100e3,
    ),
    "R&S volts": (
        RS_HEAD + rs_trace(1, "RMS", "{};{:.6E};", 10 ** (DBUV / 20 - 6), unit="V"),
        "Rohde & Schwarz",
        100e3,
    ),
    "R&S receiver": (RS_RECEIVER.encode("cp1252"), "Rohde & Schwarz", 120e3),
    "R&S in a DOS code page": (RS_RECEIVER.encode("cp437"), "Rohde & Schwarz", 120e3),
    "R&S in UTF-16": (RS_RECEIVER.encode("utf-16"), "Rohde & Schwarz", 120e3),
    "R&S handheld": (
        "Name;Sweep;\nInstrument;FPH;\nRBW;300000;Hz;;RBW;300000;Hz\nTrace Detector;Auto Peak;\n\n"
        "Frequency [Hz];Maximum [dBm];Minimum [dBm];\n"
        + rows("{};{};{};", HZ, DBM, DBM - 5).replace(".", ","),
        "Two-column",
        300e3,
    ),
    "Rigol": ("Trace1,\nFreq,,Amp,,\n" + rows("{:20},Hz,{:20.2f}, dBuV,", HZ, DBUV), "Rigol", None),
    "Rigol, side by side": (
        "Trace1,,,,Trace2\nFreq,,Amp,,Freq,,Amp,,\n"
        + rows("{0},Hz,{1}, dBm,{0},Hz,{2}, dBm,", HZ, DBM, DBM + 1),
        "Rigol",
        None,
    ),
    "units beside the cells": (rows("{};kHz;{};dBm", HZ / 1e3, DBM), "Two-column", None),
    "Siglent": (SIGLENT, "Siglent", 30e3),
    "Tektronix": (
        "Spectrum,3/14/2025\n[Global Parameters]\nResolution Bandwidth,50000,Hz\n[Traces]\n[Trace]\n"
        "Trace 1,,dBuV,-1,-1\n"
        "NumberPoints,48\nXStart,470000000,Hz\nXStop,481750000,Hz\n" + rows("{},{}", DBUV, HZ),
        "Tektronix",
        50e3,
    ),
    "an unknown maker's blocks": (
        f"Span/RBW: 106\nRBW: 10 kHz\nUnit: dBm\nTrace 1\n{rows('{} {}', HZ, DBM)}Trace 2\n"
        f"{rows('{} {}', HZ, DBM + 9)}",
        "Analyser",
        10e3,
    ),
    "levels alone": (
        "Center Freq,475.875 MHz\nSpan,11.75 MHz\nRef Level,0 dBm\n" + rows("{}", DBM),
        "Analyser",
        None,
    ),
}
LOGS = {
    "tabs": (cumulative("\t", date="3/14/2025"), "dBm", None),
    "commas": (cumulative(","), "dBm", None),
    "decimal commas": (cumulative(";", ",", "14.03.2025"), "dBm", None),
    "decimal commas between commas": (cumulative(",", ","), "dBm", None),
    "no row of frequencies": ("Roof\n" + oldest_cumulative("\t", "."), "dBm", None),
    "no row of frequencies, and only commas": (oldest_cumulative(",", ","), "dBm", None),
    "a waterfall": (rows("{}" + ",{}" * 48, ["Time", *"abc"], *np.c_[HZ, np.transpose(SWEEPS)]), "dB", None),
    **{f"rfe {version}": (rfe(version), "dBm", 310e3 if version > 1 else None) for version in range(1, 6)},
    "columns": (rows("{:.2f},{},{},{}", HZ, *SWEEPS), "dB", None),
    "a remark after each row": (cumulative("\t").replace("\r", "\tnote"), "dBm", None),
    "columns not yet swept": (rows("{:.2f},{},{},{},nan,nan", HZ, *SWEEPS), "dB", None),
    "named columns": (
        "MHz;Sweep 1 (dBm);Sweep 2 (dBm);Sweep 3 (dBm)\n" + rows("{};{};{};{}", HZ / 1e6, *SWEEPS),
        "dBm",
        None,
    ),
    "no frequencies": (QTTINYSA.format(0.2) + rows("{},{},{}", *SWEEPS), "dBm", 200),
    "automatic RBW": (QTTINYSA.format("auto") + rows("nan,{},{},{}", *SWEEPS), "dBm", None),
    "R&S spectrogram": (
        RS_HEAD
        + "Trace 1:;;\ny-Unit;dBm;\nValues;48;\n"
        + "".join(
            f"Frame;{-n};\nTimestamp;31.Oct 25;00:38:0{n}\n" + rows("{};{}", HZ, v)
            for n, v in enumerate(SWEEPS)
        ),
        "dBm",
        100e3,
    ),
}


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, name="scan.any", **options):
        (path := tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_scan(path, **options)

    return write_and_read


@pytest.mark.parametrize(("content", "maker", "rbw_hz"), TRACES.values(), ids=TRACES)
def test_each_makers_trace(read, content, maker, rbw_hz):
    scan = read(content)
    assert (scan.format, scan.unit, scan.rbw_hz, scan.sweeps) == (maker, "dBm", rbw_hz, 1)
    np.testing.assert_allclose(scan.frequencies_hz, HZ, atol=1, rtol=0)
    np.testing.assert_allclose(scan.levels, DBM, atol=2e-3)
    assert all("chooses" in warning for warning in scan.warnings)


@pytest.mark.parametrize(("content", "unit", "rbw_hz"), LOGS.values(), ids=LOGS)
def test_each_log_of_sweeps(read, content, unit, rbw_hz):
    scan = read(content)
    assert (scan.unit, scan.rbw_hz, scan.sweeps, scan.warnings) == (unit, rbw_hz, 3, ())
    np.testing.assert_allclose(scan.frequencies_hz, HZ, atol=1, rtol=0)
    np.testing.assert_allclose(scan.levels, MEAN_OF_SWEEPS, atol=1e-3)
    np.testing.assert_allclose(scan.peak_levels, DBM + 1, atol=1e-3)
    np.testing.assert_allclose(scan.history, SWEEPS, atol=1e-3)


def test_what_a_log_says_beside_its_levels(read):
    assert read(cumulative(",")).times[2] == datetime(2025, 3, 14, 10, 0, 2)
    assert read(cumulative("\t", date="3/4/2025")).times == ()
    assert read(rfe(5)).times[0].isoformat() == "2025-03-14T10:00:00.123456+01:00"
    assert read(cumulative("\t") * 2).sweeps == 6
    named = read(LOGS["columns"][0], "2025-03-14-100000_RBW300_0.CSV")
    assert (named.format, named.unit, named.rbw_hz) == ("QtTinySA", "dBm", 300e3)
    assert read(anritsu("=", " ", units=3)).unit == "dB"
    assert "in column 3, and not column 7" in read(TRACES["Rigol, side by side"][0]).warnings[0]


@pytest.mark.parametrize("content", [X_SERIES, RS_TRACES, FIELDFOX, SIGLENT])
def test_a_peak_trace_gives_the_peaks(read, content):
    scan = read(content)
    np.testing.assert_allclose(scan.peak_levels, DBM + 9, atol=2e-3)
    assert "and the peaks in" in scan.warnings[0]


def test_a_signal_that_only_max_hold_caught_occupies_its_channel(read):
    held = DBM + 3 + 30 * (np.arange(48) == 35)
    content = FIELDFOX.split("BEGIN")[0] + rows("{},{},{},0,0", HZ, held, DBM)
    found = findings_of(read(content), numbers=[14, 15])
    assert (found[15].state, found[15].reason) == ("occupied", "in some sweeps only")
    assert found[14].state != "occupied"


@pytest.mark.parametrize(
    ("content", "level_column", "offset_db"),
    [
        (RS_TRACES, "1", 9),
        (RS_TRACES, "Trace 4", -9),
        (RS_TRACES, "max peak", 9),
        (TRACES["R&S auto peak"][0], "2", 0),
        (TRACES["R&S auto peak"][0], "3", -1),
        (X_SERIES, "trace 3", -9),
        (X_SERIES, "2", 9),
        (FIELDFOX, "SA Min Hold", -9),
        (SIGLENT, "Trace A", 9),
        (LOGS["columns"][0], "3", -1),
        (LOGS["no frequencies"][0], "1", 1),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_trace_is_chosen_by_name_or_number(read, content, level_column, offset_db):
    scan = read(content, level_column=level_column)
    np.testing.assert_allclose(scan.levels, DBM + offset_db, atol=2e-3)
    assert not scan.warnings


def test_a_workbook_is_read_as_its_text_would_be(tmp_path):
    book = Workbook()
    for line in RS_TRACES.splitlines():
        book.active.append(
            [float(cell) if re.fullmatch(r"-?[\d.]+", cell) else cell for cell in line.split(";")]
        )
    book.save(tmp_path / "scan.xlsx")
    np.testing.assert_allclose(read_scan(tmp_path / "scan.xlsx").levels, DBM, atol=1e-3)


PLAIN = "Hz,dBm\n" + rows("{},{}", HZ, DBM)
RTL_POWER = rtl_power_text([(HZ / 1e6, DBM)], bins=8)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.replace(f"{HZ[5]},{DBM[5]}", f"{HZ[5]},"),
        PLAIN.replace(f"{HZ[5]},", ","),
        FIELDFOX.replace(f"{HZ[5]},", ","),
        RS_TRACES.replace(f"{HZ[5]:.6f};{DBM[5]};", f"{HZ[5]};;"),
        RTL_POWER.replace(f" {DBM[5]:.2f},", ",", 1),
    ],
    ids=["level", "frequency", "FieldFox", "R&S", "rtl_power"],
)
def test_a_blank_cell_loses_one_point_and_is_reported(read, content):
    scan = read(content)
    np.testing.assert_allclose(scan.frequencies_hz, np.delete(HZ, 5))
    assert "left out 1 reading with a blank cell" in scan.warnings[0]


@pytest.mark.parametrize("form", ["({})", "{}-", "( {} )"])
@pytest.mark.parametrize("content", [PLAIN, FIELDFOX, RTL_POWER, cumulative("\t")], ids=range(4))
def test_negative_numbers_as_accountants_write_them(read, content, form):
    rewritten = re.sub(r"(?<=[,\t ])-([\d.]+)", lambda match: form.format(match[1]), content)
    np.testing.assert_array_equal(read(rewritten).levels, read(content).levels)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (RS_HEAD + "".join(rs_trace(1, "RMS", "{};{}", DBM).splitlines(True)[:-8]), "40 of its 48 points"),
        (cumulative("\t")[:-30], "the last"),
        (rfe(2)[:-9], "2 of its 3 sweeps"),
        (rfe(5, [DBM] * 2000)[:-400], "of its 2,000 sweeps"),
    ],
    ids=range(4),
)
def test_a_file_that_was_cut_short_says_so(read, content, message):
    assert message in read(content).warnings[0]


@pytest.mark.parametrize(
    ("content", "level_column", "message"),
    [
        (RS_TRACES.replace("471000000", "47l000000", 1), None, "line 17.*not a number"),
        (FIELDFOX.replace(f",{DBM[9]},", ",oops,"), None, "line 19, column 3.*'oops'"),
        (RS_TRACES.replace("x-Unit;Hz", "x-Unit;s"), None, "zero span"),
        (RS_HEAD + "TRACE 1:\nTrace Mode;BLANK;\n", None, "no trace"),
        (RS_TRACES, "2", "no levels in a trace or column '2'"),
        (QTTINYSA.format(1) + rows("{},{}", DBM[1:], DBM[1:]), None, "47 rows for 48 points"),
        (cumulative("\t").replace("\t-101.3", "", 1), None, "line 5.*47 levels and not 48"),
        (rfe(6), None, "format 6"),
        (rfe(5)[:50], None, "cut short"),
        (RS_HEAD + "Key;1;\n" * 10_001, None, "limit of 10,000 lines"),
    ],
    ids=range(10),
)
def test_a_malformed_file_is_refused_with_the_cause(read, content, level_column, message):
    with pytest.raises(FileError, match=f"scan.any.*{message}"):
        read(content, level_column=level_column)


def test_too_many_points_are_refused_before_the_rest_is_read(read, monkeypatch):
    monkeypatch.setattr(blocks, "_CHUNK_CHARACTERS", 100)
    for module, content in ((traces, FIELDFOX), (points, LOGS["columns"][0])):
        monkeypatch.setattr(module, "MAX_POINTS", 20)
        with pytest.raises(FileError, match="over the limit"):
            read(content.replace(str(HZ[-2]), "4oops"))


@pytest.mark.parametrize("layout", ["columns", "rows", "rfe"])
def test_a_long_log_keeps_a_bounded_history(read, monkeypatch, layout):
    monkeypatch.setattr(blocks, "_CHUNK_CHARACTERS", 1000)
    monkeypatch.setattr(points, "MAX_HISTORY_CELLS", 3000)
    sweeps = np.array([DBM + 20 * (number == 500) for number in range(701)])
    scan = read(
        {
            "columns": rows("{}" + ",{:.1f}" * 701, HZ, *sweeps),
            "rows": rows("{}" + ",{:.1f}" * 48, range(702), *np.c_[HZ, sweeps.T]),
            "rfe": rfe(5, sweeps),
        }[layout]
    )
    assert scan.sweeps == 701
    assert len(scan.history) <= (3000 / 48 if layout == "columns" else 300)
    np.testing.assert_allclose(scan.levels, DBM + 10 * np.log10(800 / 701), atol=1e-3)
    np.testing.assert_allclose(scan.peak_levels, DBM + 20)


@pytest.mark.parametrize(
    "content",
    [
        X_SERIES,
        RS_TRACES,
        TRACES["Rigol"][0],
        *(LOGS[name][0] for name in ("commas", "rfe 2", "no frequencies")),
    ],
    ids=range(6),
)
@settings(max_examples=25)
@given(data=st.data())
def test_damage_ends_in_a_refusal_or_a_scan(read, content, data):
    try:
        scan = read(damaged(content, data))
    except FileError:
        return
    assert np.isfinite(scan.levels).all()
    assert (np.diff(scan.frequencies_hz) > 0).all()


def shared_cases():
    path = SHARED / "field/layouts/expected.json"
    cases = json.loads(path.read_text()) if path.is_file() else {"absent": {"command": ["sense"]}}
    return {name: case for name, case in cases.items() if case["command"][0] in ("sense", "mask")}


@pytest.mark.parametrize(("name", "case"), shared_cases().items(), ids=shared_cases())
def test_the_shared_layouts(cli, shared, name, case):
    command, *options = case["command"]
    result = cli(command, path := shared / "field/layouts" / name, *options, "--json").json
    assert all(result[key] == case[key] for key in ("unit", "sweeps", "verdict") if key in case)
    if command == "sense":
        states = {
            channel["channel"]: state
            for state in ("occupied", "vacant")
            for channel in result["channels"]
            if channel["state"] == state
        }
        expected = {number: state for state in ("occupied", "vacant") for number in case[state]}
        assert {number: states.get(number) for number in expected} == expected
        # mask takes the same file, and finds the same power in a station.
        station = case["occupied"][-1]
        level = next(channel["level"] for channel in result["channels"] if channel["channel"] == station)
        assert wsradio.mask(path, channel=station).channel_power == pytest.approx(level, abs=0.7)
