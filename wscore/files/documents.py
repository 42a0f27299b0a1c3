"""JSON and TOML that people or programs write, checked against a schema."""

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


def _stop_at_first_fault(schema: Any) -> None:
    """Only the first fault is reported, and listing one for each of a million entries takes minutes."""
    if isinstance(schema, list):
        for part in schema:
            _stop_at_first_fault(part)
    elif isinstance(schema, dict):
        if schema.get("type") in ("list", "tuple", "dict"):
            schema["fail_fast"] = True
        _stop_at_first_fault([schema.get(key) for key in ("schema", "items_schema", "values_schema")])
        if schema.get("type") == "model-fields":
            _stop_at_first_fault(list(schema["fields"].values()))


class Document(BaseModel):
    """A frozen schema. Keys and choices match in any case; unknown keys, NaN and infinity are refused.

    A validator reports a fault by raising `InputError(cause, fix)`.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, validate_by_name=True)

    @classmethod
    def __get_pydantic_core_schema__(
        cls, source: type[BaseModel], handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        schema = handler(source)
        _stop_at_first_fault(handler.resolve_ref_schema(schema))
        return schema

    # Pydantic overrides validators by name. Mangling keeps a subclass from switching this one off by chance.
    @model_validator(mode="before")
    @classmethod
    def __check_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        known = _keys_of(cls)
        content = given if given.keys() <= known.keys() else cls._match_keys(given, known)
        for key in _numeric_keys(cls) & content.keys():
            # Left alone, true would be read as 1.
            if _holds_bool(content[key]):
                raise InputError(f"{key} should be a number, not true or false", "Correct it.")
        for key, words in _choices_of(cls).items():
            if isinstance(word := content.get(key), str) and word.strip().lower() in words:
                content = {**content, key: words[word.strip().lower()]}
        return content

    @classmethod
    def _match_keys(cls, given: dict[Any, Any], known: Mapping[str, Any]) -> dict[Any, Any]:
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
    """Each key, with its type."""
    return {field.alias or name: field.annotation for name, field in schema.model_fields.items()}


@cache
def _numeric_keys(schema: type[BaseModel]) -> set[str]:
    return {key for key, annotation in _keys_of(schema).items() if _only_numbers(annotation)}


@cache
def _choices_of(schema: type[BaseModel]) -> dict[str, dict[str, object]]:
    """For each key that takes one of a few words or numbers, those by their text in lower case."""
    return {
        key: {str(word).lower(): word for word in get_args(annotation)}
        for key, annotation in _keys_of(schema).items()
        if get_origin(annotation) is Literal
    }


def _only_numbers(annotation: Any) -> bool:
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
    """Read JSON or TOML into `schema`. `version` is the newest format version that we understand."""
    content = read_mapping(path, _keys_of(schema))
    if version is not None:
        refuse_newer(content, version, path)
    return validate(content, schema, path)


def key_name(key: object) -> str:
    """A key as a schema spells it."""
    return str(key).strip().lower().replace("-", "_").replace(" ", "_")


def refuse_newer(content: Mapping[Any, Any], version: int, origin: FilePath) -> None:
    """Call this before `validate`, which would blame a newer format's keys."""
    found = next((value for key, value in content.items() if key_name(key) == "version"), None)
    found = int(found) if isinstance(found, str) and re.fullmatch(r"[0-9]{1,9}", found) else found
    if isinstance(found, int | float) and found > version:
        cause = f"it has format version {found}, and this wsradio reads up to {version}"
        raise FileError(origin, cause, "Upgrade wsradio.", place="version")


def validate(content: object, schema: type[DocumentT], origin: FilePath) -> DocumentT:
    """Check `content`, which came from `origin`, and name the first key that is wrong."""
    try:
        return schema.model_validate(content)
    except ValidationError as error:
        faults = error.errors(include_url=False)
        cause, fix = _explain(faults[0])
        raise FileError(origin, cause, fix, place=_place(faults[0])) from None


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
    return f"{wanted}, not {shown if len(shown) <= 60 else shown[:57] + '...'}", _likely_value(fault)


def _likely_value(fault: ErrorDetails) -> str:
    """A number that is too large has mostly lost its minus sign, or is in hertz."""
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
    """Its constructor raises `InputError`, in the words used for a file, and not pydantic's error."""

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
