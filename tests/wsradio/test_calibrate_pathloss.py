import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wsradio
from calibration.pathloss.model import read_model
from tests.support import ROOT
from wscore.errors import InputError
from wsradio.api.pathloss import calibrate_pathloss

C1_WALLS = {"Num_brick_wall": 3.31, "Num_wood_wall": 1.86, "Num_glass_wall": 0.18}
C2_WALLS = {"Num_brick_wall": 3.44, "Num_wood_wall": 1.68, "Num_glass_wall": 0.02}
# Nine links in two bands, with no shadowing: the exponents are 3 and 2.5, and a wall takes 4 dB.
DISTANCE_M, MHZ = np.repeat([1, 2, 3, 5, 10, 20, 30, 50, 100], 2), np.tile([400, 800], 9)
WALLS = np.repeat([0, 1, 0, 2, 0, 1, 3, 0, 1], 2)
OPEN_LOSS_DB = -25 + 30 * np.log10(DISTANCE_M) + 25 * np.log10(MHZ)
LOSS_DB = OPEN_LOSS_DB + 4 * WALLS
TRUTH = {"distance_exponent": 3, "frequency_exponent": 2.5, "intercept_db": -25}


@pytest.fixture
def table(tmp_path):
    def write(header, *columns, name="walk.csv"):
        rows = zip(*np.broadcast_arrays(*columns), strict=True)
        (tmp_path / name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
        return tmp_path / name

    return write


def law(outcome):
    return pytest.approx({name: outcome.json[name] for name in TRUTH}, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "exponents", "walls", "sigma_db", "rows", "warning"),
    [
        ("PL_Comms_C1.csv", [2.53, None], C1_WALLS, 6.4, 718, None),
        ("PL_Comms_C2.csv", [2.22, None], C2_WALLS, 7.3, 669, "(line 386)"),
        ("RD_Comms_C1.csv", [2.53, None], C1_WALLS, 6.4, 718, "194 rows"),
        ("paju_three_bands.csv", [2.91, 2.76], {}, 11.2, 3142, None),
        ("indoor_NLOS_avg_rssi_dist.txt", [3.12, None], {}, 2.2, 7, "no header"),
    ],
)
def test_field_campaigns(cli, shared, name, exponents, walls, sigma_db, rows, warning):
    found = cli("calibrate-pathloss", shared / "field/pathloss" / name, "--json").json
    assert [found["distance_exponent"], found["frequency_exponent"]] == pytest.approx(exponents, abs=0.006)
    assert found["wall_loss_db"] == pytest.approx(walls, abs=0.006)
    assert (round(found["sigma_db"], 1), found["rows_used"]) == (sigma_db, rows)
    assert warning in " ".join(found["warnings"]) if warning else found["warnings"] == []


def test_missing_readings_are_not_weak_ones(cli, shared):
    arguments = ("--tx-power", "10dBm", "--floor=-120dBm", "--json")
    found = cli("calibrate-pathloss", shared / "field/pathloss/RD_Comms_C1.csv", *arguments).json
    losses = cli("calibrate-pathloss", shared / "field/pathloss/PL_Comms_C1.csv", "--json").json
    assert (found["rows_censored"], found["intercept_db"]) == (0, pytest.approx(losses["intercept_db"]))


def test_the_office_file_is_called_unphysical(cli, shared):
    command = ("calibrate-pathloss", shared / "field/pathloss/office_Pi.csv", "--json")
    assert "'rssi24' gives an unphysical fit" in cli(*command).err
    found = cli(*command, "--rssi-column", "rssi24", "--distance-unit", "cm").json
    assert (round(found["distance_exponent"], 2), found["distance_range_m"]) == (-1.36, [0.5, 4])
    assert "negative" in found["warnings"][0]
    assert cli(*command, "--rssi-column", "rssi5").json["rows_left_out"] == 1780


