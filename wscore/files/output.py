"""Writing files so that a failure never leaves half of one, or destroys the one before."""

import json
import math
import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import IO, Any

from wscore.errors import FileError
from wscore.files.text import FilePath, check_name


@contextmanager
def writing(path: FilePath) -> Iterator[None]:
    """Turn whatever the system raises while `path` is written into a `FileError`."""
    check_name(path)
    try:
        yield
    except (FileNotFoundError, NotADirectoryError):
        raise FileError(path, "its folder does not exist", "Create it, or choose another place.") from None
    except OSError as error:
        cause = f"cannot be written ({error.strerror or error})"
        raise FileError(path, cause, "Choose another place.") from None


def check_writable(path: FilePath, *inputs: FilePath) -> None:
    """Refuse, before long work starts, an output that cannot be written or would replace an input."""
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
    """A stream whose content takes the place of `path` only if the block ends without an error."""
    with writing(path):
        if Path(path).exists() and not Path(path).is_file():
            # A device or a pipe, such as /dev/stdout, must be written to and not replaced.
            with Path(path).open("wb") as device:
                yield device
            return
        target = Path(path).resolve()
        draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
        if target.exists():
            mode &= target.stat().st_mode
        try:
            with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def write_text(path: FilePath, text: str, *, mode: int = 0o666) -> None:
    with open_atomic(path, mode=mode) as stream:
        stream.write(text.encode(errors="backslashreplace"))


def write_json(path: FilePath, document: Mapping[str, Any]) -> None:
    write_text(path, format_json(document) + "\n")


def format_json(document: Mapping[str, Any], *, indent: int | None = 2) -> str:
    return json.dumps(plain(document), indent=indent, allow_nan=False)


def plain(value: Any) -> Any:
    """Only what JSON has: numpy values become plain ones, and NaN and infinity become None."""
    if type(value) in (str, int):
        # A large problem is millions of these.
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
    """A user's text as a CSV cell that no spreadsheet will run as a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
