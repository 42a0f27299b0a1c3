"""Problem files, and the grants in a saved result."""

import json
from collections.abc import Callable, Iterable
from typing import Annotated, Any, TypeVar

from pydantic import ConfigDict, Field, model_validator

from alloc.problem.fields import ProblemError
from alloc.problem.model import FORMAT_VERSION, Problem
from alloc.problem.parts import AccessPoint, Grant, Whitespace, checked_grants
from wscore.errors import FileError, InputError
from wscore.files.documents import Document, read_document, refuse_newer, validate
from wscore.files.json_toml import read_mapping
from wscore.files.output import write_text
from wscore.files.text import FilePath
from wscore.results import RESULT_VERSION
from wscore.sites import MAX_APS, MAX_CONFLICTS, MAX_WHITESPACES

_Part = TypeVar("_Part")


class _Entry(Document):
    model_config = ConfigDict(coerce_numbers_to_str=True)


class _ApEntry(_Entry):
    id: str
    demand_mbps: float
    radios: int
    ase: Annotated[tuple[float, ...], Field(max_length=MAX_WHITESPACES)]
    max_width_mhz: float | None = None


class _WhitespaceEntry(_Entry):
    low_mhz: float
    high_mhz: float
    conflicts: Annotated[tuple[tuple[str, ...], ...], Field(max_length=MAX_CONFLICTS)]


class _ProblemFile(_Entry):
    version: Annotated[int, Field(ge=1, le=FORMAT_VERSION)] = 1
    aps: Annotated[tuple[_ApEntry, ...], Field(max_length=MAX_APS)]
    whitespaces: Annotated[tuple[_WhitespaceEntry, ...], Field(max_length=MAX_WHITESPACES)]
    min_width_mhz: float = Problem.min_width_mhz
    max_width_mhz: float = Problem.max_width_mhz
    guard_mhz: float = Problem.guard_mhz
    step_mhz: float = Problem.step_mhz
    simulated: bool = False

    @model_validator(mode="before")
    @classmethod
    def _refuse_survey(cls, given: Any) -> Any:
        match given:
            case {"aps": [{"ase": _}, *_]}:
                pass
            case {"aps": [{"heard": _} | {"clients": _}, *_]} | {"sensitivity_dbm": _}:
                fix = "Make one from it with wsradio extrapolate SURVEY -o problem.json."
                raise InputError("this is a survey, not a problem", fix)
        return given


class _GrantEntry(_Entry):
    model_config = ConfigDict(extra="ignore")

    ap: str
    low_mhz: float
    high_mhz: float


class _ResultFile(_Entry):
    model_config = ConfigDict(extra="ignore")

    grants: tuple[_GrantEntry, ...]


def read_problem(path: FilePath) -> Problem:
    """Read and check a problem in JSON or TOML. A file without `version` is version 1.

    The problem may also stand under the key `problem` of another command's result.
    """
    content = read_mapping(path, _ProblemFile.model_fields)
    if isinstance(content.get("problem"), dict):
        return problem_from_json(content["problem"], f"{path}, under 'problem'")
    return problem_from_json(content, path)


def problem_from_json(content: object, origin: FilePath = "the problem") -> Problem:
    """The inverse of `Problem.to_json`."""
    if isinstance(content, dict):
        refuse_newer(content, FORMAT_VERSION, origin)
    entry = validate(content, _ProblemFile, origin)
    try:
        aps = _build(AccessPoint, "aps", entry.aps)
        spaces = _build(Whitespace, "whitespaces", entry.whitespaces)
        return Problem(aps, spaces, **entry.model_dump(exclude={"version", "aps", "whitespaces"}))
    except ProblemError as error:
        raise FileError(origin, error.fault, error.fix, place=error.field) from None


def write_problem(path: FilePath, problem: Problem) -> None:
    """Save a problem as JSON."""
    # A line for each AP and whitespace. Indented in full, a large problem would be too long to read back.
    lines = []
    for key, value in problem.to_json().items():
        if isinstance(value, list) and value:
            rows = ",\n".join(f"    {json.dumps(entry)}" for entry in value)
            lines.append(f'  "{key}": [\n{rows}\n  ]')
        else:
            lines.append(f'  "{key}": {json.dumps(value)}')
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read_grants(path: FilePath) -> tuple[Grant, ...]:
    """The grants of a saved result, whatever else it holds."""
    entries = read_document(path, _ResultFile, version=RESULT_VERSION).grants
    try:
        return checked_grants("grants", _build(Grant, "grants", entries))
    except ProblemError as error:
        raise FileError(path, error.fault, error.fix, place=error.field) from None


def _build(kind: Callable[..., _Part], field: str, entries: Iterable[_Entry]) -> list[_Part]:
    parts: list[_Part] = []
    try:
        for entry in entries:
            parts.append(kind(**vars(entry)))
    except ProblemError as error:
        raise error.within(f"{field}[{len(parts)}]") from None
    return parts