@pytest.mark.parametrize(
    ("header", "columns", "options"),
    [
        ("distance_m,frequency_mhz,path_loss_db", (DISTANCE_M, MHZ, OPEN_LOSS_DB), ()),
        ("PL,Range [ft],f (GHz),Walls", (LOSS_DB, DISTANCE_M / 0.3048, MHZ / 1e3, WALLS), ()),
        ("d,freq,path gain (dB)", (DISTANCE_M, MHZ * 1e6, -OPEN_LOSS_DB), ()),
        ("d,freq,loss", (DISTANCE_M, [f"{f}M" for f in MHZ], OPEN_LOSS_DB), ()),
        ("d,f,Ptx (mW),Prx (dBm),floors", (DISTANCE_M, MHZ, 100, 20 - LOSS_DB, WALLS), ()),
        ("d,f,power (dBm),rssi", (DISTANCE_M, MHZ, WALLS, WALLS - OPEN_LOSS_DB), ()),
        ("d,f,level,loss,rssi_min,rssi", (DISTANCE_M, MHZ, 2, 0.1, -99, -OPEN_LOSS_DB), ("--tx-power=1mW",)),
        ("tx,rx,d,f,floor,rssi", (1, DISTANCE_M, DISTANCE_M, MHZ, -99, -OPEN_LOSS_DB), ("--tx-power=0",)),
        ("d,f,tx_dbm,gain (dBi),rssi", (DISTANCE_M, MHZ, 0, MHZ / 100, MHZ / 100 - OPEN_LOSS_DB), ()),
        ("d,f,pl", (DISTANCE_M, MHZ, OPEN_LOSS_DB - MHZ / 100), ("--antenna-gain=400M:4dB,800M:8dB",)),
        ("d,PL 400 MHz,PL 0.8GHz", (DISTANCE_M[::2], OPEN_LOSS_DB[::2], OPEN_LOSS_DB[1::2]), ()),
        ("d,PL 0.4 GHz,PL 4 GHz", (DISTANCE_M[::2], OPEN_LOSS_DB[::2], OPEN_LOSS_DB[::2] + 25), ()),
        ("d,f,Power in 6 MHz (dBm)", (DISTANCE_M, MHZ, -OPEN_LOSS_DB), ("--tx-power=0",)),
        (
            "d,RSSI 400 MHz (RBW 10 kHz),RSSI per 10kHz at 800 MHz",
            (DISTANCE_M[::2], -OPEN_LOSS_DB[::2], -OPEN_LOSS_DB[1::2]),
            ("--tx-power=0",),
        ),
        (
            "d,f,EIRP (dBm),Tx gain (dBi),Rx gain (dBi),rssi",
            (DISTANCE_M, MHZ, 9, 6, 2, 11 - OPEN_LOSS_DB),
            (),
        ),
        (
            "a,b,c,e",
            (DISTANCE_M * 100, MHZ, LOSS_DB, WALLS),
            (
                "--distance-column=A",
                "--distance-unit=cm",
                "--frequency-column=2",
                "--loss-column=c",
                "--wall-column=e",
            ),
        ),
    ],
)
def test_tables_as_people_keep_them(cli, table, header, columns, options):
    assert law(cli("calibrate-pathloss", table(header, *columns), *options, "--json")) == TRUTH


def test_several_files_each_with_its_frequency(cli, table):
    low = table("Distance (m),Brick walls,PL (dB)", DISTANCE_M[::2], WALLS[::2], LOSS_DB[::2], name="a.csv")
    high = table("rssi,brick_walls,dist_km", -LOSS_DB[1::2], WALLS[::2], DISTANCE_M[::2] / 1e3, name="b.csv")
    bands = ("--frequency=400M", "--frequency=800M")
    outcome = cli("calibrate-pathloss", low, high, *bands, "--tx-power=0dBm", "--json")
    assert law(outcome) == TRUTH
    assert outcome.json["wall_loss_db"] == pytest.approx({"Brick walls": 4})
    assert "--tx-power" in cli("calibrate-pathloss", low, high, *bands).err
    far = table("d,pl", DISTANCE_M + 0.5, LOSS_DB, name="c.csv")
    assert "confounded with place" in cli("calibrate-pathloss", low, far, *bands).err
    assert "twice" in cli("calibrate-pathloss", low, low).err


@pytest.mark.parametrize(
    ("name", "values", "options"),
    [
        ("rssi", np.maximum(-OPEN_LOSS_DB, -85), ("--floor=-85dBm", "--tx-power=0")),
        ("rssi", np.where(OPEN_LOSS_DB > 85, -999, -OPEN_LOSS_DB), ("--floor=-85dBm", "--tx-power=0")),
        ("rssi", np.where(OPEN_LOSS_DB > 85, "<-85", (-OPEN_LOSS_DB).astype(str)), ("--tx-power=0",)),
        ("loss", np.minimum(OPEN_LOSS_DB, 85), ("--floor=-75dBm", "--tx-power=10")),
        ("loss", np.minimum(OPEN_LOSS_DB, 85), ("--max-loss=85",)),
    ],
)
def test_ways_to_declare_a_floor(cli, table, name, values, options):
    outcome = cli("calibrate-pathloss", table(f"d,f,{name}", DISTANCE_M, MHZ, values), *options, "--json")
    assert law(outcome) == TRUTH
    assert (outcome.json["rows_used"], outcome.json["rows_censored"]) == (18, (OPEN_LOSS_DB > 85).sum())


