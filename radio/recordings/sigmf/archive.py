"""The members of a tar or zip archive, read in place: nothing is unpacked to disk."""

import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from wscore.errors import FileError
from wscore.files.text import read_head, reading

ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_TAR_MARK, _TAR_MARK_AT = b"ustar", 257


@dataclass(frozen=True)
class Archive:
    sizes_bytes: dict[str, int]
    """Of each file, by its name."""
    open: Callable[[str], IO[bytes]]


def is_archive(path: Path) -> bool:
    if path.name.lower().endswith(ARCHIVES):
        return True
    return read_head(path, _TAR_MARK_AT + len(_TAR_MARK))[_TAR_MARK_AT:] == _TAR_MARK


@contextmanager
def open_archive(path: Path) -> Iterator[Archive]:
    with reading(path), path.open("rb") as file:
        is_zip = file.read(2) == b"PK"
        file.seek(0)
        if is_zip:
            try:
                with zipfile.ZipFile(file) as zipped:
                    yield Archive({item.filename: item.file_size for item in zipped.infolist()}, zipped.open)
            except RuntimeError as error:  # A password, or an unknown kind of compression.
                raise FileError(path, f"the archive cannot be unpacked ({error})", "Pack it again.") from None
            return
        with tarfile.open(fileobj=file) as tarred:
            members = {item.name: item for item in tarred if item.isfile()}

            def open_member(name: str) -> IO[bytes]:
                member = tarred.extractfile(members[name])
                assert member
                return member

            yield Archive({name: item.size for name, item in members.items()}, open_member)
