"""The matrix mode of rtl_power_fftw: sweeps of float32 in NAME.bin, described by NAME.met."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from guardband_agent.captures.rows import MAX_BINS, MAX_HZ, Layout, Rows
from guardband_agent.captures.source import BLOCK_BYTES, Source
from guardband_protocol.errors import BadInput
from guardband_protocol.textfile import read_text, shown


def read_power_fftw_matrix(source: Source, description: Path) -> Iterator[Rows]:
    layout, first_hz = _describe(description)
    sweep_bytes = 4 * layout.bins
    while data := source.read(sweep_bytes * (1 + BLOCK_BYTES // sweep_bytes)):
        sweeps, rest = divmod(len(data), sweep_bytes)
        if rest:
            source.warn("skipped the last sweep, which is cut off")
        if sweeps:
            levels = np.frombuffer(data, "<f4", sweeps * layout.bins).reshape(sweeps, -1)
            yield Rows(layout, np.full(sweeps, first_hz), levels.astype(np.float64), averages=1)


def _describe(path: Path) -> tuple[Layout, float]:
    values = [line.partition("#")[0] for line in read_text(path, 1 << 16).split("\n")]
    try:
        bins, _, first_hz, last_hz, step_hz = map(float, [v for v in values if v.strip()][:5])
    except ValueError:
        bins = first_hz = last_hz = step_hz = 0
    if not (1 <= bins <= MAX_BINS and 0 <= first_hz < last_hz < MAX_HZ and 0 < step_hz < MAX_HZ):
        raise BadInput(
            f"{shown(path)} does not begin with columns, rows, first and last frequency and step; "
            "check that rtl_power_fftw wrote it."
        )
    if (bins - 2) * step_hz > (last_hz - first_hz) * 1.001:
        raise BadInput(
            f"The hops of {shown(path)} overlap, and matrix mode does not say where they lie; "
            "record as text instead."
        )
    return Layout(int(bins), step_hz, centered=False), first_hz
