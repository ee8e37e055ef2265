"""The binary format of soapy_power: one record for each hop."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from guardband_agent.captures.records import Records, doubles, read_records
from guardband_agent.captures.source import Clue, Source
from guardband_agent.dsp.spectra import MAX_HZ, BinLayout, Spectra

NAME = "soapy_power binary"

_MAGIC = b"SDRFF"
_HEADER = np.dtype(
    [
        ("magic", "S5"),
        ("version", "u1"),
        ("times", "<f8", (2,)),
        ("low", "<f8"),
        ("high", "<f8"),
        ("step", "<f8"),
        ("samples", "<u8"),
        ("size", "<u8"),
        ("padding", "V2"),
    ]
)


def clue(source: Source) -> Clue:
    return Clue.CONTENT if source.head.startswith(_MAGIC) else Clue.NONE


def read(source: Source) -> Iterator[Spectra]:
    if source.head[5:6] not in (b"\x02", b""):
        raise source.error("only version 2 of soapy_power's binary format is known; record as CSV")
    for records in read_records(source, _HEADER, _bins_of):
        # The step is a difference of two frequencies, so its last digits vary from hop to hop.
        steps = records["step"].astype(np.float32)
        for step in np.unique(steps):
            alike = records[steps == step]
            layout = BinLayout(alike["levels"].shape[1], float(step))
            averages = float(alike["samples"].min()) / layout.bins
            levels, times_s = doubles(alike["levels"]), alike["times"][:, 0]
            yield Spectra(layout, alike["low"], levels, averages, times_s=times_s)


def _bins_of(records: Records) -> NDArray[Any]:
    sane = (np.abs(records["low"]) < MAX_HZ) & (records["step"] > 1e-6) & (records["step"] < MAX_HZ)
    return np.where(sane & (records["magic"] == _MAGIC), records["size"] // 4, 0)
