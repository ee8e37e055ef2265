"""SigMF: a metadata file beside its samples, or an archive of such pairs.

The sigmf library decodes the datatypes and pairs the file names. The samples stream
through `Source`, because the library maps or unpacks a whole recording into memory.
"""

import io
import json
import math
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import IO, NamedTuple, cast

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from sigmf.sigmffile import dtype_info, get_sigmf_filenames

from guardband_agent.captures.iq import IqOptions, Segment, read_segment
from guardband_agent.captures.rows import MAX_HZ, Rows
from guardband_agent.captures.source import BLOCK_BYTES, PACKED_SUFFIXES, Source, open_source
from guardband_protocol.errors import quoted
from guardband_protocol.settings import explain
from guardband_protocol.textfile import encoding_of

_MAX_METADATA_BYTES = 16 << 20
_DATATYPE = re.compile(r"[cr](?:(?:f64|f32|[iu]32|[iu]16)(?:_le|_be)?|[iu]8(?:_le|_be)?)")


class _Core(BaseModel):
    model_config = ConfigDict(alias_generator=lambda name: f"core:{name}", allow_inf_nan=False)


class _Global(_Core):
    datatype: str
    sample_rate: float | None = Field(default=None, ge=1, lt=MAX_HZ)
    num_channels: int = Field(default=1, ge=1, le=16)
    offset: int = Field(default=0, ge=0, lt=1 << 64)
    dataset: str | None = Field(default=None, pattern=r"^[^/\\\x00]+$")
    trailing_bytes: int = Field(default=0, ge=0, lt=1 << 64)
    metadata_only: bool = False


class _Capture(_Core):
    sample_start: int = Field(default=0, ge=0, lt=1 << 64)
    frequency: float | None = Field(default=None, gt=-MAX_HZ, lt=MAX_HZ)
    header_bytes: int = Field(default=0, ge=0, lt=1 << 64)


class _Metadata(BaseModel):
    recording: _Global = Field(alias="global")
    captures: list[_Capture] = []


class _Folder(NamedTuple):
    """Where the two files of a recording lie: on disk, or in an archive."""

    open: Callable[[Path], AbstractContextManager[Source]]
    size_bytes: Callable[[Path], int]


def read_sigmf_pair(source: Source, options: IqOptions) -> Iterator[Rows]:
    """`source` is either file of the pair, and either may be packed."""

    def open_file(path: Path) -> AbstractContextManager[Source]:
        spellings = (path.with_name(path.name + suffix) for suffix in ("", *PACKED_SUFFIXES))
        return open_source(next(filter(Path.exists, spellings), path), source.observer)

    def size_bytes(path: Path) -> int:
        with open_file(path) as packed:
            return packed.stream.seek(0, io.SEEK_END)

    path = source.path.with_name(source.name)
    if path.suffix == ".sigmf-data":
        path = get_sigmf_filenames(path)["meta_fn"]
    return _read_recording(_Folder(open_file, size_bytes), path, options)


def read_sigmf_archive(source: Source, options: IqOptions) -> Iterator[Rows]:
    try:
        with _members(source) as (sizes, extract):

            @contextmanager
            def open_member(path: Path) -> Iterator[Source]:
                if path not in sizes:
                    raise source.error(f"the archive lacks {quoted(path)}; pack it again")
                with extract(path) as member:
                    stream = cast(io.BufferedIOBase, member)
                    yield Source(source.path / path.name, stream, source.observer, source.on_read)

            # macOS adds a hidden companion to each file that it packs.
            recordings = [p for p in sizes if p.suffix == ".sigmf-meta" and p.name[:2] != "._"]
            if not recordings:
                raise source.error("the archive holds no SigMF recording; unpack the capture first")
            for path in recordings:
                yield from _read_recording(_Folder(open_member, sizes.__getitem__), path, options)
    except (tarfile.TarError, zipfile.BadZipFile, NotImplementedError, RuntimeError) as error:
        raise source.error(f"cannot unpack the archive ({error}); pack it again") from None


