"""Between bytes and coded bits: the rate-1/2, K = 7 convolutional code (133, 171), or none.

A frame's payload is one codeword, most significant bit first, ended by six zeros.
"""

from collections.abc import Iterable
from typing import Any

import numba
import numba.extending
import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from guardband_agent.kernels import kernel
from guardband_agent.modem.arrays import Bits, Octets, SoftBits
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
_SIGNS = (1 - 2 * _OUTPUTS[:, :_STATES:2].astype(int)).tolist()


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
    metrics = np.zeros(_STATES, np.int16)
    metrics[0] = 4096  # the encoder starts in state 0
    _viterbi(soft, metrics, np.empty(len(bits), np.int64), bits)
    return np.packbits(bits[:-TAIL_BITS])


@kernel("(u1[::1], u1[:, ::1], u1[::1])")
def _convolve(bits: Bits, outputs: Bits, coded: Bits) -> None:
    register = 0
    for step in range(len(bits)):
        register = (register << 1 | bits[step]) & 127
        coded[2 * step] = outputs[0, register]
        coded[2 * step + 1] = outputs[1, register]


def _vector(values: Iterable[int], width: int) -> Any:
    items = list(values)
    return ir.Constant(ir.VectorType(ir.IntType(width), len(items)), items)


def _emit_step(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """One step of the trellis for all states at once, as vectors that LLVM fits to any CPU.

    numba's own vectoriser leaves so short a loop scalar, which is many times slower.
    """
    array, first, second = arguments
    half = _STATES // 2

    def pick(one: Any, other: Any, lanes: Iterable[int]) -> Any:
        return builder.shuffle_vector(one, other, _vector(lanes, 32))

    def spread(scalar: Any) -> Any:
        single = builder.insert_element(_vector([0], 16), scalar, ir.IntType(32)(0))
        return pick(single, single, [0] * half)

    data = context.make_array(signature.args[0])(context, builder, array).data
    pointer = builder.bitcast(data, ir.VectorType(ir.IntType(16), _STATES).as_pointer())
    old = builder.load(pointer, align=2)
    lower, upper = pick(old, old, range(half)), pick(old, old, range(half, _STATES))
    branch = builder.add(
        builder.mul(spread(first), _vector(_SIGNS[0], 16)),
        builder.mul(spread(second), _vector(_SIGNS[1], 16)),
    )
    # New state 2s + b comes from s or from s + 32. The even ones are worked out first.
    survivors, choices = [], []
    for from_lower, from_upper in (
        (builder.add(lower, branch), builder.sub(upper, branch)),
        (builder.sub(lower, branch), builder.add(upper, branch)),
    ):
        # Metrics may wrap around, since only their differences count and those stay small.
        lead = builder.sub(from_upper, from_lower)
        choices.append(builder.icmp_signed(">", lead, _vector([0] * half, 16)))
        survivors.append(builder.select(choices[-1], from_upper, from_lower))
    in_order = [state // 2 + state % 2 * half for state in range(_STATES)]
    builder.store(pick(survivors[0], survivors[1], in_order), pointer, align=2)
    return builder.bitcast(pick(choices[0], choices[1], range(_STATES)), ir.IntType(64))


def _type_step(context: Any, metrics: Any, first: Any, second: Any) -> Any:
    return numba.int64(metrics, first, second), _emit_step


# (metrics, first soft bit, second soft bit) -> a bit for each state: did it come from the upper?
_step = numba.extending.intrinsic(_type_step)


@kernel("(i2[::1], i2[::1], i8[::1], u1[::1])")
def _viterbi(soft: SoftBits, metrics: SoftBits, choices: NDArray[np.int64], bits: Bits) -> None:
    for step in range(len(bits)):
        choices[step] = _step(metrics, soft[2 * step], soft[2 * step + 1])
    state = 0
    for step in range(len(bits) - 1, -1, -1):
        bit, state = state & 1, state >> 1
        bits[step] = bit
        state |= (choices[step] >> (32 * bit + state) & 1) << 5
