"""Whether what passes for the noise floor is the top of a wide signal.

The floor is the lowest level that many cells agree on, so a signal that leaves few cells of noise
becomes the floor. Those few give it away: noise has no holes, and no steps. But a receiver's filter
also lowers both edges of its band, and some filters are steep. So a floor that stands well above
the lowest stretch of the band is

- a signal, if it drops to that stretch in a step where no filter would make one;
- either a signal or a filter's passband, if it drops in a step at both edges alike;
- probably the floor, if it only slopes down. A single carrier has such slopes too.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from guardband_agent.dsp.spectra import Floats
from guardband_agent.sensing.tuning.floor import NEAR_FLOOR_DB
from guardband_agent.sensing.tuning.wide_signals import (
    FILTER_SYMMETRY_SHARE,
    PLATEAU_AGREEING_SHARE,
    PLATEAU_DEEP_DB,
    PLATEAU_FEWEST_CELLS,
    PLATEAU_MOST_TILT_DB,
    PLATEAU_NOTCH_CELLS,
    PLATEAU_RIM_SHARE,
    PLATEAU_SHALLOW_DB,
    PLATEAU_STEP_DB,
    PLATEAU_STRETCH_SHARE,
    STOPBAND_DB,
)


class Kind(Enum):
    SIGNAL = auto()
    EITHER = auto()
    PROBABLY_FLOOR = auto()


class Plateau(NamedTuple):
    kind: Kind
    noise_db: float
    """Where the noise lies if the plateau is a signal."""
    height_db: float


def find_plateau(level_db: Floats, floor_db: Floats, *, filtered: bool) -> Plateau | None:
    """Takes equally spaced cells, good to a decibel or so, and the floor that was found for them.

    `filtered` says that they reach from one edge of a receiver's filter to the other.
    """
    count = level_db.size
    if count < PLATEAU_FEWEST_CELLS:
        return None
    # A cell without a measurement is no hole.
    level_db = np.where(np.isfinite(level_db), level_db, floor_db)
    if level_db.min() > floor_db.max() - PLATEAU_SHALLOW_DB:
        return None
    length, rim = max(1, int(PLATEAU_STRETCH_SHARE * count)), int(PLATEAU_RIM_SHARE * count)
    stretches = sliding_window_view(level_db[rim : count - rim], length).max(axis=1)
    if length == 1:
        stretches = _without_notches(stretches)
    usual_db = _usual_db(floor_db, stretches.size)
    depth_db = usual_db - stretches
    height_db = float(depth_db.max())
    if height_db < PLATEAU_SHALLOW_DB:
        return None
    if height_db < PLATEAU_DEEP_DB:
        # Under a signal that fades, the floor runs through the dips, and few cells lie on it.
        agreeing = np.mean(np.abs(level_db - usual_db.mean()) < NEAR_FLOOR_DB)
        height_db = float(np.median(level_db) - stretches[depth_db.argmax()])
        if agreeing > PLATEAU_AGREEING_SHARE or height_db < PLATEAU_DEEP_DB:
            return None

    low = depth_db > min(PLATEAU_DEEP_DB - 1, depth_db.max() - 1)
    steps = _steps(np.minimum(stretches, usual_db + PLATEAU_STEP_DB), low, 2 * length)
    if not steps or (filtered and height_db > STOPBAND_DB):
        return Plateau(Kind.PROBABLY_FLOOR, float(stretches.min()), height_db)
    noise_db = max(foot_db for _, foot_db in steps)
    height_db = float(usual_db.mean()) - noise_db
    is_filter = filtered and _is_symmetric(low)
    return Plateau(Kind.EITHER if is_filter else Kind.SIGNAL, noise_db, height_db)


def under(plateau: Plateau, floor_db: Floats) -> Floats:
    """The true floor, if the plateau is a signal."""
    return np.where(floor_db > plateau.noise_db + NEAR_FLOOR_DB, plateau.noise_db, floor_db)


def _without_notches(level_db: Floats) -> Floats:
    """Lifts each inner cell that is far below all the others near it."""
    around = sliding_window_view(
        np.pad(level_db, PLATEAU_NOTCH_CELLS, mode="edge"), 2 * PLATEAU_NOTCH_CELLS + 1
    )
    return np.asarray(
        np.maximum(level_db, np.delete(around, PLATEAU_NOTCH_CELLS, axis=1).min(axis=1))
    )


def _usual_db(floor_db: Floats, count: int) -> Floats:
    """A straight line through the middle of the floor, at `count` points."""
    lower, upper = (np.median(half) for half in np.array_split(floor_db, 2))
    tilt_db = np.clip(upper - lower, -PLATEAU_MOST_TILT_DB, PLATEAU_MOST_TILT_DB)
    line: Floats = np.median(floor_db) + tilt_db * np.linspace(-1, 1, count)
    return line


def _steps(level_db: Floats, low: NDArray[np.bool_], span: int) -> list[tuple[int, float]]:
    """Where the level steps up out of a low stretch within `span` cells, and from what level."""
    found = []
    for level, is_low in ((level_db, low), (level_db[::-1], low[::-1])):
        padded = np.pad(level, (span, 2 * span), mode="edge")
        before, foot, top, after = (padded[at * span :][: level.size] for at in range(4))
        # Where the band ends, the slope that is seen has to stand for a whole span's.
        seen = np.clip(np.arange(level.size), 1, span)
        slope = np.maximum((foot - before) * span / seen, after - top).clip(0)
        slope[0] = max(slope[0], 2 * (after[0] - top[0]))
        leap = np.where(is_low, top - foot - slope, 0)
        if leap.max() > PLATEAU_STEP_DB:
            found.append((int(leap.argmax()), float(foot[leap.argmax()])))
    return found


def _is_symmetric(low: NDArray[np.bool_]) -> bool:
    """Whether each low cell has a mirror image nearby, as a filter would give it."""
    slack = max(1, round(FILTER_SYMMETRY_SHARE * low.size))
    around = sliding_window_view(np.pad(low, slack), 2 * slack + 1)
    return bool(around[::-1][low].any(axis=1).all())
