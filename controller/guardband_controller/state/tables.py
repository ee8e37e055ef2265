"""The tables of a state file or a backup, and how `State` goes in and out of them."""

import json
import sqlite3
from dataclasses import fields
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from guardband_controller.records import Carrier, LinkRecord, OrderRecord, State, Terms
from guardband_protocol.bands import PLAN_BAND, BandGrid
from guardband_protocol.errors import BadInput
from guardband_protocol.masks import channels_of, mask_of
from guardband_protocol.plan import BandPlan
from guardband_protocol.sharing import Stopped
from guardband_protocol.spurs import Baseline

SCHEMA_VERSION = 4
_WITHOUT_BANDS = 3
"""State stays in this schema until it holds a band or a carrier, so that a standby of the release
before can take over for as long as it would understand all of it."""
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
# In tables of their own, which earlier releases ignore, so one can still take over as a standby.
_DIGESTS = "CREATE TABLE IF NOT EXISTS digests (number INTEGER PRIMARY KEY, digest TEXT)"
_BASELINES = "CREATE TABLE IF NOT EXISTS baselines (node TEXT PRIMARY KEY, baseline TEXT NOT NULL)"
_SCHEMA_4 = (
    "CREATE TABLE bands (name TEXT PRIMARY KEY, grid TEXT NOT NULL, blocked TEXT NOT NULL)",
    "CREATE TABLE places (name TEXT PRIMARY KEY, band TEXT NOT NULL, window_hz REAL, carrier TEXT)",
    "PRAGMA user_version = 4",
)
_PLACE = ("band", "window_hz", "carrier")
_CARRIER = TypeAdapter(Carrier)
_COLUMNS = [field.name for field in fields(LinkRecord) if field.name not in _PLACE]
_FLAGS = [field.name for field in fields(LinkRecord) if field.type is bool]
_SAVE_LINK = f"""
INSERT INTO links ({", ".join(_COLUMNS)}) VALUES ({", ".join(f":{name}" for name in _COLUMNS)})
ON CONFLICT (name) DO UPDATE SET {", ".join(f"{name} = :{name}" for name in _COLUMNS[1:])}
"""


def migrate(db: sqlite3.Connection) -> None:
    """From any earlier schema, or none, in one transaction: a crash leaves the file as it was."""
    if steps := "".join((_SCHEMA_1, _SCHEMA_2, _SCHEMA_3)[version_of(db) :]):
        db.executescript(
            f"BEGIN IMMEDIATE; {steps} PRAGMA user_version = {_WITHOUT_BANDS}; COMMIT;"
        )
    db.execute(_DIGESTS)


def version_of(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def version_for(change: State) -> int:
    """The earliest schema that can hold it."""
    has_bands = (change.terms and change.terms.bands) or any(map(_has_place, change.links.values()))
    return SCHEMA_VERSION if has_bands else _WITHOUT_BANDS


def lasting(db: sqlite3.Connection) -> tuple[str, ...]:
    """The tables whose rows a backup vouches for."""
    first = ("terms", "nodes", "links", "orders", "history")
    return (*first, "bands", "places") if version_of(db) > _WITHOUT_BANDS else first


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
    copied = _has_table(db, "copied")
    bands, places = _read_bands(db) if version_of(db) > _WITHOUT_BANDS else ((), {})
    for _, plan, lease_s, blocked, stopped, ignored in db.execute("SELECT * FROM terms"):
        state.terms = Terms(
            BandPlan.model_validate_json(plan),
            lease_s,
            _mask(blocked),
            copied,
            stopped and Stopped.model_validate_json(stopped),
            frozenset(json.loads(ignored)),
            bands,
        )
    state.instances.update(db.execute("SELECT name, instance FROM nodes"))
    for row in db.execute(f"SELECT {', '.join(_COLUMNS)} FROM links ORDER BY rowid"):
        link = dict(zip(_COLUMNS, row, strict=True))
        if not {link["source"], link["destination"]} - {""} <= state.instances.keys():
            raise ValueError(f"link {link['name']} has lost a node")
        link |= {key: _mask(link[key]) for key in ("channels", "claim")}
        link |= {key: bool(link[key]) for key in _FLAGS}
        state.links[link["name"]] = LinkRecord(**link, **places.get(link["name"], {}))
    digests = dict(db.execute("SELECT number, digest FROM digests"))
    for number, order_id, links, optimal in db.execute("SELECT * FROM orders ORDER BY 1"):
        record = OrderRecord(tuple(json.loads(links)), bool(optimal), digests.get(number))
        state.orders[order_id] = record
    for node, text in db.execute("SELECT * FROM baselines") if _has_table(db, "baselines") else ():
        if node in state.instances:  # an earlier release may have forgotten it meanwhile
            state.baselines[node] = Baseline.model_validate_json(text)
    return state


def write(db: sqlite3.Connection, change: State) -> None:
    run = db.execute
    if change.terms or change.links:
        _write_bands(db, change)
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
    for node, baseline in change.baselines.items():
        run(_BASELINES)
        run("DELETE FROM baselines WHERE node = ?", (node,))
        if baseline:
            run("INSERT INTO baselines VALUES (?, ?)", (node, baseline.model_dump_json()))


def mark_as_copy(db: sqlite3.Connection) -> None:
    """The mark is a table, which earlier releases ignore."""
    db.execute("CREATE TABLE IF NOT EXISTS copied (digest BLOB)")


def _has_table(db: sqlite3.Connection, name: str) -> bool:
    return bool(db.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (name,)).fetchall())


def _has_place(link: LinkRecord | None) -> bool:
    return bool(link and (link.band != PLAN_BAND or link.window_hz or link.carrier))


def _read_bands(
    db: sqlite3.Connection,
) -> tuple[tuple[tuple[BandGrid, int], ...], dict[str, dict[str, Any]]]:
    rows = db.execute("SELECT grid, blocked FROM bands ORDER BY rowid")
    bands = tuple((BandGrid.model_validate_json(grid), _mask(blocked)) for grid, blocked in rows)
    return bands, {
        name: {
            "band": band,
            "window_hz": hz,
            "carrier": carrier and _CARRIER.validate_json(carrier),
        }
        for name, band, hz, carrier in db.execute("SELECT * FROM places")
    }


def _write_bands(db: sqlite3.Connection, change: State) -> None:
    if version_of(db) == _WITHOUT_BANDS:
        if version_for(change) == _WITHOUT_BANDS:
            return
        for statement in _SCHEMA_4:
            db.execute(statement)
    if change.terms:
        db.execute("DELETE FROM bands")
        rows = ((g.name, g.model_dump_json(), _text(blocked)) for g, blocked in change.terms.bands)
        db.executemany("INSERT INTO bands VALUES (?, ?, ?)", rows)
    for name, link in change.links.items():
        if link and _has_place(link):
            carrier = link.carrier and _CARRIER.dump_json(link.carrier).decode()
            row = name, link.band, link.window_hz, carrier
            db.execute("REPLACE INTO places VALUES (?, ?, ?, ?)", row)
        else:
            db.execute("DELETE FROM places WHERE name = ?", (name,))


def _text(mask: int) -> str:
    return json.dumps(channels_of(mask))


def _mask(text: str) -> int:
    return mask_of(json.loads(text))
