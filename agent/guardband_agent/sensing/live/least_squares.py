"""Bounded-variable least squares (BVLS), for many channels at once."""

import math

import numpy as np
from numpy.typing import NDArray

from guardband_agent.dsp.kernels import inline, kernel
from guardband_agent.sensing.live.spectrogram import Flags, Levels, Powers

_RIDGE = 1e-5  # keeps the system solvable when two columns are alike
_TOLERANCE = 1e-3
_LOW, _FREE, _HIGH = 0, 1, 2


def fit(
    columns: Powers, powers: Powers, used: Flags, known: Levels, upper: Levels, prior: float = 0
) -> Levels:
    """For each channel, the weights from 0 to `upper` of the columns that add up to its power.

    `columns` has a row for each column, and `powers`, `used` and `upper` have one for each channel.
    `known` is subtracted from each channel's power first. Errors count relative to the power, as
    noise does. So the fit follows the lowest slots, and does not explain away a new signal. The
    first column's weight is drawn towards 0, as if by `prior` slots that held only that column.
    """
    weights = np.zeros(upper.shape)
    _fit(columns, powers, used, known, np.ascontiguousarray(upper), prior, weights)
    return weights


@inline
def _solve_free(
    gram: Levels, pull: Levels, free: NDArray[np.int64], lower: Levels, step: Levels
) -> None:
    """The Newton step for the free weights, by Cholesky's method."""
    for i in range(len(free)):
        for j in range(i + 1):
            rest = gram[free[i], free[j]]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            lower[i, j] = math.sqrt(max(rest, _RIDGE)) if i == j else rest / lower[j, j]
        rest = pull[free[i]]
        for k in range(i):
            rest -= lower[i, k] * step[k]
        step[i] = rest / lower[i, i]
    for i in range(len(free) - 1, -1, -1):
        for k in range(i + 1, len(free)):
            step[i] -= lower[k, i] * step[k]
        step[i] /= lower[i, i]


@inline
def _solve(gram: Levels, pull: Levels, upper: Levels, weights: Levels) -> None:
    """An active set, after Stark and Parker. `pull` is kept as the downhill gradient."""
    count = len(weights)
    state, free = np.zeros(count, np.int64), np.zeros(count, np.int64)
    lower, step = np.zeros((count, count)), np.zeros(count)
    blocked = False
    for _ in range(6 * count):
        if not blocked:
            best, strongest = -1, _TOLERANCE
            for i in range(count):
                inwards = (1 - state[i]) * pull[i]
                if upper[i] > 0 and inwards > strongest:
                    best, strongest = i, inwards
            if best < 0:
                return
            state[best] = _FREE
        size = 0
        for i in range(count):
            if state[i] == _FREE:
                free[size] = i
                size += 1
        _solve_free(gram, pull, free[:size], lower, step)
        share, first = 1.0, -1
        for i in range(size):
            room = (upper[free[i]] if step[i] > 0 else 0.0) - weights[free[i]]
            if abs(room) < share * abs(step[i]):
                share, first = abs(room / step[i]), i
        for i in range(size):
            weights[free[i]] += share * step[i]
            for j in range(count):
                pull[j] -= share * step[i] * gram[free[i], j]
        blocked = first >= 0
        if blocked:
            state[free[first]] = _HIGH if step[first] > 0 else _LOW


@kernel("(f4[:, ::1], f4[:, ::1], b1[:, ::1], f8[::1], f8[:, ::1], f8, f8[:, ::1])")
def _fit(
    columns: Powers,
    powers: Powers,
    used: Flags,
    known: Levels,
    upper: Levels,
    prior: float,
    weights: Levels,
) -> None:
    count, slots = columns.shape
    chosen, scale = np.zeros(slots, np.int64), np.zeros(slots, np.float32)
    scaled = np.zeros((count + 1, slots), np.float32)
    gram, pull = np.zeros((count, count)), np.zeros(count)
    norm, limit = np.zeros(count), np.zeros(count)
    for channel in range(len(powers)):
        size = 0
        for slot in range(slots):
            chosen[size] = slot
            size += used[channel, slot]
        if not size:
            continue
        for n in range(size):
            scale[n] = np.float32(1) / powers[channel, chosen[n]]
            scaled[count, n] = 1 - known[channel] * scale[n]
        for i in range(count):
            column, out = columns[i], scaled[i]
            if size == slots:  # vectorises
                for n in range(size):
                    out[n] = column[n] * scale[n]
            else:
                for n in range(size):
                    out[n] = column[chosen[n]] * scale[n]
        for i in range(count + 1):
            for j in range(min(i + 1, count)):
                one, other, total = scaled[i], scaled[j], np.float32(0)
                for n in range(size):
                    total += one[n] * other[n]
                if i < count:
                    gram[i, j] = total
                else:
                    pull[j] = total
        gram[0, 0] *= 1 + prior / size
        for i in range(count):
            norm[i] = math.sqrt(gram[i, i]) + 1e-30
            for j in range(i):
                gram[i, j] = gram[j, i] = gram[i, j] / (norm[i] * norm[j])
            gram[i, i] = 1 + _RIDGE
            pull[i] /= norm[i]
            limit[i] = upper[channel, i] * norm[i]
        _solve(gram, pull, limit, weights[channel])
        for i in range(count):
            weights[channel, i] /= norm[i]
