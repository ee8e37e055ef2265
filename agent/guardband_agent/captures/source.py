"""The bytes of a capture: read once from start to end, decompressed on the way, with progress."""

import bz2
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from functools import cached_property
from pathlib import Path, PurePath

from guardband_agent.captures.job import Job
from guardband_protocol.errors import BadInput
from guardband_protocol.textfile import encoding_of, reading, shown

BLOCK_BYTES = 1 << 20
HEAD_BYTES = 1 << 16

_PACKED_SUFFIXES = (".gz", ".bz2", ".xz")
_UNPACKERS: dict[bytes, Callable[[io.BufferedReader], io.BufferedIOBase]] = {
    b"\x1f\x8b\x08": lambda file: gzip.GzipFile(fileobj=file),
    b"BZh91AY": bz2.BZ2File,
    b"\xfd7zXZ\x00": lzma.LZMAFile,
}
_LINES_TO_KNOW_BY = 400
_TERMINATOR = re.compile(r"(?<!\0)\0(?=[,\r\n])")


class Clue(IntEnum):
    """The evidence for a format, from the weakest to the strongest."""

    NONE = 0
    GUESS = 1
    NAME = 2
    SIDECAR = 3
    OPTION = 4
    CONTENT = 5


class Source:
    """`head` shows the first bytes without using them up."""

    def __init__(
        self, path: Path, stream: io.BufferedIOBase, job: Job, on_read: Callable[[], None]
    ) -> None:
        self.path, self.stream, self.job, self.on_read = path, stream, job, on_read
        self.position = 0
        self.tap: Callable[[bytes], None] = lambda _: None
        """Called with all bytes that are read from now on."""
        self._ahead, self._ended = io.BytesIO(), False
        self.head = self.peek(HEAD_BYTES)

    @property
    def name(self) -> str:
        """The file's name without the suffix of its compression."""
        return self.path.stem if self.path.suffix.lower() in _PACKED_SUFFIXES else self.path.name

    @property
    def suffix(self) -> str:
        return PurePath(self.name).suffix.lower()

    @cached_property
    def first_lines(self) -> list[str]:
        """The head as text, or nothing if it is not text."""
        text = without_terminators(self.head.decode(encoding_of(self.head), "replace")).rstrip("\0")
        start = text[:4096]
        odd = sum(not char.isprintable() or char == "\ufffd" for char in "".join(start.split()))
        return text.splitlines()[:_LINES_TO_KNOW_BY] if odd <= 0.1 * len(start) else []

    def beside(self, *suffixes: str) -> Path | None:
        """The first file that has this one's stem and one of the suffixes."""
        stem = PurePath(self.name).stem
        paths = (find_packed(self.path.parent / (stem + suffix)) for suffix in suffixes)
        return next(filter(None, paths), None)

    def read(self, size: int) -> bytes:
        """`size` bytes, or fewer only at the end."""
        data = self._take(size)
        self.position += len(data)
        self.tap(data)
        return data

    def peek(self, size: int) -> bytes:
        data = self._ahead.read(size)
        if len(data) == size:
            self._ahead.seek(-size, io.SEEK_CUR)
            return data
        self._ahead = io.BytesIO(data := data + self._take(size - len(data)))
        return data

    def skip(self, size: float) -> None:
        while skipped := self.read(int(min(size, BLOCK_BYTES))):
            size -= len(skipped)

    def warn(self, cause: str, line: int | None = None) -> None:
        self.job.warn(self._sentence(cause, line))

    def error(self, cause: str, line: int | None = None) -> BadInput:
        return BadInput(self._sentence(cause, line))

    def _take(self, size: int) -> bytes:
        parts = [self._ahead.read(size)]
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

    def _sentence(self, cause: str, line: int | None) -> str:
        return f"{shown(self.path)}{f', line {line}' if line else ''}: {cause}."


def without_terminators(text: str) -> str:
    """Keysight's N9340 ends each field with the zero of a C string. A run of zeros is damage."""
    return _TERMINATOR.sub("", text) if "\0" in text else text


def find_packed(path: Path) -> Path | None:
    """The file at `path`, or else a compressed copy of it."""
    spellings = (Path(f"{path}{suffix}") for suffix in ("", *_PACKED_SUFFIXES))
    return next(filter(os.path.isfile, spellings), None)  # Path.is_file can raise.


@contextmanager
def open_source(path: Path, job: Job) -> Iterator[Source]:
    with reading(path), path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size

        def report() -> None:
            if job.progress:
                job.progress(file.tell() if file.seekable() else 0, size)

        stream: io.BufferedIOBase = file
        for magic, unpack in _UNPACKERS.items():
            if file.peek(len(magic)).startswith(magic):
                stream = unpack(file)
        try:
            with stream:
                yield Source(path, stream, job, report)
        except (zlib.error, lzma.LZMAError, gzip.BadGzipFile, EOFError) as error:
            raise BadInput(f"{shown(path)} is damaged ({error}); copy it again.") from None
