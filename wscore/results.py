"""What the result of every command has: JSON, a saved file, a short repr and a table for notebooks.

Some results also have a plot or a DataFrame. The plots are drawn in `wsradio.plots`, which the packages that
define results may not import, so `wsradio` hands its drawing function to `set_plotter` when it is imported.
"""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from enum import Enum
from html import escape
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

from wscore.errors import WsradioError

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from wscore.files.text import FilePath

RESULT_VERSION = 1
"""The version of the JSON document of every result."""

Columns: TypeAlias = dict[str, list[Any]]
"""A table: for each column's name, a plain value for each row."""
Plotter: TypeAlias = Callable[["Result", "FilePath | None"], "Figure"]

_REPR_WIDTH = 100
_MAX_REPR_VALUE = 60
_MAX_HTML_ROWS = 60


class Result(ABC):
    """The base of every result. Subclasses are frozen dataclasses."""

    _SUMMARY: ClassVar[tuple[str, ...]] = ()
    """The attributes that the repr shows. By default, all the public fields."""

    def __init_subclass__(cls) -> None:
        # `dataclass` writes a repr of every field into each class that does not hold one itself.
        cls.__repr__ = Result.__repr__  # type: ignore[method-assign]

    def to_json(self) -> dict[str, Any]:
        """Return what the command prints as JSON: plain values only, and None for whatever is not known."""
        document: dict[str, Any] = _plain({"version": RESULT_VERSION, **self._document()})
        return document

    def save(self, path: "FilePath") -> None:
        """Save the result as JSON, or its table if it has one and the name ends in .csv, .tsv or .xlsx.

        A name that promises any other format, such as .pdf, gets JSON and a `WsradioWarning`.
        """
        from wscore.files.output import warn_if_misnamed, write_json

        write_json(path, self.to_json())
        warn_if_misnamed(path, "JSON", "This result has no table: end the name in .json.")

    @abstractmethod
    def _document(self) -> Mapping[str, Any]:
        """The JSON document without `version`. Tuples, paths, dates, NaN and numpy's values may stay."""

    def _summary(self) -> dict[str, Any]:
        """The main fields by name. `simulated`, `warnings` and the like are included only if they are set."""
        assert is_dataclass(self)
        names = self._SUMMARY or [each.name for each in fields(self) if each.repr and each.name[0] != "_"]
        caveats = ("simulated", "overload", "interrupted", "failure", "warnings")
        facts = {name: getattr(self, name) for name in names if name not in caveats}
        return facts | {name: value for name in caveats if (value := getattr(self, name, None))}

    def __repr__(self) -> str:
        lines = [f"{type(self).__name__}("]
        for name, value in self._summary().items():
            text = _as_text(value)
            text = text if len(text) <= _MAX_REPR_VALUE else f"{text[: _MAX_REPR_VALUE - 3]}..."
            item = f"{name}={text!r}, " if isinstance(value, str | os.PathLike) else f"{name}={text}, "
            if len(lines[-1]) + len(item) > _REPR_WIDTH:
                lines.append("    ")
            lines[-1] += item
        return "\n".join(line.rstrip() for line in lines).removesuffix(",") + ")"

    def _repr_html_(self) -> str:
        """What Jupyter shows: the summary, with each warning in full."""
        summary = self._summary()
        warnings = [("warning", text) for text in summary.pop("warnings", ())]
        rows = [_html_row([name], [value]) for name, value in (*summary.items(), *warnings)]
        return f"<b>{type(self).__name__}</b><table>{''.join(rows)}</table>"


