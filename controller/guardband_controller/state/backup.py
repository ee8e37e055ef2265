"""Backups: one SQLite file without a log, checked whole in memory before anything is replaced."""

import hashlib
import itertools
import json
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from guardband_controller.records import State, Terms
from guardband_controller.state import files, history, tables
from guardband_controller.state.sqlite import hold, in_use
from guardband_protocol.errors import BadInput, GuardbandError
from guardband_protocol.summary import Summary

MAX_BACKUP_BYTES = 1 << 30

_SQLITE = b"SQLite format 3\0"
# Places in the file's header.
_PAGE_SIZE, _JOURNAL_MODE, _APPLICATION = slice(16, 18), slice(18, 20), slice(68, 72)
_NO_LOG = b"\1\1"
_DISK_FAULTS = (
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_READONLY,
)


def read_image(path: Path) -> bytes:
    """The database at `path`, with whatever its log holds. A controller may be using it."""
    with failing(f"read {path}", BadInput):
        if not path.is_file():
            raise BadInput(f"There is no file {path}.")
        if path.stat().st_size > MAX_BACKUP_BYTES or not _header(path).startswith(_SQLITE):
            raise _no_backup(path, "it is no state that guardband wrote")
        # SQLite would take the rest of the last page for zeros.
        page_bytes = max(512, int.from_bytes(_header(path)[_PAGE_SIZE]))
        if path.stat().st_size % page_bytes:
            raise _no_backup(path, "it is cut short")
    with _checking(path), closing(_connect(path)) as db:
        return db.serialize()


def save(image: bytes, origin: str, path: Path) -> Summary:
    """Writes a backup. It replaces an earlier one, and no other file."""
    with opened(image, origin) as (db, summary):
        db.execute("INSERT INTO copied VALUES (?)", (_digest(db),))
        image = db.serialize()
    file = Path(os.path.realpath(path))
    with failing(f"write {path}"), ExitStack() as held:
        if not file.parent.is_dir():
            raise BadInput(f"There is no folder {path.parent}; make it first.")
        if file.exists():
            if not file.is_file() or (file.stat().st_size and not _is_ours(file)):
                raise BadInput(f"{path} is no backup, and was left alone; name another file.")
            held.callback(os.close, files.lock(file, flags=0))
            if _has_log(file):
                raise BadInput(f"{path} is a state file, and was left alone; name another file.")
        os.close(files.install(image, file, like=file.stat() if file.exists() else None))
    return summary


def restore(backup: Path, state: Path) -> tuple[Summary, Path | None]:
    """Also returns where the state that it replaced is kept, if there was any."""
    file = Path(os.path.realpath(state))
    with (
        opened(read_image(backup), str(backup)) as (db, summary),
        failing(f"write {state}"),
        ExitStack() as held,
    ):
        if files.inode_of(backup) == files.inode_of(file):
            raise BadInput(f"{backup} is the state file itself; name a backup.")
        is_new = not file.exists()
        if not (is_new or file.is_file()):
            raise BadInput(f"{state} is not a file; name the controller's state file.")
        if not is_new and _header(file).startswith(_SQLITE) and not _is_ours(file):
            _refuse_other_database(state)
        held.callback(os.close, old := hold(state))
        if is_new and os.geteuid() == 0:  # or the controller's own user could not open it
            os.fchown(old, file.parent.stat().st_uid, file.parent.stat().st_gid)
        kept = free_name_beside(file) if os.fstat(old).st_size else None
        prepare_to_replace(db, _fold_log_into(state).terms if kept else None)
        os.close(files.install(db.serialize(), file, os.fstat(old), lambda: _keep(file, kept)))
    return summary, kept


def prepare_to_replace(db: sqlite3.Connection, terms: Terms | None) -> None:
    """Carries over into a backup what must outlast the state that it replaces."""
    tables.migrate(db)
    if terms:
        # Agents may still hold leases of that length.
        db.execute("UPDATE terms SET lease_s = max(lease_s, ?)", (terms.lease_s,))
        if terms.stopped:  # which only an admin's word ends
            db.execute("UPDATE terms SET stopped = ?", (terms.stopped.model_dump_json(),))
    history.append(db, [(time.time(), "restored", "controller", "from a backup", None)])


