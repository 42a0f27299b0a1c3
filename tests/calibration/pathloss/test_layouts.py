"""Tables that are not one row for each reading, and frequencies in headers."""

import json

import numpy as np
import pytest

import wsradio
from wscore.errors import InputError

DISTANCES_M = np.array([1, 2.5, 10, 30])
LEVELS_DB = (-40 - 30 * np.log10(DISTANCES_M) + np.array([[0.5], [-0.5], [0]])).round(4)


@pytest.mark.parametrize(
    "name",
    [
        "a_column_for_each_distance.csv",
        "walk_gps.csv",
        "walk_floor_plan.csv",
        "meshtastic_rangetest.csv",
        "drive_test_gps.csv",
    ],
)
def test_field_layouts(cli, shared, name):
    expected = json.loads((shared / "field/layouts/expected.json").read_text())[name]
    found = cli(*expected.pop("command"), shared / "field/layouts" / name, "--json").json
    assert {key: found[key] for key in expected} == pytest.approx(expected, abs=0.001)


@pytest.mark.parametrize(
    ("header", "first", "sign"),
    [
        ("1 m,2.5 m,10 m,30 m", "", 1),
        ("1,2.5,10,30", "", 1),
        ("Sample,1,2.5,10,30", "7,", 1),
        ("Distance (m),1,2.5,10,30", "run a,", 1),
        ("Time,100cm,250cm,1000cm,3000cm", "10:00:00,", 1),
        ("no,rssi_1m,rssi_2_5m,rssi_10m,rssi_30m", "7,", 1),
        ("RSSI at 1 m (dBm),RSSI at 2.5 m (dBm),RSSI at 10 m (dBm),RSSI at 30 m (dBm)", "", 1),
        ("d=1m,d=2.5m,d=10m,d=30m", "", 1),
        ("RSSI,RSSI,RSSI,RSSI\n1 m,2.5 m,10 m,30 m", "", 1),
        ("1 metro,2.5 metros,10 mt,30 mts", "", 1),
        ("Jarak 1 m,Jarak 2.5 m,Jarak 10 m,Jarak 30 m", "", 1),
        ("Second floor\n1m,2.5m,10m,30m", "", 1),
        ("PL 1 m,PL 2.5 m,PL 10 m,PL 30 m", "", -1),
        ("1 m,2.5 m,10 m,30 m", "", -1),
    ],
)
@pytest.mark.parametrize("european", [False, True])
def test_a_column_for_each_distance(tmp_path, header, first, sign, european):
    text = "\n".join([header, *(first + ",".join(map(str, sign * row)) for row in LEVELS_DB)])
    (path := tmp_path / "a.csv").write_text(text.replace(",", ";").replace(".", ",") if european else text)
    result = wsradio.calibrate_pathloss(path, tx_power_dbm=0)
    assert (result.model.distance_exponent, result.model.intercept_db) == pytest.approx((3, 40), abs=1e-3)
    assert result.rows_used == 12


def test_columns_of_different_lengths_in_memory():
    table = {
        f"{d:g} m": [*column, None if d > 1 else -40]
        for d, column in zip(DISTANCES_M, LEVELS_DB.T, strict=True)
    }
    result = wsradio.calibrate_pathloss(table)
    assert (round(result.model.distance_exponent, 3), result.rows_used, result.rows_left_out) == (3, 13, 3)


@pytest.mark.parametrize(("label", "summaries"), [("7", "Min Std Mean"), ("run a", "Average Max SD")])
def test_statistics_under_the_readings_are_not_readings(tmp_path, label, summaries):
    lines = [",1 m,2.5 m,10 m,30 m", *(f"{label},{','.join(map(str, row))}" for row in LEVELS_DB)]
    (path := tmp_path / "a.csv").write_text(
        "\n".join(lines + [f"{s},-1,-2,-1,-2" for s in summaries.split()])
    )
    result = wsradio.calibrate_pathloss(path)
    assert (round(result.model.distance_exponent, 3), result.rows_used) == (3, LEVELS_DB.size)


