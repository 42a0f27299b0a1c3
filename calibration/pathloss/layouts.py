"""Opening a path-loss table as one row for each reading, whatever its layout.

Two layouts need rearranging: Meshtastic's range test, and a table with a column for each distance.
"""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from os import PathLike

import numpy as np

from calibration.pathloss.columns import (
    PathLossColumns,
    is_distance,
    is_mostly_negative,
    names_a_reading,
    without_band_units,
)
from calibration.pathloss.readings import FitMessages
from wscore.files.dataframes import TableSource, read_columns
from wscore.files.table_cells import CELL_DELIMITER, convert_units, is_number, split_header, unit_named
from wscore.files.table_rows import NumberedRow, check_text_size
from wscore.files.tables import Column, Table, TableOptions, read_table, table_from_rows
from wscore.files.text import FilePath, iter_lines, read_head, text_encoding

# Other programs start with the same names and go on with their own. Theirs are ordinary tables.
_RANGE_TEST_HEADER = re.compile(
    r"^\W*time\W*?([,;\t])\W*from\W+sender name\W+sender lat\W+sender long\W+rx lat\W+rx long\W+rx elevation"
    r"\W+rx snr\W+distance\W+(hop limit\W+)?payload(?:\W+rx rssi|\W*$)",
    re.IGNORECASE | re.MULTILINE,
)
_RANGE_TEST_COLUMNS = [
    "time",
    "from",
    "sender name",
    "sender lat",
    "sender long",
    "rx lat",
    "rx long",
    "rx elevation",
    "rx snr",
    "distance (m)",
    "hop limit",
    "payload",
    "rx rssi (dBm)",
]
_NAME_AT, _HOP_LIMIT_AT, _PAYLOAD_AT = 2, 10, 11
_TIME_OF_DAY = re.compile(r"[\d?]{1,2}:[\d?]{2}:[\d?]{2}").search

_DISTANCE_IN_HEADER = re.compile(
    r"(?<![\d.,])(\d+(?:[.,]\d+)?|(?<![a-z\d])\d[_p]\d+)[ _]?\(?([a-z]+)\)?", re.I
)
_BARE_DISTANCE = re.compile(r"(?:(?:d|dist|distance)[ _=]*)?(\d+(?:[.,]\d+)?)", re.IGNORECASE)
_MIN_BARE_DISTANCES = 3


def open_table(
    source: TableSource,
    name: str,
    chosen: PathLossColumns,
    options: TableOptions | None,
    messages: FitMessages,
) -> Table:
    """Read a file, or a table in memory that messages call `name`."""
    if not isinstance(source, str | PathLike):
        table = read_columns(source, name, options)
    elif separator := _range_test_separator(source):
        check_text_size(source)
        rows = _range_test_rows(source, separator, messages)
        return table_from_rows(source, rows, None, TableOptions(decimal=options.decimal if options else None))
    else:
        table = read_table(source, options)
    if not (chosen.distance or chosen.loss or chosen.rssi):
        table = _stack_distance_columns(table, messages) or table
    return without_band_units(table)


def _range_test_separator(path: FilePath) -> str | None:
    """Return the separator of a `rangetest.csv` that Meshtastic's firmware wrote. None for any other file."""
    head = read_head(path, 4096)
    text = head.decode(text_encoding(head) or "ascii", errors="ignore").replace("\r", "\n")
    return match[1] if (match := _RANGE_TEST_HEADER.search(text)) else None


def _range_test_rows(path: FilePath, separator: str, messages: FitMessages) -> Iterator[NumberedRow]:
    """Yield a range test's header and packets, each with its own RSSI.

    The firmware ends the line before it writes the RSSI, which therefore opens the next line. It does not
    quote names or escape payloads, so each line is split alone.
    """
    packets: list[NumberedRow] = []
    header_line, awaits_rssi, has_hop_limit = 0, False, True
    for line, text in iter_lines(path):
        cells = next(csv.reader([text[:4096].replace("\0", "")], delimiter=separator, skipinitialspace=True))
        cells = [cell.strip() for cell in cells] or [""]
        if is_number(cells[0]) or not cells[0]:
            rssi, *cells = cells
            if awaits_rssi and rssi:
                packets[-1][1][-1] = rssi
            awaits_rssi = False
        if not header_line and (header := _RANGE_TEST_HEADER.match(text)):
            header_line, has_hop_limit = line, bool(header[2])
        elif cells and _TIME_OF_DAY(cells[0]):
            if not has_hop_limit:
                cells.insert(_HOP_LIMIT_AT, "")
            payload_at = next((at for at, cell in enumerate(cells) if re.match(r"seq \d", cell)), 0)
            name_end = _NAME_AT + 1 + max(payload_at - _PAYLOAD_AT, 0)
            cells[_NAME_AT:name_end] = [separator.join(cells[_NAME_AT:name_end])]
            cells = (cells + [""] * len(_RANGE_TEST_COLUMNS))[: len(_RANGE_TEST_COLUMNS)]
            awaits_rssi = not (payload_at and is_number(cells[-1]))
            packets.append((line, cells if is_number(cells[-1]) else [*cells[:-1], ""]))
    if relayable := sum(cells[_HOP_LIMIT_AT] not in ("0", "") for _, cells in packets):
        messages.warnings.append(
            f"{path}: the hop limit is over 0 in {relayable:,} of the packets. If another node relayed one, "
            "its RSSI is that of the last hop. Send with a hop limit of 0."
        )
    # Older firmware writes no RSSI.
    width = len(_RANGE_TEST_COLUMNS) - (not any(cells[-1] for _, cells in packets))
    for line, cells in [(header_line, _RANGE_TEST_COLUMNS), *packets]:
        yield line, cells[:width]


