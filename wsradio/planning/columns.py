"""Finding and reading the columns of the tables that people type for `plan-site`."""

import math
import re
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np

from wscore.arrays import Floats
from wscore.errors import FileError, InputError
from wscore.files.dataframes import DataFrame, TableSource, read_columns
from wscore.files.tables import Column, Table, TableOptions, read_table
from wscore.files.text import FilePath

RowsOrTable: TypeAlias = TableSource | Sequence[Mapping[str, object]]


def open_table(source: RowsOrTable, name: str, options: TableOptions | None) -> Table:
    """Read a file, a DataFrame, a mapping of columns or a list of rows, which messages call `name`."""
    if isinstance(source, str | PathLike):
        return read_table(source, options)
    given: object = source
    if isinstance(given, list | tuple) and all(isinstance(row, Mapping) for row in given):
        given = {key: [row.get(key) for row in given] for first in given for key in first}
    if not isinstance(given, DataFrame | Mapping):
        fix = "Give a file, a DataFrame, a dict of columns, or a list with a dict for each row."
        raise InputError(f"{name} cannot be {source!r:.60}", fix)
    return read_columns(given, name, options)


def columns_by_role(table: Table, patterns: Mapping[str, str]) -> dict[str, Column]:
    """Return, for each role, the column whose name matches its pattern. The first matching role takes it.

    A column's name is its header in lower case, without its unit, and with its words joined by `_`.
    """
    found: dict[str, Column] = {}
    for column in table.columns:
        role = next((role for role, words in patterns.items() if re.fullmatch(words, column.name)), None)
        if role in found:
            cause = f"{found[role].label} and {column.label} could both be the {role}"
            raise FileError(table.path, cause, "Rename one.", place=f"line {table.header_line}")
        if role:
            found[role] = column
    return found


def optional_numbers(
    table: Table, column: Column | None, unit: str | None, limits: tuple[float, float], fix: str = ""
) -> Floats:
    """Return a column in `unit`, with NaN for a blank cell or no column. Refuse any other value."""
    if column is None:
        return np.full(len(table), math.nan)
    values, (low, high) = column.numbers(unit, required=False), limits
    for row in np.flatnonzero(~((values >= low) & (values <= high)) & ~column.missing())[:1].tolist():
        text = column.texts()[row][:60]
        if math.isnan(values[row]):
            raise column.error(row, f"'{text}' is not a number", "Put a number there, or leave it blank.")
        allowed = f"Keep it from {low:g} to {high:,.10g} {unit or ''}".rstrip()
        raise column.error(row, f"{text} is out of range", f"{allowed}. {fix}".rstrip())
    return values


def exists(path: FilePath) -> bool:
    """Return whether a file or folder has this name. False for text that cannot be a name."""
    try:
        return Path(path).exists()
    except (OSError, ValueError):
        return False


def known(value: float) -> float | None:
    """Return a value, or None for NaN."""
    return None if math.isnan(value) else float(value)
