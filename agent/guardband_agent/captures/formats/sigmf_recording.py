"""SigMF: a metadata file beside its samples, a collection of such pairs, or an archive of them.

The sigmf library decodes the datatypes. The samples stream through `Source`, because the library
maps or unpacks a whole recording into memory, and would read it twice to check it.
"""

import hashlib
import json
import math
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from guardband_agent.captures.archives import Folder, in_archive, is_archive, on_disk
from guardband_agent.captures.pcm import MAX_ANTENNAS, Encoding, read_samples
from guardband_agent.captures.source import Clue, Source
from guardband_agent.captures.tuning import Tuning, settle_tuning
from guardband_agent.dsp.samples import IqBlock
from guardband_agent.dsp.spectra import MAX_HZ
from guardband_protocol.errors import BadInput, quoted
from guardband_protocol.settings import explain
from guardband_protocol.textfile import encoding_of

NAME = "SigMF"

_META, _DATA = ".sigmf-meta", ".sigmf-data"
# What a data file may be called by those who put metadata beside it and do not name it.
_OTHER_DATA = (
    *(".iq", ".bin", ".dat", ".raw", ".data", ".cfile", ".complex", ".sigmf_data"),
    *(".cu8", ".cs8", ".ci8", ".cs16", ".ci16", ".sc16", ".cf32", ".fc32", ""),
)
_MAX_METADATA_BYTES = 16 << 20
_DATATYPE = re.compile(r"[cr](?:(?:f64|f32|[iu]32|[iu]16)(?:_le|_be)?|[iu]8(?:_le|_be)?)")

_FileName = Annotated[str, Field(pattern=r"^[^/\\\x00]+$")]
_Model = TypeVar("_Model", bound=BaseModel)


class _Core(BaseModel):
    model_config = ConfigDict(alias_generator=lambda name: f"core:{name}", allow_inf_nan=False)


class _Global(_Core):
    datatype: str
    sample_rate: float | None = Field(default=None, ge=1, lt=MAX_HZ)
    num_channels: int = Field(default=1, ge=1, le=MAX_ANTENNAS)
    offset: int = Field(default=0, ge=0, lt=1 << 64)
    dataset: _FileName | None = None
    trailing_bytes: int = Field(default=0, ge=0, lt=1 << 64)
    metadata_only: bool = False
    sha512: str | None = None


class _Capture(_Core):
    sample_start: int = Field(default=0, ge=0, lt=1 << 64)
    frequency: float | None = Field(default=None, gt=-MAX_HZ, lt=MAX_HZ)
    header_bytes: int = Field(default=0, ge=0, lt=1 << 64)


class _Metadata(BaseModel):
    recording: _Global = Field(alias="global")
    captures: list[_Capture] = []


class _Stream(BaseModel):
    name: _FileName
    hash: str | None = None


def _named(stream: object) -> object:
    """The standard also allows a pair in place of an object."""
    return dict(zip(("name", "hash"), stream, strict=False)) if isinstance(stream, list) else stream


class _Streams(_Core):
    streams: list[Annotated[_Stream, BeforeValidator(_named)]]


class _Collection(BaseModel):
    collection: _Streams


def clue(source: Source) -> Clue:
    if is_archive(source) or "".join(source.first_lines).lstrip()[:1] == "{":
        return Clue.CONTENT
    if source.suffix in (_META, _DATA, ".sigmf-collection"):
        return Clue.NAME
    return Clue.SIDECAR if _has_metadata_beside(source) else Clue.NONE


def read(source: Source) -> Iterator[IqBlock]:
    path, disk = source.path.with_name(source.name), on_disk(source)
    if is_archive(source):
        with in_archive(source) as (folder, files):
            recordings = [file for file in files if file.suffix == _META]
            if not recordings:
                raise source.error("the archive holds no SigMF recording; unpack the capture first")
            for recording in recordings:
                with folder.open(recording) as meta:
                    yield from _recording(folder, meta, _load(meta), recording.with_suffix(_DATA))
    elif source.suffix == _DATA or clue(source) is Clue.SIDECAR:
        with disk.open(path.with_suffix(_META)) as meta:
            yield from _recording(disk, meta, _load(meta), path)
    elif isinstance(document := _load(source), dict) and "collection" in document:
        for stream in _checked(source, _Collection, document).collection.streams:
            with disk.open(path.parent / (stream.name.removesuffix(_META) + _META)) as meta:
                digest = _tapped(meta)
                document = _load(meta)
                if stream.hash and stream.hash.lower() != digest.hexdigest():
                    meta.warn("it does not match the collection's checksum, so it has been changed")
                yield from _recording(disk, meta, document, _data_beside(meta))
    else:
        yield from _recording(disk, source, document, _data_beside(source))