def _distance_in(header: str) -> tuple[float, str | None, str] | None:
    """Split a header such as `RSSI at 5 m` into its distance, that distance's unit, and the rest."""
    if bare := _BARE_DISTANCE.fullmatch(header):
        return float(bare[1].replace(",", ".")), None, ""
    for match in _DISTANCE_IN_HEADER.finditer(header[:200]):
        value = np.array([float(re.sub(r"\D", ".", match[1]))])
        if (unit := unit_named(match[2])) and (metres := convert_units(value, unit, "m")) is not None:
            rest = re.sub(r"(?i)(?<![a-z])(?:at|d|dist|distance)[\W_]*$", "", header[: match.start()])
            return float(metres[0]), "m", f"{rest} {header[match.end() :]}".strip(" _-@=:")
    return None


def _first_row_as_header(table: Table) -> Table:
    """Return a table whose first row was its header, which looked like data because it is made of numbers."""
    lines = table.lines[1:]
    columns = []
    for column in table.columns:
        header, _, rest = column.chunks[0].partition(CELL_DELIMITER)
        name, unit = split_header(header)
        chunks = (rest, *column.chunks[1:])
        columns.append(
            replace(column, header=header.strip(), name=name, unit=unit, lines=lines, chunks=chunks)
        )
    return replace(table, columns=tuple(columns), lines=lines, header_line=int(table.lines[0]))


def _stack_distance_columns(table: Table, messages: FitMessages) -> Table | None:
    """Turn a column of readings for each distance into a row for each reading. None for any other layout."""
    stacked = _stack(table, messages)
    if stacked or len(table) < 2:
        return stacked
    # The distances may also stand under a row of names, such as `RSSI` above each.
    return _stack(_first_row_as_header(table), messages)


def _stack(table: Table, messages: FitMessages) -> Table | None:
    """Stack the columns whose headers are distances, and repeat the other columns beside them."""
    found = {column: parts for column in table.columns if (parts := _distance_in(column.header))}
    others = [column for column in table.columns if column not in found]
    if len(found) < 2 or any(is_distance(c) and c.is_numeric for c in others):
        return None
    groups: dict[str, list[Column]] = {}
    for column, (_, _, rest) in found.items():
        groups.setdefault(rest.lower(), []).append(column)
    first = max(groups.values(), key=len)
    distances, unit = [found[column][0] for column in first], found[first[0]][1]
    if len(set(distances)) < (2 if unit else _MIN_BARE_DISTANCES):
        return None
    lines = np.tile(table.lines, len(first))

    def stacked(header: str, parts: list[Column]) -> Column:
        chunks = tuple(chunk for part in parts for chunk in part.chunks)
        decimal = next((part.decimal for part in parts if "," in "".join(part.chunks)), parts[0].decimal)
        return Column(table.path, parts[0].number, header, *split_header(header), lines, chunks, decimal)

    if not (filled := [stacked("", [column]) for column in first if column.is_numeric]):
        return None
    are_levels = all(map(is_mostly_negative, filled))
    if not unit and not are_levels:
        return None
    readings = []
    for rest, group in groups.items():
        if [found[column][0] for column in group] == distances:
            header = found[group[0]][2]
            if not rest or unit_named(rest):
                header = f"{'RSSI' if are_levels else 'path loss'} {header}".strip()
            elif are_levels and len(groups) == 1 and not names_a_reading(stacked(header, group)):
                # The word is most likely "distance" in another language.
                header = "RSSI"
            readings.append(stacked(header, group))
    header = "distance (m)" if unit else "distance"
    chunks = tuple(CELL_DELIMITER.join([repr(distance)] * len(table)) for distance in distances)
    distance = Column(table.path, table.columns[-1].number + 1, header, "distance", unit, lines, chunks, ".")
    messages.notes.append(f"{table.path}: took the headers of {len(first)} columns as their distances.")
    if not are_levels and not found[first[0]][2]:
        messages.warnings.append(
            f"{table.path}: the readings are positive, so they were taken as path losses."
        )
    repeated = [replace(c, lines=lines, chunks=c.chunks * len(first)) for c in others if not is_distance(c)]
    return replace(table, columns=(*repeated, *readings, distance), lines=lines)
