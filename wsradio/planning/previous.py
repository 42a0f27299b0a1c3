"""Reading the plan that is running, which a new one should change as little as it can."""

import re
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path

from alloc.files import read_grants
from alloc.problem import Grant
from alloc.result import Allocation
from calibration.extrapolation.channels import follows
from measure.plans import Channel, ChannelPlan
from wscore.errors import FileError, InputError
from wscore.files.tables import read_table
from wscore.files.text import FilePath
from wsradio.planning.access_points import ApTable, find_name_column
from wsradio.planning.channel_lists import CHANNEL_COLUMN, channel_ranges
from wsradio.planning.result import ChannelGrant, PlanSiteResult
from wsradio.planning.sources import head_text

PreviousPlan = PlanSiteResult | Allocation | Iterable[Grant | ChannelGrant] | FilePath


def running_grants(previous: PreviousPlan, table: ApTable, plan: ChannelPlan) -> list[Grant]:
    """Return the grants of a result, of a saved one, or of a table of names and channels."""
    grants: Iterable[Grant | ChannelGrant]
    if isinstance(previous, str | PathLike):
        grants = _read(previous, plan)
    else:
        grants = previous.grants if isinstance(previous, PlanSiteResult | Allocation) else previous
    return [Grant(table.find(grant.ap) or grant.ap, grant.low_mhz, grant.high_mhz) for grant in grants]


def _read(path: FilePath, plan: ChannelPlan) -> Iterable[Grant]:
    """Read a file. In a table, the channel numbers count and the edges do not, since people edit those."""
    if head_text(path).startswith("{") or Path(path).suffix.lower() == ".toml":
        return read_grants(path)
    table = read_table(path)
    columns = [column for column in table.columns if re.fullmatch(CHANNEL_COLUMN, column.name)]
    # The table of access points may list their free channels as well.
    columns = [column for column in columns if not column.name.startswith(("free", "usable", "available"))]
    if not columns and table.find("low_mhz"):
        return read_grants(path)
    names = find_name_column(table, set(columns))
    if len(columns) != 1 or names is None:
        cause = "it does not have one column of access points and one of channels"
        raise FileError(path, cause, "Name the columns name and channels.")
    grants: list[Grant] = []
    for row, (name, ranges) in enumerate(zip(names.texts(), channel_ranges(columns[0]), strict=True)):
        if ranges and not name:
            raise names.error(row, "the access point has no name", "Fill it in.")
        try:
            channels = plan.select(",".join(f"{first}-{last}" for first, last in ranges)) if ranges else ()
        except InputError as error:
            raise columns[0].error(row, error.cause, error.fix) from None
        grants += _run_grants(name, channels)
    return grants


def _run_grants(ap: str, channels: Iterable[Channel]) -> Iterator[Grant]:
    """Yield a grant for each run of adjacent channels."""
    runs: list[list[Channel]] = []
    for channel in channels:
        if runs and follows(runs[-1][-1], channel):
            runs[-1].append(channel)
        else:
            runs.append([channel])
    yield from (Grant(ap, run[0].low_hz / 1e6, run[-1].high_hz / 1e6) for run in runs)
