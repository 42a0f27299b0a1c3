"""Writing files."""

import json
import math

import numpy as np
import pytest

from tests.wscore.files.support import saved
from wscore.errors import FileError
from wscore.files.output import check_writable, csv_text, open_atomic, write_json, write_text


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
