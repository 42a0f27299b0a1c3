CREATE TABLE IF NOT EXISTS facts (
    name TEXT PRIMARY KEY,
    value TEXT NOT NULL
);

-- Spectrum that an agent may be using. A row is written before its grant is sent.
CREATE TABLE IF NOT EXISTS holds (
    ap TEXT NOT NULL,
    session TEXT NOT NULL,
    low_mhz REAL NOT NULL,
    high_mhz REAL NOT NULL,
    power_dbm REAL NOT NULL,
    lease_s REAL NOT NULL,
    PRIMARY KEY (ap, session, low_mhz, high_mhz, power_dbm)
);

CREATE TABLE IF NOT EXISTS audit (
    id INTEGER PRIMARY KEY,
    time_utc TEXT NOT NULL,
    kind TEXT NOT NULL,
    ap TEXT,
    low_mhz REAL,
    high_mhz REAL,
    power_dbm REAL,
    reason TEXT NOT NULL
);
