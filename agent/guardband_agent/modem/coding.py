"""Between bytes and coded bits: the K = 7 convolutional code (133, 171), or none.

A frame's payload is one codeword, most significant bit first, ended by six zeros. Rates above 1/2
are punctured as in IEEE 802.11: the first bit of a period is sent by both generators, and each
later one by the first and the second in turn.
"""

import numpy as np

from guardband_agent.dsp.kernels import kernel
from guardband_agent.modem.arrays import Bits, Octets, SoftBits
from guardband_agent.modem.viterbi import likeliest_bytes
from guardband_protocol.waveform import Mcs

_ZERO = np.zeros(1, np.uint8)
_LONGEST_PERIOD = 5


def encode(data: Octets, mcs: Mcs, bit_count: int) -> Bits:
    """The first `bit_count` bits that `data` and the zeros after it turn into."""
    if not mcs.coded:
        return np.unpackbits(data, count=bit_count)
    periods = -(-bit_count // mcs.coded_bits)
    steps = periods * mcs.data_bits + _LONGEST_PERIOD
    bits = np.empty(2 * steps, np.uint8)
    # A byte of zeros in front is the register's first state.
    _convolve(np.unpackbits(np.concatenate((_ZERO, data)), count=8 + steps), bits)
    if mcs.data_bits == 1:
        return bits[:bit_count]
    kept = np.empty(periods * mcs.coded_bits + _LONGEST_PERIOD, np.uint8)
    _puncture(bits, mcs.data_bits, periods, kept)
    return kept[:bit_count]


def decode(soft: SoftBits, mcs: Mcs, byte_count: int) -> Octets:
    """The likeliest bytes. Soft bits must lie within ±63."""
    if not mcs.coded:
        return np.packbits(soft[: 8 * byte_count] < 0)
    return likeliest_bytes(soft, mcs.data_bits, byte_count)


@kernel("(u1[::1], u1[::1])")
def _convolve(bits: Bits, pairs: Bits) -> None:
    for n in range(len(pairs) // 2):
        shared = bits[n + 8] ^ bits[n + 6] ^ bits[n + 5] ^ bits[n + 2]
        pairs[2 * n] = shared ^ bits[n + 3]
        pairs[2 * n + 1] = shared ^ bits[n + 7]


@kernel("(u1[::1], i8, i8, u1[::1])")
def _puncture(pairs: Bits, period: int, periods: int, kept: Bits) -> None:
    """Each step writes the longest period, for speed. The next step overwrites the excess."""
    for n in range(periods):
        sent, out = pairs[np.uint64(2 * period * n) :], kept[np.uint64((period + 1) * n) :]
        out[0], out[1], out[2], out[3], out[4], out[5] = (
            sent[0], sent[1], sent[2], sent[5], sent[6], sent[9]
        )  # fmt: skip
