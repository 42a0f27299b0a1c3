"""Turning JSON and TOML as people type or paste them into the strict form, line for line.

Only what can mean one thing is changed. Whatever could mean two is refused, or warned of.
"""

import re
from collections.abc import Collection
from difflib import get_close_matches

from wscore.errors import FileError, issue_warning
from wscore.files.text import FilePath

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
