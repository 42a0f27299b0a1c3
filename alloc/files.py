"""Reading and writing problem files, and reading the grants of a saved result."""

import json
from collections.abc import Callable, Iterable
from functools import partial
from typing import Annotated, Any, TypeVar

from pydantic import ConfigDict, Field, model_validator

from alloc.conflict_graph import ConflictGraph
from alloc.fields import ProblemError
from alloc.problem import FORMAT_VERSION, AccessPoint, Grant, Problem, Whitespace, checked_grants
from alloc.problem_table import problem_columns, read_problem_table
from wscore.errors import FileError, InputError
from wscore.files.documents import Document, read_document, refuse_newer, validate
from wscore.files.json_toml import read_mapping
from wscore.files.output import write_text
from wscore.files.saved_tables import read_saved_table
from wscore.files.table_output import names_table, warn_if_not_json, write_table
from wscore.files.text import FilePath
from wscore.results import RESULT_VERSION
from wscore.sites import MAX_APS, MAX_CONFLICTS, MAX_WHITESPACES

_Built = TypeVar("_Built")


class _ProblemEntry(Document):
    """A part of a file. It checks keys and types, and the classes of `alloc.problem` check the values."""

    model_config = ConfigDict(coerce_numbers_to_str=True)


class _ApEntry(_ProblemEntry):
    """An `AccessPoint` in a problem file."""

    id: str
    demand_mbps: float
    radios: int
    ase: Annotated[tuple[float, ...], Field(max_length=MAX_WHITESPACES)]
    max_width_mhz: float | None = None
    closed_mhz: tuple[tuple[float, ...], ...] = ()


class _WhitespaceEntry(_ProblemEntry):
    """A `Whitespace` in a problem file."""

    low_mhz: float
    high_mhz: float
    conflicts: Annotated[tuple[tuple[str, ...], ...], Field(max_length=MAX_CONFLICTS)]
    conflict_graph: Annotated[int, Field(ge=0)] | None = None
    """In place of `conflicts`: the position of a graph in the file's `conflict_graphs`."""
    first_channel: int | None = None

    @model_validator(mode="before")
    @classmethod
    def _has_one_graph(cls, given: Any) -> Any:
        if not isinstance(given, dict) or "conflict_graph" not in given:
            return given
        if given.get("conflicts"):
            raise InputError("it has both conflicts and conflict_graph", "Keep one of them.")
        return given | {"conflicts": ()}


class _ProblemFile(_ProblemEntry):
    """The top level of a problem file."""

    version: Annotated[int, Field(ge=1, le=FORMAT_VERSION)] = 1
    aps: Annotated[tuple[_ApEntry, ...], Field(max_length=MAX_APS)]
    whitespaces: Annotated[tuple[_WhitespaceEntry, ...], Field(max_length=MAX_WHITESPACES)]
    conflict_graphs: Annotated[tuple[dict[str, list[str]], ...], Field(max_length=MAX_WHITESPACES)] = ()
    min_width_mhz: float = Problem.min_width_mhz
    max_width_mhz: float = Problem.max_width_mhz
    guard_mhz: float = Problem.guard_mhz
    step_mhz: float = Problem.step_mhz
    simulated: bool = False

    @model_validator(mode="before")
    @classmethod
    def _refuse_survey(cls, given: Any) -> Any:
        """Recognise a survey file, which also has `aps`, and name the step that turns it into a problem."""
        match given:
            case {"aps": [{"ase": _}, *_]}:
                pass
            case {"aps": [{"heard": _} | {"clients": _}, *_]} | {"sensitivity_dbm": _}:
                fix = "Make a problem from it with wsradio extrapolate, and allocate that."
                raise InputError("this is a survey, not a problem", fix)
        return given


class _GrantEntry(_ProblemEntry):
    """A `Grant` in a saved result."""

    model_config = ConfigDict(extra="ignore")

    ap: str
    low_mhz: float
    high_mhz: float


class _ResultFile(_ProblemEntry):
    """Any saved result that has grants."""

    model_config = ConfigDict(extra="ignore")

    grants: tuple[_GrantEntry, ...]


