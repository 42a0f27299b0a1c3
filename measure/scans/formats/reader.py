"""Recognising a scan file's format by its content, and reading it."""

import re
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from pathlib import Path

from measure.scans.formats import columns, rf_explorer, rtl_power, shure, soapy_power, sweep_rows, traces
from measure.scans.formats.blocks import scan_lines
from measure.scans.formats.makers import UNKNOWN_MAKER, find_maker
from measure.scans.scan import Scan
from radio.recordings.raw import NAME_RAW_SAMPLES
from wscore.arguments import parameter, refuse_given
from wscore.errors import FileError, InputError
from wscore.files.tables import XLS_SIGNATURE, XLSX_SIGNATURE, TableOptions
from wscore.files.text import FilePath, read_head, text_encoding

# How much of a file is searched for a maker's signature or a header of frequencies.
_HEAD_LINES, _HEAD_CHARACTERS = 100, 200
_SETTING = re.compile(
    r"\b(?:rbw|span|detector|ref\w* level|trace|(?:start|cent(?:er|re))[ _]?freq\w*)\b", re.I
)


def read_scan(
    path: FilePath,
    table: TableOptions | None = None,
    *,
    level_column: str | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Scan:
    """Read a scan in any supported format.

    `table` settles an ambiguous layout. `level_column` says which column or trace holds the levels, by name
    or by number from 1.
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
    if head.startswith(XLS_SIGNATURE):
        return columns.read_columns(path, table, level_column)
    if not head.startswith(XLSX_SIGNATURE):
        if read := _reader_of_one_trace(head, on_progress):
            _refuse_level_column(level_column)
            return read(path)
        if columns.is_tinysa(_text(head)):
            return columns.read_tinysa(path, level_column)
    return _read_rows(path, table or TableOptions(), level_column, on_progress)


def _read_rows(
    path: FilePath,
    options: TableOptions,
    level_column: str | None,
    on_progress: Callable[[float], None] | None,
) -> Scan:
    """Read text or a workbook as a maker's traces, as a log of sweeps, or as a plain table."""
    if options.header_line is not None:
        return columns.read_columns(path, options, level_column)
    starts, lines = [], scan_lines(path, options, on_progress)
    for _, line in islice(scan_lines(path, options), _HEAD_LINES):
        starts.append(line[:_HEAD_CHARACTERS])
        if sweep_rows.frequency_header(line, options) or sweep_rows.stated_header(starts):
            _refuse_level_column(level_column)
            return sweep_rows.read_sweep_rows(path, lines, options)
    maker = find_maker(head := "\n".join(starts), Path(path).name)
    with suppress(InputError):
        if not maker and traces.has_sweep_columns(path, scan_lines(path, options), options):
            maker = UNKNOWN_MAKER
    if maker:
        return traces.read_traces(path, lines, maker, options, level_column)
    try:
        return columns.read_columns(path, options, level_column)
    except InputError:
        # An instrument that has no description may still write settings, and then several traces.
        if len({word.lower() for word in _SETTING.findall(head)}) > 1:
            with suppress(InputError):
                return traces.read_traces(path, lines, UNKNOWN_MAKER, options, level_column)
        raise


def _refuse_level_column(level_column: str | None) -> None:
    refuse_given({parameter("level_column"): level_column}, "a scan that has a column for each trace")


def _reader_of_one_trace(
    head: bytes, on_progress: Callable[[float], None] | None
) -> Callable[[FilePath], Scan] | None:
    """Return the reader for a format that has no choice of columns, if the file's first bytes show one."""
    if head.startswith(shure.SDB3_SIGNATURE):
        return shure.read_sdb3
    if rf_explorer.RFE_SIGNATURE.match(head):
        return rf_explorer.read_rfe
    if head.startswith(soapy_power.SOAPY_BIN_SIGNATURE):
        return soapy_power.read_soapy_bin
    text = _text(head)
    if text.lstrip().startswith("<") and shure.SDB2_SIGNATURE in text:
        return shure.read_sdb2
    if tool := soapy_power.find_tool(text):
        return lambda path: soapy_power.read_fftw(path, tool)
    # Rows under a header of frequencies may start with a date and a time too.
    has_header = any(
        sweep_rows.frequency_header(line, TableOptions()) for line in text.splitlines()[:_HEAD_LINES]
    )
    if not has_header and (separator := rtl_power.find_separator(text)):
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
