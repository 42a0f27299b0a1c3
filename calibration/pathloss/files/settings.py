"""What a user can add to what the tables say."""

from dataclasses import dataclass

from calibration.pathloss.antennas import AntennaGain
from wscore.arguments import check_range
from wscore.errors import InputError, suggest
from wscore.files.tables import TableOptions
from wscore.files.tables.units import unit_named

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
        if self.loss is not None and self.rssi is not None:
            raise InputError("--loss-column and --rssi-column are both given", "Keep the one to fit.")
        for what, units in (("distance", DISTANCE_UNITS), ("frequency", FREQUENCY_UNITS)):
            if (given := getattr(self, f"{what}_unit")) is not None:
                if unit_named(given) not in units:
                    raise InputError(f"--{what}-unit cannot be '{given}'", suggest(given, units))
                object.__setattr__(self, f"{what}_unit", unit_named(given))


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
        for option, value, low, high, unit in (
            ("--frequency", self.frequency_hz, 1e4, 1e13, "Hz"),
            ("--tx-power", self.tx_power_dbm, -200, 200, "dBm"),
            ("--floor", self.floor_dbm, -300, 200, "dBm"),
            ("--max-loss", self.max_loss_db, 0, 400, "dB"),
        ):
            check_range(option, value, low, high, unit)
