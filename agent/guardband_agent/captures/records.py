"""Binary files of records, each a header and then float32 levels."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from guardband_agent.captures.rows import MAX_BINS
from guardband_agent.captures.source import BLOCK_BYTES, Source

Records = NDArray[np.void]


def read_records(
    source: Source, header: np.dtype[np.void], bins_of: Callable[[Records], NDArray[Any]]
) -> Iterator[Records]:
    """Runs of records of one length. `bins_of` gives 0 for a header that makes no sense."""
    data, offset = b"", 0
    while block := source.read(BLOCK_BYTES):
        data += block
        while len(data) >= header.itemsize:
            bins = int(bins_of(np.frombuffer(data, header, 1))[0])
            if not 0 < bins <= MAX_BINS:
                raise source.error(f"the record at byte {offset:,} is damaged; cut the file there")
            record = np.dtype([*header.descr, ("levels", "<f4", (bins,))])
            records = np.frombuffer(data, record, len(data) // record.itemsize)
            if not records.size:
                break
            unlike = np.flatnonzero(bins_of(records) != bins)
            run = records[: unlike[0]] if unlike.size else records
            yield run
            data, offset = data[run.nbytes :], offset + run.nbytes
    if data:
        source.warn("skipped the last record, which is cut off")
