"""What a controller asks of wherever its state is kept.

Every store holds the same tables, so they differ only in how a change is made to last.
"""

import sqlite3
import time
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext

from guardband_controller.effects import Note
from guardband_controller.records import REMEMBERED_ORDERS, State
from guardband_controller.state import history, tables
from guardband_controller.state.history import Entry
from guardband_protocol.errors import GuardbandError
from guardband_protocol.operator_messages import Decision


class StoreError(GuardbandError):
    """The state cannot be written. Nothing that was not committed has been made known."""


class Deposed(StoreError):
    """Another controller may lead by now. The change may have been committed, or not."""


class Store(ABC):
    _db: sqlite3.Connection

    def __init__(self) -> None:
        self._unsaved: list[Entry] = []
        self._grown = False
        self._pruned_to = 0

    def load(self) -> State:
        with self._reading():
            return tables.read(self._db)

    def commit(self, change: State, notes: list[Note]) -> None:
        """Notes alone are not worth a wait for the disk; they go with the next change or flush."""
        self._unsaved += [
            (time.time(), note.kind, note.subject, note.reason, note.by) for note in notes
        ]
        if change:
            self._save(change)

    def flush(self) -> None:
        """Saves the notes that wait, and drops the oldest rows, so that no grant has to."""
        if self._unsaved:
            self._save(State())
        if self._grown:
            with self._transaction():
                oldest = f"(SELECT max(number) FROM orders) - {REMEMBERED_ORDERS}"
                for table in ("digests", "orders"):
                    self._db.execute(f"DELETE FROM {table} WHERE number <= {oldest}")
                self._pruned_to = history.prune(self._db, self._pruned_to)
            self._grown = False

    def history(self, after: int | None, limit: int) -> list[Decision]:
        self.flush()
        with self._reading():
            return history.page(self._db, after, limit)

    def image(self) -> bytes:
        """The whole database, as one file would hold it."""
        self.flush()
        with self._reading():
            return self._db.serialize()

    def close(self) -> None:
        self._db.close()

    def _save(self, change: State) -> None:
        entries, self._unsaved = self._unsaved, []
        self._write(change, entries)
        self._grown = True

    def _write(self, change: State, entries: list[Entry]) -> None:
        with self._transaction():
            tables.write(self._db, change)
            history.append(self._db, entries)

    @abstractmethod
    def _transaction(self) -> AbstractContextManager[object]: ...

    def _reading(self) -> AbstractContextManager[object]:
        return nullcontext()
