"""Sweeps and summaries as the rows of a monitor's store, and back. schema.sql describes the tables."""

import sqlite3
import zlib
from dataclasses import replace
from typing import Any

from pydantic import TypeAdapter

from measure.findings import FoundSignal
from measure.occupancy.history import ChannelReading, OccupancyHistory, SweepRecord
from measure.occupancy.spectrum import PeakWaterfall, ThinnedSpectrum
from measure.plans import Channel
from wsradio.monitoring.sensor import SensorHistory, SensorInfo

_INFO, _OCCUPANCY = TypeAdapter(SensorInfo), TypeAdapter(OccupancyHistory)


def write_sensor(db: sqlite3.Connection, info: SensorInfo) -> int:
    """Add a sensor or update its description, and return its id."""
    query = "INSERT INTO sensors VALUES (NULL, ?, ?) ON CONFLICT (name) DO UPDATE SET info = excluded.info"
    db.execute(query, (info.name, _INFO.dump_json(info).decode()))
    return int(db.execute("SELECT id FROM sensors WHERE name = ?", (info.name,)).fetchone()[0])


def write_sweep(
    db: sqlite3.Connection,
    sensor_id: int,
    sweep: SweepRecord,
    spectrum: ThinnedSpectrum | None,
    changed: bool,
) -> None:
    """Add a sweep, with its verdicts, signals and spectrum."""
    times = sweep.time_ms, sweep.from_ms, sweep.until_ms
    row = sensor_id, *times, sweep.unit, sweep.false_alarm, bool(sweep.protect_faint), sweep.failure, changed
    sweep_id = db.execute("INSERT INTO sweeps VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, 0)", row).lastrowid
    db.executemany(
        "INSERT INTO verdicts VALUES (?, ?, ?, ?, ?, ?, ?)",
        [
            (sweep_id, r.channel.number, r.state, r.usable, r.level, r.reason, r.closed)
            for r in sweep.readings
        ],
    )
    db.executemany(
        "INSERT INTO signals VALUES (?, ?, ?, ?, ?, ?, ?)",
        [
            (sweep_id, reading.channel.number, number, s.kind, s.frequency_hz, s.level, bool(s.faint))
            for reading in sweep.readings
            for number, s in enumerate(reading.signals)
        ],
    )
    if spectrum is not None:
        db.execute("INSERT INTO spectra VALUES (?, ?, ?, ?, ?, ?)", (sweep_id, *_packed(spectrum)))


def write_channels(db: sqlite3.Connection, channels: set[Channel]) -> None:
    """Add the edges of any channels that are new."""
    rows = [(channel.number, channel.low_hz, channel.high_hz) for channel in channels]
    db.executemany("INSERT OR IGNORE INTO channels VALUES (?, ?, ?)", rows)


def summary_row(sensor: SensorHistory, waterfall_bytes: float) -> tuple[Any, ...]:
    """Return a sensor's history as it is now, with its waterfall made coarser until it fits that size."""
    occupancy, spectra = zlib.compress(_OCCUPANCY.dump_json(sensor.occupancy)), sensor.waterfall.spectra
    if spectra is None or not spectra.levels.size:
        return occupancy, *[None] * 7
    while len((packed := _packed(spectra))[-1]) > waterfall_bytes and spectra.levels.shape[1] > 1:
        spectra = spectra.on_span(spectra.low_hz, spectra.high_hz, 2 * spectra.step_hz)
    return occupancy, sensor.waterfall.column_ms, spectra.levels.shape[1], *packed


def write_summary(db: sqlite3.Connection, sensor_id: int, row: tuple[Any, ...]) -> None:
    """Save a summary, which must cover exactly the sweeps that were written so far."""
    (last_sweep,) = db.execute("SELECT coalesce(max(id), 0) FROM sweeps").fetchone()
    db.execute("REPLACE INTO summaries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", (sensor_id, last_sweep, *row))


def read_channels(db: sqlite3.Connection) -> dict[int, Channel]:
    """Return the channels that the store has sweeps of, by number."""
    return {row[0]: Channel(*row) for row in db.execute("SELECT channel, low_hz, high_hz FROM channels")}


def read_sensors(db: sqlite3.Connection) -> list[SensorHistory]:
    """Return each sensor: its summary, with the sweeps that came after it added."""
    channels, sensors = read_channels(db), []
    for sensor_id, info in db.execute("SELECT id, info FROM sensors ORDER BY id").fetchall():
        sensor, last_sweep = SensorHistory(_INFO.validate_json(info)), 0
        if row := db.execute("SELECT * FROM summaries WHERE sensor = ?", (sensor_id,)).fetchone():
            _, last_sweep, occupancy, column_ms, points, *packed = row
            sensor.occupancy = _OCCUPANCY.validate_json(zlib.decompress(occupancy))
            if points:
                flat = _unpacked(*packed)
                spectra = replace(flat, levels=flat.levels.reshape(-1, points))
                sensor.waterfall = PeakWaterfall(spectra, column_ms)
        query = "SELECT * FROM sweeps WHERE id > ? AND sensor = ? ORDER BY id"
        for row in db.execute(query, (last_sweep, sensor_id)).fetchall():
            sensor.add(*_read_sweep(db, row, channels))
        sensors.append(sensor)
    return sensors


def _read_sweep(
    db: sqlite3.Connection, row: tuple[Any, ...], channels: dict[int, Channel]
) -> tuple[SweepRecord, ThinnedSpectrum | None]:
    sweep_id, _, time_ms, from_ms, until_ms, unit, false_alarm, protect_faint, failure, *_ = row
    signals: dict[int, tuple[FoundSignal, ...]] = {}
    for _, number, _, kind, hz, level, faint in db.execute(
        "SELECT * FROM signals WHERE sweep = ?", (sweep_id,)
    ):
        signals[number] = (*signals.get(number, ()), FoundSignal(kind, hz, level, faint=bool(faint)))
    verdicts = db.execute("SELECT * FROM verdicts WHERE sweep = ?", (sweep_id,))
    readings = tuple(
        ChannelReading(
            channels[number], state, bool(usable), level, signals.get(number, ()), why, bool(closed)
        )
        for _, number, state, usable, level, why, closed in verdicts
    )
    sweep = SweepRecord(time_ms, from_ms, until_ms, unit, readings, false_alarm, bool(protect_faint), failure)
    spectrum = db.execute("SELECT * FROM spectra WHERE sweep = ?", (sweep_id,)).fetchone()
    return sweep, spectrum and _unpacked(*spectrum[1:])


def _packed(spectrum: ThinnedSpectrum) -> tuple[float, float, float, float, bytes]:
    base, codes = spectrum.encoded()
    return spectrum.low_hz, spectrum.step_hz, spectrum.rbw_hz, base, zlib.compress(codes, 1)


def _unpacked(low_hz: float, step_hz: float, rbw_hz: float, base: float, levels: bytes) -> ThinnedSpectrum:
    return ThinnedSpectrum.decoded(low_hz, step_hz, rbw_hz, base, zlib.decompress(levels))