class TabularResult(Result):
    """A result whose main content is a table."""

    @abstractmethod
    def _columns(self) -> Columns:
        """The table. Its names and units are those of the result's fields."""

    def _saved_columns(self) -> Columns:
        """The table that `save` writes. A subclass adds what a command needs to read the file again."""
        columns = self._columns()
        if getattr(self, "simulated", False):
            return columns | {"simulated": [True] * len(next(iter(columns.values()), []))}
        return columns

    def save(self, path: "FilePath") -> None:
        """Save the result's table if the name ends in .csv, .tsv or .xlsx, and otherwise its JSON.

        A name that promises any other format, such as .pdf, gets JSON and a `WsradioWarning`. The table of
        a simulated result says so.
        """
        from wscore.files.output import write_json
        from wscore.files.table_output import names_table, warn_if_not_json, write_table

        if not names_table(path):
            write_json(path, self.to_json())
            warn_if_not_json(path)
            return
        write_table(path, self._saved_columns())

    def to_dataframe(self) -> "DataFrame":
        """Return the result's table as a pandas DataFrame. The result's own help says what a row is."""
        try:
            import pandas
        except ModuleNotFoundError as error:
            message = "to_dataframe() needs pandas. Run `pip install pandas`, or install wsradio[pandas]."
            raise ModuleNotFoundError(message, name=error.name) from error
        return pandas.DataFrame(self._columns())

    def _repr_html_(self) -> str:
        """What Jupyter shows: the summary, and the start of the table without its empty columns."""
        columns = {
            name: values
            for name, values in self._columns().items()
            if any(value not in (None, "") for value in values)
        }
        rows = list(zip(*columns.values(), strict=True))
        body = "".join(_html_row([], row) for row in rows[:_MAX_HTML_ROWS])
        table = f"<table><thead>{_html_row(columns, [])}</thead><tbody>{body}</tbody></table>" if rows else ""
        rest = f"<p>The first {_MAX_HTML_ROWS} of {len(rows):,} rows.</p>" * (len(rows) > _MAX_HTML_ROWS)
        return super()._repr_html_() + table + rest


class PlottableResult(Result):
    """A result that has a plot."""

    def plot(self, path: "FilePath | None" = None) -> "Figure":
        """Draw the result, and return the matplotlib Figure, which a notebook shows.

        With `path`, the plot is also saved, as .png, .svg or .pdf.
        """
        return draw_result(self, path)


_plotter: Plotter | None = None


def set_plotter(plotter: Plotter) -> None:
    """Set the function that `draw_result` calls."""
    global _plotter
    _plotter = plotter


def draw_result(result: Result, path: "FilePath | None") -> "Figure":
    """Draw a result on a new figure, and save that to `path` if there is one."""
    if _plotter is None:
        raise WsradioError("the plots are part of wsradio, which is not loaded", "Run `import wsradio`.")
    return _plotter(result, path)


def columns_of(rows: Sequence[object], names: Iterable[str] | type) -> Columns:
    """Return a table with a row for each object, and a column for each named attribute or dataclass field."""
    if isinstance(names, type):
        names = [each.name for each in fields(names)]
    return {name: [_plain(getattr(row, name)) for row in rows] for name in names}


def _plain(value: object) -> Any:
    # Every start of the program imports this module, and few need the one that writes files.
    from wscore.files.output import plain

    return value.value if isinstance(value, Enum) else plain(value)


def _as_text(value: object) -> str:
    """A value in a few characters. Of a collection only the size is given, and of an object its class."""
    if isinstance(value, float):
        # Frequencies need all their digits, and levels do not.
        return f"{value:.0f}" if abs(value) >= 1e4 else f"{value:.6g}"
    if isinstance(value, str | os.PathLike):
        return str(value)
    if isinstance(value, Collection):
        return f"<{len(value):,} item{'s' * (len(value) != 1)}>"
    return f"<{type(value).__name__}>" if hasattr(value, "__dict__") else str(value)


def _html_row(headers: Iterable[str], values: Iterable[object]) -> str:
    cells = [f"<th>{escape(header)}</th>" for header in headers]
    cells += [f"<td>{'' if value is None else escape(_as_text(value))}</td>" for value in values]
    return f"<tr>{''.join(cells)}</tr>"
