"""What both ends of a link derive from its mask: pilots, sequences and interleavers.

Every sequence is keyed by the mask, so a receiver takes another mask's frames for noise even
where the two overlap.
"""

import hashlib
import math
import operator
import zlib
from collections.abc import Iterable

import numpy as np

from guardband_agent.modem.arrays import Bits, Floats, Indices, Octets, Samples
from guardband_protocol.errors import BadInput, quoted
from guardband_protocol.plan import BandPlan
from guardband_protocol.waveform import (
    FRAME_SYMBOLS,
    SCHEMES,
    TRAINING_SYMBOLS,
    FrameShape,
    check_plan,
)

_GOLDEN = (3 - math.sqrt(5)) / 2


class Layout:
    """Arrays over subcarriers list the cells first and the pilots last."""

    def __init__(self, plan: BandPlan, channels: Iterable[int]) -> None:
        if not isinstance(plan, BandPlan):
            raise BadInput(f"The modem needs a BandPlan as its plan, not {quoted(plan)}.")
        check_plan(plan)
        self.plan = plan
        self.channels = _checked_channels(channels, plan)
        self._key = ",".join(map(str, self.channels))

        rising = np.array(plan.subcarriers(self.channels))
        self.shape = shape = FrameShape(len(rising))
        is_pilot = np.zeros(len(rising), bool)
        is_pilot[(2 * np.arange(shape.pilots) + 1) * len(rising) // (2 * shape.pilots)] = True
        self.subcarriers = np.concatenate([rising[~is_pilot], rising[is_pilot]])
        self.bins: Indices = (self.subcarriers % plan.fft_size).astype(np.uint32)

        self.training = self._training()
        pilot_bits = self._bits("pilots", FRAME_SYMBOLS * shape.pilots)
        self.pilots: Floats = (1 - 2 * pilot_bits.astype(np.float32)).reshape(FRAME_SYMBOLS, -1)
        self.header_scrambler = self._bits("header", 2 * shape.header_symbols * shape.cells)
        most_bytes = max(shape.bytes_in(shape.max_payload_symbols, mcs) for mcs in SCHEMES)
        self.scrambler = sequence(f"payload {self._key}", most_bytes)
        self.crc_seed = zlib.crc32(self._key.encode())

    def _bits(self, purpose: str, count: int) -> Bits:
        return sequence(f"{purpose} {self._key}", count) & np.uint8(1)

    def _training(self) -> Samples:
        """Symbols that continue one another, to make a signal with a period of one FFT."""
        quadrants = sequence(f"training {self._key}", len(self.subcarriers)) & 3
        starts = np.arange(TRAINING_SYMBOLS) * self.plan.symbol_samples / self.plan.fft_size
        turns = quadrants / 4 + np.outer(starts, self.subcarriers)
        training: Samples = np.exp(2j * np.pi * turns).astype(np.complex64)
        return training


def sequence(name: str, byte_count: int) -> Octets:
    """Pseudo-random bytes that, unlike numpy's, are the same in every version."""
    return np.frombuffer(hashlib.shake_128(name.encode()).digest(byte_count), np.uint8).copy()


def interleaver(cells: int, bits_per_cell: int) -> Indices:
    """The slot of each bit of a symbol. Slot s is bit s // cells of cell s % cells.

    Steps of the golden ratio keep any short run of bits far apart in frequency, and mix a
    constellation's more and less reliable bits.
    """
    slots = cells * bits_per_cell
    places = max(1, round((bits_per_cell - 1) * _GOLDEN))
    step = places * cells + round(cells * _GOLDEN)
    while math.gcd(step, slots) > 1:
        step += 1
    return (np.arange(slots) * step % slots).astype(np.uint32)


def _checked_channels(channels: Iterable[int], plan: BandPlan) -> tuple[int, ...]:
    numbers = set()
    try:
        for channel in channels:
            number = operator.index(channel)
            if not 0 <= number < plan.channels:
                raise BadInput(
                    f"There is no channel {number}; they run from 0 to {plan.channels - 1}."
                )
            numbers.add(number)
    except TypeError:
        raise BadInput(
            f"{quoted(channels)} is not a list of channel numbers; write it like [3, 4, 9]."
        ) from None
    if not numbers:
        raise BadInput("The mask is empty; give the modem at least one channel.")
    return tuple(sorted(numbers))
