"""A path-loss model as a table, with a row for each term."""

from collections.abc import Mapping
from typing import Any

from wscore.errors import FileError
from wscore.files.saved_tables import read_saved_table
from wscore.files.text import FilePath
from wscore.results import Columns

_EXPONENTS = ("distance_exponent", "frequency_exponent")
_RANGES = ("distance_range_m", "frequency_range_mhz")
_WALL = "wall_loss_db: "
_NUMBERS = ("value", "low", "high", "standard_error")


def model_columns(model: Mapping[str, Any], fitted: Columns | None = None) -> Columns:
    """Return the table of a model's JSON content. `fitted` is a fit's table, with the terms' intervals."""
    rows: dict[str, dict[str, Any]] = {}
    for name, value in model.items():
        if name == "wall_loss_db":
            rows |= {f"{_WALL}{kind}": {"value": loss_db} for kind, loss_db in value.items()}
        elif name in _RANGES and value:
            rows[name] = {"low": value[0], "high": value[1]}
        elif isinstance(value, float) and not name.endswith("_error"):
            rows[name] = {"value": value, "standard_error": model.get(f"{name}_error")}
    for at, term in enumerate(fitted["term"] if fitted else ()):
        if fitted and term in rows:
            rows[term] |= {name: fitted[name][at] for name in _NUMBERS[1:]}
    records = [{"term": term, **row} for term, row in rows.items()]
    records += [{"term": "warning", "text": text} for text in model["warnings"]]
    records += [
        {"term": "simulated", "text": model["simulated"]},
        {"term": "version", "value": model["version"]},
    ]
    return {name: [record.get(name) for record in records] for name in ("term", *_NUMBERS, "text")}


def read_model_table(path: FilePath) -> dict[str, Any] | None:
    """Return such a table's content as that of a model's JSON file, or None if the file is not one."""
    rows = read_saved_table(path, ("term", "value"), _NUMBERS)
    if rows is None:
        return None
    content: dict[str, Any] = {"wall_loss_db": {}, "warnings": []}
    seen: set[str] = set()
    for row in rows:
        term = row.get("term", "").strip()
        if term in seen - {"warning"}:
            raise FileError(path, f"the term '{term[:60]}' has two rows", "Remove one.")
        seen.add(term)
        if term == "warning":
            content["warnings"].append(row.get("text", ""))
        elif term.startswith(_WALL):
            content["wall_loss_db"][term.removeprefix(_WALL)] = row.get("value")
        elif term in _RANGES:
            content[term] = row.get("low"), row.get("high")
        else:
            content[term] = row.get("value", row.get("text"))
        if term in _EXPONENTS:
            content[f"{term}_error"] = row.get("standard_error")
    return content
