"""Holding the arguments of a public function to its signature, and naming them in its errors.

A wrong type would otherwise fail deep inside, or not at all: `allow_transmit="no"` is true.
"""

import inspect
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import fields
from functools import wraps
from numbers import Integral, Real
from os import PathLike
from types import NoneType, UnionType
from typing import Any, Literal, ParamSpec, TypeVar, Union, get_args, get_origin

import numpy as np

from wscore.errors import InputError, WsradioError, suggest
from wscore.files.tables import TableOptions

P = ParamSpec("P")
R = TypeVar("R")

_UNITS = ("", "_hz", "_s", "_db", "_dbm", "_m", "_mbps", "_db_per_mhz")
_RENAMED = {"rate": "sample_rate_hz", "declare": "declared_dbm", "tone": "signal"}
_TABLE_FIELDS = {field.name for field in fields(TableOptions)}
_STAND_INS: dict[Any, Any] = {float: Real, int: Integral, bool: bool | np.bool_}
_WORDS: dict[Any, str] = {
    float: "a number",
    int: "a whole number",
    bool: "True or False",
    str: "text",
    bytes: "bytes",
    PathLike: "a path",
    Callable: "a function",
    Mapping: "a dict",
    tuple: "a pair",
    np.ndarray: "a numpy array",
}


def checked(function: Callable[P, R]) -> Callable[P, R]:
    signature, called = inspect.signature(function, eval_str=True), f"{function.__name__}()"

    @wraps(function)
    def call(*positional: P.args, **named: P.kwargs) -> R:
        for name in named.keys() - signature.parameters.keys():
            meant = keyword_for(name, signature.parameters)
            fix = f"Give it as {meant}." if meant else suggest(name, list(signature.parameters))
            raise TypeError(f"{called} has no argument '{name}'. {fix}")
        for name, value in signature.bind_partial(*positional, **named).arguments.items():
            wanted = signature.parameters[name].annotation
            if not _fits(value, wanted):
                raise InputError(f"{called}: {name} cannot be {value!r:.60}", _fix(value, wanted))
        try:
            return function(*positional, **named)
        except WsradioError as error:
            for option in dict.fromkeys(re.findall(r"(?<![\w-])--[a-z][a-z-]*", str(error))):
                if meant := keyword_for(option, signature.parameters):
                    error.add_note(f"In {called}, {option} is {meant}.")
            raise

    return call


def keyword_for(option: str, keywords: Collection[str]) -> str | None:
    """How a function with these keywords takes a command's option."""
    word = option.lstrip("-").replace("-", "_")
    if word in _TABLE_FIELDS and "table" in keywords:
        return f"table=TableOptions({word}=...)"
    if word.endswith(("_column", "_unit")) and "columns" in keywords:
        field = word.removesuffix("_column").replace("wall", "walls")
        return f"columns=PathLossColumns({field}=...)"
    named = (word + unit for unit in _UNITS)
    return next((name for name in (*named, _RENAMED.get(word)) if name in keywords), None)


def _alternatives(wanted: Any) -> tuple[Any, ...]:
    return get_args(wanted) if get_origin(wanted) in (Union, UnionType) else (wanted,)


def _fits(value: Any, wanted: Any) -> bool:
    return any(_fits_one(value, alternative) for alternative in _alternatives(wanted))


def _fits_one(value: Any, wanted: Any) -> bool:
    kind, parts = get_origin(wanted) or wanted, get_args(wanted)
    if kind is Literal:
        # The function itself refuses a wrong word, and suggests the right one.
        return isinstance(value, type(parts[0]))
    if kind is Mapping:
        return isinstance(value, Mapping) and all(
            _fits(key, parts[0]) and _fits(item, parts[1]) for key, item in value.items()
        )
    if kind is tuple and Ellipsis not in parts:
        return isinstance(value, tuple) and len(value) == len(parts)
    if kind in (Iterable, Sequence):
        if isinstance(value, str | bytes | Mapping) or getattr(value, "ndim", 1) == 0:
            return False
        # An iterator can be read only once, so its items go unchecked.
        if isinstance(value, Collection):
            return all(_fits(item, parts[0]) for item in value)
        return kind is Iterable and isinstance(value, Iterable) and iter(value) is value
    if kind in (float, int) and isinstance(value, bool):
        return False
    return isinstance(value, _STAND_INS.get(kind, kind))


def _fix(value: object, wanted: Any) -> str:
    alternatives = [one for one in _alternatives(wanted) if one is not NoneType]
    ours = tuple(one for one in alternatives if inspect.isclass(one) and one not in _WORDS)
    for attribute in ("model", "problem"):
        if isinstance(getattr(value, attribute, None), ours):
            return f"Give its .{attribute}."
    if PathLike[str] in alternatives:
        alternatives.remove(str)
    return f"Give {' or '.join(dict.fromkeys(map(_described, alternatives)))}."


def _described(wanted: Any) -> str:
    kind, parts = get_origin(wanted) or wanted, get_args(wanted)
    if kind is Literal:
        return " or ".join(map(repr, parts))
    if kind in (Iterable, Sequence):
        return f"a list in which each is {_described(_alternatives(parts[0])[-1])}"
    return _WORDS.get(kind) or f"an instance of {kind.__name__}"
