"""What a user can tell us about a table whose layout is ambiguous."""

from dataclasses import dataclass

from wscore.errors import InputError, suggest

SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
DECIMAL_MARKS = {"point": ".", "comma": ","}


@dataclass(frozen=True)
class TableOptions:
    """Whatever is left as None is worked out from the file."""

    separator: str | None = None
    """`comma`, `semicolon`, `tab`, `bar` or `space`, or the character itself."""
    decimal: str | None = None
    """`point` or `comma`, or the character itself."""
    header_line: int | None = None
    """The line that names the columns, counted from 1. Zero says that there is none."""
    sheet: str | int | None = None
    """The name of a workbook's sheet, or its number from 1."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "separator", _character("--separator", self.separator, SEPARATORS))
        object.__setattr__(self, "decimal", _character("--decimal", self.decimal, DECIMAL_MARKS))
        if self.header_line is not None and not (isinstance(self.header_line, int) and self.header_line >= 0):
            cause = f"--header-line cannot be {self.header_line!r:.60}"
            raise InputError(cause, "Count lines from 1, or give 0 for no header.")


def _character(option: str, given: str | None, names: dict[str, str]) -> str | None:
    if given is None or given in names.values():
        return given
    name = "tab" if given == "\\t" else str(given).lower()
    if name not in names:
        raise InputError(f"{option} cannot be '{given}'", suggest(name, list(names)))
    return names[name]
