"""A table that has been read. Its cells stay text until a column is asked for its numbers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, compress
from typing import Literal

import numpy as np

from wscore.arrays import Bools, Floats, Ints
from wscore.errors import FileError, suggest
from wscore.files.tables import cells
from wscore.files.tables.units import convert, plain_name, split_header, unit_named
from wscore.files.text import FilePath


@dataclass(frozen=True, eq=False)
class Column:
    path: FilePath
    number: int
    """Counted from 1."""
    header: str
    """As written. Empty where the table has no header."""
    name: str
    """The header without its unit, in lower case with underscores: `path_loss`."""
    unit: str | None
    """In lower case (`mhz`, `dbm`), from the header or else from the cells."""
    lines: Ints = field(repr=False)
    chunks: tuple[str, ...] = field(repr=False)
    decimal: str | None
    """The decimal mark. None where the file does not show it."""

    @property
    def label(self) -> str:
        """What to call it in a message."""
        return f"'{self.header[:60]}'" if self.header else f"column {self.number}"

    @property
    def is_numeric(self) -> bool:
        """Whether most of the first cells that hold anything hold a number."""
        for chunk in self.chunks:
            if filled := [cell for cell in chunk.split(cells.JOINT) if not cells.means_missing(cell)][:200]:
                return 2 * sum(cells.is_number(cell.lstrip("<>≤≥= ")) for cell in filled) >= len(filled)
        return False

    def with_default_unit(self, unit: str) -> "Column":
        return self if self.unit else replace(self, unit=unit_named(unit))

    def texts(self, where: Bools | None = None) -> list[str]:
        """The cells as written: all of them, or those in the rows that `where` marks."""
        return [cell.strip() for cell in (self._cells() if where is None else compress(self._cells(), where))]

    def bounds(self, sign: Literal["<", ">"], unit: str | None = None) -> Floats:
        """The numbers in cells such as `<-100` that start with `sign`. Every other cell gives NaN."""
        signs = (sign, "≤" if sign == "<" else "≥")
        if not any(mark in chunk for chunk in self.chunks for mark in signs):
            return np.full(len(self.lines), np.nan)
        bare = (
            text.lstrip("<>≤≥= ") if text.startswith(signs) else "" for text in map(str.strip, self._cells())
        )
        return replace(self, chunks=(cells.JOINT.join(bare),)).numbers(unit, required=False)

    def head(self) -> "Column":
        """The first thousand rows or so, for a quick look at a long table."""
        return replace(
            self, chunks=self.chunks[:1], lines=self.lines[: self.chunks[0].count(cells.JOINT) + 1]
        )

    def missing(self) -> Bools:
        """Where a cell is blank, or says that there is no value, as `NA` and `-` do."""
        return np.fromiter(map(cells.means_missing, self._cells()), np.bool_, len(self.lines))

    def numbers(self, unit: str | None = None, *, required: bool = True) -> Floats:
        """The values, converted to `unit`. A column that names no unit is taken to be in it already.

        A cell that holds no finite number is refused, or with `required=False` becomes NaN.
        """
        wanted = (unit_named(unit) or unit) if unit else self.unit
        values = np.concatenate([self._chunk_numbers(chunk) for chunk in self.chunks])
        if self.unit and wanted:
            converted = convert(values, self.unit, wanted)
            if converted is None:
                cause = f"{self.label} is in {self.unit}, which cannot be turned into {unit}"
                raise FileError(self.path, cause, "Check that it is the right column.")
            values = converted
        values[np.isinf(values)] = np.nan
        if required and np.isnan(values).any():
            row = int(np.isnan(values).argmax())
            text = self.texts()[row]
            cause = f"'{text[:60]}' is not a number" if text else "the cell is blank"
            raise self.error(row, cause, "Put a number there, or remove the row.")
        return values

    def error(self, row: int, cause: str, fix: str = "") -> FileError:
        """An error to raise about the cell in `row`, counted from 0, that names its line and column."""
        return FileError(self.path, cause, fix, place=f"line {self.lines[row]}, {self.label}")

    def _cells(self) -> Iterator[str]:
        return chain.from_iterable(chunk.split(cells.JOINT) for chunk in self.chunks)

    def _chunk_numbers(self, chunk: str) -> Floats:
        if self.decimal or not ("." in chunk or "," in chunk):
            values = cells.plain_numbers(chunk, self.decimal or ".")
            if values is not None:
                return values
        texts = chunk.split(cells.JOINT)
        by_text = {text: self._number(text) for text in dict.fromkeys(texts)}
        return np.array([by_text[text] for text in texts])

    def _number(self, text: str) -> float:
        if self.decimal and cells.BARE_NUMBER[self.decimal](text):
            return float(text.replace(",", "."))
        if self.decimal is None and cells.is_ambiguous(text):
            cause = f"in '{text.strip()}' the mark could set off either decimals or thousands"
            fix = "Say which mark is the decimal one, with --decimal point or --decimal comma."
            raise self.error(self.texts().index(text.strip()), cause, fix)
        mark = self.decimal or "."
        found = cells.parse(text, mark) or cells.parse(text, "," if mark == "." else ".")
        if found is None:
            return math.nan
        value, unit = found
        if unit is None or unit == self.unit:
            return value
        converted = convert(np.array([value]), unit, self.unit) if self.unit else None
        if converted is None:
            fix = "Name the unit in the header, and use it all the way down."
            cause = f"'{text.strip()}' is not in the unit of the rest of the column"
            raise self.error(self.texts().index(text.strip()), cause, fix)
        return float(converted[0])


@dataclass(frozen=True, eq=False)
class Table:
    """At least one row. Columns that have neither a header nor a value are left out."""

    path: FilePath
    columns: tuple[Column, ...]
    lines: Ints = field(repr=False)
    """The line of the file, or the row of the sheet, on which each row starts."""
    header_line: int | None
    titles: tuple[str, ...]
    """The lines above the table, such as an instrument's settings."""
    notes: tuple[str, ...]
    """What was passed over that might have been data. Show these to the user."""

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, *names: str) -> Column | None:
        """The column with the first of `names` that any has, in any letter case and with any unit."""
        for name in names:
            wanted = plain_name(name)
            for matches in (
                [column for column in self.columns if column.header == name.strip()],
                [column for column in self.columns if plain_name(column.header) == wanted],
                [column for column in self.columns if _squeezed(column.name) == _squeezed(wanted)],
            ):
                if wanted and len(matches) > 1:
                    cause = f"columns {matches[0].number} and {matches[1].number} are both named '{name}'"
                    raise FileError(self.path, cause, "Rename one.", place=f"line {self.header_line}")
                if wanted and matches:
                    return matches[0]
        return None

    def column(self, name: str, *other_names: str) -> Column:
        """As `find`, but a number from 1 also names a column, and a missing one is refused."""
        found = self.find(name, *other_names)
        found = found or next((column for column in self.columns if str(column.number) == name.strip()), None)
        if found:
            return found
        if self.header_line is None:
            fix = f"Add a header, or name a column by its number, up to {self.columns[-1].number}."
            raise FileError(self.path, f"there is no header, and so no column '{name}'", fix)
        fix = suggest(split_header(name)[0], [column.header for column in self.columns if column.header])
        raise FileError(self.path, f"there is no column '{name}'", fix, place=f"line {self.header_line}")


def _squeezed(name: str) -> str:
    return name.replace("_", "")
