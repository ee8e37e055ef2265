"""The sample path's FFT, of each row of an array, in place.

Powers of two take Stockham's passes of radix 4, written as vectors that LLVM fits to any CPU. That
is about twice as fast as ducc0 or rocket-fft. Other sizes are left to scipy.
"""

import functools
from typing import Any

import numba
import numba.extending
import numpy as np
import scipy.fft
from llvmlite import ir
from numba.core import cgutils

from guardband_agent.dsp.kernels import kernel
from guardband_agent.dsp.samples import Iq

_LANES = 4  # complex numbers in a vector
_VECTOR = ir.VectorType(ir.FloatType(), 2 * _LANES)
_FAST = ("contract",)
_CACHE_LINE = 8  # complex numbers


def fft(rows: Iq) -> Iq:
    """Like any kernel, it needs `warm_up` first."""
    return _transform(rows, -1)


def ifft(rows: Iq) -> Iq:
    """The inverse FFT, without the division by the rows' length."""
    return _transform(rows, 1)


def _transform(rows: Iq, sign: int) -> Iq:
    size = rows.shape[1]
    if size.bit_count() == 1 and size >= 4 * _LANES:
        _passes(rows, _twiddles(size, sign), sign)
    elif sign < 0:
        rows[:] = scipy.fft.fft(rows, overwrite_x=True)
    else:
        rows[:] = scipy.fft.ifft(rows, norm="forward", overwrite_x=True)
    return rows


@functools.lru_cache(maxsize=16)
def _twiddles(size: int, sign: int) -> Iq:
    """The three twiddle factors for each vector in a quarter of a row. Each is stored twice: to
    multiply x, and x with I and Q swapped."""
    places = np.arange(size // 4).reshape(-1, 1, _LANES)
    angles = sign * 2 * np.pi / size * places * np.arange(1, 4)[:, None]
    factors = np.stack([np.cos(angles) * (1 + 1j), np.sin(angles) * (-1 + 1j)], axis=2)
    return factors.astype(np.complex64).ravel()


class _Emitter:
    """Writes the instructions of a pass. Positions count complex numbers."""

    def __init__(self, builder: Any) -> None:
        self._builder = builder

    def load(self, array: Any, at: Any) -> Any:
        return self._builder.load(self._pointer(array, at), align=4)

    def load_one(self, array: Any, at: Any) -> Any:
        """Into every lane."""
        single = ir.VectorType(ir.DoubleType(), 1).as_pointer()
        number = self._builder.load(
            self._builder.bitcast(self._pointer(array, at), single), align=4
        )
        return self._builder.bitcast(self.shuffle(number, number, [0] * _LANES), _VECTOR)

    def store(self, vector: Any, array: Any, at: Any) -> None:
        self._builder.store(vector, self._pointer(array, at), align=4)

    def _pointer(self, array: Any, at: Any) -> Any:
        return self._builder.bitcast(self._builder.gep(array, [at]), _VECTOR.as_pointer())

    def shuffle(self, one: Any, other: Any, lanes: list[int]) -> Any:
        mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
        return self._builder.shuffle_vector(one, other, mask)

    def pick(self, one: Any, other: Any, *lanes: int) -> Any:
        return self.shuffle(one, other, [2 * lane + part for lane in lanes for part in (0, 1)])

    def swapped_times(self, vector: Any, factor: Any) -> Any:
        swapped = self.shuffle(vector, vector, [lane ^ 1 for lane in range(2 * _LANES)])
        return self._builder.fmul(swapped, factor, flags=_FAST)

    def turned(self, vector: Any, cos: Any, sin: Any) -> Any:
        straight = self._builder.fmul(vector, cos, flags=_FAST)
        return self._builder.fadd(straight, self.swapped_times(vector, sin), flags=_FAST)

    def butterfly(self, one: Any, other: Any) -> tuple[Any, Any]:
        builder = self._builder
        return builder.fadd(one, other, flags=_FAST), builder.fsub(one, other, flags=_FAST)

    def transposed(self, rows: list[Any]) -> list[Any]:
        pairs = [
            [self.pick(*rows[row : row + 2], n, n + 4, n + 2, n + 6) for row in (0, 2)]
            for n in (0, 1)
        ]
        return [self.pick(*pairs[n], h, h + 1, h + 4, h + 5) for h in (0, 2) for n in (0, 1)]


def _pass(kind: str) -> Any:
    """Emits one pass, as a function of (source, target, twiddles, stride, sign).

    The "first" has a stride of 1, so its results are transposed. The "last" needs no twiddles.
    "Halves" is the last pass, of radix 2, for odd powers of two.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, target, twiddles = (
            context.make_array(signature.args[n])(context, builder, arguments[n]) for n in range(3)
        )
        stride, sign = arguments[3:]
        do, whole = _Emitter(builder), stride.type

        def past(at: Any, count: int, step: Any) -> Any:
            return builder.add(at, builder.mul(step, whole(count)))

        quarter = builder.lshr(source.nitems, whole(2))
        signs = builder.insert_element(
            _VECTOR(None), builder.sitofp(sign, ir.FloatType()), whole(0)
        )
        right_angle = builder.fmul(do.shuffle(signs, signs, [0] * 8), _VECTOR([-1, 1] * _LANES))
        with cgutils.for_range(builder, builder.udiv(quarter, whole(_LANES))) as loop:
            at = builder.mul(loop.index, whole(_LANES))
            a, b, c, d = (do.load(source.data, past(at, n, quarter)) for n in range(4))
            (ac, a_c), (bd, b_d) = do.butterfly(a, c), do.butterfly(b, d)
            results = [ac, bd, a_c, b_d]
            if kind != "halves":
                results[::2] = do.butterfly(ac, bd)
                results[1::2] = do.butterfly(a_c, do.swapped_times(b_d, right_angle))
            step = quarter
            if kind in ("first", "middle"):
                group = builder.and_(at, builder.neg(stride))
                load = do.load if kind == "first" else do.load_one
                for n in range(3):
                    places = (past(whole(_LANES * row), 6, group) for row in (2 * n, 2 * n + 1))
                    turn = (load(twiddles.data, place) for place in places)
                    results[n + 1] = do.turned(results[n + 1], *turn)
                at, step = past(at, 3, group), stride
            if kind == "first":
                results, step = do.transposed(results), whole(_LANES)
            for n, result in enumerate(results):
                do.store(result, target.data, past(at, n, step))
        return context.get_dummy_value()

    def typed(context: Any, source: Any, target: Any, twiddles: Any, stride: Any, sign: Any) -> Any:
        return numba.void(source, target, twiddles, numba.int64, numba.int64), emit

    return numba.extending.intrinsic(typed)


_first, _middle, _last, _halves = map(_pass, ("first", "middle", "last", "halves"))


@kernel("(c8[:, ::1], c8[::1], i8)")
def _passes(rows: Iq, twiddles: Iq, sign: int) -> None:
    size = rows.shape[1]
    scratch = np.empty(2 * size + _CACHE_LINE, np.complex64)  # numba aligns it to a vector
    for index in range(len(rows)):
        # The gap keeps the two from falling on the same sets of the cache.
        row, source, target = rows[index], scratch[:size], scratch[size + _CACHE_LINE :]
        _first(row, source, twiddles, 1, sign)
        stride = 4
        while 4 * stride < size:
            _middle(source, target, twiddles, stride, sign)
            source, target, stride = target, source, 4 * stride
        if 4 * stride == size:
            _last(source, row, twiddles, stride, sign)
        else:
            _halves(source, row, twiddles, stride, sign)
