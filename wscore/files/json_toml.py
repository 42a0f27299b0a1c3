"""The syntax of JSON and TOML: from text to keys and values, within limits."""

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


MAX_TITLE_LINES = 20

_TYPOGRAPHY = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\xa0": " ", "\N{ZERO WIDTH SPACE}": " "}
)
# Each of these matches even if it is never closed. Failing, and trying again one further on, takes hours.
_QUOTED = r""""(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|[“„][^"“”\n]*+[”“"]?|‘[^’\n]*+’?"""
_LONG_QUOTED = r'"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}|' + r"'''(?:[^']|'(?!''))*+'{0,5}"
_COMMENT = r"(?:\#|//)[^\n]*+|/\*(?:[^*]|\*(?!/))*+(?:\*/|(?P<unclosed>))"
_TEXT_OR_COMMENT = re.compile(rf"(?P<text>{_LONG_QUOTED}|{_QUOTED})|{_COMMENT}")
_HIDDEN = "\0"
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


def without_titles(path: FilePath, text: str, keys: Collection[str]) -> str:
    """Blank the lines of prose above the content, and the fences of a block pasted from a web page."""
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
        issue_warning(f"{path}: passed over line {index + 1}, '{lines[index].strip()[:60]}', as a title.")
        lines[index] = ""
    return "\n".join(lines)


def strict_form(path: FilePath, text: str, *, is_json: bool) -> str:
    """Undo comments, other quotes and minus signs, capitals in true and false, and a list's other marks."""
    texts: list[str] = []

    def hide(match: re.Match[str]) -> str:
        if match["unclosed"] is not None:
            raise FileError(path, "a comment is never closed", "End it with */.", place=_line(match))
        if not match["text"]:
            return re.sub(r"[^\n]", " ", match[0])
        texts.append(_requoted(match[0], is_json))
        return _HIDDEN

    bare = _TEXT_OR_COMMENT.sub(hide, text.replace(_HIDDEN, "\1")).translate(_TYPOGRAPHY)
    bare = _WORD.sub(lambda match: match[1] + match[2].lower().replace("none", "null"), bare)
    bare = _with_decimal_points(path, bare)
    bare = (bare if is_json else _LAST_SEMICOLON.sub(" ", bare)).replace(";", ",")
    bare = _LAST_COMMA.sub(r"\1 ", bare)
    hidden = iter(texts)
    return re.sub(_HIDDEN, lambda _: next(hidden), bare)


def warn_of_split_numbers(path: FilePath, text: str) -> None:
    """`[12,5, 3]` is well formed and holds three numbers, but its spacing says that two were meant."""
    if _unevenly_spaced(text):
        bare = _TEXT_OR_COMMENT.sub(lambda match: "\n" * match[0].count("\n") + _HIDDEN, text)
        if match := _unevenly_spaced(bare):
            count, shown = match[0].count(",") + 1, " ".join(match[0].split())[:60]
            advice = "If some of its commas are decimal ones, write them as points."
            issue_warning(f"{path}, {_line(match)}: {shown} is read as {count} whole numbers. {advice}")


def _unevenly_spaced(text: str) -> re.Match[str] | None:
    lists = _TIGHT_LIST.finditer(text)
    return next(
        (m for m in lists if re.search(r", +[-+\d]", m[0]) and not re.search(r",\d++,\d", m[0])), None
    )


def _requoted(text: str, is_json: bool) -> str:
    closed = len(text) > 1 and text[-1] in ("'’" if text[0] in "'‘" else '"“”')
    if not closed or text[0] == '"' or (text[0] == "'" and not is_json):
        return text
    return '"' + text[1:-1].replace('"', r"\"") + '"'


def _with_decimal_points(path: FilePath, bare: str) -> str:
    """A comma is a decimal one where it cannot separate: in a key's value, or in a list with semicolons."""

    def pointed(match: re.Match[str]) -> str:
        if doubtful := _LIKE_THOUSANDS.search(match[0]):
            cause = f"in {doubtful[0]} the comma could set off either decimals or thousands"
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
