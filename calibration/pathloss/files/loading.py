"""Reading one or several tables into one set of readings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from calibration.pathloss.files.columns import Roles, Series, find_roles, without_band_units
from calibration.pathloss.files.names import SIMULATED_TITLE
from calibration.pathloss.files.rows import SeriesReader
from calibration.pathloss.files.settings import Settings
from calibration.pathloss.readings import Readings, Remarks
from wscore.arrays import Floats
from wscore.errors import FileError, InputError
from wscore.files.tables import Table, read_table
from wscore.files.tables.units import plain_name
from wscore.files.text import FilePath

MAX_READINGS = 10_000_000


@dataclass(frozen=True, eq=False)
class Source:
    """One table, and what its columns were found to be."""

    table: Table
    roles: Roles
    settings: Settings

    def read(self, series: Series, remarks: Remarks) -> Readings:
        return SeriesReader(self.table, self.roles, series, self.settings, remarks).read()


def open_source(path: FilePath, settings: Settings, remarks: Remarks) -> Source:
    table = without_band_units(read_table(path, settings.table))
    remarks.warnings += table.notes
    return Source(table, find_roles(table, settings.columns, remarks), settings)


def read_sources(sources: Sequence[Source], remarks: Remarks) -> Readings:
    if sum(len(source.table) * len(source.roles.series) for source in sources) > MAX_READINGS:
        raise InputError(f"there are over {MAX_READINGS:,} readings, which is the limit", "Use a sample.")
    parts: list[tuple[FilePath, Readings]] = []
    for source in sources:
        table, roles, before = source.table, source.roles, len(remarks.left_out)
        if any(Path(path).samefile(table.path) for path, _ in parts):
            raise FileError(table.path, "the file is given twice", "Name it once, or its rows count double.")
        simulated = any(title.lower().startswith(SIMULATED_TITLE) for title in table.titles)
        own = [source.read(one, remarks) for one in roles.series]
        if not any(map(len, own)):
            worst = max(remarks.left_out[before:], key=lambda left: left.rows)
            fix = "Correct that, or choose other columns: see --help."
            raise FileError(
                table.path, f"no row can be used: {worst.reason}", fix, place=f"line {worst.first_line}"
            )
        parts += [(table.path, replace(readings, simulated=simulated)) for readings in own]
    return parts[0][1] if len(parts) == 1 else _joined(parts, remarks)


def _joined(parts: list[tuple[FilePath, Readings]], remarks: Remarks) -> Readings:
    every = [readings for _, readings in parts]
    for path, readings in parts:
        if not readings.absolute and any(other.absolute for other in every):
            cause = "its levels cannot be set beside the losses in the other files"
            raise FileError(
                path, cause, "Give its levels in dBm, and the power that was sent with --tx-power."
            )
        if readings.frequency_hz is None and any(other.frequency_hz is not None for other in every):
            raise FileError(
                path, "it has no frequencies, and other files do", "Give it one with --frequency."
            )
    if not every[0].absolute and len({str(path) for path, _ in parts}) > 1:
        remarks.warnings.append("All the files were assumed to share one transmit power and one receiver.")
    if _a_band_to_a_file([readings for readings in every if len(readings)]):
        remarks.warnings.append(
            "Each file has its own band and its own distances. Unless they cover the same ground, frequency "
            "is confounded with place."
        )
    frequencies_hz = [readings.frequency_hz for readings in every if readings.frequency_hz is not None]
    levels_db = [readings.level_db for readings in every if readings.level_db is not None]
    # Each reading of a file that names no links is a link of its own.
    unnamed = [-(at << 32) - np.arange(len(readings)) for at, readings in enumerate(every)]
    labels = [own if r.labels is None else r.labels for own, r in zip(unnamed, every, strict=True)]
    return Readings(
        np.concatenate([readings.loss_db for readings in every]),
        np.concatenate([readings.censored for readings in every]),
        np.concatenate([readings.distance_m for readings in every]),
        np.concatenate(frequencies_hz) if frequencies_hz else None,
        _joined_walls(parts, remarks),
        np.concatenate(labels) if any(readings.labels is not None for readings in every) else None,
        np.concatenate(levels_db) if len(levels_db) == len(every) else None,
        every[0].absolute,
        all(readings.antennas_corrected for readings in every),
        any(readings.simulated for readings in every),
        all(readings.levels_in_dbm for readings in every),
    )


def _a_band_to_a_file(every: list[Readings]) -> bool:
    if any(one.frequency_hz is None or one.labels is not None or np.ptp(one.frequency_hz) for one in every):
        return False
    bands = {float(one.frequency_hz[0]) for one in every if one.frequency_hz is not None}
    return len(bands) > 1 and bool(np.isin(every[0].distance_m, every[-1].distance_m).mean() < 0.8)


def _joined_walls(parts: list[tuple[FilePath, Readings]], remarks: Remarks) -> dict[str, Floats]:
    headers = {plain_name(header): header for _, readings in reversed(parts) for header in readings.walls}
    counts: dict[str, list[Floats]] = {header: [] for header in headers.values()}
    for path, readings in parts:
        own = {headers[plain_name(header)]: values for header, values in readings.walls.items()}
        if lacking := [f"'{header}'" for header in counts if header not in own]:
            remarks.warnings.append(f"{path}: there is no column {', '.join(lacking)}, so 0 was assumed.")
        for header, pieces in counts.items():
            pieces.append(own.get(header, np.zeros(len(readings))))
    return {header: np.concatenate(pieces) for header, pieces in counts.items()}
