PRAGMA application_id = 2004054627;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE audit (
    id INTEGER PRIMARY KEY,
    time_utc TEXT NOT NULL,
    kind TEXT NOT NULL,
    ap TEXT,
    low_mhz REAL,
    high_mhz REAL,
    power_dbm REAL,
    reason TEXT NOT NULL
);
INSERT INTO "audit" VALUES(1,'2026-12-20T02:38:41.078+00:00','start',NULL,NULL,NULL,NULL,'the controller started, with 0 APs holding grants');
INSERT INTO "audit" VALUES(2,'2026-12-20T02:38:41.166+00:00','online','workshop',NULL,NULL,NULL,'its agent reports');
INSERT INTO "audit" VALUES(3,'2026-12-20T02:38:41.242+00:00','online','stalls',NULL,NULL,NULL,'its agent reports');
INSERT INTO "audit" VALUES(4,'2026-12-20T02:38:41.245+00:00','online','lobby',NULL,NULL,NULL,'its agent reports');
INSERT INTO "audit" VALUES(5,'2026-12-20T02:38:42.241+00:00','incumbent','lobby',NULL,NULL,NULL,'atsc at 527 MHz closed channel 23');
INSERT INTO "audit" VALUES(6,'2026-12-20T02:38:49.301+00:00','plan',NULL,NULL,NULL,NULL,'a new allocation, because lobby passed the availability check');
INSERT INTO "audit" VALUES(7,'2026-12-20T02:38:49.302+00:00','grant','lobby',512.0,524.0,16.0,'lobby passed the availability check');
INSERT INTO "audit" VALUES(8,'2026-12-20T02:38:49.302+00:00','grant','stalls',536.0,548.0,16.0,'lobby passed the availability check');
INSERT INTO "audit" VALUES(9,'2026-12-20T02:38:49.302+00:00','grant','workshop',512.0,524.0,16.0,'lobby passed the availability check');
INSERT INTO "audit" VALUES(10,'2026-12-20T02:39:24.119+00:00','retune','lobby',NULL,NULL,NULL,'an operator set it to 536-548 MHz');
INSERT INTO "audit" VALUES(11,'2026-12-20T02:39:24.376+00:00','plan',NULL,NULL,NULL,NULL,'a new allocation, because an operator retuned lobby');
INSERT INTO "audit" VALUES(12,'2026-12-20T02:39:24.379+00:00','release','lobby',512.0,524.0,16.0,'its agent confirmed that it stopped');
INSERT INTO "audit" VALUES(13,'2026-12-20T02:39:24.379+00:00','release','workshop',512.0,524.0,16.0,'its agent confirmed that it stopped');
INSERT INTO "audit" VALUES(14,'2026-12-20T02:39:24.379+00:00','release','stalls',536.0,548.0,16.0,'its agent confirmed that it stopped');
INSERT INTO "audit" VALUES(15,'2026-12-20T02:39:24.379+00:00','grant','lobby',536.0,548.0,16.0,'a manual grant');
INSERT INTO "audit" VALUES(16,'2026-12-20T02:39:24.379+00:00','grant','workshop',536.0,548.0,16.0,'an operator retuned lobby');
INSERT INTO "audit" VALUES(17,'2026-12-20T02:39:24.379+00:00','grant','stalls',512.0,524.0,16.0,'an operator retuned lobby');
CREATE TABLE facts (
    name TEXT PRIMARY KEY,
    value TEXT NOT NULL
);
INSERT INTO "facts" VALUES('epoch','1797734321');
INSERT INTO "facts" VALUES('incumbents','[["lobby", {"channel": 23, "kind": "atsc", "frequency_mhz": 527.0}], ["stalls", {"channel": 23, "kind": "atsc", "frequency_mhz": 527.0}], ["workshop", {"channel": 23, "kind": "atsc", "frequency_mhz": 527.0}]]');
INSERT INTO "facts" VALUES('blind','false');
INSERT INTO "facts" VALUES('pins','{"lobby": [{"low_mhz": 536.0, "high_mhz": 548.0}]}');
INSERT INTO "facts" VALUES('plan','["de04c7e9edac845e", "{\"problem\": {\"version\": 1, \"min_width_mhz\": 6.0, \"max_width_mhz\": 40.0, \"guard_mhz\": 20.0, \"step_mhz\": 6.0, \"aps\": [{\"id\": \"lobby\", \"demand_mbps\": 45.0, \"radios\": 2, \"ase\": [2.2533, 2.1773], \"max_width_mhz\": 12.0}, {\"id\": \"stalls\", \"demand_mbps\": 40.0, \"radios\": 2, \"ase\": [2.25, 2.25], \"max_width_mhz\": 12.0}, {\"id\": \"workshop\", \"demand_mbps\": 10.0, \"radios\": 2, \"ase\": [2.25, 2.25], \"max_width_mhz\": 12.0}], \"whitespaces\": [{\"low_mhz\": 512.0, \"high_mhz\": 524.0, \"conflicts\": [[\"lobby\", \"stalls\"], [\"stalls\", \"workshop\"]]}, {\"low_mhz\": 530.0, \"high_mhz\": 548.0, \"conflicts\": [[\"lobby\", \"stalls\"], [\"stalls\", \"workshop\"]]}]}, \"grants\": [{\"ap\": \"lobby\", \"low_mhz\": 536.0, \"high_mhz\": 548.0}, {\"ap\": \"stalls\", \"low_mhz\": 512.0, \"high_mhz\": 524.0}, {\"ap\": \"workshop\", \"low_mhz\": 536.0, \"high_mhz\": 548.0}], \"reason\": \"an operator retuned lobby\", \"manual\": [\"lobby\"], \"suspended\": {}}"]');
CREATE TABLE holds (
    ap TEXT NOT NULL,
    session TEXT NOT NULL,
    low_mhz REAL NOT NULL,
    high_mhz REAL NOT NULL,
    power_dbm REAL NOT NULL,
    lease_s REAL NOT NULL,
    PRIMARY KEY (ap, session, low_mhz, high_mhz, power_dbm)
);
INSERT INTO "holds" VALUES('lobby','1bbece1dea4432e6',536.0,548.0,16.0,4.0);
INSERT INTO "holds" VALUES('workshop','9c0f4b0e11ecb54a',536.0,548.0,16.0,4.0);
INSERT INTO "holds" VALUES('stalls','3e61851382276bc4',512.0,524.0,16.0,4.0);
COMMIT;
