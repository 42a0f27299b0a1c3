"""Recognising a scan file's format by its content, and reading it."""

from collections.abc import Callable

from measure.scans.formats import columns, rtl_power, shure, soapy_power
from measure.scans.scan import Scan
from radio.recordings.raw import NAME_RAW_SAMPLES
from wscore.arguments import parameter, refuse_given
from wscore.errors import FileError, InputError
from wscore.files.tables import XLS_SIGNATURE, XLSX_SIGNATURE, TableOptions
from wscore.files.text import FilePath, read_head, text_encoding


def read_scan(
    path: FilePath,
    table: TableOptions | None = None,
    *,
    level_column: str | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Scan:
    """Read a scan in any supported format.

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
    if head.startswith((XLSX_SIGNATURE, XLS_SIGNATURE)):
        return columns.read_columns(path, table, level_column)
    if read := _reader_of_one_trace(head, on_progress):
        refuse_given({parameter("level_column"): level_column}, "a scan that has a column for each trace")
        return read(path)
    if columns.is_tinysa(_text(head)):
        return columns.read_tinysa(path, level_column)
    return columns.read_columns(path, table, level_column)


def _reader_of_one_trace(
    head: bytes, on_progress: Callable[[float], None] | None
) -> Callable[[FilePath], Scan] | None:
    """Return the reader for a format that has no choice of columns, if the file's first bytes show one."""
    if head.startswith(shure.SDB3_SIGNATURE):
        return shure.read_sdb3
    if head.startswith(soapy_power.SOAPY_BIN_SIGNATURE):
        return soapy_power.read_soapy_bin
    text = _text(head)
    if text.lstrip().startswith("<") and shure.SDB2_SIGNATURE in text:
        return shure.read_sdb2
    if tool := soapy_power.find_tool(text):
        return lambda path: soapy_power.read_fftw(path, tool)
    if separator := rtl_power.find_separator(text):
        return lambda path: rtl_power.read_sweep_csv(path, separator, on_progress)
    return None


def _text(head: bytes) -> str:
    """Decode a file's first bytes, and refuse them if they are not text."""
    encoding = text_encoding(head)
    text = head.decode(encoding or "ascii", errors="replace")
    # A dongle's quiet samples hold no zero byte, but many bytes of 127, which text does not.
    if encoding is None or text.count("\x7f") > len(text) / 200:
        raise InputError("this is neither a scan nor a recording in a known format", NAME_RAW_SAMPLES)
    return text
