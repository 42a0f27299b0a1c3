"""The settings of a path-loss fit and of a path-loss survey, with their defaults and bounds."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias, TypeVar

from wscore.arguments import Config, bounded, check_count, check_range, parameter
from wscore.errors import InputError
from wscore.units import parse_frequency_hz, parse_ratio_db

_Setting = TypeVar("_Setting")
AntennaGain: TypeAlias = float | Mapping[float, float]
"""The gain of both antennas together, in dB: one value, or a value for each frequency in hertz."""
TxPosition: TypeAlias = str | Sequence[float]
"""Latitude and longitude in degrees, or x and y in metres: two numbers, or a text such as `45.07,7.69`."""

DISTANCE_RANGE_M = (1e-6, 1e12)
FREQUENCY_RANGE_HZ = (1e3, 1e13)
MAX_LOSS_DB = 400.0
MAX_ANTENNA_GAIN_DB = 200.0
MAX_WALLS = 1000
"""The most walls of one kind on one link."""
_TX_POWER_RANGE_DBM = (-200, 200)

DEFAULT_LINKS = 12
DEFAULT_TX_POWER_DBM = 0.0
LINK_RANGE_M = (1e-3, 1e6)
MAX_SURVEY_READINGS = 20_000
SIMULATED_FREQUENCIES_HZ = (177e6, 433.92e6, 599e6, 915e6)


@dataclass(frozen=True)
class PathLossConfig(Config):
    """The settings of `calibrate_pathloss`."""

    frequency_hz: float | Sequence[float] | None = None
    """For tables that give no frequency: one value, or one for each table."""
    tx_power_dbm: float | None = bounded(None, *_TX_POWER_RANGE_DBM, "dBm")
    """For tables that give no transmit power."""
    floor_dbm: float | None = bounded(None, -300, 200, "dBm")
    """Levels at or under this are censored."""
    max_loss_db: float | None = bounded(None, 0, MAX_LOSS_DB, "dB")
    """Losses at or over this are censored."""
    antenna_gain_db: AntennaGain | None = None
    precision: float = bounded(0.2, 0.001, 100)
    """The wanted half-width of the frequency exponent's 95% interval."""
    tx_position: TxPosition | Sequence[TxPosition] | None = None
    """One position, or one for each table."""
    time_zone: str | None = None
    """That of a log's times, if they state none."""
    clock_offset_s: float | None = bounded(None, -1e10, 1e10, "s")
    """How far a log's clock is ahead of the track's."""

    def table_tx_positions(self, tables: int) -> list[TxPosition | None]:
        """Check `tx_position` against the number of tables, and return one entry for each table."""
        given: Any = self.tx_position
        name = parameter("tx_position")
        is_one = isinstance(given, str) or not isinstance(given, Iterable) or _is_pair(given)
        each: list[Any] = [given] if is_one else list(given)
        if given is not None and not all(isinstance(one, str) or _is_pair(one) for one in each):
            raise InputError(f"{name} cannot be {given!r:.60}", "Give two numbers, as in (45.07, 7.69).")
        return _for_each_table(name, each, tables)

    def table_frequencies_hz(self, tables: int) -> list[float | None]:
        """Check `frequency_hz` against the number of tables, and return one entry for each table."""
        given, name = self.frequency_hz, parameter("frequency_hz")
        each_hz: list[float | None] = list(given) if isinstance(given, Iterable) else [given]
        for frequency_hz in each_hz:
            check_range(name, frequency_hz, 1e4, FREQUENCY_RANGE_HZ[1], "Hz")
        return _for_each_table(name, each_hz, tables)


def _is_pair(given: object) -> bool:
    values = list(given) if isinstance(given, Iterable) else []
    return len(values) == 2 and all(isinstance(value, Real) for value in values)


