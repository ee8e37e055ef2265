"""Locking a database's file, and replacing it so that a crash leaves the old one or the new."""

import fcntl
import os
import stat
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

Inode = tuple[int, int]


def logs_of(path: Path) -> list[Path]:
    """SQLite finds these by name alone, and would replay them into any file of that name."""
    return [path.with_name(path.name + suffix) for suffix in ("-wal", "-shm", "-journal")]


def inode_of(file: Path | int) -> Inode | None:
    try:
        found = os.fstat(file) if isinstance(file, int) else file.stat()
    except OSError:
        return None
    return found.st_dev, found.st_ino


def lock(path: Path, flags: int = os.O_CREAT) -> int:
    """Locks the file itself, so that no other name for it gets past. The lock dies with us.

    Raises `BlockingIOError` if someone else has it.
    """
    while True:
        descriptor = os.open(path, os.O_RDWR | flags, 0o644)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            os.close(descriptor)
            raise
        if inode_of(descriptor) == inode_of(path):
            return descriptor
        os.close(descriptor)  # it was replaced just now


def install(
    image: bytes,
    path: Path,
    like: os.stat_result | None = None,
    make_way: Callable[[], None] = lambda: None,
) -> int:
    """Puts `image` at `path`, with the owner and mode of `like`. Returns the new file, locked.

    `make_way` runs once the image is safely on the disk.
    """
    # A fixed name, so that the next attempt clears up after one that was killed.
    partial = path.with_name(f".{path.name}.partial")
    descriptor = lock(partial, os.O_CREAT | os.O_NOFOLLOW)
    try:
        os.ftruncate(descriptor, 0)
        if like:
            os.fchmod(descriptor, stat.S_IMODE(like.st_mode))
            with suppress(PermissionError):
                os.fchown(descriptor, like.st_uid, like.st_gid)
        with open(descriptor, "wb", closefd=False) as file:
            file.write(image)
        os.fsync(descriptor)
        make_way()
        for log in logs_of(path):
            log.unlink(missing_ok=True)
        sync_folder(path.parent)  # or a power cut might keep the new file, and the old log too
        partial.replace(path)
        sync_folder(path.parent)
    except BaseException:
        if inode_of(partial) == inode_of(descriptor):
            partial.unlink()
        os.close(descriptor)
        raise
    return descriptor


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
