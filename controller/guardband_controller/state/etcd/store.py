"""The tables in memory, with each change in etcd before it is made known."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from guardband_controller.records import State
from guardband_controller.state.etcd.cluster import Cluster, EtcdError
from guardband_controller.state.etcd.election import fence
from guardband_controller.state.etcd.journal import Journal
from guardband_controller.state.history import Entry
from guardband_controller.state.store import Deposed, Store

# What a new leader has to replay, and so how long it takes.
MOST_CHANGES = 1000
MOST_CHANGE_BYTES = 4 * 1024 * 1024
COMPACTION_S = 60.0


class EtcdStore(Store):
    def __init__(self, cluster: Cluster, term: str) -> None:
        super().__init__()
        self._cluster = cluster
        with _deposing():
            self._journal = journal = Journal(cluster, fence(term))
            self._db = journal.replay()
            if journal.is_empty:
                journal.begin_anew(self._db.serialize())
            self._marked = time.monotonic(), journal.revision()
        self._grown = True  # rows that were dropped since the image have come back

    def flush(self) -> None:
        super().flush()
        journal = self._journal
        if journal.changes >= MOST_CHANGES or journal.change_bytes >= MOST_CHANGE_BYTES:
            with _deposing():
                journal.begin_anew(self._db.serialize())
        marked_at, revision = self._marked
        if self._cluster.place.config.compact and time.monotonic() >= marked_at + COMPACTION_S:
            # Pulses add revisions too. Those of the last minute stay, for others who use that etcd.
            with _deposing():
                self._marked = time.monotonic(), journal.revision()
            self._cluster.compact(revision)

    def _write(self, change: State, entries: list[Entry]) -> None:
        with _deposing():
            self._journal.append(change, entries)
        super()._write(change, entries)

    def _transaction(self) -> AbstractContextManager[object]:
        self._db.execute("BEGIN")
        return self._db


@contextmanager
def _deposing() -> Iterator[None]:
    """Nobody knows whether a write without an answer was made. Only a new term finds out."""
    try:
        yield
    except EtcdError as error:
        raise Deposed(str(error)) from None