def _has_metadata_beside(source: Source) -> bool:
    path = source.beside(_META)
    if not path or source.beside(_DATA):
        return False
    try:
        with on_disk(source).open(path) as meta:
            return _checked(meta, _Metadata, _load(meta)).recording.dataset in (None, source.name)
    except BadInput:
        return True  # Reading it will say what is wrong.


def _data_beside(meta: Source) -> Path:
    return meta.beside(_DATA, *_OTHER_DATA) or meta.path.with_name(meta.name).with_suffix(_DATA)


def _recording(folder: Folder, meta: Source, document: object, data: Path) -> Iterator[IqBlock]:
    """`data` is where the samples are, unless the metadata names another file."""
    from sigmf.sigmffile import dtype_info  # Slow to import.

    metadata = _checked(meta, _Metadata, document)
    recording = metadata.recording
    if recording.metadata_only:
        raise meta.error("this is metadata only; name a recording that has samples")
    if not _DATATYPE.fullmatch(recording.datatype):
        datatype = quoted(recording.datatype)
        raise meta.error(f"{datatype} is not a SigMF datatype; write it like cf32_le or cu8")
    info = dtype_info(recording.datatype)
    encoding = Encoding(info["component_dtype"], info["is_complex"], recording.num_channels)
    meta.job.note("sample_format", encoding.name, "sidecar")
    segments = list(_segments(meta, metadata, encoding.sample_bytes))

    data = data.parent / (recording.dataset or data.name)
    with folder.open(data) as samples:
        digest = _tapped(samples) if recording.sha512 else None
        end = math.inf
        if recording.trailing_bytes:
            end = folder.size_bytes(data) - recording.trailing_bytes
        for skip_bytes, size_bytes, tuning in segments:
            samples.skip(skip_bytes)
            size_bytes = max(0, min(size_bytes, end - samples.position))
            yield from read_samples(samples, encoding, tuning, size_bytes)
        samples.skip(math.inf)
        if digest and digest.hexdigest() != str(recording.sha512).lower():
            samples.warn("it does not match its checksum, so it is damaged, cut or changed")


def _segments(
    meta: Source, metadata: _Metadata, sample_bytes: int
) -> Iterator[tuple[int, float, Tuning]]:
    """The bytes to skip before each stretch at one tuning, and the bytes in it."""
    recording = metadata.recording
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
    center_hz = None
    for capture, end in zip(captures, ends, strict=True):
        center_hz = center_hz if capture.frequency is None else capture.frequency
        lacking = "the metadata lacks core:frequency or core:sample_rate; give {}"
        tuning = settle_tuning(meta, center_hz, recording.sample_rate, "sidecar", lacking=lacking)
        skip_bytes = capture.header_bytes + unlabelled * sample_bytes
        yield skip_bytes, (end - capture.sample_start) * sample_bytes, tuning
        unlabelled = 0


def _tapped(source: Source) -> "hashlib._Hash":
    digest = hashlib.sha512()
    source.tap = digest.update
    return digest


def _load(source: Source) -> Any:
    data = source.read(_MAX_METADATA_BYTES + 1)
    if len(data) > _MAX_METADATA_BYTES:
        raise source.error(f"the metadata is over {_MAX_METADATA_BYTES:,} bytes; drop annotations")
    try:
        return json.loads(data.decode(encoding_of(data), "replace"))
    except json.JSONDecodeError as error:
        raise source.error(f"this is not JSON ({error.msg}); mend it", error.lineno) from None
    except (RecursionError, ValueError):
        raise source.error("a value is too long or too deeply nested; remove it") from None


def _checked(source: Source, model: type[_Model], document: object) -> _Model:
    try:
        return model.model_validate(document)
    except ValidationError as error:
        raise source.error(f"this is not SigMF metadata: {explain(error).rstrip('.')}") from None
