import gzip
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wscore.errors import FileError, InputError
from wscore.files.table_cells import split_header
from wscore.files.tables import TableOptions, read_table

PLAIN = "Distance (m),RSSI (dBm)\n1.5,-40.25\n1200,-61\n"


@pytest.fixture
def read(tmp_path):
    def call(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, TableOptions(**options))

    return call


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", ",\n"),
        PLAIN.replace("\n", "\n,\n \n"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", " , "),
        PLAIN.replace(",", "   "),
        PLAIN.replace("-", "\N{MINUS SIGN}"),
        PLAIN.upper(),
        PLAIN + "\0\0\0",
        PLAIN + "Measured with a whip\n",
        PLAIN + "Average,-50.6\n",
        gzip.compress(PLAIN.encode(), mtime=0),
        "Site survey, 2nd floor\nRBW: 15kHz,\nStart,470\n\n" + PLAIN,
        "# a remark\n# " + PLAIN.replace("1200", "# 7,-50\n1200"),
        "sep=:\n" + PLAIN.replace(",", ":"),
        "Distance (m);RSSI (dBm)\n1,5;-40,25\n1.200;-61\n",
        "Distance (m);RSSI (dBm)\n1,5;-40,25\n1\xa0200;-61\n",
        "Distance (m) RSSI (dBm)\n1,5 -40,25\n1200 -61\n",
        '"Distance\n(m)","RSSI (dBm)"\n"1,5","-40,25"\n"1200","-61"\n',
        'distance_m,rssi_dbm\n1.5,-40.25\n"1,200",-61\n',
        "Distance,RSSI\n[m],[dBm]\n1.5,-40.25\n1.2E3,-61\n",
        "Distance,RSSI\n150 cm,-40.25 dBm\n1.2km,-61dBm\n",
        "Distance/km,RSSI in dBW\n0.0015,-70.25\n1.2,-91\n",
        "| Distance (m) | RSSI (dBm) |\n|---|---:|\n| 1.5 | -40.25 |\n| 1200 | -61 |\n",
        "Distance (m),RSSI (dBm)\n1.5,-40.25\n\ufeffDistance (m),RSSI (dBm)\n1200,-61\n",
    ],
)
def test_every_way_of_saving_gives_the_same_numbers(read, content):
    table = read(content)
    assert table.column("distance").numbers("m") == pytest.approx([1.5, 1200])
    assert table.column("rssi").numbers("dBm") == pytest.approx([-40.25, -61])


@pytest.mark.parametrize(
    "content",
    [
        "470.025,-101.5\n470.05,-99\n",
        "470,025;-101,5;\n470,05;-99;\n",
        "470,025\t-101,5\n470,05\t-99\n",
        "  470.025   -101.5\n  470.05    -99\n",
        "RBW: 15kHz,\nModel,RF Explorer\nDate,today\nPoints,2\n470.025,-101.5\n470.05,-99\n",
        "".join(f"Setting {n}: on,\n" for n in range(16)) + "0470.025,-101.5\n0470.050,-099\n",
    ],
)
def test_tables_with_no_header(read, content):
    table = read(content)
    assert table.header_line is None
    assert [list(column.numbers()) for column in table.columns] == [[470.025, 470.05], [-101.5, -99]]


def test_titles_and_line_numbers_are_kept(read):
    table = read("Receiver;EM 2050\n\nFrequency;RF level (%);RF level\n470025;;-101.5\n\n470050;;loud\n")
    assert (table.titles, table.header_line, list(table.lines)) == (("Receiver;EM 2050",), 3, [4, 6])
    with pytest.raises(FileError, match=r"table.csv, line 6, 'RF level': 'loud' is not a number"):
        table.column("3").numbers()


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("Path loss (dB)", ("path_loss", "db")),
        ("PathLoss/dB", ("path_loss", "db")),
        ("freq_MHz", ("freq", "mhz")),
        ("RxPowerdBm", ("rx_power", "dbm")),
        ("DistanceKm", ("distance", "km")),
        ("Distance in feet", ("distance", "ft")),
        ("Rate [Mbps]", ("rate", "mbit/s")),
        ("RSSI (mean)", ("rssi_mean", None)),
        ("RSSI at 433 MHz", ("rssi_at_433_mhz", None)),
        ("Fréquence (GHz)", ("frequence", "ghz")),
    ],
)
def test_units_in_headers(header, expected):
    assert split_header(header) == expected


