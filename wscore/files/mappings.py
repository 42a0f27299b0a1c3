"""The syntax of JSON and TOML: from text to keys and values, within limits."""

import gc
import json
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from wscore.errors import FileError
from wscore.files.handwritten import strict_form, warn_of_split_numbers, without_titles
from wscore.files.text import FilePath, read_text

MAX_NESTING = 64
MAX_HANDWRITTEN_BYTES = 8 << 20
"""The limit of TOML, and of JSON that is not strict."""
MAX_JSON_OBJECTS = 3_000_000
MAX_JSON_LISTS = 6_000_000

_KEY_PART = r"""\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_DOTTED_KEY = re.compile(rf"(?:{_KEY_PART}){{2,{MAX_NESTING}}}+(?P<beyond>{_KEY_PART})?")
_TOML_PLACE = re.compile(r"(.*) \(at (.*)\)", re.DOTALL)
_OPENS_AN_OBJECT = re.compile(r"(?:\s++|(?:\#|//)[^\n]*+|/\*[\s\S]*?\*/)*+\{")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))


class _Malformed(FileError):
    """The text breaks the syntax, and may yet be understood as handwritten."""


def read_mapping(path: FilePath, keys: Collection[str] = ()) -> dict[str, Any]:
    """The keys and values of a JSON or TOML file, unchecked. `keys` tell a title from a mistyped setting."""
    return parse_mapping(read_text(path), path, keys)


def parse_mapping(text: str, path: FilePath, keys: Collection[str] = ()) -> dict[str, Any]:
    small = len(text) <= MAX_HANDWRITTEN_BYTES
    try:
        content = _parse(path, text)
    except _Malformed:
        if not small:
            raise
        text = without_titles(path, text, keys)
        text = strict_form(path, text, is_json=_is_json(path, text))
        content = _parse(path, text)
    if not isinstance(content, dict):
        raise FileError(path, "it holds no keys", 'Put an object, {"key": value}, at the top.')
    if small:
        warn_of_split_numbers(path, text)
    return content


def _is_json(path: FilePath, text: str) -> bool:
    suffixes = {suffix.lower() for suffix in Path(path).suffixes}
    return bool(_OPENS_AN_OBJECT.match(text) or {".json", ".sigmf-meta"} & suffixes)


def _parse(path: FilePath, text: str) -> Any:
    try:
        return _parse_json(path, text) if _is_json(path, text) else _parse_toml(path, text)
    except RecursionError:
        raise _too_deep(path) from None


def _too_deep(path: FilePath) -> FileError:
    return FileError(path, f"it is nested over the limit of {MAX_NESTING} levels", "Check the brackets.")


def _check_json_limits(path: FilePath, text: str) -> None:
    """Two bytes of text can become a hundred in memory, so the brackets are counted before any is built."""
    unescaped = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, _NOT_STRUCTURE).replace(b'""', b""), np.uint8)
    marks = marks[~np.logical_xor.accumulate(marks == ord('"')) & (marks != ord('"'))]
    objects, lists = marks == ord("{"), marks == ord("[")
    for opened, limit, what in ((objects, MAX_JSON_OBJECTS, "objects"), (lists, MAX_JSON_LISTS, "lists")):
        if np.count_nonzero(opened) > limit:
            cause = f"it is over the limit of {limit:,} {what}"
            raise FileError(path, cause, "Check that it is the right file, or split it.")
    # Eight bits are enough: the depth moves by one, so it cannot wrap without passing the limit.
    steps = np.where(objects | lists, np.int8(1), np.int8(-1))
    if np.cumsum(steps, dtype=np.int8).max(initial=0) > MAX_NESTING:
        raise _too_deep(path)


def _parse_json(path: FilePath, text: str) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        content: dict[str, Any] = {}
        for key, value in pairs:
            if key in content:
                raise FileError(path, f"the key '{key[:80]}' is given twice in one object", "Keep one.")
            content[key] = value
        return content

    _check_json_limits(path, text)
    # The collector would search millions of new lists for cycles, again and again, and JSON has none.
    collecting = gc.isenabled()
    gc.disable()
    try:
        return json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        cause = f"not valid JSON ({error.msg.removesuffix(' at')})"
        fix = "The file ends too soon: copy it again." if error.pos >= len(text.rstrip()) else "Correct it."
        raise _Malformed(path, cause, fix, place=f"line {error.lineno}, column {error.colno}") from None
    except FileError:
        raise
    except ValueError:
        raise FileError(path, "a number has thousands of digits", "Correct it.") from None
    finally:
        if collecting:
            gc.enable()


def _parse_toml(path: FilePath, text: str) -> Any:
    if len(text) > MAX_HANDWRITTEN_BYTES:
        cause = f"it is not JSON, and is over the limit of {MAX_HANDWRITTEN_BYTES >> 20} MB for TOML"
        raise FileError(path, cause, "Check that it is the right file.")
    # The parser's time grows with the square of the parts in a key.
    if any(key["beyond"] for key in _DOTTED_KEY.finditer(text)):
        raise _too_deep(path)
    try:
        content = tomllib.loads(text)
    except ValueError as error:
        match = _TOML_PLACE.fullmatch(str(error))
        cause, place = (match[1], match[2]) if match else ("a number has thousands of digits", "")
        fix = _toml_fix(text, cause, place)
        raise _Malformed(path, f"not valid TOML ({cause})", fix, place=place) from None
    if _deeper_than(content, MAX_NESTING):
        raise _too_deep(path)
    return content


def _toml_fix(text: str, cause: str, place: str) -> str:
    """The parser says what it expected. This says what was likely meant."""
    before = after = ""
    if at := re.fullmatch(r"line (\d+), column (\d+)", place):
        line, column = text.split("\n")[int(at[1]) - 1], int(at[2]) - 1
        before, after = line[max(column - 80, 0) : column], line[column : column + 80]
    if twice := re.match(r"Cannot declare \('([\w-]+)',\) twice", cause):
        return f"For a list of them, head each with [[{twice[1]}]]."
    if cause.startswith(("Invalid hex", "Unescaped", "Escaped")):
        return "Write a path with / between its folders, or put it in 'single quotes'."
    if re.search(r"\d ?$", before) and re.match(r" ?[A-Za-z%]", after):
        return "Leave out the unit, and give the number in the unit that the key names."
    if "key" in cause and re.match(r"\w[\w ]*=", after):
        return 'Put "quotes" around a key that holds spaces or accents.'
    return 'Write key = value, with text in "quotes".'


def _deeper_than(content: object, levels: int) -> bool:
    level = [content]
    for _ in range(levels):
        level = [
            child
            for node in level
            if isinstance(node, dict | list)
            for child in (node.values() if isinstance(node, dict) else node)
            if isinstance(child, dict | list)
        ]
    return bool(level)
