"""Validating JSON and TOML documents against pydantic schemas, with messages that name the key and fix."""

import re
from collections.abc import Mapping
from functools import cache
from types import NoneType
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, GetCoreSchemaHandler, ValidationError, model_validator
from pydantic_core import CoreSchema, ErrorDetails, PydanticCustomError

from wscore.errors import FileError, InputError, suggest
from wscore.files.json_toml import read_mapping
from wscore.files.text import FilePath


def _set_fail_fast(schema: Any) -> None:
    """Make every list and dict in a core schema stop at its first error.

    Only the first error is reported, and collecting one for each of a million entries takes minutes.
    """
    if isinstance(schema, list):
        for part in schema:
            _set_fail_fast(part)
    elif isinstance(schema, dict):
        if schema.get("type") in ("list", "tuple", "dict"):
            schema["fail_fast"] = True
        _set_fail_fast([schema.get(key) for key in ("schema", "items_schema", "values_schema")])
        if schema.get("type") == "model-fields":
            _set_fail_fast(list(schema["fields"].values()))


class Document(BaseModel):
    """The base class of file schemas. It is frozen, and refuses unknown keys, NaN and infinity.

    Keys and `Literal` choices match in any letter case. A validator reports an error by raising
    `InputError(cause, fix)`.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, validate_by_name=True)

    @classmethod
    def __get_pydantic_core_schema__(
        cls, source: type[BaseModel], handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        schema = handler(source)
        _set_fail_fast(handler.resolve_ref_schema(schema))
        return schema

    # Pydantic overrides validators by name. Name mangling stops a subclass from replacing this by accident.
    @model_validator(mode="before")
    @classmethod
    def __check_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        known = _keys_of(cls)
        content = given if given.keys() <= known.keys() else cls._match_keys(given, known)
        for key in _numeric_keys(cls) & content.keys():
            # Pydantic would read true as 1.
            if _holds_bool(content[key]):
                raise InputError(f"{key} should be a number, not true or false", "Correct it.")
        for key, words in _literal_choices(cls).items():
            if isinstance(word := content.get(key), str) and word.strip().lower() in words:
                content = {**content, key: words[word.strip().lower()]}
        return content

    @classmethod
    def _match_keys(cls, given: dict[Any, Any], known: Mapping[str, Any]) -> dict[Any, Any]:
        """Return `given` with its keys spelt as in the schema."""
        matched: dict[Any, Any] = {}
        for key, value in given.items():
            name = key_name(key)
            if name in matched:
                raise InputError(f"the key '{name}' is given twice, in two spellings", "Spell it one way.")
            if name not in known and cls.model_config.get("extra") == "forbid":
                context = {"key": str(key)[:80], "fix": suggest(name[:80], list(known))}
                raise PydanticCustomError("unknown_key", "unknown key '{key}'", context)
            matched[name if name in known else key] = value
        return matched


DocumentT = TypeVar("DocumentT", bound=BaseModel)


@cache
def _keys_of(schema: type[BaseModel]) -> dict[str, Any]:
    """Return the type of each key in a schema."""
    return {field.alias or name: field.annotation for name, field in schema.model_fields.items()}


@cache
def _numeric_keys(schema: type[BaseModel]) -> set[str]:
    return {key for key, annotation in _keys_of(schema).items() if _only_numbers(annotation)}


@cache
def _literal_choices(schema: type[BaseModel]) -> dict[str, dict[str, object]]:
    """For each `Literal` key, return its allowed values, indexed by their lower-case text."""
    return {
        key: {str(word).lower(): word for word in get_args(annotation)}
        for key, annotation in _keys_of(schema).items()
        if get_origin(annotation) is Literal
    }


def _only_numbers(annotation: Any) -> bool:
    """Return whether a type is a number, or a container of nothing but numbers."""
    if get_origin(annotation) is Annotated:
        return _only_numbers(get_args(annotation)[0])
    if get_origin(annotation) is dict:
        return _only_numbers(get_args(annotation)[1])
    parts = [part for part in get_args(annotation) if part not in (NoneType, ...)]
    return annotation in (int, float) or (bool(parts) and all(map(_only_numbers, parts)))


def _holds_bool(given: object) -> bool:
    if not isinstance(given, dict | list | tuple):
        return isinstance(given, bool)
    entries = given.values() if isinstance(given, dict) else given
    return not set(map(type, entries)) <= {int, float} and any(map(_holds_bool, entries))


def read_document(path: FilePath, schema: type[DocumentT], *, version: int | None = None) -> DocumentT:
    """Read a JSON or TOML file into `schema`. A file with a format newer than `version` is refused."""
    content = read_mapping(path, _keys_of(schema))
    if version is not None:
        refuse_newer(content, version, path)
    return validate(content, schema, path)


def key_name(key: object) -> str:
    """Normalise a key to lower case with underscores."""
    return str(key).strip().lower().replace("-", "_").replace(" ", "_")


def refuse_newer(content: Mapping[Any, Any], version: int, origin: FilePath) -> None:
    """Refuse content whose `version` key is over `version`.

    Call this before `validate`, which would report a newer format's keys as unknown.
    """
    found = next((value for key, value in content.items() if key_name(key) == "version"), None)
    found = int(found) if isinstance(found, str) and re.fullmatch(r"[0-9]{1,9}", found) else found
    if isinstance(found, int | float) and found > version:
        cause = f"it has format version {found}, and this wsradio reads up to {version}"
        raise FileError(origin, cause, "Upgrade wsradio.", place="version")


def validate(content: object, schema: type[DocumentT], origin: FilePath) -> DocumentT:
    """Validate `content` against `schema`. The `FileError` names `origin` and the first wrong key."""
    try:
        return schema.model_validate(content)
    except ValidationError as error:
        faults = error.errors(include_url=False)
        cause, fix = _explain(faults[0])
        raise FileError(origin, cause, fix, place=_place(faults[0])) from None


def _place(fault: ErrorDetails) -> str:
    """Return the location of an error, as in `aps[3].id`."""
    steps = (f"[{step}]" if isinstance(step, int) else f".{step[:80]}" for step in fault["loc"])
    return "".join(steps).lstrip(".")


def _explain(fault: ErrorDetails) -> tuple[str, str]:
    """Reword a pydantic error as a cause and a fix."""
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
    return f"{wanted}, not {shown if len(shown) <= 60 else shown[:57] + '...'}", _fix_for_value(fault)


def _fix_for_value(fault: ErrorDetails) -> str:
    """Suggest a fix for a number that is too large: a minus sign for dBm, or MHz in place of hertz."""
    context, given = fault.get("ctx", {}), fault["input"]
    most = context.get("le", context.get("lt"))
    key = next((step for step in reversed(fault["loc"]) if isinstance(step, str)), "")
    if isinstance(most, int | float) and isinstance(given, int | float):
        if key.endswith("_dbm") and 0 < given <= 200:
            return f"Did you mean {-given:g}?"
        if key.endswith("_mhz") and 1e6 <= given <= most * 1e6:
            return f"It is in MHz. Did you mean {given / 1e6:g}?"
    return "Correct it."


class ConstructibleDocument(Document):
    """A `Document` that users also construct in Python.

    Its constructor raises `InputError`, worded as for a file, in place of pydantic's `ValidationError`.
    """

    # Type checkers work out each subclass's constructor from its fields.
    if not TYPE_CHECKING:

        def __init__(self, /, **fields: Any) -> None:
            try:
                checked = validate(fields, type(self), type(self).__name__)
            except FileError as error:
                raise InputError(error.cause, error.fix) from None
            self.__setstate__(checked.__getstate__())

        # Without this mark, pydantic would call the constructor for every entry that it validates.
        __init__.__pydantic_base_init__ = True