@pytest.mark.parametrize("content", ["d;pl\n1,250;60\n2,500;70\n", "d;pl\n1.250;60\n2.500;70\n"])
def test_an_ambiguous_mark_is_refused_until_it_is_settled(read, content):
    with pytest.raises(FileError, match=r"line 2, 'd'.*table.decimal="):
        read(content).column("d").numbers()
    values = {mark: read(content, decimal=mark).column("d").numbers()[0] for mark in ".,"}
    assert values.pop(content[6]) == 1.25
    assert list(values.values()) == [1250]


def test_options_overrule_the_guesses(read):
    assert [c.header for c in read("5,433,868\n1,2,3\n", header_line=1).columns] == ["5", "433", "868"]
    assert len(read("a,b\n1,2\n", header_line=0)) == 1
    assert list(read("1,5\n2,5\n", separator="semicolon").columns[0].numbers()) == [1.5, 2.5]
    with pytest.raises(InputError, match="Did you mean 'semicolon'"):
        TableOptions(separator="semicolin")


def test_text_stays_as_written_and_bounds_are_not_numbers(read):
    table = read("ap,level\n001,<-100\n1,-60\n1.0,NA\n")
    level = table.column("level")
    assert table.column("ap").texts() == ["001", "1", "1.0"]
    np.testing.assert_equal(level.numbers(required=False), [np.nan, -60, np.nan])
    np.testing.assert_equal(level.bounds("<"), [-100, np.nan, np.nan])
    assert list(level.missing()) == [False, False, True]


def test_a_last_column_of_remarks_needs_no_quotes(read):
    assert read("d,pl,note\n1,40,\n2,50,door, open\n").column("note").texts() == ["", "door,open"]


def test_settings_above_the_word_that_starts_the_data_are_no_doubt(read):
    table = read("Points,2\nRBW,20000\nDATA\n470,-100\n471,-101\n")
    assert (table.lines.tolist(), table.notes) == ([4, 5], ())


def test_a_damaged_first_row_does_not_cost_the_header(read):
    table = read("Roof\nFrequency (MHz),Level (mW)\n#VALUE!,2\n471,3\n472,4\n473,5\n")
    assert table.column("level").unit == "mw"
    with pytest.raises(FileError, match=r"line 3, .*not a number"):
        table.column("frequency").numbers()


def test_what_might_have_been_data_is_noted(read):
    assert "line 4" in read(PLAIN + "Total,-101.25\n").notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (",,\n,,\n", "empty"),
        ("a,b\n", "no rows"),
        ("a,b\n1,2\n3,4\n1,5,-60,5\n", "line 4: the row has 4 cells"),
        ("a,b\n1,5,-60,5\n2,5,-70,5\n", "line 2: the row has 4 cells"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n9 8 7\n", "line 3: the row has 2 cells"),
        ('a,b,c\n1,2,"door\n3,4,x\n5,6,y\n', "line 2: a quotation mark"),
        ("a,a\n1,2\n", "both named"),
        ("a (s),b\n1,2\n", "cannot be turned into m"),
        ("aa,b\n1,2\n", "Did you mean 'aa'"),
        ("a,b\n1,2\n1e999,3\n", "line 3"),
        (b"\xd0\xcf\x11\xe0 old", "old or locked Excel"),
        (b"PK\x03\x04 cut short", "damaged"),
    ],
)
def test_faults_are_named(read, content, message):
    with pytest.raises(FileError, match=message):
        read(content).column("a").numbers("m")


