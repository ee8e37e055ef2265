"""GNU Radio's File Meta Sink: segments of samples, each after two dictionaries that describe it.

With a detached header, the dictionaries are in a file of their own, which adds .hdr to the name.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from guardband_agent import pmt
from guardband_agent.captures.pcm import Encoding, read_samples
from guardband_agent.captures.source import Clue, Source, open_source
from guardband_agent.captures.tuning import settle_tuning
from guardband_agent.dsp.samples import IqBlock

NAME = "GNU Radio metadata"

_FIXED_BYTES = 149  # The first dictionary. The second holds whatever tags the stream had.
_MOST_HEADER_BYTES = 1 << 20
_COMPONENTS = ("i1", "<i2", "<i4", "<i8", "<i8", "<f4", "<f8")  # In the order of gr_file_types.


class _Header(BaseModel):
    strt: int = Field(ge=_FIXED_BYTES, le=_MOST_HEADER_BYTES)
    bytes: int = Field(ge=0)
    type: int = Field(ge=0, lt=len(_COMPONENTS))
    cplx: bool
    rx_rate: float
    rx_freq: float | None = None


def clue(source: Source) -> Clue:
    if _begins_a_header(source.head):
        return Clue.CONTENT
    path = source.beside(f"{source.suffix}.hdr")
    if path:
        with open_source(path, source.job) as headers:
            return Clue.SIDECAR if _begins_a_header(headers.head) else Clue.NONE
    return Clue.NONE


def read(source: Source) -> Iterator[IqBlock]:
    has_headers = _begins_a_header(source.head)
    if has_headers and source.suffix != ".hdr":
        yield from _segments(source, source)
        return
    if not (path := source.beside("" if has_headers else f"{source.suffix}.hdr")):
        raise source.error("this is a detached header; put the file of samples beside it")
    with open_source(path, source.job) as other:
        yield from _segments(source, other) if has_headers else _segments(other, source)


def _segments(headers: Source, samples: Source) -> Iterator[IqBlock]:
    stated = tuning = None
    while header := _next_header(headers):
        # A length is filled in when its segment ends, which a flowgraph that is killed never does.
        is_last = not header.bytes and not _begins_a_header(headers.peek(_FIXED_BYTES))
        if not (header.bytes or is_last):
            continue
        if stated != (stated := (header.rx_freq, header.rx_rate)) or not tuning:
            tuning = settle_tuning(samples, *stated, "header" if headers is samples else "sidecar")
        encoding = Encoding(np.dtype(_COMPONENTS[header.type]), header.cplx)
        samples.job.note("sample_format", encoding.name, "header")
        yield from read_samples(samples, encoding, tuning, math.inf if is_last else header.bytes)


def _next_header(source: Source) -> _Header | None:
    start, data = source.position, source.read(_FIXED_BYTES)
    if len(data) < _FIXED_BYTES:
        if data:
            source.warn("skipped the last header, which is cut off")
        return None
    try:
        fixed = _dictionary(data)
        extra_bytes = _Header.model_validate(fixed).strt - _FIXED_BYTES
        extras = source.read(extra_bytes)
        if len(extras) < extra_bytes:
            source.warn("skipped the last header, which is cut off")
            return None
        return _Header.model_validate(_dictionary(extras or b"\x06") | fixed)
    except (ValueError, ValidationError):
        raise source.error(f"the header at byte {start:,} is damaged; cut the file there") from None


def _begins_a_header(data: bytes) -> bool:
    try:
        return {"strt", "rx_rate"} <= _dictionary(data[:_FIXED_BYTES]).keys()
    except ValueError:
        return False


def _dictionary(data: bytes) -> dict[str, Any]:
    value, entries = pmt.Reader(data).value(), {}
    # Before GNU Radio 3.9, a dictionary was a plain list of pairs.
    while isinstance(value, tuple) and isinstance(value[0], tuple):
        (key, item), value = value
        entries[str(key)] = item
    if not isinstance(value, dict | None):
        raise ValueError("not a dictionary")
    return entries | (value or {})
