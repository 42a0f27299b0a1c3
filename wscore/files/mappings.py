"""The syntax of JSON and TOML: from text to keys and values, within limits."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from wscore.errors import FileError
from wscore.files.text import FilePath, read_text

MAX_NESTING = 64
MAX_TOML_BYTES = 8 << 20
MAX_JSON_OBJECTS = 3_000_000
MAX_JSON_LISTS = 25_000_000

_STRING_OR_TYPOGRAPHY = re.compile(r'"(?:[^"\\\n]|\\.)*+"|[\N{MINUS SIGN}\N{EN DASH}\xa0“”]')
_PLAIN = {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\xa0": " ", "“": '"', "”": '"'}
_KEY_PART = r"""\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_DOTTED_KEY = re.compile(rf"(?:{_KEY_PART}){{2,{MAX_NESTING}}}+(?P<beyond>{_KEY_PART})?")
_TOML_PLACE = re.compile(r"(.*) \(at (.*)\)", re.DOTALL)


def read_mapping(path: FilePath) -> dict[str, Any]:
    """The keys and values of a JSON or TOML file, unchecked."""
    return parse_mapping(read_text(path), path)


def parse_mapping(text: str, path: FilePath) -> dict[str, Any]:
    suffixes = [suffix.lower() for suffix in Path(path).suffixes]
    is_json = text.lstrip().startswith("{") or bool({".json", ".sigmf-meta"} & set(suffixes))
    parse = _parse_json if is_json else _parse_toml
    try:
        try:
            content = parse(path, text)
        except FileError:
            # Word processors swap in their own minus signs, quotes and spaces.
            plain = _STRING_OR_TYPOGRAPHY.sub(lambda match: _PLAIN.get(match[0], match[0]), text)
            if plain == text:
                raise
            content = parse(path, plain)
    except RecursionError:
        raise _too_deep(path) from None
    if _deeper_than(content, MAX_NESTING):
        raise _too_deep(path)
    if not isinstance(content, dict):
        raise FileError(path, "it holds no keys", 'Put an object, {"key": value}, at the top.')
    return content


def _too_deep(path: FilePath) -> FileError:
    return FileError(path, f"it is nested over the limit of {MAX_NESTING} levels", "Check the brackets.")


def _parse_json(path: FilePath, text: str) -> Any:
    # Two bytes of text can become a hundred in memory, so the size alone bounds too little.
    for bracket, limit, what in (("{", MAX_JSON_OBJECTS, "objects"), ("[", MAX_JSON_LISTS, "lists")):
        if text.count(bracket) > limit:
            cause = f"it is over the limit of {limit:,} {what}"
            raise FileError(path, cause, "Check that it is the right file, or split it.")

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        content: dict[str, Any] = {}
        for key, value in pairs:
            if key in content:
                raise FileError(path, f"the key '{key[:80]}' is given twice in one object", "Keep one.")
            content[key] = value
        return content

    try:
        return json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        cause = f"not valid JSON ({error.msg.removesuffix(' at')})"
        fix = "The file ends too soon: copy it again." if error.pos >= len(text.rstrip()) else "Correct it."
        raise FileError(path, cause, fix, place=f"line {error.lineno}, column {error.colno}") from None
    except FileError:
        raise
    except ValueError:
        raise FileError(path, "a number has thousands of digits", "Correct it.") from None


def _parse_toml(path: FilePath, text: str) -> Any:
    if len(text) > MAX_TOML_BYTES:
        cause = f"it is not JSON, and is over the limit of {MAX_TOML_BYTES >> 20} MB for TOML"
        raise FileError(path, cause, "Check that it is the right file.")
    # The parser's time grows with the square of the parts in a key.
    if any(key["beyond"] for key in _DOTTED_KEY.finditer(text)):
        raise _too_deep(path)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        match = _TOML_PLACE.fullmatch(str(error))
        cause, place = (match[1], match[2]) if match else ("a number has thousands of digits", "")
        fix = 'Write key = value, with text in "quotes" and a point for decimals.'
        raise FileError(path, f"not valid TOML ({cause})", fix, place=place) from None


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