RANGE_TEST = "time,from,sender name,sender lat,sender long,rx lat,rx long,rx elevation,rx snr,distance,"


def range_test(ending, name="Base", hops=0):
    """Packets at 10 m, 100 m, 1 km and 10 km, with an exponent of 3, after one with no fix."""
    text = RANGE_TEST + "hop limit,payload" + (",rx rssi" if "rssi" in ending else "") + "\r\n"
    for at, (distance_m, rssi) in enumerate([(0, -50), (10, -31), (100, -59), (1e3, -89), (1e4, -121)]):
        latitude = 45 + distance_m / 111_132 if distance_m else 0
        text += f"??:??:??,-12,{name},45.0,7.0,{latitude},{7 * bool(latitude)},50,6.25,"
        text += f'{distance_m},{hops},"seq {at}"' + ending.format(rssi=rssi)
    return text


@pytest.mark.parametrize(
    "text",
    [
        range_test("\n{rssi},"),
        range_test(",{rssi}\n"),
        range_test("\n{rssi},", name='Roof, "north", 2'),
        range_test("\n{rssi},").replace(",rx rssi", ""),
        range_test(",note\n{rssi},").replace(",rx rssi", ",rx rssi,notes"),
        range_test("\n{rssi},").replace(",", ";").replace(".", ","),
        range_test("\n{rssi},").replace('"seq 2"', '"hello, "all"\nof you"'),
        range_test(",{rssi}\n")
        .replace("hop limit", "via mqtt,hop limit")
        .replace(',0,"seq', ',false,0,"seq'),
    ],
    ids=[
        "shifted",
        "in place",
        "commas in a name",
        "an old header",
        "notes",
        "saved again",
        "a message",
        "other columns",
    ],
)
def test_a_range_test(tmp_path, text):
    (path := tmp_path / "rangetest.csv").write_text(text)
    result = wsradio.calibrate_pathloss(path)
    assert (result.model.distance_exponent, result.rows_used) == (pytest.approx(3), 4)
    assert "no GPS fix" in result.left_out[0].reason


def test_a_range_test_that_may_be_relayed_or_has_no_rssi(tmp_path):
    (path := tmp_path / "rangetest.csv").write_text(range_test("\n{rssi},", hops=3))
    assert "relayed" in " ".join(wsradio.calibrate_pathloss(path).warnings)
    path.write_text(range_test("\n"))
    with pytest.raises(InputError, match=r"no column of path loss or RSSI.*'rx snr' follows the level"):
        wsradio.calibrate_pathloss(path)
    # The oldest firmware writes no hop limit either.
    path.write_text(
        range_test(",{rssi}\n").replace("hop limit,", "").replace(',0,"seq', ',"seq').replace(",rx rssi", "")
    )
    assert "relayed" not in " ".join(wsradio.calibrate_pathloss(path).warnings)


@pytest.mark.parametrize(
    ("header", "given_hz", "mhz"),
    [
        ("rssi_2_4ghz", None, 2400),
        ("RSSI2_4GHz", None, 2400),
        ("rssi_5p8_ghz", None, 5800),
        ("rssi_433_92mhz", None, 433.92),
        ("rssi_2_4ghz", 2437e6, 2437),
        ("rssi_1_800mhz", 1.8e9, 1800),
        ("rssi ap1_5ghz", 5.2e9, 5200),
    ],
)
def test_a_frequency_in_a_name(header, given_hz, mhz):
    result = wsradio.calibrate_pathloss({"d": DISTANCES_M, header: LEVELS_DB[0]}, frequency_hz=given_hz)
    assert (result.model.frequency_mhz, round(result.model.distance_exponent, 3)) == (mhz, 3)


@pytest.mark.parametrize("given_hz", [None, 2.4e9])
def test_two_bands_in_names(given_hz):
    table = {
        "d": DISTANCES_M,
        "rssi_2_4ghz": LEVELS_DB[0],
        "rssi_5ghz": LEVELS_DB[0] - 20 * np.log10(5 / 2.4),
    }
    assert wsradio.calibrate_pathloss(table, frequency_hz=given_hz).model.frequency_exponent == pytest.approx(
        2
    )
