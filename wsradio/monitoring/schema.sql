-- A monitor's store, version 1. Times are milliseconds since 1970, in UTC.
CREATE TABLE sensors (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL UNIQUE,
    info TEXT NOT NULL -- JSON: the equipment and the settings
);
CREATE TABLE channels (
    channel INTEGER PRIMARY KEY,
    low_hz REAL NOT NULL,
    high_hz REAL NOT NULL
);
-- A sweep's verdicts stand for the time from from_ms to until_ms. Time that no sweep covers is unknown.
CREATE TABLE sweeps (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    sensor INTEGER NOT NULL REFERENCES sensors,
    time_ms INTEGER NOT NULL,
    from_ms INTEGER NOT NULL,
    until_ms INTEGER NOT NULL,
    unit TEXT NOT NULL,
    false_alarm REAL NOT NULL,
    protect_faint INTEGER NOT NULL,
    failure TEXT,
    changed INTEGER NOT NULL, -- whether a channel or the radio changed its state
    thinned INTEGER NOT NULL DEFAULT 0 -- how many times its neighbours were removed
);
CREATE INDEX sweeps_by_thinning ON sweeps (thinned);
CREATE TABLE verdicts (
    sweep INTEGER NOT NULL REFERENCES sweeps ON DELETE CASCADE,
    channel INTEGER NOT NULL,
    state TEXT NOT NULL,
    usable INTEGER NOT NULL,
    level REAL,
    reason TEXT NOT NULL,
    closed INTEGER NOT NULL,
    PRIMARY KEY (sweep, channel)
) WITHOUT ROWID;
CREATE TABLE signals (
    sweep INTEGER NOT NULL REFERENCES sweeps ON DELETE CASCADE,
    channel INTEGER NOT NULL,
    number INTEGER NOT NULL,
    kind TEXT NOT NULL,
    frequency_hz REAL NOT NULL,
    level REAL,
    faint INTEGER NOT NULL,
    PRIMARY KEY (sweep, channel, number)
) WITHOUT ROWID;
-- levels is a byte for each step, packed with zlib: level = base + byte / 2, and 0 was not measured.
CREATE TABLE spectra (
    sweep INTEGER PRIMARY KEY REFERENCES sweeps ON DELETE CASCADE,
    low_hz REAL NOT NULL,
    step_hz REAL NOT NULL,
    rbw_hz REAL NOT NULL,
    base REAL NOT NULL,
    levels BLOB NOT NULL
);
-- The totals, timeline and waterfall of all a sensor's sweeps up to last_sweep, including removed ones.
CREATE TABLE summaries (
    sensor INTEGER PRIMARY KEY REFERENCES sensors,
    last_sweep INTEGER NOT NULL,
    occupancy BLOB NOT NULL, -- JSON, packed with zlib
    column_ms INTEGER, -- the waterfall: as in spectra, with a row of levels for each column of the timeline
    points INTEGER,
    low_hz REAL,
    step_hz REAL,
    rbw_hz REAL,
    base REAL,
    levels BLOB
);
CREATE VIEW occupancy AS
SELECT strftime('%Y-%m-%dT%H:%M:%fZ', time_ms / 1000.0, 'unixepoch') AS time, name AS sensor,
    channel, state, usable, level, unit, reason
FROM verdicts JOIN sweeps ON sweeps.id = sweep JOIN sensors ON sensors.id = sweeps.sensor;
