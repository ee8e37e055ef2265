"""The matrix mode of rtl_power_fftw: sweeps of float32 in NAME.bin, described by NAME.met."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from guardband_agent.captures.records import doubles
from guardband_agent.captures.source import BLOCK_BYTES, Clue, Source, open_source
from guardband_agent.dsp.spectra import MAX_BINS, MAX_HZ, BinLayout, Spectra
from guardband_protocol.errors import BadInput
from guardband_protocol.textfile import read_text, shown

NAME = "rtl_power_fftw matrix"


def clue(source: Source) -> Clue:
    is_paired = source.suffix == ".bin" and source.beside(".met")
    return Clue.SIDECAR if is_paired or source.suffix == ".met" else Clue.NONE


def read(source: Source) -> Iterator[Spectra]:
    """`source` is either file of the pair."""
    path = source.path.with_name(source.name)
    if source.suffix != ".met":
        yield from _sweeps(source, path.with_suffix(".met"))
        return
    with open_source(source.beside(".bin") or path.with_suffix(".bin"), source.job) as matrix:
        yield from _sweeps(matrix, path)


def _sweeps(source: Source, description: Path) -> Iterator[Spectra]:
    layout, first_hz = _describe(description)
    sweep_bytes = 4 * layout.bins
    while data := source.read(sweep_bytes * (1 + BLOCK_BYTES // sweep_bytes)):
        sweeps, rest = divmod(len(data), sweep_bytes)
        if rest:
            source.warn("skipped the last sweep, which is cut off")
        if sweeps:
            levels = np.frombuffer(data, "<f4", sweeps * layout.bins).reshape(sweeps, -1)
            yield Spectra(layout, np.full(sweeps, first_hz), doubles(levels), averages=1)


def _describe(path: Path) -> tuple[BinLayout, float]:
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
    return BinLayout(int(bins), step_hz, centered=False), first_hz
