"""The state file: SQLite, held by one controller, and synced before a change is made known.

1. A transaction is open at all times, so other programs can read the file but never hold it up.
2. A commit counts only if the next start would find it, that is, while the files keep their names.
"""

import errno
import logging
import os
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path

from guardband_controller.state import files, tables
from guardband_controller.state.store import Store, StoreError
from guardband_protocol.errors import BadInput, GuardbandError

_BUSY_S = 0.5
_WRONG_NAME = (errno.EACCES, errno.EEXIST, errno.EISDIR, errno.ENAMETOOLONG, errno.ENOTDIR)

log = logging.getLogger(__name__)


class SqliteStore(Store):
    def __init__(
        self, path: Path, waiting: Callable[[], AbstractContextManager[object]] = nullcontext
    ) -> None:
        """Whatever may wait for the disk runs inside `waiting()`."""
        super().__init__()
        self._path = path
        self._file = Path(os.path.realpath(path))
        self._names = [self._file, *files.logs_of(self._file)[:2]]
        self._waiting = waiting
        self._lock = hold(path)
        try:
            self._open()
        except BaseException:
            os.close(self._lock)
            raise

    def flush(self) -> None:
        with self._writing():
            self._stay_in_place()
        super().flush()

    def close(self) -> None:
        with self._waiting():
            super().close()
        os.close(self._lock)

    def _open(self) -> None:
        with self._reading():
            self._db = db = sqlite3.connect(self._file, timeout=_BUSY_S, isolation_level=None)
        try:
            with self._reading():
                tables.check(db, self._path)
            with self._writing():
                db.execute("PRAGMA journal_mode = WAL")
                db.execute("PRAGMA synchronous = FULL")
                # A short log is overwritten in place, which syncs much faster than a growing one.
                db.execute("PRAGMA wal_autocheckpoint = 256")
                tables.migrate(db)
                db.execute("BEGIN IMMEDIATE")
                self._inodes = [files.inode_of(self._lock), *self._inodes_by_name()[1:]]
        except BaseException:
            db.close()
            raise

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._writing():
            if not self._db.in_transaction:
                self._db.execute("BEGIN IMMEDIATE")
            with self._db:
                yield
            try:
                self._db.execute("BEGIN IMMEDIATE")
            except sqlite3.OperationalError as error:
                log.warning("another program has got at %s: %s", self._path, error)
            self._stay_in_place()

    def _inodes_by_name(self) -> list[files.Inode | None]:
        return [files.inode_of(path) for path in self._names]

    def _stay_in_place(self) -> None:
        """Open files outlive their names, so all that was removed can be written anew."""
        found = self._inodes_by_name()
        if found == self._inodes:
            return
        before = os.fstat(self._lock)
        if found[0] is None:
            self._file.parent.mkdir(parents=True, exist_ok=True)
            claim = files.lock(self._file, os.O_CREAT | os.O_EXCL)
        elif found[0] == self._inodes[0]:
            claim = os.dup(self._lock)
        else:
            raise StoreError(
                f"Another file has taken the place of {self._path}, so the controller stops and "
                "grants nothing more; put a backup there only with 'guardband restore'."
            )
        try:
            image = self._db.serialize()
            self._db.close()
            old_lock, self._lock = self._lock, files.install(image, self._file, like=before)
            os.close(old_lock)
        finally:
            os.close(claim)
        self._open()
        reason = "the state file, or a part of it, was removed while in use; nothing was lost"
        self._unsaved.append((time.time(), "rewritten", "controller", reason, None))
        log.warning("wrote %s anew: %s", self._path, reason)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with self._waiting():
                yield
        except BadInput:
            raise
        except sqlite3.OperationalError as error:
            raise in_use(self._path, error) or StoreError(
                f"Cannot use the state file {self._path} ({error}); check its disk and its folder."
            ) from None
        except tables.DAMAGE as error:
            raise BadInput(
                f"{self._path} is damaged or is no state file ({str(error).splitlines()[0]}), and "
                "was left as it is; use 'guardband restore', or move it aside to start without "
                "links."
            ) from None

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with self._waiting():
                yield
        except (sqlite3.Error, OSError) as error:
            raise in_use(self._path, error) or StoreError(
                f"Cannot write the state file {self._path} ({error}), so the controller stops and "
                "grants nothing more; check its folder and the room on its disk, and start again."
            ) from None


def hold(path: Path) -> int:
    """The state file, locked, and made if there is none."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return files.lock(path)
    except BlockingIOError:
        raise GuardbandError(
            f"Another controller is using {path}; stop it, or give another --state."
        ) from None
    except OSError as error:
        kind = BadInput if error.errno in _WRONG_NAME else StoreError
        raise kind(f"Cannot open the state file {path}: {error.strerror}.") from None


def in_use(path: Path | str, error: Exception) -> StoreError | None:
    if getattr(error, "sqlite_errorcode", 0) & 0xFF != sqlite3.SQLITE_BUSY:
        return None
    return StoreError(f"Another program, such as sqlite3, has locked {path}; close it there.")
