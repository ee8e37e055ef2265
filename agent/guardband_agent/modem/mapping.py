"""From bits to subcarriers: interleaving, Gray-coded constellations and pilots."""

import math
from typing import NamedTuple

import numpy as np

from guardband_agent.kernels import kernel
from guardband_agent.modem.arrays import Bits, Floats, Indices, Octets, Samples
from guardband_agent.modem.layout import Layout


class Levels(NamedTuple):
    """The amplitudes on each axis of a constellation of unit power."""

    inner: float
    outer: float
    quadrature: float  # 0 where the second axis is unused


LEVELS = {
    1: Levels(1.0, 1.0, 0.0),
    2: Levels(math.sqrt(1 / 2), math.sqrt(1 / 2), 1.0),
    4: Levels(math.sqrt(1 / 10), math.sqrt(9 / 10), 1.0),
}


def _constellation(levels: Levels) -> Samples:
    """Bits 0 and 1 of an index make I and Q negative; bits 2 and 3 pick their inner level."""
    index = np.arange(16)
    i, q = (
        np.where(index >> axis & 1, -1, 1) * np.where(index >> axis & 4, levels.inner, levels.outer)
        for axis in (0, 1)
    )
    points: Samples = (i + 1j * levels.quadrature * q).astype(np.complex64)
    return points


_POINTS = {bits_per_cell: _constellation(levels) for bits_per_cell, levels in LEVELS.items()}


def to_spectra(bits: Bits, bits_per_cell: int, first_symbol: int, layout: Layout) -> Samples:
    """Whole symbols of `bits`, with the pilots of a frame's symbols from `first_symbol` on."""
    slots = layout.interleavers[bits_per_cell]
    rows = bits.reshape(-1, len(slots))
    spectra = np.zeros((len(rows), layout.plan.fft_size), np.complex64)
    slotted = np.zeros(4 * layout.shape.cells, np.uint8)
    pilots = layout.pilots[first_symbol:]
    _fill(rows, slots, slotted, _POINTS[bits_per_cell], pilots, layout.bins, spectra)
    return spectra


@kernel("(u1[:, ::1], u4[::1], u1[::1], c8[::1], f4[:, ::1], u4[::1], c8[:, ::1])")
def _fill(
    bits: Bits,
    slots: Indices,
    slotted: Octets,
    points: Samples,
    pilots: Floats,
    bins: Indices,
    spectra: Samples,
) -> None:
    cells = len(slotted) // 4
    bit0, bit1, bit2, bit3 = slotted, slotted[cells:], slotted[2 * cells :], slotted[3 * cells :]
    for symbol in range(len(bits)):
        for n in range(len(slots)):
            slotted[slots[n]] = bits[symbol, n]
        for cell in range(cells):
            bit0[cell] |= bit1[cell] << 1 | bit2[cell] << 2 | bit3[cell] << 3
        for cell in range(cells):
            spectra[symbol, bins[cell]] = points[bit0[cell]]
        for pilot in range(pilots.shape[1]):
            spectra[symbol, bins[cells + pilot]] = pilots[symbol, pilot]
