"""The tables of a state file or a backup, and how `State` goes in and out of them."""

import json
import sqlite3
from dataclasses import fields
from pathlib import Path

from guardband_controller.records import LinkRecord, OrderRecord, State, Terms
from guardband_protocol.errors import BadInput
from guardband_protocol.masks import channels_of, mask_of
from guardband_protocol.plan import BandPlan
from guardband_protocol.sharing import Stopped

SCHEMA_VERSION = 3
APPLICATION_ID = int.from_bytes(b"gdbd")
DAMAGE = (sqlite3.DatabaseError, ValueError, TypeError)
"""What reading a damaged file may raise."""

_SCHEMA_1 = f"""
CREATE TABLE terms (
    only INTEGER PRIMARY KEY CHECK (only = 1),
    plan TEXT NOT NULL, lease_s REAL NOT NULL, blocked TEXT NOT NULL
);
CREATE TABLE nodes (name TEXT PRIMARY KEY, instance TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE links (
    name TEXT NOT NULL UNIQUE, source TEXT NOT NULL, destination TEXT NOT NULL,
    demand INTEGER NOT NULL, mcs TEXT NOT NULL, max_fragments INTEGER, algorithm TEXT,
    channels TEXT NOT NULL
);
CREATE TABLE orders (
    number INTEGER PRIMARY KEY, id TEXT NOT NULL, links TEXT NOT NULL, optimal INTEGER NOT NULL
);
CREATE TABLE history (
    number INTEGER PRIMARY KEY,
    time REAL NOT NULL, kind TEXT NOT NULL, subject TEXT NOT NULL, reason TEXT NOT NULL
);
PRAGMA application_id = {APPLICATION_ID};
"""
_SCHEMA_2 = """
ALTER TABLE terms ADD stopped TEXT;
ALTER TABLE terms ADD ignored TEXT NOT NULL DEFAULT '[]';
ALTER TABLE links ADD owner TEXT;
ALTER TABLE links ADD priority INTEGER NOT NULL DEFAULT 0;
ALTER TABLE links ADD starts_at REAL;
ALTER TABLE links ADD ends_at REAL;
ALTER TABLE links ADD booked INTEGER NOT NULL DEFAULT 0;
ALTER TABLE links ADD claim TEXT NOT NULL DEFAULT '[]';
ALTER TABLE links ADD keeps_claim INTEGER NOT NULL DEFAULT 0;
ALTER TABLE links ADD holder TEXT;
ALTER TABLE history ADD ordered_by TEXT;
"""
_SCHEMA_3 = """
ALTER TABLE links ADD fixed_power INTEGER NOT NULL DEFAULT 0;
ALTER TABLE links ADD held_bps REAL;
ALTER TABLE links ADD is_limited INTEGER NOT NULL DEFAULT 0;
"""
# In a table of its own, which earlier releases ignore, so one can still take over as a standby.
_DIGESTS = "CREATE TABLE IF NOT EXISTS digests (number INTEGER PRIMARY KEY, digest TEXT)"
_COLUMNS = [field.name for field in fields(LinkRecord)]
_FLAGS = [field.name for field in fields(LinkRecord) if field.type is bool]
_SAVE_LINK = f"""
INSERT INTO links ({", ".join(_COLUMNS)}) VALUES ({", ".join(f":{name}" for name in _COLUMNS)})
ON CONFLICT (name) DO UPDATE SET {", ".join(f"{name} = :{name}" for name in _COLUMNS[1:])}
"""


def migrate(db: sqlite3.Connection) -> None:
    """From any earlier schema, or none, in one transaction: a crash leaves the file as it was."""
    (version,) = db.execute("PRAGMA user_version").fetchone()
    if steps := "".join((_SCHEMA_1, _SCHEMA_2, _SCHEMA_3)[version:]):
        db.executescript(
            f"BEGIN IMMEDIATE; {steps} PRAGMA user_version = {SCHEMA_VERSION}; COMMIT;"
        )
    db.execute(_DIGESTS)


