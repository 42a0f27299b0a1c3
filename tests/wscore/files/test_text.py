"""Opening and decoding files."""

import gzip
import warnings

import pytest

from tests.wscore.files.support import saved
from wscore.errors import FileError
from wscore.files.output import check_writable
from wscore.files.text import iter_lines, read_bytes, read_text

TEXT = "café;1\n\nzoë;2\n"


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
