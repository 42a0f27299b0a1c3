"""Reading a pandas DataFrame, or a mapping of columns, as the same `Table` that its CSV file would give.

pandas is optional, so a DataFrame is recognised by its attributes and pandas is never imported.
"""

from collections.abc import Collection, Iterator, Mapping, Set
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np

from wscore.errors import FileError
from wscore.files.table_rows import MAX_LINES, cell_text, over_limit
from wscore.files.tables import Table, TableOptions, table_from_rows
from wscore.files.text import FilePath

# How None, NaN, pandas.NA, NaT and a masked element print.
_NO_VALUE = {"None", "nan", "NaN", "<NA>", "NaT", "--"}


@runtime_checkable
class DataFrame(Protocol):
    """The part of `pandas.DataFrame` that is read."""

    @property
    def columns(self) -> Any: ...

    @property
    def index(self) -> Any: ...

    def items(self) -> Any: ...


TableSource: TypeAlias = DataFrame | Mapping[str, object] | FilePath
"""A table: a DataFrame, a mapping from each header to the values of its column, or a file."""


def read_columns(
    source: DataFrame | Mapping[str, object], name: str, options: TableOptions | None = None
) -> Table:
    """Read a table that is in memory. Messages call it `name`, and count its header as line 1.

    NaN and None are blank cells. The named levels of a DataFrame's index are its first columns. A DataFrame
    whose columns are labelled 0, 1, 2, ... has no header. Of `options`, only the decimal mark applies.
    """
    columns = list(source.items())
    has_header = [label for label, _ in columns] != list(range(len(columns)))
    if isinstance(source, DataFrame) and has_header:
        levels = [label for label in source.index.names if label is not None and label not in source.columns]
        columns = [(label, source.index.get_level_values(label)) for label in levels] + columns
    # The label of a column in a MultiIndex is a tuple.
    headers = [" ".join(map(str, label)) if isinstance(label, tuple) else str(label) for label, _ in columns]
    values = [
        _column_values(name, header, column) for header, (_, column) in zip(headers, columns, strict=True)
    ]
    _check_lengths(name, headers, values)

    def rows() -> Iterator[list[str]]:
        if has_header:
            yield headers
        yield from map(list, zip(*(map(_cell, column) for column in values), strict=True))

    options = TableOptions(decimal=options.decimal if options else None, header_line=int(has_header))
    return table_from_rows(name, enumerate(rows(), 1), None, options)


def _column_values(name: str, header: str, column: Any) -> Collection[object]:
    """Return the values of one column, and refuse anything but a flat, ordered sequence."""
    # Iterating over a Series would turn a float32 such as 433.92 into 433.9200134.
    values: Collection[object] = column.to_numpy() if hasattr(column, "to_numpy") else column
    ordered = isinstance(values, Collection) and not isinstance(values, str | bytes | Mapping | Set)
    if (
        ordered
        and getattr(values, "ndim", 1) == 1
        and not isinstance(next(iter(values), None), list | tuple | np.ndarray)
    ):
        return values
    cause = f"the column '{header[:60]}' cannot be {column!r:.60}"
    raise FileError(name, cause, "Give each column as a list or an array, with one value for each row.")


def _check_lengths(name: str, headers: list[str], values: list[Collection[object]]) -> None:
    for header, column in zip(headers, values, strict=True):
        if len(column) != len(values[0]):
            cause = (
                f"'{header[:60]}' has {len(column):,} rows, and '{headers[0][:60]}' has {len(values[0]):,}"
            )
            raise FileError(name, cause, "Give every column the same length, with None for a missing value.")
    if not values or not len(values[0]):
        raise FileError(name, "there are no rows of data", "Give at least one row.")
    if len(values[0]) > MAX_LINES:
        raise over_limit(name, f"{MAX_LINES:,} lines")


def _cell(value: object) -> str:
    """Return a value as the text of a cell."""
    if isinstance(value, str):
        return value
    text = value.decode(errors="replace") if isinstance(value, bytes) else cell_text(value)
    # pandas stores whole numbers as floats if one is missing, and link 7.0 must still be link 7.
    return "" if text in _NO_VALUE else text.removesuffix(".0")
