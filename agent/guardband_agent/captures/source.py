"""The bytes of a capture: read once from start to end, unpacked on the way, with progress."""

import bz2
import gzip
import io
import lzma
import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from guardband_protocol.errors import BadInput
from guardband_protocol.textfile import reading, shown

BLOCK_BYTES = 1 << 20
PACKED_SUFFIXES = (".gz", ".bz2", ".xz")

Progress = Callable[[int, int], None]
"""Takes the bytes read so far and the size of the file, which is 0 for a pipe."""

_HEAD_BYTES = 1 << 16
_UNPACKERS: dict[bytes, Callable[[io.BufferedReader], io.BufferedIOBase]] = {
    b"\x1f\x8b\x08": lambda file: gzip.GzipFile(fileobj=file),
    b"BZh91AY": bz2.BZ2File,
    b"\xfd7zXZ\x00": lzma.LZMAFile,
}


@dataclass
class Observer:
    """Hears how the reading goes."""

    progress: Progress | None = None
    warnings: list[str] = field(default_factory=list)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)


class Source:
    """`head` shows the first bytes without using them up."""

    def __init__(
        self, path: Path, stream: io.BufferedIOBase, observer: Observer, on_read: Callable[[], None]
    ) -> None:
        self.path, self.stream, self.observer, self.on_read = path, stream, observer, on_read
        self._unread, self._ended = b"", False
        self.head = self._unread = self.read(_HEAD_BYTES)

    @property
    def name(self) -> str:
        """The file's name without the suffix of its packing."""
        return self.path.stem if self.path.suffix.lower() in PACKED_SUFFIXES else self.path.name

    def read(self, size: int) -> bytes:
        """`size` bytes, or fewer only at the end."""
        parts, self._unread = [self._unread[:size]], self._unread[size:]
        missing = size - len(parts[0])
        while missing and not self._ended:
            try:
                parts.append(self.stream.read1(missing))
                missing -= len(parts[-1])
                self._ended = not parts[-1]
            except EOFError:
                self.warn("the packed data ends early, so the rest is missing")
                self._ended = True
        self.on_read()
        return b"".join(parts)

    def warn(self, cause: str, line: int | None = None) -> None:
        self.observer.warn(self._sentence(cause, line))

    def error(self, cause: str, line: int | None = None) -> BadInput:
        return BadInput(self._sentence(cause, line))

    def _sentence(self, cause: str, line: int | None) -> str:
        return f"{shown(self.path)}{f', line {line}' if line else ''}: {cause}."


@contextmanager
def open_source(path: Path, observer: Observer) -> Iterator[Source]:
    with reading(path), path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size

        def report() -> None:
            if observer.progress:
                observer.progress(file.tell() if file.seekable() else 0, size)

        stream: io.BufferedIOBase = file
        for magic, unpack in _UNPACKERS.items():
            if file.peek(len(magic)).startswith(magic):
                stream = unpack(file)
        try:
            with stream:
                yield Source(path, stream, observer, report)
        except (zlib.error, lzma.LZMAError, gzip.BadGzipFile, EOFError) as error:
            raise BadInput(f"{shown(path)} is damaged ({error}); copy it again.") from None
