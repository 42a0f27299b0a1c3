"""What is to be shared among whom, the grants that answer it, and the files that hold both."""

from alloc.problem.files import problem_from_json, read_grants, read_problem, write_problem
from alloc.problem.model import TOLERANCE_MHZ, Problem
from alloc.problem.parts import AccessPoint, Grant, Whitespace

__all__ = [
    "TOLERANCE_MHZ",
    "AccessPoint",
    "Grant",
    "Problem",
    "Whitespace",
    "problem_from_json",
    "read_grants",
    "read_problem",
    "write_problem",
]
