"""Filling the templates. Every value is escaped, so a user's text stays text."""

from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from measure.occupancy.history import KIND_NAMES, describe_signals
from measure.occupancy.summary import format_share, format_span
from measure.plans import format_channels
from wscore.units import counted
from wsradio.pages.charts import COLOUR_STOPS, PATH_UNITS, local_time

TEMPLATES = Path(__file__).with_name("templates")
_NOT_KNOWN = "–"


def render(template: str, /, **values: Any) -> str:
    """Return a template's HTML."""
    return _environment().get_template(template).render(values)


def format_time(time_ms: int | None, *, date: bool = True, year: bool = False) -> str:
    """Format a time in this computer's zone, as `24 Dec 20:15:03`."""
    if time_ms is None:
        return _NOT_KNOWN
    time = local_time(time_ms)
    return f"{time.day} {time:%b} " * date + f"{time.year} " * year + f"{time:%H:%M:%S}"


def _zone(time_ms: int) -> str:
    offset = f"{local_time(time_ms):%z}"
    return "UTC" if offset == "+0000" else f"UTC{offset[:3]}:{offset[3:5]}"


def _number(value: float | None, layout: str = ".1f", unit: str = "") -> str:
    """Format a number with a true minus sign, or a dash if it is not known."""
    if value is None:
        return _NOT_KNOWN
    return f"{value:{layout}}".replace("-", "\N{MINUS SIGN}") + f"\N{NO-BREAK SPACE}{unit}" * bool(unit)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.globals |= {"PATH_UNITS": PATH_UNITS, "COLOUR_STOPS": COLOUR_STOPS}
    environment.filters |= {
        "channels": format_channels,
        "counted": counted,
        "kind": lambda kind: KIND_NAMES.get(kind, kind),
        "mhz": lambda hz, layout=".9g": f"{hz / 1e6:{layout}}",
        "number": _number,
        "sentence": lambda text: text[:1].upper() + text[1:].rstrip(".") + ".",
        "share": lambda share: _NOT_KNOWN if share is None else format_share(share),
        "signals": describe_signals,
        "span": format_span,
        "time": format_time,
        "zone": _zone,
    }
    return environment
