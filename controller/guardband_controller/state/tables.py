"""Schema 1: the tables of a state file or a backup, and how `State` goes in and out of them."""

import json
import sqlite3
from pathlib import Path

from guardband_controller.effects import LinkRecord, OrderRecord, State, Terms
from guardband_protocol.errors import BadInput
from guardband_protocol.masks import channels_of, mask_of
from guardband_protocol.plan import BandPlan

SCHEMA_VERSION = 1
APPLICATION_ID = int.from_bytes(b"gdbd")
DAMAGE = (sqlite3.DatabaseError, ValueError, TypeError)
"""What reading a damaged file may raise."""

SCHEMA = f"""
BEGIN;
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
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""
_SAVE_LINK = """
INSERT INTO links VALUES
    (:name, :source, :destination, :demand, :mcs, :max_fragments, :algorithm, :channels)
ON CONFLICT (name) DO UPDATE SET
    source = :source, destination = :destination, demand = :demand, mcs = :mcs,
    max_fragments = :max_fragments, algorithm = :algorithm, channels = :channels
"""


def check(db: sqlite3.Connection, path: Path | str) -> bool:
    """Says whether it has any tables yet."""
    application, version, tables = db.execute(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if tables and application != APPLICATION_ID:
        raise BadInput(f"{path} is another program's database; name another file.")
    if version > SCHEMA_VERSION:
        raise BadInput(
            f"{path} was written by a newer guardband (schema {version}; this one "
            f"reads up to {SCHEMA_VERSION}) and was left as it is; upgrade guardband."
        )
    if (verdict := db.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
        raise ValueError(verdict)
    return bool(tables)


def read(db: sqlite3.Connection) -> State:
    state = State()
    copied = bool(db.execute("SELECT 1 FROM sqlite_master WHERE name = 'copied'").fetchall())
    for plan, lease_s, blocked in db.execute("SELECT plan, lease_s, blocked FROM terms"):
        state.terms = Terms(BandPlan.model_validate_json(plan), lease_s, _mask(blocked), copied)
    state.instances.update(db.execute("SELECT name, instance FROM nodes"))
    for row in db.execute("SELECT * FROM links ORDER BY rowid"):
        if not {row[1], row[2]} <= state.instances.keys():
            raise ValueError(f"link {row[0]} has lost a node")
        state.links[row[0]] = LinkRecord(*row[:7], channels=_mask(row[7]))  # type: ignore[misc]
    for _, order_id, links, optimal in db.execute("SELECT * FROM orders ORDER BY 1"):
        state.orders[order_id] = OrderRecord(tuple(json.loads(links)), bool(optimal))
    return state


def write(db: sqlite3.Connection, change: State) -> None:
    run = db.execute
    if terms := change.terms:
        row = (terms.plan.model_dump_json(), terms.lease_s, _text(terms.blocked))
        run("REPLACE INTO terms VALUES (1, ?, ?, ?)", row)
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
            run(_SAVE_LINK, {**vars(link), "channels": _text(link.channels)})
        else:
            run("DELETE FROM links WHERE name = ?", (name,))
    for order_id, order in change.orders.items():
        values = (order_id, json.dumps(order.links), order.optimal)
        run("INSERT INTO orders VALUES (NULL, ?, ?, ?)", values)


def mark_as_copy(db: sqlite3.Connection) -> None:
    """The mark is a table, which earlier releases pass over."""
    db.execute("CREATE TABLE IF NOT EXISTS copied (digest BLOB)")


def _text(mask: int) -> str:
    return json.dumps(channels_of(mask))


def _mask(text: str) -> int:
    return mask_of(json.loads(text))