def test_pairs_with_no_distances(cli, table, tmp_path):
    fading_db = np.random.default_rng(0).normal(0, 0.1, 18)
    path = table("id,frequency (MHz),rssi (dBm)", [f"P{d}" for d in DISTANCE_M], MHZ, fading_db - LOSS_DB)
    outcome = cli("calibrate-pathloss", path, "--precision=0.01", "--plot", tmp_path / "pairs.png", "--json")
    assert outcome.json["frequency_exponent"] == pytest.approx(2.5, abs=0.1)
    assert (outcome.json["distance_exponent"], outcome.json["paired_links"]) == (None, 9)
    assert outcome.json["more_links_needed"] > 9
    assert "--antenna-gain" in outcome.err


def test_the_saved_model_predicts_the_readings(cli, table, tmp_path):
    path = table("d (m),f (MHz),walls,pl", DISTANCE_M, MHZ, WALLS, np.round(LOSS_DB))
    outcome = cli("calibrate-pathloss", path, "-o", tmp_path / "site.json", "--plot", tmp_path / "site.svg")
    assert outcome.out.startswith("Distance exponent 3.0")
    assert "free space" in outcome.out
    assert "Frequency exponent 2." in (tmp_path / "site.svg").read_text()
    predicted_db = read_model(tmp_path / "site.json").loss_db(30, 800e6, {"walls": 3})
    assert predicted_db == pytest.approx(LOSS_DB[13], abs=0.5)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("d,pl\n5,60\n5,61\n5,62", (), "all readings are at one distance"),
        ("d,pl\n5,60\n10,70", (), "too few readings"),
        ("d,f,pl\n1,400,40\n1,400,41\n9,800,70\n9,800,71", (), "confounded"),
        ("link,f,pl\na,400,60\nb,800,70\nc,400,61", (), "no link was heard at two frequencies"),
        ("d,rssi_1_5ghz,rssi_2_5ghz\n1,-40,-47\n9,-70,-77", (), "header 'rssi_1_5ghz' is not clear"),
        ("d;PL 900 MHz;PL 1,800 MHz\n1;40;47\n9;70;77", (), "header 'PL 1,800 MHz' is not clear"),
        ("d,PL 900 MHz,PL 1 800 MHz\n1,40,47\n9,70,77", (), "header 'PL 1 800 MHz' is not clear"),
        ("d,PL 0 MHz\n1,40\n9,70", (), "header 'PL 0 MHz' is not clear"),
        ("d,pl\n1,1\n1,1\n1.1,301\n1.1,301", (), "not physically possible"),
        ("x,y\n1,2\n3,4", (), "--loss-column"),
        ("400,1,60\n800,2,70", (), "no header"),
        ("d,rssi\n1,weak\n2,weak", (), "line 2: no row can be used: 'rssi' is 'weak'"),
        ("d,rssi\n1,-60\n2,-70", ("--floor=60dBm",), "every reading is at or under the floor"),
        ("d,rssi\n1,-60\n2,-70", ("--rssi-column=rsi",), "Did you mean 'rssi'"),
        ("d,rssi\n1,-60\n2,-70", ("--frequency=433",), "--frequency cannot be 433 Hz"),
        ("d,f,pl\n1,900,60", ("--antenna-gain=400M:1,800M:2",), "does not reach 900 MHz"),
        ("d,pl\n1,60", ("--precision=nan",), "--precision"),
    ],
)
def test_refusals(cli, tmp_path, content, options, message):
    (tmp_path / "bad.csv").write_text(content)
    outcome = cli("calibrate-pathloss", tmp_path / "bad.csv", *options, "-o", tmp_path / "model.json")
    assert (outcome.status, outcome.out, (tmp_path / "model.json").exists()) == (2, "", False)
    assert message in outcome.err


def test_columns_are_chosen_in_python_by_number_or_by_one_name(table):
    path = table("a,b,c,brick", DISTANCE_M, MHZ, LOSS_DB, WALLS)
    columns = wsradio.PathLossColumns(distance=1, frequency=2, loss=3, walls="brick")
    assert calibrate_pathloss(path, columns=columns).model.wall_loss_db == pytest.approx({"brick": 4})
    for wrong in ({"distance": 1.5}, {"walls": [None]}, {"distance_unit": 3}, {"link": ""}):
        with pytest.raises(InputError):
            wsradio.PathLossColumns(**wrong)


def test_a_fault_in_a_column_that_is_not_fitted_does_no_harm(cli, table):
    spare = np.where(DISTANCE_M == 5, "3 km", "-60")
    path = table("d,f,rssi a,rssi b", DISTANCE_M, MHZ, -OPEN_LOSS_DB, spare)
    assert law(cli("calibrate-pathloss", path, "--tx-power=0", "--json")) == TRUTH


def test_the_example_says_that_it_is_simulated(cli):
    assert "72 simulated readings" in cli("calibrate-pathloss", ROOT / "examples/walk.csv").out


