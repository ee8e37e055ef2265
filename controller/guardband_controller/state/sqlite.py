"""The state file: SQLite, held by one controller, and synced before a change is made known."""

import fcntl
import json
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from guardband_controller.effects import (
    REMEMBERED_ORDERS,
    LinkRecord,
    Note,
    OrderRecord,
    State,
    Terms,
)
from guardband_protocol.errors import BadInput, GuardbandError
from guardband_protocol.masks import channels_of, mask_of
from guardband_protocol.operator_messages import Decision
from guardband_protocol.plan import BandPlan

SCHEMA_VERSION = 1
HISTORY_LENGTH = 10_000

_APPLICATION_ID = int.from_bytes(b"gdbd")
_SCHEMA = f"""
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
PRAGMA application_id = {_APPLICATION_ID};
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


class StoreError(GuardbandError):
    """The state file cannot be written. Nothing that was not committed has been made known."""


class Store:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._unsaved: list[tuple[float, str, str, str]] = []
        self._grown = False
        self._lock = _lock(path)
        self._db = sqlite3.connect(path, isolation_level=None)
        try:
            self._check_and_create()
        except BaseException:
            self.close()
            raise

    def load(self) -> State:
        state = State()
        with self._reading():
            for plan, lease_s, blocked in self._db.execute(
                "SELECT plan, lease_s, blocked FROM terms"
            ):
                state.terms = Terms(BandPlan.model_validate_json(plan), lease_s, _mask(blocked))
            state.instances.update(self._db.execute("SELECT name, instance FROM nodes"))
            for row in self._db.execute("SELECT * FROM links ORDER BY rowid"):
                if not {row[1], row[2]} <= state.instances.keys():
                    raise ValueError(f"link {row[0]} has lost a node")
                state.links[row[0]] = LinkRecord(*row[:7], channels=_mask(row[7]))  # type: ignore[misc]
            for _, order_id, links, optimal in self._db.execute("SELECT * FROM orders ORDER BY 1"):
                state.orders[order_id] = OrderRecord(tuple(json.loads(links)), bool(optimal))
        return state

    def commit(self, change: State, notes: list[Note]) -> None:
        """Notes alone are not worth a wait for the disk; they go with the next change or flush."""
        self._unsaved += [(time.time(), note.kind, note.subject, note.reason) for note in notes]
        if change:
            self._write(change)

    def flush(self) -> None:
        """Saves the notes that wait, and drops the oldest rows, so that no grant has to."""
        if self._unsaved:
            self._write(State())
        if self._grown:
            with self._writing(), self._db:
                self._db.execute("BEGIN")
                for table, kept in (("orders", REMEMBERED_ORDERS), ("history", HISTORY_LENGTH)):
                    newest = f"(SELECT max(number) FROM {table})"
                    self._db.execute(f"DELETE FROM {table} WHERE number <= {newest} - {kept}")
            self._grown = False

    def history(self, after: int | None, limit: int) -> list[Decision]:
        self.flush()
        order = "DESC" if after is None else "ASC"
        query = f"SELECT * FROM history WHERE number > ? ORDER BY number {order} LIMIT ?"
        with self._reading():
            rows = sorted(self._db.execute(query, (after or 0, limit)))
        return [Decision(**dict(zip(Decision.model_fields, row, strict=True))) for row in rows]

    def close(self) -> None:
        self._db.close()
        os.close(self._lock)

    def _check_and_create(self) -> None:
        with self._reading():
            application, version, tables = self._db.execute(
                "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
                "FROM pragma_application_id, pragma_user_version"
            ).fetchone()
            if tables and application != _APPLICATION_ID:
                raise BadInput(f"{self._path} is another program's database; name another file.")
            if version > SCHEMA_VERSION:
                raise BadInput(
                    f"{self._path} was written by a newer guardband (schema {version}; this one "
                    f"reads up to {SCHEMA_VERSION}) and was left as it is; upgrade guardband."
                )
            if (verdict := self._db.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
                raise ValueError(verdict)
        with self._writing():
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.execute("PRAGMA synchronous = FULL")
            # A short log is overwritten in place, which syncs much faster than a growing one.
            self._db.execute("PRAGMA wal_autocheckpoint = 256")
            if not tables:
                self._db.executescript(_SCHEMA)

    def _write(self, change: State) -> None:
        run = self._db.execute
        with self._writing(), self._db:
            run("BEGIN")
            if terms := change.terms:
                row = (terms.plan.model_dump_json(), terms.lease_s, _text(terms.blocked))
                run("REPLACE INTO terms VALUES (1, ?, ?, ?)", row)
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
            self._db.executemany("INSERT INTO history VALUES (NULL, ?, ?, ?, ?)", self._unsaved)
        self._unsaved.clear()
        self._grown = True

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except BadInput:
            raise
        except sqlite3.OperationalError as error:
            raise StoreError(
                f"Cannot use the state file {self._path} ({error}); check its disk and its folder."
            ) from None
        except (sqlite3.DatabaseError, ValueError, TypeError) as error:
            raise BadInput(
                f"{self._path} is damaged or is no state file ({str(error).splitlines()[0]}), and "
                "was left as it is; restore a backup, or move it aside to start without links."
            ) from None

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise StoreError(
                f"Cannot write the state file {self._path} ({error}), so the controller stops "
                "and grants nothing more; make room on its disk and start it again."
            ) from None


def _lock(path: Path) -> int:
    """Locks the file itself, so that no other name for it gets past. The lock dies with us."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o644)
    except OSError as error:
        raise BadInput(f"Cannot open the state file {path}: {error.strerror}.") from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise GuardbandError(
            f"Another controller is using {path}; stop it, or give this one its own --state."
        ) from None
    return descriptor


def _text(mask: int) -> str:
    return json.dumps(channels_of(mask))


def _mask(text: str) -> int:
    return mask_of(json.loads(text))