def read_problem(path: FilePath) -> Problem:
    """Read and check an allocation problem.

    Args:
        path: A JSON or TOML file with the fields of `Problem`, in MHz, Mbit/s and bit/s/Hz. They may also
            be under the key `problem` of a saved result. A file without `version` is version 1. A table
            that `write_problem` saved is read too.

    Example:
        >>> problem = wsradio.read_problem("examples/office-problem.toml")
        >>> print([ap.id for ap in problem.aps])
    """
    content = read_problem_table(path) or read_mapping(path, _ProblemFile.model_fields)
    if isinstance(content.get("problem"), dict):
        return problem_from_json(content["problem"], f"{path}, under 'problem'")
    return problem_from_json(content, path)


def problem_from_json(content: object, origin: FilePath = "the problem") -> Problem:
    """Build and check a problem from what `Problem.to_json` gives. Errors name `origin` as the file."""
    if isinstance(content, dict):
        refuse_newer(content, FORMAT_VERSION, origin)
    entry = validate(content, _ProblemFile, origin)
    try:
        aps = _build(AccessPoint, "aps", entry.aps)
        graphs = [ConflictGraph.from_adjacency(adjacency) for adjacency in entry.conflict_graphs]
        spaces = _build(partial(_whitespace, graphs), "whitespaces", entry.whitespaces)
        rules = entry.model_dump(exclude={"version", "aps", "whitespaces", "conflict_graphs"})
        return Problem(aps, spaces, **rules)
    except ProblemError as error:
        raise FileError(origin, error.fault, error.fix, place=error.field) from None


def _whitespace(graphs: list[ConflictGraph], conflict_graph: int | None, **fields: Any) -> Whitespace:
    """Build a whitespace, with the shared graph that it names, if any."""
    if conflict_graph is not None and conflict_graph >= len(graphs):
        raise ProblemError("conflict_graph", f"conflict_graphs has no entry {conflict_graph}")
    return Whitespace(**fields if conflict_graph is None else fields | {"conflicts": graphs[conflict_graph]})


def write_problem(path: FilePath, problem: Problem) -> None:
    """Save an allocation problem, which `read_problem` and `allocate` read.

    Args:
        path: The file to write: a table if the name ends in .csv, .tsv or .xlsx, and otherwise JSON. An
            older file of that name is replaced.
        problem: The problem to save.

    Example:
        >>> problem = wsradio.read_problem("examples/office-problem.toml")
        >>> wsradio.write_problem("problem.json", problem)
    """
    if names_table(path):
        if sum(len(space.conflicts) for space in problem.whitespaces) > MAX_CONFLICTS:
            raise FileError(path, "the problem has too many conflicts for a table", "End the name in .json.")
        write_table(path, problem_columns(problem))
        return
    # One line for each AP and whitespace. Fully indented, a large problem would be too big to read back.
    lines = []
    for key, value in problem.to_json().items():
        if isinstance(value, list) and value:
            rows = ",\n".join(f"    {json.dumps(entry)}" for entry in value)
            lines.append(f'  "{key}": [\n{rows}\n  ]')
        else:
            lines.append(f'  "{key}": {json.dumps(value)}')
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")
    warn_if_not_json(path)


def read_grants(path: FilePath) -> tuple[Grant, ...]:
    """Read the grants of a saved result, in JSON or as a table, and ignore its other keys or columns."""
    rows = read_saved_table(path, ("ap", "low_mhz", "high_mhz"), ("low_mhz", "high_mhz"))
    if rows is None:
        entries = read_document(path, _ResultFile, version=RESULT_VERSION).grants
    else:
        # A table may have a row for an AP that has no grant.
        granted = [row for row in rows if {"low_mhz", "high_mhz"} & row.keys()]
        entries = validate({"grants": granted}, _ResultFile, path).grants
    try:
        return checked_grants("grants", _build(Grant, "grants", entries))
    except ProblemError as error:
        raise FileError(path, error.fault, error.fix, place=error.field) from None


def _build(kind: Callable[..., _Built], field: str, entries: Iterable[_ProblemEntry]) -> list[_Built]:
    """Build a `kind` from each entry of the list `field`. An error names the entry's position."""
    built: list[_Built] = []
    try:
        for entry in entries:
            built.append(kind(**vars(entry)))
    except ProblemError as error:
        raise error.within(f"{field}[{len(built)}]") from None
    return built
