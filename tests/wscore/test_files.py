import gzip
import json
import math
import warnings
from typing import Literal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import Field, ValidationError

from wscore.errors import FileError
from wscore.files.documents import Document, read_document
from wscore.files.output import check_writable, csv_text, open_atomic, write_json, write_text
from wscore.files.text import iter_lines, read_bytes, read_text

TEXT = "café;1\n\nzoë;2\n"


class Room(Document):
    name: str
    loss_db: float = 0.0
    walls: Literal["brick", "wood"] = "brick"
    level_dbm: float = Field(0, le=30)
    low_mhz: float = Field(1, le=1e5)
    doors_db: dict[str, float] | None = None


class House(Document):
    version: Literal[1] = 1
    rooms: tuple[Room, ...]


def saved(tmp_path, content, name="file"):
    path = tmp_path / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_text_is_the_same_however_it_was_saved(tmp_path, recwarn, encoding, ending, pack):
    path = saved(tmp_path, pack(TEXT.replace("\n", ending).encode(encoding)))
    warnings.simplefilter("always")
    assert read_text(path) == TEXT
    assert list(iter_lines(path)) == [(1, "café;1"), (3, "zoë;2")]
    assert any("Windows-1252" in str(warning.message) for warning in recwarn) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b" \n", "empty"),
        (bytes(range(256)), "not a text file"),
        (gzip.compress(b"1,2\n" * 1000, mtime=0)[:-12], "packed data is damaged"),
        ("abc".encode("utf-16")[:-1], "damaged"),
    ],
)
def test_an_unreadable_file_is_named_with_the_cause(tmp_path, content, cause):
    with pytest.raises(FileError, match=f"file: .*{cause}"):
        read_text(saved(tmp_path, content))


def test_a_missing_file_and_a_folder_are_told_apart(tmp_path):
    with pytest.raises(FileError, match="no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(FileError, match="folder"):
        read_text(tmp_path)


def test_a_name_that_no_file_can_have_is_refused():
    for use in (read_text, check_writable):
        with pytest.raises(FileError, match="zero byte"):
            use("a\0b")


def test_the_size_limit_applies_after_unpacking(tmp_path):
    with pytest.raises(FileError, match="limit of 1 MB"):
        read_bytes(saved(tmp_path, gzip.compress(b" " * (2 << 20))), 1 << 20)


@pytest.mark.parametrize(
    "text",
    [
        '{"rooms": [{"name": "a−b", "loss_db": -3}]}',
        '{"Version": "1", "Rooms": [{"NAME": "a−b", "loss_dB": −3, "Walls": "Brick"}]}',
        '[[rooms]]\nname = "a−b"\nloss-db = −3\n',
    ],
)
def test_documents_forgive_case_and_typography_but_keep_text(tmp_path, text):
    assert read_document(saved(tmp_path, text), House) == House(rooms=(Room(name="a−b", loss_db=-3),))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            '{"rooms": [{"name": "a", "los_db": 1}]}',
            r"rooms\[0\]: unknown key 'los_db'. Did you mean 'loss_db'",
        ),
        ('{"rooms": [{"name": "a", "loss_db": NaN}]}', r"rooms\[0\].loss_db: .*finite"),
        ('{"rooms": [{"name": "a", "loss_db": true}]}', r"rooms\[0\]: loss_db should be a number"),
        ('{"rooms": [{"name": "a", "level_dbm": 71.5}]}', "Did you mean -71.5"),
        ('{"rooms": [{"name": "a", "low_mhz": 533e6}]}', "in MHz. Did you mean 533"),
        ('{"rooms": [{"id": "a"}]}', "Did you mean 'name'"),
        ('{"rooms": [{}]}', r"rooms\[0\].name: this is missing"),
        ('{"rooms": [], "rooms": []}', "given twice"),
        ('{"rooms": [], "ROOMS": []}', "given twice"),
        ('{"rooms": [\n', "line 2, column 1: not valid JSON.*ends too soon"),
        ("version = 1\nrooms = nope", "line 2.*not valid TOML"),
        ('{"version": 2, "wings": []}', "version 2.*Upgrade"),
        ('{"Version": "2", "rooms": []}', "version 2.*Upgrade"),
        ('{"a": "' + "]" * 99 + '\\\\", "b": ' + "[" * 64 + "]" * 64 + "}", "nested over the limit"),
        ('{"rooms": ' + "[" * 100 + "]" * 100 + "}", "nested over the limit"),
        ('{"rooms": ' + "[" * 100_000, "nested over the limit"),
        pytest.param("a." * 200_000 + "a = 1", "nested over the limit", id="dotted key"),
        pytest.param("[" + "'a' . \"b\"." * 100_000 + "a]", "nested over the limit", id="dotted table"),
        pytest.param('{"rooms": [' + "{}," * 3_000_000, "limit of 3,000,000 objects", id="objects"),
        ('{"rooms": [{"name": "a", "doors_db": {"oak": true}}]}', "doors_db should be a number"),
    ],
)
def test_a_bad_document_is_refused_with_the_place(tmp_path, text, message):
    with pytest.raises(FileError, match=message):
        read_document(saved(tmp_path, text), House, version=1)


def test_checking_stops_at_the_first_bad_entry():
    with pytest.raises(ValidationError) as caught:
        House.model_validate({"rooms": [{"nmae": "a"}] * 100})
    assert caught.value.error_count() == 1


@pytest.mark.filterwarnings("ignore:.*as a title")
@given(st.integers(0, 45), st.integers(0, 6), st.binary(max_size=6), st.booleans())
def test_a_damaged_document_is_read_or_refused(tmp_path, at, cut, junk, toml):
    good = (
        b'[[rooms]]\nname = "hall"\nloss_db = 3.5\n'
        if toml
        else b'{"rooms": [{"name": "hall", "loss_db": 3.5}]}'
    )
    try:
        house = read_document(saved(tmp_path, good[:at] + junk + good[at + cut :]), House)
    except FileError:
        return
    assert all(math.isfinite(room.loss_db) for room in house.rooms)


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path):
    path = saved(tmp_path, "old")

    def fail():
        with open_atomic(path) as stream:
            stream.write(b"half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail()
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("file", "old")]


def test_a_private_file_stays_private_when_replaced(tmp_path):
    write_text(tmp_path / "key", "one", mode=0o600)
    write_text(tmp_path / "key", "two")
    assert (tmp_path / "key").stat().st_mode & 0o777 == 0o600


def test_json_is_strict(tmp_path):
    write_json(tmp_path / "a", {"a": np.array([1.5, np.nan]), "b": -math.inf, "c": np.int64(3)})
    assert json.loads((tmp_path / "a").read_text()) == {"a": [1.5, None], "b": None, "c": 3}


def test_an_output_may_not_replace_an_input_or_lack_a_folder(tmp_path):
    path = saved(tmp_path, "readings")
    with pytest.raises(FileError, match="replace an input"):
        check_writable(tmp_path / "." / "file", path)
    with pytest.raises(FileError, match="folder does not exist"):
        check_writable(tmp_path / "absent" / "file")


def test_text_in_csv_is_no_formula():
    assert [csv_text(text) for text in ("=1+1", "hall")] == ["'=1+1", "hall"]