@contextmanager
def _members(source: Source) -> Iterator[tuple[dict[Path, int], Callable[[Path], IO[bytes]]]]:
    """The size of each file in an archive, and a way to read it in place."""
    stream = cast(IO[bytes], source.stream)
    stream.seek(0)
    if source.head.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(stream) as zipped:
            entries = {Path(entry.filename): entry for entry in zipped.infolist()}
            yield {p: e.file_size for p, e in entries.items()}, lambda p: zipped.open(entries[p])
    else:
        with tarfile.open(fileobj=stream, mode="r:") as tar:
            files = {Path(member.name): member for member in tar if member.isfile()}
            sizes = {path: member.size for path, member in files.items()}
            yield sizes, lambda path: cast(IO[bytes], tar.extractfile(files[path]))


def _read_recording(folder: _Folder, path: Path, options: IqOptions) -> Iterator[Rows]:
    with folder.open(path) as source:
        metadata = _parse_metadata(source)
        segments = list(_segments(source, metadata, options))
    recording = metadata.recording
    data = path.with_name(recording.dataset or get_sigmf_filenames(path)["data_fn"].name)
    with folder.open(data) as samples:
        left = math.inf
        if recording.trailing_bytes:
            left = folder.size_bytes(data) - recording.trailing_bytes
        for skip_bytes, segment in segments:
            left -= skip_bytes
            while skipped := samples.read(min(skip_bytes, BLOCK_BYTES)):
                skip_bytes -= len(skipped)
            size_bytes = max(0, min(segment.size_bytes, left))
            left -= size_bytes
            yield from read_segment(
                samples, replace(segment, size_bytes=size_bytes), options.channel_width_hz
            )


def _parse_metadata(source: Source) -> _Metadata:
    data = source.read(_MAX_METADATA_BYTES + 1)
    if len(data) > _MAX_METADATA_BYTES:
        raise source.error(f"the metadata is over {_MAX_METADATA_BYTES:,} bytes; drop annotations")
    try:
        metadata = _Metadata.model_validate(json.loads(data.decode(encoding_of(data), "replace")))
    except json.JSONDecodeError as error:
        raise source.error(f"this is not JSON ({error.msg}); mend it", error.lineno) from None
    except ValidationError as error:
        raise source.error(f"this is not SigMF metadata: {explain(error).rstrip('.')}") from None
    except (RecursionError, ValueError):
        raise source.error("a value is too long or too deeply nested; remove it") from None
    if metadata.recording.metadata_only:
        raise source.error("this is metadata only; name a recording that has samples")
    if not _DATATYPE.fullmatch(metadata.recording.datatype):
        datatype = quoted(metadata.recording.datatype)
        raise source.error(f"{datatype} is not a SigMF datatype; write it like cf32_le or cu8")
    return metadata


def _segments(
    source: Source, metadata: _Metadata, options: IqOptions
) -> Iterator[tuple[int, Segment]]:
    """Each stretch at one tuning, after the number of bytes to skip before it."""
    recording, datatype = metadata.recording, dtype_info(metadata.recording.datatype)
    rate_hz = options.sample_rate_hz or recording.sample_rate
    if rate_hz is None:
        raise source.error("the metadata has no core:sample_rate; give --sample-rate")
    captures = sorted(metadata.captures, key=lambda each: each.sample_start) or [_Capture()]
    # Captures that only mark the time are one segment.
    captures = captures[:1] + [
        capture
        for before, capture in pairwise(captures)
        if capture.header_bytes or capture.frequency not in (None, before.frequency)
    ]
    ends = [*(capture.sample_start for capture in captures[1:]), math.inf]
    # Writers differ on whether a capture's start includes the offset.
    first = captures[0].sample_start
    unlabelled = first - recording.offset if first >= recording.offset else first
    center_hz = options.center_hz
    for capture, end in zip(captures, ends, strict=True):
        if options.center_hz is None and capture.frequency is not None:
            center_hz = capture.frequency
        if center_hz is None:
            raise source.error("the metadata has no core:frequency; give --center")
        segment = Segment(
            datatype["component_dtype"],
            center_hz,
            rate_hz,
            datatype["is_complex"],
            recording.num_channels,
        )
        size_bytes = (end - capture.sample_start) * segment.sample_bytes
        skip_bytes = capture.header_bytes + unlabelled * segment.sample_bytes
        yield skip_bytes, replace(segment, size_bytes=size_bytes)
        unlabelled = 0