def test_an_input_is_never_overwritten(cli, table):
    path = table("d,pl", DISTANCE_M, LOSS_DB)
    assert cli("calibrate-pathloss", path, "-o", path).status == 2
    assert path.read_text().startswith("d,pl")


CELLS = st.sampled_from(["", "0", "1", "2", "5", "-60", "-75", "<-70", "400", "800", "1e308", "-1e308", "x"])
HEADERS = st.lists(st.sampled_from(["d", "f", "link", "walls", "tx_dbm", "pl"]), unique=True, max_size=4)


@settings(max_examples=250)
@given(HEADERS, st.lists(st.tuples(st.integers(0, 99), CELLS), max_size=30), st.sampled_from([None, -70.0]))
def test_damaged_tables_give_a_fit_or_a_message(tmp_path_factory, headers, damage, floor_dbm):
    known = {"d": DISTANCE_M, "f": MHZ, "link": DISTANCE_M, "walls": WALLS, "tx_dbm": WALLS, "pl": LOSS_DB}
    cells = np.column_stack([*(known[name] for name in headers), -LOSS_DB.round()])[4:12].astype(str)
    for at, text in damage:
        cells.flat[at % cells.size] = text
    path = tmp_path_factory.getbasetemp() / "damaged-walk.csv"
    path.write_text("\n".join(map(",".join, [[*headers, "rssi"], *cells])))
    try:
        found = calibrate_pathloss(path, floor_dbm=floor_dbm).to_json()
    except InputError:
        return
    assert found["distance_exponent"] is not None or found["frequency_exponent"] is not None
    assert found["rows_used"] + found["rows_left_out"] <= 8


def test_warnings_give_a_files_folder_only_where_its_name_is_not_enough(tmp_path):
    paths = [tmp_path / "walk.csv", tmp_path / "east" / "hall.csv", tmp_path / "west" / "hall.csv"]
    for path in paths:
        path.parent.mkdir(exist_ok=True)
        path.write_text("distance,loss (dB)\n1,40\n10,71\n100,100\n")
    about = [w.partition(": ")[0] for w in wsradio.calibrate_pathloss(paths).warnings if "no unit" in w]
    assert about == ["walk.csv", str(paths[1]), str(paths[2])]


@pytest.mark.parametrize(("header", "sign"), [("Cable loss (dB)", 1), ("feeder_loss", 1), ("Coax (dB)", -1)])
def test_a_cable_is_no_part_of_the_path(cli, table, header, sign):
    cable_db = MHZ / 100
    headers = f"d (m),f (MHz),{header},RSSI (dBm)"
    path = table(headers, DISTANCE_M, MHZ, sign * cable_db, -OPEN_LOSS_DB - cable_db)
    outcome = cli("calibrate-pathloss", path, "--tx-power=0dBm", "--json")
    assert law(outcome) == TRUTH
    assert f"'{header}' was taken out" in outcome.err


@pytest.mark.parametrize("header", ["Cable loss (dB)", "LNA gain (dB)"])
def test_a_loss_or_gain_that_is_not_used_is_warned_of(cli, table, header):
    path = table(f"d (m),f (MHz),{header},PL (dB)", DISTANCE_M, MHZ, 3, OPEN_LOSS_DB)
    assert f"'{header}' was not used" in cli("calibrate-pathloss", path).err


def test_a_floor_is_in_the_unit_of_the_levels(cli, table):
    path = table("d (m),f (MHz),Level (dBuV)", DISTANCE_M, MHZ, np.maximum(100 - OPEN_LOSS_DB, 17))
    assert "--floor=17, in the levels' own unit" in cli("calibrate-pathloss", path).err
    outcome = cli("calibrate-pathloss", path, "--floor=17", "--json")
    assert outcome.json["distance_exponent"] == pytest.approx(3, abs=0.01)
    assert "is not in dBm" in outcome.err


def test_a_model_takes_arrays_and_a_bare_count_of_walls(table):
    model = calibrate_pathloss(table("d (m),f (MHz),Walls,PL (dB)", DISTANCE_M, MHZ, WALLS, LOSS_DB)).model
    assert model.loss_db(DISTANCE_M, MHZ * 1e6, WALLS) == pytest.approx(LOSS_DB, abs=0.01)
    assert model.loss_db(10, 1e9, 2) == pytest.approx(-25 + 30 + 75 + 8, abs=0.01)
    for arguments in (([1, -1], 1e9), ([1, 2], [1e9] * 3), (["far"], 1e9), (None, 1e9), (1, 1e9, "two")):
        with pytest.raises(InputError):
            model.loss_db(*arguments)
    with pytest.raises(InputError, match="Name the kind"):
        model.model_copy(update={"wall_loss_db": {"Brick": 4, "Glass": 1}}).loss_db(10, 1e9, 2)
