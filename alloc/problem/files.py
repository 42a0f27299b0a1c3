"""Problem files, and the grants in a saved result."""

from typing import Annotated

from pydantic import AfterValidator, ConfigDict, Field

from alloc.problem.model import FORMAT_VERSION, AccessPoint, Grant, Problem, ProblemError, Whitespace
from wscore.errors import FileError, InputError
from wscore.files.documents import Document, read_document, validate
from wscore.files.mappings import read_mapping
from wscore.files.output import write_json
from wscore.files.text import FilePath


def _refuse_newer(given: int) -> int:
    if given > FORMAT_VERSION:
        cause = f"it has format version {given}, and this wsradio reads up to {FORMAT_VERSION}"
        raise InputError(cause, "Upgrade wsradio.")
    return given


class _Entry(Document):
    model_config = ConfigDict(coerce_numbers_to_str=True)


class _ApEntry(_Entry):
    id: str
    demand_mbps: float
    radios: int
    ase: tuple[float, ...]
    max_width_mhz: float | None = None


class _WhitespaceEntry(_Entry):
    low_mhz: float
    high_mhz: float
    conflicts: tuple[tuple[str, ...], ...]


class _ProblemFile(_Entry):
    version: Annotated[int, Field(ge=1), AfterValidator(_refuse_newer)] = 1
    aps: tuple[_ApEntry, ...]
    whitespaces: tuple[_WhitespaceEntry, ...]
    min_width_mhz: float = Problem.min_width_mhz
    max_width_mhz: float = Problem.max_width_mhz
    guard_mhz: float = Problem.guard_mhz
    step_mhz: float = Problem.step_mhz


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
    content = read_mapping(path)
    if isinstance(content.get("problem"), dict):
        return problem_from_json(content["problem"], f"{path}, under 'problem'")
    return problem_from_json(content, path)


def problem_from_json(content: object, origin: FilePath = "the problem") -> Problem:
    """The inverse of `Problem.to_json`."""
    return _to_problem(validate(content, _ProblemFile, origin), origin)


def write_problem(path: FilePath, problem: Problem) -> None:
    write_json(path, problem.to_json())


def read_grants(path: FilePath) -> tuple[Grant, ...]:
    """The grants of a saved result, whatever else it holds."""
    entries = read_document(path, _ResultFile, version=FORMAT_VERSION).grants
    for position, entry in enumerate(entries):
        if entry.high_mhz <= entry.low_mhz:
            cause = f"{entry.high_mhz:g} is not above low_mhz, {entry.low_mhz:g}"
            raise FileError(path, cause, "Correct it.", place=f"grants[{position}].high_mhz")
    return tuple(Grant(entry.ap, entry.low_mhz, entry.high_mhz) for entry in entries)


def _to_problem(content: _ProblemFile, origin: FilePath) -> Problem:
    aps = [AccessPoint(**vars(ap)) for ap in content.aps]
    spaces = [Whitespace(**vars(space)) for space in content.whitespaces]
    try:
        return Problem(aps, spaces, **content.model_dump(exclude={"version", "aps", "whitespaces"}))
    except ProblemError as error:
        raise FileError(origin, error.fault, error.fix, place=error.field) from None
