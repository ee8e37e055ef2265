"""A testbed's tables in etcd: an image of them, and then each change since.

etcd takes 128 keys and 1.5 MiB in a transaction, and one stop may change a thousand links. So
records are cut into parts, which count only once `HEAD` says so. `HEAD` moves with the last part.
"""

import secrets
import sqlite3
import zlib
from collections.abc import Mapping

import msgpack
from pydantic import BaseModel, TypeAdapter

from guardband_controller.records import State
from guardband_controller.state import history, tables
from guardband_controller.state.etcd.calls import ABSENT, Put, Span, Transaction, only, under
from guardband_controller.state.etcd.cluster import Cluster
from guardband_controller.state.store import Deposed
from guardband_protocol.errors import BadInput

HEAD, PARTS = "head", "parts"
PART_BYTES = 256 * 1024
PATIENCE_S = 4.0
"""Enough for etcd to elect a leader of its own."""

_READ_S = 3.0
_USER_VERSION = slice(60, 64)  # in the header of an SQLite file
_CHANGE = TypeAdapter(tuple[State, list[history.Entry]])
_DAMAGE = (*tables.DAMAGE, KeyError, zlib.error, msgpack.UnpackException)


class Damaged(BadInput):
    """What etcd holds under that name is no whole journal."""


class _Head(BaseModel):
    version: int
    """Of the tables, and so of the changes."""
    folder: str
    parts: int
    checksum: int
    stamp: str
    """By which a writer knows its own write, if the answer was lost."""


class Journal:
    def __init__(self, cluster: Cluster, fence: Mapping[str, bytes | int]) -> None:
        """Reads all that there is. It writes only while `fence` holds, and nobody else has."""
        self._cluster = cluster
        self._fence = fence
        self.revision()  # which finds a member that answers, before the wait gets long
        found = cluster.call(Transaction(reads=[only(HEAD), under(PARTS)]), _READ_S, _READ_S)
        self.found = found.values
        self._head = found.values.get(HEAD)
        self.changes = self.change_bytes = 0
        """Since the image."""

    @property
    def is_empty(self) -> bool:
        return self._head is None

    def revision(self) -> int:
        """The latest of that etcd as a whole."""
        return self._cluster.call(Transaction(reads=[only(HEAD)]), PATIENCE_S).revision

    def replay(self) -> sqlite3.Connection:
        """The tables as they were found, in memory. It may be called once."""
        db = sqlite3.connect(":memory:", isolation_level=None)
        try:
            if self._head is None:
                tables.migrate(db)
            else:
                self._replay_into(db, _Head.model_validate_json(self._head))
        except _DAMAGE as error:
            db.close()
            if isinstance(error, BadInput):
                raise
            raise Damaged(
                f"{self._cluster.place} is damaged ({str(error).splitlines()[0]}), and was left as "
                "it is; use 'guardband restore', or another name to start without links."
            ) from None
        self.found = {}
        return db

    def append(self, change: State, entries: list[history.Entry]) -> None:
        assert self._head is not None
        record = _CHANGE.dump_json((change, entries))
        head = _Head.model_validate_json(self._head)
        head.version = max(head.version, tables.version_for(change))
        self._write(head, record, deletes=())
        self.changes, self.change_bytes = self.changes + 1, self.change_bytes + len(record)

    def begin_anew(self, image: bytes) -> None:
        """Replaces all that came before, in one step."""
        version = int.from_bytes(image[_USER_VERSION])
        head = _Head(version=version, folder=secrets.token_hex(8), parts=0, checksum=0, stamp="")
        everything, ours = under(PARTS), under(f"{PARTS}/{head.folder}")
        others = Span(everything.start, ours.start), Span(ours.end, everything.end)
        self._write(head, zlib.compress(image, level=1), deletes=others)
        self.changes = self.change_bytes = 0

    def _replay_into(self, db: sqlite3.Connection, head: _Head) -> None:
        tables.check_version(head.version, str(self._cluster.place))
        keys = [_key_of(head, number) for number in range(min(head.parts, len(self.found)))]
        stream = b"".join(self.found.get(key, b"") for key in keys)
        if zlib.crc32(stream) != head.checksum:
            raise ValueError("a part is missing or has changed")
        records = msgpack.Unpacker(max_buffer_size=len(stream))
        records.feed(stream)
        db.deserialize(zlib.decompress(records.unpack()))
        tables.migrate(db)
        db.execute("BEGIN")
        for record in records:
            change, entries = _CHANGE.validate_json(record)
            tables.write(db, change)
            history.append(db, entries)
            self.changes, self.change_bytes = self.changes + 1, self.change_bytes + len(record)
        db.execute("COMMIT")

    def _write(self, head: _Head, record: bytes, deletes: tuple[Span, ...]) -> None:
        data: bytes = msgpack.packb(record)
        puts = [
            Put(_key_of(head, number), data[start : start + PART_BYTES])
            for number, start in enumerate(range(0, len(data), PART_BYTES), head.parts)
        ]
        moved = _Head(
            version=head.version,
            folder=head.folder,
            parts=head.parts + len(puts),
            checksum=zlib.crc32(data, head.checksum),
            stamp=secrets.token_hex(8),
        )
        new_head = moved.model_dump_json().encode()
        expects: dict[str, bytes | int] = {**self._fence, HEAD: self._head or ABSENT}
        steps = [Transaction(expects, [put]) for put in puts[:-1]]
        steps.append(Transaction(expects, [puts[-1], Put(HEAD, new_head)], deletes, [only(HEAD)]))
        for step in steps:
            answer = self._cluster.call(step, PATIENCE_S)
            if not answer.succeeded and answer.values.get(HEAD) != new_head:
                raise Deposed(f"Another controller, or a restore, has taken {self._cluster.place}.")
        self._head = new_head


def _key_of(head: _Head, number: int) -> str:
    return f"{PARTS}/{head.folder}/{number:08}"