@pytest.mark.parametrize(
    ("piece", "times", "limit"),
    [(b"\n", 5_000_001, "5,000,000 lines"), (b"1", 3 << 20, "in one line"), (b"1,", 1001, "1,000 columns")],
)
def test_limits(read, piece, times, limit):
    with pytest.raises(FileError, match=limit):
        read(gzip.compress(piece * times, 1))


def test_a_long_table_keeps_its_rows_in_step(read):
    rows = (f"{n};{n},5" + ";late" * (n == 9000) for n in range(10_000))
    table = read("n;x;note\n" + "\n".join(rows))
    assert np.array_equal(table.column("x").numbers(), np.arange(10_000) + 0.5)
    assert table.lines[table.column("note").texts().index("late")] == 9002


def test_workbooks(tmp_path):
    rows = [["Survey"], [], ["Distance (km)", "PL"], [1.234, "60,5"], [2, 70]]
    table = read_table(workbook(tmp_path / "one.xlsx", About=[["Read me"]], Data=rows))
    assert list(table.lines) == [4, 5]
    assert list(table.column("distance").numbers("m")) == [1234, 2000]
    assert list(table.column("pl").numbers()) == [60.5, 70]
    both = workbook(tmp_path / "two.xlsx", Monday=rows, Tuesday=[*rows, [3, 80]])
    with pytest.raises(FileError, match=r"'Monday', 'Tuesday'.*table.sheet"):
        read_table(both)
    assert [len(read_table(both, TableOptions(sheet=name))) for name in ("1", "tuesday")] == [2, 3]


@pytest.mark.parametrize(
    ("tag", "times", "limit"),
    [(b"<row/>", 1_048_577, "1,048,576 rows"), (b"<c/>", 10_000_001, "10,000,000 cells")],
)
def test_an_oversized_workbook_is_refused_unparsed(tmp_path, tag, times, limit):
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", b"<sheetData>" + tag * times + b"</sheetData>")
    with pytest.raises(FileError, match=limit):
        read_table(tmp_path / "big.xlsx")


def test_a_zipped_table_is_no_damaged_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "scan.zip", "w") as archive:
        archive.writestr("scan.csv", "470,-100\n")
    with pytest.raises(FileError, match=r"zip archive\. Unpack it"):
        read_table(tmp_path / "scan.zip")


def read_everything(path):
    try:
        table = read_table(path)
        assert len(table) > 0
        for column in table.columns:
            assert len(column.texts()) == len(column.numbers(required=False)) == len(table)
    except FileError as error:
        return str(path) in str(error)
    return True


PIECES = [*',;\t |"\n\n\n#-.<%\0', "1", "23", "4.5", "6,789", "m", "(m)", "a", "Total", "sep=", "e9", "٣"]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=40), st.sampled_from(["", PLAIN]))
def test_damaged_text_never_ends_in_a_traceback(tmp_path_factory, pieces, start):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text(start + "".join(pieces), "utf-8")
    assert read_everything(path)


def test_damaged_workbooks_never_end_in_a_traceback(tmp_path):
    with zipfile.ZipFile(workbook(tmp_path / "good.xlsx", Data=[["a", "b"], [1, 2], [3, 4]])) as good:
        parts = {name: good.read(name) for name in good.namelist()}
    random = np.random.default_rng(1)
    for _ in range(40):
        victim = random.choice([name for name in parts if "sheet" in name or "workbook" in name])
        at = random.integers(len(parts[victim]))
        with zipfile.ZipFile(tmp_path / "bad.xlsx", "w") as bad:
            for name, content in parts.items():
                bad.writestr(name, content[:at] + b"9" + content[at + 1 :] if name == victim else content)
        assert read_everything(tmp_path / "bad.xlsx")
