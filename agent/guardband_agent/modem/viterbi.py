"""The Viterbi decoder of the K = 7 code (133, 171), punctured or not.

All 64 states advance at once, as vectors that LLVM fits to any CPU and keeps in its registers.
numba's own vectoriser leaves so short a loop scalar, which is many times slower.

A path's *cost* is the confidence of the soft bits that it contradicts. The best path's grows
slowly, so a byte holds it, and paths whose cost saturates have lost anyway.
"""

from collections.abc import Iterable
from typing import Any

import numba
import numba.extending
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numpy.typing import NDArray

from guardband_agent.dsp.kernels import kernel
from guardband_agent.modem.arrays import Octets, SoftBits

# The newest bit is the register's lowest, so the usual generators appear reversed.
_GENERATORS = (0o155, 0o117)
_MEMORY = 6
_STATES, _HALF = 64, 32


def likeliest_bytes(soft: SoftBits, period: int, byte_count: int) -> Octets:
    """`period` is the number of data bits after which the puncturing repeats."""
    steps = 8 * byte_count + _MEMORY
    if len(soft) * period < steps * (period + 1):
        raise IndexError("the codeword is too short")
    data = np.empty(byte_count, np.uint8)
    _decode(soft.view(np.uint8), period, np.empty(steps + 2, np.uint64), data)
    return data


def _vector(values: Iterable[int], width: int) -> Any:
    items = list(values)
    return ir.Constant(ir.VectorType(ir.IntType(width), len(items)), items)


def _branch_costs() -> bytes:
    """For each generator and soft bit, what it costs each state of the lower half to send a 0,
    and then a 1. Both generators have their first and last tap set, so for the upper half it is
    the other way round."""
    registers = [2 * state + bit for bit in (0, 1) for state in range(_HALF)]
    sent = np.array([[(each & taps).bit_count() % 2 for each in registers] for taps in _GENERATORS])
    soft = np.arange(256).astype(np.int8).astype(int)[:, None]
    return np.maximum(np.where(sent[:, None], soft, -soft), 0).astype(np.uint8).tobytes()


def _emit_trellis(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    steps = context.make_array(signature.args[0])(context, builder, arguments[0])
    byte, whole = ir.IntType(8), steps.nitems.type

    table = cgutils.global_constant(builder, "costs", cgutils.make_bytearray(_branch_costs()))
    table.align = _STATES
    rows = builder.bitcast(table, ir.VectorType(byte, _STATES).as_pointer())

    def cost_of(step: Any, generator: int) -> Any:
        place = builder.gep(builder.bitcast(step, byte.as_pointer()), [whole(generator)])
        row = builder.add(builder.zext(builder.load(place), whole), whole(256 * generator))
        return builder.load(builder.gep(rows, [row]))

    def pick(one: Any, other: Any, lanes: Iterable[int]) -> Any:
        return builder.shuffle_vector(one, other, _vector(lanes, 32))

    def halves(vector: Any) -> tuple[Any, Any]:
        return pick(vector, vector, range(_HALF)), pick(vector, vector, range(_HALF, _STATES))

    def call(name: str, result: Any, *operands: Any) -> Any:
        kind = ir.FunctionType(result, [operand.type for operand in operands])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)

    def advance(costs: Any, step: Any) -> Any:
        zero, one = halves(builder.add(cost_of(step, 0), cost_of(step, 1)))
        # New state 2s + b comes from s or from s + 32. The even ones are worked out first.
        survivors, choices = [], []
        for branches in ((zero, one), (one, zero)):
            lower, upper = (
                call("llvm.uadd.sat.v32i8", one.type, *pair)
                for pair in zip(halves(costs), branches, strict=True)
            )
            survivors.append(call("llvm.umin.v32i8", one.type, lower, upper))
            choices.append(builder.icmp_unsigned("==", survivors[-1], upper))
        for half, choice in enumerate(choices):
            place = builder.gep(builder.bitcast(step, ir.IntType(32).as_pointer()), [whole(half)])
            builder.store(builder.bitcast(choice, ir.IntType(32)), place, align=4)
        even, odd = survivors
        return pick(even, odd, (state // 2 + state % 2 * _HALF for state in range(_STATES)))

    held = cgutils.alloca_once_value(builder, _vector([0] + [255] * (_STATES - 1), 8))
    least = cgutils.alloca_once_value(builder, _vector([0], 8))
    with cgutils.for_range(builder, builder.udiv(steps.nitems, whole(8))) as loop:
        costs, first = builder.load(held), builder.mul(loop.index, whole(8))
        for n in range(8):
            costs = advance(costs, builder.gep(steps.data, [builder.add(first, whole(n))]))
        # Normalise by an earlier minimum, which is ready. That is safe, as costs never fall.
        spent = builder.load(least)
        costs = builder.sub(costs, pick(spent, spent, [0] * _STATES))
        builder.store(costs, held)
        lowest = call("llvm.vector.reduce.umin.v64i8", byte, costs)
        builder.store(builder.insert_element(spent, lowest, whole(0)), least)
    return context.get_dummy_value()


def _type_trellis(context: Any, steps: Any) -> Any:
    return numba.void(steps), _emit_trellis


# Replaces the two soft bits of each step with a bit for each state, the even ones first: did it
# come from the upper half? It starts in state 0, and takes steps by the eight.
_trellis = numba.extending.intrinsic(_type_trellis)


@kernel("(u1[::1], i8, u8[::1], u1[::1])")
def _decode(soft: Octets, period: int, steps: NDArray[np.uint64], data: Octets) -> None:
    count, stride = np.uint64(8 * len(data) + _MEMORY), np.uint64(period)
    one, eight = np.uint64(1), np.uint64(8)
    # The first step of a period has both bits. The others have the first and the second in turn.
    step, at = np.uint64(0), np.uint64(0)
    while step < count:
        steps[step] = soft[at] | np.uint64(soft[at + one]) << eight
        step, at = step + stride, at + stride + one
    for place in range(1, period):
        step, at, shift = np.uint64(place), np.uint64(place + 1), np.uint64(8 - place % 2 * 8)
        while step < count:
            steps[step] = np.uint64(soft[at]) << shift
            step, at = step + stride, at + stride + one
    _trellis(steps)
    # A choice is the bit that left the register, which was sent six steps before. So the latest
    # six that were found are the state: its last bit picks the half, and the rest the choice.
    rest, half, four = np.uint64(0), np.uint64(0), np.uint64(4)
    for index in range(len(data) - 1, -1, -1):
        byte, choices = np.uint64(0), steps[8 * index + _MEMORY :]
        for place in range(8):
            found = choices[7 - place] >> half << four >> rest & np.uint64(16)
            half, rest = (rest & one) << np.uint64(5), rest >> one | found
            if place % 4 == 3:
                byte |= rest >> one << np.uint64(place - 3)
        data[index] = byte
