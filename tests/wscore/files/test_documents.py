"""Validating JSON and TOML against a schema."""

import math
from typing import Literal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import Field, ValidationError

from tests.wscore.files.support import saved
from wscore.errors import FileError
from wscore.files.documents import Document, read_document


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
