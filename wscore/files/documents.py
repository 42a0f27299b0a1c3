"""JSON and TOML that people or programs write, checked against a schema."""

import json
import re
import tomllib
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from types import NoneType
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from wscore.errors import FileError, InputError, suggest
from wscore.files.text import FilePath, read_text

MAX_NESTING = 64
MAX_TOML_BYTES = 8 << 20

_STRING_OR_TYPOGRAPHY = re.compile(r'"(?:[^"\\\n]|\\.)*+"|[\N{MINUS SIGN}\N{EN DASH}\xa0“”]')
_PLAIN = {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\xa0": " ", "“": '"', "”": '"'}
_TOML_PLACE = re.compile(r"(.*) \(at (.*)\)", re.DOTALL)


class Document(BaseModel):
    """A frozen schema. Keys and choices match in any case; unknown keys, NaN and infinity are refused.

    A validator reports a fault by raising `InputError(cause, fix)`.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, validate_by_name=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        known = _keys_of(cls)
        content = given if given.keys() <= known.keys() else cls._match_keys(given, known)
        for key in _numeric_keys(cls) & content.keys():
            # Left alone, true would be read as 1.
            if bool in map(type, content[key] if isinstance(content[key], list) else (content[key],)):
                raise InputError(f"{key} should be a number, not true or false", "Correct it.")
        for key, words in _choices_of(cls).items():
            if isinstance(word := content.get(key), str) and word.strip().lower() in words:
                content = {**content, key: words[word.strip().lower()]}
        return content

    @classmethod
    def _match_keys(cls, given: dict[Any, Any], known: Mapping[str, Any]) -> dict[Any, Any]:
        matched: dict[Any, Any] = {}
        for key, value in given.items():
            name = str(key).strip().lower().replace("-", "_").replace(" ", "_")
            if name in matched:
                raise InputError(f"the key '{name}' is given twice", "Keep one.")
            if name not in known and cls.model_config.get("extra") == "forbid":
                context = {"key": str(key)[:80], "fix": suggest(name[:80], list(known))}
                raise PydanticCustomError("unknown_key", "unknown key '{key}'", context)
            matched[name if name in known else key] = value
        return matched


DocumentT = TypeVar("DocumentT", bound=BaseModel)


@cache
def _keys_of(schema: type[BaseModel]) -> dict[str, Any]:
    """Each key, with its type."""
    return {field.alias or name: field.annotation for name, field in schema.model_fields.items()}


@cache
def _numeric_keys(schema: type[BaseModel]) -> set[str]:
    return {key for key, annotation in _keys_of(schema).items() if _only_numbers(annotation)}


@cache
def _choices_of(schema: type[BaseModel]) -> dict[str, dict[str, str]]:
    """For each key that takes one of a few words, those words by their lower case."""
    return {
        key: {word.lower(): word for word in get_args(annotation) if isinstance(word, str)}
        for key, annotation in _keys_of(schema).items()
        if get_origin(annotation) is Literal
    }


def _only_numbers(annotation: Any) -> bool:
    if get_origin(annotation) is Annotated:
        return _only_numbers(get_args(annotation)[0])
    parts = [part for part in get_args(annotation) if part not in (NoneType, ...)]
    return annotation in (int, float) or (bool(parts) and all(map(_only_numbers, parts)))


def read_document(path: FilePath, schema: type[DocumentT], *, version: int | None = None) -> DocumentT:
    """Read JSON or TOML into `schema`. `version` is the newest format version that we understand."""
    content = read_mapping(path)
    found = content.get("version")
    if version is not None and isinstance(found, int) and found > version:
        cause = f"it has format version {found}, and this wsradio reads up to {version}"
        raise FileError(path, cause, "Upgrade wsradio.", place="version")
    return validate(content, schema, path)


def validate(content: object, schema: type[DocumentT], origin: FilePath) -> DocumentT:
    """Check `content`, which came from `origin`, and name the first key that is wrong."""
    try:
        return schema.model_validate(content)
    except ValidationError as error:
        faults = error.errors(include_url=False)
        cause, fix = _explain(faults[0])
        raise FileError(origin, cause, fix, place=_place(faults[0])) from None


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
        too_deep = _deeper_than(content, MAX_NESTING)
    except RecursionError:
        too_deep = True
    if too_deep:
        raise FileError(path, f"it is nested over the limit of {MAX_NESTING} levels", "Check the brackets.")
    if not isinstance(content, dict):
        raise FileError(path, "it holds no keys", 'Put an object, {"key": value}, at the top.')
    return content


def _parse_json(path: FilePath, text: str) -> Any:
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


def _place(fault: ErrorDetails) -> str:
    steps = (f"[{step}]" if isinstance(step, int) else f".{step[:80]}" for step in fault["loc"])
    return "".join(steps).lstrip(".")


def _explain(fault: ErrorDetails) -> tuple[str, str]:
    context: Mapping[str, Any] = fault.get("ctx", {})
    if isinstance(error := context.get("error"), InputError):
        return error.cause, error.fix
    if fault["type"] == "unknown_key":
        return fault["msg"], context["fix"]
    if fault["type"] == "missing":
        return "this is missing", "Add it."
    wanted = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    wanted = re.sub(r"a valid dictionary or instance of \w+", "a table of keys", wanted)
    wanted = wanted.replace("a valid tuple", "a list").replace("Tuple should", "the list should")
    wanted = wanted.replace(" after validation", "")
    given = fault["input"]
    if isinstance(given, dict | list):
        return wanted, "Correct it."
    shown = repr(given)
    return f"{wanted}, not {shown if len(shown) <= 60 else shown[:57] + '...'}", "Correct it."
