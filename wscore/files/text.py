"""Opening and decoding input files: gzip, text encodings, size limits, and clear errors."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from lzma import LZMAError
from os import PathLike
from pathlib import Path
from tarfile import TarError
from typing import IO, TypeAlias, cast
from zipfile import BadZipFile

from wscore.errors import FileError, issue_warning

FilePath: TypeAlias = str | PathLike[str]

MAX_WHOLE_FILE_BYTES = 256 << 20
MAX_LINE_CHARACTERS = 64 << 20
_HEAD_BYTES = 1 << 16
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


# Bytes that are not UTF-8 can first appear late in a stream, so the fallback works byte by byte.
# Numbers and separators are ASCII in every code page, so a wrong guess can only misspell a label.
codecs.register_error("wscore-cp1252", _as_windows_1252)


def check_name(path: FilePath) -> None:
    """Refuse a path with a zero byte, for which Python would raise a bare `ValueError`."""
    if "\0" in str(path):
        raise FileError(repr(str(path)), "a file's name cannot hold a zero byte", "Correct it.")


def empty_file_error(path: FilePath) -> FileError:
    """Return the error for a file with no content."""
    return FileError(path, "the file is empty", "Check that it was saved or copied whole.")


@contextmanager
def reading(path: FilePath) -> Iterator[None]:
    """Convert operating-system, decompression and decoding errors in the block to a `FileError`."""
    check_name(path)
    try:
        yield
    except FileNotFoundError:
        raise FileError(path, "no such file", "Check the name and the folder.") from None
    except IsADirectoryError:
        raise FileError(path, "this is a folder", "Name a file inside it.") from None
    except PermissionError:
        raise FileError(path, "permission denied", "Make the file readable to you.") from None
    except (EOFError, zlib.error, gzip.BadGzipFile, LZMAError, TarError, BadZipFile):
        raise FileError(path, "the packed data is damaged or cut short", "Copy the file again.") from None
    except UnicodeError:
        raise FileError(path, "the text is damaged or cut short", "Save it again as UTF-8.") from None
    except OSError as error:
        raise FileError(path, f"cannot be read ({error.strerror or error})", "Check the file.") from None


@contextmanager
def open_binary(path: FilePath) -> Iterator[IO[bytes]]:
    """Open a file as a seekable byte stream, decompressed if it is gzip. An empty file is refused."""
    with reading(path), Path(path).open("rb") as file:
        if not file.seekable():
            raise FileError(path, "this is a pipe, not a file", "Save it to a file first.")
        packed = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        stream = cast(IO[bytes], gzip.GzipFile(fileobj=file)) if packed else file
        if not stream.read(1):
            raise empty_file_error(path)
        stream.seek(0)
        yield stream


def read_head(path: FilePath, size: int = _HEAD_BYTES) -> bytes:
    """Return the first `size` bytes, decompressed, for recognising a file's format."""
    with open_binary(path) as stream:
        return stream.read(size)


def read_bytes(path: FilePath, limit_bytes: int = MAX_WHOLE_FILE_BYTES) -> bytes:
    """Return the whole content, decompressed. More than `limit_bytes` is refused."""
    content = io.BytesIO()
    with open_binary(path) as stream:
        while content.tell() <= limit_bytes and (chunk := stream.read(1 << 20)):
            content.write(chunk)
    if content.tell() > limit_bytes:
        cause = f"the file is over the limit of {limit_bytes >> 20} MB for its kind"
        raise FileError(path, cause, "Check that it is the right file, or split it.")
    return content.getvalue()


def text_encoding(head: bytes) -> str | None:
    """Return the encoding of a file that starts with `head`, or None if it is not text.

    A byte-order mark decides. Without one, text with no zero bytes is UTF-8, and text in which nearly every
    second byte is zero is UTF-16.
    """
    for bom, encoding in _BOMS:
        if head.startswith(bom):
            return encoding
    # Some instruments pad their text with zero bytes at the end.
    head = head.rstrip(b"\0") if head.count(0) < len(head) else head
    if b"\0" not in head:
        return "utf-8"
    even_zeros, odd_zeros = head[0::2].count(0), head[1::2].count(0)
    if max(even_zeros, odd_zeros) > 0.4 * len(head) and min(even_zeros, odd_zeros) < 0.01 * len(head):
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None


def _text_stream(path: FilePath, stream: IO[bytes], *, warn_of_encoding: bool = True) -> IO[str]:
    head = stream.read(_HEAD_BYTES)
    encoding = text_encoding(head)
    if encoding is None:
        raise FileError(path, "this is not a text file", "Check that it is the right file.")
    stream.seek(0)
    doubtful = warn_of_encoding and encoding == "utf-8"
    if doubtful and "\ufffd" in codecs.getincrementaldecoder(encoding)("replace").decode(head):
        message = f"{path} is not UTF-8, and is read as Windows-1252. If names look wrong, save it as UTF-8."
        issue_warning(message)
    errors = "wscore-cp1252" if encoding.startswith("utf-8") else "strict"
    return io.TextIOWrapper(stream, encoding, errors)


@contextmanager
def open_text(path: FilePath, *, warn_of_encoding: bool = True) -> Iterator[IO[str]]:
    """Open a file as a text stream, in which every kind of line ending is a newline.

    A reader that shows no names from the file can do without the warning that it is not UTF-8.
    """
    with open_binary(path) as stream:
        yield _text_stream(path, stream, warn_of_encoding=warn_of_encoding)


def read_text(path: FilePath) -> str:
    """Return the whole file as text. More than `MAX_WHOLE_FILE_BYTES` is refused."""
    return decode_text(read_bytes(path), path)


def decode_text(content: bytes, origin: FilePath) -> str:
    """Decode bytes as `read_text` does. Messages name `origin` as the file."""
    with reading(origin):
        text = _text_stream(origin, io.BytesIO(content)).read().rstrip("\0\x1a")
    if not text.strip():
        raise empty_file_error(origin)
    return text


def iter_lines(path: FilePath, *, warn_of_encoding: bool = True) -> Iterator[tuple[int, str]]:
    """Yield the number (from 1) and text of each line that is not blank, in constant memory."""
    with open_text(path, warn_of_encoding=warn_of_encoding) as stream:
        for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE_CHARACTERS + 1), ""), 1):
            if len(line) > MAX_LINE_CHARACTERS:
                cause = f"the line is over the limit of {MAX_LINE_CHARACTERS:,} characters"
                raise FileError(path, cause, "Check that it is the right file.", place=f"line {number}")
            if line.strip(" \t\n\0\x1a"):
                yield number, line.rstrip("\n\0\x1a")
