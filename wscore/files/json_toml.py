"""Parsing JSON and TOML into dicts, within size limits.

Text that the strict parser refuses is repaired and parsed again, because people type or paste these files. A
repair keeps the line numbers, and changes only what has one possible meaning. Anything ambiguous gets an
error or a warning.
"""

import gc
import json
import re
import tomllib
from collections.abc import Collection
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from wscore.errors import FileError, issue_warning
from wscore.files.text import FilePath, read_text

MAX_NESTING = 64
MAX_HANDWRITTEN_BYTES = 8 << 20
"""The size limit for TOML, and for JSON that needs repair."""
MAX_JSON_OBJECTS = 3_000_000
MAX_JSON_LISTS = 6_000_000

_KEY_PART = r"""\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_DOTTED_KEY = re.compile(rf"(?:{_KEY_PART}){{2,{MAX_NESTING}}}+(?P<beyond>{_KEY_PART})?")
_TOML_PLACE = re.compile(r"(.*) \(at (.*)\)", re.DOTALL)
_OPENS_AN_OBJECT = re.compile(r"(?:\s++|(?:\#|//)[^\n]*+|/\*[\s\S]*?\*/)*+\{")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))

MAX_TITLE_LINES = 20

_TYPOGRAPHY = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\xa0": " ", "\N{ZERO WIDTH SPACE}": " "}
)
# These also match a string or comment that is never closed. Otherwise the search takes quadratic time.
_QUOTED = r""""(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|[“„][^"“”\n]*+[”“"]?|‘[^’\n]*+’?"""
_LONG_QUOTED = r'"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}|' + r"'''(?:[^']|'(?!''))*+'{0,5}"
_COMMENT = r"(?:\#|//)[^\n]*+|/\*(?:[^*]|\*(?!/))*+(?:\*/|(?P<unclosed>))"
_TEXT_OR_COMMENT = re.compile(rf"(?P<text>{_LONG_QUOTED}|{_QUOTED})|{_COMMENT}")
_STRING_MARK = "\0"
_FENCE = re.compile(r"^[ \t]*```\w*[ \t]*$", re.MULTILINE)
_WORD = re.compile(r"([:=\[,;]\s*+)(true|false|null|none)(?=[ \t]*+(?:[,;\]}\n]|\Z))", re.IGNORECASE)
_LAST_COMMA = re.compile(r"(?<=[\w\0\]}])(\s*+),(?=\s*+[\]}])")
_LAST_SEMICOLON = re.compile(r";(?=[ \t]*+$)", re.MULTILINE)
_NUMBER = r"[-+]?\d++(?:,\d++)?(?:[eE][-+]?\d++)?"
_COMMA_IN_A_VALUE = re.compile(r"(?<=[:=])[ \t]*+[-+]?\d++,\d++(?=(?:[eE][-+]?\d++)?[ \t]*+(?:[,;}\n]|\Z))")
_SEMICOLON_LIST = re.compile(rf"\[\s*+{_NUMBER}(?:\s*+;\s*+{_NUMBER})++\s*+\]")
_TIGHT_LIST = re.compile(r"\[(?=[^\[\]]*?\d,\d)[-+\d,\s]*+\]")
_LIKE_THOUSANDS = re.compile(r"(?<![\d,])[1-9]\d{0,2},\d{3}(?!\d)")
_CONTENT = re.compile(r"""[\[\]{}=]|["']\s*+:""")


class _SyntaxFault(FileError):
    """A syntax error, which `_repair_syntax` may be able to remove."""


def read_mapping(path: FilePath, keys: Collection[str] = ()) -> dict[str, Any]:
    """Read a JSON or TOML file into a dict, without validating it.

    `keys` are the schema's keys. They help to tell a title line from a mistyped setting.
    """
    return parse_mapping(read_text(path), path, keys)


def parse_mapping(text: str, path: FilePath, keys: Collection[str] = ()) -> dict[str, Any]:
    """Parse JSON or TOML text as `read_mapping` does. Messages name `path`."""
    small = len(text) <= MAX_HANDWRITTEN_BYTES
    try:
        content = _parse(path, text)
    except _SyntaxFault:
        if not small:
            raise
        text = _remove_titles(path, text, keys)
        text = _repair_syntax(path, text, is_json=_is_json(path, text))
        content = _parse(path, text)
    if not isinstance(content, dict):
        raise FileError(path, "it holds no keys", 'Put an object, {"key": value}, at the top.')
    if small:
        _warn_of_split_numbers(path, text)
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
    """Refuse JSON with too many objects or lists, or too deep a nesting, by counting its brackets.

    This comes before parsing, because two bytes of text can take a hundred bytes of memory.
    """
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
    """Parse strict JSON, refusing a key that is repeated in one object."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        content: dict[str, Any] = {}
        for key, value in pairs:
            if key in content:
                raise FileError(path, f"the key '{key[:80]}' is given twice in one object", "Keep one.")
            content[key] = value
        return content

    _check_json_limits(path, text)
    # The garbage collector would repeatedly search millions of new lists for cycles, and JSON has none.
    collecting = gc.isenabled()
    gc.disable()
    try:
        return json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        cause = f"not valid JSON ({error.msg.removesuffix(' at')})"
        fix = "The file ends too soon: copy it again." if error.pos >= len(text.rstrip()) else "Correct it."
        raise _SyntaxFault(path, cause, fix, place=f"line {error.lineno}, column {error.colno}") from None
    except FileError:
        raise
    except ValueError:
        raise FileError(path, "a number has thousands of digits", "Correct it.") from None
    finally:
        if collecting:
            gc.enable()


def _parse_toml(path: FilePath, text: str) -> Any:
    """Parse strict TOML, within the limits of size and nesting."""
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
        raise _SyntaxFault(path, f"not valid TOML ({cause})", fix, place=place) from None
    if _deeper_than(content, MAX_NESTING):
        raise _too_deep(path)
    return content


def _toml_fix(text: str, cause: str, place: str) -> str:
    """Return the likely fix for tomllib's error message `cause` at `place`."""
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


def _remove_titles(path: FilePath, text: str, keys: Collection[str]) -> str:
    """Blank the lines of prose above the content, with a warning, and any Markdown code fences."""
    lines = _FENCE.sub("", text).split("\n", MAX_TITLE_LINES)
    titles = []
    for index, line in enumerate(lines[:MAX_TITLE_LINES]):
        if line.lstrip().startswith("/*"):
            break
        if not line.strip() or line.lstrip().startswith(("#", "//")):
            continue
        if _CONTENT.search(line):
            break
        titles.append(index)
    else:
        return text
    for index in titles:
        # A setting that has lost its equals sign must not be dropped as a title.
        first = re.split(r"[\s:]", lines[index].strip().lower(), maxsplit=1)[0]
        if not line.lstrip().startswith("{") and (key := get_close_matches(first[:80], keys, 1, 0.85)):
            fix = f"Write {key[0]} = ..., or if this is a title, put # before it."
            raise FileError(path, "this could be a title or a setting", fix, place=f"line {index + 1}")
    for index in titles:
        issue_warning(f"{path}: skipped line {index + 1}, '{lines[index].strip()[:60]}', as a title.")
        lines[index] = ""
    return "\n".join(lines)


def _repair_syntax(path: FilePath, text: str, *, is_json: bool) -> str:
    """Rewrite hand-typed JSON or TOML as strict syntax.

    This removes comments and trailing commas, and corrects quotes, minus signs, `True` and `None`, decimal
    commas and semicolons. Strings are replaced by a mark meanwhile, so their content never changes.
    """
    texts: list[str] = []

    def hide(match: re.Match[str]) -> str:
        if match["unclosed"] is not None:
            raise FileError(path, "a comment is never closed", "End it with */.", place=_line(match))
        if not match["text"]:
            return re.sub(r"[^\n]", " ", match[0])
        texts.append(_with_plain_quotes(match[0], is_json))
        return _STRING_MARK

    bare = _TEXT_OR_COMMENT.sub(hide, text.replace(_STRING_MARK, "\1")).translate(_TYPOGRAPHY)
    bare = _WORD.sub(lambda match: match[1] + match[2].lower().replace("none", "null"), bare)
    bare = _with_decimal_points(path, bare)
    bare = (bare if is_json else _LAST_SEMICOLON.sub(" ", bare)).replace(";", ",")
    bare = _LAST_COMMA.sub(r"\1 ", bare)
    hidden = iter(texts)
    return re.sub(_STRING_MARK, lambda _: next(hidden), bare)


def _warn_of_split_numbers(path: FilePath, text: str) -> None:
    """Warn of a list such as `[12,5, 3]`: it is valid, but its spacing suggests a decimal comma."""
    if _unevenly_spaced(text):
        bare = _TEXT_OR_COMMENT.sub(lambda match: "\n" * match[0].count("\n") + _STRING_MARK, text)
        if match := _unevenly_spaced(bare):
            count, shown = match[0].count(",") + 1, " ".join(match[0].split())[:60]
            advice = "If some of its commas are decimal ones, write them as points."
            issue_warning(f"{path}, {_line(match)}: {shown} is read as {count} whole numbers. {advice}")


def _unevenly_spaced(text: str) -> re.Match[str] | None:
    lists = _TIGHT_LIST.finditer(text)
    return next(
        (m for m in lists if re.search(r", +[-+\d]", m[0]) and not re.search(r",\d++,\d", m[0])), None
    )


def _with_plain_quotes(text: str, is_json: bool) -> str:
    """Replace a string's curly quotes, and in JSON its single quotes, with double quotes."""
    closed = len(text) > 1 and text[-1] in ("'’" if text[0] in "'‘" else '"“”')
    if not closed or text[0] == '"' or (text[0] == "'" and not is_json):
        return text
    return '"' + text[1:-1].replace('"', r"\"") + '"'


def _with_decimal_points(path: FilePath, bare: str) -> str:
    """Replace decimal commas with points where they cannot be separators.

    That is in the value of a key, and in a list that is separated by semicolons.
    """

    def pointed(match: re.Match[str]) -> str:
        if doubtful := _LIKE_THOUSANDS.search(match[0]):
            cause = f"in {doubtful[0]} the comma could be a decimal mark or a thousands separator"
            fix = f"Write {doubtful[0].replace(',', '.')} or {doubtful[0].replace(',', '')}."
            raise FileError(path, cause, fix, place=_line(match))
        return match[0].replace(",", ".")

    changed = _SEMICOLON_LIST.sub(pointed, _COMMA_IN_A_VALUE.sub(pointed, bare))
    if changed != bare and (match := _TIGHT_LIST.search(changed)):
        cause = "the file has decimal commas, so the commas of this list could be decimal too"
        fix = "Write decimals with a point, or put semicolons between the numbers."
        raise FileError(path, cause, fix, place=_line(match))
    return changed


def _line(match: re.Match[str]) -> str:
    number = match.string.count("\n", 0, match.start()) + 1
    return f"line {number}"
