"""From bits to subcarriers: interleaving, Gray-coded constellations and pilots.

A cell's even bits set I and its odd bits Q. The first of each is the sign, and each later one
says on which side of the middle of what is left the level lies: a 0 is the far side of the last
boundary. In *steps*, the levels on an axis are ±1, ±3 and so on.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from guardband_agent.dsp.kernels import kernel
from guardband_agent.modem.arrays import Bits, Floats, Indices, Octets, Samples
from guardband_agent.modem.layout import Layout, interleaver


class Constellation(NamedTuple):
    """Of unit power."""

    step: float
    highest_i: int
    highest_q: int  # 0 where the second axis is unused
    points: Samples


@functools.cache
def constellation(bits_per_cell: int) -> Constellation:
    index = np.arange(1 << bits_per_cell)
    axes = np.zeros((2, len(index)), int)
    for bit in reversed(range(bits_per_cell)):
        middle = 1 << (bits_per_cell - 1 - bit) // 2
        axes[bit % 2] = np.where(index >> bit & 1, -1, 1) * (middle + axes[bit % 2])
    step = math.sqrt(len(index) / np.sum(axes**2))
    points = (step * (axes[0] + 1j * axes[1])).astype(np.complex64)
    return Constellation(step, int(axes[0].max()), int(axes[1].max()), points)


class Mapper:
    """Seen as rows of one bit for each cell, a symbol's bits are interleaved column by column:
    each column fills one cell. So a column's bits are gathered by whole rows, which vectorises."""

    def __init__(self, layout: Layout, bits_per_cell: int) -> None:
        self._layout = layout
        self._points = constellation(bits_per_cell).points
        cells = layout.shape.cells
        bit, cell = np.divmod(interleaver(cells, bits_per_cell).reshape(-1, cells), cells)
        self._weights = (1 << bit).astype(np.uint8)
        self._bins = np.concatenate([layout.bins[cell[0]], layout.bins[cells:]])

    def to_spectra(self, bits: Bits, first_symbol: int) -> Samples:
        """Whole symbols of `bits`, with the pilots of a frame's symbols from `first_symbol` on."""
        symbols = bits.reshape(-1, *self._weights.shape)
        spectra = np.zeros((len(symbols), self._layout.plan.fft_size), np.complex64)
        pilots = self._layout.pilots[first_symbol:]
        # A point is moved as one word, rather than as two floats.
        points = self._points.view(np.uint64)
        _fill(symbols, self._weights, points, pilots, self._bins, spectra)
        return spectra


@kernel("(u1[:, :, ::1], u1[:, ::1], u8[::1], f4[:, ::1], u4[::1], c8[:, ::1])")
def _fill(
    bits: Bits,
    weights: Octets,
    points: NDArray[np.uint64],
    pilots: Floats,
    bins: Indices,
    spectra: Samples,
) -> None:
    rows, cells = weights.shape
    indices, words = np.empty(cells, np.uint8), spectra.view(np.uint64)
    for symbol in range(len(bits)):
        for cell in range(cells):
            indices[cell] = 0
        for row in range(rows):
            for cell in range(cells):
                indices[cell] |= -bits[symbol, row, cell] & weights[row, cell]
        for cell in range(cells):
            words[symbol, bins[cell]] = points[indices[cell]]
        for pilot in range(pilots.shape[1]):
            spectra[symbol, bins[cells + pilot]] = pilots[symbol, pilot]
