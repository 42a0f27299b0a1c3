"""What a user can add to what the tables say."""

from collections.abc import Iterable
from dataclasses import dataclass

from calibration.pathloss.antennas import AntennaGain
from calibration.pathloss.model import FREQUENCY_RANGE_HZ
from wscore.arguments import check_range
from wscore.errors import InputError, suggest
from wscore.files.tables import TableOptions
from wscore.files.tables.units import unit_named

MAX_LOSS_DB = 400.0
DISTANCE_UNITS = ["m", "cm", "mm", "km", "inch", "ft", "yd", "mi"]
FREQUENCY_UNITS = ["hz", "khz", "mhz", "ghz"]


@dataclass(frozen=True)
class PathLossColumns:
    """Which column holds what, by header or by number from 1. Those left as None are found by name."""

    distance: str | None = None
    frequency: str | None = None
    loss: str | None = None
    rssi: str | None = None
    link: str | None = None
    walls: tuple[str, ...] | None = None
    """An empty tuple fits no walls."""
    distance_unit: str | None = None
    """For a column that names no unit. So is `frequency_unit`."""
    frequency_unit: str | None = None

    def __post_init__(self) -> None:
        for role in ("distance", "frequency", "loss", "rssi", "link"):
            if (given := getattr(self, role)) is not None:
                object.__setattr__(self, role, _column_name(f"--{role}-column", given))
        if self.walls is not None:
            walls: object = self.walls
            several = walls if isinstance(walls, Iterable) and not isinstance(walls, str) else [walls]
            object.__setattr__(self, "walls", tuple(_column_name("--wall-column", wall) for wall in several))
        if self.loss is not None and self.rssi is not None:
            raise InputError("--loss-column and --rssi-column are both given", "Keep the one to fit.")
        for what, units in (("distance", DISTANCE_UNITS), ("frequency", FREQUENCY_UNITS)):
            if (given := getattr(self, f"{what}_unit")) is not None:
                if unit_named(str(given)) not in units:
                    raise InputError(f"--{what}-unit cannot be '{given}'", suggest(str(given), units))
                object.__setattr__(self, f"{what}_unit", unit_named(given))


def _column_name(option: str, given: object) -> str:
    if not isinstance(given, str | int) or isinstance(given, bool) or not str(given).strip():
        raise InputError(f"{option} cannot be {given!r:.60}", "Give a header, or a column's number from 1.")
    return str(given)


@dataclass(frozen=True)
class Settings:
    columns: PathLossColumns
    table: TableOptions | None = None
    frequency_hz: float | None = None
    tx_power_dbm: float | None = None
    floor_dbm: float | None = None
    max_loss_db: float | None = None
    antenna_gain_db: AntennaGain | None = None

    def __post_init__(self) -> None:
        check_range("--frequency", self.frequency_hz, 1e4, FREQUENCY_RANGE_HZ[1], "Hz")
        check_range("--tx-power", self.tx_power_dbm, -200, 200, "dBm")
        check_range("--floor", self.floor_dbm, -300, 200, "dBm")
        check_range("--max-loss", self.max_loss_db, 0, MAX_LOSS_DB, "dB")
