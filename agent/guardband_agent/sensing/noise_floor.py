"""The noise floor under a spectrum, found without calibration.

Signals only add power, so noise is the lowest level that many cells agree on. A median fails once
half the band is busy, a minimum follows every dip, and a sliding window climbs onto any signal
that is wider than itself. So:

1. Find the line, tilted or slightly bowed, that has many cells on it and next to none beneath
   it. Cells that sag towards an edge of the band are the filter's roll-off, and may lie beneath.
2. Let the line bend to the cells near it. It follows a gentle curve, but cannot climb the step
   at a signal's edge, and so passes under the signal.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from guardband_agent.dsp.spectra import Floats
from guardband_agent.sensing.tuning.floor import (
    FIT_BEND_WIDTH,
    FIT_BENEATH_COST,
    FIT_BETWEEN_COST,
    FIT_BOWS_DB,
    FIT_EDGE_SHARE,
    FIT_FEWEST_TO_SAG,
    FIT_MOST_CELLS,
    FIT_NOISE_SHARE,
    FIT_ON_LINE_DB,
    FIT_SAG_DB,
    FIT_SHAPE_COST,
    FIT_SIGNAL_DB,
    FIT_TILTS_DB,
    NEAR_FLOOR_DB,
)

_SHAPES_DB = np.reshape(np.meshgrid(FIT_TILTS_DB, FIT_BOWS_DB), (2, -1))
_BEND_ROUNDS = 10


def noise_floor_db(power_db: NDArray[np.floating[Any]], coarseness: float = 1) -> Floats:
    """The floor under each of a row of equally spaced, well-averaged cells.

    A cell that is not finite is ignored, and gets the floor of its neighbours. With no finite cell
    at all, the floor is NaN. Cells should be accurate to 0.25 dB; `coarseness` says how many times
    worse they are.
    """
    power = np.asarray(power_db, dtype=np.float64) / coarseness
    measured = np.flatnonzero(np.isfinite(power))
    if not measured.size:
        return np.full(power.shape, np.nan)

    cells = _thinned(power, measured)
    position = (cells - measured[0]) / max(measured[-1] - measured[0], 1) - 0.5
    level = power[cells]
    sagging = _sagging(level)
    line = _lowest_line(position, level, sagging, coarseness)
    floor = np.interp(np.arange(power.size), cells, line + _bend(position, level - line, sagging))

    excess = power - floor
    if cells.size < measured.size:
        # Thinning picked low cells, so the curve runs along the underside of the noise.
        floor += np.median(excess[np.abs(excess) <= max(NEAR_FLOOR_DB, np.nanmin(np.abs(excess)))])
    # No floor lies far above its own cell.
    return coarseness * np.where(np.isfinite(power) & (excess < -NEAR_FLOOR_DB), power, floor)


def _thinned(power: Floats, measured: NDArray[np.intp]) -> NDArray[np.intp]:
    """One cell from each stretch of the band, low enough to be noise if the stretch has any."""
    if measured.size <= FIT_MOST_CELLS:
        return measured
    length = -(-measured.size // FIT_MOST_CELLS)
    starts = np.linspace(0, measured.size - length, -(-measured.size // length)).astype(np.intp)
    stretches = measured[starts[:, None] + np.arange(length)]
    rank = int(length * FIT_NOISE_SHARE / 2)
    chosen = np.argpartition(power[stretches], rank, axis=1)[:, rank]
    return np.unique(stretches[np.arange(starts.size), chosen])


def _sagging(level: Floats) -> NDArray[np.bool_]:
    sagging = np.zeros(level.size, dtype=bool)
    if level.size >= FIT_FEWEST_TO_SAG:
        edge = int(level.size * FIT_EDGE_SHARE)
        sagging[:edge] = _roll_off(level[: edge + 1])
        sagging[::-1][:edge] = _roll_off(level[::-1][: edge + 1])
    return sagging


def _roll_off(inwards: Floats) -> NDArray[np.bool_]:
    """Which cells, counted from the band's edge, lie clearly below their inner neighbour."""
    rise = inwards[1:] - inwards[:-1]
    rolling = rise > FIT_SAG_DB
    # Roll-off steepens towards the edge. A sudden rise after a level stretch is a signal.
    level = np.abs(rise[:-2]) + np.abs(rise[1:-1]) < 2 * NEAR_FLOOR_DB
    rolling[2:] &= ~level | (rise[2:] < 2 * NEAR_FLOOR_DB)
    # Outside a steep cell all is roll-off, whatever signals stand in it.
    steep = np.flatnonzero((rolling & (rise > NEAR_FLOOR_DB))[: rise.size // 2 + 1])
    rolling[: steep[-1] if steep.size else 0] = True
    return rolling


def _lowest_line(
    position: Floats, level: Floats, sagging: NDArray[np.bool_], coarseness: float
) -> Floats:
    """Tries each tilt and bow through some of the lower cells."""
    count = level.size
    tilt, bow = _SHAPES_DB[:, np.abs(_SHAPES_DB[0]) + 4 * _SHAPES_DB[1] <= count / 2] / coarseness
    shapes = tilt[:, None] * position - bow[:, None] * np.square(2 * position)
    flattened = (level - level.max() - shapes).astype(np.float32)
    offsets = np.sort(flattened, axis=1)[:, : count // 2 + 1 : 1 + count // 24]
    excess = flattened[:, None, :] - offsets[:, :, None]

    # Sums over cells are matrix products, which are quicker at this size.
    steady = (~sagging).astype(np.float32)
    support = np.maximum(1 - np.square(excess / FIT_ON_LINE_DB), 0) @ (0.5 + 0.5 * steady)
    beneath = np.clip(excess / -FIT_ON_LINE_DB - 1, 0, 1) @ steady
    between = ((excess > FIT_ON_LINE_DB) & (excess < FIT_SIGNAL_DB)).astype(np.float32) @ steady
    score = (
        np.minimum(support, FIT_NOISE_SHARE * count)
        + 0.1 * support
        - FIT_BENEATH_COST * beneath
        - FIT_BETWEEN_COST * between
        - FIT_SHAPE_COST * count * (np.abs(tilt) + 3 * bow)[:, None]
    )
    line: Floats = level - excess[np.unravel_index(np.argmax(score), score.shape)]
    return line


def _bend(position: Floats, excess: Floats, sagging: NDArray[np.bool_]) -> Floats:
    """Fits a smooth curve to the cells near zero, and again to those near that curve."""
    weights = np.exp(-0.5 * np.square((position[:, None] - position) / FIT_BEND_WIDTH))
    curve = np.zeros(position.size)
    noise = np.zeros(position.size, dtype=bool)
    for _ in range(_BEND_ROUNDS):
        gap = excess - curve
        near = (gap < NEAR_FLOOR_DB) & (gap > -2 * NEAR_FLOOR_DB) & ~sagging
        if not near.any() or np.array_equal(near, noise):
            break
        noise = near
        local = weights[noise] * noise
        curve = np.interp(position, position[noise], local @ excess / local.sum(axis=1))
    return curve
