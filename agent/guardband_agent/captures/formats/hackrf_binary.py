"""The binary format of `hackrf_sweep -B`: one record for each 5 MHz, and no magic number."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from guardband_agent.captures.records import Records, doubles, mended_head, read_records
from guardband_agent.captures.source import Clue, Source
from guardband_agent.dsp.spectra import MAX_HZ, BinLayout, Spectra

NAME = "hackrf_sweep binary"

_HEADER = np.dtype([("size", "<u4"), ("low", "<u8"), ("high", "<u8")])
_SPAN_HZ = 5_000_000


def clue(source: Source) -> Clue:
    head = mended_head(source)
    fits = len(head) >= _HEADER.itemsize and _bins_of(np.frombuffer(head, _HEADER, 1))[0] > 0
    return Clue.CONTENT if fits else Clue.NONE


def read(source: Source) -> Iterator[Spectra]:
    for records in read_records(source, _HEADER, _bins_of):
        levels = doubles(records["levels"])
        step = _SPAN_HZ / levels.shape[1]
        layout = BinLayout(levels.shape[1], step, step / 2, centered=False)
        yield Spectra(layout, records["low"].astype(np.float64), levels, averages=1, scale="dB")


def _bins_of(records: Records) -> NDArray[Any]:
    sane = (records["high"] - records["low"] == _SPAN_HZ) & (records["high"] < MAX_HZ)
    return np.where(sane, (records["size"].astype(np.int64) - 16) // 4, 0)