def _for_each_table(name: str, given: list[_Setting], tables: int) -> list[_Setting]:
    """Return a setting that was given once, or once for each table, as one entry for each."""
    if len(given) not in (1, tables):
        fix = f"Give it once, or once for each table, of which there are {tables}."
        raise InputError(f"{name} is given {len(given)} times", fix)
    return given * (tables // len(given))


@dataclass(frozen=True)
class PathLossSurveyConfig(Config):
    """The settings of `survey_pathloss`."""

    frequencies_hz: Sequence[float] | None = None
    """Only a simulation has a default, `SIMULATED_FREQUENCIES_HZ`."""
    links: int | None = None
    """The number of receiver positions. `DEFAULT_LINKS`, unless `distances_m` is given."""
    distances_m: Sequence[float] | None = None
    tx_power_dbm: float | None = bounded(None, *_TX_POWER_RANGE_DBM, "dBm")
    """`DEFAULT_TX_POWER_DBM`, unless `tx_gain_db` is given."""
    tx_gain_db: float | None = None
    """For a transmitter with no profile. The bounds are the radio's own."""
    antenna_gain_db: AntennaGain | None = None
    precision: float = PathLossConfig.precision

    def __post_init__(self) -> None:
        super().__post_init__()
        links, distances = parameter("links"), parameter("distances_m")
        if self.distances_m is not None:
            if self.links is not None:
                cause = f"{links} and {distances} are both given"
                raise InputError(cause, "Keep one: each distance is a link.")
            if not len(self.distances_m):
                raise InputError(f"{distances} is empty", "Give one distance for each link.")
            for distance_m in self.distances_m:
                check_range(distances, distance_m, *LINK_RANGE_M, "m")
        check_count(links, self.links, 1, MAX_SURVEY_READINGS)
        if self.tx_power_dbm is not None and self.tx_gain_db is not None:
            cause = f"{parameter('tx_power_dbm')} and {parameter('tx_gain_db')} are both given"
            raise InputError(cause, "Keep one.")
        # A bad setting of the fit must be refused before the readings are taken.
        self.fit_config()

    def fit_config(self) -> PathLossConfig:
        """Return the settings of the fit that ends the survey."""
        return PathLossConfig(antenna_gain_db=self.antenna_gain_db, precision=self.precision)

    def planned_distances_m(self) -> Sequence[float | None]:
        """Return the distance of each link, or None where the operator chooses it."""
        return [None] * (self.links or DEFAULT_LINKS) if self.distances_m is None else self.distances_m

    def planned_frequencies_hz(self, *, simulated: bool) -> list[float]:
        """Return the distinct frequencies to measure, rising."""
        given_hz, name = self.frequencies_hz, parameter("frequencies_hz")
        if given_hz is None and simulated:
            given_hz = SIMULATED_FREQUENCIES_HZ
        if given_hz is None or not len(given_hz):
            raise InputError("no frequencies are given", f"List those where you may transmit, with {name}.")
        if len(given_hz) * len(self.planned_distances_m()) > MAX_SURVEY_READINGS:
            cause = f"the survey is over the limit of {MAX_SURVEY_READINGS:,} readings"
            raise InputError(cause, f"Use fewer {name} or {parameter('links')}.")
        return sorted(set(given_hz))


def parse_antenna_gain(text: str) -> AntennaGain:
    """Read a gain that is written as `4dB`, or by frequency as `433M:1dB,600M:4.5dB`."""
    name = parameter("antenna_gain_db")
    try:
        if ":" not in text:
            return parse_ratio_db(text)
        pairs = [item.partition(":") for item in text.split(",")]
        gains_db = {parse_frequency_hz(frequency): parse_ratio_db(gain) for frequency, _, gain in pairs}
    except InputError as error:
        raise InputError(f"{name}: {error.cause}", "Write it like 4dB or 433M:1dB,600M:4dB.") from None
    if len(gains_db) < len(pairs):
        raise InputError(f"{name} names a frequency twice", "Keep one.")
    return gains_db
