"""Checking the arguments of a public function against its type annotations.

A wrong type would otherwise fail deep inside, or not at all: `allow_transmit="no"` is true.
"""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import fields
from functools import wraps
from numbers import Integral, Real
from os import PathLike
from types import NoneType, UnionType
from typing import Any, Literal, ParamSpec, TypeVar, Union, get_args, get_origin

import numpy as np

from wscore.errors import InputError, suggest
from wscore.files.tables import TableOptions

P = ParamSpec("P")
R = TypeVar("R")

_TABLE_FIELDS = {field.name for field in fields(TableOptions)}
_ACCEPTED_TYPES: dict[Any, Any] = {float: Real, int: Integral, bool: bool | np.bool_}
_TYPE_NAMES: dict[Any, str] = {
    float: "a number",
    int: "a whole number",
    bool: "True or False",
    str: "text",
    bytes: "bytes",
    PathLike: "a path",
    Callable: "a function",
    Mapping: "a dict",
    tuple: "a tuple of two arrays",
    np.ndarray: "a numpy array",
}


def checked(function: Callable[P, R]) -> Callable[P, R]:
    """Wrap a function so that an unknown keyword or a wrong type raises an error that gives the fix."""
    signature, called = inspect.signature(function, eval_str=True), f"{function.__name__}()"

    @wraps(function)
    def call(*positional: P.args, **named: P.kwargs) -> R:
        for name in named.keys() - signature.parameters.keys():
            raise TypeError(f"{called} has no argument '{name}'. {_keyword_fix(name, signature.parameters)}")
        for name, value in signature.bind_partial(*positional, **named).arguments.items():
            wanted = signature.parameters[name].annotation
            if not _fits(value, wanted):
                # The repr of a table or a long list would be cut off in the middle.
                shown = text if len(text := repr(value)) <= 60 else f"a {type(value).__name__}"
                raise InputError(f"{called}: {name} cannot be {shown}", _type_fix(value, wanted))
        return function(*positional, **named)

    return call


def _keyword_fix(word: str, keywords: Collection[str]) -> str:
    """Say what an unknown keyword may mean: a field of an argument, or a keyword without its unit."""
    if word in _TABLE_FIELDS and "table" in keywords:
        return f"Give it as table=TableOptions({word}=...)."
    if word.endswith(("_column", "_unit")) and "columns" in keywords:
        field = word.removesuffix("_column").replace("wall", "walls")
        return f"Give it as columns=PathLossColumns({field}=...)."
    longer = [keyword for keyword in keywords if f"_{word}_" in f"_{keyword}"]
    return f"Give it as {min(longer, key=len)}." if longer else suggest(word, list(keywords))


def _alternatives(wanted: Any) -> tuple[Any, ...]:
    """The members of a union, or else the one type."""
    return get_args(wanted) if get_origin(wanted) in (Union, UnionType) else (wanted,)


def _fits(value: Any, wanted: Any) -> bool:
    """Whether a value has the annotated type. numpy's scalars count as Python's."""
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
    return isinstance(value, _ACCEPTED_TYPES.get(kind, kind))


def _type_fix(value: object, wanted: Any) -> str:
    """Say what to give in place of a value of the wrong type."""
    alternatives = [one for one in _alternatives(wanted) if one is not NoneType]
    ours = tuple(one for one in alternatives if inspect.isclass(one) and one not in _TYPE_NAMES)
    for attribute in ("model", "problem"):
        if isinstance(getattr(value, attribute, None), ours):
            return f"Give its .{attribute}."
    if PathLike[str] in alternatives:
        alternatives.remove(str)
    return f"Give {' or '.join(dict.fromkeys(map(_describe_type, alternatives)))}."


def _describe_type(wanted: Any) -> str:
    kind, parts = get_origin(wanted) or wanted, get_args(wanted)
    if kind is Literal:
        return " or ".join(map(repr, parts))
    if kind in (Iterable, Sequence):
        return f"a list in which each is {_describe_type(_alternatives(parts[0])[-1])}"
    return _TYPE_NAMES.get(kind) or f"an instance of {kind.__name__}"
