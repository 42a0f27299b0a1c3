"""An allocation problem as a table, with a row for each AP in each whitespace."""

import csv
import io
from collections import defaultdict
from typing import Any

from alloc.conflict_graph import neighbours_in
from alloc.problem import FORMAT_VERSION, Problem
from wscore.errors import FileError
from wscore.files.saved_tables import read_saved_table
from wscore.files.text import FilePath
from wscore.results import Columns

_OF_AN_AP = {"demand_mbps": "demand_mbps", "radios": "radios", "ap_max_width_mhz": "max_width_mhz"}
_OF_THE_PROBLEM = ("min_width_mhz", "max_width_mhz", "guard_mhz", "step_mhz", "simulated", "version")
_KEYS = ("ap", "low_mhz", "high_mhz", "ase")
_NUMBERS = {*_KEYS, *_OF_AN_AP, *_OF_THE_PROBLEM, "first_channel"} - {"ap", "simulated"}


def problem_columns(problem: Problem) -> Columns:
    """Return the table. `conflicts` names the APs that a row's AP conflicts with in that whitespace."""
    rows = []
    shared = [FORMAT_VERSION if name == "version" else getattr(problem, name) for name in _OF_THE_PROBLEM]
    for index, space in enumerate(problem.whitespaces):
        others = neighbours_in(space.conflicts)
        for ap in problem.aps:
            own = [getattr(ap, field) for field in _OF_AN_AP.values()]
            place = ap.id, space.low_mhz, space.high_mhz
            closed = "; ".join(f"{low:.10g}-{high:.10g}" for low, high in ap.closed_mhz)
            conflicts = _joined(others.get(ap.id, []))
            rows.append([*place, ap.ase[index], conflicts, *own, *shared, space.first_channel, closed])
    names: tuple[str, ...] = (*_KEYS, "conflicts", *_OF_AN_AP, *_OF_THE_PROBLEM)
    if any(row[-2:] != [None, ""] for row in rows):
        names += ("first_channel", "closed_mhz")
    return {name: [row[at] for row in rows] for at, name in enumerate(names)}


def _joined(names: list[str]) -> str:
    """Join names with semicolons. A name that holds one is quoted."""
    line = io.StringIO()
    csv.writer(line, delimiter=";").writerow(names)
    return line.getvalue().removesuffix("\r\n")


def read_problem_table(path: FilePath) -> dict[str, Any] | None:
    """Return such a table's content as that of a problem's JSON file, or None if the file is not one.

    An AP with no row for a whitespace may not use it.
    """
    rows = read_saved_table(path, _KEYS, _NUMBERS)
    if rows is None:
        return None
    content: dict[str, Any] = {}
    aps: dict[str, dict[str, Any]] = defaultdict(dict)
    ase: dict[tuple[str, tuple[float, float]], float] = {}
    conflicts: dict[tuple[float, float], dict[frozenset[str], tuple[str, str]]] = defaultdict(dict)
    numbers: dict[tuple[float, float], dict[str, Any]] = defaultdict(dict)
    for row in rows:
        if blank := [name for name in _KEYS if name not in row]:
            raise FileError(path, f"a row has no {blank[0]}", "Fill it in, or remove the row.")
        ap, band = row["ap"], (row["low_mhz"], row["high_mhz"])
        if (ap, band) in ase:
            raise FileError(path, f"'{ap[:60]}' has two rows for {band[0]:g}-{band[1]:g} MHz", "Remove one.")
        ase[ap, band] = row["ase"]
        _merge(path, content, {name: row[name] for name in _OF_THE_PROBLEM if name in row}, "the rows")
        own = {field: row[name] for name, field in _OF_AN_AP.items() if name in row}
        if "closed_mhz" in row:
            own["closed_mhz"] = [
                [e.strip() for e in edges.split("-")] for edges in row["closed_mhz"].split(";")
            ]
        if "first_channel" in row:
            _merge(path, numbers[band], {"first_channel": row["first_channel"]}, "the rows of a whitespace")
        _merge(path, aps[ap], own, f"the rows of '{ap[:60]}'")
        # A line break inside the cell separates names too.
        lines = csv.reader(io.StringIO(row.get("conflicts", ""), None), delimiter=";", skipinitialspace=True)
        others = [name for line in lines for name in line]
        conflicts[band] |= {frozenset((ap, other)): (other, ap) for other in others if other}
    return content | {
        "aps": [
            own | {"id": ap, "ase": [ase.get((ap, band), 0.0) for band in conflicts]}
            for ap, own in aps.items()
        ],
        "whitespaces": [
            {"low_mhz": low_mhz, "high_mhz": high_mhz, "conflicts": list(pairs.values())}
            | numbers[low_mhz, high_mhz]
            for (low_mhz, high_mhz), pairs in conflicts.items()
        ],
    }


def _merge(path: FilePath, known: dict[str, Any], given: dict[str, Any], rows: str) -> None:
    """Add a row's values to those of earlier rows, which must agree with them."""
    for name, value in given.items():
        if known.setdefault(name, value) != value:
            raise FileError(path, f"{rows} differ in {name}", "Give the same value in each.")
