"""An output's name chooses its format, and each table is read again by the command that follows."""

import csv
import json
from pathlib import Path

import openpyxl
import pytest

import wsradio
from wscore.files.table_output import write_table
from wscore.files.tables import read_table
from wsradio.api.report import report

EXAMPLES = Path(__file__).parents[2] / "examples"
SUFFIXES = [".csv", ".TSV", ".xlsx"]
NAMES = ["=Farm", "+44 mast", "-roof", "@home", "'=quoted", "#1", "Total", "007", "NA", 'a,b;"c"', "Łódź"]


def cells(path):
    """The rows as another program reads them."""
    if path.suffix == ".xlsx":
        rows = list(openpyxl.load_workbook(path).active.iter_rows())
        assert all(cell.data_type != "f" for row in rows for cell in row)
        return [[cell.value for cell in row] for row in rows]
    with path.open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.reader(stream, delimiter="," if path.suffix == ".csv" else "\t"))


def awkward_problem():
    aps = [
        wsradio.AccessPoint(name, 10.125, 1, [2.5, n % 2], 20 if n else None) for n, name in enumerate(NAMES)
    ]
    pairs = [(NAMES[0], other) for other in NAMES[1:]]
    return wsradio.Problem(aps, [wsradio.Whitespace(512, 536, pairs), wsradio.Whitespace(600, 612.5)])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_text_stays_text_and_is_read_back(tmp_path, suffix):
    path = tmp_path / f"table{suffix}"
    write_table(path, {"power": [-1.5, 2.125, 3, 4, 5], "name": NAMES[:5], "channels": [[21, 22]] * 5})
    shown = [*NAMES[:4], "''=quoted"] if suffix == ".xlsx" else [f"'{name}" for name in NAMES[:5]]
    assert [row[1:] for row in cells(path)[1:]] == [[name, "21 22"] for name in shown]
    table = read_table(path)
    assert table.column("name").texts() == NAMES[:5]
    assert table.column("power").numbers().tolist() == [-1.5, 2.125, 3, 4, 5]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_problem_and_its_grants_are_read_back(tmp_path, suffix):
    problem, saved, grants = awkward_problem(), tmp_path / f"problem{suffix}", tmp_path / f"grants{suffix}"
    wsradio.write_problem(saved, problem)
    assert wsradio.read_problem(saved) == problem
    first = wsradio.allocate(saved, method="paper", output=grants)
    assert cells(grants)[0] == ["ap", "low_mhz", "high_mhz", "width_mhz"]
    assert len(cells(grants)) == len(first.grants) + 1 > 5
    again = wsradio.allocate(problem, previous=grants, repair_only=True)
    assert (again.change.action, again.grants) == ("kept", first.grants)


def test_grants_are_read_after_a_spreadsheet_saves_them_with_decimal_commas(tmp_path):
    (path := tmp_path / "grants.csv").write_text("AP;Low (MHz);High (MHz)\n'=Farm;512,250;520,250\nNA;;\n")
    result = wsradio.allocate(awkward_problem(), previous=path, repair_only=True)
    assert not any("NA" in fault for fault in result.change.faults)
    assert wsradio.Grant("=Farm", 512.25, 520.25) in (*result.grants, *result.change.removed)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_fitted_model_is_read_back_whole(tmp_path, suffix):
    path = tmp_path / f"model{suffix}"
    result = wsradio.calibrate_pathloss(EXAMPLES / "walk.csv", floor_dbm=-100, output=path)
    assert cells(path)[0][:5] == ["term", "value", "low", "high", "standard_error"]
    read = wsradio.read_model(path).model_dump()
    # A workbook holds 16 digits.
    assert read == {name: pytest.approx(value) for name, value in result.model.model_dump().items()}


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_design_takes_the_table_of_a_mask_check(tmp_path, suffix):
    path = tmp_path / f"mask{suffix}"
    result = wsradio.mask(EXAMPLES / "analyser-trace.csv", channel=30, output=path)
    assert [row[0] for row in cells(path)] == ["limit", "lower side", "upper side"]
    assert wsradio.design(path).to_json() == wsradio.design(result).to_json()


@pytest.mark.parametrize(("name", "warns"), [("report.pdf", True), ("a.HTML", True), ("run-1.5", False)])
def test_a_name_that_promises_another_format_gets_json_and_a_warning(cli, tmp_path, name, warns):
    outcome = cli("mask", EXAMPLES / "analyser-trace.csv", "--channel", "30", "-o", tmp_path / name)
    assert ("is JSON, although its name" in outcome.err) == warns
    assert "verdict" in json.loads((tmp_path / name).read_text())


def test_json_that_an_older_release_saved_under_a_csv_name_still_opens(tmp_path):
    wsradio.write_model(tmp_path / "model.json", model := wsradio.PathLossModel(frequency_exponent=2.5))
    assert wsradio.read_model((tmp_path / "model.json").rename(tmp_path / "model.csv")) == model


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_table_of_sense_is_read_as_a_log_and_as_free_channels(tmp_path, suffix):
    path, aps = tmp_path / f"channels{suffix}", tmp_path / "aps.csv"
    result = wsradio.sense(EXAMPLES / "scan.csv", output=path)
    header, *rows = cells(path)
    assert [row[header.index("state")] for row in rows] == [channel.state for channel in result.channels]
    assert report(path).kind == "occupancy"
    aps.write_text("name,x,y\n=Farm,0,0\n")
    plans = [wsradio.plan_site(aps, sense=source, time_limit_s=0.1) for source in (path, result)]
    assert plans[0].to_json()["grants"] == plans[1].to_json()["grants"] != []


@pytest.mark.parametrize("export", ["export_wwb", "export_rtl_power"])
def test_an_exported_spectrum_gives_the_same_channels(tmp_path, export):
    first = wsradio.sense(EXAMPLES / "scan.csv", **{export: tmp_path / "out.csv"})
    again = wsradio.sense(tmp_path / "out.csv")
    assert [channel.state for channel in again.channels] == [channel.state for channel in first.channels]


@pytest.mark.parametrize(
    ("command", "column"), [(["design"], "power_dbm"), (["rssi", "sim", "--duration", "0.2"], "rssi")]
)
def test_other_commands_save_their_tables(cli, tmp_path, command, column):
    assert cli(*command, "-o", tmp_path / "out.csv").status == 0
    assert len(read_table(tmp_path / "out.csv").column(column).numbers()) > 0
