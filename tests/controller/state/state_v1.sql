-- A state file as schema 1 stores it. Every later release must open this; never change it.
PRAGMA application_id = 1734632036;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE history (
    number INTEGER PRIMARY KEY,
    time REAL NOT NULL, kind TEXT NOT NULL, subject TEXT NOT NULL, reason TEXT NOT NULL
);
INSERT INTO "history" VALUES(1,1.79783256136547017096e+09,'granted','a-b','on request');
CREATE TABLE links (
    name TEXT NOT NULL UNIQUE, source TEXT NOT NULL, destination TEXT NOT NULL,
    demand INTEGER NOT NULL, mcs TEXT NOT NULL, max_fragments INTEGER, algorithm TEXT,
    channels TEXT NOT NULL
);
INSERT INTO "links" VALUES('a-b','a','b',3,'qpsk',2,'greedy','[0, 1, 4]');
CREATE TABLE nodes (name TEXT PRIMARY KEY, instance TEXT NOT NULL) WITHOUT ROWID;
INSERT INTO "nodes" VALUES('a','i1');
INSERT INTO "nodes" VALUES('b','i2');
CREATE TABLE orders (
    number INTEGER PRIMARY KEY, id TEXT NOT NULL, links TEXT NOT NULL, optimal INTEGER NOT NULL
);
INSERT INTO "orders" VALUES(1,'r1','["a-b"]',1);
CREATE TABLE terms (
    only INTEGER PRIMARY KEY CHECK (only = 1),
    plan TEXT NOT NULL, lease_s REAL NOT NULL, blocked TEXT NOT NULL
);
INSERT INTO "terms" VALUES(1,'{"channels":50,"subcarriers_per_channel":16,"fft_size":1024,"guard":1,"center_hz":915000000.0,"sample_rate_hz":2000000.0}',3.0,'[49]');
COMMIT;
