"""Reading the plan that is running, which a new one should change as little as it can."""

from collections.abc import Iterable, Iterator
from os import PathLike

from alloc.files import read_grants
from alloc.problem import Grant
from alloc.result import Allocation
from calibration.extrapolation.channels import follows
from measure.plans import Channel, ChannelPlan
from wscore.errors import FileError, InputError
from wscore.files.saved_tables import read_saved_table
from wscore.files.text import FilePath
from wsradio.planning.access_points import ApTable
from wsradio.planning.result import ChannelGrant, PlanSiteResult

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
    for name, column in (("ap", "channels"), ("name", "channels"), ("ap", "channel"), ("name", "channel")):
        try:
            rows = read_saved_table(path, (name, column))
        except FileError:
            continue
        if rows is not None:
            return [
                grant for row in rows for grant in _row_grants(path, plan, row.get(name), row.get(column))
            ]
    return read_grants(path)


def _row_grants(path: FilePath, plan: ChannelPlan, ap: str | None, channels: str | None) -> Iterator[Grant]:
    """Yield a grant for each run of adjacent channels in one row."""
    if ap is None or channels is None:
        return
    runs: list[list[Channel]] = []
    try:
        for channel in plan.select(channels):
            if runs and follows(runs[-1][-1], channel):
                runs[-1].append(channel)
            else:
                runs.append([channel])
    except InputError as error:
        raise FileError(path, error.cause, error.fix, place=f"the row of '{ap[:60]}'") from None
    yield from (Grant(ap, run[0].low_hz / 1e6, run[-1].high_hz / 1e6) for run in runs)
