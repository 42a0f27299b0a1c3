"""A DataFrame or a mapping of columns gives the same fit as its CSV file."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import wsradio
from tests.support import ROOT
from wscore.errors import InputError

DISTANCE_M, MHZ = np.repeat([1.125, 2.25, 5.5, 10, 20, 50], 2), np.tile([433.92, 800], 6)
LOSS_DB = (-25 + 30 * np.log10(DISTANCE_M) + 25 * np.log10(MHZ) + np.resize([1, -1, 0, 0.5, -2], 12)).round(3)
WALK = {"distance (m)": DISTANCE_M, "frequency (MHz)": MHZ, "path loss (dB)": LOSS_DB}
LINKS = np.repeat(np.arange(6), 2)


def fitted(source, **settings):
    return wsradio.calibrate_pathloss(source, **settings).to_json()


def from_file(frame, folder, header=True, **settings):
    """The fit of the frame's CSV file, with the name that a table in memory has."""
    frame.to_csv(folder / "walk.csv", index=False, header=header)
    text = json.dumps(fitted(folder / "walk.csv", **settings))
    return json.loads(
        text.replace(json.dumps(str(folder / "walk.csv")), '"table"').replace("walk.csv", "table")
    )


@pytest.mark.parametrize(
    ("columns", "settings"),
    [
        (WALK, {}),
        (WALK | {"link": LINKS, "Brick walls": LINKS % 2, "note": ["dry, calm"] * 12}, {"max_loss_db": 85}),
        ({"d": DISTANCE_M, "f": MHZ, "rssi": [*-LOSS_DB[:-1], "<-90"]}, {"tx_power_dbm": 0}),
        ({"d": DISTANCE_M[::2], "PL 433.92 MHz": LOSS_DB[::2], "PL 800 MHz": LOSS_DB[1::2]}, {}),
        ({"d": [f"{d} ft" for d in DISTANCE_M], "rssi a": -LOSS_DB, "rssi b": -LOSS_DB / 2}, {}),
        (
            {"a": DISTANCE_M, "b": LOSS_DB},
            {"columns": wsradio.PathLossColumns(1, loss="b", distance_unit="km")},
        ),
    ],
)
def test_a_frame_and_a_mapping_give_what_their_file_gives(tmp_path, columns, settings):
    frame = pd.DataFrame(columns)
    expected = from_file(frame, tmp_path, **settings)
    assert expected["distance_exponent"] == pytest.approx(3, abs=0.2)
    for source in (frame, columns, frame.to_dict("list"), dict(frame.items()), [frame]):
        assert fitted(source, **settings) == expected


def test_the_example_read_by_pandas():
    path = ROOT / "examples/walk.csv"
    found = wsradio.calibrate_pathloss(pd.read_csv(path, comment="#"), floor_dbm=-100)
    assert found.intervals == wsradio.calibrate_pathloss(path, floor_dbm=-100).intervals


@pytest.mark.parametrize(
    "losses",
    [
        [LOSS_DB[0], None, *LOSS_DB[2:]],
        np.where(np.arange(12) == 1, np.nan, LOSS_DB),
        np.ma.masked_where(np.arange(12) == 1, LOSS_DB),
        [LOSS_DB[0], pd.NA, *LOSS_DB[2:]],
        pd.array([LOSS_DB[0], None, *LOSS_DB[2:]], "Float64"),
    ],
    ids=["None", "NaN", "masked", "NA", "nullable"],
)
def test_a_missing_value_is_a_blank_cell(losses):
    found = fitted(WALK | {"path loss (dB)": losses})
    blank = {"path": "table", "reason": "'path loss (dB)' is blank", "rows": 1, "first_line": 3}
    assert (found["left_out"], found["rows_used"], found["rows_censored"]) == ([blank], 11, 0)


def test_floats_keep_their_value_in_single_precision_and_beside_decimal_commas():
    assert fitted(pd.DataFrame(WALK).astype("float32")) == fitted(WALK)
    mixed = {"d (m)": np.array([1.125, 2.125, 4.125], "f4"), "pl": ["40,5", "48,9", "57,4"]}
    assert fitted(mixed)["distance_range_m"] == [1.125, 4.125]


def test_a_named_index_is_read_as_columns():
    frame = pd.DataFrame(WALK)
    assert fitted(frame.groupby(["distance (m)", "frequency (MHz)"]).mean()) == fitted(frame)
    assert fitted(frame.set_index("distance (m)", drop=False)) == fitted(frame)
    assert fitted(frame.set_axis(range(100, 112))) == fitted(frame)


def test_a_frame_with_numbered_columns_has_no_header(tmp_path):
    frame = pd.DataFrame(np.column_stack([DISTANCE_M[::2], -LOSS_DB[::2]]))
    assert fitted(frame) == from_file(frame, tmp_path, header=False)


def test_frames_and_files_are_fitted_together(tmp_path):
    frame = pd.DataFrame({"link": LINKS, "pl": LOSS_DB})
    frame[::2].to_csv(tmp_path / "low.csv", index=False)
    high = frame[1::2].astype(float)
    found = fitted([tmp_path / "low.csv", high], frequency_hz=[433.92e6, 800e6])
    assert (found["paired_links"], found["frequency_exponent"]) == (6, pytest.approx(2.5, abs=0.3))
    with pytest.raises(InputError, match="table 2: it is given twice"):
        fitted([high, high])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({}, "table: there are no rows"),
        (pd.DataFrame(WALK)[:0], "table: there are no rows"),
        ({"d": [1, 2, 3], "pl": [40, 50]}, "'pl' has 2 rows, and 'd' has 3"),
        (WALK | {"tx power": 10}, "the column 'tx power' cannot be 10"),
        (WALK | {"site": "north campus"}, "the column 'site' cannot be"),
        (pd.DataFrame(WALK).to_dict(), r"the column 'distance \(m\)' cannot be"),
        ({"d": {1, 2}, "pl": [40, 50]}, "the column 'd' cannot be"),
        ({"d": np.ones((2, 2)), "pl": [40, 50]}, "the column 'd' cannot be"),
        ({"d": [[1], [2]], "pl": [40, 50]}, "the column 'd' cannot be"),
        ({"x": [1, 2], "y": [3, 4]}, "Name one with columns.loss or columns.rssi"),
        ({"d": [1, 2], "pl": [None, None]}, "line 2: no row can be used: 'pl' is blank"),
        (np.ones((3, 2)), "files cannot be"),
    ],
)
def test_a_wrong_table_is_explained(source, message):
    with pytest.raises(InputError, match=message):
        fitted(source)


def test_options_for_the_layout_of_a_file_need_a_file(tmp_path):
    options = wsradio.TableOptions(separator="semicolon")
    with pytest.raises(InputError, match=r"table\.separator applies only with a file"):
        fitted(WALK, table=options)
    pd.DataFrame(WALK).to_csv(tmp_path / "walk.csv", sep=";", index=False)
    assert fitted([tmp_path / "walk.csv", WALK], table=options)["rows_used"] == 24


def test_pandas_is_not_imported():
    code = "import sys, wsradio; wsradio.calibrate_pathloss({'d': [1, 10, 100], 'pl': [40, 70, 100]})"
    code += "; print('pandas' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "False\n"
