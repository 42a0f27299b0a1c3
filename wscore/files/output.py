"""Writing files atomically, so that a failure leaves the old file unchanged, and encoding JSON and CSV."""

import json
import math
import os
import re
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import IO, Any

from wscore.errors import FileError, issue_warning
from wscore.files.text import FilePath, check_name

# Endings from which a person or a program would expect a certain format.
_FORMAT_SUFFIXES = re.compile(
    r"\.(?:json|[ct]sv|xls[xmb]?|od[stp]|numbers|docx?|pptx?|rtf|pdf|e?ps|tex|md|x?html?|xml|toml|ya?ml|ini"
    r"|png|jpe?g|gif|svg|bmp|tiff?|webp|km[lz]|gpx|geojson|shp|parquet|feather|mat|np[yz]|pkl|pickle|h5|hdf5"
    r"|sqlite3?|db|sql|wav|sdb[23]|gz|zip|bz2|xz|7z|tar)"
)
_STARTS_FORMULA = re.compile(r"'*[=+\-@\t\r]").match


@contextmanager
def writing(path: FilePath) -> Iterator[None]:
    """Convert operating-system errors in the block to a `FileError` about writing `path`."""
    check_name(path)
    try:
        yield
    except (FileNotFoundError, NotADirectoryError):
        raise FileError(path, "its folder does not exist", "Create it, or choose another place.") from None
    except OSError as error:
        cause = f"cannot be written ({error.strerror or error})"
        raise FileError(path, cause, "Choose another place.") from None


def check_writable(path: FilePath, *inputs: FilePath) -> None:
    """Refuse an output that cannot be written or is one of `inputs`. Call it before long work starts."""
    target = Path(path)
    with writing(path):
        if target.is_dir():
            raise FileError(path, "this is a folder", "Name a file inside it.")
        if target.exists() and any(Path(source).exists() and target.samefile(source) for source in inputs):
            raise FileError(path, "the output would replace an input", "Choose another name.")
        folder = target.resolve().parent
        if not folder.is_dir():
            raise FileNotFoundError
        if not os.access(target if target.exists() else folder, os.W_OK):
            raise FileError(path, "cannot be written (permission denied)", "Choose another place.")


@contextmanager
def open_atomic(path: FilePath, *, mode: int = 0o666) -> Iterator[IO[bytes]]:
    """Open a temporary file that replaces `path` if the block ends without an error.

    `mode` is the permissions. Replacing a file never widens its permissions.
    """
    with writing(path):
        if Path(path).exists() and not Path(path).is_file():
            # A device or a pipe, such as /dev/stdout, must be written to and not replaced.
            with Path(path).open("wb") as device:
                yield device
            return
        target = Path(path).resolve()
        temporary = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
        if target.exists():
            mode &= target.stat().st_mode
        try:
            with open(temporary, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)


def write_text(path: FilePath, text: str, *, mode: int = 0o666) -> None:
    """Write UTF-8 text atomically."""
    with open_atomic(path, mode=mode) as stream:
        stream.write(text.encode(errors="backslashreplace"))


def write_json(path: FilePath, document: Mapping[str, Any]) -> None:
    """Write a JSON document atomically."""
    write_text(path, format_json(document) + "\n")


def warn_if_misnamed(path: FilePath, written: str, fix: str) -> None:
    """Warn if a file's name promises another format than the one `written`, such as "JSON" or "CSV"."""
    suffix = Path(path).suffix.lower()
    if suffix != f".{written.lower()}" and _FORMAT_SUFFIXES.fullmatch(suffix):
        issue_warning(f"{path} is {written}, although its name ends in {suffix}. {fix}")


def format_json(document: Mapping[str, Any], *, indent: int | None = 2) -> str:
    """Return strict JSON, in which NaN and infinity are null."""
    return json.dumps(plain(document), indent=indent, allow_nan=False)


def plain(value: Any) -> Any:
    """Convert a value to JSON's types, recursively.

    Arrays and tuples become lists, dates and paths become text, and NaN and infinity become None.
    """
    if type(value) in (str, int):
        # A fast path, because a large allocation problem has millions of these.
        return value
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, date):
        return value.isoformat()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def csv_text(text: str) -> str:
    """Escape a user's text for a CSV cell, so that a spreadsheet does not run it as a formula."""
    return f"'{text}" if _STARTS_FORMULA(text) else text


def text_from_csv(cell: str) -> str:
    """Undo `csv_text`."""
    return cell[1:] if cell.startswith("'") and _STARTS_FORMULA(cell) else cell
