"""A frame's header: its scheme and length, as one of a few hundred pseudo-random codewords.

The receiver tries them all. That needs no tail and no checksum, so a header takes two symbols
even on one channel, and how well the best codeword matches tells a header from noise.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from guardband_agent.dsp.kernels import kernel
from guardband_agent.modem.arrays import Bits, Floats, SoftBits
from guardband_agent.modem.layout import Layout, sequence
from guardband_protocol.waveform import FIRST_SCHEMES, FRAME_SYMBOLS, HEADER_CELLS, SCHEMES, Mcs

BITS_PER_CELL = 2
_CHIPS = HEADER_CELLS * BITS_PER_CELL
_LEAST_DISTANCE = 13  # in bits, so that an older release takes a new header for noise


class Header(NamedTuple):
    payload_symbols: int
    mcs: Mcs


def _draw_codewords() -> dict[Header, Bits]:
    """The first release's codewords are plain draws. Later ones are redrawn until they keep
    `_LEAST_DISTANCE` from all others."""
    codewords: dict[Header, Bits] = {}
    taken = np.zeros((len(SCHEMES) * FRAME_SYMBOLS, _CHIPS), np.uint8)
    for mcs, symbols in itertools.product(SCHEMES, range(1, FRAME_SYMBOLS)):
        for draw in itertools.count():
            bits = sequence(f"{mcs.name} {symbols}" + "+" * draw, _CHIPS) & np.uint8(1)
            others = taken[: len(codewords)]
            if mcs in FIRST_SCHEMES or (others ^ bits).sum(axis=1).min() >= _LEAST_DISTANCE:
                break
        taken[len(codewords)] = bits
        codewords[Header(symbols, mcs)] = bits
    return codewords


_CODEWORDS = _draw_codewords()
# Ordered by length, so that those that a mask allows come first.
_HEADERS = sorted(_CODEWORDS, key=lambda header: header.payload_symbols)
_SIGNS = 1 - 2 * np.array([_CODEWORDS[header] for header in _HEADERS], np.float32)


def encode(header: Header, layout: Layout) -> Bits:
    """The codeword, repeated to fill the header's symbols, and scrambled."""
    scrambler = layout.header_scrambler
    repeated = _CODEWORDS[header].tobytes() * (len(scrambler) // _CHIPS + 1)
    return np.frombuffer(repeated, np.uint8, len(scrambler)) ^ scrambler


def decode(soft: SoftBits, layout: Layout) -> tuple[Header, float]:
    """The likeliest header, and its correlation with what was received, from 0 to 1."""
    allowed = _SIGNS[: layout.shape.max_payload_symbols * len(SCHEMES)]
    index, match = _best_codeword(
        soft, layout.header_scrambler, allowed, np.zeros(_CHIPS, np.float32)
    )
    return _HEADERS[index], match


@kernel("(i1[::1], u1[::1], f4[:, ::1], f4[::1])")
def _best_codeword(
    soft: SoftBits, scrambler: Bits, codewords: Floats, chips: Floats
) -> tuple[int, float]:
    for first in range(0, len(soft), len(chips)):
        repeat, flips = soft[first : first + len(chips)], scrambler[first:]
        for chip in range(len(repeat)):
            chips[chip] += -repeat[chip] if flips[chip] else repeat[chip]
    energy = 1.0
    for chip in range(len(chips)):
        energy += chips[chip] * chips[chip]
    best, best_score = 0, np.float32(0)
    for index in range(len(codewords)):
        score = np.float32(0)
        for chip in range(len(chips)):
            score += codewords[index, chip] * chips[chip]
        if score > best_score:
            best, best_score = index, score
    return best, float(best_score) / math.sqrt(energy * len(chips))
