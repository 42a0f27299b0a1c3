"""Sorting scans and `rssi` results into those of the whole site and those of one access point."""

import os
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path

from wscore.errors import FileError
from wscore.files.text import FilePath, read_head, reading, text_encoding
from wsradio.planning.access_points import ApTable
from wsradio.planning.columns import exists


def assigned_sources(
    given: object, table: ApTable, origin: str, *, tables: bool = False
) -> list[tuple[str | None, object]]:
    """Return each source with the name of its AP, or with None if it is for the whole site.

    `given` is one source, a list, or a mapping by AP. Text may be `NAME=SOURCE`, or a folder of files that
    are named after the APs. Messages call the argument `origin`. With `tables`, a dict of columns or a list
    of rows is one source.
    """
    if given is None:
        return []
    is_columns = isinstance(given, Mapping) and not any(table.find(str(name)) for name in given)
    is_rows = isinstance(given, list) and all(isinstance(row, Mapping) for row in given)
    if tables and (is_columns or is_rows) and given:
        return [(None, given)]
    if isinstance(given, Mapping):
        return [(table.require(str(name), origin), source) for name, source in given.items()]
    is_list = isinstance(given, tuple) and all(isinstance(source, str | PathLike) for source in given)
    sources = given if isinstance(given, list) or (isinstance(given, tuple) and is_list) else [given]
    return [pair for source in sources for pair in _assigned(source, table, origin)]


def _assigned(source: object, table: ApTable, origin: str) -> Iterator[tuple[str | None, object]]:
    if not isinstance(source, str | PathLike):
        yield None, source
    elif exists(source) and Path(source).is_dir():
        with reading(source):
            files = sorted(Path(source).iterdir())
        # Either file of a SigMF recording opens it.
        named = [(table.find(file.stem), file) for file in files if file.suffix != ".sigmf-data"]
        if not any(name for name, _ in named):
            fix = f"Name each file after its access point, as in {table.aps[0].name}.csv."
            raise FileError(source, "no file in this folder has the name of an access point", fix)
        yield from ((name, file) for name, file in named if name)
    elif isinstance(source, str) and "=" in source and not exists(source):
        # A name may hold an equals sign, as `=Farm` does, and so may a radio's address.
        splits = [(source[:at], source[at + 1 :]) for at, mark in enumerate(source) if mark == "="]
        name, rest = next((split for split in reversed(splits) if table.find(split[0])), splits[0])
        is_radio = ":" in name and not table.find(name)
        yield (None, source) if is_radio else (table.require(name, origin), rest)
    else:
        yield None, source


def head_text(path: FilePath) -> str:
    """Return the start of a file as text, to tell what kind of file it is."""
    head = read_head(path)
    return head.decode(text_encoding(head) or "ascii", "replace").lstrip("\ufeff \t\r\n")


def source_label(source: object) -> str:
    """Return what a result calls a source."""
    return os.fspath(source) if isinstance(source, str | PathLike) else "in memory"
