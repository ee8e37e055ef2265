"""Binary files of records, each a header and then float32 levels."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from guardband_agent.captures.source import BLOCK_BYTES, Source
from guardband_agent.dsp.spectra import MAX_BINS, Floats

Records = NDArray[np.void]
BinsOf = Callable[[Records], NDArray[Any]]
"""How many levels follow each header, or 0 for one that makes no sense."""

_FEWEST_NEWLINES = 3  # If this many all follow a carriage return, it is not by chance.
_MOST_SLIP_BYTES = 64


def doubles(levels: NDArray[Any]) -> Floats:
    with np.errstate(invalid="ignore"):  # Damage can make a signalling NaN.
        return levels.astype(np.float64)


def mended_head(source: Source) -> bytes:
    return source.head.replace(b"\r\n", b"\n") if _has_gained_returns(source) else source.head


def read_records(source: Source, header: np.dtype[np.void], bins_of: BinsOf) -> Iterator[Records]:
    """Runs of records of one length."""
    data, before, offset = b"", b"", 0
    for block in _blocks(source):
        data += block
        at = 0
        while len(data) - at >= header.itemsize:
            bins = int(bins_of(np.frombuffer(data, header, 1, at))[0])
            if not 0 < bins <= MAX_BINS:
                near = (before + data[:at])[-_MOST_SLIP_BYTES:] + data[at:]
                raise source.error(_damage(offset + at, near, header, bins_of))
            record = np.dtype([*header.descr, ("levels", "<f4", (bins,))])
            records = np.frombuffer(data, record, (len(data) - at) // record.itemsize, at)
            if not records.size:
                break
            unlike = np.flatnonzero(bins_of(records) != bins)
            run = records[: unlike[0]] if unlike.size else records
            yield run
            at += run.nbytes
        before, data, offset = (before + data[:at])[-_MOST_SLIP_BYTES:], data[at:], offset + at
    if data:
        source.warn("skipped the last record, which is cut off")


def _has_gained_returns(source: Source) -> bool:
    return source.head.count(b"\r\n") == source.head.count(b"\n") >= _FEWEST_NEWLINES


def _blocks(source: Source) -> Iterator[bytes]:
    """Windows puts a carriage return before each newline byte of a program's output."""
    if mending := _has_gained_returns(source):
        source.warn("its newline bytes were translated as in text, and were read as they had been")
    while block := source.read(BLOCK_BYTES):
        if mending and block.endswith(b"\r") and source.peek(1) == b"\n":
            block = block[:-1]
        yield block.replace(b"\r\n", b"\n") if mending else block


def _damage(offset: int, near: bytes, header: np.dtype[np.void], bins_of: BinsOf) -> str:
    """A header close to where one was due shows that single bytes were added or lost."""
    due = min(offset, _MOST_SLIP_BYTES)
    for start in range(min(due + _MOST_SLIP_BYTES, len(near) - header.itemsize + 1)):
        slip = start - due
        if abs(slip) < header.itemsize and bins_of(np.frombuffer(near, header, 1, start))[0] > 0:
            return (
                f"bytes were {'added' if slip > 0 else 'lost'} before byte {offset:,}, as when "
                "newlines are translated; write or copy the file as binary, not as text"
            )
    return f"the record at byte {offset:,} is damaged; cut the file there"
