"""Options that settle how a table is read. Pass them on as `TableOptions(separator, decimal, ...)`."""

from typing import Annotated, Any

import typer


def _option(name: str, metavar: str, help: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help, rich_help_panel="If a table is ambiguous")


Separator = Annotated[str | None, _option("--separator", "NAME", "comma, semicolon, tab, bar or space.")]
Decimal = Annotated[str | None, _option("--decimal", "NAME", "The decimal mark: point or comma.")]
HeaderLine = Annotated[int | None, _option("--header-line", "N", "The line of column names; 0 for none.")]
Sheet = Annotated[str | None, _option("--sheet", "NAME", "The sheet of a workbook, by name or number.")]
LevelColumn = Annotated[
    str | None, _option("--level-column", "COLUMN", "The levels of a scan, by name or number.")
]