@contextmanager
def opened(image: bytes, origin: str) -> Iterator[tuple[sqlite3.Connection, Summary]]:
    """In memory, checked, and marked as a copy."""
    without_log = bytearray(image)
    without_log[_JOURNAL_MODE] = _NO_LOG
    with closing(sqlite3.connect(":memory:", isolation_level=None)) as db:
        with _checking(origin):
            db.deserialize(without_log)
            if not tables.check(db, origin):
                raise _no_backup(origin, "it is empty")
            tables.mark_as_copy(db)
            digests = db.execute("SELECT digest FROM copied").fetchall()
            db.execute("DELETE FROM copied")
            # A file with a log has been a controller's state since, and has changed for that.
            if digests and image[_JOURNAL_MODE] == _NO_LOG and digests != [(_digest(db),)]:
                raise _no_backup(origin, "it has changed since it was made")
            with _migrated_copy(db) as copy:
                state, decisions = tables.read(copy), history.page(copy, None, limit=-1)
        yield db, Summary(len(state.links), len(state.instances), len(decisions))


@contextmanager
def _migrated_copy(db: sqlite3.Connection) -> Iterator[sqlite3.Connection]:
    """The original keeps its schema, so that the release which wrote it can still open it."""
    with closing(sqlite3.connect(":memory:", isolation_level=None)) as copy:
        copy.deserialize(db.serialize())
        tables.migrate(copy)
        yield copy


def _digest(db: sqlite3.Connection) -> bytes:
    """SQLite checks the shape of a file, but not what its rows say."""
    rows = [
        db.execute(f"SELECT * FROM {name} ORDER BY 1").fetchall() for name in tables.lasting(db)
    ]
    return hashlib.sha256(json.dumps(rows, default=list).encode()).digest()


def _connect(path: Path) -> sqlite3.Connection:
    """Leaves the file as it is. Without a log beside it, it need not even be writable."""
    file = path.resolve()
    mode = "mode=ro" if files.logs_of(file)[0].exists() else "immutable=1"
    return sqlite3.connect(f"{file.as_uri()}?{mode}", uri=True)


def _refuse_other_database(state: Path) -> None:
    try:
        with closing(_connect(state)) as db:
            tables.check(db, state)
    except BadInput:
        raise
    except tables.DAMAGE:
        pass  # which is what backups are for


def _fold_log_into(state: Path) -> State:
    """Makes the file whole without its log, if it can be read at all. Returns what it holds."""
    try:
        with closing(sqlite3.connect(state, timeout=1, isolation_level=None)) as db:
            db.execute("PRAGMA synchronous = FULL")
            db.execute("PRAGMA journal_mode = DELETE")
            with _migrated_copy(db) as copy:
                return tables.read(copy)
    except tables.DAMAGE as error:
        if locked := in_use(state, error):
            raise locked from None
        if getattr(error, "sqlite_errorcode", 0) & 0xFF in _DISK_FAULTS:
            raise GuardbandError(f"Cannot write {state} ({error}); check its disk.") from None
        return State()


def _keep(file: Path, kept: Path | None) -> None:
    """With its log, if it was too damaged to take that in."""
    if kept:
        for old, new in ((file, kept), (files.logs_of(file)[0], files.logs_of(kept)[0])):
            if old.exists():
                os.close(files.install(old.read_bytes(), new, like=old.stat()))


def free_name_beside(file: Path) -> Path:
    names = (file.with_name(f"{file.name}.replaced-{number}") for number in itertools.count(1))
    return next(name for name in names if not name.exists())


def _header(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(100)


def _is_ours(path: Path) -> bool:
    return int.from_bytes(_header(path)[_APPLICATION]) == tables.APPLICATION_ID


def _has_log(file: Path) -> bool:
    return any(log.exists() and log.stat().st_size for log in files.logs_of(file)[::2])


def _no_backup(origin: Path | str, cause: str) -> BadInput:
    return BadInput(f"{origin} is damaged or is no backup ({cause}); nothing was changed.")


@contextmanager
def _checking(origin: Path | str) -> Iterator[None]:
    try:
        yield
    except BadInput:
        raise
    except tables.DAMAGE as error:
        raise in_use(origin, error) or _no_backup(origin, str(error).splitlines()[0]) from None


@contextmanager
def failing(what: str, kind: type[GuardbandError] = GuardbandError) -> Iterator[None]:
    try:
        yield
    except BlockingIOError:
        raise GuardbandError(f"Cannot {what}: a controller or a backup is using it.") from None
    except OSError as error:
        raise kind(f"Cannot {what}: {error.strerror}.") from None
