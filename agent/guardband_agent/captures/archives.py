"""Files that belong together: side by side on disk, or in a tar or zip archive."""

import io
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import IO, NamedTuple, cast

from guardband_agent.captures.source import Source, find_packed, open_source
from guardband_protocol.errors import quoted

_ZIP_MAGIC = b"PK\x03\x04"


class Folder(NamedTuple):
    open: Callable[[Path], AbstractContextManager[Source]]
    size_bytes: Callable[[Path], int]


def is_archive(source: Source) -> bool:
    return source.head[257:262] == b"ustar" or source.head.startswith(_ZIP_MAGIC)


def on_disk(source: Source) -> Folder:
    """The folder that holds `source`. Any of its files may be compressed."""

    def open_file(path: Path) -> AbstractContextManager[Source]:
        return open_source(find_packed(path) or path, source.job)

    def size_bytes(path: Path) -> int:
        with open_file(path) as packed:
            return packed.stream.seek(0, io.SEEK_END)

    return Folder(open_file, size_bytes)


@contextmanager
def in_archive(source: Source) -> Iterator[tuple[Folder, list[Path]]]:
    """The archive as a folder, and the files in it."""
    try:
        with _members(source) as (sizes, extract):

            @contextmanager
            def open_member(path: Path) -> Iterator[Source]:
                if path not in sizes:
                    raise source.error(f"the archive lacks {quoted(path)}; pack it again")
                with extract(path) as member:
                    stream = cast(io.BufferedIOBase, member)
                    yield Source(source.path / path.name, stream, source.job, source.on_read)

            # macOS adds a hidden companion to each file that it packs.
            files = [path for path in sizes if not path.name.startswith("._")]
            yield Folder(open_member, sizes.__getitem__), files
    except (
        tarfile.TarError,
        zipfile.BadZipFile,
        NotImplementedError,
        RuntimeError,
        UnicodeDecodeError,
    ) as error:
        raise source.error(f"cannot unpack the archive ({quoted(error)}); pack it again") from None


@contextmanager
def _members(source: Source) -> Iterator[tuple[dict[Path, int], Callable[[Path], IO[bytes]]]]:
    """The size of each file in an archive, and a way to read it in place."""
    stream = cast(IO[bytes], source.stream)
    stream.seek(0)
    if source.head.startswith(_ZIP_MAGIC):
        with zipfile.ZipFile(stream) as zipped:
            entries = {Path(entry.filename): entry for entry in zipped.infolist()}
            yield {p: e.file_size for p, e in entries.items()}, lambda p: zipped.open(entries[p])
    else:
        with tarfile.open(fileobj=stream, mode="r:") as tar:
            files = {Path(member.name): member for member in tar if member.isfile()}
            sizes = {path: member.size for path, member in files.items()}
            yield sizes, lambda path: cast(IO[bytes], tar.extractfile(files[path]))
