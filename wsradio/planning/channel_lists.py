"""Reading the free channels that people type: a list of numbers, or a table with a row for each channel."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar
from unicodedata import normalize

from measure.findings import State
from measure.plans import parse_channel_ranges
from wscore.errors import FileError, InputError
from wscore.files.tables import Column, read_table
from wscore.files.text import FilePath
from wsradio.planning.columns import columns_by_role, known, optional_numbers
from wsradio.planning.config import POWER_RANGE_DBM
from wsradio.planning.sources import head_text

Meaning = TypeVar("Meaning")

CHANNEL_COLUMN = (
    r"((free|usable|available|current|tv|uhf)_)*(ch|chan|channel|kanal|canal)s?(_?(no|nr|number))?"
)
_ROLES = {
    "channel": CHANNEL_COLUMN,
    # A bare "power" may be a measured level.
    "limit": r"max(imum)?_?(eirp|power)|eirp|(eirp|power)_limit",
    "usable": r"usable|free|available|allowed",
    "state": r"state|status",
}
_FREQUENCY_OR_NOTE = r"((low|high|start|stop|cent(er|re))_?)?(freq(uency)?|[km]?hz)?|(note|comment|remark)s?"
_USABLE = dict.fromkeys(("yes", "y", "true", "1"), True) | dict.fromkeys(("no", "n", "false", "0", ""), False)
_STATES: dict[str, State] = {
    **dict.fromkeys(("vacant", "free", "available"), "vacant"),
    **dict.fromkeys(("occupied", "busy"), "occupied"),
    **dict.fromkeys(("unknown", ""), "unknown"),
}
# Longer numbers are frequencies.
_CHANNEL_LIST = re.compile(r"\s*\d{1,3}(?:[\s,;\-\N{EN DASH}]+\d{1,3})*[\s,;]*")
_TWO_NUMBERS = re.compile(r"(\d+)[\s,;]+(-?\d+)")
_MAX_LIST_CHARACTERS = 2000
_MAX_CHANNELS_IN_RANGE = 1000
_MAX_TABLE_BYTES = 200_000


def is_channel_list(source: object) -> bool:
    """Return whether a source is channel numbers, or text such as `21-24,30`."""
    if isinstance(source, str):
        return bool(_CHANNEL_LIST.fullmatch(source))
    return isinstance(source, range | set | frozenset | list | tuple) and all(
        hasattr(number, "__index__") and not getattr(number, "ndim", 0) for number in source
    )


def read_channel_list(path: FilePath) -> str | None:
    """Return the text of a file that holds only channel numbers, and maybe a heading. None for any other."""
    head = head_text(path)
    text = re.sub(
        r"(?i)\A\s*((free|usable|tv) )?channels?\b[:,;]*", "", re.sub("(#|```).*", "", head).replace('"', "")
    )
    text = _bare_numbers(text)
    if len(head) >= _MAX_LIST_CHARACTERS or not is_channel_list(text):
        return None
    rows = [_TWO_NUMBERS.fullmatch(line.strip()) for line in text.splitlines() if line.strip()]
    numbers = [int(number) for row in rows if row for number in row.groups()]
    if len(rows) > 1 and all(rows) and numbers != sorted(set(numbers)):
        # These are two columns, and the second may be a power or a level.
        if min(numbers[::2]) >= 100:
            return None
        fix = (
            "If these are limits, add the first line channel,max_eirp_dbm. If all are channels, use one line."
        )
        raise FileError(path, "its two columns have no names", fix)
    return text


def read_channel_table(path: FilePath) -> list[dict[str, Any]] | None:
    """Return `channel`, `state`, `usable` and `max_eirp_dbm` for each channel of a table. None for a scan."""
    try:
        table = read_table(path) if Path(path).stat().st_size <= _MAX_TABLE_BYTES else None
    except FileError:
        return None
    if table is None or not any(re.fullmatch(CHANNEL_COLUMN, column.name) for column in table.columns):
        return None
    roles = columns_by_role(table, _ROLES)
    others = [column for column in table.columns if column not in roles.values()]
    if len(roles) == 1 and (unknown := [c for c in others if not re.fullmatch(_FREQUENCY_OR_NOTE, c.name)]):
        if sum(column.is_numeric for column in others) > 1:
            return None
        fix = (
            "If all its channels are free, name that column note. If not, add a column usable, of yes and no."
        )
        raise FileError(path, f"the column {unknown[0].label} may say which channels are taken", fix)
    limits_dbm = optional_numbers(table, roles.get("limit"), "dBm", POWER_RANGE_DBM)
    usable = _meanings(roles["usable"], _USABLE, "yes or no") if "usable" in roles else None
    states = _meanings(roles["state"], _STATES, "vacant or occupied") if "state" in roles else None
    rows = []
    for row, ranges in enumerate(channel_ranges(roles["channel"])):
        limit_dbm = known(limits_dbm[row])
        if ranges and limit_dbm is None and roles.keys() == {"channel", "limit"}:
            fix = "Give one, or remove the row if the channel may not be used."
            raise roles["limit"].error(row, "the channel has no limit", fix)
        if any(last - first > _MAX_CHANNELS_IN_RANGE for first, last in ranges):
            raise roles["channel"].error(row, "the range is too long", "Give channel numbers, such as 21-36.")
        facts = {"state": states[row] if states else "vacant", "usable": usable[row] if usable else None}
        numbers = (number for first, last in ranges for number in range(first, last + 1))
        rows += [{"channel": number, "max_eirp_dbm": limit_dbm, **facts} for number in numbers]
    return rows


def channel_ranges(column: Column) -> list[list[tuple[int, int]]]:
    """Return the first and last channel of each range in each cell. A blank cell has none."""
    cells = []
    for row, (text, blank) in enumerate(zip(column.texts(), column.missing(), strict=True)):
        try:
            cells.append([] if blank else parse_channel_ranges(_bare_numbers(text)))
        except InputError as error:
            raise column.error(row, error.cause, error.fix) from None
    return cells


def _bare_numbers(text: str) -> str:
    """Return `CH 21`, `21.0` and `21+22` as plain numbers."""
    return re.sub(r"(?i)\bch\.? ?(?=\d)|(?<=\d)\.0\b|\+", " ", normalize("NFKC", text))


def _meanings(column: Column, words: Mapping[str, Meaning], expected: str) -> list[Meaning]:
    """Return what each cell's word means. Refuse any other word."""
    texts = column.texts()
    for row, text in enumerate(texts):
        if text.lower() not in words:
            raise column.error(row, f"'{text[:60]}' is not understood", f"Write {expected}.")
    return [words[text.lower()] for text in texts]