def check(db: sqlite3.Connection, path: Path | str) -> bool:
    """Says whether it has any tables yet."""
    application, version, tables = db.execute(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if tables and application != APPLICATION_ID:
        raise BadInput(f"{path} is another program's database; name another file.")
    check_version(version, path)
    if (verdict := db.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
        raise ValueError(verdict)
    return bool(tables)


def check_version(version: int, origin: Path | str) -> None:
    if version > SCHEMA_VERSION:
        raise BadInput(
            f"{origin} was written by a newer guardband (schema {version}; this one "
            f"reads up to {SCHEMA_VERSION}) and was left as it is; upgrade guardband."
        )


def read(db: sqlite3.Connection) -> State:
    state = State()
    copied = bool(db.execute("SELECT 1 FROM sqlite_master WHERE name = 'copied'").fetchall())
    for _, plan, lease_s, blocked, stopped, ignored in db.execute("SELECT * FROM terms"):
        state.terms = Terms(
            BandPlan.model_validate_json(plan),
            lease_s,
            _mask(blocked),
            copied,
            stopped and Stopped.model_validate_json(stopped),
            frozenset(json.loads(ignored)),
        )
    state.instances.update(db.execute("SELECT name, instance FROM nodes"))
    for row in db.execute(f"SELECT {', '.join(_COLUMNS)} FROM links ORDER BY rowid"):
        link = dict(zip(_COLUMNS, row, strict=True))
        if not {link["source"], link["destination"]} - {""} <= state.instances.keys():
            raise ValueError(f"link {link['name']} has lost a node")
        link |= {key: _mask(link[key]) for key in ("channels", "claim")}
        link |= {key: bool(link[key]) for key in _FLAGS}
        state.links[link["name"]] = LinkRecord(**link)
    digests = dict(db.execute("SELECT number, digest FROM digests"))
    for number, order_id, links, optimal in db.execute("SELECT * FROM orders ORDER BY 1"):
        record = OrderRecord(tuple(json.loads(links)), bool(optimal), digests.get(number))
        state.orders[order_id] = record
    return state


def write(db: sqlite3.Connection, change: State) -> None:
    run = db.execute
    if terms := change.terms:
        row = (terms.plan.model_dump_json(), terms.lease_s, _text(terms.blocked))
        stopped = terms.stopped and terms.stopped.model_dump_json()
        run(
            "REPLACE INTO terms VALUES (1, ?, ?, ?, ?, ?)",
            (*row, stopped, json.dumps(sorted(terms.ignored))),
        )
        if terms.copied:
            mark_as_copy(db)
        else:
            run("DROP TABLE IF EXISTS copied")
    for name, instance in change.instances.items():
        if instance:
            run("REPLACE INTO nodes VALUES (?, ?)", (name, instance))
        else:
            run("DELETE FROM nodes WHERE name = ?", (name,))
    for name, link in change.links.items():
        if link:
            run(
                _SAVE_LINK,
                {**vars(link), "channels": _text(link.channels), "claim": _text(link.claim)},
            )
        else:
            run("DELETE FROM links WHERE name = ?", (name,))
    for order_id, order in change.orders.items():
        values = (order_id, json.dumps(order.links), order.optimal)
        number = run("INSERT INTO orders VALUES (NULL, ?, ?, ?)", values).lastrowid
        run("REPLACE INTO digests VALUES (?, ?)", (number, order.digest))


def mark_as_copy(db: sqlite3.Connection) -> None:
    """The mark is a table, which earlier releases ignore."""
    db.execute("CREATE TABLE IF NOT EXISTS copied (digest BLOB)")


def _text(mask: int) -> str:
    return json.dumps(channels_of(mask))


def _mask(text: str) -> int:
    return mask_of(json.loads(text))
