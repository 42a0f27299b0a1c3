PRAGMA user_version = 1;
CREATE TABLE bursts (radio TEXT NOT NULL, stop_unix_s REAL NOT NULL, airtime_s REAL NOT NULL);
CREATE INDEX bursts_by_time ON bursts (stop_unix_s);
INSERT INTO bursts VALUES ('soapy HackRF One S1', 1735689000.0, 200.0);
INSERT INTO bursts VALUES ('soapy HackRF One S1', 1735689500.0, 160.0);
INSERT INTO bursts VALUES ('soapy HackRF One S2', 1735689590.0, 300.0);
