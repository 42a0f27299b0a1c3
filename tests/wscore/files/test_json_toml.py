"""JSON and TOML as people type them give the values of the strict form, or a message."""

import json
import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wscore.errors import FileError, WsradioWarning
from wscore.files.json_toml import parse_mapping

HALL = {"name": "a; b // c, 1,5", "loss_db": -3.5, "open": True, "at": [1.5, 20]}
NAME = '"a; b // c, 1,5"'
JSON = f'{{"name": {NAME}, "loss_db": -3.5, "open": true, "at": [1.5, 20]}}'
TOML = f"name = {NAME}\nloss_db = -3.5\nopen = true\nat = [1.5, 20]\n"
CHANGES = {
    "decimal commas": lambda text: text.replace("-3.5", "-3,5").replace("[1.5, 20]", "[1,5; 20]"),
    "capitals": lambda text: text.replace("true", "TRUE"),
    "single quotes": lambda text: text.replace('"', "'"),
    "curly quotes": lambda text: text.replace(NAME, f"“{NAME[1:-1]}”").replace("-3", "\N{MINUS SIGN}3"),
    "German quotes": lambda text: text.replace(NAME, f"„{NAME[1:-1]}“"),
    "comments": lambda text: f"// it's ours\n/* a \"b\nc */\n# d\n{text} // end",
    "a last comma": lambda text: text.replace("20]", "20, ]").replace("}", ",}"),
    "semicolons": lambda text: text.replace("true,", "true;").replace("true\n", "true;\n"),
    "a fence": lambda text: f"```text\n{text}\n```\n",
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", [JSON, TOML], ids=["json", "toml"])
@pytest.mark.parametrize("change", CHANGES)
def test_what_can_mean_one_thing_is_read(text, change):
    assert parse_mapping(CHANGES[change](text), "hall") == HALL


@pytest.mark.parametrize("text", [JSON, TOML], ids=["json", "toml"])
def test_titles_are_passed_over_aloud(text):
    with pytest.warns(WsradioWarning) as caught:
        assert parse_mapping(f"Zoë's hall\n\nSurveyed: 3 May\n{text}", "hall", HALL) == HALL
    assert [str(warning.message) for warning in caught] == [
        "hall: skipped line 1, 'Zoë's hall', as a title.",
        "hall: skipped line 3, 'Surveyed: 3 May', as a title.",
    ]


@pytest.mark.filterwarnings("ignore:.*as a title")
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("loss_db: 3\nopen = true", r"line 1: this could be a title or a setting. Write loss_db = "),
        ("Los_db 3\nopen = true", "line 1: this could be a title or a setting"),
        ("walls]]\nopen = true", "line 1.*not valid TOML"),
        ('"name": "a",\n"open": true}', "line 1.*not valid TOML"),
        ("open = true\nA remark\nloss_db = 3", "line 2.*not valid TOML"),
        ("\nloss_db = 1,250", "line 2: in 1,250 the comma could.*Write 1.250 or 1250"),
        ("loss_db = 3,5\nat = [1,5]", "line 2: the file has decimal commas"),
        ("open = true /* or not\nloss_db = 3", "line 1: a comment is never closed"),
        ("name = “hall\nopen = True", "line 1.*not valid TOML"),
        ('Title\n/* a\nb */\n{"a": 1,\n"b" 2}', "line 5, column 5: not valid JSON"),
        ('{"at": [1,,]}', "not valid JSON"),
    ],
)
def test_what_could_mean_two_is_refused_at_its_line(text, message):
    with pytest.raises(FileError, match=message):
        parse_mapping(text, "hall", HALL)


def test_a_list_that_seems_to_hold_decimal_commas_is_warned_of():
    with pytest.warns(WsradioWarning, match=r"line 2: \[12,5, 3\] is read as 3 whole numbers"):
        parse_mapping("# [1,5, 2]\nat = [12,5, 3]", "hall")
    with warnings.catch_warnings(action="error"):
        assert parse_mapping('a = [1,5]\nb = [1, 5]\nc = "[1,5, 2]"', "hall")["a"] == [1, 5]


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(-1e9, 1e9) | st.text("ab1,;:'\"\\/*#[]{}“”−\n "),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text("ab"), inner, max_size=4),
)


@given(VALUES, st.sampled_from([(",", ":"), (", ", ": ")]))
def test_forgiving_one_slip_changes_nothing_else(value, separators):
    text = json.dumps({"a": value}, separators=separators, ensure_ascii=False)
    assert parse_mapping(f"{text} // remark", "hall") == {"a": value}


@pytest.mark.parametrize("piece", ['"\\', "„", "‘", "'''\n", '"""\\', "/*", "[1,", "[1;1", ",", " ", "=1,"])
def test_no_run_of_marks_hangs_the_reader(piece):
    with pytest.raises(FileError):
        parse_mapping("x = ! " + piece * 200_000, "hall")


@pytest.mark.parametrize(
    ("text", "fix"),
    [
        ('scene = "C:\\Users\\me"', "single quotes"),
        ('scene = "C:\\data"', "single quotes"),
        ("[aps]\na = 1\n[aps]\na = 2", r"head each with \[\[aps\]\]"),
        ("heard = { lab = -71.5 dBm }", "Leave out the unit"),
        ("low_mhz = 470MHz", "Leave out the unit"),
        ("heard = { café = -71.5 }", "around a key"),
        ("a = 1\nmain hall = 2", "around a key"),
        ("name = hall", "text in"),
    ],
)
def test_a_slip_in_toml_gets_its_own_fix(text, fix):
    with pytest.raises(FileError, match=fix):
        parse_mapping(text, "hall")
