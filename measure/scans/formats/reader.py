"""Recognising a scan file by its content."""

from collections.abc import Callable

from measure.scans.formats import fftw, sdb2, sdb3, soapy_bin, sweep_csv, tinysa
from measure.scans.formats.columns import read_columns
from measure.scans.scan import Scan
from radio.recordings.raw import NAME_RAW_SAMPLES
from wscore.arguments import refuse_given
from wscore.errors import FileError, InputError
from wscore.files.tables import TableOptions
from wscore.files.text import FilePath, read_head, text_encoding

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_scan(
    path: FilePath,
    table: TableOptions | None = None,
    *,
    level_column: str | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Scan:
    """Read a scan in any format that we know.

    For a file of columns, `table` settles an ambiguous layout, and `level_column` says where the levels are,
    by name or by number from 1.
    """
    try:
        return _read(path, table, None if level_column is None else str(level_column), on_progress)
    except FileError:
        raise
    except InputError as error:
        raise FileError(path, error.cause, error.fix) from None


def _read(
    path: FilePath,
    table: TableOptions | None,
    level_column: str | None,
    on_progress: Callable[[float], None] | None,
) -> Scan:
    head = read_head(path)
    if head.startswith(_WORKBOOKS):
        return read_columns(path, table, level_column)
    if read := _reader_of_one_trace(head, on_progress):
        refuse_given({"--level-column": level_column}, "a scan that has a column for each trace")
        return read(path)
    if tinysa.is_tinysa(_text(head)):
        return tinysa.read_tinysa(path, level_column)
    return read_columns(path, table, level_column)


def _reader_of_one_trace(
    head: bytes, on_progress: Callable[[float], None] | None
) -> Callable[[FilePath], Scan] | None:
    if head.startswith(sdb3.SIGNATURE):
        return sdb3.read_sdb3
    if head.startswith(soapy_bin.SIGNATURE):
        return soapy_bin.read_soapy_bin
    text = _text(head)
    if text.lstrip().startswith("<") and sdb2.SIGNATURE in text:
        return sdb2.read_sdb2
    if tool := fftw.find_tool(text):
        return lambda path: fftw.read_fftw(path, tool)
    if separator := sweep_csv.find_separator(text):
        return lambda path: sweep_csv.read_sweep_csv(path, separator, on_progress)
    return None


def _text(head: bytes) -> str:
    encoding = text_encoding(head)
    text = head.decode(encoding or "ascii", errors="replace")
    # A dongle's quiet samples hold no zero byte, but hover round 127, which text has no use for.
    if encoding is None or text.count("\x7f") > len(text) / 200:
        raise InputError("this is neither a scan nor a recording that we know", NAME_RAW_SAMPLES)
    return text
