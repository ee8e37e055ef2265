"""Between bytes and coded bits: the rate-1/2, K = 7 convolutional code (133, 171), or none.

A frame's payload is one codeword, most significant bit first, ended by six zeros.
"""

import numpy as np

from guardband_agent.modem.arrays import Bits, Octets, SoftBits
from guardband_agent.modem.kernels import kernel
from guardband_protocol.waveform import TAIL_BITS, Mcs

# The newest bit is the register's lowest, so the usual generators appear reversed.
_GENERATORS = (0o155, 0o117)
_STATES = 64
_OUTPUTS = np.array(
    [[(register & taps).bit_count() & 1 for register in range(128)] for taps in _GENERATORS],
    np.uint8,
)
# What a state of the lower half sends for a 0, as signs. Both generators have their first and last
# tap set, so the other three branches of its butterfly send the same or the opposite.
_SIGNS = np.ascontiguousarray(1 - 2 * _OUTPUTS[:, :_STATES:2].astype(np.int16))


def encode(data: Octets, mcs: Mcs, bit_count: int) -> Bits:
    """The first `bit_count` bits that `data` and the zeros after it turn into."""
    if not mcs.coded:
        return np.unpackbits(data, count=bit_count)
    steps = -(-bit_count // 2)
    coded = np.empty(2 * steps, np.uint8)
    _convolve(np.unpackbits(data, count=steps), _OUTPUTS, coded)
    return coded[:bit_count]


def decode(soft: SoftBits, mcs: Mcs, byte_count: int) -> Octets:
    """The likeliest bytes. Soft bits must lie within ±255."""
    if not mcs.coded:
        return np.packbits(soft[: 8 * byte_count] < 0)
    bits = np.empty(8 * byte_count + TAIL_BITS, np.uint8)
    metrics = np.full((2, _STATES), -4096, np.int16)
    metrics[0, 0] = 0
    _viterbi(soft, _SIGNS, metrics, np.empty((len(bits), _STATES), np.uint8), bits)
    return np.packbits(bits[:-TAIL_BITS])


@kernel("(u1[::1], u1[:, ::1], u1[::1])")
def _convolve(bits: Bits, outputs: Bits, coded: Bits) -> None:
    register = 0
    for step in range(len(bits)):
        register = (register << 1 | bits[step]) & 127
        coded[2 * step] = outputs[0, register]
        coded[2 * step + 1] = outputs[1, register]


@kernel("(i2[::1], i2[:, ::1], i2[:, ::1], u1[:, ::1], u1[::1])")
def _viterbi(soft: SoftBits, signs: SoftBits, metrics: SoftBits, came: Bits, bits: Bits) -> None:
    half = signs.shape[1]
    for step in range(len(bits)):
        old, new = step & 1, ~step & 1
        first, second, base = soft[2 * step], soft[2 * step + 1], metrics[old, 0]
        for low in range(half):
            branch = np.int16(signs[0, low] * first + signs[1, low] * second)
            lower, upper = metrics[old, low] - base, metrics[old, low + 32] - base
            even_lower, even_upper = np.int16(lower + branch), np.int16(upper - branch)
            odd_lower, odd_upper = np.int16(lower - branch), np.int16(upper + branch)
            metrics[new, 2 * low] = max(even_lower, even_upper)
            metrics[new, 2 * low + 1] = max(odd_lower, odd_upper)
            came[step, 2 * low] = even_upper > even_lower
            came[step, 2 * low + 1] = odd_upper > odd_lower
    state = 0
    for step in range(len(bits) - 1, -1, -1):
        bits[step] = state & 1
        state = state >> 1 | came[step, state] << 5
